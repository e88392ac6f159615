"""Checkpoints of jobs in earlier formats, brought to the present one. What is hashed here may not change.

A file of version 1 holds totals for each member, the jobs that were under way, and one fingerprint of the
whole request.
"""

import dataclasses

import numpy as np

from ..._base.archive import Archive
from ..._base.files import PathLike
from ..._base.types import Array, Indices
from .._qiskit.fingerprint import Fingerprint, contents_of, fingerprint_of
from .checkpoint import Progress, archive_of, description_of
from .jobs import Job, JobPlan, numbered
from .plan import plan_for
from .workloads import Workload


def migrated(stored: Archive, workload: Workload, path: PathLike) -> Archive:
    """Return a checkpoint of any version as the present format would hold it."""
    if stored.version > 1:
        return stored
    _require_same_request(stored, workload, path)
    earlier, missing = _jobs_of_version_1(stored, workload.member_shots)
    rest = plan_for(workload, None if workload.member_shots is None else missing)
    counted = [
        dataclasses.replace(job, executions=workload.executions(job, rest) or 0)
        if job.state == "sent"
        else job
        for job in earlier
    ]
    plan = JobPlan(numbered(rest.jobs if missing.any() else [], after=counted), rest.arrays)
    warnings = tuple(stored.arrays["doubts"].tolist())
    progress = Progress(plan, _results_of_totals(stored.arrays), None, warnings, knows_its_options=False)
    return archive_of(progress, description_of(workload))


def _require_same_request(stored: Archive, workload: Workload, path: PathLike) -> None:
    """Raise a ValueError unless the file is of this batch, backend, resilience level and request."""
    contents = workload.contents
    adapter = workload.adapter
    kind, *details = workload.measurement()
    level = getattr(getattr(adapter.primitive, "options", None), "resilience_level", None)
    backend = adapter.backend if hasattr(adapter.primitive, "backend") else None
    request = [
        *contents.members.stored().values(),
        contents.weighting.weights,
        str(contents.weighting.seed),
        str(getattr(backend, "name", None)),
        str(level),
        *(() if workload.then is None else contents_of(workload.then)),
        kind,
        workload.member_shots,
        *details,
    ]
    if not fingerprint_of(request).matches(Fingerprint(*stored.header["fingerprint"])):
        raise ValueError(
            f"the checkpoint {path} is of another batch, device or request, and is left as it is; load the "
            "batch that it began with, or give another file name"
        )


def _jobs_of_version_1(stored: Archive, shots: Indices | None) -> tuple[list[Job], Indices]:
    """Return the jobs that the file knows, and the shots that each member will lack after them.

    All its finished jobs are one job here, whose number keeps later ones from using their seeds.
    """
    header = stored.header
    missing = (1 if shots is None else shots) - stored.arrays["done"]
    jobs = []
    for members, job_shots, number, rows_before in header["under_way"]:
        rows = np.array(members, np.intp)
        job_id = header["job_ids"][number]
        jobs.append(Job(rows, np.zeros_like(rows), job_shots, 0, number, rows_before, "sent", "", job_id))
        missing[rows] -= job_shots or 1
    nothing = np.zeros(0, np.intp)
    spent = int(stored.arrays.get("spent", 0))
    finished = Job(
        nothing, nothing, 1, 0, len(header["job_ids"]), header["circuits_sent"], "finished", executions=spent
    )
    return [*jobs, finished], missing


def _results_of_totals(totals: dict[str, Array]) -> dict[str, Array]:
    """Return a sampler's totals as its counts, and an estimator's as one row for each member that had run."""
    if "bitstrings" in totals:
        counts = {name: totals[name] for name in ("members", "bitstrings", "counts")}
        return counts | {"bias": totals["bias"][totals["members"]]}
    members = np.flatnonzero(totals["done"])
    done = totals["done"][members]
    return {
        "jobs": np.full(members.size, -1),
        "members": members,
        "tiers": np.zeros_like(members),
        "shots": done,
        "took_shots": totals["shots"][members] > 0,
        "values": totals["values"][members] / done[:, None],
        "errors": np.sqrt(totals["variances"][members]) / done[:, None],
        "bias": totals["bias"][members],
    }
