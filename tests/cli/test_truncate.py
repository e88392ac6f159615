import json
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from oracles import WATER

import randtrunc as rt
from randtrunc._paper import magnitudes, schmidt


def test_water_report(command):
    status, out, _ = command("truncate", WATER, "-k", 64)
    assert status == 0
    assert all(text in out for text in ("5.97e-4", "2.83e-6", " kept, ", " sampled ", " dropped"))


def test_json_and_error_target(command):
    facts, v = json.loads(command("truncate", WATER, "--error", 1e-5, "--json")[1]), np.loadtxt(WATER)
    k = facts["k"]
    assert rt.min_trace_distance(v, k) == facts["trace_distance"] <= 1e-5 < rt.min_trace_distance(v, k - 1)
    assert (facts["robustness"], facts["fidelity"]) == (rt.robustness(v, k), rt.max_fidelity(v, k))
    assert facts["kept"] + facts["sampled"] + facts["dropped_nonzeros"] == facts["nonzeros"] == 133
    assert facts["kept"] + facts["sampled"] + facts["dropped"] == facts["entries"] == 441


def test_draws_are_saved_and_the_reported_seed_repeats_them(command, tmp_path):
    out = tmp_path / "draws.npz"
    options = [
        "-k",
        9,
        "--method",
        "unbiased",
        "--design",
        "systematic",
        "--samples",
        5,
        "--out",
        out,
        "--json",
    ]
    seed = json.loads(command("truncate", WATER, *options)[1])["seed"]
    expected = rt.truncate(np.loadtxt(WATER), 9, method="unbiased", design="systematic").sample_sparse(
        5, seed
    )
    with np.load(out) as saved:
        assert (saved["format_version"], saved["shape"].tolist(), int(saved["seed"])) == (1, [441], seed)
        assert np.array_equal(saved["indices"], expected[0])
        assert np.array_equal(saved["values"], expected[1])
    assert list(tmp_path.iterdir()) == [out]


def test_schmidt_rank_from_dims_or_a_matrix_file(command, tmp_path):
    matrix = np.loadtxt(WATER).reshape(21, 21)
    np.save(tmp_path / "m.npy", matrix)
    np.savez(tmp_path / "m.npz", matrix)
    np.savetxt(tmp_path / "m.txt", matrix)
    expected = rt.min_trace_distance(np.linalg.svd(matrix)[1], 4)
    for source in (
        [WATER, "--dims", 21, 21],
        [tmp_path / "m.npy"],
        [tmp_path / "m.npz"],
        [tmp_path / "m.txt"],
    ):
        out = command("truncate", *source, "-k", 4, "--json", "--seed", 1, "--out", tmp_path / "out.npz")[1]
        assert json.loads(out)["trace_distance"] == pytest.approx(expected, rel=1e-10)
        with np.load(tmp_path / "out.npz") as saved:
            draw = (saved["U"][0] * saved["s"][0]) @ saved["Vh"][0]
        assert draw == pytest.approx(rt.truncate_schmidt(matrix, 4).sample(rng=1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([WATER], "exactly one of"),
        ([WATER, "-k", 3, "--error", 0.1], "exactly one of"),
        ([WATER, "-k", 0], "-k"),
        ([WATER, "-k", 2.5], "-k"),
        ([WATER, "--error", "nan"], "finite"),
        ([WATER, "-k", 3, "--method", "best"], "trace"),
        ([WATER, "-k", 3, "--samples", 4], "--out"),
        ([WATER, "-k", 3, "--out", "draws.txt"], ".npz"),
        ([WATER, "-k", 3, "--out", "no/such/folder.npz"], "folder does not exist"),
        ([WATER, "-k", 3, "--dims", 2, 2], "do not fit"),
        (["missing\x1b[2J.npy", "-k", 3], r"missing\x1b[2J.npy"),
    ],
)
def test_errors_are_one_line(command, arguments, message):
    status, out, err = command("truncate", *arguments)
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_output_never_replaces_the_input(command, tmp_path):
    source, link = tmp_path / "state.npz", tmp_path / "link.npz"
    np.savez(source, [1.0, 2, 3])
    link.symlink_to(source)
    before = source.read_bytes()
    for out in (source, link):
        assert "would replace the input" in command("truncate", source, "-k", 1, "--out", out)[2]
    assert source.read_bytes() == before


def test_a_failed_write_leaves_the_old_file(command, tmp_path, monkeypatch):
    def fill_the_disk(stream, **arrays):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    out = tmp_path / "draws.npz"
    command("truncate", WATER, "-k", 2, "--out", out)
    old = out.read_bytes()
    monkeypatch.setattr(np, "savez", fill_the_disk)
    assert "No space" in command("truncate", WATER, "-k", 3, "--out", out)[2]
    assert (list(tmp_path.iterdir()), out.read_bytes()) == ([out], old)


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["truncate", "--help"]])
def test_help_loads_no_numerical_library(arguments):
    script = f"import sys, randtrunc.cli as c; c.main({arguments}); assert 'numpy' not in sys.modules"
    assert (
        "randtrunc"
        in subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    )


def test_nothing_is_solved_or_decomposed_twice(command, tmp_path):
    with (
        mock.patch("randtrunc._paper.schmidt.svd", wraps=schmidt.svd) as svd,
        mock.patch("randtrunc._paper.magnitudes.solve", wraps=magnitudes.solve) as solve,
    ):
        assert command("truncate", WATER, "-k", 4, "--dims", 21, 21, "--out", tmp_path / "draws.npz")[0] == 0
    assert (svd.call_count, solve.call_count) == (1, 3)
