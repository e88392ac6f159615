"""No finished job is lost or paid for twice, and no results of different runs are mixed."""

import io
import json
import re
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
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import FilterOpNodes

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


def estimate(service, batch=BATCH, observable="XX", estimator=None, total_shots=SHOTS, **options):
    return batch.run(estimator or Estimator(service), observable, total_shots=total_shots, **options)


def sample(service, total_shots=SHOTS, **options):
    return BATCH.sample(Sampler(service), total_shots, **options)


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


def test_a_job_that_cannot_be_looked_up_counts_as_paid(tmp_path):
    service = Service()
    options = {"estimator": Estimator(service, has_tags=False), "checkpoint": tmp_path / "jobs"}
    interrupted_while_sending(service, *options.values())
    lost = service.paid()
    with pytest.raises(ValueError, match=f"of which {lost} brought no result"):
        estimate(service, **options)
    assert estimate(service, total_shots=SHOTS + lost, **options).shots == service.paid() > SHOTS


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
    service.jobs = lambda job_tags: []
    with pytest.raises(ValueError, match="brought no result"):
        estimate(service, checkpoint=tmp_path / "jobs")
    assert estimate(service, total_shots=2 * SHOTS, checkpoint=tmp_path / "jobs").mean == pytest.approx(0.64)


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
    result = estimate(service, total_shots=2 * SHOTS, checkpoint=caught.value.checkpoint)
    assert result.mean == pytest.approx(0.64, abs=1e-12)
    price = BATCH.cost(Estimator(Service()), "XX", total_shots=SHOTS).executions
    wasted = service.all_jobs[1].results[0].metadata["shots"]
    assert service.paid() == result.shots == price + wasted


def test_a_run_that_no_longer_fits_names_the_total_that_finishes_it():
    service, batch = Service({0: spoil}), rt.prepare.batch(V, 4)
    with pytest.raises(ValueError, match="not finite") as caught:
        estimate(service, batch, total_shots=20)
    options = {"checkpoint": caught.value.checkpoint}
    with pytest.raises(ValueError, match="total_shots=21 to finish"):
        estimate(service, batch, total_shots=20, **options)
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


@pytest.mark.parametrize("level", [0, 1, 3])
@pytest.mark.parametrize(
    "placing",
    [
        {"initial_layout": [2, 0]},
        {"seed_transpiler": 5},
        {"layout_method": "dense"},
        {"initial_layout": [2, 0], "routing_method": "basic"},
    ],
    ids=str,
)
def test_another_layout_is_no_event(placing, level, tmp_path):
    def manager(**options):
        return generate_preset_pass_manager(
            level, basis_gates=["u", "cx"], coupling_map=CouplingMap.from_line(3), **options
        )

    service, options = (
        Service({1: fails}),
        {"observable": "XX + 0.5 ZI + 0.3 XZ", "checkpoint": tmp_path / "jobs"},
    )
    with pytest.raises(JobFailureError):
        estimate(service, pass_manager=manager(initial_layout=[0, 1]), **options)
    result = estimate(service, pass_manager=manager(**placing), **options)
    assert result.mean == pytest.approx(rt.prepare.expectation(V, options["observable"]))
    assert result.shots == service.paid() <= SHOTS


def test_other_gates_are_refused(tmp_path):
    def without(name):
        return PassManager([FilterOpNodes(lambda node: node.name != name)])

    options = {"then": rotation(1), "checkpoint": tmp_path / "jobs"}
    first = estimate(Service(), pass_manager=without("rx"), **options)
    for manager in (None, PassManager([]), without("ry")):
        with pytest.raises(ValueError, match="had other gates"):
            estimate(Service(), pass_manager=manager, **options)
    assert estimate(Service(), pass_manager=without("rx"), **options).mean == first.mean


def test_a_checkpoint_holds_its_batch_and_its_cap_may_change(tmp_path):
    path, service = tmp_path / "jobs", Service()
    first = estimate(service, rt.prepare.batch(np.arange(1, 17), 2, circuits=32), "XXXX", checkpoint=path)
    with pytest.raises(ValueError, match=r"the batch.*Batch\.load"):
        estimate(service, rt.prepare.batch(np.arange(1, 17), 2, circuits=32), "XXXX", checkpoint=path)
    for total in (None, 10, SHOTS, 10**6):
        again = estimate(service, rt.prepare.Batch.load(path), "XXXX", total_shots=total, checkpoint=path)
        assert (str(again), service.paid()) == (str(first), first.shots)
    with pytest.raises(ValueError, match="did not keep the batch"):
        rt.prepare.Batch.load(DATA / "jobs_v3_exact_finished.npz")


def test_a_batch_that_no_seed_changes_resumes_without_one():
    service = Service({1: raises(KeyboardInterrupt, "RUNNING")})
    with pytest.raises(KeyboardInterrupt):
        estimate(service, rt.prepare.batch(V, 2, "paired"))
    result = estimate(service, rt.prepare.batch(V, 2, "paired"))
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

        def call(total):
            return estimate(service, observable="XX + 0.5 ZI + 0.25 IX", total_shots=total, checkpoint=path)
    else:
        results = (
            StatevectorSampler(seed=0).run([(c.measure_all(False), None, shots) for c in circuits]).result()
        )
        bases, expected = 1, V**2

        def call(total):
            return sample(service, total, checkpoint=path)

    service.job = {f"job-{number}": Job(elsewhere, results, 0, [])}.__getitem__
    with pytest.raises(ValueError, match="to finish it") as caught:
        call(None)
    for _ in range(2):
        result = call(int(re.search(r"give total_shots=(\d+)", str(caught.value))[1]))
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

    # The same file with its second job unsent makes that job's results again.
    elsewhere, service = Service(), Service()
    stored = dict(np.load(path))
    header = json.loads(str(stored["header"]))
    header["jobs"][1] |= {"state": "unsent", "tag": ""}
    np.savez(tmp_path / "copy.npz", **stored | {"header": json.dumps(header)})
    call(elsewhere, then, checkpoint=tmp_path / "copy.npz")
    service.job = {"job-1": elsewhere.all_jobs[0]}.__getitem__
    with pytest.raises(ValueError, match="These differ: then"):
        call(service, rotation(0.1), checkpoint=path)
    for _ in range(2):
        result = call(service, then, checkpoint=path)
        assert [job.shots for job in service.all_jobs] == [job.shots for job in elsewhere.all_jobs[1:]]
        # What that release gave with no interruption.
        mean, shots = (0.9514170118250652, 3176) if kind == "estimator" else (0.67420369, 3174)
        assert (np.ravel(result.mean)[0], result.shots) == (pytest.approx(mean), shots)


PAIRED = rt.prepare.Batch.load(DATA / "batch_v4.npz")
# The mean and the shots that the release gave with no interruption.
OF_VERSION_3 = {
    ("estimator", "shots"): (1.05220700169656, 6290),
    ("estimator", "total"): (1.0068945512125267, 3184),
    ("estimator", "default"): (0.8444298724124174, 6400),
    ("sampler", "shots"): (0.8708586151368763, 3193),
    ("sampler", "total"): (0.8708586151368763, 3193),
    ("sampler", "default"): (0.72752, 3200),
}


def resumed_version_3(name, call, tmp_path):
    """An unfinished one was interrupted while its second job ran."""
    path, service, elsewhere = (
        shutil.copy(DATA / f"jobs_v3_{name}.npz", tmp_path / "jobs"),
        Service(),
        Service(),
    )
    if name.endswith("unfinished"):
        # The same file with that job unsent makes the job's results again.
        stored = dict(np.load(path))
        header = json.loads(str(stored["header"]))
        header["jobs"][1]["state"] = "unsent"
        np.savez(tmp_path / "copy.npz", **stored | {"header": json.dumps(header)})
        with pytest.raises(ValueError, match="to finish it") as caught:
            call(elsewhere, None, tmp_path / "copy.npz")
        call(
            elsewhere, int(re.search(r"give total_shots=(\d+)", str(caught.value))[1]), tmp_path / "copy.npz"
        )
        service.job = {"job-1": elsewhere.all_jobs[0]}.__getitem__
        with pytest.raises(ValueError, match="to finish it") as caught:
            call(service, None, path)
        total = int(re.search(r"give total_shots=(\d+)", str(caught.value))[1])
        assert call(service, total, path).shots == total
    assert [job.shots for job in service.all_jobs] == [job.shots for job in elsewhere.all_jobs[1:]]
    result = call(None, None, path)  # with no service, so nothing can be sent
    assert np.array_equal(rt.prepare.Batch.load(path).weights, PAIRED.weights)
    return result


def entangling():
    then = rotation(0.1)
    then.cx(0, 1)
    return then


@pytest.mark.parametrize("state", ["finished", "unfinished"])
@pytest.mark.parametrize(("kind", "asked"), OF_VERSION_3)
def test_a_checkpoint_of_version_3_resumes_whatever_shots_it_was_asked_for(kind, asked, state, tmp_path):
    def call(service, total, path):
        service = service or object()
        primitive, observable = (
            (Estimator(service, 1), "XX + 0.5 ZI")
            if kind == "estimator"
            else (Sampler(service), "ZZ + 0.5 ZI")
        )
        return PAIRED.run(primitive, observable, entangling(), total_shots=total, checkpoint=path)

    result = resumed_version_3(f"{kind}_{asked}_{state}", call, tmp_path)
    assert (result.mean, result.shots) == pytest.approx(OF_VERSION_3[kind, asked])


def test_version_3_checkpoints_of_bitstrings_and_of_an_exact_estimator(tmp_path):
    line = CouplingMap.from_line(3)
    manager = generate_preset_pass_manager(
        0, basis_gates=["u", "cx"], coupling_map=line, initial_layout=[2, 1]
    )
    mitigation = rt.prepare.Mitigation(noise_factors=(1, 3))

    def sample(service, total, path):
        return PAIRED.sample(
            Sampler(service or object()), total, entangling(), manager, mitigation=mitigation, checkpoint=path
        )

    def run(service, total, path):
        return PAIRED.run(StatevectorEstimator(), "XX + 0.5 ZI", entangling(), checkpoint=path)

    stored = rt.montecarlo.Result.load(DATA / "result_v4.npz")
    assert resumed_version_3("bitstrings_unfinished", sample, tmp_path).mean == pytest.approx(stored.mean)
    assert resumed_version_3("exact_finished", run, tmp_path).mean == pytest.approx(0.9791007497500446)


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
