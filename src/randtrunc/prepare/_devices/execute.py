"""The second stage of a run: send its jobs and collect them, so that none is paid twice and none is lost.

A job's state is written to the checkpoint before each step that could lose it. On resuming, a job that was
being sent is looked up by its tag; if it cannot be, a warning says that it may be paid twice. A job that was
sent is fetched, and only the service's own word, or the lack of a service, lets it be sent again. A finished
job's results are used. An unsent job is sent, and a job that has failed counts as unsent again.
"""

import contextlib
import dataclasses
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._base.messages import warn_the_caller
from ..._base.progress import counting_bar
from .adapter import status_of
from .checkpoint import Checkpoint
from .jobs import Job, JobPlan, numbered
from .workloads import Workload

_JOBS_IN_FLIGHT = 3  # a simulator gives each a thread and a state of its own
_NOTABLE_ROUNDING = 1.5  # the factor by which twirling must raise the shots to get a warning


class JobRunner:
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
        while total is not None and (excess := self._workload.all_executions(self._plan) - total) > 0:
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
            self._update_job(job, shots=self._adapter.largest_request(shots) or 1)

    def _warn_of_the_cost(self) -> None:
        workload = self._workload
        if not self._jobs("unsent") or workload.shots.cap is not None:
            return
        asked = np.ones(1, np.intp) if workload.member_shots is None else workload.member_shots
        executed = sum(map(self._adapter.executed_shots, asked.tolist()))
        reasons = []
        if workload.shots.kind == "default" and self._adapter.is_a_device:
            reasons.append(
                "no shots were given, so every circuit gets the estimator's default in every basis"
            )
        if workload.member_shots is not None and executed >= _NOTABLE_ROUNDING * asked.sum():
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
