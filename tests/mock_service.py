"""A stand-in for IBM's service that can fail at every call, and primitives that send their jobs to it.

Its jobs have the states, methods and exceptions of `RuntimeJobV2`; a long test holds them to that class.
"""

import types
import zlib

import numpy as np
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, StatevectorEstimator, StatevectorSampler

from randtrunc.prepare._devices import adapter

FINAL_STATES = ("DONE", "CANCELLED", "ERROR")


class JobFailureError(Exception):
    pass


class InvalidStateError(Exception):
    pass


class Job:
    def __init__(self, service, results, shots, tags):
        self.service, self.results, self.shots, self.tags = service, results, shots, tags
        self.number, self.has_run, self.state = len(service.all_jobs), False, "QUEUED"

    def __setattr__(self, name, value):
        super().__setattr__(name, value)
        if name == "state" and value == "RUNNING":
            self.has_run = True

    def metrics(self):
        """As with IBM, a job that has ended early is billed only if it had started."""
        has_run = self.has_run or self.state == "DONE"
        usage = {"qpu_charge_time_seconds": int(has_run), "status": "complete"}
        return self.service.call(lambda: {"usage": usage})

    def job_id(self):
        return f"job-{self.number}"

    def status(self):
        return self.service.call(lambda: self.state)

    def cancel(self):
        def effect():
            if self.state in FINAL_STATES:
                raise InvalidStateError("Job cannot be cancelled")
            self.state = "CANCELLED"

        self.service.call(effect)

    def result(self):
        def effect():
            if self.state not in FINAL_STATES:
                self.state = "DONE"
                self.service.on_finishing.pop(self.number, lambda job: None)(self)
            if self.state != "DONE":
                raise JobFailureError(self.state) if self.state == "ERROR" else InvalidStateError(self.state)
            return self.results

        return self.service.call(effect)


class Service:
    """A job runs when its result is asked for, or when a test says so."""

    def __init__(self, on_finishing=()):
        self.all_jobs, self.on_finishing, self.most_paid = [], dict(on_finishing), 0
        self.call = lambda effect: effect()  # a test puts its faults here

    def submit(self, results, shots, tags):
        def effect():
            self.all_jobs.append(Job(self, results, shots, list(tags)))
            self.most_paid = max(self.most_paid, self.paid())
            return self.all_jobs[-1]

        return self.call(effect)

    def job(self, job_id):
        return self.call(lambda: self.all_jobs[int(job_id.removeprefix("job-"))])

    def jobs(self, job_tags):
        return self.call(lambda: [job for job in self.all_jobs if set(job_tags) <= set(job.tags)])

    def paid(self):
        """The shots of every job that has run, or still may."""
        return sum(
            job.shots for job in self.all_jobs if job.has_run or job.state not in ("CANCELLED", "ERROR")
        )


def fails(job):
    job.state = "ERROR"


def fails_after_running(job):
    job.has_run, job.state = True, "ERROR"


def raises(error, state):
    def fault(job):
        job.state = state
        raise error

    return fault


def connect(primitive, service, has_tags):
    primitive.backend = types.SimpleNamespace(name="mock", service=service)
    primitive.options = types.SimpleNamespace(default_shots=100, environment=types.SimpleNamespace())
    if has_tags:
        primitive.options.environment.job_tags = ["mine"]


def tags_of(primitive):
    return getattr(primitive.options.environment, "job_tags", ())


class Estimator(BaseEstimatorV2):
    """The noise of a value depends only on its job's contents, so a job that is sent again gives the same."""

    def __init__(self, service, noise=0.0, has_tags=True):
        connect(self, service, has_tags)
        self.noise = noise

    def run(self, pubs):
        results = StatevectorEstimator().run([pub[:3] for pub in pubs]).result()
        shots = round(pubs[0][3] ** -2)
        rng = np.random.default_rng(
            zlib.crc32(str([result.data.evs.round(6) for result in results]).encode())
        )
        bases = 0
        for pub, result in zip(pubs, results, strict=True):
            result.data.evs[...] += self.noise * rng.normal(size=result.data.evs.shape) / shots**0.5
            result.metadata["shots"] = shots
            paulis = sum(pub[1]).simplify(atol=0).paulis
            bases += len(paulis.group_commuting(qubit_wise=True)) * (1 if pub[2] is None else len(pub[2]))
        return self.backend.service.submit(results, shots * bases, tags_of(self))


# It spends as Qiskit's own does.
adapter._COUNTED_ESTIMATORS.append(f"{__name__}.Estimator")


class Sampler(BaseSamplerV2):
    def __init__(self, service, has_tags=True):
        connect(self, service, has_tags)

    def run(self, pubs):
        seed = zlib.crc32(str([(pub[0].size(), pub[2]) for pub in pubs]).encode())
        results = StatevectorSampler(seed=np.random.default_rng(seed)).run(pubs).result()
        return self.backend.service.submit(results, sum(pub[2] for pub in pubs), tags_of(self))
