"""The optimal ensemble of bipartite states of Schmidt rank k."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import double_array, floating_array, one_of, whole_number
from .._base.linalg import svd
from .._base.memory import require_memory
from .._base.names import DESIGNS, METHODS, DesignName, Method
from .._base.types import Array, Seed
from .vector import Ensemble


class SchmidtEnsemble:
    """An immutable distribution over approximations of Schmidt rank at most k. Made by `truncate_schmidt`."""

    def __init__(
        self,
        matrix: ArrayLike,
        k: int,
        *,
        dims: Sequence[int] | None = None,
        method: Method = "trace",
        design: DesignName = "pivotal",
    ) -> None:
        one_of(method, "method", METHODS)
        one_of(design, "design", DESIGNS)
        k = whole_number(k, "k")
        given = floating_array(matrix, "matrix")
        self._shape, self._dtype = given.shape, given.dtype
        self._left, values, self._right = svd(bipartite_matrix(given, dims))
        self._spectrum = Ensemble(values, k, method=method, design=design)
        self._real_dtype = given.real.dtype
        # With nothing to cut, hand back the state itself, not a product of its factors.
        self._whole = given.copy() if self._spectrum.trace_distance_bound == 0 else None
        if float(values[0]) * self._spectrum.norm_growth**0.5 > float(np.finfo(self._dtype).max):
            raise ValueError(f"the Schmidt values overflow {self._dtype}; divide the state by a constant")

    @property
    def spectrum(self) -> Ensemble:
        """The ensemble of the Schmidt values, in descending order. Its error bounds hold for the state."""
        return self._spectrum

    def sample(self, size: int | None = None, rng: Seed = None) -> Array:
        """One draw shaped like the input, or `size` of them along a new first axis."""
        count = 1 if size is None else whole_number(size, "size", 0)
        require_memory(
            count * self._left.shape[0] * self._right.shape[1] * self._dtype.itemsize,
            f"{count} dense states of shape {self._shape}",
            "use sample_factors(), or spectrum.sample_sparse()",
        )
        draws = np.empty((count, *self._shape), self._dtype)
        for draw, kept, values in zip(draws, *self._spectrum.sample_sparse(count, rng), strict=True):
            if self._whole is None:
                draw[...] = ((self._left[:, kept] * values) @ self._right[kept]).reshape(self._shape)
            else:
                draw[...] = self._whole
        return draws[0] if size is None else draws

    def sample_factors(self, rng: Seed = None) -> tuple[Array, Array, Array]:
        """One draw as (U, s, Vh), with s positive and descending; the state is ``(U * s) @ Vh``."""
        kept, values = self._spectrum.sample_sparse(rng=rng)
        return (
            self._left[:, kept].astype(self._dtype, copy=False),
            values.astype(self._real_dtype, copy=False),
            self._right[kept].astype(self._dtype, copy=False),
        )

    def __repr__(self) -> str:
        dims = (self._left.shape[0], self._right.shape[1])
        return f"SchmidtEnsemble(dims={dims}, spectrum={self._spectrum!r})"


def bipartite_matrix(state: Array, dims: Sequence[int] | None) -> Array:
    """The state as a finite, nonzero double-precision matrix."""
    if dims is not None:
        if not isinstance(dims, Sequence | np.ndarray) or len(dims) != 2:
            raise ValueError(f"dims must be two integers (a, b), got {dims!r}")
        shape = tuple(whole_number(n, "each of dims") for n in dims)
        if state.shape not in (shape, (shape[0] * shape[1],)):
            raise ValueError(
                f"dims {shape} do not fit a state of shape {state.shape}; a * b must be its length"
            )
        state = state.reshape(shape)
    if state.ndim != 2:
        raise ValueError(f"the state has shape {state.shape}; pass a matrix, or a vector with dims=(a, b)")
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
