"""Paired batches, in which two circuits with the same gates and opposite weights give each interference term.

The amplitudes are sorted by size and cut into *blocks*. With unit blocks |g> of the norms a_g, and with |gh+>
and |gh-> for (|g> + |h>) / sqrt 2 and (|g> - |h>) / sqrt 2, the state's density matrix is

    sum over g of a_g^2 |g><g|  +  sum over g < h of a_g a_h (|gh+><gh+| - |gh-><gh-|).

Entanglement forging splits its interference terms in this way (Eddins et al., arXiv:2104.10220).
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats, Indices
from ..._paper.cut import Cut, optimal_cut
from .._weights.lists import PairWeighting
from .._weights.request import Request
from .._weights.weighting import FloorFactors, OneCircuit, Weighting
from .listing import MISSED_TERMS, ROUNDING_OF_A_LIST, copies_of_terms, is_above_rounding, without_copies
from .sparse_state import SparseState, largest_first

_SMALL_NOISE = 0.01  # in the density matrix's Frobenius norm; a Pauli string feels about a twentieth of it
# Just over a quarter of the weight, so that rounding decides no tie. A triplet or a broken bond has two such.
_LARGE_AMPLITUDE = 0.5 + 1e-8
# Where no k is named, blocks grow down the list, since noise in a light pair only damps a small correction.
_GROWING_SIZES = (4, 4, 8, 8, 16)  # the last is repeated
_FIRST_SIZE = 256  # of a batch that picks its own
# Blocks are far fewer than pairs, and their weights fall faster, so this share of the circuits serves them.
_SHARE_OF_BLOCKS = 1 / 8
_AMPLE_BLOCKS = 16  # a small batch gives them up to a third, or the lightest would set the error bar's floor


class _Blocks(NamedTuple):
    """A unit state's blocks, from the largest norm down."""

    state: SparseState
    entries: list[Indices]
    norms: Floats

    def unit_values(self, block: int) -> Array:
        return np.asarray(self.state.values[self.entries[block]] / self.norms[block])

    def alone(self, block: int) -> SparseState:
        return self.state.part(self.entries[block], self.unit_values(block))

    def joined(self, first: int, second: int, sign: int) -> SparseState:
        entries = np.append(self.entries[first], self.entries[second])
        return self.state.part(entries, np.append(self.unit_values(first), sign * self.unit_values(second)))


class _Segments(NamedTuple):
    """All pairs g < h, in segments. A segment has one g, and every h from `start` to before `stop`."""

    g: Indices
    start: Indices
    stop: Indices
    weights: Floats  # the sum of a_g a_h over each


class _Selection(NamedTuple):
    """The optimal random cuts of the blocks' and the pairs' weights, for some number of circuits."""

    of_blocks: Cut
    segments: _Segments
    of_segments: Cut

    @property
    def noise(self) -> float:
        """The error that a draw is expected to leave in the density matrix, in the Frobenius norm."""
        of_blocks = self.of_blocks.vector**2 @ (1 / self.of_blocks.scheme.q - 1)
        lengths = self.segments.stop - self.segments.start
        of_pairs = self.segments.weights**2 @ (1 / self.of_segments.scheme.q - 1 / lengths)
        return math.sqrt(of_blocks + 2 * of_pairs)


def least_paired_k(state: SparseState, overhead: float) -> int:
    """Return the least k at which a paired batch costs at most this factor in shots."""
    ascending = np.sort(np.abs(state.values))
    others, alone = np.split(ascending, [-_count_alone(ascending)])
    lightest = np.append(0, np.cumsum(others**2))
    for size in range(1, (ascending.size + 1) // 2):
        norms = np.sqrt(-np.diff(lightest[::-size], append=0))
        if (alone.sum() + norms.sum()) ** 4 <= overhead:
            return 2 * size
    return ascending.size


def paired_overhead(state: SparseState, k: int | None) -> float:
    """Return the factor in shots that a paired batch costs at this k, or with growing blocks."""
    return 1.0 if state.values.size <= (k or 1) else float(_blocks_of(state, k).norms.sum() ** 4)


def draw_pairs(
    state: SparseState, k: int | None, request: Request, rng: np.random.Generator
) -> tuple[Weighting, list[SparseState]]:
    """Return the weights and the states of a paired batch. The heaviest terms are kept, and others drawn."""
    blocks = _blocks_of(state, k)
    sizes = np.array([each.size for each in blocks.entries])
    usual_sizes = np.maximum(sizes, _GROWING_SIZES[0]) if k is None else np.full(sizes.size, _block_size(k))
    k = k or int(np.sort(sizes)[-2:].sum())
    if blocks.norms.size == 1:
        return OneCircuit.of("paired", k, request.seed, 0.0), [blocks.alone(0)]
    circuits, warnings = _batch_size(blocks.norms, request)
    selection = _selection_for(blocks.norms, circuits)
    singles, single_weights, single_chances = _drawn(selection.of_blocks, rng)
    pairs, pair_weights, pair_chances = _drawn_pairs(blocks.norms, selection, rng)

    weights = np.append(single_weights, pair_weights)
    is_a_pair = np.arange(weights.size) >= singles.size
    distinct = singles.size + 2 * len(pairs)
    size = (
        min(circuits, distinct + circuits - without_copies(circuits)) if request.picks_its_size else circuits
    )
    copies = copies_of_terms(weights, size - distinct, is_a_pair)
    positive = np.repeat(np.arange(weights.size), copies)
    negative = positive[is_a_pair[positive]]
    terms = np.append(positive, negative)
    signs = np.repeat([1, -1], [positive.size, negative.size])

    # A Pauli string is at most 1 in a block, and joins one amplitude of a block to one of another.
    missed_block = 2 * single_weights[single_chances < 1].max(initial=0)
    shares = np.sqrt(usual_sizes[np.array(pairs)].prod(axis=1))
    missed_pair = 2 * (pair_weights / shares)[pair_chances < 1].max(initial=0)
    summed_sizes = float(blocks.norms.sum() ** 2)
    weighting = PairWeighting(
        "paired",
        k,
        request.seed,
        robustness=max(0.0, summed_sizes - 1) / 2,
        trace_distance_bound=0.0,
        weights=signs * (weights / copies)[terms],
        parts=is_a_pair.astype(np.intp)[terms],
        groups=terms,
        floor_factors=FloorFactors(
            by_norm=ROUNDING_OF_A_LIST * summed_sizes,
            by_string=MISSED_TERMS * math.hypot(missed_block, missed_pair),
        ),
        warnings=warnings,
        chances=np.append(single_chances, pair_chances)[terms],
    )
    plus = [*map(blocks.alone, singles), *(blocks.joined(g, h, 1) for g, h in pairs)]
    minus = [blocks.joined(g, h, -1) for g, h in pairs]
    return weighting, [plus[term] for term in positive] + [minus[term - singles.size] for term in negative]


def _block_size(k: int) -> int:
    return max(1, k // 2)


def _count_alone(magnitudes: Floats) -> int:
    """Return how many of the largest amplitudes are blocks by themselves, which need no CNOT."""
    return max(1, int(np.count_nonzero(magnitudes > _LARGE_AMPLITUDE)))


def _blocks_of(state: SparseState, k: int | None) -> _Blocks:
    magnitudes = np.abs(state.values)
    descending = largest_first(magnitudes)
    alone = _count_alone(magnitudes)
    *first_sizes, last_size = _GROWING_SIZES if k is None else (_block_size(k),)
    starts = np.cumsum([0, *[1] * alone, *first_sizes])
    starts = np.append(starts[:-1], np.arange(starts[-1], magnitudes.size, last_size))
    starts = starts[starts < magnitudes.size]
    norms = np.hypot.reduceat(magnitudes[descending], starts)
    entries = np.split(descending, starts[1:])
    order = largest_first(norms)
    order = order[is_above_rounding(norms[order])]
    return _Blocks(state, [entries[block] for block in order], norms[order])


def _batch_size(norms: Floats, request: Request) -> tuple[int, tuple[str, ...]]:
    """Return the most circuits to use, and a warning if the batch picked that size and it is too small."""
    if not request.picks_its_size:
        if request.circuits < norms.size**2:
            request.require_enough_circuits()
        return request.circuits, ()
    circuits = _FIRST_SIZE
    while (noise := _selection_for(norms, circuits).noise) > _SMALL_NOISE:
        if circuits >= request.circuits:
            warning = (
                f"the choice of circuits leaves an error of {noise:.2g} in the density matrix, where "
                f"{_SMALL_NOISE} is the aim, since a batch takes at most {circuits} unless it is told to; "
                "give more `circuits`, a larger k or a `tolerance`"
            )
            return circuits, (warning,)
        circuits *= 2
    return circuits, ()


def _selection_for(norms: Floats, circuits: int) -> _Selection:
    """Share the circuits between the blocks and the pairs, and find the best cut of each."""
    distinct = circuits if circuits >= norms.size**2 else without_copies(circuits)
    all_pairs = math.comb(norms.size, 2)
    share = max(round(_SHARE_OF_BLOCKS * distinct), min(_AMPLE_BLOCKS, distinct // 3))
    blocks = min(norms.size, max(share, distinct - 2 * all_pairs))
    pairs = min(all_pairs, (distinct - blocks) // 2)
    segments = _segments_of(norms, pairs)
    of_segments = optimal_cut(segments.weights, pairs, "unbiased")
    return _Selection(optimal_cut(norms**2, blocks, "unbiased"), segments, of_segments)


def _segments_of(norms: Floats, drawn: int) -> _Segments:
    """Return segments from which that many pairs can be drawn as if all pairs were listed.

    If D pairs are at least as heavy as the pair (g, h), then D / `drawn` pairs like it have a chance of at
    most 1 together, and can stand as one. So the segments grow geometrically, and are few.
    """
    g = np.arange(norms.size - 1)
    start = g + 1
    found = []
    while g.size:
        as_heavy = (g + 1) * start - g * (g + 1) // 2
        stop = np.minimum(norms.size, start + np.maximum(1, as_heavy // drawn))
        found.append(np.column_stack([g, start, stop]))
        goes_on = stop < norms.size
        g = g[goes_on]
        start = stop[goes_on]
    rows = np.concatenate(found)
    g, start, stop = rows[np.argsort(rows[:, 0], kind="stable")].T
    tails = np.append(np.cumsum(norms[::-1])[::-1], 0)
    return _Segments(g, start, stop, norms[g] * (tails[start] - tails[stop]))


def _drawn(cut: Cut, rng: np.random.Generator) -> tuple[Indices, Floats, Floats]:
    """Return the terms that a cut draws in their order, their weights in the batch, and their chances."""
    terms = np.sort(cut.scheme.sample(None, rng))
    chances = cut.scheme.q[terms]
    return terms, cut.vector[terms] / chances, chances


def _drawn_pairs(
    norms: Floats, selection: _Selection, rng: np.random.Generator
) -> tuple[list[tuple[int, int]], Floats, Floats]:
    """Draw segments as `_drawn` does, and then one pair from each, in proportion to its weight."""
    chosen, weights, chances = _drawn(selection.of_segments, rng)
    g, starts, stops, _ = selection.segments
    pairs = []
    for place, segment in enumerate(chosen.tolist()):
        own = norms[starts[segment] : stops[segment]]
        shares = own / own.sum()
        offset = rng.choice(shares.size, p=shares)
        pairs.append((int(g[segment]), int(starts[segment] + offset)))
        chances[place] *= shares[offset]
    return pairs, weights, chances
