import warnings
from fractions import Fraction

import numpy as np
import pytest
from oracles import ROOT, assert_mean, complex_normal, goodness_of_fit, pairs_of, pivotal_distribution
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

import randtrunc as rt

V = complex_normal(np.random.default_rng(0), 8) * 0.6 ** np.array([3, 0, 5, 1, 4, 2, 7, 3])
V /= np.linalg.norm(V)


def projectors(indices, values, d):
    dense = np.zeros((len(indices), d), complex)
    np.put_along_axis(dense, indices, values, axis=1)
    return dense[:, :, None] * dense[:, None].conj()


class TestNoiseDraws:
    @pytest.mark.parametrize("k", [1, 2, 4, 7])
    def test_the_signed_mixture_is_the_state_by_enumeration(self, k):
        ensemble, R = rt.truncate(V, k, method="robustness"), rt.robustness(V, k)
        q = [Fraction(p) for p in ensemble.inclusion]
        last = max(i for i in range(8) if 0 < q[i] < 1)
        q[last] += k - sum(q)
        subsets = pivotal_distribution(q)
        drawn = V / ensemble.inclusion / np.sqrt(1 + R)
        tau = pairs_of(subsets, 8) * np.outer(drawn, drawn.conj())
        deficits = np.triu(np.outer(ensemble.inclusion, ensemble.inclusion) - pairs_of(subsets, 8), 1)
        odds = {(i, j): p / deficits.sum() for (i, j), p in np.ndenumerate(deficits) if p > 1e-13}

        indices, values = ensemble.sample_noise_sparse(200_000, rng=0)
        assert len(odds) == 1 or goodness_of_fit(indices, odds) > 1e-4
        pairs, first = np.unique(indices, axis=0, return_index=True)
        weights = [odds[tuple(pair)] for pair in pairs.tolist()]
        sigma = np.tensordot(weights, projectors(pairs, values[first], 8), 1)
        assert (1 + R) * tau - R * sigma == pytest.approx(np.outer(V, V.conj()), abs=1e-12)

    @pytest.mark.parametrize("design", ["pivotal", "maxent"])
    @pytest.mark.parametrize(
        ("v", "k"), [(V, 3), (V, 8), (np.ones(8), 4), ([1, 0, 1e-20, -2e-20j, 1], 2), ([2.0], 1)]
    )
    def test_they_average_to_the_noise_state(self, design, v, k):
        ensemble = rt.truncate(v, k, method="unbiased", design=design)
        indices, values = ensemble.sample_noise_sparse(40_000, rng=1)
        assert np.linalg.norm(values, axis=1) == pytest.approx(np.ones(40_000))
        expected = ensemble.noise_state().round(7)  # no draw can show a pair of probability 1e-9
        assert_mean(projectors(indices, values, len(v)), expected)

    def test_a_long_vector_needs_no_pair_matrix(self):
        ensemble = rt.truncate(rt.states.power_law(10**6, 0.4), 10**5, method="robustness")
        indices, _ = ensemble.sample_noise_sparse(10**5, rng=0)
        variance = ensemble.inclusion * (1 - ensemble.inclusion)
        assert_mean((indices < 10**5).mean(axis=1), variance[: 10**5].sum() / variance.sum())

    @pytest.mark.parametrize(
        "options", [{"method": "trace"}, {"method": "robustness", "design": "systematic"}]
    )
    def test_what_has_none_is_refused(self, options):
        with pytest.raises(ValueError, match="noise state"):
            rt.truncate(V, 3, **options).sample_noise_sparse()


def states_of(batch):
    known = {}
    for gates in batch._members.gate_lists():
        if id(gates) not in known:
            known[id(gates)] = Statevector(QuantumCircuit.from_qasm_str(gates.qasm(batch.qubits))).data
    return np.array([known[id(gates)] for gates in batch._members.gate_lists()])


def test_the_circuits_average_to_the_state():
    batch = rt.prepare.batch(V, 3, circuits=20_000, rng=0)
    states = states_of(batch)
    result = batch.combine((states[:, :, None] * states[:, None].conj()).reshape(-1, 64), stds=0)
    assert np.all(np.abs(result.mean - np.outer(V, V.conj()).ravel()) < 4 * result.stderr)
    assert result.stderr.max() < 0.01
    assert batch.weights.sum() == pytest.approx(1)
    assert 1 <= batch.overhead / (1 + 2 * rt.robustness(V, 3)) ** 2 <= 1.02
    assert np.abs(batch.weights).sum() ** 2 == pytest.approx(batch.overhead)
    assert batch.trace_distance_bound == 0
    assert np.count_nonzero(np.abs(states) > 1e-12, axis=1).max() == 3


@pytest.mark.long
def test_two_standard_errors_cover_with_shot_noise():
    matrices = np.array([Pauli(label).to_matrix() for label in ("ZIZ", "IXX", "YIX", "IIX")])
    exact, covered, rng = np.einsum("i,mij,j->m", V.conj(), matrices, V).real, [], np.random.default_rng(0)
    for seed in range(200):
        batch = rt.prepare.batch(V, 4, circuits=128, rng=seed)
        states, shots = states_of(batch), batch.shots(4000)[:, None]
        means = np.einsum("ci,mij,cj->cm", states.conj(), matrices, states).real
        result = batch.combine(2 * rng.binomial(shots, np.clip((1 + means) / 2, 0, 1)) / shots - 1)
        covered.append(np.abs(result.mean - exact) <= 2 * result.stderr)
    assert 0.90 <= np.mean(covered) <= 0.98


@pytest.mark.usefixtures("no_lists")
def test_a_draw_too_rare_to_occur_is_in_the_error_bar():
    """<X0> = 2e-3 comes from one draw in 500, and frequent exchanges elsewhere hide that."""
    state = {"000": 1, "001": 1e-3, "110": 0.25, "100": 0.25}
    results = [
        rt.prepare.batch(state, 2, circuits=64, rng=s).run(StatevectorEstimator(), "IIX") for s in range(4)
    ]
    assert any(abs(result.mean) < 1e-12 for result in results)
    assert all(abs(result.mean - 2e-3 / 1.125) < 2 * result.stderr for result in results)


def test_a_constant_adds_no_noise():
    batch, values = rt.prepare.batch(V, 3, circuits=64, rng=0), np.random.default_rng(0).normal(size=64)
    plain, shifted = batch.combine(values), batch.combine(values + 1000)
    assert (shifted.mean - 1000, shifted.stderr) == (pytest.approx(plain.mean), pytest.approx(plain.stderr))


@pytest.mark.parametrize("k", [2, 7])
@pytest.mark.parametrize("total", [64, 65, 100, 12345, 10**12])
def test_shots_follow_the_weights(k, total):
    batch = rt.prepare.batch(V, k, circuits=64, rng=0)
    shots, sizes = batch.shots(total), np.abs(batch.weights)
    assert (shots.sum(), shots.min() >= 1) == (total, True)
    if total > 10**6:
        assert shots / total == pytest.approx(sizes / sizes.sum())


def test_k_from_a_limit():
    k = rt.prepare.batch(V, max_overhead=2, circuits=32).k
    assert (1 + 2 * rt.robustness(V, k)) ** 2 <= 2 < (1 + 2 * rt.robustness(V, k - 1)) ** 2
    k = rt.prepare.batch(V, method="trace", max_trace_distance=0.05, circuits=32).k
    assert rt.min_trace_distance(V, k) <= 0.05 < rt.min_trace_distance(V, k - 1)
    assert len(rt.prepare.batch(V, max_overhead=1)) == 1


@pytest.mark.parametrize("method", ["signed", "trace", "robustness", "top"])
def test_run_through_a_layout_and_a_later_circuit(method):
    then = QuantumCircuit(4)
    then.cx(0, 3)
    then.ry(0.7, 1)
    then.cx(1, 2)
    observables = ["ZIII", "Z1 + 2 X0 X3 - 4", Pauli("IZII"), SparseObservable("II0I"), {"IIIZ": 3.0}]
    same = [SparsePauliOp(["IIZI", "XIIX", "IIII"], [1, 2, -4]), SparsePauliOp(["IIZI", "IIII"], [0.5, 0.5])]
    final = Statevector(np.r_[V, np.zeros(8)]).evolve(then)
    exact = [final.expectation_value(SparsePauliOp(M)) for M in ("ZIII", same[0], "IZII", same[1], "IIIZ")]
    batch = rt.prepare.batch(V, 6, method, circuits=32, rng=0)
    layout = {"coupling_map": CouplingMap.from_line(5), "initial_layout": [4, 0, 3, 1], "seed_transpiler": 0}
    manager = generate_preset_pass_manager(1, basis_gates=["u", "cx"], **layout)
    plain = batch.run(StatevectorEstimator(), observables, then)
    assert np.all(np.abs(plain.mean - np.real(exact) * [1, 1, 1, 1, 3]) < plain.bias_bound + 3 * plain.stderr)
    assert plain.bias_bound == pytest.approx(2 * batch.trace_distance_bound * np.array([1, 3, 1, 0.5, 3]))
    assert batch.run(StatevectorEstimator(), observables, then, pass_manager=manager).mean == pytest.approx(
        plain.mean
    )
    assert plain.labels[:3] == ("ZIII", "Z1 + 2 X0 X3 - 4", "Z2")


@pytest.mark.parametrize("method", ["trace", "top"])
def test_an_estimator_that_repeats_its_noise_and_reports_none(method):
    batch = rt.prepare.batch(V, 7, method, circuits=64, rng=0)
    exact = batch.run(StatevectorEstimator(), "ZZZ").mean
    for seed in range(10):
        result = batch.run(StatevectorEstimator(seed=seed), "ZZZ", total_shots=6400)
        assert result.stderr >= 1 / 80 - 1e-12
        assert abs(result.mean - exact) < 3 * result.stderr


def test_few_groups_widen_the_bar_as_student_s_distribution_does():
    assert rt.prepare.batch(V, 3, "top").combine([0.5], stds=0.1, observable_norm=2).stderr == 0.1
    values = np.array([0.9, -0.9, 0.5, 0.1])
    result = rt.prepare.batch(V, 3, "trace", circuits=4, rng=0).combine(values)
    assert 1.96 * result.scatter == pytest.approx(3.182 * values.std(ddof=1) / 2, rel=1e-3)


def test_a_saved_batch_is_the_same(tmp_path):
    batch, values = rt.prepare.batch(V, 3, circuits=128, rng=2**70), np.sin(np.arange(128))
    batch.save(tmp_path / "batch")
    loaded = rt.prepare.Batch.load(tmp_path / "batch")
    assert (loaded.circuits, str(loaded.combine(values))) == (batch.circuits, str(batch.combine(values)))


def test_a_batch_of_format_version_1_still_opens():
    stored = rt.prepare.Batch.load(ROOT / "tests" / "data" / "batch_v1.npz")
    result = stored.run(StatevectorEstimator(), "XX")
    assert (len(stored), stored.overhead) == (64, pytest.approx((1.8**2 - 1) ** 2))
    assert abs(result.mean - 0.64) < 3 * result.stderr
    # What the release that wrote it gave.
    combined = stored.combine(np.sin(np.arange(64)), observable_norm=1)
    assert (combined.mean, combined.stderr) == pytest.approx((0.1134012296, 0.2003118191))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rt.prepare.batch(V), "exactly one"),
        (lambda: rt.prepare.batch(V, max_trace_distance=0.1), "no bias"),
        (lambda: rt.prepare.batch(V, method="top", max_overhead=2), "no overhead"),
        (lambda: rt.prepare.batch(np.ones(1024), 2), "hopeless.*k = 683"),
        (lambda: rt.prepare.batch(V, 2, circuits=3), "at least 4"),
        (lambda: rt.prepare.batch(V, 2, circuits=10**12), "fewer"),
        (lambda: rt.prepare.batch(V, 2, circuits=32).shots(31), "32 circuits"),
        (lambda: rt.prepare.batch(V, 2, circuits=32).combine(np.ones(33)), "32 circuits"),
        (lambda: rt.prepare.batch(V, 2, circuits=32).combine(np.ones((32, 2, 3))), "3 axes.*reshape"),
        (lambda: rt.prepare.batch(V, 2, "top").combine([np.nan]), "NaN"),
        (lambda: rt.prepare.batch(V, 2, "top").run(StatevectorEstimator(), "ZZ"), "2 letters for"),
        (lambda: rt.prepare.batch(V, 2, "top").run(StatevectorEstimator(), "1j Z0"), "Hermitian"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.usefixtures("no_lists")
def test_values_with_no_scatter_get_both_parts_floors():
    """Two amplitudes and k = 1: a draw is a whole basis state, and R = 2 * 0.8 * 0.6."""
    batch = rt.prepare.batch([0.8, 0.6], 1, circuits=40, rng=0)
    positive, negative = np.sum(batch.weights > 0), np.sum(batch.weights < 0)
    floor = 2 * np.hypot(1.96 / positive, 0.96 / negative)
    assert batch.combine(np.zeros(40), stds=0, observable_norm=3).stderr == pytest.approx(3 * floor)


def test_what_combine_cannot_know_is_refused():
    batch = rt.prepare.batch(V, 3, circuits=64, rng=0)
    with pytest.raises(ValueError, match="do not show their shot noise"):
        batch.combine(np.ones(64))
    assert batch.combine(np.ones(64), shots=10**4, observable_std=0).stderr >= 2e-4


def test_a_tolerance_says_what_it_dropped():
    noisy = np.array([0.6, 3e-9, -4e-9, 0.8])
    circuit = rt.prepare.circuit(noisy, tolerance=1e-8)
    assert circuit.metadata == {"dropped_amplitudes": 2, "trace_distance": pytest.approx(5e-9)}
    batch = rt.prepare.batch(noisy, 2, tolerance=1e-8)
    assert (len(batch), batch.dropped.amplitudes) == (1, 2)
    assert batch.trace_distance_bound == pytest.approx(5e-9)


@pytest.mark.parametrize(("noise", "is_told"), [(1e-15, False), (5e-10, False), (5e-3, True)])
def test_a_bias_is_named_only_if_it_can_matter(noise, is_told):
    batch = rt.prepare.batch([0.8, 0.4, 0.2, noise], 2, tolerance=2 * noise, rng=0)
    result = batch.run(StatevectorEstimator(seed=0), "IZ", total_shots=10**8)
    assert (result.bias_bound > 0, "is biased" in str(result)) == (True, is_told)
    assert ("is biased" in str(batch.run(StatevectorEstimator(), "1000 IZ"))) == (noise > 1e-12)


@pytest.mark.parametrize("lists", [True, False])
@pytest.mark.parametrize("circuits", [8, 32, 128])
@pytest.mark.parametrize("method", ["signed", "paired", "trace"])
def test_values_that_all_agree_rest_on_the_floor_with_no_warning(method, circuits, lists, request):
    if not lists:
        request.getfixturevalue("no_lists")
    batch = rt.prepare.batch(rt.states.power_law(256, 1.0), 3, method, circuits, rng=0)
    values = np.column_stack([np.random.default_rng(0).normal(size=len(batch)) * 10**e for e in (-9, 0)]) / 4
    for column in values.T:
        with warnings.catch_warnings(action="error"):
            result = batch.combine(column, stds=0, observable_norm=1)
        is_a_whole_list = lists and method == "trace"
        assert result.stderr > result.scatter or is_a_whole_list or abs(column).max() > 1e-6
