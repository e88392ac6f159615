"""The water level, and the root lam that equals the optimal trace distance.

With magnitudes v_1 >= v_2 >= ..., the head is the first k and the tail is the rest. For a given lam,
one level theta makes q_i = clip(v_i / theta - lam, 0, 1) sum to k. Call theta (1 + lam) the ceiling
(entries above it are always kept) and theta lam the floor (entries below it are dropped). Then

    sum_head max(0, ceiling - v_i) = sum_tail max(0, v_i - floor),

and T_k is the one root in lam of

    sum_head v_i max(0, ceiling - v_i) / (1 + lam) + sum_tail v_i min(theta, v_i / lam)
        = lam / (1 + lam) sum_head v_i^2 + sum_tail v_i^2.

Every term is positive, so a tiny T_k keeps all its digits. Robustness is the level at lam = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.jit import in_place_kernel, subroutine
from .._base.types import Floats

# Columns of the head table. Row j describes a ceiling at the j-th smallest entry of the head.
_DEFICIT = 0
_WEIGHTED_DEFICIT = 1
_SUM = 2
# Columns of the tail table. Row j describes a floor just above tail entry j.
_COUNT_ABOVE = 0
_SUM_ABOVE = 1
_SQUARES_BELOW = 2

_SMALLEST = 5e-324
_NEXT_FLOAT = 1 + 2.0**-52
# The square root of a tail's share that underflows to 0 is at most about this.
_UNDERFLOWED_ROOT = 1e-280


class Level(NamedTuple):
    """The solver's answer for one head and tail."""

    optimum: float  # T_k or R_k
    base: float  # the ceiling is base + rise, where base is an entry of the head
    rise: float
    head_weight: float  # the head's sum of squares
    draw_weight: float  # that of a draw whose sampled entries sit at the ceiling

    @property
    def floor(self) -> float:
        """The magnitude below which entries are dropped. It has that meaning only where `optimum` is T_k."""
        return (self.base + self.rise) * self.optimum / (1 + self.optimum)


@subroutine
def _add(total: float, lost: float, term: float) -> tuple[float, float]:
    """Take one step of Kahan summation. Plain sums of 1e7 ties lose seven digits."""
    term -= lost
    result = total + term
    return result, (result - total) - term


@subroutine
def _sum_of_squares(values: Floats, at_least: float) -> float:
    total = lost = 0.0
    for value in values:
        raised = max(value, at_least)
        total, lost = _add(total, lost, raised * raised)
    return total


@subroutine
def _fill_head_table(head: Floats, table: Floats) -> None:
    deficit = weighted = total = lost_deficit = lost_weighted = lost_total = 0.0
    for j in range(head.size):
        gap = head[j] - head[max(j - 1, 0)]
        deficit, lost_deficit = _add(deficit, lost_deficit, j * gap)
        weighted, lost_weighted = _add(weighted, lost_weighted, total * gap)
        total, lost_total = _add(total, lost_total, head[j])
        table[j, _DEFICIT] = deficit
        table[j, _WEIGHTED_DEFICIT] = weighted
        table[j, _SUM] = total


@subroutine
def _fill_tail_table(tail: Floats, counts: Floats, table: Floats) -> None:
    """Fill the tail table.

    Row j is for a floor with exactly j entries of the ascending tail at or below it.
    """
    n = tail.size
    total = squares = lost_total = lost_squares = 0.0
    for j in range(n):
        squares, lost_squares = _add(squares, lost_squares, counts[j] * (tail[j] * tail[j]))
        table[j + 1, _SQUARES_BELOW] = squares
        i = n - 1 - j
        total, lost_total = _add(total, lost_total, counts[i] * tail[i])
        table[i, _SUM_ABOVE] = total
        table[i, _COUNT_ABOVE] = table[i + 1, _COUNT_ABOVE] + counts[i]


@subroutine
def _level(head: Floats, heads: Floats, tail: Floats, tails: Floats, lam: float) -> tuple[int, int, float]:
    """Return the two table rows in force, and how far the ceiling lies above its head entry."""
    ratio = lam / (1.0 + lam)  # of the floor to the ceiling

    # Find the last head entry up to which the tail's surplus can raise the smaller ones.
    row = 0
    high = head.size - 1
    while row < high:
        middle = (row + high + 1) // 2
        floor = ratio * head[middle]
        below = 0
        above = tail.size
        while below < above:
            probe = (below + above) // 2
            if tail[probe] <= floor:
                below = probe + 1
            else:
                above = probe
        surplus = tails[below, _SUM_ABOVE] - tails[below, _COUNT_ABOVE] * floor
        if heads[middle, _DEFICIT] <= surplus:
            row = middle
        else:
            high = middle - 1

    # The balance is now linear in the head. Find the first tail entry that stays above the floor.
    below = 0
    above = tail.size
    while below < above:
        probe = (below + above) // 2
        surplus = tails[probe + 1, _SUM_ABOVE] - tails[probe + 1, _COUNT_ABOVE] * tail[probe]
        # With the floor at this entry: what the head would take, and what the tail has left, times ratio.
        needed = (row + 1) * (tail[probe] - ratio * head[row])
        available = ratio * (surplus - heads[row, _DEFICIT])
        if needed <= available:
            below = probe + 1
        else:
            above = probe
    count = tails[below, _COUNT_ABOVE]
    surplus = tails[below, _SUM_ABOVE] - count * ratio * head[row] - heads[row, _DEFICIT]
    rise = max(0.0, surplus / (row + 1 + count * ratio))
    return row, below, rise


@subroutine
def _gain(head: Floats, heads: Floats, tail: Floats, tails: Floats, lam: float) -> float:
    """Return the left side of the equation for lam."""
    row, below, rise = _level(head, heads, tail, tails, lam)
    raised = heads[row, _WEIGHTED_DEFICIT] + heads[row, _SUM] * rise
    ceiling = head[row] + rise
    gain = (raised + ceiling * tails[below, _SUM_ABOVE]) / (1.0 + lam)
    if lam > 0.0:
        gain += tails[below, _SQUARES_BELOW] / lam
    return float(gain)


@subroutine
def _root(
    head: Floats, heads: Floats, tail: Floats, tails: Floats, head_weight: float, tail_weight: float
) -> float:
    """Shrink a bracket on log(lam) to neighbouring floats: Illinois steps, and every fourth a bisection."""
    # eps <= T_k <= sqrt(eps), widened for rounding and for an eps that underflows.
    weight = head_weight + tail_weight
    low = max(0.5 * tail_weight / weight, _SMALLEST)
    root_of_eps = max(math.sqrt(tail_weight) / math.sqrt(weight), _UNDERFLOWED_ROOT)
    high = min(1.0, 2.0 * root_of_eps)
    at_low = at_high = math.nan
    last_side = step = 0
    while True:
        step += 1
        lam = math.sqrt(low) * math.sqrt(high) if high > 2.0 * low else 0.5 * (low + high)
        if not low < lam < high:
            return high
        if step % 4:
            guess = low * (high / low) ** (at_low / (at_low - at_high))
            if math.isfinite(guess):
                guess = min(max(guess, low * _NEXT_FLOAT), high / _NEXT_FLOAT)
                lam = guess if low < guess < high else lam
        left_side = _gain(head, heads, tail, tails, lam)
        right_side = lam * head_weight / (1.0 + lam) + tail_weight
        excess = math.log(left_side / right_side)
        # Illinois: an end that stays twice running has its value halved, so that it moves next.
        if excess > 0.0:
            if last_side < 0:
                at_high *= 0.5
            low = lam
            at_low = excess
            last_side = -1
        else:
            if last_side > 0:
                at_low *= 0.5
            high = lam
            at_high = excess
            last_side = 1


def water_level(head: Floats, tail: Floats, counts: Floats, tail_weight: float, trace: bool) -> Level:
    """Solve for T_k (`trace`) or R_k.

    `head` and `tail` ascend, and tail entry j stands for ``counts[j]`` equal ones. `tail_weight` is the
    tail's sum of squares.
    """
    heads = np.empty((head.size, 3))
    tails = np.zeros((tail.size + 1, 3))
    # A kernel returns a plain tuple much faster than a named one.
    return Level._make(_water_level(head, heads, tail, tails, counts, tail_weight, trace))


@in_place_kernel
def _water_level(
    head: Floats, heads: Floats, tail: Floats, tails: Floats, counts: Floats, tail_weight: float, trace: bool
) -> tuple[float, float, float, float, float]:
    _fill_head_table(head, heads)
    _fill_tail_table(tail, counts, tails)
    head_weight = _sum_of_squares(head, 0.0)
    if trace:
        lam = _root(head, heads, tail, tails, head_weight, tail_weight)
        optimum = lam
    else:
        lam = 0.0
        growth = _gain(head, heads, tail, tails, lam) - tail_weight
        optimum = max(growth / (head_weight + tail_weight), _SMALLEST)
    row, _, rise = _level(head, heads, tail, tails, lam)
    draw_weight = _sum_of_squares(head, head[row] + rise)
    return optimum, head[row], rise, head_weight, draw_weight
