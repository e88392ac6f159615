"""Read a Qiskit `QuantumCircuit`. This is imported only once the caller has handed one over."""

import cmath
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, circuit
from qiskit.circuit import library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Clifford, Operator, SparseObservable, SparsePauliOp

from .._base.checks import double_array
from .._base.text import shortened
from .._base.types import Array
from .deferral import Condition, Deferral, negated
from .gates import MAX_GATES, Gate
from .sites import local_dimensions

_NAMES_SHOWN = 3
_WIDEST_EXACT_EVOLUTION = 6


def read(quantum_circuit: Any, widest: int = 3) -> Deferral:
    """Gates on more than `widest` qubits are replaced by their definitions."""
    # Older versions of Qiskit count a loop's variable among the parameters.
    bound = _loop_variables(quantum_circuit) if quantum_circuit.num_parameters else set()
    if unbound := [parameter for parameter in quantum_circuit.parameters if parameter not in bound]:
        names = [shortened(parameter.name, 20) for parameter in unbound[:_NAMES_SHOWN]]
        listed = ", ".join(names) + f" and {len(unbound) - len(names)} more" * (len(unbound) > len(names))
        raise ValueError(f"the circuit has unbound parameters ({listed}); give them values first")
    if quantum_circuit.num_qubits == 0:
        raise ValueError("the circuit has no qubits; declare a quantum register")
    local_dimensions(2, quantum_circuit.num_qubits)
    reader = _Reader(quantum_circuit.num_qubits, widest)
    reader.read(quantum_circuit, range(quantum_circuit.num_qubits), range(quantum_circuit.num_clbits), True)
    if reader.phase:
        reader.out.gates.append(Gate(cmath.exp(1j * reader.phase) * np.eye(2), (0,)))
    return reader.out


def _loop_variables(block: Any) -> set[Any]:
    flows = [instruction.operation for instruction in block.data if instruction.is_control_flow()]
    own = {flow.params[1] for flow in flows if isinstance(flow, circuit.ForLoopOp)}
    return own.union(*(_loop_variables(inner) for flow in flows for inner in flow.blocks))


def moves_qubits(quantum_circuit: Any) -> bool:
    """Whether transpiling has left some qubit at another index than the one it was written with."""
    layout = quantum_circuit.layout
    final = [] if layout is None else layout.final_index_layout()
    return final != list(range(len(final)))


class _Reader:
    def __init__(self, qubits: int, widest: int) -> None:
        self.out, self.phase = Deferral(qubits), 0.0
        self._widest, self._operations = widest, 0
        self._standard: dict[Hashable, Array] = {}

    def read(self, block: Any, sites: Sequence[int], bits: Sequence[int], when: Condition) -> None:
        # Under a condition the phase is that of one classical branch, which nothing can observe.
        self.phase += float(block.global_phase) if when is True else 0.0
        site_of = dict(zip(block.qubits, sites, strict=True))
        bit_of = dict(zip(block.clbits, bits, strict=True))
        widest = self._widest - (when is not True)
        self._count(len(block.data))
        for instruction in block.data:
            on = [site_of[qubit] for qubit in instruction.qubits]
            if instruction.is_standard_gate() and 1 <= len(on) <= widest:
                key = instruction.name, *instruction.params
                if key not in self._standard:
                    matrix = instruction.matrix
                    self._standard[key] = _plain(
                        instruction.operation.to_matrix() if matrix is None else matrix
                    )
                # Qiskit's first qubit is the least significant index; ours is the most.
                self.out.apply(self._standard[key], on[::-1], when)
            else:
                clbits = [bit_of[clbit] for clbit in instruction.clbits]
                self._operation(instruction.operation, on, clbits, bit_of, when)

    def _count(self, operations: int) -> None:
        self._operations += operations
        if self._operations > MAX_GATES:
            raise ValueError(f"the circuit expands to more than {MAX_GATES} gates; use a shorter one")

    def _operation(
        self, operation: Any, sites: list[int], bits: list[int], bit_of: Mapping[Any, int], when: Condition
    ) -> None:
        if isinstance(operation, circuit.Barrier | circuit.Delay):
            return
        if isinstance(operation, circuit.Measure):
            self.out.measure(sites[0], bits[0], when)
        elif isinstance(operation, circuit.Reset):
            self.out.reset(sites[0], when)
        elif isinstance(operation, circuit.IfElseOp):
            holds = self._condition(operation.condition, bit_of)
            for block, branch in zip(operation.blocks, (holds, negated(holds)), strict=False):
                if (within := self.out.both(when, branch)) is not False:
                    self.read(block, sites, bits, within)
        elif isinstance(operation, circuit.BoxOp):
            self.read(operation.body, sites, bits, when)
        elif isinstance(operation, circuit.ForLoopOp) and isinstance(
            operation.params[0], range | tuple | list
        ):
            values, variable, body = operation.params
            self._count(len(values[: MAX_GATES + 1]))
            for value in values:
                is_used = variable is not None and variable in body.parameters
                self.read(body.assign_parameters({variable: value}) if is_used else body, sites, bits, when)
        elif isinstance(
            operation, circuit.ControlFlowOp | circuit.Store | circuit.BreakLoopOp | circuit.ContinueLoopOp
        ):
            raise ValueError(
                f"classical control by {operation.name} is not supported; use if, or a fixed loop"
            )
        elif (
            1 <= len(sites) <= self._widest - (when is not True)
            and (matrix := _matrix(operation)) is not None
        ):
            self.out.apply(matrix, sites[::-1], when, unitary=None)
        else:
            self.read(_definition(operation), sites, bits, when)

    def _condition(self, condition: Any, bit_of: Mapping[Any, int]) -> Condition:
        node = expr.lift_legacy_condition(condition) if isinstance(condition, tuple) else condition
        return self._any(self._bits(node, bit_of))

    def _any(self, bits: Sequence[Condition]) -> Condition:
        none: Condition = True
        for bit in bits:
            none = self.out.both(none, negated(bit))
        return negated(none)

    def _bits(self, node: Any, bit_of: Mapping[Any, int]) -> list[Condition]:
        """The value of a classical expression, least significant bit first."""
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
            return [negated(self._any(unequal)) if kind == "EQUAL" else self._any(unequal)]
        raise ValueError(
            f"a condition with {kind.lower()} is not supported; use bits with ==, !=, &, |, ^ and !"
        )


def _plain(matrix: Any) -> Array:
    array = double_array(matrix, "a gate's matrix")
    return (array if array.imag.any() else array.real).copy()


def _matrix(operation: Any) -> Array | None:
    if isinstance(operation, library.PauliEvolutionGate):
        energies, states = np.linalg.eigh(_generator(operation).to_matrix())
        return _plain((states * np.exp(-1j * float(operation.time) * energies)) @ states.conj().T)
    if isinstance(operation, circuit.AnnotatedOperation):
        return _plain(Operator(operation).data)
    return _plain(operation.to_matrix()) if hasattr(operation, "__array__") else None


def _generator(evolution: Any) -> Any:
    parts = evolution.operator if isinstance(evolution.operator, list) else [evolution.operator]
    return SparsePauliOp.sum(
        [SparsePauliOp.from_sparse_observable(p) if isinstance(p, SparseObservable) else p for p in parts]
    )


def _definition(operation: Any) -> Any:
    qubits = operation.num_qubits
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if isinstance(operation, library.PauliEvolutionGate):
        return _evolution(operation)
    if isinstance(operation, library.PermutationGate | circuit.AnnotatedOperation):
        from qiskit.transpiler.passes import HighLevelSynthesis

        alone = QuantumCircuit(qubits)
        alone.append(operation, range(qubits))
        return HighLevelSynthesis(qubits_initially_zero=False)(alone)
    if getattr(operation, "definition", None) is None:
        name = shortened(repr(operation.name), 40)
        raise ValueError(f"the gate {name} has no matrix and no definition; define or transpile it")
    return operation.definition


def _evolution(operation: Any) -> Any:
    """exp(-iHt) itself. The gate's definition is that only if the terms commute."""
    from scipy.sparse import csr_array

    generator, exact = _generator(operation), QuantumCircuit(operation.num_qubits)
    x, z = (csr_array(part.astype(np.int64)) for part in (generator.paulis.x, generator.paulis.z))
    if not np.any((x @ z.T + z @ x.T).data % 2):
        return library.PauliEvolutionGate(generator, operation.time).definition
    if operation.num_qubits > _WIDEST_EXACT_EVOLUTION:
        raise ValueError(
            f"a PauliEvolution gate on more than {_WIDEST_EXACT_EVOLUTION} qubits whose terms do not commute "
            "is defined only approximately; decompose() it to accept that"
        )
    exact.unitary(_matrix(operation), exact.qubits)
    return exact
