"""The quick ways to exact values, against Qiskit's Statevector."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, SparseObservable, SparsePauliOp, Statevector

import randtrunc as rt


def random_sum(qubits, rng):
    return SparsePauliOp(
        ["".join(each) for each in rng.choice([*"IIIXYZ"], (30, qubits))], rng.normal(size=30)
    )


@settings(max_examples=40)
@given(qubits=st.integers(1, 11), is_complex=st.booleans(), seed=st.integers(0, 10**6))
def test_a_dense_vector(qubits, is_complex, seed):
    rng = np.random.default_rng(seed)
    vector = rng.normal(size=(2**qubits, 2)) @ [1, 1j] if is_complex else rng.normal(size=2**qubits)
    H = random_sum(qubits, rng)
    expected = Statevector(vector / np.linalg.norm(vector)).expectation_value(H).real
    assert rt.prepare.expectation(vector, H) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    ("method", "kind", "k"), [("paired", "sparse", None), ("signed", "sparse", 6), ("trace", "low-rank", 2)]
)
@pytest.mark.parametrize("width", [None, 6, 7])
def test_a_batch(method, kind, k, width):
    rng = np.random.default_rng(0)
    vector = rng.permutation(rt.states.power_law(64, 1.2)) * np.exp(1j * rng.normal(size=64))
    batch = rt.prepare.batch(vector, k, method, circuits=32, kind=kind, rng=0)
    then = QuantumCircuit(6) if width is None else random_circuit(width, 4, max_operands=3, seed=0)
    operators = [random_sum(then.num_qubits, rng), SparseObservable("r0Z+II".rjust(then.num_qubits, "I"))]
    states = [Statevector(then.compose(each, range(6), front=True)) for each in batch.circuits]
    sums = [operators[0], SparsePauliOp.from_sparse_observable(operators[1])]
    expected = batch.weights @ [[state.expectation_value(each).real for each in sums] for state in states]
    assert rt.prepare.expectation(batch, operators, width and then) == pytest.approx(expected, abs=1e-13)


def test_a_batch_before_a_reset():
    batch = rt.prepare.batch([0.5, 0.1, 0.3j, 0.8], 2, rng=0)
    for first in ("reset", "h"):
        then = QuantumCircuit(2)
        getattr(then, first)(0)
        then.cx(0, 1)
        then.reset(0)
        expected = DensityMatrix(np.array([0.5, 0.1, 0.3j, 0.8]) / 0.99**0.5).evolve(then).probabilities(
            [1]
        ) @ [1, -1]
        assert rt.prepare.expectation(batch, "Z1", then) == pytest.approx(expected, abs=1e-13)
