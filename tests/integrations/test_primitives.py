"""The Estimator and the Sampler against Qiskit's own, and deferred measurements against enumeration."""

import collections

import numpy as np
import pytest
from oracles import complex_normal, goodness_of_fit
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr
from qiskit.circuit.library import efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector, random_unitary

import randtrunc as rt
from randtrunc.integrations.qiskit import Estimator, Sampler
from randtrunc.montecarlo import ErrorBarWarning

ANSATZ = efficient_su2(4, reps=1, entanglement="full")
ANGLES = np.random.default_rng(0).normal(size=(3, 2, ANSATZ.num_parameters))
OBSERVABLES = [[["ZIII"]], [[SparsePauliOp(["XXII", "IIYZ", "IIII"], [1, -2, 3])]]]


@pytest.mark.parametrize(
    ("observables", "angles"),
    [
        ("IIXZ", ANGLES[0, 0]),
        (["IIXZ", {"ZZII": 2}], ANGLES),
        (OBSERVABLES, ANGLES),
        (OBSERVABLES, ANGLES[0, 0]),
    ],
)
def test_the_estimator_broadcasts_as_qiskits_does(observables, angles):
    pubs = [(ANSATZ, observables, angles)]
    (ours,), (theirs,) = (each.run(pubs).result() for each in (Estimator(), StatevectorEstimator()))
    assert isinstance(Estimator(), BaseEstimatorV2)
    assert (
        ours.data.evs.shape == ours.data.stds.shape == ours.metadata["bias_bound"].shape == theirs.data.shape
    )
    assert ours.data.evs == pytest.approx(theirs.data.evs, abs=1e-12)


def test_precision_is_the_target_error():
    pub = (ANSATZ, ["IIXZ", "ZIII"], ANGLES[0, 0])
    exact = StatevectorEstimator().run([pub]).result()[0].data.evs
    loose, tight = Estimator(2, rng=0).run([pub, (*pub, 5e-4)], precision=0.1).result()
    assert tight.data.stds.max() <= 5e-4 < loose.data.stds.max() <= 0.1
    assert np.all(np.abs(tight.data.evs - exact) < 4 * tight.data.stds)
    assert np.array_equal(Estimator(2, rng=0).run([pub], precision=0.1).result()[0].data.evs, loose.data.evs)
    with pytest.warns(ErrorBarWarning, match="bias may reach"):
        (top,) = Estimator(2, "top").run([pub], precision=1e-3).result()
    assert np.all(np.abs(top.data.evs - exact) < top.metadata["bias_bound"])


def test_a_batch_runs_on_the_estimator_and_keeps_its_bound():
    batch = rt.prepare.batch(complex_normal(np.random.default_rng(0), 16), 8, circuits=32, rng=0)
    exact, ours, cut = (
        batch.run(e, "XZIY") for e in (StatevectorEstimator(), Estimator(), Estimator(2, "top"))
    )
    assert (ours.mean, ours.stderr, ours.bias_bound) == (
        pytest.approx(exact.mean),
        pytest.approx(exact.stderr),
        0,
    )
    assert 0 < abs(cut.mean - exact.mean) < cut.bias_bound


def test_registers_and_sweeps_are_shaped_as_qiskits():
    first, second = ClassicalRegister(10, "first"), ClassicalRegister(2, "second")
    circuit, angle = QuantumCircuit(QuantumRegister(4), first, second), ANSATZ.parameters[0]
    circuit.rx(angle, [0, 3])
    circuit.x(1)
    circuit.measure([0, 1, 3, 2], [first[9], first[2], second[1], second[0]])
    pubs = [(circuit, [[[0], [np.pi]]] * 3, 7)]
    (ours,), (theirs,) = (each.run(pubs).result() for each in (Sampler(), StatevectorSampler()))
    assert (ours.data.first, ours.data.second, ours.metadata["shots"]) == (
        theirs.data.first,
        theirs.data.second,
        7,
    )


def test_an_mps_samples_its_distribution():
    v = complex_normal(np.random.default_rng(0), 2, 3, 2, 2)
    v[:, 1, 0] = 0
    draws = rt.mps.MPS.from_dense(v.ravel(), v.shape).canonical(2).sample(100_000, rng=0)
    odds = {index: abs(a) ** 2 / np.vdot(v, v).real for index, a in np.ndenumerate(v) if a}
    assert goodness_of_fit(draws, odds) > 1e-4


def test_trace_draws_closer_bitstrings_than_top():
    values = np.array([0.99, 0.1, 0.07, 0.07])
    circuit = QuantumCircuit(4)
    circuit.compose(rt.prepare.circuit(values), [0, 1], inplace=True)
    circuit.cx([0, 1], [3, 2])
    circuit.h(range(4))
    for pair in ([0, 1], [2, 3], [1, 2]):
        circuit.unitary(random_unitary(4, pair[0]), pair)
    exact, distances = Statevector(circuit).probabilities(), {}
    circuit.measure_all()
    for method in ("top", "trace"):
        (result,) = Sampler(3, method, rng=0).run([circuit], shots=10**6).result()
        distances[method] = (
            np.abs(np.bincount(result.data.meas.array[:, 0], minlength=16) / 1e6 - exact).sum() / 2
        )
        assert distances[method] < result.metadata["total_variation_bound"]
        assert result.metadata["trajectories"] == {"top": 1, "trace": 256}[method]
    assert distances["trace"] < distances["top"]


def branches(circuit, state, bits, qubits, clbits):
    """Every history of outcomes, as (unnormalised state, classical bits)."""
    histories = [(state, bits)]
    for instruction in circuit.data:
        on = [qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        into = [clbits[circuit.find_bit(clbit).index] for clbit in instruction.clbits]
        operation, after = instruction.operation, []
        for state, bits in histories:
            if operation.name in ("measure", "reset"):
                for value in (0, 1):
                    kraus = np.outer(np.eye(2)[value if into else 0], np.eye(2)[value])
                    after.append((state.evolve(kraus, on), bits | dict.fromkeys(into, value)))
            elif operation.name == "if_else":
                block = operation.blocks[not CONDITIONS[operation.label][1](bits)]
                after += branches(block, state, bits, on, into)
            else:
                after.append((state.evolve(operation, on), bits))
        histories = [history for history in after if history[0].trace() > 1e-25]
    return histories


REGISTER = ClassicalRegister(3, "c")
CONDITIONS = {
    "bit": ((REGISTER[1], 0), lambda b: not b[1]),
    "register": ((REGISTER, 5), lambda b: (b[0], b[1], b[2]) == (1, 0, 1)),
    "logic": (
        expr.logic_or(expr.bit_xor(REGISTER[0], REGISTER[1]), expr.logic_not(REGISTER[2])),
        lambda b: b[0] != b[1] or not b[2],
    ),
    "mask": (expr.not_equal(expr.bit_and(REGISTER, 3), 2), lambda b: (b[0], b[1]) != (0, 1)),
}


def dynamic_circuit(rng, length, depth):
    circuit = QuantumCircuit(QuantumRegister(3, "q"), REGISTER)
    for kind in rng.integers(5 if depth else 4, size=length):
        if kind == 0:
            circuit.measure(int(rng.integers(3)), int(rng.integers(3)))
        elif kind == 1:
            circuit.reset(int(rng.integers(3)))
        elif kind == 4:
            name, blocks = (
                str(rng.choice(list(CONDITIONS))),
                [dynamic_circuit(rng, 2, depth - 1) for _ in "tf"],
            )
            circuit.if_else(CONDITIONS[name][0], *blocks, range(3), range(3), label=name)
        else:
            circuit.compose(random_circuit(3, 1, max_operands=3, seed=rng.integers(999)), inplace=True)
            circuit.ry(1, int(rng.integers(3)))
    return circuit


@pytest.mark.parametrize("seed", range(12))
def test_measurement_reset_and_if_match_an_enumeration(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(QuantumRegister(3, "q"), REGISTER)
    circuit.reset(0)
    circuit.unitary(random_unitary(8, seed), range(3))
    circuit.measure([0, 1], [0, 2])
    circuit.compose(dynamic_circuit(rng, 8, 2), inplace=True)
    circuit.id(range(3))
    histories = branches(
        circuit, Statevector.from_label("000"), dict.fromkeys(range(3), 0), range(3), range(3)
    )
    labels, odds = ["XZI", "IYX", "ZIZ"], collections.defaultdict(float)
    exact = [sum(state.expectation_value(Pauli(label)).real for state, _ in histories) for label in labels]
    assert Estimator(512).run([(circuit, labels)]).result()[0].data.evs == pytest.approx(exact, abs=1e-10)
    for state, bits in histories:
        odds[(bits[0] + 2 * bits[1] + 4 * bits[2],)] += state.trace()
    draws = Sampler(512, rng=0).run([circuit], shots=20_000).result()[0].data.c.array
    assert len(odds) == 1 or goodness_of_fit(draws, odds) > 1e-4


@pytest.mark.parametrize("method", ["top", "trace"])
def test_the_total_variation_bound_is_the_cuts_own(method):
    circuit = QuantumCircuit(2)
    circuit.ry(0.6, 0)
    circuit.cx(0, 1)
    circuit.measure_all()
    (result,) = Sampler(1, method, rng=0).run([circuit], shots=1000).result()
    expected = rt.truncate([np.cos(0.3), np.sin(0.3)], 1, method=method).trace_distance_bound
    assert result.metadata["total_variation_bound"] == pytest.approx(expected)


def test_every_circuit_of_a_job_has_its_own_stream():
    coins = QuantumCircuit(8)
    coins.h(range(8))
    coins.measure_all()
    first, second = Sampler(rng=0).run([coins, coins], shots=16).result()
    assert first.data.meas != second.data.meas
