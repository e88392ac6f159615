"""Run a job until it has enough samples, and say when its error bar should not be trusted."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from .._base.checks import real_number, whole_number
from ._blocks import Job, Summary, summarise
from ._checkpoint import Progress
from ._result import History, Result
from ._workers import run_blocks

_DEFAULT_SAMPLES = 256
_MOST_SAMPLES_FOR_A_TARGET = 2**20
_FEWEST_TRUSTED_BLOCKS = 16
_FEWEST_TRUSTED_EXCHANGES = 25
_FIRST_LOOK = 32
_FIRST_IN_HISTORY = 4
_HISTORY_POINTS = 12


class ErrorBarWarning(UserWarning):
    """The standard error may understate the true error, or missed its target."""


@dataclasses.dataclass(frozen=True)
class Plan:
    """How long and where to run. None of it changes what a given block computes."""

    samples: int | None
    target_error: float | None
    workers: int | None
    executor: Any
    progress: bool

    def __post_init__(self) -> None:
        if self.samples is not None:
            whole_number(self.samples, "samples")
        if self.target_error is not None and real_number(self.target_error, "target_error", 0) == 0:
            raise ValueError("target_error must be above 0")
        if self.workers is not None:
            whole_number(self.workers, "workers")
        if self.executor is not None:
            if self.workers is not None:
                raise ValueError("give workers or an executor, not both")
            if not hasattr(self.executor, "submit"):
                raise TypeError("executor must be a concurrent.futures.Executor or a Dask Client")

    def most_blocks(self, job: Job) -> int:
        default = _DEFAULT_SAMPLES if self.target_error is None else _MOST_SAMPLES_FOR_A_TARGET
        return 1 if job.deterministic else max(2, -(-int(self.samples or default) // job.block_size))

    def looks(self, job: Job) -> Iterator[int]:
        """Block counts at which to judge the error. Fixed in advance, so timing cannot change the result."""
        blocks, most = _FIRST_LOOK, self.most_blocks(job)
        while self.target_error is not None and blocks < most:
            yield blocks
            blocks += blocks // 8
        yield most


class Outcome(NamedTuple):
    summary: Summary
    history: History
    blocks: int
    seed: int
    warnings: tuple[str, ...]

    def result(self, axes: tuple[Any, Any], **fields: Any) -> Result:
        """`axes` indexes (times, observables); `fields` are those that the runner cannot know."""
        samples, means, errors = self.history
        return Result(
            mean=self.summary.mean[axes],
            stderr=self.summary.stderr[axes],
            history=History(samples, means[:, *axes], errors[:, *axes]),
            log_norm_growth=self.summary.log_growth,
            samples=int(samples[-1]),
            blocks=self.blocks,
            seed=self.seed,
            warnings=self.warnings,
            **fields,
        )


def execute(job: Job, plan: Plan, progress: Progress) -> Outcome:
    most = plan.most_blocks(job)
    fresh = run_blocks(job, progress.seed, range(progress.count, most), plan.workers or 1, plan.executor)
    bar = tqdm(
        total=most * job.block_size if plan.target_error is None else None,
        initial=min(progress.count, most) * job.block_size,
        unit=" samples",
        disable=None if plan.progress and not job.deterministic else True,  # None: only on a terminal
        leave=False,
    )
    with contextlib.closing(fresh), bar:
        try:
            for blocks in plan.looks(job):
                while progress.count < blocks:
                    progress.add(next(fresh))
                    bar.update(job.block_size)
                summary = summarise(progress.rows(blocks), job)
                bar.set_postfix_str(f"stderr {summary.stderr.max():.2g}")
                if summary.stderr.max() <= (plan.target_error or 0):
                    break
        finally:
            progress.save()
    doubts = () if job.deterministic else tuple(_doubts(summary, blocks, job, plan))
    for doubt in doubts:
        warnings.warn(doubt, ErrorBarWarning, stacklevel=3)
    counts = np.unique(
        np.geomspace(min(blocks, _FIRST_IN_HISTORY), blocks, _HISTORY_POINTS).round().astype(np.intp)
    )
    earlier = [summarise(progress.rows(count), job) for count in counts]
    history = History(
        counts * job.block_size, np.array([s.mean for s in earlier]), np.array([s.stderr for s in earlier])
    )
    return Outcome(summary, history, blocks, progress.seed, doubts)


def _doubts(summary: Summary, blocks: int, job: Job, plan: Plan) -> Iterator[str]:
    samples = blocks * job.block_size
    if blocks < _FEWEST_TRUSTED_BLOCKS:
        yield (
            f"only {blocks} independent blocks, so the standard error is itself uncertain; "
            f"use at least {_FEWEST_TRUSTED_BLOCKS * job.block_size} samples"
        )
    if summary.log_growth > math.log(samples):
        yield (
            f"norm_growth is 10^{summary.log_growth / math.log(10):.1f}, above the {samples} samples, so "
            "rare trajectories dominate and the error bar may be too small; raise the bond dimension, or "
            "take more samples than norm_growth"
        )
    scarce = (summary.exchanges > 0) & (summary.exchanges < _FEWEST_TRUSTED_EXCHANGES)
    if scarce.any():
        where = f"at {scarce.sum()} of the {scarce.size} times, " if scarce.size > 1 else ""
        yield (
            f"{where}the cuts nearly always kept the largest values (about "
            f"{summary.exchanges[scarce].min():.2g} exchanges in all), so the error bar may be too small; "
            "take more samples, or rely on the bias bound of method 'top'"
        )
    if np.isinf(summary.stderr).any():
        yield "the samples hold no usable signal (stderr is infinite); raise the bond dimension"
    elif plan.target_error is not None and summary.stderr.max() > plan.target_error:
        yield (
            f"stopped at {samples} samples with a standard error of {summary.stderr.max():.2g}, above the "
            "target; allow more samples or raise the bond dimension"
        )
