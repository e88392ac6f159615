"""The state of a run's jobs, and the results that they have brought. With a path, it is kept in a file."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np
import platformdirs

from ..._base.archive import Archive, holds_data, read_archive, write_archive
from ..._base.files import PathLike, require_writable
from ..._base.types import Array
from .._contents import JOBS_FORMAT_VERSION, JOBS_KIND, batch_archive
from .._qiskit.fingerprint import Fingerprint, described, differences, fingerprint_of_passes
from .jobs import Job, JobPlan, numbered
from .workloads import SamplerWorkload, Workload

_MOST_WARNINGS = 3  # since many circuits repeat one with other numbers


class RunState(NamedTuple):
    """All that a checkpoint holds of a run. It is replaced whole, so no interrupt can leave half a step."""

    plan: JobPlan
    results: dict[str, Array]  # each finished job adds entries along the first axis
    warnings: tuple[str, ...] = ()  # which the primitive gave

    def with_job(self, job: Job) -> "RunState":
        """Return this with the job in the place of the one that has its number."""
        jobs = tuple(job if each.number == job.number else each for each in self.plan.jobs)
        return self._replace(plan=self.plan._replace(jobs=jobs))

    def with_more_jobs(self, jobs: list[Job]) -> "RunState":
        """Return this with the jobs added at the end."""
        return self._replace(plan=self.plan._replace(jobs=numbered(jobs, after=self.plan.jobs)))

    @property
    def wasted(self) -> int:
        """The executions of the attempts that were paid for and brought no result."""
        return sum(sum(job.wasted) for job in self.plan.jobs)

    def needed_total(self, workload: Workload) -> int:
        """Return the `total_shots` that finishes the run: all that it has executed, and all that it will."""
        return workload.all_executions(self.plan) + self.wasted

    def with_results(self, results: dict[str, Array], warnings: list[str]) -> "RunState":
        """Return this with one more job's results."""
        joined = {
            name: np.concatenate([self.results.get(name, new[:0]), new]) for name, new in results.items()
        }
        joined = self.results | joined
        distinct = tuple(dict.fromkeys([*self.warnings, *warnings]))
        return self._replace(results=joined, warnings=distinct[:_MOST_WARNINGS])


class Checkpoint:
    """Holds a run's progress, and writes each change to the file before the step that could lose it."""

    def __init__(self, path: PathLike | None, workload: Workload, progress: RunState) -> None:
        self.path = path
        self.progress = progress
        self._workload = workload
        self._request = functools.cache(lambda: request_archive(workload))
        self.update(progress)  # whatever could go wrong with the file must do so before a job is paid for

    def update(self, progress: RunState) -> None:
        """Make this the run's progress, and write it."""
        self.progress = progress
        if self.path is None:
            return
        for job in progress.plan.jobs:
            if job.state != "unsent" and job.digest is None:
                self.progress = self.progress.with_job(
                    dataclasses.replace(job, digest=self._workload.digest(job))
                )
        header, arrays, version = archive_of(self.progress, self._request())
        write_archive(self.path, JOBS_KIND, version, header, **arrays)

    @contextlib.contextmanager
    def keeping_what_was_paid(self) -> Iterator[None]:
        """Give any exception of the block a `checkpoint` to resume from, once a job has been sent."""
        try:
            yield
        except BaseException as error:
            if self.path is None and any(job.tag for job in self.progress.plan.jobs):
                self.path = os.path.join(tempfile.mkdtemp(prefix="randtrunc-"), "jobs.npz")
            if self.path is not None:
                self.update(self.progress)
                error.checkpoint = self.path  # type: ignore[attr-defined]
                error.add_note(self._advice())
            raise

    def _advice(self) -> str:
        advice = f"What was finished is kept. To go on, call again with checkpoint={str(self.path)!r}"
        needed = self.progress.needed_total(self._workload)
        is_unfinished = any(job.state == "unsent" for job in self.progress.plan.jobs)
        if is_unfinished and needed > (self._workload.total_shots or needed):
            advice += f" and total_shots={needed}"
        return f"{advice}. rt.prepare.Batch.load opens the batch from that file."


def default_path(workload: Workload) -> Path:
    """Return a file in the user's data folder that the same batch and request will find again."""
    header = request_archive(workload).header
    named = {name: value for name, value in header["identity"].items() if name not in header["at_default"]}
    if isinstance(workload, SamplerWorkload):
        named["bases"] = workload.own_arrays["bases"].tolist()
    # A solver's last digits may differ the next time.
    text = json.dumps(json.loads(json.dumps(named), parse_float=lambda number: round(float(number) * 1e6)))
    folder = platformdirs.user_data_path("randtrunc", appauthor=False) / "checkpoints"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(
            f"cannot keep a checkpoint in {folder} ({error}); give checkpoint a file name"
        ) from None
    return folder / f"{hashlib.sha256(text.encode()).hexdigest()[:24]}.npz"


@contextlib.contextmanager
def locked(path: PathLike | None) -> Iterator[Archive | None]:
    """Keep other calls off the checkpoint, and yield what it holds, or None if it is new.

    The operating system holds the lock, so a process that is killed does not keep it.
    """
    if path is None:
        yield None
        return
    require_writable(path)
    target = Path(path).resolve()
    lock = filelock.FileLock(target.with_name(f".{target.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"another call is using the checkpoint {path}, and both would pay for the same jobs; wait for it "
            "to end, or stop it"
        ) from None
    try:
        yield read_archive(path, JOBS_KIND, JOBS_FORMAT_VERSION) if holds_data(target) else None
    finally:
        lock.release()
        if not target.exists():
            with contextlib.suppress(OSError):
                os.unlink(lock.lock_file)


def request_archive(workload: Workload) -> Archive:
    """Return the part of a checkpoint that never changes: the batch, and what the request is known by."""
    weighting, members, _, _ = workload.contents
    adapter = workload.adapter
    identity = {
        "the batch": [*members.stored().values(), weighting.weights],
        "then": workload.further_circuits(),
        "the observables": workload.measurement(),
        "noise_factors": workload.mitigation.noise_factors and str(workload.mitigation.noise_factors),
        "default_precision": None if adapter.takes_shots else adapter.default_precision,
        **adapter.settings(),
    }
    named = {name: described(value) for name, value in identity.items()}
    defaults = adapter.default_settings()
    batch = batch_archive(workload.contents)
    header = {
        "identity": named,
        "at_default": [name for name in named if named[name] == described(defaults.get(name))],
        "passes": fingerprint_of_passes(workload.pass_manager),
        "batch": batch.header,
        "batch_version": batch.version,
    }
    return Archive(
        header, {f"batch_{name}": array for name, array in batch.arrays.items()}, JOBS_FORMAT_VERSION
    )


def archive_of(progress: RunState, request: Archive) -> Archive:
    """Return a run as a file of the present format holds it."""
    jobs = progress.plan.jobs
    header = {
        "jobs": [vars(job) | {"members": job.members.tolist(), "tiers": job.tiers.tolist()} for job in jobs],
        "job_ids": [job.job_id for job in jobs if job.job_id is not None],
        "seed": progress.plan.seed,
        "warnings": progress.warnings,
    }
    arrays = {f"plan_{name}": array for name, array in progress.plan.arrays.items()}
    arrays |= {f"result_{name}": array for name, array in progress.results.items()}
    return Archive(request.header | header, request.arrays | arrays, request.version)


def resume_checkpoint(stored: Archive, workload: Workload, path: PathLike) -> RunState:
    """Return the progress in a file of the present format, or raise a ValueError if it is of another run."""
    header = stored.header
    present = request_archive(workload).header
    at_default = {*header["at_default"], *present["at_default"]}
    if changed := differences(header["identity"], present["identity"], at_default):
        has_the_batch = "the batch" in changed and "batch" in header
        raise ValueError(
            f"the checkpoint {path} is of another batch, device or request, and is left as it is. These "
            f"differ: {', '.join(changed)}. Restore them, or give another file name"
            + f". rt.prepare.Batch.load({str(path)!r}) opens its batch"
            * has_the_batch
        )
    plan = JobPlan(tuple(map(_job_in, header["jobs"])), stored.arrays_named("plan_"), header["seed"])
    workload.arrange(plan.arrays)
    are_the_same = all(job.digest.matches(workload.digest(job)) for job in plan.jobs if job.digest)
    if not are_the_same and header["passes"] != present["passes"]:
        raise ValueError(
            f"the jobs in the checkpoint {path} had other gates than this pass manager gives, and it is left "
            "as it is; give the pass manager that it began with, or another file name"
        )
    return RunState(plan, stored.arrays_named("result_"), tuple(header["warnings"]))


def _job_in(fields: dict[str, Any]) -> Job:
    job = Job(**fields)
    return dataclasses.replace(
        job,
        members=np.array(job.members, np.intp),
        tiers=np.array(job.tiers, np.intp),
        digest=job.digest and Fingerprint(*job.digest),
        wasted=tuple(job.wasted),
    )
