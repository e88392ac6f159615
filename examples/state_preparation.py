"""Measure an Ising ground state with short circuits and no bias. Needs the extra "qiskit"."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector

import randtrunc as rt

n = 8
terms = [("XX", [i, i + 1], -1) for i in range(n - 1)] + [("Z", [i], -1.5) for i in range(n)]
hamiltonian = SparsePauliOp.from_sparse_list(terms, n)
ground = np.linalg.eigh(hamiltonian.to_matrix())[1][:, 0].round(14)

afterwards = QuantumCircuit(n)
for i in range(n - 1):
    afterwards.rxx(0.3, i, i + 1)
observable = SparsePauliOp.from_sparse_list([("Z", [i], 1 / n) for i in range(n)], n)

exact = Statevector(ground).evolve(afterwards).expectation_value(observable).real
print(f"exact   {rt.prepare.circuit(ground).count_ops()['cx']:3} CNOTs  {exact:.3f}")
for method in ("top", "signed"):
    batch = rt.prepare.batch(ground, 8, method, circuits=1024, rng=0)
    result = batch.run(StatevectorEstimator(seed=0), observable, then=afterwards, shots=10**6)
    cnots = max(circuit.count_ops()["cx"] for circuit in batch.circuits)
    print(f"{method:7} {cnots:3} CNOTs  {result.mean:.3f} +- {result.stderr:.3f}")
