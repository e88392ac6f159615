"""The gates of a batch's members."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.types import Array, Floats, Indices
from .lists import NO_CONTROL, GateList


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
