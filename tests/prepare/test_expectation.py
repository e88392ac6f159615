import numpy as np
import pytest
from oracles import complex_normal
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import DensityMatrix, SparseObservable, SparsePauliOp, Statevector, random_pauli_list

import randtrunc as rt

RNG = np.random.default_rng(0)
V = complex_normal(RNG, 32) * (RNG.random(32) < 0.5)
H = SparsePauliOp(random_pauli_list(5, 200, seed=0, phase=False), RNG.normal(size=200)) + SparsePauliOp(
    "I" * 5
)


@pytest.mark.parametrize(
    "state",
    [
        V,
        Statevector(V).to_dict(),
        rt.states.from_amplitudes(V, endian="big"),
        rt.mps.MPS.from_dense(3 * V, [2] * 5),
    ],
)
def test_it_is_the_value_after_the_exact_circuit(state):
    prepared = Statevector(rt.prepare.circuit(state))
    expected = [prepared.expectation_value(SparsePauliOp(M)).real for M in (H, "IIZYX", "IIIIZ")]
    assert rt.prepare.expectation(state, [H, "IIZYX", "Z0"]) == pytest.approx(expected, abs=1e-12)
    assert rt.prepare.expectation(state, H) == pytest.approx(expected[0], abs=1e-12)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_scale(scale):
    assert rt.prepare.expectation([0.6, 0.8], {"X": scale}) / scale == pytest.approx(0.96)


def test_a_thousand_qubits():
    state = {"0" * 1000: 0.6, "1" * 1000: 0.8j}
    assert rt.prepare.expectation(state, ["X" * 999 + "Y", "Z999"]) == pytest.approx([0.96, -0.28])


@pytest.mark.parametrize(("observable", "message"), [("ZZ", "2 letters for"), ("1j Z0", "Hermitian")])
def test_bad_observables(observable, message):
    with pytest.raises(ValueError, match=message):
        rt.prepare.expectation(V, observable)


@pytest.mark.parametrize("width", [3, 5, 6])
@pytest.mark.parametrize("state", [V, rt.mps.MPS.from_dense(3 * V, [2] * 5)], ids=["vector", "MPS"])
def test_after_a_further_circuit_of_any_width(state, width):
    then, qubits = random_circuit(width, 4, seed=width), max(5, width)
    whole = QuantumCircuit(qubits).compose(rt.prepare.circuit(state), range(5)).compose(then, range(width))
    table = [[SparsePauliOp(each) for each in random_pauli_list(qubits, 3, seed=1, phase=False)]] * 2
    expected = [[Statevector(whole).expectation_value(M).real for M in row] for row in table]
    then.measure_all()
    assert rt.prepare.expectation(state, table, then) == pytest.approx(np.array(expected), abs=1e-12)


def test_a_reset_in_the_further_circuit_mixes_the_state():
    then = QuantumCircuit(5)
    then.cx(0, 1)
    then.reset(0)
    then.ry(0.4, 0)
    expected = DensityMatrix(V / np.linalg.norm(V)).evolve(then).expectation_value(H).real
    for source in (V, rt.prepare.batch(V, method="paired", rng=0)):
        assert rt.prepare.expectation(source, H, then) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::randtrunc.montecarlo.ErrorBarWarning")
@pytest.mark.parametrize(
    "options",
    [{"method": "paired"}, {"method": "signed"}, {"method": "top"}, {"method": "trace", "kind": "low-rank"}],
    ids=str,
)
def test_a_batch_gives_what_an_exact_estimator_measures(options):
    batch, then = rt.prepare.batch(V, 2, circuits=16, rng=0, **options), random_circuit(5, 3, seed=0)
    for further in (None, then):
        expected = batch.run(StatevectorEstimator(), [H, "Z0"], further).mean
        assert rt.prepare.expectation(batch, [H, "Z0"], further) == pytest.approx(expected, abs=1e-11)
    assert abs(expected[0] - rt.prepare.expectation(V, H, then)) > 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_sums_of_projectors_and_pauli_strings(seed):
    rng = np.random.default_rng(seed)
    labels = ["".join(rng.choice(list("IXYZ01+-rl"), 5)) for _ in range(6)]
    operator = SparseObservable.from_list(list(zip(labels, rng.normal(size=6), strict=True)))
    expected = Statevector(V / np.linalg.norm(V)).expectation_value(
        SparsePauliOp.from_sparse_observable(operator)
    )
    assert rt.prepare.expectation(V, operator) == pytest.approx(expected.real, abs=1e-13)
    assert rt.prepare.expectation(V, operator, QuantumCircuit(5)) == pytest.approx(expected.real, abs=1e-13)


def test_a_wide_projector_is_not_expanded():
    state = {"0" * 40: 0.6, "1" * 40: 0.8}
    projectors = [SparseObservable.from_label(letter * 40) for letter in "0+"] + [{"1" * 40: 2.0}]
    expected = np.array([0.36, 1.4**2 / 2**40, 1.28])
    batch, flips = rt.prepare.batch(state, 1, "paired"), QuantumCircuit(40)
    flips.x(range(40))
    for source in (state, batch):
        assert rt.prepare.expectation(source, projectors) == pytest.approx(expected, rel=1e-9, abs=0)
        assert rt.prepare.expectation(source, projectors[0], flips) == pytest.approx(0.64)
    with pytest.raises(ValueError, match=r"expands a projector.*sampler"):
        batch.run(StatevectorEstimator(), projectors[0])


def test_a_circuit_that_cannot_be_simulated_exactly_is_refused(monkeypatch):
    monkeypatch.setattr("randtrunc.mps._choice.DEFAULT_SECONDS", 0.5)
    then = random_circuit(40, 10, max_operands=2, seed=0)
    with pytest.raises(ValueError, match="40 qubits is too large to simulate exactly"):
        rt.prepare.expectation({"0" * 40: 1}, "Z" * 40, then)
