"""At a small k the decomposition is listed: whole if it fits, and truncated with no bias if not."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import dense_rows
from oracles import ROOT, assert_mean, complex_normal, pairs_of, pivotal_distribution
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector

import randtrunc as rt
from randtrunc._paper.vector import cut_of
from randtrunc.prepare._sparse import draws, listing
from randtrunc.prepare._sparse.sparse_state import sparse_state
from randtrunc.prepare._weights.copies import with_shot_noise
from randtrunc.prepare._weights.measured import Measured
from randtrunc.prepare._weights.request import Request
from randtrunc.prepare._weights.weighting import combined
from randtrunc.sampling._pivotal import PivotalScheme


def unit(v):
    return np.array(v) / np.linalg.norm(v)


def drawn(v, k, circuits, seed, method="signed"):
    weighting, states = draws.draw_sparse(sparse_state(v), Request(method, circuits, seed, k, None, None))
    return weighting, dense_rows(states, len(v))


def mixture(weights, rows):
    return (rows.T * weights) @ rows.conj()


STATES = {
    "complex": unit(complex_normal(np.random.default_rng(0), 8) * 0.6 ** np.arange(8)),
    "one dominant": unit([9, 1j, -1.5, 0.3, 0, 0.2 + 0.1j, 0.7, 1e-7]),
    "ties": unit([3, 3j, 1, -1, 1, 1j, 0, -1]),
    "none is kept": unit([1, 1j, -1, 1, 1, -1j, 1, 1]),
    "none is kept, uneven": unit([5, 4j, -4, 3, 3, 2, 5j, 4]),
}
LONG_TAIL = unit(np.append(3, rt.states.power_law(31, 1.0)) * np.exp(1j * np.arange(32)))


@pytest.mark.parametrize(
    "eighths", [[4, 4], [1, 3, 4], [8, 3, 0, 5, 7, 1], [4, 4, 4, 4], [7, 7, 7, 3], [1, 6, 3, 5, 2, 7, 4, 4]]
)
def test_all_subsets_and_noise_pairs_are_the_design_s(eighths):
    expected = pivotal_distribution([Fraction(each, 8) for each in eighths])
    q = np.array(eighths) / 8
    scheme = PivotalScheme(q, sum(eighths) // 8)
    certain = np.flatnonzero(q == 1).tolist()
    odds, subsets = scheme.all_subsets(1000)
    found = {tuple(sorted(certain + row)): p for row, p in zip(subsets.tolist(), odds, strict=True)}
    assert found == pytest.approx({tuple(sorted(subset)): float(p) for subset, p in expected.items()})
    deficits, pairs = scheme.all_noise_pairs()
    matrix = np.zeros((q.size, q.size))
    matrix[tuple(pairs.T)] = deficits
    assert matrix == pytest.approx(np.triu(np.outer(q, q) - pairs_of(expected, q.size), 1), abs=1e-15)


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("name", STATES)
def test_the_circuits_of_a_list_that_fits_are_the_state(name, k):
    v = STATES[name]
    batch = rt.prepare.batch(v, k, circuits=96, rng=0)
    rows = np.array([Statevector(circuit).data for circuit in batch.circuits])
    assert mixture(batch.weights, rows) == pytest.approx(np.outer(v, v.conj()), abs=1e-13)
    assert (len(batch), np.count_nonzero(np.abs(rows) > 1e-12, axis=1).max()) == (96, max(2, k))
    assert np.abs(batch.weights).sum() ** 2 == pytest.approx(batch.overhead)
    assert batch.overhead == pytest.approx((1 + 2 * rt.robustness(v, k)) ** 2)
    result = batch.combine(np.abs(rows @ v.conj()) ** 2, stds=0, observable_norm=1)
    assert abs(result.mean - 1) < result.stderr < 1e-10


@pytest.mark.parametrize("method", ["trace", "robustness"])
def test_a_listed_mixture_is_its_ensemble(method):
    v = STATES["complex"]
    weighting, rows = drawn(v, 3, 96, 0, method)
    expected = rt.truncate(v, 3, method=method).density_matrix()
    assert mixture(weighting.weights, rows) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    ("v", "k"), [(STATES["none is kept, uneven"], 2), (LONG_TAIL, 1), (LONG_TAIL, 2), (LONG_TAIL, 3)]
)
def test_a_truncated_list_has_no_bias(v, k, monkeypatch):
    monkeypatch.setattr(draws.Listing, "variances", lambda *_: 0)  # or other draws might be chosen
    mixtures = []
    for seed in range(500):
        weighting, rows = drawn(v, k, 32, seed)
        assert weighting.chances.min() < 1
        assert (len(rows), weighting.weights.sum()) == (32, pytest.approx(1))
        mixtures.append(mixture(weighting.weights, rows)[:4, :4])
    assert_mean(np.round(mixtures, 12), np.outer(v, v.conj())[:4, :4].round(12))


def test_the_list_s_order_stratifies_the_excitation_rank(monkeypatch):
    """The rank is the number of bits that differ from those of the largest amplitude."""
    ranks = np.array([index.bit_count() for index in range(32)])

    def variance_of_the_rank():
        batches = (drawn(LONG_TAIL, 2, 32, seed) for seed in range(200))
        assert drawn(LONG_TAIL, 2, 32, 0)[0].chances.min() < 1
        return np.var([weighting.weights @ np.abs(rows) ** 2 @ ranks for weighting, rows in batches])

    def shuffled(members, distances, matters):
        return np.random.default_rng(0).permutation(np.flatnonzero(matters))

    ordered = variance_of_the_rank()
    monkeypatch.setattr(listing, "_alike_together", shuffled)
    # Each variance is good to 10%, so an order that did not help would miss a factor of 2 by far.
    assert ordered < variance_of_the_rank() / 2


def test_the_variance_that_protects_energies_divides_each_entry_by_its_amplitude():
    state = sparse_state(LONG_TAIL)
    ensemble = rt.truncate(state.values, 2, method="robustness")
    members = listing.listing_of(cut_of(ensemble), state.bits, is_signed=True)
    chances = members.chances(32)
    expected = 0
    for index, (weight, chance) in enumerate(zip(members.weights, chances, strict=True)):
        entries, values = members.member(index)
        diagonal = np.abs(unit(values)) ** 2 * (ensemble.inclusion[entries] < 1)
        expected += weight**2 * (1 / chance - 1) * np.sum(diagonal**2 / np.abs(state.values[entries])) / 2
    assert members.variances(chances)[2] == pytest.approx(expected)
    assert expected > 0


@pytest.mark.long
@pytest.mark.parametrize("k", [1, 2, 3, 4])
@pytest.mark.parametrize("v", [LONG_TAIL, unit(rt.states.power_law(64, 1.5)), unit(np.arange(20, 36))])
def test_a_list_has_no_more_variance_than_draws(v, k, request):
    def squared_errors():
        mixtures = (mixture(each.weights, rows) for each, rows in (drawn(v, k, 128, s) for s in range(40)))
        return np.array([np.linalg.norm(each - np.outer(v, v.conj())) ** 2 for each in mixtures])

    listed = squared_errors()
    request.getfixturevalue("no_lists")
    gain = squared_errors() - listed
    assert gain.mean() >= -3 * gain.std() / np.sqrt(gain.size)


def widths_if_covered(errors, bars):
    errors, bars = np.abs(errors), np.array(bars)
    assert np.mean(errors < 2 * bars, axis=0).min() >= 0.9
    return np.median(bars, axis=0) / np.sqrt(np.mean(errors**2, axis=0))


@pytest.mark.long
@pytest.mark.parametrize("tells_stds", [False, True])
@pytest.mark.parametrize("shots", [10**4, 10**8])
@pytest.mark.parametrize("circuits", [128, 640], ids=["truncated", "whole"])
def test_combine_covers(circuits, shots, tells_stds, monkeypatch):
    monkeypatch.setattr(draws.Listing, "variances", lambda *_: 0)  # or coupled draws might be chosen
    matrices = np.array([Pauli(label).to_matrix() for label in ("IIIIZ", "IIIIX", "IXYII", "ZIIXI")])
    exact, rng = (matrices @ LONG_TAIL @ LONG_TAIL.conj()).real, np.random.default_rng(0)
    errors, bars = [], []
    for seed in range(200):
        weighting, rows = drawn(LONG_TAIL, 2, circuits, seed)
        assert (weighting.chances.min() == 1) == (circuits == 640)
        sizes = np.abs(weighting.weights)
        counts = np.ceil(shots * sizes / sizes.sum()).astype(int)[:, None]
        means = ((rows.conj() @ matrices) * rows).sum(axis=2).real.T
        values = 2 * rng.binomial(counts, np.clip((1 + means) / 2, 0, 1)) / counts - 1
        variances = (1 - values**2) / counts if tells_stds else None
        measured = Measured(values, list("abcd"), variances=variances, norms=np.ones(4), shots=counts[:, 0])
        _, firsts, kinds = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        measured = with_shot_noise(measured, weighting, firsts[kinds.ravel()], np.array(tells_stds))
        result = combined(weighting, measured)
        errors.append(result.mean - exact)
        bars.append(result.stderr)
    widths = widths_if_covered(errors, bars)
    # With no shot noise to hide it, the floor is known to be 3.5 times the error of a string that few members
    # feel. The ceiling allows for the noise of 200 runs, 3 x 5%.
    rests_on_the_floor = (circuits, shots) == (128, 10**8)
    assert widths.max() < (4 if rests_on_the_floor else 3)
    assert np.sort(widths)[-2] < 3
    assert not rests_on_the_floor or (result.stderr > result.scatter).any()


@pytest.mark.long
@pytest.mark.parametrize("circuits", [32, 64], ids=["truncated", "whole"])
@pytest.mark.usefixtures("no_checkpoint")
def test_run_and_sample_cover(circuits):
    """The runs' values are pooled, since each of them is slow."""
    v = STATES["complex"]
    observables = [*map(SparsePauliOp, ["IIZ", "IXX", "YIX"]), SparsePauliOp(["ZZI", "IIX"], [2, -3])]
    exact = np.array([Statevector(v).expectation_value(M).real for M in observables])
    ran, sampled = [], []
    for seed in range(60):
        batch = rt.prepare.batch(v, 2, circuits=circuits, rng=seed)
        result = batch.run(
            StatevectorEstimator(seed=np.random.default_rng(seed)), observables, total_shots=10**4
        )
        ran += zip(result.mean - exact, result.stderr, strict=True)
        result = batch.sample(StatevectorSampler(seed=seed), 4000)
        probabilities = np.abs(v[[int(label, 2) for label in result.labels]]) ** 2
        sampled += zip(result.mean - probabilities, result.stderr, strict=True)
    assert widths_if_covered(*np.transpose(ran)) < 3
    assert widths_if_covered(*np.transpose(sampled)) < 3


def test_a_list_with_no_room_for_copies_asks_for_the_shot_noise():
    batch = rt.prepare.batch([0.9, 0.3, 0.2, 0.1], 2, circuits=6)
    values = np.linspace(-1, 1, 6)
    with pytest.raises(ValueError, match="give stds"):
        batch.combine(values)
    assert batch.combine(values, stds=0.1).stderr == pytest.approx(0.1 * np.linalg.norm(batch.weights))


def test_a_batch_of_format_version_2_still_opens():
    stored = rt.prepare.Batch.load(ROOT / "tests" / "data" / "batch_v2.npz")
    combined = stored.combine(np.sin(np.arange(128)), observable_norm=1)
    # What the release that wrote it gave.
    assert (combined.mean, combined.stderr) == pytest.approx((-0.0096321904, 0.1422753835))
