"""A bond that picks itself: the budget is used and kept, and an error says what is missing.

Work is counted and not timed, so these tests read the count. `benchmarks/budget.py` compares it with a clock.
"""

import re
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
from helpers import assert_same_result, circuit_of
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import HEISENBERG, ROOT, basis_state, pauli_expectations, random_brickwork, run_dense
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import Statevector, random_unitary
from scipy import stats

import randtrunc as rt
from randtrunc._circuits.gates import Gate, operator_on
from randtrunc._circuits.programs import Program, simplified
from randtrunc.integrations.qiskit import Estimator, Sampler, to_circuit
from randtrunc.montecarlo import ErrorBarWarning, Result
from randtrunc.mps import MPS, _choice, _forecast, _pilots, estimate
from randtrunc.mps._chains import chain, work
from randtrunc.mps._chains.evolution import Settings
from randtrunc.mps._chains.work import Budget
from randtrunc.mps._circuit import program_of
from randtrunc.mps._forecast import Forecast
from randtrunc.mps._pilots import Prefix
from randtrunc.mps._plans import Planner


@pytest.fixture
def budgets(monkeypatch):
    """The budget of each call, with its account."""
    made = []
    monkeypatch.setattr(_choice, "Budget", lambda *seconds: made.append(Budget(*seconds)) or made[-1])
    return made


def brickwork(n, layers, seed=0):
    circuit, rng = QuantumCircuit(n), np.random.default_rng(seed)
    for layer in range(layers):
        for i in range(layer % 2, n - 1, 2):
            circuit.unitary(random_unitary(4, rng), [i, i + 1])
    return circuit


def estimated(circuit, observables, **options):
    state = MPS.product("0" * circuit.num_qubits)
    with warnings.catch_warnings(action="ignore", category=ErrorBarWarning):
        return estimate(state, observables, circuit=circuit, **options)


def long_strings(n, count):
    rng = np.random.default_rng(0)
    return {"".join(rng.choice(list("IXYZ"), n)): 1 / count for _ in range(count)}


def refusal(circuit, observables, **options):
    """The error of a call whose budget cannot reach its target."""
    with pytest.raises(ValueError, match="ended at bond") as caught:
        estimated(circuit, observables, target_error=1e-12, **options)
    return str(caught.value)


def named_budget(text):
    return float(re.search(r"budget=([\d.]+\d|\d)", text)[1])


@pytest.mark.parametrize("seconds", [0.3, 1.0])
@pytest.mark.parametrize(
    ("n", "layers", "observables"),
    [(40, 16, "Z20"), (30, 60, "Z15"), (30, 14, long_strings(30, 100)), (80, 10, ["Z10", "Z40", "Z70"] * 2)],
    ids=["wide", "long", "many terms", "cones"],
)
def test_a_call_that_ends_for_lack_of_budget_has_used_it(n, layers, observables, seconds, budgets, on_chains):
    assert "the budget ended" in refusal(
        brickwork(n, layers + 4 * (seconds > 0.5)), observables, budget=seconds
    )
    assert seconds / 3 < budgets[0].spent < 1.25 * seconds


def test_where_the_forecast_is_the_truth_the_last_run_takes_what_is_left(budgets, on_chains):
    """The aim is 0.85. The forecast is good to 5%, and one more unit of the bond costs under 10%."""
    refusal(brickwork(30, 20), "Z" * 30, budget=1)
    assert 0.85 * 0.95 * 0.9 < budgets[0].spent < 0.85 * 1.05


def test_a_state_vector_s_price_is_the_work_that_is_then_counted(budgets, monkeypatch):
    priced, exact_route = [], _choice.exact_route

    def recording(*arguments):
        route = exact_route(*arguments)
        priced.append((route.work, budgets[0].spent))
        return route

    monkeypatch.setattr(_choice, "exact_route", recording)
    circuit = brickwork(10, 10)
    circuit.cx(0, 9)
    assert estimated(circuit, "Z" * 10).route == "state vector"
    ((price, planning),) = priced
    filling_the_vector = work.of_a_state_vector_gate(2**10, is_contiguous=True)
    assert price == pytest.approx(filling_the_vector + budgets[0].spent - planning)


@pytest.mark.parametrize(("is_one_run", "pilot_bond"), [(True, 8), (False, 32)])
def test_pilots_take_the_full_bond_only_if_many_runs_follow(is_one_run, pilot_bond, monkeypatch):
    tried = []
    monkeypatch.setattr(_pilots, "Prefix", lambda *parts: tried.append(parts[1].max_bond) or Prefix(*parts))
    circuit = brickwork(6, 2)
    circuit.cx([0, 1], [5, 4])  # distant gates bring pilots
    if is_one_run:
        to_circuit(circuit).run(MPS.product("0" * 6), 32, method="unbiased")
    else:
        estimated(circuit, "Z" * 6, max_bond=32, cones=False)
    assert tried[0] == pilot_bond


def test_the_count_includes_every_svd_and_the_measuring(budgets, monkeypatch, on_chains):
    """The formulas are made to count their calls, beside an independent count of those calls."""
    svds = []
    svd = chain.blocked_svd
    monkeypatch.setattr(chain, "blocked_svd", lambda matrix: svds.append(1) or svd(matrix))
    monkeypatch.setattr("randtrunc.mps._chains.work.of_a_cut", lambda entries, *_: 1e3 + 0 * entries)
    monkeypatch.setattr("randtrunc.mps._chains.work.of_a_contraction", lambda entries, *_: 1e9 + 0 * entries)
    circuit = brickwork(6, 6)
    circuit.cx([0, 1], [5, 4])  # distant gates bring pilots
    estimated(circuit, "X0 X1 X2 X3 X4 X5", budget=1e12)
    contractions, rest = divmod(budgets[0].spent, 1e9)
    assert (contractions, rest // 1e3) == (2 * 6, len(svds))


@settings(max_examples=40)
@given(st.integers(3, 9), st.integers(1, 12), st.integers(0, 999))
def test_the_forecast_is_never_below_the_truth(n, bond, seed):
    rng = np.random.default_rng(seed)
    widest = 2 + seed % 2  # only qubits have gates on three sites
    dims = rng.integers(2, 6 - widest, n).tolist()
    gates = []
    for _ in range(rng.integers(1, 25)):
        sites = rng.permutation(n)[: rng.integers(1, widest + 1)]
        matrix = stats.unitary_group.rvs(np.prod(np.take(dims, sites)), random_state=rng)
        gates.append(Gate(*operator_on(matrix, sites, dims)))
    program = simplified(Program(tuple(dims), [gates]), is_product=True, is_whole=False)
    plan = next(Planner(program, chain.Chain.zeros(dims)).plans())
    forecast = Forecast(plan)
    cut, exact = (Prefix(plan, Settings(each), Budget()) for each in (bond, forecast.exact_bond))
    assert cut.advance(len(cut.steps))
    assert exact.advance(len(exact.steps))
    assert exact.log.cuts == 0
    assert (cut.chain.shapes <= forecast.shapes(bond)).all()
    assert cut.budget.spent == pytest.approx(cut.chain.work)
    assert cut.chain.work <= 1.25 * forecast.work_of_stages(bond).sum()


def test_the_forecast_is_the_truth_for_random_gates():
    program = simplified(program_of(circuit_of(random_brickwork(16, 12), [2] * 16)), True, False)
    plan = next(Planner(program, chain.Chain.zeros([2] * 16)).plans())
    for bond in (4, 32):
        prefix = Prefix(plan, Settings(bond), Budget())
        prefix.advance(len(prefix.steps))
        assert Forecast(plan).work_of_stages(bond).sum() == pytest.approx(prefix.chain.work, rel=0.05)


@pytest.mark.parametrize(
    ("n", "layers", "sites"), [(18, 30, [9]), (17, 20, range(17)), (70, 9, [12, 35, 58])]
)
def test_the_budget_that_an_error_names_gives_the_exact_answer(n, layers, sites, monkeypatch):
    monkeypatch.setattr(_choice, "USUAL_FIRST_BOND", 8)
    circuit, observables = brickwork(n, layers), [f"Z{site}" for site in sites]
    short = refusal(circuit, observables, budget=0.1)
    assert "would give the exact answer, on a state vector" in short
    exact = estimated(circuit, observables, budget=named_budget(short))
    assert (exact.route, exact.warnings, exact.bias_bound.any()) == ("state vector", (), False)
    refusal(circuit, observables, budget=0.8 * named_budget(short))


def test_and_so_does_the_one_for_an_mps(on_chains):
    circuit = brickwork(12, 14)
    short = refusal(circuit, "Z6", budget=0.04)
    assert "an exact answer takes at most bond 64" in short
    exact = estimated(circuit, "Z6", budget=named_budget(short))
    assert exact.route == "exact MPS"
    assert exact.mean == pytest.approx(Statevector(circuit).probabilities([6]) @ [1, -1])


def test_memory_alone_limits_a_state_vector(monkeypatch):
    circuit = brickwork(14, 16)
    assert estimated(circuit, "Z7").route == "state vector"
    monkeypatch.setattr(_forecast, "memory_limit", lambda: 2**20)
    assert re.match("memory ended at bond.*does not fit in memory", refusal(circuit, "Z7", method="top"))


def test_work_past_the_budget_is_announced_before_it_starts(monkeypatch):
    monkeypatch.setattr(chain, "blocked_svd", None)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(UserWarning, match=r"past the budget of 0\.05"),
    ):
        estimate(MPS.product("0" * 30), long_strings(30, 200), circuit=brickwork(30, 8), budget=0.05)


def test_a_long_circuit_that_stays_small_is_exact_though_its_worst_case_is_not_affordable():
    body = brickwork(40, 3)
    circuit = QuantumCircuit(40)
    for _ in range(8):
        circuit.compose(body, inplace=True)
        circuit.barrier()
        circuit.compose(body.inverse(), inplace=True)
    result = estimated(circuit, "Z" * 40, budget=0.5)
    assert (result.max_bond, result.warnings, result.mean) == (64, (), pytest.approx(1))


@pytest.fixture
def deep(monkeypatch, on_chains):
    """A problem that needs bond 16, with bonds that start at 2."""
    monkeypatch.setattr(_choice, "USUAL_FIRST_BOND", 2)
    monkeypatch.setattr(_choice, "SMALLEST_BOND", 2)
    gates = random_brickwork(8, 8)
    problem = {"state": MPS.product("0" * 8), "observables": "Z3", "circuit": circuit_of(gates, [2] * 8)}
    return problem, pauli_expectations(run_dense(basis_state("0" * 8), gates, [2] * 8), ["Z3"])[0]


def test_the_bond_grows_until_the_answer_is_exact(deep):
    result = estimate(**deep[0])
    assert (result.max_bond, result.samples, result.bias_bound, result.route) == (16, 1, 0, "exact MPS")
    assert result.mean == pytest.approx(deep[1])


def test_or_until_its_error_bar_meets_the_target_which_a_checkpoint_does_not_pin(deep, tmp_path):
    result = estimate(**deep[0], target_error=0.05, checkpoint=tmp_path / "run")
    assert (result.max_bond, result.method, result.warnings) == (8, "top", ())
    assert abs(result.mean - deep[1]) < 2 * result.stderr <= 0.1
    assert estimate(**deep[0], target_error=1e-9, checkpoint=tmp_path / "run").mean == pytest.approx(deep[1])


@pytest.mark.filterwarnings("error")
def test_past_the_budget_the_best_plain_run_comes_with_an_error_bar(on_chains):
    circuit = brickwork(16, 12)
    result = estimated(circuit, "Z7", method="trace", budget=0.1)
    plain = estimated(circuit, "Z7", max_bond=result.max_bond, method="top")
    assert (result.route, result.mean, result.bias_bound) == (
        "plain truncation",
        plain.mean,
        plain.bias_bound,
    )
    assert (
        abs(result.mean - Statevector(circuit).probabilities([7]) @ [1, -1])
        < 2 * result.stderr
        < plain.bias_bound / 2
    )
    assert (plain.stderr, "estimates the error" in str(result)) == (0, True)
    as_qiskit = Estimator(budget=0.1).run([(circuit, "I" * 8 + "Z" + "I" * 7)]).result()[0].data
    assert (as_qiskit.evs, as_qiskit.stds) == pytest.approx((result.mean, result.stderr))


def test_the_run_that_an_error_offers_as_it_is_is_given(on_chains):
    with pytest.raises(ValueError, match="leaves no signal") as caught:
        estimated(brickwork(24, 30), "X" * 24, budget=0.2)
    bond = int(re.search(r"`max_bond=(\d+)` and `method='top'`", str(caught.value))[1])
    assert estimated(brickwork(24, 30), "X" * 24, max_bond=bond, method="top").bias_bound == 2


@pytest.mark.parametrize("options", [{"budget": 0.1}, {"max_bond": 8, "method": "top"}, {}], ids=str)
@pytest.mark.parametrize("observables", ["Z7", ["Z7", "X0 + 1j Y0"]], ids=str)
def test_a_checkpoint_spares_a_finished_run_that_took_no_samples(options, observables, tmp_path, monkeypatch):
    circuit = rt.mps.tebd(20 if options else 8, HEISENBERG, [1, 4], dt=0.5)
    problem = {
        "state": MPS.product("01" * (len(circuit.dims) // 2)),
        "observables": observables,
        "circuit": circuit,
    }
    first = estimate(**problem, checkpoint=tmp_path / "run", **options)
    monkeypatch.setattr(Prefix, "advance", None)
    again = estimate(**problem, checkpoint=tmp_path / "run", **options)
    assert_same_result(again, first)
    assert (str(again), again.route) == (str(first), first.route)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_limit_on_memory_is_what_ulimit_leaves():
    script = (
        "import resource, numpy; from randtrunc._base.memory import memory_limit\n"
        "resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))\n"
        "assert 2**28 < memory_limit() < 2**31; held = numpy.ones(int(0.9 * memory_limit()), bool)\n"
        "assert memory_limit() < 2**28"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def memory_ends_at(bond, monkeypatch):
    """There is then time to spare for samples."""
    monkeypatch.setattr(_choice.PlainRuns, "has_room_for", lambda _, each: each <= bond)


def test_it_samples_where_that_fits_and_helps_and_a_checkpoint_keeps_that(deep, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        memory_ends_at(8, patch)
        plain = estimate(**deep[0], method="top")
        result = estimate(**deep[0], samples=4096, rng=0, checkpoint=tmp_path / "run")
        assert estimate(**deep[0], samples=4096, budget=1).route == "plain truncation"
    assert (result.max_bond, result.method, result.samples, result.route) == (8, "unbiased", 4096, "samples")
    assert abs(result.mean - deep[1]) < 3 * result.stderr < plain.stderr
    assert_same_result(estimate(**deep[0], samples=4096, checkpoint=tmp_path / "run", budget=5), result)


def test_samples_with_no_signal_are_not_taken(deep, monkeypatch):
    memory_ends_at(2, monkeypatch)
    with pytest.raises(ValueError, match="leaves no signal"):
        estimate(**deep[0])


def test_a_named_bond_is_obeyed_and_a_bound_that_misses_the_target_warns(deep):
    assert estimate(**deep[0], max_bond=2, method="top").warnings == ()
    with pytest.warns(ErrorBarWarning, match="miss the precision"):
        estimate(**deep[0], max_bond=15, method="top", target_error=1e-9)


def test_the_files_of_0_4_0_open_and_its_checkpoint_keeps_the_bond_that_it_picked(deep, tmp_path):
    stored = Result.load(ROOT / "tests/data/result_v2.npz")
    assert (stored.mean, stored.method, stored.max_bond) == (pytest.approx(deep[1]), "unbiased", 64)
    assert stored.route is None
    path = shutil.copy(ROOT / "tests/data/checkpoint_v3_own_bond.npz", tmp_path)
    resumed = estimate(**deep[0], samples=320, checkpoint=path)
    assert (resumed.max_bond, resumed.route) == (4, "samples")
    assert resumed.mean == pytest.approx(estimate(**deep[0], max_bond=4, samples=320, rng=0).mean)


@pytest.mark.parametrize("hard_outcome", [0, 1])
def test_the_samplers_bond_serves_every_branch(hard_outcome, monkeypatch):
    monkeypatch.setattr(_choice, "USUAL_FIRST_BOND", 4)
    body = brickwork(8, 10)
    circuit = QuantumCircuit(9, 9)
    circuit.h(8)
    circuit.measure(8, 8)
    with circuit.if_test((circuit.clbits[8], hard_outcome)):
        circuit.compose(body, range(8), inplace=True)
    circuit.measure(range(8), range(8))
    result = Sampler(method="top", rng=0).run([circuit], shots=100_000).result()[0]
    facts = [result.metadata[name] for name in ("max_bond", "total_variation_bound", "route", "warnings")]
    assert facts == [16, 0, "exact MPS", ()]
    outcomes, strings = result.data.c.array.T
    counts = np.bincount(strings[outcomes == hard_outcome], minlength=256)
    assert stats.chisquare(counts, counts.sum() * Statevector(body).probabilities()).pvalue > 1e-3

    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="of the weight"):
        Sampler(method="top", rng=0, budget=0.01).run([circuit], shots=100).result()


def test_a_larger_bond_does_not_draw_the_outcomes_again(monkeypatch):
    """Otherwise a branch that needs the larger bond would come up too seldom."""
    monkeypatch.setattr(_choice, "USUAL_FIRST_BOND", 4)
    circuit = QuantumCircuit(7, 7)
    circuit.h(6)
    circuit.measure(6, 6)
    with circuit.if_test((circuit.clbits[6], 1)):
        circuit.compose(brickwork(6, 6), range(6), inplace=True)
    circuit.measure(range(6), range(6))
    results = Sampler(rng=0).run([circuit] * 100, shots=1).result()
    hard = sum(int(result.data.c.array[0, 0]) >> 6 for result in results)
    assert stats.binomtest(hard, 100).pvalue > 1e-3  # drawing again would give about 25


def test_the_sampler_draws_trajectories_where_they_fit_and_have_the_smaller_bound(monkeypatch, on_chains):
    monkeypatch.setattr(_choice, "USUAL_FIRST_BOND", 5)
    memory_ends_at(5, monkeypatch)
    circuit = QuantumCircuit(8)
    for layer in range(7):
        circuit.ry(0.5, range(8))
        circuit.rzz(0.8, range(layer % 2, 7, 2), range(layer % 2 + 1, 8, 2))
    circuit.measure_all()
    plain, random = (Sampler(None, m, 32, 0).run([circuit]).result()[0].metadata for m in ("top", "trace"))
    assert (random["route"], random["trajectories"]) == ("samples", 32)
    assert random["total_variation_bound"] < plain["total_variation_bound"]


@pytest.mark.parametrize(
    "make", [Estimator, Sampler, lambda **options: estimate(MPS.product("0"), "Z0", **options)]
)
def test_a_bad_budget_is_refused(make):
    with pytest.raises(ValueError, match="`budget` is for picking a bond, but `max_bond` names one"):
        make(max_bond=8, budget=5)
    for bad, error in [(0, ValueError), (-1, ValueError), (np.nan, ValueError), ("60", TypeError)]:
        with pytest.raises(error, match="budget"):
            make(budget=bad)


def test_the_default_budget_leaves_what_a_checkpoint_of_jobs_knows_a_primitive_by():
    assert (
        Estimator()._stored_identity
        == "Estimator(mps unbiased pivotal None 0.0 8 0, samples=None, cones=None)"
    )
    assert repr(Estimator()).startswith("Estimator(max_bond=None, method='unbiased'")
    assert "budget=5" in repr(Estimator(budget=5))
    assert "budget=5" in repr(Sampler(budget=5))


@pytest.mark.parametrize("wanted", [("--observable", "Z9", "--target-error", 0.001), ("--shots", 10)])
def test_the_command_takes_a_budget_and_names_its_flag(wanted, command, tmp_path):
    path = tmp_path / "circuit.qasm"
    qasm2.dump(brickwork(18, 20), path)
    status, _, error = command("simulate", path, *wanted, "--budget", 0.15, "--json")
    assert (status, "--method top" in error) == (1, True)
    enough = re.search(r"--budget ([\d.]+) would", error)[1]
    assert "exact, on a state vector" in command("simulate", path, *wanted, "--budget", enough)[1]
    status, _, error = command("simulate", path, *wanted, "--budget", 5, "--max-bond", 4)
    assert status != 0
    assert "--budget is for picking a bond, but --max-bond names one" in error


def test_a_cutoff_among_gates_that_are_not_unitary_has_no_bound():
    gates = [(matrix * [1, 0.7, 0.7, 0.4], sites) for matrix, sites in random_brickwork(8, 8)]
    result = estimate(
        MPS.product("0" * 8), "Z3", circuit=circuit_of(gates, [2] * 8), max_bond=64, cutoff=1e-3
    )
    assert (result.bias_bound, "No bound on the bias is proven" in str(result)) == (None, True)
