"""Checking inclusion probabilities, and removing rounding error from their sum."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import floating_array, require_finite
from .._base.types import Array, Floats

_SUM_TOLERANCE = 1e-8
_ROUNDING = 4 * np.finfo(np.float64).eps


def real_vector(data: ArrayLike, name: str) -> Array:
    array = floating_array(data, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D array, got shape {array.shape}")
    return array


def checked_probabilities(q: ArrayLike) -> tuple[Floats, int]:
    """A float64 copy of `q` that sums to an integer, and that integer."""
    given = real_vector(q, "q")
    require_finite(given, "q")
    outside = (given < 0) | (given > 1)
    if outside.any():
        unit = int(np.argmax(outside))
        raise ValueError(
            f"q[{unit}] is {given[unit]}, but a probability lies between 0 and 1; "
            "inclusion_probabilities(sizes, size) makes them from size measures"
        )
    probabilities = given.astype(np.float64)
    total = float(probabilities.sum())
    size = round(total)
    tolerance = max(_SUM_TOLERANCE, 2 * float(np.finfo(given.dtype).eps)) * max(1, size)
    if abs(total - size) > min(tolerance, 0.1):
        raise ValueError(f"q sums to {total!r}, which is no integer; scale it to sum to the sample size")
    return balanced(probabilities, size), size


def balanced(q: Floats, size: int) -> Floats:
    """`q` with the rounding error of its sum spread in proportion to q (1 - q), which spares 0s and 1s."""
    for _ in range(3):
        missing = size - q.sum()
        if abs(missing) <= _ROUNDING * size:
            break
        room = q * (1 - q)
        q = np.clip(q + missing * (room / room.sum()), 0, 1)
    return q
