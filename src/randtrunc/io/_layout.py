"""Decide what the rows and columns of a file mean.

Names decide where there are any. Where the contents suggest a second reading, stop and name the flag.
"""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from .._base.checks import floating_array, require_finite
from .._base.types import Array
from ._roles import Role, amplitude_positions, joined, pick, role_of
from ._spelling import BadCell, numbers
from ._state import Hints, State

WIDEST_WITH_ROLES = 8  # more columns are a matrix, perhaps after an index
_SURE_BITSTRING = 8
_FEWEST_SHOTS = 32
_FEWEST_GRID_POINTS = 4


@dataclasses.dataclass
class Table:
    texts: dict[int, list[str]]  # by position, the columns that are kept as text because they may be labels
    values: Array  # the other columns
    names: list[str] | None
    error: Callable[[int, str], ValueError]  # for a row, counted from 0
    label_column: int | None = None  # where the syntax marks one
    names_are_certain: bool = True  # not so for the words of a comment
    is_matrix: bool = False  # the syntax says so

    @property
    def width(self) -> int:
        return len(self.texts) + int(self.values.shape[1])

    def numbers(self, positions: Sequence[int]) -> Array:
        if not self.texts and len(positions) == self.width:
            return self.values
        numeric = dict(zip(sorted(set(range(self.width)) - set(self.texts)), self.values.T, strict=True))
        try:
            return np.column_stack(
                [numeric[i] if i in numeric else numbers(self.texts[i]) for i in positions]
            )
        except BadCell as bad:
            raise self.error(bad.index, "a value is not a finite number; correct it") from None


def from_array(array: Array, hints: Hints, name: str | None = None) -> State:
    """For formats that state their shape and type, so that two columns are a matrix."""
    if hints.key is not None and name is None:
        raise ValueError("the file holds one unnamed array; leave out --key")
    if hints.layout == "labelled":
        raise ValueError("--layout labelled is for text and JSON; choose another layout")
    if array.size == 0:
        raise ValueError("the array is empty; a state needs at least one amplitude")
    array = floating_array(array, "the array")
    require_finite(array, "entry ")
    if hints.layout == "complex":
        array = np.atleast_2d(array)
        if array.shape[1:] != (2,):
            raise ValueError(f"real and imaginary parts need two real columns, not shape {array.shape}")
        array = joined(*array.T)
    elif hints.layout == "vector" or (hints.layout is None and array.size in (1, *array.shape)):
        array = array.ravel()
    elif array.ndim != 2 and (array := array.squeeze()).ndim != 2:
        raise ValueError(
            f"shape {array.shape} is no matrix; give --layout vector, with --dims A B for Schmidt rank"
        )
    return _state(array, None, name, hints)


def from_table(table: Table, hints: Hints, name: str | None = None) -> State:
    """`name` is that of the whole table."""
    labels, positions = _take_labels(table, hints)
    values, layout = table.numbers(positions), hints.layout
    names = [table.names[i] if table.names else str(i + 1) for i in positions]
    chosen = None
    if hints.key is not None:
        chosen = pick(names, hints.key, "columns")
    elif layout != "matrix" and (layout != "vector" or labels is not None):
        chosen = _amplitude_columns(table, values, names, labels is not None, hints)
    if chosen is None:
        return from_array(
            np.ascontiguousarray(values),
            hints._replace(layout=None if layout == "labelled" else layout),
            name,
        )
    return _state(joined(*values.T[chosen]), labels, names[chosen[0]] if table.names else name, hints)


def _amplitude_columns(
    table: Table, values: Array, names: list[str], labelled: bool, hints: Hints
) -> list[int] | None:
    """One column, or those of the real and imaginary parts. None for a matrix, or for a single row."""
    rows, width = values.shape
    if (named := amplitude_positions(names)) is not None and (
        width > 1 or labelled or hints.layout != "complex"
    ):
        return named
    plain = list(range(width))
    has_squares = 1 < width <= 4 and any(_are_squares(values[:, -1], values[:, -n - 1 : -1]) for n in (1, 2))
    if width == 2 and len(others := [i for i in plain if role_of(names[i]) != "probability"]) == 1:
        return others
    if hints.layout is not None:
        if hints.layout == "complex" and width > 2 and not labelled and _is_grid(values):
            plain.pop(0)
        if has_squares and len(plain) > 2:
            plain.pop()
        if len(plain) == 2 and hints.layout != "vector":
            return plain
        if labelled:
            raise ValueError("several columns follow the labels; give --layout matrix or --key")
        return None
    if labelled and width == 2 and not has_squares and not table.names:
        return plain
    if not labelled and (rows == 1 or table.is_matrix):
        return None

    readings = ["a matrix (--layout matrix)"]
    if (width == 2 and not np.iscomplexobj(values)) or (width == 3 and has_squares):
        readings.append("real and imaginary parts (--layout complex)")
    if has_squares:
        readings.append("amplitudes and then their squares (--key with the column's name or number)")
    # Whole numbers stand out only beside other numbers.
    if not labelled and width == table.width and (values != values.round()).any():
        is_index = width <= 3 and 0 in table.texts and _all_digits(table.texts[0])
        has_strings = width <= 4 and any(map(_are_binary, table.texts.values()))
        if is_index or has_strings or _counts(values[:, 0], 3) or (width <= 4 and _is_grid(values)):
            readings.append("labels, an index or a grid, and then amplitudes (--layout labelled)")
    if labelled or (table.names and table.names_are_certain and not _all_digits(table.names)):
        readings.append("separate quantities (--key NAME)")
    if len(readings) > 1:
        raise ValueError(f"the {width} columns may be {', or '.join(readings)}; say which")
    return None


def _label_columns(table: Table, roles: list[Role | None], hints: Hints) -> list[int]:
    """The columns that the syntax, a name or their bitstrings mark, and those that are just like them."""
    texts = table.texts
    found = [
        i
        for i in texts
        if roles[i] not in ("probability", "amplitude", "real", "imaginary")
        and (i == table.label_column or (hints.layout != "matrix" and _are_bitstrings(texts[i])))
    ]
    for i in texts:
        is_named = roles[i] in ("label", "alpha", "beta") and _all_digits(texts[i])
        fits = len(texts[i][0]) == len(texts[found[0]][0]) if found else hints.layout == "labelled"
        if i not in found and (is_named or (roles[i] is None and fits and _are_binary(texts[i]))):
            found.append(i)
    if not found and table.names:
        found = [i for i, name in enumerate(table.names) if "bitstring" in name.lower()][:1]
    return found[: table.width - 1]


def _take_labels(table: Table, hints: Hints) -> tuple[tuple[str, ...] | None, list[int]]:
    """The labels, and the positions of the other columns. An index that only counts gives no labels."""
    roles = [role_of(name) for name in (table.names or ["?"] * table.width)[:WIDEST_WITH_ROLES]]
    found, texts, forced = _label_columns(table, roles, hints), dict(table.texts), hints.layout == "labelled"
    rest = [i for i in range(table.width) if i not in found]
    # Before the labels, or in their place, there may be an index or a grid.
    while len(rest) > 1 and (first := rest[0]) < min(found, default=2):
        if not (roles[first] == "index" or forced or found):
            break
        if first in texts and not _all_digits(texts[first]):
            found = found or [rest.pop(0)]  # to be reported as a bad label
            break
        column = table.numbers([first])[:, 0]
        if first not in texts and np.array_equal(column, np.abs(column).round()):
            texts[first] = [f"{index:.0f}" for index in column.real.tolist()]  # an index written as 3.0
        if _counts(column, 1) or (first not in texts and forced and _is_grid(column[:, None])):
            rest.pop(0)
        elif found or (first not in texts and not forced):
            break
        else:
            found = [rest.pop(0)]
        forced = False
    if not found and not forced:
        return None, rest
    if not found or any(i not in texts for i in found):
        raise table.error(0, "expected a label of digits and then its amplitude; save labels as text")
    found.sort(key=lambda i: (roles[i] == "beta", i))
    labels = tuple(
        texts[found[0]] if len(found) == 1 else map("".join, zip(*(texts[i] for i in found), strict=True))
    )
    is_marked_word = table.label_column is not None and not labels[0].isdigit()
    if len(set(labels)) < len(labels) or not (is_marked_word or _all_digits(labels)):
        _report_bad_label(labels, table, is_marked_word)
    return labels, rest


def _state(values: Array, labels: tuple[str, ...] | None, name: str | None, hints: Hints) -> State:
    """Probabilities and counts look like amplitudes, and would give another state without a sign of it."""
    values, role = np.ascontiguousarray(values), None if name is None else role_of(name)
    if hints.values == "probabilities":
        if values.imag.any() or values.real.min() < 0:
            raise ValueError("a value is negative or complex, so no probability; check --values")
        values = np.sqrt(values.real)
    elif hints.values is None and (
        role == "probability" or (role != "amplitude" and _look_like_odds(values, labels))
    ):
        raise ValueError(
            "the values look like probabilities or counts; give --values probabilities to take their square "
            "roots, or --values amplitudes to use them as they are"
        )
    return State(values, labels)


def _look_like_odds(values: Array, labels: tuple[str, ...] | None) -> bool:
    if (
        values.ndim > 1
        or values.dtype.kind == "c"
        or values.min() < 0
        or (labels and not labels[0].isdigit())
    ):
        return False
    with np.errstate(over="ignore"):
        total, norm = float(values.sum(dtype=float)), float(np.linalg.norm(values))
    has_bitstrings = labels is not None and not labels[-1].strip("01")
    are_counts = has_bitstrings and total >= _FEWEST_SHOTS and np.array_equal(values, values.round())
    # Equal values are the same state either way.
    return (are_counts or abs(total - 1) < 1e-4 < abs(norm - 1)) and bool(np.ptp(values[values > 0]))


def _all_digits(cells: Sequence[str]) -> bool:
    return "".join(cells).encode().isdigit()  # many times faster than on text


def _are_binary(column: list[str]) -> bool:
    width = len(column[0])
    return (
        width > 1 and set(map(len, column)) == {width} and not "".join(column).encode().translate(None, b"01")
    )


def _are_bitstrings(column: list[str]) -> bool:
    return _are_binary(column) and (
        len(column[0]) >= _SURE_BITSTRING or any(label[0] == "0" for label in column)
    )


def _counts(column: Array, fewest: int) -> bool:
    return (
        len(column) >= fewest
        and column[0] in (0, 1)
        and np.array_equal(column, column[0] + np.arange(len(column)))
    )


def _is_grid(values: Array) -> bool:
    """Whether the first column ascends in a table that is taller than wide."""
    first = values[:, 0]
    is_tall = len(first) >= max(_FEWEST_GRID_POINTS, values.shape[1] + 1)
    return is_tall and not first.imag.any() and bool(np.all(first.real[1:] > first.real[:-1]))


def _are_squares(last: Array, parts: Array) -> bool:
    """To the three digits that a printed table may have."""
    with np.errstate(all="ignore"):
        squares = (np.abs(parts) ** 2).sum(axis=1)
        return (
            len(last) > 1
            and bool(np.ptp(squares))
            and bool(np.all(np.abs(last - squares) < 3e-3 * squares.max()))
        )


def _report_bad_label(labels: tuple[str, ...], table: Table, may_be_words: bool) -> None:
    seen = set()
    for row, label in enumerate(labels):
        if not (may_be_words or _all_digits([label])):
            raise table.error(row, "the label is not made of digits; keep a spreadsheet's labels as text")
        if label in seen:
            raise table.error(row, f"the label {label[:70]} appears twice; add its amplitudes into one row")
        seen.add(label)
