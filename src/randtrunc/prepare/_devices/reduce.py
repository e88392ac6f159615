"""The last stage of a run: from its jobs' results to a value for each member of the batch."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.types import Array, Floats, Indices
from .._qiskit.measurements import SampledObservable, deviation_in_sparse_state, diagonal_values
from .._weights.lists import neighbour_variances
from .._weights.measured import Measured, Scatter, at_least_stated, scatter_of, shot_noise, sums_by_bin
from .checkpoint import RunState
from .jobs import JobPlan
from .plan import DistinctCircuits
from .workloads import EstimatorWorkload, SamplerWorkload

# The last stage of a run on a sampler: from its counts to one value, and its variance, for each member.
#
# The values are those of observables, summed over their bases, or else the probabilities of the bitstrings.
# Post-selection
# normalises each circuit by itself. A long circuit loses more shots than a short one, so normalising the
# whole
# batch would change the circuits' weights.

# Above this share of the weight, the upper bound that stands in for their noise can double the error bar.
_MOST_WEIGHT_WITH_ONE_SHOT = 1 / 2
_ONE_SHOT = (
    "most circuits have one shot, which shows no scatter, so stderr is an upper bound; give more shots"
)
_LEAST_SHARE_KEPT = 0.1
_VALUES_AT_A_TIME = 2**22


class _Counts(NamedTuple):
    """The shots after one further circuit, in one basis."""

    bitstrings: Array  # those that post-selection keeps
    bits: Array  # likewise, with a column for each bit from the right
    kept: list[sparse.csr_array]  # for each noise factor, the count of each member and bitstring
    taken: Floats  # for each noise factor, all shots

    @classmethod
    def of(cls, workload: SamplerWorkload, progress: RunState, then: int, basis: int) -> "_Counts":
        """Return the counts that a finished run has."""
        is_wanted = (workload.then_of_tier == then) & (workload.basis_of_tier == basis)
        rows = np.flatnonzero(is_wanted[progress.results["tiers"]])
        members, factors, counts = (progress.results[name][rows] for name in ("members", "factors", "counts"))
        bitstrings, columns = np.unique(progress.results["bitstrings"][rows], return_inverse=True)
        bits = bitstrings.view(np.uint8).reshape(bitstrings.size, -1)[:, ::-1] == ord("1")
        rule = workload.post_selections[then]
        is_kept = (
            np.ones(len(bits), bool) if rule is None else rule.keeps(bits, workload.checked_groups(basis))
        )
        shape = (workload.circuit_of.size, len(bits))
        each_factor = (factors == factor for factor in range(len(workload.folds)))
        kept = [
            sparse.csr_array((counts[own] * 1.0, (members[own], columns[own])), shape) for own in each_factor
        ]
        taken = np.bincount(factors, counts, len(workload.folds))
        return cls(
            bitstrings[is_kept], bits[is_kept], [each[:, is_kept] for each in kept], np.asarray(taken, float)
        )


def kept_counts(workload: SamplerWorkload, progress: RunState) -> dict[str, int] | None:
    """Return the shots of each bitstring that post-selection kept, where no gate was folded."""
    if workload.folds[0] != 1:
        return None
    counts = _Counts.of(workload, progress, 0, 0)
    totals = zip(counts.bitstrings.astype(str).tolist(), counts.kept[0].sum(axis=0).tolist(), strict=True)
    return {bitstring: int(total) for bitstring, total in totals if total}


def measured_counts(
    workload: SamplerWorkload, progress: RunState, then: int, coefficients: Floats | None
) -> Measured:
    """Return each member's values after one further circuit, with their shot noise.

    With several noise factors, they are the sums over those with these coefficients.
    """
    sizes = np.abs(workload.contents.weighting.weights)
    coefficients = np.ones((1, 1)) if coefficients is None else coefficients
    values = variances = 0
    of_empty_circuits = of_one_shot = np.zeros(1)  # what those may hide or change, squared and at unit norm
    selected = np.zeros(2)  # the shots that post-selection kept, and those that it saw
    warnings = list(progress.warnings)
    bases = np.unique(np.concatenate([*workload.bases_of_terms, np.zeros(0, np.intp)])).tolist() or [0]
    for basis in bases:
        counts = _Counts.of(workload, progress, then, basis)
        parts, shares = _parts_in(workload, basis)
        for factor in np.flatnonzero(coefficients.any(axis=1)):
            kept = counts.kept[factor]
            warnings += _doubts(workload, counts.taken[factor], kept, is_the_main_basis=basis == bases[0])
            own_values, own_variances, empty_weights = _values_of_members(workload, parts, kept, counts.bits)
            values += own_values.multiply(coefficients[[factor]])
            variances += own_variances.multiply(coefficients[[factor]] ** 2)
            scales = (coefficients[factor] * shares) ** 2
            shots = np.maximum(1, _shots_of_members(workload, kept)).astype(np.intp)
            of_empty_circuits = of_empty_circuits + scales * np.sum(empty_weights**2)
            of_one_shot = of_one_shot + scales * (sizes @ (sizes / shots)) ** 2
        if workload.checked_groups(basis).any():
            selected += sum(each.sum() for each in counts.kept), counts.taken.sum()

    bias = np.zeros(sizes.size)
    np.maximum.at(bias, progress.results["members"], progress.results["bias"])
    known = _observables(
        workload, then, counts.bitstrings, sparse.csr_array(values), sparse.csr_array(variances)
    )
    norms = known.norms_or_default()
    summed_norms = norms * (1 if len(bases) == 1 else sum(_parts_in(workload, basis)[1] for basis in bases))
    return dataclasses.replace(
        known,
        # The coefficients apply to what a value differs by from that in the fully mixed state.
        offset=(workload.mixed_values - workload.constants) * (1 - coefficients.sum(axis=0)),
        pooled_noise=np.sqrt(of_empty_circuits) * norms,
        shots=shots,
        gain=np.sqrt(of_one_shot) / (sizes @ (sizes / shots)),
        spent=int(progress.results["counts"].sum()) + progress.wasted,
        kept_share=float(selected[0] / selected[1]) if selected[1] else None,
        bias=sizes @ bias * 2 * summed_norms * np.abs(coefficients).sum(axis=0),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _parts_in(workload: SamplerWorkload, basis: int) -> tuple[list[SampledObservable] | None, Floats]:
    """Return each observable's terms in a basis, and their share of its norm."""
    if workload.observables is None:
        return None, np.ones(1)
    parts = [
        each.part(own == basis)
        for each, own in zip(workload.observables, workload.bases_of_terms, strict=True)
    ]
    return parts, np.array([min(1, each.term_norms.sum() / (each.norm or 1)) for each in parts])


def _observables(
    workload: SamplerWorkload,
    then: int,
    bitstrings: Array,
    values: sparse.csr_array,
    variances: sparse.csr_array,
) -> Measured:
    """Return the members' values with what is known of the observables. Only probabilities stay sparse."""
    observables = workload.observables
    if observables is None:
        labels = bitstrings.astype(str).tolist()
        return Measured(values, labels, None, variances, norms=np.full(len(labels), 0.5))
    norms = np.array([each.norm for each in observables])
    deviations = None
    weighting, members, state, _ = workload.contents
    is_measured_as_it_is = not workload.thens[then] and workload.thens[then].num_qubits == members.qubits
    if state is not None and is_measured_as_it_is and weighting.floor_factors.by_deviation:
        deviations = np.array([each.deviation_in(state) for each in observables])
    return Measured(
        values.toarray() * norms + workload.constants,
        labels=[each.label for each in observables],
        shape=workload.shape,
        variances=variances.toarray(),
        noise_unit=norms,
        norms=norms,
        deviations=deviations,
        strings=np.array([each.largest_coefficient for each in observables]),
    )


def _values_of_members(
    workload: SamplerWorkload,
    observables: list[SampledObservable] | None,
    counts: sparse.csr_array,
    bits: Array,
) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
    """Return each member's values and their variances, and the weights of the circuits that have no shots.

    Such a circuit may have any value. It takes its partner's, so that their pair adds nothing, or else the
    mean of all shots.
    """
    _, weights, partners = DistinctCircuits.of(workload)
    circuit_of = workload.circuit_of
    sums, squares = _summed_values(observables, counts, bits)
    taken = np.asarray(counts.sum(axis=1))
    shots = np.bincount(circuit_of, taken)
    is_empty = shots == 0
    sources = _summing(circuit_of)[np.where(is_empty, partners, np.arange(shots.size))]
    has_no_source = is_empty & is_empty[partners]
    sources = sources + sparse.csr_array(has_no_source[:, None] * 1.0) @ sparse.csr_array(
        np.ones((1, taken.size))
    )
    means = sparse.csr_array((sources @ sums).multiply(1 / (sources @ taken)[:, None]))

    of_one_shot = one_shot_variances(sums, squares, taken, workload.contents.members.first_copies())
    variances = of_one_shot.multiply(1 / np.maximum(_shots_of_members(workload, counts), 1e-9)[:, None])
    variances = sparse.csr_array(variances.multiply(~is_empty[circuit_of, None]))
    return means[circuit_of], variances, weights[is_empty]


def _shots_of_members(workload: SamplerWorkload, counts: sparse.csr_array) -> Floats:
    """Return each member's equal share of the shots of its circuit."""
    circuit_of = workload.circuit_of
    return np.asarray((np.bincount(circuit_of, counts.sum(axis=1)) / np.bincount(circuit_of))[circuit_of])


def _summed_values(
    observables: list[SampledObservable] | None, counts: sparse.csr_array, bits: Array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the sums over each member's shots of every observable at unit norm, and of its square."""
    if observables is None:
        return counts, counts
    by_column = counts.tocsc()
    sums, squares = np.zeros((2, counts.shape[0], len(observables)))
    step = 1 + _VALUES_AT_A_TIME // sum(1 + each.weights.size for each in observables)
    for start in range(0, len(bits), step):
        values = diagonal_values(observables, bits[start : start + step])
        sums += by_column[:, start : start + step] @ values
        squares += by_column[:, start : start + step] @ values**2
    return sparse.csr_array(sums), sparse.csr_array(squares)


def one_shot_variances(
    sums: sparse.csr_array, squares: sparse.csr_array, taken: Floats, circuit_of: Indices
) -> sparse.csr_array:
    """Return the variance of one shot of each member, from the sums over its `taken` shots.

    The n shots of a circuit and its copies are its repeats. A circuit with one shot is compared with all the
    others that have one, which can only overstate.
    """
    summing = _summing(circuit_of)
    shots = summing @ taken
    to_means = sparse.diags_array(1 / np.maximum(1, shots)) @ summing
    means = to_means @ sums
    of_repeats = (to_means @ squares - means * means).multiply((shots / np.maximum(1, shots - 1))[:, None])
    # A lone shot y adds y (y - m), where m is the mean of the other lone shots. That keeps its row sparse.
    lone = sparse.csr_array(means.multiply((shots == 1)[:, None]))
    count = np.count_nonzero(shots == 1)
    of_lone_shots = lone * lone
    if count > 1:
        of_lone_shots = (count * of_lone_shots - lone.multiply(lone.sum(axis=0)[None])) / (count - 1)
    return sparse.csr_array(of_repeats + of_lone_shots).maximum(0)[circuit_of]


def _summing(circuit_of: Indices) -> sparse.csr_array:
    """Return the matrix that adds up the members of each circuit."""
    return sparse.csr_array((np.ones(circuit_of.size), (circuit_of, np.arange(circuit_of.size))))


def _doubts(
    workload: SamplerWorkload, taken: float, kept: sparse.csr_array, is_the_main_basis: bool
) -> Iterator[str]:
    """Yield a warning for each way in which the shots at one noise factor are too few."""
    if not kept.sum():
        raise ValueError("post-selection has dropped every shot; check the groups, or use a shorter circuit")
    if kept.sum() < _LEAST_SHARE_KEPT * taken:
        yield (
            f"post-selection keeps only {kept.sum() / taken:.1%} of the shots at one noise factor, "
            "and many of those will have met errors that it cannot see; shorten the circuit, or lower the "
            "factors"
        )
    if not _shots_of_members(workload, kept).all():
        yield (
            "post-selection has dropped every shot of some circuits, so stderr allows them any value; give "
            "more shots"
        )
    weighting = workload.contents.weighting
    first_copies = workload.contents.members.first_copies()
    has_one_shot = np.bincount(first_copies, kept.sum(axis=1))[first_copies] == 1
    sizes = np.abs(weighting.weights)
    is_mostly_lone = sizes[has_one_shot].sum() > _MOST_WEIGHT_WITH_ONE_SHOT * sizes.sum()
    if weighting.needs_repeats and is_the_main_basis and is_mostly_lone:
        yield _ONE_SHOT


# The last stage of a run on an estimator: from its rows to one value, and its variance, for each member.
#
# An observable is the sum of its operators in several tiers. A *cell* is one circuit in one tier, and its
# rows
# are repeats. A light cell may have run only with some chance p, and its value then counts 1 / p times.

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
