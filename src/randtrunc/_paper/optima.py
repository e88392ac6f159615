"""The optimal errors and the two norms behind them."""

import bisect
import math
from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._base.checks import real_number, require_one_of, whole_number
from .._base.names import METHODS, Method
from .._base.types import Array
from .magnitudes import nonzero_entries, solve_vector
from .schmidt import decompose
from .solve import Solution


def _solution(v: ArrayLike, k: int, method: Method) -> Solution:
    return solve_vector(nonzero_entries(v), whole_number(k, "k"), method)[0]


def _entries(v: ArrayLike, schmidt: bool, dims: Sequence[int] | None) -> Array:
    return decompose(v, dims).values if schmidt or dims is not None else nonzero_entries(v)


def _norm(v: ArrayLike, k: int, method: Method) -> float:
    """Return the norm of a draw before it is normalised."""
    vector = nonzero_entries(v)
    k = whole_number(k, "k")
    if not vector.any():
        return 0.0
    solution = _solution(vector, k, method)
    return solution.unscaled(math.sqrt(solution.draw_weight))


def error_bound(v: ArrayLike, k: int, method: Method) -> float:
    """Return `Ensemble.trace_distance_bound`, without the copy and the probabilities that drawing needs."""
    return _solution(v, k, method).trace_distance_bound


def max_fidelity(v: ArrayLike, k: int, *, schmidt: bool = False, dims: Sequence[int] | None = None) -> float:
    r"""The largest overlap $F_k$ (not squared) of the normalised state with a k-sparse one.

    $$ F_k = \frac{\sqrt{|v_1|^2 + \dots + |v_k|^2}}{|v|} $$

    for entries in descending order. Keeping the k largest attains it; randomness cannot improve it.

    Parameters
    ----------
    v : array_like, shape (d,)
        Real or complex amplitudes, of any scale.
    k : int
        The number of entries to keep.
    schmidt : bool
        Count the Schmidt rank of the matrix `v` instead of nonzero entries. The result then measures
        entanglement.
    dims : (int, int), optional
        The same for a vector, as a state of two parts of these sizes.

    Returns
    -------
    float
        From 0 to 1.

    Raises
    ------
    ValueError
        If `v` is zero, not finite or not a vector, or `k` is below 1.

    Examples
    --------
    >>> import randtrunc as rt
    >>> round(rt.max_fidelity([3, 4], 1), 12)
    0.8
    """
    return _solution(_entries(v, schmidt, dims), k, "top").fidelity


def min_trace_distance(
    v: ArrayLike, k: int, *, schmidt: bool = False, dims: Sequence[int] | None = None
) -> float:
    r"""The least trace distance $T_k$ from the normalised state to a mixture of k-sparse states.

    With $\epsilon$ the weight outside the k largest entries, $\epsilon \le T_k \le \epsilon^{1/2}$.

    Parameters
    ----------
    v : array_like, shape (d,)
        Real or complex amplitudes, of any scale.
    k : int
        The number of entries to keep.
    schmidt : bool
        Count the Schmidt rank of the matrix `v` instead of nonzero entries. The result then measures
        entanglement.
    dims : (int, int), optional
        The same for a vector, as a state of two parts of these sizes.

    Returns
    -------
    float
        Right to about 1e-12 relative, however small it is.

    Raises
    ------
    ValueError
        If `v` is zero, not finite or not a vector, or `k` is below 1.

    Examples
    --------
    >>> import randtrunc as rt
    >>> round(rt.min_trace_distance([1, 1, 1, 1], 3), 12)
    0.25
    """
    return _solution(_entries(v, schmidt, dims), k, "trace").optimum


def robustness(v: ArrayLike, k: int, *, schmidt: bool = False, dims: Sequence[int] | None = None) -> float:
    r"""The robustness $R_k$ of the normalised state.

    It is the least R with $|v\rangle\langle v| \le (1 + R)\,\tau$ for some mixture $\tau$ of
    k-sparse states.

    Parameters
    ----------
    v : array_like, shape (d,)
        Real or complex amplitudes, of any scale.
    k : int
        The number of entries to keep.
    schmidt : bool
        Count the Schmidt rank of the matrix `v` instead of nonzero entries. The result then measures
        entanglement.
    dims : (int, int), optional
        The same for a vector, as a state of two parts of these sizes.

    Returns
    -------
    float
        0 or more.

    Raises
    ------
    ValueError
        If `v` is zero, not finite or not a vector, or `k` is below 1.

    Examples
    --------
    >>> import randtrunc as rt
    >>> round(rt.robustness([1, 1, 1, 1], 2), 12)
    1.0
    """
    return _solution(_entries(v, schmidt, dims), k, "robustness").optimum


def top_k_norm(v: ArrayLike, k: int) -> float:
    """The Euclidean norm of the k largest entries of v itself.

    Parameters
    ----------
    v : array_like, shape (d,)
        Real or complex amplitudes, of any scale.
    k : int
        The number of entries to keep.

    Returns
    -------
    float
        0 for a zero vector.

    Raises
    ------
    ValueError
        If `v` is not finite or not a vector, or `k` is below 1.

    Examples
    --------
    >>> import randtrunc as rt
    >>> rt.top_k_norm([3, -1, 4], 2)
    5.0
    """
    return _norm(v, k, "top")


def k_support_norm(v: ArrayLike, k: int) -> float:
    """The dual of the top-k norm, of v itself. It equals |v| sqrt(1 + R_k).

    Parameters
    ----------
    v : array_like, shape (d,)
        Real or complex amplitudes, of any scale.
    k : int
        The number of entries to keep.

    Returns
    -------
    float
        0 for a zero vector.

    Raises
    ------
    ValueError
        If `v` is not finite or not a vector, or `k` is below 1.

    Examples
    --------
    >>> import randtrunc as rt
    >>> rt.k_support_norm([3, -1, 4], 1)
    8.0
    """
    return _norm(v, k, "unbiased")


def smallest_k(
    v: ArrayLike,
    error: float,
    *,
    method: Method = "trace",
    schmidt: bool = False,
    dims: Sequence[int] | None = None,
) -> int:
    """The least k whose `Ensemble.trace_distance_bound` is at most `error`.

    Parameters
    ----------
    v : array_like, shape (d,)
        Real or complex amplitudes, of any scale.
    error : float
        The largest trace distance that you accept.
    method : {"trace", "robustness", "unbiased", "top"}
        As in `truncate`.
    schmidt : bool
        Count the Schmidt rank of the matrix `v` instead of nonzero entries. The result then measures
        entanglement.
    dims : (int, int), optional
        The same for a vector, as a state of two parts of these sizes.

    Returns
    -------
    int
        At most the number of nonzeros.

    Raises
    ------
    ValueError
        If `v` is zero, not finite or not a vector, or `error` is negative.

    Examples
    --------
    >>> import randtrunc as rt
    >>> v = [1] * 100
    >>> rt.smallest_k(v, 0.205), rt.smallest_k(v, 0.205, method="top")
    (80, 96)
    """
    require_one_of(method, "method", METHODS)
    error = real_number(error, "error", 0)
    vector = _entries(v, schmidt, dims)
    nonzeros = solve_vector(vector, vector.size, "top")[0].nonzeros

    def meets_error(k: int) -> bool:
        return error_bound(vector, k, method) <= error

    return 1 + bisect.bisect_left(range(1, nonzeros), True, key=meets_error)
