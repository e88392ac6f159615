"""OpenQASM as people write it, against the specification and not against an exporter."""

import itertools
import operator
import shutil

import numpy as np
import pytest
import qiskit.qasm3
from oracles import ROOT
from qasm_programs import classical_program, unitary_program
from qiskit import QuantumCircuit

import randtrunc as rt
from randtrunc._circuits.qiskit_reader import Reader
from randtrunc.integrations.qiskit import Estimator, Sampler, read_qasm
from randtrunc.integrations.qiskit._qasm import statements

START = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[3] q;\nbit[3] c;\n'


@pytest.fixture
def read(tmp_path):
    def circuit_of(text):
        (tmp_path / "c.qasm").write_text(text, "utf-8")
        return read_qasm(tmp_path / "c.qasm")

    return circuit_of


def final_state(circuit):
    return circuit.run(rt.mps.MPS.product("0" * len(circuit.dims)), max_bond=64, method="top").to_dense()


def z_values(circuit):
    return Estimator().run([(circuit, ["IIZ", "IZI", "ZII"])]).result()[0].data.evs


def registers(circuit):
    data = Sampler(rng=0).run([circuit], shots=3).result()[0].data
    return {name: bits.get_counts() for name, bits in data.items()}


@pytest.mark.parametrize("seed", range(80))
def test_generated_gates_loops_and_slices(seed, read):
    text, expected = unitary_program(seed)
    circuit = read(text)
    assert np.abs(final_state(circuit) - expected).max() < 1e-10, text


@pytest.mark.parametrize("seed", range(40))
def test_generated_measurements_and_conditions(seed, read):
    text, expected = classical_program(seed)
    assert registers(read(text)) == {name: {bits: 3} for name, bits in expected.items()}, text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gate rot(theta, phi) a { ry(theta) a; rz(phi) a; } rot(pi, 0) q[0];", [-1, 1, 1]),
        ("gate f(z, a) t { ry(z) t; } gate g(y, b) t { f(b, y) t; } g(0, pi) q[1];", [1, -1, 1]),
        ("gate half(a, b) t { ry(a / b * pi) t; } half(1, 2) q[0];", [0, 1, 1]),
        ("x q[1:-1];", [1, -1, -1]),
        ("x q[2:-2:0];", [-1, 1, -1]),
        ("for int i in [0:1] { x q[i]; }", [-1, -1, 1]),
        ("for int i in [0:2] { if (i == 1) x q[i]; }", [1, -1, 1]),
        ("x q[3 / 2];", [1, -1, 1]),
        ("h q[0]; pow(0.5) @ p(3 * pi / 2) q[0]; t q[0]; h q[0];", [1, 1, 1]),
        ("U(pi, 0, pi) q[0]; inv @ u3(pi / 2, 0, 0) q[1]; pow(2) @ u2(0, pi) q[2];", [-1, 0, 1]),
    ],
)
def test_what_an_exporter_never_writes(text, expected, read):
    assert z_values(read(START + text)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gate store(a) w { rx(a) w; } store(pi) q[0];", [-1, 1, 1]),
        ('x q[1:2]; c = measure q; if (c == ~"001") x q[0];', [-1, -1, -1]),
        ('x q[1:2]; c = measure q; if (~c == "001") x q[0];', [-1, -1, -1]),
        ('x q[1:2]; c = measure q; if (c == rotl("011", 1)) x q[0];', [-1, -1, -1]),
        ("const uint[3] m = 6; x q[0]; c = measure q; if (c == ~m) x q[1];", [-1, -1, 1]),
        ("x q[0]; for int i in [0:2] { if (i != 2) cx q[i], q[i+1]; }", [-1, -1, -1]),
        ("for int i in [0:2] { if (i >= 1 && i < 2) x q[i]; else h q[i]; }", [0, -1, 0]),
        ("x q; c = measure q; for int i in [0:2] { if (i < 2 && c[i+1]) x q[i]; }", [1, 1, -1]),
        ("const float t = 2 * arccos(sqrt(0.36)); gate g a { ry(t) a; } g q[0];", [-0.28, 1, 1]),
        ("const float one = 1; const int n = 5 / 2; rx(one / 2 * pi) q[n];", [1, 1, 0]),
        ("for int i in [0:1] { const int j = i + 1; x q[j]; }", [1, -1, -1]),
        ("x q[int(floor(1.9))]; x q[popcount(5)]; rx(pi * ceiling(mod(5.5, 2))) q[0];", [1, -1, -1]),
        ("pow(2**50 + 1) @ x q[0]; pow(2**52) @ y q[1];", [-1, 1, 1]),
    ],
)
def test_constants_functions_and_known_conditions(text, expected, read):
    assert z_values(read(START + text)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "arcsin", "arccos", "arctan", "exp", "log", "sqrt"])
def test_each_mathematical_function(name, read):
    expected = np.cos(getattr(np, name)(0.3))
    assert z_values(read(START + f"ry({name}(0.3)) q[0];"))[0] == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("symbol", ["<", "<=", ">", ">="])
def test_comparisons_of_measured_bits(symbol, read):
    compare = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}[symbol]
    for value, limit in itertools.product(range(4), repeat=2):
        flips = "".join(f"x q[{i}];" for i in range(2) if value >> i & 1)
        text = f"bit[2] d; {flips} d = measure q[0:1]; if (d {symbol} {limit}) x q[2];"
        assert z_values(read(START + text))[2] == pytest.approx(1 - 2 * compare(value, limit)), text


def test_a_constant_gives_a_size(read):
    text = "OPENQASM 3.0; const int n = 2; qubit[n + 1] q; bit[n] c; x q[n - 1]; c = measure q[0:n - 1];"
    assert registers(read(text)) == {"c": {"10": 3}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("h q[1]; /* note * /\nx q[0];", "line 5: the comment never ends"),
        ("c = measure q; if (c == ~1) x q[0];", "width"),
        ("ctrl @ pow(2**50) @ t q[1], q[0];", "magnifies"),
        ("gate g a { pow(2**19) @ t a; } pow(2**19) @ pow(2**19) @ g q[0];", "magnifies"),
        ("pow(2**60 + 1) @ x q[0];", "more digits"),
        ("const int n = 10**9; qubit[n] r;", "limit"),
        ("const int n = 2.5;", "no whole number"),
        ("const int[4] n = 8;", "does not fit"),
        ("rx(arccos(2)) q[0];", "no real value"),
    ],
)
def test_what_would_give_a_wrong_number_is_refused(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(START + text)


def test_a_power_that_magnifies_rounding_is_refused(read):
    with pytest.raises(ValueError, match="magnifies"):
        read(START + "h q[0]; pow(2**30) @ t q[0]; h q[0];")
    assert z_values(read(START + "h q[0]; pow(2**18) @ t q[0]; h q[0];"))[0] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    "loop",
    [
        "for int t in [1:100000] { h r; }",
        "for int t in [1:1000] { for int u in [1:1000] { rx(t * u * 0.1) r[0:99]; } }",
        "for int t in [1:100000] { if (t > 0) h r; }",
        "for int t in [0:9999] { for int u in [0:t] { x r[0]; } }",
        "gate g a {" + "h a;" * 20 + "} for int t in [1:600] { g r; }",
    ],
)
def test_a_loop_past_the_limit_is_refused_before_any_gate_is_built(loop, read, monkeypatch):
    def build_nothing(operands, positions):
        assert not positions
        return []

    monkeypatch.setattr(statements, "_broadcast", build_nothing)
    with pytest.raises(ValueError, match="expands to more than"):
        read(START + "qubit[1000] r;" + loop)


def test_qiskit_s_loop_past_the_limit_is_refused_before_any_gate_is_read(monkeypatch):
    monkeypatch.setattr(Reader, "read", None)
    circuit = QuantumCircuit(100)
    with circuit.for_loop(range(10**6)):
        circuit.h(range(100))
    with pytest.raises(ValueError, match="expands to more than"):
        rt.mps.estimate(rt.mps.MPS.product("0" * 100), "Z0", circuit=circuit)


def test_statements_of_several_lines_keep_their_meaning_and_their_lines(read):
    body = "gate g a {\n x a;\n}\nif (c[0]) x q[0];\n\nelse g q[1];\nfor int i in [0:1]\n{ x q[2];\n%s }\n"
    assert z_values(read(START + body % "")) == pytest.approx([1, -1, 1])
    for fault in ("x q[7];", "x x ] ;"):
        with pytest.raises(ValueError, match=r"line 13\b"):
            read(START + body % fault)


def test_a_file_s_own_gate_may_have_a_standard_name(read):
    text = "gate x a { rz(1) a; } qubit[3] q; ry(pi) q[0]; ctrl @ x q[0], q[1]; cnot q[0], q[2];"
    assert z_values(read(text)) == pytest.approx([-1, 1, -1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rx(3/4*pi) q[0];", "3/4 is 0.*3.0/4"),
        ("pow(1/2) @ x q[0];", "1/2 is 0"),
        ("for int i in [3:3] rx(i/2*pi) q[0];", "3/2 is 1"),
        ("rx(-7 % 3) q[0];", "-1 in C and 2 in Python"),
        ("x q[1:3];", "past its register"),
        ("x q[2:1];", "empty"),
        ("x q[0]; ctrl @ U(pi, 0, pi) q[0], q[1];", "global phase"),
        ("gate n a { u3(pi, 0, pi) a; } gate m a { n a; } pow(0.5) @ m q[0];", "global phase"),
        ("x q[0]; c = measure q[0];", "give one for each"),
        ("const uint[2] a = 3; rx(a + 2) q[0];", "overflows"),
        ("const uint a = 1; const uint b = 2; rx(a - b) q[0];", "overflows"),
        ("const uint a = 1; if (-1 < a) x q[0];", "overflows"),
        ("for uint i in [0:1] rx(i - 1) q[0];", "overflows"),
        ("if (c > -1) x q[0];", "never -1"),
        ("gate g(a) { }", "unexpected"),
    ],
)
def test_what_may_not_be_meant_is_refused_with_its_line(text, message, read):
    with pytest.raises(ValueError, match=f"line 5: .*{message}"):
        read(START + text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x q[-3/2];", [1, 1, -1]),
        ("const float f = 3/2; rx(f * pi) q[0];", [-1, 1, 1]),
        ("rx(int(3/2) * pi) q[0];", [-1, 1, 1]),
        ('x q[int[4]("1111")];', [1, 1, -1]),
    ],
)
def test_whole_numbers_follow_the_specification_outside_angles(text, expected, read):
    assert z_values(read(START + text)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("symbol", ["==", "!=", "<", ">="])
def test_measured_bits_as_an_int_are_in_twos_complement(symbol, read):
    compare = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge}[symbol]
    for bits, signed in enumerate([0, 1, -2, -1]):
        flips = "".join(f"x q[{i}];" for i in range(2) if bits >> i & 1)
        for number in range(-2, 2):
            text = f"bit[2] d; {flips} d = measure q[0:1]; if (int[2](d) {symbol} {number}) x q[2];"
            assert z_values(read(START + text))[2] == pytest.approx(1 - 2 * compare(signed, number))


def test_qiskit_s_export_of_a_global_phase(read):
    circuit = qiskit.QuantumCircuit(3)
    circuit.append(qiskit.circuit.library.GlobalPhaseGate(0.3), [])
    circuit.x(1)
    assert z_values(read(qiskit.qasm3.dumps(circuit))) == pytest.approx([1, -1, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x q[3];", "outside a register of 3"),
        ("for int i in [0:3] x q[i];", "outside a register of 3"),
        ("x q[0.5];", "whole number"),
        ("x c[0];", "expected qubits"),
        ("cx q[0], q[0];", "twice"),
        ("cx q[0:1], q;", "differ in size"),
        ("cx q[0];", "acts on 2 qubits"),
        ("rx q[0];", "takes 1 parameters"),
        ("rx(1/0) q[0];", "zero"),
        ("rx(1e999) q[0];", "not finite"),
        ("rx(9 ** 9 ** 9) q[0];", "range"),
        ("rx(sinh(1)) q[0];", "write out the value"),
        ("gate g a { g a; }", "not defined"),
        ("gate g a { x q[0]; } g q[1];", "not defined"),
        ("gate g a { } gate g a { }", "defined twice"),
        ("bit q;", "declared twice"),
        ("c[0:1] = measure q;", "3 qubits are measured into 2 bits"),
        ('bit[2] d = "01";', "start as 0"),
        ("c[0] = 1;", "classical assignment is not supported"),
        ("x $0;", "physical"),
        ("if (c << 1 == 2) x q[0];", "write out the value"),
        ("for int i in [0:9999] for int j in [0:9999] x q[0];", "gates"),
        ('include "mine.inc";', "only stdgates.inc"),
    ],
)
def test_what_is_not_read_is_refused_with_its_line(text, message, read):
    with pytest.raises(ValueError, match=f"c.qasm: line 5: .*{message}"):
        read(START + text)


def test_the_result_has_the_file_s_registers(read):
    text = "bit size; bit[1] Big; let part = c[1:2]; x q[1]; c = measure q; if (c[1]) { let mine = c[0:1]; }"
    expected = {"c": {"010": 3}, "esc_size": {"0": 3}, "esc_Big": {"0": 3}, "part": {"01": 3}}
    assert registers(read(START + text)) == expected


@pytest.mark.parametrize(
    "phase", ["gphase(0.25) q[0];", "gphase(-pi/(1+1)) ;", "gphase(1) q[0],q[2];", "if(c==0) gphase(1) q;"]
)
def test_a_global_phase_in_version_2(phase, read):
    start = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\ncreg c[1];\n'
    assert z_values(read(f"{start}x q[0];\n{phase}\nx q[1];")) == pytest.approx([-1, -1, 1])
    with pytest.raises(ValueError, match="line 6"):
        read(f"{start}{phase}\nx q[3];")


@pytest.mark.long
def test_pennylane_s_export_with_a_global_phase(read):
    qml = pytest.importorskip("pennylane")

    @qml.qnode(qml.device("default.qubit", wires=3))
    def node():
        qml.RY(0.3, 0)
        qml.GlobalPhase(0.25)
        qml.GlobalPhase(0.5, wires=[1])
        qml.IsingXX(0.7, [0, 1])
        qml.RX(1.1, 2)
        return [qml.expval(qml.Z(wire)) for wire in range(3)]

    text = qml.to_openqasm(node, measure_all=False)()
    assert "gphase" in text
    assert z_values(read(text)) == pytest.approx(node())


def test_a_checkpoint_of_version_2_with_gate_modifiers_still_resumes(read, tmp_path):
    text = "gate g(a) x, y { rx(a) x; inv @ cp(a) x, y; } h q;"
    circuit = read(f"{START}{text} inv @ g(0.3) q[1], q[0]; ctrl @ g(0.7) q[0], q[1], q[2];")
    shutil.copy(ROOT / "tests" / "data" / "checkpoint_v2_modifiers.npz", tmp_path / "run")
    options = {"circuit": circuit, "max_bond": 1, "samples": 128, "rng": 0, "checkpoint": tmp_path / "run"}
    result = rt.mps.estimate(rt.mps.MPS.product("000"), "X2", **options)
    assert result.mean == pytest.approx(0.9457229910684996, abs=1e-12)  # as the release that wrote it gave
