"""The last stage of a run on a sampler: from its counts to one value, and its variance, for each member.

The values are those of observables, summed over their bases, or else the probabilities of the bitstrings.
Post-selection
normalises each circuit by itself. A long circuit loses more shots than a short one, so normalising the whole
batch would change the circuits' weights.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.types import Array, Floats, Indices
from .._qiskit.observables import SampledObservable, diagonal_values
from .._weights.measured import Measured
from .checkpoint import RunState
from .plan import DistinctCircuits
from .workloads import SamplerWorkload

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
