"""Small problems that several test files share."""

import numpy as np
from oracles import basis_state, pauli_expectations, random_brickwork, run_dense

import randtrunc as rt


def circuit_of(gates, dims):
    circuit = rt.mps.Circuit(len(dims), dims=dims)
    for matrix, sites in gates:
        circuit.apply(matrix, sites)
    return circuit


def local_observables(n):
    return [f"Z{i}" for i in range(n)] + [f"Z{i} Z{i + 1}" for i in range(n - 1)]


def random_problem(n=6, layers=4, bond=3):
    """Keywords for `estimate`, and the exact answer."""
    gates, observables = random_brickwork(n, layers), local_observables(n)
    problem = {
        "state": rt.mps.MPS.product("0" * n),
        "observables": observables,
        "circuit": circuit_of(gates, [2] * n),
        "max_bond": bond,
    }
    return problem, pauli_expectations(run_dense(basis_state("0" * n), gates, [2] * n), observables)


def assert_same_result(first, second):
    assert (first.samples, first.seed, first.log_norm_growth) == (
        second.samples,
        second.seed,
        second.log_norm_growth,
    )
    for name in ("mean", "stderr", "bias_bound"):
        assert np.array_equal(getattr(first, name), getattr(second, name))


def assert_canonical(tensors, centre):
    for site, tensor in enumerate(tensors):
        if site != centre:
            rows = tensor.reshape(-1, tensor.shape[2]).T if site < centre else tensor.reshape(len(tensor), -1)
            assert np.abs(rows @ rows.conj().T - np.eye(len(rows))).max() < 1e-10
