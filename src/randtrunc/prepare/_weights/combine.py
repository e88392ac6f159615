"""From one value for each member of a batch to an estimate with its error bar."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.types import Array, Floats, Indices
from ...montecarlo._engine import History, Result, history_counts
from .weighting import FEWEST_TRUSTED_GROUPS, Weighting

_PAULI_RANGE = 1.25  # with room for a simulator's Gaussian noise


@dataclasses.dataclass(frozen=True)
class Measured:
    """What was found after each member, and what is known of the observables."""

    values: Any  # (members, observables), a NumPy array or a sparse one
    labels: Sequence[str]
    single: bool = False
    variances: Any = None  # like `values`, from shot noise, in units of `noise_unit` squared
    noise_unit: Floats | float = 1.0
    norms: Floats | None = None  # half the spread of each observable's eigenvalues
    deviations: Floats | None = None  # each one's standard deviation in the state
    shots: Indices | None = None  # for each member, if the values are means over shots
    spent: int | None = None
    bias: Floats | float = 0.0
    doubts: tuple[str, ...] = ()


def combined(weighting: Weighting, measured: Measured) -> Result:
    norms = _default_norms(measured.values) if measured.norms is None else measured.norms
    mean = weighting.weights @ measured.values
    strata = _strata(weighting)
    residuals = _group_residuals(weighting, measured.values)
    noise = _shot_noise(weighting, measured, strata)
    floor = _floor(weighting, measured, mean, norms)

    counts = np.bincount(strata)
    members = np.bincount(weighting.groups)
    samples = []
    means = []
    scatters = []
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
        scatters.append(scatter)
        errors.append(np.maximum(scatter, floor / share))

    column = 0 if measured.single else slice(None)
    return Result(
        mean=means[-1][column],
        stderr=errors[-1][column],
        scatter=scatters[-1][column],
        bias_bound=(2 * norms * weighting.trace_distance_bound + measured.bias)[column],
        log_norm_growth=float(np.log1p(weighting.robustness)),
        samples=weighting.weights.size,
        blocks=members.size,
        shots=measured.spent,
        seed=weighting.seed,
        method=weighting.method,
        labels=tuple(measured.labels),
        history=History(np.array(samples), np.array(means)[:, column], np.array(errors)[:, column]),
        warnings=(*_doubts(weighting, measured, int(counts.min()), counts.size), *measured.doubts),
    )


def _sums(weights: Floats, bins: Indices, values: Any) -> Array:
    """The weighted sum of the rows in each bin."""
    total = sparse.csr_array((weights, (bins, np.arange(bins.size)))) @ values
    return np.asarray(total.toarray() if sparse.issparse(total) else total)


def _strata(weighting: Weighting) -> Indices:
    """For each group, the part of its first member. Groups are alike within a stratum."""
    first_members = np.unique(weighting.groups, return_index=True)[1]
    return np.unique(weighting.parts[first_members], return_inverse=True)[1]


def _group_residuals(weighting: Weighting, values: Any) -> Array:
    """How far each group moves the estimate, beyond what its weight in each part explains."""
    weights = weighting.weights
    in_part = np.equal.outer(weighting.parts, np.arange(weighting.parts.max() + 1))
    part_means = _sums(weights, weighting.parts, values) / (weights @ in_part)[:, None]
    explained = _sums(weights, weighting.groups, in_part.astype(float)) @ part_means
    return np.asarray(_sums(weights, weighting.groups, values) - explained)


def _from_groups(residuals: Array, total: int) -> tuple[Array, Floats]:
    """The shift of the estimate, and its standard error, had a stratum of `total` groups only these."""
    count = len(residuals)
    centre = residuals.mean(axis=0)
    spread = np.hypot.reduce(np.abs(residuals - centre), axis=0, initial=0)
    return total * centre, total * spread / np.sqrt(count * max(1, count - 1))


def _shot_noise(weighting: Weighting, measured: Measured, strata: Indices) -> Floats:
    """In each stratum. The scatter holds it too, but a few groups can show too little of it."""
    if measured.variances is None:
        return np.zeros((strata.max() + 1, len(measured.labels)))
    variances = _sums(weighting.weights**2, strata[weighting.groups], measured.variances)
    return np.asarray(np.sqrt(variances) * measured.noise_unit)


def _floor(weighting: Weighting, measured: Measured, mean: Array, norms: Floats) -> Floats:
    """The least standard error: that of draws, and of outcomes, which were too rare to occur."""
    unseen = weighting.unseen
    deviations = norms if measured.deviations is None else measured.deviations
    floor = np.hypot(unseen.by_norm * norms, unseen.by_deviation * deviations)
    if unseen.by_range:
        floor = np.hypot(floor, unseen.by_range * _range_of_negatives(weighting, measured.values, mean))
    if measured.shots is not None:
        # One shot that came out otherwise moves its member's value by up to twice the norm over its shots.
        sizes = np.abs(weighting.weights)
        one_shot = sizes @ (sizes / measured.shots) / sizes.sum()
        floor = np.hypot(floor, 2 * one_shot * norms)
    return np.asarray(floor)


def _range_of_negatives(weighting: Weighting, values: Any, mean: Array) -> Floats:
    rows = np.flatnonzero(weighting.weights < 0)
    if sparse.issparse(values) or not rows.size:
        return np.ones(mean.size)  # probabilities
    return np.asarray(np.abs(values[rows] - mean).max(axis=0) / 2)


def _default_norms(values: Array) -> Floats:
    spread = np.hypot(np.ptp(values.real, axis=0), np.ptp(values.imag, axis=0))
    return np.asarray(np.maximum(1, spread / 2))


def _doubts(weighting: Weighting, measured: Measured, fewest_groups: int, strata: int) -> Iterator[str]:
    knows_its_noise = measured.variances is not None or measured.shots is not None
    is_random = weighting.weights.size > 1
    if not is_random and measured.variances is None:
        yield "one circuit has no scatter, so stderr leaves out its shot noise; give its std, or 0"
    if is_random and fewest_groups < FEWEST_TRUSTED_GROUPS:
        yield (
            f"only {fewest_groups} circuits in one part, so the standard error is itself uncertain; use at "
            f"least {FEWEST_TRUSTED_GROUPS * strata} circuits"
        )
    if measured.norms is None and weighting.trace_distance_bound:
        yield "the bias bound takes each observable for a Pauli string, of norm 1; give the observable's norm"
    elif measured.norms is None and is_random and np.abs(measured.values).max() > _PAULI_RANGE:
        yield "the values are no Pauli string's, so stderr may miss rare draws; give the observable's norm"
    if is_random and not knows_its_noise and np.any(np.all(measured.values == measured.values[0], axis=0)):
        yield "all circuits gave one value, so stderr may miss rare outcomes; give the shots, or stds of 0"
    yield from weighting.doubts
