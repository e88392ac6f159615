"""Test problems for the benchmarks, each with an exact answer from a dense simulation."""

import numpy as np
from scipy.stats import unitary_group

import randtrunc as rt

X, Y, Z = np.array([[0.0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])
HEISENBERG = (np.kron(X, X) + np.kron(Y, Y) + np.kron(Z, Z)).real / 4


def local_observables(n):
    return [f"Z{i}" for i in range(n)] + [f"Z{i} Z{i + 1}" for i in range(n - 1)]


def brickwork(n, layers, make_gate):
    return [(make_gate(), (i, i + 1)) for layer in range(layers) for i in range(layer % 2, n - 1, 2)]


def random_gates(n, layers, seed=0):
    rng = np.random.default_rng(seed)
    return brickwork(n, layers, lambda: unitary_group.rvs(4, random_state=rng))


def circuit_of(n, gates):
    circuit = rt.mps.Circuit(n)
    for matrix, sites in gates:
        circuit.apply(matrix, sites)
    return circuit


def quench(n, time, dt=0.1):
    return rt.mps.MPS.product("01" * (n // 2)), rt.mps.tebd(n, HEISENBERG, time, dt=dt)
