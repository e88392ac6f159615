import numpy as np
import pytest

import randtrunc as rt


def test_vectors():
    assert rt.states.power_law(3, 1) == pytest.approx(np.array([6, 3, 2]) / 7)
    v, eps = rt.states.two_level(4000, 5, 0.01), 0.01
    assert (np.linalg.norm(v), rt.max_fidelity(v, 5) ** 2) == pytest.approx((1, 1 - eps))
    assert np.sqrt(eps * (1 - eps)) <= rt.min_trace_distance(v, 5) <= np.sqrt(eps) * (1 + 1e-14)


def test_random_mps_has_a_power_law_and_a_seed():
    state = rt.states.random_power_law_mps(6, 0.8, rng=1)
    assert state.schmidt_values(4) == pytest.approx(rt.states.power_law(2, 0.8))
    assert state.schmidt_values(2)[0] > rt.states.random_power_law_mps(6, 0.1, rng=1).schmidt_values(2)[0]
    assert state.overlap(rt.states.random_power_law_mps(6, 0.8, rng=1)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rt.states.uniform(0), "at least 1"),
        (lambda: rt.states.uniform(10**15), "lower d"),
        (lambda: rt.states.two_level(3, 3, 0.1), "k < d"),
        (lambda: rt.states.power_law(3, -1), "gamma"),
        (lambda: rt.states.random_power_law_mps(40, 1), "at most 24"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
