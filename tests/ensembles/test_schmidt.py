import numpy as np
import pytest
from oracles import assert_mean, complex_normal, trace_distance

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
        (np.ones(6), None, r"dims=\(a, b\)"),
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
