"""The shot noise of values that a user has measured, where the copies of a circuit are its only repeats.

It is never left out. It is what the user states, or what the values show, or else a bound from the shots.
"""

import dataclasses

import numpy as np

from ..._base.messages import shortened
from ..._base.types import Array, Floats, Indices
from .measured import Measured, Scatter, at_least_stated, scatter_of, shot_noise, sums_by_bin
from .weighting import Weighting

_ROUNDING = 1e-10


def with_shot_noise(
    measured: Measured, weighting: Weighting, first_copies: Indices, is_stated: Array
) -> Measured:
    """Return the measurements with their shot noise, or raise a ValueError if nothing tells it.

    `is_stated` says for which observables the given variances hold.
    """
    values = measured.values
    weights = weighting.weights
    is_a_copy = first_copies != np.arange(first_copies.size)
    copied = values[is_a_copy]
    # Identical circuits with identical values have run once for all. But whole numbers may agree by nature.
    is_pooled = (copied == values[first_copies[is_a_copy]]).all(axis=0)
    is_pooled &= (copied != np.round(copied)).any(axis=0)
    # Squares of very large or very small values would leave the range of a float.
    largest = np.maximum(np.abs(values).max(axis=0), 0 if measured.variances is None else measured.noise_unit)
    unit = np.where(largest > 0, largest, 1)

    variances = of_one_run = np.zeros(values.shape)
    if measured.variances is not None:
        variances = of_one_run = measured.variances * (measured.noise_unit / unit) ** 2
        if weighting.needs_repeats:
            variances = _stated_or_more(measured, weighting, unit, of_one_run)
    if not is_stated.all():
        shown, is_shown = _shown_variances(measured, weighting, unit)
        variances = np.where(is_stated, variances, shown)
        is_bounded = ~is_stated & (is_pooled | ~is_shown)
        if is_bounded.any():
            shots = _required_shots(measured, is_bounded)
            variances = np.where(is_bounded, _variance_bounds(measured, shots, unit), variances)
            pooled = _variance_bounds(measured, np.bincount(first_copies, shots)[first_copies], unit)
            of_one_run = np.where(is_bounded, pooled, of_one_run)

    # Rounding is the only floor of a batch that holds all its terms.
    if max(weighting.floor_factors) > _ROUNDING:
        measured.require_norms(np.ones(unit.size, bool), "the allowance for circuits that were not drawn")
    summed_weights = np.bincount(first_copies, weights, weights.size)
    pooled_noise = np.sqrt(summed_weights**2 @ of_one_run) * unit * is_pooled
    return dataclasses.replace(
        measured, variances=variances * ~is_pooled, noise_unit=unit, pooled_noise=pooled_noise
    )


def _required_shots(measured: Measured, is_needed: Array) -> Indices:
    """Return each member's shots, or raise a ValueError if they cannot bound these observables' noise."""
    if measured.shots is None:
        label = shortened(measured.labels[int(np.argmax(is_needed))], 60)
        raise ValueError(
            f"the values of observable {label} do not show their shot noise, since too few identical "
            "circuits have run separately and come out differently; "
            "give stds, or a table's column NAME_std, which is 0 for exact values; or give the total as "
            "`shots`"
        )
    measured.require_norms(is_needed, "a bound on the shot noise")
    return measured.shots


def _variance_bounds(measured: Measured, of_members: Array, unit: Floats) -> Floats:
    """Return a bound on the variance of each value, if it is the mean of that many shots."""
    norms = measured.norms_or_default()
    # A string's mean v has the variance (1 - v^2) / n. Two more shots, one of each sign, keep that from 0.
    shots = of_members[:, None]
    sizes = np.minimum(1, np.abs(measured.values)) * shots / (shots + 2)
    is_a_string = measured.may_be_a_string() & (norms == 1)
    return np.asarray((norms / unit) ** 2 * np.where(is_a_string, 1 - sizes**2, 1) / shots)


def _copies_scatter(measured: Measured, weighting: Weighting, unit: Floats) -> tuple[Scatter, Floats]:
    """Return what the copies of each circuit show, and what its variance counts in the estimate's."""
    circuit_of = weighting.repeated_circuits
    weights = weighting.weights
    importance = np.bincount(circuit_of, weights) * np.bincount(
        circuit_of, weights * weighting.shot_noise_shares
    )
    shots = np.abs(weights) / np.abs(weights).max() if measured.shots is None else measured.shots
    return scatter_of(circuit_of, shots, measured.values / unit, importance.size), np.asarray(
        importance, float
    )


def _of_members(of_circuits: Floats, weighting: Weighting) -> Floats:
    """Return, for each copy, the variance that gives its circuit's mean this one."""
    circuit_of = weighting.repeated_circuits
    return np.asarray((of_circuits * np.bincount(circuit_of)[:, None])[circuit_of])


def _stated_or_more(measured: Measured, weighting: Weighting, unit: Floats, of_members: Floats) -> Floats:
    """Return each member's stated variance, unless enough copies show more."""
    circuit_of = weighting.repeated_circuits
    scatter, importance = _copies_scatter(measured, weighting, unit)
    stated = sums_by_bin(1 / np.bincount(circuit_of)[circuit_of] ** 2, circuit_of, of_members)
    expected = np.where(stated.any(axis=0), stated, 1 / scatter.shots[:, None])
    return _of_members(
        at_least_stated(shot_noise(scatter, importance, expected), importance, stated), weighting
    )


def _shown_variances(measured: Measured, weighting: Weighting, unit: Floats) -> tuple[Floats, Array]:
    """Return each member's variance by the rule of `repeats`, and for which observables that is enough."""
    values = measured.values
    if not weighting.needs_repeats:  # the scatter between the groups holds the shot noise
        return np.zeros(values.shape), np.asarray((values != values[0]).any(axis=0))
    scatter, importance = _copies_scatter(measured, weighting, unit)
    alike = np.broadcast_to(1 / scatter.shots[:, None], scatter.means.shape)
    # A Pauli string is quiet where its value is near 1, as it may be in the copies and not in the rest.
    sizes = np.minimum(1, np.abs(scatter.means) * unit)
    of_a_string = alike * (1 - sizes**2) * measured.may_be_a_string()
    noises = [shot_noise(scatter, importance, guess) for guess in (alike, of_a_string)]
    do_copies_differ = (scatter.variances > _ROUNDING**2).any(axis=0)
    is_shown = do_copies_differ & noises[0].is_trusted & noises[1].is_trusted
    return _of_members(np.maximum(noises[0].variances, noises[1].variances), weighting), is_shown
