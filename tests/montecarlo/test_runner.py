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


def test_warnings_say_what_to_change():
    with pytest.warns(ErrorBarWarning, match="at least 128 samples") as caught:
        few = run(noisy, product, samples=16)
    assert caught[0].filename == __file__
    assert "Warning: only 2" in str(few)
    with pytest.warns(ErrorBarWarning, match="raise the bond dimension"):
        assert run(lambda rng: Trajectory(1.0, 1e4), product).norm_growth == pytest.approx(1e4)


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
        (lambda a, b: np.eye(2), {}, "1-D"),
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
    script = "import randtrunc as rt; rt.montecarlo.run(lambda rng: 1, lambda a, b: 1)"
    subprocess.run([sys.executable, "-c", script], stderr=theirs, check=True)
    os.close(theirs)
    assert b"/256" in os.read(ours, 4096)
    os.close(ours)
