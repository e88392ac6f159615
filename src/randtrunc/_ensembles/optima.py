"""The optimal errors and the two norms behind them."""

import bisect
import math

from numpy.typing import ArrayLike

from .._base.checks import one_of, real_number, whole_number
from .._base.names import METHODS, Method
from .._solvers.solve import Solution
from .amplitudes import solve_vector, state_vector


def _solution(v: ArrayLike, k: int, method: Method) -> Solution:
    return solve_vector(state_vector(v), whole_number(k, "k"), method)[0]


def error_bound(v: ArrayLike, k: int, method: Method) -> float:
    """`Ensemble.trace_distance_bound`, without the copy and the probabilities that drawing needs."""
    return _solution(v, k, method).trace_distance_bound


def max_fidelity(v: ArrayLike, k: int) -> float:
    """F_k, the largest overlap of v / |v| with a k-sparse unit vector (not squared).

    Keeping the k largest entries attains it; randomness cannot improve it.

    >>> import randtrunc as rt
    >>> round(rt.max_fidelity([3, 4], 1), 12)
    0.8
    """
    solution = _solution(v, k, "top")
    return math.sqrt(solution.head_weight / solution.weight)


def min_trace_distance(v: ArrayLike, k: int) -> float:
    """T_k, the least trace distance from v / |v| to a mixture of k-sparse states.

    >>> import randtrunc as rt
    >>> round(rt.min_trace_distance([1, 1, 1, 1], 3), 12)
    0.25
    """
    return _solution(v, k, "trace").optimum


def robustness(v: ArrayLike, k: int) -> float:
    """R_k, the least R with v v^H <= (1 + R) tau for unit v and a mixture tau of k-sparse states.

    >>> import randtrunc as rt
    >>> round(rt.robustness([1, 1, 1, 1], 2), 12)
    1.0
    """
    return _solution(v, k, "robustness").optimum


def top_k_norm(v: ArrayLike, k: int) -> float:
    """The Euclidean norm of the k largest entries of v itself.

    >>> import randtrunc as rt
    >>> rt.top_k_norm([3, -1, 4], 2)
    5.0
    """
    solution = _solution(v, k, "top")
    return solution.unscaled(math.sqrt(solution.head_weight))


def k_support_norm(v: ArrayLike, k: int) -> float:
    """The dual of the top-k norm, of v itself. It equals |v| sqrt(1 + R_k).

    >>> import randtrunc as rt
    >>> rt.k_support_norm([3, -1, 4], 1)
    8.0
    """
    solution = _solution(v, k, "unbiased")
    return solution.unscaled(math.sqrt(solution.draw_weight))


def smallest_k(v: ArrayLike, error: float, *, method: Method = "trace") -> int:
    """The least k whose `Ensemble.trace_distance_bound` is at most `error`.

    >>> import randtrunc as rt
    >>> v = [1] * 100
    >>> rt.smallest_k(v, 0.205), rt.smallest_k(v, 0.205, method="top")
    (80, 96)
    """
    one_of(method, "method", METHODS)
    error = real_number(error, "error", 0)
    vector = state_vector(v)
    nonzeros = solve_vector(vector, vector.size, "top")[0].nonzeros

    def meets_error(k: int) -> bool:
        return error_bound(vector, k, method) <= error

    return 1 + bisect.bisect_left(range(1, nonzeros), True, key=meets_error)
