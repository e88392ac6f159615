"""Measure a state with short circuits and no bias, after further gates. Needs the extra "qiskit"."""

from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector

import randtrunc as rt

n = 8
state = rt.states.power_law(2**n, 1.5)

afterwards = QuantumCircuit(n)
afterwards.ry(1.0, range(n))
observable = SparsePauliOp.from_sparse_list([("Z", [i], 1 / n) for i in range(n)], n)

exact = Statevector(state).evolve(afterwards).expectation_value(observable).real
print(f"exact   {rt.prepare.circuit(state).count_ops()['cx']:3} CNOTs  {exact:.3f}")
for method in ("top", "signed"):
    batch = rt.prepare.batch(state, 8, method, circuits=256, rng=0)
    result = batch.run(StatevectorEstimator(seed=0), observable, then=afterwards, total_shots=10**6)
    cnots = max(circuit.count_ops().get("cx", 0) for circuit in batch.circuits)
    print(f"{method:7} {cnots:3} CNOTs  {result.mean:.3f} +- {result.stderr:.3f}")
