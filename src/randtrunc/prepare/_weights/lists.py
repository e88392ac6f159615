"""The error bar of a batch that was taken from a list of terms.

A term that was chosen with probability p counts 1 - p times in the scatter between terms, which holds both
their choice and their shot noise. The other p times it has shot noise alone.
"""

import dataclasses

import numpy as np
from scipy import sparse

from ..._base.types import Array, Floats, Indices
from ...montecarlo._result import History
from ...montecarlo._statistics import student_factor
from .measured import Measured
from .weighting import Weighting

FEWEST_TO_TRUNCATE = 32  # circuits; fewer leave too few drawn terms in each part for an error bar


@dataclasses.dataclass(frozen=True, eq=False)
class ListWeighting(Weighting):
    """The weighting of terms from a list. A group is one term, with all the copies of its circuits."""

    chances: Floats = dataclasses.field(kw_only=True)  # how likely each member's term was to be chosen

    @property
    def shot_noise_shares(self) -> Floats:
        """The share of each member's shot noise that the scatter between the terms does not hold."""
        return self.chances

    def history(self, measured: Measured, mean: Array, floor: Floats) -> tuple[History, Floats]:
        """Return the estimate, whose standard error is from the choice of terms and from the shots."""
        (shot_noise,) = measured.shot_noise(self.weights**2 * self.chances, np.zeros_like(self.groups))
        scatter = np.hypot(self._noise_of_the_choice(measured), shot_noise)
        return History(np.array([self.weights.size]), mean[None], np.maximum(scatter, floor)[None]), scatter

    def _terms(self) -> tuple[Indices, Floats, sparse.csr_array]:
        """Return each term's first member, the summed sizes of its weights, and the matrix for its value."""
        first = np.unique(self.groups, return_index=True)[1]
        sizes = np.asarray(np.bincount(self.groups, np.abs(self.weights)), float)
        places = (self.groups, np.arange(self.groups.size))
        return first, sizes, sparse.csr_array((self.weights / sizes[self.groups], places))

    def _noise_of_the_choice(self, measured: Measured) -> Floats:
        """Return the standard error from the choice of terms.

        They were drawn in the order of the list, so each is compared with its neighbours alone. A term of
        weight w and chance p adds (1 - p) w^2 times its `neighbour_variances`.
        """
        first, sizes, averaging = self._terms()
        is_drawn = self.chances[first] < 1
        variances = np.zeros(len(measured.labels))
        factors = (1 - self.chances[first]) * sizes**2
        for part in np.unique(self.parts):
            drawn = np.flatnonzero(is_drawn & (self.parts[first] == part))
            if drawn.size > 1:
                # As in `neighbour_variances`, but a sampler's values are too many to make dense.
                steps = abs((averaging[drawn[1:]] - averaging[drawn[:-1]]) @ measured.values)
                shares = (factors[drawn[1:]] + factors[drawn[:-1]]) / 4 * drawn.size / (drawn.size - 1)
                widening = student_factor(drawn.size) if self.weights.size < FEWEST_TO_TRUNCATE else 1
                variances += widening**2 * shares @ (steps * steps)
        return np.asarray(np.sqrt(variances))


class PairWeighting(ListWeighting):
    """The weighting of a paired batch. The term of a pair has two circuits, of opposite weights.

    The members are the single circuits, then the first circuits of the pairs, and then their second ones.
    """

    @property
    def partners(self) -> Indices:
        """For each member, the other circuit of its pair, or itself if it is in no pair."""
        first_of_a_pair = int(np.argmax(self.parts))
        singles, paired = np.split(np.arange(self.weights.size), [first_of_a_pair])
        return np.append(singles, np.roll(paired, paired.size // 2))


def neighbour_variances(values: Array) -> Floats:
    """Return a variance for each row: a quarter of its summed squared differences to the rows beside it.

    The factor n / (n - 1) makes up for the two ends. A single row gets 0.
    """
    count = len(values)
    if count < 2:
        return np.zeros(values.shape)
    steps = np.pad(np.abs(np.diff(values, axis=0)) ** 2, [(1, 1), (0, 0)])
    return np.asarray((steps[1:] + steps[:-1]) / 4 * count / (count - 1))
