"""Checkpoints of jobs in earlier formats, brought to the present one. What is hashed here may not change.

A file of version 1 holds totals for each member, the jobs that were under way, and one fingerprint of the
whole request. One of version 2 knows `then` by a fingerprint that misses the inside of an annotated gate, and
knows the transpiled circuits only by their qubits.
"""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._base.archive import Archive
from ..._base.extras import needs_extra
from ..._base.files import PathLike
from ..._base.types import Array, Indices
from .._qiskit.fingerprint import Fingerprint, described, differences, fingerprint_of
from .checkpoint import FORMAT_VERSION, OTHER_CIRCUITS, Progress, archive_of, description_of
from .jobs import Job, JobPlan, numbered
from .plan import plan_for
from .workloads import Workload

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit


def migrated(stored: Archive, workload: Workload, path: PathLike) -> Archive:
    """Return a checkpoint of any version as the present format would hold it."""
    if stored.version == 1:
        return _from_version_1(stored, workload, path)
    return _from_version_2(stored, workload) if stored.version == 2 else stored


def _from_version_2(stored: Archive, workload: Workload) -> Archive:
    header = stored.header
    present = description_of(workload)["identity"]
    identity = header["identity"] | {"default_precision": present["default_precision"]}
    cautions = [] if header["knows_its_options"] else [_unrecorded("the primitive's options or noise")]
    if present["default_precision"] != "None":
        cautions.append(_unrecorded("the estimator's default precision"))
    if workload.then is not None:
        contents = list(_contents_of(workload.then))
        if not differences({"then": identity["then"]}, {"then": described(contents)}, ()):
            identity["then"] = present["then"]
        if any(isinstance(each, str) and each == "annotated" for each in contents):
            cautions.append(_unrecorded("the gates inside an annotated gate"))
    layouts = (circuit.layout for circuit in workload.circuits.circuits)
    if header["physical_qubits"] != [
        [] if each is None else sorted(each.final_index_layout()) for each in layouts
    ]:
        cautions.append(OTHER_CIRCUITS)
    # That version took a job that had failed for a free one, also where no service could say so.
    was_paid = workload.adapter.service is None and not workload.adapter.is_free
    jobs = [
        job | {"wasted": [job["executions"]]} if was_paid and job["state"] == "unsent" and job["tag"] else job
        for job in header["jobs"]
    ]
    at_default = [name for name in identity if not re.search(r"_options\.|experimental\.|^seed$", name)]
    changes = {"identity": identity, "at_default": at_default, "cautions": cautions, "jobs": jobs}
    return Archive(
        header | changes, stored.arrays | _of_noise_factors(stored.arrays, workload), FORMAT_VERSION
    )


def _unrecorded(what: str) -> str:
    return f"was begun by a release that did not record {what}; make sure that nothing has changed since"


def _of_noise_factors(arrays: dict[str, Array], workload: Workload) -> dict[str, Array]:
    """Return the arrays on noise factors that earlier versions lack. They kept only an estimator's fit."""
    factors = len(workload.adapter.noise_factors)
    if "result_counts" in arrays:
        return {"result_factors": np.zeros(arrays["result_counts"].size, np.intp)}
    return (
        {}
        if factors == 1
        else {"result_amplified": np.full((*arrays["result_values"].shape, factors), np.nan)}
    )


def _from_version_1(stored: Archive, workload: Workload, path: PathLike) -> Archive:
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
    progress = Progress(
        plan,
        _results_of_totals(stored.arrays),
        None,
        warnings,
        (_unrecorded("the primitive's options or noise"),),
    )
    header, arrays, version = archive_of(progress, description_of(workload))
    return Archive(header, arrays | _of_noise_factors(arrays, workload), version)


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
        *(() if workload.then is None else _contents_of(workload.then)),
        kind,
        workload.member_shots,
        *details,
    ]
    is_the_same = fingerprint_of(request).matches(Fingerprint(*stored.header["fingerprint"]))
    if workload.mitigation.noise_factors or not is_the_same:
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


def _contents_of(circuit: QuantumCircuit) -> Iterator[Any]:
    """Yield the words and numbers by which versions 1 and 2 know a circuit."""
    for instruction in circuit.data:
        operation = instruction.operation
        yield [circuit.find_bit(bit).index for bit in (*instruction.qubits, *instruction.clbits)]
        parameters = getattr(operation, "params", ())
        has_a_matrix = any(isinstance(parameter, np.ndarray) for parameter in parameters)
        is_composite = not (instruction.is_standard_gate() or has_a_matrix)
        if is_composite and getattr(operation, "definition", None) is not None:
            yield from _contents_of(operation.definition)
            continue
        yield operation.name
        yield str([getattr(operation, name, None) for name in ("condition", "modifiers", "base_op")])
        for parameter in parameters:
            if isinstance(parameter, QuantumCircuit):
                yield from _contents_of(parameter)
            else:
                yield parameter if isinstance(parameter, float | complex | np.ndarray) else str(parameter)
