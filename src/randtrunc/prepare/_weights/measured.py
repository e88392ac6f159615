"""What was measured after the members of a batch, and its shot noise."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.messages import shortened
from ..._base.types import Array, Floats, Indices

PAULI_RANGE = 1.25  # of a Pauli string's values, with room for a simulator's Gaussian noise


@dataclasses.dataclass(frozen=True)
class Measured:
    """What was found after each member, and what is known of the observables."""

    values: Any  # (members, observables), a NumPy array or a sparse one
    labels: Sequence[str]
    shape: tuple[int, ...] | None = None  # of the result, if that is not one entry for each observable
    variances: Any = None  # like `values`, from shot noise, in units of `noise_unit` squared
    noise_unit: Floats | float = 1.0
    pooled_noise: Floats | float = 0.0  # a standard error that the members' own scatter cannot show
    norms: Floats | None = None  # half the spread of each observable's eigenvalues
    deviations: Floats | None = None  # each one's standard deviation in the state
    strings: Floats | None = None  # the largest coefficient of each one's Pauli strings
    shots: Indices | None = None  # for each member, if the values are means over shots
    gain: Floats | float = 1.0  # the factor by which an extrapolation magnifies the effect of one shot
    spent: int | None = None
    kept_share: float | None = None  # of the shots, by post-selection
    bias: Floats | float = 0.0
    offset: Floats | float = 0.0  # a constant that every member's value lacks
    warnings: tuple[str, ...] = ()

    def norms_or_default(self) -> Floats:
        """Return the norms. Where none were given: 1, or half the values' range if that is larger."""
        if self.norms is not None:
            return self.norms
        spread = np.hypot(np.ptp(self.values.real, axis=0), np.ptp(self.values.imag, axis=0))
        return np.asarray(np.maximum(1, spread / 2))

    def may_be_a_string(self) -> Array:
        """Say which observables have values in the range of a Pauli string's."""
        return np.asarray(np.abs(self.values).max(axis=0) <= PAULI_RANGE)

    def require_norms(self, is_needed: Array, purpose: str) -> None:
        """Raise a ValueError if an observable needs a norm, has none, and can be no Pauli string."""
        if self.norms is None and (is_unknown := is_needed & ~self.may_be_a_string()).any():
            label = shortened(self.labels[int(np.argmax(is_unknown))], 60)
            raise ValueError(
                f"the values of observable {label} are no Pauli string's, and {purpose} needs its norm; "
                "give `observable_norm`, such as the summed sizes of its coefficients"
            )

    def shot_noise(self, importance: Floats, bins: Indices) -> Floats:
        """Return each bin's standard error from the shots. A member's variance counts `importance` times."""
        if self.variances is None:
            return np.zeros((bins.max() + 1, len(self.labels)))
        return np.asarray(np.sqrt(sums_by_bin(importance, bins, self.variances)) * self.noise_unit)


def sums_by_bin(weights: Floats, bins: Indices, values: Any, count: int | None = None) -> Array:
    """Return the weighted sum of the rows in each bin.

    By default the last bin is the highest that has a row.
    """
    shape = None if count is None else (count, bins.size)
    total = sparse.csr_array((weights, (bins, np.arange(bins.size))), shape) @ values
    return np.asarray(total.toarray() if sparse.issparse(total) else total)


# Shot noise, from the scatter between independent repeats of a circuit.
#
# The one rule is this. A circuit that ran several times has the variance that its repeats show. One that ran
# once has the variance that is expected of it, times the ratio of the measured to the expected variance among
# the others.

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
