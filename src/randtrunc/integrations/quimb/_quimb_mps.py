"""Between quimb's MatrixProductState and ours."""

import math
from typing import Any

import numpy as np
import quimb.tensor as qtn

from ...mps import MPS
from ...mps._mps import scaled_state
from .._hosts import UnsupportedError

_PLAIN_LOG_NORM = 100.0  # past it, quimb's own contractions could overflow


def require_open(network: Any) -> None:
    """Refuse anything but an open chain of quimb's on NumPy arrays."""
    if not isinstance(network, qtn.MatrixProductState | qtn.MatrixProductOperator):
        raise TypeError(f"expected a quimb matrix product state or operator, not {type(network).__name__}")
    if network.cyclic:
        raise UnsupportedError("a cyclic chain has no orthogonality centre; use open boundaries")
    if not all(isinstance(tensor.data, np.ndarray) for tensor in network):
        raise UnsupportedError("block-sparse and GPU arrays are not supported; convert the tensors to NumPy")


def from_quimb(psi: Any) -> MPS:
    """The same state, with its norm, as a `randtrunc.mps.MPS`.

    Parameters
    ----------
    psi : quimb.tensor.MatrixProductState
        Open, on NumPy arrays, with one tensor for each site.

    Returns
    -------
    randtrunc.mps.MPS
        Site i is quimb's site i.

    Raises
    ------
    TypeError or ValueError
        If it is not such a state.
    """
    if isinstance(psi, qtn.MatrixProductOperator):
        raise TypeError("a MatrixProductOperator is no state; give a MatrixProductState")
    if isinstance(psi, qtn.TensorNetwork) and not isinstance(psi, qtn.MatrixProductState):
        raise TypeError(
            f"a {type(psi).__name__} is no quimb matrix product state; for a CircuitPermMPS give "
            "circuit.get_psi_unordered(), whose site i holds the qubit circuit.qubits[i]"
        )
    require_open(psi)
    if psi.num_tensors != psi.L:
        raise ValueError("the state has more than one tensor on a site; contract its gates first")
    tensors = []
    for site in range(psi.L):
        left = sorted(psi[site].bonds(psi[site - 1])) if site else []
        right = sorted(psi[site].bonds(psi[site + 1])) if site + 1 < psi.L else []
        data = psi[site].transpose(*left, psi.site_ind(site), *right).data
        tensors.append(data.reshape(math.prod(data.shape[: len(left)]), psi.phys_dim(site), -1))
    return scaled_state(tensors, psi.exponent * math.log(10))


def to_quimb(state: MPS) -> Any:
    """The same state as a quimb `MatrixProductState`. An extreme norm goes into its `exponent`.

    Parameters
    ----------
    state : randtrunc.mps.MPS
        Of any norm.

    Returns
    -------
    quimb.tensor.MatrixProductState
        It shares no array with `state`.
    """
    extreme = abs(state.log_norm()) > _PLAIN_LOG_NORM
    source = state.normalized() if extreme else state
    arrays = [tensor.copy() for tensor in source.tensors]
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0]
    psi = qtn.MatrixProductState(arrays, shape="lpr")
    psi.permute_arrays()
    psi.exponent = state.log_norm() / math.log(10) if extreme else 0.0
    return psi
