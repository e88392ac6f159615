"""Shot noise, from the scatter between independent repeats of a circuit.

The one rule is this. A circuit that ran several times has the variance that its repeats show. One that ran
once has the variance that is expected of it, times the ratio of the measured to the expected variance among
the others.
"""

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats, Indices
from .measured import sums_by_bin

FEWEST_TRUSTED_REPEATS = 12  # degrees of freedom; two bars then cover 93% even before they are widened
# Above this share of the expected variance, circuits that ran once may be unlike those that are measured.
_MOST_UNREPEATED = 1 / 2


class Scatter(NamedTuple):
    """What the repeats of each circuit show."""

    means: Array  # (circuits, observables)
    variances: Floats  # of those means; 0 for a circuit that ran once
    freedom: Indices  # each circuit's repeats, less one
    shots: Floats  # of all its repeats


class ShotNoise(NamedTuple):
    """The variance of each circuit's mean, and for each observable whether the repeats were enough."""

    variances: Floats
    is_trusted: Array


def scatter_of(circuits: Indices, shots: Array, values: Array, count: int) -> Scatter:
    """Return the scatter of rows of values. Each row is of one of `count` circuits, and has its own shots."""
    totals = np.bincount(circuits, shots, minlength=count)
    shares = shots / totals[circuits]
    means = sums_by_bin(shares, circuits, values, count)
    freedom = np.maximum(0, np.bincount(circuits, minlength=count) - 1)
    squares = sums_by_bin(shares, circuits, np.abs(values - means[circuits]) ** 2, count)
    return Scatter(means, squares / np.maximum(1, freedom)[:, None], freedom, np.asarray(totals, float))


def shot_noise(scatter: Scatter, importance: Floats, expected: Floats, least_ratio: float = 0.0) -> ShotNoise:
    """Return each circuit's variance by the rule above.

    The estimate's variance is the sum of `importance` times these variances. `expected` need only be right up
    to a factor. If it is also a fair guess in absolute terms, a `least_ratio` of 1 keeps a circuit that ran
    once from being taken for quieter than that.
    """
    is_repeated = (scatter.freedom > 0)[:, None]
    measured = importance[:, None] * scatter.variances
    shares = importance[:, None] * expected
    of_repeated = (shares * is_repeated).sum(axis=0)
    ratio = np.ones(of_repeated.size)
    np.divide(measured.sum(axis=0), of_repeated, out=ratio, where=of_repeated > 0)

    # A variance from few repeats is itself uncertain. With f degrees of freedom, Student's t has the variance
    # f / (f - 2). The measured parts give f with the correction of Johnson and Rust, which removes its bias.
    seen_freedom = np.maximum(3, _freedom(measured, scatter.freedom + 2) - 2)
    widening = np.where(measured.any(axis=0), seen_freedom / (seen_freedom - 2), 1)
    variances = np.where(is_repeated, scatter.variances, np.maximum(ratio, least_ratio) * expected) * widening

    has_enough = _freedom(shares * is_repeated, scatter.freedom) >= FEWEST_TRUSTED_REPEATS
    is_mostly_repeated = of_repeated >= (1 - _MOST_UNREPEATED) * shares.sum(axis=0)
    return ShotNoise(variances, (has_enough & is_mostly_repeated) | ~shares.any(axis=0))


def at_least_stated(noise: ShotNoise, importance: Floats, stated: Floats) -> Floats:
    """Return the stated variances, unless enough repeats show more.

    A sum's stated errors are often too small.
    """
    shows_more = noise.is_trusted & (importance @ noise.variances > importance @ stated)
    return np.where(shows_more, noise.variances, stated)


def _freedom(parts: Floats, freedom: Indices) -> Floats:
    """Return satterthwaite's degrees of freedom of a sum of variances, for each column."""
    scaled = parts / np.maximum(parts.max(axis=0), np.finfo(float).tiny)
    squares = (scaled**2 / np.maximum(1, freedom)[:, None]).sum(axis=0)
    return np.asarray(scaled.sum(axis=0) ** 2 / np.maximum(squares, np.finfo(float).tiny))
