"""Run blocks here, on local processes or on any executor, and hand them back in order."""

import collections
import contextlib
import itertools
import os
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, Future
from typing import Any

from .._base.linalg import one_blas_thread
from ._blocks import Block
from ._experiments import Experiment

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
