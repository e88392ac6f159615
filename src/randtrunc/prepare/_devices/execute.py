"""The second stage of a run: send its jobs and collect them, so that none is paid twice by surprise.

A job's state is written to the checkpoint before each step that could lose it. On resuming, a job that was
being sent is looked up by its tag, and one that was sent is fetched.

The rule on money is this. A job that was sent has been paid for, unless the service says that it never ran.
`_give_up` alone makes a job unsent again, and `_announce_what_is_sent_again` tells the user in time.
"""

import contextlib
import dataclasses
import uuid
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.messages import warn_the_caller
from ..._base.progress import counting_bar
from . import service
from .checkpoint import Checkpoint
from .jobs import Job, JobPlan
from .workloads import Workload

if TYPE_CHECKING:
    from qiskit.primitives import BasePrimitiveJob, PrimitiveResult

_NOTABLE_ROUNDING = 1.5  # the factor by which twirling must raise the shots to get a warning


class JobRunner:
    """Takes the jobs of a plan through their states, and writes each change to the checkpoint."""

    def __init__(self, workload: Workload, checkpoint: Checkpoint) -> None:
        self._workload = workload
        self._adapter = workload.adapter
        self._checkpoint = checkpoint
        self._handles: dict[int, BasePrimitiveJob] = {}  # of the jobs that are under way, by their numbers

    def finish(self, shows_progress: bool) -> None:
        """Collect the jobs of an earlier call, and then send and collect the rest."""
        for job in self._jobs("being sent"):
            self._look_up(job)
        # A device's first job may wait for hours, so its bar shows at once.
        options = {"initial": len(self._jobs("finished"))} | (
            {"delay": 0} if self._adapter.is_a_device else {}
        )
        with counting_bar(len(self._plan.jobs), "jobs", shows_progress, **options) as bar:
            for job in self._jobs("sent"):
                self._fetch(job)
                bar.update(len(self._jobs("finished")) - bar.n)
            self._keep_within_the_time_limit()
            self._keep_within_the_total()
            self._announce_what_is_sent_again()
            self._warn_of_the_cost()
            bar.total = len(self._plan.jobs)
            try:
                for job in self._jobs("unsent"):
                    self._send(job)
                    if len(self._handles) == service.jobs_at_a_time(self._adapter):
                        self._collect(next(iter(self._handles)))
                        bar.update()
                while self._handles:
                    self._collect(next(iter(self._handles)))
                    bar.update()
            except BaseException as error:
                self._cancel_or_collect(may_wait=isinstance(error, Exception))
                raise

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
        pubs_before = job.rows_before * len(self._workload.folded)
        service.wait_for_a_turn(self._adapter)
        tag = f"randtrunc-{uuid.uuid4().hex}"
        self._update_job(job, state="being sent", tag=tag, job_id=None, executions=executions)
        handle = service.submit(self._adapter, self._job(job.number), pubs, pubs_before)
        self._handles[job.number] = handle
        self._update_job(self._job(job.number), state="sent", job_id=_id_of(handle))

    def _collect(self, number: int) -> None:
        """Wait for a job and record its results. If it fails, give it up and raise its error."""
        handle = self._handles[number]
        try:
            results = handle.result()
        except Exception as error:
            if service.status_of(handle) == "failed":
                self._give_up(self._job(number), service.has_run(handle), service.ran_too_long(error))
            raise
        self._record_results(self._job(number), results)

    def _give_up(self, job: Job, has_run: bool | None, ran_too_long: bool = False) -> None:
        """Make a job unsent again. `has_run` is the service's word, or None if it has given none."""
        is_paid = ran_too_long or (has_run is not False and not self._adapter.is_free)
        wasted = (*job.wasted, job.executions) if is_paid else job.wasted
        self._update_job(job, state="unsent", digest=None, wasted=wasted, ran_too_long=ran_too_long)
        self._handles.pop(job.number, None)

    def _record_results(self, job: Job, results: "PrimitiveResult | None") -> None:
        """Record a job's results. Rows whose results are of no use become a new job."""
        if results is None:
            raise ValueError(f"the service holds no results of the job {job.job_id}; look at that job there")
        found = self._workload.read(job, self._plan, results)
        progress = self._checkpoint.progress.with_job(dataclasses.replace(job, state="finished"))
        progress = progress.with_results(found.arrays, found.warnings)
        is_lost = ~found.is_usable
        if is_lost.any():
            # Their executions are counted in the finished job.
            wasted = () if self._adapter.is_free else (0,)
            progress = progress.with_more_jobs(
                [Job(job.members[is_lost], job.tiers[is_lost], job.shots, wasted=wasted)]
            )
        self._checkpoint.update(progress)
        self._handles.pop(job.number, None)
        if is_lost.any():
            raise ValueError("the primitive returned a value that is not finite; run again what is missing")

    def _look_up(self, job: Job) -> None:
        """Find out whether a job that an earlier call was sending has arrived."""
        tagged = service.jobs_with_tag(self._adapter, job.tag)
        if tagged:
            self._update_job(job, state="sent", job_id=_id_of(tagged[0]))
        else:
            self._give_up(job, has_run=None if tagged is None else False)

    def _fetch(self, job: Job) -> None:
        """Collect a job of an earlier call, or give it up if it has failed or cannot be fetched."""
        handle = service.job_with_id(self._adapter, job.job_id)
        if handle is None:
            self._give_up(job, has_run=None)
            return
        self._handles[job.number] = handle
        try:
            self._collect(job.number)
        except Exception:
            if self._job(job.number).state != "unsent":
                raise

    def _keep_within_the_time_limit(self) -> None:
        """Halve each unsent job that has run too long before, or would under the present limit."""
        sizing = self._workload.sizing
        while too_long := [
            job
            for job in self._jobs("unsent")
            if job.ran_too_long or not sizing.is_short_enough(job, self._workload.bases(job, self._plan))
        ]:
            job = too_long[0]
            if (halves := sizing.halves(job)) is None:
                raise ValueError(sizing.too_little_time())
            first = dataclasses.replace(
                halves[0], number=job.number, rows_before=job.rows_before, wasted=job.wasted
            )
            second = dataclasses.replace(halves[1], wasted=(0,) * bool(job.wasted))
            self._checkpoint.update(self._checkpoint.progress.with_job(first).with_more_jobs([second]))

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

    def _announce_what_is_sent_again(self) -> None:
        again = [job for job in self._jobs("unsent") if job.wasted]
        if not again:
            return
        cost = self._workload.cost(self._plan._replace(jobs=tuple(again)))
        text = "what was sent before brought no result, so it is sent again and may be paid twice: "
        text += cost.summary()
        progress = self._checkpoint.progress
        spent = self._workload.all_executions(self._plan) + progress.wasted
        if progress.total_shots is not None and spent > progress.total_shots:
            text += f". The run then makes {spent:,} executions, which is more than total_shots"
        warn_the_caller(text)

    def _warn_of_the_cost(self) -> None:
        workload = self._workload
        if not self._jobs("unsent") or workload.shots.cap is not None:
            return
        asked = np.ones(1, np.intp) if workload.member_shots is None else workload.member_shots
        executed = sum(map(self._adapter.executed_shots, asked.tolist()))
        reasons = []
        if workload.shots.kind == "default" and self._adapter.is_a_device:
            reasons.append(
                "no shots were given, so every circuit gets the primitive's default in every basis"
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

    def _cancel_or_collect(self, may_wait: bool) -> None:
        """Cancel the jobs that still wait. One that runs is paid for, so it is collected now or later."""
        # From the last, or a job could start while an earlier one is awaited.
        for number, handle in reversed(list(self._handles.items())):
            with contextlib.suppress(Exception):  # the first error is the one to tell
                if self._job(number).state not in ("being sent", "sent"):
                    continue
                status = service.status_of(handle)
                if status in ("done", "failed") or (status == "running" and may_wait):
                    self._collect(number)
                elif status == "waiting" and handle.cancel() is not False:
                    # It may have started since the service said that it waits.
                    self._give_up(self._job(number), has_run=bool(service.has_run(handle)))


def _id_of(handle: "BasePrimitiveJob") -> str | None:
    return str(handle.job_id()) if hasattr(handle, "job_id") else None
