"""Checkpoints and saved results."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import assert_same_result, random_problem
from oracles import ROOT

import randtrunc as rt
from randtrunc.montecarlo import Result, _result, run
from randtrunc.mps import MPS, estimate
from randtrunc.mps._chains import blocks, chain

STORED = ROOT / "tests" / "data"
# What the release that wrote version 1 gave for `stored_distant_problem`, with 128 and 256 samples.
V1_MEANS = [3.013411283, -0.69202279]
V1_LONGER_MEANS = [2.987812629, -0.701806076]


def stored_problem():
    circuit = rt.mps.Circuit(2).snapshot(0).apply(np.eye(4)[[0, 1, 3, 2]], [0, 1]).snapshot(1)
    return {
        "state": MPS.product([[0.8, 0.6], 0]),
        "observables": ["X0 X1", "Z0"],
        "circuit": circuit,
        "max_bond": 1,
    }


def stored_distant_problem():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    circuit = rt.mps.Circuit(5)
    for sites in ([0, 3], [1, 4], [2, 0], [3, 4], [0, 4], [1, 2]):
        circuit.apply(np.eye(4)[[0, 1, 3, 2]] @ np.kron(turn, turn), sites)
    observables = [(np.diag([1.0, 2, 3, 5]), [4, 0]), "Z1"]
    return {
        "state": MPS.product("00000"),
        "observables": observables,
        "circuit": circuit,
        "max_bond": 2,
        "method": "trace",
    }


def test_an_interrupted_run_resumes_without_repeating_work(tmp_path):
    calls = []

    def trajectory(rng):
        calls.append(1)
        if len(calls) == 100:
            raise KeyboardInterrupt
        return rng.normal()

    options = {"checkpoint": tmp_path / "run.npz", "problem": "noise"}
    with pytest.raises(KeyboardInterrupt):
        run(trajectory, np.multiply, **options)
    resumed = run(trajectory, np.multiply, **options)
    assert len(calls) == 100 + 256 - 96
    assert_same_result(resumed, run(trajectory, np.multiply, rng=resumed.seed))


def test_a_killed_run_resumes_and_extends(tmp_path):
    path, (problem, _) = tmp_path / "run.npz", random_problem()
    script = (
        "import helpers, randtrunc as rt; "
        f"rt.mps.estimate(**helpers.random_problem()[0], samples=10**5, rng=3, checkpoint={str(path)!r})"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    ) as child:
        while not path.exists() and child.poll() is None:
            time.sleep(0.02)
        child.kill()
    assert path.exists()
    for samples in (256, 512, 128):
        resumed = estimate(**problem, samples=samples, checkpoint=path)
        assert_same_result(resumed, estimate(**problem, samples=samples, rng=3))
    with np.load(path) as saved:
        assert len(saved["blocks"]) >= 64


@pytest.mark.parametrize(
    "change",
    [
        {"max_bond": 2},
        {"method": "trace"},
        {"method": "top"},
        {"design": "systematic"},
        {"cutoff": 1e-9},
        {"block_size": 4},
        {"branches": 2},
        {"rng": 1},
        {"state": MPS.product("000001")},
        {"observables": ["X0"] * 11},
        {"circuit": random_problem()[0]["circuit"].apply(np.diag([1, 1j]), 0)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_checkpoint_of_another_problem_is_refused_and_left_intact(change, tmp_path, monkeypatch):
    problem = random_problem()[0] | {"rng": 0, "samples": 128, "checkpoint": tmp_path / "run.npz"}
    estimate(**problem)
    before = problem["checkpoint"].read_bytes()
    monkeypatch.setattr(chain, "blocked_svd", None)
    with pytest.raises(ValueError, match=r"different problem|has seed 0"):
        estimate(**problem | change)
    assert problem["checkpoint"].read_bytes() == before


def test_other_files_are_refused_and_left_intact(tmp_path):
    result = (STORED / "result_v1.npz").read_bytes()
    np.savez(tmp_path / "pickled.npz", kind=np.array([print], object))
    np.savez(tmp_path / "future.npz", kind="checkpoint", format_version=99, header="{}")
    files = [
        (b"", "not a randtrunc"),
        (b"notes", "not a randtrunc"),
        (result[:-30], "damaged"),
        (result, "holds a result"),
    ]
    files += [
        ((tmp_path / "pickled.npz").read_bytes(), "not a"),
        ((tmp_path / "future.npz").read_bytes(), "upgrade"),
    ]
    for content, message in files:
        (tmp_path / "run").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            estimate(**stored_problem(), checkpoint=tmp_path / "run")
        assert (tmp_path / "run").read_bytes() == content


def test_results_save_and_load(tmp_path):
    results = [
        estimate(**stored_problem(), rng=2**80),
        estimate(MPS.product("0"), "Z0", max_bond=1),
        run(lambda rng: rng.normal(), np.multiply, labels=["\x1b[31m, é"]),
    ]
    for result in results:
        result.save(tmp_path / "result")
        loaded = Result.load(tmp_path / "result")
        assert_same_result(loaded, result)
        assert (str(loaded), loaded.labels, np.shape(loaded.mean)) == (
            str(result),
            result.labels,
            np.shape(result.mean),
        )
        assert "\x1b" not in str(loaded)


def test_files_of_format_version_1_still_open(tmp_path):
    stored = Result.load(STORED / "result_v1.npz")
    assert (stored.labels, stored.times.tolist(), stored.samples, stored.seed) == (
        ("X0 X1", "Z0"),
        [0, 1],
        128,
        5,
    )
    assert np.all(np.abs(stored.mean - [[0, 0.28], [0.96, 0.28]]) <= 4 * stored.stderr + 1e-12)
    (tmp_path / "run.npz").write_bytes((STORED / "checkpoint_v1.npz").read_bytes())
    resumed = estimate(**stored_problem(), samples=128, checkpoint=tmp_path / "run.npz")
    assert resumed.mean == pytest.approx(stored.mean, abs=1e-14)


def test_version_1_checkpoints_extend(tmp_path, monkeypatch):
    """Of a matrix observable with a distant gate, and of a caller's own trajectories."""
    # With LAPACK's basis for equal Schmidt values, the further draws are the very ones of that release.
    monkeypatch.setattr(blocks, "_may_have_blocks", lambda matrix: False)
    monkeypatch.setattr(blocks, "_small_svd", lambda matrix: None)
    for name in ("matrix", "own"):
        shutil.copy(STORED / f"checkpoint_v1_{name}.npz", tmp_path / name)
    problem = stored_distant_problem()
    assert estimate(**problem, samples=128, checkpoint=tmp_path / "matrix").mean == pytest.approx(V1_MEANS)
    for _ in range(2):
        longer = estimate(**problem, samples=256, checkpoint=tmp_path / "matrix")
        assert longer.mean == pytest.approx(V1_LONGER_MEANS)

    options = {"samples": 256, "checkpoint": tmp_path / "own", "problem": "noise"}
    with pytest.raises(ValueError, match="only real parts"):
        run(lambda rng: rng.normal(), lambda a, b: (1 + 1j) * a * b, **options)
    resumed = run(lambda rng: rng.normal(), np.multiply, **options)
    assert_same_result(resumed, run(lambda rng: rng.normal(), np.multiply, rng=7))


def test_the_very_next_format_is_refused(tmp_path):
    np.savez(tmp_path / "next.npz", kind="result", format_version=_result.FORMAT_VERSION + 1, header="{}")
    with pytest.raises(ValueError, match="upgrade"):
        Result.load(tmp_path / "next.npz")


def test_a_file_that_is_replaced_keeps_its_permissions(tmp_path):
    (tmp_path / "result").touch(0o600)
    Result.load(STORED / "result_v1.npz").save(tmp_path / "result")
    assert (tmp_path / "result").stat().st_mode & 0o777 == 0o600


def test_a_result_of_format_version_3_still_opens():
    stored = rt.montecarlo.Result.load(ROOT / "tests" / "data" / "result_v3.npz")
    assert (stored.mean[0], stored.shots) == (pytest.approx(0.67420369), 3174)
    assert (stored.kept_share, stored.extrapolation) == (None, None)
