import numpy as np
import pytest
from oracles import complex_normal
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli_list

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


def test_a_thousand_qubits():
    state = {"0" * 1000: 0.6, "1" * 1000: 0.8j}
    assert rt.prepare.expectation(state, ["X" * 999 + "Y", "Z999"]) == pytest.approx([0.96, -0.28])


@pytest.mark.parametrize(("observable", "message"), [("ZZ", "2 qubits"), ("1j Z0", "Hermitian")])
def test_bad_observables(observable, message):
    with pytest.raises(ValueError, match=message):
        rt.prepare.expectation(V, observable)
