"""What every design promises."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import goodness_of_fit, pairs_of, pivotal_distribution, systematic_distribution

from randtrunc.sampling import MaxEntropy, Pivotal, Systematic

DESIGNS = [Pivotal, Systematic, MaxEntropy]
ENUMERATED = [(Pivotal, pivotal_distribution), (Systematic, systematic_distribution)]
AWKWARD = {
    "77 equal": np.full(77, 10 / 77),
    "short sum": [0.3, 0.7, 0.5, 0.5 - 2e-9, 0],
    "long sum": [0.3, 0.7, 0.5, 0.5 + 2e-9, 1e-12, 0],
    "float32": np.float32([0.2, 0.3, 0.5]),
    "float32 tenths": np.float32([0.1] * 10 + [0]),
    "six units": [0.07, 0.17, 0.41, 0.61, 0.83, 0.91],
    "nearly certain": [1e-18, 1 - 1e-9, 1 - 1e-9, 1 - 1e-9],
    "no choice": [0, 1, 1, 0],
    "empty sample": [0, 0],
    "zeros between": [0] * 40 + [0.5] + [0] * 40 + [1, 0.5] + [0] * 40,
}


class Constant(np.random.Generator):
    def __init__(self, value):
        super().__init__(np.random.PCG64(0))
        self.value = value

    def random(self, size=None):
        return np.full(size, self.value)


def assert_valid(draws, q):
    q = np.asarray(q, float)
    assert draws.shape[1] == round(q.sum())
    assert np.all(np.diff(draws, axis=1) > 0)
    assert np.all(draws >= 0)
    assert np.all(q[draws] > 0)
    assert np.all((q[draws] == 1).sum(axis=1) == (q == 1).sum())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("q", AWKWARD.values(), ids=AWKWARD)
def test_size_is_exact_whatever_the_rounding(design, q):
    for rng in (0, Constant(0.0), Constant(1 - 2**-53), Constant(0.5)):
        assert_valid(design(q).sample(500, rng), q)
    assert design(q).inclusion == pytest.approx(np.asarray(q, float), abs=1e-7)


@pytest.mark.parametrize("design", DESIGNS)
@given(st.lists(st.integers(0, 10), min_size=1, max_size=80), st.sampled_from([0.0, 0.3, 0.7, 1 - 2**-53]))
def test_tenths_never_break_the_size(design, tenths, uniform):
    q = np.array([*tenths, -sum(tenths) % 10]) / 10
    assert_valid(design(q).sample(3, Constant(uniform)), q)
    pairs = design(q).pair_inclusion()
    assert pairs.sum(axis=1) == pytest.approx(round(q.sum()) * q, abs=1e-11)


@pytest.mark.parametrize(("design", "enumerate_subsets"), ENUMERATED)
@pytest.mark.parametrize(
    "percent",
    [
        [7, 17, 41, 61, 83, 91],
        [50, 100, 50, 0, 25, 75],
        [90, 60, 30, 15, 5],
        [4] * 20 + [0] * 17 + [100, 90] + [1] * 30,
    ],
)
def test_draws_and_pairs_match_enumeration(design, enumerate_subsets, percent):
    distribution = enumerate_subsets([Fraction(p, 100) for p in percent])
    sampler = design(np.array(percent) / 100)
    assert sampler.pair_inclusion() == pytest.approx(pairs_of(distribution, len(percent)), abs=1e-14)
    assert goodness_of_fit(sampler.sample(200_000, rng=1), distribution) > 1e-4


@pytest.mark.parametrize("design", DESIGNS)
def test_seeds_shapes_and_ownership(design):
    q = np.full(8, 0.5)
    sampler = design(q)
    q[:] = 0
    assert sampler.sample(rng=3).shape == (4,)
    assert sampler.sample(0).shape == (0, 4)
    assert np.array_equal(sampler.sample(9, rng=3), sampler.sample(9, rng=np.random.default_rng(3)))
    assert repr(sampler) == f"{design.__name__}(n=8, size=4)"
    with pytest.raises(ValueError, match="read-only"):
        sampler.inclusion[0] = 1


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("q", "message"),
    [
        ([1.2, 0.8], "between 0 and 1"),
        ([-0.5, 0.5, 1], "between 0 and 1"),
        ([0.5, np.nan], "NaN"),
        ([0.5, 0.6], "no integer"),
        ([0.5, 0.500001], "no integer"),
        ([], "non-empty"),
        ([[0.5, 0.5]], "1-D"),
        ([0.5j, 0.5], "real"),
    ],
)
def test_bad_probabilities_are_refused(design, q, message):
    with pytest.raises((ValueError, TypeError), match=message):
        design(q)
