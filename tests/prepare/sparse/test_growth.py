"""The noise from the choice of circuits never rises with their number."""

import numpy as np
import pytest
from helpers import dense_rows
from scipy import stats

from randtrunc.prepare._sparse.draws import draw_sparse
from randtrunc.prepare._sparse.sparse_state import sparse_state
from randtrunc.prepare._weights.request import Request

# Both sides of every size at which the scheme or its groups can change.
SIZES = (24, 31, 32, 44, 47, 48, 63, 64, 80, 96, 127, 128, 160, 192, 256)
SEEDS = 40


def generated_state(number):
    """A few large amplitudes, some of them equal, and a tail that falls slowly or fast."""
    rng = np.random.default_rng(number)
    head = np.repeat(rng.uniform(0.15, 0.5, 2), rng.integers(1, 3, 2))
    tail = 0.15 * np.arange(1, rng.integers(10, 58)) ** -rng.uniform(0.3, 1.5)
    v = np.zeros(64)
    v[: 1 + head.size + tail.size] = np.concatenate([[rng.uniform(0.5, 2)], head, tail])
    return rng.permutation(v * rng.choice([-1, 1], 64)) / np.linalg.norm(v)


def squared_errors(v, k, circuits):
    """Of the whole density matrix and of its diagonal, for each seed."""
    found = []
    for seed in range(SEEDS):
        weighting, states = draw_sparse(sparse_state(v), Request("signed", circuits, seed, k, None, None))
        rows = dense_rows(states, v.size).real
        error = (rows.T * weighting.weights) @ rows - np.outer(v, v)
        found.append([np.sum(error**2), np.sum(error.diagonal() ** 2)])
    return np.array(found)


@pytest.mark.parametrize("number", [0, 1, *(pytest.param(n, marks=pytest.mark.long) for n in range(2, 24))])
def test_more_circuits_bring_no_more_noise(number):
    v, k = generated_state(number), 2 + number % 3
    errors = np.array([squared_errors(v, k, circuits) for circuits in SIZES])
    means, variances = errors.mean(axis=1), errors.var(axis=1, ddof=1) / SEEDS
    earlier, later = np.triu_indices(len(SIZES), 1)
    # Of all 24 states' comparisons, chance alone would fail one in a hundred runs.
    allowed = stats.t.isf(0.01 / (24 * 2 * earlier.size), SEEDS - 1)
    rises = means[later] - means[earlier] - allowed * np.sqrt(variances[later] + variances[earlier])
    assert rises.max() < 1e-20
