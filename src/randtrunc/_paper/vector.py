"""The optimal ensemble of k-sparse vectors."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import read_only, require_one_of, whole_number
from .._base.memory import require_memory
from .._base.names import DESIGNS, METHODS, DesignName, Method
from .._base.types import Array, Floats, Indices, Seed
from ..sampling._design import Scheme
from ..sampling._systematic import SystematicScheme
from . import moments
from .cut import Cut, optimal_cut
from .magnitudes import entries_of, phases_of
from .moments import Mixture


class Regions(NamedTuple):
    """Ascending positions of the nonzero entries, by what happens to them."""

    kept: Indices
    sampled: Indices
    dropped: Indices


class Ensemble:
    """An immutable distribution over k-sparse approximations of a vector. Made by `truncate`.

    A draw keeps the largest entries, drops the smallest, and samples among those between, raising
    each chosen one to a common magnitude. Entries keep their positions and phases.

    Parameters
    ----------
    v, k, method, design
        As in `truncate`.
    """

    def __init__(
        self, v: ArrayLike, k: int, *, method: Method = "trace", design: DesignName = "pivotal"
    ) -> None:
        require_one_of(method, "method", METHODS)
        require_one_of(design, "design", DESIGNS)
        self._k = whole_number(k, "k")
        self._design_name = design
        values, self._positions, self._size = entries_of(v)
        self._packed_cut = optimal_cut(values, self._k, method, design)
        self._solution = self._packed_cut.solution

    @functools.cached_property
    def _cut(self) -> Cut:
        """The cut of the whole vector with its zeros, which only what has an entry for each of them needs."""
        if self._positions is None:
            return self._packed_cut
        values = self._packed_cut.vector
        require_memory(
            self._size * (values.itemsize + 8), f"a dense vector of {self._size}", "use sample_sparse()"
        )
        vector = np.zeros(self._size, values.dtype)
        vector[self._positions] = values
        return optimal_cut(vector, self._k, self.method, self._design_name)

    @property
    def _vector(self) -> Array:
        return self._cut.vector

    def _in_the_vector(self, indices: Indices) -> Indices:
        return indices if self._positions is None else self._positions[indices]

    @property
    def k(self) -> int:
        """The most nonzeros that a draw may have."""
        return self._k

    @property
    def method(self) -> Method:
        """The name of the truncation method."""
        return self._solution.method

    @property
    def design(self) -> DesignName:
        """The name of the sampling design."""
        return self._design_name

    @property
    def inclusion(self) -> Floats:
        """The probability that each entry is in a draw (the paper's q), shape (d,), read-only."""
        return read_only(self._cut.scheme.inclusion)

    @property
    def trace_distance_bound(self) -> float:
        """Bound on the trace distance from `density_matrix` to the state; attained by "trace" and "top"."""
        return self._solution.trace_distance_bound

    @property
    def norm_growth(self) -> float:
        """|w|^2 / |v|^2 of every draw w: 1 + R_k for "unbiased", otherwise 1."""
        return self._solution.norm_growth

    @property
    def draw_distance_bound(self) -> float:
        """A bound on the mean trace distance from a *single* draw to the state.

        It is the square root of `trace_distance_bound`; for "top", whose draw is its mixture, that itself.
        """
        return self.trace_distance_bound if self.method == "top" else math.sqrt(self.trace_distance_bound)

    @property
    def level(self) -> float:
        r"""The paper's $\theta$, for v at unit norm: $q_i = \mathrm{clip}(|v_i| / \theta - \lambda, 0, 1)$.

        $\lambda$ is $T_k$ for "trace", and otherwise 0. For "top", and where nothing is cut, the level is the
        least magnitude that is kept.
        """
        theta = self._solution.ceiling / (1 + self._solution.lam)
        return float(theta / math.sqrt(self._solution.weight))

    @property
    def regions(self) -> Regions:
        """The positions (kept, sampled, dropped): in every draw, in some, and in none. Zeros have none."""
        values, _, scheme = self._packed_cut
        q = scheme.inclusion
        masks = (q == 1, (q > 0) & (q < 1), (q == 0) & (values != 0))
        return Regions(*(self._in_the_vector(np.flatnonzero(mask)) for mask in masks))

    @property
    def witness(self) -> Array:
        """The vector that certifies the error, shape (d,), read-only. Below, v has unit norm.

        For "trace", the unit vector m with |<m, v>|^2 - top_k_norm(m, k)^2 = T_k. For "robustness" and
        "unbiased", the vector x with top_k_norm(x, k) = 1 and |<x, v>|^2 = 1 + R_k. For "top", the unit
        vector whose projector best tells the draw from v.
        """
        return read_only(self._witness)

    @functools.cached_property
    def _witness(self) -> Array:
        return moments.witness(self._cut)

    def sample(self, size: int | None = None, rng: Seed = None) -> Array:
        """Draw dense vectors.

        Parameters
        ----------
        size : int, optional
            How many draws. By default one, with no axis of its own.
        rng : None, int or Generator
            The source of randomness. In a loop, pass one `Generator`: a seed gives the same draw each time.

        Returns
        -------
        ndarray, shape (d,) or (size, d)
            In the vector's floating dtype.

        Raises
        ------
        ValueError
            If the result does not fit in memory.
        """
        count = 1 if size is None else whole_number(size, "size", 0)
        require_memory(
            count * self._size * self._packed_cut.vector.itemsize,
            f"a dense array of {count} x {self._size} amplitudes",
            "use sample_sparse(), which returns indices and values",
        )
        indices, values = self.sample_sparse(size, rng)
        dense = np.zeros((*indices.shape[:-1], self._size), values.dtype)
        np.put_along_axis(dense, indices, values, axis=-1)
        return dense

    def sample_sparse(self, size: int | None = None, rng: Seed = None) -> tuple[Indices, Array]:
        """Draw vectors as their nonzero entries, in time that does not grow with d after the first draw.

        Parameters
        ----------
        size : int, optional
            How many draws. By default one, with no axis of its own.
        rng : None, int or Generator
            The source of randomness. In a loop, pass one `Generator`: a seed gives the same draw each time.

        Returns
        -------
        indices, values : ndarray, shape (m,) or (size, m)
            Ascending positions and the amplitudes there, with m = min(k, nonzeros). For a SciPy sparse
            vector they are its own indices. For a labelled `State` they are positions in its `values`, and no
            basis indices: the basis state of position i is ``state.labels[i]``.

        Raises
        ------
        ValueError
            If the result does not fit in memory.
        """
        indices, values = self._packed_cut.draw(size, rng)
        return self._in_the_vector(indices), values

    def finite_mixture(self) -> Mixture:
        """The optimum as a short list of states, for use with no sampling at all.

        These are all the draws of the systematic design, whatever `design` is: at most one for each sampled
        entry. Every design has the same optimum, but `density_matrix` equals theirs only for that one.

        Returns
        -------
        randtrunc.mixed.Mixture
            With `weights`, and `indices` and `values` as `sample_sparse` gives them.

        Raises
        ------
        ValueError
            If the states do not fit in memory.

        Examples
        --------
        >>> import randtrunc as rt
        >>> mixture = rt.truncate([8, 3, 1], 2, method="unbiased").finite_mixture()
        >>> mixture.weights.tolist(), mixture.states().tolist()
        ([0.75, 0.25], [[8.0, 4.0, 0.0], [8.0, 0.0, 4.0]])
        """
        systematic = SystematicScheme(self.inclusion.copy(), self._solution.size)
        weights, subsets = systematic.all_subsets()
        heaviest_first = np.argsort(-weights, kind="stable")
        weights = read_only(weights[heaviest_first])
        subsets = read_only(subsets[heaviest_first])
        values = read_only(self._cut.values_at(subsets))
        return Mixture(float(self._solution.optimum), weights, subsets, values, self._size)

    def density_matrix(self) -> Array:
        """The exact average of the projectors onto this design's draws.

        Returns
        -------
        ndarray, shape (d, d)
            Of trace 1.

        Raises
        ------
        ValueError
            If the result does not fit in memory.
        """
        self._require_square_fits("the density matrix")
        support, block = moments.density_on_support(self._cut)
        return self._embedded(support, block)

    def expectation(self, M: ArrayLike) -> float:
        """The exact expectation of an observable in `density_matrix`. A sparse one costs about its nonzeros.

        Parameters
        ----------
        M : array_like or SciPy sparse matrix, shape (d, d)
            Hermitian.

        Returns
        -------
        float
            For the state at unit norm.

        Raises
        ------
        ValueError
            If `M` has another shape or is not Hermitian.
        """
        matrix = moments.observable(M, self._size)
        return moments.expectation(matrix, self._cut)

    def variance_bound(self, M: ArrayLike) -> float:
        """A bound on the variance of an observable's expectation over the normalised draws.

        Parameters
        ----------
        M : array_like or SciPy sparse matrix, shape (d, d)
            Hermitian.

        Returns
        -------
        float
            `trace_distance_bound` times the square of M's spread, its largest less its least eigenvalue.

        Raises
        ------
        ValueError
            If `M` has another shape or is not Hermitian.
        """
        matrix = moments.observable(M, self._size)
        return moments.spread(matrix) ** 2 * self.trace_distance_bound

    def noise_state(self) -> Array:
        r"""The state $\sigma$ with $|v\rangle\langle v| + R_k \sigma = (1 + R_k) \tau$.

        Here v is the normalised state, and $\tau$ is `density_matrix`. Except with the systematic design,
        $\sigma$ is a mixture of 2-sparse states, which `sample_noise_sparse` draws.

        Returns
        -------
        ndarray, shape (d, d)
            Where R_k = 0 any state will do, and the diagonal of the state's projector is returned.

        Raises
        ------
        ValueError
            Unless the method is "robustness" or "unbiased".
        """
        self._require_noise()
        self._require_square_fits("the noise state")
        if self._solution.exact:
            diagonal = moments.probabilities(self._vector, self._solution)
            return np.diag(diagonal).astype(phases_of(self._vector[:1]).dtype)
        support, scheme = self._noise
        block = moments.noise_on_support(self._vector, support, scheme)
        return self._embedded(support, block)

    def sample_noise_sparse(self, size: int | None = None, rng: Seed = None) -> tuple[Indices, Array]:
        """Draw unit vectors with two nonzeros whose projectors average to `noise_state`.

        With the pivotal design the set-up is linear in d, and a draw takes log d. "maxent" needs its pair
        matrix. Where R_k = 0, a draw is a basis state, and its other value is 0.

        Parameters
        ----------
        size : int, optional
            How many draws. By default one, with no axis of its own.
        rng : None, int or Generator
            The source of randomness.

        Returns
        -------
        indices, values : ndarray, shape (2,) or (size, 2)
            Ascending positions, and the amplitudes there.

        Raises
        ------
        ValueError
            If the method has no noise state, or the design is "systematic".

        Examples
        --------
        >>> import randtrunc as rt
        >>> indices, values = rt.truncate([3, 1, 1], 2, method="robustness").sample_noise_sparse(rng=0)
        >>> indices.tolist(), values.round(3).tolist()
        ([1, 2], [0.707, -0.707])
        """
        self._require_noise()
        count = 1 if size is None else whole_number(size, "size", 0)
        generator = np.random.default_rng(rng)
        require_memory(100 * count, f"{count} draws", "draw in batches")
        if self._solution.exact:
            d = self._size
            probabilities = moments.probabilities(self._vector, self._solution)
            chosen = generator.choice(d, (count, 1), p=probabilities)
            # The next position is padding, so that every draw has two.
            indices = np.sort((chosen + np.arange(min(2, d))) % d)
            values = (indices == chosen).astype(float)
        else:
            support, scheme = self._noise
            indices = support[scheme.noise_pairs(count, generator)]
            values = phases_of(self._vector[indices]) * (np.array([1, -1]) / np.sqrt(2))
        values = values.astype(self._vector.dtype, copy=False)
        return (indices[0], values[0]) if size is None else (indices, values)

    def _require_noise(self) -> None:
        if self.method not in ("robustness", "unbiased"):
            raise ValueError(f"method {self.method!r} has no noise state; truncate with method='robustness'")

    @functools.cached_property
    def _noise(self) -> tuple[Indices, Scheme]:
        return moments.noise_scheme(self._cut)

    def __repr__(self) -> str:
        kept, sampled, dropped = map(len, self.regions)
        return (
            f"Ensemble(d={self._size}, k={self.k}, method={self.method!r}, design={self.design!r}, "
            f"kept={kept}, sampled={sampled}, dropped={dropped}, "
            f"trace_distance_bound={self.trace_distance_bound:.3g})"
        )

    def _require_square_fits(self, what: str) -> None:
        d = self._size
        entry_bytes = 16 if self._packed_cut.vector.dtype.kind == "c" else 8
        require_memory(
            2 * d * d * entry_bytes,  # the block, and the matrix that it is embedded in
            f"{what} of {d} amplitudes",
            "use expectation() with a sparse matrix, or average over sample_sparse()",
        )

    def _embedded(self, support: Indices, block: Array) -> Array:
        if support.size == self._size:
            return block
        matrix = np.zeros((self._size,) * 2, block.dtype)
        matrix[np.ix_(support, support)] = block
        return matrix


def cut_of(ensemble: Ensemble) -> Cut:
    """Return the cut behind an ensemble, which is private to the package."""
    return ensemble._cut  # noqa: SLF001


def truncate(v: ArrayLike, k: int, *, method: Method = "trace", design: DesignName = "pivotal") -> Ensemble:
    """Find the best random approximation of `v` with at most `k` nonzero entries.

    Parameters
    ----------
    v : array_like or SciPy sparse vector, shape (d,)
        Real or complex amplitudes in any order and of any scale. Copied, never modified. A sparse vector
        may also be one row or column, and costs only as much as its nonzeros.
    k : int
        The most nonzeros in a draw. If `v` has no more than that, every draw is `v`.
    method : {"trace", "robustness", "unbiased", "top"}
        "trace" has the least trace distance and "robustness" the least robustness; both keep the norm.
        "unbiased" averages to `v` with the least variance. "top" keeps the k largest and the norm.
    design : {"pivotal", "systematic", "maxent"}
        How subsets are drawn. Every design attains the same optimum. "maxent" is the paper's, and the
        only one that must be fitted.

    Returns
    -------
    Ensemble
        To draw from, with its error.

    Raises
    ------
    ValueError
        If `v` is zero, not finite or not a vector, or `k` is below 1.

    References
    ----------
    Harrow, Lowe, Witteveen, "Randomized truncation of quantum states", arXiv:2510.08518.

    Examples
    --------
    >>> import randtrunc as rt
    >>> ensemble = rt.truncate([0.98**0.5, 0.1, 0.1], 2)
    >>> round(ensemble.trace_distance_bound, 4)  # keeping the two largest gives 0.1
    0.0193
    >>> ensemble.inclusion.round(12).tolist()
    [1.0, 0.5, 0.5]
    """
    return Ensemble(v, k, method=method, design=design)
