"""A different one-qubit gate for each pattern of c controls, in 2^c - 1 CZ gates and up to a diagonal.

The diagonal is known, and costs nothing: it only changes the phases that are left to prepare. The
construction is that of Bergholm, Vartiainen, Möttönen and Salomaa, Phys. Rev. A 71, 052330 (2005).
"""

import math

import numpy as np

from .._base.jit import kernel
from .._base.types import Array


@kernel
def decompose(gates: Array) -> Array:
    """Overwrite `gates`, shape (2^c, 2, 2), with a sequence for the target, and return the diagonal.

    Before entry i > 0 of the sequence stands a CZ with the control of i's lowest set bit. Under pattern p
    the whole then acts as diag(diagonal[p]) times the original gates[p]. Real gates stay real.
    """
    count = len(gates)
    diagonal = np.ones((count, 2), np.complex128)
    pending = np.ones((count, 2), np.complex128)
    for start in range(count):
        size = start & -start if start else count
        # The sequence so far is off by a diagonal, which commutes with the CZ; the next part undoes it.
        inherited = size if start else 0
        for i in range(inherited):
            for row in range(2):
                for column in range(2):
                    gates[start + i, row, column] *= diagonal[start - size + i, column].conjugate()
        while size > 1:
            size //= 2
            for i in range(size):
                _split(gates[start + i], gates[start + size + i], pending[size + i])
        while (start + 1) % (2 * size) == 0:
            first = start + 1 - 2 * size
            for i in range(size):
                for row in range(2):
                    diagonal[first + i, row] = diagonal[first + size + i, row]
                    diagonal[first + size + i, row] *= pending[size + i, row]
            size *= 2
    return diagonal


@kernel
def _split(a: Array, b: Array, phases: Array) -> None:
    """Replace a and b by v and u, with a = u v and diag(phases) b = u Z v.

    The phases make diag(phases) b a^H a reflection, and u holds its eigenvectors.
    """
    x00 = b[0, 0] * a[0, 0].conjugate() + b[0, 1] * a[0, 1].conjugate()
    x01 = b[0, 0] * a[1, 0].conjugate() + b[0, 1] * a[1, 1].conjugate()
    x10 = b[1, 0] * a[0, 0].conjugate() + b[1, 1] * a[0, 1].conjugate()
    x11 = b[1, 0] * a[1, 0].conjugate() + b[1, 1] * a[1, 1].conjugate()
    determinant = x00 * x11 - x01 * x10
    phases[0] = x00.conjugate() / abs(x00) if abs(x00) > 1e-100 else 1.0
    phases[1] = -(phases[0] * determinant).conjugate() / abs(determinant)
    norm = math.hypot(1 + abs(x00), abs(x10))
    cosine = (1 + abs(x00)) / norm
    sine = phases[1] * x10 / norm
    for column in range(2):
        upper = a[0, column]
        lower = a[1, column]
        a[0, column] = cosine * upper + sine.conjugate() * lower
        a[1, column] = cosine * lower - sine * upper
    b[0, 0] = cosine
    b[0, 1] = -sine.conjugate()
    b[1, 0] = sine
    b[1, 1] = cosine
