import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from oracles import HEISENBERG, ROOT, WATER

import randtrunc as rt


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend_of(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def test_regions_show_the_ensemble():
    v = np.loadtxt(WATER)
    given = plt.subplots(1, 2)[1]
    left, right = rt.plot.regions(v, 64, axes=given)
    assert (left, right) == tuple(given)
    assert legend_of(right) == ["51 kept", "82 sampled", "0 dropped"]
    assert right.lines[0].get_ydata() == pytest.approx(np.sort(rt.truncate(v, 64).inclusion)[::-1][:133])


def test_error_curves_show_every_method():
    v = rt.states.power_law(200_000, 1.5)
    ax = rt.plot.error_curves(v, [3, 30])
    expected = [
        [rt.truncate(v, k, method=m).trace_distance_bound for k in (3, 30)]
        for m in ("top", "unbiased", "trace")
    ]
    assert np.array([line.get_ydata() for line in ax.lines]) == pytest.approx(np.array(expected))
    assert len(rt.plot.regions(v, 30)[0].lines[0].get_xdata()) <= 2000
    assert rt.plot.error_curves([1.0]).lines[0].get_ydata() == [0]


@pytest.mark.parametrize("method", ["trace", "top"])
def test_density_matrices(method):
    v = np.array([4, -3, 2j, 1])
    images = [np.asarray(ax.images[0].get_array()) for ax in rt.plot.density_matrices(v, 2, method=method)]
    assert images[0] == pytest.approx(np.abs(np.outer(v, v)) / 30)
    assert images[2] == pytest.approx(np.abs(rt.truncate(v, 2, method=method).density_matrix()))
    with pytest.raises(ValueError, match="limit"):
        rt.plot.density_matrices(np.ones(5000), 2)


def test_estimate_against_time_and_samples():
    state = rt.mps.MPS.product("0101")
    timed = rt.mps.estimate(
        state, "Z1", circuit=rt.mps.tebd(4, HEISENBERG, [1, 2], dt=1), max_bond=2, method="top"
    )
    ax = rt.plot.estimate(timed, exact=[0, 0])
    assert (ax.get_xlabel(), "bias bound" in ax.get_title()) == ("time", True)
    assert np.array_equal(ax.lines[0].get_xydata(), np.c_[[1, 2], timed.mean])

    result = rt.montecarlo.run(
        lambda rng: rng.normal(size=2), np.multiply, labels=[r"$\oops$", "_hidden"], rng=0
    )
    ax = rt.plot.estimate(result)
    ax.figure.canvas.draw()
    assert legend_of(ax) == [r"\$\oops\$", "_hidden"]
    assert ax.lines[0].get_xydata()[-1].tolist() == [256, result.mean[0]]
    bar = ax.collections[0].get_segments()[-1][:, 1]
    assert bar == pytest.approx(result.mean[0] + np.array([-2, 2]) * result.stderr[0])
    assert "bias not bounded" in ax.get_title()


def test_both_commands_plot(command, tmp_path):
    simulate = ["simulate", ROOT / "examples" / "kicked_ising.qasm", "--observable", "Z0", "--max-bond", 4]
    assert command("truncate", WATER, "-k", 64, "--plot", tmp_path / "a.png")[0] == 0
    assert command(*simulate, "--method", "top", "--plot", tmp_path / "b.pdf")[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")
    assert ".png" in command(*simulate, "--plot", tmp_path / "c.txt")[2]


@pytest.mark.parametrize(
    ("blocked", "module", "extra"),
    [("matplotlib", "plot", "plot"), ("matplotlib", "cli._figure", "plot")]
    + [(name, f"integrations.{name}", name) for name in ("quimb", "tenpy", "qiskit")],
)
def test_a_missing_extra_says_how_to_install_it(blocked, module, extra):
    script = f"import sys; sys.modules[{blocked!r}] = None; import randtrunc.{module}"
    assert (
        f'pip install ".[{extra}]"'
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


def test_an_extrapolation_shows_each_factor_the_fit_and_the_estimate():
    from qiskit.primitives import StatevectorSampler

    batch, mitigation = rt.prepare.batch({"01": 0.8, "10": 0.6}, 2), rt.prepare.Mitigation([[0, 1]], (1, 3))
    result = batch.run(StatevectorSampler(seed=0), "Z0", total_shots=1000, mitigation=mitigation)
    ax = rt.plot.extrapolation(result, exact=-0.28)
    measured, at_zero = (bars.lines[0].get_xydata() for bars in ax.containers)
    assert measured.tolist() == np.column_stack(result.extrapolation[:2]).tolist()
    assert at_zero.tolist() == [[0, result.mean]]
    (curve,) = (line.get_xydata() for line in ax.lines if len(line.get_xydata()) > 2)
    assert curve[[0, -1]] == pytest.approx(np.array([at_zero[0], measured[1]]))
    with pytest.raises(ValueError, match="not extrapolated"):
        rt.plot.extrapolation(batch.run(StatevectorSampler(), "Z0", total_shots=10))
