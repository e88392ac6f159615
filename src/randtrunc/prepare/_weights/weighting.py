"""The weights of a batch's members, and the estimate that they give.

All that must be known of a batch to combine its members' values, whatever states they prepare.
"""

import abc
import dataclasses
import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._base.names import Preparation
from ..._base.types import Array, Floats, Indices
from ...montecarlo._result import History, Result
from .measured import Measured

HOPELESS_OVERHEAD = 1e4  # in shots; past it a batch is refused
MODEST_OVERHEAD = 4  # a refusal names the least k that costs no more than this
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
    by_string: float = 0.0  # the largest coefficient of its Pauli strings


@dataclasses.dataclass(frozen=True, eq=False)
class Weighting(abc.ABC):
    """The weights of a batch's members. Each way of drawing them is a subclass, which gives its error bar."""

    method: Preparation
    k: int
    seed: int
    robustness: float  # the mean weight of the negative members
    trace_distance_bound: float
    weights: Floats  # they sum to 1, and the positive ones come first
    parts: Indices  # each part's total weight is fixed, so a constant within a part adds no noise
    groups: Indices  # the members of a group were drawn together
    floor_factors: FloorFactors = dataclasses.field(default_factory=FloorFactors)
    warnings: tuple[str, ...] = ()

    # Whether circuits must run several times to show their shot noise.
    needs_repeats: ClassVar[bool] = True

    @property
    def shot_noise_shares(self) -> Floats:
        """The share of each member's shot noise that the scatter between the members does not hold."""
        return np.ones(self.weights.size)

    @property
    def partners(self) -> Indices:
        """For each member, the other circuit of its pair, or itself if it is in no pair."""
        return np.arange(self.weights.size)

    def shared_shots(self, total: int, least: int = 1) -> Indices:
        """Return each member's share of the shots, which follows its weight's size from `least` up."""
        count = self.weights.size
        if not least * count <= total <= 2**50:
            raise ValueError(f"{count} circuits need from {least * count} to 2^50 shots, not {total}")
        sizes = np.abs(self.weights)
        # The lightest get the least each, as many of them as fall short of that when the rest is shared out.
        ascending = np.sort(sizes)
        rates = (total - least * np.arange(count)) / np.cumsum(ascending[::-1])[::-1]
        rate = rates[np.argmax(ascending * rates >= least * (1 - 1e-12))]
        shares = np.maximum(least, sizes * rate)
        counts: Indices = np.floor(shares).astype(np.intp)
        counts[np.argsort(counts - shares, kind="stable")[: total - counts.sum()]] += 1
        return counts

    @abc.abstractmethod
    def history(self, measured: Measured, mean: Array, floor: Floats) -> tuple[History, Floats]:
        """Return the estimate after ever more of the members, and the standard error that they all show."""

    @property
    def repeated_circuits(self) -> Indices:
        """For each member, the number of the circuit that it is a repeat of."""
        return np.asarray(np.unique(2 * self.groups + (self.weights < 0), return_inverse=True)[1])

    def floor(self, measured: Measured, mean: Array) -> Floats:
        """Return the standard error that is due to circuits which were too rare to be drawn.

        It is the root of the summed squares of the factors, each times its scale of the observable.
        """
        factors = self.floor_factors
        norms = measured.norms_or_default()
        deviations = norms if measured.deviations is None else measured.deviations
        strings = np.minimum(norms, deviations) if measured.strings is None else measured.strings
        floor = np.hypot(factors.by_norm * norms, factors.by_deviation * deviations)
        floor = np.hypot(floor, factors.by_string * strings)
        if factors.by_range:
            floor = np.hypot(floor, factors.by_range * self._range_of_negatives(measured.values, mean))
        return np.asarray(floor)

    def _range_of_negatives(self, values: Any, mean: Array) -> Floats:
        rows = np.flatnonzero(self.weights < 0)
        if sparse.issparse(values):
            return np.full(mean.size, 0.5)  # probabilities
        if not rows.size:
            return np.ones(mean.size)
        return np.asarray(np.abs(values[rows] - mean).max(axis=0) / 2)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the header and the arrays that a batch's file holds for this weighting."""
        names = (field.name for field in dataclasses.fields(self))
        fields = {_STORED_AS.get(name, name): getattr(self, name) for name in names}
        arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
        return {name: value for name, value in fields.items() if name not in arrays}, arrays

    @classmethod
    def restored(cls, fields: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """Return the weighting whose `stored` header and arrays these are."""
        given = dict(fields)
        given["floor_factors"] = FloorFactors(*given.pop(_STORED_AS["floor_factors"]))
        given["warnings"] = tuple(given.pop(_STORED_AS["warnings"]))
        given |= {field.name: arrays[field.name] for field in dataclasses.fields(cls) if field.name in arrays}
        return cls(**given)


class OneCircuit(Weighting):
    """The weighting of a batch that is a single circuit, whose error bar is its shot noise."""

    @classmethod
    def of(cls, method: Preparation, k: int, seed: int, trace_distance_bound: float) -> Self:
        """Return the weighting of a circuit that is within this distance of the state."""
        zero = np.zeros(1, np.intp)
        return cls(method, k, seed, 0.0, trace_distance_bound, np.ones(1), zero, zero)

    def history(self, measured: Measured, mean: Array, floor: Floats) -> tuple[History, Floats]:
        """Return the one value, with its shot noise."""
        (scatter,) = measured.shot_noise(self.weights, self.groups)
        return History(np.ones(1, np.intp), mean[None], np.maximum(scatter, floor)[None]), scatter


# From one value for each member of a batch to an estimate with its error bar.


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
