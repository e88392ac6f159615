"""Blocks of trajectories, and their means and standard errors."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.exchanges import level_of_rare_exchanges
from .._base.types import Array, Floats

# Blocks of trajectories. Blocks are independent of each other, so they give the error bar.


class Block(NamedTuple):
    """One block's averages at each of T times. True values and norms are these times exp(log_scale).

    The names are part of the checkpoint format.
    """

    values: Array  # (T, K), real or complex
    norms: Floats  # (T,) the same average for the identity
    log_scale: Floats  # (T,)
    error: Floats  # (T,) what the caller builds its bias bound from
    log_growth: Floats  # (T,)
    exchanges: Array  # (T, bins), their histogram over the block; no bins where the cuts are not known
    log_overlap_moment: Floats  # (T,) NaN where it is not known
    non_hermitian: bool = False  # whether the imaginary parts are known to be more than noise


BY_TIME = Block._fields[:-1]


def record_type(block: Block) -> np.dtype[Any]:
    """Return the structured type that stores blocks of this one's shape."""
    fields = zip(Block._fields, map(np.asarray, block), strict=True)
    return np.dtype([(name, field.dtype, field.shape) for name, field in fields], align=True)


@dataclasses.dataclass(frozen=True)
class Statistics:
    """What must be known about an experiment to turn its blocks into estimates with error bars."""

    block_size: int = 1
    ratio: bool = False  # divide by the mean of the norms
    # (2, K) the least and the largest eigenvalues; if complex, those of both Hermitian parts.
    limits: Array | None = None
    unit_norm: bool = False  # the norms are known to average to 1
    # (T,) the logarithm of the norm that gates which are not unitary can give to a unit perturbation.
    log_reach: Floats | None = None
    # (T, K) the observables' standard deviations in the state, where they are known to be below their norms.
    deviations: Floats | None = None
    branches: int = 1  # the most that a trajectory forks into
    dtype: type | None = None  # of the mean; None leaves it to the blocks
    deterministic: bool = False


def streams_of(seed: int, block: int, size: int, *part: int) -> list[np.random.Generator]:
    """Return a random stream for each trajectory of a block.

    A stream depends only on the seed, the trajectory's own number and its part of a sum.
    """
    trajectories = range(block * size, (block + 1) * size)
    return [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(t, *part))) for t in trajectories]


# From blocks to means and standard errors, which allow for what the samples could not have met.

FEWEST_TRUSTED_BLOCKS = 16  # with fewer, two standard errors would cover under 94%
_PIECES = 32  # temporaries are this much smaller than the blocks
_SMALLEST_PIECE = 2**14


class Summary(NamedTuple):
    """The estimates from some blocks, at each of T times and for each of K observables."""

    mean: Array  # (T, K)
    scatter: Floats  # (T, K) the standard error that the samples show by themselves
    floor: Floats  # (T, K) the allowance for what they could not have met
    log_norm: Floats  # (T,) of the mean state
    error: Floats  # (T,)
    log_growth: Floats  # (T,)
    # (T,) the size of the exchanges that the samples may have missed; 0 if none are logged.
    rare_level: Floats

    @property
    def stderr(self) -> Floats:
        """The error bar that is reported: the larger of the scatter and the floor."""
        return np.maximum(self.scatter, self.floor)


def summarise(blocks: Array | Mapping[str, Array], statistics: Statistics, multiple: float = 1) -> Summary:
    """Return the means and their errors, or the errors that are expected of a `multiple` of these blocks.

    `blocks` has the fields of `Block`, each with a first axis for the blocks.
    """
    with np.errstate(all="ignore"):
        mean, scatter, log_norm = _means(blocks, statistics)
        scatter *= student_factor(len(blocks["values"])) / math.sqrt(multiple)
        log_growth = _log_of_the_mean(blocks["log_growth"])
        log_moment = _log_of_the_mean(blocks["log_overlap_moment"])
        histogram = multiple * blocks["exchanges"].sum(axis=0, dtype=float)
        rare_level = level_of_rare_exchanges(histogram) if histogram.size else np.zeros(len(mean))
        count = multiple * len(blocks["values"])
        floor = _floor(rare_level, log_growth, log_moment, log_norm, mean, count, statistics)
    if statistics.deterministic:
        scatter = floor = np.zeros(mean.shape)
    # Past float64's range the samples say nothing; an infinite error bar states just that.
    is_lost = ~np.isfinite(mean)
    scatter = np.where(is_lost | ~np.isfinite(scatter), np.inf, scatter)
    floor = np.where(np.isfinite(floor), floor, np.inf)
    error = blocks["error"].mean(axis=0)
    return Summary(np.where(is_lost, np.nan, mean), scatter, floor, log_norm, error, log_growth, rare_level)


def student_factor(count: int) -> float:
    """Return the factor on a standard error from so few values, so that twice it still covers 95%."""
    if not 1 < count < FEWEST_TRUSTED_BLOCKS:
        return 1.0
    from scipy import special  # which takes a tenth of a second to import

    return float(special.stdtrit(count - 1, 0.975) / special.ndtri(0.975))


def _log_of_the_mean(logarithms: Floats) -> Floats:
    largest = logarithms.max(axis=0)
    return np.asarray(largest + np.log(np.exp(logarithms - largest).mean(axis=0)))


def _means(blocks: Array | Mapping[str, Array], statistics: Statistics) -> tuple[Array, Floats, Floats]:
    """Return the means, their scatter and the logarithm of the norm, piece by piece to spare memory."""
    n, times, count = blocks["values"].shape
    is_complex = statistics.dtype is complex or (statistics.dtype is None and blocks["non_hermitian"].any())
    dtype = complex if is_complex else float
    parts = (np.real, np.imag) if is_complex else (np.real,)
    mean = np.zeros((times, count), dtype)
    scatter = np.zeros((times, count))
    log_norm = np.empty(times)
    reference = blocks["log_scale"].max(axis=0)
    piece = max(_SMALLEST_PIECE, n * times * count // _PIECES)
    time_step = max(1, piece // (n * count))
    column_step = max(1, piece // n)
    for start, first in itertools.product(range(0, times, time_step), range(0, count, column_step)):
        rows = slice(start, start + time_step)
        columns = slice(first, first + column_step)
        weights = np.exp(blocks["log_scale"][:, rows] - reference[rows])[..., None]
        norms = blocks["norms"][:, rows, None] * weights
        log_norm[rows] = (np.log(np.abs(norms.mean(axis=0)[:, 0])) + reference[rows]) / 2
        for part in parts:
            limits = part(np.asarray(statistics.limits)[:, columns]) if statistics.unit_norm else None
            values = part(blocks["values"][:, rows, columns]) * weights
            part(mean)[rows, columns], error = _estimate(
                values, norms, reference[rows, None], limits, statistics
            )
            scatter[rows, columns] = np.hypot(scatter[rows, columns], error)
    return mean, scatter, log_norm


def standard_error(values: Floats) -> Floats:
    """Return the standard error of the mean along the first axis.

    It rescales first, since squares of 1e-170 would vanish.
    """
    scale = np.ldexp(1.0, np.frexp(np.abs(values).max(axis=0))[1] - 1)
    return np.asarray((values / scale).std(axis=0) * scale / math.sqrt(max(1, len(values) - 1)))


def _estimate(
    values: Floats, norms: Floats, log_scale: Floats, limits: Floats | None, statistics: Statistics
) -> tuple[Floats, Floats]:
    """Return the mean and its standard error. A ratio gets the jackknife's."""
    if statistics.ratio:
        total = values.sum(axis=0)
        norm = norms.sum(axis=0)
        return total / norm, standard_error((total - values) / (norm - norms)) * (len(values) - 1)
    if limits is not None:
        values = _controlled(values, norms, np.exp(-log_scale), limits)
    return values.mean(axis=0) * np.exp(log_scale), standard_error(values) * np.exp(log_scale)


def _controlled(values: Floats, norms: Floats, one: Floats, limits: Floats) -> Floats:
    """Use the norms, whose mean is known to be `one`, as a control variate.

    Each block's slope is fitted on the other blocks alone, so no bias enters. It is held within the
    observable's range, since a fit on norms that barely vary can be wild.
    """
    n = len(norms)
    x = norms - norms.mean(axis=0)
    y = values - values.mean(axis=0)
    covariance, variance = ((x * each).sum(axis=0) - n / max(1, n - 1) * x * each for each in (y, x))
    fitted = (n > 3) & (variance > 1e-9 * (x * x).sum(axis=0))
    slope = np.where(fitted, np.clip(covariance / variance, *limits), limits.mean(axis=0))
    return np.asarray(values - slope * (norms - one))


def _floor(
    rare_level: Floats,
    log_growth: Floats,
    log_moment: Floats,
    log_norm: Floats,
    mean: Array,
    n: float,
    statistics: Statistics,
) -> Floats:
    """Return the least standard error at each time, as "The error bar's floor" in `mathematics.md` derives
    it.

    Events that N samples did not meet have a probability of about 1 / N in all. An exchange of size J =
    `rare_level` is nearly orthogonal to the state. So one in a trajectory moves its value by 2 J sqrt(A)
    times the observable's standard deviation, with A the overlap's second moment. Two trajectories that
    happen to agree give a value of up to the norm growth G, and that can be as rare as one pair in all. But
    such an event moves the mean by less than the standard deviation that it causes, which A gives too.
    """
    size = statistics.block_size
    growth = np.exp(log_growth)[:, None]
    # Where A is unknown, or gates that are not unitary may have magnified it, G is a bound that stands in.
    log_moment = log_moment if not statistics.ratio else np.full_like(log_moment, np.nan)
    moment = np.exp(np.fmin(log_moment, log_growth))[:, None]
    if statistics.log_reach is not None:
        rare_level = rare_level * np.exp(np.fmax(0, statistics.log_reach - log_norm))
    jump = 2 * rare_level[:, None]
    spread, constant = _magnitudes(mean, statistics)
    deviation = spread if statistics.deviations is None else statistics.deviations
    with_second_order = np.maximum(deviation, spread * np.minimum(1, jump * statistics.branches))
    # With no pairs, bra and ket make the same exchange.
    alone = deviation if size > 1 else with_second_order
    in_one = (alone + constant) * jump * np.sqrt(moment) / (n * size)
    pairs = n * math.comb(size, 2)
    in_a_pair = np.zeros(1)
    if pairs:
        of_one_pair = np.minimum(1, jump) * growth / pairs
        of_all_pairs = np.sqrt(np.expm1(log_moment)[:, None] / pairs)
        in_a_pair = (with_second_order + constant) * np.fmin(of_one_pair, of_all_pairs)
    return np.where((jump > 0) & (spread + constant > 0), np.hypot(in_one, in_a_pair), 0)


def _magnitudes(mean: Array, statistics: Statistics) -> tuple[Floats, Floats | float]:
    """Return half the range of each observable, and the size of its constant part where that adds to the
    error.
    """
    if statistics.limits is None:
        return np.maximum(1, np.abs(mean)), 0.0
    lowest, highest = statistics.limits
    # Elsewhere the norm is divided out, controlled for or fixed.
    norm_is_noisy = statistics.block_size > 1 and not (statistics.ratio or statistics.unit_norm)
    return np.abs(highest - lowest) / 2, np.abs(highest + lowest) / 2 * norm_is_noisy
