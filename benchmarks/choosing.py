"""When is randomized truncation worth it? Every method at equal bond, equal memory and equal CPU time."""

import timing  # noqa: F401  # isort: skip

import math
import time
import warnings
from unittest import mock

import numpy as np
import problems
import quimb.tensor as qtn
from reporting import in_parallel, rms, table

import randtrunc as rt
from randtrunc._paper.cutter import Cutter
from randtrunc.integrations.quimb import RandomizedDMRG2, from_quimb

SAMPLES = 256
RANDOM = ("trace", "robustness", "unbiased", "Ferris")


class FerrisCutter(Cutter):
    """Subsets weighted by the product of their squared values, rescaled by the inclusion probabilities."""

    def _draw(self, values, k):
        design = rt.sampling.MaxEntropy.from_log_weights(2 * np.log(values), k)
        kept = design.sample(rng=self.rng)
        return kept, values[kept] / design.inclusion[kept], 0.0, 1.0


def zeros(n):
    return rt.mps.MPS.product("0" * n)


def ground_state():
    dmrg = RandomizedDMRG2(qtn.MPO_ham_heis(20), bond_dims=64, cutoffs=1e-14, method="top", rng=0)
    dmrg.solve(tol=1e-10)
    return from_quimb(dmrg.state), rt.mps.Circuit(20), 4


def water():
    """Cut between the two spins' electrons. The observables are the probabilities of one spin's strings."""
    state = rt.mps.MPS.from_dense(np.loadtxt(problems.WATER), 21)
    return state, rt.mps.Circuit(2, dims=21), 4, [(np.diag(row), 0) for row in np.eye(21)]


def free_fermions():
    circuit, exact = problems.free_fermions(50, 12, 0.25)
    return rt.mps.MPS.product("01" * 25), circuit, 8, problems.local_observables(50), exact


PROBLEMS = {
    "power law 0.1": lambda: (rt.states.random_power_law_mps(10, 0.1, rng=0), rt.mps.Circuit(10), 8),
    "power law 0.8": lambda: (rt.states.random_power_law_mps(10, 0.8, rng=0), rt.mps.Circuit(10), 8),
    "Heisenberg quench": lambda: (*problems.quench(12, 3, dt=0.25), 8),
    "kicked Ising": lambda: (zeros(12), problems.kicked_ising(12, 6), 8),
    "random circuit": lambda: (zeros(12), problems.circuit_of(12, problems.random_gates(12, 8)), 16),
    "near-Clifford": lambda: (zeros(12), problems.near_clifford(12, 10), 8),
    "DMRG ground state": ground_state,
    "water": water,
    "free fermions, 50 sites": free_fermions,
}


class Problem:
    def __init__(self, state, circuit, bond, observables=None, exact=None):
        self.state, self.circuit, self.bond = state, circuit, bond
        self.observables = observables or problems.local_observables(len(state))
        self.exact = circuit.run(state).expectation(self.observables) if exact is None else exact

    def run(self, method, bond=None, samples=SAMPLES, rng=0, **options):
        """The RMS error, the CPU time and the result."""
        options |= {"circuit": self.circuit, "max_bond": bond or self.bond, "samples": samples, "rng": rng}
        options["cones"] = False  # so that every method cuts one and the same state
        start = time.process_time()
        with mock.patch("randtrunc.mps._runs.Cutter", FerrisCutter if method == "Ferris" else Cutter):
            method = "unbiased" if method == "Ferris" else method
            result = rt.mps.estimate(self.state, self.observables, method=method, progress=False, **options)
        return rms(result.mean - self.exact), time.process_time() - start, result

    def top_within(self, seconds):
        """Double the bond while one run fits in the time, until the error is rounding."""
        bond, error = self.bond, self.run("top")[0]
        while error > 1e-12 and (attempt := self.run("top", 2 * bond))[1] <= seconds:
            bond, error = 2 * bond, attempt[0]
        return "exact" if error <= 1e-12 else error, bond


def compare(name):
    warnings.simplefilter("ignore")
    problem = Problem(*PROBLEMS[name]())
    for method in RANDOM:
        problem.run(method, samples=2, block_size=2)  # loads the compiled code
    top, runs = problem.run("top")[0], {method: problem.run(method) for method in RANDOM}
    _, budget, unbiased = runs["unbiased"]
    equal_bond = [problem.bond, top, *(run[0] for run in runs.values()), f"{unbiased.norm_growth:.3g}"]

    # A pair of states at bond b / sqrt(2) takes the memory of one at bond b.
    smaller = round(problem.bond / math.sqrt(2))
    paired = [problem.run(method, smaller, block_size=2)[0] for method in ("unbiased", "Ferris")]
    equal_memory = [f"{problem.bond}, {smaller}", top, runs["trace"][0], runs["robustness"][0], *paired]

    timed = [
        error
        if method == "unbiased"
        else problem.run(method, samples=math.ceil(SAMPLES * budget / seconds))[0]
        for method, (error, seconds, _) in runs.items()
    ]
    equal_time = [f"{budget:.1f}", *problem.top_within(budget), *timed]
    return [[name, *row] for row in (equal_bond, equal_memory, equal_time)]


def dmrg_energies():
    def energy(bond, method, rng=0):
        dmrg = RandomizedDMRG2(qtn.MPO_ham_heis(20), bond_dims=bond, cutoffs=1e-14, method=method, rng=rng)
        dmrg.solve(tol=1e-10, max_sweeps=8)
        return dmrg.energy

    exact = energy(64, "top")
    print("\nDMRG at bond 8, energy above the ground state (median of 5 seeds):")
    for method in ("top", "trace", "robustness"):
        print(f"{method}: {np.median([energy(8, method, seed) for seed in range(5)]) - exact:.1e}")


if __name__ == "__main__":
    # The slowest problem starts first.
    rows = in_parallel(compare, [(name,) for name in reversed(PROBLEMS)], "problems")[::-1]
    bond, memory, seconds = zip(*rows, strict=True)
    table("Equal bond", ["problem", "bond", "top", *RANDOM, "norm growth"], bond)
    table("Equal memory", ["problem", "bonds", "top", *RANDOM], memory)
    table("Equal CPU time", ["problem", "seconds", "top", "its bond", *RANDOM], seconds)
    dmrg_energies()
