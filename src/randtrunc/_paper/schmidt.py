"""The optimal ensemble of bipartite states of Schmidt rank k."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import double_array, floating_array, read_only, require_one_of, whole_number
from .._base.linalg import svd
from .._base.memory import require_memory
from .._base.names import DESIGNS, METHODS, DesignName, Method
from .._base.types import Array, Floats, Seed
from . import moments
from .vector import Ensemble


class Decomposition(NamedTuple):
    """A bipartite state with its SVD, which several ensembles can share."""

    given: Array  # a copy, in its own shape and type
    left: Array
    values: Floats
    right: Array


def decompose(state: ArrayLike, dims: Sequence[int] | None) -> Decomposition:
    """Check a bipartite state, and return it with its Schmidt decomposition."""
    given = floating_array(state, "matrix")
    return Decomposition(given.copy(), *svd(_bipartite_matrix(given, dims)))


class SchmidtEnsemble:
    """An immutable distribution over approximations of Schmidt rank at most k. Made by `truncate_schmidt`.

    Parameters
    ----------
    matrix, k, dims, method, design
        As in `truncate_schmidt`.
    """

    def __init__(
        self,
        matrix: ArrayLike | Decomposition,
        k: int,
        *,
        dims: Sequence[int] | None = None,
        method: Method = "trace",
        design: DesignName = "pivotal",
    ) -> None:
        require_one_of(method, "method", METHODS)
        require_one_of(design, "design", DESIGNS)
        k = whole_number(k, "k")
        self._state = state = matrix if isinstance(matrix, Decomposition) else decompose(matrix, dims)
        self._left = state.left
        self._right = state.right
        self._dtype = state.given.dtype
        self._spectrum = Ensemble(state.values, k, method=method, design=design)
        if float(state.values[0]) * self.norm_growth**0.5 > float(np.finfo(self._dtype).max):
            raise ValueError(f"the Schmidt values overflow {self._dtype}; divide the state by a constant")

    @property
    def spectrum(self) -> Ensemble:
        """The ensemble of the descending Schmidt values, with `level`, `regions` and `finite_mixture`."""
        return self._spectrum

    @property
    def bases(self) -> tuple[Array, Array]:
        """The Schmidt bases (U, Vh), read-only. With values s, a state is the matrix ``(U * s) @ Vh``."""
        return read_only(self._left), read_only(self._right)

    @property
    def trace_distance_bound(self) -> float:
        """Bound on the trace distance from `density_matrix` to the state; attained by "trace" and "top"."""
        return self._spectrum.trace_distance_bound

    @property
    def draw_distance_bound(self) -> float:
        """A bound on the mean trace distance from a single draw to the state."""
        return self._spectrum.draw_distance_bound

    @property
    def norm_growth(self) -> float:
        """The squared norm of every draw over the state's: 1 + R_k for "unbiased", otherwise 1."""
        return self._spectrum.norm_growth

    @property
    def witness(self) -> Array:
        """The state that certifies the error, shaped like the input, read-only.

        It is `Ensemble.witness` in the Schmidt bases. For "trace", its projector is the measurement that
        best tells the state from any mixture of Schmidt rank k.
        """
        matrix = (self._left * self._spectrum.witness) @ self._right
        return read_only(matrix.reshape(self._state.given.shape))

    def density_matrix(self) -> Array:
        """The exact average of the projectors onto the draws, in the input's own basis.

        Returns
        -------
        ndarray, shape (a b, a b)
            Of trace 1. The first part is the more significant index.

        Raises
        ------
        ValueError
            If it does not fit in memory.
        """
        return self._embedded(self._spectrum.density_matrix)

    def noise_state(self) -> Array:
        r"""The state $\sigma$ with $|v\rangle\langle v| + R_k \sigma = (1 + R_k) \tau$.

        Here v is the normalised state, and $\tau$ is `density_matrix`, in the input's own basis.

        Returns
        -------
        ndarray, shape (a b, a b)
            In the state's own basis.

        Raises
        ------
        ValueError
            Unless the method is "robustness" or "unbiased".
        """
        return self._embedded(self._spectrum.noise_state)

    def expectation(self, M: ArrayLike) -> float:
        """The exact expectation of an observable in `density_matrix`, which is not formed.

        Parameters
        ----------
        M : array_like or SciPy sparse matrix, shape (a b, a b)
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
        matrix = moments.observable(M, self._state.given.size)
        products = self._products()
        reduced = products.conj().T @ (matrix @ products)
        return self._spectrum.expectation(reduced + reduced.conj().T) / 2

    def variance_bound(self, M: ArrayLike) -> float:
        """A bound on the variance of an observable's expectation over the normalised draws.

        Parameters
        ----------
        M : array_like or SciPy sparse matrix, shape (a b, a b)
            Hermitian.

        Returns
        -------
        float
            As `Ensemble.variance_bound`.

        Raises
        ------
        ValueError
            If `M` has another shape or is not Hermitian.
        """
        return moments.spread(moments.observable(M, self._state.given.size)) ** 2 * self.trace_distance_bound

    def _products(self) -> Array:
        """Return the matrix whose column i is the product of the two parts' Schmidt vectors i."""
        size = self._state.given.size
        rank = len(self._right)
        require_memory(
            48 * size * rank, f"{rank} product states of {size} amplitudes", "use bases and spectrum"
        )
        return np.asarray((self._left[:, None] * self._right.T).reshape(size, rank))

    def _embedded(self, of_the_spectrum: Callable[[], Array]) -> Array:
        size = self._state.given.size
        require_memory(16 * size**2, f"a density matrix of {size} amplitudes", "use expectation(), or bases")
        products = self._products()
        return np.asarray(products @ of_the_spectrum() @ products.conj().T)

    def sample(self, size: int | None = None, rng: Seed = None) -> Array:
        """Draw dense states.

        Parameters
        ----------
        size : int, optional
            How many draws. By default one, with no axis of its own.
        rng : None, int or Generator
            The source of randomness. In a loop, pass one `Generator`: a seed gives the same draw each time.

        Returns
        -------
        ndarray
            Shaped like the input, after an axis for `size`.

        Raises
        ------
        ValueError
            If the result does not fit in memory.
        """
        shape = self._state.given.shape
        count = 1 if size is None else whole_number(size, "size", 0)
        require_memory(
            count * self._left.shape[0] * self._right.shape[1] * self._dtype.itemsize,
            f"{count} dense states of shape {shape}",
            "use sample_factors(), or spectrum.sample_sparse()",
        )
        draws = np.empty((count, *shape), self._dtype)
        for draw, kept, values in zip(draws, *self._spectrum.sample_sparse(count, rng), strict=True):
            if self.trace_distance_bound:
                draw[...] = ((self._left[:, kept] * values) @ self._right[kept]).reshape(shape)
            else:
                draw[...] = self._state.given  # with nothing to cut, not a product of its factors
        return draws[0] if size is None else draws

    def sample_factors(self, rng: Seed = None) -> tuple[Array, Array, Array]:
        """Draw one state as its Schmidt decomposition.

        Parameters
        ----------
        rng : None, int or Generator
            The source of randomness. In a loop, pass one `Generator`: a seed gives the same draw each time.

        Returns
        -------
        U, s, Vh : ndarray
            With s positive and descending; the state is ``(U * s) @ Vh``.
        """
        kept, values = self._spectrum.sample_sparse(rng=rng)
        return (
            self._left[:, kept].astype(self._dtype, copy=False),
            values.astype(np.finfo(self._dtype).dtype, copy=False),
            self._right[kept].astype(self._dtype, copy=False),
        )

    def __repr__(self) -> str:
        dims = (self._left.shape[0], self._right.shape[1])
        return f"SchmidtEnsemble(dims={dims}, spectrum={self._spectrum!r})"


def _bipartite_matrix(state: Array, dims: Sequence[int] | None) -> Array:
    """Return the state as a finite, nonzero double-precision matrix."""
    if dims is not None:
        if not isinstance(dims, Sequence | np.ndarray) or len(dims) != 2:
            raise ValueError(f"dims must be two integers (a, b), got {dims!r}")
        shape = tuple(whole_number(n, "each of dims") for n in dims)
        if state.shape not in (shape, (shape[0] * shape[1],), (shape[0] * shape[1], 1)):
            raise ValueError(
                f"dims {shape} do not fit a state of shape {state.shape}; a * b must be its length"
            )
        state = state.reshape(shape)
    if state.ndim != 2:
        raise ValueError(
            f"the state has shape {state.shape}; give a matrix, or the sizes of its two parts as `dims`"
        )
    if dims is None and min(state.shape) == 1 < state.size:
        raise ValueError(
            f"a matrix of shape {state.shape} has Schmidt rank 1, so nothing would be cut; "
            "if it is a ket, give the sizes of its two parts as `dims`"
        )
    if state.size == 0:
        raise ValueError("the matrix is empty; pass at least one nonzero amplitude")
    matrix = double_array(state, "matrix")
    if not matrix.any():
        raise ValueError("the matrix is zero, which is no state; pass at least one nonzero amplitude")
    return matrix


def truncate_schmidt(
    matrix: ArrayLike,
    k: int,
    *,
    dims: Sequence[int] | None = None,
    method: Method = "trace",
    design: DesignName = "pivotal",
) -> SchmidtEnsemble:
    """Find the best random approximation of a bipartite state with Schmidt rank at most `k`.

    Parameters
    ----------
    matrix : array_like
        Amplitudes of shape (a, b), or a vector of length a * b together with `dims`.
    k : int
        The largest Schmidt rank of a draw.
    dims : (int, int), optional
        The sizes (a, b) of the two parts; the first is the more significant index.
    method, design
        As in `truncate`, applied to the Schmidt values.

    Returns
    -------
    SchmidtEnsemble
        To draw from, with its error.

    Raises
    ------
    ValueError
        If the state is zero or not finite, or does not fit `dims`.

    Notes
    -----
    The SVD finds Schmidt values to about 1e-16 of the largest, so a smaller error is rounding noise.

    Examples
    --------
    >>> import numpy as np, randtrunc as rt
    >>> ensemble = rt.truncate_schmidt(np.eye(4), 3)
    >>> round(ensemble.spectrum.trace_distance_bound, 12)
    0.25
    >>> int(np.linalg.matrix_rank(ensemble.sample(rng=0)))
    3
    """
    return SchmidtEnsemble(matrix, k, dims=dims, method=method, design=design)
