"""The state of a run's jobs, and the results that they have brought. With a path, it is kept in a file."""

import contextlib
import dataclasses
import functools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np

from ..._base.archive import Archive, read_archive, write_archive
from ..._base.files import PathLike, require_writable
from ..._base.messages import warn_the_caller
from ..._base.types import Array
from .._qiskit.fingerprint import Fingerprint, described, differences, fingerprint_of_circuit
from .jobs import Job, JobPlan, numbered
from .workloads import Workload

FORMAT_VERSION = 3
_KIND = "checkpoint of jobs"
_MOST_WARNINGS = 3  # since many circuits repeat one with other numbers
OTHER_CIRCUITS = (
    "was begun with other gates or on other physical qubits than the pass manager gives now, and its results "
    "are used all the same; restore the pass manager and give it a seed"
)


class Progress(NamedTuple):
    """All that a checkpoint holds of a run. It is replaced whole, so no interrupt can leave half a step."""

    plan: JobPlan
    results: dict[str, Array]  # each finished job adds entries along the first axis
    total_shots: int | None = None
    warnings: tuple[str, ...] = ()  # which the primitive gave
    cautions: tuple[str, ...] = ()  # what cannot be checked of the run's earlier calls

    def with_job(self, job: Job) -> "Progress":
        """Return this with the job in the place of the one that has its number."""
        jobs = tuple(job if each.number == job.number else each for each in self.plan.jobs)
        return self._replace(plan=self.plan._replace(jobs=jobs))

    def with_more_jobs(self, jobs: list[Job]) -> "Progress":
        """Return this with the jobs added at the end."""
        return self._replace(plan=self.plan._replace(jobs=numbered(jobs, after=self.plan.jobs)))

    @property
    def wasted(self) -> int:
        """The executions of the attempts that were paid for and brought no result."""
        return sum(sum(job.wasted) for job in self.plan.jobs)

    def with_results(self, results: dict[str, Array], warnings: list[str]) -> "Progress":
        """Return this with one more job's results."""
        joined = {
            name: np.concatenate([self.results.get(name, new[:0]), new]) for name, new in results.items()
        }
        distinct = tuple(dict.fromkeys([*self.warnings, *warnings]))
        return self._replace(results=joined, warnings=distinct[:_MOST_WARNINGS])


class Checkpoint:
    """Holds a run's progress, and writes each change to the file before the step that could lose it."""

    def __init__(self, path: PathLike | None, workload: Workload, progress: Progress) -> None:
        self.path = path
        self.progress = progress
        self._workload = workload
        self._describe = functools.cache(lambda: description_of(workload))
        self.update(progress)  # whatever could go wrong with the file must do so before a job is paid for

    def update(self, progress: Progress) -> None:
        """Make this the run's progress, and write it."""
        self.progress = progress
        if self.path is None:
            return
        for job in progress.plan.jobs:
            if job.state != "unsent" and job.digest is None:
                self.progress = self.progress.with_job(
                    dataclasses.replace(job, digest=self._workload.digest(job))
                )
        header, arrays, version = archive_of(self.progress, self._describe())
        write_archive(self.path, _KIND, version, header, **arrays)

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
        lost = sum(sum(job.wasted) for job in self.progress.plan.jobs if job.state == "unsent")
        advice = (
            f"What was finished is kept. Call again with checkpoint={str(self.path)!r}, on this "
            f"batch: its seed is {self._workload.contents.weighting.seed}."
        )
        if lost:
            advice += f" That repeats {lost:,} executions which brought no result, but may have been billed."
        return advice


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
        yield read_archive(path, _KIND, FORMAT_VERSION) if target.exists() else None
    finally:
        lock.release()


def description_of(workload: Workload) -> dict[str, Any]:
    """Return what a checkpoint knows the request by, as members of its header.

    An unseeded pass manager differs at every call, so it is known only by the digest of each job.
    """
    weighting, members, _, _ = workload.contents
    adapter = workload.adapter
    has_its_own_precision = workload.shots.kind == "default" and workload.member_shots is None
    identity = {
        "the batch": [*members.stored().values(), weighting.weights, str(weighting.seed)],
        "then": None if workload.then is None else fingerprint_of_circuit(workload.then),
        "the observables": workload.measurement(),
        "shots": workload.member_shots,
        "noise_factors": workload.mitigation.noise_factors and str(workload.mitigation.noise_factors),
        "default_precision": adapter.default_precision if has_its_own_precision else None,
        **adapter.settings(),
    }
    named = {name: described(value) for name, value in identity.items()}
    defaults = adapter.default_settings()
    return {
        "identity": named,
        "at_default": [name for name in named if named[name] == described(defaults.get(name))],
    }


def archive_of(progress: Progress, description: dict[str, Any]) -> Archive:
    """Return a run as a file of the present format holds it."""
    jobs = progress.plan.jobs
    header = {
        **description,
        "jobs": [vars(job) | {"members": job.members.tolist(), "tiers": job.tiers.tolist()} for job in jobs],
        "job_ids": [job.job_id for job in jobs if job.job_id is not None],
        "total_shots": progress.total_shots,
        "warnings": progress.warnings,
        "cautions": progress.cautions,
    }
    arrays = {f"plan_{name}": array for name, array in progress.plan.arrays.items()}
    arrays |= {f"result_{name}": array for name, array in progress.results.items()}
    return Archive(header, arrays, FORMAT_VERSION)


def resumed(stored: Archive, workload: Workload, path: PathLike) -> Progress:
    """Return the progress in a file of the present format, or raise a ValueError if it is of another run."""
    progress = _progress_in(stored)
    present = description_of(workload)
    at_default = {*stored.header["at_default"], *present["at_default"]}
    changed = differences(stored.header["identity"], present["identity"], at_default)
    cap = workload.shots.cap
    if cap != progress.total_shots and not _is_a_needed_rise(workload, progress):
        changed.append(f"total_shots (then {progress.total_shots}, now {cap})")
    if changed:
        raise ValueError(
            f"the checkpoint {path} is of another batch, device or request, and is left as it is. These "
            f"differ: {', '.join(changed)}. Restore them, or give another file name"
        )
    cautions = list(progress.cautions)
    if any(job.digest and not job.digest.matches(workload.digest(job)) for job in progress.plan.jobs):
        cautions.append(OTHER_CIRCUITS)
    for caution in dict.fromkeys(cautions):
        warn_the_caller(f"the checkpoint {path} {caution}, or give another file name")
    return progress._replace(total_shots=cap)


def _is_a_needed_rise(workload: Workload, progress: Progress) -> bool:
    """Say whether `total_shots` was raised for a run that could no longer finish within it."""
    if workload.shots.cap is None or progress.total_shots is None:
        return False
    is_raised = workload.shots.cap > progress.total_shots
    return is_raised and workload.all_executions(progress.plan) > progress.total_shots


def _progress_in(stored: Archive) -> Progress:
    def named(prefix: str) -> dict[str, Array]:
        return {
            name.removeprefix(prefix): array
            for name, array in stored.arrays.items()
            if name.startswith(prefix)
        }

    header = stored.header
    jobs = tuple(map(_job_in, header["jobs"]))
    plan = JobPlan(jobs, named("plan_"))
    return Progress(
        plan, named("result_"), header["total_shots"], tuple(header["warnings"]), tuple(header["cautions"])
    )


def _job_in(fields: dict[str, Any]) -> Job:
    job = Job(**fields)
    return dataclasses.replace(
        job,
        members=np.array(job.members, np.intp),
        tiers=np.array(job.tiers, np.intp),
        digest=job.digest and Fingerprint(*job.digest),
        wasted=tuple(job.wasted),
    )
