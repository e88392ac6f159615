"""Two tasks on a noisy line of qubits, and what each circuit gives in them with and without post-selection.

`measure` returns an array with the axes (mean or variance of one shot, noise factor, post-selected or not,
setting, observable). The variance is that of a shot as it is paid for, whether or not post-selection keeps
it. A task also serves as the pass manager that routes its circuits.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from gate_noise import before_noisy_circuit, noisy_states
from molecules import basis_moments, ground_state
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from scipy import sparse

import randtrunc as rt
from randtrunc.prepare._qiskit.measurements import sorted_insertion

FACTORS = (1, 3)
LONG_CIRCUIT = 60  # CNOTs; errors then spread a trajectory over many basis states
PILOT = 300  # trajectories
MOST_PARTNERS = 32


def router(qubits, **options):
    line = CouplingMap.from_line(qubits)
    return generate_preset_pass_manager(
        1, basis_gates=["u", "cx"], coupling_map=line, seed_transpiler=0, **options
    )


def density_matrices(states, weights, is_needed, rng):
    """Return the rows and columns that the sparse states join, and the entries there for each weighting.

    `is_needed` is a function of rows and columns, and leaves out the entries that no observable reads. In a
    large state, each amplitude meets itself and a random sample of the others, which leaves no bias.
    """
    sizes = np.diff(states.indptr)
    state_of = np.repeat(np.arange(sizes.size), sizes)
    partners = np.minimum(sizes[state_of], MOST_PARTNERS)
    first = np.repeat(np.arange(states.nnz), partners)
    shifts = np.arange(first.size) - np.repeat(np.cumsum(partners) - partners, partners)
    size, start = sizes[state_of[first]], states.indptr[state_of[first]]
    is_sampled = (size > MOST_PARTNERS) & (shifts > 0)
    shifts[is_sampled] = rng.integers(1, size[is_sampled])
    factors = np.where(is_sampled, (size - 1) / (MOST_PARTNERS - 1), 1)
    second = start + (first - start + shifts) % size

    rows, columns = states.indices[first].astype(np.int64), states.indices[second]
    needed = np.flatnonzero(is_needed(rows, columns))
    keys, entry_of = np.unique(rows[needed] * states.shape[1] + columns[needed], return_inverse=True)
    products = factors[needed] * states.data[first[needed]] * states.data[second[needed]].conj()
    by_state = sparse.csr_array((products, (entry_of, state_of[first[needed]])), (keys.size, sizes.size))
    return *np.divmod(keys, states.shape[1]), (by_state @ weights.T).T


def affordable_states(routed, places, rate, trajectories, rng, amplitudes):
    """Return trajectories and their weights, but no more than have about that many amplitudes in all."""
    if routed.count_ops().get("cx", 0) > LONG_CIRCUIT and trajectories > PILOT:
        pilot, _ = noisy_states(routed, places, rate, FACTORS, PILOT, rng)
        trajectories = min(trajectories, amplitudes / np.diff(pilot.indptr).mean())
    return noisy_states(routed, places, rate, FACTORS, trajectories, rng)


def slices(count, size):
    return [slice(start, start + size) for start in range(0, count, size)]


class Energy:
    """The energy. Its terms of Z alone are one basis, and only that basis shows the numbers of electrons."""

    names = ("the energy",)

    def __init__(self, molecule, rate):
        self.state, H, electrons = ground_state(molecule)
        self.rate, n = rate, H.num_qubits
        acts = (H.paulis.x | H.paulis.z).any(axis=1)
        flips = H.paulis.x.any(axis=1)
        self.exact = np.array([[rt.prepare.expectation(self.state, H[acts])]])  # without its constant
        self.diagonal = H[acts & ~flips].to_matrix(sparse=True).diagonal().real
        self.others = H[flips]
        self.transposed = sparse.csr_array(self.others.to_matrix(sparse=True).T)
        self.transposed.eliminate_zeros()
        sizes = np.abs(self.others.coeffs)
        self.basis_of = sorted_insertion(self.others.paulis.x + 2 * self.others.paulis.z, sizes)
        norms = np.append(
            np.linalg.norm(H[acts & ~flips].coeffs), np.sqrt(np.bincount(self.basis_of, sizes**2))
        )
        self.shares = norms / norms.sum()  # of the shots, as `total_shots` gives them
        halves = np.divmod(np.arange(2**n), 2 ** (n // 2))[::-1]
        self.is_kept = np.all(
            [np.bitwise_count(half) == count for half, count in zip(halves, electrons, strict=True)], axis=0
        )
        self.router = router(n)

    def run(self, circuits):
        return [self.router.run(circuit) for circuit in circuits]

    def measure(self, routed, trajectories, rng):
        places = routed.layout.final_index_layout()
        states, weights = affordable_states(routed, places, self.rate, trajectories, rng, 1e6)
        of_others = 0
        for part in slices(states.shape[0], 1000):
            products = states[part].conj().multiply(states[part] @ self.transposed)
            of_others += weights[:, part] @ products.sum(axis=1).real
        noiseless = states[[0]]
        probabilities = weights @ abs(states).power(2)
        return self._moments(probabilities, of_others, noiseless.indices.astype(int), noiseless.data)

    def measure_entries(self, rows, columns, entries):
        """Measure a state that has these entries of its density matrix, with a row for each factor."""
        probabilities = np.zeros((len(FACTORS), self.diagonal.size))
        probabilities[:, rows[rows == columns]] = entries[:, rows == columns].real
        exact = self.state.to_dense()
        of_others = (entries @ self.transposed[rows, columns]).real
        return self._moments(probabilities, of_others, np.flatnonzero(exact), exact[exact != 0])

    def _moments(self, probabilities, of_others, bits, amplitudes):
        # Noise hardly changes the variance in the other bases, where the outcomes are nearly random anyway.
        _, variances = basis_moments(self.others, self.basis_of, bits, amplitudes)
        found = np.zeros((2, len(FACTORS), 2, 1))
        for column, is_kept in enumerate((np.ones_like(self.is_kept), self.is_kept)):
            kept, first, second = (probabilities @ (is_kept * self.diagonal**power) for power in range(3))
            found[0, :, column, 0] = first / kept + of_others
            found[1, :, column, 0] = (second / kept - (first / kept) ** 2) / kept / self.shares[0]
        found[1] += variances @ (1 / self.shares[1:])
        return found[..., None]


class Setting(NamedTuple):
    """What follows the state: an orbital rotation of that many CNOTs, and a readout with that error."""

    cnots: int
    readout_error: float = 0.0

    def __str__(self):
        readout = f", with readout errors of {self.readout_error:.0%}" if self.readout_error else ""
        return f"occupations after {self.cnots} CNOTs{readout}"


SETTINGS = (Setting(40), Setting(40, 0.01), Setting(160))


def spin_rotation(orbitals, cnots):
    """Return one spin's half of an orbital rotation with that many CNOTs. A Givens rotation takes two."""
    rotation, angles = QuantumCircuit(orbitals), np.random.default_rng(0).uniform(0.4, 1.4, cnots // 4)
    places = itertools.cycle([*range(0, orbitals - 1, 2), *range(1, orbitals - 1, 2)])
    for angle, p in zip(angles, places, strict=False):
        rotation.append(XXPlusYYGate(angle, np.pi / 2), [p, p + 1])
    return generate_preset_pass_manager(1, basis_gates=["u", "cx"]).run(rotation)


def signs_of_products(orbitals):
    """Return the masks of the products of at most two Z, and each one's value in every basis state."""
    masks = np.array([mask for mask in range(2**orbitals) if mask.bit_count() <= 2])
    return masks, np.where(np.bitwise_count(masks[:, None] & np.arange(2**orbitals)) % 2, -1.0, 1.0)


@functools.cache
def spin_operators(orbitals, electrons, rate):
    """Return what is in effect measured on one spin before the noisy rotation.

    The axes are the noise factor, the matrix entry, the setting, post-selected or not, and the product of Z.
    """
    states = np.arange(2**orbitals)
    _, signs = signs_of_products(orbitals)
    diagonals = np.concatenate([signs, signs * (np.bitwise_count(states) == electrons)])
    flips = np.bitwise_count(states[:, None] ^ states)
    found = np.zeros((len(FACTORS), 4**orbitals, len(SETTINGS), 2, len(signs)), complex)
    for (row, factor), (column, (cnots, error)) in itertools.product(enumerate(FACTORS), enumerate(SETTINGS)):
        misread = diagonals @ (error**flips * (1 - error) ** (orbitals - flips))
        rotation = spin_rotation(orbitals, cnots)
        operators = before_noisy_circuit(misread[:, None] * np.eye(2**orbitals), rotation, rate, factor)
        found[row, :, column] = operators.reshape(2, len(signs), -1).transpose(2, 0, 1)
    return found


class Occupations:
    """Every Z_i and Z_i Z_j after an orbital rotation, in each of the `SETTINGS`.

    The rotation acts on each spin by itself, so its noise is exact.
    """

    names = tuple(map(str, SETTINGS))

    def __init__(self, molecule, rate):
        self.state, H, electrons = ground_state(molecule)
        self.rate, self.orbitals = rate, H.num_qubits // 2
        n = self.orbitals
        halves = [spin_rotation(n, setting.cnots) for setting in SETTINGS]
        self.thens = [half.tensor(half) for half in halves]
        # Each observable is a product of Z on some of the alpha orbitals and on some of the beta ones.
        masks, signs = signs_of_products(n)
        weights = np.bitwise_count(masks)[:, None] + np.bitwise_count(masks)
        self.is_observable = (weights == 1) | (weights == 2)
        self.masks = (masks[:, None] + 2**n * masks)[self.is_observable]
        finals = (Statevector(self.state.to_dense()).evolve(then).probabilities() for then in self.thens)
        tables = (signs @ final.reshape(2**n, 2**n).T @ signs.T for final in finals)
        self.exact = np.array([table[self.is_observable] for table in tables])
        assert electrons[0] == electrons[1]  # so both spins have the same operators
        self.operators = spin_operators(n, electrons[0], rate)
        self.router = router(2 * n, initial_layout=range(2 * n))

    def run(self, circuits):
        """Route backwards, so that each qubit ends where the rotation needs it."""
        return [self.router.run(circuit.inverse()).inverse() for circuit in circuits]

    def is_needed(self, rows, columns):
        """The rotation keeps the parity of each spin's electrons, and so does its noise on average."""
        changed = np.divmod(rows ^ columns, 2**self.orbitals)
        return (np.bitwise_count(changed[0]) | np.bitwise_count(changed[1])) % 2 == 0

    def measure(self, routed, trajectories, rng):
        places = range(routed.num_qubits)
        states, weights = affordable_states(routed, places, self.rate, trajectories, rng, 3e5)
        return self.measure_entries(*density_matrices(states, weights, self.is_needed, rng))

    def measure_entries(self, rows, columns, entries):
        """Measure after a state that has these entries of its density matrix, with a row for each factor."""
        size = 2**self.orbitals
        row_beta, row_alpha = np.divmod(rows, size)
        column_beta, column_alpha = np.divmod(columns, size)
        alphas, alpha_of = np.unique(column_alpha * size + row_alpha, return_inverse=True)
        found = np.zeros((2, len(FACTORS), 2, *self.exact.shape))
        for factor, operators in enumerate(self.operators):
            places = (alpha_of, column_beta * size + row_beta)
            by_spin = sparse.csr_array((entries[factor], places), (alphas.size, size**2))
            with_beta = (by_spin @ operators.reshape(size**2, -1)).reshape(-1, *operators.shape[1:])
            tables = (operators[alphas].transpose(2, 1, 3, 0) @ with_beta.transpose(2, 1, 0, 3)).real
            kept = tables[..., :1, 0]
            means = tables[..., self.is_observable] / kept
            found[:, factor] = means, np.maximum(0, 1 - means**2) / kept
        return found
