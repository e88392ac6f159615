"""Is the simulator's budget kept? Problems that no budget here makes exact, and the time that each takes.

Give budgets as arguments to replace 5 and 60.
"""

import re
import sys
import time
import warnings

import numpy as np
import rustworkx
from circuits import EAGLE, brickwork, ising, three_regular
from qiskit import QuantumCircuit
from qiskit.circuit.library import quantum_volume
from qiskit.quantum_info import SparsePauliOp
from reporting import table

import randtrunc as rt
from randtrunc.integrations.qiskit import Estimator, Sampler

QAOA_ANGLES = [(0.422, 1.218), (0.798, 0.918), (0.937, 0.47)]


def every_z(n, qubits=None):
    return [SparsePauliOp.from_sparse_list([("Z", [i], 1)], n) for i in qubits or range(n)]


def trotter(n, steps, angle):
    """A Heisenberg quench from the Néel state."""
    circuit = QuantumCircuit(n)
    circuit.x(range(1, n, 2))
    for _ in range(steps):
        for i in [*range(0, n - 1, 2), *range(1, n - 1, 2)]:
            circuit.rxx(angle, i, i + 1)
            circuit.ryy(angle, i, i + 1)
            circuit.rzz(angle, i, i + 1)
    return circuit


def fermionic_sum(n, count):
    """Terms like those of a molecule after the Jordan-Wigner transformation."""
    rng = np.random.default_rng(0)
    terms = []
    for _ in range(count):
        a, b, c, d = sorted(rng.choice(n, 4, replace=False).tolist())
        between = [*range(a + 1, b), *range(c + 1, d)]
        letters = str(rng.choice(["XXYY", "XYYX", "YXXY", "YYXX"])) + "Z" * len(between)
        terms.append((letters, [a, b, c, d, *between], 0.01 * rng.normal()))
    return SparsePauliOp.from_sparse_list(terms, n)


def real_layers(n, layers):
    rng = np.random.default_rng(0)
    circuit = QuantumCircuit(n)
    for layer in range(layers):
        for i in range(n):
            circuit.ry(rng.uniform(0, 6), i)
        for i in range(layer % 2, n - 1, 2):
            circuit.cz(i, i + 1)
    return circuit


def kicked_ising(steps):
    circuit = QuantumCircuit(127)
    for _ in range(steps):
        circuit.rx(0.7, range(127))
        circuit.rzz(-np.pi / 2, *np.loadtxt(EAGLE, int).T.tolist())
    return circuit


def with_outcomes(n, layers):
    """Three measurements part the shots into eight branches, each with half the circuit to go."""
    circuit = QuantumCircuit(n, n + 3)
    circuit.compose(brickwork(n, layers // 2), inplace=True)
    circuit.measure([n // 4, n // 2, 3 * n // 4], range(n, n + 3))
    circuit.compose(brickwork(n, layers // 2, seed=1), inplace=True)
    circuit.measure(range(n), range(n))
    return circuit


def estimated(circuit, observables):
    def run(budget):
        metadata = Estimator(rng=0, budget=budget).run([(circuit, observables)]).result()[0].metadata
        return metadata["max_bond"], metadata["route"]

    return run


def sampled(circuit, shots):
    def run(budget):
        metadata = Sampler(rng=0, budget=budget).run([circuit], shots=shots).result()[0].metadata
        return metadata["max_bond"], metadata["route"]

    return run


def evolved(state, observables, circuit):
    def run(budget):
        result = rt.mps.estimate(state, observables, circuit=circuit, budget=budget, rng=0)
        return result.max_bond, result.route

    return run


def hard_problems():
    grid = list(rustworkx.generators.grid_graph(6, 6).edge_list())
    graph = three_regular(60, 0)
    cuts = SparsePauliOp.from_sparse_list([("ZZ", edge, 1) for edge in graph], 60)
    neel = rt.mps.MPS.product("01" * 20)
    heisenberg = {f"{p}{i} {p}{i + 1}": 0.25 for i in range(39) for p in "XYZ"}
    quench = rt.mps.tebd(40, heisenberg, np.arange(1, 41) / 4, dt=0.25)
    rng = np.random.default_rng(0)
    lossy = rt.mps.Circuit(40)
    qutrits = rt.mps.Circuit(24, dims=[3] * 24)
    for layer in range(24):
        for i in range(layer % 2, 39, 2):
            unitary, _ = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)))
            lossy.apply(unitary * [1, 0.9, 0.9, 0.8], [i, i + 1])
        for i in range(layer % 2, 23, 2):
            unitary, _ = np.linalg.qr(rng.normal(size=(9, 9)) + 1j * rng.normal(size=(9, 9)))
            qutrits.apply(unitary, [i, i + 1])
    return {
        "random brickwork, 50 qubits": estimated(brickwork(50, 24), every_z(50)),
        "real gates, 60 qubits": estimated(real_layers(60, 40), every_z(60)),
        "quantum volume, 30 qubits": estimated(quantum_volume(30, seed=0), every_z(30)),
        "Ising grid, 6 x 6": estimated(ising(36, grid, [(0.4, 0.6)] * 6), every_z(36)),
        "kicked Ising, 127 qubits, 12 steps": estimated(kicked_ising(12), every_z(127, [62])),
        "QAOA of depth 3, 60 qubits": estimated(ising(60, graph, QAOA_ANGLES), cuts),
        "100 sites, 300 small steps": estimated(trotter(100, 300, 0.01), every_z(100, [49, 50])),
        "2,000 terms, 32 qubits": estimated(brickwork(32, 20), fermionic_sum(32, 2000)),
        "a quench with 40 snapshots": evolved(neel, [heisenberg, *(f"Z{i}" for i in range(40))], quench),
        "gates that are not unitary": evolved(neel, "Z20", lossy),
        "24 qutrits": evolved(rt.mps.MPS.product([0] * 24, [3] * 24), (np.diag([1, 0, -1]), [12]), qutrits),
        "100,000 shots, 40 qubits": sampled(brickwork(40, 20).measure_all(inplace=False), 10**5),
        "shots in 8 branches, 36 qubits": sampled(with_outcomes(36, 20), 1024),
    }


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


def reached(run, budget):
    """The last bond, and whether the budget ended there."""
    try:
        bond, route = run(budget)
    except ValueError as error:
        return int(re.search(r"ended at bond (\d+)", str(error))[1]), True
    return bond, route == "plain truncation"


def kept(budgets):
    problems = hard_problems()
    reached(problems["Ising grid, 6 x 6"], 0.5)  # loads the compiled code
    rows = []
    for name, run in problems.items():
        rows.append([name])
        for budget in budgets:
            (bond, has_ended), seconds = timed(reached, run, budget)
            rows[-1] += [int(bond), f"{seconds / budget:.2f}" + ("" if has_ended else " (not ended)")]
        print(*rows[-1], file=sys.stderr)
    header = [text for budget in budgets for text in (f"bond at {budget:g}", "share used")]
    table("The share of the budget that was used, in CPU time", ["problem", *header], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kept([float(text) for text in sys.argv[1:]] or [5, 60])
