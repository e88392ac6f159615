"""Six molecules on a noisy line of qubits: signed batches against the best top and the exact circuit.

Every circuit is synthesised, routed by Qiskit, and run with depolarising noise on its gates. Each measurement
basis gets a million shots, as Gaussian noise with the variance of the noiseless circuit. `heron` instead
takes real shots, through IBM's runtime on a local fake device.
"""

import timing  # noqa: F401  # isort: skip

import itertools
import sys
import warnings

import ffsim
import matplotlib.pyplot as plt
import numpy as np
import pyscf
from gate_noise import ONE_QUBIT_SHARE, noisy_states
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import XXPlusYYGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeFez
from reporting import in_parallel, rms, save, table
from scipy import sparse

import randtrunc as rt
from randtrunc.plot._style import COLOURS

RATES = (3e-3, 1e-3, 1e-4)
SHOTS = 10**6
CIRCUITS = 1024
SEEDS = 3
SIGNED = (2, 3, 4, 8)
TOP = (1, 2, 3, 4, 6, 8, 12, 16, 32)
# The atoms, and how many orbitals are frozen.
MOLECULES = {
    "H4": ("H 0 0 0; H 0 0 1.1; H 0 0 2.0; H 0 0 3.2", 0),
    "LiH": ("Li 0 0 0; H 0 0 1.6", 1),
    "H2O": ("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 1),
    "N2": ("N 0 0 0; N 0 0 1.1", 4),
    "N2 at 1.6 Å": ("N 0 0 0; N 0 0 1.6", 4),
    "H6": ("; ".join(f"H 0 0 {z}" for z in range(6)), 0),
}


def ground_state(atoms, frozen, spin=0):
    """In STO-3G: the state without its rounding noise, and the Hamiltonian."""
    field = pyscf.gto.M(atom=atoms, basis="sto-3g", spin=spin, symmetry=True, verbose=0).RHF().run()
    data = ffsim.MolecularData.from_scf(field, range(frozen, field.mol.nao))
    integrals = data.one_body_integrals, data.two_body_integrals
    _, ci = pyscf.fci.direct_spin1.kernel(*integrals, data.norb, data.nelec, tol=1e-14)
    state = rt.states.from_ci(np.where(np.abs(ci) > 1e-9, ci, 0), data.norb, data.nelec)
    return state, ffsim.qiskit.jordan_wigner(ffsim.fermion_operator(data.hamiltonian)).simplify()


def density_matrix(qubits):
    """One spin's occupations and hoppings."""
    terms = [[("", [], 0.5), ("Z", [p], -0.5)] for p in range(qubits // 2)]
    for p, q in itertools.combinations(range(qubits // 2), 2):
        terms.append([(a + "Z" * (q - p - 1) + a, range(p, q + 1), 0.25) for a in "XY"])
    return [SparsePauliOp.from_sparse_list(each, qubits) for each in terms]


def orbital_rotation(qubits):
    """Three Givens rotations for each spin: 12 CNOTs."""
    circuit = QuantumCircuit(qubits)
    for spin, (p, angle) in itertools.product([0, qubits // 2], [(0, 0.9), (2, 0.6), (1, 1.2)]):
        circuit.append(XXPlusYYGate(angle, np.pi / 2), [spin + p, spin + p + 1])
    return circuit


def router(qubits):
    line = CouplingMap.from_line(qubits)
    return generate_preset_pass_manager(1, basis_gates=["u", "cx"], coupling_map=line, seed_transpiler=0)


def values_in(states, matrix):
    return np.asarray(states.conj().multiply(states @ matrix.T).sum(axis=1)).ravel().real


def matrix_of(operator):
    matrix = sparse.csr_array(operator.to_matrix(sparse=True))
    matrix.data[np.abs(matrix.data) < 1e-14] = 0
    matrix.eliminate_zeros()
    return matrix


class Device:
    """Measures a molecule's energy, and then each entry of its density matrix."""

    def __init__(self, name, has_a_sequel):
        self.state, H = ground_state(*MOLECULES[name])
        n = H.num_qubits
        self.then = orbital_rotation(n) if has_a_sequel else QuantumCircuit(n)
        observables = [H, *density_matrix(n)]
        self.matrices = [matrix_of(M) for M in observables]
        self.bases = [list(map(matrix_of, M.group_commuting(qubit_wise=True))) for M in observables]
        final = Statevector(rt.prepare.circuit(self.state).compose(self.then))
        self.exact = np.array([final.expectation_value(M).real for M in observables])
        self.router = router(n)
        self.routed = {}

    def route(self, circuit):
        key = str([(gate.name, gate.params, gate.qubits) for gate in circuit.data])
        if key not in self.routed:
            self.routed[key] = self.router.run(circuit.compose(self.then))
        return self.routed[key]

    def run(self, circuits, trajectories, rng):
        """Values (rates, circuits, observables), those with no noise, and the variances of one shot."""
        runs = [noisy_states(self.route(circuit), RATES, trajectories, rng) for circuit in circuits]
        states = sparse.vstack([rows for rows, _ in runs], "csr")
        values = np.transpose([values_in(states, M) for M in self.matrices])
        values = values.reshape(len(circuits), -1, len(self.matrices))
        noisy = np.einsum("crt,cto->rco", [weights for _, weights in runs], values)
        clean = states[:: values.shape[1]]
        variances = [
            sum(abs(clean @ part.T).power(2).sum(axis=1) - values_in(clean, part) ** 2 for part in bases)
            for bases in self.bases
        ]
        return noisy, values[:, 0], np.maximum(0, variances).T

    def errors(self, method, k):
        """RMS over the seeds, in thousandths: (rates, [energy, density matrix]); and some facts."""
        errors, choices = [], []
        for seed in range(SEEDS):
            rng = np.random.default_rng(seed)
            batch = rt.prepare.batch(self.state, k, method, CIRCUITS, seed, progress=False)
            cnots = [self.route(circuit).count_ops().get("cx", 0) for circuit in batch.circuits]
            if len(batch) > 1 or not seed:
                trajectories = 4 if len(batch) > 1 else 50 if cnots[0] > 300 else 300
                noisy, clean, variances = self.run(batch.circuits, trajectories, rng)
            stds = np.sqrt(variances / batch.shots(SHOTS)[:, None])
            errors.append([batch.weights @ rng.normal(values, stds) - self.exact for values in noisy])
            choices.append(batch.weights @ clean[:, 0] - self.exact[0])
        squares = 1e6 * np.mean(np.square(errors), axis=0)
        both = np.sqrt([squares[:, 0], squares[:, 1:].mean(axis=1)]).T
        return both, np.mean(cnots), batch.overhead, 1e3 * rms(choices)


def results_for(name, has_a_sequel):
    device = Device(name, has_a_sequel)
    cases = [*(("signed", k) for k in SIGNED), *(("top", k) for k in TOP), ("top", 10**6)]
    return {case: device.errors(*case) for case in cases}


def best(results, method, sizes, rate, column):
    return min((results[method, k][0][RATES.index(rate), column], k) for k in sizes)


def short(value):
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


def report(found, column, title):
    for rate in RATES:
        rows = []
        for name, results in found.items():
            top, its_k = best(results, "top", TOP, rate, column)
            signed = [best(results, "signed", [k], rate, column)[0] for k in SIGNED]
            exact, _ = best(results, "top", [10**6], rate, column)
            cells = [short(exact), f"{short(top)} ({its_k})", *map(short, signed)]
            rows.append([name, *cells, f"{top / signed[0]:.1f}", f"{top / min(signed):.1f}"])
        header = ["", "exact", "best top (k)", *(f"signed {k}" for k in SIGNED), "gain at k = 2", "best gain"]
        table(f"{title}, at an error rate of {rate}", header, rows)


def draw(found):
    figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
    bars = [
        ("the exact circuit", "lightgrey", "top", [10**6]),
        ("the k largest amplitudes, at the best k", COLOURS["top"], "top", TOP),
        ("randomized, k = 2", COLOURS["signed"], "signed", [2]),
    ]
    for place, (label, colour, method, sizes) in enumerate(bars):
        heights = [best(results, method, sizes, RATES[0], 0)[0] for results in found.values()]
        drawn = ax.bar(np.arange(len(found)) + 0.28 * (place - 1), heights, 0.28, color=colour, label=label)
        ax.bar_label(drawn, list(map(short, heights)), fontsize=8)
    ax.set(yscale="log", ylim=(1, 6000), ylabel="error of the energy (mHa)")
    ax.set_xticks(range(len(found)), found)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    save(figure, "devices")


def molecules():
    cases = [(name, False) for name in reversed(MOLECULES)] + [("H4", True), ("LiH", True)]
    results = dict(zip(cases, in_parallel(results_for, cases, "molecules"), strict=True))
    found = {name: results[name, False] for name in MOLECULES}
    rows = [
        [name, *(" / ".join(map(short, each["signed", k][1:])) for k in SIGNED), short(each["top", 10**6][1])]
        for name, each in found.items()
    ]
    header = ["", *(f"signed {k}" for k in SIGNED), "exact"]
    table("Mean routed CNOTs / overhead / mHa from the choice of circuits", header, rows)
    draw(found)
    found |= {f"{name}, then 12 CNOTs": each for (name, sequel), each in results.items() if sequel}
    report(found, 0, "The energy in mHa")
    report(found, 1, "The one-particle density matrix in thousandths")


def check():
    """The trajectories beside Aer's density matrices."""
    device = Device("H4", True)
    _, H = ground_state(*MOLECULES["H4"])
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(RATES[0], 2), "cx")
    model.add_all_qubit_quantum_error(depolarizing_error(RATES[0] * ONE_QUBIT_SHARE, 1), "u")
    rows = []
    for k in (2, 8):
        (circuit,) = rt.prepare.batch(device.state, k, "top").circuits
        routed = device.route(circuit).copy()
        routed.save_expectation_value(H.apply_layout(routed.layout), routed.qubits)
        data = AerSimulator(method="density_matrix", noise_model=model).run(routed).result().data()
        noisy, clean, _ = device.run([circuit], 10_000, np.random.default_rng(0))
        rows.append(
            [k, *(short(1e3 * (E - clean[0, 0])) for E in (noisy[0, 0, 0], data["expectation_value"]))]
        )
    table("What gate noise adds to H4's energy, in mHa", ["k", "trajectories", "Aer"], rows)


def part_of_fez(n):
    """The line that Qiskit would choose, with its calibration. The runtime cannot simulate all 156 qubits."""
    fez, chain = FakeFez(), QuantumCircuit(n)
    chain.cz(range(n - 1), range(1, n))
    chain.measure_all()
    line = generate_preset_pass_manager(2, fez, seed_transpiler=0).run(chain).layout.final_index_layout()
    part = GenericBackendV2(n, ["cz", "rz", "sx", "x", "id"], coupling_map=CouplingMap.from_line(n), seed=0)
    part.target.qubit_properties = [fez.target.qubit_properties[qubit] for qubit in line]
    for name in ("cz", "rz", "sx", "x", "id", "measure"):
        for qubits in part.target[name]:
            calibration = fez.target[name][tuple(line[qubit] for qubit in qubits)]
            part.target.update_instruction_properties(name, qubits, calibration)
    return AerSimulator.from_backend(part, max_parallel_threads=1)


def on_heron(method, k, seed):
    warnings.simplefilter("ignore")
    state, H = ground_state("H 0 0 0; H 0 0 1.2; H 0 0 2.4", 0, spin=1)
    device = part_of_fez(H.num_qubits)
    manager = generate_preset_pass_manager(2, device, seed_transpiler=seed)
    calibration = {"measure_noise_learning": {"num_randomizations": 64}}
    options = {"resilience_level": 1, "twirling": {"num_randomizations": 4}, "resilience": calibration}
    batch = rt.prepare.batch(state, k, method, 16, seed, progress=False)
    result = batch.run(EstimatorV2(device, options), H, shots=10**5, pass_manager=manager, progress=False)
    error = result.mean - rt.prepare.expectation(state, H)
    return f"{1e3 * error:.0f} +- {1e3 * result.stderr:.0f}"


def heron():
    cases = [("signed", 2), *(("top", k) for k in (1, 2, 4, 8))]
    cells = in_parallel(on_heron, [(*case, seed) for case in cases for seed in range(2)], "runs")
    rows = [[*case, *cells[2 * place : 2 * place + 2]] for place, case in enumerate(cases)]
    table(
        "H3 on six qubits of FakeFez with mitigated readout, in mHa",
        ["method", "k", "first run", "second"],
        rows,
    )


if __name__ == "__main__":
    for part in (check, molecules, heron):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
