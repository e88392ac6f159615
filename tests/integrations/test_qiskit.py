import json

import numpy as np
import pytest
import qiskit
from oracles import ROOT
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary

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
        (HEADER + "reset q[0];", "reset"),
        (HEADER + "measure q[0] -> c[0]; h q[0];", "mid-circuit measurement"),
        (HEADER + "measure q[0] -> c[0]; if (c == 1) x q[1];", "classical control"),
        (HEADER + "opaque box a; box q[0];", "no definition"),
        (HEADER + "h q[5];", "line 5"),
        (HEADER + "qreg big[4000000000];", "limit"),
        (HEADER + "creg big[4000000000];", "limit"),
        (HEADER + f"h q[{10**30}];", "limit"),
        (HEADER + BOMB, "expands"),
        (HEADER + 'include "c.qasm";', "included twice"),
        (HEADER_3 + "reset q;", "reset"),
        (HEADER_3 + "c[0] = measure q[0]; cx q[0], q[1];", "mid-circuit measurement"),
        (HEADER_3 + "if (c[0]) { x q[1]; }", "classical control"),
        (HEADER_3 + "while (c[0]) { x q[1]; }", "classical control"),
        (HEADER_3 + "input float theta; rx(theta) q[0];", "unbound"),
        (HEADER_3 + "qubit[4_000_000_000] big;", "limit"),
        (HEADER_3 + "qubit[2000000 * 2000] big;", "whole number"),
        (HEADER_3 + "h q[0]\nh q[1]", "line 6"),
        ("1.0, 2.0", "OpenQASM"),
        ("", "OpenQASM|no qubits"),
    ],
    ids=lambda value: value[-30:],
)
def test_unsupported_files_are_refused_by_name(text, message, tmp_path, command):
    (tmp_path / "c.qasm").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_qasm(tmp_path / "c.qasm")
    status, out, err = command("simulate", tmp_path / "c.qasm", "--observable", "Z0", "--max-bond", 2)
    assert (status, out, err.count("\n")) == (1, "", 1)


def test_unsupported_python_circuits():
    unbound, initialized, evolved = (qiskit.QuantumCircuit(3) for _ in range(3))
    unbound.rx(Parameter("theta"), 0)
    initialized.initialize([0, 1], 0)
    evolved.append(PauliEvolutionGate(SparsePauliOp(["XXI", "IZZ"])), range(3))
    for circuit, message in [(unbound, "theta"), (initialized, "reset"), (evolved, "approximately")]:
        with pytest.raises(ValueError, match=message):
            to_circuit(circuit)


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
    assert "only 2 independent blocks" in command(*options, "--samples", 16, "--json")[2]
    assert "would replace the input" in command(*options, "--checkpoint", EXAMPLE)[2]
