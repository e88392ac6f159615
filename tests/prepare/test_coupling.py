"""Coupled and balanced draws have no bias, and less noise."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from oracles import assert_mean, pivotal_distribution
from scipy import sparse

import randtrunc as rt
from randtrunc.prepare._combine import Measured, combined
from randtrunc.prepare._coupling import coupling_of
from randtrunc.prepare._request import Request
from randtrunc.prepare._sparse import sparse_state
from randtrunc.prepare._sparse_draws import _independent, draw_sparse, weighted_members
from randtrunc.sampling._balanced import balanced_draws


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


def drawn(v, k, circuits, seed, method="signed"):
    weighting, states = draw_sparse(sparse_state(v), Request(method, circuits, seed, k, None, None))
    return weighting, dense_rows(states, len(v))


def dense_rows(states, d):
    rows = np.zeros((len(states), d), complex)
    for row, state in zip(rows, states, strict=True):
        row[state.bits @ (1 << np.arange(state.qubits))] = unit(state.values)
    return rows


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


# X gains least, since it is blind to the noise on the diagonal that coupling cancels: about 10 and 4 here.
@pytest.mark.parametrize(("d", "k", "least_gain"), [(4096, 64, 5), (256, 16, 2)])
def test_coupling_and_balance_cut_the_variance_and_the_bars_follow(d, k, least_gain):
    rng = np.random.default_rng(0)
    v = rng.permutation(rt.states.power_law(d, 1.0)) * rng.choice([-1, 1], d)
    flipped = [np.arange(d) ^ (1 << qubit) for qubit in range(8)]
    exact, state = np.array([v @ v[flip] for flip in flipped]), sparse_state(v)

    def errors_and_bars(weighting, rows):
        rows = sparse.csr_array(rows)
        values = np.array([rows.real.multiply(rows.real[:, flip]).sum(axis=1) for flip in flipped]).T
        result = combined(weighting, Measured(values, list("01234567"), norms=np.ones(8)))
        return result.mean - exact, result.stderr

    errors, bars = np.array([errors_and_bars(*drawn(v, k, 1024, seed)) for seed in range(16)]).swapaxes(0, 1)
    ensemble, request = rt.truncate(v, k, method="unbiased"), Request("signed", 1024, 0, k, None, None)
    weighting, states = _independent(state, ensemble, request, rng)
    independent = errors_and_bars(weighting, dense_rows(states, d))[1]
    assert np.mean(independent**2) > least_gain * np.mean(errors**2)
    assert np.mean(np.abs(errors) < 2 * bars) >= 0.9
    assert np.median(bars) < 1.5 * np.sqrt(np.mean(errors**2))
