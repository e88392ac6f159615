"""Cut one Schmidt spectrum after another, and keep the account of the errors.

Every simulation goes through `Cutter`: our own MPS, quimb and TeNPy.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import require_one_of
from .._base.exchanges import HISTOGRAM_SIZE, with_exchanges
from .._base.names import DESIGNS, METHODS, DesignName, Method
from .._base.scales import exp_or_inf
from .._base.types import Floats, Indices, Seed
from .cut import optimal_cut

# An SVD returns values of about this size, relative to the largest, in place of exact zeros.
_ROUNDING_NOISE = 1e-14


@dataclasses.dataclass
class CutLog:
    """The running account of one trajectory's cuts."""

    cuts: int = 0
    """How many cuts changed the state."""
    error_bound: float = 0.0
    """The sum of their trace distance bounds. With unitary steps between the cuts, its mean over
    trajectories bounds the trace distance from their normalised mixture to the exact state."""
    log_norm_growth: float = 0.0
    """The logarithm of `norm_growth`."""
    discarded: float = 0.0
    """The summed norms of what a cutoff removed outright, relative to the initial norm."""
    # Replaced, never changed in place, so that copies of a log can share it.
    _exchanges: Floats | None = dataclasses.field(default=None, repr=False, compare=False)
    # The logarithms of two products over the cuts, which `log_overlap_moment` explains. None in a log that an
    # earlier release began.
    _log_moments: tuple[float, float] | None = dataclasses.field(default=None, repr=False, compare=False)

    @property
    def norm_growth(self) -> float:
        """The product of 1 + R_k over the cuts of method "unbiased"; otherwise 1."""
        return exp_or_inf(self.log_norm_growth)


def _exchanges_in(log: CutLog) -> Floats | None:
    return log._exchanges  # noqa: SLF001 - private to users, not to this module


def histogram_of(log: CutLog) -> Floats:
    """Return the histogram of the exchanges that a log's cuts were expected to make.

    It is zero if none was random.
    """
    exchanges = _exchanges_in(log)
    return np.zeros(HISTOGRAM_SIZE) if exchanges is None else exchanges


def log_overlap_moment(log: CutLog) -> float:
    """Return the logarithm of A, which estimates the second moment of two trajectories' overlap.

    A cut multiplies that moment by about 1 + first + second, where `first` comes from either trajectory's own
    noise and `second` from both making the same exchange. A leaves out the product of the factors 1 + first,
    since the samples' scatter shows it. The result is NaN if an earlier release began the log.
    """
    moments = log._log_moments  # noqa: SLF001
    if moments is None:
        return math.nan if has_drawn(log) else 0.0
    of_the_first_order, whole = moments
    return whole + math.log(math.exp(-whole) - math.expm1(of_the_first_order - whole))


def has_drawn(log: CutLog) -> bool:
    """Say whether any of a log's cuts was random."""
    return _exchanges_in(log) is not None


def log_from_dict(stored: dict[str, Any]) -> CutLog:
    """Return the log that `dataclasses.asdict` made this from. The keys are part of stored formats."""
    if stored.get("_exchanges") is not None:
        stored = stored | {"_exchanges": np.array(stored["_exchanges"])}
    if stored.get("_log_moments") is not None:
        stored = stored | {"_log_moments": tuple(stored["_log_moments"])}
    return CutLog(**stored)


def required_method(method: Method | None) -> Method:
    """Return the method of a call that makes one state from many cuts, for which no default is safe."""
    if method is None:
        raise ValueError(
            "many cuts in a row need a method; give method='top' for the closest single state, 'unbiased' "
            "for an average with no bias over the trajectories of a linear evolution, or 'trace' for a "
            "mixture with the least bound on its trace distance"
        )
    return method


class Cutter:
    """Makes the cuts of one trajectory with one method and random stream, and enters each in `log`."""

    def __init__(
        self,
        method: Method,
        design: DesignName,
        rng: Seed,
        log: CutLog | None = None,
        *,
        top_keeps_norm: bool = True,
        branches: int = 1,
    ) -> None:
        require_one_of(method, "method", METHODS)
        require_one_of(design, "design", DESIGNS)
        self.method = method
        self.design = design
        # quimb and TeNPy let plain truncation lose weight, and "top" must agree with them.
        self._keeps_norm = top_keeps_norm if method == "top" else method != "unbiased"
        # Among that many branches of a trajectory, an exchange is as much likelier and counts as much less.
        self._branches = branches
        self.rng = np.random.default_rng(rng)
        self.log = CutLog() if log is None else log

    def cut(self, values: Floats, max_bond: int, survivors: int | None = None) -> tuple[Indices, Floats]:
        """Return the positions and the new values, at most `max_bond`, for descending `values` of any scale.

        Only the first `survivors` (at least one) take part, since a cutoff has dropped the rest.
        """
        listed = values.tolist()  # at a small bond, Python's floats are quicker than NumPy's
        if not 0 < listed[0] < math.inf:
            problem = "zero" if listed[0] == 0 else "not finite"
            raise ValueError(f"cannot truncate a tensor that is {problem}; check the state and the last gate")
        rank = numerical_rank(listed)
        count = rank if survivors is None else max(1, min(rank, survivors))
        if self.method == "top":
            count = min(count, max_bond)
        drawn = values[:count]
        error = 0.0

        if count < rank:
            stays = math.hypot(*listed[:count])
            whole = math.hypot(*listed[:rank])
            error = math.hypot(*listed[count:rank]) / whole
            present_norm = exp_or_inf(self.log.log_norm_growth / 2)
            self.log.discarded += error * present_norm
            if self._keeps_norm:
                drawn = drawn * (whole / stays)
        if count > max_bond:
            kept, drawn, bound, growth = self._draw(drawn, max_bond)
            error += bound
            self.log.log_norm_growth += math.log(growth)
        else:
            kept = np.arange(count)
        self.log.cuts += error > 0
        self.log.error_bound += error
        return kept, drawn

    def _draw(self, values: Floats, k: int) -> tuple[Indices, Floats, float, float]:
        cut = optimal_cut(values, k, self.method, self.design)
        kept, drawn = cut.draw(None, self.rng)
        growth = cut.solution.norm_growth
        magnitude = cut.level * math.sqrt(growth)  # of the sampled values, for a state of unit norm
        level = magnitude / self._branches
        expected = cut.exchanges * self._branches
        moments = self.log._log_moments if has_drawn(self.log) else (0.0, 0.0)  # noqa: SLF001
        if moments is not None:
            first, second = _overlap_variances(values, magnitude)
            moments = (moments[0] + math.log1p(first), moments[1] + math.log1p(first + second))
        self.log._log_moments = moments  # noqa: SLF001
        self.log._exchanges = with_exchanges(_exchanges_in(self.log), level, expected)  # noqa: SLF001
        return kept, drawn, cut.solution.trace_distance_bound, growth


def _overlap_variances(values: Floats, level: float) -> tuple[float, float]:
    """Return the two parts of the variance of two draws' overlap, for values that are scaled to unit norm."""
    units = values / math.hypot(*values.tolist())
    variances = units * np.maximum(0, level - units)
    return 2 * float(variances @ (units * units)), float(variances @ variances)


def numerical_rank(values: Sequence[float] | Floats) -> int:
    """Return how many of the descending values of an SVD are more than rounding."""
    rank = len(values)
    noise = _ROUNDING_NOISE * values[0]
    while values[rank - 1] <= noise:
        rank -= 1
    return rank


def surviving(values: Floats, allowance: float, power: int = 2) -> int:
    """Return how many descending `values` stay after a cutoff.

    The smallest are dropped for as long as their share of sum(values^power) is at most `allowance`.
    """
    if not 0 < values[0] < math.inf:
        return values.size
    ascending = np.abs(values[::-1]) / values[0]
    tails = np.cumsum(ascending**power)
    dropped = int(np.searchsorted(tails, allowance * tails[-1], side="right"))
    return values.size - dropped
