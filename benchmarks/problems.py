"""Test problems for the benchmarks."""

from pathlib import Path

import numpy as np
from scipy.linalg import expm
from scipy.stats import unitary_group

import randtrunc as rt

WATER = Path(__file__).parents[1] / "examples" / "water_fci.txt"
WATER_CAS = WATER.with_name("water_cas.txt.gz")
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


def kicked_ising(n, periods):
    kick, coupling = expm(-0.15j * Z) @ expm(-0.45j * X), expm(-0.55j * np.kron(Z, Z))
    period = [(kick, [i]) for i in range(n)] + brickwork(n, 2, lambda: coupling)
    return circuit_of(n, period * periods + period[:n])


def near_clifford(n, layers, seed=0):
    """Random Clifford gates, each with a small rotation: Schmidt spectra are nearly flat steps."""
    rng, hadamard, phase = np.random.default_rng(seed), (X + Z) / np.sqrt(2), np.diag([1, 1j])

    def one_qubit():
        word = [(hadamard, phase)[bit] for bit in rng.integers(2, size=12)]
        return expm(-0.05j * X) @ np.linalg.multi_dot(word)

    def gate():
        return np.kron(one_qubit(), one_qubit()) @ np.diag([1, 1, 1, -1]) @ np.kron(one_qubit(), one_qubit())

    return circuit_of(n, brickwork(n, layers, gate))


def free_fermions(n, steps, dt):
    """A Trotterised XX quench from 0101..., and its exact `local_observables` by Wick's theorem."""
    gate, hop = expm(-0.25j * dt * (np.kron(X, X) + np.kron(Y, Y))), expm(-0.5j * dt * X)
    gates, orbitals = brickwork(n, 2 * steps, lambda: gate), np.eye(n, dtype=complex)[:, 1::2]
    for _, (site, _) in gates:
        orbitals[site : site + 2] = hop @ orbitals[site : site + 2]
    correlation = orbitals @ orbitals.conj().T
    z = 1 - 2 * correlation.diagonal().real
    return circuit_of(n, gates), np.r_[z, z[:-1] * z[1:] - 4 * np.abs(correlation.diagonal(1)) ** 2]
