"""Inputs of every kind, and clear errors for the rest."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

import randtrunc as rt
from randtrunc._base.names import METHODS

V = np.array([3.0, -1, 0, 7, 1, -2, 1, 0])


class Wrapped:
    def __array__(self, dtype=None, copy=None):
        return V


def frozen():
    v = V.copy()
    v.flags.writeable = False
    return v


FORMS = {
    "list": (V.tolist(), np.float64),
    "int8": (V.astype(np.int8), np.float64),
    "fractions": ([Fraction(int(x)) for x in V], np.float64),
    "float16": (V.astype(np.float16), np.float16),
    "float32": (V.astype(np.float32), np.float32),
    "long double": (V.astype(np.longdouble), np.longdouble),
    "complex64": (V.astype(np.complex64), np.complex64),
    "big-endian": (V.astype(">f8"), np.float64),
    "strided": (np.repeat(V, 2)[::2], np.float64),
    "reversed view": (V[::-1].copy()[::-1], np.float64),
    "read-only": (frozen(), np.float64),
    "__array__": (Wrapped(), np.float64),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("v", "dtype"), FORMS.values(), ids=FORMS)
def test_same_draws_from_every_form(v, dtype, method):
    ensemble, plain = rt.truncate(v, 3, method=method), rt.truncate(V, 3, method=method)
    draws = ensemble.sample(20, rng=0)
    assert ensemble.trace_distance_bound == plain.trace_distance_bound
    assert draws.dtype == dtype
    assert np.array_equal(draws, plain.sample(20, rng=0).astype(dtype))
    assert np.array_equal(np.asarray(v).astype(complex), V)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-170, 1e170, 1e-305j, 1e305j])
def test_scale_does_not_matter(method, scale):
    scaled, plain = rt.truncate(V * scale, 3, method=method), rt.truncate(V, 3, method=method)
    assert scaled.sample(20, rng=0) / scale == pytest.approx(plain.sample(20, rng=0), rel=1e-14)
    assert scaled.density_matrix() == pytest.approx(plain.density_matrix(), abs=1e-14)
    assert np.abs(scaled.witness) == pytest.approx(np.abs(plain.witness), abs=1e-14)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [6, 8, 10**30])
def test_nothing_to_cut(method, k):
    ensemble = rt.truncate(V, k, method=method)
    assert (ensemble.trace_distance_bound, ensemble.norm_growth) == (0, 1)
    assert np.array_equal(ensemble.sample(), V)
    assert ensemble.sample_sparse()[0].tolist() == [0, 1, 3, 4, 5, 6]
    assert (rt.max_fidelity(V, k), rt.min_trace_distance(V, k), rt.robustness(V, k)) == (1, 0, 0)


def test_ensemble_is_immutable_and_describes_itself():
    v = V.copy()
    ensemble = rt.truncate(v, 3)
    before = ensemble.sample(rng=0)
    v[:] = 1
    assert np.array_equal(ensemble.sample(rng=0), before)
    for array in (ensemble.inclusion, ensemble.witness):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        ensemble.k = 2
    assert "d=8, k=3, method='trace', design='pivotal', kept=1, sampled=5, dropped=0" in repr(ensemble)


def test_sparse_and_dense_draws_agree():
    ensemble = rt.truncate(V, 3)
    indices, values = ensemble.sample_sparse(5, rng=2)
    assert np.array_equal(np.take_along_axis(ensemble.sample(5, rng=2), indices, axis=1), values)
    assert ensemble.sample(0).shape == (0, 8)


@pytest.mark.parametrize(
    ("v", "k", "error", "message"),
    [
        ([1, np.nan], 1, ValueError, r"v\[1\] is NaN"),
        ([1, complex(0, np.inf)], 1, ValueError, r"v\[1\] is infinite"),
        ([], 1, ValueError, "empty"),
        (np.eye(2), 1, ValueError, "truncate_schmidt"),
        (3.0, 1, ValueError, "1-D"),
        ([[1, 2], [3]], 1, ValueError, "same length"),
        (["1", "2"], 1, TypeError, "numbers"),
        (np.ma.array([1, 2], mask=[0, 1]), 1, ValueError, "masked"),
        (scipy.sparse.eye(2), 1, TypeError, "toarray"),
        (V, 0, ValueError, "at least 1"),
        (V, 2.5, TypeError, "integer"),
        (V, True, TypeError, "integer"),
        (V, np.True_, TypeError, "integer"),
    ],
)
@pytest.mark.parametrize("function", [rt.truncate, rt.min_trace_distance, rt.k_support_norm])
def test_bad_input(function, v, k, error, message):
    with pytest.raises(error, match=message):
        function(v, k)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rt.truncate(V, 2, method="best"), "choose one of 'trace'"),
        (lambda: rt.truncate(V, 2, design="poisson"), "choose one of 'pivotal'"),
        (lambda: rt.truncate(V, 2).sample(-1), "at least 0"),
        (lambda: rt.truncate(V, 2).noise_state(), "method='robustness'"),
        (lambda: rt.truncate(V, 2).expectation(np.eye(3)), "8 x 8"),
        (lambda: rt.truncate(V, 2).variance_bound(np.tri(8)), "not Hermitian"),
        (lambda: rt.truncate(np.full(9, 3e38, np.float32), 1).sample(), "overflows float32"),
        (lambda: rt.truncate(np.full(9, 1e308), 1).sample(), "float64"),
        (lambda: rt.truncate(np.ones(10**6), 2).sample(10**8), "sample_sparse"),
        (lambda: rt.truncate(np.ones(3 * 10**6), 2).density_matrix(), "sample_sparse"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("function", [rt.truncate, rt.max_fidelity, rt.min_trace_distance, rt.robustness])
def test_zero_is_no_state(function):
    with pytest.raises(ValueError, match="zero vector"):
        function([0, 0], 1)
