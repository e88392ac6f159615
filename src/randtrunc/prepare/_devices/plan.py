"""The first stage of a run: decide the shots of each circuit in each basis, and pack them as jobs.

Shot noise is measured from the scatter between repeats, so an estimator runs every circuit at least twice if
it can. A batch of independent groups needs no repeats, and neither does a sampler, whose shots are repeats.
"""

import bisect
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats, Indices
from ...sampling._pivotal import PivotalScheme
from ...sampling._probabilities import inclusion_probabilities
from .._mitigation.extrapolation import line_coefficients
from .._mitigation.post_selection import FEWEST_SHOTS
from .._mitigation.readout import best_ratio, likely_values
from .._qiskit.measurements import sorted_insertion
from .jobs import Job, JobPlan, numbered
from .workloads import EstimatorWorkload, SamplerWorkload, Workload

# The repeats are shared out as the variance is. With 32 for one circuit, the error bar is good to 13%.
_REPEATS_IN_ALL = 64
_MOST_REPEATS = 32
_USUAL_SHOTS = 1024  # as for Qiskit's samplers
# Between the norms of neighbouring tiers' bases; sharing shots within one costs 10% in variance.
_TIER_RATIO = 3
_MOST_TIERS = 6  # lighter bases have under 1 / 243 of the largest norm, and join the last tier
_FEWEST_DRAWN = 8  # circuits of each stratum in a light tier
# The square of a light tier's value in one circuit, over its variance in one shot. A sparse circuit gives a
# value in about one basis of a molecule's, so this is small. It sets how readily that run is left to chance.
_SIGNAL_TO_NOISE = 1 / 16


class DistinctCircuits(NamedTuple):
    """The batch's distinct circuits."""

    members: Indices  # one member that stands for each
    weights: Floats  # of all its copies together
    partners: Indices  # the other circuit of each one's pair, or itself

    @classmethod
    def of(cls, workload: Workload) -> "DistinctCircuits":
        """Return the distinct circuits of a workload's batch."""
        weighting = workload.contents.weighting
        weights = np.asarray(np.bincount(workload.circuit_of, weighting.weights), float)
        return cls(
            workload.first_members, weights, workload.circuit_of[weighting.partners[workload.first_members]]
        )

    def strata(self) -> list[Indices]:
        """Return the sets of alike circuits: the positive, the negative, and the first of each pair."""
        is_alone = self.partners == np.arange(self.partners.size)
        is_positive = self.weights >= 0
        return [
            np.flatnonzero(kind)
            for kind in (is_alone & is_positive, is_alone & ~is_positive, ~is_alone & is_positive)
        ]


class _Tiers(NamedTuple):
    """Sets of measurement bases that get the same shots, from the heaviest to the lightest."""

    bases: Indices  # the most that any circuit has
    norms: Floats  # the 2-norm of each one's coefficients
    calibration_ratio: float  # of each job's readout calibration to its other shots


def plan_run(workload: EstimatorWorkload | SamplerWorkload) -> JobPlan:
    """Return the jobs that share out the workload's shots.

    An estimator's plan also has the tier of each term, and the chance of each circuit to run in each tier.
    """
    workload.require_sendable()
    if workload.total_shots is None and workload.adapter.is_a_device:
        raise ValueError(
            "a device needs total_shots, which is the most that the run may execute in all; give it, such as "
            "total_shots=100_000, and see its price with batch.cost"
        )
    seed = workload.contents.weighting.seed
    if isinstance(workload, EstimatorWorkload):
        plan = _estimator_plan(workload)
    else:
        workload.arrange(workload.own_arrays)
        plan = JobPlan(numbered(_sampler_jobs(workload)), workload.own_arrays, seed)
    return plan._replace(jobs=tuple(_priced(workload, plan, plan.jobs)))


def _priced(workload: Workload, plan: JobPlan, jobs: Sequence[Job]) -> list[Job]:
    return [dataclasses.replace(job, executions=workload.executions(job, plan)) for job in jobs]


def further_jobs(workload: SamplerWorkload, plan: JobPlan, spare: int) -> list[Job]:
    """Return jobs that spend a raised cap as the plan did, or none if too little is spare."""
    shots = _shared_shots(workload, plan.arrays["shares"], workload.adapter.shot_range[0], spare)
    return [] if shots is None else _priced(workload, plan, jobs_for_shots(workload, shots, bases=1))


def _usual_total(workload: Workload, bases: int) -> int:
    """Return the shots of a simulator that is given none: its own default for each circuit and basis."""
    runs = len(workload.adapter.noise_factors) * workload.folds_of_tier.shape[1]
    shots = workload.adapter.executed_shots(workload.adapter.default_shots() or _USUAL_SHOTS)
    return int(workload.contents.weighting.weights.size * runs * bases * shots)


def _estimator_plan(workload: EstimatorWorkload) -> JobPlan:
    sizes = workload.term_sizes
    thens = len(workload.thens)
    takes_shots = workload.total_shots is not None or workload.adapter.takes_shots
    tier_of_term = np.zeros(sizes.size, np.intp)
    if sizes.size and takes_shots:
        axes = workload.terms.x + 2 * workload.terms.z.astype(np.int8)
        tier_of_term = _tier_of_each_term(axes, sizes, workload.adapter.groups_terms)
    repeats = workload.best_repeats() if takes_shots else np.ones(len(workload.folds), np.intp)
    arrays = {"tier_of_term": tier_of_term, "repeats": repeats}
    workload.arrange(arrays)
    chances = np.ones((workload.first_members.size, thens))
    if not sizes.size:
        jobs = []
    elif not takes_shots:
        leaders = _leaders(workload)
        rows = Job(np.tile(leaders, thens), np.repeat(np.arange(thens), leaders.size), None)
        jobs = workload.sizing.packed(rows, np.ones(thens, np.intp))
    else:
        bases = _most_bases(workload, tier_of_term)
        norms = np.tile(np.sqrt(np.bincount(tier_of_term, sizes**2)), thens)
        ratio = _calibration_ratio(workload, tier_of_term, bases[: workload.tiers_of_a_then])
        total = workload.total_shots or _usual_total(workload, int(bases.sum()))
        jobs, chances = _jobs_for_a_total(workload, total, _Tiers(bases, norms, ratio))
    return JobPlan(numbered(jobs), arrays | {"chances": chances}, workload.contents.weighting.seed)


def _calibration_ratio(workload: EstimatorWorkload, tier_of_term: Indices, bases: Indices) -> float:
    """Return the best ratio of the readout calibration to the other shots, or 0 if it is not ours to size."""
    if not workload.adapter.may_size_the_calibration:
        return 0.0
    weights = workload.contents.weighting.weights
    values = likely_values(workload.contents, workload.endings[0], workload.terms)
    factors = workload.noise_factors
    # An extrapolation magnifies the shot noise, but not that of the calibration, which its factors share.
    repeats = np.broadcast_to(workload.repeats, len(factors))
    gain = float(repeats.sum() * np.sum(line_coefficients(factors) ** 2 / repeats))
    return best_ratio(
        workload.coefficients,
        workload.terms.x | workload.terms.z,
        values,
        np.eye(bases.size)[tier_of_term] * bases * gain * len(workload.thens),
        float(np.abs(weights).sum()) ** 2,
        workload.adapter.readout_error,
    )


def _sampler_jobs(workload: SamplerWorkload) -> list[Job]:
    """Return the jobs that give each member as many shots in each tier as the total allows."""
    adapter = workload.adapter
    shares = workload.own_arrays["shares"]
    cap = workload.total_shots or _usual_total(workload, shares.size)
    is_selected = np.array(
        [workload.checked_groups(basis).any() for basis in workload.basis_of_tier.tolist()]
    )
    least = np.maximum(adapter.shot_range[0], np.where(is_selected, FEWEST_SHOTS, 1))
    shots = _shared_shots(workload, shares, least, cap)
    if shots is None:
        circuits = workload.contents.weighting.weights.size
        each = sum(map(adapter.executed_shots, least.tolist()))
        raise ValueError(
            f"total_shots={cap} is too few, since each of {circuits} circuits takes at least {each} "
            f"executions; give total_shots={circuits * each}, or use fewer circuits"
        )
    return jobs_for_shots(workload, shots, bases=1)


def _shared_shots(workload: Workload, shares: Floats, least: Indices | int, cap: int) -> Indices | None:
    """Return the shots of each member in each tier, by its weight times the tier's share; or None if too few.

    Products within a factor of 2 get the same shots, so that few jobs are needed. That costs at most 12% in
    variance.
    """
    sizes = np.outer(np.abs(workload.contents.weighting.weights), shares)
    sizes = np.maximum(sizes / sizes.max(), 2.0**-60)
    kinds = np.log2(sizes).round() + 1j * least
    kinds, level_of, counts = np.unique(kinds, return_inverse=True, return_counts=True)
    means = np.bincount(level_of.ravel(), sizes.ravel()) / counts

    def levels(heaviest: int) -> Indices:
        return np.asarray(np.maximum(kinds.imag, np.floor(heaviest * means / means.max() + 1e-6)), np.intp)

    def executions(heaviest: int) -> int:
        each = zip(levels(heaviest).tolist(), counts.tolist(), strict=True)
        runs = workload.folds_of_tier.shape[1]
        return int(runs * sum(workload.adapter.executed_shots(shots) * count for shots, count in each))

    fitting = bisect.bisect_right(range(cap + 1), cap, key=executions) - 1
    return None if fitting < 0 else levels(fitting)[level_of].reshape(sizes.shape)


def _leaders(workload: Workload) -> Indices:
    """Return the members that stand alone or first in their pairs."""
    partners = workload.contents.weighting.partners
    return np.flatnonzero(partners >= np.arange(partners.size))


def _most_bases(workload: EstimatorWorkload, tier_of_term: Indices) -> Indices:
    """Return the most bases that any circuit has in each tier, since their number depends on the layout."""
    counts = []
    for tier, ending in enumerate(workload.ending_of_tier.tolist()):
        circuits = workload.circuits[ending].circuits
        counts.append(max(workload.count_bases(each, tier, tier_of_term) for each in circuits))
    return np.array(counts)


def jobs_for_shots(workload: Workload, shots: Indices, bases: int) -> list[Job]:
    """Return the jobs that give each member its shots in each tier, in as many rows as that takes."""
    adapter = workload.adapter
    leaders = _leaders(workload)
    most_shots = adapter.executed_shots(workload.sizing.most_shots(bases))
    jobs = []
    for level in np.unique(shots[shots > 0])[::-1].tolist():
        executed = adapter.executed_shots(level)
        repeats = -(-executed // most_shots)
        each = level if repeats == 1 else adapter.largest_request(executed // repeats) or 1
        tiers, places = np.nonzero(level == shots[leaders].T)
        rows = Job(np.tile(leaders[places], repeats), np.tile(tiers, repeats), each)
        jobs += workload.sizing.packed(rows, np.full(shots.shape[1], bases))
    return jobs


def _tier_of_each_term(axes: Array, sizes: Floats, groups_terms: bool) -> Indices:
    """Return each Pauli term's tier. `sizes` are the magnitudes of their coefficients."""
    basis_of = sorted_insertion(axes, sizes) if groups_terms else np.arange(sizes.size)
    norms = np.sqrt(np.bincount(basis_of, sizes**2))
    exponents = np.minimum(_MOST_TIERS - 1, np.round(np.log(norms.max() / norms) / math.log(_TIER_RATIO)))
    return np.asarray(np.unique(exponents, return_inverse=True)[1][basis_of], np.intp)


def _jobs_for_a_total(workload: Workload, total: int, tiers: _Tiers) -> tuple[list[Job], Floats]:
    """Return jobs that execute at most `total`, and the chance that each circuit had to run in each tier.

    Circuit i gets shots in basis b in proportion to |weight_i| times the 2-norm of that basis's coefficients.
    A share of less than the fewest shots that a row can have is spent only with some chance.
    """
    circuits = DistinctCircuits.of(workload)
    sizes = np.outer(np.abs(circuits.weights), tiers.norms * np.sqrt(tiers.bases))
    too_high = math.log(4 * total / sizes.sum())
    fitting = too_high - 60
    best = _allocated(workload, math.exp(fitting), circuits, tiers)
    if (least := _executions(workload, best[0], tiers)) > total:
        raise ValueError(_too_few(workload, total, least, tiers))
    while too_high - fitting > 1e-3:
        middle = (fitting + too_high) / 2
        candidate = _allocated(workload, math.exp(middle), circuits, tiers)
        if _executions(workload, candidate[0], tiers) <= total:
            fitting, best = middle, candidate
        else:
            too_high = middle
    return best


def _executions(workload: Workload, jobs: list[Job], tiers: _Tiers) -> int:
    return sum(workload.sizing.executions(job, tiers.bases[job.tiers]) for job in jobs)


def _needs_repeats(workload: Workload) -> bool:
    return workload.adapter.takes_shots and workload.contents.weighting.needs_repeats


def _wanted_repeats(workload: Workload, variances: Floats) -> Floats:
    if not _needs_repeats(workload):
        return np.ones(variances.shape)
    return np.asarray(
        np.clip(_REPEATS_IN_ALL * len(workload.thens) * variances / variances.sum(), 2, _MOST_REPEATS)
    )


def _allocated(
    workload: Workload, rate: float, circuits: DistinctCircuits, tiers: _Tiers
) -> tuple[list[Job], Floats]:
    """Return the jobs and the chances at `rate` shots for a unit of weight and a unit of a basis's norm."""
    adapter = workload.adapter
    ideal = rate * np.outer(np.abs(circuits.weights), tiers.norms / np.sqrt(tiers.bases))
    fewest_repeats = 2 if _needs_repeats(workload) else 1
    fewest_shots = adapter.executed_shots(1)
    is_run, chances = _left_to_chance(workload, ideal, fewest_repeats * fewest_shots, circuits)

    wanted = _wanted_repeats(workload, ideal * tiers.bases)
    wanted = np.maximum(fewest_repeats, np.minimum(wanted, ideal))
    # Shots are powers of two, so that few jobs are needed. Equal shares round up at slightly different
    # rates, or the total would jump by a factor of 2 and leave much of itself unused.
    offsets = 0.45 + 0.1 * np.linspace(0, 1, ideal.size).reshape(ideal.shape)
    exponents = np.floor(np.log2(np.maximum(1, ideal / wanted / fewest_shots)) + offsets).astype(np.intp)
    most_shots = workload.sizing.most_shots(int(tiers.bases.max()))
    levels = (min(most_shots, fewest_shots << exponent) for exponent in range(exponents.max() + 1))
    requests = [adapter.largest_request(level) or 1 for level in levels]
    shots = np.array(requests)[exponents]
    executed = np.array([adapter.executed_shots(request) for request in requests])[exponents]
    repeats = np.maximum(fewest_repeats, np.floor(ideal / executed + offsets)).astype(np.intp) * is_run

    jobs = []
    for level in np.unique(shots[is_run])[::-1].tolist():
        cells = np.flatnonzero(is_run & (shots == level))
        counts = repeats.ravel()[cells]
        in_turn = np.argsort(np.concatenate([np.arange(count) for count in counts]), kind="stable")
        circuit, tier = np.divmod(np.repeat(cells, counts)[in_turn], tiers.bases.size)
        rows = Job(circuits.members[circuit], tier, level)
        jobs += workload.sizing.packed(rows, tiers.bases, tiers.calibration_ratio)
    return jobs, chances


def _left_to_chance(
    workload: Workload, ideal: Floats, least: int, circuits: DistinctCircuits
) -> tuple[Array, Floats]:
    """Return which circuits run in which tiers, and how likely that was. All run in the heaviest tier.

    Running with the chance p adds a variance of (1 / least + signal to noise) / p, for a cost of p * least. A
    fixed number is drawn of each stratum, so a value that its circuits share adds no noise. The first circuit
    of a pair stands for both.
    """
    strata = circuits.strata()
    is_run = np.zeros(ideal.shape, bool)
    is_run[np.concatenate(strata)] = True
    chances = np.ones(ideal.shape)
    best_chances = np.minimum(1, ideal * math.sqrt((1 / least + _SIGNAL_TO_NOISE) / least))
    seed = workload.contents.weighting.seed
    for tier in np.flatnonzero(np.diff(workload.ending_of_tier, prepend=-1) == 0).tolist():
        for number, stratum in enumerate(strata):
            count = max(_FEWEST_DRAWN, round(best_chances[stratum, tier].sum()))
            if count < stratum.size:
                chances[stratum, tier] = inclusion_probabilities(
                    np.abs(circuits.weights[stratum]) + 1e-300, count
                )
                rng = np.random.default_rng([seed, 2, tier, number])
                drawn = PivotalScheme(chances[stratum, tier], count).sample(None, rng)
                is_run[stratum, tier] = np.isin(np.arange(stratum.size), drawn)
    return is_run, np.minimum(chances, chances[circuits.partners])


def _too_few(workload: Workload, total: int, needed: int, tiers: _Tiers) -> str:
    """Return the error for a cap that is too low, with each remedy that would work."""
    adapter = workload.adapter
    remedies = [f"give total_shots={needed}"]
    folds = workload.folds_of_tier.shape[1]
    each = adapter.executed_shots(1) * len(adapter.noise_factors) * folds
    # At worst a circuit runs twice in every basis, with a calibration as long.
    of_a_circuit = 2 * each * int(tiers.bases.sum()) * (2 if adapter.calibration_shots(1) else 1)
    counts = [2**power for power in range(3, workload.first_members.size.bit_length())]
    if fitting := [count for count in counts if count * of_a_circuit <= total]:
        remedies.append(f"draw the batch with circuits={fitting[-1]}")
    if adapter.is_from_ibm and each > folds and needed <= total * each:
        remedies.append("set the estimator's resilience_level to 0, with no twirling")
    why = f", since each takes at least {each} executions in a basis" if each > 1 else ""
    return f"total_shots={total} is too few for these circuits and bases{why}; {', or '.join(remedies)}"
