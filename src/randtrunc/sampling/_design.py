"""What all sampling designs share."""

import abc
import functools
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import read_only, whole_number
from .._base.memory import require_memory
from .._base.types import Floats, Indices, Seed
from ._probabilities import checked_probabilities, with_exact_sum

# How a design is carried out. The package uses schemes directly, on probabilities that it has computed.


class Scheme(abc.ABC):
    """A way to draw subsets of `size` units with the inclusion probabilities `q`.

    `q` sums to `size` up to rounding, and is taken over with no check and no copy. Q is the pair matrix: Q_ij
    is the probability that i and j are both drawn.
    """

    def __init__(self, q: Floats, size: int) -> None:
        self.q = q
        self.size = size

    @functools.cached_property
    def inclusion(self) -> Floats:
        """The probabilities, with the rounding error of their sum removed."""
        return with_exact_sum(self.q, self.size)

    def sample(self, size: int | None, rng: Seed) -> Indices:
        """Return `size` subsets as ascending rows, or a single one if `size` is None."""
        count = 1 if size is None else whole_number(size, "size", 0)
        if count > 1:
            require_memory(48 * count * self.size, f"{count} draws of {self.size} units", "draw in batches")
        draws = self._draw(count, np.random.default_rng(rng))
        draws.sort(axis=1)
        return cast(Indices, draws[0]) if size is None else draws

    def pair_inclusion(self) -> Floats:
        """Return the whole pair matrix."""
        return self.pairs_among(np.arange(self.q.size))

    def total_variance(self) -> float:
        """Return sum q (1 - q), the summed variance of the units' indicators."""
        return float(self.q @ (1 - self.q))

    def noise_pairs(self, count: int, rng: np.random.Generator) -> Indices:
        """Return `count` pairs i < j as rows, each drawn in proportion to q_i q_j - Q_ij."""
        totals = self._cumulative_deficits
        flat = np.searchsorted(totals, rng.random(count) * totals[-1], side="right")
        return np.column_stack(np.divmod(flat, self.q.size))

    @functools.cached_property
    def _cumulative_deficits(self) -> Floats:
        independent = np.outer(self.inclusion, self.inclusion)
        deficits = np.maximum(0, independent - self.pair_inclusion())
        return np.cumsum(np.triu(deficits, 1))

    def pairs_at(self, first: Indices, second: Indices) -> Floats:
        """Return the entries (first, second) of the pair matrix, in time and memory linear in n and their
        count.
        """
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

    def pairs_among(self, units: Indices) -> Floats:
        """Return the pair matrix of `units`, which ascend and hold every unit with 0 < q < 1."""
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
        """Return `count` subsets as rows, in any order within a row."""

    @abc.abstractmethod
    def _free_pairs(self, units: Indices, q: Floats) -> Floats:
        """Return the pair probabilities of all the units with 0 < q < 1. The diagonal is ignored."""

    @abc.abstractmethod
    def _free_pairs_at(self, units: Indices, q: Floats, i: Indices, j: Indices) -> Floats:
        """Return the entries (i, j) of `_free_pairs`, for i < j."""


class Design:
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

    _scheme_type: type[Scheme]

    def __init__(self, q: ArrayLike) -> None:
        self._scheme = self._scheme_type(*checked_probabilities(q))

    @property
    def size(self) -> int:
        """The number of units in every draw."""
        return self._scheme.size

    @property
    def inclusion(self) -> Floats:
        """The probability that each unit is drawn, shape (n,), read-only."""
        return read_only(self._scheme.inclusion)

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
        return self._scheme.pair_inclusion()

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
        return self._scheme.sample(size, rng)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self._scheme.q.size}, size={self.size})"
