"""What a column's contents look like."""

from collections.abc import Sequence

import numpy as np

from ..._base.types import Array

_SURE_BITSTRING = 8  # digits; a shorter run of 0s and 1s may be a number
_FEWEST_SHOTS = 32  # whole numbers with a smaller sum are more likely amplitudes than counts


def are_digits(cells: Sequence[str]) -> bool:
    """Say whether the cells hold nothing but ASCII digits."""
    return "".join(cells).encode().isdigit()  # many times faster than on text


def are_binary(cells: Sequence[str], shortest: int = 2) -> bool:
    """Say whether the cells are 0s and 1s of one width, which is at least `shortest`."""
    width = len(cells[0])
    if width < shortest or cells[0].strip("01") or set(map(len, cells)) != {width}:
        return False
    return not "".join(cells).encode().translate(None, b"01")


def are_bitstrings(cells: Sequence[str]) -> bool:
    """Say whether the cells are bits, and are written as no column of numbers would be."""
    return are_binary(cells) and (len(cells[0]) >= _SURE_BITSTRING or any(cell[0] == "0" for cell in cells))


def are_whole(values: Array) -> bool:
    """Say whether all values are real whole numbers."""
    return np.array_equal(values, values.real.round())


def counts_rows(column: Array | Sequence[object]) -> bool:
    """Say whether the column is 0, 1, 2 and so on, or the same from 1. None stands for no number."""
    first = column[0]
    return first in (0, 1) and np.array_equal(np.asarray(column), np.arange(len(column)) + (first == 1))


def ascends(column: Array) -> bool:
    """Say whether the column is real and strictly increasing."""
    return not column.imag.any() and bool(np.all(column.real[1:] > column.real[:-1]))


def could_be_probabilities(values: Array) -> bool:
    """Say whether the values are real and, up to rounding, not negative."""
    return not values.imag.any() and bool(values.real.min() >= -1e-6 * values.real.max())


def are_squares(last: Array, parts: Array, tolerance: float = 3e-3) -> bool:
    """Say whether `last` is the squared norm of each row of `parts`, to the digits that a table may have."""
    with np.errstate(all="ignore"):
        squares = (np.abs(parts) ** 2).sum(axis=1)
        return bool(np.all(np.abs(last - squares) < tolerance * squares.max()))


def look_like_probabilities(values: Array, may_be_counts: bool) -> bool:
    """Say whether the values sum to 1, or are whole numbers that may count shots."""
    if values.ndim > 1 or values.dtype.kind == "c" or values.min() < 0 or not values.any():
        return False
    with np.errstate(over="ignore"):
        total = float(values.sum(dtype=float))
    are_counts = may_be_counts and total >= _FEWEST_SHOTS and are_whole(values)
    # Equal values are the same state either way.
    return (are_counts or abs(total - 1) < 1e-4) and bool(np.ptp(values[values > 0]))
