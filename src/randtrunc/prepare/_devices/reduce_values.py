"""The last stage of a run on an estimator: from its rows to one value, and its variance, for each member.

An observable is the sum of its operators in several tiers. A *cell* is one circuit in one tier, and its rows
are repeats. A light cell may have run only with some chance p, and its value then counts 1 / p times.
"""

import dataclasses

import numpy as np

from ..._base.types import Array, Floats
from .._qiskit.observables import deviation_in_sparse_state
from .._weights.lists import neighbour_variances
from .._weights.measured import Measured, sums_by_bin
from .._weights.repeats import Scatter, at_least_stated, scatter_of, shot_noise
from .checkpoint import RunState
from .jobs import JobPlan
from .plan import DistinctCircuits
from .workloads import EstimatorWorkload

_FITTED_APART = (
    "an earlier release kept only the estimator's own extrapolation of each short run, and unless that is a "
    "line, its bias is not in stderr; start anew to remove it"
)


def measured_values(
    workload: EstimatorWorkload, progress: RunState, then: int, coefficients: Floats | None
) -> Measured:
    """Return each member's values after one further circuit, with their shot noise.

    They are the estimator's own, or else the sums over the noise factors with these coefficients.
    """
    known = _constants(workload, then)
    if not workload.term_sizes.size:
        return known
    weighting = workload.contents.weighting
    adapter = workload.adapter
    circuit_of = workload.circuit_of
    chances = np.hsplit(progress.plan.arrays["chances"], len(workload.thens))[then]
    warnings = list(progress.warnings)

    # The order in which jobs finished must not change the last digits.
    in_order = np.argsort(progress.results["jobs"], kind="stable")
    in_order = in_order[workload.ending_of_tier[progress.results["tiers"][in_order]] == then]
    rows = {name: array[in_order] for name, array in progress.results.items() if name != "calibration"}
    gain = np.ones(1)  # in the shot noise
    if coefficients is not None:
        gain = np.linalg.norm(coefficients / np.sqrt(workload.repeats)[:, None], axis=0)
        rows["values"] = (rows["amplified"] * coefficients.T).sum(axis=2)
        rows["errors"] = rows["errors"] * gain
        rows["bias"] = rows["bias"] * np.abs(coefficients).sum(axis=0)
    elif "amplified" in rows:
        warnings.append(_FITTED_APART)
    cells = circuit_of[rows["members"]] * chances.shape[1] + rows["tiers"] % chances.shape[1]
    scatter = scatter_of(cells, rows["shots"], rows["values"], chances.size)
    counted = (scatter.shots > 0) / chances.ravel()

    if not adapter.takes_shots:
        shares = rows["shots"] / scatter.shots[cells]
        variances = sums_by_bin(shares**2, cells, rows["errors"] ** 2, chances.size)
    elif weighting.needs_repeats:
        variances = _variances_of_repeats(workload, progress.plan, scatter, counted, gain)
    else:
        variances = np.zeros(scatter.means.shape)  # the scatter between the groups holds it
    variances = counted[:, None] * variances
    if weighting.needs_repeats:
        variances += _variances_of_chance(DistinctCircuits.of(workload), chances, scatter)

    def of_members(of_cells: Floats) -> Floats:
        return np.asarray(of_cells.reshape(*chances.shape, -1).sum(axis=1)[circuit_of])

    bias = np.zeros(scatter.means.shape)
    np.maximum.at(bias, cells, rows["bias"])
    scales = np.array([each.scale for each in workload.observables])
    copies = np.bincount(circuit_of)
    shots = np.maximum(1, scatter.shots[:: chances.shape[1]] // copies).astype(np.intp)[circuit_of]
    took_shots = bool(rows["took_shots"].all())
    spent = sum(job.executions for job in progress.plan.jobs) + progress.wasted
    return dataclasses.replace(
        known,
        values=of_members(counted[:, None] * scatter.means) * scales + known.values,
        # Copies share their circuit's value, so each gets the variance that makes their sum come out right.
        variances=of_members(variances) * copies[circuit_of, None],
        noise_unit=scales,
        gain=gain,
        shots=shots if took_shots else None,
        pooled_noise=_calibration_noise(workload, progress, then, coefficients) * scales,
        spent=spent if took_shots else None,
        bias=np.abs(weighting.weights) @ of_members(counted[:, None] * bias) * scales + known.bias,
        warnings=tuple(warnings),
    )


def _constants(workload: EstimatorWorkload, then: int) -> Measured:
    """Return what is known of the observables with no measurement. Their values are their constants."""
    weighting, _, state, _ = workload.contents
    observables = workload.observables
    deviations = None
    if state is not None and workload.given_thens[then] is None and weighting.floor_factors.by_deviation:
        deviations = np.array([deviation_in_sparse_state(state, each) for each in observables])
    values = np.tile(workload.constants, (weighting.weights.size, 1))
    return Measured(
        values,
        labels=[each.label for each in observables],
        shape=workload.shape,
        variances=np.zeros(values.shape),
        norms=np.array([each.norm for each in observables]),
        deviations=deviations,
        strings=np.array([each.largest_coefficient for each in observables]),
        bias=np.array([each.dropped for each in observables]),
    )


def _variances_of_repeats(
    workload: EstimatorWorkload, plan: JobPlan, scatter: Scatter, counted: Floats, gain: Floats
) -> Floats:
    """Return the shot noise of each cell by the rule of `repeats`, or more if those are too few."""
    circuits = DistinctCircuits.of(workload)
    norms, is_one_string = _tier_table(workload, plan)
    shares = workload.contents.weighting.shot_noise_shares[circuits.members]
    importance = np.repeat(shares * circuits.weights**2, len(norms)) * counted
    # One shot of a Pauli string with the mean v has the variance 1 - v^2. For a sum, 1 is typical.
    squares = np.tile((norms * gain) ** 2, (circuits.members.size, 1))
    shots = np.maximum(1, scatter.shots)[:, None]
    of_a_string = np.where(
        shots > 1, np.maximum(0, squares - scatter.means**2) / np.maximum(1, shots - 1), squares
    )
    is_known = (is_one_string | (norms == 0)).all(axis=0)
    expected = np.where(is_known, of_a_string, squares / shots)
    noise = shot_noise(scatter, importance, expected, least_ratio=1)
    is_low = ~noise.is_trusted & (importance @ noise.variances < importance @ expected)
    of_a_sum = np.where(is_low, expected, noise.variances)
    return np.where(is_known, at_least_stated(noise, importance, expected), of_a_sum)


def _tier_table(workload: EstimatorWorkload, plan: JobPlan) -> tuple[Floats, Array]:
    """Return each observable's 2-norm in each tier, and whether it is one plain Pauli string there."""
    by_tier = workload.operators(plan.arrays["tier_of_term"])[: workload.tiers_of_a_then]
    norms = np.zeros((len(by_tier), len(workload.observables)))
    is_one_string = np.zeros(norms.shape, bool)
    for tier, operators in enumerate(by_tier):
        for each in operators:
            norms[tier, each.column] = each.scale
            is_one_string[tier, each.column] = len(each.operator) == 1 and len(workload.noise_factors) == 1
    return norms, is_one_string


def _variances_of_chance(circuits: DistinctCircuits, chances: Floats, scatter: Scatter) -> Floats:
    """Return what a cell adds by running with the chance p: (1 - p) / p^2 times its neighbours' scatter."""
    means = scatter.means.reshape(*chances.shape, -1)
    is_drawn = (scatter.shots.reshape(chances.shape) > 0) & (chances < 1)
    is_paired = circuits.partners != np.arange(len(chances))
    terms = means - means[circuits.partners] * is_paired[:, None, None]
    variances = np.zeros(means.shape)
    for tier in range(chances.shape[1]):
        for stratum in circuits.strata():
            drawn = stratum[is_drawn[stratum, tier]]
            own = chances[drawn, tier, None]
            variances[drawn, tier] = (1 - own) / own**2 * neighbour_variances(terms[drawn, tier])
    return variances.reshape(scatter.means.shape)


def _calibration_noise(
    workload: EstimatorWorkload, progress: RunState, then: int, coefficients: Floats | None
) -> Floats:
    """Return the standard error that the jobs' readout calibrations add to each observable."""
    if "calibration" not in progress.results:
        return np.zeros(1)
    covariance = np.sort(progress.results["calibration"], axis=0).sum(axis=0)
    covariance = np.split(covariance, len(workload.thens))[then]
    weights = np.broadcast_to(1.0 if coefficients is None else coefficients.T, covariance.shape[:2])
    return np.asarray(np.sqrt(np.maximum(0, np.einsum("of,ofg,og->o", weights, covariance, weights))))
