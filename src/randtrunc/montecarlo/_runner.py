"""Run an experiment, here or on workers, until it has enough samples or meets its target."""

import collections
import contextlib
import dataclasses
import itertools
import math
import os
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.checks import real_number, whole_number
from .._base.linalg import one_blas_thread
from .._base.progress import counting_bar, stop_if_cancelled
from .._base.types import Array, Floats
from ._experiments import Experiment
from ._result import History, Result, history_counts
from ._statistics import Block, Statistics, Summary
from ._store import BlockStore

_DEFAULT_SAMPLES = 256  # 32 blocks of 8, so the error bar is known to about 13%
_MOST_SAMPLES_FOR_A_TARGET = 2**20  # so that a target out of reach ends with a warning
_FIRST_STOPPING_POINT = 32  # blocks; stopping earlier would favour error bars that are small by chance
_FAR_OUT_OF_REACH = 4  # times the target; 16 times the samples would be needed, which chance hardly explains


@dataclasses.dataclass(frozen=True)
class RunOptions:
    """How long and where to run. None of it changes what a given block computes."""

    samples: int | None
    target_error: float | None
    workers: int | None
    executor: Any
    progress: bool

    def __post_init__(self) -> None:
        if self.samples is not None:
            whole_number(self.samples, "samples")
        name = "`target_error`"
        if self.target_error is not None and real_number(self.target_error, name, 0) == 0:
            raise ValueError(name + " must be above 0")
        if self.workers is not None:
            whole_number(self.workers, "workers")
        if self.executor is not None:
            if self.workers is not None:
                raise ValueError("give workers or an executor, not both")
            if not hasattr(self.executor, "submit"):
                raise TypeError("executor must be a concurrent.futures.Executor or a Dask Client")

    @property
    def planned_samples(self) -> int:
        """The number of samples to budget for. A target has no number in advance, and gets the default."""
        return int(self.samples) if self.samples and self.target_error is None else _DEFAULT_SAMPLES

    def most_blocks(self, statistics: Statistics) -> int:
        """Return the number of blocks at which the run ends, whatever its error."""
        default = _DEFAULT_SAMPLES if self.target_error is None else _MOST_SAMPLES_FOR_A_TARGET
        wanted = -(-int(self.samples or default) // statistics.block_size)
        return 1 if statistics.deterministic else max(2, wanted)

    def stopping_points(self, most: int) -> Iterator[int]:
        """Yield the numbers of blocks at which to judge the error.

        They are fixed in advance, so timing cannot change the result.
        """
        blocks = _FIRST_STOPPING_POINT
        while self.target_error is not None and blocks < most:
            yield blocks
            blocks += blocks // 8
        yield most


class Outcome(NamedTuple):
    """What the runner found, before its caller adds a bias bound and labels."""

    summary: Summary
    history: History
    blocks: int
    seed: int
    warnings: tuple[str, ...]

    def with_errors(self, errors: Floats) -> Self:
        """Return a deterministic outcome with these error bars, which no scatter has shown."""
        return self._replace(
            summary=self.summary._replace(floor=errors), history=self.history._replace(stderr=errors[None])
        )

    def result(self, axes: tuple[Any, Any], **fields: Any) -> Result:
        """Return the `Result`.

        `axes` indexes (times, observables), and `fields` are those that the runner cannot know.
        """
        samples, means, errors = self.history
        return Result(
            mean=self.summary.mean[axes],
            stderr=self.summary.stderr[axes],
            scatter=self.summary.scatter[axes],
            history=History(samples, means[:, *axes], errors[:, *axes]),
            log_norm_growth=float(self.summary.log_growth[-1]),
            samples=int(samples[-1]),
            blocks=self.blocks,
            seed=self.seed,
            warnings=self.warnings,
            **fields,
        )


def execute(experiment: Experiment, options: RunOptions, store: BlockStore) -> Outcome:
    """Run blocks into the store until there are enough or the target is met, and return their summary."""
    statistics = experiment.statistics
    size = experiment.statistics.block_size
    most = options.most_blocks(statistics)
    store.open_for(experiment)
    fresh = run_blocks(
        experiment, store.seed, range(store.count, most), options.workers or 1, options.executor
    )
    total = most * size if options.target_error is None else None
    is_shown = options.progress and not statistics.deterministic
    bar = counting_bar(total, "samples", is_shown, initial=min(store.count, most) * size)
    with contextlib.closing(fresh), bar:
        try:
            for blocks in options.stopping_points(most):
                store.reserve(blocks)
                while store.count < blocks:
                    store.add(next(fresh))
                    bar.update(size)
                    stop_if_cancelled()
                summary = experiment.summarise(store.first(blocks))
                bar.set_postfix_str(f"stderr {summary.stderr.max():.2g}", refresh=False)
                warnings = tuple(_warnings(summary, blocks, statistics, options.target_error))
                if not warnings:
                    break
                if hopeless := _out_of_reach(experiment, store.first(blocks), most, options.target_error):
                    warnings = (*_warnings(summary, blocks, statistics, target=None), hopeless)
                    break
        finally:
            store.save()
    if (is_lost := np.isnan(summary.mean)).any():
        raise ValueError(
            f"for {_which(is_lost)} the samples' noise is past the range of float64, or they have no norm "
            "left; raise the bond dimension, or shorten the circuit"
        )
    counts = history_counts(blocks)
    points = [*(experiment.summarise(store.first(count)) for count in counts[:-1]), summary]
    means = np.array([point.mean for point in points])
    errors = np.array([point.stderr for point in points])
    return Outcome(summary, History(counts * size, means, errors), blocks, store.seed, warnings)


def _out_of_reach(experiment: Experiment, records: Array, most: int, target: float | None) -> str | None:
    """Return a warning if even the most samples would leave an error far above the target.

    A run that is near its end goes on, since stopping would save little.
    """
    size = experiment.statistics.block_size
    if target is None or most < _FAR_OUT_OF_REACH**2 * len(records):
        return None
    last = max(most, _MOST_SAMPLES_FOR_A_TARGET // size)
    expected = experiment.summarise(records, multiple=last / len(records)).stderr.max()
    if expected <= _FAR_OUT_OF_REACH * target:
        return None
    return (
        f"stopped at {len(records) * size} samples, since the target of {target:.2g} is out of reach: even "
        f"{last * size:,} would leave a standard error of about {expected:.2g}; raise the bond dimension, or "
        "ask for less"
    )


def _which(chosen: Array) -> str:
    """Return how many of the values at all times are chosen, and from which time on."""
    first = int(chosen.any(axis=1).argmax())
    when = f", the first at time {first + 1} of {len(chosen)}," if len(chosen) > 1 else ""
    return f"{chosen.sum()} of the {chosen.size} values{when}" if chosen.size > 1 else "this value"


def _warnings(summary: Summary, blocks: int, statistics: Statistics, target: float | None) -> Iterator[str]:
    """Yield a warning if an error bar is right but of no use, or is above the target."""
    if statistics.deterministic:
        return
    samples = blocks * statistics.block_size
    # With no limits, only an infinite error bar is known to be wider than all that its value can be.
    largest = np.finfo(float).max if statistics.limits is None else np.abs(statistics.limits).max(axis=0)
    if (is_noise := summary.stderr > largest).any():
        yield (
            f"for {_which(is_noise)} the samples hold no usable signal, as the error bar spans the whole "
            "range; raise the bond dimension, or take more samples"
        )
    if target is not None and target < summary.stderr.max() < math.inf:
        yield (
            f"stopped at {samples} samples with a standard error of {summary.stderr.max():.2g}, above the "
            "target; allow more samples or raise the bond dimension"
        )


# Run blocks here, on local processes or on any executor, and hand them back in order.

_TRAJECTORIES_PER_TASK = 8  # so that sending a task costs little beside running it
_TASKS_PER_WORKER = 4  # keeps the workers busy, and wastes little when a target stops the run
_UNKNOWN_WORKERS = 32  # for an executor that does not tell its size
_IDLE_SECONDS = 30  # after which a warm worker leaves
_SECONDS_BETWEEN_LOOKS = 0.5  # at whether a worker's caller is still there


def _task(experiment: Experiment, seed: int, blocks: range) -> list[Block]:
    with one_blas_thread():
        return [experiment.block(seed, number) for number in blocks]


def run_blocks(
    experiment: Experiment, seed: int, blocks: range, workers: int, executor: Any
) -> Generator[Block, None, None]:
    """Yield these blocks in order. Only a few tasks for each worker are under way at a time."""
    step = max(1, _TRAJECTORIES_PER_TASK // experiment.statistics.block_size)
    chunks = (blocks[start : start + step] for start in range(0, len(blocks), step))
    # Held here as well, since tasks on threads would otherwise lift each other's limit.
    with one_blas_thread():
        if experiment.statistics.deterministic or (executor is None and workers == 1):
            yield from (experiment.block(seed, number) for number in blocks)
        elif executor is not None:
            yield from _in_order(experiment, seed, chunks, *_given(executor))
        else:
            with _local_pool(workers, experiment.runs_user_code) as pool:
                yield from _in_order(experiment, seed, chunks, pool, workers)


@contextlib.contextmanager
def _local_pool(workers: int, fresh: bool) -> Iterator[Executor]:
    """Yield a pool of local processes. loky needs no `__main__` guard, and takes lambdas and notebook
    functions.

    Workers stay warm for our own code. They are `fresh` for a caller's, whose modules may have been edited
    since the last run.
    """
    import loky

    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to resize an executor")
        start = loky.ProcessPoolExecutor if fresh else loky.get_reusable_executor
        pool = start(
            workers, timeout=_IDLE_SECONDS, env=single, initializer=_end_with, initargs=(os.getpid(),)
        )
    try:
        yield pool
    except KeyboardInterrupt:
        fresh = True
        raise
    finally:
        if fresh:
            pool.shutdown(kill_workers=True)


def _end_with(caller: int) -> None:
    """Make this worker end once its caller has. A caller that is killed cannot end its workers itself."""

    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    # Elsewhere an orphan keeps its parent's number, and a launcher may stand between the two.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _given(executor: Any) -> tuple[Executor, int]:
    """Return the executor behind what the caller gave, and its number of workers."""
    if hasattr(executor, "get_executor"):
        # A Dask client. Its cluster may still be starting or may grow.
        threads = sum(executor.nthreads().values())
        return executor.get_executor(pure=False), max(threads, os.cpu_count() or 1)
    return executor, getattr(executor, "_max_workers", _UNKNOWN_WORKERS)


def _in_order(
    experiment: Experiment, seed: int, chunks: Iterator[range], executor: Executor, workers: int
) -> Iterator[Block]:
    pending: collections.deque[Future[list[Block]]] = collections.deque()
    try:
        while True:
            for chunk in itertools.islice(chunks, _TASKS_PER_WORKER * workers - len(pending)):
                pending.append(executor.submit(_task, experiment, seed, chunk))
            if not pending:
                return
            yield from pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
