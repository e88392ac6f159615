"""Circuits of one-qubit gates and CNOTs as plain arrays, singly and for a whole batch."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.types import Array, Floats, Indices

NO_CONTROL = -1


class GateList(NamedTuple):
    """A circuit of one-qubit gates and CNOTs, with one row for each gate in the order of time."""

    wires: Array  # (gates, 2): control and target of a CNOT, or NO_CONTROL and the qubit
    angles: Floats  # (gates, 3): theta, phi and lambda of OpenQASM's U; zeros for a CNOT
    phase: float = 0.0  # the global phase that makes it prepare its state exactly, where that is known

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

    def matrices(self) -> Array:
        """Return the matrix U of each row's angles."""
        theta, phi, lam = self.angles.T
        cos, sin = np.cos(theta / 2), np.sin(theta / 2)
        entries = [cos, -np.exp(1j * lam) * sin, np.exp(1j * phi) * sin, np.exp(1j * (phi + lam)) * cos]
        return np.stack(entries, axis=1).reshape(-1, 2, 2)

    def qasm(self, qubits: int) -> str:
        """Return the circuit as OpenQASM 2, with every digit of its angles."""
        lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{qubits}];"]
        for (control, target), angles in zip(self.wires.tolist(), self.angles.tolist(), strict=True):
            if control == NO_CONTROL:
                lines.append("u3({:.16e},{:.16e},{:.16e}) q[{}];".format(*angles, target))
            else:
                lines.append(f"cx q[{control}],q[{target}];")
        return "\n".join([*lines, ""])


def on_shared_wires(first: GateList, second: GateList) -> tuple[GateList, GateList] | None:
    """Return two circuits with identity gates added so that only their angles differ.

    The result is None if their CNOTs differ.
    """
    cnots = [gates.wires[gates.wires[:, 0] != NO_CONTROL] for gates in (first, second)]
    if not np.array_equal(*cnots):
        return None
    # Between two CNOTs, a qubit has at most one gate.
    slots, slot_of = np.unique(np.vstack([_slots(first), _slots(second)]), axis=0, return_inverse=True)
    angles = np.zeros((2, len(slots), 3))
    circuit_of = np.repeat([0, 1], [len(first.wires), len(second.wires)])
    angles[circuit_of, slot_of.ravel()] = np.vstack([first.angles, second.angles])
    wires = slots[:, 1:].astype(first.wires.dtype)
    return GateList(wires, angles[0]), GateList(wires, angles[1])


def _slots(gates: GateList) -> Array:
    """Return a row for each gate, with the number of CNOTs before it, and its wires."""
    is_a_cnot = gates.wires[:, 0] != NO_CONTROL
    return np.column_stack([np.cumsum(is_a_cnot) - is_a_cnot, gates.wires])


# The gates of a batch's members.


def circuit_names(count: int) -> list[str]:
    """Return the names of that many circuits, padded with zeros so that they sort in order."""
    digits = max(4, len(str(count - 1)))
    return [f"circuit_{index:0{digits}}" for index in range(count)]


class SeparateCircuits(NamedTuple):
    """The members of a batch in which each has gates of its own."""

    gates: Sequence[GateList]
    qubits: int
    phase: float = 0.0  # the global phase, if there is only one member

    def gate_lists(self) -> Iterator[GateList]:
        """Yield the gates of each member."""
        return iter(self.gates)

    def first_copies(self) -> Indices:
        """Return, for each member, the first one that has the very same gates."""
        return _first_copies([gates.wires.tobytes() + gates.angles.tobytes() for gates in self.gates])

    def sizes(self) -> Indices:
        """Return the CNOTs and the depth of each member."""
        return np.array([(gates.cnots, gates.depth) for gates in self.gates])

    def stored(self) -> dict[str, Array]:
        """Return the arrays that a batch's file holds for these members."""
        wires = np.concatenate([each.wires for each in self.gates])
        angles = np.concatenate([each.angles for each in self.gates])
        return {"wires": wires, "angles": angles, "ends": np.cumsum([len(each.wires) for each in self.gates])}


class Template(NamedTuple):
    """The members of a batch in which all have the same gates, with angles of their own."""

    wires: Array  # as in `GateList`
    angles: Floats  # (members, one-qubit gates, 3)
    qubits: int
    phase: float = 0.0  # the global phase, if there is only one member

    @property
    def rows(self) -> Floats:
        """All the angles of each member, as one row."""
        return self.angles.reshape(len(self.angles), -1)

    def gate_lists(self) -> Iterator[GateList]:
        """Yield the gates of each member."""
        for own in self.angles:
            angles = np.zeros((len(self.wires), 3))
            angles[self.wires[:, 0] == NO_CONTROL] = own
            yield GateList(self.wires, angles)

    def first_copies(self) -> Indices:
        """Return, for each member, the first one that has the very same angles."""
        return _first_copies([row.tobytes() for row in self.rows])

    def sizes(self) -> Indices:
        """Return the CNOTs and the depth of each member, which are the same for all."""
        gates = next(self.gate_lists())
        return np.tile([gates.cnots, gates.depth], (len(self.angles), 1))

    def stored(self) -> dict[str, Array]:
        """Return the arrays that a batch's file holds for these members."""
        return {"wires": self.wires, "angles": self.angles}


Members: TypeAlias = SeparateCircuits | Template


def _first_copies(keys: list[bytes]) -> Indices:
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(key, member) for member, key in enumerate(keys)], np.intp)


def restored_members(arrays: dict[str, Array], qubits: int) -> Members:
    """Return the members whose `stored` arrays these are."""
    if "ends" not in arrays:
        return Template(arrays["wires"], arrays["angles"], qubits)
    wires, angles = (np.split(arrays[name], arrays["ends"][:-1]) for name in ("wires", "angles"))
    return SeparateCircuits(list(map(GateList, wires, angles)), qubits)
