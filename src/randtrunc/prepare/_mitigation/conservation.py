"""Whether a circuit conserves numbers of ones, judged gate by gate, which works at any size."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.extras import needs_extra
from ..._base.types import Array

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.circuit import CircuitInstruction, Gate
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

_WIDEST_BLOCK = 8
_NO_LEAK = 1e-9  # as an amplitude


def conserves_by_its_gates(
    circuit: QuantumCircuit, groups: Sequence[Sequence[int]], qubits: Sequence[int] | None = None
) -> bool:
    """Say whether the gates prove that the number of ones in each group is conserved.

    A gate that does not conserve them, such as a CNOT within a Givens rotation, opens a *block*. Later gates
    on the block's qubits join it, until their product does. `qubits` are those that the circuit acts on.
    """
    blocks: dict[tuple[int, ...], Operator] = {}
    for step, own in _unrolled(circuit, range(circuit.num_qubits) if qubits is None else qubits):
        touched = [block for block in blocks if not set(block).isdisjoint(own)]
        if not touched and all(set(group).isdisjoint(own) for group in groups):
            continue
        if step.name == "measure" or step.is_control_flow():
            branches = getattr(step.operation, "blocks", ())
            if touched or not all(conserves_by_its_gates(branch, groups, own) for branch in branches):
                return False
            continue
        joined = tuple(dict.fromkeys([*(qubit for block in touched for qubit in block), *own]))
        if len(joined) > _WIDEST_BLOCK:
            return False
        try:
            product = Operator(step.operation)
        except QiskitError:  # it is no gate, as a reset is not
            return False
        if touched:
            parts = [*((blocks.pop(block), block) for block in touched), (product, own)]
            product = Operator(np.eye(2 ** len(joined)))
            for operator, places in parts:
                product = product.compose(operator, [joined.index(qubit) for qubit in places])
        if not _conserves(product.data, joined, groups):
            blocks[joined] = product
    return not blocks


def _unrolled(
    circuit: QuantumCircuit, qubits: Sequence[int]
) -> Iterator[tuple[CircuitInstruction, list[int]]]:
    """Yield the gates that a device would run, such as an evolution gate's Trotter steps."""
    for step in circuit.data:
        own = [qubits[circuit.find_bit(qubit).index] for qubit in step.qubits]
        if step.is_directive() or step.name == "delay":
            continue
        is_a_matrix = step.is_standard_gate() or (isinstance(step.operation, Gate) and step.name == "unitary")
        definition = None if is_a_matrix else getattr(step.operation, "definition", None)
        yield from [(step, own)] if definition is None else _unrolled(definition, own)


def _conserves(matrix: Array, qubits: Sequence[int], groups: Sequence[Sequence[int]]) -> bool:
    bits = np.arange(len(matrix))[:, None] >> np.arange(len(qubits)) & 1
    ones = bits @ np.array([[qubit in group for group in groups] for qubit in qubits], np.intp)
    changes_a_number = (ones[:, None] != ones).any(axis=2)
    return bool(np.abs(matrix[changes_a_number]).max(initial=0) < _NO_LEAK)
