"""Lay the probabilities end to end and cut the line at every integer.

Each piece, a stratum, yields exactly one unit. The number of strata is fixed from the sample size,
not found by adding floats, so rounding cannot change how many units are drawn. A draw then costs
O(size log n), not O(n).
"""

import functools
from typing import NamedTuple

import numpy as np

from .._base.jit import in_place_kernel, kernel, subroutine
from .._base.types import Floats, Indices
from ._design import Scheme

_BLOCK = 16  # units between stored positions, which a search then scans


class Strata(NamedTuple):
    certain: Indices  # units with q = 1, which take no part in the strata
    border: Indices  # the unit that straddles each stratum's end; n for the last stratum
    carry: Floats  # how much of the previous border unit reaches into each stratum
    mass: Floats  # the carry plus the units wholly inside
    marks: Floats  # position within its stratum of every _BLOCK-th unit


class StratifiedScheme(Scheme):
    """A scheme that selects one unit from each stratum."""

    @functools.cached_property
    def _strata(self) -> Strata:
        certain = np.empty(self.size, np.intp)
        border = np.empty(self.size + 1, np.intp)
        carry = np.zeros(self.size + 1)
        mass = np.empty(self.size + 1)
        marks = np.empty(self.q.size // _BLOCK + 1)
        count = _stratify(self.q, certain, border, carry, mass, marks)
        return Strata(certain[: self.size - count], border[:count], carry[:count], mass[:count], marks)

    def _units_at(self, targets: Floats) -> Indices:
        """Return the unit that covers each target. Column s holds positions within stratum s."""
        _, border, carry, mass, marks = self._strata
        units = np.empty(targets.shape, np.intp)
        _locate(self.q, border, carry, mass, marks, targets, units)
        return units


@in_place_kernel
def _stratify(
    q: Floats, certain: Indices, border: Indices, carry: Floats, mass: Floats, marks: Floats
) -> int:
    """Fill the fields of `Strata`, and return how many strata there are."""
    n_certain = 0
    crossed = 0
    position = 0.0
    for block in range(marks.size):
        marks[block] = position
        for unit in range(block * _BLOCK, min(q.size, (block + 1) * _BLOCK)):
            p = q[np.uintp(unit)]
            if position + p < 1.0:
                position += p
            elif p >= 1.0:
                certain[n_certain] = unit
                n_certain += 1
            else:
                border[crossed] = unit
                mass[crossed] = position
                crossed += 1
                # Written so that carry <= mass even after rounding: no unit is then drawn twice.
                position = max(0.0, position - (1.0 - p))
                carry[crossed] = position
    count = certain.size - n_certain
    if count > 0:
        if crossed < count:
            mass[count - 1] = position
            border[count - 1] = q.size
        else:
            # The line reached its full length: what lies past the last border is rounding error.
            mass[count - 1] = 1.0
            border[count - 1] += 1
    return count


@in_place_kernel
def _locate(
    q: Floats, border: Indices, carry: Floats, mass: Floats, marks: Floats, targets: Floats, units: Indices
) -> None:
    for row in range(targets.shape[0]):
        before = -1  # the previous border unit
        for s in range(border.size):
            target = targets[row, s]
            end = border[s]
            if target < carry[s]:
                unit = before
            elif target >= mass[s]:
                unit = end
            else:
                unit = _unit_at(q, marks, before + 1, end, carry[s], target)
            units[row, s] = unit
            before = end


@subroutine
def _unit_at(q: Floats, marks: Floats, start: int, stop: int, position: float, target: float) -> int:
    """Return the unit in [start, stop) that covers `target`, given that unit `start` begins at `position`."""
    first = block = start // _BLOCK
    candidates = (stop - 1) // _BLOCK - first + 1
    # Both loops select rather than branch: their outcomes are random, so branches would be mispredicted.
    while candidates > 1:
        half = candidates // 2
        block += half * (marks[np.uintp(block + half)] <= target)
        candidates -= half
    if block > first:
        start = block * _BLOCK
        position = marks[block]
    chosen = start
    for unit in range(start, min(stop, (block + 1) * _BLOCK) - 1):
        p = q[np.uintp(unit)]
        position += p * (p < 1.0)
        chosen += position <= target
    return chosen


@kernel
def positions(q: Floats) -> Floats:
    """Return where each unit begins within its stratum, for 0 < q < 1."""
    begins = np.empty(q.size)
    position = 0.0
    for unit in range(q.size):
        begins[unit] = position
        if position + q[unit] < 1.0:
            position += q[unit]
        else:
            position = max(0.0, position - (1.0 - q[unit]))
    return begins
