"""Error bars that allow for what was never drawn."""

import numpy as np
import pytest
from helpers import circuit_of, gates_of, random_problem
from oracles import HEISENBERG, basis_state, pauli_expectations, run_dense

import randtrunc as rt
from benchmarks import hard_problems
from randtrunc._base.exchanges import level_of_rare_exchanges, with_exchanges
from randtrunc.montecarlo import ErrorBarWarning, Trajectory, run
from randtrunc.mps import MPS, estimate, tebd


def pairs(*angles):
    """Pair i is cos(angle / 2) |00> + sin(angle / 2) |11>, so its <X X> is sin(angle).

    It is given as the state, since a light cone would drop the gates of all pairs but one.
    """
    n = 2 * len(angles)
    gates = [
        (hard_problems.pairs_of([angle]).gates[0][0], (2 * i, 2 * i + 1)) for i, angle in enumerate(angles)
    ]
    return {"state": circuit_of(gates, [2] * n).run(MPS.product("0" * n)), "max_bond": 1}


def coverage(results, exact):
    assert not any(result.warnings for result in results)
    return np.mean([np.abs(result.mean - exact) <= 2 * result.stderr for result in results], axis=0)


@pytest.mark.parametrize("options", [{}, {"branches": 4}, {"cutoff": 1e-20}], ids=str)
@pytest.mark.long
def test_frequent_exchanges_do_not_hide_rare_ones(options):
    results = [estimate(**pairs(0.004, 0.4), observables="X0 X1", rng=s, **options) for s in range(20)]
    assert coverage(results, np.sin(0.004)) >= 0.9
    assert max(result.stderr for result in results) < 0.02


@pytest.mark.parametrize("method", ["trace", "robustness"])
def test_the_floor_covers_the_mixture_of_a_biased_method(method):
    v = np.array([1, 0, 0, 0.03])
    mixture = rt.truncate(v, 1, method=method).expectation(np.diag([1, 1, -1, -1]))
    results = [
        estimate(MPS.from_dense(v), "Z0", max_bond=1, method=method, samples=32, rng=s) for s in range(30)
    ]
    assert coverage(results, mixture) >= 0.9


@pytest.mark.long
def test_many_pairs_whose_norm_grows():
    angle = 2 * np.arctan(0.25)
    results = [estimate(**pairs(*[angle] * 10), observables="Z0", rng=seed) for seed in range(20)]
    assert results[0].norm_growth == pytest.approx((1 + np.sin(angle)) ** 10)
    assert coverage(results, np.cos(angle)) >= 0.8


@pytest.mark.long
def test_a_quench_with_weak_links():
    circuit = tebd(8, [c * HEISENBERG for c in (1, 1, 1, 0.1, 0.1, 0.1, 0.1)], 1.5, dt=0.5)
    state, observables = MPS.product("01" * 4), [f"Z{i}" for i in range(8)]
    exact = pauli_expectations(run_dense(basis_state("01" * 4), gates_of(circuit), [2] * 8), observables)
    results = [estimate(state, observables, circuit=circuit, max_bond=2, rng=seed) for seed in range(15)]
    assert coverage(results, exact).min() >= 0.8


def test_a_filter_that_favours_what_was_never_drawn():
    circuit = circuit_of([(np.diag([1e-4, 1]), [0])], [2, 2])
    with pytest.warns(ErrorBarWarning, match="no usable signal"):
        result = estimate(MPS.from_dense([1, 0, 0, 1e-4]), "Z0", circuit=circuit, max_bond=1, rng=0)
    assert result.mean == pytest.approx(1)  # the exact value is 0
    assert result.stderr > 0.5


def test_a_target_is_not_met_by_samples_that_saw_nothing():
    with pytest.warns(ErrorBarWarning) as caught:
        result = estimate(
            **pairs(*[np.pi / 2] * 14), observables="Z0 Z1", target_error=1e-3, samples=512, rng=0
        )
    assert result.samples == 512
    assert abs(result.mean - 1) < result.stderr
    assert any("above the target" in str(each.message) for each in caught)


@pytest.mark.long
def test_generated_problems():
    trials = [
        hard_problems.trials(family, number)[0] for family in hard_problems.FAMILIES for number in (0, 1)
    ]
    misses = np.concatenate([trial.misses for trial in trials if not trial.warned])
    assert misses.size > 400
    assert np.mean(misses <= 2) >= 0.93
    assert np.mean(misses > 5) < 0.002


def test_the_floor_is_the_documented_one():
    """One pair, whose single cut has the level 1 + s over the norm and s / (1 + s)^2 expected exchanges.

    Both its values have the variance s, so A is 1 + 2 s^2.
    """
    s = 1e-6
    unseen = 256 * s / (1 + s) ** 2 * (1 + s)
    floor = np.hypot(2 * unseen / 256, (2 * s**2 / (32 * 28)) ** 0.5)
    problem = {"state": MPS.from_dense([1, 0, 0, s]), "max_bond": 1, "rng": 0}
    observables = ["X0 X1", "5 X0 X1 + 7"]
    assert estimate(**problem, observables=observables).stderr == pytest.approx([floor, 5 * floor], rel=1e-5)
    # With a cutoff the norm is not controlled for, so the constant counts too.
    assert estimate(**problem, observables=observables, cutoff=1e-30).stderr[1] == pytest.approx(
        12 * floor, rel=1e-5
    )


def test_the_floor_grows_with_the_norm():
    """A Bell pair has the level sqrt(2) and A = 1.5, and doubles the norm; <X X> plus the norm is fixed."""
    result = estimate(MPS.from_dense([1, 0, 0, 1]), "X0 X1", max_bond=1, rng=0)
    assert result.mean == pytest.approx(1, abs=1e-12)
    assert result.stderr == pytest.approx(np.hypot(2 * 2**0.5 * 1.5**0.5 / 256, 2 / (32 * 28)))


def test_the_largest_levels_are_taken_first():
    histogram = None
    for level, count in [(1e-3, 500), (0.3, 0.25), (5.0, 0.01), (1e-12, 1e6)]:
        histogram = with_exchanges(histogram, level, count)
    assert level_of_rare_exchanges(histogram) == pytest.approx(5 * 0.01 + 0.3 * 0.25 + 1e-3 * 0.74)


@pytest.mark.long
def test_the_floor_gives_way_to_the_scatter(monkeypatch):
    problem = random_problem(bond=2)[0] | {"samples": 2048, "rng": 0}
    with_floor = estimate(**problem)
    monkeypatch.setattr("randtrunc.montecarlo._statistics._floor", lambda unseen, *_: 0 * unseen[:, None])
    assert np.all(with_floor.stderr <= 1.1 * estimate(**problem).stderr)


class TestOwnTrajectories:
    state = MPS.from_dense([1, 0, 0, 1e-5])

    def draw(self, rng):
        return self.state.compress(1, method="unbiased", rng=rng)

    def dense(self, wrap):
        def trajectory(rng):
            drawn = self.draw(rng)
            return wrap(drawn.to_dense(), drawn.cut_log)

        return trajectory, lambda bra, ket: 100 * bra @ ket[::-1]

    def test_a_log_gives_the_floor(self):
        expected = estimate(self.state, "100 X0 X1", max_bond=1, rng=0).stderr
        assert expected >= 1e-3  # the exact value is 2e-3
        for wrap in (Trajectory, lambda state, log: Trajectory(state, cut_log=log)):
            assert run(*self.dense(wrap), observable_norm=100, rng=0, workers=2).stderr == pytest.approx(
                expected
            )
        measured = run(self.draw, lambda a, b: a.matrix_elements(b, "100 X0 X1"), observable_norm=100, rng=0)
        assert measured.stderr == pytest.approx(expected)

    @pytest.mark.parametrize(
        "wrap",
        [
            Trajectory,
            lambda state, log: Trajectory(state, norm_growth=log.norm_growth),
            lambda state, log: state,
        ],
    )
    def test_trajectories_that_happen_to_agree_have_no_bar_of_0(self, wrap):
        result = run(*self.dense(wrap), rng=0)
        assert result.scatter.min() < 1e-12 < result.stderr.min()
        assert "floor" in str(result)

    def test_a_trajectory_takes_a_log_or_a_number(self):
        log = rt.mps.CutLog(log_norm_growth=np.log(3))
        given = [Trajectory("state", log), Trajectory("state", 3), Trajectory("state", norm_growth=3)]
        assert [each.norm_growth for each in given] == pytest.approx([3] * 3)
        assert [each.cut_logs for each in given] == [(log,), (), ()]
        with pytest.raises(TypeError, match="CutLog"):
            Trajectory("state", "log")


def test_forks_keep_the_floor_of_rare_exchanges(monkeypatch):
    """Twice the copies meet twice the exchanges, each with half the weight."""
    monkeypatch.setattr("randtrunc.mps._runs.fork_positions", lambda noise, most: [0] * most)
    plain, forked = (estimate(**pairs(1e-6), observables="X0 X1", branches=b, rng=0) for b in (1, 4))
    assert forked.stderr == pytest.approx(plain.stderr, rel=1e-5)
    assert plain.stderr > 1e-6
