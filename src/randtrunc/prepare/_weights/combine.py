"""From one value for each member of a batch to an estimate with its error bar."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.messages import Message, with_remedy
from ..._base.types import Array, Floats
from ...montecarlo._engine import History, Result
from .measured import PAULI_RANGE, Measured
from .weighting import Weighting

_LONGEST_LABEL = 60  # a Hamiltonian's label holds all of its terms
_ROUNDING = 1e-12
_GIVE_THE_NORM = Message("give the observable's norm", "give --observable-norm")


def combined(weighting: Weighting, measured: Measured) -> Result:
    """Return the estimate of each observable in the state, with its error bar and its warnings."""
    warnings = tuple(_warnings(weighting, measured))
    if not measured.is_noise_measured:
        measured = weighting.with_shot_noise(measured)
    norms = measured.norms_or_default()
    mean = weighting.weights @ measured.values
    floor_of_draws = weighting.floor(measured, mean)
    floor_of_shots = _floor_of_shots(weighting, measured, norms)
    floor = np.hypot(floor_of_draws, floor_of_shots)
    (samples, means, errors), scatter = weighting.history(measured, mean, floor)
    errors = np.hypot(errors, measured.pooled_noise)
    rounding = _ROUNDING * norms * np.abs(weighting.weights).sum()
    scatter = np.hypot(scatter, measured.pooled_noise)
    is_wide = floor > np.maximum(scatter, rounding)
    is_from_draws = floor_of_draws >= floor_of_shots
    warnings += _wide_bars(measured.labels, is_wide & is_from_draws, "circuits")
    if not sparse.issparse(measured.values):
        # A value that no shot has changed, like a rare bitstring's, is expected to have one shot for its bar.
        warnings += _wide_bars(measured.labels, is_wide & ~is_from_draws & (scatter > rounding), "shots")

    def shaped(array: Array) -> Any:
        shape = array.shape[-1:] if measured.shape is None else measured.shape
        return array.reshape(array.shape[:-1] + shape)[()]

    return Result(
        mean=shaped(means[-1]),
        stderr=shaped(errors[-1]),
        scatter=shaped(scatter),
        bias_bound=shaped(2 * norms * weighting.trace_distance_bound + measured.bias),
        log_norm_growth=float(np.log1p(weighting.robustness)),
        samples=weighting.weights.size,
        blocks=int(weighting.groups.max()) + 1,
        shots=measured.spent,
        kept_share=measured.kept_share,
        seed=weighting.seed,
        method=weighting.method,
        labels=tuple(measured.labels),
        history=History(samples, shaped(means), shaped(errors)),
        warnings=(*warnings, *measured.warnings),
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


def _wide_bars(labels: Sequence[str], is_wide: Array, what: str) -> tuple[str, ...]:
    """Return a warning for the observables whose error bar is a floor. `what` is "circuits" or "shots"."""
    if not is_wide.any():
        return ()
    first = textwrap.shorten(labels[int(np.argmax(is_wide))], _LONGEST_LABEL, placeholder=" ...")
    others = f" and {is_wide.sum() - 1} more" if is_wide.sum() > 1 else ""
    return (
        f"the stderr of {first}{others} allows for {what} too rare to have occurred, and may be several "
        f"times the error; `scatter` has what was seen, and more {what} narrow the gap",
    )


def _warnings(weighting: Weighting, measured: Measured) -> Iterator[str]:
    """Yield a warning for each thing that the error bar or the bias bound had to do without."""
    knows_its_noise = measured.variances is not None or measured.shots is not None
    is_random = weighting.weights.size > 1
    yield from weighting.doubts(measured)
    if measured.norms is None and weighting.trace_distance_bound:
        yield "the bias bound takes each observable for a Pauli string, of norm 1; " + _GIVE_THE_NORM
    elif measured.norms is None and is_random and np.abs(measured.values).max() > PAULI_RANGE:
        yield "the values are no Pauli string's, so stderr may miss rare draws; " + _GIVE_THE_NORM
    if is_random and not knows_its_noise and np.any(np.all(measured.values == measured.values[0], axis=0)):
        yield with_remedy(
            "all circuits gave one value, so stderr may miss rare outcomes",
            python="give the shots, or stds of 0",
            command="give --shots, or a column NAME_std of zeros",
        )
    yield from weighting.warnings
