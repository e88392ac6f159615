"""Checkpoints of jobs in earlier formats, brought to the present one. What is hashed here may not change.

A file of version 1 holds totals for each member, the jobs that were under way, and one fingerprint of the
whole request. One of version 2 knows `then` by a fingerprint that misses the inside of an annotated gate, and
knows the transpiled circuits only by their qubits. Up to version 3, a file holds no batch and no passes, and
is known by its batch's seed and its shots too.
"""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.archive import Archive
from .._base.extras import needs_extra
from .._base.files import PathLike
from .._base.types import Array, Floats, Indices
from ..prepare._contents import JOBS_FORMAT_VERSION
from ..prepare._devices.checkpoint import RunState, archive_of, request_archive
from ..prepare._devices.jobs import Job, JobPlan, numbered
from ..prepare._devices.plan import jobs_for_shots
from ..prepare._devices.workloads import EstimatorWorkload, Workload
from ..prepare._qiskit.circuits import circuits_of
from ..prepare._qiskit.fingerprint import Fingerprint, described, differences, fingerprint_of
from ..prepare._qiskit.measurements import Z_AXIS

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit


def migrate_jobs(stored: Archive, workload: Workload, path: PathLike) -> Archive:
    """Return a checkpoint of an earlier version as the present format would hold it."""
    if len(workload.thens) > 1:
        raise ValueError(
            f"the checkpoint {path} is of one further circuit, and is left as it is; give another file name"
        )
    if stored.version == 1:
        return _from_version_1(stored, workload, path)
    if stored.version == 2:
        stored = _from_version_2(stored, workload)
    return _from_version_3(stored, workload)


def _from_version_3(stored: Archive, workload: Workload) -> Archive:
    weighting, members, _, _ = workload.contents
    present = request_archive(workload).header
    identity = {name: value for name, value in stored.header["identity"].items() if name != "shots"}
    batch = described([*members.stored().values(), weighting.weights, str(weighting.seed)])
    if not differences({"": identity["the batch"]}, {"": batch}, ()):
        identity["the batch"] = present["identity"]["the batch"]
    if identity.get("default_precision", "None") == "None" or workload.adapter.takes_shots:
        identity["default_precision"] = present["identity"]["default_precision"]
    if identity["backend"] == "None" and not hasattr(workload.adapter.primitive, "backend"):
        identity["backend"] = present["identity"]["backend"]
    # It told observables from bitstrings even where the circuits were the same.
    of_observables = described(["sampler of every qubit", *workload.measurement()[1:]])
    if not (
        workload.thens[0].clbits or differences({"": identity["the observables"]}, {"": of_observables}, ())
    ):
        identity["the observables"] = present["identity"]["the observables"]
    arrays = _with_tiers(stored.arrays, workload)
    # Such a file cannot tell another layout from other gates. With no layout, only the gates can differ.
    transpiled = circuits_of(
        workload.contents,
        workload.thens[0],
        lambda each: workload.adapter.transpiled(each, workload.pass_manager),
    )
    is_laid_out = transpiled.circuits[0].layout is not None
    changes = {"identity": identity, "passes": present["passes"] if is_laid_out else None}
    return Archive(stored.header | changes | {"seed": weighting.seed}, arrays, JOBS_FORMAT_VERSION)


def _one_tier_at_all_folds(workload: Workload) -> dict[str, Array]:
    """Return the plan's arrays for an earlier version, whose rows ran once at each noise factor."""
    folds = len(workload.folds)
    if isinstance(workload, EstimatorWorkload):
        return {"repeats": np.ones(folds, np.intp)}
    zero = np.zeros(1, np.intp)
    bases = np.full((1, workload.thens[0].num_qubits), Z_AXIS, np.int8)
    return {
        "bases": bases,
        "then": zero,
        "basis": zero,
        "folds": np.arange(folds)[None],
        "shares": np.ones(1),
    }


def _with_tiers(arrays: dict[str, Array], workload: Workload) -> dict[str, Array]:
    added = {f"plan_{name}": array for name, array in _one_tier_at_all_folds(workload).items()}
    if "result_counts" in arrays:
        added["result_tiers"] = np.zeros(arrays["result_counts"].size, np.intp)
    return arrays | added


def _from_version_2(stored: Archive, workload: Workload) -> Archive:
    header = stored.header
    identity = dict(header["identity"])
    if (given := workload.given_thens[0]) is not None:
        then = described(list(_contents_of(given)))
        if not differences({"": identity["then"]}, {"": then}, ()):
            identity["then"] = request_archive(workload).header["identity"]["then"]
    # That version took a job that had failed for a free one, also where no service could say so.
    was_paid = workload.adapter.service is None and not workload.adapter.is_free
    jobs = [
        job | {"wasted": [job["executions"]]} if was_paid and job["state"] == "unsent" and job["tag"] else job
        for job in header["jobs"]
    ]
    at_default = [name for name in identity if not re.search(r"_options\.|experimental\.|^seed$", name)]
    changes = {"identity": identity, "at_default": at_default, "jobs": jobs}
    return Archive(header | changes, stored.arrays | _of_noise_factors(stored.arrays, workload), 3)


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
    for shots in _likely_shots(stored, workload):
        if _is_the_same_request(stored, workload, shots):
            break
    else:
        raise ValueError(
            f"the checkpoint {path} is of another batch, device or request, and is left as it is; load the "
            "batch that it began with, or give another file name"
        )
    earlier, missing = _jobs_of_version_1(stored, shots)
    arrays = _one_tier_at_all_folds(workload)
    bases = 1
    if isinstance(workload, EstimatorWorkload):
        one_tier = np.zeros(workload.term_sizes.size, np.intp)
        arrays |= {"tier_of_term": one_tier, "chances": np.ones((workload.first_members.size, 1))}
        workload.arrange(arrays)
        bases = max(workload.count_bases(each, 0, one_tier) for each in workload.circuits[0].circuits)
    else:
        workload.arrange(arrays)
    plan = JobPlan((), arrays, workload.contents.weighting.seed)
    rest = jobs_for_shots(workload, missing[:, None], bases)
    if shots is None:
        rest = [dataclasses.replace(job, shots=None) for job in rest]
    counted = [
        dataclasses.replace(job, executions=workload.executions(job, plan)) if job.state == "sent" else job
        for job in earlier
    ]
    plan = plan._replace(jobs=numbered(rest, after=counted))
    progress = RunState(plan, _results_of_totals(stored.arrays), tuple(stored.arrays["doubts"].tolist()))
    header, arrays, version = archive_of(progress, request_archive(workload))
    return Archive(header, _with_tiers(arrays | _of_noise_factors(arrays, workload), workload), version)


def _likely_shots(stored: Archive, workload: Workload) -> Iterator[Indices | None]:
    """Yield the shots that each member may have been asked for. The file holds only a hash of them."""
    weighting = workload.contents.weighting
    sizes = np.abs(weighting.weights)
    yield None
    yield np.full(sizes.size, workload.adapter.default_shots() or 1)
    known = stored.arrays["done"].copy()
    for members, shots, _, _ in stored.header["under_way"]:
        known[members] += shots or 1
    totals = [workload.total_shots or 0]
    if known.any():
        # Members of about one weight shared their shots equally, and the rest was rounded off.
        level = known.max()
        exponents = np.log2(sizes / sizes.max()).round()
        share = sizes[exponents == exponents[known.argmax()]].mean() / sizes.sum()
        totals += range(int((level - 1) / share), int((level + 2) / share) + sizes.size)
    found = (_levelled_shots(sizes, weighting.shared_shots(total)) for total in totals if total >= sizes.size)
    yield from {shots.tobytes(): shots for shots in found}.values()


def _is_the_same_request(stored: Archive, workload: Workload, shots: Indices | None) -> bool:
    """Say whether the file is of this batch, backend, resilience level and request."""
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
        *(() if workload.given_thens[0] is None else _contents_of(workload.given_thens[0])),
        kind,
        shots,
        *details,
    ]
    is_the_same = fingerprint_of(request).matches(Fingerprint(*stored.header["fingerprint"]))
    return is_the_same and not workload.mitigation.noise_factors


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


def _levelled_shots(weights: Floats, shots: Indices) -> Indices:
    """Give members whose weights are within a factor of 2 the same shots, as version 1 did."""
    sizes = np.abs(weights)
    exponents = np.unique(np.log2(sizes / sizes.max()).round(), return_inverse=True)[1]
    return np.asarray(np.bincount(exponents, shots) // np.bincount(exponents), np.intp)[exponents]
