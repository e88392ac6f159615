"""Batches on Qiskit's own primitives."""

import types

import numpy as np
import pytest
from oracles import complex_normal
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli_list

import randtrunc as rt
from randtrunc.prepare._devices import jobs as _jobs
from randtrunc.prepare._qiskit.measurements import deviation_in_sparse_state, read_observables
from randtrunc.prepare._sparse.sparse_state import sparse_state

V = np.array([0.8, 0.4, -0.3, 0.2j, 0.2, 0.1, 0.1, 0.1])
PLUS = rt.prepare.batch([1, 1, 0, 0, 0, 0, 0, 0], 2)


@pytest.mark.parametrize(
    ("observable", "expected"),
    [
        ("I01", 0.5),
        ("00+", 1),
        ({"Z10": 2, "X0": 3}, 3),
        ("X0", 1),
        ("III", 1),
        (SparsePauliOp(["IIX", "IZI"], [2e-8, 9e-9]), 2.9e-8),
        (SparsePauliOp(["IIX", "III"], [1e-200, 0]), 1e-200),
    ],
)
def test_labels_and_scales(observable, expected):
    assert PLUS.run(StatevectorEstimator(), observable).mean == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_term_that_estimators_drop_is_in_the_bias_bound():
    result = PLUS.run(StatevectorEstimator(), SparsePauliOp(["IIZ", "IIX"], [1, 5e-9]))
    assert abs(result.mean - 5e-9) <= result.bias_bound + 1e-15 < 6e-9


def test_shots_mean_the_same_at_any_scale_and_final_measurements_are_passed_over():
    assert PLUS.run(StatevectorEstimator(), "1000 Z0", total_shots=256).stderr == pytest.approx(1000 / 16)
    then = QuantumCircuit(3)
    then.measure_all()
    assert PLUS.run(StatevectorEstimator(), "IIX", then).mean == pytest.approx(1)


def test_the_deviation_is_the_dense_one():
    rng = np.random.default_rng(0)
    v = complex_normal(rng, 32) * (rng.random(32) < 0.5)
    v /= np.linalg.norm(v)
    M = SparsePauliOp(random_pauli_list(5, 30, seed=0, phase=False), rng.normal(size=30))
    image = M.to_matrix() @ v
    expected = np.linalg.norm(image - np.vdot(v, image) * v)
    assert deviation_in_sparse_state(sparse_state(v), read_observables(M, 5)[0][0]) == pytest.approx(expected)


def test_jobs_have_one_precision_and_keep_within_the_limits(monkeypatch):
    class Recording(StatevectorEstimator):
        def run(self, pubs):
            jobs.append([round(pub[3] ** -2) for pub in pubs])
            return super().run(pubs)

    jobs, batch = [], rt.prepare.batch(V, 4, circuits=128, rng=0)
    monkeypatch.setattr(_jobs, "MOST_EXECUTIONS", 5000)
    result = batch.run(Recording(seed=0), ["XXX", "ZZZ"], total_shots=40_000)
    assert all(len(set(job)) == 1 and 2 * sum(job) <= 5000 for job in jobs)
    assert 18_000 < sum(map(sum, jobs)) <= 20_000
    exact = [Statevector(V).expectation_value(SparsePauliOp(M)).real for M in ("XXX", "ZZZ")]
    assert np.all(np.abs(result.mean - exact) < 3 * result.stderr)


def test_sampled_probabilities_cover_though_the_seed_is_fixed():
    then = QuantumCircuit(2)
    then.h([0, 1])
    exact = Statevector(V).evolve(then, [0, 1]).probabilities_dict()
    scores = []
    for seed in range(16):
        result = rt.prepare.batch(V, 4, circuits=64, rng=seed).sample(
            StatevectorSampler(seed=seed), 3000, then
        )
        assert (result.mean.sum(), result.shots <= 3000) == (pytest.approx(1), True)
        scores += list((result.mean - [exact[label] for label in result.labels]) / result.stderr)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.2


def test_the_callers_registers_are_counted_and_a_long_job_is_split(monkeypatch):
    then = QuantumCircuit(2)
    then.add_register(ClassicalRegister(1, "low"), ClassicalRegister(1, "high"))
    then.x(1)
    then.measure([1, 0], [0, 1])
    monkeypatch.setattr(_jobs, "MOST_EXECUTIONS", 30)
    result = rt.prepare.batch({"100": 1}, 1).sample(rt.integrations.qiskit.Sampler(), 100, then)
    assert (result.labels, result.mean.tolist(), result.shots) == (("01",), [1], 100)
    with pytest.raises(ValueError, match="measures none"):
        PLUS.sample(StatevectorSampler(), 10, QuantumCircuit(3, 3))


class Seeded(StatevectorEstimator):
    """Has a seed and tells its shots, as Qiskit's estimators for backends do."""

    def __init__(self):
        super().__init__(seed=0)
        self.options, self.seeds = types.SimpleNamespace(seed_simulator=7), []
        self.shots = 0

    def run(self, pubs):
        self.seeds.append(self.options.seed_simulator)
        results = super().run(pubs).result()
        for pub, result in zip(pubs, results, strict=True):
            result.metadata["shots"] = round(pub[3] ** -2)
            self.shots += result.metadata["shots"]
        return types.SimpleNamespace(result=lambda: results)


def test_each_job_has_its_own_seed_and_every_basis_counts(monkeypatch):
    monkeypatch.setattr(_jobs, "MOST_EXECUTIONS", 3200)
    estimator, batch = Seeded(), rt.prepare.batch(V, 4, "trace", circuits=32, rng=0)
    assert batch.run(estimator, ["XXX", "ZZZ"], total_shots=6400).shots == 2 * estimator.shots
    assert (len(set(estimator.seeds)), estimator.options.seed_simulator) == (len(estimator.seeds), 7)
    assert len(estimator.seeds) > 1


def test_a_measurement_into_a_bit_of_no_register_is_counted_or_refused():
    batch, then = rt.prepare.batch({"01": 1}, 1), QuantumCircuit(2)
    then.add_bits([Clbit()])
    then.measure(1, 0)
    assert batch.sample(StatevectorSampler(), 100, then).labels == ("0",)
    then.add_register(ClassicalRegister(1))
    with pytest.raises(ValueError, match="none of its registers"):
        batch.sample(StatevectorSampler(), 100, then)
