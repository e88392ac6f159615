"""The three semidefinite programs over mixtures of k-sparse states.

A mixture is a sum of positive k x k blocks, one on each support. A complex matrix A + iB is handled as
the real matrix [[A, -B], [B, A]]. That structure need not be imposed on the unknowns: averaging any
optimal real solution with its image under multiplication by i gives one that has it.
"""

import itertools
import warnings
from typing import Any

import numpy as np

from .._base.extras import needs_extra
from .._base.types import Array, Indices

# Aim for 1e-9. A solver that stalls reports "inaccurate" only if it has met the reduced tolerances.
_SETTINGS = {f"tol_{name}": 1e-9 for name in ("gap_abs", "gap_rel", "feas")} | {
    f"reduced_tol_{name}": 1e-7 for name in ("gap_abs", "gap_rel", "feas")
}
# Steep spectra make the linear systems nearly singular, and no one regularisation suits them all.
_ATTEMPTS = [
    {"static_regularization_constant": constant, "equilibrate_enable": equilibrate}
    for constant, equilibrate in [(1e-7, True), (1e-6, False), (1e-8, False), (1e-5, True), (3e-7, False)]
]


def solve(rho: Array, k: int, method: str) -> tuple[float, Indices, Array]:
    """Return the optimum, all supports as rows, and the block on each, for a state of trace 1 and k < d."""
    with needs_extra("sdp"):
        import cvxpy as cp
    import scipy.sparse

    d = len(rho)
    is_complex = np.iscomplexobj(rho)
    supports = rows = np.array(list(itertools.combinations(range(d), k)))
    if is_complex:
        rho = np.block([[rho.real, -rho.imag], [rho.imag, rho.real]]) / 2
        rows = np.hstack([supports, supports + d])
    n = len(rho)
    width = rows.shape[1]

    blocks = [cp.Variable((width, width), PSD=True) for _ in rows]
    places = (rows[:, :, None] * n + rows[:, None, :]).ravel()
    scatter = scipy.sparse.csr_array(
        (np.ones(places.size), (places, np.arange(places.size))), (n * n, places.size)
    )
    mixture = cp.reshape(scatter @ cp.vec(cp.vstack(blocks), order="C"), (n, n), order="C")

    problem = _PROGRAMS[method](cp, rho, mixture)
    _run_solver(cp, problem)

    values = np.array([block.value for block in blocks])
    if is_complex:
        values = values[:, :k, :k] + values[:, k:, k:] + 1j * (values[:, k:, :k] - values[:, :k, k:])
    # The solver's last digit can fall just outside the measure's range.
    optimum = max(0.0, float(problem.value))
    if method == "fidelity":
        optimum = min(1.0, optimum)
    return optimum, supports, values


def _run_solver(cp: Any, problem: Any) -> None:
    for attempt in _ATTEMPTS:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate|.*too many subexpressions")
                problem.solve(solver=cp.CLARABEL, warm_start=False, **_SETTINGS, **attempt)
            status = problem.status
        except cp.SolverError:
            status = "solver error"
        if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return
    raise RuntimeError(f"the SDP solver did not reach 1e-7 (status: {status}); try a smaller d or k")


def _trace(cp: Any, rho: Array, sigma: Any) -> Any:
    excess = cp.Variable(rho.shape, PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(excess)), [excess + sigma - rho >> 0, cp.trace(sigma) == 1])


def _robustness(cp: Any, rho: Array, scaled_tau: Any) -> Any:
    return cp.Problem(cp.Minimize(cp.trace(scaled_tau) - 1), [scaled_tau - rho >> 0])


def _fidelity(cp: Any, rho: Array, sigma: Any) -> Any:
    """Return the program for the fidelity. With rho = L L^T, F is the largest tr(L^T X) with X X^T <= sigma.

    The usual block [[rho, X], [X^T, sigma]] has no interior when rho is singular, and loses four digits.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(rho)
    kept = eigenvalues > 1e-15
    root = eigenvectors[:, kept] * np.sqrt(eigenvalues[kept])
    X = cp.Variable(root.shape)
    contraction = cp.bmat([[np.eye(root.shape[1]), X.T], [X, sigma]])
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(root, X))), [contraction >> 0, cp.trace(sigma) == 1])


_PROGRAMS = {"trace": _trace, "robustness": _robustness, "fidelity": _fidelity}
