"""The gates of a batch's members."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from .._base.types import Array, Indices
from ._gates import GateList

if TYPE_CHECKING:
    from ._qiskit import Circuits


def circuit_names(count: int) -> list[str]:
    digits = max(4, len(str(count - 1)))
    return [f"circuit_{index:0{digits}}" for index in range(count)]


class OwnCircuits:
    """Each member has gates of its own."""

    def __init__(self, gates: Sequence[GateList], qubits: int) -> None:
        self.gates = tuple(gates)
        self.qubits = qubits

    def sizes(self) -> Indices:
        """The CNOTs and the depth of each member."""
        return np.array([(gates.cnots, gates.depth) for gates in self.gates])

    def for_qiskit(self) -> "Circuits":
        from ._qiskit import Circuits, quantum_circuit

        named = zip(self.gates, circuit_names(len(self.gates)), strict=True)
        return Circuits([quantum_circuit(gates, self.qubits, name) for gates, name in named])

    def stored(self) -> dict[str, Array]:
        wires, angles = map(np.concatenate, zip(*self.gates, strict=True))
        return {"wires": wires, "angles": angles, "ends": np.cumsum([len(each.wires) for each in self.gates])}

    @classmethod
    def restored(cls, arrays: dict[str, Array], qubits: int) -> Self:
        wires, angles = (np.split(arrays[name], arrays["ends"][:-1]) for name in ("wires", "angles"))
        return cls(list(map(GateList, wires, angles)), qubits)
