"""Collect one circuit's gates from the last to the first, with other angles for each of many members."""

import numpy as np

from ..._base.types import Array, Floats
from .._gates.lists import NO_CONTROL
from .._gates.members import Template
from .._gates.one_qubit import euler_angles

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_RIGHT_WITHIN = 1e-11  # far above the rounding of a 128 x 128 decomposition, and far below any visible error


class Recorder:
    """Collects a circuit backwards: each gate goes *before* all that were recorded.

    One-qubit gates are merged until a CNOT comes.
    """

    def __init__(self, members: int) -> None:
        self._members = members
        self._waiting: dict[int, Array] = {}
        self._wires: list[tuple[int, int]] = []
        self._angles: list[Floats] = []

    def prepend_gate(self, qubit: int, matrices: Array) -> None:
        """Put a one-qubit gate first. `matrices` is one for all members, or one for each."""
        later = self._waiting.get(qubit)
        self._waiting[qubit] = matrices if later is None else later @ matrices

    def prepend_cnot(self, control: int, target: int) -> None:
        """Put a CNOT first."""
        self._release(control)
        self._release(target)
        self._wires.append((control, target))

    def finish(self, qubits: int) -> Template:
        """Return the recorded circuit, in the order of time."""
        for qubit in list(self._waiting):
            self._release(qubit)
        wires = np.array(self._wires[::-1], np.int32).reshape(-1, 2)
        return Template(wires, np.stack(self._angles[::-1], axis=1), qubits)

    def _release(self, qubit: int) -> None:
        if qubit in self._waiting:
            matrices = np.broadcast_to(self._waiting.pop(qubit), (self._members, 2, 2))
            self._wires.append((NO_CONTROL, qubit))
            self._angles.append(euler_angles(matrices))


def z_rotations(angles: Floats) -> Array:
    """Return diag(e^(i angle), e^(-i angle)) for each angle."""
    return np.asarray(np.exp(1j * np.multiply.outer(angles, [1, -1]))[..., None] * np.eye(2))


def dagger(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix in a stack."""
    return np.asarray(matrices.conj().swapaxes(-1, -2))


def require_equal(found: Array, wanted: Array, step: str) -> None:
    """Raise a RuntimeError if a decomposition does not give back its input, rather than return a wrong
    circuit.
    """
    error = np.abs(found - wanted).max()
    if not error < _RIGHT_WITHIN:
        raise RuntimeError(f"the {step} of a gate is off by {error:.1g}; please report the state as a fault")
