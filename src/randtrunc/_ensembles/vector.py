"""The optimal ensemble of k-sparse vectors."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import one_of, read_only, whole_number
from .._base.memory import require_memory
from .._base.names import DESIGNS, METHODS, DesignName, Method
from .._base.types import Array, Floats, Indices, Seed
from .._solvers.solve import inclusion
from ..sampling import Design
from ..sampling._by_name import DESIGN_CLASSES
from . import moments
from .amplitudes import drawn_values, magnitudes_of, phases_of, solve_vector, state_vector


class Ensemble:
    """An immutable distribution over k-sparse approximations of a vector. Made by `truncate`.

    A draw keeps the largest entries, drops the smallest, and samples among those between, raising
    each chosen one to a common magnitude. Entries keep their positions and phases.
    """

    def __init__(
        self, v: ArrayLike, k: int, *, method: Method = "trace", design: DesignName = "pivotal"
    ) -> None:
        one_of(method, "method", METHODS)
        one_of(design, "design", DESIGNS)
        self._k = whole_number(k, "k")
        self._design_name = design
        self._vector = state_vector(v).copy()
        self._solution, spare = solve_vector(self._vector, self._k, method)
        q = inclusion(magnitudes_of(self._vector, out=spare), self._solution)
        self._design = DESIGN_CLASSES[design]._adopt(q, self._solution.size)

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
        return self._design.inclusion

    @property
    def trace_distance_bound(self) -> float:
        """Bound on the trace distance from `density_matrix` to the state; attained by "trace" and "top"."""
        return self._solution.trace_distance_bound

    @property
    def norm_growth(self) -> float:
        """|w|^2 / |v|^2 of every draw w: 1 + R_k for "unbiased", otherwise 1."""
        return self._solution.norm_growth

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
        return moments.witness(self._vector, self._solution, self._design)

    def sample(self, size: int | None = None, rng: Seed = None) -> Array:
        """One dense draw, shape (d,), or `size` of them, shape (size, d), in the vector's floating dtype."""
        count = 1 if size is None else whole_number(size, "size", 0)
        require_memory(
            count * self._vector.nbytes,
            f"a dense array of {count} x {self._vector.size} amplitudes",
            "use sample_sparse(), which returns indices and values",
        )
        indices, values = self.sample_sparse(size, rng)
        dense = np.zeros((*indices.shape[:-1], self._vector.size), self._vector.dtype)
        np.put_along_axis(dense, indices, values, axis=-1)
        return dense

    def sample_sparse(self, size: int | None = None, rng: Seed = None) -> tuple[Indices, Array]:
        """Ascending indices and their values, shape (m,) or (size, m) with m = min(k, nonzeros)."""
        indices = self._design.sample(size, rng)
        return indices, drawn_values(self._vector[indices], self._solution)

    def density_matrix(self) -> Array:
        """The exact average of w w^H over this design's draws w, scaled to trace 1; shape (d, d)."""
        self._require_square_fits("the density matrix")
        support, block = moments.density_on_support(self._vector, self._solution, self._design)
        return self._embedded(support, block)

    def expectation(self, M: ArrayLike) -> float:
        """tr(M sigma), exactly, for sigma = `density_matrix` and a dense or SciPy sparse Hermitian M."""
        matrix = moments.observable(M, self._vector.size)
        return moments.expectation(matrix, self._vector, self._solution, self._design)

    def variance_bound(self, M: ArrayLike) -> float:
        """A bound on the variance of w^H M w / |w|^2 over draws w, for Hermitian M.

        It is spread(M)^2 times `trace_distance_bound`; the spread is the largest less the least eigenvalue.
        """
        return moments.spread(moments.observable(M, self._vector.size)) ** 2 * self.trace_distance_bound

    def noise_state(self) -> Array:
        """The state sigma with v v^H + R_k sigma = (1 + R_k) tau, for unit v and tau = `density_matrix`.

        Only for "robustness" and "unbiased". Except with the systematic design, it is a mixture of
        2-sparse states. Where R_k = 0 any state will do, and the diagonal of v v^H is returned.
        """
        self._require_noise()
        self._require_square_fits("the noise state")
        if self._solution.exact:
            diagonal = moments.probabilities(self._vector, self._solution)
            return np.diag(diagonal).astype(phases_of(self._vector[:1]).dtype)
        return self._embedded(self._noise[0], moments.noise_on_support(self._vector, *self._noise))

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
        count, generator = 1 if size is None else whole_number(size, "size", 0), np.random.default_rng(rng)
        require_memory(100 * count, f"{count} draws", "draw in batches")
        if self._solution.exact:
            d = self._vector.size
            chosen = generator.choice(d, (count, 1), p=moments.probabilities(self._vector, self._solution))
            indices = np.sort((chosen + np.arange(min(2, d))) % d)
            values = (indices == chosen).astype(float)
        else:
            support, design = self._noise
            indices = support[design._rivals(count, generator)]
            values = phases_of(self._vector[indices]) * (np.array([1, -1]) / np.sqrt(2))
        values = values.astype(self._vector.dtype, copy=False)
        return (indices[0], values[0]) if size is None else (indices, values)

    def _require_noise(self) -> None:
        if self.method not in ("robustness", "unbiased"):
            raise ValueError(f"method {self.method!r} has no noise state; truncate with method='robustness'")

    @functools.cached_property
    def _noise(self) -> tuple[Indices, Design]:
        return moments.noise_design(self._vector, self._solution, self._design)

    def __repr__(self) -> str:
        kept, sampled, dropped = self._region_sizes()
        return (
            f"Ensemble(d={self._vector.size}, k={self.k}, method={self.method!r}, design={self.design!r}, "
            f"kept={kept}, sampled={sampled}, dropped={dropped}, "
            f"trace_distance_bound={self.trace_distance_bound:.3g})"
        )

    def _region_sizes(self) -> tuple[int, int, int]:
        """How many entries are always kept, sampled, and always dropped."""
        kept, dropped = int((self.inclusion == 1).sum()), int((self.inclusion == 0).sum())
        return kept, self._vector.size - kept - dropped, dropped

    def _level_of_a_draw(self) -> float:
        """The magnitude of the sampled entries in a draw of unit norm."""
        return float(self._solution.ceiling / self._solution.draw_weight**0.5)

    def _expected_exchanges(self) -> float:
        """sum q (1 - q) / 2: half the number of entries by which one draw is expected to exceed another."""
        return self._design._total_variance() / 2

    def _require_square_fits(self, what: str) -> None:
        d = self._vector.size
        require_memory(
            d * d * (32 if self._vector.dtype.kind == "c" else 16),
            f"{what} of {d} amplitudes",
            "use expectation() with a sparse matrix, or average over sample_sparse()",
        )

    def _embedded(self, support: Indices, block: Array) -> Array:
        if support.size == self._vector.size:
            return block
        matrix = np.zeros((self._vector.size,) * 2, block.dtype)
        matrix[np.ix_(support, support)] = block
        return matrix


def truncate(v: ArrayLike, k: int, *, method: Method = "trace", design: DesignName = "pivotal") -> Ensemble:
    """Find the best random approximation of `v` with at most `k` nonzero entries.

    Parameters
    ----------
    v : array_like, shape (d,)
        Real or complex amplitudes in any order and of any scale. Copied, never modified.
    k : int
        The most nonzeros in a draw. If `v` has no more than that, every draw is `v`.
    method : {"trace", "robustness", "unbiased", "top"}
        "trace" has the least trace distance and "robustness" the least robustness; both keep the norm.
        "unbiased" averages to `v` with the least variance. "top" keeps the k largest and the norm.
    design : {"pivotal", "systematic", "maxent"}
        How subsets are drawn. Every design attains the same optimum. "maxent" is the paper's, and the
        only one that must be fitted.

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
