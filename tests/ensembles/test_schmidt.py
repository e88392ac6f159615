import numpy as np
import pytest
from oracles import assert_mean, complex_normal, trace_distance
from scipy import sparse

import randtrunc as rt
from randtrunc._base.names import METHODS

MATRIX = complex_normal(np.random.default_rng(0), 4, 5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_rank_norm_and_factors(method, dtype):
    ensemble = rt.truncate_schmidt(MATRIX.astype(dtype), 2, method=method)
    draw, (U, s, Vh) = ensemble.sample(rng=1), ensemble.sample_factors(rng=1)
    assert (draw.dtype, U.dtype, np.linalg.matrix_rank(draw)) == (dtype, dtype, 2)
    assert np.linalg.norm(draw) ** 2 == pytest.approx(
        np.linalg.norm(MATRIX) ** 2 * ensemble.spectrum.norm_growth
    )
    assert (U * s) @ Vh == pytest.approx(draw, abs=1e-5)
    assert s[0] >= s[1] > 0


def test_factors_descend_exactly():
    ensemble = rt.truncate_schmidt(complex_normal(np.random.default_rng(1), 30, 30), 12)
    assert all(np.all(np.diff(ensemble.sample_factors(seed)[1]) <= 0) for seed in range(50))


def test_mixture_attains_the_optimal_trace_distance():
    ensemble = rt.truncate_schmidt(MATRIX.ravel(), 2, dims=(4, 5))
    draws = ensemble.sample(40_000, rng=0) / np.linalg.norm(MATRIX)
    distance = trace_distance(MATRIX.ravel(), draws.T @ draws.conj() / len(draws))
    assert distance == pytest.approx(rt.min_trace_distance(np.linalg.svd(MATRIX)[1], 2), rel=1e-3)


def test_unbiased_draws_average_to_the_matrix():
    assert_mean(rt.truncate_schmidt(MATRIX, 2, method="unbiased").sample(40_000, rng=0), MATRIX)


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_scale_does_not_matter(scale):
    draw = rt.truncate_schmidt(MATRIX * scale, 2).sample(rng=0)
    assert draw / scale == pytest.approx(rt.truncate_schmidt(MATRIX, 2).sample(rng=0))


def test_full_rank_returns_the_state_itself():
    assert np.array_equal(rt.truncate_schmidt(MATRIX, 4).sample(), MATRIX)


def test_svd_falls_back_when_it_does_not_converge(monkeypatch):
    expected = rt.truncate_schmidt(MATRIX, 2).sample(rng=0)

    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", fail)
    assert rt.truncate_schmidt(MATRIX, 2).sample(rng=0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("state", "dims", "message"),
    [
        (np.ones(6), None, r"`dims`"),
        (np.ones(6), (2, 2), "do not fit"),
        (np.ones((2, 3)), (3, 2), "do not fit"),
        (np.ones(6), (1, 2, 3), "two integers"),
        (np.zeros((2, 2)), None, "zero"),
        (np.zeros((0, 2)), None, "empty"),
        ([[1, 2], [np.nan, 1]], None, r"matrix\[1, 0\] is NaN"),
    ],
)
def test_bad_input(state, dims, message):
    with pytest.raises(ValueError, match=message):
        rt.truncate_schmidt(state, 1, dims=dims)


STATE = complex_normal(np.random.default_rng(5), 4, 5) * 0.5 ** np.arange(5)
UNIT = STATE.ravel() / np.linalg.norm(STATE)


def best_rank_k_overlap(m, k):
    """The most that a state of Schmidt rank k can have of m, by Eckart and Young."""
    return np.sum(np.linalg.svd(m, compute_uv=False)[:k] ** 2)


@pytest.mark.parametrize("design", ["pivotal", "systematic", "maxent"])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_both_optima_are_proven_from_both_sides(design, k):
    trace = rt.truncate_schmidt(STATE, k, design=design)
    T, m = trace.trace_distance_bound, trace.witness
    assert trace_distance(UNIT, trace.density_matrix()) == pytest.approx(T)
    assert (np.linalg.norm(m), abs(np.vdot(m, UNIT)) ** 2 - best_rank_k_overlap(m, k)) == pytest.approx(
        (1, T)
    )

    robust = rt.truncate_schmidt(STATE.ravel(), k, dims=(4, 5), method="unbiased", design=design)
    R, x, sigma = robust.norm_growth - 1, robust.witness, robust.noise_state()
    assert np.outer(UNIT, UNIT.conj()) + R * sigma == pytest.approx((1 + R) * robust.density_matrix())
    assert np.linalg.eigvalsh(sigma)[0] > -1e-14
    assert (best_rank_k_overlap(x.reshape(4, 5), k), abs(np.vdot(x, UNIT)) ** 2) == pytest.approx((1, 1 + R))

    assert rt.min_trace_distance(STATE, k, schmidt=True) == T
    assert rt.robustness(UNIT, k, dims=(4, 5)) == pytest.approx(R)
    assert rt.max_fidelity(STATE, k, schmidt=True) ** 2 == pytest.approx(
        best_rank_k_overlap(UNIT.reshape(4, 5), k)
    )
    assert [rt.smallest_k(STATE, factor * T, schmidt=True) for factor in (1.001, 0.999)] == [k, k + 1]


def test_the_exact_quantities_are_those_of_the_draws():
    ensemble = rt.truncate_schmidt(STATE, 2)
    draws = ensemble.sample(4000, rng=0).reshape(4000, 20) / np.linalg.norm(STATE)
    assert_mean(draws[:, :, None] * draws[:, None].conj(), ensemble.density_matrix())
    M = complex_normal(np.random.default_rng(0), 20, 20)
    M += M.conj().T
    values = np.einsum("si,ij,sj->s", draws.conj(), M, draws).real
    for form in (M, sparse.csr_array(M)):
        assert ensemble.expectation(form) == pytest.approx(np.trace(M @ ensemble.density_matrix()).real)
    assert values.var() < ensemble.variance_bound(M)
    distances = np.sqrt(1 - np.abs(draws @ UNIT.conj()) ** 2)
    assert distances.mean() < ensemble.draw_distance_bound
    flat = rt.truncate_schmidt(np.eye(4), 3)  # here every draw meets the bound
    assert flat.draw_distance_bound == pytest.approx(np.sqrt(1 - flat.sample(rng=0).trace() ** 2 / 16))
    U, Vh = ensemble.bases
    assert (U * np.linalg.svd(STATE, compute_uv=False)) @ Vh == pytest.approx(STATE)
    with pytest.raises(ValueError, match="schmidt=True"):
        rt.robustness(STATE, 2)
