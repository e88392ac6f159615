"""Arithmetic on many one-qubit gates: their Euler angles, merging them, and multiplexors.

These kernels share a complex product and the Euler angles. They stand in one file, since Numba's cache
notices no change in another.
"""

import math
from typing import Any

import numpy as np

from ..._base.jit import in_place_kernel, subroutine
from ..._base.types import Array, Floats
from .gate_lists import NO_CONTROL, GateList

_IDENTITY_WITHIN = 1e-15
_IDENTITY = (1 + 0j, 0j, 0j, 1 + 0j)
_SETTING_A_BIT = np.array([_IDENTITY, (0, 1, 1, 0)])


def euler_angles(gates: Array) -> Floats:
    """Return a row (theta, phi, lambda) of OpenQASM's U for each 2 x 2 unitary, up to its global phase."""
    determinants = gates[:, 0, 0] * gates[:, 1, 1] - gates[:, 0, 1] * gates[:, 1, 0]
    return np.column_stack(_angles_of(determinants, gates[:, 1, 0], gates[:, 1, 1]))


def _angles_of(determinant: Any, c: Any, d: Any) -> tuple[Any, Any, Any]:
    """Return the Euler angles of the unitary [[a, b], [c, d]], for numbers or for arrays of them.

    With the determinant's root divided out, a tiny entry's uncertain phase reaches no large one.
    """
    root = np.arctan2(determinant.imag, determinant.real) / 2
    half_sum = np.arctan2(d.imag, d.real) - root
    half_difference = np.arctan2(c.imag, c.real) - root
    return 2 * np.arctan2(abs(c), abs(d)), half_sum + half_difference, half_sum - half_difference


_compiled_angles_of = subroutine(_angles_of)


def inverted(wires: Array, matrices: Array, start: Array) -> GateList:
    """Return the circuit that prepares what the given one turns into the basis state `start`.

    In the given one, each row is a CNOT if it has a control, and then its matrix on the target.
    """
    room = 3 * len(wires) + start.size
    new_wires = np.empty((room, 2), np.int32)
    angles = np.zeros((room + 1, 3))  # the last row adds up the global phases that the gates U lack
    conjugates = matrices.conj().reshape(-1, 4)
    count = _invert(wires, conjugates, _SETTING_A_BIT[start], new_wires, angles)
    return GateList(new_wires[:count].copy(), angles[:count].copy(), float(angles[-1, 0]))


@in_place_kernel
def _invert(wires: Array, conjugates: Array, waiting: Array, new_wires: Array, angles: Floats) -> int:
    """Do the work of `inverted`. A gate is a row of four entries, and is merged in `waiting` until a CNOT."""
    count = np.intp(0)  # a literal would compile `_release` twice
    for row in range(len(wires) - 1, -1, -1):
        control = wires[row, 0]
        target = wires[row, 1]
        for column in range(2):
            upper = waiting[target, column]
            lower = waiting[target, 2 + column]
            for i in range(2):
                entry = _times(conjugates[row, i], upper) + _times(conjugates[row, 2 + i], lower)
                waiting[target, 2 * i + column] = entry
        if control != NO_CONTROL:
            for qubit in (control, target):
                count += _release(waiting, qubit, new_wires, angles, count)
            new_wires[count, 0] = control
            new_wires[count, 1] = target
            count += 1
    for qubit in range(len(waiting)):
        count += _release(waiting, qubit, new_wires, angles, count)
    return int(count)


@subroutine
def _release(waiting: Array, qubit: int, wires: Array, angles: Floats, row: np.intp) -> bool:
    """Write the qubit's waiting gate to this row, unless it is the identity."""
    a, b, c, d = _entries(waiting, qubit)
    for entry in range(4):
        waiting[qubit, entry] = _IDENTITY[entry]
    determinant = _times(a, d) - _times(b, c)
    phase = math.atan2(determinant.imag, determinant.real) - math.atan2(d.imag, d.real)
    angles[-1, 0] = (angles[-1, 0] + phase) % math.tau
    if abs(c) + abs(d - a) <= _IDENTITY_WITHIN:
        return False
    angles[row, 0], angles[row, 1], angles[row, 2] = _compiled_angles_of(determinant, c, d)
    wires[row, 0] = NO_CONTROL
    wires[row, 1] = qubit
    return True


def decompose_multiplexor(gates: Array) -> Array:
    """Decompose a multiplexor, which is another one-qubit gate for each pattern of c controls.

    `gates`, of shape (2^c, 2, 2), is overwritten with a sequence for the target. Before its entry i > 0
    stands a CZ with the control of i's lowest set bit. Under pattern p the whole then acts as
    diag(diagonal[p]) times the original gates[p], and that diagonal is returned. It costs nothing, since it
    only changes the phases that are left to prepare. Real gates stay real.

    The construction is that of Bergholm, Vartiainen, Möttönen and Salomaa, Phys. Rev. A 71, 052330 (2005).
    """
    diagonal = np.ones((len(gates), 2), complex)
    _decompose(gates.reshape(-1, 4), diagonal, diagonal.copy())
    return diagonal


@in_place_kernel
def _decompose(gates: Array, diagonal: Array, pending: Array) -> None:
    """Do the work of `decompose_multiplexor`, with each gate as a row of four entries."""
    count = len(gates)
    for start in range(count):
        size = start & -start if start else count
        # The sequence so far is off by a diagonal, which commutes with the CZ; the next part undoes it.
        inherited = size if start else 0
        for i in range(start, start + inherited):
            for entry in range(4):
                gates[i, entry] = _times(gates[i, entry], diagonal[i - size, entry & 1].conjugate())
        while size > 1:
            size >>= 1
            for i in range(size):
                pending[size + i, 0], pending[size + i, 1] = _split(gates, start + i, start + size + i)
        while (start + 1) & size == 0:
            first = start + 1 - 2 * size
            for i in range(size):
                for row in range(2):
                    phase = diagonal[first + size + i, row]
                    diagonal[first + i, row] = phase
                    diagonal[first + size + i, row] = _times(phase, pending[size + i, row])
            size *= 2


@subroutine
def _split(gates: Array, a: int, b: int) -> tuple[complex, complex]:
    """Replace gates a and b by v and u, with a = u v and diag(phases) b = u Z v. Return the phases.

    They make diag(phases) b a^H a reflection, and u holds its eigenvectors.
    """
    a00, a01, a10, a11 = _entries(gates, a)
    b00, b01, b10, b11 = _entries(gates, b)
    x00 = _inner(a00, a01, b00, b01)
    x01 = _inner(a10, a11, b00, b01)
    x10 = _inner(a00, a01, b10, b11)
    x11 = _inner(a10, a11, b10, b11)
    determinant = _times(x00, x11) - _times(x01, x10)
    corner = abs(x00)
    first_phase = _divided(x00.conjugate(), corner) if corner > 1e-100 else 1 + 0j
    second_phase = _divided(-_times(first_phase, determinant).conjugate(), abs(determinant))
    norm = math.hypot(1 + corner, abs(x10))
    cosine = complex((1 + corner) / norm)
    sine = _divided(_times(second_phase, x10), norm)
    minus_sine = -sine.conjugate()
    v = (
        _inner(cosine, sine, a00, a10),
        _inner(cosine, sine, a01, a11),
        _inner(minus_sine, cosine, a00, a10),
        _inner(minus_sine, cosine, a01, a11),
    )
    u = (cosine, minus_sine, sine, cosine)
    for entry in range(4):
        gates[a, entry] = v[entry]
        gates[b, entry] = u[entry]
    return first_phase, second_phase


@subroutine
def _entries(gates: Array, row: int) -> tuple[complex, complex, complex, complex]:
    return gates[row, 0], gates[row, 1], gates[row, 2], gates[row, 3]


@subroutine
def _inner(a0: complex, a1: complex, b0: complex, b1: complex) -> complex:
    return _times(a0.conjugate(), b0) + _times(a1.conjugate(), b1)


# Numba's own complex product and quotient allow for infinities, which takes a second to compile.
@subroutine
def _times(a: complex, b: complex) -> complex:
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@subroutine
def _divided(number: complex, size: float) -> complex:
    return complex(number.real / size, number.imag / size)
