"""The last stage of a run on a sampler: from its counts to one value, and its variance, for each member.

The values are those of diagonal observables, or else the probabilities of the bitstrings. Post-selection
normalises each circuit by itself. A long circuit loses more shots than a short one, so normalising the whole
batch would change the circuits' weights.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._base.types import Array, Floats, Indices
from .._qiskit.observables import diagonal_values
from .._weights.measured import Measured
from .checkpoint import Progress
from .plan import DistinctCircuits
from .workloads import SamplerWorkload

# Above this share of the weight, the upper bound that stands in for their noise can double the error bar.
_MOST_WEIGHT_WITH_ONE_SHOT = 1 / 2
_ONE_SHOT = (
    "most circuits have one shot, which shows no scatter, so stderr is an upper bound; give more shots"
)
_LEAST_SHARE_KEPT = 0.1
_VALUES_AT_A_TIME = 2**22


def measured_counts(workload: SamplerWorkload, progress: Progress, coefficients: Floats | None) -> Measured:
    """Return each member's values, with their shot noise, from a run that has finished.

    With several noise factors, they are the sums over those with these coefficients.
    """
    weights = workload.contents.weighting.weights
    results = progress.results
    bitstrings, columns = np.unique(results["bitstrings"], return_inverse=True)
    bits = bitstrings.view(np.uint8).reshape(bitstrings.size, -1)[:, ::-1] == ord("1")
    is_kept = (
        np.ones(len(bits), bool) if workload.post_selection is None else workload.post_selection.keeps(bits)
    )
    coefficients = np.ones((1, 1)) if coefficients is None else coefficients

    values = []
    variances = []
    shots = []
    of_empty_circuits = np.zeros(coefficients.shape[1])  # the variance that they may hide, at unit norm
    warnings = list(progress.warnings)
    for factor in np.flatnonzero(coefficients.any(axis=1)):
        own = results["factors"] == factor
        places = (results["members"][own], columns[own])
        counts = sparse.csr_array((results["counts"][own].astype(float), places), (weights.size, len(bits)))
        kept = counts[:, is_kept]
        warnings += _doubts(workload, counts, kept)
        own_values, own_variances, empty_weights = _values_of_members(workload, kept, bits[is_kept])
        values.append(own_values.multiply(coefficients[[factor]]))
        variances.append(own_variances.multiply(coefficients[[factor]] ** 2))
        of_empty_circuits += coefficients[factor] ** 2 * np.sum(empty_weights**2)
        shots.append(_shots_of_members(workload, kept))

    bias = np.zeros(weights.size)
    np.maximum.at(bias, results["members"], results["bias"])
    known = _observables(
        workload, bitstrings[is_kept], sparse.csr_array(sum(values)), sparse.csr_array(sum(variances))
    )
    norms = known.norms_or_default()
    kept_share = results["counts"][is_kept[columns]].sum() / results["counts"].sum()
    return dataclasses.replace(
        known,
        # The coefficients apply to what a value differs by from that in the fully mixed state.
        offset=(workload.mixed_values - workload.constants) * (1 - coefficients.sum(axis=0)),
        pooled_noise=np.sqrt(of_empty_circuits) * norms,
        shots=np.maximum(1, np.min(shots, axis=0)).astype(np.intp),
        gain=np.linalg.norm(coefficients, axis=0),
        spent=int(results["counts"].sum()) + progress.wasted,
        kept_share=None if workload.post_selection is None else float(kept_share),
        bias=np.abs(weights) @ bias * 2 * norms * np.abs(coefficients).sum(axis=0),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _observables(
    workload: SamplerWorkload, bitstrings: Array, values: sparse.csr_array, variances: sparse.csr_array
) -> Measured:
    """Return the members' values with what is known of the observables. Only probabilities stay sparse."""
    observables = workload.observables
    if observables is None:
        labels = bitstrings.astype(str).tolist()
        return Measured(values, labels, None, variances, norms=np.full(len(labels), 0.5))
    norms = np.array([each.norm for each in observables])
    deviations = None
    state = workload.contents.state
    is_measured_as_it_is = (
        not workload.then and workload.contents.members.qubits == observables[0].letters.shape[1]
    )
    if state is not None and is_measured_as_it_is and workload.contents.weighting.floor_factors.by_deviation:
        in_the_state = diagonal_values(observables, state.bits)
        chances = np.abs(state.values) ** 2
        deviations = norms * np.sqrt(chances @ (in_the_state - chances @ in_the_state) ** 2)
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
    workload: SamplerWorkload, counts: sparse.csr_array, bits: Array
) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
    """Return each member's values and their variances, and the weights of the circuits that have no shots.

    Such a circuit may have any value. It takes its partner's, so that their pair adds nothing, or else the
    mean of all shots.
    """
    _, weights, partners = DistinctCircuits.of(workload)
    circuit_of = workload.circuit_of
    sums, squares = _summed_values(workload, counts, bits)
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
    workload: SamplerWorkload, counts: sparse.csr_array, bits: Array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the sums over each member's shots of every observable at unit norm, and of its square."""
    if workload.observables is None:
        return counts, counts
    by_column = counts.tocsc()
    sums, squares = np.zeros((2, counts.shape[0], len(workload.observables)))
    step = 1 + _VALUES_AT_A_TIME // sum(1 + each.weights.size for each in workload.observables)
    for start in range(0, len(bits), step):
        values = diagonal_values(workload.observables, bits[start : start + step])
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


def _doubts(workload: SamplerWorkload, counts: sparse.csr_array, kept: sparse.csr_array) -> Iterator[str]:
    """Yield a warning for each way in which the shots at one noise factor are too few."""
    if not kept.sum():
        raise ValueError("post-selection has dropped every shot; check the groups, or use a shorter circuit")
    if kept.sum() < _LEAST_SHARE_KEPT * counts.sum():
        yield (
            f"post-selection keeps only {kept.sum() / counts.sum():.1%} of the shots at one noise factor, "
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
    if weighting.needs_repeats and sizes[has_one_shot].sum() > _MOST_WEIGHT_WITH_ONE_SHOT * sizes.sum():
        yield _ONE_SHOT
