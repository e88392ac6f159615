"""Jobs that a device accepts, and what they cost.

A *row* of a job is one member of the batch in one *tier*. A tier says what follows the state, and how that is
measured. On an estimator it is a further circuit and a set of measurement bases. On a sampler it is a further
circuit, one basis and one noise factor. Several rows of one circuit and tier are *repeats*.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..._base.types import Array, Floats, Indices
from .._mitigation.records import RunCost
from .._qiskit.circuits import Circuits
from .._qiskit.fingerprint import Fingerprint
from .adapter import Adapter

# IBM's service has allowed from 5 to 10 million executions in a job, 26.8 million instructions of its
# control system on a qubit, and an upload of 300 MB. The limit on gates keeps any provider's upload small.
MOST_EXECUTIONS = 5_000_000
MOST_INSTRUCTIONS = 26_800_000
MOST_GATES = 1_000_000
MOST_BYTES = 300_000_000
# Bounds on what IBM's client encodes, each as a constant and a part for every qubit.
_BYTES_OF_A_CIRCUIT = (12_000, 250)  # for every qubit of the device
_BYTES_OF_A_TWIRLED_LAYER = (5_500, 600)  # for every qubit that the circuit uses
_BYTES_OF_A_TERM = (150, 5)  # for every qubit of the device
_BYTES_OF_A_GATE = 100
_INSTRUCTIONS_OF_A_LAYER = 12  # 5 for a two-qubit gate, and 7 for the one-qubit gate before it
_INSTRUCTIONS_OF_A_SHOT = 60  # to initialise a qubit and to measure it
_SECONDS_OF_A_JOB = 2.0
# A job that passes its time limit is paid for and lost. So it is planned for a part of that time, and with no
# less for an execution than IBM's rule of thumb.
_USABLE_SHARE_OF_TIME = 0.8
_LEAST_SECONDS_OF_AN_EXECUTION = 0.00035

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
    executions: int = 0  # as they were counted when it was sent, or else when it was planned
    digest: Fingerprint | None = None  # of the circuits that were sent
    wasted: tuple[int, ...] = ()  # the executions of each earlier attempt that was paid for and lost
    ran_too_long: bool = False


class JobPlan(NamedTuple):
    """The jobs of a run, and the arrays that say what their rows mean."""

    jobs: tuple[Job, ...]
    arrays: dict[str, Array]
    seed: int  # of the random signs that its observables are sent with


class JobSizing:
    """Knows what the rows of one batch execute on one primitive, and how many of them fit in a job."""

    def __init__(
        self,
        adapter: Adapter,
        endings: Sequence[Sequence[Circuits]],
        ending_of_tier: Indices,
        partners: Indices,
        terms: int,
    ) -> None:
        """A row runs its member in each of the circuits of its tier's ending, for up to `terms` Pauli
        strings.

        The limits are kept as if every row had the longest ending.
        """
        self._terms = terms
        self._adapter = adapter
        self._endings = endings
        self._ending_of_tier = ending_of_tier
        self._partners = partners
        self._gates = self._in_the_longest_row(Circuits.gate_counts)
        self._runs = len(adapter.noise_factors) * len(endings[0])
        self._usable_seconds = _USABLE_SHARE_OF_TIME * (adapter.most_seconds - _SECONDS_OF_A_JOB)

    def _in_the_longest_row(self, count: Callable[[Circuits], Indices]) -> Indices:
        return np.asarray(np.sum([list(map(count, ending)) for ending in self._endings], axis=1).max(axis=0))

    @functools.cached_property
    def _seconds(self) -> Floats:
        """The mean time of one execution of each member, with a row for each ending."""
        of_executions = self._adapter.seconds_of_executions
        seconds = [[of_executions(each.circuits)[each.of_members] for each in own] for own in self._endings]
        return np.asarray(np.mean(seconds, axis=1))

    @functools.cached_property
    def _instructions(self) -> Floats:
        """The most instructions on one qubit, for one twirl of each member at all noise factors."""
        if not self._adapter.is_from_ibm:
            return np.zeros(self._gates.size)
        layers = self._in_the_longest_row(Circuits.layer_counts)
        of_the_gates = _INSTRUCTIONS_OF_A_LAYER * sum(self._adapter.noise_factors) * layers
        return np.asarray(of_the_gates + _INSTRUCTIONS_OF_A_SHOT * self._runs)

    @functools.cached_property
    def _bytes(self) -> Floats:
        """A bound on the upload of one row of each member to IBM, after twirling and folding."""
        adapter = self._adapter
        if not adapter.is_from_ibm:
            return np.zeros(self._gates.size)
        width = (1, max(each.num_qubits for ending in self._endings for each in ending[0].circuits))
        size = self._runs * (
            np.dot(_BYTES_OF_A_CIRCUIT, width) + self._terms * np.dot(_BYTES_OF_A_TERM, width)
        )
        of_the_gates = _BYTES_OF_A_GATE * self._gates
        if adapter.twirls_gates:
            qubits = np.max([ending[0].qubit_counts() for ending in self._endings], axis=0)
            constant, of_a_qubit = _BYTES_OF_A_TWIRLED_LAYER
            of_the_gates = self._in_the_longest_row(Circuits.layer_counts) * (constant + of_a_qubit * qubits)
        return np.asarray(size + sum(adapter.noise_factors) * of_the_gates)

    def executions(self, job: Job, bases: Indices) -> int:
        """Return all that a job executes, given the bases of each row."""
        if job.shots is None:
            return 0
        of_the_rows = int(bases.sum()) * self._runs * self._adapter.executed_shots(job.shots)
        return of_the_rows + self._adapter.calibration_shots(job.shots, job.calibration)

    def cost(self, jobs: Sequence[Job], bases: Sequence[Indices]) -> RunCost:
        """Return the cost of these jobs, given the bases of each one's rows."""
        if not self._adapter.takes_shots:
            return RunCost(len(jobs), 0, 0.0, ("this primitive is a simulator that takes no shots",))
        total = 0
        seconds = _SECONDS_OF_A_JOB * len(jobs)
        for job, own in zip(jobs, bases, strict=True):
            executions = self.executions(job, own)
            total += executions
            seconds += executions * float(
                np.average(self._seconds[self._ending_of_tier[job.tiers], job.members], weights=own)
            )
        return RunCost(len(jobs), total, seconds, tuple(self._adapter.notes_on_the_price()))

    def is_short_enough(self, job: Job, bases: Indices) -> bool:
        """Say whether a job is expected to end well within the time that the service allows it."""
        return self.executions(job, bases) <= self._executions_in_time(job.members)

    def too_little_time(self) -> str:
        """Return the error for a time limit that no job can keep."""
        return (
            f"even the smallest job may take longer than the {self._adapter.most_seconds:g} seconds that "
            "one is allowed; raise the primitive's max_execution_time"
        )

    def _executions_in_time(self, members: Indices) -> float:
        if not self._adapter.takes_shots:
            return np.inf
        return self._usable_seconds / max(
            _LEAST_SECONDS_OF_AN_EXECUTION, float(self._seconds[:, members].max())
        )

    def _most_executions(self, members: Indices) -> int:
        return int(min(MOST_EXECUTIONS, self._adapter.most_executions, self._executions_in_time(members)))

    def most_shots(self, bases: int) -> int:
        """Return the most shots of a row with these bases, with room for its partner and a calibration."""
        adapter = self._adapter
        members = np.arange(self._partners.size)
        circuits = bases * (1 + int(np.any(self._partners != members)))
        runs = circuits * self._runs + int(adapter.calibration_shots(1) > 0)
        if runs * adapter.executed_shots(1) > self._executions_in_time(members):
            raise ValueError(self.too_little_time())
        shots = adapter.largest_request(
            int(min(self._most_executions(members) // runs, adapter.shot_range[1]))
        )
        most_twirls = max(
            adapter.twirls(1)[0], MOST_INSTRUCTIONS / max(1, circuits * self._instructions.max())
        )
        while shots and adapter.twirls(shots)[0] > most_twirls:
            shots = adapter.largest_request(shots // 2)
        return shots or 1

    def packed(self, rows: Job, bases: Indices, calibration_ratio: float = 0.0) -> list[Job]:
        """Divide rows with the same shots among jobs that keep within the limits.

        `bases` has an entry for each tier, and `calibration_ratio` is a job's calibration over its other
        shots. A row of a pair's first circuit is followed by one of its second, in the same job.
        """
        partners = self._partners[rows.members]
        is_present = np.column_stack([np.ones(partners.size, bool), partners != rows.members])
        members = np.column_stack([rows.members, partners])[is_present]
        tiers = rows.tiers[np.nonzero(is_present)[0]]
        room = self._rows_in_a_job(members, bases[tiers], rows.shots, calibration_ratio)
        # Repeats of one circuit stand far apart, so each job gets a fair sample of the rows.
        jobs = []
        start = 0
        while start < members.size:
            stop = start + 1 if self._adapter.needs_a_job_for_each_pub else self._end(members, start, room)
            twirls = self._calibration_twirls(
                int(bases[tiers[start:stop]].sum()), rows.shots, calibration_ratio
            )
            jobs.append(Job(members[start:stop], tiers[start:stop], rows.shots, twirls))
            start = stop
        return jobs

    def _calibration_twirls(self, circuits: int, shots: int | None, ratio: float) -> int:
        if not ratio or shots is None:
            return 0
        return max(1, round(ratio * circuits * self._runs * self._adapter.twirls(shots)[0]))

    def _rows_in_a_job(self, members: Indices, bases: Indices, shots: int | None, ratio: float) -> int:
        adapter = self._adapter
        room = min(members.size, MOST_GATES // max(1, int((bases * self._gates[members]).max())))
        if shots is None or not adapter.takes_shots:
            return room
        circuits = int(bases.max())
        instructions = adapter.twirls(shots)[0] * (bases * self._instructions[members]).max()
        executions = circuits * self._runs * adapter.executed_shots(shots)
        most = self._most_executions(members)
        limits = (
            most // executions,
            MOST_INSTRUCTIONS / max(1, instructions),
            MOST_BYTES / max(1, self._bytes[members].max()),
            adapter.most_circuits / (circuits * self._runs),
        )
        room = int(min(room, *limits))

        def of_the_calibration(rows: int) -> int:
            return adapter.calibration_shots(shots, self._calibration_twirls(rows * circuits, shots, ratio))

        while room > 1 and room * executions + of_the_calibration(room) > most:
            room -= 1
        return room

    def _end(self, members: Indices, start: int, room: int) -> int:
        """Return where a job of up to `room` rows ends. It parts no pair, and has at least one term."""
        stop = min(members.size, start + max(1, room))
        parts_a_pair = stop < members.size and self._partners[members[stop]] < members[stop]
        return stop if not parts_a_pair else stop - 1 if stop - 1 > start else stop + 1

    def halves(self, job: Job) -> tuple[Job, Job] | None:
        """Return two jobs that share this one's rows, or else its shots. None if it is as small as can be."""
        calibration = -(-job.calibration // 2)
        middle = self._end(job.members, 0, job.members.size // 2)
        if middle < job.members.size:
            first = Job(job.members[:middle], job.tiers[:middle], job.shots, calibration)
            return first, Job(job.members[middle:], job.tiers[middle:], job.shots, calibration)
        shots = self._adapter.largest_request(self._adapter.executed_shots(job.shots or 1) // 2)
        half = Job(job.members, job.tiers, shots, calibration)
        return (half, half) if shots else None


def numbered(jobs: Sequence[Job], after: Sequence[Job] = ()) -> tuple[Job, ...]:
    """Return the earlier jobs and then the new ones, whose numbers go on from theirs."""
    result = list(after)
    for job in jobs:
        number = result[-1].number + 1 if result else 0
        rows_before = result[-1].rows_before + result[-1].members.size if result else 0
        result.append(dataclasses.replace(job, number=number, rows_before=rows_before))
    return tuple(result)
