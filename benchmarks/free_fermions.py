"""Kicked Ising chains of any length, whose local observables are exact by Majorana modes."""

import numpy as np
from scipy.linalg import expm

import randtrunc as rt

X = np.array([[0.0, 1], [1, 0]])
ZZ = np.diag([1.0, -1, -1, 1])


def kicked_ising(n, steps, rng):
    """The state, the circuit, every X and neighbouring ZZ, and their exact values."""
    couplings, fields = rng.uniform(0.4, 0.8, (2, n))
    circuit = rt.mps.Circuit(n)
    # X on site i pairs the modes 2i and 2i + 1, and ZZ on the next bond pairs 2i + 1 and 2i + 2.
    covariance = np.kron(np.eye(n), [[0, 1.0], [-1, 0]])

    def rotate(mode, angle):
        rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        covariance[mode : mode + 2] = rotation @ covariance[mode : mode + 2]
        covariance[:, mode : mode + 2] = covariance[:, mode : mode + 2] @ rotation.T

    for _ in range(steps):
        for i in [*range(0, n - 1, 2), *range(1, n - 1, 2)]:
            circuit.apply(expm(-0.5j * couplings[i] * ZZ), (i, i + 1))
            rotate(2 * i + 1, couplings[i])
        for i in range(n):
            circuit.apply(expm(-0.5j * fields[i] * X), i)
            rotate(2 * i, fields[i])
    observables = [f"Z{m // 2} Z{m // 2 + 1}" if m % 2 else f"X{m // 2}" for m in range(2 * n - 1)]
    return rt.mps.MPS([np.full((1, 2, 1), 0.5**0.5)] * n), circuit, observables, np.diag(covariance, 1).copy()
