"""From values at several noise factors to the value at none.

Every fit is returned as coefficients, one for each factor, which give its value from the pooled means. They
are also its derivatives, so the same sum of each member's values has the fit's error bar.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats

_CLEAR_OF_ZERO = 4  # standard errors, for a logarithm whose bias is small beside its own error
_CURVE_POINTS = 25
_LEAST_SHARE = 1 / 4  # of the largest


class Fit(NamedTuple):
    """The extrapolation of each observable, which has a column in every array."""

    coefficients: Floats  # a row for each noise factor
    curve: Floats  # at even steps from no noise to the largest factor
    names: Array


def fitted(factors: Sequence[float], means: Floats, errors: Floats, extrapolators: Sequence[str]) -> Fit:
    """Fit each observable by the first extrapolator that its data support, or else by a line.

    The names are those of IBM's runtime. `means` has a row for each factor. An exponential decays to 0, so
    each observable's value in the fully mixed state must have been taken off.
    """
    x = np.array(factors, float)
    steps = np.linspace(0, x.max(), _CURVE_POINTS)
    polynomials = [name for name in extrapolators if not name.endswith("exponential")]
    name = next(iter(polynomials), "linear")
    of_the_steps = _polynomial(name, x, steps)
    coefficients = np.tile(of_the_steps[0][:, None], means.shape[1])
    curve = of_the_steps @ means
    names = np.full(means.shape[1], name, object)
    if extrapolators and extrapolators[0] not in polynomials:
        has_one_sign = np.abs(np.sign(means).sum(axis=0)) == x.size
        is_supported = has_one_sign & (np.abs(means) > _CLEAR_OF_ZERO * errors).all(axis=0)
        coefficients[:, is_supported], curve[:, is_supported] = _exponential(x, means[:, is_supported], steps)
        names[is_supported] = "exponential"
    return Fit(coefficients, curve, names.astype(str))


def line_coefficients(factors: Sequence[float]) -> Floats:
    """Return what the value at each factor counts in a line's value at no noise. A single one counts once."""
    name = "linear" if len(factors) > 1 else "fallback"
    return np.asarray(_polynomial(name, np.array(factors, float), np.zeros(1))[0])


def line_shares(factors: Sequence[float]) -> Floats:
    """Return the shares of the shots that make a line's error least, which follow its coefficients' sizes.

    A factor that hardly counts in a line still gets some, for the plot and for another fit.
    """
    sizes = np.abs(line_coefficients(factors))
    return np.asarray(np.maximum(sizes / sizes.max(), _LEAST_SHARE))


def _polynomial(name: str, x: Floats, steps: Floats) -> Floats:
    """Return the matrix that gives the least-squares fit at the steps from the values at x."""
    if name == "fallback":
        return np.tile(np.eye(x.size)[np.argmin(x)], (steps.size, 1))
    degree = 1 if name == "linear" else int(name.removeprefix("polynomial_degree_"))
    return np.asarray(np.vander(steps, degree + 1) @ np.linalg.pinv(np.vander(x, degree + 1)))


def _exponential(x: Floats, means: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and the curve of a line through the logarithms.

    Each point is weighted by its mean's square, as it would be in a fit of the values themselves.
    """
    weights = (means / np.abs(means).max(axis=0)) ** 2
    weights /= weights.sum(axis=0)
    centre = x @ weights
    offsets = x[:, None] - centre
    of_the_slope = weights * offsets / (weights * offsets**2).sum(axis=0)
    logarithms = np.log(np.abs(means))
    at_the_centre = (weights * logarithms).sum(axis=0)
    slope = (of_the_slope * logarithms).sum(axis=0)
    curve = np.sign(means[0]) * np.exp(at_the_centre + slope * (steps[:, None] - centre))
    return (weights - centre * of_the_slope) * curve[0] / means, curve
