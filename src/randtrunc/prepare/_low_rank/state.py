"""A state as right-canonical tensors of its true Schmidt ranks, with qubit i as site i."""

import math

import numpy as np

from ..._base.checks import real_number
from ..._base.state import check_qubits
from ...mps import MPS
from ...mps._chains.chain import Chain
from .._sparse.state import Dropped, SparseState, sparse_state
from .staircase import LARGEST_BOND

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
