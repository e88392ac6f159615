"""Parameter sweeps that share a plan."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import (
    PauliEvolutionGate,
    QAOAAnsatz,
    efficient_su2,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli_list

from randtrunc._circuits import qiskit_reader
from randtrunc.integrations.qiskit import Estimator


def every_rotation():
    circuit, angles = QuantumCircuit(5), ParameterVector("a", 3)
    circuit.h(range(5))
    for number, name in enumerate([*qiskit_reader._FREQUENCIES, "u"]):
        gate = get_standard_gate_name_mapping()[name]
        given = [angles[number % 3], 2 * angles[0] * angles[1], 0.3][: len(gate.params)]
        circuit.append(type(gate)(*given), [number % 5, (number + 3) % 5][: gate.num_qubits])
    return circuit


def with_a_gate(append):
    circuit = every_rotation()
    append(circuit, circuit.parameters[0])
    return circuit


@pytest.mark.parametrize(
    "circuit",
    [
        efficient_su2(5, reps=2),
        QAOAAnsatz(SparsePauliOp(["ZIIZI", "IZZII", "ZIIIZ"]), reps=2),
        every_rotation(),
        with_a_gate(lambda circuit, angle: circuit.ccx(4, 0, 2)),
        with_a_gate(lambda circuit, angle: circuit.r(angle, 0.2, 1)),
        with_a_gate(
            lambda c, angle: c.append(PauliEvolutionGate(SparsePauliOp(["XX", "YY"]), angle), [0, 3])
        ),
    ],
    ids=range(6),
)
@pytest.mark.parametrize("cones", [False, True])
def test_a_sweep_matches_statevectors(circuit, cones):
    rng = np.random.default_rng(0)
    values = rng.uniform(0, 6, (4, circuit.num_parameters))
    values[0] = 0  # so that the first member's gates look diagonal
    H = SparsePauliOp(random_pauli_list(5, 6, seed=1, phase=False), rng.normal(size=6)) + SparsePauliOp(
        "IIIZI"
    )
    exact = [Statevector(circuit.assign_parameters(row)).expectation_value(H).real for row in values]
    assert Estimator(cones=cones).run([(circuit, H, values)]).result()[0].data.evs == pytest.approx(exact)


def test_a_sweep_adds_up_the_cones_of_a_sum():
    """Each pair of qubits is a cone, and ry and then cx leave cos(angle) in the Z of both."""
    n, angles = 30, ParameterVector("a", 15)
    circuit = QuantumCircuit(n)
    for pair, angle in enumerate(angles):
        circuit.ry(angle, 2 * pair)
        circuit.cx(2 * pair, 2 * pair + 1)
    H = SparsePauliOp.from_sparse_list([("Z", [i], 1) for i in range(n)], n)
    values = np.random.default_rng(0).uniform(0, 2, (3, 15))
    result = Estimator(cones=True).run([(circuit, H, values)]).result()[0]
    assert result.data.evs == pytest.approx(2 * np.cos(values).sum(axis=1))


def test_the_order_of_the_sets_does_not_matter():
    n, angle = 24, Parameter("t")
    circuit = QuantumCircuit(n)
    for _ in range(2):
        circuit.rx(angle, range(n))
        circuit.rzz(1.0, range(0, n, 2), range(1, n, 2))
        circuit.rzz(1.0, range(n - 2), range(2, n))
    H = SparsePauliOp.from_sparse_list([("X", [i], 1) for i in range(n)], n)
    orders = [[0.0], [0.9]], [[0.9], [0.0]], [[0.9]]
    later, first, alone = Estimator(3, "top").run([(circuit, H, values) for values in orders]).result()
    assert later.data.evs[1] == first.data.evs[0] == pytest.approx(alone.data.evs[0], abs=1e-9)
    assert later.metadata["bias_bound"][1] == first.metadata["bias_bound"][0] > 0


def test_members_that_need_cuts_get_error_bars():
    circuit, H = efficient_su2(4, reps=2), SparsePauliOp("IZZI")
    values = np.random.default_rng(0).uniform(0, 6, (3, circuit.num_parameters)) * [[0], [1], [1]]
    result = Estimator(2, rng=0).run([(circuit, H, values)]).result()[0]
    exact = [Statevector(circuit.assign_parameters(row)).expectation_value(H).real for row in values]
    assert result.metadata["samples"].tolist() == [1, 256, 256]
    assert np.all(np.abs(result.data.evs - exact) <= 3 * result.data.stds + 1e-12)
