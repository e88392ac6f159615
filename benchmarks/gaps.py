"""CPU time beside the best peer: conserved charges, local values, exact checks and conversions."""

import timing  # noqa: F401  # isort: skip

import itertools
import sys
import time
import warnings

import ffsim
import numpy as np
import quimb.tensor as qtn
from circuits import aer_mps, ising, ours, three_regular
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector, random_statevector
from scipy import sparse
from tenpy.algorithms import TEBDEngine
from tenpy.models import SpinChain
from tenpy.networks import MPS, SpinHalfSite

import randtrunc as rt

rng = np.random.default_rng(0)
SITES = 32


def row(name, own, peer, repeat=3):
    def seconds(function):
        start = time.process_time()
        function()
        return time.process_time() - start

    rounds = [[seconds(each) for each in (own, peer)] for _ in range(repeat)]
    mine, theirs = np.min(rounds, axis=0)
    print(f"| {name} | {mine:.2g} | {theirs:.2g} | {mine / theirs:.2f} |", flush=True)


def quench(bond, duration=5):
    """A Heisenberg chain from the Neel state, with all Z at the end."""
    terms = " + ".join(f"0.25 {p}{i} {p}{i + 1}" for i in range(SITES - 1) for p in "XYZ")
    state = rt.mps.MPS.product("01" * (SITES // 2))
    circuit = rt.mps.tebd(SITES, terms, duration, dt=0.1)
    return circuit.run(state, bond, method="top").expectation([f"Z{i}" for i in range(SITES)])


def tenpys_quench(bond, duration=5):
    model = SpinChain({"L": SITES, "Jx": 1, "Jy": 1, "Jz": 1, "conserve": "Sz", "bc_MPS": "finite"})
    state = MPS.from_product_state(
        model.lat.mps_sites(), ["up", "down"] * (SITES // 2), unit_cell_width=SITES
    )
    truncation = {"chi_max": bond, "svd_min": 1e-14, "trunc_cut": None}
    options = {
        "dt": 0.1,
        "N_steps": round(duration / 0.1),
        "order": 2,
        "trunc_params": truncation,
        "max_trunc_err": 1,
    }
    TEBDEngine(state, model, options).run()
    return 2 * state.expectation_value("Sz")


def charges():
    assert np.allclose(quench(64, 1), tenpys_quench(64, 1), atol=1e-6)
    for bond in (4, 16, 64, 128, 256):
        row(
            f"quench at bond {bond}",
            lambda b=bond: quench(b),
            lambda b=bond: tenpys_quench(b),
            1 + (bond < 100),
        )


def local_values():
    bonds = [min(128, 2**i, 2 ** (50 - i)) for i in range(51)]
    tensors = [rng.normal(size=(a, 2, b, 2)) @ [1, 1j] for a, b in itertools.pairwise(bonds)]
    state = rt.mps.MPS(tensors).normalized().canonical(25)
    peer = rt.integrations.tenpy.to_tenpy(state, [SpinHalfSite(None)] * 50)
    every = [f"Z{i}" for i in range(50)]
    assert np.allclose(np.abs(state.expectation(every)), np.abs(peer.expectation_value("Sigmaz")))
    row(
        "all Z, first call",
        lambda: state.normalized().expectation(every),
        lambda: peer.expectation_value("Sigmaz"),
    )
    row("all Z, later call", lambda: state.expectation(every), lambda: peer.expectation_value("Sigmaz"))
    row(
        "one Z at the centre",
        lambda: state.normalized().expectation("Z25"),
        lambda: peer.expectation_value("Sigmaz", [25]),
        9,
    )


def random_sum(qubits):
    return SparsePauliOp(
        ["".join(each) for each in rng.choice([*"IXYZ"], (100, qubits))], rng.normal(size=100)
    )


def exact_checks():
    for qubits in (14, 18):
        vector, H = random_statevector(2**qubits, 0).data, random_sum(qubits)
        row(
            f"100 terms in a dense state on {qubits} qubits",
            lambda v=vector, H=H: rt.prepare.expectation(v, H),
            lambda v=vector, H=H: Statevector(v).expectation_value(H),
        )
    for qubits, layers in ((10, 0), (14, 0), (10, 4)):
        H, then = random_sum(qubits), QuantumCircuit(qubits)
        for _ in range(layers):
            then.ry(0.3, range(qubits))
            then.cx(range(qubits - 1), range(1, qubits))
        batch = rt.prepare.batch(rng.permutation(rt.states.power_law(2**qubits, 1.2)), 8, circuits=64, rng=0)
        row(
            f"a batch on {qubits} qubits, then {len(then)} gates",
            lambda b=batch, H=H, then=then: rt.prepare.expectation(b, H, then or None),
            lambda b=batch, H=H, then=then: [
                Statevector(c.compose(then)).expectation_value(H) for c in b.circuits
            ],
        )


def conversions():
    for qubits in (14, 20):
        vector = random_statevector(2**qubits, 0).data
        row(
            f"{qubits} qubits to bond 32",
            lambda v=vector: rt.mps.MPS.from_dense(v, max_bond=32),
            lambda v=vector: qtn.MatrixProductState.from_dense(v, max_bond=32, cutoff=0.0),
        )
    matrix, vector = rng.normal(size=(252, 252)), rng.normal(size=2**20)
    row(
        "a CI matrix of 10 orbitals",
        lambda: rt.states.from_ci(matrix, 10, (5, 5)),
        lambda: ffsim.qiskit.ffsim_vec_to_qiskit_vec(matrix.ravel(), 10, (5, 5)),
    )
    row(
        "a big-endian vector of 20 qubits",
        lambda: rt.states.from_amplitudes(vector, endian="big"),
        lambda: Statevector(vector).reverse_qargs(),
    )
    for count in (10**4, 10**6):
        positions, values = rng.integers(count // 2, size=count) * 1000, rng.normal(size=count)
        vector = sparse.coo_array((values, (positions,)), (1000 * count,))
        row(
            f"{count} entries with repeats",
            lambda v=vector, k=count // 10: rt.truncate(v, k, method="unbiased").sample_sparse(rng=0),
            lambda p=positions, v=values, k=count // 10: resampled(p, v, k),
        )


def resampled(positions, values, k):
    """Systematic resampling, which keeps no large entry exactly."""
    distinct, place = np.unique(positions, return_inverse=True)
    totals = np.cumsum(np.abs(np.bincount(place, values)))
    return distinct[np.searchsorted(totals, (np.arange(k) + rng.random()) * totals[-1] / k)]


def qaoa():
    circuit = ising(18, three_regular(18, 0), [(0.5, 1.1), (0.9, 0.6)])
    measured = circuit.copy()
    for qubit in range(18):
        measured.save_expectation_value(Pauli("Z"), [qubit], str(qubit))
    row(
        "QAOA on 18 qubits at bond 16",
        lambda: ours(circuit, 16),
        lambda: aer_mps(16).run(measured).result(),
        7,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| call | seconds | the peer's | ratio |")
    for part in sys.argv[1:] or ["charges", "local_values", "exact_checks", "conversions", "qaoa"]:
        globals()[part]()
