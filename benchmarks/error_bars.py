"""Do the error bars cover the exact value, do the bias bounds hold, and is "unbiased" closer than "top"?"""

import timing  # noqa: F401  # isort: skip

import numpy as np
from problems import circuit_of, local_observables, quench, random_gates
from reporting import in_parallel, rms, table

import randtrunc as rt

RUNS = 200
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
    covered = covered[:, results[0].stderr > 1e-12].mean(axis=0)
    return [
        name + f", branches={branches}" * (branches > 1),
        PROBLEMS[name][2],
        f"{results[0].norm_growth:.3g}",
        f"{covered.mean():.1%}",
        f"{covered.min():.1%} to {covered.max():.1%}",
        f"{share_of_bias_bound(run, exact):.2f}",
    ]


def share_of_bias_bound(run, exact):
    cases = [(method, cutoff) for method in ("top", "trace", "robustness") for cutoff in (0, 1e-3)]
    results = [run(method=method, cutoff=cutoff, rng=0) for method, cutoff in [*cases, ("unbiased", 1e-3)]]
    return max(np.max(np.abs(result.mean - exact) / result.bias_bound) for result in results)


if __name__ == "__main__":
    cases = [(next(iter(PROBLEMS)), 4), *((name,) for name in PROBLEMS)]
    header = ["problem", "bond", "norm growth", "coverage", "by observable", "largest error / bias bound"]
    table(f"{RUNS} runs of 256 samples", header, in_parallel(coverage, cases, "problems"))
    run, exact = estimator(*quench(12, 3), 8)
    top, unbiased = run(method="top"), run(samples=2048, rng=0)
    errors = rms(top.mean - exact), rms(unbiased.mean - exact)
    print(
        f"12-site quench, t = 3, bond 8: top {errors[0]:.2g}; unbiased {errors[1]:.2g} (stderr "
        f"{rms(unbiased.stderr):.2g}, {unbiased.samples} samples), {errors[0] / errors[1]:.1f} times closer"
    )
