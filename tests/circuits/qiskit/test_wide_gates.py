"""Wide, nearly trivial, degenerate and annotated gates, against matrices that owe nothing to a synthesis."""

import shutil

import numpy as np
import pytest
from oracles import ROOT, complex_normal
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier, Parameter, PowerModifier
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from scipy import linalg, stats

import randtrunc as rt
from randtrunc.integrations.qiskit import Estimator, Sampler, read_qasm, to_circuit


def heisenberg(n):
    return SparsePauliOp.from_sparse_list([(p * 2, [i, i + 1], 1) for i in range(n - 1) for p in "XYZ"], n)


def awkward_unitary(n, rng):
    size, basis = 2**n, stats.unitary_group.rvs(2**n, random_state=rng)
    angles = [
        rng.normal(size=size),
        rng.normal(size=size) * 10.0 ** -rng.integers(2, 9),
        rng.choice([0, 2.0], size),
        rng.choice([0, 1.0], size) + 1e-7 * rng.normal(size=size),
    ][rng.integers(4)]
    return (basis * np.exp(1j * angles)) @ basis.conj().T


def with_controls(matrix, count, state):
    """In Qiskit's order, where the controls are the least significant qubits."""
    chosen = np.diag(np.arange(2**count) == state).astype(float)
    return np.kron(matrix, chosen) + np.kron(np.eye(len(matrix)), np.eye(2**count) - chosen)


def random_gate(n, rng):
    """A gate on n qubits, and its matrix."""
    kind, time = rng.integers(9) if n > 1 else 0, 10.0 ** rng.uniform(-3, 0)
    if kind == 0:
        matrix = awkward_unitary(n, rng)
        return lib.UnitaryGate(matrix), matrix
    if kind in (1, 2):
        H = heisenberg(n)
        gate = lib.PauliEvolutionGate(H, time) if kind == 1 else lib.HamiltonianGate(H.to_matrix(), time)
        return gate, linalg.expm(-1j * time * H.to_matrix())
    if kind == 3:
        inner, matrix = random_gate(n, rng)
        circuit = QuantumCircuit(n, global_phase=0.3)
        circuit.append(inner, range(n))
        circuit.ry(0.4, 0)
        turn = np.kron(np.eye(2 ** (n - 1)), lib.RYGate(0.4).to_matrix())
        return circuit.to_gate(), np.exp(0.3j) * turn @ matrix
    if kind == 4:
        inner, matrix = random_gate(n, rng)
        if rng.random() < 0.5:
            return AnnotatedOperation(inner, InverseModifier()), matrix.conj().T
        power = int(rng.choice([-2, 0, 3]))
        return AnnotatedOperation(inner, PowerModifier(power)), np.linalg.matrix_power(matrix, power)
    if kind == 5:
        pool = [awkward_unitary(1, rng) for _ in range(3)]
        blocks = [
            stats.unitary_group.rvs(2, random_state=rng),
            *(pool[i] for i in rng.integers(3, size=2**n)),
        ]
        gate = lib.UCGate(blocks[: 2 ** (n - 1)], mux_simp=False)
        return gate, linalg.block_diag(*blocks[: 2 ** (n - 1)])
    if kind == 6:
        base, state = lib.RYGate(time**2), int(rng.integers(2 ** (n - 1)))
        gate = base.control(n - 1, ctrl_state=state, annotated=False)
        return gate, with_controls(base.to_matrix(), n - 1, state)
    count = int(rng.integers(1, n))
    (inner, matrix), state = random_gate(n - count, rng), int(rng.integers(2**count))
    return AnnotatedOperation(inner, ControlModifier(count, state)), with_controls(matrix, count, state)


def final_state(circuit, start):
    state = to_circuit(circuit).run(rt.mps.MPS.from_dense(start))
    return Statevector(state.to_dense()).reverse_qargs().data


@pytest.mark.parametrize("seed", range(60))
def test_random_gates_act_as_their_matrices(seed):
    rng, n = np.random.default_rng(seed), 9
    start = Statevector(complex_normal(rng, 2**n) / 32) if seed % 2 else Statevector.from_int(5, 2**n)
    circuit, exact = QuantumCircuit(n), start
    for width in (rng.integers(4, 9), 2, rng.integers(1, 7), 3):
        (gate, matrix), qubits = random_gate(int(width), rng), rng.permutation(n)[:width].tolist()
        circuit.append(gate, qubits)
        exact = exact.evolve(Operator(matrix), qubits)
    assert np.abs(final_state(circuit, start) - exact.data).max() < 1e-11
    observable = SparsePauliOp.from_sparse_list([("XZ", [0, 7], 1), ("Y", [3], 1)], n)
    result = rt.mps.estimate(start, observable, circuit=circuit, max_bond=16)
    expected = exact.expectation_value(observable).real / exact.trace()
    assert result.mean == pytest.approx(expected, abs=1e-11)


def assert_acts_as(gate, matrix):
    n = gate.num_qubits
    circuit, start = QuantumCircuit(n), Statevector(complex_normal(np.random.default_rng(0), 2**n))
    circuit.append(gate, range(n))
    assert np.abs(final_state(circuit, start) - matrix @ start.data).max() < 1e-10


@pytest.mark.parametrize("time", [0.002, 0.003, 0.004, 0.006, 0.008, 0.01, 0.02, 0.04])
def test_an_eigenstate_survives_a_short_evolution(time):
    circuit = QuantumCircuit(5)
    circuit.h(range(5))
    circuit.append(lib.PauliEvolutionGate(heisenberg(5), time), range(5))
    circuit.unitary(linalg.expm(-1j * time * heisenberg(5).to_matrix()), range(5))
    observables = [SparsePauliOp.from_sparse_list([("X", [q], 1)], 5) for q in range(5)]
    assert Estimator().run([(circuit, observables)]).result()[0].data.evs == pytest.approx(np.ones(5))


def test_plain_controls_reach_the_exact_base():
    H, inner = heisenberg(3) + SparsePauliOp("IIX"), QuantumCircuit(3, global_phase=0.2)
    inner.append(lib.PauliEvolutionGate(H, 1.0), range(3))
    matrix = np.exp(0.2j) * linalg.expm(-1j * H.to_matrix())
    for annotated in (True, False):
        assert_acts_as(
            inner.to_gate().control(2, ctrl_state=1, annotated=annotated), with_controls(matrix, 2, 1)
        )
    cu = lib.CUGate(0.1, 0.2, 0.3, 0.4)
    assert_acts_as(cu.control(2, annotated=False), with_controls(cu.to_matrix(), 2, 3))


def test_a_controlled_circuit_whose_parameter_is_bound_afterwards():
    angle, inner, outer = Parameter("angle"), QuantumCircuit(2), QuantumCircuit(3)
    inner.rxx(angle, 0, 1)
    outer.append(inner.to_gate().control(1, annotated=False), range(3))
    assert_acts_as(
        outer.assign_parameters([0.7]).to_gate(), with_controls(lib.RXXGate(0.7).to_matrix(), 1, 1)
    )


@pytest.mark.parametrize("angle", [1e-7, 1e-3, 2.0])
def test_more_controls_than_a_matrix_holds(angle):
    base = lib.UnitaryGate(lib.RXGate(angle).to_matrix())
    assert_acts_as(base.control(8, ctrl_state=5, annotated=True), with_controls(base.to_matrix(), 8, 5))
    for base in (lib.RYGate(angle), lib.PhaseGate(angle)):
        assert_acts_as(base.control(8, annotated=False), with_controls(base.to_matrix(), 8, 255))


def test_a_fractional_power_and_a_simplified_multiplexer():
    matrix = linalg.expm(-0.1j * heisenberg(4).to_matrix())
    root = AnnotatedOperation(lib.UnitaryGate(matrix), PowerModifier(0.5))
    assert_acts_as(root, linalg.expm(-0.05j * heisenberg(4).to_matrix()))
    a, b, c, d = stats.unitary_group.rvs(2, size=4, random_state=0)
    for blocks in ([a, b, a, b, c, d, c, d], [a, a, b, b, c, c, d, d], [a, b, c, d] * 2, [a] * 4):
        assert_acts_as(lib.UCGate(blocks), linalg.block_diag(*blocks))
    up_to_diagonal = lib.UCGate([a, b, a, b, c, d, c, d], up_to_diagonal=True)
    assert_acts_as(up_to_diagonal, Operator(up_to_diagonal).data)


def gaussian(n):
    amplitudes = np.exp(-5 * np.linspace(-1, 1, 2**n) ** 2)
    return amplitudes / np.linalg.norm(amplitudes)


@pytest.mark.parametrize("n", [1, 3, 8, 13])
@pytest.mark.parametrize("way", ["initialize", "prepare_state"])
def test_a_state_is_prepared_as_a_state(n, way):
    amplitudes = gaussian(n) * np.exp(0.3j * np.arange(2**n))
    circuit = QuantumCircuit(n)
    getattr(circuit, way)(amplitudes)
    state = to_circuit(circuit).run(rt.mps.MPS.product("0" * n), max_bond=16, method="top")
    assert np.abs(Statevector(state.to_dense()).reverse_qargs().data - amplitudes).max() < 1e-12


def test_a_preparation_on_other_states_and_its_inverse():
    amplitudes = complex_normal(np.random.default_rng(0), 8)
    gate = lib.StatePreparation(amplitudes, normalize=True)
    assert_acts_as(gate, Operator(gate).data)
    for prepare in (lib.StatePreparation(gaussian(8)), lib.Isometry(gaussian(8), 0, 0)):
        circuit = QuantumCircuit(8)
        circuit.append(prepare, range(8))
        circuit.append(lib.StatePreparation(gaussian(8)).inverse(), range(8))
        assert abs(final_state(circuit, Statevector.from_int(0, 256))[0]) == pytest.approx(1)


def test_initialize_in_the_middle_and_under_a_condition():
    circuit = QuantumCircuit(4, 1)
    circuit.h(range(4))
    circuit.measure(3, 0)
    with circuit.if_test((0, 1)):
        circuit.initialize(gaussian(3), range(3))
    expected = (1 + Statevector(gaussian(3)).expectation_value(SparsePauliOp("IXX")).real) / 2
    assert Estimator().run([(circuit, "IIXX")]).result()[0].data.evs == pytest.approx(expected)


def test_what_read_qasm_gives_suits_the_primitives(tmp_path):
    text = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[2]; x q[0]; measure q -> c;'
    (tmp_path / "x.qasm").write_text(text)
    circuit = read_qasm(tmp_path / "x.qasm")
    for pub in (circuit, (circuit, None, 1024)):
        assert Sampler().run([pub]).result()[0].data.c.get_counts() == {"01": 1024}
    assert Estimator().run([(circuit, ["IZ", "ZI"])]).result()[0].data.evs.tolist() == [-1, 1]
    with pytest.raises(TypeError, match="nothing added"):
        Sampler().run([circuit.apply(np.eye(2), 0)])


def stored_circuit():
    circuit = QuantumCircuit(6)
    circuit.ry(1.0, range(6))
    circuit.append(lib.C3XGate(), [0, 4, 2, 5])
    circuit.append(lib.QFTGate(4), [1, 5, 3, 0])
    circuit.rx(0.5, range(6))
    return circuit


def test_a_version_2_checkpoint_goes_on_with_its_own_gates(tmp_path):
    shutil.copy(ROOT / "tests" / "data" / "checkpoint_v2_wide.npz", tmp_path / "run")
    options = {"circuit": stored_circuit(), "max_bond": 3, "method": "trace", "checkpoint": tmp_path / "run"}
    for _ in range(2):
        result = rt.mps.estimate(rt.mps.MPS.product("0" * 6), "Z3 X5", samples=64, **options)
        # What the release that wrote the first 32 samples gave for 64.
        assert (result.mean, result.stderr) == pytest.approx((0.080324407, 0.0048150095))
