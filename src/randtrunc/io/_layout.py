"""Decide what the rows and columns of a file mean, and refuse to guess where they could mean two things."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from .._base.checks import floating_array, require_finite
from .._base.types import Array
from ._spelling import BadCell, numbers
from ._state import Hints, State, pick

_INDEX = re.compile(r"|unnamed: 0|index|idx|id|[ijkn]|no\.?|nr\.?|row|#")
_LABEL = re.compile(r".*(bit|basis|label|config|ket|state|determinant|outcome).*")
_REAL = re.compile(r"(.*[\W_])?(re|real|realpart|realteil)([\W_].*)?")
_IMAGINARY = re.compile(r"(.*[\W_])?(im|imag|imaginary|imagpart|imagin.rteil)([\W_].*)?")
_DERIVED = re.compile(r"prob\w*")
_SURE_BITSTRING = 8


@dataclasses.dataclass
class Table:
    leading: list[list[str]]  # the first columns, kept as text because they may be labels
    values: Array  # the other columns
    names: list[str] | None
    has_labels: bool  # the syntax says that the first column holds labels
    error: Callable[[int, str], ValueError]  # for a row, counted from 0
    names_are_certain: bool = True  # not so for the words of a comment
    is_matrix: bool = False  # the syntax says so

    def take_first(self) -> list[str]:
        self.names = self.names and self.names[1:]
        return self.leading.pop(0)

    def numbers(self) -> Array:
        try:
            return (
                np.column_stack([*map(numbers, self.leading), self.values]) if self.leading else self.values
            )
        except BadCell as bad:
            raise self.error(bad.index, "a value is not a finite number; correct it") from None


def from_array(array: Array, hints: Hints, has_names: bool = True) -> State:
    """For formats that state their shape and type, so that two columns are a matrix."""
    if hints.key is not None and not has_names:
        raise ValueError("the file holds one unnamed array; leave out --key")
    if hints.layout == "labelled":
        raise ValueError("--layout labelled is for text and JSON; choose another layout")
    if array.size == 0:
        raise ValueError("the array is empty; a state needs at least one amplitude")
    array = floating_array(array, "the array")
    require_finite(array, "entry ")
    if hints.layout == "complex":
        return State(_joined(np.atleast_2d(array)))
    if hints.layout == "vector" or (hints.layout is None and array.size in (1, *array.shape)):
        return State(array.ravel())
    if array.ndim != 2 and array.squeeze().ndim != 2:
        raise ValueError(
            f"shape {array.shape} is no matrix; give --layout vector, with --dims A B for Schmidt rank"
        )
    return State(array if array.ndim == 2 else array.squeeze())


def from_table(table: Table, hints: Hints) -> State:
    labels = _take_labels(table, hints)
    values, names, layout = table.numbers(), table.names or [], hints.layout
    if hints.key is not None:
        return State(values[:, names.index(pick(names, hints.key, "named columns"))].copy(), labels)
    if layout in (None, "labelled", "complex") and (named := _by_names(values, names)) is not None:
        return State(named, labels)

    rows, width = values.shape
    if width == 2 and (layout in ("labelled", "complex") or (layout is None and labels and not names)):
        return State(_joined(values), labels)
    if labels is not None and layout != "matrix":
        if width > 1:
            raise ValueError(
                "several columns follow the labels; give --layout complex, --layout matrix or --key"
            )
        return State(values[:, 0].copy(), labels)
    if layout is None and rows > 1 and width > 1 and not table.is_matrix:
        _require_plain_matrix(table, values)
    return from_array(
        np.ascontiguousarray(values), hints._replace(layout=None if layout == "labelled" else layout)
    )


def _by_names(values: Array, names: list[str]) -> Array | None:
    """The amplitudes, where the header names real and imaginary parts or a column of probabilities."""
    wanted = [i for i, name in enumerate(names) if not _DERIVED.fullmatch(name.lower())]
    if len(wanted) == 1 and len(names) == 2:
        return values[:, wanted[0]].copy()
    for real, imaginary in itertools.permutations(wanted) if len(wanted) == 2 else []:
        if _REAL.fullmatch(names[real].lower()) and _IMAGINARY.fullmatch(names[imaginary].lower()):
            return _joined(values[:, [real, imaginary]])
    return None


def _take_labels(table: Table, hints: Hints) -> tuple[str, ...] | None:
    """Remove an index column and a label column. An index that only counts the rows gives no labels."""
    labels, forced = None, table.has_labels or hints.layout == "labelled"
    if table.names and len(table.names) > 1 and "bitstring" in table.names[0].lower():
        forced = True
    while table.leading and labels is None:
        column, name = table.leading[0], table.names[0].lower() if table.names else None
        is_index = name is not None and _INDEX.fullmatch(name)
        are_bits = _are_bitstrings(column)
        is_named = name is not None and _LABEL.fullmatch(name) and (are_bits or _all_digits(column))
        if not (forced or is_index or is_named or (are_bits and hints.layout != "matrix")):
            break
        forced = False
        if not (_counts_rows(table.take_first()) and not is_named and not table.has_labels):
            labels = tuple(column)
    if forced:
        raise table.error(0, "expected a label of digits and then its amplitude; save labels as text")
    if labels is not None and not (len(set(labels)) == len(labels) and (are_bits or _all_digits(labels))):
        _report_bad_label(labels, table)
    return labels


def _all_digits(cells: Sequence[str]) -> bool:
    return "".join(cells).encode().isdigit()  # many times faster than on text


def _are_bitstrings(column: list[str]) -> bool:
    width = len(column[0])
    if width < 2 or set(map(len, column)) != {width} or "".join(column).encode().translate(None, b"01"):
        return False
    return width >= _SURE_BITSTRING or any(label[0] == "0" for label in column)


def _counts_rows(column: list[str]) -> bool:
    start = int(column[0] == "1")
    return column[-1] == str(start + len(column) - 1) and column == list(
        map(str, range(start, start + len(column)))
    )


def _report_bad_label(labels: tuple[str, ...], table: Table) -> None:
    seen = set()
    for row, label in enumerate(labels):
        if not _all_digits([label]):
            raise table.error(row, "the label is not made of digits; keep a spreadsheet's labels as text")
        if label in seen:
            raise table.error(row, f"the label {label[:70]} appears twice; add its amplitudes into one row")
        seen.add(label)


def _require_plain_matrix(table: Table, values: Array) -> None:
    readings = ["a matrix (--layout matrix)"]
    if values.shape[1] == 2 and not np.iscomplexobj(values):
        readings.append("real and imaginary parts (--layout complex)")
    # Whole numbers in the first column stand out only beside other numbers.
    if table.leading and _all_digits(table.leading[0]) and (values != values.round()).any():
        if values.shape[1] <= 3:
            readings.append("labels and amplitudes (--layout labelled)")
        elif len(values) > 2 and _counts_rows(table.leading[0]):
            readings.append("a matrix after an index column (--layout labelled)")
    if table.names and table.names_are_certain and not _all_digits(table.names):
        readings.append("separate quantities (--key NAME)")
    if len(readings) > 1:
        raise ValueError(f"the {values.shape[1]} columns may be {', or '.join(readings)}; say which")


def _joined(columns: Array) -> Array:
    if columns.ndim != 2 or columns.shape[1] != 2 or columns.imag.any():
        raise ValueError(
            f"real and imaginary parts need two real columns, not shape {columns.shape}; check --layout"
        )
    joined: Array = columns[:, 0] + 1j * columns[:, 1]
    return joined
