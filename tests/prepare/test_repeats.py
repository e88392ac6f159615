"""Shot noise from repeats and from copies, against the variance that the shots really have."""

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import Pauli, Statevector

import randtrunc as rt
from randtrunc.prepare._weights.lists import neighbour_variances
from randtrunc.prepare._weights.measured import scatter_of, shot_noise


def test_repeats_with_unequal_shots_give_each_mean_s_variance():
    rng = np.random.default_rng(0)
    circuits, shots, deviations = np.array([0, 0, 1, 0, 1]), np.array([1, 9, 4, 30, 4]), np.array([2.0, 0.5])
    values = 7 + rng.normal(size=(5, 40_000)) * (deviations[circuits] / shots**0.5)[:, None]
    scatter = scatter_of(circuits, shots, values, 3)
    assert scatter.variances.mean(axis=1) == pytest.approx([4 / 40, 0.25 / 8, 0], rel=0.03)
    assert scatter.means.var(axis=1) == pytest.approx([4 / 40, 0.25 / 8, 0], rel=0.03)


def test_a_circuit_that_ran_once_takes_the_ratio_of_the_others():
    values = np.append(np.resize([3.0, -3.0], 1000), 50)[:, None]
    scatter = scatter_of(np.append(np.zeros(1000, int), 1), np.ones(1001), values, 2)
    expected = np.array([[1 / 1000], [1.0]])
    noise = shot_noise(scatter, np.array([1, 1e-4]), expected)
    assert (noise.variances, noise.is_trusted) == (pytest.approx(9 * expected, rel=0.01), True)
    assert not shot_noise(scatter, np.array([1, 1e-2]), expected).is_trusted
    assert shot_noise(scatter, np.ones(2), 100 * expected, least_ratio=1).variances[1] == pytest.approx(
        100, rel=0.01
    )


@pytest.mark.parametrize("rows", [2, 6])
def test_neighbours_give_the_variance_of_independent_values(rows):
    values = np.random.default_rng(0).normal(5, 2, size=(rows, 50_000))
    assert neighbour_variances(values).mean() == pytest.approx(4, rel=0.02)


def exact_values(batch, label):
    return np.array([Statevector(circuit).expectation_value(Pauli(label)).real for circuit in batch.circuits])


@pytest.mark.parametrize("lists", [True, False])
def test_identical_circuits_that_ran_once_keep_their_shot_noise(lists, request):
    if not lists:
        request.getfixturevalue("no_lists")
    batch = rt.prepare.batch([0.99, 0.1, 0.1, 0], 2, rng=0)
    values, shots = exact_values(batch, "IX"), batch.shots(1000)
    distinct, circuit_of = np.unique([str(circuit.data) for circuit in batch.circuits], return_inverse=True)
    pooled_shots = np.bincount(circuit_of, shots)
    variances = (1 - np.bincount(circuit_of, values) ** 2 / np.bincount(circuit_of) ** 2) / pooled_shots
    true_error = np.sqrt(np.bincount(circuit_of, batch.weights) ** 2 @ variances)
    assert len(distinct) < 8

    of_the_choice = batch.combine(values, stds=0).stderr
    expected = pytest.approx(np.hypot(of_the_choice, true_error), rel=0.02)
    result = batch.combine(values, stds=np.sqrt(variances)[circuit_of])
    assert (result.stderr, result.warnings) == (expected, ())
    assert batch.combine(values, shots=1000).stderr == expected
    with pytest.raises(ValueError, match="do not show their shot noise"):
        batch.combine(values)


@pytest.mark.parametrize("stds", [None, 1e-6], ids=["no stds", "stds that are too small"])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_copies_that_ran_apart_give_the_true_shot_noise(stds, scale):
    batch, rng = rt.prepare.batch([0.9, 0.3, 0.2, 0.1], 2, rng=0), np.random.default_rng(0)
    deviations = 0.001 / np.abs(batch.weights) ** 0.5
    values = scale * (5 + exact_values(batch, "XI") + deviations * rng.normal(size=len(batch)))
    result = batch.combine(values, stds=stds and scale * stds, observable_norm=scale)
    # 250 degrees of freedom give the error to 4.5%, and three times that is allowed.
    assert result.stderr / scale == pytest.approx(np.linalg.norm(batch.weights * deviations), rel=0.14)


def test_the_choice_from_a_truncated_list_is_in_the_error_bar():
    """With no shot noise, the scatter between neighbours alone must give the error."""
    v = rt.states.power_law(16, 0.5)
    results = []
    for seed in range(100):
        batch = rt.prepare.batch(v, 2, circuits=48, rng=seed)
        results.append(
            batch.combine(
                exact_values(batch, "IIIZ") + exact_values(batch, "IXII"), stds=0, observable_norm=2
            )
        )
    error = np.std([result.mean for result in results])
    assert 0.7 < np.sqrt(np.mean([result.scatter**2 for result in results])) / error < 2


@pytest.mark.long
@pytest.mark.parametrize(("shots", "is_floor"), [(100, True), (100_000, False)])
def test_a_bar_that_is_the_floor_of_one_shot(shots, is_floor):
    """Z1 has a large weight and is always 1, so only the small term has any noise."""
    estimator = BackendEstimatorV2(
        backend=pytest.importorskip("qiskit_aer").AerSimulator(), options={"seed_simulator": 1}
    )
    result = rt.prepare.batch([0.8, 0.6, 0, 0], 2).run(estimator, "20 Z1 + Z0", total_shots=shots)
    assert (result.stderr > 2 * result.scatter) == is_floor


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("told", ["nothing", "shots", "stds"])
@pytest.mark.parametrize("runs", ["apart", "once"])
@pytest.mark.parametrize("label", ["IXIX", "IIIZ"])
@pytest.mark.parametrize(
    ("k", "method", "circuits"),
    [(4, "top", 1), (2, "signed", None), (2, "paired", None), (2, "paired", 16), (2, "trace", 8)],
)
def test_combine_holds_the_shot_noise_or_refuses(k, method, circuits, label, runs, told):
    batch = rt.prepare.batch(
        {"0011": 0.9, "0110": 0.3, "1001": -0.3, "1100": 0.1}, k, method, circuits, rng=0
    )
    exact, shots = exact_values(batch, label), batch.shots(200 * len(batch))
    names = [str(circuit.data) if runs == "once" else circuit.name for circuit in batch.circuits]
    _, first, run_of = np.unique(names, return_index=True, return_inverse=True)
    pooled = np.bincount(run_of, shots).astype(int)
    stds = np.sqrt(np.maximum(0, 1 - exact[first] ** 2) / pooled)[run_of]
    options = {"nothing": {}, "shots": {"shots": shots.sum()}, "stds": {"stds": stds}}[told]
    scores = []
    for rng in map(np.random.default_rng, range(100)):
        values = 2 * rng.binomial(pooled, np.clip((1 + exact[first]) / 2, 0, 1)) / pooled - 1
        try:
            result = batch.combine(values[run_of], **options)
        except ValueError as error:
            assert (told, "shot noise" in str(error)) == ("nothing", True)  # noqa: PT017
            continue
        scores.append(abs(result.mean - batch.weights @ exact) / (result.stderr + 1e-12))
    # At the nominal 95%, more than 12 of 100 miss once in a thousand.
    assert np.count_nonzero(np.array(scores) > 2) <= 12


def test_an_unknown_norm_gives_no_bias_bound_and_no_bound_on_the_noise():
    top, drawn = (
        rt.prepare.batch([0.8, 0.6], 1, "top"),
        rt.prepare.batch(np.arange(1, 65), 2, circuits=32, rng=0),
    )
    assert top.combine([50], stds=0).bias_bound is None
    assert top.combine([50], stds=0, observable_norm=50).bias_bound == pytest.approx(60)
    for call in (lambda: top.combine([50], shots=100), lambda: drawn.combine(np.arange(32), stds=1)):
        with pytest.raises(ValueError, match="give `observable_norm`"):
            call()
