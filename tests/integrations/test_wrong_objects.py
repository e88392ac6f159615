"""Other libraries' objects in the wrong place get an error whose remedy works."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import randtrunc as rt

pytestmark = pytest.mark.long


def test_tenpy_s_state_and_mpo():
    tenpy = pytest.importorskip("tenpy")
    model = tenpy.SpinChain({"L": 4})
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    with pytest.raises(TypeError, match="from_tenpy"):
        rt.mps.estimate(psi, "Z0")
    for observables in (model.H_MPO, [model.H_MPO]):
        with pytest.raises(TypeError, match="an MPO is not supported"):
            rt.mps.estimate(rt.mps.MPS.product("0101"), observables)


def test_quimb_s_state_and_mpo_and_permuted_circuit():
    qtn = pytest.importorskip("quimb.tensor")
    from randtrunc.integrations.quimb import from_quimb

    with pytest.raises(TypeError, match="from_quimb"):
        rt.mps.MPS(qtn.MPS_neel_state(3))
    with pytest.raises(TypeError, match="is no state"):
        from_quimb(qtn.MPO_ham_heis(3))
    circuit = qtn.CircuitPermMPS(4)
    circuit.apply_gate("X", 0)
    circuit.apply_gate("CX", 0, 3)
    with pytest.raises(TypeError, match="get_psi_unordered"):
        from_quimb(circuit.psi)
    values = from_quimb(circuit.get_psi_unordered()).expectation([f"Z{site}" for site in range(4)])
    assert circuit.qubits != sorted(circuit.qubits)
    assert values == pytest.approx([-1 if qubit in (0, 3) else 1 for qubit in circuit.qubits])


def test_aer_s_matrix_product_state():
    aer = pytest.importorskip("qiskit_aer")
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, range(3))
    circuit.cx([0, 1], [1, 2])
    circuit.rx(0.4, 0)
    expected = rt.mps.MPS.from_dense(Statevector(circuit)).to_dense()
    circuit.save_matrix_product_state(label="state")
    saved = aer.AerSimulator(method="matrix_product_state").run(circuit).result().data()["state"]
    with pytest.raises(ValueError, match=r"Aer's pair \(gammas, lambdas\)"):
        rt.mps.MPS(saved)
    gammas, lambdas = saved
    tensors = [np.stack(gamma, axis=1) * values for gamma, values in zip(gammas, [*lambdas, 1], strict=True)]
    assert abs(np.vdot(rt.mps.MPS(tensors).to_dense(), expected)) == pytest.approx(1)
