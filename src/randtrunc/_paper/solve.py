"""The one solver behind every method."""

import math
from typing import NamedTuple

import numpy as np

from .._base.jit import in_place_kernel, subroutine, vector_kernel
from .._base.names import Method
from .._base.types import Floats
from .level import Level, water_level
from .long_tail import histogram, windowed

# The largest magnitude is scaled to 2^480, not 1: squares of entries 1e-290 below it then still exist.
_TOP_EXPONENT = 480
_TINY = float(np.finfo(np.float64).tiny)
_SORT_UP_TO = 4096  # a longer tail is quicker to summarise than to sort
_WIDEST_MARGIN = 1e3  # past this, the window is the whole tail
_MAX_BITS = 2**63 - 1


class Solution(NamedTuple):
    """The optimal truncation of some magnitudes.

    Weights are sums of squares. They and the levels refer to the magnitudes times 2^exponent.
    """

    method: Method
    size: int  # nonzeros in a draw
    nonzeros: int
    exponent: int
    head_weight: float
    tail_weight: float
    draw_weight: float  # of a draw that raises its sampled entries to the ceiling
    optimum: float  # T_k, R_k or sqrt(eps), by method
    base: float  # the ceiling is base + rise; apart, they keep a tiny rise exact
    rise: float

    @property
    def exact(self) -> bool:
        """Whether nothing has to be cut."""
        return self.size == self.nonzeros

    @property
    def weight(self) -> float:
        """The squared norm of the whole vector."""
        return self.head_weight + self.tail_weight

    @property
    def ceiling(self) -> float:
        """The paper's theta (1 + lambda): entries at or above it are always kept."""
        return self.base + self.rise

    @property
    def lam(self) -> float:
        """The paper's lambda: T_k for "trace", and otherwise 0."""
        return self.optimum if self.method == "trace" else 0.0

    @property
    def trace_distance_bound(self) -> float:
        """A bound on the trace distance from the mixture of the draws to the state."""
        if self.method in ("trace", "top"):
            return self.optimum
        # The mixture is (state + R noise) / (1 + R).
        return self.optimum / (1 + self.optimum)

    @property
    def fidelity(self) -> float:
        """The overlap of the state with its k largest entries, both normalised."""
        return math.sqrt(self.head_weight / self.weight)

    @property
    def norm_growth(self) -> float:
        """The squared norm of a draw over that of the state."""
        return 1 + self.optimum if self.method == "unbiased" else 1.0

    @property
    def gain(self) -> float:
        """The factor on every entry of a draw that restores the norm."""
        return 1.0 if self.method == "unbiased" else math.sqrt(self.weight / self.draw_weight)

    def unscaled(self, value: float) -> float:
        """Return a level or a norm in the units of the caller's magnitudes."""
        try:
            return math.ldexp(value, -self.exponent)
        except OverflowError:
            raise ValueError("the result is too large for float64; divide the state by a constant") from None


def solve(magnitudes: Floats, largest: float, k: int, method: Method) -> Solution:
    """Return the optimum for finite `magnitudes` with maximum `largest` > 0. They are overwritten."""
    exponent = _TOP_EXPONENT - math.frexp(largest)[1]
    nonzeros, smallest = scale(magnitudes, exponent)
    if k >= nonzeros:
        weight = _weight(magnitudes)
        return Solution(method, nonzeros, nonzeros, exponent, weight, 0.0, weight, 0.0, smallest, 0.0)

    split = magnitudes.size - k
    head = magnitudes[split:]
    tail = magnitudes[:split]
    if split <= _SORT_UP_TO:
        magnitudes.sort()
    else:
        magnitudes.partition(split)
        head.sort()

    if method == "top":
        head_weight = _weight(head)
        tail_weight = _weight(tail)
        distance = math.sqrt(tail_weight) / math.sqrt(head_weight + tail_weight)
        distance = max(distance, math.ulp(0))  # something was cut, so never 0
        return Solution(
            method, k, nonzeros, exponent, head_weight, tail_weight, head_weight, distance, head[0], 0
        )

    if split <= _SORT_UP_TO:
        tail_weight = _weight(tail)
        level = water_level(head, tail, np.ones(split), tail_weight, method == "trace")
    elif method == "trace":
        level, tail_weight = _trace_with_long_tail(head, tail, smallest)
    else:
        # The floor is 0, so an empty window will do: only the tail's count and sums matter.
        values, counts, tail_weight = windowed(tail, _TINY, 0.0)
        level = water_level(head, values, counts, tail_weight, False)
    optimum, base, rise, head_weight, draw_weight = level
    return Solution(method, k, nonzeros, exponent, head_weight, tail_weight, draw_weight, optimum, base, rise)


def inclusion(magnitudes: Floats, solution: Solution) -> Floats:
    """Turn the unscaled `magnitudes`, in any order, into inclusion probabilities in place."""
    if solution.method == "top" or solution.exact:
        scale(magnitudes, solution.exponent)
        _mark_largest(magnitudes, solution.base, solution.size)
    else:
        _fill_probabilities(magnitudes, solution.exponent, solution.ceiling, solution.lam)
    return magnitudes


def _trace_with_long_tail(head: Floats, tail: Floats, smallest: float) -> tuple[Level, float]:
    """Return the level and the tail's weight.

    The window widens until the floor that it gives lies inside it.
    """
    values, counts, margin = histogram(tail, smallest, head[0])
    rough_weight = float((counts * values**2).sum())
    level = water_level(head, values, counts, rough_weight, True)
    while True:
        low = 0.0
        high = math.inf
        if margin < _WIDEST_MARGIN:
            low = level.floor / (1 + margin)
            high = level.floor * (1 + margin)
        values, counts, tail_weight = windowed(tail, low, high)
        level = water_level(head, values, counts, tail_weight, True)
        if low <= level.floor <= high:
            return level, tail_weight
        margin *= 8


@subroutine
def _factors(exponent: int) -> tuple[float, float]:
    """Return 2^exponent as two floats, since it may exceed the range of one."""
    return math.ldexp(1.0, exponent // 2), math.ldexp(1.0, exponent - exponent // 2)


@in_place_kernel
def scale(magnitudes: Floats, exponent: int) -> tuple[int, float]:
    """Multiply by 2^exponent in place, keeping nonzeros nonzero. Return their count and their minimum."""
    first, second = _factors(exponent)
    nonzeros = 0
    least = _MAX_BITS
    for i in range(magnitudes.size):
        scaled = _scaled(magnitudes[i], first, second)
        magnitudes[i] = scaled
        # A minimum over bit patterns vectorises; one over floats does not.
        bits = int(np.float64(scaled).view(np.int64))
        nonzeros += bits != 0
        least = min(least, bits if bits != 0 else _MAX_BITS)
    return nonzeros, np.int64(least).view(np.float64)


@subroutine
def _scaled(magnitude: float, first: float, second: float) -> float:
    return max(magnitude * first * second, _TINY) if magnitude > 0.0 else 0.0


def _weight(values: Floats) -> float:
    if values.size <= _SORT_UP_TO:
        return _block_weight(values)
    _, _, weight = windowed(values, _TINY, 0.0)  # sums by blocks, which keeps the last digits
    return weight


@vector_kernel
def _block_weight(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i] * values[i]
    return total


@in_place_kernel
def _fill_probabilities(magnitudes: Floats, exponent: int, ceiling: float, lam: float) -> None:
    first, second = _factors(exponent)
    theta = ceiling / (1.0 + lam)
    for i in range(magnitudes.size):
        value = _scaled(magnitudes[i], first, second)
        clipped = min(1.0, max(0.0, value / theta - lam))
        magnitudes[i] = 1.0 if value >= ceiling else clipped  # exactly 1, whatever the rounding


@in_place_kernel
def _mark_largest(magnitudes: Floats, threshold: float, count: int) -> None:
    """Overwrite the `count` largest with 1 and the rest with 0.

    Ties at the threshold go to the lowest indices.
    """
    ties = count
    for i in range(magnitudes.size):
        ties -= magnitudes[i] > threshold
    for i in range(magnitudes.size):
        keep = magnitudes[i] > threshold
        if magnitudes[i] == threshold and ties > 0:
            keep = True
            ties -= 1
        magnitudes[i] = 1.0 if keep else 0.0
