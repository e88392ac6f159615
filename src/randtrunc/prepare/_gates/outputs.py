"""The states that lists of gates prepare from all zeros."""

import numpy as np

from ..._base.jit import in_place_kernel
from ..._base.types import Array, Indices
from .gate_lists import NO_CONTROL, GateList

_MOST_AMPLITUDES = 512  # on the way; finding the pairs takes time quadratic in their number
_ROUNDING = 1e-15


def dense_output(gates: GateList, qubits: int) -> Array:
    """Return all amplitudes, with qubit 0 as the most significant index."""
    vector = np.zeros(2**qubits, complex)
    vector[0] = 1
    _apply_to_all(gates.wires.astype(np.intp), gates.matrices(), vector)
    return vector


@in_place_kernel
def _apply_to_all(wires: Indices, matrices: Array, vector: Array) -> None:
    for row in range(len(wires)):
        flip = len(vector) >> (wires[row, 1] + 1)
        control = 0 if wires[row, 0] == NO_CONTROL else len(vector) >> (wires[row, 0] + 1)
        for start in range(0, len(vector), 2 * flip):
            for index in range(start, start + flip):
                upper, lower = vector[index], vector[index + flip]
                if not control:
                    vector[index] = matrices[row, 0, 0] * upper + matrices[row, 0, 1] * lower
                    vector[index + flip] = matrices[row, 1, 0] * upper + matrices[row, 1, 1] * lower
                elif index & control:
                    vector[index], vector[index + flip] = lower, upper


def sparse_output(gates: GateList, codes: Indices) -> tuple[Array, Array] | None:
    """Return the basis states, as rows of bits, and their amplitudes; or None if they become too many.

    A basis state is known by the XOR of the random `codes` of its qubits that are 1.
    """
    bits = np.zeros((2 * _MOST_AMPLITUDES, codes.size), np.uint8)
    values = np.zeros(len(bits), complex)
    count = _apply_to_few(
        gates.wires.astype(np.intp), gates.matrices(), codes, bits, np.zeros(len(bits), np.intp), values
    )
    return (bits[:count].copy(), values[:count].copy()) if count else None


@in_place_kernel
def _apply_to_few(
    wires: Indices, matrices: Array, codes: Indices, bits: Array, hashes: Indices, values: Array
) -> int:
    count = 1
    values[0] = 1
    for row in range(len(wires)):
        control, target = wires[row, 0], wires[row, 1]
        if control != NO_CONTROL:
            for i in range(count):
                bits[i, target] ^= bits[i, control]
                hashes[i] ^= codes[target] * bits[i, control]
            continue
        before = count
        for i in range(before):
            twin = 0
            while twin < before and hashes[twin] != hashes[i] ^ codes[target]:
                twin += 1
            if twin == before:
                twin = count
                count += 1
                for qubit in range(len(codes)):
                    bits[twin, qubit] = bits[i, qubit] ^ (qubit == target)
                hashes[twin] = hashes[i] ^ codes[target]
                values[twin] = 0
            if twin > i:
                own = bits[i, target]
                first, second = values[i], values[twin]
                values[i] = matrices[row, own, own] * first + matrices[row, own, 1 - own] * second
                values[twin] = matrices[row, 1 - own, own] * first + matrices[row, 1 - own, 1 - own] * second
        for i in range(count - 1, -1, -1):
            if abs(values[i].real) + abs(values[i].imag) < _ROUNDING:
                count -= 1
                for qubit in range(len(codes)):
                    bits[i, qubit] = bits[count, qubit]
                hashes[i] = hashes[count]
                values[i] = values[count]
        if count > _MOST_AMPLITUDES:
            return 0
    return count
