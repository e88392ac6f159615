"""A batch's members as Qiskit's circuits, and their exact values.

A batch's members as Qiskit's circuits, followed by the caller's own and transpiled.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.extras import needs_extra
from ..._base.progress import progress_bar
from ..._base.types import Array, Floats, Indices
from ..._circuits.gates import Embedding, checked, merged
from ..._circuits.qiskit_reader import program_from
from ...mps import MPS, estimate
from ...mps._chains.chain import Chain
from ...mps._chains.dense import DenseMeasurement
from ...mps._chains.operators import parse_observable
from ...mps._choice import ShortfallError
from ...typing import ThenLike
from .._contents import Contents
from .._gates.gate_lists import NO_CONTROL, GateList, Members, SeparateCircuits, Template, circuit_names
from .._gates.outputs import dense_output

with needs_extra("qiskit"):
    from qiskit import ClassicalRegister, QuantumCircuit
    from qiskit.circuit import CircuitInstruction, Parameter, ParameterVector
    from qiskit.circuit.library import CXGate, UGate

_ROWS_IN_A_PUB = 64  # of a template's angles; a primitive binds all of a pub's rows at once
_SAME_ANGLE_WITHIN = 1e-14


def quantum_circuit(gates: GateList, qubits: int, name: str, phase: float = 0.0) -> QuantumCircuit:
    """Return the gates as a Qiskit circuit of `u` and `cx`, with that global phase."""
    angles = gates.angles[gates.wires[:, 0] == NO_CONTROL].tolist()
    circuit = _circuit(gates.wires, iter(angles), qubits, name)
    circuit.global_phase = phase
    return circuit


def parametrised_circuit(wires: Array, qubits: int) -> QuantumCircuit:
    """Return a Qiskit circuit on these wires, with three parameters for each one-qubit gate."""
    parameters = list(ParameterVector("angle", 3 * int(np.count_nonzero(wires[:, 0] == NO_CONTROL))))
    angles = (parameters[start : start + 3] for start in range(0, len(parameters), 3))
    return _circuit(wires, angles, qubits, "template")


def _circuit(wires: Array, angles: Iterator[list[Any]], qubits: int, name: str) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits, name=name)
    wire = list(circuit.qubits)
    cx = CXGate()
    for control, target in wires.tolist():
        if control == NO_CONTROL:
            instruction = CircuitInstruction(UGate(*next(angles)), (wire[target],))
        else:
            instruction = CircuitInstruction(cx, (wire[control], wire[target]))
        circuit._append(instruction)  # noqa: SLF001 - Qiskit documents it as the fast path
    return circuit


class Pub(NamedTuple):
    """One circuit, and the rows of a job that it stands for."""

    circuit: QuantumCircuit
    angles: Floats | None  # for each of those rows, in the order of the circuit's parameters
    rows: Indices


class Circuits(NamedTuple):
    """The distinct circuits, so that copies share one transpilation; or one template with rows of angles."""

    circuits: Sequence[QuantumCircuit]
    of_members: Indices  # each member's circuit
    angles: Floats | None = None

    def gate_counts(self) -> Indices:
        """Return the number of instructions in each member's circuit."""
        counts = np.array([len(circuit.data) for circuit in self.circuits])
        return counts[self.of_members]

    def layer_counts(self) -> Indices:
        """Return the layers of two-qubit gates in each member's circuit, and one for the gates after them."""
        depths = [
            each.depth(lambda step: len(step.qubits) > 1 and not step.is_directive())
            for each in self.circuits
        ]
        return np.asarray(np.add(1, depths)[self.of_members])

    def qubit_counts(self) -> Indices:
        """Return the number of qubits that each member's circuit acts on."""
        used = [len({qubit for step in each.data for qubit in step.qubits}) for each in self.circuits]
        return np.array(used)[self.of_members]

    def pubs_of(self, members: Indices) -> list[Pub]:
        """Return the pubs that run these members. Each knows its positions among them."""
        rows = np.arange(members.size)
        if self.angles is None:
            return [Pub(self.circuits[self.of_members[members[row[0]]]], None, row) for row in rows[:, None]]
        runs = np.array_split(rows, -(-members.size // _ROWS_IN_A_PUB))
        return [Pub(self.circuits[0], self.angles[members[run]], run) for run in runs]


def circuits_of(
    contents: Contents,
    then: QuantumCircuit,
    transpile: Callable[[list[QuantumCircuit]], list[QuantumCircuit]],
) -> Circuits:
    """Return what a primitive needs to run every member, with the circuit of `checked_then` after it.

    The two circuits of a pair are transpiled as one, with parameters for the angles in which they differ.
    """
    members = contents.members

    def followed(circuit: QuantumCircuit) -> QuantumCircuit:
        return then.compose(circuit, range(members.qubits), front=True)

    if isinstance(members, Template):
        template = followed(parametrised_circuit(members.wires, members.qubits))
        (transpiled,) = transpile([template])
        # A transpiler may find that some angles change nothing.
        column = {parameter: index for index, parameter in enumerate(template.parameters)}
        kept = [column[each] for each in transpiled.parameters if each not in then.parameters]
        return Circuits([transpiled], np.zeros(len(members.angles), np.intp), members.rows[:, kept])

    first_copies = members.first_copies()
    distinct, of_members = np.unique(first_copies, return_inverse=True)
    partners = first_copies[contents.weighting.partners]
    names = circuit_names(len(members.gates))
    leaders = distinct[distinct <= partners[distinct]].tolist()
    shared = [_shared_circuit(members, leader, partners[leader]) for leader in leaders]
    bound = {}
    for (_, values), circuit in zip(shared, transpile([followed(each) for each, _ in shared]), strict=True):
        for member, own in values.items():
            bound[member] = circuit.assign_parameters(own, strict=False) if own else circuit
            bound[member].name = names[member]
    return Circuits([bound[member] for member in distinct.tolist()], of_members)


def _shared_circuit(
    members: SeparateCircuits, first: int, second: int
) -> tuple[QuantumCircuit, dict[int, dict[Parameter, float]]]:
    """Return one circuit for two members on the same wires, and each member's values of its parameters."""
    wires = members.gates[first].wires
    own, other = (members.gates[member].angles[wires[:, 0] == NO_CONTROL] for member in (first, second))
    differs = np.abs(own - other) > _SAME_ANGLE_WITHIN
    parameters = list(ParameterVector("angle", int(differs.sum())))
    angles = own.astype(object)
    angles[differs] = parameters
    values = {
        member: dict(zip(parameters, numbers[differs].tolist(), strict=True))
        for member, numbers in ((first, own), (second, other))
    }
    return _circuit(wires, iter(angles.tolist()), members.qubits, "term"), values


def bound_circuits(members: Members) -> list[QuantumCircuit]:
    """Return one named Qiskit circuit, with no parameters, for each member."""
    gate_lists = list(members.gate_lists())
    named = zip(gate_lists, circuit_names(len(gate_lists)), strict=True)
    return [quantum_circuit(gates, members.qubits, name, members.phase) for gates, name in named]


def checked_then(then: QuantumCircuit | None, qubits: int) -> QuantumCircuit:
    """Return the caller's further circuit, widened to that many qubits. It must be bound and not laid out."""
    if then is None:
        return QuantumCircuit(qubits)
    if not isinstance(then, QuantumCircuit):
        raise TypeError(f"then must be a QuantumCircuit, not {type(then).__name__}")
    if then.num_parameters:
        raise ValueError(f"then has {then.num_parameters} unbound parameters; give them values first")
    if then.layout is not None:
        raise ValueError("then was transpiled with a layout; pass it as it was, and give pass_manager")
    if then.num_qubits >= qubits:
        return then
    widened = QuantumCircuit(qubits)
    widened.add_bits(then.clbits)
    for register in then.cregs:
        widened.add_register(register)
    return widened.compose(then, range(then.num_qubits))


def listed_thens(then: ThenLike, qubits: int) -> tuple[list[QuantumCircuit], tuple[int, ...]]:
    """Return one further circuit or a list of them, all widened alike, and the shape that they came in."""
    if not isinstance(then, list | tuple):
        return [checked_then(then, qubits)], ()
    if not then:
        raise ValueError("then is an empty list; give at least one circuit, or leave it out")
    width = max(checked_then(each, qubits).num_qubits for each in then)
    return [checked_then(each, width) for each in then], (len(then),)


def unmeasured(then: QuantumCircuit) -> QuantumCircuit:
    """Return a further circuit without its final measurements, for expectation values.

    Some estimators would collapse the state, some refuse, and some pass over the measurements.
    """
    return then.remove_final_measurements(inplace=False)


def measured_then(then: QuantumCircuit) -> QuantumCircuit:
    """Return a circuit whose registers hold what `then` measures, or else every qubit."""
    written = {bit for step in then.data for bit in step.clbits}
    if all(then.find_bit(bit).registers for bit in written):
        return then if then.cregs else then.measure_all(inplace=False)
    if then.cregs:
        raise ValueError(
            "then measures into a bit that is in none of its registers, and a sampler returns only "
            "registers; put that bit in a ClassicalRegister"
        )
    measured = then.copy()
    measured.add_register(ClassicalRegister(name="meas", bits=then.clbits))
    return measured


# Exact expectation values after a circuit, from the package's own simulator.

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparseObservable

_MOST_QUBITS_SIDE_BY_SIDE = 16  # beyond it, each circuit's own light cones may pay
_ENTRIES_IN_THE_CACHE = 2**16


def exact_means(
    start: MPS | GateList,
    then: QuantumCircuit,
    operators: list[SparseObservable],
    seconds: float | None = None,
) -> Floats | None:
    """Return the means after a state, or the gates that prepare one, and a circuit at least as wide.

    The result is None if the simulator cannot be exact within that budget, or within its usual one.
    """
    state = MPS.product("0" * then.num_qubits)
    if isinstance(start, MPS):
        state = MPS([*start.normalized().tensors, *state.tensors[len(start) :]])
    else:
        then = quantum_circuit(start, then.num_qubits, "state").compose(then)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*budget")
            result = estimate(state, operators, circuit=then, method="top", progress=False, budget=seconds)
    except ShortfallError:
        return None
    return result.mean if result.route in ("state vector", "exact MPS") else None


def means_side_by_side(
    members: Sequence[GateList], then: QuantumCircuit, operators: list[SparseObservable]
) -> Floats | None:
    """Return the means after each member and a circuit, which is read once; or None if it is too wide."""
    program = program_from(then) if then.num_qubits <= _MOST_QUBITS_SIDE_BY_SIDE else None
    if program is None or len(program.dims) > _MOST_QUBITS_SIDE_BY_SIDE:
        return None
    if program.source is not None and (program.source.zeroed or program.source.taken_for_zero):
        return None
    dims = program.dims
    gates = merged(checked(program.gates), dims, absorb=True)
    parsed = [parse_observable(each, program.own_dims) for each in operators]
    measurement = DenseMeasurement(parsed, {site: site for site in range(len(dims))}, dims)
    step = max(1, _ENTRIES_IN_THE_CACHE >> len(dims))
    means = []
    for start in progress_bar(range(0, len(members), step), "sets of circuits", True):
        vectors = np.array([dense_output(each, len(dims)) for each in members[start : start + step]])
        for gate in gates:
            vectors = Embedding(gate.sites, dims).apply(gate.matrix, vectors)
        means.append(measurement.between([Chain([each], 0, 0.0) for each in vectors], ())[0])
    return np.concatenate(means)
