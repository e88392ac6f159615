"""From a sparse state to a circuit, by working backwards until one basis state is left.

A sparse state is merged pair by pair (after Gleinig and Hoefler, DAC 2021), and a dense one is emptied
qubit by qubit. Where either could win, both are tried.
"""

import functools
import math

import numpy as np

from ..._base.types import Array, Indices
from .._gates.gate_lists import NO_CONTROL, GateList, on_shared_wires
from .._gates.one_qubit import decompose_multiplexor, inverted
from .search import best_merge
from .sparse_state import SparseState

MOST_MERGED = 2**14  # amplitudes; the search takes time quadratic in their number
MOST_DENSE_QUBITS = 20  # such a circuit has a million CNOTs
_HADAMARD = np.array([[1, 1], [1, -1]], complex) / math.sqrt(2)
_IDENTITY = np.eye(2, dtype=complex)
_PARALLEL_WITHIN = 1e-13
# Merging costs from 3 to 30 CNOTs an amplitude, and emptying one for each amplitude, zeros included.
_SURELY_DENSE = 2
_SURELY_SPARSE = 256


class _InverseCircuit:
    """The gates that take the state to a basis state."""

    def __init__(self) -> None:
        self._wires = [np.zeros((0, 2), np.intp)]
        self._matrices = [np.zeros((0, 2, 2), complex)]
        self.cnots = 0

    def add_cnots(self, wires: Indices) -> None:
        self._wires.append(wires)
        self._matrices.append(np.repeat(_IDENTITY[None], len(wires), axis=0))
        self.cnots += len(wires)

    def add_multiplexor(self, target: int, controls: Indices, gates: Array) -> Array:
        """Add a gate for each pattern of the controls, whose bit i is controls[i].

        Return what is in fact applied: `gates`, up to phases.
        """
        sequence = gates.copy()
        diagonal = decompose_multiplexor(sequence)
        # A CZ is a CNOT between Hadamard gates.
        sequence[1:] = sequence[1:] @ _HADAMARD
        sequence[:-1] = _HADAMARD @ sequence[:-1]
        wires = np.full((len(gates), 2), target, np.intp)
        wires[0, 0] = NO_CONTROL
        wires[1:, 0] = controls[_lowest_bits(len(controls))]
        self._wires.append(wires)
        self._matrices.append(sequence)
        self.cnots += len(gates) - 1
        return np.asarray(diagonal[:, :, None] * gates)

    def reversed_from(self, last: Array, amplitude: complex) -> GateList:
        """Return the circuit that prepares the state, which these gates take to `amplitude` times `last`."""
        gates = inverted(np.concatenate(self._wires), np.concatenate(self._matrices), last)
        return gates._replace(phase=gates.phase + float(np.angle(amplitude)))


@functools.cache
def _lowest_bits(controls: int) -> Indices:
    steps = np.arange(1, 2**controls)
    return np.log2(steps & -steps).astype(np.intp)


def require_preparable(amplitudes: int, state: SparseState) -> None:
    """Raise a ValueError if a circuit for that many of the state's amplitudes is past the limit."""
    if amplitudes > MOST_MERGED and _independent(state.bits, 2**MOST_DENSE_QUBITS) is None:
        raise ValueError(
            f"a circuit for {amplitudes} amplitudes on more than {MOST_DENSE_QUBITS} qubits is past the "
            f"limit of {MOST_MERGED}; "
            "make a batch with a smaller k"
        )


def synthesise(state: SparseState) -> GateList:
    """Return a circuit that prepares the state from all zeros, up to its norm."""
    count = state.values.size
    best = None
    require_preparable(count, state)
    if found := _independent(state.bits, min(2**MOST_DENSE_QUBITS, _SURELY_SPARSE * count)):
        qubits, parities = found
        both = (_disentangled(state, order, parities) for order in (qubits, qubits[::-1]))
        best = min(both, key=lambda gates: gates.cnots)
        if count > MOST_MERGED or (2**qubits.size < _SURELY_DENSE * count and not parities.size):
            return best
    return _merged(state, best)


def synthesise_pair(first: SparseState, second: SparseState) -> tuple[GateList, GateList]:
    """Return circuits that differ only in their angles, for two states on the same basis states."""
    shortest = on_shared_wires(synthesise(first), synthesise(second))
    # The CNOTs of merging depend on the basis states alone.
    pair = shortest or on_shared_wires(_merged(first, None), _merged(second, None))
    assert pair is not None
    return pair


def _independent(bits: Array, most_states: int) -> tuple[Indices, Indices] | None:
    """Return the qubits of which every other is a parity, and the CNOTs that clear those others; or None if
    they are too many.
    """
    packed = np.packbits(bits ^ bits[0], axis=0).T
    basis: list[tuple[int, int]] = []  # a reduced column, and the set of qubits that it sums, as bits
    qubits = list[int]()
    cnots = list[tuple[int, int]]()
    holders: dict[int, list[int]] = {}  # a sum of independent qubits -> the qubits that hold it
    for qubit, octets in enumerate(packed):
        column = int.from_bytes(octets.tobytes())
        summed = 0
        for reduced, its_qubits in basis:
            if column ^ reduced < column:
                column = column ^ reduced
                summed = summed ^ its_qubits
        if column:
            basis.append((column, summed | 1 << qubit))
            qubits.append(qubit)
            holders[1 << qubit] = [qubit]
            if 2 ** len(qubits) > most_states:
                return None
        elif summed in holders:
            # Copy from either end of a chain in turn. A star would need swaps on any real device.
            cnots.append((holders[summed][-2:][0], qubit))
            holders[summed].append(qubit)
        elif summed:
            cnots += [(control, qubit) for control in qubits if summed >> control & 1]
            holders[summed] = [qubit]
    return np.array(qubits, np.intp), np.array(cnots[::-1], np.intp).reshape(-1, 2)


def _turning(vectors: Array, onto: int) -> Array:
    """Return, for each row, a unitary that turns it onto that basis state. A zero row gets the identity."""
    norms = np.hypot(np.abs(vectors[:, 0]), np.abs(vectors[:, 1]))[:, None]
    unit = np.where(norms > 0, vectors / np.where(norms > 0, norms, 1), _IDENTITY[onto])
    gates = np.empty((len(vectors), 2, 2), complex)
    gates[:, onto] = unit.conj()
    gates[:, 1 - onto, onto] = -unit[:, 1 - onto]
    gates[:, 1 - onto, 1 - onto] = unit[:, onto]
    return gates


def _merged(state: SparseState, rival: GateList | None) -> GateList:
    """Return the circuit that merges pairs of amplitudes, or `rival` as soon as that cannot be beaten."""
    bits = state.bits.copy()
    values = state.values.astype(complex)
    inverse = _InverseCircuit()
    most_cnots = math.inf if rival is None else rival.cnots
    while len(values) > 1 and inverse.cnots < most_cnots:
        cnots, target, controls = best_merge(bits)
        inverse.add_cnots(cnots)
        for control, flipped in cnots.tolist():
            bits[:, flipped] ^= bits[:, control]
        patterns = bits[:, controls] @ (1 << np.arange(controls.size))
        sides = bits[:, target]
        # Keeping the commoner side leaves the strings more alike.
        kept_side = int(2 * np.count_nonzero(sides) > len(sides))
        pairs = _lone_pairs(bits, patterns, target)
        vectors = np.zeros((2**controls.size, 2), complex)
        vectors[patterns[pairs[:, 0]]] = values[pairs]
        applied = inverse.add_multiplexor(target, controls, _turning(vectors, kept_side))
        values *= applied[patterns, sides, sides]
        values[pairs[:, kept_side]] = (applied[:, kept_side] * vectors).sum(axis=1)[patterns[pairs[:, 0]]]
        stays = np.ones(len(values), bool)
        stays[pairs[:, 1 - kept_side]] = False
        bits = bits[stays]
        values = values[stays]
    return (
        rival
        if rival is not None and inverse.cnots >= most_cnots
        else inverse.reversed_from(bits[0], values[0])
    )


def _lone_pairs(bits: Array, patterns: Indices, target: int) -> Indices:
    """Return rows (string with a 0 at the target, its twin with a 1) that have a pattern to themselves."""
    lone = np.flatnonzero(np.bincount(patterns)[patterns] == 2)
    pairs = lone[np.argsort(2 * patterns[lone] + bits[lone, target])].reshape(-1, 2)
    differences = bits[pairs[:, 0]] ^ bits[pairs[:, 1]]
    return np.asarray(pairs[differences.sum(axis=1) * differences[:, target] == 1])


def _disentangled(state: SparseState, qubits: Indices, parities: Indices) -> GateList:
    """Return the circuit that disentangles the independent `qubits` in turn, after the CNOTs `parities`."""
    dense = np.zeros(2**qubits.size, complex)
    inverse = _InverseCircuit()
    last = state.bits[0].copy()
    inverse.add_cnots(parities)
    for control, target in parities.tolist():
        last[target] ^= last[control]
    dense[state.bits[:, qubits] @ (1 << np.arange(qubits.size))] = state.values
    for done, target in enumerate(qubits.tolist(), 1):
        others = qubits[done:][::-1]  # one for each axis
        vectors = dense.reshape(*[2] * others.size, 2)
        directions = _without_idle_controls(vectors)
        controls = others[np.array(directions.shape[:-1], int) == 2][::-1]
        applied = inverse.add_multiplexor(target, controls, _turning(directions.reshape(-1, 2), 0))
        dense = (applied[:, 0].reshape(directions.shape) * vectors).sum(axis=-1).ravel()
    last[qubits] = 0
    return inverse.reversed_from(last, dense[0])


def _without_idle_controls(vectors: Array) -> Array:
    """Return unit vectors, with length 1 along every axis on which their direction does not depend."""
    norms = np.hypot(np.abs(vectors[..., :1]), np.abs(vectors[..., 1:]))
    directions: Array = vectors / np.where(norms > 0, norms, 1)
    for axis in range(directions.ndim - 1):
        first, second = np.split(directions, 2, axis)
        if np.abs(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]).max() <= _PARALLEL_WITHIN:
            directions = np.where(first.any(axis=-1, keepdims=True), first, second)
    return directions
