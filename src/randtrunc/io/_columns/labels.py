"""Which columns of a table are labels, and which only number its rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.state import UNREAD_DETERMINANTS, LabelKind
from .._tables.names import LABEL_ROLES, NUMBER_ROLES, Role, role_of
from .._tables.table import WIDEST_WITH_LABELS, Hints, Table
from . import contents


class Labels(NamedTuple):
    """The label of each row, if there are labels, and the columns that they came from."""

    texts: tuple[str, ...] | None
    kind: LabelKind | None
    columns: list[int]
    rest: list[int]  # the columns that are neither labels nor an index


def find_labels(table: Table, names: Sequence[str] | None, hints: Hints) -> Labels:
    """Return a table's labels. Columns that only number the rows, or hold a grid, are set aside."""
    roles = [role_of(name) for name in (names or ["?"] * table.width)[:WIDEST_WITH_LABELS]]
    found = _label_columns(table, roles, hints)
    if not found and names:
        found = [i for i, name in enumerate(names) if "bitstring" in name.lower()][: min(1, table.width - 1)]
    rest = [position for position in range(table.width) if position not in found]
    texts = dict(table.texts)
    is_wanted = hints.layout == "labelled" and not found
    # Before the labels, or in their place, there may be an index or a grid.
    while len(rest) > 1 and (first := rest[0]) < min(found, default=2):
        if not (roles[first] == "index" or is_wanted or found):
            break
        if _only_numbers_the_rows(table, first, may_be_a_grid=is_wanted):
            rest.pop(0)
        elif not found and (cells := _as_digits(table, first)) is not None:
            texts[first] = cells
            found = [rest.pop(0)]
        else:
            break
        is_wanted = False
    if is_wanted or any(position not in texts for position in found):
        raise table.error(0, "expected a label of digits and then its amplitude; save labels as text")
    if not found:
        return Labels(None, None, [], rest)
    found.sort(key=lambda position: (roles[position] == "beta", position))
    halves = [texts[position] for position in found]
    labels = tuple(map("".join, zip(*halves, strict=True))) if len(halves) > 1 else tuple(halves[0])
    # Alpha and beta strings as whole numbers: they serve as labels, but fix no state.
    are_numbers = [roles[position] for position in found] == ["alpha", "beta"] and "".join(labels).strip("01")
    if are_numbers and len(set(labels)) < len(set(zip(*halves, strict=True))):
        raise ValueError(UNREAD_DETERMINANTS)
    _require_sound(labels, table)
    kind = "determinants" if are_numbers else _kind(labels, len(halves))
    return Labels(labels, table.label_kind or kind, found, rest)


def _label_columns(table: Table, roles: list[Role | None], hints: Hints) -> list[int]:
    """Return the columns that the syntax, their bitstrings or a name mark, and those just like them."""
    texts = {
        position: cells for position, cells in table.texts.items() if roles[position] not in NUMBER_ROLES
    }
    found = [] if table.label_column is None else [table.label_column]
    if hints.layout != "matrix" and table.label_kind is None:
        found += [i for i, cells in texts.items() if i not in found and contents.are_bitstrings(cells)]
    if hints.layout is None and not found and _is_one_basis_state(table):
        found = list(texts)
    for position, cells in texts.items():
        is_named = roles[position] in LABEL_ROLES and contents.are_digits(cells)
        is_alike = len(cells[0]) == len(table.texts[found[0]][0]) if found else hints.layout == "labelled"
        is_a_further_half = roles[position] is None and is_alike and contents.are_binary(cells)
        if position not in found and (is_named or is_a_further_half):
            found.append(position)
    return found[: table.width - 1]


def may_be_one_basis_state(table: Table) -> bool:
    """Return whether the table is a single row of bits, and of one or two other numbers."""
    bits = [cells for cells in table.texts.values() if contents.are_binary(cells)]
    return table.rows == 1 and bool(bits) and table.width - len(bits) in (1, 2) and table.header is None


def _is_one_basis_state(table: Table) -> bool:
    """Say whether the table is one row such as "1100 1.0".

    No vector is written with one entry in bits and the other as a decimal of size 1.
    """
    if not may_be_one_basis_state(table):
        return False
    halves = [cells[0] for cells in table.texts.values()]
    are_bits = len(halves) <= 2 and contents.are_binary(halves) and len("".join(halves)) >= 3
    return are_bits and bool(abs(np.linalg.norm(table.values) - 1) < 1e-3)


def _only_numbers_the_rows(table: Table, position: int, may_be_a_grid: bool) -> bool:
    if not table.holds_numbers(position):
        return False  # to be reported as a bad label
    column = table.column(position)
    are_indices = contents.are_whole(column) and column.real.min() >= 0
    return contents.counts_rows(column) or (may_be_a_grid and not are_indices and contents.ascends(column))


def _as_digits(table: Table, position: int) -> list[str] | None:
    cells = table.texts.get(position)
    if cells is not None and contents.are_digits(cells):
        return cells
    column = table.column(position)
    if np.array_equal(column, np.abs(column).round()):
        return [f"{index:.0f}" for index in column.real.tolist()]  # an index written as 3.0
    return None


def _kind(labels: tuple[str, ...], columns: int) -> LabelKind:
    if not contents.are_binary(labels, shortest=1):
        return "indices"
    return "determinants" if columns == 2 else "bitstrings"


def _require_sound(labels: tuple[str, ...], table: Table) -> None:
    may_be_words = table.label_kind is not None
    if len(set(labels)) == len(labels) and (may_be_words or contents.are_digits(labels)):
        return
    seen = set()
    for row, label in enumerate(labels):
        if not (may_be_words or contents.are_digits([label])):
            raise table.error(row, "the label is not made of digits; keep a spreadsheet's labels as text")
        if label in seen:
            raise table.error(row, f"the label {label[:70]} appears twice; add its amplitudes into one row")
        seen.add(label)
