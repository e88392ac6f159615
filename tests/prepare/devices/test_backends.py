"""Batches on Aer, and on the local fake devices of IBM's runtime. Nothing here reaches a service."""

import collections
import types

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    DataBin,
    PrimitiveResult,
    PubResult,
    StatevectorEstimator,
)
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector, random_pauli_list
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager

import randtrunc as rt
from randtrunc.prepare._devices import service

pytestmark = pytest.mark.long
aer = pytest.importorskip("qiskit_aer")
pytest.importorskip("qiskit_aer.primitives")
runtime = pytest.importorskip("qiskit_ibm_runtime")


def unit(v):
    return np.array(v) / np.linalg.norm(v)


def test_the_runtime_on_a_fake_device():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    device, v = FakeManilaV2(), [0.8, 0.4, 0.4, 0.2]
    manager = generate_preset_pass_manager(1, device, seed_transpiler=0)
    batch = rt.prepare.batch(v, 3, circuits=16, rng=0)
    options = {"simulator": {"seed_simulator": 1}}
    result = batch.run(runtime.EstimatorV2(device, options), "XX", total_shots=10_000, pass_manager=manager)
    # The device's own errors are not in the bar.
    assert abs(result.mean - 0.64) < 3 * result.stderr + 0.05 < 0.25
    assert 9000 < result.shots <= 10_000
    sampled = batch.sample(runtime.SamplerV2(device, options), 10_000, pass_manager=manager)
    assert sampled.mean == pytest.approx(np.square(v), abs=0.08)


def test_the_total_is_shared_among_the_bases():
    estimator = BackendEstimatorV2(backend=aer.AerSimulator())
    H = SparsePauliOp(["XX", "YY", "ZZ", "ZI"])
    assert rt.prepare.batch([0.6, 0, 0, 0.8], 2).run(estimator, H, total_shots=1000).shots in range(900, 1001)


def scores(run, exact, count):
    results = [run(seed) for seed in range(count)]
    return np.array([(result.mean - exact) / result.stderr for result in results])


def test_a_seeded_backend_does_not_repeat_its_noise():
    """Two circuits in two jobs: with one seed their counts would be the same."""
    batch = rt.prepare.batch(unit([1, 0.9, 0.8, 0.7, 1e-3, 1e-3, 1e-3, 1e-3]), 4, circuits=32, rng=0)
    seen = []

    class Recording(aer.AerSimulator):
        def run(self, circuits, **options):
            seen.append(options["seed_simulator"])
            return super().run(circuits, **options)

    estimator = BackendEstimatorV2(backend=Recording(), options={"seed_simulator": 7})
    batch.run(estimator, "IIZ", total_shots=10_007)
    assert len(seen) == len(set(seen)) > 1
    assert estimator.options.seed_simulator == 7


def test_outcomes_too_rare_to_occur_are_in_the_bar():
    v = unit([1, 0.5, 0.3, *[1e-4] * 5, 0.01, *[0] * 7])

    def run(seed):
        estimator = BackendEstimatorV2(backend=aer.AerSimulator(), options={"seed_simulator": 10**6 * seed})
        return rt.prepare.batch(v, 6, circuits=32, rng=seed).run(
            estimator, ["ZIII", "IIIZ"], total_shots=10_000
        )

    exact = [Statevector(v).expectation_value(Pauli(label)).real for label in ("ZIII", "IIIZ")]
    found = scores(run, exact, 20)
    assert np.mean(np.abs(found) < 2, axis=0).min() >= 0.9
    assert np.sqrt(np.mean(found**2, axis=0)).min() > 1 / 3


@pytest.mark.parametrize("kind", ["aer", "backend"])
def test_seeded_samplers(kind):
    from qiskit_aer.primitives import SamplerV2

    v = unit([0.8, 0.4, 0.4, 0.2])

    def run(seed):
        options = {"seed_simulator": 10**7 * seed}
        backend = BackendSamplerV2(backend=aer.AerSimulator(), options=options)
        sampler = SamplerV2(seed=10**7 * seed) if kind == "aer" else backend
        return rt.prepare.batch(v, 3, circuits=64, rng=seed).sample(sampler, 2000)

    assert 0.5 < np.sqrt(np.mean(scores(run, v**2, 15) ** 2)) < 1.25


class Counting(runtime.EstimatorV2):
    """Counts each job's executions from the program that the runtime would send, and answers it exactly."""

    executions = ()

    def run(self, pubs):
        from qiskit_ibm_runtime.executor_estimator.prepare import prepare

        program, _ = prepare(pubs, self.options, None)
        self.executions += (program.shots * sum(item.size() for item in program.items),)
        results = StatevectorEstimator().run([pub[:3] for pub in pubs]).result()
        factors = self.finalize_options().resilience.zne.noise_factors
        answers = []
        for pub, result in zip(pubs, results, strict=True):
            data = dict(result.data)
            if self.finalize_options().resilience.zne_mitigation:
                at_factors = np.repeat(data["evs"][..., None], 3 if factors == "auto" else len(factors), -1)
                data |= {"evs_noise_factors": at_factors, "ensemble_stds_noise_factors": 0 * at_factors}
            answers.append(PubResult(DataBin(**data), {"shots": round(pub[3] ** -2)}))
        return types.SimpleNamespace(result=lambda: PrimitiveResult(answers))


OPTIONS = [
    {"resilience_level": 0},
    {"resilience_level": 1},
    {"resilience_level": 2},
    {
        "twirling": {"num_randomizations": 5},
        "resilience": {"measure_noise_learning": {"num_randomizations": 7}},
    },
    {"twirling": {"num_randomizations": 3, "shots_per_randomization": 50}},
    {
        "resilience": {"zne_mitigation": True, "zne": {"noise_factors": [1, 2]}},
        "twirling": {"shots_per_randomization": 10},
    },
]
TERMS = SparsePauliOp(random_pauli_list(4, 30, seed=0, phase=False), np.geomspace(1, 0.01, 30))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("k", "shots", "options"),
    [
        *(
            (k, {"total_shots": total}, options)
            for k, total in ((2, 60_000), (8, 30_000))
            for options in OPTIONS
        ),
        # Options that fix the shots of a pub would need 400,000 pubs for these.
        *((8, shots, options) for shots in ({}, {"total_shots": 6 * 10**7}) for options in OPTIONS[:4]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_the_runtime_executes_what_the_price_says_and_keeps_the_limits(k, shots, options):
    estimator = Counting(aer.AerSimulator(), options | {"default_shots": 30_000})
    before = estimator.options.model_dump()
    line = CouplingMap.from_line(4)
    manager = generate_preset_pass_manager(
        1, basis_gates=["rz", "sx", "x", "cz"], coupling_map=line, seed_transpiler=0
    )
    batch = rt.prepare.batch({"0011": 0.8, "1001": 0.4, "0110": 0.4, "1100": 0.2}, k, circuits=8, rng=0)
    cost = batch.cost(estimator, TERMS, pass_manager=manager, **shots)
    result = batch.run(estimator, TERMS, pass_manager=manager, **shots)
    assert (cost.jobs, cost.executions, result.shots) == (
        len(estimator.executions),
        *[sum(estimator.executions)] * 2,
    )
    assert max(estimator.executions) <= 5_000_000
    assert result.shots <= shots.get("total_shots", np.inf)
    assert estimator.options.model_dump() == before


@pytest.mark.filterwarnings("ignore::randtrunc.montecarlo.ErrorBarWarning")
def test_shots_that_are_too_few_for_twirling_get_an_option():
    estimator, batch = (
        Counting(aer.AerSimulator()),
        rt.prepare.batch([0.8, 0.4, 0.4, 0.2], 2, circuits=8, rng=0),
    )
    with pytest.raises(ValueError, match="resilience_level to 0"):
        batch.run(estimator, "XX", total_shots=100)
    assert (
        batch.run(Counting(aer.AerSimulator(), {"resilience_level": 0}), "XX", total_shots=100).shots <= 100
    )


def test_a_simulator_s_seed_adds_no_jobs_on_a_device():
    class Device(BackendV2):
        service, target, max_circuits = object(), None, None
        _default_options, run = classmethod(lambda cls: Options()), None

    batch = rt.prepare.batch([0.8, 0.4, 0.4, 0.2], 2, circuits=32, rng=0)
    plain, seeded = (
        runtime.EstimatorV2(Device(), {"simulator": {"seed_simulator": seed}}) for seed in (None, 1)
    )
    assert batch.cost(seeded, "XX", total_shots=10**5) == batch.cost(plain, "XX", total_shots=10**5)


def test_the_runtime_works_without_a_pass_manager():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    result = rt.prepare.batch([0.6, 0, 0, 0.8], 2).sample(runtime.SamplerV2(FakeManilaV2()), 1e4)
    assert result.mean[[0, -1]] == pytest.approx([0.36, 0.64], abs=0.15)
    raw = runtime.SamplerV2(aer.AerSimulator(), {"execution": {"meas_type": "kerneled"}})
    with pytest.raises(ValueError, match="no bits"):
        rt.prepare.batch([0.6, 0.8], 2).sample(raw, 100)


def noisy(rate):
    model = aer.noise.NoiseModel()
    model.add_all_qubit_quantum_error(aer.noise.depolarizing_error(rate, 1), ["u"])
    return aer.AerSimulator(noise_model=model)


def on_aer(**resilience):
    return runtime.EstimatorV2(aer.AerSimulator(), {"resilience": resilience})


@pytest.mark.filterwarnings("ignore::randtrunc.montecarlo.ErrorBarWarning")
@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        (lambda: on_aer(measure_mitigation=False), on_aer, r"measure_mitigation \(then False, now True\)"),
        (on_aer, lambda: on_aer(zne_mitigation=True), "zne_mitigation"),
        (on_aer, lambda: BackendEstimatorV2(backend=aer.AerSimulator()), "primitive"),
        (
            lambda: BackendEstimatorV2(backend=noisy(0.1)),
            lambda: BackendEstimatorV2(backend=noisy(0.2)),
            "noise_model",
        ),
        (
            aer.primitives.EstimatorV2,
            lambda: aer.primitives.EstimatorV2.from_backend(noisy(0.1)),
            "noise_model",
        ),
    ],
    ids=range(5),
)
def test_a_checkpoint_knows_the_mitigation_and_the_noise(first, second, named, tmp_path):
    batch, options = rt.prepare.batch([0.6, 0.8], 2), {"total_shots": 256, "checkpoint": tmp_path / "jobs"}
    assert batch.run(first(), "X", **options).mean == batch.run(first(), "X", **options).mean
    with pytest.raises(ValueError, match=named):
        batch.run(second(), "X", **options)


def test_extrapolation_leaves_a_finite_error_bar():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    device = FakeManilaV2()
    manager = generate_preset_pass_manager(1, device, seed_transpiler=0)
    estimator = runtime.EstimatorV2(device, {"simulator": {"seed_simulator": 1}, "resilience_level": 2})
    batch = rt.prepare.batch([0.8, 0.4, 0.4, 0.2], 2, circuits=8, rng=0)
    result = batch.run(estimator, "XX", total_shots=8000, pass_manager=manager)
    assert abs(result.mean - 0.64) < 3 * result.stderr < np.inf


@pytest.mark.parametrize(
    "extrapolator", [("exponential", "linear"), "linear", "polynomial_degree_2", "fallback"]
)
def test_the_runtime_s_extrapolation_is_made_on_pooled_values(extrapolator):
    """Each term is lost in the shot noise of one repeat, where an exponential fit has a large bias."""
    then = QuantumCircuit(10)
    then.ry(np.arccos(0.05), range(10))
    H = " + ".join(f"Z{qubit}" for qubit in range(10))
    resilience = {"zne_mitigation": True, "zne": {"extrapolator": extrapolator}}
    options = {"resilience_level": 0, "resilience": resilience, "simulator": {"seed_simulator": 0}}
    result = rt.prepare.batch({"0" * 10: 1}, 1).run(
        runtime.EstimatorV2(aer.AerSimulator(), options), H, then, total_shots=3 * 2**17
    )
    assert abs(result.mean - 0.5) < 3 * result.stderr < 0.08
    assert result.warnings == ()


@pytest.mark.parametrize(("steps", "delay"), [(0, None), (0, 5e-4), (300, None)])
def test_the_price_has_the_wait_between_shots_and_the_circuit_s_duration(steps, delay):
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    device, then = FakeManilaV2(), QuantumCircuit(2)
    for _ in range(steps):
        then.cx(0, 1)
        then.sx(0)
    manager, batch = (
        generate_preset_pass_manager(1, device, seed_transpiler=0),
        rt.prepare.batch([1, 0, 0, 1], 2),
    )
    whole = manager.run(batch.circuits[0].compose(then).measure_all(inplace=False))
    each = (delay or device.configuration().default_rep_delay) + whole.estimate_duration(device.target)
    options = {"execution": {"rep_delay": delay}}
    for primitive, observable in (
        (runtime.EstimatorV2(device, options | {"resilience_level": 0}), "ZZ"),
        (runtime.SamplerV2(device, options), None),
    ):
        cost = batch.cost(primitive, observable, then, total_shots=10**6, pass_manager=manager)
        assert cost.seconds == pytest.approx(2 * cost.jobs + each * cost.executions, rel=1e-3)


def test_the_price_says_that_a_session_is_billed_by_the_clock():
    batch = rt.prepare.batch([0.6, 0.8], 2)
    for mode in (runtime.Session, runtime.Batch):
        cost = batch.cost(runtime.SamplerV2(mode(aer.AerSimulator())), total_shots=100)
        assert ("by the clock" in repr(cost)) == (mode is runtime.Session)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_job_keeps_the_limit_on_instructions_with_its_twirls_and_folds(monkeypatch):
    """The weights are those of IBM's guide to job limits, on the circuits that the runtime would send."""
    from qiskit_ibm_runtime.executor_estimator.prepare import prepare

    class Weighing(Counting):
        def run(self, pubs):
            load = collections.Counter()
            for item in prepare(pubs, self.options, None)[0].items:
                for step in item.circuit.data:
                    weight = {"rz": 1, "sx": 2, "x": 2, "cz": 5, "measure": 60}.get(step.name, 0)
                    load.update(
                        dict.fromkeys(
                            (item.circuit.find_bit(q).index for q in step.qubits), item.size() * weight
                        )
                    )
            loads.append(max(load.values()))
            return super().run(pubs)

    monkeypatch.setattr("randtrunc.prepare._devices.jobs.MOST_INSTRUCTIONS", 300_000)
    loads, then = [], QuantumCircuit(4)
    for qubit in [0, 2, 1] * 4:
        then.rzz(0.3, qubit, qubit + 1)
        then.rx(0.2, qubit)
    manager = generate_preset_pass_manager(1, basis_gates=["rz", "sx", "x", "cz"], seed_transpiler=0)
    estimator = Weighing(aer.AerSimulator(), {"resilience_level": 2})
    rt.prepare.batch({"0011": 0.8, "1100": 0.6}, 2).run(
        estimator, TERMS, then, total_shots=60_000, pass_manager=manager
    )
    assert 100_000 < max(loads) <= 300_000 < sum(loads)


def test_an_older_runtime_is_refused(monkeypatch):
    monkeypatch.setattr(runtime, "__version__", "0.51.0")
    with pytest.raises(ValueError, match=r"0\.51\.0 is older than 0\.52"):
        rt.prepare.batch([0.6, 0.8], 2).cost(runtime.SamplerV2(aer.AerSimulator()), total_shots=100)


def test_the_runtime_s_error_for_an_overlong_job_is_known():
    assert service.ran_too_long(runtime.exceptions.RuntimeJobMaxTimeoutError("too long"))
    assert not service.ran_too_long(runtime.exceptions.RuntimeJobFailureError("failed"))
