"""Find the log-weights whose conditioned coins have given inclusion probabilities."""

import math

import numpy as np

from .._base.types import Floats
from ._conditioned import ConditionedCoins, logistic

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
