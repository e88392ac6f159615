"""Two tasks on a noisy line of qubits, and what each circuit gives in them with and without post-selection.

`measure` returns an array with the axes (mean or variance of one shot, noise factor, post-selected or not,
observable). The variance is that of a shot as it is paid for, whether or not post-selection keeps it.
"""

import itertools

import numpy as np
from gate_noise import before_noisy_circuit, noisy_states
from molecules import basis_moments, ground_state
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from scipy import sparse

import randtrunc as rt
from randtrunc.prepare._devices.allocation import _sorted_insertion

FACTORS = (1, 2, 3, 5)
LONG_CIRCUIT = 60  # CNOTs; errors then spread a trajectory over many basis states
MOST_PARTNERS = 32
GIVENS_ROTATIONS = 10  # for each spin, of two CNOTs each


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
    if routed.count_ops().get("cx", 0) > LONG_CIRCUIT:
        pilot, _ = noisy_states(routed, places, rate, FACTORS, 300, rng)
        trajectories = min(trajectories, amplitudes / np.diff(pilot.indptr).mean())
    return noisy_states(routed, places, rate, FACTORS, trajectories, rng)


def slices(count, size):
    return [slice(start, start + size) for start in range(0, count, size)]


class Energy:
    """The energy. Its terms of Z alone are one basis, and only that basis shows the numbers of electrons."""

    name = "the energy in mHa"

    def __init__(self, molecule, rate):
        self.state, H, electrons = ground_state(molecule)
        self.rate, n = rate, H.num_qubits
        acts = (H.paulis.x | H.paulis.z).any(axis=1)
        flips = H.paulis.x.any(axis=1)
        self.exact = np.array([rt.prepare.expectation(self.state, H[acts])])  # without its constant
        self.diagonal = H[acts & ~flips].to_matrix(sparse=True).diagonal().real
        self.others = H[flips]
        self.transposed = sparse.csr_array(self.others.to_matrix(sparse=True).T)
        self.transposed.eliminate_zeros()
        sizes = np.abs(self.others.coeffs)
        self.basis_of = _sorted_insertion(self.others.paulis.x, self.others.paulis.z, sizes)
        norms = np.append(
            np.linalg.norm(H[acts & ~flips].coeffs), np.sqrt(np.bincount(self.basis_of, sizes**2))
        )
        self.shares = norms / norms.sum()  # of the shots, as `total_shots` gives them
        halves = np.divmod(np.arange(2**n), 2 ** (n // 2))[::-1]
        self.is_kept = np.all(
            [np.bitwise_count(half) == count for half, count in zip(halves, electrons, strict=True)], axis=0
        )
        self.router = router(n)

    def route(self, circuit):
        routed = self.router.run(circuit)
        return routed, routed.layout.final_index_layout()

    def measure(self, routed, places, trajectories, rng):
        states, weights = affordable_states(routed, places, self.rate, trajectories, rng, 1e6)
        of_others = 0
        for part in slices(states.shape[0], 1000):
            products = states[part].conj().multiply(states[part] @ self.transposed)
            of_others += weights[:, part] @ products.sum(axis=1).real
        # Noise hardly changes the variance in these bases, where the outcomes are nearly random anyway.
        noiseless = states[[0]]
        _, variances = basis_moments(
            self.others, self.basis_of, noiseless.indices.astype(int), noiseless.data
        )
        probabilities = abs(states).power(2)
        found = np.zeros((2, len(FACTORS), 2, 1))
        for column, is_kept in enumerate((np.ones_like(self.is_kept), self.is_kept)):
            kept, first, second = (
                weights @ (probabilities @ (is_kept * self.diagonal**power)) for power in range(3)
            )
            found[0, :, column, 0] = first / kept + of_others
            found[1, :, column, 0] = (second / kept - (first / kept) ** 2) / kept / self.shares[0]
        found[1] += variances @ (1 / self.shares[1:])
        return found


class Occupations:
    """Every Z_i and Z_i Z_j after an orbital rotation.

    That acts on each spin by itself, so its noise is exact.
    """

    name = "occupations and their correlations, in thousandths"

    def __init__(self, molecule, rate):
        self.state, H, electrons = ground_state(molecule)
        self.rate, self.orbitals = rate, H.num_qubits // 2
        n = self.orbitals
        rotation, angles = QuantumCircuit(n), np.random.default_rng(0).uniform(0.4, 1.4, GIVENS_ROTATIONS)
        for angle, p in zip(
            angles, itertools.cycle([*range(0, n - 1, 2), *range(1, n - 1, 2)]), strict=False
        ):
            rotation.append(XXPlusYYGate(angle, np.pi / 2), [p, p + 1])
        self.rotation = generate_preset_pass_manager(1, basis_gates=["u", "cx"]).run(rotation)
        self.then = self.rotation.tensor(self.rotation)
        # Each observable is a product of Z on some of the alpha orbitals and on some of the beta ones.
        masks = np.array([mask for mask in range(2**n) if mask.bit_count() <= 2])
        weights = np.bitwise_count(masks)[:, None] + np.bitwise_count(masks)
        self.is_observable = (weights == 1) | (weights == 2)
        signs = np.where(np.bitwise_count(masks[:, None] & np.arange(2**n)) % 2, -1.0, 1.0)
        final = (
            Statevector(rt.prepare.circuit(self.state).compose(self.then)).probabilities().reshape(2**n, 2**n)
        )
        self.exact = (signs @ final.T @ signs.T)[self.is_observable]
        assert electrons[0] == electrons[1]  # so both spins have the same operators
        diagonals = np.concatenate([signs, signs * (np.bitwise_count(np.arange(2**n)) == electrons[0])])
        operators = diagonals[:, None] * np.eye(2**n)
        self.operators = [
            before_noisy_circuit(operators, self.rotation, rate, factor).reshape(2, -1, 2**n, 2**n)
            for factor in FACTORS
        ]
        self.router = router(2 * n, initial_layout=range(2 * n))

    def route(self, circuit):
        """Routed backwards, so that each qubit ends where the rotation needs it."""
        return self.router.run(circuit.inverse()).inverse(), range(circuit.num_qubits)

    def is_needed(self, rows, columns):
        """The rotation keeps the parity of each spin's electrons, and so does its noise on average."""
        changed = np.divmod(rows ^ columns, 2**self.orbitals)
        return (np.bitwise_count(changed[0]) | np.bitwise_count(changed[1])) % 2 == 0

    def measure(self, routed, places, trajectories, rng):
        states, weights = affordable_states(routed, places, self.rate, trajectories, rng, 3e5)
        rows, columns, entries = density_matrices(states, weights, self.is_needed, rng)
        row_beta, row_alpha = np.divmod(rows, 2**self.orbitals)
        column_beta, column_alpha = np.divmod(columns, 2**self.orbitals)
        found = np.zeros((2, len(FACTORS), 2, self.exact.size))
        for factor, column in itertools.product(range(len(FACTORS)), range(2)):
            operators, table = self.operators[factor][column], 0
            for part in slices(rows.size, 20_000):
                alpha = operators[:, column_alpha[part], row_alpha[part]]
                beta = operators[:, column_beta[part], row_beta[part]]
                table += ((alpha * entries[factor, part]) @ beta.T).real
            kept = table[0, 0]
            means = table[self.is_observable] / kept
            found[:, factor, column] = means, np.maximum(0, 1 - means**2) / kept
        return found
