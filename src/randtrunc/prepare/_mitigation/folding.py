"""Amplify a transpiled circuit's noise by folding: each gate G on several qubits becomes G (G^-1 G)^n."""

import itertools
from typing import Any

import numpy as np

from ..._base.extras import needs_extra
from .._qiskit.circuits import Circuits

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit, transpile
    from qiskit.circuit import Gate
    from qiskit.circuit.library import get_standard_gate_name_mapping
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator, Pauli
    from qiskit.transpiler import Target

_SAME_WITHIN = 1e-10


def folded(circuits: Circuits, factor: int, target: Target | None) -> Circuits:
    """Return the circuits at this odd noise factor, in the instructions of the target if there is one."""
    if factor == 1:
        return circuits
    folds: dict[Any, QuantumCircuit] = {}

    def folded_circuit(circuit: QuantumCircuit) -> QuantumCircuit:
        result = circuit.copy_empty_like()
        for step in circuit.data:
            if step.is_control_flow():
                blocks = map(folded_circuit, step.operation.blocks)
                result.append(step.replace(operation=step.operation.replace_blocks(list(blocks))), copy=False)
                continue
            result._append(step)  # noqa: SLF001 - Qiskit documents it as the fast path
            if len(step.qubits) < 2 or step.is_directive():
                continue
            key = (step.name, *step.params) if step.is_standard_gate() else len(folds)
            if key not in folds:
                folds[key] = _fold_of(step.operation, target)
            for _ in range(factor // 2):
                result.compose(folds[key], step.qubits, inplace=True, copy=False)
        return result

    return circuits._replace(circuits=list(map(folded_circuit, circuits.circuits)))


def _fold_of(gate: Gate, target: Target | None) -> QuantumCircuit:
    """Return the gate's inverse and then the gate, between barriers so that nothing cancels them."""
    if not isinstance(gate, Gate):
        raise ValueError(
            f"{gate.name!r} is no gate, so its noise cannot be amplified; give a pass_manager that turns it "
            "into gates, or leave out noise_factors"
        )
    fold = QuantumCircuit(gate.num_qubits)
    fold.barrier()
    try:
        fold.compose(_inverse_of(gate, target), inplace=True)
    except QiskitError as error:
        raise ValueError(
            f"the backend cannot undo its gate {gate.name!r}, so that cannot be folded; transpile to another "
            "two-qubit gate, or leave out noise_factors"
        ) from error
    fold.barrier()
    fold.append(gate, fold.qubits)
    fold.barrier()
    return fold


def _inverse_of(gate: Gate, target: Target | None) -> QuantumCircuit:
    """Return the gate's inverse in the target's instructions, or raise a QiskitError.

    A device seldom has a gate's inverse, or its negative angle. So the inverse is the gate itself between two
    Pauli gates wherever that is possible, as it is for cx, cz, ecr, iswap and the rotations such as rzz.
    """
    if gate.name == "move":
        raise QiskitError("a move into a resonator is defined only while one of its two sides is empty")
    inverse = QuantumCircuit(gate.num_qubits)
    if (pauli := _inverting_pauli(gate)) is not None:
        turn = _in_the_basis(pauli, target)
        inverse.compose(turn, inplace=True)
        inverse.append(gate, inverse.qubits)
        return inverse.compose(turn)
    inverse.append(gate.inverse(), inverse.qubits)
    if target is not None and not target.instruction_supported(inverse.data[0].name):
        raise QiskitError(f"the backend has no {inverse.data[0].name}")
    return inverse


def _inverting_pauli(gate: Gate) -> Pauli | None:
    """Return a Pauli string P with P G P = G^-1 up to a phase, or None. Those with I and Z come first."""
    if gate.num_qubits != 2 or gate.is_parameterized():
        return None
    matrix = Operator(gate).data
    for letters in itertools.product("IZXY", repeat=2):
        pauli = Pauli("".join(letters))
        product = np.linalg.matrix_power(pauli.to_matrix() @ matrix, 2)
        if np.abs(product - product[0, 0] * np.eye(4)).max() < _SAME_WITHIN:
            return pauli
    return None


def _in_the_basis(pauli: Pauli, target: Target | None) -> QuantumCircuit:
    standard = get_standard_gate_name_mapping()
    circuit = QuantumCircuit(2)
    for qubit, letter in enumerate(reversed(pauli.to_label())):
        if letter != "I":
            circuit.append(standard[letter.lower()], [qubit])
    if target is None or all(target.instruction_supported(step.name) for step in circuit.data):
        return circuit
    of_one_qubit = Target(num_qubits=2)
    for operation in target.operations:
        if isinstance(operation, Gate) and operation.num_qubits == 1:
            of_one_qubit.add_instruction(operation)
    return transpile(circuit, target=of_one_qubit, optimization_level=1)
