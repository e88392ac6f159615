"""Jobs that a device accepts, and what they cost.

A *row* of a job is one member of the batch, measured in one *tier*, which is a set of measurement bases. With
`shots=` there is one tier, of all the bases. Several rows of one circuit and tier are *repeats*.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..._base.types import Array, Indices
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


class JobSizing:
    """Knows what the rows of one batch execute on one primitive, and how many of them fit in a job."""

    def __init__(self, adapter: Adapter, partners: Indices, gates: Indices) -> None:
        """Take each member's partner in its pair, or itself, and the gates of its circuit."""
        self._adapter = adapter
        self._partners = partners
        self._gates = gates

    def executions(self, job: Job, bases: Indices) -> int | None:
        """Return all that a job executes, given the bases of each row. None if its shots are not known."""
        if job.shots is None:
            return None
        of_the_rows = int(bases.sum()) * self._adapter.noise_factors * self._adapter.executed_shots(job.shots)
        return of_the_rows + self._adapter.calibration_shots(job.shots, job.calibration)

    def cost(self, jobs: Sequence[Job], bases: Sequence[Indices]) -> RunCost:
        """Return the cost of these jobs, given the bases of each one's rows."""
        if not self._adapter.takes_shots:
            return RunCost(len(jobs), 0, 0.0, ("this primitive is a simulator that takes no shots",))
        executions = list(map(self.executions, jobs, bases))
        if None in executions:
            return RunCost(len(jobs), None, None, ("this primitive does not tell its default; give shots",))
        total = sum(filter(None, executions))
        seconds = _SECONDS_OF_A_JOB * len(jobs) + _SECONDS_OF_AN_EXECUTION * total
        notes = ["the time is IBM's rule of thumb, and leaves out the queue"]
        if self._adapter.unknown_spending:
            notes.append(f"the executions leave out {self._adapter.unknown_spending}")
        return RunCost(len(jobs), total, seconds, tuple(notes))

    def most_shots(self, bases: int) -> int:
        """Return the most shots of a row with these bases, with room for its partner and a calibration."""
        rows = 1 + int(np.any(self._partners != np.arange(self._partners.size)))
        calibrations = int(self._adapter.calibration_shots(1) > 0)
        room = MOST_EXECUTIONS // (rows * bases * self._adapter.noise_factors + calibrations)
        return self._adapter.largest_request(room) or 1

    def packed(self, rows: Job, bases: Indices, calibration_of: Callable[[int], int]) -> list[Job]:
        """Divide rows with the same shots among jobs that keep within the limits.

        `bases` has an entry for each tier, and `calibration_of` gives a job's calibration from its number of
        rows. A row of a pair's first circuit is followed by one of its second, in the same job.
        """
        partners = self._partners[rows.members]
        is_present = np.column_stack([np.ones(partners.size, bool), partners != rows.members])
        members = np.column_stack([rows.members, partners])[is_present]
        terms, is_second = np.nonzero(is_present)
        tiers = rows.tiers[terms]

        # Repeats of one circuit stand far apart, so each job gets a fair sample of the rows.
        room = min(members.size, MOST_GATES // max(1, int((bases[tiers] * self._gates[members]).max())))
        if rows.shots is not None and self._adapter.takes_shots:
            of_a_row = (
                int(bases[tiers].max())
                * self._adapter.noise_factors
                * self._adapter.executed_shots(rows.shots)
            )
            room = min(room, MOST_EXECUTIONS // of_a_row)
            while (
                room > 1
                and room * of_a_row + self._adapter.calibration_shots(rows.shots, calibration_of(room))
                > MOST_EXECUTIONS
            ):
                room -= 1
        room = 1 if self._adapter.needs_a_job_for_each_pub else max(1, room)

        jobs = []
        start = 0
        while start < members.size:
            stop = min(members.size, start + room)
            if room > 1 and stop < members.size and is_second[stop]:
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
