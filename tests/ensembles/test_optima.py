"""The optimal values, against high-precision arithmetic and the paper's closed forms."""

import json

import numpy as np
import pytest
from oracles import ROOT, WATER, exact_robustness, exact_trace_distance

import randtrunc as rt
from randtrunc._paper import long_tail, solve

REFERENCE = json.loads((ROOT / "tests" / "data" / "reference_values.json").read_text())
SPECTRA = {
    "uniform random": lambda rng, d: rng.random(d),
    "twenty decades": lambda rng, d: 10 ** rng.uniform(-20, 0, d),
    "ties": lambda rng, d: rng.integers(1, 4, d).astype(float),
    "near ties": lambda rng, d: 1 + 1e-13 * rng.random(d),
    "step": lambda rng, d: np.where(np.arange(d) < d // 3, 1, 1e-18) * rng.uniform(1, 2, d),
    "flat head, low tail": lambda rng, d: np.where(np.arange(d) < d // 3, 1, 1e-9 * rng.random(d)),
    "power law": lambda rng, d: np.arange(1, d + 1) ** -rng.uniform(0.1, 3),
    "mostly zero": lambda rng, d: rng.normal(size=d) * (np.arange(d) % 2),
}


def close(value, rel=1e-12):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_reference_values(case):
    v = case["v"] if "v" in case else np.loadtxt(WATER)
    assert rt.min_trace_distance(v, case["k"]) == close(case["trace_distance"])
    assert rt.robustness(v, case["k"]) == close(case["robustness"])


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("k", [1, 7, 8, 11])
def test_generated_spectra_against_mpmath(name, k):
    v = SPECTRA[name](np.random.default_rng(k), 24)
    assert rt.min_trace_distance(v, k) == close(exact_trace_distance(v, k), 1e-14)
    assert rt.robustness(v, k) == close(exact_robustness(v, k), 1e-14)


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("k", [1, 300, 10_000, 14_000])
@pytest.mark.parametrize("window", [4, 1e-3], ids=["usual window", "window that misses"])
def test_unsorted_long_tail_agrees_with_sorting(name, k, window, monkeypatch):
    v = SPECTRA[name](np.random.default_rng(k), 30_000)
    monkeypatch.setattr(long_tail, "_WINDOW_BUCKETS", window)
    fast = [f(v, k) for f in (rt.min_trace_distance, rt.robustness, rt.max_fidelity)]
    monkeypatch.setattr(solve, "_SORT_UP_TO", v.size)
    assert fast == close([f(v, k) for f in (rt.min_trace_distance, rt.robustness, rt.max_fidelity)], 1e-13)


def test_long_vector_against_mpmath():
    v = np.random.default_rng(0).normal(size=4400) ** 3
    assert rt.robustness(v, 200) == close(exact_robustness(v, 200), 1e-14)


@pytest.mark.parametrize(
    ("d", "k"), [(13, 7), (2, 1), (3_000_000, 1), (3_000_000, 2_999_999), (10**6, 400_000)]
)
def test_uniform_state(d, k):
    v = np.full(d, 0.1)
    assert rt.min_trace_distance(v, k) == close((d - k) / d, 1e-14)
    assert rt.robustness(v, k) == close((d - k) / k, 1e-14)
    assert rt.max_fidelity(v, k) == close(np.sqrt(k / d), 1e-14)
    assert np.abs(rt.truncate(v, k).inclusion / (k / d) - 1).max() < 1e-13


@pytest.mark.parametrize("eps", [0.1, 1e-4, 1e-30, 1e-200])
def test_three_entry_example(eps):
    v = np.sqrt([1 - 2 * eps, eps, eps])
    assert rt.robustness(v, 2) == close(2 * eps)
    c = np.sqrt(eps * (1 - 2 * eps))
    sigma = np.array([[1 - 2 * eps, c, c], [c, 2 * eps, 0], [c, 0, 2 * eps]]) / (1 + 2 * eps)
    assert rt.truncate(v, 2, method="robustness").density_matrix() == close(sigma)


@pytest.mark.parametrize("small", [0.9, 0.1, 1e-20, 1e-200, 1e-280])
def test_qubit(small):
    v = [1, small]
    assert rt.min_trace_distance(v, 1) == close(small / (1 + small**2))
    assert rt.robustness(v, 1) == close(2 * small / (1 + small**2))
    assert rt.truncate(v, 1, method="top").trace_distance_bound == close(small / np.hypot(1, small))


def test_one_entry_kept():
    v = np.random.default_rng(0).normal(size=30)
    v /= np.linalg.norm(v)
    eps = 1 - np.max(v**2)
    assert rt.robustness(v, 1) == close(np.abs(v).sum() ** 2 - 1)
    assert rt.k_support_norm(v, 1) == close(np.abs(v).sum())
    assert max(eps, np.sqrt(eps * (1 - eps))) <= rt.min_trace_distance(v, 1) <= np.sqrt(eps)


def test_figure_3():
    k = 100
    q = rt.truncate(np.arange(199, -1, -1) ** 2, k).inclusion
    assert (k - 1 - np.sum(q == 1), np.count_nonzero(q) + 1) == (39, 157)


@pytest.mark.parametrize("scale", [1, 1e-170, 1e170])
def test_norms_keep_the_scale(scale):
    v = scale * np.array([3, -4j, 1, 0])
    assert rt.top_k_norm(v, 2) == close(5 * scale)
    assert rt.k_support_norm(v, 1) == close(8 * scale)
    assert rt.top_k_norm(v, 9) == rt.k_support_norm(v, 9) == close(26**0.5 * scale)


@pytest.mark.parametrize("method", ["trace", "robustness", "unbiased", "top"])
@pytest.mark.parametrize("error", [0, 1e-9, 1e-4, 0.3, 1, 7])
def test_smallest_k_is_the_first_that_suffices(method, error):
    v = np.loadtxt(WATER)
    first = next(k for k in range(1, 442) if rt.truncate(v, k, method=method).trace_distance_bound <= error)
    assert rt.smallest_k(v, error, method=method) == first


@pytest.mark.parametrize("error", [-1, np.nan, "0.1", True])
def test_smallest_k_refuses_a_bad_error(error):
    with pytest.raises((ValueError, TypeError), match="error must be"):
        rt.smallest_k([1, 2], error)
