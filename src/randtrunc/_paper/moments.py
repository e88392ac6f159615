"""Exact quantities of an ensemble, and the list of its members."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._base.checks import double_array, require_finite, require_hermitian
from .._base.memory import require_memory
from .._base.types import Array, Floats, Indices
from ..sampling._design import Scheme
from ..sampling._probabilities import with_exact_sum
from .cut import Cut
from .magnitudes import magnitudes_of, phases_of
from .solve import Solution, scale

_LEAST_VARIANCE = 1e-8  # relative; a covariance this small still keeps eight digits
_DENSE_SPECTRUM_UP_TO = 4096  # rows, whose eigenvalues take some seconds


def _scaled(vector: Array, solution: Solution) -> Floats:
    magnitudes = magnitudes_of(vector)
    scale(magnitudes, solution.exponent)
    return magnitudes


def witness(cut: Cut) -> Array:
    """Return the vector that certifies a cut's error, as `Ensemble.witness` describes it."""
    vector, solution, scheme = cut
    v = _scaled(vector, solution)
    lam = solution.optimum
    if solution.exact:
        m = v
    elif solution.method in ("robustness", "unbiased"):
        return phases_of(vector) * (np.maximum(v, solution.ceiling) / math.sqrt(solution.draw_weight))
    else:
        m = np.maximum(v, solution.ceiling) / (1 + lam)
        dropped = (scheme.inclusion == 0) if solution.method == "top" else (v < lam * m)
        m[dropped] = v[dropped] / lam
    m = m / m.max()
    return np.asarray(phases_of(vector) * (m / np.linalg.norm(m)))


def density_on_support(cut: Cut) -> tuple[Indices, Array]:
    """Return the entries that can be drawn, and the density matrix among them."""
    vector, solution, scheme = cut
    support = np.flatnonzero(scheme.inclusion)
    require_memory(
        40 * support.size**2,
        f"the density matrix of the {support.size} entries that can be drawn",
        "average over sample_sparse() instead",
    )
    pairs = scheme.pairs_among(support)
    drawn = _when_drawn(vector[support], solution)
    return support, _weighted(pairs, drawn)


def expectation(matrix: Any, cut: Cut) -> float:
    """Return tr(M rho) for a dense or sparse matrix M and the mixture rho of a cut's draws."""
    vector, solution, scheme = cut
    if isinstance(matrix, np.ndarray):
        support, block = density_on_support(cut)
        return float(np.vdot(block, matrix[np.ix_(support, support)]).real)
    entries = matrix.tocoo()
    drawn = _when_drawn(vector, solution)
    terms = drawn[entries.row].conj() * entries.data * drawn[entries.col]
    both_drawn = scheme.pairs_at(entries.row, entries.col)
    return float((terms.real * both_drawn).sum())


def _when_drawn(entries: Array, solution: Solution) -> Array:
    """Return what the entries are in a draw of unit norm that holds them."""
    raised = np.maximum(_scaled(entries, solution), solution.ceiling) / math.sqrt(solution.draw_weight)
    return np.asarray(phases_of(entries) * raised)


def noise_scheme(cut: Cut) -> tuple[Indices, Scheme]:
    """Return the sampled entries, and a scheme whose covariance is the noise state up to scale and phases."""
    vector, solution, scheme = cut
    v = _scaled(vector, solution)
    # The distance to the ceiling is taken from its two parts: 1 - q would round a tiny one to 0.
    shortfall = (solution.base - v) + solution.rise
    support = np.flatnonzero((v > 0) & (shortfall > 0))
    v = v[support]
    shortfall = shortfall[support]
    rare = np.minimum(v, shortfall)
    usually_in = shortfall < v
    if rare.sum() > _LEAST_VARIANCE * solution.ceiling:
        q = scheme.inclusion[support]
    else:
        # Rounding would swamp so small a covariance. It is linear in the rare events, so magnify them.
        rare = rare / rare.sum() * _LEAST_VARIANCE
        q = np.where(usually_in, 1 - rare, rare)
    size = round(float(q.sum()))
    return support, type(scheme)(with_exact_sum(q, size), size)


def noise_on_support(vector: Array, support: Indices, scheme: Scheme) -> Array:
    """Return the noise state among the sampled entries: the scheme's covariance with their phases, at trace
    1.
    """
    pairs = scheme.pair_inclusion()
    q = pairs.diagonal().copy()
    pairs -= np.outer(q, q)
    return _weighted(pairs / pairs.trace(), phases_of(vector[support]))


def probabilities(vector: Array, solution: Solution) -> Floats:
    """Return the squared magnitudes of the normalised vector."""
    return _scaled(vector, solution) ** 2 / solution.weight


def _weighted(matrix: Floats, factors: Array) -> Array:
    result: Array = np.outer(factors, factors.conj())
    result *= matrix
    return result


def observable(M: Any, d: int) -> Any:
    """Return `M` as a checked Hermitian array or CSR matrix."""
    if hasattr(M, "tocsr"):
        matrix = M.tocsr()
        require_finite(matrix.data, "M.data")
    else:
        matrix = double_array(M, "M")
    if matrix.shape != (d, d):
        raise ValueError(f"M has shape {matrix.shape}; pass a {d} x {d} matrix, to match the state")
    single = getattr(M, "dtype", None) in (np.float32, np.complex64)
    tolerance = 1e-5 if single else 1e-10
    require_hermitian(matrix, "M", tolerance)
    return matrix


def spread(matrix: Any) -> float:
    """Return the largest less the least eigenvalue, or Gershgorin's upper bound on that for a large sparse
    matrix.
    """
    if isinstance(matrix, np.ndarray) or matrix.shape[0] <= _DENSE_SPECTRUM_UP_TO:
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        values = np.linalg.eigvalsh(dense)
        return float(values[-1] - values[0])
    centres = matrix.diagonal().real
    radii = np.asarray(abs(matrix).sum(axis=1)).ravel() - abs(centres)
    return float((centres + radii).max() - (centres - radii).min())


# Finitely many sparse states with their probabilities.


@dataclasses.dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture of k-sparse vectors of one norm. State j has ``values[j]`` at ``indices[j]``."""

    optimum: float
    """The optimal fidelity, trace distance or robustness."""
    weights: Floats
    """Descending probabilities, shape (m,)."""
    indices: Indices
    """Ascending positions, shape (m, k)."""
    values: Array
    """Amplitudes, shape (m, k). `optimal_mixture` gives unit vectors, and an `Ensemble` its draws."""
    dimension: int
    """The length d of a state."""

    def states(self) -> Array:
        """The states as dense rows.

        Returns
        -------
        ndarray, shape (m, d)
            In the order of `weights`.
        """
        size = self.weights.size * self.dimension * self.values.itemsize
        require_memory(size, f"{self.weights.size} dense states", "use indices and values")
        dense = np.zeros((self.weights.size, self.dimension), self.values.dtype)
        np.put_along_axis(dense, self.indices, self.values, axis=1)
        return dense

    def density_matrix(self) -> Array:
        """The weighted sum of the projectors onto the states.

        Returns
        -------
        ndarray, shape (d, d)
            Of trace 1.
        """
        require_memory(16 * self.dimension**2, "the density matrix", "use indices and values")
        states = self.states() / np.abs(self.values).max()
        return np.asarray((states.T * self.weights) @ states.conj() / np.linalg.norm(states[0]) ** 2)
