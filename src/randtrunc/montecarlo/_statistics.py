"""From blocks to means and standard errors, which allow for what the samples could not have met."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._base.exchanges import largest_unseen
from .._base.types import Array, Floats
from ._blocks import Statistics

_PIECES = 32  # temporaries are this much smaller than the blocks
_SMALLEST_PIECE = 2**14


class Summary(NamedTuple):
    mean: Array  # (T, K)
    stderr: Floats  # (T, K)
    scatter: Floats  # (T, K) the standard error that the samples show by themselves
    log_norm: Floats  # (T,) of the mean state
    error: Floats  # (T,)
    log_growth: Floats  # (T,)
    unseen: Floats  # (T,) the size of the exchanges that the samples may have missed; 0 if none are logged


def summarise(blocks: Array, statistics: Statistics) -> Summary:
    """`blocks` is a structured array with the fields of `Block`."""
    n, times, count = blocks["values"].shape
    is_complex = statistics.dtype is complex or (statistics.dtype is None and blocks["non_hermitian"].any())
    mean, scatter = np.zeros((times, count), complex if is_complex else float), np.zeros((times, count))
    reference, log_norm = blocks["log_scale"].max(axis=0), np.empty(times)
    piece = max(_SMALLEST_PIECE, n * times * count // _PIECES)
    time_step, column_step = max(1, piece // (n * count)), max(1, piece // n)
    with np.errstate(all="ignore"):
        for start, first in itertools.product(range(0, times, time_step), range(0, count, column_step)):
            at = slice(start, start + time_step), slice(first, first + column_step)
            weights = np.exp(blocks["log_scale"][:, at[0]] - reference[at[0]])[..., None]
            norms = blocks["norms"][:, at[0], None] * weights
            log_norm[at[0]] = (np.log(np.abs(norms.mean(axis=0)[:, 0])) + reference[at[0]]) / 2
            for part in (np.real, np.imag)[: 1 + is_complex]:
                limits = part(np.asarray(statistics.limits)[:, at[1]]) if statistics.unit_norm else None
                values = part(blocks["values"][:, *at]) * weights
                part(mean)[at], error = _estimate(values, norms, reference[at[0], None], limits, statistics)
                scatter[at] = np.hypot(scatter[at], error)

        largest = blocks["log_growth"].max(axis=0)
        log_growth = largest + np.log(np.exp(blocks["log_growth"] - largest).mean(axis=0))
        histogram = blocks["exchanges"].sum(axis=0, dtype=float)
        unseen = largest_unseen(histogram) if histogram.size else np.zeros(times)
        floor = _floor(unseen, log_growth, log_norm, n, statistics)
        stderr = np.maximum(scatter, _times_magnitudes(floor, mean, statistics))
    if statistics.deterministic:
        stderr = np.zeros(mean.shape)
    # Past float64's range the samples say nothing; an infinite error bar states just that.
    lost = ~np.isfinite(mean)
    stderr = np.where(lost | ~np.isfinite(stderr), np.inf, stderr)
    error = blocks["error"].mean(axis=0)
    return Summary(np.where(lost, 0, mean), stderr, scatter, log_norm, error, log_growth, unseen)


def standard_error(values: Floats) -> Floats:
    """Of the mean along the first axis, at any scale: squares of 1e-170 would vanish."""
    scale = np.ldexp(1.0, np.frexp(np.abs(values).max(axis=0))[1] - 1)
    return np.asarray((values / scale).std(axis=0) * scale / math.sqrt(max(1, len(values) - 1)))


def _estimate(
    values: Floats, norms: Floats, log_scale: Floats, limits: Floats | None, statistics: Statistics
) -> tuple[Floats, Floats]:
    if statistics.ratio:
        total, norm = values.sum(axis=0), norms.sum(axis=0)
        return total / norm, standard_error((total - values) / (norm - norms)) * (len(values) - 1)
    if limits is not None:
        values = _controlled(values, norms, np.exp(-log_scale), limits)
    return values.mean(axis=0) * np.exp(log_scale), standard_error(values) * np.exp(log_scale)


def _controlled(values: Floats, norms: Floats, one: Floats, limits: Floats) -> Floats:
    """Use the norms, whose mean is known to be `one`, as a control variate.

    Each block's slope is fitted on the other blocks alone, so no bias enters. It is held within the
    observable's range, since a fit on norms that barely vary can be wild.
    """
    n, x, y = len(norms), norms - norms.mean(axis=0), values - values.mean(axis=0)
    covariance, variance = ((x * each).sum(axis=0) - n / max(1, n - 1) * x * each for each in (y, x))
    fitted = (n > 3) & (variance > 1e-9 * (x * x).sum(axis=0))
    slope = np.where(fitted, np.clip(covariance / variance, *limits), limits.mean(axis=0))
    return np.asarray(values - slope * (norms - one))


def _floor(unseen: Floats, log_growth: Floats, log_norm: Floats, n: int, statistics: Statistics) -> Floats:
    """The least standard error of an observable of norm 1, at each time.

    Events that N samples did not meet have a probability of about 1 / N in all. One in a trajectory moves
    its value by 2 J sqrt(G), with J = `unseen` and G the norm growth. Two trajectories that happen to
    agree give a value of up to G, and that can be as rare as one pair in all.
    """
    size, growth = statistics.block_size, np.exp(log_growth)
    if statistics.log_reach is not None:
        unseen = unseen * np.exp(np.fmax(0, statistics.log_reach - log_norm))
    in_one = 2 * unseen * np.sqrt(growth) / (n * size)
    in_a_pair = np.minimum(1, 2 * unseen) * growth / (n * math.comb(size, 2)) if size > 1 else 0
    return np.where(unseen > 0, np.hypot(in_one, in_a_pair), 0)


def _times_magnitudes(floor: Floats, mean: Array, statistics: Statistics) -> Floats:
    if statistics.limits is None:
        magnitudes = np.maximum(1, np.abs(mean))
    else:
        lowest, highest = statistics.limits
        magnitudes = np.abs(highest - lowest) / 2
        # Elsewhere the norm is divided out, controlled for or fixed, so a constant in M adds no error.
        if statistics.block_size > 1 and not (statistics.ratio or statistics.unit_norm):
            magnitudes = magnitudes + np.abs(highest + lowest) / 2
    return np.where(magnitudes > 0, floor[:, None] * magnitudes, 0)
