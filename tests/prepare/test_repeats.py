"""Shot noise from repeats and from copies, against the variance that the shots really have."""

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import Pauli, Statevector

import randtrunc as rt
from randtrunc.montecarlo import ErrorBarWarning
from randtrunc.prepare._weights.lists import neighbour_variances
from randtrunc.prepare._weights.repeats import scatter_of, shot_noise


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
    with pytest.warns(ErrorBarWarning, match="run once.*upper bound"):
        assert batch.combine(values, shots=1000).stderr == expected
    with pytest.warns(ErrorBarWarning, match="run once.*leaves out"):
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


def test_a_bar_that_is_a_list_s_floor_is_named():
    """One observable is the same in every circuit, so its bar is all floor. The other's is shot noise."""
    batch = rt.prepare.batch(rt.states.power_law(16, 1.5), 2, circuits=128, rng=0)
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.normal(size=128), np.ones(128)])
    with pytest.warns(rt.montecarlo.ErrorBarWarning, match="stderr of constant allows for circuits too rare"):
        result = batch.combine(
            values,
            stds=[1, 0] * np.ones((128, 1)),
            shots=10**6,
            labels=["noisy", "constant"],
            observable_norm=1,
        )
    assert result.stderr[0] == result.scatter[0]
    assert result.stderr[1] > result.scatter[1]


@pytest.mark.long
@pytest.mark.parametrize(("shots", "is_floor"), [(100, True), (100_000, False)])
def test_a_bar_that_is_the_floor_of_one_shot_is_named(shots, is_floor, recwarn):
    """Z1 has a large weight and is always 1, so only the small term has any noise."""
    estimator = BackendEstimatorV2(
        backend=pytest.importorskip("qiskit_aer").AerSimulator(), options={"seed_simulator": 1}
    )
    result = rt.prepare.batch([0.8, 0.6, 0, 0], 2).run(estimator, "20 Z1 + Z0", shots=shots)
    assert (result.stderr > 2 * result.scatter) == is_floor
    assert any("allows for shots too rare" in warning for warning in result.warnings) == is_floor
