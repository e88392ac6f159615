"""Circuits of u and cx gates under depolarising noise, by trajectories.

Most shots of a short circuit meet no error. So that case is computed once, and every trajectory is
conditioned on an error, which needs far fewer of them than Aer does.
"""

import numba
import numpy as np
from qiskit.circuit.library import UGate
from scipy import sparse

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ONE_QUBIT_SHARE = 0.1  # of the two-qubit error rate


@numba.njit(cache=True)
def apply(state, matrix, qubit):
    step = 1 << qubit
    for start in range(0, state.size, 2 * step):
        for i in range(start, start + step):
            low, high = state[i], state[i + step]
            if low != 0 or high != 0:
                state[i] = matrix[0, 0] * low + matrix[0, 1] * high
                state[i + step] = matrix[1, 0] * low + matrix[1, 1] * high


@numba.njit(cache=True)
def final_states(size, wires, matrices, errors):
    """A row for each row of `errors`, which has a two-qubit Pauli's number for each gate."""
    states = np.zeros((len(errors), size), np.complex128)
    for row, state in enumerate(states):
        state[0] = 1
        for gate in range(len(wires)):
            control, target = wires[gate]
            if control < 0:
                apply(state, matrices[gate], target)
            else:
                for i in range(size):
                    if i >> control & 1 and not i >> target & 1:
                        state[i], state[i | 1 << target] = state[i | 1 << target], state[i]
            if errors[row, gate] % 4:
                apply(state, PAULIS[errors[row, gate] % 4], target)
            if errors[row, gate] // 4 and control >= 0:
                apply(state, PAULIS[errors[row, gate] // 4], control)
    return states


def some_errors(rates, count, rng):
    """Rows with at least one error, and the probability of that."""
    by_now = 1 - np.cumprod(1 - rates)
    first = np.searchsorted(by_now, by_now[-1] * rng.random((count, 1)))
    gates = np.arange(rates.size)
    is_hit = (gates == first) | ((gates > first) & (rng.random((count, rates.size)) < rates))
    return is_hit * rng.integers(16, size=is_hit.shape), by_now[-1]


def noisy_states(routed, rates, count, rng):
    """Sparse rows on the qubits before routing, the noiseless one first; and their weights at each rate."""
    wires = np.array([[-1, *(routed.find_bit(q).index for q in gate.qubits)][-2:] for gate in routed.data])
    matrices = np.array([UGate(*gate.params or (0, 0, 0)).to_matrix() for gate in routed.data])
    matrices[np.abs(matrices) < 1e-14] = 0
    shares = np.where(wires[:, 0] < 0, ONE_QUBIT_SHARE, 1)
    errors, chances = zip(*(some_errors(rate * shares, count, rng) for rate in rates), strict=True)
    states = final_states(2**routed.num_qubits, wires, matrices, np.vstack([0 * errors[0][:1], *errors]))
    rows, strings = np.nonzero(np.abs(states.real) + np.abs(states.imag) > 1e-12)
    places = routed.layout.final_index_layout()
    unrouted = sum((strings >> place & 1) << qubit for qubit, place in enumerate(places))
    weights = np.column_stack([1 - np.array(chances), np.diag(chances).repeat(count, axis=1) / count])
    return sparse.csr_array((states[rows, strings], (rows, unrouted)), states.shape), weights
