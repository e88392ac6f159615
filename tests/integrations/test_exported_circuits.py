"""Circuits as Qiskit, Cirq and IBM's runtime write them."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3, transpile
from qiskit.circuit.classical import expr
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Kraus, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

from randtrunc.integrations.qiskit import Estimator, Sampler, read_qasm


@pytest.fixture
def reread(tmp_path):
    def read(text):
        (tmp_path / "c.qasm").write_text(text)
        return read_qasm(tmp_path / "c.qasm")

    return read


def counts(circuit):
    return Sampler(rng=0).run([circuit], shots=20).result()[0].join_data().get_counts()


@pytest.mark.parametrize("seed", range(4))
def test_physical_qubits(seed, reread):
    circuit, H = random_circuit(4, 4, seed=seed), SparsePauliOp(["XIZY", "ZZII"])
    options = {"coupling_map": CouplingMap.from_line(4), "basis_gates": ["rz", "sx", "cz"]}
    routed = transpile(circuit, **options, optimization_level=0, seed_transpiler=0)
    routed.x([3, 3])
    text = qasm3.dumps(routed)
    assert "$3" in text
    found = Estimator().run([(reread(text), H.apply_layout(routed.layout))]).result()[0].data.evs
    assert found == pytest.approx(Statevector(circuit).expectation_value(H).real)


CONDITIONS = [
    (lambda c: expr.not_equal(c, 0), lambda a, b: a or b),
    (lambda c: expr.not_equal(c, 2), lambda a, b: a or not b),
    (lambda c: expr.equal(c[1], True), lambda a, b: b),
    (lambda c: expr.not_equal(c[0], c[1]), lambda a, b: a != b),
    (lambda c: expr.bit_xor(c[0], c[1]), lambda a, b: a != b),
    (lambda c: expr.logic_and(c[0], expr.logic_not(c[1])), lambda a, b: a and not b),
    (lambda c: expr.logic_or(expr.equal(expr.bit_and(c, 2), 0), c[0]), lambda a, b: a or not b),
    (lambda c: (c, 1), lambda a, b: a and not b),
    (lambda c: (c[0], 0), lambda a, b: not a),
]


@pytest.mark.parametrize(("condition", "holds"), CONDITIONS)
def test_qiskit_s_conditions(condition, holds, reread):
    given, answer = ClassicalRegister(2, "given"), ClassicalRegister(1, "answer")
    circuit = QuantumCircuit(QuantumRegister(3), given, answer)
    circuit.h([0, 1])
    circuit.measure([0, 1], given)
    with circuit.if_test(condition(given)):
        circuit.x(2)
    circuit.measure(2, answer)
    expected = {f"{int(bool(holds(a, b)))}{b}{a}" for a in (0, 1) for b in (0, 1)}
    assert set(counts(reread(qasm3.dumps(circuit)))) == expected


@pytest.mark.parametrize(("condition", "answer"), [("a == 1", 1), ("a != 1", 0), ("0 == a", 0), ("!b", 1)])
def test_a_bit_beside_a_number(condition, answer, reread):
    start = 'include "stdgates.inc"; qubit[2] q; bit a; bit b; bit[1] c; x q[0]; a = measure q[0];'
    assert counts(reread(f"{start} if ({condition}) x q[1]; c[0] = measure q[1];")) == {f"{answer}01": 20}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_cirq_s_conditions(seed, reread):
    """Cirq's simulator is the oracle. The gates permute basis states, so one run of it tells all."""
    cirq = pytest.importorskip("cirq")
    rng, qubits = np.random.default_rng(seed), cirq.LineQubit.range(4)
    circuit = cirq.Circuit(cirq.I.on_each(qubits))
    for step in range(4):
        a, b, c = (qubits[i] for i in rng.permutation(4)[:3])
        measured = [a, b][: 1 + step % 2]
        circuit.append([cirq.X(a), cirq.CNOT(b, a), cirq.measure(*measured, key=f"k{step}")])
        circuit.append(cirq.X(c).with_classical_controls(f"k{step}"))
    circuit.append(cirq.measure(*qubits, key="all"))
    (expected,) = cirq.Simulator().run(circuit).measurements["all"]
    found = Sampler().run([reread(circuit.to_qasm(version="3.0"))], shots=5).result()[0].data.m_all
    assert found.get_counts() == {"".join(map(str, expected[::-1])): 5}


@pytest.mark.long
def test_the_runtime_s_own_measurements_and_resets():
    library = pytest.importorskip("qiskit_ibm_runtime.circuit")
    circuit = QuantumCircuit(3, 6)
    circuit.x(range(3))
    circuit.append(library.MidCircuitMeasure(), [0], [0])
    circuit.append(library.MeasureReset(), [1], [1])
    circuit.append(library.MidCircuitReset(), [2])
    circuit.measure(range(3), range(3, 6))
    assert counts(circuit) == {"001011": 20}


def test_a_noise_channel_is_refused_as_such():
    circuit = QuantumCircuit(1)
    circuit.append(Kraus([np.diag([1, 0]), np.diag([0, 1])]), [0])
    with pytest.raises(ValueError, match="noise channel"):
        Estimator().run([(circuit, "Z")]).result()


@pytest.mark.parametrize(
    "text",
    [
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[100000];' + "h q;" * 101,
        'include "stdgates.inc"; qubit[100000] q;' + "rx(1) q[0:99998];" * 101,
        'include "stdgates.inc"; qubit[100000] q; gate g a {' + "x a;" * 101 + "} g q;",
        'include "stdgates.inc"; x $4000000000;',
    ],
    ids=range(4),
)
def test_a_broadcast_is_counted_before_it_is_parsed(text, reread, monkeypatch):
    monkeypatch.setattr("randtrunc.integrations.qiskit._qasm.qasm_files._parse_2", None)
    monkeypatch.setattr("randtrunc.integrations.qiskit._qasm.qasm_files._parse_3", None)
    with pytest.raises(ValueError, match="more than"):
        reread(text)
