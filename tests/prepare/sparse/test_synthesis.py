import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import ROOT, complex_normal
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import StatePreparation
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap

import randtrunc as rt


def cnots(circuit):
    assert set(circuit.count_ops()) <= {"u", "cx"}
    return circuit.count_ops().get("cx", 0)


def assert_prepares(circuit, v):
    made, v = Statevector(circuit).data, v / np.linalg.norm(v)
    overlap = np.vdot(made, v)
    assert np.abs(made * overlap / abs(overlap) - v).max() < 1e-12


@given(
    st.integers(1, 8),
    st.integers(1, 70),
    st.sampled_from(["real", "complex", "equal", "steep"]),
    st.integers(0, 99),
)
def test_any_state(qubits, count, kind, seed):
    rng, count = np.random.default_rng(seed), min(count, 2**qubits)
    values = {
        "real": rng.normal(size=count),
        "complex": complex_normal(rng, count),
        "equal": 1j ** rng.integers(4, size=count),
        "steep": complex_normal(rng, count) * 10.0 ** rng.uniform(-rng.choice([12, 200]), 0, count),
    }[kind]
    v = np.zeros(2**qubits, values.dtype)
    v[rng.choice(2**qubits, count, replace=False)] = values / np.abs(values).max()
    assert_prepares(rt.prepare.circuit(v), v)


def test_a_conserved_parity_halves_a_dense_circuit():
    v = complex_normal(np.random.default_rng(0), 256) * [bin(i).count("1") % 2 for i in range(256)]
    circuit = rt.prepare.circuit(v)
    assert_prepares(circuit, v)
    assert cnots(circuit) < 128


def test_a_tiny_amplitude_keeps_its_digits():
    made = Statevector(rt.prepare.circuit({"000": 1, "110": 1e-11j, "011": -3e-9})).data
    assert made[[6, 3]] / made[0] == pytest.approx([1e-11j, -3e-9], rel=1e-4, abs=0)


def test_two_hundred_qubits():
    rng = np.random.default_rng(0)
    state = {"".join(map(str, rng.integers(2, size=200))): value for value in complex_normal(rng, 6)}
    circuit = rt.integrations.qiskit.to_circuit(rt.prepare.circuit(state))
    final = circuit.run(rt.mps.MPS.product("0" * 200))
    made = np.array([rt.mps.MPS.product(label[::-1]).overlap(final) for label in state])
    v = np.array(list(state.values())) / np.linalg.norm(list(state.values()))
    assert made * (v[0] / made[0]) / abs(v[0] / made[0]) == pytest.approx(v, abs=1e-10)


def dense_states(n):
    rng = np.random.default_rng(n)
    v = complex_normal(rng, 2**n)
    yield from (v, v.real, np.abs(v), v * (rng.random(2**n) < 0.8), np.ones(2**n), np.sign(v.real))
    yield functools.reduce(np.kron, complex_normal(rng, n, 2))
    yield np.kron(complex_normal(rng, 2 ** (n // 2)), complex_normal(rng, 2 ** (n - n // 2)))
    yield np.r_[0, np.ones(2**n - 1)]
    yield np.r_[-1, np.ones(2**n - 1)]
    yield np.exp(2j * np.pi * np.arange(2**n) / 7)
    yield np.arange(1.0, 2**n + 1)


@pytest.mark.parametrize("n", range(2, 8))
def test_dense_states_take_no_more_cnots_than_qiskit(n):
    for v in dense_states(n):
        theirs = QuantumCircuit(n)
        theirs.append(StatePreparation(v / np.linalg.norm(v)), range(n))
        ours = rt.prepare.circuit(v)
        assert_prepares(ours, v)
        assert cnots(ours) <= cnots(transpile(theirs, basis_gates=["u", "cx"], optimization_level=1))


@pytest.mark.parametrize(("k", "peer"), [(64, 715), (256, 5204)])
def test_water_takes_under_two_fifths_of_qclibs_cnots(k, peer):
    water = rt.io.read_state(ROOT / "examples" / "water_cas.txt.gz")
    (circuit,) = rt.prepare.batch(water, k, "top").circuits
    assert cnots(circuit) <= 0.4 * peer
    largest = np.argsort(-np.abs(water.values))[:k]
    made = run_sparse(circuit)
    assert sum(abs(a) ** 2 for a in made.values()) == pytest.approx(1)
    amplitudes = dict(zip(water.labels, water.values, strict=True))
    overlap = sum(amplitudes[f"{index:020b}"] * amplitude for index, amplitude in made.items())
    assert (len(made), abs(overlap)) == (k, pytest.approx(np.linalg.norm(water.values[largest]), abs=1e-12))


def run_sparse(circuit):
    state = {0: 1.0}
    for instruction in circuit.data:
        *control, target = (circuit.find_bit(qubit).index for qubit in instruction.qubits)
        if control:
            state = {i ^ ((i >> control[0] & 1) << target): a for i, a in state.items()}
            continue
        matrix, after = instruction.matrix.tolist(), {}
        for i, a in state.items():
            for bit in (0, 1):
                j = i & ~(1 << target) | bit << target
                after[j] = after.get(j, 0) + matrix[bit][i >> target & 1] * a
        state = {i: a for i, a in after.items() if abs(a) > 1e-13}
    return state


def test_every_spelling_of_a_state():
    v = np.array([0, 0.6, 0, 0, 0.8j, 0, 0, 0])
    labelled = rt.io.State(np.array([0.8j, 0.6]), ("100", "001"))
    for state in (
        rt.states.from_amplitudes(v[:5], qubits=3),
        1e-310 * v,
        Statevector(v),
        v[:, None],
        {"100": 4j, "001": 3},
        labelled,
        rt.io.State(v),
    ):
        assert_prepares(rt.prepare.circuit(state), v)
    with pytest.raises(ValueError, match="qubits=3"):
        rt.prepare.circuit(v[:5])


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"01": 1, "1": 1}, "unequal length"),
        ({"02": 1}, "not a bitstring"),
        ({3: 1}, "not a bitstring"),
        ({}, "zero"),
        ([0, 0], "zero"),
        ([1, np.nan], "NaN"),
        (np.eye(2), "vector"),
        (Statevector([1, 0, 0]), "only qubits"),
        ({f"{i**2:030b}": 1 for i in range(20000)}, "limit"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_bad_states(state, message):
    with pytest.raises(ValueError, match=message):
        rt.prepare.circuit(state)


@pytest.mark.parametrize("seed", range(10))
def test_two_amplitudes_need_no_swap_on_a_line(seed):
    strings = np.random.default_rng(seed).integers(2, size=(2, 12))
    circuit = rt.prepare.circuit({"".join(map(str, row)): 1 + i * 1j for i, row in enumerate(strings)})
    line = CouplingMap.from_line(12)
    routed = transpile(circuit, basis_gates=["u", "cx"], coupling_map=line, optimization_level=1)
    assert cnots(routed) == np.count_nonzero(strings[0] != strings[1]) - 1
