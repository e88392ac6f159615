"""The shot noise of values that a user has measured, where the copies of a circuit are its only repeats."""

import dataclasses

import numpy as np

from ..._base.messages import with_remedy
from ..._base.types import Array, Floats, Indices
from .measured import PAULI_RANGE, Measured, sums_by_bin
from .repeats import at_least_stated, scatter_of, shot_noise

_FEW_COPIES = with_remedy(
    "too few circuits are copies to show the shot noise",
    python="give stds, or 0, or use more circuits",
    command="add a column NAME_std, or use more circuits",
)
_POOLED = (
    "identical circuits have identical values, so they seem to have run once for all, and show no shot noise"
)
_POOLED_WITH_SHOTS = with_remedy(
    f"{_POOLED}; stderr holds an upper bound on it",
    python="give stds, or run each circuit by itself",
    command="add a column NAME_std, or run each file by itself",
)
_POOLED_WITHOUT_SHOTS = with_remedy(
    f"{_POOLED}, which stderr leaves out",
    python="give stds, which are 0 for exact values, or the shots",
    command="add a column NAME_std, of zeros for exact values, or give --shots",
)


def with_pooled_noise(measured: Measured, weights: Floats, circuit_of: Indices) -> Measured:
    """Return the measurements with the shot noise that identical circuits share, if they ran only once.

    `circuit_of` has the first copy of each member. Whole numbers may agree by nature, as a basis state's Z
    does.
    """
    values = measured.values
    is_a_copy = circuit_of != np.arange(circuit_of.size)
    copied = values[is_a_copy]
    is_pooled = (copied == values[circuit_of[is_a_copy]]).all(axis=0) & (copied != np.round(copied)).any(
        axis=0
    )
    if not is_pooled.any():
        return measured
    first = np.flatnonzero(~is_a_copy)
    summed_weights = np.bincount(circuit_of, weights)[first]
    if measured.variances is not None:
        noise = np.sqrt(summed_weights**2 @ measured.variances[first]) * measured.noise_unit
        return dataclasses.replace(
            measured, variances=measured.variances * ~is_pooled, pooled_noise=noise * is_pooled
        )
    if measured.shots is None:
        return dataclasses.replace(measured, warnings=(*measured.warnings, _POOLED_WITHOUT_SHOTS))
    norms = measured.norms_or_default()
    shots = np.bincount(circuit_of, measured.shots)[first]
    of_one_shot = np.where(
        _may_be_a_string(measured) & (norms == 1), 1 - np.minimum(1, np.abs(values[first])) ** 2, 1
    )
    noise = norms * np.sqrt(summed_weights**2 / shots @ of_one_shot)
    return dataclasses.replace(
        measured, pooled_noise=noise * is_pooled, warnings=(*measured.warnings, _POOLED_WITH_SHOTS)
    )


def with_noise_of_copies(
    measured: Measured, weights: Floats, chances: Floats, circuit_of: Indices
) -> Measured:
    """Return the measurements of a list with each member's variance, by the rule of `repeats`."""
    copies = np.bincount(circuit_of)
    summed_weights: Array = np.bincount(circuit_of, weights)
    importance: Floats = summed_weights * np.bincount(circuit_of, weights * chances)
    sizes = np.abs(weights)
    shots = sizes / sizes.max() if measured.shots is None else measured.shots
    # Squares of very large or very small values would leave the range of a float.
    largest = np.maximum(
        np.abs(measured.values).max(axis=0), 0 if measured.variances is None else measured.noise_unit
    )
    unit = np.where(largest > 0, largest, 1)
    scatter = scatter_of(circuit_of, shots, measured.values / unit, copies.size)
    warnings = measured.warnings
    if measured.variances is not None:
        stated = sums_by_bin(
            1 / copies[circuit_of] ** 2, circuit_of, measured.variances * (measured.noise_unit / unit) ** 2
        )
        expected = np.where(stated.any(axis=0), stated, 1 / scatter.shots[:, None])
        variances = at_least_stated(shot_noise(scatter, importance, expected), importance, stated)
    else:
        alike = np.broadcast_to(1 / scatter.shots[:, None], scatter.means.shape)
        # A Pauli string is quiet where its value is near 1, as it may be in the copies and not in the rest.
        sizes_of_means = np.minimum(1, np.abs(scatter.means) * unit)
        of_a_string = alike * (1 - sizes_of_means**2) * _may_be_a_string(measured)
        # Only a ratio to the copies gives these guesses a scale, so one that is 0 for all copies is of no
        # use.
        guesses = (guess * guess[copies > 1].any(axis=0) for guess in (alike, of_a_string))
        variances = np.max([shot_noise(scatter, importance, guess).variances for guess in guesses], axis=0)
        if not shot_noise(scatter, importance, alike).is_trusted.all():
            warnings = (*warnings, _FEW_COPIES)
    return dataclasses.replace(
        measured, variances=(variances * copies[:, None])[circuit_of], noise_unit=unit, warnings=warnings
    )


def _may_be_a_string(measured: Measured) -> Array:
    return np.asarray(np.abs(measured.values).max(axis=0) <= PAULI_RANGE)
