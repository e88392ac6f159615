"""Send a run's jobs and collect them, so that none is paid for twice and none that was paid for is lost.

A job's state is written to the checkpoint before each step that could lose it. On resuming, a job that was
being sent is looked up by its tag; if it cannot be, a warning says that it may be paid twice. A job that was
sent is fetched, and only the service's own word, or the lack of a service, lets it be sent again. A finished
job's results are used. An unsent job is sent, and a job that has failed counts as unsent again.
"""

import abc
import contextlib
import dataclasses
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.archive import Archive
from ..._base.files import PathLike
from ..._base.messages import warn_the_caller
from ..._base.progress import counting_bar
from ..._base.types import Array, Indices
from .._contents.contents import Contents
from .._weights.measured import Measured
from .adapter import Adapter, status_of
from .checkpoint import Checkpoint, Progress, locked, progress_in
from .circuits import Circuits, contents_of
from .fingerprint import described, differences
from .jobs import Job, JobPlan, RunCost, cost_of, executions_of, largest_request, numbered
from .old_checkpoints import jobs_of_version_1, require_same_request

_JOBS_IN_FLIGHT = 3  # a simulator gives each a thread and a state of its own
_NOTABLE_ROUNDING = 1.5  # the factor by which twirling must raise the shots to get a warning


class JobResults(NamedTuple):
    """What one job has brought."""

    arrays: dict[str, Array]
    warnings: list[str]
    is_usable: Array  # for each row


class Workload(abc.ABC):
    """What is asked of a primitive: which jobs that takes, their pubs, and what their results mean."""

    def __init__(self, contents: Contents, adapter: Adapter, circuits: Circuits, then: Any) -> None:
        self.contents = contents
        self.adapter = adapter
        self.circuits = circuits
        self.then = then
        self.shots: Indices | None = None  # of each member in each basis
        self.total_shots: int | None = None
        self.has_default_shots = False

    @abc.abstractmethod
    def plan(self, missing: Indices | None) -> JobPlan:
        """Return the jobs that give each member the shots that it lacks, or that share out `total_shots`."""

    @abc.abstractmethod
    def bases(self, job: Job, plan: JobPlan) -> Indices:
        """Return the number of measurement bases in each row of a job."""

    @abc.abstractmethod
    def pubs(self, job: Job, plan: JobPlan) -> list[Any]:
        """Return what the primitive is given for a job."""

    @abc.abstractmethod
    def read(self, job: Job, plan: JobPlan, results: Any) -> JobResults:
        """Return what the primitive's results of a job hold."""

    @abc.abstractmethod
    def results_of_totals(self, totals: dict[str, Array] | None) -> dict[str, Array]:
        """Return the results that a checkpoint of version 1 holds as totals. With None, they are empty."""

    @abc.abstractmethod
    def measured(self) -> list[Any]:
        """Return the words and numbers that say what is measured."""

    @abc.abstractmethod
    def summary(self, progress: Progress) -> Measured:
        """Return each member's values, with their shot noise, from a run that has finished."""

    def executions(self, job: Job, plan: JobPlan) -> int | None:
        """Return all that a job executes, or None if its shots are not known."""
        return executions_of(job, self.bases(job, plan), self.adapter)

    def cost(self, plan: JobPlan) -> RunCost:
        """Return the cost of the plan's jobs that are still to be sent."""
        return cost_of(
            [self.executions(job, plan) for job in plan.jobs if job.state == "unsent"], self.adapter
        )


def run_jobs(workload: Workload, path: PathLike | None, shows_progress: bool) -> Progress:
    """Finish all the jobs of a run.

    Any error that follows the first job carries a `checkpoint` to resume from.
    """
    with locked(path) as stored:
        if stored is None:
            progress = Progress(
                workload.plan(workload.shots), workload.results_of_totals(None), workload.total_shots
            )
        else:
            progress = _resumed(workload, stored, str(path))
        checkpoint = Checkpoint(path, progress, lambda: _description(workload))
        _JobRunner(workload, checkpoint).finish(shows_progress)
        return checkpoint.progress


def _description(workload: Workload) -> dict[str, Any]:
    """Return what a checkpoint knows the run by.

    The pass manager is left out, since an unseeded one differs at every call.
    """
    weighting, members, _, _ = workload.contents
    identity = {
        "the batch": [*members.stored().values(), weighting.weights, str(weighting.seed)],
        "then": None if workload.then is None else list(contents_of(workload.then)),
        "the observables": workload.measured(),
        "shots": workload.shots,
        **workload.adapter.settings(),
    }
    named = {name: described(value) for name, value in identity.items()}
    return {"identity": named, "physical_qubits": workload.circuits.physical_qubits()}


def _resumed(workload: Workload, stored: Archive, path: str) -> Progress:
    if stored.version == 1:
        require_same_request(
            stored,
            path,
            workload.contents,
            workload.adapter,
            workload.then,
            workload.shots,
            workload.measured(),
        )
        earlier, missing = jobs_of_version_1(stored, workload.shots)
        rest = workload.plan(missing)
        is_complete = not missing.any()
        jobs = numbered([] if is_complete else rest.jobs, after=earlier)
        counted = [
            dataclasses.replace(job, executions=workload.executions(job, rest) or 0)
            if job.state == "sent"
            else job
            for job in jobs
        ]
        results = workload.results_of_totals(stored.arrays)
        notes = tuple(stored.arrays["doubts"].tolist())
        progress = Progress(
            JobPlan(tuple(counted), rest.arrays), results, None, notes, knows_its_options=False
        )
        changed = []
    else:
        progress = progress_in(stored)
        present = _description(workload)
        changed = differences(stored.header["identity"], present["identity"])
        if not changed and stored.header["physical_qubits"] != present["physical_qubits"]:
            warn_the_caller(
                f"the checkpoint {path} was begun on other physical qubits, whose errors differ, and its "
                "results are used all the same; give the pass manager a seed, or give another file name"
            )
    if workload.total_shots != progress.total_shots and not _is_a_needed_rise(workload, progress):
        changed.append(f"total_shots (then {progress.total_shots}, now {workload.total_shots})")
    if changed:
        raise ValueError(
            f"the checkpoint {path} is of another batch, device or request, and is left as it is. These "
            f"differ: {', '.join(changed)}. Restore them, or give another file name"
        )
    if not progress.knows_its_options:
        warn_the_caller(
            f"the checkpoint {path} was begun by a release that did not record the primitive's options or "
            "noise; if those have changed since, give another file name"
        )
    return progress._replace(total_shots=workload.total_shots)


def _is_a_needed_rise(workload: Workload, progress: Progress) -> bool:
    """Say whether `total_shots` was raised for a run that could no longer finish within it."""
    if workload.total_shots is None or progress.total_shots is None:
        return False
    return workload.total_shots > progress.total_shots < _all_executions(workload, progress.plan)


def _all_executions(workload: Workload, plan: JobPlan) -> int:
    return sum(
        (workload.executions(job, plan) or 0) if job.state == "unsent" else job.executions
        for job in plan.jobs
    )


class _JobRunner:
    """Takes the jobs of a plan through their states, and writes each change to the checkpoint."""

    def __init__(self, workload: Workload, checkpoint: Checkpoint) -> None:
        self._workload = workload
        self._adapter = workload.adapter
        self._checkpoint = checkpoint
        self._handles: dict[int, Any] = {}  # of the jobs that are under way, by their numbers

    def finish(self, shows_progress: bool) -> None:
        """Collect the jobs of an earlier call, and then send and collect the rest, a few at a time."""
        finished = len(self._jobs("finished"))
        # A device's first job may wait for hours, so its bar shows at once.
        options = {"initial": finished, "delay": 0} if self._adapter.is_a_device else {"initial": finished}
        with (
            self._keeping_what_was_paid(),
            counting_bar(len(self._plan.jobs), "jobs", shows_progress, **options) as bar,
        ):
            for job in self._jobs("being sent", "sent"):
                self._fetch(job)
                bar.update(len(self._jobs("finished")) - bar.n)
            self._keep_within_the_total()
            self._warn_of_the_cost()
            for job in self._jobs("unsent"):
                self._send(job)
                if len(self._handles) == _JOBS_IN_FLIGHT:
                    self._collect_the_first()
                    bar.update()
            while self._handles:
                self._collect_the_first()
                bar.update()

    @property
    def _plan(self) -> JobPlan:
        return self._checkpoint.progress.plan

    def _jobs(self, *states: str) -> list[Job]:
        return [job for job in self._plan.jobs if job.state in states]

    def _job(self, number: int) -> Job:
        return next(job for job in self._plan.jobs if job.number == number)

    def _update_job(self, job: Job, **changes: Any) -> Job:
        changed = dataclasses.replace(job, **changes)
        self._checkpoint.update(self._checkpoint.progress.with_job(changed))
        return changed

    def _send(self, job: Job) -> None:
        pubs = self._workload.pubs(job, self._plan)
        executions = self._workload.executions(job, self._plan) or 0
        job = self._update_job(
            job, state="being sent", tag=f"randtrunc-{uuid.uuid4().hex}", job_id=None, executions=executions
        )
        handle = self._adapter.submit(pubs, job.number, job.rows_before, job.calibration, job.tag)
        self._handles[job.number] = handle
        self._update_job(job, state="sent", job_id=_id_of(handle))

    def _collect_the_first(self) -> None:
        number, handle = next(iter(self._handles.items()))
        self._record_results(self._job(number), handle.result())

    def _record_results(self, job: Job, results: Any) -> None:
        """Record a job's results. Rows whose results are of no use become a new job."""
        if results is None:
            raise ValueError(f"the service holds no results of the job {job.job_id}; look at that job there")
        found = self._workload.read(job, self._plan, results)
        progress = self._checkpoint.progress.with_job(dataclasses.replace(job, state="finished"))
        progress = progress.with_results(found.arrays, found.warnings)
        is_lost = ~found.is_usable
        if is_lost.any():
            again = Job(job.members[is_lost], job.tiers[is_lost], job.shots)
            progress = progress._replace(
                plan=progress.plan._replace(jobs=numbered([again], after=progress.plan.jobs))
            )
        self._checkpoint.update(progress)
        self._handles.pop(job.number, None)
        if is_lost.any():
            raise ValueError("the primitive returned a value that is not finite; run again what is missing")

    def _fetch(self, job: Job) -> None:
        """Collect a job of an earlier call, or find that it must be sent again."""
        if job.state == "being sent":
            tagged = self._adapter.jobs_with_tag(job.tag)
            if not tagged:
                if tagged is None and not self._adapter.is_free:
                    warn_the_caller(
                        "a job was being sent when the last call ended, and cannot be looked up; it may be "
                        "paid twice"
                    )
                self._update_job(job, state="unsent")
                return
            job = self._update_job(job, state="sent", job_id=_id_of(tagged[0]))
        handle = self._adapter.job_with_id(job.job_id)
        if handle is None:
            if not self._adapter.is_free:
                warn_the_caller(
                    f"job {job.job_id} cannot be fetched, so its circuits are sent again and may be paid "
                    "twice"
                )
            self._update_job(job, state="unsent")
            return
        try:
            results = handle.result()
        except Exception:
            if status_of(handle) != "failed":
                raise
            self._update_job(job, state="unsent")
        else:
            self._record_results(job, results)

    def _keep_within_the_total(self) -> None:
        """Shrink the largest unsent jobs until the run fits in `total_shots`.

        Another layout can need more bases, and a lost value another job.
        """
        total = self._checkpoint.progress.total_shots
        while total is not None and (excess := _all_executions(self._workload, self._plan) - total) > 0:
            fewest = self._adapter.executed_shots(1)
            shrinkable = [
                job for job in self._jobs("unsent") if self._adapter.executed_shots(job.shots or 1) > fewest
            ]
            if not shrinkable:
                raise ValueError(
                    f"what is left of the run no longer fits; give total_shots={total + excess} to finish it"
                )
            job = max(shrinkable, key=lambda each: self._workload.executions(each, self._plan) or 0)
            share = max(0.5, 1 - excess / (self._workload.executions(job, self._plan) or 1))
            shots = int(share * self._adapter.executed_shots(job.shots or 1))
            self._update_job(job, shots=largest_request(shots, self._adapter) or 1)

    def _warn_of_the_cost(self) -> None:
        workload = self._workload
        if not self._jobs("unsent") or workload.total_shots is not None:
            return
        asked = np.ones(1, np.intp) if workload.shots is None else workload.shots
        executed = sum(map(self._adapter.executed_shots, asked.tolist()))
        reasons = []
        if workload.has_default_shots and self._adapter.is_a_device:
            reasons.append(
                "no shots were given, so every circuit gets the estimator's default in every basis"
            )
        if workload.shots is not None and executed >= _NOTABLE_ROUNDING * asked.sum():
            reasons.append(
                f"twirling multiplies the shots that were asked for by {executed / asked.sum():.3g}"
            )
        if reasons:
            cost = workload.cost(self._plan).summary()
            warn_the_caller(
                f"{', and '.join(reasons)}. The run takes {cost}; batch.cost prices a run, and total_shots "
                "limits one"
            )

    @contextlib.contextmanager
    def _keeping_what_was_paid(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            try:
                self._cancel_or_collect(may_wait=isinstance(error, Exception))
            finally:
                if (path := self._checkpoint.rescue()) is not None:
                    error.checkpoint = path  # type: ignore[attr-defined]
                    error.add_note(
                        f"What was finished is kept. Call again with checkpoint={str(path)!r}, on this "
                        f"batch: its seed is {self._workload.contents.weighting.seed}."
                    )
            raise

    def _cancel_or_collect(self, may_wait: bool) -> None:
        """Cancel the jobs that still wait.

        One that runs is paid for, so it is collected now or on resuming.
        """
        # From the last, or a job could start while an earlier one is awaited.
        for number, handle in reversed(list(self._handles.items())):
            job = self._job(number)
            with contextlib.suppress(Exception):  # the first error is the one to tell
                status = "finished" if job.state == "finished" else status_of(handle)
                if status == "done" or (status == "running" and may_wait):
                    self._record_results(job, handle.result())
                elif status == "failed" or (status == "waiting" and handle.cancel() is not False):
                    self._update_job(job, state="unsent")


def _id_of(handle: Any) -> str | None:
    return str(handle.job_id()) if hasattr(handle, "job_id") else None
