"""A run from its beginning to its end: plan the jobs, execute them, and reduce their results."""

import contextlib
import dataclasses
import math
import operator
import sys
import uuid
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.files import PathLike
from ..._base.messages import warn_the_caller
from ..._base.progress import counting_bar
from ..._base.types import Floats
from ...montecarlo import ErrorBarWarning, Result
from ...montecarlo._result import Extrapolation, History
from .._contents import JOBS_FORMAT_VERSION
from .._mitigation.extrapolation import fitted
from .._mitigation.records import RunCost
from .._weights.weighting import combined
from . import service
from .checkpoint import Checkpoint, RunState, default_path, locked, resume_checkpoint
from .jobs import Job, JobPlan
from .plan import further_jobs, plan_run
from .reduce import kept_counts, measured_counts, measured_values
from .workloads import EstimatorWorkload, SamplerWorkload, Workload

if TYPE_CHECKING:
    from qiskit.primitives import BasePrimitiveJob, PrimitiveResult


def price_workload(workload: EstimatorWorkload | SamplerWorkload) -> RunCost:
    """Return what a run would spend."""
    return workload.cost(plan_run(workload))


def run_workload(
    workload: EstimatorWorkload | SamplerWorkload, path: PathLike | None, shows_progress: bool
) -> Result:
    """Run all that the checkpoint at `path` lacks, and return the estimate. Its warnings are given here."""
    own_path = default_path(workload) if path is None and not workload.adapter.is_free else None
    path = path or own_path
    with locked(path) as stored:
        if path is None or stored is None:
            progress = RunState(plan_run(workload), {})
        else:
            if stored.version < JOBS_FORMAT_VERSION:
                from ..._migrations.job_checkpoints import migrate_jobs

                stored = migrate_jobs(stored, workload, path)
            progress = resume_checkpoint(stored, workload, path)
        checkpoint = Checkpoint(path, workload, progress)
        if own_path is not None:
            print(f"randtrunc: until it ends, this run is kept in {own_path}", file=sys.stderr, flush=True)
        with checkpoint.keeping_what_was_paid():
            JobRunner(workload, checkpoint).finish(shows_progress)
            if stored is not None and isinstance(workload, SamplerWorkload) and workload.total_shots:
                _spend_a_raised_cap(workload, checkpoint, workload.total_shots, shows_progress)
            result = _reduced(workload, checkpoint.progress)
            for warning in result.warnings:
                warn_the_caller(warning, ErrorBarWarning)
        if own_path is not None:
            own_path.unlink()
        return result


def _spend_a_raised_cap(
    workload: SamplerWorkload, checkpoint: Checkpoint, cap: int, shows_progress: bool
) -> None:
    """Add shots to a run that has finished, if its cap now has room for them."""
    progress = checkpoint.progress
    if jobs := further_jobs(workload, progress.plan, cap - progress.needed_total(workload)):
        workload.require_sendable()
        checkpoint.update(progress.with_more_jobs(jobs))
        JobRunner(workload, checkpoint).finish(shows_progress)


def _reduced(workload: EstimatorWorkload | SamplerWorkload, progress: RunState) -> Result:
    """Return the estimate, with a first axis for the further circuits if they came as a list."""
    results = [_after_one_circuit(workload, progress, then) for then in range(len(workload.thens))]
    if isinstance(workload, SamplerWorkload) and workload.observables is None:
        return dataclasses.replace(results[0], counts=kept_counts(workload, progress))
    return _stacked(results) if workload.then_shape else results[0]


def _stacked(results: list[Result]) -> Result:
    def stacked(name: str, axis: int = 0) -> Any:
        arrays = list(map(operator.attrgetter(name), results))
        return None if arrays[0] is None else np.stack(arrays, axis)

    first = results[0]
    extrapolation = first.extrapolation and Extrapolation(
        first.extrapolation.noise_factors,
        stacked("extrapolation.mean", 1),
        stacked("extrapolation.stderr", 1),
        stacked("extrapolation.curve", 1),
        stacked("extrapolation.extrapolators"),
    )
    return dataclasses.replace(
        first,
        **{name: stacked(name) for name in ("mean", "stderr", "scatter", "bias_bound")},
        history=History(first.history.samples, stacked("history.mean", 1), stacked("history.stderr", 1)),
        extrapolation=extrapolation,
        kept_share=first.kept_share and float(stacked("kept_share").mean()),
        warnings=tuple(dict.fromkeys(text for each in results for text in each.warnings)),
    )


def _after_one_circuit(
    workload: EstimatorWorkload | SamplerWorkload, progress: RunState, then: int
) -> Result:
    """Return the estimate. All repeats and circuits are pooled at each noise factor before any fit."""
    weighting = workload.contents.whole_weighting

    def estimate(coefficients: Floats | None) -> Result:
        if isinstance(workload, SamplerWorkload):
            return combined(weighting, measured_counts(workload, progress, then, coefficients))
        return combined(weighting, measured_values(workload, progress, then, coefficients))

    factors = workload.noise_factors
    # An estimator may have given only its own fit, and a constant needs no job at all.
    has_each_factor = progress.results and np.isfinite(progress.results.get("amplified", 0)).all()
    if len(factors) == 1 or not has_each_factor:
        return estimate(None)
    at_factors = [estimate(one[:, None]) for one in np.eye(len(factors))]
    means = np.array([each.mean for each in at_factors])
    errors = np.array([each.stderr for each in at_factors])
    flat = (len(factors), -1)
    fit = fitted(
        factors, means.reshape(flat) - workload.mixed_values, errors.reshape(flat), workload.extrapolators
    )
    result = estimate(fit.coefficients)
    shape = means.shape[1:]
    curve = (fit.curve + workload.mixed_values).reshape(-1, *shape)
    extrapolation = Extrapolation(np.array(factors, float), means, errors, curve, fit.names.reshape(shape))
    return dataclasses.replace(result, extrapolation=extrapolation)


# The second stage of a run: send its jobs and collect them, so that the cap always holds.
#
# A job's state is written to the checkpoint before each step that could lose it. On resuming, a job that was
# being sent is looked up by its tag, and one that was sent is fetched.
#
# The rule on money is this. A job that was sent has been paid for, unless the service says that it never ran.
# `_give_up` alone makes a job unsent again, and nothing is sent unless all that is left fits in the cap.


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
        options = {"initial": len(self._jobs("finished"))} | ({} if self._adapter.is_free else {"delay": 0})
        with counting_bar(len(self._plan.jobs), "jobs", shows_progress, **options) as bar:
            for job in self._jobs("sent"):
                self._fetch(job)
                bar.update(len(self._jobs("finished")) - bar.n)
            if self._jobs("unsent"):
                self._workload.require_sendable()
                self._keep_the_planned_prices()
                self._keep_within_the_time_limit()
                self._require_room()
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
        executions = self._workload.executions(job, self._plan)
        pubs_before = job.rows_before * self._workload.folds_of_tier.shape[1]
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
            results = service.call_patiently(handle.result)
        except Exception as error:
            if service.status_of(handle) == "failed":
                self._give_up(self._job(number), service.has_run(handle), service.ran_too_long(error))
            raise
        self._record_results(self._job(number), results)

    def _give_up(self, job: Job, has_run: bool | None, ran_too_long: bool = False) -> None:
        """Make a job unsent again. `has_run` is the service's word, or None if it has given none."""
        is_paid = ran_too_long or (has_run is not False and self._adapter.is_a_device)
        wasted = (*job.wasted, job.executions) if is_paid else job.wasted
        self._update_job(job, state="unsent", digest=None, wasted=wasted, ran_too_long=ran_too_long)
        self._handles.pop(job.number, None)

    def _record_results(self, job: Job, results: "PrimitiveResult | None") -> None:
        """Record a job's results. Rows whose results are of no use become a new job."""
        if results is None:
            self._give_up(job, has_run=True)
            raise ValueError(
                f"the job {job.job_id} has finished, but the service holds no results; run it again"
            )
        found = self._workload.read(job, self._plan, results)
        progress = self._checkpoint.progress.with_job(dataclasses.replace(job, state="finished"))
        progress = progress.with_results(found.arrays, found.warnings)
        is_lost = ~found.is_usable
        if is_lost.any():
            # What they have executed is counted in the finished job.
            calibration = math.ceil(job.calibration * is_lost.mean())
            progress = progress.with_more_jobs(
                [Job(job.members[is_lost], job.tiers[is_lost], job.shots, calibration)]
            )
        self._checkpoint.update(progress)
        self._handles.pop(job.number, None)
        if is_lost.any():
            raise ValueError("the primitive returned a value that is not finite; run again what is missing")

    def _look_up(self, job: Job) -> None:
        """Find out whether a job that an earlier call was sending has arrived."""
        tagged = service.search_jobs(self._adapter, job.tag)
        if tagged:
            self._update_job(job, state="sent", job_id=_id_of(tagged[0]))
        else:
            self._give_up(job, has_run=None if tagged is None else False)

    def _fetch(self, job: Job) -> None:
        """Collect a job of an earlier call, or give it up if it has failed or cannot be fetched."""
        handle = service.fetch_job(self._adapter, job)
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
            self._checkpoint.update(self._checkpoint.progress.with_job(first).with_more_jobs([halves[1]]))

    def _keep_the_planned_prices(self) -> None:
        """Lower the shots of each unsent job whose terms fall into more bases under the present layout."""
        for job in self._jobs("unsent"):
            calibration = self._adapter.calibration_shots(job.shots or 1, job.calibration)
            executions = self._workload.executions(job, self._plan)
            if job.shots and 0 < job.executions < executions:
                share = (job.executions - calibration) / (executions - calibration)
                shots = self._adapter.largest_request(int(share * self._adapter.executed_shots(job.shots)))
                self._update_job(job, shots=shots or 1)

    def _require_room(self) -> None:
        """Raise a ValueError unless all that was executed and all that is left fit in the cap."""
        cap = self._workload.total_shots
        progress = self._checkpoint.progress
        needed = progress.needed_total(self._workload)
        if needed <= cap if cap is not None else not self._adapter.is_a_device:
            return
        left = self._workload.cost(self._plan).executions
        lost = f", of which {progress.wasted:,} brought no result" if progress.wasted else ""
        raise ValueError(
            f"this run has made {needed - left:,} executions{lost}. It needs {left:,} more, which "
            f"total_shots={cap} does not allow; give total_shots={needed} to finish it"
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
