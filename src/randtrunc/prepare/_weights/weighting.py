"""All that must be known of a batch to combine its members' values, whatever states they prepare."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import numpy as np

from ..._base.names import Preparation
from ..._base.types import Array, Floats, Indices

HOPELESS_OVERHEAD = 1e4  # in shots; past it a batch is refused
MODEST_OVERHEAD = 4  # a refusal names the least k that costs no more than this
FEWEST_TRUSTED_GROUPS = 16  # with fewer, two standard errors cover under 94%
FEWEST_TRUSTED_COPIES = 12  # degrees of freedom for the shot noise, as in `repeats`
_ARRAYS = ("weights", "parts", "groups", "chances")
# The other fields are stored under their own names, which are therefore part of the format too.
_STORED_AS = {"floor_factors": "unseen", "warnings": "doubts"}


def overhead_of(robustness: float) -> float:
    """Return the factor in shots that signed weights cost: (1 + 2 R)^2, the square of their summed sizes."""
    return (1 + 2 * robustness) ** 2


def robustness_of(overhead: float) -> float:
    """Return the R whose `overhead_of` this is."""
    return (math.sqrt(overhead) - 1) / 2


class FloorFactors(NamedTuple):
    """The factors of the error bar's floor: how far draws that were too rare to occur could move an estimate.

    Each multiplies one scale of the observable.
    """

    by_norm: float = 0.0  # half the spread of the observable's eigenvalues
    by_deviation: float = 0.0  # its standard deviation in the state
    by_range: float = 0.0  # half the largest distance of a negative member's value from the mean


@dataclasses.dataclass(frozen=True, eq=False)
class Weighting:
    """The weights of a batch's members, and how they were drawn."""

    method: Preparation
    k: int
    seed: int
    robustness: float  # the mean weight of the negative members
    trace_distance_bound: float
    weights: Floats  # they sum to 1, and the positive ones come first
    parts: Indices  # each part's total weight is fixed, so a constant within a part adds no noise
    groups: Indices  # groups are independent, and their scatter is the error bar
    floor_factors: FloorFactors = dataclasses.field(default_factory=FloorFactors)
    warnings: tuple[str, ...] = ()
    # Only for a list: how likely each member was to be chosen. A group is then the copies of one member.
    chances: Floats | None = None

    @property
    def has_groups(self) -> bool:
        """Whether it was drawn in independent groups, whose scatter holds the shot noise too."""
        return self.chances is None and self.weights.size > 1

    @classmethod
    def of_one(cls, method: Preparation, k: int, seed: int, trace_distance_bound: float) -> Self:
        """Return the weighting of a batch that is a single circuit."""
        zero = np.zeros(1, np.intp)
        return cls(method, k, seed, 0.0, trace_distance_bound, np.ones(1), zero, zero)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the header and the arrays that a batch's file holds for this weighting."""
        names = (field.name for field in dataclasses.fields(self))
        fields = {_STORED_AS.get(name, name): getattr(self, name) for name in names}
        arrays = {name: array for name in _ARRAYS if (array := fields.pop(name)) is not None}
        return fields, arrays

    @classmethod
    def restored(cls, fields: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """Return the weighting whose `stored` header and arrays these are."""
        given = dict(fields)
        given["floor_factors"] = FloorFactors(*given.pop(_STORED_AS["floor_factors"]))
        given["warnings"] = tuple(given.pop(_STORED_AS["warnings"]))
        given.update((name, arrays[name]) for name in _ARRAYS if name in arrays)
        return cls(**given)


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
) -> Weighting:
    """Return the weighting of `positive` and then `negative` independent draws.

    An exchange moves a positive state by `level`, and a draw is expected to make `exchanges` of them. The
    arguments are what a batch of format version 1 stores.
    """
    parts = np.repeat([0, 1], [positive, negative])
    weights = np.where(parts, -robustness / max(1, negative), (1 + robustness) / positive)
    # Draws that n circuits did not meet have a probability of about 1 / n, and a known largest effect.
    jump = min(1.0, level) * min(1.0, positive * exchanges)
    by_norm = 2 * math.hypot((1 + robustness) * jump / positive, robustness / max(1, negative))
    groups = np.arange(parts.size)
    return Weighting(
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
