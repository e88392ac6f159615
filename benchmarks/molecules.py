"""Small molecules in STO-3G, for the benchmarks on devices."""

import functools

import ffsim
import numpy as np
import pyscf
import pyscf.cc
from scipy import sparse

import randtrunc as rt

# The atoms, and how many orbitals are frozen.
MOLECULES = {
    "H4": ("H 0 0 0; H 0 0 1.1; H 0 0 2.0; H 0 0 3.2", 0),
    "LiH": ("Li 0 0 0; H 0 0 1.6", 1),
    "BH": ("B 0 0 0; H 0 0 1.23", 1),
    "BeH2": ("Be 0 0 0; H 0 0 1.33; H 0 0 -1.33", 1),
    "H2O": ("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 1),
    "N2": ("N 0 0 0; N 0 0 1.1", 4),
    "NH3": ("N 0 0 0; H 0 0.9377 0.3816; H 0.8121 -0.4689 0.3816; H -0.8121 -0.4689 0.3816", 1),
    "N2, stretched": ("N 0 0 0; N 0 0 1.6", 4),
    "H2O, stretched": ("O 0 0 0; H 0 1.19 0.92; H 0 -1.19 0.92", 1),
}
# Paired batches were not designed on these, but CH2 led to the rule for a second large amplitude.
HELD_OUT = {
    "H6 ring": ("; ".join(f"H {1.1 * np.cos(t)} {1.1 * np.sin(t)} 0" for t in np.arange(6) * np.pi / 3), 0),
    "H6 chain": ("; ".join(f"H 0 0 {1.2 * i}" for i in range(6)), 0),
    "CH2": ("C 0 0 0; H 0 0.86 0.70; H 0 -0.86 0.70", 1),
    "CO": ("C 0 0 0; O 0 0 1.13", 4),
}


@functools.cache
def mean_field(name):
    """Return PySCF's Hartree-Fock solution, and the number of frozen orbitals."""
    atoms, frozen = (MOLECULES | HELD_OUT)[name]
    molecule = pyscf.gto.M(atom=atoms, basis="sto-3g", symmetry=True, verbose=0)
    return molecule.RHF().run(), frozen


@functools.cache
def ground_state(name):
    """Return the state without its rounding noise, the Hamiltonian, and the electrons of each spin."""
    field, frozen = mean_field(name)
    data = ffsim.MolecularData.from_scf(field, range(frozen, field.mol.nao))
    integrals = data.one_body_integrals, data.two_body_integrals
    _, ci = pyscf.fci.direct_spin1.kernel(*integrals, data.norb, data.nelec, tol=1e-14)
    state = rt.states.from_ci(np.where(np.abs(ci) > 1e-9, ci, 0), data.norb, data.nelec)
    return state, qubit_hamiltonian(data), data.nelec


def qubit_hamiltonian(data):
    """Return the Pauli sum of ffsim's molecular data, with its terms sorted.

    ffsim lists them in a new order in each process, and the measurement bases depend on that order.
    """
    fermionic = ffsim.fermion_operator(data.hamiltonian)
    return ffsim.qiskit.jordan_wigner(fermionic).simplify().sort()


def basis_moments(operator, basis_of, bits, amplitudes):
    """Return the mean and the variance of each basis's part of a Pauli sum, in a state of a few basis states.

    `basis_of` has each term's basis, and `bits` has the basis states as whole numbers.
    """
    places = 1 << np.arange(operator.num_qubits)
    x, z = operator.paulis.x @ places, operator.paulis.z @ places
    signs = np.where(np.bitwise_count(z[:, None] & bits) % 2, -1, 1)
    products = (operator.coeffs * 1j ** np.bitwise_count(x & z).astype(int))[:, None] * signs * amplitudes
    places_of_products = (np.repeat(basis_of, bits.size), (x[:, None] ^ bits).ravel())
    images = sparse.csr_array(
        (products.ravel(), places_of_products), (basis_of.max() + 1, 2**operator.num_qubits)
    )
    means = (images[:, bits] @ amplitudes.conj()).real
    return means, np.maximum(0, abs(images).power(2).sum(axis=1) - means**2)
