"""Choose a table's reading once, by the strongest evidence: a flag, a name, its shape, its contents.

Contents that no state has may stop the reader. Contents that a state could have give a warning at most.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base.names import Layout
from ..._base.types import Array
from .._tables.names import is_known
from .._tables.table import Hints, Table
from . import contents
from .amplitudes import ParsedState, as_amplitudes, from_array
from .choice import amplitude_positions, joined, pick
from .header import column_names, probabilities_agree
from .labels import Labels, find_labels, may_be_one_basis_state

_FEWEST_GRID_POINTS = 4
_WIDEST_ON_A_GRID = 4


class _View(NamedTuple):
    """A table with its labels and its index set aside."""

    table: Table
    hints: Hints
    names: list[str] | None
    labels: Labels
    values: Array  # the columns `labels.rest`

    @property
    def width(self) -> int:
        return len(self.labels.rest)


class _Reading(NamedTuple):
    amplitudes: list[int] | None  # one column of the view's, or re and im; None for all, as an array
    warning: str | None = None


def from_table(table: Table, hints: Hints, name: str | None = None) -> ParsedState:
    """Return the state in a table, by the first of the readings that applies.

    `name` is that of the whole table.
    """
    names = column_names(table, hints)
    labels = find_labels(table, names, hints)
    view = _View(table, hints, names, labels, table.columns(labels.rest))
    reading = next(filter(None, (fits(view) for fits in _READINGS)))
    if reading.amplitudes is None:
        layout = None if hints.layout == "labelled" else hints.layout
        found = from_array(np.ascontiguousarray(view.values), hints._replace(layout=layout), name)
    else:
        amplitudes = joined(*view.values.T[reading.amplitudes])
        own_name = None if names is None else names[labels.rest[reading.amplitudes[0]]]
        found = as_amplitudes(amplitudes, hints, own_name or name, labels, may_stop=table.comment is None)
    warnings = filter(None, [reading.warning, _ignored_words(view)])
    return found.with_source(_account(view, reading)).with_warnings(*warnings)


def _by_key(view: _View) -> _Reading | None:
    key = view.hints.key
    if key is None:
        return None
    numbers = [str(position + 1) for position in view.labels.rest]
    names = numbers if view.names is None else [view.names[position] for position in view.labels.rest]
    is_a_number = key in numbers and key not in names
    choices = numbers if is_a_number else names
    return _Reading(pick(choices, key, "columns"))


def _all_by_flag(view: _View) -> _Reading | None:
    layout = view.hints.layout
    is_all = layout == "matrix" or (layout == "vector" and view.labels.texts is None)
    return _Reading(None) if is_all else None


def _one_column(view: _View) -> _Reading | None:
    lacks_a_part = view.hints.layout == "complex" and view.labels.texts is None
    return _Reading([0]) if view.width == 1 and not lacks_a_part else None


def _by_names(view: _View) -> _Reading | None:
    if view.names is None or view.width == 1:
        return None
    chosen = amplitude_positions([view.names[position] for position in view.labels.rest])
    if chosen is None:
        return None
    if probabilities_agree(view.table, view.names):
        return _Reading(chosen)
    return _Reading(chosen, "the probabilities are not the amplitudes' squares; choose a column with --key")


def _parts_by_flag(view: _View) -> _Reading | None:
    layout = view.hints.layout
    is_labelled = view.labels.texts is not None
    if layout is None:
        return None
    parts = list(range(view.width))
    if layout == "complex" and view.width > 2 and not is_labelled and _begins_with_a_grid(view.values):
        parts.pop(0)
    if len(parts) > 2 and _ends_in_squares(view.values):
        parts.pop()
    if len(parts) == 2 and layout != "vector":
        return _Reading(parts)
    if is_labelled:
        raise ValueError("several columns follow the labels; give --layout matrix, or --key with a column")
    return _Reading(None)


def _parts_after_labels(view: _View) -> _Reading | None:
    if view.labels.texts is None:
        return None
    if view.width > 2 or view.table.header or view.names or np.iscomplexobj(view.values):
        raise _undecided(view, "complex")
    warning = f"the last column is the square of the one before; if so, give --key {view.labels.rest[0] + 1}"
    return _Reading([0, 1], warning if _ends_in_squares(view.values) else None)


def _by_shape(view: _View) -> _Reading | None:
    if may_be_one_basis_state(view.table) and not view.table.is_matrix:
        return _Reading(None, _ONE_ROW)
    return _Reading(None) if view.table.rows == 1 or view.table.is_matrix else None


def _plain_matrix(view: _View) -> _Reading:
    rivals: list[Layout] = []
    is_a_real_pair = view.width == 2 and not np.iscomplexobj(view.values)
    if is_a_real_pair or (view.width == 3 and _ends_in_squares(view.values)):
        rivals.append("complex")
    if _may_have_labels(view):
        rivals.append("labelled")
    has_names = view.table.header is not None and not contents.are_digits(view.table.header)
    if is_a_real_pair or has_names or _must_have_labels(view):
        raise _undecided(view, *rivals)
    others = [*_that_work(view, rivals), *[_SQUARES] * _ends_in_squares(view.values)]
    warning = f"the columns were read as {_OPTIONS['matrix']}, but may be {', or '.join(others)}"
    return _Reading(None, warning if others else None)


_READINGS: list[Callable[[_View], _Reading | None]] = [
    _by_key,
    _all_by_flag,
    _one_column,
    _by_names,
    _parts_by_flag,
    _parts_after_labels,
    _by_shape,
    _plain_matrix,
]
_OPTIONS: dict[Layout, str] = {
    "matrix": "a matrix (--layout matrix)",
    "complex": "real and imaginary parts (--layout complex)",
    "labelled": "labels, an index or a grid, and then amplitudes (--layout labelled)",
}
_ONE_ROW = "the row was read as amplitudes (--layout vector), but may hold a bitstring (--layout labelled)"
_SQUARES = "amplitudes and then their squares (--key with the column's name or number)"


def _undecided(view: _View, *rivals: Layout) -> ValueError:
    options = [*_that_work(view, ["matrix", *rivals]), "separate quantities (--key with a name or number)"]
    return ValueError(f"the {view.width} columns may be {', or '.join(options)}; say which")


def _that_work(view: _View, layouts: list[Layout]) -> Iterator[str]:
    """Yield the description of each layout that would read the table.

    A flag is tried before it is recommended.
    """
    for layout in layouts:
        try:
            from_table(view.table, view.hints._replace(layout=layout, values="amplitudes"))
        except ValueError:
            continue
        yield _OPTIONS[layout]


def _has_decimals_and_no_index(view: _View) -> bool:
    """Say whether a column of whole numbers would stand out, which it does only beside other numbers."""
    return view.width == view.table.width and not contents.are_whole(view.values)


def _must_have_labels(view: _View) -> bool:
    if not _has_decimals_and_no_index(view):
        return False
    texts = view.table.texts
    first = view.values[:, 0]
    is_long = view.table.rows > 2
    is_index = (is_long or view.width <= 3) if 0 in texts else (is_long and first[0] == 0)
    if is_index and contents.counts_rows(first):
        return True
    return len(texts) == 2 and view.width <= 4 and all(map(contents.are_binary, texts.values()))


def _may_have_labels(view: _View) -> bool:
    if not _has_decimals_and_no_index(view):
        return False
    first = view.values[:, 0]
    is_narrow = view.width <= _WIDEST_ON_A_GRID
    is_sparse_index = view.width <= 3 and 0 in view.table.texts and contents.are_whole(first)
    has_strings = is_narrow and any(map(contents.are_binary, view.table.texts.values()))
    is_on_a_grid = is_narrow and _begins_with_a_grid(view.values)
    return is_sparse_index or has_strings or is_on_a_grid or contents.counts_rows(first)


def _begins_with_a_grid(values: Array) -> bool:
    is_tall = len(values) >= max(_FEWEST_GRID_POINTS, values.shape[1] + 1)
    return is_tall and contents.ascends(values[:, 0])


def _ends_in_squares(values: Array) -> bool:
    last = values[:, -1]
    if not 1 < values.shape[1] <= _WIDEST_ON_A_GRID or np.all(last == last[0]):
        return False
    return any(contents.are_squares(last, values[:, -1 - parts : -1]) for parts in (1, 2))


def _ignored_words(view: _View) -> str | None:
    words = view.table.header or view.table.comment
    if words is None or view.names is not None or view.hints.layout or view.hints.key:
        return None
    could_matter = view.width > 1 or "prob" in words[view.labels.rest[0]].lower()
    if not (could_matter and any(map(is_known, words))):
        return None
    return f"the words {' '.join(words)[:60]!r} were not taken for a header; choose a column with --key"


def _account(view: _View, reading: _Reading) -> str:
    """Return a phrase on what each column was taken for, such as "column 1 is bitstrings, 2 and 3 are re and
    im".
    """

    def said(positions: list[int], what: str) -> list[str]:
        numbers = " and ".join(", ".join(str(position + 1) for position in positions).rsplit(", ", 1))
        if not positions:
            return []
        verb = "is" if len(positions) == 1 else "are"
        return [f"{numbers} {verb} {what}"]

    labels = view.labels
    used = set(labels.rest)
    parts = []
    if reading.amplitudes is not None:
        chosen = [labels.rest[i] for i in reading.amplitudes]
        used = {*chosen, *labels.columns}
        role = "amplitudes" if len(chosen) == 1 else "re and im"
        parts = said(labels.columns, str(labels.kind)) + said(chosen, role)
    unused = [position for position in range(view.table.width) if position not in used]
    parts += said(unused, "passed over")
    if not parts or view.table.width == 1 or view.table.label_kind is not None:
        return ""
    noun = "columns " if " are " in parts[0] else "column "
    return noun + ", ".join(parts)
