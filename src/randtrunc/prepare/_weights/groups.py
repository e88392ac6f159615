"""The error bar of a batch that was drawn in independent groups."""

from typing import Any

import numpy as np

from ..._base.types import Array, Floats, Indices
from ...montecarlo._engine import History, history_counts
from .measured import Measured, sums_by_bin
from .weighting import Weighting


def history_of_groups(
    weighting: Weighting, measured: Measured, mean: Array, floor: Floats
) -> tuple[History, Floats]:
    """Return the estimate after ever more of the groups, and the scatter of them all."""
    strata = strata_of(weighting)
    residuals = _group_residuals(weighting, measured.values)
    noise = _shot_noise(weighting, measured, strata)
    counts = np.bincount(strata)
    members = np.bincount(weighting.groups)
    samples = []
    means = []
    errors = []
    for count in history_counts(int(counts.min())).tolist():
        share = count / counts.min()
        taken = [
            np.flatnonzero(strata == s)[: total * count // counts.min()] for s, total in enumerate(counts)
        ]
        parts = [_from_groups(residuals[groups], total) for groups, total in zip(taken, counts, strict=True)]
        shifts, seen = zip(*parts, strict=True)
        scatter = np.hypot.reduce(np.maximum(seen, noise / np.sqrt(share)), axis=0, initial=0)
        samples.append(sum(int(members[groups].sum()) for groups in taken))
        means.append(mean + sum(shifts) * (share < 1))
        errors.append(np.maximum(scatter, floor / share))
    return History(np.array(samples), np.array(means), np.array(errors)), scatter


def strata_of(weighting: Weighting) -> Indices:
    """Return, for each group, the part of its first member. Groups are alike within such a stratum."""
    first_members = np.unique(weighting.groups, return_index=True)[1]
    return np.unique(weighting.parts[first_members], return_inverse=True)[1]


def _group_residuals(weighting: Weighting, values: Any) -> Array:
    """Return how far each group moves the estimate, beyond what its weight in each part explains."""
    weights = weighting.weights
    in_part = np.equal.outer(weighting.parts, np.arange(weighting.parts.max() + 1))
    part_means = sums_by_bin(weights, weighting.parts, values) / (weights @ in_part)[:, None]
    explained = sums_by_bin(weights, weighting.groups, in_part.astype(float)) @ part_means
    return np.asarray(sums_by_bin(weights, weighting.groups, values) - explained)


def _from_groups(residuals: Array, total: int) -> tuple[Array, Floats]:
    """Return the estimate's shift and its standard error, if a stratum of `total` groups had only these."""
    count = len(residuals)
    centre = residuals.mean(axis=0)
    spread = np.hypot.reduce(np.abs(residuals - centre), axis=0, initial=0)
    return total * centre, total * spread / np.sqrt(count * max(1, count - 1))


def _shot_noise(weighting: Weighting, measured: Measured, strata: Indices) -> Floats:
    """Return the shot noise of each stratum.

    The scatter holds it too, but a few groups can show too little of it.
    """
    if measured.variances is None:
        return np.zeros((strata.max() + 1, len(measured.labels)))
    variances = sums_by_bin(weighting.weights**2, strata[weighting.groups], measured.variances)
    return np.asarray(np.sqrt(variances) * measured.noise_unit)
