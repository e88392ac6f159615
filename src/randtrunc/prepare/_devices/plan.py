"""The first stage of a run: decide the shots of each circuit in each basis, and pack them as jobs.

Shot noise is measured from the scatter between repeats, so an estimator runs every circuit at least twice if
it can. A batch of independent groups needs no repeats, and neither does a sampler, whose shots are repeats.
"""

import bisect
import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats, Indices
from ...sampling._pivotal import PivotalScheme
from ...sampling._probabilities import inclusion_probabilities
from .._mitigation.extrapolation import line_coefficients
from .._mitigation.post_selection import FEWEST_SHOTS
from .._mitigation.readout import best_ratio, likely_values
from .jobs import Job, JobPlan, numbered
from .workloads import EstimatorWorkload, Workload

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


def plan_run(workload: Workload) -> JobPlan:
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
        plan = JobPlan(numbered(jobs_for_shots(workload, _sampler_shots(workload), bases=1)), {}, seed)
    priced = (dataclasses.replace(job, executions=workload.executions(job, plan)) for job in plan.jobs)
    return plan._replace(jobs=tuple(priced))


def _usual_total(workload: Workload, bases: int) -> int:
    """Return the shots of a simulator that is given none: its own default for each circuit and basis."""
    circuits = workload.contents.weighting.weights.size * len(workload.noise_factors)
    return (
        circuits * bases * workload.adapter.executed_shots(workload.adapter.default_shots() or _USUAL_SHOTS)
    )


def _estimator_plan(workload: EstimatorWorkload) -> JobPlan:
    sizes = workload.term_sizes
    tier_of_term = np.zeros(sizes.size, np.intp)
    chances = np.ones((workload.first_members.size, 1))
    if not sizes.size:
        jobs = []
    elif workload.total_shots is None and not workload.adapter.takes_shots:
        leaders = _leaders(workload)
        jobs = workload.sizing.packed(Job(leaders, np.zeros_like(leaders), None), np.ones(1, np.intp))
    else:
        terms = workload.terms
        tier_of_term = _tier_of_each_term(terms.x, terms.z, sizes, workload.adapter.groups_terms)
        bases = _most_bases(workload, tier_of_term)
        norms = np.sqrt(np.bincount(tier_of_term, sizes**2))
        tiers = _Tiers(bases, norms, _calibration_ratio(workload, tier_of_term, bases))
        total = workload.total_shots or _usual_total(workload, int(bases.sum()))
        jobs, chances = _jobs_for_a_total(workload, total, tiers)
    arrays = {"tier_of_term": tier_of_term, "chances": chances}
    return JobPlan(numbered(jobs), arrays, workload.contents.weighting.seed)


def _calibration_ratio(workload: EstimatorWorkload, tier_of_term: Indices, bases: Indices) -> float:
    """Return the best ratio of the readout calibration to the other shots, or 0 if it is not ours to size."""
    if not workload.adapter.may_size_the_calibration:
        return 0.0
    weights = workload.contents.weighting.weights
    values = likely_values(workload.contents, workload.ending, workload.terms)
    factors = workload.noise_factors
    # An extrapolation magnifies the shot noise, but not that of the calibration, which its factors share.
    gain = len(factors) * float(np.sum(line_coefficients(factors) ** 2))
    return best_ratio(
        workload.coefficients,
        workload.terms.x | workload.terms.z,
        values,
        np.eye(bases.size)[tier_of_term] * bases * gain,
        float(np.abs(weights).sum()) ** 2,
        workload.adapter.readout_error,
    )


def _sampler_shots(workload: Workload) -> Indices:
    """Return each member's shots at each noise factor, which are as many as the total allows."""
    weighting = workload.contents.weighting
    adapter = workload.adapter
    cap = workload.total_shots or _usual_total(workload, 1)
    least = max(adapter.shot_range[0], FEWEST_SHOTS if workload.mitigation.post_select else 1)

    def shared(total: int) -> Indices:
        return levelled_shots(weighting.weights, weighting.shared_shots(total, least))

    def executions(total: int) -> int:
        return len(workload.noise_factors) * sum(map(adapter.executed_shots, shared(total).tolist()))

    totals = range(least * weighting.weights.size, cap // len(workload.noise_factors) + 1)
    if (needed := executions(totals.start)) > cap:
        raise ValueError(
            f"total_shots={cap} is too few, since each of {weighting.weights.size} circuits takes at least "
            f"{needed // weighting.weights.size} executions; give total_shots={needed}, or use fewer circuits"
        )
    return shared(totals[bisect.bisect_right(totals, cap, key=executions) - 1])


def levelled_shots(weights: Floats, shots: Indices) -> Indices:
    """Give members whose weights are within a factor of 2 the same shots, so that few jobs are needed.

    That costs at most 12% in variance, and never more shots.
    """
    sizes = np.abs(weights)
    exponents = np.unique(np.log2(sizes / sizes.max()).round(), return_inverse=True)[1]
    return np.asarray(np.bincount(exponents, shots) // np.bincount(exponents), np.intp)[exponents]


def _leaders(workload: Workload) -> Indices:
    """Return the members that stand alone or first in their pairs."""
    partners = workload.contents.weighting.partners
    return np.flatnonzero(partners >= np.arange(partners.size))


def _most_bases(workload: EstimatorWorkload, tier_of_term: Indices) -> Indices:
    """Return the most bases that any circuit has in each tier, since their number depends on the layout."""
    circuits = workload.circuits.circuits
    tiers = range(tier_of_term.max() + 1)
    return np.array(
        [max(workload.count_bases(each, tier, tier_of_term) for each in circuits) for tier in tiers]
    )


def jobs_for_shots(workload: Workload, shots: Indices, bases: int) -> list[Job]:
    """Return the jobs that give each member its shots, in several rows where one may not have so many."""
    adapter = workload.adapter
    leaders = _leaders(workload)
    most_shots = adapter.executed_shots(workload.sizing.most_shots(bases))
    jobs = []
    for level in np.unique(shots[shots > 0])[::-1].tolist():
        executed = adapter.executed_shots(level)
        repeats = -(-executed // most_shots)
        each = level if repeats == 1 else adapter.largest_request(executed // repeats) or 1
        members = np.tile(leaders[shots[leaders] == level], repeats)
        jobs += workload.sizing.packed(Job(members, np.zeros_like(members), each), np.array([bases]))
    return jobs


def _tier_of_each_term(x: Array, z: Array, sizes: Floats, groups_terms: bool) -> Indices:
    """Return each Pauli term's tier. `sizes` are the magnitudes of their coefficients."""
    basis_of = sorted_insertion(x, z, sizes) if groups_terms else np.arange(sizes.size)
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
    return np.asarray(np.clip(_REPEATS_IN_ALL * variances / variances.sum(), 2, _MOST_REPEATS))


def sorted_insertion(x: Array, z: Array, sizes: Floats) -> Indices:
    """Return each term's basis.

    From the largest down, a term joins the first basis that it fits, so heavy terms end up together.
    """
    letters = x + 2 * z.astype(np.int8)
    bases = np.zeros_like(letters)
    count = 0
    basis_of = np.zeros(sizes.size, np.intp)
    for term in np.argsort(-sizes.astype(np.float32), kind="stable").tolist():
        sites = np.flatnonzero(letters[term])
        own = letters[term, sites]
        known = bases[: count + 1, sites]  # the last is still empty, and so fits any term
        basis_of[term] = np.argmax(((known == 0) | (known == own)).all(axis=1))
        bases[basis_of[term], sites] = own
        count = min(max(count, basis_of[term] + 1), sizes.size - 1)
    return basis_of


def _allocated(
    workload: Workload, rate: float, circuits: DistinctCircuits, tiers: _Tiers
) -> tuple[list[Job], Floats]:
    """Return the jobs and the chances at `rate` shots for a unit of weight and a unit of a basis's norm."""
    adapter = workload.adapter
    ideal = rate * np.outer(np.abs(circuits.weights), tiers.norms / np.sqrt(tiers.bases))
    fewest_repeats = 2 if _needs_repeats(workload) else 1
    fewest_shots = adapter.executed_shots(1)
    is_run, chances = _left_to_chance(
        ideal, fewest_repeats * fewest_shots, circuits, workload.contents.weighting.seed
    )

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


def _left_to_chance(ideal: Floats, least: int, circuits: DistinctCircuits, seed: int) -> tuple[Array, Floats]:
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
    for tier in range(1, ideal.shape[1]):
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
    each = adapter.executed_shots(1) * len(workload.noise_factors)
    # At worst a circuit runs twice in every basis, with a calibration as long.
    of_a_circuit = 2 * each * int(tiers.bases.sum()) * (2 if adapter.calibration_shots(1) else 1)
    counts = [2**power for power in range(3, workload.first_members.size.bit_length())]
    if fitting := [count for count in counts if count * of_a_circuit <= total]:
        remedies.append(f"draw the batch with circuits={fitting[-1]}")
    if adapter.is_from_ibm and each > len(workload.folded) and needed <= total * each:
        remedies.append("set the estimator's resilience_level to 0, with no twirling")
    why = f", since each takes at least {each} executions in a basis" if each > 1 else ""
    return f"total_shots={total} is too few for these circuits and bases{why}; {', or '.join(remedies)}"
