import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import threadpoolctl
from helpers import assert_same_result, random_problem

import randtrunc as rt
from randtrunc.montecarlo import ErrorBarWarning, Trajectory, run


def noisy(rng):
    return 3 + rng.normal()


def product(bra, ket):
    return bra * ket


def test_pairs_remove_the_bias_of_squaring_and_have_the_known_error():
    paired = run(noisy, product, samples=16_000, rng=0)
    # The variance of a U-statistic over all pairs of 8: (4 mu^2 + 2 / 7) / N.
    assert paired.stderr == pytest.approx(np.sqrt((36 + 2 / 7) / 16_000), rel=0.05)
    assert abs(paired.mean - 9) < 4 * paired.stderr
    unpaired = run(noisy, product, paired=False, samples=16_000, rng=0)
    assert abs(unpaired.mean - 10) < 4 * unpaired.stderr
    assert (paired.blocks, unpaired.blocks, paired.bias_bound) == (2000, 16_000, None)


@pytest.mark.long
def test_jackknife_error_of_a_ratio_matches_the_scatter():
    def trajectory(rng):
        return np.array([2, 1]) + rng.normal(size=2)

    runs = [
        run(trajectory, lambda a, b: a[0] * b[0], overlap=np.dot, block_size=2, rng=seed)
        for seed in range(150)
    ]
    means = np.array([each.mean[0] for each in runs])
    assert abs(means.mean() - 0.8) < 4 * means.std() / np.sqrt(150)
    assert np.mean([each.stderr for each in runs]) == pytest.approx(means.std(), rel=0.2)


def test_stops_at_the_target_error():
    result = run(noisy, product, target_error=0.1, rng=0)
    assert 0.09 < result.stderr[0] <= 0.1
    with pytest.warns(ErrorBarWarning, match="above the target"):
        assert run(noisy, product, target_error=0.001, samples=500, rng=0).samples == 504


def test_few_blocks_and_a_large_norm_growth_widen_the_bar():
    results = [
        run(lambda rng: rng.normal(), lambda a, b: a, paired=False, samples=3, rng=seed)
        for seed in range(200)
    ]
    assert (
        0.9 < np.mean([abs(each.mean[0]) < 2 * each.stderr[0] for each in results]) < 0.99
    )  # 0.82 unwidened
    grown = run(lambda rng: Trajectory(noisy(rng), norm_growth=1e4), product, observable_norm=1)
    assert (grown.norm_growth, grown.stderr[0]) == pytest.approx((1e4, 1e4 / (32 * 28)))


@pytest.mark.parametrize("has_a_log", [True, False])
@pytest.mark.parametrize("method", ["trace", "robustness", "unbiased"])
def test_the_cuts_decide_whether_trajectories_are_paired(method, has_a_log, tmp_path):
    state = rt.mps.MPS.from_dense([0.8, 0, 0, 0.6])

    def trajectory(rng):
        cut = state.compress(1, method=method, rng=rng)
        return Trajectory(cut.to_dense(), cut.cut_log) if has_a_log else cut.to_dense()

    options = {"rng": 0, "checkpoint": tmp_path / "run", "problem": "identity"}
    result = run(trajectory, np.vdot, **options)
    assert result.method == ("paired" if method == "unbiased" else "unpaired")
    assert abs(result.mean[0] - 1) < 3 * result.stderr[0] < 0.5
    assert_same_result(run(pytest.fail, np.vdot, **options), result)
    with pytest.raises(ValueError, match="would give a wrong mean"):
        run(trajectory, np.vdot, paired=method != "unbiased")


def test_the_reported_seed_repeats_the_run():
    for rng in (None, np.random.default_rng(0)):
        first = run(noisy, product, rng=rng)
        assert_same_result(first, run(noisy, product, rng=first.seed))


@pytest.mark.parametrize("stop", [{"samples": 200}, {"target_error": 0.008}])
def test_one_seed_gives_one_result_wherever_it_runs(stop):
    problem = random_problem()[0] | stop | {"rng": 7}
    serial = rt.mps.estimate(**problem)
    for workers in (2, 3):
        assert_same_result(serial, rt.mps.estimate(**problem, workers=workers))
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, get_context("spawn"))):
        with executor:
            assert_same_result(serial, rt.mps.estimate(**problem, executor=executor))


def test_workers_are_other_processes_with_one_blas_thread():
    def inspect(rng, parent=os.getpid()):  # noqa: B008
        return [os.getpid() != parent, max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())]

    with threadpoolctl.threadpool_limits(2):
        for workers, expected in [(1, [0, 1]), (2, [1, 1])]:
            assert (
                run(inspect, lambda a, b: a, paired=False, samples=16, workers=workers).mean.tolist()
                == expected
            )
        assert inspect(None)[1] == 2


def test_memory_does_not_grow_with_the_samples():
    def peak(samples):
        tracemalloc.start()
        with ThreadPoolExecutor(1) as executor:
            run(
                lambda rng: np.ones(10_000),
                lambda a, b: a[0],
                samples=samples,
                block_size=2,
                executor=executor,
            )
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(4000) < peak(400) + 400_000  # the states themselves would take 300 MB


def test_an_error_in_a_worker_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run(lambda rng: 1 / 0, product, workers=2)


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        (lambda a, b: np.nan, {}, "NaN"),
        (lambda a, b: np.ones((2, 2, 2)), {}, "1-D"),
        (product, {"labels": ["a", "b"]}, "2 labels"),
        (product, {"checkpoint": "unused.npz"}, "problem="),
    ],
)
def test_bad_input(measure, options, message):
    with pytest.raises(ValueError, match=message):
        run(noisy, measure, **options)


def test_progress_shows_on_a_terminal_only(capsys):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    run(noisy, product)
    assert capsys.readouterr() == ("", "")
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    script = "import time, randtrunc as rt; rt.montecarlo.run(lambda rng: time.sleep(0.004), lambda a, b: 1)"
    subprocess.run([sys.executable, "-c", script], stderr=theirs, check=True)
    os.close(theirs)
    assert b"/256" in os.read(ours, 4096)
    os.close(ours)


class TestComplexValues:
    ensemble = rt.truncate([0.7, 0.5j, 0.5, -0.1j], 2, method="unbiased")
    v = np.array([0.7, 0.5j, 0.5, -0.1j])

    def run(self, M, **options):
        return run(
            lambda rng: self.ensemble.sample(rng=rng), lambda a, b: np.vdot(a, M @ b), rng=0, **options
        )

    @pytest.mark.parametrize("scale", [1, 1e-9, 1e-170])
    def test_a_correlator_keeps_its_imaginary_part(self, scale, tmp_path):
        M = scale * (0.6 + 0.8j) * np.eye(4, k=2)
        result = self.run(M, samples=4000)
        assert abs(result.mean[0] - np.vdot(self.v, M @ self.v)) < 3 * result.stderr[0] < 0.04 * scale
        assert self.run(M, samples=4000, dtype=float).mean == result.mean.real
        result.save(tmp_path / "result")
        assert str(rt.montecarlo.Result.load(tmp_path / "result")) == str(result)

    def test_one_as_small_as_rounding_is_not_dropped_in_silence(self):
        M = 1e-21j * np.eye(4, k=2)
        assert self.run(M, samples=2000).mean.imag.any()
        assert self.run(M, dtype=complex).mean.imag.any()

    @pytest.mark.parametrize("paired", [True, False])
    def test_a_constant(self, paired):
        assert run(noisy, lambda a, b: 0.5j, paired=paired).mean.tolist() == [0.5j]

    @pytest.mark.parametrize("paired", [True, False])
    @pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
    def test_a_hermitian_observable_stays_real(self, paired, dtype):
        M = (np.eye(4, k=1) * (0.3 + 0.7j) + np.eye(4, k=-1) * (0.3 - 0.7j)).astype(dtype)
        ensemble = self.ensemble if paired else rt.truncate(self.ensemble.sample(9, rng=0).mean(axis=0), 2)
        draw = lambda rng: ensemble.sample(rng=rng).astype(dtype)  # noqa: E731
        result, real = (
            run(draw, lambda a, b, part=part: part(np.vdot(a, M @ b)), paired=paired, rng=0)
            for part in (complex, np.real)
        )
        assert result.mean.dtype == float
        assert (result.mean, result.stderr) == (pytest.approx(real.mean), pytest.approx(real.stderr))

    def test_values_that_are_complex_only_now_and_then(self):
        result = run(lambda rng: rng.random() < 0.05, lambda a, b: 1j if a else 0, paired=False, rng=0)
        assert abs(result.mean[0] - 0.05j) < 3 * result.stderr[0] < 0.05


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: x[:], lambda x: Trajectory([x])])
def test_a_state_that_is_overwritten_is_refused(wrap):
    buffer = np.zeros(1)

    def trajectory(rng):
        buffer[0] = noisy(rng)
        return wrap(buffer)

    with pytest.raises(ValueError, match="same object"):
        run(trajectory, lambda a, b: np.vdot(a, b))


def test_a_state_that_is_returned_again_unchanged_is_fine():
    states = [np.array([2.0]), np.array([4.0])]
    result = run(lambda rng: states[rng.integers(2)], np.dot, rng=0)
    assert abs(result.mean[0] - 9) < 4 * result.stderr[0]


@pytest.mark.parametrize("scale", [1e-170, 1e170])
@pytest.mark.parametrize("ratio", [False, True])
def test_error_bars_scale_with_the_values(scale, ratio):
    overlap = (lambda a, b: a + b) if ratio else None
    unit, scaled = (run(noisy, lambda a, b, s=s: s * a * b, overlap=overlap, rng=0) for s in (1, scale))
    assert scaled.stderr / scale == pytest.approx(unit.stderr)


def test_the_peak_memory_is_little_more_than_the_blocks():
    tracemalloc.start()
    run(lambda rng: rng.random(), lambda a, b: np.full(2000, a), paired=False, samples=1100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.4 * 1100 * 2000 * 8


def test_large_results_and_long_labels_are_abbreviated():
    result = run(noisy, lambda a, b: np.arange(1000.0), labels=[f"{'x' * 500}{i}" for i in range(1000)])
    lines = str(result).splitlines()
    assert len(lines) < 30
    assert max(map(len, lines)) < 100
    assert "980 more rows" in lines[11]
    assert lines[21].split()[2:4] == ["x" * 18 + "999", "999"]
    state = rt.mps.MPS.product("00")
    assert rt.mps.estimate(state, {"Z0 + Z1": 2, "X0": -1}, max_bond=1).labels == ("2 (Z0 + Z1) - 1 X0",)


@pytest.mark.parametrize("is_a_ratio", [False, True])
def test_the_error_of_a_few_blocks_is_the_textbook_one(is_a_ratio):
    drawn = []

    def trajectory(rng):
        drawn.append(noisy(rng))
        return drawn[-1]

    overlap = (lambda bra, ket: ket) if is_a_ratio else None
    result = run(trajectory, product, overlap=overlap, paired=False, samples=16, rng=0)
    x = np.array(drawn)
    left_out = [np.delete(x, i) for i in range(16)]
    estimates = [np.mean(rest**2) / (rest.mean() if is_a_ratio else 1) for rest in left_out]
    assert result.stderr == pytest.approx(np.sqrt(15 * np.var(estimates)))  # the jackknife


def test_a_target_is_first_judged_at_32_blocks():
    assert run(noisy, product, target_error=100, rng=0).blocks == 32
