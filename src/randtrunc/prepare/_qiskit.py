"""Hand circuits to Qiskit and its estimators. Nothing else in this folder imports it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.extras import needs_extra
from .._base.types import Floats, Indices
from ..mps._observables import parse_observable, pauli_words
from ._gates import NO_CONTROL, GateList

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.circuit import CircuitInstruction
    from qiskit.circuit.library import CXGate, UGate
    from qiskit.exceptions import QiskitError
    from qiskit.primitives import BaseEstimatorV2
    from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp


def quantum_circuit(gates: GateList, qubits: int, name: str) -> Any:
    circuit = QuantumCircuit(qubits, name=name)
    wire, cx = list(circuit.qubits), CXGate()
    for (control, target), angles in zip(gates.wires.tolist(), gates.angles.tolist(), strict=True):
        # Qiskit documents _append as the fast path for a circuit that the caller owns.
        if control == NO_CONTROL:
            circuit._append(CircuitInstruction(UGate(*angles), (wire[target],)))
        else:
            circuit._append(CircuitInstruction(cx, (wire[control], wire[target])))
    return circuit


class Measured(NamedTuple):
    values: Floats  # (circuits, observables), as are the next two
    stds: Floats
    bias: Floats  # what the estimator reports of its own
    norms: Floats
    labels: list[str]
    single: bool
    doubts: list[str]


def measure(
    circuits: Sequence[Any],
    estimator: Any,
    observables: Any,
    then: Any,
    shots: Indices | None,
    pass_manager: Any,
    seed: int,
) -> Measured:
    if not isinstance(estimator, BaseEstimatorV2):
        raise TypeError(f"estimator must be a Qiskit EstimatorV2, not {type(estimator).__name__}")
    if then is not None:
        circuits = _followed_by(circuits, then)
    single = not isinstance(observables, list | tuple | np.ndarray | PauliList)
    given = [observables] if single else list(observables)
    if not given:
        raise ValueError('observables must not be empty; give at least one, such as "Z0 Z1"')
    operators = [_operator(each, circuits[0].num_qubits) for each in given]
    if pass_manager is not None:
        circuits = pass_manager.run(list(circuits))

    # A seeded simulator may add the same noise to every circuit, which no scatter would show. Measuring
    # M or -M at random makes such noise independent.
    signs = np.random.default_rng([seed, 1]).choice([1.0, -1.0], len(circuits))
    signed = {sign: [sign * operator for operator in operators] for sign in (1.0, -1.0)}
    pubs = []
    for index, (circuit, sign) in enumerate(zip(circuits, signs.tolist(), strict=True)):
        placed = (
            signed[sign] if circuit.layout is None else [o.apply_layout(circuit.layout) for o in signed[sign]]
        )
        pubs.append((circuit, placed, None, None if shots is None else float(shots[index]) ** -0.5))
    results = list(estimator.run(pubs).result())

    values = np.array([result.data.evs for result in results], float) * signs[:, None]
    if not np.isfinite(values).all():
        raise ValueError("the estimator returned a value that is not finite; run the batch again")
    bounds = [result.metadata.get("bias_bound", np.zeros(len(given))) for result in results]
    return Measured(
        values,
        np.array([_noise(result) for result in results]),
        np.array(bounds, float),
        np.array([np.abs(o.coeffs[(o.paulis.x | o.paulis.z).any(axis=1)]).sum() for o in operators]),
        [
            each if isinstance(each, str) else parse_observable(o, (2,) * o.num_qubits).label
            for each, o in zip(given, operators, strict=True)
        ],
        single,
        [text for result in results for text in result.metadata.get("warnings", ())][:1],
    )


def _followed_by(circuits: Sequence[Any], then: Any) -> list[Any]:
    if not isinstance(then, QuantumCircuit):
        raise TypeError(f"then must be a QuantumCircuit, not {type(then).__name__}")
    if then.num_parameters:
        raise ValueError(f"then has {then.num_parameters} unbound parameters; give them values first")
    if then.layout is not None:
        raise ValueError("then was transpiled with a layout; pass it as it was, and give pass_manager")
    width = circuits[0].num_qubits
    if then.num_qubits < width:
        return [circuit.compose(then, range(then.num_qubits)) for circuit in circuits]
    return [then.compose(circuit, range(width), front=True) for circuit in circuits]


def _noise(result: Any) -> Floats:
    stds = np.asarray(result.data.stds, float)
    # StatevectorEstimator adds noise of the size that was asked for, and reports none.
    is_unreported = not stds.any() and "bias_bound" not in result.metadata
    return np.asarray(stds + float(result.metadata.get("target_precision") or 0) * is_unreported)


def _operator(observable: Any, qubits: int) -> Any:
    terms = observable if isinstance(observable, Mapping) else [observable]
    try:
        if any(isinstance(text, str) and re.search(r"[IXYZ]\d", text) for text in terms):
            operator = SparsePauliOp.from_sparse_list(pauli_words(observable, qubits), qubits)
        elif isinstance(observable, Mapping):
            operator = SparsePauliOp(list(observable), list(observable.values()))
        elif isinstance(observable, SparseObservable):
            operator = SparsePauliOp.from_sparse_observable(observable)
        else:
            operator = SparsePauliOp(observable)
    except QiskitError as error:
        raise ValueError(
            f'cannot read an observable ({error}); give a SparsePauliOp, or text like "Z0 Z1"'
        ) from error
    if operator.num_qubits != qubits:
        raise ValueError(f"an observable has {operator.num_qubits} qubits, but the circuits have {qubits}")
    operator = operator.simplify(atol=0, rtol=0)
    if np.abs(operator.coeffs.imag).max() > 1e-12 * np.abs(operator.coeffs).max():
        raise ValueError("an observable is not Hermitian; measure its two Hermitian parts")
    return SparsePauliOp(operator.paulis, operator.coeffs.real)
