"""From one value for each member of a batch to an estimate with its error bar."""

from typing import Any

import numpy as np

from ..._base.types import Array, Floats
from ...montecarlo._engine import History, Result
from .measured import Measured
from .weighting import Weighting


def combined(weighting: Weighting, measured: Measured) -> Result:
    """Return the estimate of each observable in the state, with its error bar and its warnings."""
    norms = measured.norms_or_default()
    mean = weighting.weights @ measured.values
    floor = np.hypot(weighting.floor(measured, mean), _floor_of_shots(weighting, measured, norms))
    (samples, means, errors), scatter = weighting.history(measured, mean, floor)
    errors = np.hypot(errors, measured.pooled_noise)
    scatter = np.hypot(scatter, measured.pooled_noise)
    means = means + measured.offset
    is_bounded = measured.norms is not None or not weighting.trace_distance_bound

    def shaped(array: Array) -> Any:
        shape = array.shape[-1:] if measured.shape is None else measured.shape
        return array.reshape(array.shape[:-1] + shape)[()]

    return Result(
        mean=shaped(means[-1]),
        stderr=shaped(errors[-1]),
        scatter=shaped(scatter),
        bias_bound=shaped(2 * norms * weighting.trace_distance_bound + measured.bias) if is_bounded else None,
        log_norm_growth=float(np.log1p(weighting.robustness)),
        samples=weighting.weights.size,
        blocks=int(weighting.groups.max()) + 1,
        shots=measured.spent,
        kept_share=measured.kept_share,
        is_of_a_batch=True,
        seed=weighting.seed,
        method=weighting.method,
        labels=tuple(measured.labels),
        history=History(samples, shaped(means), shaped(errors)),
        warnings=(*weighting.warnings, *measured.warnings),
    )


def _floor_of_shots(weighting: Weighting, measured: Measured, norms: Floats) -> Floats:
    """Return the standard error that is due to outcomes which were too rare to occur.

    One shot that came out otherwise moves the estimate by up to 2 |M| |w| / shots, for a member of weight w.
    The floor is the mean of that over the members, weighted by |w|.
    """
    if measured.shots is None:
        return np.zeros(norms.shape)
    # One shot that came out otherwise moves its member's value by up to twice the norm over its shots.
    sizes = np.abs(weighting.weights)
    one_shot = sizes @ (sizes / measured.shots) / sizes.sum()
    return np.asarray(2 * one_shot * norms * measured.gain)
