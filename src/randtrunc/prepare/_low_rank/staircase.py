"""Matrix product states of qubits, and the circuits that prepare them.

Circuits for matrix product states: a state across one bond, and a staircase of isometries to either end.

A bond of up to 2^m is held on the m qubits beyond it. Each step settles the first of them as its site, and
takes in one fresh qubit. Only neighbours within m + 1 qubits interact, and no ancilla is needed.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..._base.checks import real_number
from ..._base.state import check_qubits
from ..._base.types import Array
from ...mps import MPS
from ...mps._chains.chain import Chain
from .._gates.gate_lists import NO_CONTROL, GateList, Template
from .._sparse.sparse_state import Dropped, SparseState, sparse_state
from .isometries import Recorder, record_isometry, record_state

LARGEST_BOND = 64  # a site then takes thousands of CNOTs


def staircase(tensors: Sequence[Array]) -> Template:
    """Return the circuit that prepares each member's MPS.

    Each tensor has the indices (member, left bond, site, right bond). The wires depend on the shapes alone.
    """
    recorder = Recorder(len(tensors[0]))
    starts = [site for site, tensor in enumerate(tensors) if tensor.shape[1] == 1]
    for start, stop in itertools.pairwise([*starts, len(tensors)]):
        # The widest bond that is nearest the middle: two short staircases run side by side.
        centre = max(
            range(start, stop), key=lambda site: (_qubits(tensors[site]), -abs(2 * site - start - stop))
        )
        leftwards = [tensor.swapaxes(1, 3) for tensor in reversed(tensors[start:centre])]
        left, left_qubits = _record_outwards(recorder, leftwards, range(centre - 1, start - 1, -1))
        right, right_qubits = _record_outwards(recorder, tensors[centre:stop], range(centre, stop))
        record_state(recorder, left @ right.swapaxes(1, 2), left_qubits, right_qubits)
    return recorder.finish(len(tensors))


def missing_phase(gates: GateList, tensors: Sequence[Array]) -> float:
    """Return the global phase that makes a staircase prepare these tensors' state exactly.

    It compares one large amplitude. A qubit is projected after its last gate, so only a few are held at once.
    """
    last_rows = {qubit: row for row, wires in enumerate(gates.wires.tolist()) for qubit in wires}
    bits = [0] * len(tensors)
    held: list[int] = []
    fresh = np.tile([1 + 0j, 0], (len(tensors), 1))  # the state of each qubit before its first CNOT
    state = np.ones((), complex)
    for row, ((control, target), matrix) in enumerate(
        zip(gates.wires.tolist(), gates.matrices(), strict=True)
    ):
        qubits = [target] if control == NO_CONTROL else [control, target]
        if control == NO_CONTROL and target not in held and last_rows[target] > row:
            fresh[target] = matrix @ fresh[target]
            continue
        for qubit in set(qubits) - set(held):
            state = np.multiply.outer(fresh[qubit], state)
            held.insert(0, qubit)
        view = np.moveaxis(state, [held.index(qubit) for qubit in qubits], range(len(qubits)))
        if control == NO_CONTROL:
            view[:] = np.tensordot(matrix, view, 1)
        else:
            view[1] = view[1, ::-1].copy()
        for qubit in (each for each in qubits if last_rows[each] == row):
            halves = np.moveaxis(state, held.index(qubit), 0)
            norms = np.linalg.norm(halves.reshape(2, -1), axis=1)
            bits[qubit] = int(norms.argmax())
            state = halves[bits[qubit]] / norms.max()
            held.remove(qubit)
    wanted = np.ones(1, complex)
    for tensor, bit in zip(tensors, bits, strict=True):
        wanted = wanted @ tensor[:, bit]
        wanted /= np.linalg.norm(wanted)
    return float(np.angle(wanted[0] / state))


def _qubits(tensor: Array) -> int:
    """Return how many qubits hold the tensor's left bond."""
    return int(tensor.shape[1] - 1).bit_length()


def _record_outwards(recorder: Recorder, tensors: Sequence[Array], sites: range) -> tuple[Array, list[int]]:
    """Record the steps from the far end back.

    Return the map from the first bond to the qubits that must hold it, and those qubits, the farthest first.
    """
    to_qubits = np.ones((1, 1, 1))
    holders: list[int] = []
    for position in reversed(range(len(tensors))):
        tensor = tensors[position]
        members, bond, _, _ = tensor.shape
        # Rows: the qubits that hold the next bond, and then this site's own.
        from_the_right = tensor.transpose(0, 3, 2, 1).reshape(members, -1, 2 * bond)
        to_qubits = (to_qubits @ from_the_right).reshape(members, -1, bond)
        to_qubits = to_qubits / np.linalg.norm(to_qubits, axis=(1, 2), keepdims=True)
        holders.append(sites[position])
        # Towards the end of the chain the bond narrows, and a site is just one of the qubits that held it.
        if len(holders) > max(1, _qubits(tensor)):
            padded = np.zeros((members, 2 ** len(holders), 2 ** (len(holders) - 1)), to_qubits.dtype)
            padded[:, :, :bond] = to_qubits
            isometries, triangle = np.linalg.qr(padded)
            fresh = holders.pop(0)
            to_qubits = record_isometry(recorder, isometries, fresh, holders) @ triangle[:, :, :bond]
    return to_qubits, holders


# A state as right-canonical tensors of its true Schmidt ranks, with qubit i as site i.

MOST_CONVERTED_QUBITS = 22  # the dense vector then takes 64 MiB


def low_rank_state(state: MPS, tolerance: float) -> tuple[Chain, Dropped]:
    """Return the state in right-canonical form, and what the tolerance dropped.

    At each bond, the smallest Schmidt values are dropped for as long as their norm is at most the tolerance.
    """
    require_qubits(state)
    if real_number(tolerance, "tolerance", 0) >= 1:
        raise ValueError(f"the tolerance {tolerance:g} would drop the whole state; lower it")
    room = max(state.bond_dimensions, default=1)
    exact = cleaned = state.normalized().compress(room, method="top", rng=0)
    dropped = Dropped()
    if tolerance:
        # A later cut can lower an earlier bond's rank, which a second sweep finds.
        swept_once = exact.compress(room, method="top", cutoff=tolerance**2, rng=0)
        cleaned = swept_once.compress(room, method="top", rng=0)
        count = sum(exact.bond_dimensions) - sum(cleaned.bond_dimensions)
        dropped = Dropped(count, cleaned.cut_log.error_bound - exact.cut_log.error_bound)
    return Chain(list(cleaned.normalized().canonical(0).tensors), 0, 0.0), dropped


def require_qubits(state: MPS) -> None:
    """Raise a ValueError unless every site of the MPS is a qubit."""
    check_qubits(len(state), 1)
    for site, dimension in enumerate(state.dims):
        if dimension != 2:
            raise ValueError(
                f"site {site} has dimension {dimension}; only qubits can be prepared, so encode it"
            )


def require_bond_within_limit(bond: int) -> None:
    """Raise a ValueError if a circuit for this bond is past the limit."""
    if bond > LARGEST_BOND:
        raise ValueError(
            f"a circuit for bond {bond} is past the limit of {LARGEST_BOND}; "
            "make a batch with a smaller k, or give a `tolerance`"
        )


def as_mps(state: SparseState) -> MPS:
    """Return a sparse state as an MPS, by way of its dense vector."""
    _require_convertible(state.qubits)
    dense = np.zeros(2**state.qubits, state.values.dtype)
    dense[state.bits @ (1 << np.arange(state.qubits))[::-1]] = state.values
    return MPS.from_dense(dense)


def as_sparse(state: MPS) -> SparseState:
    """Return the nonzero amplitudes of an MPS, by way of its dense vector."""
    require_qubits(state)
    _require_convertible(len(state))
    dense = state.normalized().to_dense()
    # The product of the tensors leaves rounding in place of zeros.
    dense[np.abs(dense) < 1e-15 * math.sqrt(len(state))] = 0
    return sparse_state(dense.reshape(state.dims).T.ravel())


def _require_convertible(qubits: int) -> None:
    if qubits > MOST_CONVERTED_QUBITS:
        raise ValueError(
            f"changing a state's kind goes through its dense vector, for at most {MOST_CONVERTED_QUBITS} "
            f"qubits and not {qubits}; leave out "
            "`kind`"
        )
