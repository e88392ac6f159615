"""Inclusion probabilities: making them, checking them, and removing rounding error from their sum."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import double_array, floating_array, require_finite, whole_number
from .._base.types import Array, Floats

_SUM_TOLERANCE = 1e-8  # admits probabilities that were printed with eight digits
_ROUNDING = 4 * np.finfo(np.float64).eps


def real_vector(data: ArrayLike, name: str) -> Array:
    """Return `data` as a real, non-empty 1-D array. An error calls it `name`."""
    array = floating_array(data, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D array, got shape {array.shape}")
    return array


def checked_probabilities(q: ArrayLike) -> tuple[Floats, int]:
    """Return a float64 copy of `q` that sums to an integer, and that integer."""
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
    return with_exact_sum(probabilities, size), size


def with_exact_sum(q: Floats, size: int) -> Floats:
    """Return `q` with the rounding error of its sum spread in proportion to q (1 - q), which spares 0s and
    1s.
    """
    for _ in range(3):
        # Counting the units near 1 apart keeps the sum's own rounding small.
        high = q > 0.5
        offsets = q - high
        missing = (size - int(high.sum())) - offsets.sum()
        if abs(missing) <= _ROUNDING * max(1.0, np.abs(offsets).sum()):
            break
        room = q * (1 - q)
        q = np.clip(q + missing * (room / room.sum()), 0, 1)
    return q


def inclusion_probabilities(sizes: ArrayLike, size: int) -> Floats:
    """Probabilities that sum to `size` and are proportional to the size measures, capped at 1.

    What a capped unit cannot take is shared among the others, again in proportion.

    Parameters
    ----------
    sizes : array_like, shape (n,)
        A size measure for each unit, 0 or more.
    size : int
        The units in a draw.

    Returns
    -------
    ndarray, shape (n,)
        In the order of the size measures.

    Raises
    ------
    ValueError
        If a measure is negative, or fewer than `size` are positive.

    Examples
    --------
    >>> import randtrunc as rt
    >>> rt.sampling.inclusion_probabilities([1, 3, 0, 96], 2).tolist()
    [0.25, 0.75, 0.0, 1.0]
    """
    measures = double_array(real_vector(sizes, "sizes"), "sizes")
    size = whole_number(size, "size", 0)
    if measures.min() < 0:
        raise ValueError(f"sizes[{measures.argmin()}] is negative; size measures must be 0 or more")
    positive = np.count_nonzero(measures)
    if size > positive:
        raise ValueError(
            f"cannot draw {size} units when only {positive} have a positive size; lower the size"
        )
    if size in (0, positive):
        return np.where(measures > 0, float(size > 0), 0.0)
    # Capping a unit only raises the others, so each round can cap all that reach 1.
    q = np.ones(measures.size)
    free = np.arange(measures.size)
    while (wanted := size - (measures.size - free.size)) > 0:
        shares = measures[free] / measures[free].max()
        shares *= wanted / shares.sum()
        if shares.max() < 1:
            q[free] = shares
            return q
        free = free[shares < 1]
    q[free] = 0
    return q
