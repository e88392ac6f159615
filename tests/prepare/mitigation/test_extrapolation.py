"""The fits of pooled values, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from randtrunc.prepare._mitigation.extrapolation import fitted

FACTORS = np.array([1.0, 3, 5])


def fit_of(means, names, error=1e-6):
    columns = np.transpose(np.atleast_2d(means))
    fit = fitted(FACTORS, columns, np.full(columns.shape, error), names)
    assert (fit.coefficients * columns).sum(axis=0) == pytest.approx(fit.curve[0])
    return fit


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("linear", lambda x: 0.7 - 0.1 * x),
        ("polynomial_degree_2", lambda x: 0.7 - 0.1 * x + 0.02 * x**2),
        ("exponential", lambda x: -0.7 * np.exp(-0.3 * x)),
        ("fallback", lambda x: 0.7 + 0 * x),
    ],
)
def test_each_fit_finds_its_own_law(name, law):
    fit = fit_of(law(FACTORS), [name])
    assert fit.curve[:, 0] == pytest.approx(law(np.linspace(0, 5, len(fit.curve))))
    assert fit.names.tolist() == [name]


def test_an_exponential_and_its_error_are_those_of_least_squares():
    means = 0.8 * np.exp(-0.3 * FACTORS) + [0.002, -0.003, 0.001]
    best, covariance = curve_fit(lambda x, a, b: a * np.exp(b * x), FACTORS, means, (1, 0), np.ones(3), True)
    fit = fit_of(means, ["exponential"])
    assert fit.curve[0, 0] == pytest.approx(best[0], abs=1e-4)
    assert np.sum(fit.coefficients**2) == pytest.approx(covariance[0, 0], rel=0.02)


def test_values_that_support_no_exponential_get_a_line():
    means = [[0.5, 0.4, 0.3], [0.5, 0.1, -0.1], [0.5, 0.2, 0.03], [0, 0, 0]]
    fit = fit_of(means, ["exponential"], error=0.01)
    assert fit.names.tolist() == ["exponential", "linear", "linear", "linear"]
