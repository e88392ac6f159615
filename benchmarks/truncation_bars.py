"""The error bar of plain truncation, where the budget ends: its coverage and its width.

Each run is `estimate` with no bond named. It is stopped at a small bond, so that exact values are at hand.
"""

import contextlib
import math
import sys
from unittest import mock

import hard_problems
import numpy as np
from free_fermions import kicked_ising
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, Pauli, SparsePauliOp, Statevector

import randtrunc as rt
from randtrunc.mps import _choice
from randtrunc.mps._choice import ShortfallError
from randtrunc.mps._plans import Planner


@contextlib.contextmanager
def budget_ending_at(bond):
    with (
        mock.patch.object(_choice, "USUAL_FIRST_BOND", bond),
        mock.patch.object(_choice.PlainRuns, "raise_the_bond"),
        mock.patch.object(Planner, "state_vector_entries", return_value=math.inf),
    ):
        yield


def ising(rng):
    state, circuit, observables, exact = kicked_ising(
        int(rng.choice([16, 32, 64])), int(rng.integers(6, 14)), rng
    )
    return state, circuit, observables, exact, int(rng.choice([6, 8, 12, 16]))


def hopping(rng):
    """A quench of the XX chain from the Neel state, whose values follow from one particle's."""
    n, angle = int(rng.choice([16, 32, 48])), rng.uniform(0.2, 0.7)
    circuit, orbitals, gate = rt.mps.Circuit(n), np.eye(n, dtype=complex)[:, 1::2], np.eye(4, dtype=complex)
    gate[1:3, 1:3] = [[np.cos(angle), -1j * np.sin(angle)], [-1j * np.sin(angle), np.cos(angle)]]
    for layer in range(int(rng.uniform(3, 6) / angle)):
        for site in range(layer % 2, n - 1, 2):
            circuit.apply(gate, (site, site + 1))
            orbitals[site : site + 2] = gate[1:3, 1:3] @ orbitals[site : site + 2]
    density = orbitals @ orbitals.conj().T
    z = 1 - 2 * density.diagonal().real
    observables = [f"Z{i}" for i in range(n)] + [f"Z{i} Z{i + 1}" for i in range(n - 1)]
    exact = np.r_[z, z[:-1] * z[1:] - 4 * np.abs(density.diagonal(1)) ** 2]
    return rt.mps.MPS.product("01" * (n // 2)), circuit, observables, exact, int(rng.choice([8, 16, 24]))


def clifford_layers(n, layers, rng, blur=0.0):
    circuit = QuantumCircuit(n)
    for layer in range(layers):
        for qubit in range(n):
            (circuit.h, circuit.s, circuit.sx)[rng.integers(3)](qubit)
            if blur:
                circuit.rx(blur * rng.normal(), qubit)
        circuit.cx(range(layer % 2, n - 1, 2), range(layer % 2 + 1, n, 2))
    return circuit


def stabilizers(rng):
    n = int(rng.choice([16, 32]))
    circuit = clifford_layers(n, int(rng.integers(6, 14)), rng)
    site = rng.integers(n)
    stabilizer = Pauli("I" * site + "Z" + "I" * (n - 1 - site)).evolve(Clifford(circuit), frame="s")
    return (
        rt.mps.MPS.product("0" * n),
        circuit,
        [SparsePauliOp(stabilizer)],
        np.ones(1),
        int(rng.choice([7, 15, 24])),
    )


def long_strings(rng):
    """Stabilizers of a circuit that is nearly Clifford, and strings of Z of every length."""
    n, layers, seed = 14, int(rng.integers(8, 16)), rng.integers(2**32)
    circuit = clifford_layers(n, layers, np.random.default_rng(seed), rng.uniform(0.03, 0.3))
    plain = QuantumCircuit.from_instructions(
        [step for step in circuit.data if step.name != "rx"], qubits=circuit.qubits
    )
    strings = [Pauli("I" * i + "Z" + "I" * (n - 1 - i)).evolve(Clifford(plain), frame="s") for i in range(n)]
    observables = list(map(SparsePauliOp, strings + [Pauli("I" * i + "Z" * (n - i)) for i in range(n)]))
    exact = np.array([Statevector(circuit).expectation_value(each).real for each in observables])
    return rt.mps.MPS.product("0" * n), circuit, observables, exact, int(rng.choice([8, 12, 16, 24]))


def hard(rng, generator=hard_problems.any_unitary):
    start, gates, bond = generator(rng)
    final = hard_problems.applied(start, gates)
    observables, exact = hard_problems.observables_of(final / np.linalg.norm(final), rng)
    circuit = rt.mps.Circuit(round(np.log2(start.size)))
    for gate in gates:
        circuit.apply(*gate)
    return rt.mps.MPS.from_dense(start), circuit, observables, exact, bond + 1


def imaginary(rng):
    return hard(rng, hard_problems.FAMILIES[("imaginary time", "filters")[rng.integers(2)]][0])


def local(rng):
    return (ising, hopping)[rng.integers(2)](rng)


def one_observable(rng):
    state, circuit, observables, exact, bond = local(rng)
    chosen = rng.integers(len(exact))
    return state, circuit, [observables[chosen]], exact[[chosen]], bond


def sums(rng):
    """One sum of all local terms, with equal or with random weights."""
    state, circuit, observables, exact, bond = local(rng)
    weights = np.ones(len(exact)) if rng.random() < 0.5 else rng.normal(size=len(exact))
    return state, circuit, [dict(zip(observables, weights, strict=True))], np.array([weights @ exact]), bond


# name: (generator, runs, options of estimate)
FAMILIES = {
    "hard families": (hard, 300, {}),
    "hard, not unitary": (imaginary, 150, {}),
    "free fermions": (local, 40, {"cones": False}),
    "free fermions, in light cones": (local, 12, {"cones": True}),
    "one observable alone": (one_observable, 200, {}),
    "one sum": (sums, 80, {"cones": False}),
    "one sum, in light cones": (sums, 20, {"cones": True}),
    "stabilizers": (stabilizers, 200, {}),
    "long strings": (long_strings, 40, {}),
}


def scores(name, runs=None):
    """Each truncated value's error over its bar, and the number of runs that were refused."""
    generator, usual_runs, options = FAMILIES[name]
    found, refused = [], 0
    for seed in range(runs or usual_runs):
        state, circuit, observables, exact, bond = generator(np.random.default_rng([51, seed]))
        try:
            with budget_ending_at(bond):
                result = rt.mps.estimate(
                    state, observables, circuit=circuit, method="top", progress=False, **options
                )
        except ShortfallError:
            refused += 1
            continue
        errors = np.abs(result.mean - exact)
        is_off = errors > 1e-11
        with np.errstate(divide="ignore"):
            found += (errors[is_off] / result.stderr[is_off]).tolist()
    return np.array(found), refused


if __name__ == "__main__":
    print("| family | runs refused | values | within 2 bars | beyond 5 | median bar over error |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or FAMILIES:
        found, refused = scores(name)
        figures = " | | "
        if found.size:
            figures = f"{np.mean(found <= 2):.1%} | {np.mean(found > 5):.1%} | {1 / np.median(found):.1f}"
        print(f"| {name} | {refused} of {FAMILIES[name][1]} | {found.size} | {figures} |", flush=True)
