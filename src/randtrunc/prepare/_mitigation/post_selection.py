"""Post-selection on conserved numbers of ones.

Which shots post-selection keeps, and the checks that it drops none that a perfect device would give.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.extras import needs_extra
from ..._base.types import Array, Indices
from ...mps import MPS
from .._contents import Contents
from .._gates.gate_lists import GateList
from .._low_rank.staircase import as_mps
from .._qiskit.circuits import exact_means
from .._sparse.sparse_state import SparseState
from .._sparse.synthesis import synthesise

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparseObservable, SparsePauliOp

FEWEST_SHOTS = 32  # of a circuit at each factor; if a fifth survive, one circuit in a thousand has none left
_ROUNDING = 1e-13  # of an amplitude
_NO_LEAK = 1e-9  # as the mean square by which a number of ones is off
_MOST_QUBITS_OF_A_PROBE = 20
_SECONDS_OF_A_PROBE = 3.0


class PostSelection(NamedTuple):
    """The numbers of ones that a shot must show."""

    groups: list[list[int]]  # of places in a bitstring, counted from the right
    ones: Indices

    def keeps(self, bits: Array, is_checked: Array) -> Array:
        """Say which rows of bits have the right number in every group that is checked."""
        found = np.column_stack([bits[:, group].sum(axis=1) for group in self.groups])
        return np.asarray((found == self.ones)[:, is_checked].all(axis=1))


def post_selection_for(
    contents: Contents,
    groups: Sequence[Sequence[int]],
    written: QuantumCircuit,
    ending: QuantumCircuit,
    registers: list[str],
) -> PostSelection:
    """Return the rule for a batch that `ending` follows and measures, or raise a ValueError.

    `written` has the same gates in the caller's own order, in which the pieces of a gate stand together.
    """
    places = _measured_places(ending, registers)
    if unmeasured := [qubit for group in groups for qubit in group if qubit not in places]:
        raise ValueError(
            f"post_select names qubit {unmeasured[0]}, which is not among those that are measured at the "
            f"end; the circuits have {ending.num_qubits} qubits, so correct the group or measure it in then"
        )
    then = ending.remove_final_measurements(inplace=False)
    if contents.state is not None:
        ones = _ones_in_the_state(contents.state, groups)
    else:
        ones = _ones_in_the_members(contents, groups, then.num_qubits)
    if not conserves_by_its_gates(written, groups):
        _require_conserved(contents, groups, ones, then)
    return PostSelection([[places[qubit] for qubit in group] for group in groups], ones)


def _measured_places(ending: QuantumCircuit, registers: list[str]) -> dict[int, int]:
    """Return the place in a bitstring of each qubit whose last step is a measurement that is read."""
    read = [bit for register in ending.cregs if register.name in registers for bit in register]
    places: dict[int, int] = {}
    for step in (step for step in ending.data if not step.is_directive()):
        qubits = [ending.find_bit(qubit).index for qubit in step.qubits]
        written = [read.index(bit) for bit in step.clbits if bit in read]
        places = {
            qubit: place for qubit, place in places.items() if qubit not in qubits and place not in written
        }
        if step.name == "measure" and written:
            places[qubits[0]] = written[0]
    return places


def _ones_in_the_state(state: SparseState, groups: Sequence[Sequence[int]]) -> Indices:
    bits = state.bits[np.abs(state.values) > _ROUNDING]
    ones = []
    for group in groups:
        found = np.unique(bits[:, [qubit for qubit in group if qubit < state.qubits]].sum(axis=1))
        if found.size > 1:
            raise ValueError(
                f"the state has no definite number of ones on the qubits {list(group)}, but from {found[0]} "
                f"to {found[-1]}; check the groups against the order of the spins, or give the batch a "
                "tolerance if its small amplitudes are rounding noise"
            )
        ones.append(int(found[0]))
    return np.array(ones)


def _ones_in_the_members(contents: Contents, groups: Sequence[Sequence[int]], qubits: int) -> Indices:
    """Return the numbers that every member has. A low-rank member can leave those of its state."""
    members = _distinct_members(contents)
    nothing = QuantumCircuit(qubits)
    means = exact_means(members[0], nothing, [SparseObservable(_number(group, qubits)) for group in groups])
    ones = np.zeros(len(groups), np.intp) if means is None else np.round(means).astype(np.intp)
    squares = _squared_deviations(groups, ones, qubits)
    for gates in members:
        leaks = exact_means(gates, nothing, squares)
        if leaks is None or leaks.max() > _NO_LEAK:
            raise ValueError(
                "a circuit of the batch has no definite number of ones in a group, or another than the rest, "
                "so post-selection would drop shots that have met no error; check the groups, and use "
                "kind='sparse', whose circuits keep the state's numbers"
            )
    return ones


def _require_conserved(
    contents: Contents, groups: Sequence[Sequence[int]], ones: Indices, then: QuantumCircuit
) -> None:
    """Raise a ValueError unless a simulation shows that `then` keeps the numbers of this state."""
    squares = _squared_deviations(groups, ones, then.num_qubits)
    for probe in _probes(contents):
        leaks = exact_means(probe, then, squares, _SECONDS_OF_A_PROBE)
        if leaks is None:
            raise ValueError(
                "not all gates of then conserve the numbers of post_select, and it is too large to check "
                "as a whole; build it from gates that do, such as XXPlusYYGate and CPhaseGate, and leave "
                "their decomposition to the pass manager, or leave out post_select"
            )
        if leaks.max() > _NO_LEAK:
            raise ValueError(
                f"then changes the number of ones on the qubits {list(groups[int(leaks.argmax())])}, by "
                f"{leaks.max():.1g} in the mean square, so post-selection would drop shots that have met no "
                "error; leave out that group"
            )


def _probes(contents: Contents) -> Sequence[MPS | GateList]:
    """Return states on which to try `then`. With random phases, one of them stands for all basis states."""
    state = contents.state
    if state is None:
        return _distinct_members(contents)
    kept = np.flatnonzero(np.abs(state.values) > _ROUNDING)
    probe = state.part(kept, np.exp(2j * np.pi * np.random.default_rng(0).random(kept.size)))
    return [as_mps(probe) if state.qubits <= _MOST_QUBITS_OF_A_PROBE else synthesise(probe)]


def _distinct_members(contents: Contents) -> list[GateList]:
    first_copies = contents.members.first_copies()
    return [
        gates for member, gates in enumerate(contents.members.gate_lists()) if first_copies[member] == member
    ]


def _number(group: Sequence[int], qubits: int, less: int = 0) -> SparsePauliOp:
    """Return the operator of the number of ones in a group, less a constant."""
    terms = [("", [], len(group) / 2 - less), *(("Z", [qubit], -1 / 2) for qubit in group)]
    return SparsePauliOp.from_sparse_list(terms, qubits)


def _squared_deviations(
    groups: Sequence[Sequence[int]], ones: Indices, qubits: int
) -> list[SparseObservable]:
    deviations = (_number(group, qubits, less) for group, less in zip(groups, ones.tolist(), strict=True))
    return [SparseObservable((each @ each).simplify()) for each in deviations]


# Whether a circuit conserves numbers of ones, judged gate by gate, which works at any size.

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.circuit import CircuitInstruction, Gate
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

_WIDEST_BLOCK = 8
_NO_LEAK_IN_A_GATE = 1e-9  # as an amplitude


def conserves_by_its_gates(
    circuit: QuantumCircuit, groups: Sequence[Sequence[int]], qubits: Sequence[int] | None = None
) -> bool:
    """Say whether the gates prove that the number of ones in each group is conserved.

    A gate that does not conserve them, such as a CNOT within a Givens rotation, opens a *block*. Later gates
    on the block's qubits join it, until their product does. `qubits` are those that the circuit acts on.
    """
    blocks: dict[tuple[int, ...], Operator] = {}
    for step, own in _unrolled(circuit, range(circuit.num_qubits) if qubits is None else qubits):
        touched = [block for block in blocks if not set(block).isdisjoint(own)]
        if not touched and all(set(group).isdisjoint(own) for group in groups):
            continue
        if step.name == "measure" or step.is_control_flow():
            branches = getattr(step.operation, "blocks", ())
            if touched or not all(conserves_by_its_gates(branch, groups, own) for branch in branches):
                return False
            continue
        joined = tuple(dict.fromkeys([*(qubit for block in touched for qubit in block), *own]))
        if len(joined) > _WIDEST_BLOCK:
            return False
        try:
            product = Operator(step.operation)
        except QiskitError:  # it is no gate, as a reset is not
            return False
        if touched:
            parts = [*((blocks.pop(block), block) for block in touched), (product, own)]
            product = Operator(np.eye(2 ** len(joined)))
            for operator, places in parts:
                product = product.compose(operator, [joined.index(qubit) for qubit in places])
        if not _conserves(product.data, joined, groups):
            blocks[joined] = product
    return not blocks


def _unrolled(
    circuit: QuantumCircuit, qubits: Sequence[int]
) -> Iterator[tuple[CircuitInstruction, list[int]]]:
    """Yield the gates that a device would run, such as an evolution gate's Trotter steps."""
    for step in circuit.data:
        own = [qubits[circuit.find_bit(qubit).index] for qubit in step.qubits]
        if step.is_directive() or step.name == "delay":
            continue
        is_a_matrix = step.is_standard_gate() or (isinstance(step.operation, Gate) and step.name == "unitary")
        definition = None if is_a_matrix else getattr(step.operation, "definition", None)
        yield from [(step, own)] if definition is None else _unrolled(definition, own)


def _conserves(matrix: Array, qubits: Sequence[int], groups: Sequence[Sequence[int]]) -> bool:
    bits = np.arange(len(matrix))[:, None] >> np.arange(len(qubits)) & 1
    ones = bits @ np.array([[qubit in group for group in groups] for qubit in qubits], np.intp)
    changes_a_number = (ones[:, None] != ones).any(axis=2)
    return bool(np.abs(matrix[changes_a_number]).max(initial=0) < _NO_LEAK_IN_A_GATE)
