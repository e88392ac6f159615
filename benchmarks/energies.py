"""Sums of terms on large circuits, sweeps, and a bond that picks itself: beside Aer's MPS, on one thread."""

import timing  # isort: skip

import sys
import warnings

import numpy as np
import pauli_prop
import quimb.tensor as qtn
import rustworkx
from circuits import EAGLE, aer_z, all_z, brickwork, ising, ours, three_regular
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from reporting import rms, table

from randtrunc.integrations.qiskit import Estimator, Sampler


def aer_options(bond=None):
    limit = {"matrix_product_state_max_bond_dimension": bond} if bond else {}
    return {"backend_options": {"method": "matrix_product_state", "max_parallel_threads": 1, **limit}}


def timed(function):
    results = []
    seconds = timing.seconds(lambda: results.append(function()))
    return results[0], seconds


def values(estimator, *pub):
    return estimator.run([pub]).result()[0].data.evs


def qaoa_problem(n):
    edges = three_regular(n, 0)
    terms = [SparsePauliOp.from_sparse_list([("ZZ", edge, 1)], n) for edge in edges]
    return ising(n, edges, [(0.5, 1.1), (0.9, 0.6)]), terms, edges


def dense_edge(edges, edge):
    """The value of one ZZ, from a dense simulation of the qubits within two edges of it."""
    near = set(edge)
    for _ in range(2):
        near |= {site for pair in edges if near.intersection(pair) for site in pair}
    name = {site: index for index, site in enumerate(near)}
    inside = [(name[a], name[b]) for a, b in edges if a in near and b in near]
    state = Statevector(ising(len(near), inside, [(0.5, 1.1), (0.9, 0.6)]))
    return state.probabilities([name[site] for site in edge]) @ [1, -1, -1, 1]


def by_pauli_prop(circuit, terms):
    """Backwards to the start, where the first layer of H gates leaves only the strings of X."""
    rest = circuit.copy_empty_like()
    for gate in circuit.data[circuit.num_qubits :]:
        rest.append(gate)
    gates = pauli_prop.circuit_to_rotation_gates(rest)
    evolved = (
        pauli_prop.propagate_through_rotation_gates(term, gates, 10**5, 1e-8, "h")[0] for term in terms
    )
    return np.array([each.coeffs[~each.paulis.z.any(axis=1)].sum().real for each in evolved])


def by_quimb(circuit, edges):
    network = qtn.Circuit(circuit.num_qubits)
    for gate in circuit.data:
        network.apply_gate(gate.name.upper(), *gate.params, *(circuit.find_bit(q).index for q in gate.qubits))
    zz = np.diag([1.0, -1, -1, 1])
    return np.array([network.local_expectation(zz, edge, optimize="greedy").real for edge in edges])


def qaoa():
    """At depth 2 the reference is dense. At depth 3 it is quimb's exact contraction of each cone."""
    rows = []
    values(Estimator(32, "top"), *qaoa_problem(60)[:2])  # loads the compiled code
    _, all_terms, graph = qaoa_problem(100)
    terms, edges = all_terms[::5], graph[::5]
    by_quimb(ising(100, graph, [(0.5, 1.1)]), edges[:1])  # and quimb's
    for angles in ([(0.5, 1.1), (0.9, 0.6)], [(0.422, 1.218), (0.798, 0.918), (0.937, 0.47)]):
        circuit = ising(100, graph, angles)
        rivals = {
            "quimb": lambda c=circuit: by_quimb(c, edges),
            "default": lambda c=circuit: values(Estimator(), c, terms),
            "bond 32": lambda c=circuit: values(Estimator(32, "top"), c, terms),
            "pauli-prop": lambda c=circuit: by_pauli_prop(c, terms),
            "Aer at bond 32": lambda c=circuit: values(EstimatorV2(options=aer_options(32)), c, terms),
        }
        found = [timed(rival) for rival in rivals.values()]
        exact = found[0][0] if len(angles) == 3 else [dense_edge(graph, edge) for edge in edges]
        rows.append(
            [len(angles), *(f"{np.abs(each - exact).max():.0e} in {time:.1f} s" for each, time in found)]
        )
    table("QAOA on 100 qubits: the largest error of 30 ZZ", ["depth", *rivals], rows)


def magnetisation():
    """The published values are from Begušić, Gray and Chan, arXiv:2308.05077."""
    rows, total = [], {f"Z{i}": 1 / 127 for i in range(127)}
    for name, angle, published in [
        ("pi / 4", np.pi / 4, 0.45280387),
        ("3 pi / 8", 3 * np.pi / 8, 0.03726278),
    ]:
        circuit = QuantumCircuit(127)
        for _ in range(5):
            circuit.rx(angle, range(127))
            circuit.rzz(-np.pi / 2, *np.loadtxt(EAGLE, int).T.tolist())
        rows.append([name])
        for cones in (None, False):
            result, seconds = timed(lambda c=circuit, split=cones: ours(c, 32, total, cones=split))
            rows[-1] += [float(abs(result.mean - published)), f"{seconds:.1f} s"]
    table(
        "127-qubit kicked Ising at bond 32", ["kick", "error", "time", "error in one cone", "its time"], rows
    )


def forced():
    rows = []
    for seed in range(3):
        circuit = brickwork(20, 12, seed)
        exact = all_z(Statevector(circuit))
        found = [ours(circuit, 32, cones=cones).mean for cones in (False, True)]
        found.append(aer_z(circuit, 32)())
        rows.append([seed, *(rms(each - exact) for each in found)])
    table("Brickworks at bond 32: RMS error of every Z", ["seed", "one cone", "cones forced", "Aer"], rows)


def coverage():
    """The sums over stretches of 10 qubits are nearly independent, so few runs give many of them."""
    rows = []
    for n, runs in [(50, 1), (200, 3)]:
        circuit = brickwork(n, 3, 0)
        stretches = [range(n), *(range(start, start + 10) for start in range(0, n, 10))]
        sums = [{f"Z{i}": 1.0 for i in stretch} for stretch in stretches]
        exact = ours(circuit, 8, sums).mean
        results = [ours(circuit, 3, sums, "unbiased", samples=128, rng=seed) for seed in range(runs)]
        errors = np.array([result.mean - exact for result in results])
        bars = np.array([result.stderr for result in results])
        is_covered = np.abs(errors) < 2 * bars
        counts = [f"{part.sum()} of {part.size}" for part in (is_covered[:, 0], is_covered[:, 1:])]
        width = np.median(bars[:, 1:]) / rms(errors[:, 1:])
        rows.append([n, float(np.median(bars[:, 0])), rms(errors[:, 0]), *counts, f"{width:.2f}"])
    header = ["qubits", "error bar", "RMS error", "covered", "stretches covered", "their bar over error"]
    table("The sum of all Z after three layers, at bond 3", header, rows)


def sweep():
    rows = []
    for n, reps, entanglement in [(12, 2, "reverse_linear"), (20, 3, "linear"), (50, 2, "reverse_linear")]:
        rng, circuit = np.random.default_rng(0), efficient_su2(n, reps=reps, entanglement=entanglement)
        starts = rng.integers(n - 1, size=100).tolist()
        terms = [("".join(rng.choice(list("XYZ"), 2)), [i, i + 1], rng.normal()) for i in starts]
        pub = (
            circuit,
            SparsePauliOp.from_sparse_list(terms, n),
            rng.uniform(0, 6, (100, circuit.num_parameters)),
        )
        estimators = Estimator(), EstimatorV2(options=aer_options())
        fast, slow = timing.race(*(lambda e=e, pub=pub: values(e, *pub) for e in estimators), repeat=2)
        difference = float(np.abs(values(estimators[0], *pub) - values(estimators[1], *pub)).max())
        rows.append([n, reps, f"{fast:.2f} s", f"{slow:.2f} s", f"{fast / slow:.2f}", difference])
    table(
        "100 parameter sets of efficient_su2, with 100 terms",
        ["qubits", "repetitions", "time", "Aer", "ratio", "difference"],
        rows,
    )


def default_bond():
    rows = []
    for n, edges in [(8, 14), (14, 45), (20, 95)]:
        graph = list(rustworkx.undirected_gnm_random_graph(n, edges, seed=0).edge_list())
        circuit = ising(n, graph, [(0.4, 1.2), (0.7, 0.6)])
        H = SparsePauliOp.from_sparse_list([("ZZ", edge, 1) for edge in graph], n)
        rivals = (
            lambda c=circuit, H=H: values(Estimator(), c, H),
            lambda c=circuit, H=H: Statevector(c).expectation_value(H).real,
        )
        fast, slow = timing.race(*rivals, repeat=3)
        rows.append([n, f"{fast:.3f} s", f"{slow:.3f} s", float(abs(rivals[0]() - rivals[1]()))])
    table("A dense graph's QAOA, with no options", ["qubits", "time", "Statevector", "difference"], rows)


def feed_forward():
    """A GHZ state from parity measurements, whose outcomes are corrected one by one."""
    rows = []
    for n in (41, 81):
        circuit = QuantumCircuit(n, n)
        circuit.h(range(0, n, 2))
        for ancilla in range(1, n, 2):
            circuit.cx([ancilla - 1, ancilla + 1], ancilla)
        circuit.measure(range(1, n, 2), range(1, n, 2))
        parity = expr.lift(False)
        for ancilla in range(1, n, 2):
            parity = expr.bit_xor(parity, circuit.clbits[ancilla])
            with circuit.if_test(parity):
                circuit.x(ancilla + 1)
        circuit.measure(range(0, n, 2), range(0, n, 2))
        samplers = Sampler(rng=0), SamplerV2(options=aer_options())
        fast, slow = timing.race(*(lambda s=s, c=circuit: s.run([c]).result() for s in samplers), repeat=1)
        rows.append([n, f"{fast:.1f} s", f"{slow:.1f} s", f"{fast / slow:.2f}"])
    table("A GHZ state by feed-forward, 1,024 shots", ["qubits", "time", "Aer", "ratio"], rows)


def monitored():
    rng, circuit = np.random.default_rng(0), QuantumCircuit(8, 16)
    for layer in range(16):
        for qubit in range(8):
            circuit.u(*rng.uniform(0, 3, 3), qubit)
        for qubit in range(layer % 2, 7, 2):
            circuit.cx(qubit, qubit + 1)
        circuit.measure(int(rng.integers(8)), layer)
    samplers = Sampler(rng=0), SamplerV2(options=aer_options())
    fast, slow = timing.race(*(lambda s=s: s.run([circuit]).result() for s in samplers), repeat=2)
    print(f"\n16 measurements on 8 qubits, 1,024 shots: {fast:.2f} s, against Aer's {slow:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (
        qaoa,
        magnetisation,
        forced,
        sweep,
        default_bond,
        feed_forward,
        monitored,
        coverage,
    ):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
