"""Decide the shots of each circuit in each measurement basis, and divide them into repeats.

Shot noise is measured from the scatter between repeats, so every circuit runs at least twice if it can. The
exception is a batch that was drawn in independent groups, since those groups are repeats already.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats, Indices
from ...sampling._pivotal import PivotalScheme
from ...sampling._probabilities import inclusion_probabilities
from .._weights.tiers import strata_of
from .adapter import Adapter
from .jobs import Job, executions_of, largest_request, most_shots_of_a_row, packed

# The repeats are shared out as the variance is. With 32 for one circuit, the error bar is good to 13%.
_REPEATS_IN_ALL = 64
_MOST_REPEATS = 32
_LEAST_SHOTS_KEPT = 0.9  # the share of a circuit's shots that must survive their division into equal repeats
# The runtime fits an exponential to each repeat, and that fit often fails on fewer shots.
_LEAST_SHOTS_TO_EXTRAPOLATE = 1024
LEAST_SHARE_OF_CALIBRATION = 0.1  # of a job's shots in one basis; its noise is then small beside theirs
# Between the norms of neighbouring tiers' bases; sharing shots within one costs 10% in variance.
_TIER_RATIO = 3
_MOST_TIERS = 6  # lighter bases have under 1 / 243 of the largest norm, and join the last tier
_FEWEST_DRAWN = 8  # circuits of each sign in a light tier
# The square of a light tier's value in one circuit, over its variance in one shot. A sparse circuit gives a
# value in about one basis of a molecule's, so this is small. It sets how readily such a pair is left to
# chance.
_SIGNAL_TO_NOISE = 1 / 16


class DistinctCircuits(NamedTuple):
    """The batch's distinct circuits, as the allocation needs them."""

    members: Indices  # one member that stands for each
    weights: Floats  # of all its copies together
    gates: Indices
    partners: Indices  # the other circuit of each one's pair, or itself
    needs_repeats: bool

    @property
    def most_in_a_term(self) -> int:
        """The number of circuits that one job must have room for: 2 if there are pairs."""
        return 1 + int(np.any(self.partners != np.arange(self.partners.size)))


class Tiers(NamedTuple):
    """Sets of measurement bases that get the same shots, from the heaviest to the lightest."""

    bases: Indices  # the most that any circuit has
    norms: Floats  # the 2-norm of each one's coefficients


def jobs_for_shots(
    shots: Indices | None,
    partners: Indices,
    circuit_of: Indices,
    circuits: DistinctCircuits,
    bases: int,
    adapter: Adapter,
) -> list[Job]:
    """Return the jobs that give each member its shots in every basis.

    They never execute more than one run would. `circuit_of` has each member's place in `circuits`. With no
    shots, each member runs once at the default.
    """
    gates = circuits.gates[circuit_of]
    is_leading = partners >= np.arange(partners.size)
    if shots is None:
        members = np.flatnonzero(is_leading)
        rows = Job(members, np.zeros_like(members), None)
        return packed(
            rows, partners[members], np.full(members.size, bases), gates[members], adapter, lambda _: 0
        )
    bases_of_a_term = bases * circuits.most_in_a_term
    copies = np.bincount(circuit_of)
    variances = circuits.weights**2 / np.maximum(1, np.bincount(circuit_of, shots))
    wanted = np.ceil(_wanted_repeats(variances, circuits) / copies)[circuit_of]
    jobs = []
    for level in np.unique(shots[shots > 0])[::-1].tolist():
        members = np.flatnonzero(is_leading & (shots == level))
        repeats, each = _divided(level, int(wanted[members].max()), bases_of_a_term, adapter)
        rows = Job(np.tile(members, repeats), np.zeros(members.size * repeats, np.intp), each)
        # Shorter rows would also shorten the readout calibration, which no repeat measures.
        is_restored = (
            repeats > 1 and adapter.may_size_the_calibration and not adapter.needs_a_job_for_each_pub
        )
        unsplit = min(level, most_shots_of_a_row(bases_of_a_term, adapter))
        twirls = adapter.calibration_shots(unsplit) // adapter.twirls(each)[1] if is_restored else 0
        row_bases = np.full(rows.members.size, bases)
        jobs += packed(rows, partners[rows.members], row_bases, gates[rows.members], adapter, _always(twirls))
    return jobs


def _always(twirls: int) -> Callable[[int], int]:
    return lambda _: twirls


def tier_of_each_term(x: Array, z: Array, sizes: Floats, groups_terms: bool) -> Indices:
    """Return each Pauli term's tier. `sizes` are the magnitudes of their coefficients."""
    basis_of = _sorted_insertion(x, z, sizes) if groups_terms else np.arange(sizes.size)
    norms = np.sqrt(np.bincount(basis_of, sizes**2))
    exponents = np.minimum(_MOST_TIERS - 1, np.round(np.log(norms.max() / norms) / math.log(_TIER_RATIO)))
    return np.asarray(np.unique(exponents, return_inverse=True)[1][basis_of], np.intp)


def jobs_for_a_total(
    total: int, circuits: DistinctCircuits, tiers: Tiers, adapter: Adapter, seed: int
) -> tuple[list[Job], Floats]:
    """Return jobs that execute at most `total`, and the chance that each circuit had to run in each tier.

    Circuit i gets shots in basis b in proportion to |weight_i| times the 2-norm of that basis's coefficients.
    A pair whose share is less than the fewest shots that a row can have runs only with some chance.
    """

    def executions(jobs: list[Job]) -> int:
        return sum(executions_of(job, tiers.bases[job.tiers], adapter) or 0 for job in jobs)

    def allocated(log_rate: float) -> tuple[list[Job], Floats]:
        return _allocated(math.exp(log_rate), circuits, tiers, adapter, seed)

    sizes = np.outer(np.abs(circuits.weights), tiers.norms * np.sqrt(tiers.bases))
    too_high = math.log(4 * total / sizes.sum())
    fitting = too_high - 60
    best = allocated(fitting)
    if executions(best[0]) > total:
        raise ValueError(_too_few(total, executions(best[0]), circuits, tiers, adapter))
    while too_high - fitting > 1e-3:
        middle = (fitting + too_high) / 2
        candidate = allocated(middle)
        if executions(candidate[0]) <= total:
            fitting, best = middle, candidate
        else:
            too_high = middle
    return best


def _wanted_repeats(variances: Floats, circuits: DistinctCircuits) -> Floats:
    if not circuits.needs_repeats:
        return np.ones(variances.shape)
    return np.asarray(np.clip(_REPEATS_IN_ALL * variances / variances.sum(), 2, _MOST_REPEATS))


def _least_shots_of_a_repeat(adapter: Adapter) -> int:
    return _LEAST_SHOTS_TO_EXTRAPOLATE if adapter.noise_factors > 1 else 1


def _divided(shots: int, wanted: int, bases: int, adapter: Adapter) -> tuple[int, int]:
    """Return a number of repeats near the wanted one, and the shots of each."""
    if not adapter.takes_shots:
        return 1, shots
    executed = adapter.executed_shots(shots)
    fewest = -(-executed // adapter.executed_shots(most_shots_of_a_row(bases, adapter)))
    wanted = max(fewest, min(wanted, max(2, executed // _least_shots_of_a_repeat(adapter))))
    if wanted == 1:
        return 1, shots

    def kept(repeats: int) -> float:
        each = largest_request(executed // repeats, adapter)
        return repeats * adapter.executed_shots(each) / executed if each else 0.0

    exact = [repeats for repeats in range(wanted, wanted * 3 // 2) if kept(repeats) == 1]
    others = [*range(wanted, wanted + _MOST_REPEATS), *range(wanted - 1, fewest - 1, -1)]
    repeats = next((each for each in (*exact, *others) if kept(each) >= _LEAST_SHOTS_KEPT), fewest)
    return repeats, (largest_request(executed // repeats, adapter) or shots) if repeats > 1 else shots


def _sorted_insertion(x: Array, z: Array, sizes: Floats) -> Indices:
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
    rate: float, circuits: DistinctCircuits, tiers: Tiers, adapter: Adapter, seed: int
) -> tuple[list[Job], Floats]:
    """Return the jobs and the chances for `rate` shots for each unit of a circuit's weight times a basis's
    norm.
    """
    ideal = rate * np.outer(np.abs(circuits.weights), tiers.norms / np.sqrt(tiers.bases))
    fewest_repeats = 2 if circuits.needs_repeats else 1
    fewest_shots = adapter.executed_shots(1)
    is_run, chances = _drawn_pairs(ideal, fewest_repeats * fewest_shots, circuits, seed)

    wanted = _wanted_repeats(ideal * tiers.bases, circuits)
    wanted = np.maximum(fewest_repeats, np.minimum(wanted, ideal / _least_shots_of_a_repeat(adapter)))
    # Shots are powers of two, so that few jobs are needed. Pairs of equal weight round up at slightly
    # different rates, or the total would jump by a factor of 2 and leave much of itself unused.
    offsets = 0.45 + 0.1 * np.linspace(0, 1, ideal.size).reshape(ideal.shape)
    exponents = np.floor(np.log2(np.maximum(1, ideal / wanted / fewest_shots)) + offsets).astype(np.intp)
    most_shots = most_shots_of_a_row(int(tiers.bases.max()) * circuits.most_in_a_term, adapter)
    requests = [
        largest_request(min(most_shots, fewest_shots << exponent), adapter) or 1
        for exponent in range(exponents.max() + 1)
    ]
    shots = np.array(requests)[exponents]
    executed = np.array([adapter.executed_shots(request) for request in requests])[exponents]
    repeats = np.maximum(fewest_repeats, np.floor(ideal / executed + offsets)).astype(np.intp) * is_run

    jobs = []
    for level in np.unique(shots[is_run])[::-1].tolist():
        pairs = np.flatnonzero(is_run & (shots == level))
        counts = repeats.ravel()[pairs]
        in_turn = np.argsort(np.concatenate([np.arange(count) for count in counts]), kind="stable")
        circuit, tier = np.divmod(np.repeat(pairs, counts)[in_turn], tiers.bases.size)
        rows = Job(circuits.members[circuit], tier, level)
        jobs += packed(
            rows,
            circuits.members[circuits.partners[circuit]],
            tiers.bases[tier],
            circuits.gates[circuit],
            adapter,
            _calibration_for(level, adapter),
        )
    return jobs, chances


def _drawn_pairs(ideal: Floats, least: int, circuits: DistinctCircuits, seed: int) -> tuple[Array, Floats]:
    """Return which circuits run in which tiers, and how likely that was. All run in the heaviest tier.

    A pair that runs with the chance p adds a variance of (1 / least + signal to noise) / p, for a cost of p *
    least. A fixed number is drawn of each sign, so a value that its circuits share adds no noise.
    """
    weights = circuits.weights
    strata = strata_of(weights, circuits.partners)
    is_run = np.zeros(ideal.shape, bool)
    is_run[np.concatenate(strata)] = True
    chances = np.ones(ideal.shape)
    best_chances = np.minimum(1, ideal * math.sqrt((1 / least + _SIGNAL_TO_NOISE) / least))
    for tier in range(1, ideal.shape[1]):
        for number, part in enumerate(strata):
            count = max(_FEWEST_DRAWN, round(best_chances[part, tier].sum()))
            if count < part.size:
                chances[part, tier] = inclusion_probabilities(np.abs(weights[part]) + 1e-300, count)
                drawn = PivotalScheme(chances[part, tier], count).sample(
                    None, np.random.default_rng([seed, 2, tier, number])
                )
                is_run[part, tier] = np.isin(np.arange(part.size), drawn)
    return is_run, np.minimum(chances, chances[circuits.partners])


def _calibration_for(shots: int, adapter: Adapter) -> Callable[[int], int]:
    """Return a function from a job's number of rows to the twirls of its readout calibration."""
    twirls = adapter.twirls(shots)[0]
    is_ours = adapter.may_size_the_calibration
    return lambda rows: math.ceil(max(1, LEAST_SHARE_OF_CALIBRATION * rows) * twirls) if is_ours else 0


def _too_few(total: int, needed: int, circuits: DistinctCircuits, tiers: Tiers, adapter: Adapter) -> str:
    def at_most(count: int) -> int:
        """Return the least executions of that many distinct circuits, half of each sign, with some room to
        spare.
        """
        weights = np.resize([1.0, -1.0], count)
        other = DistinctCircuits(
            np.arange(count),
            weights,
            np.full(count, circuits.gates.max()),
            np.arange(count),
            needs_repeats=True,
        )
        jobs, _ = _allocated(1e-9, other, tiers, adapter, seed=0)
        return math.ceil(1.1 * sum(executions_of(job, tiers.bases[job.tiers], adapter) or 0 for job in jobs))

    remedies = [f"give total_shots={needed}"]
    counts = [2**power for power in range(2, circuits.weights.size.bit_length())]
    if fitting := [count for count in counts if at_most(count) <= total]:
        remedies.append(f"draw the batch with circuits={fitting[-1]}")
    each = adapter.executed_shots(1) * adapter.noise_factors
    if each > 1 and needed <= total * each:
        remedies.append("set the estimator's resilience_level to 0, with no twirling")
    why = f", since each takes at least {each} executions in a basis" if each > 1 else ""
    return f"total_shots={total} is too few for these circuits and bases{why}; {', or '.join(remedies)}"
