"""A job that was sent has been paid for unless the service says no, and the cap counts all that was."""

import json
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
import types
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from mock_service import (
    FINAL_STATES,
    Estimator,
    InvalidStateError,
    JobFailureError,
    Sampler,
    Service,
    fails,
    fails_after_running,
    raises,
)
from oracles import ROOT
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2, Options
from qiskit.providers.basic_provider import BasicSimulator

import randtrunc as rt
from randtrunc.prepare._devices import checkpoint, jobs
from randtrunc.prepare._devices import service as service_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SMALL = rt.prepare.batch([0.9, 0.3, 0.2, 0], 2, circuits=4, rng=0)
CALLS = {
    "string": lambda service, tags, total_shots=2400, **options: SMALL.run(
        Estimator(service, 1, tags), "XX", total_shots=total_shots, **options
    ),
    "sum": lambda service, tags, total_shots=2400, **options: SMALL.run(
        Estimator(service, 1, tags), "ZZ + 0.1 IX", total_shots=total_shots, **options
    ),
    "sample": lambda service, tags, total_shots=2400, **options: SMALL.sample(
        Sampler(service, tags), total_shots, **options
    ),
}


@pytest.fixture(autouse=True)
def small_jobs(monkeypatch, tmp_path):
    monkeypatch.setattr(jobs, "MOST_EXECUTIONS", 700)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


class KilledError(BaseException):
    pass


def named_total(call):
    """The total_shots that a call asks for when it refuses to go on."""
    with pytest.raises(ValueError, match="to finish it") as caught:
        call()
    return int(re.search(r"give total_shots=(\d+)", str(caught.value))[1])


class ACallThatMayFailAnywhere(RuleBasedStateMachine):
    """Each call to the service, and each write of the checkpoint, can fail before or after its effect."""

    unbroken = {}  # noqa: RUF012

    @initialize(kind=st.sampled_from(sorted(CALLS)), has_tags=st.booleans())
    def begin(self, kind, has_tags):
        self.kind, self.has_tags, self.service, self.cap = kind, has_tags, Service(), 2400
        self.path = Path(tempfile.mkdtemp(), "jobs.npz")
        if kind not in self.unbroken:
            service = Service()
            self.unbroken[kind] = CALLS[kind](service, True), service.paid()
        self.expected, self.price = self.unbroken[kind]
        self.may_add_shots = False

    def call(self):
        """Gives the total that the call asks for, or None if it has finished."""
        try:
            result = CALLS[self.kind](self.service, self.has_tags, self.cap, checkpoint=self.path)
        except ValueError as error:
            needed = int(re.search(r"give total_shots=(\d+) to finish", str(error))[1])
            assert needed > self.cap
            return needed
        if self.may_add_shots:
            assert (np.abs(result.mean - self.expected.mean) <= 4 * self.expected.stderr).all()
        else:
            assert np.array_equal(result.mean, self.expected.mean)
            assert np.array_equal(result.stderr, self.expected.stderr)
        # With no tags, nobody can tell whether a job that was being sent has arrived.
        assert result.shots == self.service.paid() if self.has_tags else result.shots >= self.service.paid()
        return None

    @rule(
        steps=st.integers(0, 24),
        error=st.sampled_from([ConnectionError, KeyboardInterrupt, KilledError]),
        has_had_its_effect=st.booleans(),
        lasts=st.booleans(),
    )
    def call_with_a_fault(self, steps, error, has_had_its_effect, lasts):
        count = 0

        def step(effect, is_local=False):
            nonlocal count
            count += 1
            goes_on = error is KilledError or (lasts and error is ConnectionError and not is_local)
            if count == steps + 1 or (count > steps and goes_on):
                if has_had_its_effect and count == steps + 1:
                    effect()
                raise error
            return effect()

        write = checkpoint.write_archive
        self.service.call = step
        checkpoint.write_archive = lambda *parts, **arrays: step(lambda: write(*parts, **arrays), True)
        try:
            self.call()
        except (error, JobFailureError, InvalidStateError):
            pass
        finally:
            self.service.call, checkpoint.write_archive = lambda effect: effect(), write

    @rule(position=st.integers(0, 2), state=st.sampled_from(["RUNNING", *FINAL_STATES]))
    def the_service_moves_on(self, position, state):
        for job in [job for job in self.service.all_jobs if job.state not in FINAL_STATES][position:][:1]:
            job.state = state

    @rule(later=st.integers(0, 2), fault=st.sampled_from([fails, fails_after_running]))
    def a_later_job_will_fail(self, later, fault):
        self.service.on_finishing[len(self.service.all_jobs) + later] = fault

    @precondition(lambda self: self.path.exists())  # or the first call would plan for more
    @rule(more=st.integers(1, 1500))
    def the_caller_raises_the_cap(self, more):
        self.cap += more
        self.may_add_shots = self.kind == "sample"

    @invariant()
    def the_service_s_own_count_keeps_the_cap(self):
        assert self.service.most_paid <= self.cap

    @invariant()
    def only_what_has_failed_after_running_is_paid_twice(self):
        lost = sum(
            job.shots for job in self.service.all_jobs if job.has_run and job.state in FINAL_STATES[1:]
        )
        assert not self.has_tags or self.may_add_shots or self.service.paid() <= self.price + lost

    def teardown(self):
        if hasattr(self, "service"):
            self.service.on_finishing.clear()
            self.cap = self.call() or self.cap
            assert self.call() is None
            assert self.service.most_paid <= self.cap


@pytest.mark.parametrize("examples", [30, pytest.param(200, marks=pytest.mark.long)])
def test_any_series_of_faults_ends_in_the_unbroken_result_and_counts_what_was_paid(examples):
    limits = settings(max_examples=examples, stateful_step_count=10)
    run_state_machine_as_test(ACallThatMayFailAnywhere, settings=limits)


def test_a_job_that_still_runs_is_not_sent_again_after_a_network_error(tmp_path):
    service, path = Service({0: raises(KeyboardInterrupt, "RUNNING")}), tmp_path / "jobs"
    with pytest.raises(KeyboardInterrupt):
        CALLS["string"](service, True, checkpoint=path)
    sent = len(service.all_jobs)
    service.on_finishing[0] = raises(ConnectionError, "RUNNING")
    with pytest.raises(ConnectionError):
        CALLS["string"](service, True, checkpoint=path)
    assert len(service.all_jobs) == sent
    assert CALLS["string"](service, True, checkpoint=path).shots == service.paid() <= 2400


def test_a_job_that_fails_after_running_is_sent_again_only_within_the_cap():
    service = Service({0: fails_after_running})
    with pytest.raises(JobFailureError) as caught:
        CALLS["sum"](service, True)
    needed, sent = (
        CALLS["sum"](Service(), True, checkpoint=tempfile.mktemp()).shots + service.all_jobs[0].shots,
        len(service.all_jobs),
    )
    assert f"total_shots={needed}" in caught.value.__notes__[0]
    assert named_total(lambda: CALLS["sum"](service, True, needed - 1)) == needed
    assert len(service.all_jobs) == sent
    assert CALLS["sum"](service, True, needed).shots == service.paid() == needed


def test_a_job_that_starts_while_it_is_cancelled_is_counted():
    def fail_and_start_the_next_on_cancelling(job):
        job.state, later = "ERROR", job.service.all_jobs[1]
        later.cancel = lambda: vars(later).update(has_run=True, state="CANCELLED")

    service = Service({0: fail_and_start_the_next_on_cancelling})
    with pytest.raises(JobFailureError) as caught:
        CALLS["string"](service, True)
    needed = named_total(lambda: CALLS["string"](service, True, checkpoint=caught.value.checkpoint))
    assert CALLS["string"](service, True, needed).shots == service.paid() == needed


@pytest.mark.parametrize(
    ("metrics", "has_run"),
    [
        ({"usage": {"qpu_charge_time_seconds": 3, "status": "pending"}}, True),
        ({"usage": {"quantum_seconds": 0}, "timestamps": {"running": "noon"}}, False),
        (
            {"usage": {"qpu_charge_time_seconds": 0, "status": "pending"}, "timestamps": {"running": "noon"}},
            True,
        ),
        (
            {"usage": {"qpu_charge_time_seconds": 0, "status": "pending"}, "timestamps": {"created": "noon"}},
            False,
        ),
        ({"usage": {"qpu_charge_time_seconds": 0, "status": "pending"}}, None),
        ({}, None),
    ],
)
def test_what_the_service_s_metrics_say(metrics, has_run):
    assert service_module.has_run(types.SimpleNamespace(metrics=lambda: metrics)) is has_run


class Device(BackendV2):
    """It executes every job, and the connection is then lost as often as `outages` says."""

    target, max_circuits = BasicSimulator().target, None

    def __init__(self, outages=0):
        super().__init__(name="device")
        self.paid, self.outages, self.lock = 0, outages, threading.Lock()

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, circuits, shots, **_):
        assert self.lock.acquire(blocking=False), "two jobs ran at once"
        time.sleep(0.01)
        job = BasicSimulator().run(circuits, shots=shots, memory=True)
        self.paid += shots * len(circuits)
        self.lock.release()
        return types.SimpleNamespace(result=lambda: self.result_of(job))

    def result_of(self, job):
        if self.outages:
            self.outages -= 1
            raise ConnectionError
        return job.result()


@pytest.mark.parametrize("kind", ["run", "sample"])
def test_an_outage_under_a_backend_s_primitive_costs_one_job_which_the_cap_counts(kind, tmp_path):
    def call(total=2400):
        if kind == "run":
            return SMALL.run(
                BackendEstimatorV2(backend=device), "ZZ", total_shots=total, checkpoint=tmp_path / "jobs"
            )
        return SMALL.sample(BackendSamplerV2(backend=device), total, checkpoint=tmp_path / "jobs")

    device = Device(outages=99)
    with pytest.raises(ConnectionError):
        call()
    lost, device.outages = device.paid, 0
    needed = named_total(call)
    assert device.paid == lost
    assert call(needed).shots == device.paid == needed <= 2400 + lost


def test_a_call_waits_for_the_simulation_that_an_interrupt_left_running(monkeypatch):
    class Simulator(BasicSimulator):
        running = most = 0

        def run(self, *arguments, **options):
            self.running += 1
            self.most = max(self.most, self.running)
            time.sleep(0.1)
            self.running -= 1
            return BasicSimulator().run(*arguments, **options)

    def interrupt(_):
        raise KeyboardInterrupt

    sampler = BackendSamplerV2(backend=Simulator())
    with monkeypatch.context() as patches:
        patches.setattr("qiskit.primitives.PrimitiveJob.result", interrupt)
        with pytest.raises(KeyboardInterrupt):
            SMALL.sample(sampler, 400)
    SMALL.sample(sampler, 400)
    assert sampler.backend.most == 1


def test_the_search_by_tag_is_in_the_backend_s_instance(tmp_path):
    def lose_the_reply(effect):
        service.call = lambda effect: effect()
        effect()
        raise ConnectionError

    service = Service()
    estimator, search = Estimator(service), service.jobs
    estimator.backend._instance = "A"
    service.jobs = lambda job_tags, instance="B": search(job_tags) if instance == "A" else []
    service.call = lose_the_reply
    with pytest.raises(ConnectionError):
        SMALL.run(estimator, "XX", total_shots=2400, checkpoint=tmp_path / "jobs")
    assert SMALL.run(estimator, "XX", total_shots=2400, checkpoint=tmp_path / "jobs").shots == service.paid()


def test_an_exception_after_the_last_job_loses_nothing(monkeypatch):
    run, calls = StatevectorSampler.run, []
    monkeypatch.setattr(StatevectorSampler, "run", lambda *arguments: calls.append(1) or run(*arguments))
    with monkeypatch.context() as patches:
        patches.setattr("randtrunc.prepare._devices.run.combined", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError) as caught:
            SMALL.sample(StatevectorSampler(), 1000)
    calls.clear()
    assert SMALL.sample(StatevectorSampler(), 1000, checkpoint=caught.value.checkpoint).shots > 900
    assert calls == []


def limited(service, seconds):
    estimator = Estimator(service)
    estimator.options.max_execution_time = seconds
    return estimator


@pytest.mark.parametrize(
    "batch", [SMALL, rt.prepare.batch([0.6, 0, 0, 0.8], 2), rt.prepare.batch([3, 2, 1, 1], 2, "paired")]
)
def test_jobs_fit_in_the_time_limit(batch, monkeypatch):
    monkeypatch.setattr(jobs, "MOST_EXECUTIONS", 5_000_000)
    service = Service()
    result = batch.run(limited(service, 10), "XX", total_shots=300_000)
    assert max(job.shots for job in service.all_jobs) < (10 - 2) / 0.00035
    assert batch.cost(limited(service, 10), "XX", total_shots=300_000)[:2] == (
        len(service.all_jobs),
        result.shots,
    )
    assert result.shots > 270_000
    with pytest.raises(ValueError, match="raise the primitive's max_execution_time"):
        batch.cost(limited(service, 2), "XX", total_shots=300_000)


def test_a_lower_time_limit_splits_the_jobs_of_a_checkpoint(monkeypatch):
    monkeypatch.setattr(jobs, "MOST_EXECUTIONS", 5_000_000)
    service, batch = Service({0: fails}), rt.prepare.batch([3, 2, 1, 1], 2, "paired")
    with pytest.raises(JobFailureError) as caught:
        batch.run(limited(service, None), "XX", total_shots=300_000)
    before = len(service.all_jobs)
    result = batch.run(limited(service, 4), "XX", total_shots=300_000, checkpoint=caught.value.checkpoint)
    assert max(job.shots for job in service.all_jobs[before:]) < (4 - 2) / 0.00035
    assert result.mean == pytest.approx(rt.prepare.expectation([3, 2, 1, 1], "XX"))
    assert 270_000 < result.shots == service.paid() <= 300_000


def test_a_job_that_has_run_too_long_is_not_sent_again_as_it_was(monkeypatch):
    monkeypatch.setattr(service_module, "ran_too_long", lambda error: True)
    service = Service({0: fails_after_running})
    with pytest.raises(JobFailureError) as caught:
        CALLS["string"](service, True)
    before, lost = len(service.all_jobs), service.all_jobs[0].shots
    result = CALLS["string"](service, True, 2400 + lost, checkpoint=caught.value.checkpoint)
    assert service.all_jobs[before].shots <= lost * 0.6
    assert result.shots == service.paid()


def test_ibm_s_service_gets_at_most_five_jobs_in_a_minute(monkeypatch):
    clock, times, service = [0.0], [], Service()
    fake_time = types.SimpleNamespace(monotonic=lambda: sum(clock), sleep=clock.append)
    monkeypatch.setattr(service_module, "time", fake_time)
    monkeypatch.setattr(service_module, "is_a", lambda candidate, path: candidate is service)
    monkeypatch.setattr(service_module, "_times_of_sending", service_module.collections.deque(maxlen=5))
    submit = service.submit
    service.submit = lambda *arguments: times.append(sum(clock)) or submit(*arguments)
    SMALL.sample(Sampler(service), 7000)
    assert len(times) > 10
    assert times == [60 * (number // 5) for number in range(len(times))]


KILLED = """
import os, sys, randtrunc as rt
from mock_service import Sampler, Service
service = Service({2: lambda job: os.kill(os.getpid(), int(sys.argv[1]))})
rt.prepare.batch(range(1, 17), 2, "paired", circuits=60).sample(Sampler(service), 50_000)
"""


@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_killed_run_with_no_seed_and_no_checkpoint_loses_nothing(name, data_folder, monkeypatch):
    monkeypatch.setattr(jobs, "MOST_EXECUTIONS", 5_000_000)
    number = getattr(signal, name)
    killed = subprocess.run(
        [sys.executable, "-c", KILLED, str(int(number))], cwd=ROOT / "tests", capture_output=True, text=True
    )
    (path,) = data_folder.glob("*.npz")
    assert (killed.returncode, str(path) in killed.stderr) == (-number, True)

    batch, elsewhere, service = rt.prepare.Batch.load(path), Service(), Service()
    whole = batch.sample(Sampler(elsewhere), 50_000, checkpoint=data_folder.parent / "whole")
    service.job = elsewhere.job  # the jobs that the killed process had sent
    sent = len(json.loads(str(np.load(path)["header"]))["job_ids"])
    assert str(batch.sample(Sampler(service), 50_000)) == str(whole)
    assert [job.shots for job in service.all_jobs] == [job.shots for job in elsewhere.all_jobs[sent:]]
    assert sent >= 3
    assert list(data_folder.iterdir()) == []


def test_another_request_has_another_default_checkpoint_and_a_simulator_has_none(data_folder, capsys):
    SMALL.sample(StatevectorSampler(), 2400)
    assert (data_folder.exists(), capsys.readouterr().err) == (False, "")
    for angle in (0.1, 0.2, 0.1 + 1e-15):
        then = QuantumCircuit(2)
        then.rx(angle, 0)
        with pytest.raises(JobFailureError):
            SMALL.sample(Sampler(Service({0: fails})), 2400, then)
    assert len(list(data_folder.glob("*.npz"))) == 2
