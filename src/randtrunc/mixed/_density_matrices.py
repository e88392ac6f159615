"""The public functions, and the checks on a density matrix."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import (
    double_array,
    floating_array,
    read_only,
    require_hermitian,
    require_one_of,
    whole_number,
)
from .._base.types import Array
from .._paper.moments import Mixture
from ._semidefinite import solve

_MAX_DIMENSION = 32
_MAX_UNKNOWNS = 20_000
_NEGLIGIBLE_WEIGHT = 1e-12


def optimal_mixture(
    rho: ArrayLike, k: int, *, method: Literal["trace", "robustness", "fidelity"] = "trace"
) -> Mixture:
    """The mixture of k-sparse states that is closest to a mixed state.

    Parameters
    ----------
    rho : array_like, shape (d, d)
        Hermitian and positive semidefinite. It is scaled to trace 1.
    k : int
        The most nonzeros in a state of the mixture.
    method : {"trace", "robustness", "fidelity"}
        The measure of closeness.

    Returns
    -------
    Mixture
        Accurate to about 1e-7.

    Raises
    ------
    ValueError
        If `rho` is no density matrix, d > 32, or C(d, k) k^2 > 20,000.
    RuntimeError
        If the solver does not reach 1e-7.

    Examples
    --------
    >>> import numpy as np, randtrunc as rt
    >>> mixture = rt.mixed.optimal_mixture(np.ones((3, 3)), 2)
    >>> round(mixture.optimum, 6), mixture.weights[:3].round(3).tolist()
    (0.333333, [0.333, 0.333, 0.333])
    """
    require_one_of(method, "method", ("trace", "robustness", "fidelity"))
    k = whole_number(k, "k")
    state = _density_matrix(rho, k)
    d = len(state)
    if k >= d:
        optimum = float(method == "fidelity")
        supports = np.arange(d)[None]
        blocks = state[None]
    else:
        optimum, supports, blocks = solve(state, k, method)
    eigenvalues, eigenvectors = np.linalg.eigh(blocks)
    order = np.argsort(-eigenvalues, axis=None)[: np.sum(eigenvalues > _NEGLIGIBLE_WEIGHT)]
    block, column = np.unravel_index(order, eigenvalues.shape)
    weights = eigenvalues[block, column]
    parts = weights / weights.sum(), supports[block], eigenvectors[block, :, column]
    return Mixture(optimum, read_only(parts[0]), read_only(parts[1]), read_only(parts[2]), d)


def max_fidelity(rho: ArrayLike, k: int) -> float:
    """F_k, the largest fidelity (not squared) of `rho` with a mixture of k-sparse states.

    Parameters
    ----------
    rho : array_like, shape (d, d)
        Hermitian and positive semidefinite. It is scaled to trace 1.
    k : int
        The most nonzeros in a state of the mixture.

    Returns
    -------
    float
        Accurate to about 1e-7.

    Raises
    ------
    ValueError
        If `rho` is no density matrix, d > 32, or C(d, k) k^2 > 20,000.
    RuntimeError
        If the solver does not reach 1e-7.
    """
    return optimal_mixture(rho, k, method="fidelity").optimum


def min_trace_distance(rho: ArrayLike, k: int) -> float:
    """T_k, the least trace distance from `rho` to a mixture of k-sparse states.

    Parameters
    ----------
    rho : array_like, shape (d, d)
        Hermitian and positive semidefinite. It is scaled to trace 1.
    k : int
        The most nonzeros in a state of the mixture.

    Returns
    -------
    float
        Accurate to about 1e-7.

    Raises
    ------
    ValueError
        If `rho` is no density matrix, d > 32, or C(d, k) k^2 > 20,000.
    RuntimeError
        If the solver does not reach 1e-7.
    """
    return optimal_mixture(rho, k, method="trace").optimum


def robustness(rho: ArrayLike, k: int) -> float:
    """R_k, the least R with rho <= (1 + R) tau for a mixture tau of k-sparse states.

    Parameters
    ----------
    rho : array_like, shape (d, d)
        Hermitian and positive semidefinite. It is scaled to trace 1.
    k : int
        The most nonzeros in a state of the mixture.

    Returns
    -------
    float
        Accurate to about 1e-7.

    Raises
    ------
    ValueError
        If `rho` is no density matrix, d > 32, or C(d, k) k^2 > 20,000.
    RuntimeError
        If the solver does not reach 1e-7.
    """
    return optimal_mixture(rho, k, method="robustness").optimum


def _density_matrix(rho: ArrayLike, k: int) -> Array:
    given = floating_array(rho, "rho")
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.size == 0:
        raise ValueError(
            f"rho has shape {given.shape}, but must be a square matrix; for a vector use randtrunc.truncate"
        )
    _require_tractable(len(given), k)
    state = double_array(given, "rho")
    if not state.any():
        raise ValueError("rho is zero, which is no state; pass a matrix of positive trace")
    tolerance = max(1e-10, 100 * float(np.finfo(given.dtype).eps))
    state = state / np.abs(state).max()
    require_hermitian(state, "rho", tolerance)
    state = (state + state.conj().T) / 2
    eigenvalues = np.linalg.eigvalsh(state)
    if eigenvalues[0] < -tolerance * eigenvalues[-1]:
        raise ValueError(
            f"rho is not positive semidefinite: it has an eigenvalue of {eigenvalues[0]:.3g} times its "
            "largest entry; set negative eigenvalues to zero if they are noise"
        )
    if not state.imag.any():
        state = state.real
    return np.asarray(state / eigenvalues.sum())


def _require_tractable(d: int, k: int) -> None:
    if d > _MAX_DIMENSION or math.comb(d, k) * k * k > _MAX_UNKNOWNS:
        raise ValueError(
            f"d = {d}, k = {k} is too large: the problem is NP-hard for mixed states, and the limits are "
            f"d <= {_MAX_DIMENSION} and C(d, k) k^2 <= {_MAX_UNKNOWNS}; for a pure state use "
            "randtrunc.truncate, which takes any size"
        )
