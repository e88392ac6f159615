"""The maximum-entropy design, and the fit of its weights.

It is also called conditional Poisson or rejective sampling.
"""

import functools
import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import read_only, whole_number
from .._base.types import Array, Floats, Indices
from ._conditioned import ConditionedCoins, logistic
from ._count_tree import CountTree, count_tables
from ._design import Design, Scheme
from ._probabilities import real_vector


class _Model(NamedTuple):
    log_weights: Floats  # +inf for units always drawn, -inf for units never drawn
    free: Indices
    certain: Indices
    coins: ConditionedCoins | None  # of the free units; None if there is only one possible subset


def _split(log_weights: Floats, size: int) -> tuple[Indices, Indices]:
    """Return the free and the certain units.

    Where the size leaves no choice, `log_weights` is changed to say so.
    """
    finite = np.isfinite(log_weights)
    wanted = size - int((log_weights == np.inf).sum())
    if wanted in (0, finite.sum()):
        log_weights[finite] = np.inf if wanted else -np.inf
    return np.flatnonzero(np.isfinite(log_weights)), np.flatnonzero(log_weights == np.inf)


class MaxEntropyScheme(Scheme):
    """The scheme that draws independent coins, conditioned on their count."""

    @functools.cached_property
    def model(self) -> _Model:
        """The log-weights and the coins that have these inclusion probabilities, fitted on first use."""
        q = self.inclusion
        x = np.zeros(q.size)
        x[q == 1] = np.inf
        x[q == 0] = -np.inf
        free, certain = _split(x, self.size)
        coins = None
        if free.size:
            coins = fit(q[free], self.size - certain.size)
            x[free] = coins.log_odds
        return _Model(x, free, certain, coins)

    @functools.cached_property
    def _tree(self) -> CountTree | None:
        coins = self.model.coins
        return None if coins is None else CountTree(*count_tables(coins.rare, coins.sign))

    def _draw(self, count: int, rng: np.random.Generator) -> Indices:
        _, free, certain, _ = self.model
        draws = np.empty((count, self.size), np.intp)
        draws[:, : certain.size] = certain
        if self._tree is not None:
            draws[:, certain.size :] = free[self._tree.draw(self.size - certain.size, count, rng)]
        return draws

    def _free_pairs(self, units: Indices, q: Floats) -> Floats:
        _, free, _, coins = self.model
        if coins is None:
            return np.outer(q, q)
        if coins.size == 1:
            return np.zeros((q.size, q.size))
        return coins.pairs(np.searchsorted(free, units), q)

    def _free_pairs_at(self, units: Indices, q: Floats, i: Indices, j: Indices) -> Floats:
        _, free, _, coins = self.model
        if coins is None:
            return np.asarray(q[i] * q[j])
        if coins.size == 1:
            return np.zeros(i.size)
        coin = np.searchsorted(free, units)
        return np.asarray(np.maximum(0, q[i] * q[j] + coins.covariances(coin[i], coin[j])))


class MaxEntropy(Design):
    """The design of greatest entropy with the given inclusion probabilities.

    A subset's probability is proportional to the product of its units' weights. The weights are fitted when
    first needed, to 5e-13 in every probability.

    Parameters
    ----------
    q : array_like, shape (n,)
        Inclusion probabilities, as in `Design`.

    Raises
    ------
    ValueError
        If a probability is outside 0 to 1, or their sum is no integer.
    RuntimeError
        If the fit does not converge.

    Notes
    -----
    Fitting takes O(n) time and memory for any sample size. Draws are exact, up to events of probability
    below 1e-24 at each of n tree nodes. The paper's mu is minus `log_weights`.

    References
    ----------
    Harrow, Lowe, Witteveen, arXiv:2510.08518, section 4.

    Examples
    --------
    >>> import randtrunc as rt
    >>> q = rt.sampling.inclusion_probabilities([1, 2, 3, 4, 90], 3)
    >>> design = rt.sampling.MaxEntropy(q)
    >>> design.pair_inclusion()[0].round(3).tolist()
    [0.2, 0.031, 0.053, 0.116, 0.2]
    >>> design.sample(rng=0).shape
    (3,)
    """

    _scheme_type = MaxEntropyScheme
    _scheme: MaxEntropyScheme

    @classmethod
    def from_log_weights(cls, log_weights: ArrayLike, size: int) -> Self:
        """The design with given weights, which needs no fit.

        Parameters
        ----------
        log_weights : array_like, shape (n,)
            -inf means never, and +inf always.
        size : int
            The units in a draw.

        Returns
        -------
        MaxEntropy
            To draw from.

        Raises
        ------
        ValueError
            If a log-weight is NaN, or no subset has that size.
        """
        x = real_vector(log_weights, "log_weights").astype(np.float64)
        size = whole_number(size, "size", 0)
        if np.isnan(x).any():
            raise ValueError(f"log_weights[{np.isnan(x).argmax()}] is NaN; use -inf for a unit never drawn")
        if np.any(np.isfinite(x) & (np.abs(x) > 1e15)):
            raise ValueError("a finite log-weight exceeds 1e15; use +inf or -inf for a unit that is decided")
        fewest = int((x == np.inf).sum())
        most = int((x > -np.inf).sum())
        if not fewest <= size <= most:
            raise ValueError(f"size must be from {fewest} to {most} for these log-weights, got {size}")
        free, certain = _split(x, size)
        q = (x == np.inf).astype(np.float64)
        coins = None
        if free.size:
            coins = ConditionedCoins(x[free], size - certain.size)
            q[free] = logistic(coins.conditional_log_odds())
        design = super().__new__(cls)
        design._scheme = MaxEntropyScheme(q, size)
        design._scheme.model = _Model(x, free, certain, coins)
        return design

    @property
    def log_weights(self) -> Floats:
        """Each unit's log-weight, read-only; +inf if always drawn and -inf if never.

        Adding a constant gives the same design.
        """
        return read_only(self._scheme.model.log_weights)

    def log_partition(self) -> float:
        """log Z, where Z sums exp(sum of the finite `log_weights` in a subset) over all possible subsets.

        Returns
        -------
        float
            The natural logarithm.
        """
        x, free, _, coins = self._scheme.model
        if coins is None:
            return 0.0
        # Any subset gives Z = weight / probability; the likeliest one loses the fewest digits.
        likeliest = np.zeros(free.size, bool)
        likeliest[np.argpartition(coins.log_odds, -coins.size)[-coins.size :]] = True
        return float(x[free][likeliest].sum()) - _log_probability(coins, likeliest)

    def entropy(self) -> float:
        """The Shannon entropy of the distribution over subsets, in nats.

        Returns
        -------
        float
            0 or more.
        """
        coins = self._scheme.model.coins
        if coins is None:
            return 0.0
        log_odds = coins.conditional_log_odds()
        log_in, log_out = coins.log_sides()
        cross_entropy = -(logistic(log_odds) * log_in + logistic(-log_odds) * log_out).sum()
        return max(0.0, float(cross_entropy) + math.log(coins.probability_of_size))

    def log_probability(self, subset: ArrayLike) -> float:
        """The logarithm of the probability of drawing exactly this subset.

        Parameters
        ----------
        subset : array_like of int
            Distinct units.

        Returns
        -------
        float
            -inf for a subset that is never drawn.

        Raises
        ------
        ValueError
            If a unit is repeated or out of range.
        """
        indices = np.asarray(subset)
        n = self._scheme.q.size
        if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise TypeError("subset must be a 1-D array of integer indices; np.flatnonzero converts a mask")
        if np.any((indices < 0) | (indices >= n)) or np.unique(indices).size != indices.size:
            raise ValueError(f"subset must hold distinct indices from 0 to {n - 1}")
        drawn = np.zeros(n, bool)
        drawn[indices.astype(np.intp)] = True
        x, free, certain, coins = self._scheme.model
        if indices.size != self.size or not drawn[certain].all() or np.any(x[drawn] == -np.inf):
            return -math.inf
        return 0.0 if coins is None else _log_probability(coins, drawn[free])


def _log_probability(coins: ConditionedCoins, drawn: Array) -> float:
    log_in, log_out = coins.log_sides()
    unconditioned = float(np.where(drawn, log_in, log_out).sum())
    return min(0.0, unconditioned - math.log(coins.probability_of_size))


# Find the log-weights whose conditioned coins have given inclusion probabilities.

_MAX_STEPS = 300  # far more than a fit that converges takes
_CONVERGED = 1e-14  # in the log-odds, relative to their size: the limit of float64
_ACCEPTED = 5e-13  # in the probabilities, if the iteration stalls at rounding


def fit(q: Floats, size: int) -> ConditionedCoins:
    """Return the coins with inclusion probabilities `q`, where 0 < q < 1 and 0 < size < n.

    It raises a RuntimeError unless every probability is met to 5e-13.
    """
    target = np.log(q) - np.log1p(-q)
    spread = q * (1 - q)
    spread /= spread.sum()
    log_weights = target
    best = math.inf
    stalled = 0
    previous: Floats | None = None
    step = 1.0
    for _ in range(_MAX_STEPS):
        coins = ConditionedCoins(log_weights, size)
        reached = coins.conditional_log_odds()
        residual = target - reached
        # Rounding in the sum of q leaves a common offset that no weights can remove.
        residual -= (spread * residual).sum()
        relative = np.abs(residual) / (1 + np.abs(target))
        error = float(relative.max())
        stalled = stalled + 1 if error > 0.9 * best else 0
        best = min(best, error)
        if error < _CONVERGED or stalled >= 3:
            if np.abs(logistic(reached) - q).max() <= _ACCEPTED:
                return coins
            stalled = 0
        # The map's slopes range from 1 to about 1 + 1 / s^2, at most 2, so a full step would oscillate.
        # The change in the residual measures the slope that the last step met (Barzilai-Borwein).
        if previous is None:
            step = (1 + 2 * coins.variance) / (1.5 + 2 * coins.variance)
        else:
            step = _secant_step(step, previous, residual, spread)
        log_weights = coins.log_odds + step * residual
        previous = residual
    raise RuntimeError(
        f"the maximum-entropy fit did not converge in {_MAX_STEPS} steps (error {best:.1e}); "
        "the pivotal design needs no fit"
    )


def _secant_step(step: float, previous: Floats, residual: Floats, spread: Floats) -> float:
    curvature = float((spread * previous * (previous - residual)).sum())
    if not curvature:
        return step
    length = float((spread * previous**2).sum())
    return min(1.0, max(0.5, step * length / curvature))
