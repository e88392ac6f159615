"""T_k of a power law too long to store: the solver's two equations, with integrals for the sums."""

import math

from scipy.optimize import brentq
from scipy.special import zeta


def errors(gamma, k, d=math.inf):
    """eps and T_k of the entries i^-gamma up to d, for gamma above 1/2 and other than 1."""

    def total(power, start, stop):
        return ((start + 0.5) ** (1 - power) - (stop + 0.5) ** (1 - power)) / (power - 1)

    weight = zeta(2 * gamma) - total(2 * gamma, d, math.inf)

    def regions(theta, lam):
        """The last entry kept and the last entry sampled."""
        last = math.exp(min(700, -(math.log(theta) + math.log(lam)) / gamma))
        return min(k, (theta * (1 + lam)) ** (-1 / gamma)), min(d, max(k, last))

    def balance(log_lam):
        lam = math.exp(log_lam)

        def surplus(log_theta):
            theta = math.exp(log_theta)
            kept, last = regions(theta, lam)
            return total(gamma, kept, last) - theta * (k - kept + lam * (last - kept))

        theta = math.exp(brentq(surplus, -gamma * math.log(k) - math.log1p(lam) - 1e-9, 0, xtol=1e-13))
        kept, last = regions(theta, lam)
        gain = theta * total(gamma, kept, last) + total(2 * gamma, last, d) / lam
        return math.log(gain * (1 + lam) / (lam * weight + total(2 * gamma, kept, d)))

    eps = total(2 * gamma, k, d) / weight
    return eps, math.exp(brentq(balance, math.log(eps), math.log(eps) / 2 - 1e-6, xtol=1e-13))
