"""Read the gates of a Qiskit `QuantumCircuit`. It goes by attributes, so Qiskit is never imported here."""

import cmath
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._circuit import MAX_GATES, Circuit

_NO_EFFECT = ("barrier", "delay")


def is_quantum_circuit(candidate: object) -> bool:
    return any(cls.__name__ == "QuantumCircuit" for cls in type(candidate).__mro__)


def to_circuit(quantum_circuit: Any) -> Circuit:
    """Convert a Qiskit circuit. Qubit i becomes site i, counting through the registers in order.

    Barriers, delays and final measurements are passed over. Gates on three or more qubits are replaced
    by their definitions. Reset, mid-circuit measurement and classical control raise `ValueError`.
    """
    if not is_quantum_circuit(quantum_circuit):
        raise TypeError(f"expected a Qiskit QuantumCircuit, not {type(quantum_circuit).__name__}")
    if quantum_circuit.parameters:
        names = ", ".join(parameter.name for parameter in quantum_circuit.parameters)
        raise ValueError(f"the circuit has unbound parameters ({names}); give them values first")
    if quantum_circuit.num_qubits == 0:
        raise ValueError("the circuit has no qubits; declare a quantum register")
    reader = _Reader(quantum_circuit.num_qubits)
    reader.read(quantum_circuit, range(quantum_circuit.num_qubits))
    if reader.phase:
        reader.circuit.apply(cmath.exp(1j * reader.phase) * np.eye(2), 0)
    return reader.circuit


class _Reader:
    def __init__(self, n: int) -> None:
        self.circuit, self.phase = Circuit(n), 0.0
        self._measured: set[int] = set()
        self._operations = 0

    def read(self, definition: Any, outer_sites: Sequence[int]) -> None:
        self.phase += float(definition.global_phase)
        site_of = dict(zip(definition.qubits, outer_sites, strict=True))
        for instruction in definition.data:
            self._operation(instruction.operation, [site_of[qubit] for qubit in instruction.qubits])

    def _operation(self, operation: Any, sites: list[int]) -> None:
        self._operations += 1
        if self._operations > MAX_GATES:
            raise ValueError(f"the circuit expands to more than {MAX_GATES} gates; use a shorter one")
        name = operation.name
        if name in _NO_EFFECT:
            return
        if name == "measure":
            self._measured.update(sites)
            return
        if name == "reset":
            raise ValueError(f"reset (on qubit {sites[0]}) is not supported; remove it, or use a fresh qubit")
        if hasattr(operation, "blocks") or name == "store" or getattr(operation, "_condition", None):
            raise ValueError(f"classical control ({name}) is not supported; use controlled quantum gates")
        if measured := self._measured.intersection(sites):
            raise ValueError(
                f"mid-circuit measurement is not supported: {name} acts on qubit {min(measured)} after it is "
                "measured; move the measurement to the end"
            )
        if 1 <= len(sites) <= 2 and hasattr(operation, "__array__"):
            # Qiskit's first qubit is the least significant index; ours is the most.
            self.circuit.apply(operation.to_matrix(), sites[::-1])
        elif name == "PauliEvolution":
            raise ValueError(
                "a PauliEvolution gate is defined only approximately; decompose() it to accept that"
            )
        elif getattr(operation, "definition", None) is not None:
            self.read(operation.definition, sites)
        else:
            raise ValueError(f"the gate {name!r} has no matrix and no definition; define or transpile it")
