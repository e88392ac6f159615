"""What the jobs of one request have brought, and which are under way. With a path, it is a checkpoint."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base.archive import read_archive, write_archive
from ..._base.files import PathLike, require_writable
from ..._base.types import Array
from .jobs import Job

FORMAT_VERSION = 1
_KIND = "checkpoint of jobs"
_MOST_DOUBTS = 3
_PROJECTIONS = 8
_SAME_WITHIN = 1e-9

# Named arrays that a finished job adds to. "done" has the shots of each member.
Totals: TypeAlias = dict[str, Array]


def with_doubts(known: Array, new: Iterable[str]) -> Array:
    """Each once, and only the first few, since many circuits repeat one with other numbers."""
    distinct = dict.fromkeys([*known.tolist(), *new])
    return np.array(list(distinct)[:_MOST_DOUBTS], str)


class Fingerprint(NamedTuple):
    """A solver that is run again gives other last digits, so numbers are compared and not hashed."""

    digest: str
    projections: list[float]

    def matches(self, other: "Fingerprint") -> bool:
        tolerance = _SAME_WITHIN * max(1.0, *map(abs, self.projections))
        return self.digest == other.digest and np.allclose(self.projections, other.projections, 0, tolerance)


def fingerprint_of(parts: Iterable[Any]) -> Fingerprint:
    digest = hashlib.sha256()
    projections = np.zeros(_PROJECTIONS)
    rng = np.random.Generator(np.random.PCG64(0))
    for part in parts:
        array = np.asarray(part)
        digest.update(str(array.shape).encode())
        if array.dtype.kind not in "fc":
            digest.update(str(array.tolist()).encode())
            continue
        numbers = np.append(array.real, array.imag)
        projections += [(rng.random(numbers.size) - 0.5) @ numbers for _ in range(_PROJECTIONS)]
    return Fingerprint(digest.hexdigest(), projections.tolist())


class Ledger:
    def __init__(self, path: PathLike | None, request: Iterable[Any], totals: Totals) -> None:
        """`request` has all that makes results belong together. It is read only if a file is."""
        self.totals = totals
        self.ids: list[str | None] = []  # of every job that was sent
        self.under_way: dict[int, Job] = {}  # by number
        self._circuits_sent = 0
        self._path = path
        self._request = request
        if path is not None:
            require_writable(path)
            if os.path.exists(path):
                self._resume(path)
            self._save()  # whatever could go wrong with it must do so before a job is paid for

    def numbered(self, job: Job) -> Job:
        return job._replace(number=len(self.ids), circuits_before=self._circuits_sent)

    def note_sent(self, job: Job, job_id: str | None) -> None:
        self.ids.append(job_id)
        self.under_way[job.number] = job
        self._circuits_sent += job.members.size
        self._save()

    def note_ended(self, job: Job, totals: Totals) -> None:
        # An interrupt between these two may lose this job's results, but cannot count them twice.
        self.under_way.pop(job.number, None)
        self.totals = totals
        self._save()

    def rescue(self) -> PathLike | None:
        """A file to resume from, in the temporary folder if none was named. None if nothing was sent."""
        if self._path is None and self.ids:
            self._path = os.path.join(tempfile.mkdtemp(prefix="randtrunc-"), "jobs.npz")
        self._save()
        return self._path

    @functools.cached_property
    def _fingerprint(self) -> Fingerprint:
        return fingerprint_of(self._request)

    def _save(self) -> None:
        if self._path is None:
            return
        header = {
            "fingerprint": self._fingerprint,
            "job_ids": self.ids,
            "under_way": [[job.members.tolist(), *job[1:]] for job in self.under_way.values()],
            "circuits_sent": self._circuits_sent,
        }
        write_archive(self._path, _KIND, FORMAT_VERSION, header, **self.totals)

    def _resume(self, path: PathLike) -> None:
        header, self.totals, _ = read_archive(path, _KIND, FORMAT_VERSION)
        if not self._fingerprint.matches(Fingerprint(*header["fingerprint"])):
            raise ValueError(
                f"the checkpoint {path} is of another batch, device or request, and is left as it is; load "
                "the batch that it began with, or give another file name"
            )
        self.ids = header["job_ids"]
        jobs = (Job(np.array(members), *rest) for members, *rest in header["under_way"])
        self.under_way = {job.number: job for job in jobs}
        self._circuits_sent = header["circuits_sent"]
