"""The gates of a batch's members."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from ..._base.types import Array, Floats, Indices
from .lists import GateList, Template


def circuit_names(count: int) -> list[str]:
    digits = max(4, len(str(count - 1)))
    return [f"circuit_{index:0{digits}}" for index in range(count)]


class Members(Protocol):
    qubits: int

    def gate_lists(self) -> Iterator[GateList]: ...

    def sizes(self) -> Indices:
        """The CNOTs and the depth of each member."""

    def stored(self) -> dict[str, Array]: ...


def restored_members(arrays: dict[str, Array], qubits: int) -> Members:
    if "ends" not in arrays:
        return SharedTemplate(Template(arrays["wires"], arrays["angles"]), qubits)
    wires, angles = (np.split(arrays[name], arrays["ends"][:-1]) for name in ("wires", "angles"))
    return OwnCircuits(list(map(GateList, wires, angles)), qubits)


class OwnCircuits:
    """Each member has gates of its own."""

    def __init__(self, gates: Sequence[GateList], qubits: int) -> None:
        self.gates = tuple(gates)
        self.qubits = qubits

    def gate_lists(self) -> Iterator[GateList]:
        return iter(self.gates)

    def sizes(self) -> Indices:
        return np.array([(gates.cnots, gates.depth) for gates in self.gates])

    def stored(self) -> dict[str, Array]:
        wires, angles = map(np.concatenate, zip(*self.gates, strict=True))
        return {"wires": wires, "angles": angles, "ends": np.cumsum([len(each.wires) for each in self.gates])}


class SharedTemplate:
    """All members have the same gates, with angles of their own."""

    def __init__(self, template: Template, qubits: int) -> None:
        self.template = template
        self.qubits = qubits

    @property
    def rows(self) -> Floats:
        """All angles of each member."""
        return self.template.angles.reshape(len(self.template.angles), -1)

    def gate_lists(self) -> Iterator[GateList]:
        return map(self.template.gates_of, range(len(self.template.angles)))

    def sizes(self) -> Indices:
        gates = self.template.gates_of(0)
        return np.tile([gates.cnots, gates.depth], (len(self.template.angles), 1))

    def stored(self) -> dict[str, Array]:
        return self.template._asdict()
