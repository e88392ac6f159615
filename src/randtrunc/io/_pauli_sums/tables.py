"""A sum that is written as a table, with a term in each row."""

import itertools
import re
from collections.abc import Sequence

from .._columns.contents import counts_rows
from .._tables.names import is_known
from .records import coefficient_positions, unnamed_term
from .spelling import COEFFICIENT, WORD, is_coefficient, is_word
from .terms import Cell, SumText, WrittenTerm

_GAP = r"""\s,;:"'*()\[\]{}"""
# A spreadsheet's negative number. As a cell it is refused, where a formula would drop its parentheses.
_NEGATIVE_IN_PARENTHESES = r"(?<=[,;\t])\([\d.]+\)|\([\d.]+\)(?=[,;\t])"
_PIECES = {
    "number": rf"{COEFFICIENT}(?![^{_GAP}])|{_NEGATIVE_IN_PARENTHESES}",
    "word": rf"{WORD}(?![^{_GAP}])",
    "end": r"\n|\+(?=\s)",
    "times": r"\*",
    "other": rf"\([\d.]+\)|[^{_GAP}]+",
}
_PIECE = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PIECES.items()), re.ASCII)
# By the first letters of the pieces: one word and its numbers. A star may only join the two kinds.
_ROW = re.compile(r"n+t?wn*|wt?n+")
_PLAIN_COUNT = re.compile(r"0|[1-9][0-9]{0,17}")
_DELIMITED_CELL = {mark: re.compile(rf'{mark} *(?:"([^"]*)"|([^{mark}]*))') for mark in "\t;,"}


def unnamed_rows(body: Cell) -> list[list[Cell]] | None:
    """Return the rows of a table that has no header, or None if the text is no such table.

    In a table every term is a word and its numbers, whatever punctuation stands between them. A
    line break or a plus ends a row, and several terms may share a line. A bare number is a row of its own.
    """
    brackets = [sum(map(body.text.count, marks)) for marks in ("([{", ")]}")]
    if brackets[0] != brackets[1] or body.text.rstrip().endswith("+"):
        return None
    rows = []
    shapes = set()
    pieces = _PIECE.finditer(body.text)
    for is_an_end, group in itertools.groupby(pieces, key=lambda piece: piece.lastgroup == "end"):
        line = [] if is_an_end else list(group)
        shape = "".join(str(piece.lastgroup)[0] for piece in line)
        terms = max(1, shape.count("w"))
        unit = shape[: len(shape) // terms]
        if unit * terms != shape or not (shape in ("", "n") or _ROW.fullmatch(unit)):
            return None
        cells = [Cell(piece[0], body.start + piece.start()) for piece in line if piece[0] != "*"]
        width = len(cells) // terms
        rows += [cells[i * width : (i + 1) * width] for i in range(terms) if cells]
        shapes |= {unit.replace("t", "")} - {"", "n"}
    # Rows of several shapes are a faulty table, unless plus signs show a formula.
    return rows if len(shapes) == 1 or (shapes and not re.search(r"\+\s", body.text)) else None


def named_rows(lines: Sequence[Cell], header: Cell) -> tuple[list[list[Cell]], list[str]]:
    """Return the rows below a header, and its names."""
    rows = [_cells(line, _delimiter(header)) for line in lines]
    return rows, _names(header, len(rows[0]))


def is_a_header(line: Cell, below: Cell) -> bool:
    """Return whether a line names three or more columns of the row below it."""
    delimiter = _delimiter(line)
    row = [cell.text for cell in _cells(below, delimiter)]
    names = _names(line, len(row))
    if len(row) < 3 or len(names) != len(row) or not (delimiter or any(map(is_known, names))):
        return False
    is_a_formula = any(cell in ("+", "-", "*") for cell in row)
    holds_a_term = any(map(is_word, filter(None, row))) and any(cell[:1] in "-+.(0123456789" for cell in row)
    are_names = not (re.search(r"\b\d+[.,]\d", line.text) or any(map(is_coefficient, names)))
    return holds_a_term and are_names and not is_a_formula


def read_table(source: SumText, all_rows: list[list[Cell]], names: list[str] | None) -> list[WrittenTerm]:
    """Return the terms of these rows. A row that is one bare number is a constant."""
    terms = [source.term(None, row) for row in all_rows if len(row) == 1]
    rows = [row for row in all_rows if len(row) > 1]
    for row in rows:
        if len(row) != len(rows[0]):
            raise source.error(
                row[0], f"the row has {len(row)} cells and the first has {len(rows[0])}; add what is missing"
            )

    names = names or [""] * len(rows[0])
    word_column = _word_column(source, rows)
    index_columns = [0] if word_column > 0 and len(names) > 2 and _has_an_index(rows, word_column) else []
    candidates = [i for i in range(len(names)) if i != word_column and i not in index_columns]
    named = _named_columns(source, names, candidates)
    unnamed = [i for i in candidates if any(is_coefficient(row[i].text) for row in rows)]
    if not named and len(unnamed) > 2:
        raise ValueError(
            f"several columns could be the coefficients; call one coeff, or {source.how_to_choose}"
        )
    for row in rows:
        if not is_word(row[word_column].text):
            raise source.error(row[word_column], "a Pauli word is missing here; correct it")
        if named:
            term = source.term(row[word_column], [row[i] for i in named])
        else:
            term = unnamed_term(source, row[word_column], [row[i] for i in unnamed])
        terms.append(term._replace(cells=(*term.cells, *(row[i] for i in index_columns))))
    return terms


def _named_columns(source: SumText, names: list[str], candidates: list[int]) -> list[int]:
    """Return the columns of the coefficient, if names tell them.

    The user's key is a column's name, or its number from 1.
    """
    choices = {str(i + 1): i for i in candidates} | {names[i]: i for i in candidates}
    if source.key in choices:
        return [choices[source.key]]
    positions = coefficient_positions(tuple(names[i] for i in candidates), None)
    return [candidates[position] for position in positions]


def _word_column(source: SumText, rows: list[list[Cell]]) -> int:
    counts = [
        sum(bool(cell.text) and is_word(cell.text) for cell in column) for column in zip(*rows, strict=True)
    ]
    if sum(count == len(rows) for count in counts) > 1:
        raise source.error(rows[0][0], "several columns hold Pauli words; keep one")
    return counts.index(max(counts))


def _has_an_index(rows: list[list[Cell]], word_column: int) -> bool:
    """Say whether the first column is an index, such as pandas writes. In "1 0 ZZ" it is a real part."""
    texts = [row[0].text for row in rows]
    counts = counts_rows([int(text) if _PLAIN_COUNT.fullmatch(text) else None for text in texts])
    return counts and (len(rows) > 1 or word_column == 1 or texts == ["0"])


def _delimiter(header: Cell) -> str | None:
    return next((mark for mark in _DELIMITED_CELL if mark in header.text), None)


def _names(header: Cell, width: int) -> list[str]:
    delimiter = _delimiter(header)
    names = [cell.text for cell in _cells(header, delimiter)]
    lacks_the_index = delimiter is None and header.text.startswith(" ") and len(names) == width - 1
    return ["", *names] if lacks_the_index else names


def _cells(line: Cell, delimiter: str | None) -> list[Cell]:
    """Return the cells of a line. With no delimiter, any run of blanks and punctuation parts two cells."""
    if delimiter is None:
        return [Cell(found[0], line.start + found.start()) for found in _PIECE.finditer(line.text)]
    cells = []
    # The delimiter in front lets an empty first cell be found like any other.
    for found in _DELIMITED_CELL[delimiter].finditer(delimiter + line.text):
        group = 1 if found[1] is not None else 2
        cells.append(Cell(found[group].rstrip(), line.start + found.start(group) - 1))
    return cells
