"""A circuit of one-qubit gates and CNOTs as plain arrays, and its OpenQASM text."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.jit import in_place_kernel, subroutine
from ..._base.types import Array, Floats

NO_CONTROL = -1
_IDENTITY_WITHIN = 1e-15
_IDENTITY = (1 + 0j, 0j, 0j, 1 + 0j)
_SETTING_A_BIT = np.array([_IDENTITY, (0, 1, 1, 0)])


class GateList(NamedTuple):
    """A circuit of one-qubit gates and CNOTs, with one row for each gate in the order of time."""

    wires: Array  # (gates, 2): control and target of a CNOT, or NO_CONTROL and the qubit
    angles: Floats  # (gates, 3): theta, phi and lambda of OpenQASM's U; zeros for a CNOT

    @property
    def cnots(self) -> int:
        """The number of CNOTs."""
        return int(np.count_nonzero(self.wires[:, 0] != NO_CONTROL))

    @property
    def depth(self) -> int:
        """The length of the longest chain of gates that must run one after another."""
        reached: dict[int, int] = {}
        for control, target in self.wires.tolist():
            qubits = (target,) if control == NO_CONTROL else (control, target)
            reached |= dict.fromkeys(qubits, 1 + max(reached.get(qubit, 0) for qubit in qubits))
        return max(reached.values(), default=0)

    def qasm(self, qubits: int) -> str:
        """Return the circuit as OpenQASM 2, with every digit of its angles."""
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{qubits}];"]
        for (control, target), angles in zip(self.wires.tolist(), self.angles.tolist(), strict=True):
            if control == NO_CONTROL:
                lines.append("u3({:.16e},{:.16e},{:.16e}) q[{}];".format(*angles, target))
            else:
                lines.append(f"cx q[{control}],q[{target}];")
        return "\n".join([*lines, ""])


def inverted(wires: Array, matrices: Array, start: Array) -> GateList:
    """Return the circuit that prepares what the given one turns into the basis state `start`.

    In the given one, each row is a CNOT if it has a control, and then its matrix on the target.
    """
    room = 3 * len(wires) + start.size
    new_wires = np.empty((room, 2), np.int32)
    angles = np.zeros((room, 3))
    conjugates = matrices.conj().reshape(-1, 4)
    count = _invert(wires, conjugates, _SETTING_A_BIT[start], new_wires, angles)
    return GateList(new_wires[:count].copy(), angles[:count].copy())


@in_place_kernel
def _invert(wires: Array, conjugates: Array, waiting: Array, new_wires: Array, angles: Floats) -> int:
    """A gate is a row of four entries. Those on one qubit are merged in `waiting` until a CNOT comes."""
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
    a = waiting[qubit, 0]
    b = waiting[qubit, 1]
    c = waiting[qubit, 2]
    d = waiting[qubit, 3]
    for entry in range(4):
        waiting[qubit, entry] = _IDENTITY[entry]
    if abs(c) + abs(d - a) <= _IDENTITY_WITHIN:
        return False
    # With the determinant's root divided out, a tiny entry's uncertain phase reaches no large one.
    determinant = _times(a, d) - _times(b, c)
    root = math.atan2(determinant.imag, determinant.real) / 2
    half_sum = math.atan2(d.imag, d.real) - root
    half_difference = math.atan2(c.imag, c.real) - root
    angles[row, 0] = 2 * math.atan2(abs(c), abs(d))
    angles[row, 1] = half_sum + half_difference
    angles[row, 2] = half_sum - half_difference
    wires[row, 0] = NO_CONTROL
    wires[row, 1] = qubit
    return True


@subroutine
def _times(a: complex, b: complex) -> complex:
    """Numba's own product allows for infinities, which takes long to compile."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)
