"""Do the error bars of random cuts cover the exact value, and how wide are they?"""

import timing  # noqa: F401  # isort: skip

import sys
from unittest import mock

import hard_problems
import numpy as np
from problems import quench
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from reporting import in_parallel, table

import randtrunc as rt
from randtrunc.integrations.qiskit import to_circuit

PROBLEMS_IN_A_FAMILY, SEEDS = 30, 2


def width(bars, errors):
    """The median error bar over the RMS error, with a first axis for the runs."""
    return np.median(bars / np.sqrt(np.mean(np.square(errors), axis=0)))


def random_terms():
    rng, circuit = np.random.default_rng(1), QuantumCircuit(6)
    for layer in range(3):
        for qubit in range(6):
            circuit.ry(rng.uniform(0, 1), qubit)
        for qubit in range(layer % 2, 5, 2):
            circuit.rxx(0.5, qubit, qubit + 1)
    terms = [
        ("".join(rng.choice(list("XYZ"), 2)), rng.permutation(6)[:2].tolist(), rng.normal())
        for _ in range(100)
    ]
    return rt.mps.MPS.product("0" * 6), to_circuit(circuit), 2, SparsePauliOp.from_sparse_list(terms, 6)


SUMS = {
    "10-site quench: energy": lambda: (
        *quench(10, 2, dt=0.5),
        8,
        {f"{p}{i} {p}{i + 1}": 1 for i in range(9) for p in "XYZ"},
    ),
    "the same: staggered magnetisation": lambda: (
        *quench(10, 2, dt=0.5),
        8,
        {f"Z{i}": (-1) ** i for i in range(10)},
    ),
    "100 random terms on 6 qubits": random_terms,
}


def sum_row(name):
    state, circuit, bond, total = SUMS[name]()
    exact = circuit.run(state).expectation(total)

    def run(seed):
        return rt.mps.estimate(state, total, circuit=circuit, max_bond=bond, rng=seed, progress=False)

    results = [run(seed) for seed in range(40)]
    errors = np.array([result.mean - exact for result in results])
    with mock.patch("randtrunc.mps._runs.deviation_in_mps", lambda _, M: abs(M.highest - M.lowest) / 2):
        by_the_norm = run(0).stderr
    bars = np.array([(result.scatter, result.stderr, by_the_norm) for result in results]).T
    return [name, *(f"{width(bar, errors):.2g} ({np.mean(np.abs(errors) <= 2 * bar):.0%})" for bar in bars)]


def sums():
    header = ["sum", "scatter alone", "stderr", "a floor by the norm"]
    table(
        "Median error bar over RMS error, and coverage, in 40 runs",
        header,
        in_parallel(sum_row, [[name] for name in SUMS], "sums"),
    )


def hard_row(name, trials):
    misses = np.concatenate([trial.misses for trial in trials if not trial.warned])
    return [
        name,
        f"{max(trial.norm_growth for trial in trials):.3g}",
        f"{np.mean([trial.warned for trial in trials]):.0%}",
        misses.size,
        f"{np.mean(misses <= 2):.1%}",
        f"{np.mean(misses > 5):.2%}",
        f"{np.median(np.concatenate([trial.widths for trial in trials if not trial.warned])):.2g}",
    ]


def hard():
    families = list(hard_problems.FAMILIES)
    cases = [(family, number, SEEDS) for family in families for number in range(PROBLEMS_IN_A_FAMILY)]
    trials = [trial for runs in in_parallel(hard_problems.trials, cases, "hard problems") for trial in runs]
    size = PROBLEMS_IN_A_FAMILY * SEEDS
    rows = [hard_row(family, trials[i * size : (i + 1) * size]) for i, family in enumerate(families)]
    header = ["family", "largest norm growth", "runs warned", "other values", "within 2", "beyond 5", "width"]
    table(
        f"{len(cases)} problems, {SEEDS} runs of 256 samples each", header, [*rows, hard_row("all", trials)]
    )


if __name__ == "__main__":
    for study in (sums, hard):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            study()
