"""Read a Qiskit `QuantumCircuit`, for one set of parameter values or for many.

This is imported only once the caller has handed one over.
"""

import cmath
import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import circuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, library
from qiskit.circuit.classical import expr

from .._base.checks import require_finite
from .._base.messages import shortened
from .._base.types import Array, Floats
from . import qiskit_gates
from .deferral import Condition, Deferral, negated
from .factors import Factor
from .gates import MAX_GATES, Gate, require_few_gates, require_few_sites
from .programs import Program, Source

_NAMES_SHOWN = 3
_FIXED_VALUES = (range, tuple, list)
_OTHER_CONTROL = (circuit.ControlFlowOp, circuit.Store, circuit.BreakLoopOp, circuit.ContinueLoopOp)

FROM_QASM_3 = "read from OpenQASM 3"  # the name of such a circuit


def read(quantum_circuit: Any, reader: "Reader") -> Program:
    """Return the program that this reader makes of a Qiskit circuit."""
    reader.require_bound(quantum_circuit)
    if quantum_circuit.num_qubits == 0:
        raise ValueError("the circuit has no qubits; declare a quantum register")
    require_few_sites(quantum_circuit.num_qubits)
    require_few_gates(_expanded_size(quantum_circuit, {}))
    reader.read(quantum_circuit, range(quantum_circuit.num_qubits), range(quantum_circuit.num_clbits), True)
    found = reader.out
    if reader.phase:
        found.gates.append(Gate(cmath.exp(1j * reader.phase) * np.eye(2), (0,)))
    source = Source(
        circuit=quantum_circuit,
        gates=len(found.gates),
        zeroed=frozenset(found.zeroed),
        taken_for_zero=frozenset(found.taken_for_zero),
        records=found.records,
        has_layout=_moves_qubits(quantum_circuit),
    )
    return Program((2,) * found.sites, (tuple(found.gates),), source=source)


def program_from(quantum_circuit: Any) -> Program:
    """Return the program of a Qiskit circuit that starts from all zeros.

    It holds on to the circuit, which must not change afterwards.
    """
    return read(quantum_circuit, Reader(quantum_circuit.num_qubits, from_zeros=True))


def read_again(program: Program, reader: "Reader | None" = None) -> Program:
    """Return the program with another reading of its source, by default one that is right from any state."""
    assert program.source is not None
    reading = read(program.source.circuit, reader or Reader(len(program.own_dims), from_zeros=False))
    first, *later = program.stages
    beginning = (*reading.gates, *first[program.source.gates :])
    return dataclasses.replace(reading, stages=(beginning, *later), times=program.times)


def _expanded_size(block: Any, known: dict[int, tuple[Any, int]]) -> int:
    """Return the instructions of a circuit, with its loops unrolled and its own gates written out.

    `known` holds each block that has been counted beside its size, so that its id stays its own.
    """
    if id(block) not in known:
        size = len(block.data)
        for operation in (each.operation for each in block.data if not each.is_standard_gate()):
            if isinstance(operation, circuit.ForLoopOp) and isinstance(operation.params[0], _FIXED_VALUES):
                values, _, body = operation.params
                size += len(values[: MAX_GATES + 1]) * _expanded_size(body, known)
            elif isinstance(operation, circuit.IfElseOp | circuit.BoxOp):
                size += max(_expanded_size(inner, known) for inner in operation.blocks)
            elif type(operation) in (circuit.Gate, circuit.Instruction) and operation.definition is not None:
                size += _expanded_size(operation.definition, known)
            require_few_gates(size)
        known[id(block)] = block, size
    return known[id(block)][1]


def _loop_variables(block: Any) -> set[Any]:
    flows = [instruction.operation for instruction in block.data if instruction.is_control_flow()]
    own = {flow.params[1] for flow in flows if isinstance(flow, circuit.ForLoopOp)}
    return own.union(*(_loop_variables(inner) for flow in flows for inner in flow.blocks))


def _moves_qubits(quantum_circuit: Any) -> bool:
    """Say whether transpiling has left some qubit at another index than the one it was written with."""
    layout = quantum_circuit.layout
    final = [] if layout is None else layout.final_index_layout()
    return final != list(range(len(final)))


def _is_ibm_variant_of(operation: Any, kind: str) -> bool:
    """Say whether it is one of IBM's other measurements or resets, which are bare instructions named like
    "measure_2".
    """
    if not operation.name.startswith(f"{kind}_") or getattr(operation, "definition", None) is not None:
        return False
    return (operation.num_qubits, operation.num_clbits) == (1, int(kind == "measure"))


class Reader:
    """Turns a circuit's instructions into gates, which `out` collects.

    With `from_zeros`, a state preparation may take it that its qubits begin in 0.
    """

    def __init__(self, qubits: int, from_zeros: bool) -> None:
        self.out = Deferral(qubits)
        self.phase = 0.0
        self.widest = qiskit_gates.WIDEST_MATRIX
        self._from_zeros = from_zeros
        self._operations = 0
        self._standard: dict[Hashable, Array] = {}
        # Each gate's factors stand beside its operation, which so keeps its id.
        self._built: dict[Hashable, tuple[Any, list[Factor]]] = {}

    def require_bound(self, quantum_circuit: Any) -> None:
        """Raise a ValueError if the circuit has parameters with no values."""
        # Older versions of Qiskit count a loop's variable among the parameters.
        bound = _loop_variables(quantum_circuit) if quantum_circuit.num_parameters else set()
        if unbound := [parameter for parameter in quantum_circuit.parameters if parameter not in bound]:
            names = [shortened(parameter.name, 20) for parameter in unbound[:_NAMES_SHOWN]]
            listed = ", ".join(names)
            if len(unbound) > len(names):
                listed += f" and {len(unbound) - len(names)} more"
            raise ValueError(f"the circuit has unbound parameters ({listed}); give them values first")

    def phase_of(self, block: Any) -> float:
        """Return the global phase of a circuit."""
        return float(block.global_phase)

    def standard_matrix(self, instruction: Any) -> Array:
        """Return the matrix of one of Qiskit's standard gates. Equal gates share one array."""
        key = (instruction.name, *instruction.params)
        if key not in self._standard:
            matrix = instruction.matrix
            if matrix is None:
                matrix = instruction.operation.to_matrix()
            self._standard[key] = qiskit_gates.plain_matrix(matrix)
        return self._standard[key]

    def read(self, block: Any, sites: Sequence[int], bits: Sequence[int], when: Condition) -> None:
        """Add a circuit under a condition, with its qubits and bits at these sites and bits of the whole."""
        # Under a condition the phase is that of one classical branch, which nothing can observe.
        if when is True:
            self.phase += self.phase_of(block)
        site_of = dict(zip(block.qubits, sites, strict=True))
        bit_of = dict(zip(block.clbits, bits, strict=True))
        widest = self.widest_under(when)
        self._count(len(block.data))
        for instruction in block.data:
            on = [site_of[qubit] for qubit in instruction.qubits]
            if instruction.is_standard_gate() and 1 <= len(on) <= widest:
                # Qiskit's first qubit is the least significant index; ours is the most.
                self.out.apply(self.standard_matrix(instruction), on[::-1], when)
            else:
                clbits = [bit_of[clbit] for clbit in instruction.clbits]
                self._read_operation(instruction.operation, on, clbits, bit_of, when)

    def widest_under(self, when: Condition) -> int:
        """Return the most qubits of a gate that is kept whole. A condition takes up one, as a control."""
        return self.widest if when is True else self.widest - 1

    def _count(self, operations: int) -> None:
        self._operations += operations
        require_few_gates(self._operations)

    def _read_operation(
        self, operation: Any, sites: list[int], bits: list[int], bit_of: Mapping[Any, int], when: Condition
    ) -> None:
        if isinstance(operation, circuit.Barrier | circuit.Delay):
            return
        if isinstance(operation, circuit.Measure) or _is_ibm_variant_of(operation, "measure"):
            self.out.measure(sites[0], bits[0], when)
            if operation.name.startswith("measure_reset"):
                self.out.reset(sites[0], when)
        elif isinstance(operation, circuit.Reset) or _is_ibm_variant_of(operation, "reset"):
            self.out.reset(sites[0], when)
        elif isinstance(operation, circuit.IfElseOp):
            holds = self._condition(operation.condition, bit_of)
            for block, branch in zip(operation.blocks, (holds, negated(holds)), strict=False):
                if (within := self.out.both(when, branch)) is not False:
                    self.read(block, sites, bits, within)
        elif isinstance(operation, circuit.BoxOp):
            self.read(operation.body, sites, bits, when)
        elif isinstance(operation, circuit.ForLoopOp) and isinstance(operation.params[0], _FIXED_VALUES):
            values, variable, body = operation.params
            self._count(len(values[: MAX_GATES + 1]))
            is_used = variable is not None and variable in body.parameters
            for value in values:
                bound = body.assign_parameters({variable: value}) if is_used else body
                self.read(bound, sites, bits, when)
        elif isinstance(operation, _OTHER_CONTROL):
            raise ValueError(
                f"classical control by {operation.name} is not supported; use if, or a fixed loop"
            )
        else:
            self.read_gate(operation, sites, bits, when)

    def read_gate(self, operation: Any, sites: list[int], bits: list[int], when: Condition) -> None:
        """Add an operation that is no standard gate, measurement or control flow."""
        if qiskit_gates.is_plain_composite(operation):
            self.read(qiskit_gates.definition_of(operation), sites, bits, when)
            return
        prepares = qiskit_gates.prepares_amplitudes(operation) and not qiskit_gates.is_inverted(operation)
        if prepares and self.out.rely_on_zeros(sites, when, at_the_start=self._from_zeros):
            factors = qiskit_gates.state_from_zeros(operation, sites)
        else:
            factors = self._factors_of(operation, sites)
        for matrix, on in factors:
            if on:
                self.out.apply(matrix, on, when, unitary=None)
            elif when is True:
                self.phase += cmath.phase(matrix.item())

    def _factors_of(self, operation: Any, sites: list[int]) -> list[Factor]:
        """Return a gate's factors on these sites. A gate that is repeated is built only once."""
        key = qiskit_gates.identity_of(operation)
        if key not in self._built:
            self._built[key] = operation, qiskit_gates.factors_of(operation, range(len(sites)))
        _, factors = self._built[key]
        return [Factor(matrix, tuple(sites[qubit] for qubit in qubits)) for matrix, qubits in factors]

    def _condition(self, condition: Any, bit_of: Mapping[Any, int]) -> Condition:
        node = expr.lift_legacy_condition(condition) if isinstance(condition, tuple) else condition
        return self._any(self._bits(node, bit_of))

    def _any(self, bits: Sequence[Condition]) -> Condition:
        none: Condition = True
        for bit in bits:
            none = self.out.both(none, negated(bit))
        return negated(none)

    def _bits(self, node: Any, bit_of: Mapping[Any, int]) -> list[Condition]:
        """Return the value of a classical expression, least significant bit first."""
        kind = getattr(getattr(node, "op", None), "name", type(node).__name__)
        width = getattr(node.type, "width", 1)
        if isinstance(node, expr.Value) and isinstance(node.value, int):
            return [bool(node.value >> i & 1) for i in range(width)]
        if isinstance(node, expr.Var) and not node.standalone:
            clbits = [node.var] if isinstance(node.var, circuit.Clbit) else node.var
            return [self.out.outcome(bit_of[clbit]) for clbit in clbits]
        if isinstance(node, expr.Index) and isinstance(node.index, expr.Value):
            return [self._bits(node.target, bit_of)[node.index.value]]
        if isinstance(node, expr.Cast):
            bits = self._bits(node.operand, bit_of)
            return [*bits, *[False] * width][:width] if hasattr(node.type, "width") else [self._any(bits)]
        if kind in ("LOGIC_NOT", "BIT_NOT"):
            return list(map(negated, self._bits(node.operand, bit_of)))
        if kind in ("EQUAL", "NOT_EQUAL", "BIT_XOR", "BIT_AND", "LOGIC_AND", "BIT_OR", "LOGIC_OR"):
            pairs = list(zip(self._bits(node.left, bit_of), self._bits(node.right, bit_of), strict=True))
            if kind.endswith("_AND"):
                return [self.out.both(*pair) for pair in pairs]
            if kind.endswith("_OR"):
                return [self._any(pair) for pair in pairs]
            unequal = [self.out.differ(*pair) for pair in pairs]
            if kind == "BIT_XOR":
                return unequal
            differs = self._any(unequal)
            return [negated(differs)] if kind == "EQUAL" else [differs]
        if kind in ("LESS", "LESS_EQUAL", "GREATER", "GREATER_EQUAL"):
            left, right = self._bits(node.left, bit_of), self._bits(node.right, bit_of)
            smaller, larger = (left, right) if kind.startswith("LESS") else (right, left)
            holds: Condition = kind.endswith("EQUAL")
            for small, large in zip(smaller, larger, strict=True):
                # A more significant bit decides, unless it is equal in both.
                is_undecided = negated(self.out.differ(small, large))
                holds = self._any([self.out.both(negated(small), large), self.out.both(is_undecided, holds)])
            return [holds]
        raise ValueError(
            f"a condition with {kind.lower()} is not supported; use bits with comparisons, &, |, ^ and !"
        )


# Read a parametrised Qiskit circuit once for many values, as gates with a stack of matrices each.

# Each is A + B cos(f angle) + C sin(f angle), for this f.
_FREQUENCIES = {
    **dict.fromkeys(("rx", "ry", "rz", "rxx", "ryy", "rzz", "rzx", "crx", "cry", "crz"), 0.5),
    **dict.fromkeys(("p", "u1", "cp", "cu1"), 1.0),
}


class _NeedsBinding(Exception):
    pass


def stacked_program(quantum_circuit: Any, values: Floats) -> Program | None:
    """Return one program for all rows of `values`, or None if a gate can be read only with its values bound.

    The program leaves out the global phase, and so serves for observables alone.
    """
    require_finite(values, "parameter_values")
    columns = dict(zip(quantum_circuit.parameters, values.T, strict=True))
    try:
        return read(quantum_circuit, _SweepReader(quantum_circuit.num_qubits, columns, len(values)))
    except _NeedsBinding:
        return None


class _SweepReader(Reader):
    """A reader that gives each parametrised gate a stack of matrices, one for each parameter set."""

    def __init__(self, qubits: int, columns: dict[Any, Floats], members: int) -> None:
        super().__init__(qubits, from_zeros=True)
        self._columns = columns
        self._members = members
        self._evaluated: dict[Any, Floats] = {}

    def require_bound(self, quantum_circuit: Any) -> None:
        """Accept parameters, unless the circuit has control flow."""
        if not CONTROL_FLOW_OP_NAMES.isdisjoint(quantum_circuit.count_ops()):
            raise _NeedsBinding

    def phase_of(self, block: Any) -> float:
        """Leave out the global phase, which may have parameters."""
        return 0.0

    def standard_matrix(self, instruction: Any) -> Array:
        """Return a standard gate's matrix, or a stack of them if it has parameters."""
        if not instruction.is_parameterized():
            return super().standard_matrix(instruction)
        angles = [self._evaluate(parameter) for parameter in instruction.params]
        if instruction.name in _FREQUENCIES:
            return _rotations(instruction.name, *angles)
        if instruction.name in ("u", "u3"):
            theta, phi, lam = angles
            return np.asarray(_rotations("p", phi) @ _rotations("ry", theta) @ _rotations("p", lam))
        raise _NeedsBinding

    def read_gate(self, operation: Any, sites: list[int], bits: list[int], when: Condition) -> None:
        """Add a gate with parameters by its definition, if that is exact."""
        parameters = getattr(operation, "params", ())
        if not any(isinstance(each, circuit.ParameterExpression) and each.parameters for each in parameters):
            super().read_gate(operation, sites, bits, when)
            return
        is_evolution = isinstance(operation, library.PauliEvolutionGate)
        if is_evolution:
            is_exact = qiskit_gates.terms_commute(operation)
        else:
            is_exact = qiskit_gates.is_plain_composite(operation)
        if not is_exact:
            raise _NeedsBinding
        self.read(qiskit_gates.definition_of(operation), sites, bits, when)

    def _evaluate(self, angle: Any) -> Floats:
        if not isinstance(angle, circuit.ParameterExpression):
            return np.full(self._members, float(angle))
        if isinstance(angle, circuit.Parameter) and angle in self._columns:
            return self._columns[angle]
        if not angle.parameters <= self._columns.keys():
            raise _NeedsBinding
        key = (str(angle), *angle.parameters)
        if key not in self._evaluated:
            rows = (
                {each: self._columns[each][row] for each in angle.parameters} for row in range(self._members)
            )
            self._evaluated[key] = np.array([float(angle.bind(row)) for row in rows])
        return self._evaluated[key]


def _rotations(name: str, angles: Floats) -> Array:
    constant, with_cosine, with_sine = _fourier_parts(name)
    turns = _FREQUENCIES[name] * angles[:, None, None]
    return np.asarray(constant + with_cosine * np.cos(turns) + with_sine * np.sin(turns))


@functools.cache
def _fourier_parts(name: str) -> tuple[Array, Array, Array]:
    """Return a rotation's A, B and C, from Qiskit's matrices at three angles where all entries are whole."""
    kind = type(library.get_standard_gate_name_mapping()[name])
    at_0, at_quarter, at_half = (
        kind(turn / _FREQUENCIES[name]).to_matrix().round() for turn in (0, np.pi / 2, np.pi)
    )
    constant = (at_0 + at_half) / 2
    parts = (constant, at_0 - constant, at_quarter - constant)
    return tuple(map(qiskit_gates.plain_matrix, parts))  # type: ignore[return-value]
