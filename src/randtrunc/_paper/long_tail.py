"""Stand-ins for a long unsorted tail, so that it is never sorted.

The solver needs single entries only near the floor. Above it their count and sum are enough, and
below it their sum of squares. A histogram finds the floor roughly; then only a window around it is kept.
"""

import numpy as np

from .._base.jit import kernel, vector_kernel
from .._base.types import Array, Floats

_BUCKET_BITS = 14  # 16,384 counts stay in the cache
_MIN_SHIFT = 24  # buckets are no narrower than 4e-9 of their value, which is far above rounding
_WINDOW_BUCKETS = 4  # on each side of the rough floor; the window widens if that is too few
_BLOCK = 512  # entries summed plainly, before the totals are summed pairwise


def _bits(value: float) -> int:
    """Return a float's bit pattern. Non-negative floats order as those do, on a roughly logarithmic scale."""
    return int(np.float64(value).view(np.int64))


def histogram(tail: Floats, smallest: float, largest: float) -> tuple[Floats, Floats, float]:
    """Return ascending bucket centres, their counts, and the relative half-width of a safe window."""
    origin = _bits(smallest)
    span = max(0, _bits(largest) - origin)
    shift = max(_MIN_SHIFT, span.bit_length() - _BUCKET_BITS)
    counts = _count(tail.view(np.int64), origin, shift, (span >> shift) + 1)
    used = np.flatnonzero(counts)
    middle_bits = origin + (used << shift) + (1 << (shift - 1))
    centres = np.minimum(middle_bits.astype(np.int64).view(np.float64), largest)
    bucket_width = 2.0 ** (shift - 52)  # relative: a float has 52 bits below its exponent
    return centres, counts[used].astype(np.float64), _WINDOW_BUCKETS * bucket_width


def windowed(tail: Floats, low: float, high: float) -> tuple[Floats, Floats, float]:
    """Return ascending values, their counts, and the tail's sum of squares. Reorders `tail`.

    Entries from `low` to `high` stay as they are. The rest become two lumps, which give the solver's
    equations exactly for any floor in that window.
    """
    # Summing block totals pairwise keeps the rounding error near one unit in the last place.
    n_above, sum_above, n_below, squares_below, weight = _block_sums(tail, low, high).sum(axis=1)
    inside = tail[:0]
    if n_above + n_below < tail.size:
        n_inside = _move_to_front(tail, low, high)
        inside = tail[:n_inside]
    values, counts = np.unique(inside, return_counts=True)
    if n_below:
        values = np.append(np.sqrt(squares_below / n_below), values)
        counts = np.append(n_below, counts)
    if n_above:
        values = np.append(values, sum_above / n_above)
        counts = np.append(counts, n_above)
    return values, counts.astype(np.float64), float(weight)


@kernel
def _count(bits: Array, origin: int, shift: int, buckets: int) -> Array:
    counts = np.zeros(buckets + 1, np.int64)
    for pattern in bits:
        # Zeros wrap round to a huge index and land in the spare last bucket.
        counts[min(np.uint64((pattern - origin) >> shift), np.uint64(buckets))] += 1
    return counts[:buckets]


@vector_kernel
def _block_sums(tail: Floats, low: float, high: float) -> Floats:
    sums = np.empty((5, tail.size // _BLOCK + 1))
    for b in range(sums.shape[1]):
        block = tail[b * _BLOCK : (b + 1) * _BLOCK]
        n_above = n_below = 0
        sum_above = squares_below = squares = 0.0
        for i in range(block.size):
            n_above += block[i] > high
            sum_above += block[i] if block[i] > high else 0.0
        for i in range(block.size):
            square = block[i] * block[i]
            n_below += block[i] < low
            squares_below += square if block[i] < low else 0.0
            squares += square
        sums[0, b] = n_above
        sums[1, b] = sum_above
        sums[2, b] = n_below
        sums[3, b] = squares_below
        sums[4, b] = squares
    return sums


@kernel
def _move_to_front(tail: Floats, low: float, high: float) -> int:
    count = 0
    for i in range(tail.size):
        value = tail[i]
        # One comparison, rarely true; two would be mispredicted half the time.
        if max(low - value, value - high) <= 0.0:
            tail[i] = tail[count]
            tail[count] = value
            count += 1
    return count
