"""A light cone for each term."""

import json
import shutil

import numpy as np
import pytest
from helpers import assert_same_result, circuit_of
from oracles import PAULI, ROOT, complex_normal, pauli_expectations, random_brickwork, run_dense
from scipy.stats import unitary_group

from randtrunc.mps import MPS, Circuit, estimate
from randtrunc.mps._chains.contraction import deviation_in_mps
from randtrunc.mps._chains.operators import parse_observable
from randtrunc.mps._mps import chain_of

pytestmark = pytest.mark.usefixtures("on_chains")


@pytest.mark.parametrize("seed", range(12))
def test_groups_add_up_to_the_dense_values(seed):
    rng, n = np.random.default_rng(seed), 9
    state = (
        MPS.from_dense(complex_normal(rng, 2**n)) if seed % 3 == 0 else MPS.product(complex_normal(rng, n, 2))
    )
    circuit, v, exact = Circuit(n), state.normalized().to_dense(), []
    strings = [f"{rng.choice(list('XYZ'))}{a} Z{b}" for a, b in (rng.permutation(n)[:2] for _ in range(8))]
    weights = complex_normal(rng, 8) if seed % 2 else rng.normal(size=8)
    observables = [
        dict(zip(strings, weights, strict=True)) | {"I0": 3},
        "Z0",
        (np.kron(PAULI["X"], PAULI["Y"]), [7, 2]),
    ]
    for time in range(2):
        for _ in range(5):
            kinds = [
                unitary_group.rvs(4, random_state=rng),
                np.diag(np.exp(1j * rng.normal(size=4))),
                np.eye(4)[[0, 2, 1, 3]],
            ]
            gate = kinds[rng.integers(3)], rng.permutation(n)[:2].tolist()
            circuit.apply(*gate)
            v = run_dense(v, [gate], [2] * n)
        circuit.snapshot(time)
        total = sum(w * pauli_expectations(v, [s])[0] for s, w in observables[0].items() if s != "I0") + 3
        exact.append([total, *pauli_expectations(v, ["Z0", "X7 Y2"])])
    result = estimate(state, observables, circuit=circuit, max_bond=16, cones=True)
    assert (result.mean, result.samples) == (pytest.approx(np.array(exact), abs=1e-11), 1)


def chain_problem(n, bond=3):
    circuit = circuit_of(random_brickwork(n, 3), [2] * n)
    total = {f"Z{i}": 1.0 for i in range(n)}
    problem = {"state": MPS.product("0" * n), "observables": total, "circuit": circuit}
    return problem | {"max_bond": bond}, estimate(**problem, max_bond=8, cones=False).mean


def test_the_error_bar_of_a_sum_grows_as_a_root():
    bars = []
    for n in (24, 96):
        problem, exact = chain_problem(n)
        result = estimate(**problem, samples=128, rng=0)
        assert abs(result.mean - exact) < 3 * result.stderr
        assert result.norm_growth < 2
        bars.append(result.stderr)
    assert 1.2 < bars[1] / bars[0] < 3.5


@pytest.mark.long
def test_coverage_across_groups():
    problem, exact = chain_problem(18)
    results = [estimate(**problem, samples=128, cones=True, rng=seed) for seed in range(40)]
    errors, bars = np.array([(result.mean - exact, result.stderr) for result in results]).T
    assert np.mean(np.abs(errors) < 2 * bars) >= 0.9
    assert np.median(bars) < 2 * np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("method", ["top", "trace", "unbiased"])
def test_bounds_add(method):
    problem, exact = chain_problem(24)
    result = estimate(**problem, method=method, cutoff=0.01, samples=128, rng=0)
    assert 0 < abs(result.mean - exact) < result.bias_bound + 3 * result.stderr
    parts = [estimate(**problem | {"observables": f"Z{i}"}, method="top", cutoff=0.01) for i in range(24)]
    if method == "top":
        assert result.bias_bound == pytest.approx(sum(part.bias_bound for part in parts), rel=0.3)


def test_targets_workers_and_checkpoints(tmp_path):
    problem = chain_problem(8)[0] | {"cones": True, "rng": 0, "block_size": 2}
    problem["observables"] = {f"Z{i}": 1.0 if i < 4 else 0.01 for i in range(8)}
    whole = estimate(**problem, samples=128)
    estimate(**problem, samples=48, checkpoint=tmp_path / "run")
    assert_same_result(
        estimate(**problem | {"cones": False}, samples=128, checkpoint=tmp_path / "run", workers=2), whole
    )
    with np.load(tmp_path / "run") as saved:
        assert {1, 16} <= set(json.loads(str(saved["header"]))["notes"]["periods"])
    assert estimate(**problem, target_error=whole.stderr / 1.5).stderr <= whole.stderr / 1.5


def test_a_version_2_checkpoint_keeps_its_one_cone(tmp_path):
    shutil.copy(ROOT / "tests" / "data" / "checkpoint_v2_sum.npz", tmp_path / "run")
    result = estimate(**stored_sum(), samples=64, checkpoint=tmp_path / "run")
    assert result.mean == pytest.approx(0.618080812)  # what the release that wrote the first 32 samples gave
    assert estimate(**stored_sum(), samples=64, rng=result.seed).mean != pytest.approx(result.mean)


def stored_sum():
    turn = np.array([[0.96, -0.28], [0.28, 0.96]])
    gate = np.eye(4)[[0, 1, 3, 2]] @ np.kron(turn, turn)
    circuit = circuit_of([(gate, (i, i + 1)) for i in [*range(0, 15, 2), *range(1, 15, 2)]], [2] * 16)
    total = {f"X{i}": 1 / 16 for i in range(16)}
    return {
        "state": MPS.product("0" * 16),
        "observables": total,
        "circuit": circuit,
        "max_bond": 1,
        "method": "trace",
    }


def test_the_deviation_of_a_sum_is_the_dense_one():
    rng = np.random.default_rng(0)
    state = MPS.from_dense(complex_normal(rng, 32)).normalized()
    terms = {"X0 Y3": 0.5, "X0 Z1": -2, "Y2": 1, "Z1 Z2 X4": 0.3, "X0 Z1 X2": 1, "I0": 7}
    v = state.to_dense()
    image = sum(
        w * run_dense(v, [(PAULI[f[0]], [int(f[1])]) for f in s.split()], [2] * 5)
        for s, w in terms.items()
        if s != "I0"
    )
    expected = np.linalg.norm(image - np.vdot(v, image) * v)
    assert deviation_in_mps(chain_of(state), parse_observable(terms, [2] * 5)) == pytest.approx(expected)


def test_a_state_that_must_be_compressed_is_compressed_once():
    state = MPS.from_dense(complex_normal(np.random.default_rng(0), 64))
    problem = {"state": state, "observables": [f"Z{i}" for i in range(6)], "max_bond": 6, "rng": 0}
    by_default = estimate(**problem, samples=128).mean
    assert by_default.tolist() == estimate(**problem, samples=128, cones=False).mean.tolist()
    assert by_default.tolist() != estimate(**problem, samples=128, cones=True).mean.tolist()


def test_cones_0_is_false():
    problem = MPS.product("0" * 30), [f"Z{i}" for i in range(30)]
    options = {"circuit": circuit_of(random_brickwork(30, 3), [2] * 30), "max_bond": 3, "method": "top"}
    zero, false, default = (estimate(*problem, **options, cones=c).mean.tolist() for c in (0, False, None))
    assert zero == false != default
