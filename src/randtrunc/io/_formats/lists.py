"""Printed lists and arrays: [1, 2], array([[1, 2]]), {1, 2}, [1 2; 3 4] and {'01': 0.5}."""

import re

from .._tables.lines import Body
from .._tables.spelling import BadCell, join_broken_complex, join_padded_complex, numbers, numpy_spelling
from .._tables.table import Hints, Table

_NUMPY_LINE_WIDTH = 75
_ENDING = re.compile(r"(?:\s*,\s*\w+=(?:\([\d, ]*\)|[\w.'<>]+))*\s*\)?(?:\.')?\s*;?\s*")
_LONE_NUMBER = re.compile(r"\(([^(),]*)\)")


def read_list(body: Body, hints: Hints) -> Table:
    """Return a bracketed list as a table. The keys of a dict become its labels."""
    if hints.decimal == "comma":
        raise ValueError("a bracketed list has no decimal commas; leave out --decimal comma")
    text = join_broken_complex(numpy_spelling(_brackets_only(body)))
    # Parentheses hold one complex number, or else they are a tuple.
    text = _LONE_NUMBER.sub(r"\1", text)
    text = text.translate(str.maketrans("{}()", "[][]", "'\""))
    text = join_padded_complex(text, spaces_separate="," not in text)
    if gap := re.search(r"[\[,:]\s*,|:\s*\]", text):
        raise body.bad_cell(text.count("\n", 0, gap.end()), "")

    def row_of(cell: str) -> int:
        found = re.search(rf"(?<![^\s\[,;:]){re.escape(cell)}(?![^\s\],;:])", text)
        return text.count("\n", 0, found.start()) if found else 0

    is_mapping = ":" in text
    rows = [row.replace(",", " ").replace(":", " ").split() for row in _rows(text, is_mapping, body, hints)]
    rows = [row for row in rows if row]
    if not rows:
        raise ValueError("the list is empty; a state needs at least one amplitude")
    labels = [[row.pop(0) for row in rows]] if is_mapping else []
    cells = [cell for row in rows for cell in row]
    try:
        values = numbers(cells or [""])
    except BadCell as bad:
        cell = cells[bad.index] if cells else ""
        raise body.bad_cell(row_of(cell), cell) from None
    for number, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise body.error(
                row_of(row[0]) if row else 0,
                f"row {number + 1} has {len(row)} values, not {len(rows[0])}; add what is missing",
            )

    def place(row: int) -> str:
        return body.place(row_of(labels[0][row]) if labels else 0)

    return Table(
        dict(enumerate(labels)),
        values.reshape(len(rows), -1),
        place,
        label_column=0 if is_mapping else None,
        is_matrix=";" in text,
    )


def _brackets_only(body: Body) -> str:
    """Return the text up to the last bracket, which may be followed by things like ", dtype=float32)"."""
    text = body.text
    end = max(text.rfind("]"), text.rfind("}")) + 1
    last_row = text.rstrip().count("\n")
    if any(text.count(opening) != text.count(closing) for opening, closing in ("[]", "{}")):
        raise body.error(last_row, "the brackets do not match; the list may be cut short")
    is_real_transpose = re.fullmatch(r"'\s*;?\s*", text[end:]) and not re.search("[ij]", text)
    if not (_ENDING.fullmatch(text, end) or is_real_transpose):
        raise body.error(last_row, "there is text after the list; remove it, or make it a comment with #")
    if "'" in text[end:].partition("=")[0] and ";" in text[:end] and re.search(r"[\d.][ ,]+[-+\d.]", text):
        raise body.error(last_row, "a transposed matrix is not read; write it out as it is meant")
    return text[:end]


def _rows(text: str, is_mapping: bool, body: Body, hints: Hints) -> list[str]:
    inner = text.strip()[1:-1]
    if is_mapping:
        return re.split(r",(?=\s*\w+\s*:)", inner.replace("[", " ").replace("]", " "))
    if "[" in inner:
        # Rows within one list, or one list a line.
        outer = inner if inner.lstrip().startswith("[") else text
        rows = re.findall(r"\[([^\[\]]*)\]", outer)
        if stray := re.search(
            r"[^\s,;]", re.sub(r"\[[^\[\]]*\]", lambda row: "\n" * row[0].count("\n"), outer)
        ):
            row = stray.string.count("\n", 0, stray.start())
            if ".." in stray.string:
                raise body.bad_cell(row, "...")
            raise body.error(
                row,
                "expected a list of numbers or of rows; write formulas as decimals, and flatten deeper lists",
            )
        return rows
    if ";" in inner:
        return inner.split(";")
    lines = [line for line in inner.split("\n") if line.strip()]
    widths = {len(line.replace(",", " ").split()) for line in lines}
    if len(lines) > 1 and len(widths) == 1 and widths != {1} and not re.search(r",\s*\n|\n\s*,", inner):
        # MATLAB starts a row at a line break; NumPy just wraps a vector when the line is full.
        if hints.layout not in (None, "vector"):
            return lines
        if hints.layout is None and len(lines[0]) * (1 + 1 / widths.pop()) < _NUMPY_LINE_WIDTH - 4:
            raise body.error(
                0,
                "the lines may be rows or one wrapped vector; decide with --layout matrix or --layout vector",
            )
    return [inner]
