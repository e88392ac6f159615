"""What all sampling designs share."""

import abc
import functools
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import read_only, whole_number
from .._base.memory import require_memory
from .._base.types import Floats, Indices, Seed
from ._probabilities import balanced, checked_probabilities


class Design(abc.ABC):
    """A distribution over subsets of one size that holds unit i with probability ``q[i]``.

    Parameters
    ----------
    q : array_like, shape (n,)
        Probabilities from 0 to 1 whose sum is an integer, the sample size. A sum that is off by
        rounding (1e-8 of the size, or float32 precision) is corrected; `inclusion` shows the result.

    Raises
    ------
    ValueError
        If a probability is outside 0 to 1, or their sum is no integer.
    """

    def __init__(self, q: ArrayLike) -> None:
        self._q, self._size = checked_probabilities(q)

    @classmethod
    def _adopt(cls, q: Floats, size: int) -> Self:
        """Take over probabilities that the package computed, with no check and no copy."""
        design = cls.__new__(cls)
        design._q = q
        design._size = size
        return design

    @property
    def size(self) -> int:
        """The number of units in every draw."""
        return self._size

    @property
    def inclusion(self) -> Floats:
        """The probability that each unit is drawn, shape (n,), read-only."""
        return read_only(self._balanced)

    @functools.cached_property
    def _balanced(self) -> Floats:
        return balanced(self._q, self._size)

    def pair_inclusion(self) -> Floats:
        """The probability that two units are both drawn.

        Returns
        -------
        ndarray, shape (n, n)
            With `inclusion` on the diagonal.

        Raises
        ------
        ValueError
            If the result does not fit in memory.
        """
        return self._pairs_among(np.arange(self._q.size))

    def sample(self, size: int | None = None, rng: Seed = None) -> Indices:
        """Draw subsets.

        Parameters
        ----------
        size : int, optional
            How many draws. By default one, with no axis of its own.
        rng : None, int or Generator
            The source of randomness. In a loop, pass one `Generator`: a seed gives the same draw each time.

        Returns
        -------
        ndarray of int
            Ascending units; one row for each draw.

        Raises
        ------
        ValueError
            If the result does not fit in memory.
        """
        count = 1 if size is None else whole_number(size, "size", 0)
        if count > 1:
            require_memory(48 * count * self._size, f"{count} draws of {self._size} units", "draw in batches")
        draws = self._draw(count, np.random.default_rng(rng))
        draws.sort(axis=1)
        return cast(Indices, draws[0]) if size is None else draws

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self._q.size}, size={self._size})"

    def _total_variance(self) -> float:
        return float(self._q @ (1 - self._q))

    def _rivals(self, count: int, rng: np.random.Generator) -> Indices:
        """Rows i < j, drawn in proportion to q_i q_j - Q_ij."""
        totals = self._rivalry_totals
        flat = np.searchsorted(totals, rng.random(count) * totals[-1], side="right")
        return np.column_stack(np.divmod(flat, self._q.size))

    @functools.cached_property
    def _rivalry_totals(self) -> Floats:
        independent = np.outer(self.inclusion, self.inclusion)
        rivalry = np.maximum(0, independent - self.pair_inclusion())
        return np.cumsum(np.triu(rivalry, 1))

    def _pairs_at(self, first: Indices, second: Indices) -> Floats:
        """The entries (first, second) of the pair matrix, in time and memory linear in n and their count."""
        q = self.inclusion
        is_free = (q > 0) & (q < 1)
        pairs = np.where(first == second, q[first], q[first] * q[second])
        linked = np.flatnonzero(is_free[first] & is_free[second] & (first != second))
        if linked.size:
            units = np.flatnonzero(is_free)
            rank = np.cumsum(is_free) - 1
            i = rank[first[linked]]
            j = rank[second[linked]]
            pairs[linked] = self._free_pairs_at(units, q[units], np.minimum(i, j), np.maximum(i, j))
        return pairs

    def _pairs_among(self, units: Indices) -> Floats:
        """The pair matrix of `units`, which ascend and hold every unit with 0 < q < 1."""
        n = units.size
        require_memory(24 * n * n, f"the pair matrix of {n} units", "estimate the pairs from sample()")
        q = self.inclusion[units]
        free = np.flatnonzero((q > 0) & (q < 1))
        if free.size == n:
            pairs = self._free_pairs(units, q)
        else:
            pairs = np.outer(q, q)
            if free.size:
                pairs[np.ix_(free, free)] = self._free_pairs(units[free], q[free])
        np.fill_diagonal(pairs, q)
        return pairs

    @abc.abstractmethod
    def _draw(self, count: int, rng: np.random.Generator) -> Indices:
        """`count` subsets as rows, in any order within a row."""

    @abc.abstractmethod
    def _free_pairs(self, units: Indices, q: Floats) -> Floats:
        """Pair probabilities of all the units with 0 < q < 1. The diagonal is ignored."""

    @abc.abstractmethod
    def _free_pairs_at(self, units: Indices, q: Floats, i: Indices, j: Indices) -> Floats:
        """The entries (i, j) of `_free_pairs`, for i < j."""
