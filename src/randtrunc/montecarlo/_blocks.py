"""Blocks of trajectories. Blocks are independent of each other, so they give the error bar."""

import dataclasses
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from .._base.logarithms import log_mean_exp
from .._base.types import Floats

Estimator = Literal["mean", "ratio"]


class Block(NamedTuple):
    """One block's averages at each of T times. True values and norms are these times exp(log_scale)."""

    values: Floats  # (T, K)
    norms: Floats  # (T,) the same average for the identity
    log_scale: Floats  # (T,)
    error: Floats  # (T,) what the caller builds its bias bound from
    exchanges: Floats  # (T,) how many random events lie behind the values; 0 if none or unknown
    log_growth: float

    def row(self) -> Floats:
        return np.hstack([self.values.ravel(), *self[1:]])


@dataclasses.dataclass(frozen=True)
class Job:
    simulate: Callable[[list[np.random.Generator]], Block]  # one generator for each trajectory
    block_size: int
    estimator: Estimator
    times: int = 1
    deterministic: bool = False
    runs_foreign_code: bool = False
    # (2, K) the range of each observable. Give it only where the norms are known to average to 1.
    limits: Floats | None = None

    def rows(self, seed: int, blocks: range) -> Floats:
        """A trajectory's random stream depends on the seed and its own number alone."""
        rows = []
        for block in blocks:
            numbers = range(block * self.block_size, (block + 1) * self.block_size)
            streams = [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(n,))) for n in numbers]
            rows.append(self.simulate(streams).row())
        return np.array(rows)


class Summary(NamedTuple):
    mean: Floats  # (T, K)
    stderr: Floats  # (T, K)
    error: Floats  # (T,)
    exchanges: Floats  # (T,)
    log_growth: float


def _controlled(values: Floats, norms: Floats, one: Floats, limits: Floats) -> Floats:
    """Use the norms, whose mean is known to be `one`, as a control variate.

    Each block's slope is fitted on the other blocks alone, so no bias enters. It is held within the
    observable's range, since a fit on norms that barely vary can be wild.
    """
    n, x, y = len(norms), norms - norms.mean(axis=0), values - values.mean(axis=0)
    covariance, variance = ((x * each).sum(axis=0) - n / (n - 1) * x * each for each in (y, x))
    fitted = (n > 3) & (variance > 1e-9 * (x * x).sum(axis=0))
    slope = np.where(fitted, np.clip(covariance / variance, *limits), limits.mean(axis=0))
    return np.asarray(values - slope * (norms - one))


def summarise(rows: Floats, job: Job) -> Summary:
    n, times = len(rows), job.times
    values = rows[:, : -4 * times - 1].reshape(n, times, -1)
    norms, log_scale, error, exchanges = np.split(rows[:, -4 * times - 1 : -1, None], 4, axis=1)
    reference = log_scale.max(axis=0)
    with np.errstate(all="ignore"):
        weights = np.exp(log_scale - reference)
        values, norms = values * weights, norms * weights
        if job.estimator == "ratio":
            mean = values.sum(axis=0) / norms.sum(axis=0)
            left_out = (values.sum(axis=0) - values) / (norms.sum(axis=0) - norms)
            stderr = left_out.std(axis=0) * math.sqrt(n - 1)
        else:
            if job.limits is not None:
                values = _controlled(values, norms, np.exp(-reference), job.limits)
            mean = values.mean(axis=0) * np.exp(reference)
            stderr = values.std(axis=0) / math.sqrt(max(1, n - 1)) * np.exp(reference)
    if job.deterministic:
        stderr = np.zeros_like(mean)
    # Past float64's range the samples say nothing; an infinite error bar states just that.
    lost = ~np.isfinite(mean)
    stderr = np.where(lost | ~np.isfinite(stderr), np.inf, stderr)
    return Summary(
        np.where(lost, 0.0, mean),
        stderr,
        error.mean(axis=0)[:, 0],
        exchanges.sum(axis=0)[:, 0],
        log_mean_exp(rows[:, -1]),
    )
