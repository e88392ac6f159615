"""Jobs that a device accepts, and what they cost.

A *row* of a job is one member of the batch, measured in one *tier*, which is a set of measurement bases. With
`shots=` there is one tier, of all the bases. Several rows of one circuit and tier are *repeats*.
"""

import bisect
import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ..._base.types import Array, Floats, Indices

if TYPE_CHECKING:
    from .adapter import Adapter

# IBM's service has allowed from 5 to 10 million executions in a job, and about 27 million instructions on
# a qubit, of which a gate takes up to 5.
MOST_EXECUTIONS = 5_000_000
MOST_GATES = 1_000_000
# IBM's rule of thumb for a job's time on the device: a fixed part, and the reset and readout of each
# execution.
_SECONDS_OF_A_JOB = 2.0
_SECONDS_OF_AN_EXECUTION = 0.00035

# "unsent" also stands for a job that has failed, since the same is done with both.
JobState = Literal["unsent", "being sent", "sent", "finished"]


@dataclasses.dataclass(frozen=True)
class Job:
    """Rows that go to a primitive together, and how far that has come.

    The names are part of the checkpoint.
    """

    members: Indices
    tiers: Indices
    shots: int | None  # of each row in each basis, since a runtime job takes only one number
    calibration: int = 0  # the twirls of its readout calibration; 0 leaves them to the primitive
    # A job keeps these when it is sent again. They choose a simulator's seeds, so no two jobs share them.
    number: int = 0
    rows_before: int = 0
    state: JobState = "unsent"
    tag: str = ""  # by which the service knows the latest attempt to send it
    job_id: str | None = None
    executions: int = 0  # as they were counted when it was sent


class JobPlan(NamedTuple):
    """The jobs of a run, and the arrays that say what their rows mean."""

    jobs: tuple[Job, ...]
    arrays: dict[str, Array]


class RunCost(NamedTuple):
    """What a run would spend. A number is None if the primitive does not tell its shots."""

    jobs: int
    """The number of jobs."""
    executions: int | None
    """The shots of all circuits, in all bases, with twirls, calibration and extrapolation."""
    seconds: float | None
    """An estimate of the time on an IBM device: 2 seconds for each job, and 0.35 ms for each execution."""
    notes: tuple[str, ...] = ()
    """What these numbers leave out."""

    def summary(self) -> str:
        """Return the three numbers in words."""
        jobs = f"{self.jobs} job{'s' * (self.jobs != 1)}"
        if self.executions is None or self.seconds is None:
            return f"{jobs}, with an unknown number of executions"
        time = f"{self.seconds:.0f} seconds" if self.seconds < 120 else f"{self.seconds / 60:.1f} minutes"
        return f"{jobs}, {self.executions:,} executions, about {time} of a device"

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"Note: {note}." for note in self.notes)])


def cost_of(executions: Sequence[int | None], adapter: "Adapter") -> RunCost:
    """Return the cost of jobs with these executions."""
    if not adapter.takes_shots:
        return RunCost(len(executions), 0, 0.0, ("this primitive is a simulator that takes no shots",))
    if None in executions:
        return RunCost(len(executions), None, None, ("this primitive does not tell its default; give shots",))
    total = sum(filter(None, executions))
    seconds = _SECONDS_OF_A_JOB * len(executions) + _SECONDS_OF_AN_EXECUTION * total
    notes = ["the time is IBM's rule of thumb, and leaves out the queue"]
    if adapter.unknown_spending:
        notes.append(f"the executions leave out {adapter.unknown_spending}")
    return RunCost(len(executions), total, seconds, tuple(notes))


def executions_of(job: Job, bases: Indices, adapter: "Adapter") -> int | None:
    """Return all that a job executes, given the bases of each row. None if its shots are not known."""
    if job.shots is None:
        return None
    of_the_rows = int(bases.sum()) * adapter.noise_factors * adapter.executed_shots(job.shots)
    return of_the_rows + adapter.calibration_shots(job.shots, job.calibration)


def levelled_shots(weights: Floats, shots: Indices) -> Indices:
    """Give members whose weights are within a factor of 2 the same shots, so that few jobs are needed.

    That costs at most 12% in variance, and never more shots.
    """
    sizes = np.abs(weights)
    exponents = np.unique(np.log2(sizes / sizes.max()).round(), return_inverse=True)[1]
    return np.asarray(np.bincount(exponents, shots) // np.bincount(exponents), np.intp)[exponents]


def most_shots_of_a_row(bases: int, adapter: "Adapter") -> int:
    """Return the shots in each basis that one row may have, with room for a calibration of the same size."""
    calibrations = int(adapter.calibration_shots(1) > 0)
    room = MOST_EXECUTIONS // (bases * adapter.noise_factors + calibrations)
    return largest_request(room, adapter) or 1


def largest_request(shots: int, adapter: "Adapter") -> int:
    """Return the most shots to ask for that are not rounded up to more than `shots`. 0 if even one is."""
    fits = bisect.bisect_right(range(1, shots + 1), shots, key=adapter.executed_shots)
    return min(fits, adapter.executed_shots(fits)) if fits else 0


def packed(
    rows: Job,
    partners: Indices,
    bases: Indices,
    gates: Indices,
    adapter: "Adapter",
    calibration_of: Callable[[int], int],
) -> list[Job]:
    """Divide rows with the same shots among jobs that keep within the limits.

    Each row has so many `bases` and `gates`. `calibration_of` gives a job's calibration from its number of
    rows. A row whose member has another for its partner is followed by a row of that, in the same job.
    """
    is_a_pair = partners != rows.members
    is_real = np.column_stack([np.ones_like(is_a_pair), is_a_pair])
    members = np.column_stack([rows.members, partners])[is_real]
    tiers = np.repeat(rows.tiers, 1 + is_a_pair)
    is_second = np.nonzero(is_real)[1] == 1
    count = members.size
    # Repeats of one circuit follow one another at a distance, so a run of rows is a fair sample of them all.
    room = MOST_GATES // max(1, int((bases * gates).max()))
    if rows.shots is not None and adapter.takes_shots:
        of_a_row = int(bases.max()) * adapter.noise_factors * adapter.executed_shots(rows.shots)
        room = min(room, count, MOST_EXECUTIONS // of_a_row)
        while (
            room > 1
            and room * of_a_row + adapter.calibration_shots(rows.shots, calibration_of(room))
            > MOST_EXECUTIONS
        ):
            room -= 1
    room = 1 if adapter.needs_a_job_for_each_pub else max(1, room)
    jobs = []
    start = 0
    while start < count:
        stop = min(count, start + room)
        if room > 1 and stop < count and is_second[stop]:
            stop -= 1
        jobs.append(Job(members[start:stop], tiers[start:stop], rows.shots, calibration_of(stop - start)))
        start = stop
    return jobs


def numbered(jobs: Sequence[Job], after: Sequence[Job] = ()) -> tuple[Job, ...]:
    """Return the earlier jobs and then the new ones, whose numbers go on from theirs."""
    result = list(after)
    for job in jobs:
        number = result[-1].number + 1 if result else 0
        rows_before = result[-1].rows_before + result[-1].members.size if result else 0
        result.append(dataclasses.replace(job, number=number, rows_before=rows_before))
    return tuple(result)
