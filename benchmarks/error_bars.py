"""Do the error bars cover the exact value, do the bias bounds hold, and is "unbiased" closer than "top"?"""

import timing  # noqa: F401  # isort: skip

import sys
import warnings
from unittest import mock

import free_fermions
import hard_problems
import numpy as np
from problems import circuit_of, local_observables, quench, random_gates
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from reporting import in_parallel, rms, table

import randtrunc as rt
from randtrunc.integrations.qiskit import to_circuit

RUNS = 100
PROBLEMS_IN_A_FAMILY, SEEDS = 30, 2
PROBLEMS = {
    "Heisenberg quench, 8 sites, t = 2.5": (*quench(8, 2.5, dt=0.5), 6),
    "random circuit, 8 qubits, 7 layers": (rt.mps.MPS.product("0" * 8), circuit_of(8, random_gates(8, 7)), 6),
    "power law 0.4, 10 qubits": (rt.states.random_power_law_mps(10, 0.4, rng=0), rt.mps.Circuit(10), 8),
}


def estimator(state, circuit, bond):
    observables = local_observables(len(state))

    def run(**options):
        return rt.mps.estimate(state, observables, circuit=circuit, max_bond=bond, **options)

    return run, circuit.run(state).expectation(observables)


def coverage(name, branches=1):
    run, exact = estimator(*PROBLEMS[name])
    results = [run(rng=seed, branches=branches, progress=False) for seed in range(RUNS)]
    covered = np.array([np.abs(result.mean - exact) <= 2 * result.stderr for result in results])
    # Observables that no cut reaches have no error to cover.
    is_random = results[0].stderr > 1e-12
    covered = covered[:, is_random].mean(axis=0)
    bars = [result.stderr[is_random] for result in results]
    errors = [(result.mean - exact)[is_random] for result in results]
    return [
        name + f", branches={branches}" * (branches > 1),
        PROBLEMS[name][2],
        f"{results[0].norm_growth:.3g}",
        f"{covered.mean():.1%}",
        f"{covered.min():.1%} to {covered.max():.1%}",
        f"{share_of_bias_bound(run, exact):.2f}",
        f"{width(bars, errors):.2f}",
    ]


def share_of_bias_bound(run, exact):
    cases = [(method, cutoff) for method in ("top", "trace", "robustness") for cutoff in (0, 1e-3)]
    results = [run(method=method, cutoff=cutoff, rng=0) for method, cutoff in [*cases, ("unbiased", 1e-3)]]
    return max(np.max(np.abs(result.mean - exact) / result.bias_bound) for result in results)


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


def long_chain_row(n, steps, bond):
    rng = np.random.default_rng([n, steps, bond])
    state, circuit, observables, exact = free_fermions.kicked_ising(n, steps, rng)

    def run(**options):
        with warnings.catch_warnings(action="ignore", category=rt.montecarlo.ErrorBarWarning):
            return rt.mps.estimate(
                state, observables, circuit=circuit, max_bond=bond, cones=False, progress=False, **options
            )

    results = [run(rng=seed) for seed in range(SEEDS)]
    errors = np.array([result.mean - exact for result in results])
    bars = np.array([result.stderr for result in results])
    return [
        f"{n}, {steps}, {bond}",
        f"{results[0].norm_growth:.3g}",
        rms(run(method="top").mean - exact),
        rms(errors),
        f"{rms(bars) / rms(errors):.1f}",
        f"{np.mean(np.abs(errors) <= 2 * bars):.1%}",
        f"{np.mean(np.abs(errors) > 5 * bars):.2%}",
    ]


def long_chains():
    cases = [(n, *each) for n in (16, 32, 48, 100) for each in ((5, 4), (7, 8), (8, 8), (11, 16))]
    header = [
        "qubits, steps, bond",
        "norm growth",
        "top",
        "unbiased",
        "bar over error",
        "within 2",
        "beyond 5",
    ]
    rows = in_parallel(long_chain_row, cases, "chains")
    table(f"RMS errors of all X and ZZ after kicked Ising steps, {SEEDS} runs of 256 samples", header, rows)


def ordinary():
    cases = [(next(iter(PROBLEMS)), 4), *((name,) for name in PROBLEMS)]
    header = ["problem", "bond", "norm growth", "coverage", "by observable", "largest error / bias bound"]
    header.append("width")
    table(f"{RUNS} runs of 256 samples", header, in_parallel(coverage, cases, "problems"))
    run, exact = estimator(*quench(12, 3), 8)
    top, unbiased = run(method="top"), run(samples=2048, rng=0)
    errors = rms(top.mean - exact), rms(unbiased.mean - exact)
    print(
        f"12-site quench, t = 3, bond 8: top {errors[0]:.2g}; unbiased {errors[1]:.2g} (stderr "
        f"{rms(unbiased.stderr):.2g}, {unbiased.samples} samples), {errors[0] / errors[1]:.1f} times closer"
    )


if __name__ == "__main__":
    for study in (sums, hard, long_chains, ordinary):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            study()
