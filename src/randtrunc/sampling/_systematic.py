"""Systematic sampling, and balanced draws from it."""

import numpy as np

from .._base.jit import kernel, subroutine
from .._base.memory import require_memory
from .._base.types import Floats, Indices
from ._design import Design
from ._strata import StratifiedScheme, positions

_SLIVER = 1e-15  # two starts this close differ by rounding


class SystematicScheme(StratifiedScheme):
    """The scheme that selects the units at u, u + 1, u + 2 and so on, for one random offset u."""

    def _draw(self, count: int, rng: np.random.Generator) -> Indices:
        return self.subsets_at(rng.random(count))

    def subsets_at(self, offsets: Floats) -> Indices:
        """Return the subset that each offset selects, as a row."""
        strata = self._strata
        # Rounding can leave the last stratum short of 1, and the last point must still land in it.
        reach = np.repeat(strata.mass[-1:], strata.mass.size)
        sampled = self._units_at(np.outer(offsets, reach))
        return np.hstack([sampled, np.tile(strata.certain, (offsets.size, 1))])

    def all_subsets(self) -> tuple[Floats, Indices]:
        """Return the probabilities of all subsets, and the subsets as rows.

        The subset changes only where u passes a unit's start.
        """
        is_free = (self.q > 0) & (self.q < 1)
        starts = np.unique(np.append(0, positions(self.q[is_free])))
        widths = np.diff(starts, append=1)
        starts = starts[widths > _SLIVER]
        widths = widths[widths > _SLIVER]
        require_memory(48 * starts.size * self.size, f"{starts.size} subsets", "draw some with sample()")
        subsets = self.subsets_at(starts + widths / 2)
        return widths / widths.sum(), np.sort(subsets, axis=1)

    def noise_pairs(self, count: int, rng: np.random.Generator) -> Indices:
        """Raise a ValueError, since this design has pairs with a positive covariance."""
        raise ValueError(
            "the systematic design's noise state is no mixture of 2-sparse states; use design='pivotal'"
        )

    def _free_pairs(self, units: Indices, q: Floats) -> Floats:
        return _overlaps(q, positions(q))

    def _free_pairs_at(self, units: Indices, q: Floats, i: Indices, j: Indices) -> Floats:
        return _overlaps_at(q, positions(q), i, j)


class Systematic(Design):
    """Systematic sampling: one random number u picks the units that cover u, u + 1, u + 2, ...

    Parameters
    ----------
    q : array_like, shape (n,)
        Inclusion probabilities, as in `Design`.

    Raises
    ------
    ValueError
        If a probability is outside 0 to 1, or their sum is no integer.

    Notes
    -----
    At most n different subsets occur, and some units are positively correlated.

    Examples
    --------
    >>> import randtrunc as rt
    >>> rt.sampling.Systematic([0.5, 0.5, 0.5, 0.5]).pair_inclusion()[0].tolist()
    [0.5, 0.0, 0.5, 0.0]
    """

    _scheme_type = SystematicScheme


@subroutine
def _overlap(q: Floats, begins: Floats, i: int, j: int) -> float:
    """Return the probability of drawing both units: the overlap of their arcs on the circle of length 1."""
    offset = (begins[j] - begins[i]) % 1.0
    ahead = max(0.0, min(q[i] - offset, q[j]))
    wrapped_round = max(0.0, min(q[j] - (1.0 - offset), q[i]))
    return float(ahead + wrapped_round)


@kernel
def _overlaps(q: Floats, begins: Floats) -> Floats:
    pairs = np.zeros((q.size, q.size))
    for i in range(q.size):
        for j in range(i + 1, q.size):
            pairs[i, j] = pairs[j, i] = _overlap(q, begins, i, j)
    return pairs


@kernel
def _overlaps_at(q: Floats, begins: Floats, first: Indices, second: Indices) -> Floats:
    pairs = np.empty(first.size)
    for n in range(first.size):
        pairs[n] = _overlap(q, begins, first[n], second[n])
    return pairs


# Several draws that together hold each unit as often as they should.


def balanced_draws(q: Floats, size: int, count: int, rng: np.random.Generator) -> Indices:
    """Return `count` rows of `size` ascending units.

    Each row holds unit i with probability q[i], and all of them together hold it count * q[i] times, to
    within one.

    They are systematic draws with evenly spaced starts. The units stand in a random order, since a fixed one
    resonates with the structure of some observables.
    """
    order = rng.permutation(q.size)
    starts = (rng.permutation(count) + rng.random()) / count
    subsets = SystematicScheme(q[order], size).subsets_at(starts)
    return np.sort(order[subsets], axis=1)
