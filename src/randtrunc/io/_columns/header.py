"""Whether the words above a table name its columns. They do only if the values agree."""

import re
from collections.abc import Sequence

import numpy as np

from .._tables.names import LABEL_ROLES, NUMBER_ROLES, is_known, role_of
from .._tables.table import Hints, Table
from . import contents
from .choice import amplitude_positions

_FEWEST_TELLING_ROWS = 3  # two values ascend by chance half the time
_COARSE_ROUNDING = 0.02  # of probabilities that were printed with two digits


def column_names(table: Table, hints: Hints) -> list[str] | None:
    """Return a name for each column, from the header or from the comment above; or None if the values
    contradict those words.
    """
    words = table.header or table.comment
    if words is None or hints.key in words:
        return words
    if any(_contradicts(table, position, word) for position, word in enumerate(words)):
        return None
    return words if table.header or _comment_is_a_header(table, words, hints) else None


def probabilities_agree(table: Table, names: Sequence[str]) -> bool:
    """Say whether each probability is the square of the amplitude beside it, up to a common factor."""
    named = [position for position, name in enumerate(names) if role_of(name) == "probability"]
    amplitudes = _amplitudes(table, names) if named else None
    if amplitudes is None or amplitudes == named:
        return True
    parts = table.columns(amplitudes)
    for position in named:
        column = table.column(position).real
        if re.search("(?i)count|shot|freq", names[position]) and contents.are_whole(column):
            continue
        with np.errstate(all="ignore"):
            scale = np.linalg.norm(parts) ** 2 / column.sum() if table.rows > 1 else 1
            if not contents.are_squares(column * scale, parts, _COARSE_ROUNDING):
                return False
    return True


def _contradicts(table: Table, position: int, word: str) -> bool:
    role = role_of(word)
    cells = table.texts.get(position)
    if role in NUMBER_ROLES and position == table.label_column:
        return True
    if role in NUMBER_ROLES and cells and contents.are_binary(cells) and min(cells).startswith("0"):
        return True
    if role == "probability":
        return not contents.could_be_probabilities(table.column(position))
    # One amplitude at one position is a poorer state than two amplitudes.
    return role == "coordinate" and (table.rows, table.width) == (1, 2) and cells is None


def _comment_is_a_header(table: Table, words: list[str], hints: Hints) -> bool:
    """Say whether a comment names the columns.

    Prose can hold such a name by chance, so it must fit more closely than a header.
    """
    known = {position: word for position, word in enumerate(words) if is_known(word)}
    if not all(_fits(table, position, word) for position, word in known.items()):
        return False
    if hints.layout == "complex" and table.width == 2 and not np.iscomplexobj(table.values):
        return set(map(role_of, words)) == {"real", "imaginary"}
    if _begins_with_its_index(table, words[0]):
        return True
    if hints.layout == "matrix":
        return role_of(words[0]) in ("index", *LABEL_ROLES) and 0 in known
    amplitudes = _amplitudes(table, words)
    if amplitudes is None:
        # Moduli and phases must not pass for real and imaginary parts.
        return len(known) == len(words) and "polar" in map(role_of, words)
    if not probabilities_agree(table, words):
        return False
    if len(known) == len(words) or (len(amplitudes) == 2 and hints.layout is not None):
        return True
    return any(_confirms(table, position, word) for position, word in known.items())


def _amplitudes(table: Table, names: Sequence[str]) -> list[int] | None:
    rest = [position for position, name in enumerate(names) if not _holds_labels(table, position, name)]
    found = amplitude_positions([names[position] for position in rest]) if rest else None
    return found and [rest[index] for index in found]


def _holds_labels(table: Table, position: int, name: str) -> bool:
    cells = table.texts.get(position)
    if cells is None or position == table.label_column:
        return cells is not None
    is_named = role_of(name) in LABEL_ROLES
    return contents.are_digits(cells) if is_named else contents.are_bitstrings(cells)


def _fits(table: Table, position: int, word: str) -> bool:
    role = role_of(word)
    if role in LABEL_ROLES or position == table.label_column:
        return _holds_labels(table, position, word)
    if role in NUMBER_ROLES:
        return role not in ("real", "imaginary") or not table.column(position).imag.any()
    column = table.column(position)
    if role == "index" and contents.are_whole(column):
        return True
    is_on_a_mesh = len(np.unique(column)) < len(column)
    return role != "note" and (is_on_a_mesh or contents.ascends(column) or contents.ascends(-column))


def _confirms(table: Table, position: int, word: str) -> bool:
    """Say whether the column is what its word says, and could hardly be so by chance."""
    role = role_of(word)
    if role in LABEL_ROLES or position == table.label_column:
        return not contents.are_whole(table.values)
    if role == "probability":
        return table.rows > 1
    is_long = table.rows >= _FEWEST_TELLING_ROWS
    return role in ("index", "coordinate") and is_long and contents.ascends(table.column(position))


def _begins_with_its_index(table: Table, word: str) -> bool:
    """Say whether the first column is the index that the word calls it.

    That counts only where the table has no plain reading, so that prose cannot take one away.
    """
    if role_of(word) not in ("index", *LABEL_ROLES) or table.rows == 1 or table.label_column is not None:
        return False
    cells = table.texts.get(0)
    if (cells and contents.are_bitstrings(cells)) or not contents.are_whole(first := table.column(0)):
        return False
    if table.width == 2:
        return True
    return cells is not None and contents.counts_rows(first) and not contents.are_whole(table.values)
