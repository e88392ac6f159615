"""Which columns of a state's table are labels, and which only number its rows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.state import UNREAD_DETERMINANTS, LabelKind
from ._headers import LABEL_ROLES, NUMBER_ROLES
from ._tables import Column, Table
from ._text import is_numeral

_SURE_BITSTRING = 8  # digits; a shorter run of 0s and 1s may be a number
_MOST_ORBITALS = 4096
_ELECTRONS = {"0": 0, "1": 1, "2": 2, "a": 1, "b": 1, "u": 1, "d": 1}
_OCCUPATIONS = re.compile(r"\|?[012abud]+>?")
_OTHER_DETERMINANT = re.compile(r"[012abdeu]{2,}")  # such as ddee, for doubly occupied and empty
# A ket, a label that a spreadsheet keeps as text, or Qiskit's registers with blanks between them.
_MARKED_BITS = re.compile(r"\|[01]+>|'[01]+'?|[01]+(?: [01]+)+")
_MARKS = str.maketrans("", "", "|>' ")
_HALF_OF_A_DETERMINANT = re.compile(r"'?0b[01]+'?|\[[\d, ]*\]")


class Labels(NamedTuple):
    """The label of each row, and the columns that they came from."""

    texts: tuple[str, ...]
    kind: LabelKind
    columns: list[Column]


def split_labels(table: Table) -> tuple[Labels | None, list[Column]]:
    """Return the table's labels if it has any, and the columns that may hold values."""
    columns = table.columns
    layout = table.hints.layout
    labels = None
    if len(columns) > 1 and layout != "matrix":
        labels = _determinants(columns) or _occupations(table) or _marked_labels(table)
    rest = [each for each in columns if not (labels and each in labels.columns) and not each.is_a_note]
    while len(rest) > 1 and _only_places_the_rows(rest[0], labels):
        rest.pop(0)
    if layout == "labelled" and labels is None and len(rest) == len(columns):
        labels = _first_column_as_labels(rest)
    is_unread = [each for each in columns if all(map(_OTHER_DETERMINANT.fullmatch, each.head))]
    if (
        labels is None
        and layout is None
        and any(each.is_a_note and each.role != "note" for each in is_unread)
    ):
        raise ValueError(UNREAD_DETERMINANTS)
    if labels is not None:
        _require_distinct(labels)
    return labels, rest


def _only_places_the_rows(column: Column, labels: Labels | None) -> bool:
    stands_before_the_labels = labels is not None and column.position < labels.columns[0].position
    return column.role == "index" or (stands_before_the_labels and column.is_in_digits and column.counts_rows)


def _first_column_as_labels(columns: list[Column]) -> Labels | None:
    """Take the first column away. It gives labels, unless it counts the rows or is a grid."""
    first = columns.pop(0)
    if columns and first.counts_rows:
        return None
    if columns and _holds_indices(first):
        return _from_digits([first])
    if not (columns and ascends(first)):
        raise first.error(0, "expected a label of digits and then its amplitude; save labels as text")
    return None


def ascends(column: Column) -> bool:
    """Say whether a column is real and strictly increasing."""
    return column.numbers.dtype.kind != "c" and bool(np.all(np.diff(column.numbers) > 0))


def _holds_indices(column: Column) -> bool:
    return column.is_in_digits or np.array_equal(column.numbers, np.abs(column.numbers).round())


def are_bits(cells: Sequence[str]) -> bool:
    """Say whether the cells are 0s and 1s of one width."""
    return len(set(map(len, cells))) == 1 and bool(cells[0]) and _are_made_of(b"01", cells)


def _are_made_of(characters: bytes, cells: Sequence[str]) -> bool:
    step = 2**12  # so that a long column is never copied whole
    pieces = ("".join(cells[start : start + step]).encode() for start in range(0, len(cells), step))
    return not any(piece.translate(None, characters) for piece in pieces)


def _is_spelled_as_bits(column: Column) -> bool:
    """Say whether a column is written as no column of numbers would be."""
    if any(_MARKED_BITS.fullmatch(cell) or re.fullmatch("0[01]+", cell) for cell in column.head):
        return True
    if column.role in NUMBER_ROLES or not are_bits(column.head) or len(column.head[0]) == 1:
        return False
    return len(column.head[0]) >= _SURE_BITSTRING or any(cell[0] == "0" for cell in column.cells)


def _marked_labels(table: Table) -> Labels | None:
    """Return the labels that the syntax, their spelling or a name marks, with a further half if they have
    one.
    """
    columns = table.columns

    def is_marked(column: Column) -> bool:
        is_named = column.role in LABEL_ROLES and (column.is_in_digits or "bit" in str(column.name).lower())
        return is_named or _is_spelled_as_bits(column) or (table.has_keys and column is columns[0])

    found = list(filter(is_marked, columns)) or _one_basis_state(table)
    widths = {len(each.head[0]) for each in found}
    if table.hints.layout == "labelled" and not found:
        widths = {len(each.head[0]) for each in columns if each.is_in_digits} - {1}
    if not table.has_keys:
        is_alike = [
            each.role is None and are_bits(each.head) and len(each.head[0]) in widths for each in columns
        ]
        found = [each for each, alike in zip(columns, is_alike, strict=True) if alike or each in found]
    if not found:
        indices = [each for each in columns if each.role == "index" and all(map(is_numeral, each.head))]
        found = [each for each in indices if _holds_indices(each) and not each.counts_rows][:1]
    found = sorted(found[: len(columns) - 1], key=lambda each: each.role == "beta")
    return _from_digits(found) if found else None


def _one_basis_state(table: Table) -> list[Column]:
    """Return the bits of a single row such as "1100 1.0". Stop if they may be a vector's first entry."""
    if len(table.columns[0].head) > 1 or table.hints.layout or table.hints.key or table.columns[0].name:
        return []
    bits = [each for each in table.columns if are_bits(each.head) and len(each.head[0]) > 1]
    others = [each for each in table.columns if each not in bits]
    if not bits or len(others) not in (1, 2):
        return []
    size = np.linalg.norm([each.numbers[0] for each in others])
    if sum(len(each.head[0]) for each in bits) >= 3 and not others[0].is_in_digits and abs(size - 1) < 1e-3:
        return bits
    raise bits[0].error(
        0, f'{bits[0].head[0]} is a bitstring, or an amplitude; give layout="labelled" or layout="vector"'
    )


def _from_digits(columns: list[Column]) -> Labels:
    """Return bitstrings, determinants or indices, from columns that are known to hold labels."""
    halves = list(map(_digits, columns))
    texts = tuple(halves[0]) if len(halves) == 1 else tuple(map("".join, zip(*halves, strict=True)))
    first = columns[0]
    is_called_an_index = first.role == "index" and bool(first.name) and not _is_spelled_as_bits(first)
    if all(map(are_bits, halves)) and not is_called_an_index:
        return Labels(texts, "determinants" if len(halves) == 2 else "bitstrings", columns)
    if [each.role for each in columns] == ["alpha", "beta"]:
        # Strings as whole numbers serve as labels, but fix no state.
        if len(set(texts)) < len(texts) or _are_made_of(b"01", texts):
            raise ValueError(UNREAD_DETERMINANTS)
        return Labels(texts, "determinants", columns)
    for column, cells in zip(columns, halves, strict=True):
        _require_no_damaged_bits(
            column, cells, may_be_indices=len(columns) == 1, is_an_index=is_called_an_index
        )
    return Labels(texts, "indices", columns)


def _digits(column: Column) -> list[str]:
    cells = column.cells
    if _are_made_of(b"0123456789", cells) and all(cells):
        return cells
    have_points = all(re.fullmatch(r"\d+\.\d*(e\+\d+)?", cell) for cell in column.head)
    if have_points and column.role not in LABEL_ROLES and _holds_indices(column):
        return [f"{index:.0f}" for index in column.numbers.tolist()]  # as np.savetxt writes an index
    cells = [cell.translate(_MARKS) for cell in cells]
    for row, cell in enumerate(cells):
        if not (cell.isascii() and cell.isdigit()):
            raise column.error(row, "the label is not made of digits; keep a spreadsheet's labels as text")
    return cells


def _require_no_damaged_bits(
    column: Column, cells: list[str], may_be_indices: bool, is_an_index: bool
) -> None:
    """Refuse labels that are not bits of one width, unless they can only be decimal indices."""
    is_binary = _are_made_of(b"01", cells)
    says_bits = "bit" in str(column.name).lower() or not may_be_indices
    is_zero_padded = len(set(map(len, cells))) == 1 and any(re.search("[3-9]", cell) for cell in cells)
    if is_an_index or not (says_bits or is_binary or (_is_spelled_as_bits(column) and not is_zero_padded)):
        return
    width = max(map(len, cells))
    odd_rows = [row for row, cell in enumerate(cells) if cell.strip("01") or len(cell) < width]
    if not odd_rows:
        return
    if not is_binary:
        row = next(row for row in odd_rows if cells[row].strip("01"))
        raise column.error(row, "the label is no bitstring; correct it, or call the column index in a header")
    raise column.error(
        odd_rows[0],
        "the labels are bitstrings that lost their leading zeros, or decimal indices; save them as text of "
        "one width, or call the column index in a header",
    )


def _determinants(columns: list[Column]) -> Labels | None:
    """Return PySCF's determinants, which are two binary numbers or two lists of occupied orbitals.

    Each half has the lowest orbital rightmost, and is as wide as the highest one in use.
    """
    found = [each for each in columns if _HALF_OF_A_DETERMINANT.fullmatch(each.head[0])]
    if len(found) != 2 or len(columns) == 2:
        return None
    halves = [[_occupied(column, row) for row in range(len(column.cells))] for column in found]
    width = max(1, *(max(half).bit_length() for half in halves))
    texts = tuple(f"{alpha:0{width}b}{beta:0{width}b}" for alpha, beta in zip(*halves, strict=True))
    return Labels(texts, "determinants", found)


def _occupied(column: Column, row: int) -> int:
    cell = column.cells[row]
    if not _HALF_OF_A_DETERMINANT.fullmatch(cell):
        raise column.error(row, "expected a determinant and its coefficient; add what is missing")
    if "b" in cell:
        return int(cell.strip("'"), 2)
    orbitals = {int(orbital[:9]) for orbital in re.findall(r"\d+", cell)}
    if max(orbitals, default=0) >= _MOST_ORBITALS:
        raise column.error(row, f"an orbital's number is past the limit of {_MOST_ORBITALS}; correct it")
    return sum(1 << orbital for orbital in orbitals)


def _occupations(table: Table) -> Labels | None:
    """Return determinants that are written as `0.96 2 0 a b`, `0.96 20ab` or `0.96 1 1 0 0`."""
    hints = table.hints
    is_symbolic = [all(map(_OCCUPATIONS.fullmatch, each.head)) for each in table.columns]
    shape = re.fullmatch(
        r"(s?-{1,2})(s+)|()(s+)-{1,2}", "".join("s" if each else "-" for each in is_symbolic)
    )
    is_explained = any(each.role in ("real", "coordinate", "probability", "index") for each in table.columns)
    if shape is None or is_explained or hints.key or hints.layout not in (None, "labelled"):
        return None
    start = len(shape[1] or "")
    found = table.columns[start : start + len(shape[2] or shape[4])]
    heads = "".join(cell for each in found for cell in each.head).translate(_MARKS)
    is_joined = len(found) == 1 and heads.strip("01") and len(set(map(len, found[0].head))) == 1
    is_spaced = len(found) > 1 and len(heads) == len(found) * len(found[0].head)
    has_letters = not heads.isdigit()
    # Two digits before a decimal may be an index, or an index and a whole real part.
    may_be_an_index = not start and len(heads) <= 2 * len(found[0].head)
    if not (has_letters or is_spaced or is_joined) or len(heads) == len(found[0].head):
        return None
    texts = tuple("".join(row).translate(_MARKS) for row in zip(*(each.cells for each in found), strict=True))
    for row, label in enumerate(texts):
        if label.strip("012abud") or len(label) != len(texts[0]):
            if not has_letters:
                return None
            raise found[0].error(row, "expected an amplitude and its occupations; correct them")
    electrons = {sum(map(_ELECTRONS.__getitem__, label)) for label in texts}
    is_a_sector = len(texts) > 1 and len(electrons) == 1 and min(electrons) > 1 and not found[0].counts_rows
    if has_letters or is_a_sector or (hints.layout == "labelled" and not may_be_an_index):
        return Labels(texts, "occupations", found)
    if may_be_an_index or len(set(texts)) < len(texts) or is_joined:
        return None
    remedy = 'give layout="labelled", or layout="{}"'.format("matrix" if len(texts) > 1 else "vector")
    raise found[0].error(0, f"the columns of 0, 1 and 2 are occupations, or amplitudes; {remedy}")


def _require_distinct(labels: Labels) -> None:
    # Sorted hashes take a tenth of the memory of a set.
    hashes = np.sort(np.fromiter(map(hash, labels.texts), np.int64, len(labels.texts)))
    if np.diff(hashes).all():
        return
    rows: dict[str, int] = {}
    for row, label in enumerate(labels.texts):
        if rows.setdefault(label, row) != row:
            problem = f"the label {label[:70]} appears twice; add its amplitudes into one row"
            raise labels.columns[0].error(row, problem)
