"""Independent coins, conditioned on their count, in O(n) by Fourier sums.

Unit i is a coin with probability p_i = logistic(x_i). The probability of a count is a Fourier sum of
phi(t) = prod (1 - p_i + p_i e^{it}), and leaving out a unit divides by its factor. When the count is the
mean, only a few dozen nodes matter, whatever n is.

Every coin is described by its rarer side, with a sign for which side that is, so that probabilities
near 1 are as accurate as those near 0.
"""

import math

import numpy as np

from .._base.jit import kernel, vector_kernel
from .._base.types import Array, Floats

_NEGLIGIBLE_LOG = 42.0  # e^-42 = 6e-19
_PAIRS_AT_A_TIME = 4096  # keeps the temporary arrays in the cache


def rare_side(log_odds: Floats) -> tuple[Floats, Floats]:
    """Return the smaller of p and 1 - p, and a sign that is +1 where that is p and -1 elsewhere."""
    odds = np.exp(-np.abs(log_odds))
    odds /= 1 + odds
    return odds, np.where(log_odds > 0, -1.0, 1.0)


def logistic(log_odds: Floats) -> Floats:
    """Return the probabilities that have these log-odds."""
    from scipy.special import expit  # slow to import, and only this design needs it

    return np.asarray(expit(log_odds))


class ConditionedCoins:
    """Coins with the given finite log-odds plus a common shift, conditioned on 0 < size < n heads."""

    def __init__(self, log_weights: Floats, size: int) -> None:
        self.size = size
        self.log_odds, self.rare, self.sign = _centred(log_weights, size)
        self.variance = float((self.rare * (1 - self.rare)).sum())

        # An odd grid never meets t = pi, where a fair coin's factor vanishes.
        grid = int(9 * math.sqrt(self.variance) + 18) | 1
        steps = np.arange(grid // 2 + 1)
        # |phi| <= exp(-2 s^2 sin^2(t/2)); leaving out two units takes at most 1/2 from s^2.
        steps = steps[2 * (self.variance - 0.5) * np.sin(np.pi * steps / grid) ** 2 < _NEGLIGIBLE_LOG]
        angles = 2 * np.pi * steps / grid
        self._cos_less_one = -2 * np.sin(angles / 2) ** 2
        self._sin = np.sin(angles)

        net_count = size - int((self.sign < 0).sum())
        terms = _characteristic(self.rare, self.sign, self._cos_less_one, self._sin)
        terms *= np.exp(-2j * np.pi * (steps * net_count % grid) / grid) * np.where(steps, 2, 1)
        self.probability_of_size = float(terms.real.sum()) / grid
        self._weights = terms / terms.real.sum()

    def conditional_log_odds(self) -> Floats:
        """Return the log-odds of each unit's inclusion probability, given the count."""
        real = self._weights.real.copy()
        imaginary = self._weights.imag.copy()
        ratio = _odds_ratios(self.rare, self.sign, self._cos_less_one, self._sin, real, imaginary)
        return self.log_odds + self.sign * np.log(ratio)

    def pairs(self, units: Array, q: Floats) -> Floats:
        """Return the pair probabilities of different `units`, whose inclusion probabilities are `q`."""
        factors = self._covariance_factors(units)
        pairs: Floats = factors.view(np.float64) @ factors.conj().view(np.float64).T
        _add_independent_part(pairs, q)
        return pairs

    def covariances(self, first: Array, second: Array) -> Floats:
        """Return the covariance of each unit in `first` with the different one at its place in `second`."""
        result = np.empty(first.size)
        for start in range(0, first.size, _PAIRS_AT_A_TIME):
            at = slice(start, start + _PAIRS_AT_A_TIME)
            products = self._covariance_factors(first[at]) * self._covariance_factors(second[at])
            result[at] = np.minimum(0, products.real.sum(axis=1))
        return result

    def _covariance_factors(self, units: Array) -> Array:
        """Return the rows F for which the covariance of different units is the real part of F @ F.T."""
        rare = self.rare[units, None]
        sign = self.sign[units, None]
        z_less_one = self._cos_less_one + 1j * sign * self._sin
        share = rare * (1 + z_less_one) / (1 + rare * z_less_one)
        mean_share = (share @ self._weights).real[:, None]
        return np.asarray(sign * (share - mean_share) * np.sqrt(self._weights))

    def log_sides(self) -> tuple[Floats, Floats]:
        """Return log p and log(1 - p) for each coin."""
        return -np.logaddexp(0, -self.log_odds), -np.logaddexp(0, self.log_odds)


def _centred(log_weights: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Shift the log-odds until the expected count is `size`, to a fraction of its spread."""
    shift = 0.0
    bracket = None
    for _ in range(200):
        log_odds = log_weights + shift
        rare, sign = rare_side(log_odds)
        # Counting the likely units apart keeps the rounding of the sum small.
        likely = int((sign < 0).sum())
        excess = float((sign * rare).sum()) - (size - likely)
        if abs(excess) <= 0.2 * min(1.0, float(rare.sum())):
            return log_odds, rare, sign
        if bracket is None:
            # The root lies within log n of the midpoint between the last unit in and the first unit out.
            out = log_weights.size - size
            edge = np.partition(log_weights, [out - 1, out])[out - 1 : out + 1]
            log_weights = log_weights - (edge[0] / 2 + edge[1] / 2)
            bracket = [-math.log(log_weights.size) - 2, math.log(log_weights.size) + 2]
            continue
        bracket[excess > 0] = shift
        variance = float((rare * (1 - rare)).sum())
        shift -= excess / variance  # Newton's step
        if not bracket[0] < shift < bracket[1]:
            shift = (bracket[0] + bracket[1]) / 2
    raise RuntimeError("could not centre the log-weights; bring them within a range of 1e15")


@kernel
def _characteristic(rare: Floats, sign: Floats, cos_less_one: Floats, sin: Floats) -> Array:
    """Return the characteristic function phi of the count, at each node."""
    real = np.ones(sin.size)
    imaginary = np.zeros(sin.size)
    for unit in range(rare.size):
        r = rare[unit]
        signed = rare[unit] * sign[unit]
        for t in range(sin.size):
            # phi += phi r (z - 1): forming 1 + r (z - 1) first would round all tied units the same way.
            a = r * cos_less_one[t]
            b = signed * sin[t]
            x = real[t]
            y = imaginary[t]
            real[t] = x + (x * a - y * b)
            imaginary[t] = y + (x * b + y * a)
    return real + 1j * imaginary


@vector_kernel
def _odds_ratios(
    rare: Floats, sign: Floats, cos_less_one: Floats, sin: Floats, real: Floats, imaginary: Floats
) -> Floats:
    """Return the factor by which conditioning multiplies the odds of each unit's rare side."""
    ratios = np.empty(rare.size)
    block = 256
    happens = np.empty(block)
    fails = np.empty(block)
    for start in range(0, rare.size, block):
        r = rare[start : start + block]
        s = sign[start : start + block]
        happens[:] = 0.0
        fails[:] = 0.0
        for t in range(sin.size):
            c = cos_less_one[t]
            sine = sin[t]
            x = real[t]
            y = imaginary[t]
            for i in range(r.size):
                # u + iv = (x + iy) / (a + ib): the characteristic function without this unit's factor.
                a = 1.0 + r[i] * c
                b = r[i] * s[i] * sine
                scale = 1.0 / (a * a + b * b)
                u = (x * a + y * b) * scale
                v = (y * a - x * b) * scale
                fails[i] += u
                happens[i] += u * (1.0 + c) - v * s[i] * sine
        for i in range(r.size):
            # A sum below rounding noise may come out negative.
            ratios[start + i] = max(happens[i], 1e-17) / fails[i]
    return ratios


@kernel
def _add_independent_part(covariance: Floats, q: Floats) -> None:
    """Turn covariances into the pair matrix Q in place.

    Exactly, Q is symmetric and 0 < Q_ij < q_i q_j. That is enforced, since rounding of about 1e-16 can break
    it.
    """
    tile = 32  # so that the transposed writes stay in the cache
    for start in range(0, q.size, tile):
        for j in range(start, q.size):
            for i in range(start, min(start + tile, j + 1)):
                both = max(0.0, q[i] * q[j] + min(0.0, covariance[j, i]))
                covariance[i, j] = covariance[j, i] = both
