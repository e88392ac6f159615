"""Ordered pivotal sampling."""

import numpy as np

from .._base.jit import kernel
from .._base.types import Floats, Indices
from ._strata import Stratified, locate, positions


class Pivotal(Stratified):
    """Ordered pivotal sampling: nothing to fit, and no two units are positively correlated.

    Takes the probabilities `q` of `Design`.

    Notes
    -----
    Units meet in order in duels that move probability from one to the other until one has 0 or 1.
    All duels between two integers of the running sum amount to one weighted choice, so a draw takes
    two random numbers for each unit drawn.

    Examples
    --------
    >>> import randtrunc as rt
    >>> design = rt.sampling.Pivotal([1, 0.5, 0.5, 0])
    >>> design.sample(3, rng=0).shape
    (3, 2)
    >>> float(design.pair_inclusion()[1, 2])
    0.0
    """

    def _draw(self, count: int, rng: np.random.Generator) -> Indices:
        strata = self._strata
        uniform = rng.random((2, count, strata.border.size))
        finalists = locate(self._q, *strata[1:], uniform[0] * strata.mass)
        return _duels(self._q, strata.certain, strata.border, strata.mass, finalists, uniform[1])

    def _free_pairs(self, units: Indices, q: Floats) -> Floats:
        return _pairs(q, positions(q))


@kernel
def _holder_wins(held: float, p: float) -> float:
    """Probability that the holder of `held` is the one selected in a duel with held + p >= 1."""
    return (1.0 - p) / ((1.0 - p) + (1.0 - held))


@kernel
def _duels(
    q: Floats, certain: Indices, border: Indices, mass: Floats, finalists: Indices, uniform: Floats
) -> Indices:
    strata = border.size
    draws = np.empty((uniform.shape[0], strata + certain.size), np.intp)
    for row in range(uniform.shape[0]):
        holder = -1
        for s in range(strata):
            # A finalist in the carried part stands for whoever holds the residual.
            if s == 0 or finalists[row, s] != border[s - 1]:
                holder = finalists[row, s]
            if s == strata - 1:
                draws[row, s] = holder
            elif uniform[row, s] < _holder_wins(mass[s], q[border[s]]):
                draws[row, s] = holder
                holder = border[s]
            else:
                draws[row, s] = border[s]
        for i in range(certain.size):
            draws[row, strata + i] = certain[i]
    return draws


@kernel
def _pairs(q: Floats, held: Floats) -> Floats:
    pairs = np.zeros((q.size, q.size))
    for i in range(q.size):
        # Before each later duel: the probabilities that i is selected, and that it holds the residual.
        if held[i] + q[i] < 1.0:
            selected, holds = 0.0, q[i] / (held[i] + q[i])
        else:
            holds = _holder_wins(held[i], q[i])
            selected = 1.0 - holds
        for j in range(i + 1, q.size):
            both = q[j] * selected
            if held[j] + q[j] < 1.0:
                holds *= held[j] / (held[j] + q[j])
            else:
                both += holds * max(0.0, held[j] - (1.0 - q[j]))
                wins = _holder_wins(held[j], q[j])
                selected += holds * wins
                holds *= 1.0 - wins
            pairs[i, j] = pairs[j, i] = both
    return pairs
