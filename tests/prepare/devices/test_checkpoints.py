"""No finished job is lost or paid for twice."""

import json
import shutil
import tempfile
import types

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler

import randtrunc as rt
from randtrunc.montecarlo import ErrorBarWarning
from randtrunc.prepare._devices import jobs

V = np.array([0.8, 0.4, 0.4, 0.2])
BATCH = rt.prepare.batch(V, 2, circuits=32, rng=0)
SHOTS = 3200


@pytest.fixture(autouse=True)
def small_jobs(monkeypatch, tmp_path):
    monkeypatch.setattr(jobs, "MOST_EXECUTIONS", 400)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


class Job:
    def __init__(self, service, results, shots):
        self.service, self.results, self.shots = service, results, shots
        self.number, self.state = len(service.jobs), "queued"

    def job_id(self):
        return f"job-{self.number}"

    def running(self):
        return self.state == "running"

    def done(self):
        return self.state == "done"

    def cancel(self):
        self.state = "cancelled"

    def result(self):
        fault = self.service.faults.pop(self.number, None)
        self.state = {KeyboardInterrupt: "running", RuntimeError: "failed"}.get(fault, self.state)
        if isinstance(fault, type):
            raise fault
        if self.state in ("failed", "cancelled"):
            raise RuntimeError(self.state)
        self.state = "done"
        if fault is not None:
            fault(self.results[0].data)
        return self.results


class Service:
    """Runs a job when its result is asked for, and keeps it under its id."""

    def __init__(self, faults=()):
        self.jobs, self.faults = [], dict(faults)

    def submit(self, results, shots):
        self.jobs.append(Job(self, results, shots))
        return self.jobs[-1]

    def job(self, job_id):
        return self.jobs[int(job_id.removeprefix("job-"))]

    def paid(self):
        return sum(job.shots for job in self.jobs if job.state == "done")


class Estimator(StatevectorEstimator):
    """Exact values, so that any result which is lost, doubled or given the wrong sign shows."""

    def __init__(self, service):
        super().__init__()
        self.backend = types.SimpleNamespace(name="mock", service=service)

    def run(self, pubs):
        results = super().run([pub[:3] for pub in pubs]).result()
        shots = round(pubs[0][3] ** -2)
        for result in results:
            result.metadata["shots"] = shots
        return self.backend.service.submit(results, shots * len(pubs))


class Sampler(StatevectorSampler):
    def __init__(self, service):
        super().__init__(seed=np.random.default_rng(0))
        self.backend = types.SimpleNamespace(name="mock", service=service)

    def run(self, pubs):
        return self.backend.service.submit(super().run(pubs).result(), sum(pub[2] for pub in pubs))


def estimate(service, batch=BATCH, observable="XX", **options):
    return batch.run(Estimator(service), observable, **{"shots": SHOTS} | options)


def sample(service, **options):
    return BATCH.sample(Sampler(service), SHOTS, **options)


@pytest.mark.filterwarnings("ignore:job job-3 cannot be fetched")
@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("fault", [RuntimeError, KeyboardInterrupt, ConnectionError])
@pytest.mark.parametrize("call", [estimate, sample])
def test_a_second_call_sends_only_what_is_missing(call, fault, is_named, tmp_path):
    whole, service = call(Service()), Service({3: fault})
    with pytest.raises(fault) as caught:
        call(service, checkpoint=tmp_path / "jobs" if is_named else None)
    assert [job.state for job in service.jobs[:3]] == ["done"] * 3
    assert [job.state for job in service.jobs[4:]] == ["cancelled"] * 2
    path = caught.value.checkpoint
    assert (str(path) in caught.value.__notes__[0], path == tmp_path / "jobs") == (True, is_named)

    result = call(service, checkpoint=path)
    assert service.paid() == result.shots == whole.shots
    if call is estimate:
        assert result.mean == pytest.approx(0.64, abs=1e-12)
    else:
        assert np.all(np.abs(result.mean - V**2) < 4 * result.stderr)
    sent = len(service.jobs)
    assert (str(call(service, checkpoint=path)), len(service.jobs)) == (str(result), sent)


def test_after_a_nan_only_its_circuit_runs_again():
    service = Service({3: lambda data: data.evs.fill(np.nan)})
    with pytest.raises(ValueError, match="not finite") as caught:
        estimate(service)
    result = estimate(service, checkpoint=caught.value.checkpoint)
    assert result.mean == pytest.approx(0.64, abs=1e-12)
    wasted = service.jobs[3].results[0].metadata["shots"]
    assert service.paid() == estimate(Service()).shots + wasted


def test_the_jobs_of_a_killed_process_are_fetched_by_their_ids(tmp_path):
    service = Service({3: lambda _: shutil.copy(tmp_path / "jobs", tmp_path / "as it was left")})
    whole = estimate(service, checkpoint=tmp_path / "jobs")
    with np.load(tmp_path / "as it was left") as archive:
        assert json.loads(str(archive["header"]))["job_ids"] == [f"job-{i}" for i in range(6)]
    del service.jobs[6:]
    result = estimate(service, checkpoint=tmp_path / "as it was left")
    assert (result.mean, service.paid()) == (pytest.approx(0.64, abs=1e-12), whole.shots)


def rotation(angle):
    circuit = QuantumCircuit(2)
    circuit.rx(angle, 0)
    return circuit


@pytest.mark.parametrize(
    "other",
    [
        {"batch": rt.prepare.batch(V * [1, 1, -1, 1], 2, circuits=32, rng=0)},
        {"observable": "ZX"},
        {"shots": 2 * SHOTS},
        {"then": rotation(0.1001)},
    ],
)
def test_a_checkpoint_is_tied_to_its_batch_and_request(other, tmp_path):
    options = {"checkpoint": tmp_path / "jobs", "then": rotation(0.1)}
    estimate(Service(), **options)
    before, service = (tmp_path / "jobs").read_bytes(), Service()
    with pytest.raises(ValueError, match="another batch"):
        estimate(service, **options | other)
    assert ((tmp_path / "jobs").read_bytes(), service.jobs) == (before, [])


def test_a_saved_batch_resumes_and_a_bad_path_costs_no_job(tmp_path):
    service = Service()
    with pytest.raises(ValueError, match="folder"):
        estimate(service, checkpoint=tmp_path / "nowhere" / "jobs")
    estimate(Service(), checkpoint=tmp_path / "jobs")
    BATCH.save(tmp_path / "batch")
    result = estimate(service, rt.prepare.Batch.load(tmp_path / "batch"), checkpoint=tmp_path / "jobs")
    assert (result.mean, service.jobs) == (pytest.approx(0.64), [])


def test_one_circuit_s_shots_are_split():
    service = Service()
    result = estimate(service, rt.prepare.batch(V, 4), shots=1001)
    assert [job.shots for job in service.jobs] == [334, 334, 333]
    assert (result.mean, result.shots) == (pytest.approx(0.64), 1001)


@pytest.mark.parametrize("std", [np.inf, np.nan, 1e200])
def test_a_useless_std_is_pointed_out_and_voids_nothing(std):
    with pytest.warns(ErrorBarWarning, match="extrapolation"):
        result = estimate(Service({0: lambda data: data.stds.fill(std)}))
    assert result.stderr < 2 * np.abs(BATCH.weights).max()
