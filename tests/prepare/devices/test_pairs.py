"""The two circuits of a pair reach the device alike, and are left to chance only together."""

import warnings

import numpy as np
import pytest
from mock_service import Estimator, Sampler, Service
from oracles import assert_mean
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager

import randtrunc as rt
from randtrunc.prepare._devices import jobs

pytestmark = pytest.mark.filterwarnings("ignore::randtrunc.montecarlo.ErrorBarWarning")
V = rt.states.power_law(16, 1.2) * np.exp(1j * np.arange(16) ** 2)
BATCH = rt.prepare.batch(V, method="paired", rng=0)
H = SparsePauliOp(["ZZII", "IZII", "XXII", "IIXY", "YIYI"], [1, 0.7, 0.03, -0.01, 0.003])


def gates_by_qubit(circuit):
    """Gates on different qubits may be listed in either order."""
    steps = [(gate.name, [circuit.find_bit(qubit).index for qubit in gate.qubits]) for gate in circuit.data]
    return [[step for step in steps if qubit in step[1]] for qubit in range(circuit.num_qubits)]


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("call", ["total_shots", "sample"])
def test_a_pair_has_one_job_and_the_same_gates_with_an_unseeded_pass_manager(call, level, monkeypatch):
    monkeypatch.setattr(jobs, "MOST_EXECUTIONS", 3000)
    device = GenericBackendV2(5, ["rz", "sx", "x", "cz"], coupling_map=CouplingMap.from_ring(5), seed=0)
    manager, then = generate_preset_pass_manager(level, device), random_circuit(4, 3, max_operands=2, seed=0)
    sent = []

    class Recording(Sampler if call == "sample" else Estimator):
        def run(self, pubs):
            sent.append([pub[0] for pub in pubs])
            return super().run(pubs)

    batch = rt.prepare.batch(V[:8], 4, "paired", circuits=25, rng=0)
    if call == "sample":
        batch.sample(Recording(Service()), 20_000, then, manager)
    else:
        result = batch.run(Recording(Service()), "ZZII", then, pass_manager=manager, total_shots=20_000)
        assert result.mean == pytest.approx(rt.prepare.expectation(V[:8], "ZZII", then), abs=1e-9)

    singles = np.count_nonzero(batch.weights > 0) - np.count_nonzero(batch.weights < 0)
    paired = [[each for each in job if int(each.name.split("_")[1]) >= singles] for job in sent]
    assert sum(map(len, paired)) >= 20
    for job in paired:
        for first, second in zip(job[::2], job[1::2], strict=True):
            assert (gates_by_qubit(first), first.layout) == (gates_by_qubit(second), second.layout)
            assert first != second


def test_run_sample_and_their_prices():
    service = Service()
    price = BATCH.cost(Estimator(service), H, total_shots=10**6)
    result = BATCH.run(Estimator(service), H, total_shots=10**6)
    assert result.mean == pytest.approx(Statevector(V).expectation_value(H).real, abs=1e-12)
    assert 0.9e6 < price.executions == result.shots == service.paid() <= 1e6
    sampled = BATCH.sample(StatevectorSampler(seed=0), 10**5)
    assert np.all(np.abs(sampled.mean - np.abs(V) ** 2) < 4 * sampled.stderr)


def test_a_light_pair_is_left_to_chance_as_one():
    """The light term has the value 1 in every circuit, so half a pair would move the estimate."""
    batch = rt.prepare.batch(np.kron([1, 0], V), 2, "paired", circuits=300, rng=0)
    service, then = Service(), random_circuit(5, 0)
    then.h(4)
    result = batch.run(Estimator(service), "Z4 + 0.001 X4", then, total_shots=1500)
    assert sum(len(job.results) for job in service.all_jobs) < 2 * 2 * 256
    assert result.mean == pytest.approx(0.001, abs=1e-12)


@pytest.mark.long
@pytest.mark.usefixtures("no_checkpoint")
def test_pairs_that_are_left_to_chance_add_no_bias_and_are_in_the_bar():
    errors, bars = [], []
    for seed in range(100):
        batch = rt.prepare.batch(V, 4, "paired", circuits=81, rng=seed)
        with warnings.catch_warnings(action="ignore"):
            result = batch.run(Estimator(Service()), H, total_shots=400)
        errors.append(result.mean - Statevector(V).expectation_value(H).real)
        bars.append(result.scatter)
    assert np.std(errors) > 1e-4  # the mock has no shot noise, so this is from the pairs that did not run
    assert_mean(np.array(errors), 0)
    assert 0.7 < np.sqrt(np.mean(np.square(bars)) / np.mean(np.square(errors))) < 1.5
