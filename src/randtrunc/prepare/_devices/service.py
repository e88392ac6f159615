"""How jobs are sent to a provider and found again, and what its service says of them."""

import collections
import contextlib
import functools
import itertools
import time
import types
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeVar

import numpy as np

from ..._base.extras import needs_extra
from .adapter import Adapter, attribute_at, is_a, runs_as
from .jobs import Job

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.primitives import (
        BasePrimitiveJob,
        PrimitiveJob,
        PrimitiveResult,
        StatevectorEstimator,
        StatevectorSampler,
    )

_SEED_STRIDE = 2**32  # a simulator adds small numbers to its seed for each circuit and shot
_SEED_STRIDE_OF_PUBS = 2**48
_JOBS_IN_A_QUEUE = 3
_JOBS_IN_A_MINUTE = 5  # IBM's service turns away more
_TOO_MANY_REQUESTS = 429
_WAITS = (15, 30, 60, 60, 120, 300)  # in seconds, after each such answer in a row

T = TypeVar("T")

# These outlast a call, as the service's count and an interrupted job's thread do.
_times_of_sending: collections.deque[float] = collections.deque(maxlen=_JOBS_IN_A_MINUTE)
_simulating: list[PrimitiveJob] = []

Status = Literal["waiting", "running", "done", "failed"]
_STATUSES: dict[str, Status] = {
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "failed",
}


def jobs_at_a_time(adapter: Adapter) -> int:
    """Return how many jobs may be under way.

    With no service, a job runs in a thread of this process, and few backends are safe in several threads.
    """
    return 1 if adapter.service is None else _JOBS_IN_A_QUEUE


def wait_for_a_turn(adapter: Adapter) -> None:
    """Wait until the next job may be sent."""
    if adapter.is_free and _simulating:
        with contextlib.suppress(Exception):  # it has been reported, or its call was interrupted
            _simulating[0].result()
    if (
        is_a(adapter.service, "qiskit_ibm_runtime.QiskitRuntimeService")
        and len(_times_of_sending) == _JOBS_IN_A_MINUTE
    ):
        time.sleep(max(0.0, _times_of_sending[0] + 60 - time.monotonic()))


def call_patiently(call: Callable[[], T]) -> T:
    """Make a call to the service, and again after a wait if it answers that there are too many requests."""
    for seconds in _WAITS:
        try:
            return call()
        except Exception as error:
            if not _is_a_rate_limit(error):
                raise
        time.sleep(seconds)
    return call()


def _is_a_rate_limit(error: BaseException) -> bool:
    # IBM's client raises an error of its own while it handles the one that has the status.
    return any(
        getattr(each, "status_code", None) == _TOO_MANY_REQUESTS for each in (error, error.__context__)
    )


def submit(adapter: Adapter, job: Job, pubs: list[Any], pubs_before: int) -> BasePrimitiveJob:
    """Send one job, and return its handle. The primitive's options are as before when this returns."""
    options = attribute_at(adapter.primitive, "options")
    with contextlib.ExitStack() as changes:
        if _can_tag(adapter):
            tags = [*(options.environment.job_tags or ()), job.tag]
            changes.enter_context(_changed(options.environment, "job_tags", tags))
        if job.calibration:
            learning = options.resilience.measure_noise_learning
            changes.enter_context(_changed(learning, "num_randomizations", job.calibration))
        handle = call_patiently(lambda: _run_with_its_own_seed(adapter, job, pubs, pubs_before))
    if adapter.service is not None:
        _times_of_sending.append(time.monotonic())
    return handle


def _run_with_its_own_seed(adapter: Adapter, job: Job, pubs: list[Any], pubs_before: int) -> BasePrimitiveJob:
    """Run the pubs, with a seed that has moved on with the job's number or with the pubs before it.

    With one seed, every job of a simulator would repeat the same shot noise, which no scatter shows.
    """
    primitive = adapter.primitive
    seed = attribute_at(primitive, "seed")
    exact = [cls for cls in (StatevectorSampler, StatevectorEstimator) if runs_as(primitive, cls)]
    if exact and isinstance(seed, int | np.integer):
        # With a whole number for a seed, these draw the same random numbers for every circuit.
        options = (
            {"default_precision": adapter.default_precision or 0} if exact[0] is StatevectorEstimator else {}
        )
        primitive = exact[0](seed=np.random.default_rng([int(seed), job.number]), **options)
    elif _is_a_seeded_aer_sampler(primitive):
        # It seeds a circuit by its place in the job, so idle ones take the places that were used.
        pubs = [(_one_measurement(), None, job.shots)] * pubs_before + pubs
    if adapter.seed_holder is None:
        return _started(adapter, primitive.run(pubs))
    moved = int(adapter.seed_holder.seed_simulator) + job.number * _SEED_STRIDE
    if adapter.needs_a_job_for_each_pub or not adapter.repeats_its_seed:
        return _run_with_the_seed(adapter, moved, pubs)
    seeds = itertools.count(moved, _SEED_STRIDE_OF_PUBS)
    results = PrimitiveResult([_run_with_the_seed(adapter, next(seeds), [pub]).result()[0] for pub in pubs])
    return types.SimpleNamespace(result=lambda: results)


def _run_with_the_seed(adapter: Adapter, seed: int, pubs: list[Any]) -> BasePrimitiveJob:
    with _changed(adapter.seed_holder, "seed_simulator", seed % 2**62):
        handle = _started(adapter, adapter.primitive.run(pubs))
        # The job's thread reads the seed later. If it fails, that is reported when it is collected.
        with contextlib.suppress(Exception):
            handle.result()
    return handle


def _started(adapter: Adapter, handle: BasePrimitiveJob) -> BasePrimitiveJob:
    if adapter.is_free and isinstance(handle, PrimitiveJob):
        _simulating[:] = [handle]
    return handle


def fetch_job(adapter: Adapter, job: Job) -> BasePrimitiveJob | None:
    """Return the service's job, or None if there is no service or it says that it has no such job."""
    if adapter.service is None or job.job_id is None:
        return None
    try:
        return call_patiently(functools.partial(adapter.service.job, job.job_id))
    except Exception as error:
        if not is_a(error, "qiskit_ibm_runtime.exceptions.RuntimeJobNotFound"):
            raise
    # IBM's client also says so if the job's own instance did not answer. A search raises that error.
    return next(iter(search_jobs(adapter, job.tag or job.job_id) or ()), None)


def search_jobs(adapter: Adapter, tag: str) -> list[BasePrimitiveJob] | None:
    """Return the service's jobs that carry this tag, or None if they cannot be looked up."""
    if adapter.service is None or not _can_tag(adapter):
        return None
    # IBM's service searches one instance at a time.
    instances = [attribute_at(adapter.backend, "_instance"), *getattr(adapter.service, "_api_clients", ())]
    places = [{"instance": each} for each in dict.fromkeys(instances) if each]
    for place in places or [{}]:
        if found := call_patiently(functools.partial(adapter.service.jobs, job_tags=[tag], **place)):
            return list(found)
    return []


def status_of(handle: BasePrimitiveJob) -> Status:
    """Return the service's own word on a job. If the service cannot be reached, its exception is raised."""
    if hasattr(handle, "status"):
        status = handle.status()
        name = getattr(status, "name", status)  # a string from the runtime, and an enum from Qiskit
        return _STATUSES.get(name, "waiting")
    if hasattr(handle, "done") and handle.done():
        return "done"
    return "running" if hasattr(handle, "running") and handle.running() else "waiting"


def has_run(handle: BasePrimitiveJob) -> bool | None:
    """Return whether a job that failed or was cancelled has used the device, or None if nobody tells."""
    if not hasattr(handle, "metrics"):
        return bool(handle.usage() != 0) if hasattr(handle, "usage") else None
    metrics = handle.metrics()
    usage = metrics.get("usage") or {}
    seconds = usage.get("qpu_charge_time_seconds", usage.get("quantum_seconds"))
    if seconds or (seconds is not None and usage.get("status") != "pending"):
        return bool(seconds)
    return bool(metrics["timestamps"].get("running")) if metrics.get("timestamps") else None


def ran_too_long(error: Exception) -> bool:
    """Say whether this is the error of a job that the service has stopped at its time limit."""
    return is_a(error, "qiskit_ibm_runtime.exceptions.RuntimeJobMaxTimeoutError")


def _can_tag(adapter: Adapter) -> bool:
    environment = attribute_at(adapter.primitive, "options.environment")
    return hasattr(adapter.service, "jobs") and hasattr(environment, "job_tags")


def _is_a_seeded_aer_sampler(primitive: Any) -> bool:
    if not is_a(primitive, "qiskit_aer.primitives.SamplerV2"):
        return False
    return primitive.seed is not None or primitive.options.run_options.get("seed_simulator") is not None


@contextlib.contextmanager
def _changed(options: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(options, name)
    setattr(options, name, value)
    try:
        yield
    finally:
        setattr(options, name, before)


def _one_measurement() -> QuantumCircuit:
    circuit = QuantumCircuit(1)
    circuit.measure_all()
    return circuit
