"""Shots that share a state until a measurement parts them."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import (
    efficient_su2,
)
from qiskit.quantum_info import Operator, Statevector
from scipy import stats

from randtrunc.integrations.qiskit import Sampler
from randtrunc.mps import _choice
from randtrunc.mps._chains import chain_stack


def monitored(n=4, rounds=5):
    """A circuit that measures, resets and feeds forward; and its distribution, by enumeration."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(n, rounds)
    branches = {"": Statevector.from_int(0, 2**n)}
    for bit in range(rounds):
        layer, qubit = QuantumCircuit(n), int(rng.integers(n))
        for site in range(n):
            layer.u(*rng.uniform(0, 3, 3), site)
        layer.cx(range(n - 1), range(1, n))
        circuit.compose(layer, inplace=True)
        circuit.measure(qubit, bit)
        reply = QuantumCircuit(n)
        if bit % 2:
            circuit.reset(qubit)
            reply.x(qubit)
        else:
            reply.rxx(1.0, 0, 3)
            with circuit.if_test((bit, 1)):
                circuit.rxx(1.0, 0, 3)
        evolved = {key: state.evolve(layer) for key, state in branches.items()}
        branches = {
            f"0{key}": state.evolve(Operator(np.diag([1, 0])), [qubit]) for key, state in evolved.items()
        }
        for key, state in evolved.items():
            branches[f"1{key}"] = state.evolve(Operator(np.diag([0, 1])), [qubit]).evolve(reply)
    return circuit, {key: state.trace() for key, state in branches.items()}


@pytest.mark.parametrize("stacked_bond", [32, 2, 0])
def test_outcomes_collapse_the_state_and_take_no_bond(stacked_bond, monkeypatch):
    monkeypatch.setattr(chain_stack, "_LARGEST_BOND", stacked_bond)
    circuit, exact = monitored()
    result = Sampler(4, rng=0).run([circuit], shots=200_000).result()[0]
    counts = result.data.c.get_counts()
    assert result.metadata["total_variation_bound"] == 0
    assert (
        stats.chisquare([counts.get(key, 0) for key in exact], [200_000 * p for p in exact.values()]).pvalue
        > 1e-3
    )


def test_the_bound_holds_with_cuts_between_measurements():
    circuit, exact = monitored()
    result = Sampler(3, rng=0).run([circuit], shots=20_000).result()[0]
    counts = result.data.c.get_counts()
    distance = sum(abs(counts.get(key, 0) / 20_000 - p) for key, p in exact.items()) / 2
    assert distance < 0.02 + result.metadata["total_variation_bound"] < 0.2
    assert result.metadata["trajectories"] >= 256


def test_counts_in_lumps_warn():
    circuit = QuantumCircuit(4)
    circuit.ry(0.1, 0)
    circuit.cx([0, 1, 2], [1, 2, 3])
    circuit.measure_all()
    with pytest.warns(UserWarning, match="lumps"):
        Sampler(1, rng=0).run([circuit], shots=100_000).result()
    assert not Sampler(1, rng=0).run([circuit], shots=1000).result()[0].metadata["warnings"]


def test_past_the_budget_shots_that_have_lost_weight_are_refused_unless_the_bond_is_named(on_chains):
    circuit = efficient_su2(8, reps=5)
    circuit.assign_parameters(np.random.default_rng(0).uniform(0, 6, circuit.num_parameters), inplace=True)
    circuit.measure_all()
    with pytest.warns(UserWarning, match="past the budget"), pytest.raises(ValueError, match=r"only 0\.001"):
        Sampler(rng=0, budget=0.01).run([circuit]).result()
    result = Sampler(4, "top", rng=0).run([circuit]).result()[0]
    assert (result.metadata["max_bond"], result.metadata["trajectories"]) == (4, 1)


def test_the_sampler_picks_its_bond(monkeypatch, on_chains):
    monkeypatch.setattr(_choice, "USUAL_FIRST_BOND", 2)
    circuit = efficient_su2(8, reps=5)
    circuit.assign_parameters(np.random.default_rng(0).uniform(0, 6, circuit.num_parameters), inplace=True)
    exact = Statevector(circuit).probabilities()
    result = Sampler(rng=0).run([circuit.measure_all(inplace=False)], shots=10**6).result()[0]
    assert (result.metadata["max_bond"], result.metadata["total_variation_bound"]) == (16, 0)
    assert np.abs(np.bincount(result.data.meas.array[:, 0], minlength=256) / 1e6 - exact).sum() < 0.02
