"""Error against CNOTs in a circuit, at equal total shots: signed, trace and top.

`study` computes the expected RMS error: exact biases, and variances from 2,000 draws of each part. Every
observable is measured in its own eigenbasis, with the whole budget. `coverage` and `noise` run on Aer.
"""

import timing  # noqa: F401  # isort: skip

import itertools
import sys
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from problems import WATER_CAS
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from reporting import in_parallel, rms, save, table
from scipy import sparse

import randtrunc as rt

DRAWS, BUDGETS, SHOTS_A_CIRCUIT = 2000, (1e4, 1e6, 1e8), 100
COLOURS = {"top": "black", "trace": "#0072b2", "signed": "#d55e00"}


class Space(NamedTuple):
    labels: list
    v: np.ndarray
    observables: dict  # name of a set: [(M, M^2)], both restricted to the state's nonzero amplitudes


def hopping(strings, moves):
    """The Hermitian sum of a product of fermion hops (from, to) and its adjoint, and its square."""
    after, sign, allowed = strings.copy(), np.ones(strings.size), np.ones(strings.size, bool)
    backwards = allowed.copy()
    for source, target in moves:
        between = (1 << max(source, target)) - (2 << min(source, target))
        allowed &= (strings >> source & 1) > (strings >> target & 1)
        backwards &= (strings >> source & 1) < (strings >> target & 1)
        sign *= (-1.0) ** np.bitwise_count(after & between)
        after ^= 1 << source | 1 << target
    position = np.searchsorted(strings, after) % strings.size
    linked = np.flatnonzero(allowed & (strings[position] == after))
    matrix = sparse.csr_array((sign[linked], (position[linked], linked)), (strings.size,) * 2)
    return matrix + matrix.T, sparse.diags_array(1.0 * (allowed | backwards))


def water():
    state = rt.io.read_state(WATER_CAS)
    order = np.argsort(state.labels)
    strings = np.array([int(state.labels[i], 2) for i in order])

    def occupied(*modes):
        return (sparse.diags_array(np.prod([strings >> mode & 1 for mode in modes], axis=0) * 1.0),) * 2

    pairs = list(itertools.combinations(range(10), 2))
    sets = {
        "water, one-particle": [occupied(p) for p in range(10)] + [hopping(strings, [pq]) for pq in pairs],
        "water, two-particle": [occupied(p, p + 10) for p in range(10)]
        + [hopping(strings, [(p, q), (p + 10, q + 10)]) for p, q in pairs],
    }
    return Space([state.labels[i] for i in order], state.values[order], sets)


def paulis(n, terms):
    return SparsePauliOp.from_sparse_list(terms, n).to_matrix(sparse=True).real


def ising_chain(n, field):
    return paulis(n, [("XX", [i, i + 1], -1) for i in range(n - 1)] + [("Z", [i], -field) for i in range(n)])


def ising(n=11):
    """The ground state at field 1.5, which has even parity; then a quench to field 0.5 for a time of 1."""
    even = np.flatnonzero(np.bitwise_count(np.arange(2**n)) % 2 == 0)
    before, after = (ising_chain(n, field)[even][:, even] for field in (1.5, 0.5))
    energies, modes = np.linalg.eigh(after.toarray())
    evolution = (modes * np.exp(-1j * energies)) @ modes.T
    later = [
        evolution.conj().T @ (paulis(n, [("Z", [i], 1)])[even][:, even] @ evolution) for i in (0, n // 2)
    ]
    sets = {
        # No device measures in the eigenbasis of H: its two commuting halves share the shots.
        "Ising, energy per site": [(before / n, energy_square(n, even))],
        "Ising, Z after a quench": [(M, sparse.eye_array(even.size)) for M in later],
    }
    return Space([f"{i:0{n}b}" for i in even], np.linalg.eigh(before.toarray())[1][:, 0], sets)


def energy_square(n, even):
    couplings = ising_chain(n, 0)[even][:, even] / n
    return [couplings, ising_chain(n, 1.5)[even][:, even] / n - couplings]


def power_law(n=12):
    rng = np.random.default_rng(0)
    v = rng.permutation(rt.states.power_law(2**n, 1.0)) * rng.choice([-1, 1], 2**n)
    each = [(paulis(n, [(p, [i], 1)]), sparse.eye_array(2**n)) for p in "XZ" for i in range(n)]
    return Space([f"{i:0{n}b}" for i in range(2**n)], v, {"power law 1, X and Z": each})


def space(name):
    return {"water": water, "ising": ising, "power law": power_law}[name]()


def values_in(states, M):
    product = states @ M
    return np.asarray((states.multiply(product)).sum(axis=1)).ravel().real


def moments(indices, values, d, observables):
    """For each observable: the variance between the states, and the mean variance of one shot."""
    rows = np.arange(0, indices.size + 1, indices.shape[1])
    states = sparse.csr_array(
        ((values / np.linalg.norm(values[0])).ravel(), indices.ravel(), rows), (len(indices), d)
    )
    result = []
    for M, square in observables:
        means = values_in(states, M)
        if isinstance(square, list):
            shot = 2 * sum(values_in(states, half @ half) - values_in(states, half) ** 2 for half in square)
        else:
            shot = values_in(states, square) - means**2
        result.append((means.var(), shot.mean()))
    return np.mean(result, axis=0)


class Point(NamedTuple):
    cnots: float
    bias: float  # squared, as are the others
    one_circuit: float  # the variance from the choice of circuits, times their number
    one_shot: float

    def error(self, shots, circuits=None):
        return np.sqrt(
            self.bias + self.one_circuit / (circuits or shots / SHOTS_A_CIRCUIT) + self.one_shot / shots
        )


def points(name, method, k):
    labels, v, sets = space(name)
    state = dict(zip(labels, v, strict=True))
    few = rt.prepare.batch(state, k, method, circuits=8 if k < 300 else 4, rng=0, progress=False)
    cnots = np.mean(
        [c.count_ops().get("cx", 0) for c, w in zip(few.circuits, few.weights, strict=True) if w > 0]
    )
    ensemble = rt.truncate(v, k, method="robustness" if method == "signed" else method)
    parts = [
        (1.0, 1.0, ensemble.sample_sparse(1 if method == "top" else min(DRAWS, 400 * DRAWS // k), rng=0))
    ]
    if method == "signed":
        R = rt.robustness(v, k)
        share = rt.prepare._mixture._negative_circuits(1024, R, ensemble._level_of_a_draw()) / 1024
        parts = [(1 + R, 1 - share, parts[0][2]), (R, share, ensemble.sample_noise_sparse(DRAWS, rng=0))]
    found = {}
    for title, observables in sets.items():
        biases = [
            0 if method == "signed" else ensemble.expectation(M) - (v @ (M @ v)).real for M, _ in observables
        ]
        one_circuit = one_shot = 0
        for weight, share, draws in parts:
            between, shot = moments(*draws, v.size, observables)
            one_circuit += weight**2 * between / share
            one_shot += weight * sum(part[0] for part in parts) * shot
        found[title, method] = Point(max(1, cnots), rms(biases) ** 2, one_circuit, one_shot)
    return found


def curves():
    cases = [("water", "top", 8192)]
    for name, largest in [("water", 12), ("power law", 12), ("ising", 10)]:
        for method in COLOURS:
            powers = range(2, largest + 1 if method == "top" else min(largest - 1, 11) + 1)
            cases += [(name, method, 2**power) for power in reversed(powers)]
    found = {}
    for result in in_parallel(points, cases, "points"):
        for key, point in result.items():
            found.setdefault(key, []).insert(0, point)
    return found


def cnots_to_reach(curve, target, shots, circuits=None):
    """Where the curve falls below the target for good, interpolated."""
    errors = np.array([point.error(shots, circuits) for point in curve])
    first = 1 + max(np.flatnonzero(errors > target), default=-1)
    if first in (0, len(curve)):
        return curve[0].cnots if first == 0 else np.inf
    ends = [first, first - 1]
    return np.exp(np.interp(np.log(target), np.log(errors[ends]), np.log([curve[i].cnots for i in ends])))


def study():
    found, rows = curves(), []
    titles = list(dict.fromkeys(title for title, _ in found))
    for title, shots in itertools.product(titles, BUDGETS):
        target = 3 * np.sqrt(found[title, "top"][-1].one_shot / shots)
        top, trace, signed = (cnots_to_reach(found[title, m], target, shots) for m in COLOURS)
        circuits = shots / SHOTS_A_CIRCUIT
        few = cnots_to_reach(found[title, "signed"], target, shots, min(1024, circuits))
        counts = [f"{count:,.0f}" if count < np.inf else "not reached" for count in (top, trace, signed, few)]
        rows.append([title, shots, target, *counts[:3], f"{top / signed:.2g}", f"{circuits:,.0f}", counts[3]])
    header = ["observables", "shots", "error", *COLOURS, "top / signed", "circuits", "signed, 1,024 circuits"]
    table("CNOTs in a circuit to come within 3 times the exact state's shot noise", header, rows)

    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    draw(ax, found, titles[0], [1e8])
    curve = found[titles[0], "signed"]
    errors = [point.error(1e8, 1024) for point in curve]
    ax.loglog([point.cnots for point in curve], errors, "o--", color=COLOURS["signed"], markersize=3)
    names = ["top: the k largest", "trace", "signed, a new circuit every 100 shots", "signed, 1,024 circuits"]
    ax.legend(ax.lines, names)
    ax.set_title("Water on 20 qubits: one-particle density matrix from $10^8$ shots")
    save(figure, "preparation")
    figure, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
    for ax, title in zip(axes.flat, titles, strict=False):
        draw(ax, found, title, BUDGETS)
        ax.get_legend().remove()
    axes.flat[-1].axis("off")
    axes.flat[-1].legend(*axes.flat[0].get_legend_handles_labels(), loc="center")
    save(figure, "preparation_study")


def draw(ax, found, title, budgets):
    names = {"top": "top: the k largest", "trace": "trace", "signed": "signed: no bias"}
    for (method, colour), shots in itertools.product(COLOURS.items(), budgets):
        curve, style = found[title, method], {1e4: ":", 1e6: "--", 1e8: "o-"}[shots]
        label = names[method] + f", $10^{np.log10(shots):.0f}$ shots" * (len(budgets) > 1)
        errors = [point.error(shots) for point in curve]
        ax.loglog([point.cnots for point in curve], errors, style, color=colour, markersize=3, label=label)
    ax.set(title=title, xlabel="CNOTs in a circuit", ylabel="RMS error")
    ax.legend()


def measured(batch, bases, shots, simulator, seed):
    """All X, or all Z, after every circuit. Aer takes one number of shots, so each part is one job."""
    values, counts = np.zeros((len(batch), len(bases), batch.qubits)), batch.shots(shots)
    for part in filter(len, (np.flatnonzero(batch.weights > 0), np.flatnonzero(batch.weights < 0))):
        circuits = []
        for index, basis in itertools.product(part, bases):
            circuits.append(batch.circuits[index].copy())
            if basis == "X":
                circuits[-1].h(range(batch.qubits))
            circuits[-1].measure_all()
        job = simulator.run(
            circuits, shots=int(counts[part].min()), seed_simulator=10**7 * (seed + part[0]) + 1
        )
        for n, (index, b) in enumerate(itertools.product(part, range(len(bases)))):
            outcomes = job.result().get_counts(n)
            signs = [[1 - 2 * int(bit) for bit in reversed(key)] for key in outcomes]
            values[index, b] = np.average(signs, axis=0, weights=list(outcomes.values()))
    stds = 1 / np.sqrt(shots) if len(batch) == 1 else None
    return batch.combine(values.reshape(len(batch), -1), stds=stds, observable_norm=1)


def small_problem(n):
    v = power_law(n).v
    exact = [Statevector(v).expectation_value(SparsePauliOp(p), [i]).real for p in "XZ" for i in range(n)]
    return v, np.array(exact)


def covered(seed):
    v, exact = small_problem(4)
    batch = rt.prepare.batch(v, 6, circuits=64, rng=seed, progress=False)
    result = measured(batch, "XZ", 6400, AerSimulator(max_parallel_threads=1), 100 * seed)
    return np.abs(result.mean - exact) <= 2 * result.stderr


def coverage():
    share = np.mean(in_parallel(covered, [(seed,) for seed in range(200)], "runs"), axis=0)
    print(f"\nOver 200 runs on Aer, two standard errors cover {share.mean():.1%}, by observable")
    print(f"from {share.min():.1%} to {share.max():.1%}")


def noisy_row(method, k):
    v, exact = small_problem(7)
    batch = rt.prepare.batch(v, k, method, circuits=512, rng=0, progress=False)
    row = [method, k, max(circuit.count_ops().get("cx", 0) for circuit in batch.circuits)]
    for rate in (1e-4, 1e-3, 1e-2):
        model = NoiseModel()
        model.add_all_qubit_quantum_error(depolarizing_error(rate, 2), "cx")
        simulator = AerSimulator(method="density_matrix", noise_model=model, max_parallel_threads=1)
        row.append(rms(measured(batch, "XZ", 10**6, simulator, 0).mean - exact))
    return row


def noise():
    cases = [("signed", 16), ("signed", 8), *(("top", k) for k in (8, 16, 32, 64, 128))]
    header = ["method", "k", "most CNOTs", "noise 1e-4", "1e-3", "1e-2"]
    table("RMS error under depolarising noise on each CNOT", header, in_parallel(noisy_row, cases, "noise"))


if __name__ == "__main__":
    for part in (study, coverage, noise):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
