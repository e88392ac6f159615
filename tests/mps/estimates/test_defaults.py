"""With no bond named: a state vector, then plain truncation, and samples only where they help."""

import numpy as np
import pytest
from helpers import assert_same_result, circuit_of
from oracles import PAULI, basis_state, complex_normal, pauli_expectations, random_brickwork, run_dense
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, random_pauli_list
from scipy.stats import unitary_group

from randtrunc.integrations.qiskit import Estimator, Sampler
from randtrunc.montecarlo import ErrorBarWarning
from randtrunc.mps import MPS, Circuit, estimate
from randtrunc.mps._chains import chain
from randtrunc.mps._runs import budget


def scrambler(n, gates):
    rng, circuit = np.random.default_rng(0), QuantumCircuit(n)
    for _ in range(gates):
        width = int(rng.integers(1, 4))
        circuit.unitary(unitary_group.rvs(2**width, random_state=rng), rng.permutation(n)[:width].tolist())
        circuit.swap(*rng.permutation(n)[:2].tolist())
    return circuit


@pytest.mark.parametrize("n", [3, 4, 9, 15])
def test_what_fits_is_exact_and_takes_no_svd(n, monkeypatch):
    monkeypatch.setattr(chain, "svd", None)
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
    monkeypatch.setattr(budget, "FIRST_BOND", 2)
    problem = MPS.product("0" * 60), [f"Z{i}" for i in range(60)]
    circuit = circuit_of(random_brickwork(60, 4), [2] * 60)
    result = estimate(*problem, circuit=circuit)
    assert result.mean == pytest.approx(estimate(*problem, circuit=circuit, max_bond=16).mean, abs=1e-12)
    assert not result.bias_bound.any()


@pytest.fixture
def deep(monkeypatch, on_chains):
    """A problem that needs bond 16, with a ladder that starts at 2."""
    monkeypatch.setattr(budget, "FIRST_BOND", 2)
    gates = random_brickwork(8, 8)
    problem = {"state": MPS.product("0" * 8), "observables": "Z3", "circuit": circuit_of(gates, [2] * 8)}
    return problem, pauli_expectations(run_dense(basis_state("0" * 8), gates, [2] * 8), ["Z3"])[0]


def test_the_bond_grows_until_the_answer_is_exact(deep):
    result = estimate(**deep[0])
    assert (result.max_bond, result.samples, result.bias_bound) == (16, 1, 0)
    assert result.mean == pytest.approx(deep[1])


def test_or_until_its_bound_meets_the_target_which_a_checkpoint_does_not_pin(deep, tmp_path):
    bound = estimate(**deep[0], max_bond=8, method="top").bias_bound
    result = estimate(**deep[0], target_error=1.01 * bound, checkpoint=tmp_path / "run")
    assert (result.max_bond, result.method, result.warnings) == (8, "top", ())
    assert estimate(**deep[0], target_error=1e-9, checkpoint=tmp_path / "run").mean == pytest.approx(deep[1])


@pytest.mark.parametrize(("limit", "value"), [("MOST_WORK", 30_000), ("MOST_BYTES", 10_000)])
def test_past_the_budget_the_best_plain_run_comes_with_a_warning(deep, limit, value, monkeypatch):
    monkeypatch.setattr(budget, limit, value)
    with pytest.warns(ErrorBarWarning, match="plain truncation") as caught:
        result = estimate(**deep[0], method="trace")
    assert (result.max_bond < 16, result.method, result.stderr) == (True, "top", 0)
    before, plain = (estimate(**deep[0], max_bond=result.max_bond // each, method="top") for each in (2, 1))
    assert (result.mean, result.bias_bound) == pytest.approx((plain.mean, plain.bias_bound))
    assert f"{abs(plain.mean - before.mean):.2g} since bond {before.max_bond}" in str(caught[0].message)


def test_it_samples_where_that_is_affordable_and_helps_and_a_checkpoint_keeps_that(
    deep, monkeypatch, tmp_path
):
    """Memory ends the doubling, and there is time to spare."""
    with monkeypatch.context() as patch:
        patch.setattr(budget, "MOST_BYTES", 10_000)
        plain = estimate(**deep[0], method="top")
        result = estimate(**deep[0], samples=1024, rng=0, checkpoint=tmp_path / "run")
    assert (result.max_bond, result.method, result.samples) == (plain.max_bond, "unbiased", 1024)
    assert abs(result.mean - deep[1]) < 3 * result.stderr < plain.bias_bound
    assert_same_result(estimate(**deep[0], samples=1024, checkpoint=tmp_path / "run"), result)


def test_samples_with_no_signal_are_not_taken(deep, monkeypatch):
    monkeypatch.setattr(budget, "MOST_BYTES", 0)
    assert estimate(**deep[0]).method == "top"


def test_a_named_bond_is_obeyed_and_a_bound_that_is_empty_or_misses_the_target_warns(deep):
    with pytest.warns(ErrorBarWarning, match="says nothing"):
        assert estimate(**deep[0], max_bond=2, method="top").max_bond == 2
    with pytest.warns(ErrorBarWarning, match="above the precision"):
        estimate(**deep[0], max_bond=15, method="top", target_error=1e-9)


def test_samples_get_the_largest_bond_that_they_can_afford():
    def held_back_at(bond):
        return [budget.Cost(budget.MOST_WORK * (bond / 256) ** 3 / 2, 0, 0)]

    bonds = [budget.double_the_bond(held_back_at, samples) for samples in (2, 3, 17, 129)]
    assert bonds == [(256, 256), (256, 128), (256, 64), (256, None)]


def test_a_chain_that_is_exact_spares_the_state_vector(monkeypatch):
    monkeypatch.setattr("randtrunc.mps._plans.planner.as_one_site", None)
    circuit, order = QuantumCircuit(24), np.random.default_rng(0).permutation(24).tolist()
    circuit.h(order[0])
    circuit.cx(order[:-1], order[1:])
    assert Estimator().run([(circuit, "X" * 24)]).result()[0].data.evs == pytest.approx(1)
