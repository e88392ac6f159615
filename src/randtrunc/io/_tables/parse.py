"""Cut the lines of a table into cells, and load its columns."""

import itertools
from typing import Any

import numpy as np

from ..._base.types import Array
from .cells import cells_of, names_in, without_padding
from .lines import Body
from .names import role_of
from .punctuation import unlabelled, unquoted, with_decimal_points
from .spelling import (
    BadCell,
    is_number,
    join_padded_complex,
    join_pairs,
    load,
    numbers,
    numpy_spelling,
    restore_exponents,
)
from .table import WIDEST_WITH_LABELS, Hints, Table

_LABEL_COLUMNS = 2  # an index, then a bitstring


def read_table(body: Body, hints: Hints) -> Table:
    """Return the table in a text's lines of data, with its header or the comment above it."""
    text, marked = unlabelled(unquoted(body.text, hints))
    text = join_pairs(numpy_spelling(text))
    text, delimiter = with_decimal_points(text, body, hints)
    lines = join_padded_complex(text, spaces_separate=delimiter is None).split("\n")
    header = body.header.replace('"', "")
    whole_header = header
    if not body.header_is_comment:
        lines, header = _without_notes(lines, header, delimiter)
    dropped_notes = header != whole_header
    try:
        texts, values = _columns(lines, delimiter)
    except ValueError:
        lines, header = without_padding(restore_exponents("\n".join(lines)).split("\n"), header, delimiter)
        texts, values = _cell_by_cell(lines, delimiter, body, flatten=hints.layout == "vector")

    def place(row: int) -> str:
        filled = (number for number, line in enumerate(lines) if line.strip())
        return body.place(next(itertools.islice(filled, row, None)))

    width = len(texts) + values.shape[1]
    names = _names(header, delimiter, width, body)
    if names is None and hints.header is None and _counts_columns(lines, delimiter, width):
        raise body.error(
            0, "this may be a pandas header or a row of data; decide with --header or --no-header"
        )
    table = Table(texts, values, place, label_column=0 if marked else None, dropped_notes=dropped_notes)
    if body.header_is_comment:
        table.comment = names
    else:
        table.header = names
    return table


def _without_notes(lines: list[str], header: str, delimiter: str | None) -> tuple[list[str], str]:
    names = cells_of(header, delimiter)
    order = [i for i, name in enumerate(names) if role_of(name) != "note"]
    if order == list(range(len(names))) or not order or len(cells_of(lines[0], delimiter)) != len(names):
        return lines, header

    def arranged(line: str) -> str:
        cells = cells_of(line, delimiter)
        return (delimiter or " ").join(cells[i] for i in order) if len(cells) == len(names) else line

    return list(map(arranged, lines)), arranged(header)


def _text_columns(first_row: list[str]) -> list[int]:
    """Return the columns that start with plain digits.

    They are kept as text for now, since they may be labels.
    """
    candidates = first_row if len(first_row) <= WIDEST_WITH_LABELS else first_row[:_LABEL_COLUMNS]
    return [i for i, cell in enumerate(candidates) if cell.isdecimal()] if len(first_row) > 1 else []


def _columns(lines: list[str], delimiter: str | None) -> tuple[dict[int, list[str]], Array]:
    """Return the text columns and the numbers of a table with nothing wrong in it. This is the quick way."""
    first = cells_of(next((line for line in lines if line.strip()), ""), delimiter)
    if not any(first):
        raise ValueError("no cells")
    kept = _text_columns(first)
    kind = complex if any("j" in cell for cell in first) else float
    fields: list[Any] = [(str(i), object if i in kept else kind) for i in range(max(kept, default=-1) + 1)]
    if len(fields) < len(first):
        fields.append(("rest", kind, (len(first) - len(fields),)))
    table = load(lines, np.dtype(fields), delimiter)
    texts = {i: list(map(str.strip, table[str(i)].tolist())) for i in kept}
    numeric = [table[name] for name, dtype, *_ in fields if dtype is not object]
    values = np.column_stack([np.empty((len(table), 0)), *numeric]) if kept else table["rest"]
    if not np.isfinite(values).all() or not all(map(all, texts.values())):
        raise ValueError("a missing value")
    return texts, values


def _cell_by_cell(
    lines: list[str], delimiter: str | None, body: Body, flatten: bool
) -> tuple[dict[int, list[str]], Array]:
    rows = {number: cells_of(line, delimiter) for number, line in enumerate(lines) if line.strip()}
    if not rows:
        raise ValueError("no numbers were found below the header")
    first = next(iter(rows.values()))
    kept = [] if flatten else _text_columns(first)
    cells = [
        cell for row in rows.values() for i, cell in enumerate(row) if i not in kept or not cell.isdecimal()
    ]
    try:
        values = numbers(cells) if cells else np.empty(0)
    except BadCell as bad:
        raise body.bad_cell(
            next(number for number, row in rows.items() if cells[bad.index] in row), cells[bad.index]
        ) from None
    if flatten and any(len(row) != len(first) for row in rows.values()):
        return {}, values[:, None]
    for number, row in rows.items():
        if len(row) != len(first):
            raise body.error(
                number,
                f"has {len(row)} values, but the first row has {len(first)}; add what is missing, or "
                "read all numbers in order with --layout vector",
            )
    others = [cell for row in rows.values() for i, cell in enumerate(row) if i not in kept]
    texts = {i: [row[i] for row in rows.values()] for i in kept}
    values = numbers(others) if others else np.empty(0)
    return texts, values.reshape(len(rows), len(first) - len(kept))


def _names(header: str, delimiter: str | None, width: int, body: Body) -> list[str] | None:
    """Return one name for each column, or None if the line above the data is a title or there is none."""
    if not header.strip():
        return None
    if body.header_is_comment:
        spellings = (cells_of(header, delimiter), cells_of(header, ","), header.split())
        return next((names for names in spellings if len(names) == width), None)
    names = names_in(header, delimiter, width)
    if len(names) != width or not names[-1]:
        return None  # a title, which a spreadsheet may have padded
    if width == 1 and "bitstring" in names[0].lower():
        raise ValueError("there is a column of bitstrings, but none of amplitudes; add it")
    if delimiter is not None and any("." in name and is_number(name) for name in names[1:]):
        raise ValueError(
            f"the line {header[:60]!r} above the data has both words and numbers; make it a comment with #"
        )
    return names


def _counts_columns(lines: list[str], delimiter: str | None, width: int) -> bool:
    """Say whether the first row is 0, 1, 2, ... above other numbers, as in a pandas file with no index."""
    counting = width > 1 and cells_of(lines[0], delimiter) == list(map(str, range(width)))
    return counting and any("." in line for line in lines[1:100]) and delimiter is not None
