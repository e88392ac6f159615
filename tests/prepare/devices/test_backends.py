"""Batches on Aer, and on the local fake devices of IBM's runtime. Nothing here reaches a service."""

import types

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2, StatevectorEstimator
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from qiskit.transpiler import generate_preset_pass_manager

import randtrunc as rt

pytestmark = pytest.mark.long
aer = pytest.importorskip("qiskit_aer")
runtime = pytest.importorskip("qiskit_ibm_runtime")


def unit(v):
    return np.array(v) / np.linalg.norm(v)


def test_the_runtime_on_a_fake_device():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    device, v = FakeManilaV2(), [0.8, 0.4, 0.4, 0.2]
    manager = generate_preset_pass_manager(1, device, seed_transpiler=0)
    batch = rt.prepare.batch(v, 3, circuits=16, rng=0)
    options = {"simulator": {"seed_simulator": 1}}
    result = batch.run(runtime.EstimatorV2(device, options), "XX", shots=10_000, pass_manager=manager)
    # The device's own errors are not in the bar.
    assert abs(result.mean - 0.64) < 3 * result.stderr + 0.05 < 0.25
    assert result.shots > 9900
    sampled = batch.sample(runtime.SamplerV2(device, options), 10_000, pass_manager=manager)
    assert sampled.mean == pytest.approx(np.square(v), abs=0.08)


def test_shots_are_spent_in_every_basis():
    estimator = BackendEstimatorV2(backend=aer.AerSimulator())
    H = SparsePauliOp(["XX", "YY", "ZZ", "ZI"])
    assert rt.prepare.batch([0.6, 0, 0, 0.8], 2).run(estimator, H, shots=1000).shots == 3000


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
    batch.run(estimator, "IIZ", shots=10_007)
    assert len(seen) == len(set(seen)) > 1
    assert estimator.options.seed_simulator == 7


def test_outcomes_too_rare_to_occur_are_in_the_bar():
    v = unit([1, 0.5, 0.3, *[1e-4] * 5, 0.01, *[0] * 7])

    def run(seed):
        estimator = BackendEstimatorV2(backend=aer.AerSimulator(), options={"seed_simulator": 10**6 * seed})
        return rt.prepare.batch(v, 6, circuits=32, rng=seed).run(estimator, ["ZIII", "IIIZ"], shots=10_000)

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
    """Counts each job's executions as the runtime does, and answers it exactly."""

    def run(self, pubs):
        from qiskit_ibm_runtime.executor_estimator.prepare import prepare

        program, _ = prepare(pubs, self.options, None)
        self.executions.append(program.shots * sum(item.size() for item in program.items))
        results = StatevectorEstimator().run([pub[:3] for pub in pubs]).result()
        for pub, result in zip(pubs, results, strict=True):
            result.metadata["shots"] = round(pub[3] ** -2)
        return types.SimpleNamespace(result=lambda: results)


@pytest.mark.filterwarnings("ignore::randtrunc.montecarlo.ErrorBarWarning")
@pytest.mark.parametrize("level", [0, 1, 2])
@pytest.mark.parametrize(("k", "shots"), [(4, 3 * 10**6), (2, 320), (2, 3 * 10**6), (2, None)])
def test_the_runtime_s_executions_are_counted_and_kept_within_the_limit(k, shots, level):
    estimator = Counting(aer.AerSimulator(), {"resilience_level": level, "default_shots": 300_000})
    estimator.executions = []
    manager = generate_preset_pass_manager(1, basis_gates=["rz", "sx", "x", "cz"])
    H = SparsePauliOp(["XX", "YY", "ZZ", "ZI"])
    batch = rt.prepare.batch([0.8, 0.4, 0.4, 0.2], k, circuits=8, rng=0)
    result = batch.run(estimator, H, shots=shots, pass_manager=manager)
    assert max(estimator.executions) <= 5_000_000
    assert result.shots == sum(estimator.executions)


def test_extrapolation_leaves_a_finite_error_bar():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    device = FakeManilaV2()
    manager = generate_preset_pass_manager(1, device, seed_transpiler=0)
    estimator = runtime.EstimatorV2(device, {"simulator": {"seed_simulator": 1}, "resilience_level": 2})
    batch = rt.prepare.batch([0.8, 0.4, 0.4, 0.2], 2, circuits=8, rng=0)
    result = batch.run(estimator, "XX", shots=2000, pass_manager=manager)
    assert abs(result.mean - 0.64) < 3 * result.stderr < np.inf
