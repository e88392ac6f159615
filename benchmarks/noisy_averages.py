"""The CPU time to average a noisy circuit on 30 qubits: `top` at its best bond, beside pairs of `unbiased`
runs.

A trajectory is one draw of the circuit's Pauli errors. N trajectories give the mean squared error
bias^2 + variance / N, and so the time to reach an error follows from the bias, the variance and the time of
one. A third method is `top` at two bonds: many trajectories at a small one, and a few at both to correct it.
"""

import timing  # noqa: F401  # isort: skip

import itertools
import time

import numpy as np
from problems import HEISENBERG, X, Y, Z, brickwork, local_observables
from reporting import in_parallel, table
from scipy.linalg import expm

import randtrunc as rt

QUBITS = 30
RATE = 3e-3  # of a Pauli error after each two-qubit gate
ERRORS = (1e-2, 3e-3, 1e-3)
OBSERVABLES = local_observables(QUBITS)
PAULI_PAIRS = [np.kron(a, b) for a, b in itertools.product([np.eye(2), X, Y, Z], repeat=2)][1:]
TOP_BONDS = (16, 24, 32, 40, 48, 56, 64, 72, 80, 88, 96)
REFERENCE_BOND = 144
UNBIASED_BONDS = (32, 40, 48, 56, 64)
FOR_THE_BIAS = 10  # trajectories that run at every bond of `top`; their differences scatter little
FOR_THE_CHOICE = 12  # that run twice over at every bond of `unbiased`
FOR_THE_TAILS = 300  # further ones, at the chosen bond


def kicked_ising():
    kick, coupling = expm(-0.15j * Z) @ expm(-0.45j * X), expm(-0.55j * np.kron(Z, Z))
    kicks = [(kick, [site]) for site in range(QUBITS)]
    return "0" * QUBITS, (kicks + brickwork(QUBITS, 2, lambda: coupling)) * 10 + kicks


def heisenberg_quench():
    return "01" * (QUBITS // 2), brickwork(QUBITS, 2 * 13, lambda: expm(-0.5j * HEISENBERG))


PROBLEMS = {"kicked Ising, 10 periods": kicked_ising, "Heisenberg quench, 13 steps": heisenberg_quench}


def trajectory(problem, seed):
    """Return the initial state, and the circuit with one draw of its errors."""
    bits, gates = problem()
    rng, circuit = np.random.default_rng(seed), rt.mps.Circuit(QUBITS)
    for matrix, sites in gates:
        has_error = len(sites) == 2 and rng.random() < RATE
        circuit.apply(rng.choice(PAULI_PAIRS) @ matrix if has_error else matrix, sites)
    return rt.mps.MPS.product(bits), circuit


def top(state, circuit, bond, _):
    return circuit.run(state, bond, method="top").expectation(OBSERVABLES)


def unbiased(state, circuit, bond, rng):
    bra, ket = (circuit.run(state, bond, method="unbiased", rng=rng) for _ in range(2))
    return bra.matrix_elements(ket, OBSERVABLES).real


def measured(method, problem, bond, seeds, rng=None):
    """Return the observables of each trajectory, and the CPU seconds of one."""
    start = time.process_time()
    values = [method(*trajectory(problem, seed), bond, rng) for seed in seeds]
    return np.array(values), (time.process_time() - start) / len(seeds)


def variance(values):
    return values.var(axis=0, ddof=1).mean()


def squared_bias(differences):
    """The square of the mean, less what the trajectories' own scatter adds to it."""
    return max(0, np.mean(differences.mean(axis=0) ** 2) - variance(differences) / len(differences))


def rows_for(name):
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    measured(unbiased, problem, 8, [0], rng)  # compiles
    few = range(FOR_THE_BIAS)
    reference, _ = measured(top, problem, REFERENCE_BOND, few)
    plain = {bond: measured(top, problem, bond, few) for bond in TOP_BONDS}
    biases = {bond: squared_bias(values - reference) for bond, (values, _) in plain.items()}

    many = range(1000, 1000 + FOR_THE_TAILS)
    scatter = variance(measured(top, problem, 32, many)[0])
    # Two pairs on one trajectory differ by the noise of the cuts alone.
    pilots = {}
    for bond in UNBIASED_BONDS:
        (first, seconds), (second, _) = (
            measured(unbiased, problem, bond, range(FOR_THE_CHOICE), rng) for _ in range(2)
        )
        pilots[bond] = seconds * (scatter + np.mean((first - second) ** 2) / 2)
    chosen = min(pilots, key=pilots.get)
    values, seconds = measured(unbiased, problem, chosen, many, rng)

    def of_top(error):
        return [
            (plain[bond][1] * scatter / (error**2 - bias), bond)
            for bond, bias in biases.items()
            if bias < error**2
        ]

    def of_two_bonds(error):
        for small, large in itertools.combinations(TOP_BONDS, 2):
            (coarse, short), (fine, long) = plain[small], plain[large]
            if biases[large] < error**2:
                root = np.sqrt(short * scatter) + np.sqrt((short + long) * variance(fine - coarse))
                yield root**2 / (error**2 - biases[large]), f"{small} and {large}"

    def cell(cost, bond):
        return f"{float(f'{cost:.2g}'):,.0f} ({bond})"

    costs = [
        [name, "top", *(cell(*min(of_top(error))) for error in ERRORS)],
        ["", "unbiased", *(cell(seconds * variance(values) / error**2, chosen) for error in ERRORS)],
        ["", "top at two bonds", *(cell(*min(of_two_bonds(error))) for error in ERRORS)],
    ]
    squares = np.mean((values - values.mean(axis=0)) ** 2, axis=1)
    facts = [
        name,
        float(np.sqrt(scatter)),
        float(np.sqrt(variance(values))),
        f"{squares.max() / squares.sum():.1%}",
        f"{squares.std() / squares.mean() / np.sqrt(squares.size):.0%}",
        ", ".join(f"{np.sqrt(bias):.1e} ({bond})" for bond, bias in biases.items()),
    ]
    return costs, facts


if __name__ == "__main__":
    found = in_parallel(rows_for, [(name,) for name in PROBLEMS], "problems")
    header = ["", "method", *(f"{error:g}" for error in ERRORS)]
    table("CPU seconds to reach an error (the bond)", header, [row for costs, _ in found for row in costs])
    header = [
        "",
        "scatter of top",
        "of unbiased",
        "largest share of its variance",
        "that variance's error",
        "bias of top",
    ]
    table("What those rest on", header, [facts for _, facts in found])
