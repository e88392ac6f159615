"""At a small k, the decomposition of a state is a short list. Use all of it, or truncate the list.

Its positive members are the design's subsets, weighted by their probabilities. Its negative ones are the
differences of two sampled entries, weighted by how much more rarely they are drawn together than by chance.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats, Indices
from ..._paper.cut import Cut
from ..._paper.magnitudes import phases_of
from ...sampling._pivotal import PivotalScheme
from ...sampling._probabilities import inclusion_probabilities
from .._weights.lists import FEWEST_TO_TRUNCATE
from .._weights.measured import FEWEST_TRUSTED_REPEATS

_MOST_ENTRIES = 10**6  # of a list, which bounds the time and the memory of writing it down
_ROUNDING = 1e-14  # of the summed weights
ROUNDING_OF_A_LIST = 1e-13  # relative to the summed weights; the error bar of a whole list is no smaller
# Terms that are expected ln 10 times are missed by one batch in ten. Two error bars must cover that.
MISSED_TERMS = math.log(10) / 2
LEAST_SHARE = 1 / 8  # of the circuits, for either sign, since observables differ in which is the noisier


class Listing(NamedTuple):
    """Every member of a state's decomposition, with its weight. The positive ones come first."""

    cut: Cut
    subsets: Indices  # of the sampled entries, a row for each positive member
    pairs: Indices  # a row for each negative member
    weights: Floats

    def member(self, index: int) -> tuple[Indices, Array]:
        """Return a member's entries and their values, at any norm."""
        if index < len(self.subsets):
            entries = np.union1d(np.flatnonzero(self.cut.scheme.q == 1), self.subsets[index])
            return entries, self.cut.values_at(entries)
        entries = self.pairs[index - len(self.subsets)]
        return entries, phases_of(self.cut.vector[entries]) * [1, -1]

    def chances(self, circuits: int) -> Floats:
        """Return how likely each member is to be among that many chosen ones.

        Within a sign they go as the weights, up to 1.

        A positive member differs from the next by about the cut's level, and a negative one by about 1.
        """
        sizes = np.abs(self.weights)
        positive, negative = np.split(sizes, [len(self.subsets)])
        scatters = np.append(positive * min(1.0, self.cut.level), negative)
        fair = round(inclusion_probabilities(scatters, circuits)[: positive.size].sum())
        fewest = math.ceil(LEAST_SHARE * circuits)
        for_negative = min(max(circuits - fair, fewest), circuits - min(fewest, positive.size), negative.size)
        for_positive = min(circuits - for_negative, positive.size)
        parts = [(positive, for_positive), (negative, circuits - for_positive)]
        return np.concatenate([inclusion_probabilities(*part) for part in parts if part[0].size])

    def variances(self, chances: Floats) -> Floats:
        """Return the three variances of `Coupling.variances`, from the choice of members.

        A member of weight w and chance p adds w^2 (1 / p - 1) times its squared distance from the mean of its
        sign. With level L, and the weight S = 2 L^2 E in the entries that are exchanged, that distance is
        min(1, 2 S) for a positive member's whole matrix and L^2 S for its diagonal. For a negative member,
        which has two equal entries, it is 1 and 1 / 2. The third variance divides each diagonal entry by its
        amplitude's magnitude.
        """
        excess = self.weights**2 * (1 / chances - 1)
        positive, negative = np.split(excess, [len(self.subsets)])
        sampled_weight = self.cut.level**2 * 2 * self.cut.exchanges
        of_a_positive = np.array([min(1.0, 2 * sampled_weight), self.cut.level**2 * sampled_weight])
        whole, diagonal = positive.sum() * of_a_positive + negative.sum() * np.array([1, 1 / 2])
        magnitudes = np.abs(self.cut.vector)
        of_subsets = self.cut.level**4 * positive @ (1 / magnitudes[self.subsets]).sum(axis=1)
        of_pairs = negative @ (1 / magnitudes[self.pairs]).sum(axis=1) / 4
        # The order of the list balances one of a pair's two entries.
        return np.array([whole, diagonal, (of_subsets + of_pairs) / 2])


def listing_of(cut: Cut, bits: Array, is_signed: bool) -> Listing | None:
    """Return the list of a unit vector with these basis states, or None if it is too long to write down."""
    scheme = cut.scheme
    assert isinstance(scheme, PivotalScheme)
    sampled = np.count_nonzero((scheme.q > 0) & (scheme.q < 1))
    if is_signed and sampled**2 > 2 * _MOST_ENTRIES:
        return None
    found = scheme.all_subsets(_MOST_ENTRIES)
    if found is None:
        return None
    probabilities, subsets = found
    deficits, pairs = scheme.all_noise_pairs() if is_signed else (np.zeros(0), np.zeros((0, 2), np.intp))
    growth = cut.solution.norm_growth
    weights = np.append(growth * probabilities, -2 * growth * cut.level**2 * deficits)
    matters = is_above_rounding(np.abs(weights))
    largest = np.argmax(np.abs(cut.vector).astype(np.float32))  # so that rounding decides no tie
    distances = np.count_nonzero(bits != bits[largest], axis=1)
    positive = _alike_together(subsets, distances, matters[: probabilities.size])
    negative = _alike_together(pairs, distances, matters[probabilities.size :])
    return Listing(
        cut, subsets[positive], pairs[negative], weights[np.append(positive, probabilities.size + negative)]
    )


def _alike_together(members: Indices, distances: Indices, matters: Array) -> Indices:
    """Return the members that matter, ordered by their bits' distance from the largest amplitude's, and then
    by their entries.

    That distance is a molecule's excitation rank. A draw in this order is stratified, which leaves a quarter
    of the variance in an energy.
    """
    order = np.lexsort((*members.T, distances[members].sum(axis=1)))
    return order[matters[order]]


def chosen_members(weights: Floats, chances: Floats, rng: np.random.Generator) -> Indices:
    """Draw the members to use.

    A fixed number is drawn of each sign, so its total weight is the same in every batch.
    """
    chosen = []
    for part in (np.flatnonzero(weights > 0), np.flatnonzero(weights < 0)):
        if part.size:
            drawn = PivotalScheme(chances[part], round(chances[part].sum())).sample(None, rng)
            chosen.append(part[drawn])
    return np.concatenate(chosen)


def is_above_rounding(sizes: Floats) -> Array:
    """Say which terms matter. The others together weigh no more than the rounding of the sum.

    A solver's noise in place of zeros would otherwise fill a batch with circuits that change nothing.
    """
    ascending = np.argsort(sizes)
    matters = np.ones(sizes.size, bool)
    matters[ascending] = np.cumsum(sizes[ascending]) > _ROUNDING * sizes.sum()
    return matters


def without_copies(circuits: int) -> int:
    """Return how many circuits of a truncated list are distinct.

    The others are kept for copies, since only their scatter shows the shot noise of terms that are certain.
    """
    copies = max(FEWEST_TRUSTED_REPEATS, circuits // 16)
    return max(circuits - copies, min(circuits, FEWEST_TO_TRUNCATE))


def copies_of_terms(weights: Floats, spare: int, is_a_pair: Array | None = None) -> Indices:
    """Return how often each term stands in a batch that has `spare` circuits left over.

    Those become copies of the heaviest terms, which share their weight. A pair is copied as a whole.
    """
    costs = np.ones(weights.size, np.intp) if is_a_pair is None else 1 + is_a_pair
    copies = np.ones(weights.size, np.intp)
    sizes = np.abs(weights).astype(np.float32).tolist()  # so that rounding decides no tie
    heaviest = [(-size, index) for index, size in enumerate(sizes)]
    heapq.heapify(heaviest)
    while spare:
        _, index = heapq.heappop(heaviest)
        if costs[index] <= spare:
            spare -= costs[index]
            copies[index] += 1
            heapq.heappush(heaviest, (-sizes[index] / copies[index], index))
    return copies
