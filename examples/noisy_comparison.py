"""A paired batch beside plain truncation and a perfect preparation, with real shots on a simulated device.

It needs the extra `peers` and about ten minutes, and uses only public names. Name a molecule to run only it.
"""

import itertools
import sys
import warnings

import ffsim
import numpy as np
import pyscf
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2

import randtrunc as rt

# The atoms, and how many orbitals are frozen.
MOLECULES = {"H4": ("H 0 0 0; H 0 0 1.1; H 0 0 2.0; H 0 0 3.2", 0), "LiH": ("Li 0 0 0; H 0 0 1.6", 1)}
CNOT_ERROR, ONE_QUBIT_ERROR, READOUT_ERROR = 3e-3, 3e-4, 0.01
EXECUTIONS = 1_600_000
CNOTS_AFTER_THE_STATE = 40
SIZES_OF_TOP = (1, 2, 3, 4, 6, 8, 12, 16, 24)


def ground_state(atoms, frozen):
    field = pyscf.gto.M(atom=atoms, basis="sto-3g", symmetry=True, verbose=0).RHF().run()
    data = ffsim.MolecularData.from_scf(field, range(frozen, field.mol.nao))
    integrals = data.one_body_integrals, data.two_body_integrals
    _, ci = pyscf.fci.direct_spin1.kernel(*integrals, data.norb, data.nelec, tol=1e-14)
    return rt.states.from_ci(np.where(np.abs(ci) > 1e-9, ci, 0), data.norb, data.nelec), data.norb


def orbital_rotation(orbitals):
    """Givens rotations of both spins, each of which takes two CNOTs."""
    rotation = QuantumCircuit(2 * orbitals)
    angles = np.random.default_rng(0).uniform(0.4, 1.4, CNOTS_AFTER_THE_STATE // 4)
    places = itertools.cycle([*range(0, orbitals - 1, 2), *range(1, orbitals - 1, 2)])
    for angle, place in zip(angles, places, strict=False):
        for first in (place, place + orbitals):
            rotation.append(XXPlusYYGate(angle, np.pi / 2), [first, first + 1])
    return rotation


class Device(SamplerV2):
    """Aer's sampler with noise. Its qubits begin in the state `start`, if that is given."""

    def __init__(self, start=None):
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(CNOT_ERROR, 2), "cx")
        noise.add_all_qubit_quantum_error(depolarizing_error(ONE_QUBIT_ERROR, 1), "u")
        flip, stay = READOUT_ERROR, 1 - READOUT_ERROR
        noise.add_all_qubit_readout_error(ReadoutError([[stay, flip], [flip, stay]]))
        super().__init__(
            seed=0, options={"backend_options": {"method": "density_matrix", "noise_model": noise}}
        )
        self.start = start

    def run(self, pubs, *, shots=None):
        return super().run([(self.started(circuit), *rest) for circuit, *rest in pubs], shots=shots)

    def started(self, circuit):
        # A run pads a seeded sampler's jobs with circuits of one qubit, to move its seed on.
        if self.start is None or circuit.num_qubits == 1:
            return circuit
        perfect = QuantumCircuit(self.start.num_qubits)
        perfect.set_density_matrix(self.start)
        return circuit.compose(perfect, front=True)


def compare(name):
    state, orbitals = ground_state(*MOLECULES[name])
    qubits = range(2 * orbitals)
    then = orbital_rotation(orbitals)
    observables = [f"Z{i}" for i in qubits] + [f"Z{i} Z{j}" for i, j in itertools.combinations(qubits, 2)]
    exact = rt.prepare.expectation(state, observables, then)
    line = {"coupling_map": CouplingMap.from_line(len(qubits)), "basis_gates": ["u", "cx"]}
    manager = generate_preset_pass_manager(1, seed_transpiler=0, **line)

    def error(batch, mitigation, start=None):
        request = {"total_shots": EXECUTIONS, "pass_manager": manager, "mitigation": mitigation}
        result = batch.run(Device(start), observables, then, **request)
        return 1e3 * np.sqrt(np.mean(np.square(result.mean - exact)))

    tops = [rt.prepare.batch(state, k, "top") for k in SIZES_OF_TOP]
    paired = rt.prepare.batch(state, method="paired", rng=0)
    # The circuit of one amplitude only flips bits. The limit begins where those flips lead to the state.
    flips = tops[0]
    start = Statevector(state.to_dense()).evolve(flips.circuits[0].inverse())
    spins = [qubits[:orbitals], qubits[orbitals:]]
    mitigations = {
        "none": None,
        "post-selected": rt.prepare.Mitigation(spins),
        "and extrapolated": rt.prepare.Mitigation(spins, noise_factors=(1, 3)),
    }
    for label, mitigation in mitigations.items():
        best, k = min((error(top, mitigation), top.k) for top in tops)
        errors = best, error(paired, mitigation), error(flips, mitigation, start)
        print(f"{name:4} {label:17} {k:3}", *(f"{each:7.1f}" for each in errors), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rt.montecarlo.ErrorBarWarning)
    print("RMS errors, in thousandths\n     mitigation          k     top  paired   limit")
    for molecule in sys.argv[1:] or MOLECULES:
        compare(molecule)
