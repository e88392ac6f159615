import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import ROOT, assert_mean, goodness_of_fit, pairs_of
from scipy.special import expit, logit, logsumexp

import randtrunc as rt
from randtrunc.sampling import MaxEntropy, _max_entropy, inclusion_probabilities

rng = np.random.default_rng(0)
HARD = {
    "0s and 1s": [0, 1, 0.4, 0.6, 1, 0.5, 0, 0.5],
    "size 1": inclusion_probabilities(rng.random(40), 1),
    "size n - 1": 1 - inclusion_probabilities(rng.random(40), 1),
    "two units": [0.3, 0.7],
    "two extremes": [1e-12, 1 - 1e-12],
    "extremes": [1e-12, 1 - 1e-12, 0.3, 0.7],
    "last digit": [2**-53, 1 - 2**-53, 1e-300],
    "ties": [0.25] * 8 + [0.5] * 4,
    "near ties": 0.5 + 1e-14 * np.arange(-5, 6)[np.arange(11) != 5],
    "nearly decided": [0.999, 0.999, 0.001, 0.001],
    "many nearly decided": [1 - 1e-9] * 100 + [1e-9] * 100,
    "heavy tail": inclusion_probabilities(rng.pareto(0.5, 400), 150),
    "just under 1": np.r_[1 - np.logspace(-15, -1, 60), np.logspace(-15, -1, 60), [0.5] * 4],
    "wide": inclusion_probabilities(rng.random(1500), 600),
}


def inclusion_by_recursion(log_weights, size):
    """Sums of positive terms in extended precision, O(n size): slow, stable, and no Fourier sums."""
    p, rest = expit(np.longdouble(log_weights)), expit(-np.longdouble(log_weights))

    def running(order):
        table = np.zeros((len(p) + 1, size + 1), np.longdouble)
        table[0, 0] = 1
        for row, unit in enumerate(order):
            table[row + 1] = table[row] * rest[unit]
            table[row + 1, 1:] += table[row, :-1] * p[unit]
        return table

    before, after = running(range(len(p))), running(reversed(range(len(p))))[::-1]
    others = (before[:-1, :size] * after[1:, :size][:, ::-1]).sum(axis=1)
    return (p * others / before[-1, size]).astype(float)


def enumerated(log_weights, size):
    subsets = list(itertools.combinations(range(len(log_weights)), size))
    logs = np.array([sum(log_weights[i] for i in subset) for subset in subsets])
    return dict(zip(subsets, np.exp(logs - logsumexp(logs)), strict=True)), logsumexp(logs)


def assert_fits(q):
    design = MaxEntropy(q)
    assert np.abs(inclusion_by_recursion(design.log_weights, design.size) - q).max() <= 1e-12
    pairs = design.pair_inclusion()
    assert np.abs(pairs.sum(axis=1) - design.size * q).max() <= 1e-11
    assert np.array_equal(pairs, pairs.T)
    assert np.all(pairs >= 0)
    assert np.all((pairs <= np.outer(design.inclusion, design.inclusion)) | np.eye(len(q), dtype=bool))


@pytest.mark.parametrize("q", HARD.values(), ids=HARD)
def test_hard_probabilities(q):
    assert_fits(np.array(q))
    assert np.all(np.diff(MaxEntropy(q).sample(200, rng=0)) > 0)


@given(st.lists(st.floats(-35, 35), min_size=2, max_size=25), st.data())
def test_any_reachable_probabilities_fit(log_weights, data):
    size = data.draw(st.integers(1, len(log_weights) - 1))
    design = MaxEntropy.from_log_weights(log_weights, size)
    assert design.inclusion == pytest.approx(inclusion_by_recursion(design.log_weights, size), abs=1e-13)
    assert_fits(design.inclusion)


def test_a_million_ties_beside_one_large_unit():
    n = 10**6
    q = np.r_[0.5, np.full(n, 2.5 / n)]
    x = MaxEntropy(q).log_weights
    odds = np.exp(x[0] - x[1]) * 3 / (n - 2)
    assert odds / (1 + odds) == pytest.approx(0.5, abs=1e-12)


@pytest.mark.parametrize(("n", "size", "spread"), [(2, 1, 1), (7, 3, 1), (9, 8, 2), (10, 5, 8), (6, 2, 200)])
def test_every_quantity_against_enumeration(n, size, spread):
    log_weights = 40 + np.random.default_rng(n).normal(0, spread, n)
    distribution, log_z = enumerated(log_weights, size)
    design = MaxEntropy.from_log_weights(log_weights, size)
    assert design.pair_inclusion() == pytest.approx(pairs_of(distribution, n), abs=1e-13)
    assert design.log_partition() == pytest.approx(log_z, rel=1e-14)
    assert design.entropy() == pytest.approx(
        -sum(p * np.log(p) for p in distribution.values() if p), abs=1e-12
    )
    for subset in distribution:
        assert design.log_probability(subset) == pytest.approx(
            log_weights[list(subset)].sum() - log_z, abs=1e-11
        )


def stopped_glauber(p, size, count, rng):
    """The paper's Appendix C: resample coins and stop on first reaching the size."""
    draws = []
    while len(draws) < count:
        x = rng.random(len(p)) < p
        for unit in rng.integers(len(p), size=len(p)):
            if x.sum() == size:
                draws.append(np.flatnonzero(x))
                break
            x[unit] = rng.random() < p[unit]
    return draws


def test_draws_are_exact_and_the_papers_sampler_is_not():
    p = np.array([0.9, 0.6, 0.3, 0.15, 0.05])
    distribution, _ = enumerated(logit(p), 2)
    design = MaxEntropy(pairs_of(distribution, 5).diagonal())
    rng = np.random.default_rng(0)
    assert goodness_of_fit(design.sample(400_000, rng), distribution) > 1e-4
    assert goodness_of_fit([design.sample(rng=rng) for _ in range(20_000)], distribution) > 1e-4
    assert goodness_of_fit(stopped_glauber(p, 2, 20_000, rng), distribution) < 1e-20


def test_draws_from_a_deeper_tree():
    log_weights = np.random.default_rng(1).normal(0, 0.7, 11)
    draws = MaxEntropy.from_log_weights(log_weights, 5).sample(500_000, rng=0)
    assert goodness_of_fit(draws, enumerated(log_weights, 5)[0]) > 1e-4


def test_counts_in_a_large_population_have_the_exact_mean_and_variance():
    design = MaxEntropy(HARD["wide"])
    # The first 512 units are a large subtree, whose count distribution is windowed.
    counts = (design.sample(8000, rng=0) < 512).sum(axis=1)
    mean = design.inclusion[:512].sum()
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, design.pair_inclusion()[:512, :512].sum() - mean**2)


def test_decided_units():
    design = MaxEntropy.from_log_weights([np.inf, 0, -np.inf, np.log(3)], 2)
    assert design.inclusion == pytest.approx([1, 0.25, 0, 0.75])
    assert design.log_partition() == pytest.approx(np.log(4))
    assert design.log_probability([3, 0]) == pytest.approx(np.log(0.75))
    assert [design.log_probability(s) for s in ([1, 3], [0, 2], [0])] == [-np.inf] * 3
    single = MaxEntropy([1, 0, 1])
    assert (single.entropy(), single.log_partition(), single.log_probability([0, 2])) == (0, 0, 0)


def test_mu284_pairs():
    data = ROOT.parent / "shared" / "data"
    if not (data / "mu284_pairs.npz").exists():
        pytest.skip("the MU284 reference data is not part of the project")
    with np.load(data / "mu284_pairs.npz") as reference:
        pairs = MaxEntropy(np.loadtxt(data / "mu284_inclusion.csv")).pair_inclusion()
        assert np.abs(pairs - reference["pairs"]).max() < 1e-8


def test_fit_is_lazy_and_raises_when_it_does_not_converge(monkeypatch):
    monkeypatch.setattr(_max_entropy, "_MAX_STEPS", 2)
    ensemble = rt.truncate([5, 4, 3, 2], 2, design="maxent")
    assert ensemble.inclusion.sum() == pytest.approx(2)
    assert np.linalg.norm(ensemble.witness) == pytest.approx(1)
    with pytest.raises(RuntimeError, match="did not converge"):
        ensemble.sample()


@given(st.lists(st.one_of(st.just(0.0), st.floats(1e-100, 1e100)), min_size=1, max_size=30), st.data())
def test_inclusion_probabilities_are_proportional_below_the_cap(sizes, data):
    sizes = np.array(sizes)
    size = data.draw(st.integers(0, int(np.count_nonzero(sizes))))
    q = inclusion_probabilities(sizes, size)
    assert q.sum() == pytest.approx(size)
    between = (q > 0) & (q < 1)
    if between.any():
        assert q == pytest.approx(np.minimum(1, sizes * (q[between] / sizes[between])[0]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: inclusion_probabilities([1, -1], 1), "negative"),
        (lambda: inclusion_probabilities([1, 0], 2), "only 1"),
        (lambda: inclusion_probabilities([1, np.inf], 1), "infinite"),
        (lambda: MaxEntropy.from_log_weights([0, np.nan], 1), "NaN"),
        (lambda: MaxEntropy.from_log_weights([0, 1e300], 1), "exceeds"),
        (lambda: MaxEntropy.from_log_weights([0, -np.inf], 2), "from 0 to 1"),
        (lambda: MaxEntropy([0.5] * 4).log_probability([1, 1]), "distinct"),
        (lambda: MaxEntropy([0.5] * 4).log_probability([-1, 1]), "from 0 to 3"),
        (lambda: MaxEntropy([0.5] * 4).log_probability([True, False, True, False]), "mask"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
