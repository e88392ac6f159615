"""Ordered pivotal sampling."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from .._base.jit import kernel, subroutine
from .._base.types import Array, Floats, Indices
from ._design import Design
from ._strata import StratifiedScheme, positions


class PivotalScheme(StratifiedScheme):
    """The scheme in which neighbouring units duel in turn, until each is selected or rejected."""

    def _draw(self, count: int, rng: np.random.Generator) -> Indices:
        strata = self._strata
        uniform = rng.random((2, count, strata.border.size))
        finalists = self._units_at(uniform[0] * strata.mass)
        return _duels(self.q, strata.certain, strata.border, strata.mass, finalists, uniform[1])

    def _free_pairs(self, units: Indices, q: Floats) -> Floats:
        return _pairs(q, positions(q))

    def _free_pairs_at(self, units: Indices, q: Floats, i: Indices, j: Indices) -> Floats:
        return np.asarray(np.maximum(0, q[i] * q[j] - _pair_deficits(q, i, j)))

    def all_noise_pairs(self) -> tuple[Floats, Indices]:
        """Return q_i q_j - Q_ij for each pair i < j of the units with 0 < q < 1, and those pairs as rows."""
        units = np.flatnonzero((self.inclusion > 0) & (self.inclusion < 1))
        i, j = np.triu_indices(units.size, 1)
        return _pair_deficits(self.inclusion[units], i, j), units[np.column_stack([i, j])]

    def all_subsets(self, most_entries: int) -> tuple[Floats, Indices] | None:
        """Return the probabilities of all subsets, and the subsets as rows without the certain units.

        The result is None if they take more than `most_entries`. Every outcome is followed through the
        strata. Meanwhile a row ends with the unit that holds the residual probability.
        """
        _, border, carry, mass, _ = self._strata
        probabilities = np.ones(1)
        rows = np.full((1, 1), -1)
        for s, (before, end) in enumerate(itertools.pairwise([-1, *border.tolist()])):
            q = self.q[before + 1 : end]
            inside = before + 1 + np.flatnonzero((q > 0) & (q < 1))
            if rows.size * (1 + inside.size) > most_entries:
                return None
            # The holder stays, or one of the units inside takes over.
            finalists = np.column_stack([rows[:, -1], np.tile(inside, (len(rows), 1))])
            probabilities = np.outer(probabilities, np.append(carry[s], self.q[inside]) / mass[s]).ravel()
            rows = np.column_stack([rows[:, :-1].repeat(1 + inside.size, axis=0), finalists.ravel()])
            if s < border.size - 1:
                shortfalls = np.array([1 - self.q[end], 1 - mass[s]])
                holder_wins = np.column_stack([rows, np.full(len(rows), end)])
                border_wins = holder_wins[:, [*range(s), s + 1, s]]
                probabilities = np.outer(shortfalls / shortfalls.sum(), probabilities).ravel()
                rows = np.vstack([holder_wins, border_wins])
            probabilities, rows = _merged(probabilities, rows, has_a_holder=s < border.size - 1)
        return probabilities, rows[:, : border.size]

    def noise_pairs(self, count: int, rng: np.random.Generator) -> Indices:
        """Return pairs as `Scheme` does, but in time linear in the number of units."""
        units, totals, mantissa, exponent = self._duel_tables
        later = np.searchsorted(totals, rng.random(count) * totals[-1], side="right")
        earlier = _holders(mantissa, exponent, later, rng.random(count))
        return np.asarray(units[np.column_stack([earlier, later])])

    @functools.cached_property
    def _duel_tables(self) -> tuple[Indices, Floats, Floats, Array]:
        units = np.flatnonzero((self.inclusion > 0) & (self.inclusion < 1))
        q = self.inclusion[units]
        duels = _Duels(*_duel_table(q, positions(q)))
        return units, np.cumsum(duels.variance, out=duels.variance), duels.mantissa, duels.exponent


class Pivotal(Design):
    """Ordered pivotal sampling: nothing to fit, and no two units are positively correlated.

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

    _scheme_type = PivotalScheme


class _Duels(NamedTuple):
    """Unit j's duel moves probability between j and the holder of the residual, and duels are uncorrelated.

    So for i < j, q_i q_j - Q_ij is that duel's variance times the probability that i is then the holder.
    """

    variance: Floats
    takes_over: Floats  # the probability that the unit holds the residual after its own duel
    # The running product of 1 - takes_over, which would underflow as one float.
    mantissa: Floats
    exponent: Array


def _pair_deficits(q: Floats, i: Indices, j: Indices) -> Floats:
    """Return q_i q_j - Q_ij for the pairs i < j, by the formula of `_Duels`."""
    duels = _Duels(*_duel_table(q, positions(q)))
    power = np.maximum(duels.exponent[j - 1] - duels.exponent[i], -2000)
    survives = np.ldexp(duels.mantissa[j - 1] / duels.mantissa[i], power)
    return np.asarray(duels.takes_over[i] * survives * duels.variance[j])


def _merged(probabilities: Floats, rows: Indices, has_a_holder: bool) -> tuple[Floats, Indices]:
    """Return the possible rows, each once, whatever the order in which its units were selected."""
    rows = rows[probabilities > 0]
    rows[:, : rows.shape[1] - has_a_holder].sort(axis=1)
    order = np.lexsort(rows.T[::-1])
    rows = rows[order]
    is_new = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
    return np.add.reduceat(probabilities[probabilities > 0][order], np.flatnonzero(is_new)), rows[is_new]


@kernel
def _duel_table(q: Floats, held: Floats) -> tuple[Floats, Floats, Floats, Array]:
    variance = np.empty(q.size)
    takes_over = np.empty(q.size)
    mantissa = np.empty(q.size)
    exponent = np.empty(q.size, np.int64)
    product = 1.0
    power = 0
    for j in range(q.size):
        if held[j] + q[j] < 1.0:
            takes = q[j]
            keeps = held[j]
        else:
            takes = 1.0 - q[j]
            keeps = 1.0 - held[j]
        variance[j] = takes * keeps
        takes_over[j] = takes / (takes + keeps)
        # A factor of zero becomes one so small that every product across it underflows.
        product, shift = math.frexp(product * keeps / (takes + keeps)) if keeps > 1e-300 else (0.5, -2000)
        power += shift
        mantissa[j] = product
        exponent[j] = power
    return variance, takes_over, mantissa, exponent


@kernel
def _holders(mantissa: Floats, exponent: Array, units: Indices, uniform: Floats) -> Indices:
    """Draw the unit that holds the residual when each of `units` comes to its duel, by bisecting the running
    product.
    """
    holders = np.empty(units.size, np.intp)
    for n in range(units.size):
        last = units[n] - 1
        low = 0
        high = last
        while low < high:
            i = (low + high) // 2
            # The probability that no unit after i has taken over.
            power = max(exponent[last] - exponent[i], -2000)  # any lower is 0 too
            survives = math.ldexp(mantissa[last] / mantissa[i], power)
            if survives > uniform[n]:
                high = i
            else:
                low = i + 1
        holders[n] = low
    return holders


@subroutine
def _holder_wins(held: float, p: float) -> float:
    """Return the probability that the holder of `held` is the one selected in a duel with held + p >= 1."""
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
            selected = 0.0
            holds = q[i] / (held[i] + q[i])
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
