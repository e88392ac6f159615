import json
import shutil

import numpy as np
import pytest
import qiskit
import scipy.linalg
from oracles import ROOT
from qiskit.circuit import Parameter
from qiskit.circuit.library import (
    PauliEvolutionGate,
    PermutationGate,
    QAOAAnsatz,
    RYGate,
    XXPlusYYGate,
    efficient_su2,
)
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    Operator,
    Pauli,
    PauliList,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)

import randtrunc as rt
from randtrunc._base.names import METHODS
from randtrunc.integrations.qiskit import read_qasm, to_circuit

EXAMPLE = ROOT / "examples" / "kicked_ising.qasm"
HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'
HEADER_3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nbit[2] c;\n'


def ours(circuit):
    return circuit.run(rt.mps.MPS.product("0" * len(circuit.dims))).to_dense()


def theirs(circuit):
    return Statevector(circuit.remove_final_measurements(inplace=False)).reverse_qargs().data


@pytest.mark.parametrize("seed", range(6))
def test_random_circuits_match_statevector(seed):
    circuit = random_circuit(5, 6, max_operands=4, seed=seed)
    circuit.unitary(random_unitary(8, seed), [4, 0, 2])
    circuit.global_phase = 0.3
    assert np.abs(ours(to_circuit(circuit)) - theirs(circuit)).max() < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_estimate_takes_a_quantum_circuit(method):
    circuit = random_circuit(5, 8, max_operands=3, seed=1)
    exact = Statevector(circuit).expectation_value(
        SparsePauliOp.from_sparse_list([("XZ", [0, 3], 1), ("Y", [4], 2)], 5)
    )
    result = rt.mps.estimate(
        rt.mps.MPS.product("00000"), ["X0 Z3 + 2 Y4"], circuit=circuit, max_bond=4, method=method
    )
    assert result.mean == pytest.approx([exact.real], abs=1e-10)


@pytest.mark.parametrize("version", [qiskit.qasm2, qiskit.qasm3])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("seed", [0, 1])
def test_files_as_qiskit_writes_them(version, encoding, seed, tmp_path):
    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(2, "b"), qiskit.QuantumRegister(3, "a"))
    circuit.compose(random_circuit(5, 6, max_operands=3, seed=seed), inplace=True)
    circuit.rzz(0.4, 0, 4)
    circuit.sx(1)
    circuit.cswap(3, 0, 2)
    exact = theirs(circuit)
    circuit.measure_all()
    (tmp_path / "c.qasm").write_text(version.dumps(circuit), encoding, newline="\r\n")
    assert abs(np.vdot(ours(read_qasm(tmp_path / "c.qasm")), exact)) == pytest.approx(1, abs=1e-10)


def test_own_definitions_win_over_legacy_gates_and_includes_are_found(tmp_path):
    (tmp_path / "mine.inc").write_text("gate rzz(t) a, b { x b; }")
    (tmp_path / "c.qasm").write_text(
        HEADER + 'include "mine.inc"; rzz(1) q[0], q[1]; measure q[1] -> c[0]; x q[0];'
    )
    assert np.abs(ours(read_qasm(tmp_path / "c.qasm"))) == pytest.approx([0, 0, 0, 1])


def test_qelib1_gates_defined_by_the_file_itself(tmp_path):
    (tmp_path / "c.qasm").write_text("OPENQASM 2.0; gate x a { U(pi, 0, pi) a; } qreg q[1]; x q;")
    assert np.abs(ours(read_qasm(tmp_path / "c.qasm"))) == pytest.approx([0, 1])


BOMB = (
    "gate g0 a { x a; x a; }"
    + "".join(f"gate g{i + 1} a {{ g{i} a; g{i} a; }}" for i in range(40))
    + "g40 q[0];"
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "opaque box a; box q[0];", "no definition"),
        (HEADER + "h q[5];", "line 5"),
        (HEADER + "qreg big[4000000000];", "limit"),
        (HEADER + "creg big[4000000000];", "limit"),
        (HEADER + f"h q[{10**30}];", "limit"),
        (HEADER + BOMB, "expands"),
        (HEADER + 'include "c.qasm";', "included twice"),
        ("OPENQASM 3.0;\nqubit[1] q;\n#pragma braket noise bit_flip(0.1) q[0]\n", "(?i)pragma"),
        (HEADER_3 + "while (c[0]) { x q[1]; }", "classical control"),
        (HEADER_3 + "input float theta; rx(theta) q[0];", "unbound"),
        (HEADER_3 + "qubit[4_000_000_000] big;", "limit"),
        (HEADER_3 + "qubit[2000000 * 2000] big;", "past the limit"),
        (HEADER_3 + "h q[0]\nh q[1]", "line 6"),
        ("1.0, 2.0", "OpenQASM"),
        ("", "is empty"),
    ],
    ids=lambda value: value[-30:],
)
def test_unsupported_files_are_refused_by_name(text, message, tmp_path, command):
    (tmp_path / "c.qasm").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_qasm(tmp_path / "c.qasm")
    status, out, err = command("simulate", tmp_path / "c.qasm", "--observable", "Z0", "--max-bond", 2)
    assert (status, out, err.count("\n")) == (1, "", 1)


def test_refusals_are_one_short_line():
    evolved, switched = qiskit.QuantumCircuit(11), qiskit.QuantumCircuit(1, 1)
    evolved.append(PauliEvolutionGate(SparsePauliOp(["X" * 11, "I" * 10 + "Z"])), range(11))
    with switched.switch(0) as case, case(0):
        switched.x(0)
    for circuit, message in [
        (efficient_su2(100), "797 more"),
        (evolved, "approximately"),
        (switched, "switch"),
    ]:
        with pytest.raises(ValueError, match=message) as caught:
            to_circuit(circuit)
        assert len(str(caught.value)) < 150


def test_gates_go_by_their_type_not_their_name():
    for name in ("delay", "barrier", "measure", "reset", "h"):
        inner, circuit = qiskit.QuantumCircuit(1, name=name), qiskit.QuantumCircuit(1)
        inner.x(0)
        circuit.append(inner.to_gate(), [0])
        circuit.delay(5, 0)
        assert ours(to_circuit(circuit)) == pytest.approx([0, 1])


def test_every_kind_of_operation():
    circuit, angle = qiskit.QuantumCircuit(5), Parameter("angle")
    circuit.initialize(random_statevector(8, seed=0), [3, 0, 1])
    circuit.append(random_clifford(4, seed=0), [4, 1, 2, 0])
    circuit.append(PermutationGate([2, 0, 3, 1]), [0, 1, 4, 3])
    circuit.append(RYGate(0.3).control(3, annotated=True, ctrl_state=2).inverse(annotated=True), [1, 2, 3, 0])
    circuit.append(RYGate(0.3).control(1, annotated=True), [4, 2])
    for terms in (["XYZI", "IZZX"], ["ZZII", "IZIZ", "XXXX"], ["XY", "ZI"]):
        circuit.append(PauliEvolutionGate(SparsePauliOp(terms), 0.4), range(len(terms[0])))
    qaoa = QAOAAnsatz(SparsePauliOp(["ZIIZI", "IZZII", "ZIIIZ"]), reps=2).assign_parameters(
        [0.1, 0.2, 0.3, 0.4]
    )
    circuit.compose(qaoa, inplace=True)
    unrolled = circuit.copy_empty_like()
    for operation, qubits in ((each.operation, each.qubits) for each in circuit.data):
        if isinstance(operation, PauliEvolutionGate):  # which older Statevectors take for its Trotter step
            operation = Operator(scipy.linalg.expm(-0.4j * operation.operator.to_matrix()))
        unrolled.append(operation, qubits)
    with circuit.box():
        circuit.cx(4, 0)
    with circuit.for_loop(range(1, 4), angle):
        circuit.crx(angle, 2, 4)
    unrolled.cx(4, 0)
    unrolled.crx(6, 2, 4)
    assert abs(np.vdot(ours(to_circuit(circuit)), theirs(unrolled))) == pytest.approx(1, abs=1e-9)


def test_qiskits_objects_are_read_by_qubit():
    circuit = random_circuit(3, 4, max_operands=2, seed=3)
    vector = Statevector(circuit)
    state, M = rt.mps.MPS.from_dense(vector), SparsePauliOp(["IXZ", "YYI"], [0.5 + 0j, 2])
    for observable in (M, Pauli("-IZX"), SparseObservable.from_list([("+0l", 2), ("1IZ", 1)]), Operator(M)):
        dense = (
            SparsePauliOp.from_sparse_observable(observable)
            if isinstance(observable, SparseObservable)
            else observable
        )
        assert state.expectation(observable) == pytest.approx(vector.expectation_value(dense).real)
    for pair in (SparsePauliOp("XZ"), Operator(Pauli("XZ"))):
        assert state.expectation((pair, [2, 0])) == pytest.approx(state.expectation("Z2 X0"))
    assert state.expectation(PauliList(["IIZ", "XII"])) == pytest.approx(state.expectation(["Z0", "X2"]))
    assert rt.mps.estimate(vector, {"Z0": 0.5 + 0j}, max_bond=2).mean == pytest.approx(
        state.expectation("Z0") / 2
    )
    gate = random_unitary(4, seed=0)
    evolved = rt.mps.Circuit(3).apply(gate, [2, 0]).run(vector)
    assert evolved.to_dense() == pytest.approx(vector.evolve(gate, [2, 0]).reverse_qargs().data)
    assert rt.mps.MPS.from_dense(Statevector.from_int(1, (3, 2))).to_dense().tolist() == [0, 0, 1, 0, 0, 0]
    with pytest.raises(ValueError, match="apply_layout"):
        state.expectation(Pauli("ZZ"))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_hamiltonians_and_kets_in_other_forms():
    start = rt.mps.MPS.product([np.array([[0.6], [0.8]]), 0, 1])
    expected = rt.mps.tebd(3, "Z0 X1 + Z1 X2", 1, dt=0.5).run(start).to_dense()
    for form in (SparsePauliOp("XZ"), SparsePauliOp(["IXZ", "XZI"]), np.matrix(Pauli("ZX").to_matrix())):
        final = rt.mps.tebd(3, form, 1, dt=0.5).run(rt.mps.MPS.from_dense(start.to_dense()[:, None]))
        assert final.to_dense() == pytest.approx(expected)


def test_a_layout_keeps_qiskits_meaning():
    circuit, zeros = qiskit.QuantumCircuit(2), rt.mps.MPS.product("00")
    circuit.x(0)
    circuit.swap(0, 1)
    moved = qiskit.transpile(circuit, optimization_level=2)
    placed = SparsePauliOp("IZ").apply_layout(moved.layout)
    result = rt.mps.estimate(zeros, placed, circuit=moved, max_bond=2)
    assert (result.mean, result.warnings) == (1, ())
    with pytest.raises(ValueError, match="apply_layout"):
        rt.mps.estimate(zeros, "Z0", circuit=moved, max_bond=2)


def test_files_as_braket_and_cirq_write_them(tmp_path):
    circuit = qiskit.QuantumCircuit(3)
    circuit.h(range(3))
    lines = {
        "v q[0];": lambda: circuit.sx(0),
        "si q[1];": lambda: circuit.sdg(1),
        "ti q[2]; i q[0];": lambda: circuit.tdg(2),
        "cnot q[2], q[0];": lambda: circuit.cx(2, 0),
        "prx(0.3, 0.5) q[1];": lambda: circuit.r(0.3, 0.5, 1),
        "xx(0.3) q[0], q[1];": lambda: circuit.rxx(0.3, 0, 1),
        "yy(0.4) q[1], q[2];": lambda: circuit.ryy(0.4, 1, 2),
        "zz(0.5) q[0], q[2];": lambda: circuit.rzz(0.5, 0, 2),
        "xy(0.6) q[0], q[1];": lambda: circuit.append(XXPlusYYGate(-0.6), [0, 1]),
        "iswap q[1], q[2];": lambda: circuit.iswap(1, 2),
        "cv q[1], q[0];": lambda: circuit.csx(1, 0),
        "cphaseshift01(0.7) q[0], q[2];": lambda: circuit.cp(0.7, 0, 2, ctrl_state=0),
        "ccnot q[0], q[2], q[1];": lambda: circuit.ccx(0, 2, 1),
        "vi q[2]; sxdg q[1];": lambda: circuit.sxdg([2, 1]),
    }
    for append in lines.values():
        append()
    body = "bit[3] b;\nqubit[3] q;\nh q;\n" + "\n".join(lines)
    for head, tail in [("", "\n#pragma braket result state_vector\n"), ('include "stdgates.inc";\n', "")]:
        (tmp_path / "c.qasm").write_text(f"// made elsewhere\nOPENQASM 3.0;\n{head}{body}{tail}")
        assert abs(np.vdot(ours(read_qasm(tmp_path / "c.qasm")), theirs(circuit))) == pytest.approx(
            1, abs=1e-12
        )


def test_shots_on_the_command_line(command, tmp_path):
    (tmp_path / "c.qasm").write_text(
        HEADER + "x q[0]; measure q[0] -> c[1]; reset q[0]; if (c == 2) h q[1]; measure q[1] -> c[0];"
    )
    options = ["simulate", tmp_path / "c.qasm", "--max-bond", 2, "--shots", 1000, "--seed", 0]
    facts = json.loads(command(*options, "--json")[1])
    assert (sorted(facts["counts"]), facts["total_variation_bound"], facts["method"]) == (
        ["10", "11"],
        0,
        "trace",
    )
    assert abs(facts["counts"]["10"] - 500) < 64
    assert "no distribution" in command(*options, "--method", "unbiased")[2]
    assert "for observables" in command(*options, "--workers", 2)[2]


def test_simulate_command_on_the_example(command, tmp_path):
    circuit = qiskit.QuantumCircuit.from_qasm_file(EXAMPLE).remove_final_measurements(inplace=False)
    exact = Statevector(circuit).expectation_value(SparsePauliOp("ZZ"), [4, 5]).real
    options = ["simulate", EXAMPLE, "--observable", "Z4 Z5", "--max-bond", 16, "--seed", 0]
    facts = json.loads(command(*options, "--samples", 256, "--json", "--checkpoint", tmp_path / "run")[1])
    assert abs(facts["mean"][0] - exact) < 4 * facts["stderr"][0] < 0.01
    assert (facts["bias_bound"], facts["samples"], facts["method"]) == ([0], 256, "unbiased")
    targeted = json.loads(command(*options, "--target-error", 1, "--workers", 2, "--json")[1])
    assert targeted == facts
    assert "not the whole error" in command(*options, "--method", "top")[1]
    assert "different problem" in command(*options, "--method", "top", "--checkpoint", tmp_path / "run")[2]
    assert "would replace the input" in command(*options, "--checkpoint", EXAMPLE)[2]


def stored_circuit():
    circuit = qiskit.QuantumCircuit(5, global_phase=0.3)
    circuit.ry(1.0, range(5))
    circuit.ccx(0, 4, 2)
    circuit.swap(1, 4)
    circuit.cswap(3, 0, 1)
    circuit.rx(0.5, range(5))
    circuit.cx(4, 0)
    return circuit


def test_a_version_1_checkpoint_goes_on_with_its_own_cuts(tmp_path):
    shutil.copy(ROOT / "tests" / "data" / "checkpoint_v1_qiskit.npz", tmp_path / "run")
    options = {"circuit": stored_circuit(), "max_bond": 2, "method": "trace", "checkpoint": tmp_path / "run"}
    result = rt.mps.estimate(rt.mps.MPS.product("00000"), "Z2", samples=64, **options)
    # What the release that wrote the first 32 samples gave for 64.
    assert (result.mean, result.bias_bound) == pytest.approx((0.334962490, 0.998709612))
