"""Several further circuits and measurement bases in one call, and paid shots that are read again."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, random_statevector
from qiskit.transpiler import generate_preset_pass_manager

import randtrunc as rt

STATE = {"0011": 0.9, "0110": 0.3j, "1001": -0.3, "1100": 0.1}
DENSE = Statevector([STATE.get(f"{index:04b}", 0) for index in range(16)])
ENERGY = SparsePauliOp(["IIZZ", "IZII", "IXIX", "IYIX", "XXYY", "YIYZ"], [0.7, -0.4, 0.5, 0.6, 0.2, 0.05])
OBSERVABLES = [ENERGY, SparseObservable.from_list([("I+Ir", 1), ("1I-I", 0.5), ("IlZ0", 2)])]
SPINS = rt.prepare.Mitigation([[0, 2], [1, 3]])


def rotation(angle):
    then = QuantumCircuit(4)
    then.append(XXPlusYYGate(angle, 0.3), [0, 2])
    return then


THENS = [rotation(angle) for angle in (0.0, 0.8, 2.0)]


def exact(observables=OBSERVABLES, thens=THENS):
    operators = [SparsePauliOp.from_sparse_observable(SparseObservable(each)) for each in observables]
    return np.array(
        [[DENSE.evolve(then).expectation_value(each).real for each in operators] for then in thens]
    )


def paired():
    return rt.prepare.batch(STATE, 2, "paired", rng=0)


class CountingSampler(StatevectorSampler):
    def __init__(self):
        super().__init__(seed=np.random.default_rng(0))
        self.jobs = []

    def run(self, pubs, *, shots=None):
        self.jobs.append(pubs)
        return super().run(pubs, shots=shots)

    @property
    def spent(self):
        return sum(pub[2] for job in self.jobs for pub in job)


def test_exact_values_after_a_list_of_circuits():
    for source in (STATE, paired()):
        assert rt.prepare.expectation(source, OBSERVABLES, THENS) == pytest.approx(exact(), abs=1e-12)
    result = paired().run(StatevectorEstimator(), OBSERVABLES, THENS)
    assert result.mean == pytest.approx(exact(), abs=1e-12)
    assert repr(result).splitlines()[3].startswith("1 ")
    assert rt.prepare.expectation(STATE, ENERGY, THENS[:1]).shape == (1,)
    with pytest.raises(ValueError, match="empty list"):
        paired().run(StatevectorSampler(), ENERGY, [])


@pytest.mark.parametrize("kind", ["sampler", "estimator"])
@pytest.mark.parametrize("factors", [None, (1, 3)])
def test_a_list_has_one_price_and_one_cap(kind, factors, tmp_path):
    estimator = BackendEstimatorV2(backend=BasicSimulator(), options={"seed_simulator": 0})
    primitive = CountingSampler() if kind == "sampler" else estimator
    request = {"total_shots": 60_000, "mitigation": rt.prepare.Mitigation(noise_factors=factors)}
    batch = rt.prepare.batch(STATE, 2, circuits=8, method="top" if kind == "estimator" else "signed", rng=0)
    expected = rt.prepare.expectation(batch, OBSERVABLES, THENS)
    price = batch.cost(primitive, OBSERVABLES, THENS, **request)
    result = batch.run(primitive, OBSERVABLES, THENS, checkpoint=tmp_path / "c", **request)
    assert 50_000 < price.executions == result.shots <= 60_000
    assert (np.abs(result.mean - expected) <= 4 * result.stderr).all()
    assert price.jobs < 2 * batch.cost(primitive, OBSERVABLES, THENS[1], **request).jobs
    again = batch.run(primitive, OBSERVABLES, THENS, checkpoint=tmp_path / "c", **request)
    assert np.array_equal(again.mean, result.mean)
    assert kind == "estimator" or primitive.spent == result.shots
    with pytest.raises(ValueError, match="differ: then"):
        batch.run(primitive, OBSERVABLES, THENS[::-1], checkpoint=tmp_path / "c", **request)
    result.save(tmp_path / "r")
    assert np.array_equal(rt.montecarlo.Result.load(tmp_path / "r").stderr, result.stderr)
    assert factors is None or result.extrapolation.mean.shape == (2, 3, 2)


@pytest.mark.parametrize("kind", ["sparse", "low-rank"])
def test_bases_follow_the_layout(kind):
    manager = generate_preset_pass_manager(2, GenericBackendV2(5, seed=1), initial_layout=[3, 0, 4, 1])
    batch = rt.prepare.batch(STATE, 4, kind=kind)
    result = batch.run(
        StatevectorSampler(seed=0), OBSERVABLES, THENS, total_shots=10**5, pass_manager=manager
    )
    assert (np.abs(result.mean - exact()) < 4 * result.stderr).all()
    assert result.stderr.max() < 0.03


@pytest.mark.long
@pytest.mark.parametrize("mitigation", [None, SPINS], ids=["plain", "post-selected"])
def test_the_bars_of_several_bases_cover_and_are_narrow(mitigation):
    batch = rt.prepare.batch({"0011": 0.9, "1100": 0.3j}, 1, "paired", rng=0)
    expected = rt.prepare.expectation(batch, OBSERVABLES, THENS[1])
    request = {"total_shots": 3000, "mitigation": mitigation}
    results = [
        batch.run(StatevectorSampler(seed=seed), OBSERVABLES, THENS[1], **request) for seed in range(150)
    ]
    errors = np.array([each.mean - expected for each in results])
    bars = np.array([each.stderr for each in results])
    assert np.mean(np.abs(errors) < 2 * bars, axis=0).min() >= 0.9
    assert np.sqrt(np.mean(bars**2, axis=0) / np.mean(errors**2, axis=0)) == pytest.approx([1, 1], abs=0.2)


def test_post_selection_acts_in_each_basis_that_measures_a_group_in_z():
    class Flipping(StatevectorSampler):
        def run(self, pubs, *, shots=None):
            result = super().run(pubs, shots=shots).result()
            for each in result:
                each.data.meas.array[::2] ^= 0b0010  # every other shot misreads qubit 1
            return type("Job", (), {"result": lambda _: result})()

    batch = rt.prepare.batch({"0011": 1, "0110": 1}, 2)
    observables = ["Z1", "X0 X2 Z1"]
    plain, selected = (
        batch.run(Flipping(seed=0), observables, total_shots=4000, mitigation=each) for each in (None, SPINS)
    )
    assert plain.mean == pytest.approx([0, 0], abs=0.01)
    assert selected.mean == pytest.approx([-1, -1])
    assert selected.kept_share == pytest.approx(0.5, abs=0.01)


def test_paid_shots_are_read_again(tmp_path):
    sampler = CountingSampler()
    request = {"total_shots": 60_000, "checkpoint": tmp_path / "c"}
    paired().run(sampler, ENERGY, THENS[1], mitigation=SPINS, **request)
    spent = sampler.spent
    others = [SparsePauliOp("IYIX"), SparsePauliOp("ZZII")]
    result = paired().run(sampler, others, THENS[1], **request)
    assert (np.abs(result.mean - exact(others)[1]) < 4 * result.stderr).all()
    drawn = paired().sample(sampler, then=THENS[1], mitigation=SPINS, **request)
    chances = DENSE.evolve(THENS[1]).probabilities_dict()
    assert (np.abs(drawn.mean - [chances.get(label, 0) for label in drawn.labels]) < 4 * drawn.stderr).all()
    with pytest.raises(ValueError, match="no shots in a basis that Y0 Y1 Y2 Y3 needs"):
        paired().run(sampler, "Y0 Y1 Y2 Y3", THENS[1], **request)
    assert sampler.spent == spent


def test_counts_are_the_unweighted_shots_at_factor_1_and_a_larger_total_adds_to_them(tmp_path):
    sampler = CountingSampler()
    request = {"checkpoint": tmp_path / "c", "mitigation": rt.prepare.Mitigation(noise_factors=(1, 3))}
    first = paired().sample(sampler, 20_000, **request)
    assert sum(first.counts.values()) == pytest.approx(15_000, rel=0.05)
    assert set(first.counts) == set(STATE)
    first.save(tmp_path / "r")
    assert rt.montecarlo.Result.load(tmp_path / "r").counts == first.counts
    for total in (80_000, 80_000, 30_000):
        more = paired().sample(sampler, total, **request)
        assert 79_000 < more.shots == sampler.spent <= 80_000
    assert all(more.counts[label] > count for label, count in first.counts.items())
    assert more.stderr == pytest.approx(first.stderr / 2, rel=0.15)


def test_the_noise_factors_share_the_shots_by_the_line_s_coefficients():
    """A line through 1 and 3 then has twice the error of one factor. Equal shots would give 2.24 times."""
    batch = rt.prepare.batch([1, 0, 0, 1], 2)
    request = {"total_shots": 40_000, "mitigation": rt.prepare.Mitigation(None, (1, 3))}
    result = batch.run(StatevectorSampler(seed=0), "Z0", **request)
    assert result.stderr * result.shots**0.5 == pytest.approx(2, rel=0.01)

    class Counting(StatevectorEstimator):
        def run(self, pubs, *, precision=None):
            for circuit, _, _, own in pubs:
                shots[circuit.count_ops()["cx"]] += own**-2
            return super().run(pubs, precision=precision)

    shots = {1: 0, 3: 0}
    assert batch.run(Counting(seed=0), "Z0 Z1", **request).mean == pytest.approx(1, abs=0.05)
    assert shots[1] == pytest.approx(3 * shots[3])


@pytest.mark.parametrize("amplitudes", [3, 8, 9, 30, 64])
def test_blocks_grow_when_no_k_is_named(amplitudes):
    state = np.zeros(64)
    state[np.random.default_rng(0).permutation(64)[:amplitudes]] = 1 / np.arange(1, amplitudes + 1) ** 1.2
    batch = rt.prepare.batch(state, method="paired", rng=0)
    vectors = np.array([Statevector(circuit).data for circuit in batch.circuits])
    sizes = (np.abs(vectors) > 1e-9).sum(axis=1)
    assert (batch.weights < 0).any()
    assert (sizes[0], sizes.max()) == (1, batch.k)
    assert np.allclose(vectors.T * batch.weights @ vectors.conj(), np.outer(state, state) / (state @ state))
    named = rt.prepare.batch(state, 8, "paired", rng=0)
    assert max(np.count_nonzero(np.abs(Statevector(each).data) > 1e-9) for each in named.circuits) <= 8


@pytest.mark.parametrize(("kind", "seed"), list(itertools.product(["sparse", "low-rank"], range(6))))
def test_circuit_and_top_have_the_state_s_global_phase(kind, seed, tmp_path):
    rng = np.random.default_rng(seed)
    state = random_statevector(64, seed).data * (rng.random(64) < [1, 0.5, 0.1][seed % 3])
    state[seed] = np.exp(1j * seed)
    state /= np.linalg.norm(state)
    assert np.allclose(Statevector(rt.prepare.circuit(state, kind=kind)).data, state, atol=1e-10)
    for k in (1, 2, 4):
        rt.prepare.batch(state, k, "top", kind=kind).save(tmp_path / "top", overwrite=True)
        overlap = np.vdot(state, Statevector(rt.prepare.Batch.load(tmp_path / "top").circuits[0]).data)
        assert overlap == pytest.approx(abs(overlap), abs=1e-10)
