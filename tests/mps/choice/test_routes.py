"""With no bond named, what fits is exact, and says by which route."""

import warnings
from unittest import mock

import numpy as np
import pytest
import qiskit
from helpers import circuit_of
from oracles import PAULI, complex_normal, random_brickwork, run_dense
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, random_pauli_list
from scipy.stats import ortho_group, unitary_group

from randtrunc.integrations.qiskit import Estimator, Sampler
from randtrunc.montecarlo import Result
from randtrunc.mps import MPS, Circuit, _choice, _parameter_sets, estimate
from randtrunc.mps._chains import chain
from randtrunc.mps._forecast import Forecast


def scrambler(n, gates):
    rng, circuit = np.random.default_rng(0), QuantumCircuit(n)
    for _ in range(gates):
        width = int(rng.integers(1, 4))
        circuit.unitary(unitary_group.rvs(2**width, random_state=rng), rng.permutation(n)[:width].tolist())
        circuit.swap(*rng.permutation(n)[:2].tolist())
    return circuit


@pytest.mark.parametrize("n", [3, 4, 9, 15])
def test_what_fits_is_exact_and_takes_no_svd(n, monkeypatch):
    monkeypatch.setattr(chain, "blocked_svd", None)
    circuit, rng = scrambler(n, 60), np.random.default_rng(0)
    H = SparsePauliOp(random_pauli_list(n, 40, seed=0, phase=False), rng.normal(size=40))
    projector = "I" * (n - 3) + "+1r"
    as_paulis = SparsePauliOp.from_sparse_observable(SparseObservable(projector))
    exact = Statevector(circuit)
    expected = [exact.expectation_value(M).real for M in (H, as_paulis)]
    result = Estimator().run([(circuit, [H, projector])]).result()[0]
    assert result.data.evs == pytest.approx(expected, abs=1e-12)
    assert (result.metadata["bias_bound"].any(), result.metadata["warnings"]) == (False, ())

    shots = 200_000
    measured = Sampler(rng=0).run([circuit.measure_all(inplace=False)], shots=shots).result()[0]
    last_two = np.bincount(measured.data.meas.slice_bits([0, n - 1]).array[:, 0]) / shots
    assert last_two == pytest.approx(exact.probabilities([0, n - 1]), abs=2 / shots**0.5)


def test_a_state_vector_has_any_start_dimensions_matrices_and_snapshots():
    rng, dims = np.random.default_rng(0), [2, 3, 2, 4, 2]
    v = complex_normal(rng, 96)
    state, circuit = MPS.from_dense(v, dims), Circuit(5, dims=dims)
    M, exact, v = complex_normal(rng, 6, 6), [], v / np.linalg.norm(v)
    for time, sites in enumerate([(3, 0), (1, 2), (4, 1)]):
        gate = unitary_group.rvs(np.prod(np.take(dims, sites)), random_state=rng)
        circuit.apply(gate, sites).snapshot(time)
        v = run_dense(v, [(gate, sites)], dims)
        products = [(M, (4, 1))], [(PAULI["Y"], [0]), (PAULI["X"], [2])]
        exact.append([np.vdot(v, run_dense(v, each, dims)) for each in products])
    result = estimate(state, [(M, (4, 1)), "Y0 X2"], circuit=circuit)
    assert result.mean == pytest.approx(np.array(exact), abs=1e-12)


def test_the_cones_of_a_long_circuit_are_state_vectors(monkeypatch):
    monkeypatch.setattr(_choice, "USUAL_FIRST_BOND", 2)
    problem = MPS.product("0" * 60), [f"Z{i}" for i in range(60)]
    circuit = circuit_of(random_brickwork(60, 4), [2] * 60)
    result = estimate(*problem, circuit=circuit)
    assert result.mean == pytest.approx(estimate(*problem, circuit=circuit, max_bond=16).mean, abs=1e-12)
    assert not result.bias_bound.any()


def test_a_chain_that_is_exact_spares_the_state_vector(monkeypatch):
    monkeypatch.setattr("randtrunc.mps._plans.as_one_site", None)
    circuit, order = QuantumCircuit(24), np.random.default_rng(0).permutation(24).tolist()
    circuit.h(order[0])
    circuit.cx(order[:-1], order[1:])
    result = Estimator().run([(circuit, "X" * 24)]).result()[0]
    assert (result.data.evs, result.metadata["route"]) == (pytest.approx(1), "exact MPS")


def test_a_result_tells_its_route_and_its_other_fields_still_repeat_it(tmp_path):
    problem = {"state": MPS.product("0" * 14), "observables": "Z7"}
    problem["circuit"] = circuit_of(random_brickwork(14, 14), [2] * 14)
    result = estimate(**problem)
    result.save(tmp_path / "result")
    assert Result.load(tmp_path / "result").route == "state vector"
    assert repr(result).endswith("\nexact, on a state vector")
    again = estimate(**problem, method=result.method, max_bond=result.max_bond)
    assert (again.route, again.mean) == ("exact MPS", pytest.approx(result.mean))
    assert estimate(**problem, max_bond=100, method="top").route == "plain truncation"
    assert estimate(**problem, max_bond=4, samples=16).route == "samples"


@pytest.mark.parametrize("cones", [None, True])
def test_a_sweep_that_outgrows_small_mpss_goes_side_by_side_on_state_vectors(cones, monkeypatch):
    circuit, rng = efficient_su2(12, reps=3, entanglement="circular"), np.random.default_rng(0)
    values = rng.normal(size=(20, circuit.num_parameters))
    H = SparsePauliOp(random_pauli_list(12, 6, seed=0, phase=False), rng.normal(size=6))
    projector = SparseObservable("I" * 10 + "+1")
    as_paulis = [H, SparsePauliOp.from_sparse_observable(projector)]
    pubs_take_projectors = not qiskit.__version__.startswith("2.0.")
    observables = [[H], [projector if pubs_take_projectors else as_paulis[1]]]
    alone = mock.Mock(wraps=_parameter_sets.run_an_estimate)
    monkeypatch.setattr(_parameter_sets, "run_an_estimate", alone)
    result = Estimator(cones=cones).run([(circuit, observables, values)]).result()[0]
    states = [Statevector(circuit.assign_parameters(row)) for row in values]
    expected = [[state.expectation_value(M).real for state in states] for M in as_paulis]
    assert result.data.evs == pytest.approx(np.array(expected), abs=1e-12)
    assert (alone.call_count, set(result.metadata["route"])) == (1, {"state vector"})


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_forecast_of_memory_is_what_the_tensors_take(is_complex, monkeypatch):
    forecasts, begin = [], Forecast.__init__
    monkeypatch.setattr(
        Forecast, "__init__", lambda self, *given: forecasts.append(self) or begin(self, *given)
    )
    monkeypatch.setattr("randtrunc.mps._choice.exact_route", lambda *_: None)
    group = unitary_group if is_complex else ortho_group
    gates = [(group.rvs(4, random_state=seed), (seed * 2 % 15, seed * 2 % 15 + 1)) for seed in range(300)]
    circuit = circuit_of(gates, [2] * 16)
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="no signal"):
        estimate(MPS.product("0" * 16), "Z8", circuit=circuit, method="top", budget=0.05, cones=False)
    tensors = circuit.run(MPS.product("0" * 16), max_bond=8, method="top").tensors
    assert forecasts[0].nbytes(8) == sum(tensor.nbytes for tensor in tensors)


def test_the_cheapest_of_the_exact_routes_is_taken(monkeypatch):
    """One state vector for all terms fits in the budget, but their light cones are far smaller."""
    taken, exact_runs = [], _choice._exact_runs
    monkeypatch.setattr(_choice, "_exact_in_one_cone", lambda *_: None)
    monkeypatch.setattr(_choice, "_exact_runs", lambda *given: taken.append(given[2]) or exact_runs(*given))
    circuit = circuit_of(random_brickwork(20, 2), [2] * 20)
    estimate(MPS.product("0" * 20), [f"X{site}" for site in range(20)], circuit=circuit)
    assert len(taken[0].groups) > 1
