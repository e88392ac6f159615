"""Which sparse states to prepare, and with what weights.

For a unit vector v, the robustness theorem is the identity v v^H = (1 + R) tau - R sigma, where tau and
sigma mix k-sparse states. The other methods have the positive part alone.
"""

import dataclasses
import math

import numpy as np

from ..._base.memory import require_memory
from ..._base.types import Floats, Indices
from ..._paper import Ensemble, smallest_k
from ..._paper.vector import cut_of
from ...sampling._systematic import balanced_draws
from .._weights.groups import FEWEST_TRUSTED_GROUPS, GroupWeighting, independent_weighting, with_fixed_totals
from .._weights.lists import FEWEST_TO_TRUNCATE, ListWeighting
from .._weights.request import Request
from .._weights.weighting import (
    HOPELESS_OVERHEAD,
    MODEST_OVERHEAD,
    FloorFactors,
    OneCircuit,
    Weighting,
    overhead_of,
    robustness_of,
)
from .coupling import Coupling, Member, coupling_of
from .listing import (
    LEAST_SHARE,
    MISSED_TERMS,
    ROUNDING_OF_A_LIST,
    Listing,
    chosen_members,
    copies_of_terms,
    listing_of,
    without_copies,
)
from .pairing import draw_pairs, least_paired_k, paired_overhead
from .sparse_state import SparseState
from .synthesis import require_preparable

_BYTES_OF_GATES = 200  # for each amplitude, at the least
_MOST_RISE_IN_OVERHEAD = 1.02  # that coupling may cause, through entries that two pieces share
_FEWEST_EXPECTED_EXCHANGES = 8  # with fewer, most coupled circuits would have no weight


def draw_sparse(state: SparseState, request: Request) -> tuple[Weighting, list[SparseState]]:
    """Return the weights and the states of a batch.

    "Signed batches" in `mathematics.md` explains the choice of scheme.
    """
    k = request.k or _least_k(state, request)
    ensemble = Ensemble(state.values, k, method=request.truncation)
    is_paired = request.method == "paired"
    overhead = (
        paired_overhead(state, None if request.has_growing_blocks else k)
        if is_paired
        else overhead_of(ensemble.norm_growth - 1)
    )
    if request.k is not None and overhead > HOPELESS_OVERHEAD:
        choice = "the default k" if request.has_growing_blocks else f"k = {k}"
        raise ValueError(
            f"{choice} is hopeless: it costs {overhead:.3g} times the shots; k = "
            f"{_least_k_for_overhead(state, request, MODEST_OVERHEAD)} costs at most {MODEST_OVERHEAD} times"
        )
    size = min(k, state.values.size)
    require_preparable(size, state)
    rng = np.random.default_rng(request.seed)
    if request.method == "top" or ensemble.trace_distance_bound == 0:
        weighting = OneCircuit.of(request.method, k, request.seed, ensemble.trace_distance_bound)
        return weighting, [state.part(*ensemble.sample_sparse(rng=rng))]
    memory = request.circuits * size * (state.qubits + _BYTES_OF_GATES)
    require_memory(memory, f"{request.circuits} circuits", "ask for fewer")
    if is_paired:
        return draw_pairs(state, None if request.has_growing_blocks else k, request, rng)
    is_signed = request.method == "signed"
    listing = listing_of(cut_of(ensemble), state.bits, is_signed)
    if listing is not None and listing.weights.size <= request.circuits:
        return _listed(state, listing, np.ones(listing.weights.size), k, request, rng)
    request.require_enough_circuits()
    if not is_signed:
        return _balanced(state, ensemble, request, rng)
    # All is decided before anything is drawn, so the choice adds no bias.
    coupling = coupling_of(state.values, ensemble)
    coupled_from = _fewest_coupled_circuits(coupling, request, overhead)
    may_truncate = request.circuits >= FEWEST_TO_TRUNCATE
    if (
        listing is not None
        and may_truncate
        and _is_quieter(listing, coupling, coupled_from, request.circuits)
    ):
        return _listed(state, listing, _chances(listing, request.circuits), k, request, rng)
    if request.circuits >= coupled_from:
        return _coupled(state, coupling, k, request, rng)
    return _independent(state, ensemble, request, rng)


def _chances(listing: Listing, circuits: int) -> Floats:
    return listing.chances(min(listing.weights.size, without_copies(circuits)))


def _is_quieter(listing: Listing, coupling: Coupling, coupled_from: float, circuits: int) -> bool:
    """Say whether a truncated list serves this many circuits better than coupled draws do.

    More circuits must never bring more noise. So a larger batch never returns from the list to coupled draws,
    and the list replaces them only from a size at which it is the quieter by every measure.
    """
    # With no entry that every draw keeps, a and b have little in common, and so little that could cancel.
    if coupled_from >= listing.weights.size or not coupling.always.size:
        return True
    size = int(coupled_from)
    while size <= max(circuits, coupled_from):
        of_the_list = listing.variances(_chances(listing, size))
        if np.all(of_the_list <= coupling.variances(_group_sizes(size // coupling.unit_size))):
            return True
        size += size // 4
    return False


def _listed(
    state: SparseState, listing: Listing, chances: Floats, k: int, request: Request, rng: np.random.Generator
) -> tuple[Weighting, list[SparseState]]:
    """Return a batch whose members are taken from the list, each with its chance."""
    chosen = chosen_members(listing.weights, chances, rng)
    weights = listing.weights[chosen] / chances[chosen]
    copies = copies_of_terms(weights, request.circuits - weights.size)
    order = np.repeat(np.arange(chosen.size), copies)
    # A member that no batch like this one meets weighs about as much as one that was drawn.
    drawn = weights[chances[chosen] < 1]
    positive = drawn.max(initial=0)
    negative = -drawn.min(initial=0)
    level = listing.cut.level
    floor_factors = FloorFactors(
        by_norm=ROUNDING_OF_A_LIST * np.abs(weights).sum(),
        by_deviation=MISSED_TERMS * math.hypot(level * positive, negative),
        by_range=MISSED_TERMS * math.hypot(level**2 * positive, negative),
    )
    solution = listing.cut.solution
    is_signed = request.method == "signed"
    weighting = ListWeighting(
        request.method,
        k,
        request.seed,
        robustness=solution.optimum if is_signed else 0.0,
        trace_distance_bound=0.0 if is_signed else solution.trace_distance_bound,
        weights=(weights / copies)[order],
        parts=(weights < 0).astype(np.intp)[order],
        groups=order,
        floor_factors=floor_factors,
        chances=chances[chosen][order],
    )
    states = [state.part(*listing.member(index)) for index in chosen.tolist()]
    return weighting, [states[index] for index in order]


def _least_k(state: SparseState, request: Request) -> int:
    if request.max_overhead is not None:
        return _least_k_for_overhead(state, request, request.max_overhead)
    assert request.max_trace_distance is not None
    return smallest_k(state.values, request.max_trace_distance, method=request.truncation)


def _least_k_for_overhead(state: SparseState, request: Request, overhead: float) -> int:
    if request.method == "paired":
        return least_paired_k(state, overhead)
    robustness = robustness_of(overhead)
    return smallest_k(state.values, robustness / (1 + robustness), method="robustness")


def _group_sizes(units: int) -> Indices:
    """Return the sizes of at least 16 equal groups of units, if there are that many.

    A group's noise is sure to fall only when its size doubles, so the size is a power of two.
    """
    size = 1 << (max(1, units // FEWEST_TRUSTED_GROUPS).bit_length() - 1)
    return np.full(units // size, size)


def _plain_weighting(ensemble: Ensemble, request: Request, negative: int) -> Weighting:
    is_signed = request.method == "signed"
    bound = ensemble.trace_distance_bound
    return independent_weighting(
        request.method,
        ensemble.k,
        request.seed,
        positive=request.circuits - negative,
        negative=negative,
        robustness=bound * ensemble.norm_growth if is_signed else 0.0,
        trace_distance_bound=0.0 if is_signed else bound,
        level=cut_of(ensemble).level,
        exchanges=cut_of(ensemble).exchanges,
    )


def _balanced(
    state: SparseState, ensemble: Ensemble, request: Request, rng: np.random.Generator
) -> tuple[Weighting, list[SparseState]]:
    """Return a batch of positive members in balanced groups.

    Each draw by itself is systematic, so the method's bound holds.
    """
    count = min(request.circuits, FEWEST_TRUSTED_GROUPS)
    sizes = request.circuits // count + (np.arange(count) < request.circuits % count)
    rows = np.concatenate([balanced_draws(ensemble.inclusion, ensemble.k, size, rng) for size in sizes])
    groups = np.repeat(np.arange(sizes.size), sizes)
    weighting = dataclasses.replace(_plain_weighting(ensemble, request, negative=0), groups=groups)
    return weighting, [state.part(indices, cut_of(ensemble).values_at(indices)) for indices in rows]


def _independent(
    state: SparseState, ensemble: Ensemble, request: Request, rng: np.random.Generator
) -> tuple[Weighting, list[SparseState]]:
    """Return a signed batch whose members are drawn independently.

    The variance is least with circuits in proportion to each part's weight times its scatter. A Pauli string
    scatters by about one exchange among the positive states, and by about 1 among the negative ones, which
    have two amplitudes. Other observables differ, so neither part is left with very few.
    """
    circuits = request.circuits
    robustness = ensemble.trace_distance_bound * ensemble.norm_growth
    share = robustness / (robustness + (1 + robustness) * cut_of(ensemble).level)
    fewest = min(circuits // 2, max(FEWEST_TRUSTED_GROUPS, math.ceil(LEAST_SHARE * circuits)))
    negative = min(max(round(share * circuits), fewest), circuits - fewest)
    draws = list(zip(*ensemble.sample_sparse(circuits - negative, rng), strict=True))
    draws += zip(*ensemble.sample_noise_sparse(negative, rng), strict=True)
    return _plain_weighting(ensemble, request, negative), [state.part(*draw) for draw in draws]


def _fewest_coupled_circuits(coupling: Coupling, request: Request, least_overhead: float) -> float:
    """Return the least batch that is large enough for coupled draws, or infinity if they cost too much."""
    allowed = min(_MOST_RISE_IN_OVERHEAD * least_overhead, request.max_overhead or math.inf)
    if overhead_of(coupling.robustness) > allowed or not coupling.exchanges:
        return math.inf
    units = max(FEWEST_TRUSTED_GROUPS, np.ceil(_FEWEST_EXPECTED_EXCHANGES / coupling.exchanges))
    return float(coupling.unit_size * units)


def _coupled(
    state: SparseState, coupling: Coupling, k: int, request: Request, rng: np.random.Generator
) -> tuple[Weighting, list[SparseState]]:
    """Return a signed batch whose negative members are coupled to its positive ones."""
    sizes = _group_sizes(request.circuits // coupling.unit_size)
    units = int(sizes.sum())
    drawn = [coupling.draw_group(size, rng) for size in sizes.tolist()]
    members, weights, parts, groups = weighted_members(drawn, sizes, coupling.robustness)
    copies = copies_of_terms(weights, request.circuits - weights.size)
    order = np.repeat(np.arange(weights.size), copies)
    order = order[np.argsort(weights[order] < 0, kind="stable")]
    # A rare entry in one a or b moves the estimate by the level times (M - <M>) v there. To second order it
    # takes the entry in both, and the negative circuits show what such entries' values are.
    chance = min(1.0, units * coupling.exchanges)
    floor_factors = FloorFactors(
        by_deviation=coupling.level * chance / units, by_range=coupling.level**2 / units
    )
    weighting = GroupWeighting(
        "signed",
        k,
        request.seed,
        coupling.robustness,
        0.0,
        (weights / copies)[order],
        parts[order],
        groups[order],
        floor_factors,
    )
    return weighting, [state.part(*members[index][:2]) for index in order]


def weighted_members(
    drawn: list[list[Member]], sizes: Indices, robustness: float
) -> tuple[list[Member], Floats, Indices, Indices]:
    """Return the members of all groups, which have `sizes` units; and each one's weight, part and group.

    How many entries a and b share is random, and would be noise in an energy. Fixing each sign's total weight
    takes it out.
    """
    members = [member for group in drawn for member in group]
    groups = np.repeat(np.arange(len(drawn)), [len(group) for group in drawn])
    weights = np.array([member.weight for member in members]) / sizes.sum()
    parts = (weights < 0).astype(np.intp)
    expected = np.outer(sizes / sizes.sum(), [1 + robustness, -robustness])
    return members, with_fixed_totals(weights, parts, groups, expected), parts, groups
