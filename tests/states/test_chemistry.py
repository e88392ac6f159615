"""CI vectors from PySCF and ffsim, against the Hamiltonians of ffsim and OpenFermion."""

import functools
import itertools
import json

import numpy as np
import pytest
from helpers import dense_rows
from qiskit import qasm2
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy import stats

import randtrunc as rt
from randtrunc.prepare._qiskit.measurements import deviation_in_sparse_state, read_observables
from randtrunc.prepare._sparse.draws import draw_sparse
from randtrunc.prepare._sparse.sparse_state import sparse_state
from randtrunc.prepare._weights.measured import Measured
from randtrunc.prepare._weights.request import Request
from randtrunc.prepare._weights.weighting import combined

pytestmark = pytest.mark.long
pyscf = pytest.importorskip("pyscf")
ffsim = pytest.importorskip("ffsim")
openfermion = pytest.importorskip("openfermion")


@functools.cache
def h4(spin):
    """Four unevenly spaced hydrogen atoms: the energy, the solver, its matrix, and ffsim's Hamiltonian."""
    atoms = [("H", (0, 0, z)) for z in (0, 1.1, 2.0, 3.2)]
    field = pyscf.gto.M(atom=atoms, spin=spin, verbose=0).RHF().run()
    solver = pyscf.fci.FCI(field)
    energy, matrix = solver.kernel(tol=1e-14)
    return energy, solver, matrix, ffsim.MolecularData.from_scf(field).hamiltonian


def qubit_hamiltonian(hamiltonian, order):
    if order == "blocked":
        return ffsim.qiskit.jordan_wigner(ffsim.fermion_operator(hamiltonian))
    two_body = hamiltonian.two_body_tensor.transpose(0, 2, 3, 1)
    one, two = openfermion.chem.molecular_data.spinorb_from_spatial(hamiltonian.one_body_tensor, two_body)
    terms = openfermion.jordan_wigner(
        openfermion.InteractionOperator(hamiltonian.constant, one, two / 2)
    ).terms
    words = [("".join(p for _, p in term), [q for q, _ in term], weight) for term, weight in terms.items()]
    return SparsePauliOp.from_sparse_list(words, 8)


def forms(spin):
    _, solver, matrix, hamiltonian = h4(spin)
    electrons = (2 + spin // 2, 2 - spin // 2)
    integrals = hamiltonian.one_body_tensor, hamiltonian.two_body_tensor
    selected = (
        pyscf.fci.SCI().set(select_cutoff=1e-12, ci_coeff_cutoff=1e-12).kernel(*integrals, 4, electrons)
    )
    dense = ffsim.linear_operator(hamiltonian, 4, electrons) @ np.eye(matrix.size)
    return electrons, [
        matrix,
        selected[1],
        solver.large_ci(matrix, 4, electrons, tol=0),
        solver.large_ci(matrix, 4, electrons, tol=0, return_strs=False),
        np.linalg.eigh(dense)[1][:, 0],
    ]


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("order", ["blocked", "interleaved"])
def test_energy_and_electrons(spin, order):
    energy, _, _, hamiltonian = h4(spin)
    H, (electrons, vectors) = qubit_hamiltonian(hamiltonian, order), forms(spin)
    alpha_qubits = [0, 1, 2, 3] if order == "blocked" else [0, 2, 4, 6]
    for ci in vectors:
        prepared = Statevector(rt.prepare.circuit(rt.states.from_ci(ci, 4, electrons, order)))
        assert prepared.expectation_value(H).real == pytest.approx(energy, abs=1e-7)
        filled = np.array([prepared.probabilities([qubit])[1] for qubit in range(8)])
        assert (filled[alpha_qubits].sum(), filled.sum()) == pytest.approx((electrons[0], 4))


def test_the_command_places_the_orbitals(command, tmp_path):
    energy, solver, matrix, hamiltonian = h4(2)
    (tmp_path / "list.txt").write_text(str(solver.large_ci(matrix, 4, (3, 1), tol=1e-12)))
    np.save(tmp_path / "matrix.npy", matrix)
    for name, flags in [("list.txt", []), ("matrix.npy", ["--electrons", 3, 1])]:
        out = tmp_path / f"{name}.out"
        options = ["--orbitals", 4, "--order", "interleaved", "-k", 99, "--out", out, "--json", *flags]
        assert "qubit 2p + 1" in json.loads(command("prepare", tmp_path / name, *options)[1])["qubit_order"]
        prepared = Statevector(qasm2.load(out / "circuit_0000.qasm"))
        found = prepared.expectation_value(qubit_hamiltonian(hamiltonian, "interleaved")).real
        assert found == pytest.approx(energy, abs=1e-9)
    assert "--orbitals" in command("prepare", tmp_path / "list.txt", "-k", 99, "--out", tmp_path / "plain")[2]


def test_an_energy_s_error_bar_covers_and_is_narrow():
    energy, _, matrix, hamiltonian = h4(0)
    H, state = qubit_hamiltonian(hamiltonian, "blocked"), rt.states.from_ci(matrix, 4, 4)
    observable = read_observables(H, 8)[0][0]
    state, dense, results = sparse_state(state), H.to_matrix().real, []
    known = {
        "norms": np.array([observable.norm]),
        "deviations": np.array([deviation_in_sparse_state(state, observable)]),
    }
    # With 20 runs, a true coverage of 94% would fall below 90% one time in eight.
    for seed in range(300):
        weighting, members = draw_sparse(state, Request("signed", 128, seed, 8, None, None))
        rows = dense_rows(members, 256).real
        values = ((rows @ dense) * rows).sum(axis=1, keepdims=True)
        results.append(combined(weighting, Measured(values, ["H"], shape=(), **known)))
    errors, bars = np.array([(result.mean - energy, result.stderr) for result in results]).T
    assert np.mean(np.abs(errors) < 2 * bars) >= 0.9
    assert np.median(bars) < 3 * np.sqrt(np.mean(errors**2))


def from_pennylane(operator, qubits):
    terms = operator.pauli_rep.items()
    words = [("".join(word.values()), list(word), weight) for word, weight in terms]
    return SparsePauliOp.from_sparse_list(words, qubits)


def test_expectation_catches_the_signs_of_pennylane_s_own_orbitals():
    qml = pytest.importorskip("pennylane")
    energy, solver, matrix, _ = h4(0)
    hamiltonian, _ = qml.qchem.molecular_hamiltonian(["H"] * 4, solver.mol.atom_coords(), method="pyscf")
    H, dense = from_pennylane(hamiltonian, 8), hamiltonian.sparse_matrix(range(8))
    energies = []
    for signs in itertools.product([1.0, -1.0], repeat=4):
        flipped = pyscf.fci.addons.transform_ci(matrix, (2, 2), np.diag(signs))
        state = rt.states.from_ci(flipped, 4, 4, "interleaved")
        v = Statevector(rt.prepare.circuit(state)).reverse_qargs().data
        energies.append(rt.prepare.expectation(state, H))
        assert energies[-1] == pytest.approx(np.vdot(v, dense @ v).real, abs=1e-10)
    assert min(energies) == pytest.approx(energy, abs=1e-6)
    assert max(energies) > energy + 0.1


@pytest.mark.parametrize("spin", [0, 2])
def test_ffsim_s_state_vector_knows_its_orbitals(spin):
    energy, _, _, hamiltonian = h4(spin)
    electrons, vectors = forms(spin)
    given = ffsim.StateVector(vectors[-1], norb=4, nelec=electrons)
    H = qubit_hamiltonian(hamiltonian, "blocked")
    assert rt.prepare.expectation(rt.states.from_ci(given), H) == pytest.approx(energy)
    for knows_its_orbitals in (given, vectors[1]):
        with pytest.raises(TypeError, match="from_ci"):
            rt.prepare.circuit(knows_its_orbitals)
    with pytest.raises(ValueError, match="leave out both"):
        rt.states.from_ci(given, 4, (1, 3))


@pytest.mark.parametrize("order", ["blocked", "interleaved"])
def test_a_selected_state_of_sqd(order, tmp_path):
    sqd = pytest.importorskip("qiskit_addon_sqd.fermion")
    hamiltonian = h4(0)[3]
    strings = np.array([3, 5, 10, 12]), np.array([3, 6, 9])
    found = sqd.solve_sci(strings, hamiltonian.one_body_tensor, hamiltonian.two_body_tensor, 4, (2, 2))
    state = rt.states.from_ci(found.sci_state, order=order)
    energy = rt.prepare.expectation(state, qubit_hamiltonian(hamiltonian, order))
    assert energy == pytest.approx(found.energy + hamiltonian.constant)
    found.sci_state.save(tmp_path / "state.npz")
    with pytest.raises(ValueError, match=r"SCIState\.load"):
        rt.io.read_state(tmp_path / "state.npz")


@pytest.mark.parametrize("order", ["blocked", "interleaved"])
def test_pennylane_s_dictionary(order):
    convert = pytest.importorskip("pennylane.qchem.convert")
    field = h4(0)[1].mol.RHF().run()
    solver, hamiltonian = pyscf.ci.CISD(field).run(), ffsim.MolecularData.from_scf(field).hamiltonian
    state = rt.states.from_ci(convert._rcisd_state(solver), 4, order=order)
    assert rt.prepare.expectation(state, qubit_hamiltonian(hamiltonian, order)) == pytest.approx(solver.e_tot)
    if order == "interleaved":
        theirs = rt.states.from_amplitudes(convert.import_state(solver), endian="big")
        assert state.to_dense() == pytest.approx(theirs.to_dense())


@pytest.mark.parametrize("k", [2, 3, 4])
def test_core_excitations_do_not_make_a_list_noisier_than_draws(k, monkeypatch):
    """Their amplitudes are tiny and their energies 20 Ha and more, which only coupled draws cancel."""
    field = pyscf.gto.M(atom="O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", verbose=0).RHF().run()
    energy, matrix = pyscf.fci.FCI(field).kernel(tol=1e-14)
    state = sparse_state(rt.states.from_ci(np.where(np.abs(matrix) > 1e-9, matrix, 0), 7, 10))
    H = qubit_hamiltonian(ffsim.MolecularData.from_scf(field).hamiltonian, "blocked").to_matrix(sparse=True)
    powers = 1 << np.arange(14)
    support = state.bits @ powers
    dense = H[support][:, support].toarray().real

    def mean_square_error():
        errors = []
        for seed in range(12):
            weighting, members = draw_sparse(state, Request("signed", 1024, seed, k, None, None))
            places = (np.searchsorted(support, member.bits @ powers) for member in members)
            units = (member.values / np.linalg.norm(member.values) for member in members)
            values = [v @ dense[np.ix_(at, at)] @ v for at, v in zip(places, units, strict=True)]
            errors.append(weighting.weights @ values - energy)
        return np.mean(np.square(errors))

    chosen = mean_square_error()
    monkeypatch.setattr("randtrunc.prepare._sparse.draws.listing_of", lambda *_: None)
    assert chosen <= stats.f.ppf(0.99, 12, 12) * mean_square_error()
