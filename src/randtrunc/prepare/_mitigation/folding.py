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
    from qiskit.quantum_info import Operator, Pauli
    from qiskit.transpiler import Target

_SAME_WITHIN = 1e-10


def folded(circuits: Circuits, factor: int, target: Target | None) -> Circuits:
    """Return the circuits at this odd noise factor, in the instructions of the target if there is one."""
    if factor == 1:
        return circuits
    folds: dict[Any, QuantumCircuit] = {}
    results = []
    for circuit in circuits.circuits:
        result = circuit.copy_empty_like()
        for step in circuit.data:
            result._append(step)  # noqa: SLF001 - Qiskit documents it as the fast path
            if len(step.qubits) < 2 or step.is_directive():
                continue
            if not isinstance(step.operation, Gate):
                raise ValueError(
                    f"{step.name!r} is no gate, so its noise cannot be amplified; give a pass_manager that "
                    "turns it into gates, or leave out noise_factors"
                )
            key = (step.name, *step.params) if step.is_standard_gate() else len(folds)
            if key not in folds:
                folds[key] = _fold_of(step.operation, target)
            for _ in range(factor // 2):
                result.compose(folds[key], step.qubits, inplace=True, copy=False)
        results.append(result)
    return circuits._replace(circuits=results)


def _fold_of(gate: Gate, target: Target | None) -> QuantumCircuit:
    """Return the gate's inverse and then the gate, between barriers so that nothing cancels them.

    A device seldom has a gate's inverse, or its negative angle. So the inverse is the gate itself between two
    Pauli gates wherever that is possible, as it is for cx, cz, ecr, iswap and the rotations such as rzz.
    """
    fold = QuantumCircuit(gate.num_qubits)
    fold.barrier()
    pauli = _inverting_pauli(gate)
    if pauli is not None:
        turn = _in_the_basis(pauli, target)
        fold.compose(turn, inplace=True)
        fold.append(gate, fold.qubits)
        fold.compose(turn, inplace=True)
    elif target is None or target.instruction_supported(gate.inverse().name):
        fold.append(gate.inverse(), fold.qubits)
    else:
        raise ValueError(
            f"the backend cannot undo its gate {gate.name!r}; transpile to another two-qubit gate"
        )
    fold.barrier()
    fold.append(gate, fold.qubits)
    fold.barrier()
    return fold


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
    basis = [name for name in target.operation_names if name in standard and standard[name].num_qubits == 1]
    return transpile(circuit, basis_gates=basis, optimization_level=1)
