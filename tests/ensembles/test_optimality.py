"""Optimality from both sides, and draws that average to the exact moments."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_mean, complex_normal, trace_distance
from scipy import sparse

import randtrunc as rt
from randtrunc._base.names import DESIGNS, METHODS

magnitudes = st.one_of(
    st.floats(1e-3, 1), st.sampled_from([0, 0.25, 1]), st.floats(-14, 0).map(lambda x: 10**x)
)
amplitudes = st.builds(lambda r, turn: r * 1j**turn, magnitudes, st.floats(0, 4))
states = (
    st.lists(amplitudes, min_size=1, max_size=12)
    .map(np.array)
    .filter(np.any)
    .map(lambda v: v / np.linalg.norm(v))
)
problems = given(states, st.integers(1, 8), st.sampled_from(DESIGNS))


def top_k_weight(m, k):
    return np.sort(np.abs(m) ** 2)[-k:].sum()


@problems
def test_witness_meets_the_density_matrix(v, k, design):
    ensemble = rt.truncate(v, k, design=design)
    m, sigma = ensemble.witness, ensemble.density_matrix()
    assert np.linalg.norm(m) == pytest.approx(1, abs=1e-14)
    assert np.trace(sigma) == pytest.approx(1, abs=1e-13)
    lower, upper = abs(np.vdot(m, v)) ** 2 - top_k_weight(m, k), trace_distance(v, sigma)
    assert [lower, upper] == pytest.approx([ensemble.trace_distance_bound] * 2, abs=1e-12)


@problems
def test_robustness_is_feasible_and_has_a_dual_certificate(v, k, design):
    ensemble = rt.truncate(v, k, method="robustness", design=design)
    R, tau, x, noise = (
        rt.robustness(v, k),
        ensemble.density_matrix(),
        ensemble.witness,
        ensemble.noise_state(),
    )
    gap = (1 + R) * tau - np.outer(v, v.conj())
    assert np.linalg.eigvalsh(gap)[0] > -1e-12
    assert [top_k_weight(x, k), abs(np.vdot(x, v)) ** 2] == pytest.approx([1, 1 + R], abs=1e-12)
    assert trace_distance(v, tau) <= ensemble.trace_distance_bound + 1e-12
    assert np.abs(R * noise - gap).max() < 1e-12
    assert np.trace(noise) == pytest.approx(1, abs=1e-12)
    assert np.linalg.eigvalsh(noise)[0] > -1e-6
    if design != "systematic":
        # Diagonal dominance makes it a mixture of 2-sparse states.
        assert np.all(2 * noise.diagonal().real >= np.abs(noise).sum(axis=1) - 1e-6)


@problems
def test_top_attains_its_bound_at_its_witness(v, k, design):
    ensemble = rt.truncate(v, k, method="top", design=design)
    w, m = ensemble.sample(), ensemble.witness
    assert abs(np.vdot(v, w)) == pytest.approx(rt.max_fidelity(v, k), abs=1e-14)
    distances = [
        trace_distance(v, ensemble.density_matrix()),
        abs(np.vdot(m, v)) ** 2 - abs(np.vdot(m, w)) ** 2,
    ]
    assert distances == pytest.approx([ensemble.trace_distance_bound] * 2, abs=1e-13)


@given(states, st.integers(1, 8), st.sampled_from(DESIGNS), st.sampled_from(METHODS))
def test_every_draw_has_the_promised_support_norm_and_phases(v, k, design, method):
    ensemble = rt.truncate(v, k, method=method, design=design)
    draws = ensemble.sample(20, rng=0)
    assert np.all(np.count_nonzero(draws, axis=1) == min(k, np.count_nonzero(v)))
    assert np.linalg.norm(draws, axis=1) ** 2 == pytest.approx(ensemble.norm_growth, rel=1e-13)
    assert np.abs(np.angle(np.where(draws != 0, draws * v.conj(), 1))).max() < 1e-14


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("method", METHODS)
def test_draws_average_to_the_exact_moments(method, design):
    rng = np.random.default_rng(5)
    v = complex_normal(rng, 8) * np.array([9, 1, 1, 0, 2, 1, 0.3, 1])
    ensemble = rt.truncate(v, 4, method=method, design=design)
    draws = ensemble.sample(100_000, rng)
    assert_mean(draws != 0, ensemble.inclusion)
    if method == "unbiased":
        assert_mean(draws, v)
    draws /= np.linalg.norm(draws, axis=1, keepdims=True)
    assert_mean(np.einsum("si,sj->sij", draws, draws.conj()), ensemble.density_matrix())

    M = complex_normal(rng, 8, 8)
    M += M.conj().T
    values = np.einsum("si,ij,sj->s", draws.conj(), M, draws).real
    assert_mean(values, ensemble.expectation(M))
    assert values.var() <= ensemble.variance_bound(M)
    sparse = scipy.sparse.csr_array(M)
    assert ensemble.expectation(sparse) == pytest.approx(np.trace(M @ ensemble.density_matrix()).real)
    assert ensemble.variance_bound(sparse) == pytest.approx(ensemble.variance_bound(M))


def test_variance_bound_holds_where_the_printed_lemma_fails():
    eps = 1e-4
    ensemble = rt.truncate(np.sqrt([1 - 2 * eps, eps, eps]), 2)
    M = np.array([[0, 1, -1], [1, 0, 0], [-1, 0, 0]]) / np.sqrt(2)
    draws = ensemble.sample(10_000, rng=0)
    variance, T = np.einsum("si,ij,sj->s", draws, M, draws).var(), ensemble.trace_distance_bound
    assert T * (1 + np.sqrt(T)) ** 2 * 3 < variance <= ensemble.variance_bound(M)


@pytest.mark.parametrize("design", DESIGNS)
def test_noise_state_of_a_nearly_sparse_vector(design):
    noise = rt.truncate([1, -1e-20], 1, method="robustness", design=design).noise_state()
    assert noise == pytest.approx(np.full((2, 2), 0.5), abs=1e-7)


def test_large_sparse_observable():
    d = 100_000
    v = np.zeros(d)
    v[[5, 77, 900]] = 1
    ensemble, M = rt.truncate(v, 2), scipy.sparse.diags(np.arange(float(d)))
    assert ensemble.expectation(M) == pytest.approx((5 + 77 + 900) / 3)
    assert ensemble.variance_bound(M) == pytest.approx((d - 1) ** 2 / 3)


@pytest.mark.parametrize("design", ["pivotal", "systematic", "maxent"])
@pytest.mark.parametrize("method", ["trace", "unbiased", "top"])
@pytest.mark.parametrize("k", [1, 7, 20])
def test_a_sparse_observable_gives_what_a_dense_one_does(design, method, k):
    rng = np.random.default_rng(0)
    flat = np.r_[np.ones(40), 0, 0]  # its running sum meets whole numbers exactly
    for v in (flat, flat * rng.normal(size=42) ** 3 * np.exp(1j * rng.normal(size=42))):
        M = rng.normal(size=(42, 42)) + 1j * rng.normal(size=(42, 42))
        ensemble = rt.truncate(v, k, method=method, design=design)
        exact = np.trace((M + M.conj().T) @ ensemble.density_matrix()).real
        assert ensemble.expectation(sparse.csr_array(M + M.conj().T)) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("design", ["pivotal", "systematic", "maxent"])
def test_a_sparse_observable_costs_its_nonzeros(design):
    d = 10**5
    ensemble = rt.truncate(rt.states.power_law(d, 0.3), d // 3, method="robustness", design=design)
    M = sparse.diags_array([np.ones(d - 1), np.linspace(0, 1, d), np.ones(d - 1)], offsets=[-1, 0, 1])
    values = [w @ (M @ w) for w in ensemble.sample(100, rng=0)]
    assert abs(ensemble.expectation(M) - np.mean(values)) < 4 * np.std(values) / 10 + 1e-12


@pytest.mark.parametrize("method", ["trace", "robustness", "unbiased", "top"])
@pytest.mark.parametrize("k", [1, 4, 12, 30])
@pytest.mark.parametrize("kind", ["steep", "flat"])
def test_the_finite_mixture_is_the_optimum(method, k, kind):
    rng = np.random.default_rng(k)
    v = (
        np.r_[0, rng.normal(size=29) ** 3 * np.exp(1j * rng.normal(size=29))]
        if kind == "steep"
        else np.ones(30)
    )
    ensemble = rt.truncate(v, k, method=method)
    mixture = ensemble.finite_mixture()
    assert (
        len(np.unique(mixture.indices, axis=0))
        == len(mixture.weights)
        <= max(1, len(ensemble.regions.sampled))
    )
    assert mixture.weights @ (mixture.states() != 0) == pytest.approx(ensemble.inclusion, abs=1e-13)
    assert mixture.density_matrix() == pytest.approx(
        rt.truncate(v, k, method=method, design="systematic").density_matrix(), abs=1e-13
    )
    if method == "unbiased":
        assert mixture.weights @ mixture.states() == pytest.approx(v, abs=1e-12)
    if method == "trace":
        assert trace_distance(v, mixture.density_matrix()) == pytest.approx(mixture.optimum, abs=1e-13)


@pytest.mark.parametrize("method", ["trace", "robustness"])
def test_the_level_gives_the_probabilities_and_the_regions(method):
    v = np.r_[7 * np.arange(199, 0, -1) ** 2, 0]
    ensemble = rt.truncate(v, 100, method=method)
    shift = rt.min_trace_distance(v, 100) * (method == "trace")
    assert np.clip(v / np.linalg.norm(v) / ensemble.level - shift, 0, 1) == pytest.approx(ensemble.inclusion)
    assert np.concatenate(ensemble.regions).tolist() == list(range(199))
    if method == "trace":
        assert list(map(len, ensemble.regions)) == [60, 96, 43]  # the paper's r = 39 and l = 157


def test_the_norms_of_zero_are_zero():
    assert rt.top_k_norm([0, 0j], 1) == rt.k_support_norm(np.zeros(5), 2) == 0
