"""Circuits of u and cx gates under depolarising noise, at several multiples of that noise at once.

A gate with the error rate p meets a Poisson number of complete depolarisations, with the mean -ln(1 - p)
times the noise factor. That is the gate's own channel at factor 1, and that of a gate folded three times at
factor 3. Given the number of events in a circuit, their places do not depend on the factor. So trajectories
are drawn for each number, and one set of them serves every factor.
"""

import numba
import numpy as np
from scipy import sparse, stats

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ONE_QUBIT_SHARE = 0.1  # of the two-qubit error rate
_NEGLIGIBLE = 1e-5  # the probability of the numbers of events that get no trajectories


@numba.njit(cache=True)
def apply(bits, amplitudes, count, matrix, qubit, dense, spare):
    """Apply a one-qubit gate to the first `count` basis states, and return their new number."""
    for j in range(count):
        dense[bits[j]] = amplitudes[j]
        spare[j] = bits[j] & ~(1 << qubit)
    new = 0
    for low in spare[:count]:
        high = low | 1 << qubit
        a, b = dense[low], dense[high]
        dense[low] = dense[high] = 0
        for row in range(2):
            value = matrix[row, 0] * a + matrix[row, 1] * b
            if abs(value.real) + abs(value.imag) > 1e-12:
                bits[new], amplitudes[new] = (high if row else low), value
                new += 1
    return new


@numba.njit(cache=True)
def final_states(qubits, wires, matrices, errors):
    """Return a sparse state for each row of `errors`, which has the number of a Pauli error for each gate."""
    bits, spare = np.zeros(1 << qubits, np.int64), np.zeros(1 << qubits, np.int64)
    amplitudes, dense = np.zeros(1 << qubits, np.complex128), np.zeros(1 << qubits, np.complex128)
    all_bits, all_amplitudes, ends = [0][:0], [0j][:0], [0]
    for row in errors:
        bits[0], amplitudes[0], count = 0, 1, 1
        for gate in range(len(wires)):
            control, target = wires[gate]
            if control < 0:
                count = apply(bits, amplitudes, count, matrices[gate], target, dense, spare)
            else:
                for j in range(count):
                    bits[j] ^= (bits[j] >> control & 1) << target
            if row[gate] % 4:
                count = apply(bits, amplitudes, count, PAULIS[row[gate] % 4], target, dense, spare)
            if row[gate] // 4 and control >= 0:
                count = apply(bits, amplitudes, count, PAULIS[row[gate] // 4], control, dense, spare)
        all_bits.extend(bits[:count])
        all_amplitudes.extend(amplitudes[:count])
        ends.append(len(all_bits))
    return np.array(all_amplitudes), np.array(all_bits), np.array(ends)


def gates_of(circuit, rate):
    """Return each gate's control (or -1) and target, its matrix if it has one qubit, and its mean events."""
    wires = np.array([[-1, *(circuit.find_bit(q).index for q in gate.qubits)][-2:] for gate in circuit.data])
    theta, phi, lam = np.array([gate.params or (0, 0, 0) for gate in circuit.data], float).T
    cosine, sine = np.cos(theta / 2), np.sin(theta / 2)
    entries = [cosine, -sine * np.exp(1j * lam), sine * np.exp(1j * phi), cosine * np.exp(1j * (phi + lam))]
    matrices = np.column_stack(entries).reshape(-1, 2, 2)
    return wires, matrices, -np.log1p(-rate * np.where(wires[:, 0] < 0, ONE_QUBIT_SHARE, 1))


def noisy_states(circuit, places, rate, factors, count, rng):
    """Return about `count` trajectories as sparse rows, and their weights at each noise factor.

    The first row is the noiseless state. Qubit i of the rows is the circuit's qubit `places[i]`.
    """
    wires, matrices, events = gates_of(circuit, rate)
    means = np.array(factors)[:, None] * events.sum()
    chances = stats.poisson.pmf(np.arange(1 + stats.poisson.isf(_NEGLIGIBLE, means.max())), means)
    chances /= chances.sum(axis=1, keepdims=True)
    needs = chances[:, 1:].mean(axis=0)
    counts = np.append(1, np.ceil(count * needs / needs.sum())).astype(int)
    numbers = np.repeat(np.arange(counts.size), counts)
    errors = np.zeros((numbers.size, events.size), np.int8)
    places_of_events = rng.choice(events.size, numbers.sum(), p=events / events.sum())
    # A product of random Pauli matrices is a random one, so a second event on one gate may replace the first.
    errors[np.repeat(np.arange(numbers.size), numbers), places_of_events] = rng.integers(
        16, size=numbers.sum()
    )
    amplitudes, bits, ends = final_states(circuit.num_qubits, wires, matrices, errors)
    unrouted = sum((bits >> place & 1) << qubit for qubit, place in enumerate(places))
    states = sparse.csr_array((amplitudes, unrouted, ends), (numbers.size, 2**circuit.num_qubits))
    return states, (chances / counts)[:, numbers]


def before_noisy_circuit(operators, circuit, rate, factor):
    """Return the dense operators that are measured before the noisy circuit, when these are measured after
    it.
    """
    n = circuit.num_qubits
    tensor = np.array(operators, complex).reshape(-1, *[2] * 2 * n)
    cnot = np.eye(4)[[0, 1, 3, 2]]
    for (control, target), matrix, events in reversed(list(zip(*gates_of(circuit, rate), strict=True))):
        qubits, gate = ([target], matrix) if control < 0 else ([control, target], cnot)
        axes = [n - qubit for qubit in qubits] + [2 * n - qubit for qubit in qubits]
        last = range(-len(axes), 0)
        moved = np.moveaxis(tensor, axes, last)
        identity = np.eye(len(gate)).ravel()
        kept = np.exp(-factor * events)
        depolarising = kept * np.eye(identity.size) + (1 - kept) * np.outer(identity, identity) / len(gate)
        channel = depolarising @ np.kron(gate.conj(), gate)
        tensor = np.moveaxis((moved.reshape(-1, identity.size) @ channel).reshape(moved.shape), last, axes)
    return tensor.reshape(-1, 2**n, 2**n)
