"""Qiskit's circuits as checkpoints of versions 1 and 2 know them: with wide gates taken apart by Qiskit.

Every gate that comes out here is hashed into those checkpoints, so none of this may change.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, circuit
from qiskit.circuit import library
from qiskit.quantum_info import Operator

from .._base.types import Array
from .._circuits import qiskit_gates
from .._circuits.deferral import Condition
from .._circuits.factors import Factor, act_on
from .._circuits.programs import Program
from .._circuits.qiskit_reader import FROM_QASM_3, Reader, read_again

_WIDEST_CHECKED = 10
_AGREE_WITHIN = 1e-7


def read_as_in_version(program: Program, version: int) -> Program:
    """Return the program with its Qiskit circuit read again, as that format version read it."""
    assert program.source is not None
    is_from_qasm_3 = program.source.circuit.name == FROM_QASM_3
    return read_again(program, _OldReader(len(program.own_dims), version, is_from_qasm_3))


class _OldReader(Reader):
    """A reader that keeps gates whole on up to two qubits, as version 1 did, or on up to three, as version 2
    did.
    """

    def __init__(self, qubits: int, version: int, is_from_qasm_3: bool) -> None:
        super().__init__(qubits, from_zeros=False)
        self.widest = version + 1
        self._is_from_qasm_3 = is_from_qasm_3

    def read_gate(self, operation: Any, sites: list[int], bits: list[int], when: Condition) -> None:
        """Add a narrow gate by its matrix, and a wide one by Qiskit's definition, which is then checked."""
        if self._is_from_qasm_3 and isinstance(operation, circuit.AnnotatedOperation):
            operation = _modified_at_once(operation)
        first = len(self.out.gates)
        is_narrow = 1 <= len(sites) <= self.widest_under(when)
        if is_narrow and (matrix := _matrix(operation)) is not None:
            self.out.apply(matrix, sites[::-1], when, unitary=None)
        else:
            self.read(_definition(operation), sites, bits, when)
        if not qiskit_gates.is_plain_composite(operation) and 0 < len(sites) <= _WIDEST_CHECKED:
            self._require_right(operation, sites, first, when)

    def _require_right(self, operation: Any, sites: Sequence[int], first: int, when: Condition) -> None:
        """Raise a ValueError if Qiskit's synthesis of the gate was wrong, so that its samples go into no
        result.
        """
        found = [Factor(gate.matrix, gate.sites) for gate in self.out.gates[first:]]
        if when is not True or not {site for factor in found for site in factor.sites} <= set(sites):
            return
        probe = np.random.default_rng(0).normal(size=(2 ** len(sites), 1))
        probe /= np.linalg.norm(probe)
        old = act_on(probe, found, sites)
        right = act_on(probe, qiskit_gates.factors_of(operation, sites), sites)
        if np.linalg.norm(old - np.vdot(right, old) * right) > _AGREE_WITHIN:
            raise ValueError(
                f"the checkpoint may have been begun with a wrong matrix for the gate {operation.name!r}, "
                "and is left as it is; give another file name"
            )


def _modified_at_once(operation: Any) -> Any:
    """Return the gate as Qiskit's importer of OpenQASM 3 made it, applying each modifier at once."""
    if isinstance(operation, circuit.AnnotatedOperation) and operation.base_op.num_qubits:
        gate = _modified_at_once(operation.base_op)
        for modifier in operation.modifiers:
            if isinstance(modifier, circuit.ControlModifier):
                gate = gate.control(modifier.num_ctrl_qubits, ctrl_state=modifier.ctrl_state, annotated=False)
            else:
                gate = gate.power(modifier.power) if hasattr(modifier, "power") else gate.inverse()
        return gate
    if type(operation) is not circuit.Gate:
        return operation
    gate = circuit.Gate(operation.name, operation.num_qubits, operation.params)
    gate.definition = operation.definition.copy_empty_like()
    for instruction in operation.definition.data:
        gate.definition.append(_modified_at_once(instruction.operation), instruction.qubits)
    return gate


def _matrix(operation: Any) -> Array | None:
    if isinstance(operation, library.PauliEvolutionGate):
        return qiskit_gates.evolution_matrix(operation)
    if isinstance(operation, circuit.AnnotatedOperation):
        return qiskit_gates.plain_matrix(Operator(operation).data)
    return qiskit_gates.plain_matrix(operation.to_matrix()) if hasattr(operation, "__array__") else None


def _definition(operation: Any) -> Any:
    if isinstance(operation, circuit.AnnotatedOperation):
        return qiskit_gates.synthesised(operation)
    is_evolution = isinstance(operation, library.PauliEvolutionGate)
    if is_evolution and operation.num_qubits <= _WIDEST_CHECKED and not qiskit_gates.terms_commute(operation):
        exact = QuantumCircuit(operation.num_qubits)
        exact.unitary(qiskit_gates.evolution_matrix(operation), exact.qubits)
        return exact
    return qiskit_gates.definition_of(operation)
