"""The weights and the error bar of a batch that was drawn in independent groups."""

import math
from typing import Any

import numpy as np

from ..._base.names import Preparation
from ..._base.types import Array, Floats, Indices
from ...montecarlo._result import History, history_counts
from ...montecarlo._statistics import student_factor
from .measured import Measured, sums_by_bin
from .weighting import FloorFactors, Weighting

FEWEST_TRUSTED_GROUPS = 16  # with fewer, two standard errors cover under 94% unless they are widened


class GroupWeighting(Weighting):
    """The weighting of independent groups, whose scatter is the error bar and holds the shot noise too."""

    needs_repeats = False

    def history(self, measured: Measured, mean: Array, floor: Floats) -> tuple[History, Floats]:
        """Return the estimate after ever more of the groups, and the scatter of them all."""
        strata = self._strata()
        residuals = self._residuals(measured.values)
        # The scatter holds the shot noise too, but a few groups can show too little of it.
        noise = measured.shot_noise(self.weights**2, strata[self.groups])
        counts = np.bincount(strata)
        members = np.bincount(self.groups)
        samples = []
        means = []
        errors = []
        for count in history_counts(int(counts.min())).tolist():
            share = count / counts.min()
            taken = [
                np.flatnonzero(strata == s)[: total * count // counts.min()] for s, total in enumerate(counts)
            ]
            parts = [_from_groups(residuals[each], total) for each, total in zip(taken, counts, strict=True)]
            shifts, seen = zip(*parts, strict=True)
            scatter = np.hypot.reduce(np.maximum(seen, noise / np.sqrt(share)), axis=0, initial=0)
            samples.append(sum(int(members[groups].sum()) for groups in taken))
            means.append(mean + sum(shifts) * (share < 1))
            errors.append(np.maximum(scatter, floor / share))
        return History(np.array(samples), np.array(means), np.array(errors)), scatter

    def _strata(self) -> Indices:
        """Return, for each group, the part of its first member. Groups are alike within such a stratum."""
        first_members = np.unique(self.groups, return_index=True)[1]
        return np.unique(self.parts[first_members], return_inverse=True)[1]

    def _residuals(self, values: Any) -> Array:
        """Return how far each group moves the estimate, beyond what its weight in each part explains."""
        weights = self.weights
        in_part = np.equal.outer(self.parts, np.arange(self.parts.max() + 1))
        part_means = sums_by_bin(weights, self.parts, values) / (weights @ in_part)[:, None]
        explained = sums_by_bin(weights, self.groups, in_part.astype(float)) @ part_means
        return np.asarray(sums_by_bin(weights, self.groups, values) - explained)


def _from_groups(residuals: Array, total: int) -> tuple[Array, Floats]:
    """Return the estimate's shift and its standard error, if a stratum of `total` groups had only these."""
    count = len(residuals)
    centre = residuals.mean(axis=0)
    spread = np.hypot.reduce(np.abs(residuals - centre), axis=0, initial=0)
    widening = student_factor(count)
    return total * centre, widening * total * spread / np.sqrt(count * max(1, count - 1))


def independent_weighting(
    method: Preparation,
    k: int,
    seed: int,
    positive: int,
    negative: int,
    robustness: float,
    trace_distance_bound: float,
    level: float,
    exchanges: float,
) -> GroupWeighting:
    """Return the weighting of `positive` and then `negative` independent draws.

    An exchange moves a positive state by `level`, and a draw is expected to make `exchanges` of them.
    """
    parts = np.repeat([0, 1], [positive, negative])
    weights = np.where(parts, -robustness / max(1, negative), (1 + robustness) / positive)
    # Draws that n circuits did not meet have a probability of about 1 / n, and a known largest effect.
    jump = min(1.0, level) * min(1.0, positive * exchanges)
    by_norm = 2 * math.hypot((1 + robustness) * jump / positive, robustness / max(1, negative))
    groups = np.arange(parts.size)
    return GroupWeighting(
        method, k, seed, robustness, trace_distance_bound, weights, parts, groups, FloorFactors(by_norm)
    )


def with_fixed_totals(weights: Floats, parts: Indices, groups: Indices, expected: Floats) -> Floats:
    """Return weights whose sum over each part is exactly its expectation, with no bias.

    ``expected[g, p]`` is the mean weight of group g in part p. What a group falls short of that goes to the
    *other* groups' members of the part. They are independent of the shortfall, whose mean is 0.
    """
    found, sizes, counts = np.zeros((3, *expected.shape))
    for totals, terms in ((found, weights), (sizes, np.abs(weights)), (counts, 1)):
        np.add.at(totals, (groups, parts), terms)
    shortfall = expected - found
    is_elsewhere = counts.sum(axis=0) > counts
    # Where no other group has drawn the part, the first part stands in.
    shortfall[:, 0] += np.where(is_elsewhere, 0, shortfall)[:, 1:].sum(axis=1)
    shares = np.divide(shortfall, _sum_of_others(sizes), out=np.zeros(expected.shape), where=is_elsewhere)
    return np.asarray(weights + np.abs(weights) * _sum_of_others(shares)[groups, parts])


def _sum_of_others(rows: Floats) -> Floats:
    """Return, for each row, the sum of all the others.

    Subtracting a heavy row from the total would lose their digits.
    """
    padded = np.pad(rows, [(1, 1), (0, 0)])
    return np.asarray(np.cumsum(padded[:-2], axis=0) + np.cumsum(padded[:1:-1], axis=0)[::-1])
