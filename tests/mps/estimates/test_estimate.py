import itertools

import numpy as np
import pytest
from helpers import circuit_of, local_observables, random_problem
from oracles import HEISENBERG, basis_state, complex_normal, pauli_expectations, random_brickwork, run_dense

import randtrunc as rt
from randtrunc._base.names import METHODS
from randtrunc.montecarlo._statistics import Block, Statistics, summarise
from randtrunc.montecarlo._store import BlockStore
from randtrunc.mps import MPS, estimate, tebd
from randtrunc.mps._chains import chain
from randtrunc.mps._runs import fork_positions

pytestmark = pytest.mark.usefixtures("on_chains")


@pytest.mark.parametrize("method", METHODS)
def test_a_large_bond_is_exact_and_runs_once(method):
    problem, exact = random_problem(layers=8, bond=8)
    result = estimate(**problem, method=method)
    assert result.mean == pytest.approx(exact, abs=1e-10)
    assert (result.samples, result.stderr.max(), result.bias_bound.max(), result.norm_growth) == (1, 0, 0, 1)


@pytest.mark.parametrize("design", ["pivotal", "systematic", "maxent"])
@pytest.mark.long
def test_unbiased_converges_where_top_is_far_off(design):
    problem, exact = random_problem(bond=2)
    result = estimate(**problem, design=design, samples=3000, rng=0)
    assert np.all(np.abs(result.mean - exact) <= 4 * result.stderr + 1e-12)
    assert np.abs(estimate(**problem, method="top").mean - exact).max() > 10 * result.stderr.max()
    assert not result.bias_bound.any()
    assert result.norm_growth > 1


def coverage_problem(name):
    if name == "circuit":
        return random_problem(n=4, layers=3, bond=2)
    observables = local_observables(4)
    if name == "power law":
        state = rt.states.random_power_law_mps(4, 0.4, rng=0)
        final, circuit = state, None
    else:
        state, circuit = MPS.product("0101"), tebd(4, HEISENBERG, 2, dt=1, imaginary=name == "imaginary")
        final = circuit.run(state)
    problem = {"state": state, "observables": observables, "circuit": circuit, "max_bond": 2}
    return problem, pauli_expectations(final.to_dense(), observables)


@pytest.mark.long
@pytest.mark.parametrize("name", ["power law", "quench", "circuit", "imaginary"])
def test_the_error_bar_is_calibrated(name):
    """Every exchange here is frequent, so the scatter alone is right, and the floor may add little."""
    problem, exact = coverage_problem(name)
    # The circuit has one cut, so its observables err together and it needs more runs for the same power.
    runs = [estimate(**problem, rng=seed) for seed in range(300 if name == "circuit" else 100)]
    is_random = runs[0].scatter > 1e-12
    errors = np.array([run.mean - exact for run in runs])[:, is_random]
    scatters = np.array([run.scatter for run in runs])[:, is_random]
    bars = np.array([run.stderr for run in runs])[:, is_random]
    assert 0.90 <= np.mean(np.abs(errors) <= 2 * scatters) <= 0.98
    assert np.mean(np.abs(errors) <= 2 * bars) >= 0.92
    assert np.median(bars / np.sqrt(np.mean(errors**2, axis=0))) < 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("bond", "cutoff"), [(2, 0), (3, 0), (3, 0.01), (8, 0.003)])
def test_bias_bound_holds(method, bond, cutoff):
    problem, exact = random_problem(bond=bond)
    result = estimate(**problem, method=method, cutoff=cutoff, samples=400, rng=1)
    assert np.all(np.abs(result.mean - exact) <= result.bias_bound + 4 * result.stderr + 1e-12)
    assert result.bias_bound.all() == (cutoff > 0 or method != "unbiased")
    assert ("not the whole error" in str(result)) == result.bias_bound.all()


@pytest.mark.parametrize("method", ["trace", "top"])
def test_bias_bound_is_attained_by_the_witness(method):
    s = np.array([0.8, 0.4, 0.4, 0.2])
    ensemble = rt.truncate(s, 2, method=method)
    m = np.diag(ensemble.witness).ravel()
    state = MPS.from_dense(np.diag(s).ravel(), 4)
    result = estimate(state, (np.outer(m, m), [0, 1]), max_bond=2, method=method, rng=0)
    assert (ensemble.witness @ s) ** 2 - result.mean == pytest.approx(result.bias_bound, abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_no_number_is_given_where_no_bound_is_proven(method):
    problem, _ = coverage_problem("imaginary")
    result = estimate(**problem, method=method, rng=0)
    assert result.bias_bound is None
    assert "No bound on the bias is proven" in str(result)


def test_a_projector_may_annihilate_some_trajectories():
    v = np.array([0.8, 0, 0, 0.6])
    circuit = circuit_of([(np.diag([0, 1]), [0])], [2, 2])
    result = estimate(MPS.from_dense(v), ["Z1"], circuit=circuit, max_bond=1, rng=0)
    assert result.mean == pytest.approx([-1])


def test_gates_that_are_not_unitary_give_the_normalised_value():
    rng = np.random.default_rng(0)
    gates = [
        (1e30 * (gate + 0.2 * complex_normal(rng, 4, 4)), sites) for gate, sites in random_brickwork(4, 8)
    ]
    exact = run_dense(basis_state("0000"), [(gate / 1e30, sites) for gate, sites in gates], [2] * 4)
    observables, circuit = local_observables(4), circuit_of(gates, [2] * 4)
    result = estimate(MPS.product("0000"), observables, circuit=circuit, max_bond=3, samples=2000, rng=0)
    assert np.all(np.abs(result.mean - pauli_expectations(exact, observables)) < 4 * result.stderr)
    assert result.stderr.max() < 0.02


def test_snapshots_come_from_one_pass():
    state, times = MPS.product("010101"), [0, 0.4, 2, 3]
    circuit = tebd(6, HEISENBERG, times, dt=0.2)
    exact = estimate(state, ["Z2", "Z2 Z3"], circuit=circuit, max_bond=8).mean
    result = estimate(state, ["Z2", "Z2 Z3"], circuit=circuit, max_bond=4, rng=0)
    assert result.mean.shape == result.stderr.shape == result.bias_bound.shape == (4, 2)
    assert np.all(np.abs(result.mean - exact) <= 4 * result.stderr + 1e-12)
    assert result.stderr[0].max() < 1e-14 < result.stderr[-1].min()


@pytest.mark.parametrize("imaginary", [False, True])
@pytest.mark.long
def test_branches_lower_the_variance_and_add_no_bias(imaginary):
    circuit = tebd(6, HEISENBERG, [0, 1.6, 2], dt=0.2, imaginary=imaginary)
    problem = {
        "state": MPS.product("010101"),
        "observables": local_observables(6),
        "circuit": circuit,
        "rng": 0,
    }
    exact = estimate(**problem, max_bond=8).mean
    plain, branched = (estimate(**problem, max_bond=4, samples=384, branches=b) for b in (1, 4))
    assert np.all(np.abs(branched.mean - exact) <= 4 * branched.stderr + 1e-9)
    assert np.sum(branched.stderr[-1] ** 2) < 0.7 * np.sum(plain.stderr[-1] ** 2)
    assert branched.norm_growth == pytest.approx(plain.norm_growth, rel=0.01)


def test_forks_sit_where_the_noise_is():
    assert fork_positions(np.ones(100), 3) == []
    assert fork_positions(np.zeros(100), 3) == []
    assert fork_positions(np.r_[np.zeros(90), np.ones(10)], 2) == [90, 90]

    noise = np.exp(np.arange(12) / 1.5)

    def variance_times_cost(forks):
        copies = 2.0 ** np.searchsorted(forks, np.arange(12), side="right")
        return np.sum(noise / copies) * copies.sum()

    best = min(map(variance_times_cost, itertools.combinations_with_replacement(range(13), 3)))
    assert variance_times_cost(fork_positions(noise, 3)) == pytest.approx(best)


def test_a_constant_offset_adds_no_variance():
    problem = random_problem()[0] | {"observables": ["Z2", "Z2 + 1000"]}
    result = estimate(**problem, rng=0)
    assert result.mean[1] - result.mean[0] == pytest.approx(1000, abs=1e-9)
    assert result.stderr[1] == pytest.approx(result.stderr[0])


def test_the_control_variate_helps_where_value_and_norm_move_apart():
    """In a cat state <a|XX|b> + <a|b> is constant. A slope equal to the mean would double the error."""
    problem = {"state": MPS.from_dense([1, 0, 0, 1]), "observables": "X0 X1", "max_bond": 1, "rng": 0}
    controlled, plain = estimate(**problem), estimate(**problem, cutoff=1e-9)
    assert controlled.mean == pytest.approx(1, abs=1e-12)
    assert abs(plain.mean - 1) > 1e-3
    assert controlled.stderr < plain.stderr


def test_the_control_variate_is_exactly_unbiased():
    """Over all outcomes of four blocks. A coefficient fitted on all blocks would be biased here."""
    outcomes = [(0.9, 1.6), (-0.2, 0.1), (0.5, 1.3)]  # (value, norm), with mean (0.4, 1)
    statistics = Statistics(block_size=2, limits=np.array([[-1], [1]]), unit_norm=True)
    means, zero = [], np.zeros(1)
    for draw in itertools.product(outcomes, repeat=4):
        store = BlockStore(str, 0, None)
        for value, norm in draw:
            store.add(Block(np.array([[value]]), np.array([norm]), zero, zero, zero, np.zeros((1, 0)), zero))
        means.append(summarise(store.first(4), statistics).mean)
    assert np.mean(means) == pytest.approx(0.4, abs=1e-14)


def test_the_part_before_the_first_cut_is_computed_once(monkeypatch):
    calls, svd = [], chain.blocked_svd
    monkeypatch.setattr(chain, "blocked_svd", lambda matrix: calls.append(1) or svd(matrix))
    problem, _ = random_problem(n=4, layers=2, bond=2)  # of the three gates, only the last cuts
    estimate(**problem, samples=128, rng=0)
    assert len(calls) == 3 + 128


def test_noise_past_float64_is_no_mean_of_0():
    gates = random_brickwork(2, 1) * 1200
    circuit = circuit_of([part for gate in gates for part in (gate, (gate[0], (1, 2)))], [2] * 3)
    with pytest.raises(ValueError, match="past the range of float64"):
        estimate(MPS.product("000"), ["Z0"], circuit=circuit, max_bond=1, samples=4, block_size=2, rng=0)


def test_a_hundred_sites():
    circuit, state = tebd(100, HEISENBERG, 0.6, dt=0.2), MPS.product("01" * 50)
    result = estimate(state, ["Z50"], circuit=circuit, max_bond=4, samples=64, block_size=4, rng=0)
    # The light cone of three steps fits in a short chain.
    short = tebd(20, HEISENBERG, 0.6, dt=0.2).run(MPS.product("01" * 10)).expectation("Z10")
    assert abs(result.mean[0] - short) < 4 * result.stderr[0] < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observables": ["Z9"]}, "out of range"),
        ({"observables": [3]}, "Pauli string"),
        ({"state": np.ones(64)}, "MPS"),
        ({"circuit": "file.qasm"}, "Circuit"),
        ({"max_bond": 0}, "max_bond"),
        ({"max_bond": 2.5}, "max_bond"),
        ({"method": "best"}, "method"),
        ({"cutoff": -1}, "cutoff"),
        ({"samples": 0}, "samples"),
        ({"block_size": 1}, "block_size"),
        ({"target_error": 0}, "target_error"),
        ({"branches": 3}, "power of two"),
        ({"workers": 0}, "workers"),
        ({"executor": 4}, "Executor"),
        ({"rng": -1}, "seed"),
        ({"checkpoint": "no/such/folder/run.npz"}, "folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, message, monkeypatch):
    problem, _ = random_problem()
    monkeypatch.setattr(chain, "blocked_svd", None)
    with pytest.raises((ValueError, TypeError), match=message):
        estimate(**problem | options)


def test_the_halves_of_a_fork_count_by_their_own_norms(monkeypatch):
    """The filter leaves 00 with 100 times the weight of 11, and each half holds one or the other."""
    monkeypatch.setattr("randtrunc.mps._runs.fork_positions", lambda noise, most: [0] * most)
    circuit = circuit_of([(np.diag([1, 0.1]), [0])], [2, 2])
    options = {"max_bond": 1, "method": "robustness", "branches": 2, "samples": 512, "rng": 0}
    result = estimate(MPS.from_dense([1, 0, 0, 1]), "Z1", circuit=circuit, **options)
    assert abs(result.mean - 0.99 / 1.01) < 4 * result.scatter < 0.01
