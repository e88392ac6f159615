"""No finished job is lost or paid for twice, and no results of different runs are mixed."""

import io
import json
import shutil
import signal
import subprocess
import sys
import tempfile
import types

import numpy as np
import pytest
from mock_service import (
    FINAL_STATES,
    Estimator,
    InvalidStateError,
    Job,
    JobFailureError,
    Sampler,
    Service,
    fails,
    raises,
)
from oracles import ROOT
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager

import randtrunc as rt
from randtrunc.prepare._devices import jobs
from randtrunc.prepare._devices import service as service_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATA = ROOT / "tests" / "data"
V = np.array([0.8, 0.4, 0.4, 0.2])
BATCH = rt.prepare.Batch.load(DATA / "batch_v3.npz")  # of V, at k = 2, in 32 circuits
SHOTS = 3200


@pytest.fixture(autouse=True)
def small_jobs(monkeypatch, tmp_path):
    monkeypatch.setattr(jobs, "MOST_EXECUTIONS", 700)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def estimate(service, batch=BATCH, observable="XX", estimator=None, **options):
    shots = {} if "total_shots" in options else {"shots": SHOTS}
    return batch.run(estimator or Estimator(service), observable, **shots | options)


def sample(service, **options):
    return BATCH.sample(Sampler(service), SHOTS, **options)


@pytest.mark.long
@pytest.mark.parametrize("state", ["QUEUED", "RUNNING", *FINAL_STATES])
def test_the_mock_s_jobs_behave_as_the_runtime_s(state):
    """The runtime's own job class, on a client that answers from memory."""
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    from qiskit_ibm_runtime import exceptions
    from qiskit_ibm_runtime.api.exceptions import RequestsApiError

    def cancel(job_id):
        if state in FINAL_STATES:
            raise RequestsApiError("conflict", 409)

    answer = {"state": {"status": {"DONE": "Completed", "ERROR": "Failed"}.get(state, state)}}
    client = types.SimpleNamespace(job_get=lambda **_: answer, job_results=lambda **_: "1", job_cancel=cancel)
    errors = {
        exceptions.RuntimeJobFailureError: JobFailureError,
        exceptions.RuntimeInvalidStateError: InvalidStateError,
    }

    def behaviour(job):
        seen = [job.status(), service_module.status_of(job)]
        for method in (job.cancel, job.status, job.result):
            try:
                seen.append(method())
            except Exception as error:
                seen.append(errors.get(type(error), type(error)))
        return seen

    mock = Job(Service(), 1, 0, [])
    mock.state = state
    assert behaviour(mock) == behaviour(runtime.RuntimeJobV2(None, client, "id", "program", None))


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize(
    ("fault", "error"),
    [
        (fails, JobFailureError),
        (raises(KeyboardInterrupt, "RUNNING"), KeyboardInterrupt),
        (raises(ConnectionError, "QUEUED"), ConnectionError),
    ],
)
@pytest.mark.parametrize("call", [estimate, sample])
def test_queued_jobs_are_cancelled_and_a_second_call_sends_what_is_missing(
    call, fault, error, is_named, tmp_path
):
    whole, service = call(Service()), Service({1: fault})
    with pytest.raises(error) as caught:
        call(service, checkpoint=tmp_path / "jobs" if is_named else None)
    assert [job.state for job in service.all_jobs[2:]] == ["CANCELLED"] * 2
    path = caught.value.checkpoint
    assert (str(path) in caught.value.__notes__[0], path == tmp_path / "jobs") == (True, is_named)

    result = call(service, checkpoint=path)
    assert (str(result), service.paid()) == (str(whole), whole.shots)
    sent = len(service.all_jobs)
    assert (str(call(service, checkpoint=path)), len(service.all_jobs)) == (str(result), sent)


def test_a_running_job_is_collected_before_an_error_is_raised(tmp_path):
    def fail_while_the_next_runs(job):
        job.state, job.service.all_jobs[1].state = "ERROR", "RUNNING"

    service = Service({0: fail_while_the_next_runs})
    with pytest.raises(JobFailureError):
        estimate(service, checkpoint=tmp_path / "jobs")
    service.job = None  # nothing is left to fetch
    assert estimate(service, checkpoint=tmp_path / "jobs").shots == service.paid()


def interrupted_while_sending(service, estimator, path):
    def step(effect):
        effect()
        raise KeyboardInterrupt

    service.call = step
    with pytest.raises(KeyboardInterrupt):
        estimate(service, estimator=estimator, checkpoint=path)
    service.call = lambda effect: effect()


def test_a_job_that_cannot_be_looked_up_may_be_paid_twice(tmp_path):
    service = Service()
    interrupted_while_sending(service, Estimator(service, has_tags=False), tmp_path / "jobs")
    with pytest.warns(UserWarning, match="may be paid twice") as caught:
        result = estimate(service, estimator=Estimator(service, has_tags=False), checkpoint=tmp_path / "jobs")
    assert (service.paid(), caught[0].filename) == (result.shots, __file__)
    assert f"1 job, {service.all_jobs[0].shots} executions" in str(caught[0].message)


def test_a_job_s_tag_joins_the_user_s_own_only_while_it_is_sent():
    service = Service()
    estimator = Estimator(service)
    estimate(service, estimator=estimator)
    assert estimator.options.environment.job_tags == ["mine"]
    assert len({job.tags[1] for job in service.all_jobs if job.tags[0] == "mine"}) == len(service.all_jobs)


@pytest.mark.long
def test_only_the_service_s_word_that_a_job_is_unknown_lets_it_be_sent_again(tmp_path):
    exceptions = pytest.importorskip("qiskit_ibm_runtime.exceptions")
    service = Service({0: raises(KeyboardInterrupt, "RUNNING")})
    with pytest.raises(KeyboardInterrupt):
        estimate(service, checkpoint=tmp_path / "jobs")
    service.job = lambda job_id: raises(exceptions.IBMRuntimeError("Failed to retrieve job"), "")(service)
    with pytest.raises(exceptions.IBMRuntimeError):
        estimate(service, checkpoint=tmp_path / "jobs")
    assert len(service.all_jobs) == 3
    service.job = lambda job_id: raises(exceptions.RuntimeJobNotFound("Job not found"), "")(service)
    with pytest.warns(UserWarning, match="may be paid twice"):
        assert estimate(service, checkpoint=tmp_path / "jobs").mean == pytest.approx(0.64)


def test_a_second_call_on_a_checkpoint_in_use_is_refused(tmp_path):
    def call_again(job):
        (tmp_path / "link").symlink_to(tmp_path / "jobs")
        with pytest.raises(ValueError, match="another call"):
            estimate(service, checkpoint=tmp_path / "link")

    service = Service({0: call_again})
    assert estimate(service, checkpoint=tmp_path / "jobs").shots == service.paid()
    assert not service.on_finishing


def test_a_killed_process_leaves_no_lock(tmp_path):
    script = (
        "import sys; from randtrunc.prepare._devices.checkpoint import locked\n"
        f"with locked({str(tmp_path / 'jobs')!r}): print(flush=True); sys.stdin.read()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        with pytest.raises(ValueError, match="another call"):
            estimate(Service(), checkpoint=tmp_path / "jobs")
        other.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
        other.wait()
        assert estimate(Service(), checkpoint=tmp_path / "jobs").mean == pytest.approx(0.64)


def spoil(job):
    job.results[0].data.evs.fill(np.nan)


def test_after_a_nan_only_its_circuit_runs_again():
    service = Service({1: spoil})
    with pytest.raises(ValueError, match="not finite") as caught:
        estimate(service)
    with pytest.warns(UserWarning, match="sent again"):
        result = estimate(service, checkpoint=caught.value.checkpoint)
    assert result.mean == pytest.approx(0.64, abs=1e-12)
    wasted = service.all_jobs[1].results[0].metadata["shots"]
    assert service.paid() == result.shots == estimate(Service()).shots + wasted


def test_a_lost_value_does_not_break_the_total():
    service = Service({0: spoil})
    with pytest.raises(ValueError, match="not finite") as caught:
        estimate(service, total_shots=5000)
    with pytest.warns(UserWarning, match="sent again"):
        result = estimate(service, total_shots=5000, checkpoint=caught.value.checkpoint)
    assert (result.mean, result.shots) == (pytest.approx(0.64), service.paid())
    assert service.paid() <= 5000


def test_a_run_that_no_longer_fits_names_the_total_that_finishes_it():
    service, batch = Service({0: spoil}), rt.prepare.batch(V, 4)
    with pytest.raises(ValueError, match="not finite") as caught:
        estimate(service, batch, total_shots=20)
    options = {"checkpoint": caught.value.checkpoint}
    with pytest.raises(ValueError, match="total_shots=21 to finish"):
        estimate(service, batch, total_shots=20, **options)
    with pytest.warns(UserWarning, match="sent again"):
        assert estimate(service, batch, total_shots=21, **options).shots == service.paid() == 21


def rotation(angle):
    circuit = QuantumCircuit(2)
    circuit.rx(angle, 0)
    return circuit


def changed_estimator(path, value):
    estimator = Estimator(Service())
    owner, name = path.split(".")
    setattr(getattr(estimator, owner), name, value)
    return estimator


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"batch": rt.prepare.batch(V * [1, 1, -1, 1], 2, circuits=32, rng=0)}, "the batch"),
        ({"observable": "ZX"}, "the observables"),
        ({"shots": 2 * SHOTS}, "shots"),
        ({"total_shots": SHOTS}, r"shots, total_shots \(then None, now 3200\)"),
        ({"then": rotation(0.1001)}, "then"),
        ({"estimator": changed_estimator("backend.name", "other")}, r"backend \(then mock, now other\)"),
        (
            {"estimator": changed_estimator("options.experimental", {"a": 1})},
            r"options.experimental.a \(.*\)",
        ),
        ({"estimator": StatevectorEstimator()}, r"primitive \(then mock_service Estimator, now qiskit.*"),
    ],
)
def test_a_checkpoint_names_what_differs(other, named, tmp_path):
    options = {"checkpoint": tmp_path / "jobs", "then": rotation(0.1)}
    estimate(Service(), **options)
    before, service = (tmp_path / "jobs").read_bytes(), Service()
    with pytest.raises(ValueError, match=f"These differ: {named}. Restore"):
        estimate(service, **options | other)
    assert ((tmp_path / "jobs").read_bytes(), service.all_jobs) == (before, [])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (rt.integrations.qiskit.Estimator(2), rt.integrations.qiskit.Estimator(2, "top")),
        (StatevectorEstimator(seed=1), StatevectorEstimator(seed=2)),
    ],
)
def test_a_simulator_s_settings_count_too(first, second, tmp_path):
    estimate(None, estimator=first, checkpoint=tmp_path / "jobs")
    estimate(None, estimator=first, checkpoint=tmp_path / "jobs")
    with pytest.raises(ValueError, match="These differ"):
        estimate(None, estimator=second, checkpoint=tmp_path / "jobs")


def test_other_physical_qubits_resume_with_a_warning(tmp_path):
    def on(qubits):
        line = CouplingMap.from_line(3)
        return generate_preset_pass_manager(
            0, basis_gates=["u", "cx"], coupling_map=line, initial_layout=qubits
        )

    service = Service({1: fails})
    with pytest.raises(JobFailureError):
        estimate(service, pass_manager=on([0, 1]), checkpoint=tmp_path / "jobs")
    with pytest.warns(UserWarning, match="other physical qubits"):
        result = estimate(service, pass_manager=on([2, 1]), checkpoint=tmp_path / "jobs")
    assert (result.mean, result.shots) == (pytest.approx(0.64), service.paid())


def test_a_seeded_sampler_resumes_with_the_seeds_of_an_unbroken_run(tmp_path, monkeypatch):
    whole = BATCH.sample(StatevectorSampler(seed=5), SHOTS)
    run, calls = StatevectorSampler.run, []

    def interrupted_once(self, pubs):
        calls.append(pubs)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return run(self, pubs)

    monkeypatch.setattr(StatevectorSampler, "run", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        BATCH.sample(StatevectorSampler(seed=5), SHOTS, checkpoint=tmp_path / "jobs")
    assert np.array_equal(
        BATCH.sample(StatevectorSampler(seed=5), SHOTS, checkpoint=tmp_path / "jobs").mean, whole.mean
    )


def test_a_resumed_job_keeps_the_offsets_of_its_seed(tmp_path, monkeypatch):
    """A seeded simulator's shots depend on the job's number and on the pubs before it."""
    submit, offsets = service_module.submit, {}

    def recording(adapter, job, pubs, pubs_before):
        offsets[job.number] = (pubs_before, len(pubs))
        return submit(adapter, job, pubs, pubs_before)

    monkeypatch.setattr(service_module, "submit", recording)
    service = Service({1: fails})
    with pytest.raises(JobFailureError):
        sample(service, checkpoint=tmp_path / "jobs")
    sample(service, checkpoint=tmp_path / "jobs")
    before, sizes = np.transpose([offsets[number] for number in sorted(offsets)])
    assert len(sizes) > 3
    assert before.tolist() == (np.cumsum(sizes) - sizes).tolist()


def test_a_saved_batch_resumes_and_a_bad_path_costs_no_job(tmp_path):
    service = Service()
    with pytest.raises(ValueError, match="folder"):
        estimate(service, checkpoint=tmp_path / "nowhere" / "jobs")
    estimate(Service(), checkpoint=tmp_path / "jobs")
    BATCH.save(tmp_path / "batch")
    result = estimate(service, rt.prepare.Batch.load(tmp_path / "batch"), checkpoint=tmp_path / "jobs")
    assert (result.mean, service.all_jobs) == (pytest.approx(0.64), [])


@pytest.mark.parametrize("kind", ["estimator", "sampler"])
def test_a_checkpoint_of_version_1_resumes_and_fetches_its_job(kind, tmp_path):
    """The release that wrote it was interrupted while its fourth job ran."""
    path = shutil.copy(DATA / f"jobs_v1_{kind}.npz", tmp_path / "jobs")
    with np.load(path) as archive:
        ((members, shots, number, _),) = json.loads(str(archive["header"]))["under_way"]
        paid_before = int(archive["spent"] if kind == "estimator" else archive["shots"].sum())
    circuits = [BATCH.circuits[member] for member in members]
    service, elsewhere = Service(), Service()
    if kind == "estimator":
        unit = SparsePauliOp.from_list([("XX", 4), ("ZI", 2), ("IX", 1)])
        signs = np.where(np.random.default_rng([BATCH.seed, 1, number]).random(len(members)) < 0.5, 1, -1)
        pubs = [
            (circuit, [sign * unit / 21**0.5]) for circuit, sign in zip(circuits, signs.tolist(), strict=True)
        ]
        results = StatevectorEstimator().run(pubs).result()
        results.metadata["shots"] = shots
        bases, expected = 2, 0.64 + 0.5 * 0.6 + 0.25 * 0.8

        def call():
            return estimate(service, observable="XX + 0.5 ZI + 0.25 IX", checkpoint=path)
    else:
        results = (
            StatevectorSampler(seed=0).run([(c.measure_all(False), None, shots) for c in circuits]).result()
        )
        bases, expected = 1, V**2

        def call():
            return sample(service, checkpoint=path)

    service.job = {f"job-{number}": Job(elsewhere, results, 0, [])}.__getitem__
    for _ in range(2):
        with pytest.warns(UserWarning, match="did not record the primitive's options"):
            result = call()
        assert result.mean == pytest.approx(
            expected, abs=1e-12 if kind == "estimator" else 4 * result.stderr.max()
        )
        assert result.shots == paid_before + bases * shots * len(members) + service.paid()
        assert 0.98 * bases * SHOTS < result.shots <= bases * SHOTS
    with pytest.raises(ValueError, match="another batch"):
        estimate(
            service, observable="ZZ", checkpoint=shutil.copy(DATA / f"jobs_v1_{kind}.npz", tmp_path / "b")
        )


@pytest.mark.parametrize("kind", ["estimator", "sampler"])
def test_a_checkpoint_of_version_2_resumes_with_no_job_sent_again(kind, tmp_path):
    """The release that wrote it was interrupted while its second job ran, and cancelled the next two."""
    path, then = shutil.copy(DATA / f"jobs_v2_{kind}.npz", tmp_path / "jobs"), rotation(0.1)
    then.cx(0, 1)

    def call(service, then, **options):
        if kind == "sampler":
            return BATCH.sample(Sampler(service), SHOTS, then, **options)
        return BATCH.run(Estimator(service, 1), "XX + 0.5 ZI", then, total_shots=SHOTS, **options)

    elsewhere, service = Service(), Service()
    call(elsewhere, then)
    service.job = elsewhere.job
    with pytest.raises(ValueError, match="These differ: then"):
        call(service, rotation(0.1), checkpoint=path)
    for _ in range(2):
        result = call(service, then, checkpoint=path)
        assert [job.shots for job in service.all_jobs] == [job.shots for job in elsewhere.all_jobs[2:]]
        # What that release gave with no interruption.
        mean, shots = (0.9514170118250652, 3176) if kind == "estimator" else (0.67420369, 3174)
        assert (np.ravel(result.mean)[0], result.shots) == (pytest.approx(mean), shots)


@pytest.mark.parametrize("std", [np.inf, np.nan, 1e200])
def test_the_estimator_s_own_stds_are_not_used(std):
    result = estimate(Service({0: lambda job: job.results[0].data.stds.fill(std)}))
    assert result.stderr == estimate(Service()).stderr


@pytest.mark.parametrize("module", ["ipykernel.iostream", "io"])
def test_progress_counts_finished_jobs_and_shows_in_a_notebook(module, monkeypatch):
    stream = type("OutStream", (io.StringIO,), {"__module__": module})()
    monkeypatch.setattr(sys, "stderr", stream)
    shown = []
    service = Service({0: lambda job: shown.append(stream.getvalue())})
    estimate(service)
    # Three jobs have been sent by then, and none has finished.
    assert (f" 0/{len(service.all_jobs)} " in shown[0].split("\r")[-1]) == (module != "io")
