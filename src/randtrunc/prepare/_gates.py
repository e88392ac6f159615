"""A circuit of one-qubit gates and CNOTs as plain arrays, and its OpenQASM text."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .._base.jit import kernel
from .._base.types import Array, Floats

NO_CONTROL = -1
_IDENTITY_WITHIN = 1e-15


class GateList(NamedTuple):
    wires: Array  # (gates, 2): control and target of a CNOT, or NO_CONTROL and the qubit
    angles: Floats  # (gates, 3): theta, phi and lambda of OpenQASM's U; zeros for a CNOT

    @property
    def cnots(self) -> int:
        return int(np.count_nonzero(self.wires[:, 0] != NO_CONTROL))

    @property
    def depth(self) -> int:
        reached: dict[int, int] = {}
        for control, target in self.wires.tolist():
            qubits = (target,) if control == NO_CONTROL else (control, target)
            reached |= dict.fromkeys(qubits, 1 + max(reached.get(qubit, 0) for qubit in qubits))
        return max(reached.values(), default=0)

    def qasm(self, qubits: int) -> str:
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{qubits}];"]
        for (control, target), angles in zip(self.wires.tolist(), self.angles.tolist(), strict=True):
            if control == NO_CONTROL:
                lines.append("u3({:.16e},{:.16e},{:.16e}) q[{}];".format(*angles, target))
            else:
                lines.append(f"cx q[{control}],q[{target}];")
        return "\n".join([*lines, ""])


@kernel
def inverted(wires: Array, matrices: Array, start: Array) -> tuple[Array, Floats]:
    """The circuit that prepares what the given one turns into the basis state `start`.

    In the given one, each row is a CNOT if it has a control, and then its matrix on the target.
    """
    waiting = np.zeros((start.size, 2, 2), np.complex128)  # one-qubit gates are merged until a CNOT comes
    for qubit in range(start.size):
        waiting[qubit, 0, start[qubit]] = waiting[qubit, 1, 1 - start[qubit]] = 1
    room = 3 * len(wires) + start.size
    out = np.empty((room, 2), np.int32)
    angles = np.zeros((room, 3))
    count = 0
    for row in range(len(wires) - 1, -1, -1):
        control = wires[row, 0]
        target = wires[row, 1]
        gate = matrices[row]
        held = waiting[target]
        for column in range(2):
            upper = held[0, column]
            lower = held[1, column]
            held[0, column] = gate[0, 0].conjugate() * upper + gate[1, 0].conjugate() * lower
            held[1, column] = gate[0, 1].conjugate() * upper + gate[1, 1].conjugate() * lower
        if control != NO_CONTROL:
            count = _release(waiting, control, out, angles, count)
            count = _release(waiting, target, out, angles, count)
            out[count, 0] = control
            out[count, 1] = target
            count += 1
    for qubit in range(start.size):
        count = _release(waiting, qubit, out, angles, count)
    return out[:count].copy(), angles[:count].copy()


@kernel
def _release(waiting: Array, qubit: int, out: Array, angles: Floats, count: int) -> int:
    gate = waiting[qubit]
    if abs(gate[1, 0]) + abs(gate[1, 1] - gate[0, 0]) > _IDENTITY_WITHIN:
        # With the determinant's root divided out, a tiny entry's uncertain phase reaches no large one.
        root = cmath.phase(gate[0, 0] * gate[1, 1] - gate[0, 1] * gate[1, 0]) / 2
        half_sum = cmath.phase(gate[1, 1]) - root
        half_difference = cmath.phase(gate[1, 0]) - root
        angles[count, 0] = 2 * math.atan2(abs(gate[1, 0]), abs(gate[1, 1]))
        angles[count, 1] = half_sum + half_difference
        angles[count, 2] = half_sum - half_difference
        out[count, 0] = NO_CONTROL
        out[count, 1] = qubit
        count += 1
    gate[0, 0] = 1
    gate[0, 1] = 0
    gate[1, 0] = 0
    gate[1, 1] = 1
    return count
