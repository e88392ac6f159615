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


def test_other_conventions_give_one_state():
    from scipy import sparse

    little = np.array([0, 0.6, 0, 0, 0, 0, 0.8j, 0])
    big = little.reshape(2, 2, 2).T.ravel()
    for state in (
        rt.states.from_amplitudes(big, endian="big"),
        rt.states.from_amplitudes(sparse.csr_array(little[None])),
        rt.states.from_amplitudes(sparse.csc_matrix(big[:, None]), endian="big"),
        rt.states.from_amplitudes({1: 0.6, np.int64(6): 0.8j}, 3),
        rt.states.from_amplitudes({"100": 0.6, "011": 0.8j}, endian="big"),
    ):
        assert state.to_dense().tolist() == little.tolist()


def test_a_few_determinants_in_many_orbitals():
    state = rt.states.from_ci([(0.8, [0, 1], [0]), (0.6, [0, 99], [50])], 100, 3, "interleaved")
    assert [int(label, 2) for label in state.labels] == [0b111, 1 + 2**198 + 2**101]
    assert state.values.tolist() == [-0.8, -0.6]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rt.states.from_amplitudes({1: 1}), "give `qubits`"),
        (lambda: rt.states.from_amplitudes({8: 1}, 3), "outside"),
        (lambda: rt.states.from_amplitudes([1, 2, 3], endian="big"), "give `qubits`"),
        (lambda: rt.states.from_ci(np.ones((4, 4)), 4, 4), r"need \(6, 6\)"),
        (lambda: rt.states.from_ci([(1.0, "0b111", "0b1")], 4, 4), "open shell"),
        (lambda: rt.prepare.circuit({1: 1.0}), "from_amplitudes"),
    ],
)
def test_what_must_be_said(call, message):
    with pytest.raises(ValueError, match=message):
        call()
