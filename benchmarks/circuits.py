"""Circuits with distant gates: time and error of method "top" beside Aer's MPS, on one thread."""

import timing  # isort: skip

import sys
import warnings
from pathlib import Path

import numpy as np
import problems
import rustworkx
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector, random_unitary
from qiskit.synthesis import synth_qft_full
from qiskit_aer import AerSimulator
from reporting import rms, table

import randtrunc as rt
from randtrunc.mps._circuit import program_of

EAGLE = Path(__file__).with_name("eagle_edges.txt")


def adder(n):
    """Cuccaro's adder, with each register in one piece, on random numbers."""
    bits, circuit = (n - 2) // 2, QuantumCircuit(n)
    circuit.x((1 + np.flatnonzero(np.random.default_rng(0).integers(2, size=2 * bits))).tolist())
    triples = [(i, bits + i + 1, i + 1) for i in range(bits)]
    for carry, b, a in triples:
        circuit.cx(a, [b, carry])
        circuit.ccx(carry, b, a)
    circuit.cx(bits, 2 * bits + 1)
    for carry, b, a in reversed(triples):
        circuit.ccx(carry, b, a)
        circuit.cx([a, carry], [carry, b])
    return circuit


def brickwork(n, layers, seed=0):
    circuit, rng = QuantumCircuit(n), np.random.default_rng(seed)
    for layer in range(layers):
        for i in range(layer % 2, n - 1, 2):
            circuit.unitary(random_unitary(4, rng), [i, i + 1])
    return circuit


def swap_test(n):
    circuit, half = QuantumCircuit(n), n // 2
    for i, angle in enumerate(np.random.default_rng(0).uniform(0, 3, half)):
        circuit.rx(angle, 1 + i)
        circuit.rx(angle + 0.2, 1 + half + i)
    circuit.h(0)
    for i in range(half):
        circuit.cswap(0, 1 + i, 1 + half + i)
    circuit.h(0)
    return circuit


def star(n):
    circuit = QuantumCircuit(n)
    circuit.h(0)
    circuit.cx(0, range(1, n))
    return circuit


def three_regular(n, seed):
    rng = np.random.default_rng(seed)
    while True:
        edges = {
            tuple(sorted(pair)) for pair in rng.permutation(np.repeat(range(n), 3)).reshape(-1, 2).tolist()
        }
        if len(edges) == 3 * n // 2 and all(a != b for a, b in edges):
            return sorted(edges)


def ising(n, edges, angles):
    """A field breaks the symmetry that would make every <Z> zero."""
    circuit = QuantumCircuit(n)
    circuit.h(range(n))
    for coupling, mixing in angles:
        circuit.rz(0.3, range(n))
        for a, b in edges:
            circuit.rzz(coupling, a, b)
        circuit.rx(mixing, range(n))
    return circuit


def cases(seed=0):
    grid = list(rustworkx.generators.grid_graph(4, 5).edge_list())
    return {
        "adder, 118": (adder(118), 32),
        "adder, 433": (adder(433), 32),
        "QFT, 63": (synth_qft_full(63), 32),
        "QFT of an entangled state, 18": (brickwork(18, 2, seed).compose(synth_qft_full(18)), 8),
        "swap test, 115": (swap_test(115), 32),
        "star of CNOTs, 200": (star(200), 32),
        "QAOA, 3-regular, p = 2, 20": (ising(20, three_regular(20, seed), [(0.5, 1.1), (0.9, 0.6)]), 32),
        "Ising grid, 4 x 5": (ising(20, grid, [(0.4, 0.6)] * 4), 32),
        "brickwork, 20": (brickwork(20, 12, seed), 32),
    }


def ours(circuit, bond, observables=None, method="top", **options):
    n = circuit.num_qubits
    observables = observables or [f"Z{i}" for i in range(n)]
    state = rt.mps.MPS.product("0" * n)
    return rt.mps.estimate(state, observables, circuit=circuit, max_bond=bond, method=method, **options)


def all_z(state):
    return np.array([state.probabilities([i]) @ [1, -1] for i in range(state.num_qubits)]) / state.trace()


def aer_mps(bond):
    return AerSimulator(
        method="matrix_product_state", matrix_product_state_max_bond_dimension=bond, max_parallel_threads=1
    )


def aer_z(circuit, bond):
    """A function that gives every <Z>. Saved in the qubits' order they are closer than its Estimator's."""
    measured, simulator = circuit.copy(), aer_mps(bond)
    for i in range(circuit.num_qubits):
        measured.save_expectation_value(Pauli("Z"), [i], label=str(i))

    def run():
        data = simulator.run(measured, shots=1).result().data()
        return np.array([data[str(i)] for i in range(circuit.num_qubits)])

    return run


def compare(name, circuit, bond):
    aer, simulator = aer_z(circuit, bond), aer_mps(bond)
    fast, slow = timing.race(lambda: ours(circuit, bond), aer)
    if circuit.num_qubits > 20:
        errors = [f"agree to {max(1e-15, np.abs(ours(circuit, bond).mean - aer()).max()):.0e}", "", ""]
    else:
        saving = circuit.copy()
        saving.save_statevector()
        exact, its_state = (
            all_z(Statevector(circuit)),
            all_z(simulator.run(saving).result().get_statevector()),
        )
        errors = [rms(found - exact) for found in (ours(circuit, bond).mean, aer(), its_state)]
    return [name, bond, f"{fast * 1e3:.0f}", f"{slow * 1e3:.0f}", f"{fast / slow:.2f}", *errors]


def beside_aer():
    rows = [compare(name, *case) for name, case in cases().items()]
    table(
        "Method top",
        ["circuit, qubits", "bond", "ms", "Aer's ms", "ratio", "RMS error", "Aer's error", "its state's"],
        rows,
    )
    print(f"geometric mean of the ratios: {np.exp(np.mean([np.log(float(row[4])) for row in rows])):.2f}")


def mixed_distribution(circuit, bond, method, trajectories):
    state, rng = rt.mps.MPS.product("0" * len(circuit.dims)), np.random.default_rng(0)
    runs = (circuit.run(state, bond, method=method, rng=rng).to_dense() for _ in range(trajectories))
    return sum(np.abs(v) ** 2 for v in runs) / trajectories


def bitstrings():
    """The total variation of the distribution that the shots follow, so with no shot noise."""
    quench = rt.mps.Circuit(12)
    for site in range(1, 12, 2):
        quench.apply(problems.X, site)
    for gate in program_of(problems.quench(12, 3, dt=0.25)[1]).gates:
        quench.apply(gate.matrix, gate.sites)
    random, rows = problems.circuit_of(12, problems.random_gates(12, 8)), []
    for name, circuit, bond in [("quench", quench, b) for b in (24, 16, 12, 8)] + [
        ("random", random, b) for b in (24, 16, 8)
    ]:
        exact = mixed_distribution(circuit, None, "top", 1)

        def error(*options, circuit=circuit, exact=exact):
            return float(np.abs(mixed_distribution(circuit, *options) - exact).sum() / 2)

        budget, larger = timing.seconds(lambda bond=bond: error(bond, "trace", 32)), bond
        while larger < 64 and timing.seconds(lambda larger=larger: error(2 * larger, "top", 1)) <= budget:
            larger *= 2
        top, many, timed = error(bond, "top", 1), error(bond, "trace", 256), error(larger, "top", 1)
        timed = "exact" if timed < 1e-12 else timed
        rows.append([name, bond, top, error(bond, "trace", 32), many, f"{top / many:.1f}", timed])
    header = ["circuit", "bond", "top", "trace, 32 trajectories", "trace, 256", "top / trace, 256"]
    header.append("top in the time of 32")
    table("Total variation on 12 qubits", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rt.montecarlo.ErrorBarWarning)
    for part in (beside_aer, bitstrings):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
