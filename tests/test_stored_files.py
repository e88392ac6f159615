"""What a release has stored still opens, and nothing that is saved destroys other work."""

import json
import shutil

import numpy as np
import pytest
from oracles import ROOT

import randtrunc as rt

DATA = ROOT / "tests" / "data"
FILES = {"batch": "batch_v4", "result": "result_v4", "mps": "mps_v2", "draws": "draws_v1"}
FILES |= {"checkpoint": "checkpoint_v4", "jobs": "jobs_v3_exact_finished"}
SAVED = {
    "batch": lambda: rt.prepare.batch([0.6, 0.8], 2),
    "result": lambda: rt.montecarlo.Result.load(DATA / "result_v3.npz"),
    "mps": lambda: rt.mps.MPS.product("01"),
}


@pytest.mark.parametrize("there", [*FILES, "foreign"])
@pytest.mark.parametrize("kind", [*SAVED, "draws"])
def test_only_a_file_of_the_same_kind_is_replaced_and_never_another_batch(kind, there, tmp_path, command):
    path = tmp_path / "file.npz"
    np.savez(path, x=1) if there == "foreign" else shutil.copy(DATA / f"{FILES[there]}.npz", path)
    before, is_replaced = path.read_bytes(), kind == there != "batch"
    if kind == "draws":
        status, _, error = command("truncate", ROOT / "examples" / "water_fci.txt", "-k", 2, "--out", path)
        assert (status == 0, "left as it is" in error) == (is_replaced, not is_replaced)
    elif is_replaced:
        SAVED[kind]().save(path)
    else:
        with pytest.raises(ValueError, match=r"left as it is.*overwrite=True"):
            SAVED[kind]().save(path)
    assert (path.read_bytes() != before) == is_replaced
    if kind in SAVED:
        SAVED[kind]().save(path, overwrite=True)
        assert str(type(SAVED[kind]()).load(path)).split("seed")[0] == str(SAVED[kind]()).split("seed")[0]


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_saving_an_equal_batch_is_harmless(version, tmp_path):
    path = shutil.copy(DATA / f"batch_v{version}.npz", tmp_path / "batch.npz")
    rt.prepare.Batch.load(path).save(path)
    assert path.read_bytes() == (DATA / f"batch_v{version}.npz").read_bytes()
    for _ in range(2):
        rt.prepare.batch([0.8, 0.4, 0.4, 0.2], 2, "top").save(tmp_path / "top.npz")


def test_checkpoints_of_version_4_keep_their_values_and_bars(tmp_path):
    circuit = rt.mps.Circuit(2)
    circuit.apply(np.array([[0.8, -0.6], [0.6, 0.8]]), [0])
    circuit.apply(np.eye(4)[[0, 1, 3, 2]], [0, 1])
    options = {"samples": 128, "checkpoint": shutil.copy(DATA / "checkpoint_v4.npz", tmp_path)}
    result = rt.mps.estimate(
        rt.mps.MPS.product("00"), ["X0 X1", "Z0"], circuit=circuit, max_bond=1, **options
    )
    assert [*result.mean, *result.stderr] == pytest.approx([0.96, 0.3875, 0.0267984379, 0.1029380882])
    options["checkpoint"] = shutil.copy(DATA / "checkpoint_v4_own.npz", tmp_path)
    result = rt.montecarlo.run(pytest.fail, np.multiply, problem="noise", **options)
    assert [*result.mean, *result.stderr] == pytest.approx([-0.0709115526, 0.0124500512])


def test_an_mps_of_version_2_has_its_state_and_its_log():
    state = rt.mps.MPS.load(DATA / "mps_v2.npz")
    assert state.to_dense()[[0, -1]] == pytest.approx([3.323891604095474, 6.112399321321898])
    assert (state.cut_log.cuts, state.cut_log.log_norm_growth) == (1, pytest.approx(0.2379307318))


@pytest.mark.long
@pytest.mark.parametrize(("name", "growth"), [("unbiased", 0.017859824943), ("default", 0)])
def test_tenpy_s_resume_data_of_version_2_goes_on_with_its_method(name, growth):
    import tenpy

    model = tenpy.SpinChain({"L": 6, "conserve": "Sz"})
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    stored = {"randtrunc": json.loads((DATA / "tenpy_resume_v2.json").read_text())[name], "evolved_time": 1.0}
    options = {"dt": 0.5, "N_steps": 2, "trunc_params": {"chi_max": 3}}
    engine = rt.integrations.tenpy.RandomizedTEBDEngine(psi, model, options, resume_data=stored)
    assert (engine.cut_log.cuts, engine.cut_log.log_norm_growth) == (6, pytest.approx(growth))
    engine.run()
    assert (engine.cut_log.cuts, engine.cut_log.log_norm_growth > growth) == (12, name == "unbiased")
