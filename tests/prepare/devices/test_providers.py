"""Other providers' own packages, offline. They need the extra `providers`: run `make check-providers`."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager

import randtrunc as rt

braket = pytest.importorskip("qiskit_braket_provider")
aqt = pytest.importorskip("qiskit_aqt_provider.primitives")
ionq = pytest.importorskip("qiskit_ionq.ionq_backend")

V = np.array([0.7, 0.4, -0.3, 0.3, 0.25, 0.2, 0.15, 0.1])
BATCHES = {
    "one circuit": rt.prepare.batch(V, 8),
    "paired": rt.prepare.batch(V, 4, "paired", rng=0),
    "low-rank": rt.prepare.batch(V, 2, kind="low-rank", rng=0),
}
OBSERVABLES = ["Z0", "Z1", "Z2", SparsePauliOp(["ZZI", "IZZ"], [1, 0.5])]
FOLDED = rt.prepare.Mitigation(noise_factors=(1, 3))


def assert_right(result):
    """These simulators take no seed. Six standard errors are passed by chance once in 1e8 runs."""
    assert np.all(np.abs(result.mean - rt.prepare.expectation(V, OBSERVABLES)) < 6 * result.stderr)
    assert result.stderr[:3].max() < 0.08


@pytest.mark.parametrize("kind", BATCHES)
def test_braket_s_sampler_executes_what_is_counted_and_its_estimator_is_refused(kind, monkeypatch):
    backend, spent = braket.BraketLocalBackend(), []
    run = backend._device.run
    monkeypatch.setattr(
        backend._device, "run", lambda task, **options: spent.append(task.total_shots) or run(task, **options)
    )
    with pytest.raises(ValueError, match="BraketEstimator executes is not known"):
        BATCHES[kind].run(braket.BraketEstimator(backend), OBSERVABLES, total_shots=8000)
    result = BATCHES[kind].run(braket.BraketSampler(backend), OBSERVABLES, total_shots=8000)
    assert 7000 < result.shots == sum(spent) <= 8000
    assert_right(result)


def test_braket_s_bits_follow_the_caller_s_measurements():
    then = QuantumCircuit(3, 3)
    then.measure([0, 1, 2], [2, 0, 1])
    sampler = braket.BraketSampler(braket.BraketLocalBackend())
    assert rt.prepare.batch({"001": 1}, 1).sample(sampler, 10, then).labels == ("100",)


def test_braket_s_cloud_folds_only_verbatim():
    backend = braket.BraketLocalBackend()
    target = backend.target
    backend.__class__ = type("Cloud", (braket.BraketAwsBackend,), {"target": target, "max_circuits": None})
    with pytest.raises(ValueError, match="verbatim=True"):
        BATCHES["paired"].cost(braket.BraketSampler(backend), "Z0", total_shots=8000, mitigation=FOLDED)
    assert (
        BATCHES["paired"]
        .cost(braket.BraketSampler(backend, verbatim=True), "Z0", total_shots=8000, mitigation=FOLDED)
        .jobs
    )


@pytest.mark.parametrize(
    ("kind", "mitigation"), [*((kind, None) for kind in BATCHES), ("one circuit", FOLDED)]
)
def test_aqt_gets_no_more_than_its_2000_shots_and_50_circuits(kind, mitigation, monkeypatch):
    from qiskit_aqt_provider._offline_sim.provider import OfflineSimulatorProvider
    from qiskit_aqt_provider._transformers import circuits_to_aqt_job

    backend, spent, gates = OfflineSimulatorProvider().ideal(), [], set()
    run = backend.run

    def counted(circuits, **options):
        payload = circuits_to_aqt_job(circuits, options["shots"]).model_dump_json()  # as its cloud checks it
        spent.append(len(circuits) * options["shots"])
        gates.update(each.count('"RXX"') for each in payload.split("quantum_circuit")[2:])
        return run(circuits, **options)

    monkeypatch.setattr(backend, "run", counted)
    batch, request = BATCHES[kind], {"total_shots": 20_000, "mitigation": mitigation}
    with pytest.raises(ValueError, match="AQTEstimator executes is not known"):
        batch.run(aqt.AQTEstimator(backend=backend), OBSERVABLES, **request)
    result = batch.run(aqt.AQTSampler(backend=backend), OBSERVABLES, **request)
    assert 19_000 < result.shots == sum(spent) <= 20_000
    assert batch.cost(aqt.AQTSampler(backend=backend), OBSERVABLES, **request).jobs == len(spent)
    assert_right(result)
    if mitigation:
        assert max(gates) == 3 * min(gates) > 0


class SentError(Exception):
    pass


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "gateset"), [("forte-1", "native"), ("aria-1", "native"), ("forte-1", "qis")]
)
def test_ionq_folds_only_its_native_gates_which_it_does_not_compile_again(name, gateset):
    from qiskit_ionq.helpers import qiskit_circ_to_ionq_circ

    sent = []

    def run(circuits, **options):
        """Each noise factor has a job of its own. The first gets zeros, and the second ends the run."""
        sent.append((circuits[0], options["shots"]))
        if len(sent) == 2:
            raise SentError([circuit for circuit, _ in sent], max(shots for _, shots in sent))
        idle = circuits[0].copy_empty_like()
        idle.measure(0, 0)
        return BasicSimulator().run([idle] * len(circuits), shots=options["shots"], memory=True)

    backend = ionq.IonQBackend(
        provider=None,
        name=f"ionq_qpu.{name}",
        description="",
        gateset=gateset,
        num_qubits=3,
        simulator=False,
        max_shots=10_000,
    )
    backend.run = run
    request = {
        "total_shots": 50_000,
        "pass_manager": generate_preset_pass_manager(1, backend),
        "mitigation": FOLDED,
    }
    with pytest.raises(SentError if gateset == "native" else ValueError) as caught:
        BATCHES["one circuit"].run(BackendSamplerV2(backend=backend), "Z0", **request)
    if gateset != "native":
        assert "gateset='native'" in str(caught.value)
        return
    (once, thrice, *_), shots = caught.value.args
    counts = [
        sum("targets" in gate for gate in qiskit_circ_to_ionq_circ(each, gateset)[0])
        for each in (once, thrice)
    ]
    assert (counts[1], shots <= 10_000) == (3 * counts[0], True)
    assert counts[0] > 0
    assert Operator(once.remove_final_measurements(False)).equiv(thrice.remove_final_measurements(False))
