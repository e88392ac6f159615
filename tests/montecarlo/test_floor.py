"""The floor of the error bar on long chains and in time series, and runs that should end early."""

import copy
import shutil

import numpy as np
import pytest
from oracles import ROOT

import randtrunc as rt
from benchmarks import free_fermions
from randtrunc._paper.cutter import CutLog, Cutter, log_overlap_moment
from randtrunc.montecarlo import Trajectory

pytestmark = pytest.mark.filterwarnings("ignore::randtrunc.montecarlo.ErrorBarWarning")
CNOT = np.eye(4)[[0, 1, 3, 2]]
OLD_STDERR = 3.7309443737427492


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def pairs_of(count, sine=0.28):
    cosine = (1 - sine**2) ** 0.5
    circuit = rt.mps.Circuit(2 * count)
    for i in range(count):
        circuit.apply(CNOT @ np.kron([[cosine, -sine], [sine, cosine]], np.eye(2)), [2 * i, 2 * i + 1])
    return rt.mps.MPS.product("00" * count), circuit


def chain(n, steps):
    return free_fermions.kicked_ising(n, steps, np.random.default_rng(0))


def test_the_free_fermions_agree_with_a_state_vector():
    state, circuit, observables, exact = chain(8, 4)
    assert rt.mps.estimate(state, observables, circuit=circuit).mean == pytest.approx(exact, abs=1e-12)


def test_the_moment_is_what_enumeration_gives_for_independent_draws():
    values = np.array([0.9, 0.3, 0.2, 0.1, 0.05])
    unit = values / np.linalg.norm(values)
    mixture = rt.truncate(unit, 2, method="unbiased").finite_mixture()
    variances = mixture.weights @ (mixture.states() - unit) ** 2
    first, second = 2 * variances @ unit**2, variances @ variances
    cutter = Cutter("unbiased", "pivotal", 0)
    for scale in (1, 1e-200, 7):
        cutter.cut(scale * values, 2)
    expected = 1 + (1 + first + second) ** 3 - (1 + first) ** 3
    assert np.exp(log_overlap_moment(cutter.log)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("runner", ["estimate", "own trajectories"])
def test_on_a_long_chain_the_bar_covers_and_is_within_three_times_the_error(runner):
    state, circuit, observables, exact = chain(48, 5)
    if runner == "estimate":
        result = rt.mps.estimate(state, observables, circuit=circuit, max_bond=4, cones=False, rng=0)
    else:
        observables, exact = observables[::4], exact[::4]
        result = rt.montecarlo.run(
            lambda rng: circuit.run(state, 4, method="unbiased", rng=rng),
            lambda bra, ket: bra.matrix_elements(ket, observables),
            rng=0,
        )
    errors = result.mean - exact
    assert result.norm_growth > 10
    assert rms(result.stderr) < 3 * rms(errors)
    assert np.mean(np.abs(errors) < 2 * result.stderr) >= 0.95


@pytest.mark.filterwarnings("error")
def test_the_printed_result_shows_where_the_floor_sets_a_bar():
    state, circuit = pairs_of(6, sine=1e-6)
    result = rt.mps.estimate(
        state, ["Z0", "I0"], circuit=circuit, max_bond=1, rng=0, samples=128, cones=False
    )
    assert ["*" in line for line in str(result).splitlines()] == [False, True, False, False, True]


def test_no_usable_signal_is_judged_for_each_value_and_time():
    heisenberg = {f"{p}{i} {p}{i + 1}": 0.25 for i in range(11) for p in "XYZ"}
    circuit = rt.mps.tebd(12, heisenberg, [0.5, 6], dt=0.5)
    result = rt.mps.estimate(
        rt.mps.MPS.product("01" * 6), "Z5", circuit=circuit, max_bond=2, samples=16, rng=0
    )
    assert result.stderr[0] < 1 < result.stderr[1]
    assert any(
        "1 of the 2 values, the first at time 2 of 2, the samples hold no" in w for w in result.warnings
    )


def test_a_checkpoint_of_version_3_keeps_its_floor(tmp_path):
    state, circuit = pairs_of(12)
    options = {"circuit": circuit, "max_bond": 1, "cones": False, "rng": 0}
    observables = [f"Z{i}" for i in range(24)]
    path = shutil.copy(ROOT / "tests/data/checkpoint_v3_samples.npz", tmp_path)
    old = rt.mps.estimate(state, observables, samples=16, checkpoint=path, **options)
    assert old.stderr[0] == pytest.approx(OLD_STDERR, rel=1e-9)  # as release 0.5.0 gave it
    longer = rt.mps.estimate(state, observables, samples=32, checkpoint=path, **options)
    assert longer.mean == pytest.approx(rt.mps.estimate(state, observables, samples=32, **options).mean)
    saved_anew = rt.mps.estimate(state, observables, samples=16, checkpoint=path, **options)
    fresh = rt.mps.estimate(state, observables, samples=16, **options)
    assert saved_anew.stderr[0] == old.stderr[0] > fresh.stderr[0]


def test_a_stored_state_keeps_its_moment_and_an_old_one_has_none(tmp_path):
    state = rt.mps.MPS.from_dense([0.8, 0, 0, 0.6]).compress(1, method="unbiased", rng=0)
    state.save(tmp_path / "new.npz")
    assert (
        log_overlap_moment(rt.mps.MPS.load(tmp_path / "new.npz").cut_log)
        == log_overlap_moment(state.cut_log)
        > 0
    )
    old = rt.mps.MPS.load(ROOT / "tests/data/mps_v1.npz")
    assert old.to_dense() == pytest.approx(state.to_dense())
    assert np.isnan(log_overlap_moment(old.cut_log))


def series(rng, logs_kept=3):
    """Three times, with no cut, a tiny one and a large one. Every state is (1, tail) on average."""
    cutter = Cutter("unbiased", "pivotal", rng)
    states, logs = [], []
    for tail in (0, 1e-5, 0.5):
        kept, values = cutter.cut(np.array([1, tail]), 1)
        states.append(np.bincount(kept, values, 2))
        logs.append(copy.copy(cutter.log))
    return Trajectory(states, logs[-logs_kept:])


def rows(bra, ket):
    return [[a[0] * b[0], a[0] * b[1]] for a, b in zip(bra, ket, strict=True)]


def test_each_time_has_its_own_floor(tmp_path):
    options = {"labels": ["first", "mixed"], "observable_norm": [1, 1], "rng": 0, "problem": "series"}
    result = rt.montecarlo.run(series, rows, checkpoint=tmp_path / "run.npz", **options)
    assert result.times.tolist() == [0, 1, 2]
    assert np.all(np.abs(result.mean - [[1, 0], [1, 1e-5], [1, 0.5]]) <= 3 * result.stderr)
    assert result.stderr[0].tolist() == [0, 0]
    assert 1e-5 < result.stderr[1, 1] < result.stderr[2, 1] / 100
    assert len(repr(result).split("\n")) > 7
    resumed = rt.montecarlo.run(pytest.fail, rows, checkpoint=tmp_path / "run.npz", **options)
    assert np.array_equal(resumed.stderr, result.stderr)


def test_one_log_gives_every_time_the_last_floor():
    result = rt.montecarlo.run(lambda rng: series(rng, 1), rows, observable_norm=1, rng=0)
    assert result.stderr[0, 0] == result.stderr[1, 0] > 1e-3


def test_a_series_is_divided_by_each_time_s_overlap():
    result = rt.montecarlo.run(
        series, rows, overlap=lambda a, b: list(map(np.dot, a, b)), samples=1024, rng=0
    )
    assert np.all(np.abs(result.mean[2] - [0.8, 0.4]) < 3 * result.stderr[2])


@pytest.mark.parametrize(
    ("trajectory", "options", "message"),
    [
        (lambda rng: series(rng, 2), {}, "3 rows for 2 logs"),
        (series, {"overlap": lambda a, b: 1}, "1 values for 3 times"),
        (lambda rng: Trajectory([np.ones(2)] * 3, [CutLog(cuts) for cuts in range(3)]), {}, "keep a copy"),
    ],
)
def test_a_series_that_does_not_fit_is_refused(trajectory, options, message):
    with pytest.raises(ValueError, match=message):
        rt.montecarlo.run(trajectory, rows, samples=16, **options)


@pytest.mark.long
def test_a_series_of_tenpy_states_must_count_their_norms():
    tenpy = pytest.importorskip("tenpy")
    from randtrunc.integrations.tenpy import RandomizedTEBDEngine

    model = tenpy.SpinChain({"L": 4, "conserve": "Sz"})
    neel = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])

    def trajectory(rng):
        options = {"dt": 0.5, "N_steps": 1, "trunc_params": {"chi_max": 2}}
        engine = RandomizedTEBDEngine(neel.copy(), model, options, method="unbiased", rng=rng)
        return [engine.run().copy() for _ in range(2)]

    def without_norms(bra, ket):
        return [
            [tenpy.MPOEnvironment(a, model.H_MPO, b).full_contraction(0)]
            for a, b in zip(bra, ket, strict=True)
        ]

    with pytest.raises(ValueError, match=r"leave out ket\.norm"):
        rt.montecarlo.run(trajectory, without_norms, samples=4, block_size=2, rng=0)


@pytest.mark.parametrize(("target", "gives_up"), [(1e-4, True), (0.05, False)])
def test_a_run_gives_up_only_if_its_target_is_far_out_of_reach(target, gives_up):
    # The standard error is 1 / sqrt(samples), and so 1e-3 at the most samples.
    result = rt.montecarlo.run(
        lambda rng: rng.normal(), lambda a, _: a, paired=False, target_error=target, rng=0
    )
    if gives_up:
        assert result.samples == 32
        assert "out of reach" in result.warnings[0]
    else:
        assert result.stderr[0] <= target
        assert not result.warnings
