"""A histogram of random exchanges by their size, which adds up over cuts, trajectories and blocks.

A random cut swaps sampled values in and out. Each such exchange moves the state by about the cut's level,
the common magnitude of those values over the norm. The histogram counts the exchanges that are *expected*,
so it also knows of those that no sample met.
"""

import math

import numpy as np

from .types import Array, Floats

# Bin b holds the levels from 2^-b up to twice that; the outer two hold all beyond them as well.
_BINS = 24  # an exchange below 2^-24 of the norm changes no error bar
HISTOGRAM_SIZE = 2 * _BINS  # each bin's expected count, and then each bin's summed level


def with_exchanges(histogram: Floats | None, level: float, count: float) -> Floats:
    """Return a new histogram, with `count` more exchanges of this level."""
    updated = np.zeros(HISTOGRAM_SIZE) if histogram is None else histogram.copy()
    position = min(max(1 - math.frexp(level)[1], 0), _BINS - 1)
    updated[position] += count
    updated[_BINS + position] += count * level
    return updated


def level_of_rare_exchanges(histogram: Array) -> Floats:
    """Return the size of the exchanges that the samples may have missed, for histograms along the last axis.

    It is the summed level of the largest exchanges, taken until their expected count reaches 1.
    """
    counts = histogram[..., :_BINS]
    levels = histogram[..., _BINS:]
    taken = np.diff(np.minimum(np.cumsum(counts, axis=-1), 1), axis=-1, prepend=0)
    return np.asarray((levels * (taken / np.where(counts > 0, counts, 1))).sum(axis=-1))
