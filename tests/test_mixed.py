import sys

import numpy as np
import pytest
import scipy.linalg
from oracles import complex_normal

import randtrunc as rt
from randtrunc.mixed import _semidefinite

MEASURES = ["max_fidelity", "min_trace_distance", "robustness"]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("d", "k"), [(2, 1), (3, 2), (4, 2), (5, 1), (5, 4), (6, 3), (7, 2), (8, 3), (8, 6)])
@pytest.mark.parametrize("kind", ["real", "complex", "steep"])
def test_pure_state_solvers_are_optimal(measure, d, k, kind):
    v = complex_normal(np.random.default_rng(d + k), d)
    v = {"real": v.real, "complex": v, "steep": v * 0.1 ** np.arange(d)}[kind]
    value = getattr(rt.mixed, measure)(np.outer(v, v.conj()), k)
    assert type(value) is float
    assert value == pytest.approx(getattr(rt, measure)(v, k), abs=1e-6)


@pytest.mark.parametrize("method", ["trace", "robustness", "fidelity"])
@pytest.mark.parametrize("k", [1, 2, 5])
def test_the_mixture_attains_the_optimum(method, k):
    factor = complex_normal(np.random.default_rng(0), 5, 2)
    rho = factor @ factor.conj().T
    mixture = rt.mixed.optimal_mixture(rho, k, method=method)
    rho, sigma = rho / np.trace(rho), mixture.density_matrix()
    assert mixture.indices.shape == mixture.values.shape == (len(mixture.weights), k)
    assert np.linalg.norm(mixture.states(), axis=1) == pytest.approx(1)
    assert mixture.weights.min() > 0
    assert mixture.weights.sum() == pytest.approx(1)
    if method == "trace":
        assert np.abs(np.linalg.eigvalsh(rho - sigma)).sum() / 2 == pytest.approx(mixture.optimum, abs=1e-6)
    elif method == "robustness":
        assert np.linalg.eigvalsh((1 + mixture.optimum) * sigma - rho)[0] > -1e-6
    else:
        inner = factor.conj().T @ sigma @ factor / np.linalg.norm(factor) ** 2
        assert np.trace(scipy.linalg.sqrtm(inner)).real == pytest.approx(mixture.optimum, abs=1e-6)


def test_qubit_closed_forms():
    rho = np.array([[0.7, 0.2 - 0.1j], [0.2 + 0.1j, 0.3]])
    coherence = abs(rho[0, 1])
    expected = [np.sqrt((1 + np.sqrt(1 - 4 * coherence**2)) / 2), coherence, 2 * coherence]
    assert [getattr(rt.mixed, measure)(rho, 1) for measure in MEASURES] == pytest.approx(expected, abs=1e-6)


def test_a_sparse_mixture_is_its_own_best_approximation():
    rho = rt.truncate([4, 3, 2, 1], 2).density_matrix()
    assert [getattr(rt.mixed, measure)(rho, 2) for measure in MEASURES] == pytest.approx([1, 0, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("rho", "k", "message"),
    [
        (np.ones(3), 1, "square matrix"),
        ([[1, 1], [0, 1]], 1, "not Hermitian"),
        ([[1, 2], [2, 1]], 1, "not positive"),
        (-np.eye(2), 1, "not positive"),
        (np.zeros((2, 2)), 1, "zero"),
        ([[1, 0], [0, np.nan]], 1, "NaN"),
        (np.eye(2), 0, "at least 1"),
        (np.eye(20), 10, "NP-hard"),
        (np.eye(100), 1, "NP-hard"),
    ],
)
def test_bad_input(rho, k, message):
    with pytest.raises(ValueError, match=message):
        rt.mixed.robustness(rho, k)


def test_an_unfinished_solve_raises(monkeypatch):
    monkeypatch.setitem(_semidefinite._SETTINGS, "max_iter", 1)
    with pytest.raises(RuntimeError, match="status"):
        rt.mixed.robustness(np.ones((4, 4)), 2)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[sdp\]"'):
        rt.mixed.robustness(np.ones((4, 4)), 2)
