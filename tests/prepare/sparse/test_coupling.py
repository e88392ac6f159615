"""Coupled and balanced draws have no bias, and less noise."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from helpers import dense_rows
from oracles import assert_covers, assert_mean, goodness_of_fit, pivotal_distribution
from scipy import sparse, stats

import randtrunc as rt
from randtrunc.prepare._sparse.coupling import coupling_of
from randtrunc.prepare._sparse.draws import _independent, draw_sparse, weighted_members
from randtrunc.prepare._sparse.sparse_state import sparse_state
from randtrunc.prepare._weights.measured import Measured
from randtrunc.prepare._weights.request import Request
from randtrunc.prepare._weights.weighting import combined
from randtrunc.sampling._systematic import balanced_draws

pytestmark = pytest.mark.usefixtures("no_lists")


def unit(v):
    return np.array(v) / np.linalg.norm(v)


def all_units(coupling):
    """Each unit with its probability. The identity holds for any design, so the oracle's serves."""
    by_piece = []
    for piece in coupling.pieces:
        q = [Fraction(p) for p in piece.q]
        q[int(np.argmin(np.abs(piece.q - 0.5)))] += piece.size - sum(q)
        by_piece.append(
            [(piece.entries[list(subset)], float(p)) for subset, p in pivotal_distribution(q).items()]
        )
    draws = [
        (list(subsets), np.prod(odds))
        for subsets, odds in (zip(*d, strict=True) for d in itertools.product(*by_piece))
    ]
    return [(coupling.unit(a, b), p * q) for (a, p), (b, q) in itertools.product(draws, repeat=2)]


def projector(member, d):
    dense = np.zeros(d, complex)
    dense[member.indices] = member.values
    return np.outer(dense, dense.conj()) / np.vdot(dense, dense)


@pytest.mark.parametrize(
    ("v", "k", "sizes"),
    [
        ([3, 2j], 1, [1, 1, 2]),
        ([3, -2, 1j], 1, [2, 1]),
        ([1, 1j, -1], 2, [1, 1]),
        ([1, 1, 1j, -1], 2, [1, 1]),
        ([4, 3j, -2, 2], 2, [1, 1]),
        ([9, 2, 2j, -1, 1], 3, [1, 1]),
        ([5, 4, 4j, -3, 3], 3, None),
        ([9, 8, 3, 3j, -2, 2, 1, 1 + 1j], 5, None),
    ],
)
def test_no_bias_by_enumeration(v, k, sizes):
    v = unit(v)
    coupling = coupling_of(v, rt.truncate(v, k, method="unbiased"))
    units = all_units(coupling)
    assert max(member.indices.size for members, _ in units for member in members) <= max(2, k)
    mean = sum(p * member.weight * projector(member, v.size) for members, p in units for member in members)
    assert mean == pytest.approx(np.outer(v, v.conj()), abs=1e-13)
    if sizes is None:
        return
    # With the total weights fixed, over every outcome of a whole small batch.
    mean, stops = 0, np.cumsum([0, *sizes])
    for outcome in itertools.product(units, repeat=sum(sizes)):
        drawn = [[m for members, _ in outcome[a:b] for m in members] for a, b in itertools.pairwise(stops)]
        members, weights, _, _ = weighted_members(drawn, np.array(sizes), coupling.robustness)
        assert weights.sum() == pytest.approx(1)
        projectors = [projector(member, v.size) for member in members]
        mean = mean + np.prod([p for _, p in outcome]) * np.tensordot(weights, projectors, 1)
    assert mean == pytest.approx(np.outer(v, v.conj()), abs=1e-13)


def test_balanced_draws():
    q, rng = np.array([1, 0.9, 0.05, 0.35, 0, 0.7]), np.random.default_rng(0)
    held = np.array([np.eye(6)[balanced_draws(q, 3, 7, rng)].sum(axis=1) for _ in range(4000)])
    assert (held.max(), np.abs(held.sum(axis=1) - 7 * q).max() < 1) == (1, True)
    assert_mean(held[:, 2], q)


def test_balanced_draws_follow_no_fixed_order():
    """In a fixed order, neighbours among four units of 1/2 would never be drawn together."""
    rng = np.random.default_rng(0)
    draws = [balanced_draws(np.full(4, 0.5), 2, 3, rng)[0] for _ in range(1200)]
    assert goodness_of_fit(draws, dict.fromkeys(itertools.combinations(range(4), 2), 1 / 6)) > 1e-3


def drawn(v, k, circuits, seed, method="signed"):
    weighting, states = draw_sparse(sparse_state(v), Request(method, circuits, seed, k, None, None))
    return weighting, dense_rows(states, len(v))


V = unit(rt.states.power_law(16, 1.0) * np.exp(1j * np.arange(16)))


@pytest.mark.parametrize("circuits", [4, 7, 63, 64, 67, 101])
@pytest.mark.parametrize("k", [1, 2, 5])
def test_any_number_of_circuits(circuits, k):
    means = []
    for seed in range(60):
        weighting, rows = drawn(V, k, circuits, seed)
        assert (len(rows), weighting.weights.sum()) == (circuits, pytest.approx(1))
        assert np.count_nonzero(rows, axis=1).max() <= max(2, k)
        assert np.abs(weighting.weights).sum() ** 2 <= 1.02 * (1 + 2 * rt.robustness(V, k)) ** 2
        means.append(weighting.weights @ np.abs(rows @ np.array([V.conj(), np.ones(16) / 4]).T) ** 2)
    assert_mean(np.array(means), [1, abs(V.sum()) ** 2 / 16])


@pytest.mark.parametrize("method", ["trace", "robustness"])
def test_balanced_mixtures_keep_their_bounds(method):
    weighting, rows = drawn(V, 6, 20_000, 0, method)
    distance = np.abs(np.linalg.eigvalsh(rows.T @ rows.conj() / len(rows) - np.outer(V, V.conj()))).sum() / 2
    assert distance == pytest.approx(weighting.trace_distance_bound, rel=0.02) or (
        method == "robustness" and distance < weighting.trace_distance_bound
    )


def predicted_variance(v, k, flip, circuits):
    """Of the estimate of the X that maps entry i to flip[i], taking the entries as independent.

    With a = v + da and b = v + db, a unit gives v X v + (da + db) X v + second order. A balanced group of u
    units holds entry i either floor(u q) or ceil(u q) times, so only the fraction f of u q is random. In the
    second order, two sampled entries that X joins meet with the variance of both.
    """
    ensemble = rt.truncate(v, k, method="unbiased")
    q, level = ensemble.inclusion, ensemble.level
    units = circuits // coupling_of(v, ensemble).unit_size
    fractions = np.outer([len(group) for group in np.array_split(range(units), 16)], q) % 1
    first_order = 2 * level**2 * np.sum(fractions * (1 - fractions) * v[flip] ** 2) / units**2
    second_order = level**4 * np.sum(q * (1 - q) * (q * (1 - q))[flip]) / units
    return first_order + second_order


@pytest.mark.parametrize(("d", "k"), [(4096, 64), (256, 16)])
def test_coupling_and_balance_give_the_predicted_variance_and_the_bars_follow(d, k):
    rng = np.random.default_rng(0)
    v = rng.permutation(rt.states.power_law(d, 1.0)) * rng.choice([-1, 1], d)
    flipped = [np.arange(d) ^ (1 << qubit) for qubit in range(8)]
    exact, state = np.array([v @ v[flip] for flip in flipped]), sparse_state(v)

    def measured(weighting, rows):
        rows = sparse.csr_array(rows)
        values = np.array([rows.real.multiply(rows.real[:, flip]).sum(axis=1) for flip in flipped]).T
        result = combined(weighting, Measured(values, list("01234567"), norms=np.ones(8)))
        return result.mean - exact, result.scatter, result.stderr

    runs = [measured(*drawn(v, k, 1024, seed)) for seed in range(16)]
    errors, scatters, bars = np.swapaxes(runs, 0, 1)
    predicted = np.array([predicted_variance(v, k, flip, 1024) for flip in flipped])
    least, most = stats.chi2.interval(0.999, errors.size, scale=1 / errors.size)
    assert least < np.mean(errors**2 / predicted) < most
    assert least < np.mean(scatters**2 / predicted) < most
    assert_covers(errors, bars, degrees_of_freedom=15)
    # Independent draws lie outside that interval, so it tells the two apart.
    ensemble, request = rt.truncate(v, k, method="unbiased"), Request("signed", 1024, 0, k, None, None)
    weighting, states = _independent(state, ensemble, request, rng)
    assert np.mean(measured(weighting, dense_rows(states, d))[1] ** 2 / predicted) > most


def test_rounding_among_tied_amplitudes_does_not_change_the_draws():
    tied = np.repeat(rt.states.power_law(16, 1.0), 2)
    noises = np.random.default_rng(0).normal(size=(8, 32))
    weighting, rows = drawn(tied, 8, 128, 0)
    for noise in noises:
        other_weighting, other_rows = drawn(tied * (1 + 1e-13 * noise), 8, 128, 0)
        mixture = (rows.T * weighting.weights) @ rows
        assert (other_rows.T * other_weighting.weights) @ other_rows == pytest.approx(mixture, abs=1e-10)
