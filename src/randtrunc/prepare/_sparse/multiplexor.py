"""A different one-qubit gate for each pattern of c controls, in 2^c - 1 CZ gates and up to a diagonal.

The diagonal is known, and costs nothing: it only changes the phases that are left to prepare. The
construction is that of Bergholm, Vartiainen, Möttönen and Salomaa, Phys. Rev. A 71, 052330 (2005).
"""

import math

import numpy as np

from ..._base.jit import in_place_kernel, subroutine
from ..._base.types import Array


def decompose(gates: Array) -> Array:
    """Overwrite `gates`, shape (2^c, 2, 2), with a sequence for the target, and return the diagonal.

    Before entry i > 0 of the sequence stands a CZ with the control of i's lowest set bit. Under pattern p
    the whole then acts as diag(diagonal[p]) times the original gates[p]. Real gates stay real.
    """
    diagonal = np.ones((len(gates), 2), complex)
    _decompose(gates.reshape(-1, 4), diagonal, diagonal.copy())
    return diagonal


@in_place_kernel
def _decompose(gates: Array, diagonal: Array, pending: Array) -> None:
    """Do the work of `decompose`, with each gate as a row of four entries."""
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
