"""Checkpoints of jobs in format version 1. What is hashed here may not change.

Such a file holds totals for each member, the jobs that were under way, and one fingerprint of the whole
request.
"""

from typing import Any

import numpy as np

from ..._base.archive import Archive
from ..._base.types import Indices
from .._contents.contents import Contents
from .adapter import Adapter
from .circuits import contents_of
from .fingerprint import Fingerprint, fingerprint_of
from .jobs import Job


def require_same_request(
    stored: Archive,
    path: str,
    contents: Contents,
    adapter: Adapter,
    then: Any,
    shots: Indices | None,
    measured: list[Any],
) -> None:
    """Raise a ValueError unless the file is of this batch, backend, resilience level and request."""
    kind, *details = measured
    level = getattr(getattr(adapter.primitive, "options", None), "resilience_level", None)
    backend = adapter.backend if hasattr(adapter.primitive, "backend") else None
    request = [
        *contents.members.stored().values(),
        contents.weighting.weights,
        str(contents.weighting.seed),
        str(getattr(backend, "name", None)),
        str(level),
        *(() if then is None else contents_of(then)),
        kind,
        shots,
        *details,
    ]
    if not fingerprint_of(request).matches(Fingerprint(*stored.header["fingerprint"])):
        raise ValueError(
            f"the checkpoint {path} is of another batch, device or request, and is left as it is; load the "
            "batch that it began with, or give another file name"
        )


def jobs_of_version_1(stored: Archive, shots: Indices | None) -> tuple[list[Job], Indices]:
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
