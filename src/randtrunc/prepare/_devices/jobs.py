"""Send a batch's members to a primitive, in jobs that a device accepts."""

import collections
import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.progress import progress_bar
from ..._base.types import Floats, Indices

# IBM's service has allowed from 5 to 10 million executions in a job, and about 27 million instructions on
# a qubit, of which a gate takes up to 5.
MOST_EXECUTIONS = 5_000_000
MOST_GATES = 1_000_000
_JOBS_IN_FLIGHT = 3  # a simulator gives each a thread and a state of its own
_SEED_STRIDE = 2**32  # a simulator adds small numbers to its seed for each circuit and shot
_SEED_HOLDERS = ("options", "options.simulator", "backend.options")


class Job(NamedTuple):
    members: Indices
    shots: int | None  # of each member; a runtime job takes only one number


def levelled_shots(weights: Floats, shots: Indices) -> Indices:
    """Members whose weights are within a factor of 2 get the same shots, so that few jobs are needed.

    That costs at most 12% in variance, and never more shots.
    """
    sizes = np.abs(weights)
    rungs = np.unique(np.log2(sizes / sizes.max()).round(), return_inverse=True)[1]
    return np.asarray(np.bincount(rungs, shots) // np.bincount(rungs), np.intp)[rungs]


def plan_jobs(gates: Indices, shots: Indices | None, bases: int) -> list[Job]:
    """Each member has so many `gates` and `shots`, and is run once in each measurement basis."""
    jobs = []
    levels = [None] if shots is None else np.unique(shots)[::-1].tolist()
    for level in levels:
        members = np.arange(gates.size) if shots is None else np.flatnonzero(shots == level)
        by_executions = MOST_EXECUTIONS // (bases * (level or 1))
        by_gates = MOST_GATES // (bases * max(1, int(gates[members].max())))
        room = max(1, min(by_executions, by_gates))
        jobs += [Job(members[start : start + room], level) for start in range(0, members.size, room)]
    return jobs


def results_of(
    primitive: Any, jobs: Sequence[Job], pubs_of: Callable[[Job], list[Any]], progress: bool
) -> list[Any]:
    """The result of each job. A few wait in the queue together, unless the seed must change between them."""
    holder = _seed_holder(primitive)
    together = _JOBS_IN_FLIGHT if holder is None else 1
    running: collections.deque[Any] = collections.deque()
    results = []
    for number, job in enumerate(progress_bar(jobs, "jobs", progress)):
        with _seed_moved(holder, number):
            running.append(primitive.run(pubs_of(job)))
            if len(running) == together:
                results.append(running.popleft().result())
    return results + [job.result() for job in running]


def _seed_holder(primitive: Any) -> Any:
    """The options that give a simulator a fixed seed, if there are any."""
    for path in _SEED_HOLDERS:
        holder = primitive
        for name in path.split("."):
            holder = getattr(holder, name, None)
        if isinstance(getattr(holder, "seed_simulator", None), int | np.integer):
            return holder
    return None


@contextlib.contextmanager
def _seed_moved(holder: Any, job: int) -> Iterator[None]:
    """With one seed, every job would repeat the same shot noise, which no scatter shows."""
    if holder is None:
        yield
        return
    seed = holder.seed_simulator
    holder.seed_simulator = (int(seed) + job * _SEED_STRIDE) % 2**62
    try:
        yield
    finally:
        holder.seed_simulator = seed
