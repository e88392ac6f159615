"""The state of a run's jobs, and the results that they have brought. With a path, it is kept in a file."""

import contextlib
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
from .._qiskit.fingerprint import contents_of, described, differences
from .jobs import Job, JobPlan
from .workloads import Workload

FORMAT_VERSION = 2
_KIND = "checkpoint of jobs"
_MOST_WARNINGS = 3  # since many circuits repeat one with other numbers


class Progress(NamedTuple):
    """All that a checkpoint holds of a run. It is replaced whole, so no interrupt can leave half a step."""

    plan: JobPlan
    results: dict[str, Array]  # each finished job adds entries along the first axis
    total_shots: int | None = None
    warnings: tuple[str, ...] = ()  # which the primitive gave
    knows_its_options: bool = True  # False if it was begun in format version 1

    def with_job(self, job: Job) -> "Progress":
        """Return this with the job in the place of the one that has its number."""
        jobs = tuple(job if each.number == job.number else each for each in self.plan.jobs)
        return self._replace(plan=self.plan._replace(jobs=jobs))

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
        self._describe = functools.cache(lambda: description_of(workload))
        self.update(progress)  # whatever could go wrong with the file must do so before a job is paid for

    def update(self, progress: Progress) -> None:
        """Make this the run's progress, and write it."""
        self.progress = progress
        if self.path is not None:
            header, arrays, version = archive_of(progress, self._describe())
            write_archive(self.path, _KIND, version, header, **arrays)

    def rescue(self) -> PathLike | None:
        """Return a file to resume from, in the temporary folder if none was named, or None if nothing was
        sent.
        """
        if self.path is None and any(job.tag for job in self.progress.plan.jobs):
            self.path = os.path.join(tempfile.mkdtemp(prefix="randtrunc-"), "jobs.npz")
        self.update(self.progress)
        return self.path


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
    """Return what a checkpoint knows the run by, as members of its header.

    The pass manager is left out, since an unseeded one differs at every call.
    """
    weighting, members, _, _ = workload.contents
    identity = {
        "the batch": [*members.stored().values(), weighting.weights, str(weighting.seed)],
        "then": None if workload.then is None else list(contents_of(workload.then)),
        "the observables": workload.measurement(),
        "shots": workload.member_shots,
        **workload.adapter.settings(),
    }
    layouts = (circuit.layout for circuit in workload.circuits.circuits)
    return {
        "identity": {name: described(value) for name, value in identity.items()},
        "physical_qubits": [[] if each is None else sorted(each.final_index_layout()) for each in layouts],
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
        "knows_its_options": progress.knows_its_options,
    }
    arrays = {f"plan_{name}": array for name, array in progress.plan.arrays.items()}
    arrays |= {f"result_{name}": array for name, array in progress.results.items()}
    return Archive(header, arrays, FORMAT_VERSION)


def resumed(stored: Archive, workload: Workload, path: PathLike) -> Progress:
    """Return the progress in a file of the present format, or raise a ValueError if it is of another run."""
    progress = _progress_in(stored)
    present = description_of(workload)
    changed = differences(stored.header["identity"], present["identity"])
    cap = workload.shots.cap
    if cap != progress.total_shots and not _is_a_needed_rise(workload, progress):
        changed.append(f"total_shots (then {progress.total_shots}, now {cap})")
    if changed:
        raise ValueError(
            f"the checkpoint {path} is of another batch, device or request, and is left as it is. These "
            f"differ: {', '.join(changed)}. Restore them, or give another file name"
        )
    if stored.header["physical_qubits"] != present["physical_qubits"]:
        warn_the_caller(
            f"the checkpoint {path} was begun on other physical qubits, whose errors differ, and its "
            "results are used all the same; give the pass manager a seed, or give another file name"
        )
    if not progress.knows_its_options:
        warn_the_caller(
            f"the checkpoint {path} was begun by a release that did not record the primitive's options or "
            "noise; if those have changed since, give another file name"
        )
    return progress._replace(total_shots=cap)


def _is_a_needed_rise(workload: Workload, progress: Progress) -> bool:
    """Say whether `total_shots` was raised for a run that could no longer finish within it."""
    if workload.shots.cap is None or progress.total_shots is None:
        return False
    return workload.shots.cap > progress.total_shots < workload.all_executions(progress.plan)


def _progress_in(stored: Archive) -> Progress:
    def named(prefix: str) -> dict[str, Array]:
        return {
            name.removeprefix(prefix): array
            for name, array in stored.arrays.items()
            if name.startswith(prefix)
        }

    header = stored.header
    jobs = tuple(
        Job(**job | {name: np.array(job[name], np.intp) for name in ("members", "tiers")})
        for job in header["jobs"]
    )
    plan = JobPlan(jobs, named("plan_"))
    return Progress(
        plan, named("result_"), header["total_shots"], tuple(header["warnings"]), header["knows_its_options"]
    )
