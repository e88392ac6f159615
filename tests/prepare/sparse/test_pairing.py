"""A paired batch has no bias, its pairs have the same gates, and its error bars are right."""

import itertools
import math
import warnings

import numpy as np
import pytest
from helpers import dense_rows
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_mean, complex_normal
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector, random_unitary

import randtrunc as rt
from randtrunc.montecarlo import ErrorBarWarning
from randtrunc.prepare._sparse import pairing
from randtrunc.prepare._sparse.draws import draw_sparse
from randtrunc.prepare._sparse.sparse_state import sparse_state
from randtrunc.prepare._sparse.synthesis import synthesise, synthesise_pair
from randtrunc.prepare._weights import request
from randtrunc.prepare._weights.copies import with_shot_noise
from randtrunc.prepare._weights.measured import Measured
from randtrunc.prepare._weights.weighting import combined


def unit(v):
    return np.array(v) / np.linalg.norm(v)


def decaying(size, power, seed=0):
    rng = np.random.default_rng(seed)
    return unit(rng.permutation(np.arange(1.0, size + 1) ** -power) * np.exp(6j * rng.random(size)))


def drawn(v, k, circuits, seed):
    weighting, states = draw_sparse(
        sparse_state(v), request.checked_request("paired", circuits, seed, k, None, None)
    )
    return weighting, dense_rows(states, len(v))


def mixture(weights, rows):
    return (rows.T * weights) @ rows.conj()


def block_norms(v, k):
    sizes, length = sorted(np.abs(v[v != 0]), reverse=True), max(1, k // 2)
    alone = max(1, sum(size**2 > 0.250001 for size in sizes))
    return np.array(
        sizes[:alone] + [math.hypot(*sizes[i : i + length]) for i in range(alone, len(sizes), length)]
    )


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999), k=st.integers(1, 9), kind=st.sampled_from(["complex", "real", "ties", "steep"])
)
def test_the_circuits_of_a_whole_batch_are_the_state(seed, k, kind):
    rng = np.random.default_rng(seed)
    values = {
        "complex": complex_normal(rng, 10),
        "real": rng.normal(size=10),
        "ties": rng.choice([1, -1, 1j], 10),
        "steep": rng.normal(size=10) * 10.0 ** -rng.integers(0, 200, 10),
    }
    v = np.zeros(2 ** rng.integers(4, 7), complex)
    v[rng.choice(v.size, 10, replace=False)] = unit(values[kind] / np.abs(values[kind]).max())
    batch = rt.prepare.batch(v, k, "paired", rng=0)
    rows = np.array([Statevector(circuit).data for circuit in batch.circuits])
    assert mixture(batch.weights, rows) == pytest.approx(np.outer(v, v.conj()), abs=1e-12)
    assert np.count_nonzero(np.abs(rows) > 1e-12, axis=1).max() <= max(2, k)
    assert batch.overhead == pytest.approx(block_norms(v, k).sum() ** 4)
    assert batch.overhead == pytest.approx(np.abs(batch.weights).sum() ** 2)

    pairs = np.count_nonzero(batch.weights < 0)
    singles = len(batch) - 2 * pairs
    shapes = [[(gate.name, gate.qubits) for gate in circuit.data] for circuit in batch.circuits]
    assert shapes[singles : singles + pairs] == shapes[singles + pairs :]
    assert np.array_equal(batch.weights[singles : singles + pairs], -batch.weights[singles + pairs :])
    assert any("cx" not in circuit.count_ops() for circuit in batch.circuits[:singles])


def test_a_pair_has_the_same_gates_though_one_of_its_states_is_a_product():
    states = [sparse_state([1, 1, 1, sign]) for sign in (1, -1)]
    assert [synthesise(state).cnots for state in states] == [0, 1]
    first, second = synthesise_pair(*states)
    assert np.array_equal(first.wires, second.wires)
    for gates, state in zip((first, second), states, strict=True):
        assert Statevector(QuantumCircuit.from_qasm_str(gates.qasm(2))).equiv(state.values)


@pytest.mark.parametrize(
    ("v", "k", "circuits"), [(decaying(16, 1), 2, 8), (decaying(32, 1.2), 4, 33), (unit(np.ones(16)), 2, 48)]
)
def test_a_drawn_batch_has_no_bias(v, k, circuits):
    mixtures = []
    for seed in range(1000):
        weighting, rows = drawn(v, k, circuits, seed)
        assert (len(rows), weighting.weights.sum()) == (circuits, pytest.approx(1))
        mixtures.append(mixture(weighting.weights, rows))
    assert weighting.chances.min() < 1
    # Single entries are too rarely drawn for a normal test, so sums of many are judged.
    probes = [v, *(np.abs(v) < limit for limit in np.quantile(np.abs(v), [0.3, 0.6])), np.eye(v.size)[0]]
    probes = np.array(probes) * [np.ones(v.size), *[v / np.abs(v)] * 3]
    found = np.einsum("pi,sij,pj->sp", probes.conj(), np.array(mixtures), probes)
    assert_mean(found.round(12), (np.abs(probes.conj() @ v) ** 2).round(12))


@pytest.mark.parametrize("power", [0, 0.5, 1, 3])
@pytest.mark.parametrize("pairs", [1, 7, 60])
def test_segments_give_each_pair_the_chance_that_the_whole_list_would(power, pairs):
    norms = np.arange(1.0, 81) ** -power
    segments = pairing._segments_of(norms, pairs)
    chances = np.zeros((80, 80))
    of_segments = rt.sampling.inclusion_probabilities(segments.weights, pairs)
    for g, start, stop, chance in zip(*segments[:3], of_segments, strict=True):
        chances[g, start:stop] += chance * norms[start:stop] / norms[start:stop].sum()
    g, h = np.triu_indices(80, 1)
    assert chances[g, h] == pytest.approx(rt.sampling.inclusion_probabilities(norms[g] * norms[h], pairs))
    assert segments.g.size < g.size / 2


def test_the_predicted_noise_is_the_batches_own():
    v = decaying(64, 1)
    errors = [
        mixture(w.weights, rows) - np.outer(v, v.conj())
        for w, rows in (drawn(v, 4, 96, s) for s in range(50))
    ]
    predicted = pairing._selection_for(np.sort(block_norms(v, 4))[::-1], 96).noise
    assert np.sqrt(np.mean(np.linalg.norm(errors, axis=(1, 2)) ** 2)) == pytest.approx(predicted, rel=0.03)


def test_the_terms_of_a_large_state_are_never_listed():
    state = sparse_state(decaying(2**16, 1.2))
    selection = pairing._selection_for(pairing._blocks_of(state, 8).norms, 256)
    assert selection.segments.g.size < state.values.size  # for 134 million pairs


def test_the_size_that_a_batch_picks(monkeypatch):
    small = rt.prepare.batch(decaying(16, 1), method="paired")
    assert (small.k, 16 < len(small) < 50) == (11, True)  # blocks of 1, 4, 4 and 7
    v = decaying(512, 1.2)  # for which the least size is too small
    weighting, rows = drawn(v, None, None, 0)
    assert np.linalg.norm(mixture(weighting.weights, rows) - np.outer(v, v.conj())) < 0.011
    half, rows = drawn(v, None, len(rows) // 2, 0)
    assert np.linalg.norm(mixture(half.weights, rows) - np.outer(v, v.conj())) > 0.01

    monkeypatch.setattr(request, "_MOST_PAIRED_CIRCUITS", 256)
    with pytest.warns(ErrorBarWarning, match="at most 256.*more `circuits`"):
        assert len(rt.prepare.batch(decaying(512, 1), method="paired")) == 256


@pytest.mark.parametrize("limit", [1, 3, 8, 30, 1e3])
@pytest.mark.parametrize("v", [decaying(32, 1), unit([9, -9, *np.linspace(1, 0.1, 30)])], ids=["one", "two"])
def test_k_from_an_overhead(v, limit):
    batch = rt.prepare.batch(v, method="paired", max_overhead=limit, circuits=32)
    assert batch.k == next((k for k in range(2, 32) if block_norms(v, k).sum() ** 4 <= limit), 32)
    assert batch.overhead <= limit


def test_both_leading_amplitudes_of_a_triplet_need_no_cnot():
    batch = rt.prepare.batch([9, *np.linspace(1, 0.1, 14), -9], method="paired")
    is_plain = np.array(["cx" not in circuit.count_ops() for circuit in batch.circuits])
    assert batch.weights[is_plain].sum() == pytest.approx(162 / (162 + np.sum(np.linspace(1, 0.1, 14) ** 2)))


@pytest.mark.parametrize("noise", [1e-17, 1e-200])
def test_amplitudes_below_rounding_get_no_circuits(noise):
    assert len(rt.prepare.batch([1, *[noise] * 7], 2, "paired")) == 1


def test_a_tolerance_and_a_state_that_fits():
    batch = rt.prepare.batch([0.8, 0.6, *[1e-7] * 14], method="paired", tolerance=1e-6)
    assert (len(batch), batch.dropped.amplitudes, batch.overhead) == (1, 14, 1)


def test_an_mps_is_paired_by_its_amplitudes_only_if_that_is_asked_for():
    chain = rt.mps.MPS.from_dense(decaying(16, 1))
    with pytest.raises(ValueError, match="kind='sparse'"):
        rt.prepare.batch(chain, method="paired")
    for kind in ("sparse", "cheapest"):
        batch = rt.prepare.batch(chain, method="paired", kind=kind)
        assert rt.prepare.expectation(batch, "X0 Y3") == pytest.approx(chain.expectation("X0 Y3"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "low-rank"}, "cuts amplitudes"),
        ({"max_trace_distance": 0.1}, "no bias"),
        ({"k": 4, "max_overhead": 3}, "exactly one"),
        ({"circuits": 7}, "at least 8"),
        ({"circuits": 10**12}, "fewer"),
        ({"k": 2}, "hopeless.*k = 128"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        rt.prepare.batch(np.ones(128), method="paired", **options)


@pytest.mark.parametrize("circuits", [48, None])
def test_a_saved_batch_is_the_same(circuits, tmp_path):
    batch = rt.prepare.batch(decaying(32, 1), method="paired", circuits=circuits, rng=0)
    batch.save(tmp_path / "batch")
    loaded, values = rt.prepare.Batch.load(tmp_path / "batch"), np.sin(np.arange(len(batch)))
    assert loaded.circuits == batch.circuits
    assert np.array_equal(loaded._weighting.partners, batch._weighting.partners)
    with warnings.catch_warnings(action="ignore"):
        assert str(loaded.combine(values, stds=0.1)) == str(batch.combine(values, stds=0.1))


def test_what_both_circuits_of_a_pair_share_adds_no_noise():
    batch = rt.prepare.batch(decaying(64, 1), method="paired", circuits=64, rng=0)
    pairs = np.count_nonzero(batch.weights < 0)
    shared = np.random.default_rng(0).normal(size=pairs)
    values = np.concatenate([np.zeros(64 - 2 * pairs), shared, shared])
    result = batch.combine(values, stds=0, observable_norm=3, observable_std=0)
    assert (result.mean, result.scatter) == pytest.approx((0, 0), abs=1e-15)


def test_a_whole_batch_has_shot_noise_alone():
    batch = rt.prepare.batch(decaying(16, 1), method="paired", circuits=25, rng=0)
    result = batch.combine(np.sin(np.arange(25)), stds=1e-6)
    assert (result.stderr, result.warnings) == (pytest.approx(1e-6 * np.linalg.norm(batch.weights)), ())


def test_a_pair_too_light_to_be_drawn_is_in_the_error_bar():
    """X0 joins only the two lightest amplitudes."""
    v = np.zeros(128)
    v[::2], v[-1] = np.arange(1.0, 65) ** -1, 1 / 64
    weighting, rows = drawn(v, 2, 128, 0)
    values = 2 * (rows[:, -1] * rows[:, -2]).real[:, None]
    result = combined(weighting, Measured(values, ["X0"], variances=0 * values, norms=np.ones(1)))
    assert (result.mean[0], 2 * result.stderr[0] > 2 * unit(v)[-1] ** 2) == (0, True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("circuits", "shots", "tells_stds"),
    [
        *itertools.product([96, 400], [10**4, 10**6], [False, True]),
        (96, 10**12, True),
        (200, 10**12, True),
    ],
)
def test_combine_covers_with_a_narrow_bar(circuits, shots, tells_stds):
    """400 circuits hold every term. The observables are Pauli strings after a circuit that mixes all."""
    v, rng, turn = decaying(64, 1.2), np.random.default_rng(0), random_unitary(64, seed=0).data
    matrices = np.array([turn.conj().T @ Pauli(p).to_matrix() @ turn for p in ("IIIIIZ", "ZIIIZI", "IXYIII")])
    errors, bars = [], []
    for seed in range(400):
        weighting, rows = drawn(v, 8, circuits, seed)
        counts = np.ceil(shots * np.abs(weighting.weights) / np.abs(weighting.weights).sum()).astype(int)[
            :, None
        ]
        means = ((rows.conj() @ matrices) * rows).sum(axis=2).real.T
        values = 2 * rng.binomial(counts, (1 + means) / 2) / counts - 1
        variances = (1 - values**2) / counts if tells_stds else None
        measured = Measured(values, list("abc"), variances=variances, norms=np.ones(3), shots=counts[:, 0])
        _, firsts, kinds = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        measured = with_shot_noise(measured, weighting, firsts[kinds.ravel()], np.array(tells_stds))
        result = combined(weighting, measured)
        errors.append(result.mean - (matrices @ v @ v.conj()).real)
        bars.append(result.stderr)
    coverage = np.mean(np.abs(errors) < 2 * np.array(bars))
    width = np.sqrt(np.mean(np.square(bars), axis=0) / np.mean(np.square(errors), axis=0))
    print(f"\n{circuits} circuits, {shots} shots: covers {coverage:.3f}, width {width.round(2)}")
    assert 0.9 <= coverage <= 0.98
    assert width.max() < 1.5
