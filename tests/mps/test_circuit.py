import numpy as np
import pytest
import scipy.linalg
from helpers import assert_canonical, circuit_of
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    HEISENBERG,
    PAULI,
    basis_state,
    chain_hamiltonian,
    complex_normal,
    pauli_expectations,
    run_dense,
)

import randtrunc as rt
from randtrunc._base.names import METHODS
from randtrunc.mps import MPS, Circuit, tebd


@given(
    st.lists(st.integers(1, 3), min_size=2, max_size=5),
    st.integers(0, 999),
    st.sampled_from(METHODS),
    st.booleans(),
)
def test_any_circuit_matches_a_dense_simulation(dims, seed, method, unitary):
    rng, gates = np.random.default_rng(seed), []
    for _ in range(rng.integers(14)):
        sites = rng.permutation(len(dims))[: rng.integers(1, 3)]
        matrix = complex_normal(rng, *[np.prod([dims[site] for site in sites])] * 2)
        gates.append((np.linalg.qr(matrix)[0] if unitary or rng.random() < 0.5 else matrix, sites))
    v = complex_normal(rng, np.prod(dims))
    final, exact = (
        circuit_of(gates, dims).run(MPS.from_dense(v, dims), 27, method=method),
        run_dense(v, gates, dims),
    )
    assert np.linalg.norm(final.to_dense() - exact) <= 1e-10 * np.linalg.norm(exact)
    assert_canonical(final.tensors, final.centre)


def random_terms(n):
    terms = complex_normal(np.random.default_rng(0), n - 1, 4, 4)
    return list(terms + terms.conj().swapaxes(1, 2))


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("imaginary", [False, True])
def test_trotter_error_falls_at_its_order(order, imaginary):
    terms, state = random_terms(5), MPS.product("01101")
    exact = scipy.linalg.expm(-0.4 * (1 if imaginary else 1j) * chain_hamiltonian(terms)) @ state.to_dense()

    def error(dt):
        final = tebd(5, terms, 0.4, dt=dt, order=order, imaginary=imaginary).run(state).normalized()
        return np.linalg.norm(final.to_dense() - exact / np.linalg.norm(exact))

    assert np.log2(error(0.01) / error(0.005)) == pytest.approx(order, abs=0.1)


def test_snapshots_of_a_pauli_hamiltonian():
    X, Z, one = PAULI["X"], PAULI["Z"], np.eye(2)
    terms = [np.kron(Z, Z) + 0.7 * np.kron(X, one)] * 3
    terms[2] = terms[2] + 0.7 * np.kron(one, X)
    hamiltonian = {f"Z{i} Z{i + 1}": 1 for i in range(3)} | {f"X{i}": 0.7 for i in range(4)} | {"I0": 5}
    times, strings = [0, 0.25, 0.25, 1.03], ["Z0", "Y3", "Z1 Z2"]
    circuit = tebd(4, hamiltonian, times, dt=0.01, order=4)
    result = rt.mps.estimate(MPS.product("0010"), strings, circuit=circuit, max_bond=4)
    states = [scipy.linalg.expm(-1j * t * chain_hamiltonian(terms)) @ basis_state("0010") for t in times]
    assert result.mean == pytest.approx(np.array([pauli_expectations(v, strings) for v in states]), abs=1e-8)
    assert result.times.tolist() == times


def test_long_imaginary_time_finds_the_ground_state_without_underflow():
    circuit = tebd(6, 1000 * HEISENBERG, 1.5, dt=5e-5 * 20, imaginary=True)
    assert circuit.run(MPS.product("010101")).log_norm() < -800
    final = tebd(6, HEISENBERG, 40, dt=0.05, imaginary=True).run(MPS.product("010101"))
    energy = final.expectation([(HEISENBERG, [i, i + 1]) for i in range(5)]).sum()
    assert energy == pytest.approx(np.linalg.eigvalsh(chain_hamiltonian([HEISENBERG] * 5))[0], abs=1e-6)


def test_merged_gates_do_not_overflow():
    circuit = circuit_of([(1e100 * np.eye(4), [0, 1])] * 50, [2, 2])
    assert circuit.run(MPS.product("01")).log_norm() == pytest.approx(5000 * np.log(10))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Circuit(3).apply(np.eye(2), [0, 1]), "shape"),
        (lambda: Circuit(3).apply(np.eye(2), 3), "out of range"),
        (lambda: Circuit(3).apply(np.eye(2), -1), "out of range"),
        (lambda: Circuit(3).apply(np.eye(2), 0.5), "integer"),
        (lambda: Circuit(3).apply(np.eye(4), [1, 1]), "different sites"),
        (lambda: Circuit(3).apply(np.eye(8), [0, 1, 2]), "decompose"),
        (lambda: Circuit(3).apply(np.full((2, 2), np.nan), 0), "NaN"),
        (lambda: Circuit(3).apply(np.zeros((2, 2)), 0), "zero"),
        (lambda: Circuit(3).run(MPS.product("00")), "same sites"),
        (lambda: Circuit(1).apply(np.diag([0, 1]), 0).run(MPS.product("0")), "zero"),
        (lambda: Circuit(10**9), "limit"),
        (lambda: tebd(3, HEISENBERG, 1, dt=0.1, order=3), "order"),
        (lambda: tebd(3, HEISENBERG, 1, dt=0), "positive"),
        (lambda: tebd(3, HEISENBERG, 1, dt=1e-12), "raise dt"),
        (lambda: tebd(3, HEISENBERG, [1, 0.5], dt=0.1), "ascending"),
        (lambda: tebd(3, [HEISENBERG], 1, dt=0.1), "each bond"),
        (lambda: tebd(3, np.tri(4), 1, dt=0.1), "Hermitian"),
        (lambda: tebd(9, "Z" * 9, 1, dt=0.1), "limit is 8"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
