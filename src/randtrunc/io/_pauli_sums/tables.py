"""A sum that is written as a table, with a term in each row."""

import re
from collections.abc import Sequence

from .._tables.names import is_known
from .records import coefficient_positions, terms_of_cells
from .spelling import COEFFICIENT, WORD, is_coefficient, is_word
from .terms import Cell, Source, Term

_GAP = r"""\s,;:"'"""
_PLAIN_CELL = re.compile(rf"(?:{COEFFICIENT}|{WORD})(?![^{_GAP}])|[^{_GAP}]+", re.ASCII)
_ACCOUNTANT_S = re.compile(r"\([\d.]+\)")  # a negative number in a spreadsheet, which a table refuses
_DELIMITED_CELL = {mark: re.compile(rf'{mark} *(?:"([^"]*)"|([^{mark}]*))') for mark in "\t;,"}


def is_a_row(line: Cell) -> bool:
    """Return whether a line is a table's row. "0.5 ZZ" is one too, but is left to the reader of formulas."""
    cells = _cells(line, None)
    words = sum(is_word(cell.text) for cell in cells)
    numbers = sum(is_coefficient(cell.text) or bool(_ACCOUNTANT_S.fullmatch(cell.text)) for cell in cells)
    if not words or not numbers or words + numbers < len(cells) or words not in (1, numbers):
        return False
    return numbers > words or is_word(cells[0].text) or bool(re.search("[,;:\t]", line.text))


def is_a_header(line: Cell, below: Cell) -> bool:
    """Return whether a line names three or more columns of the row below it."""
    delimiter = _delimiter(line)
    row = [cell.text for cell in _cells(below, delimiter)]
    names = _names(line, len(row))
    if len(row) < 3 or len(names) != len(row) or not (delimiter or any(map(is_known, names))):
        return False
    is_a_formula = any(cell in ("+", "-", "*") for cell in row)
    holds_a_term = any(map(is_word, filter(None, row))) and any(cell[:1] in "-+.(0123456789" for cell in row)
    return holds_a_term and not is_a_formula and not any(map(is_coefficient, names))


def read_table(source: Source, lines: Sequence[Cell], header: Cell | None) -> list[Term]:
    """Return the terms of these rows. A row that is one bare number is a constant."""
    delimiter = None if header is None else _delimiter(header)
    terms = []
    rows = []
    for line in lines:
        cells = _cells(line, delimiter)
        if len(cells) == 1 and is_coefficient(cells[0].text):
            terms.append(source.term(None, cells))
        else:
            rows.append(cells)
    has_several_terms = sum(is_word(cell.text) for cell in rows[0]) > 1 and header is None
    if has_several_terms:
        return terms + [term for row in rows for term in terms_of_cells(source, row)]
    for row in rows:
        if len(row) != len(rows[0]):
            raise source.error(
                row[0], f"the row has {len(row)} cells and the first has {len(rows[0])}; add what is missing"
            )

    names = [""] * len(rows[0]) if header is None else _names(header, len(rows[0]))
    word_column = _word_column(source, rows)
    index_columns = [0] if word_column > 0 and len(names) > 2 and _counts_rows(rows, word_column) else []
    candidates = [i for i in range(len(names)) if i != word_column and i not in index_columns]
    named = _named_columns(source, names, candidates)
    unnamed = [i for i in candidates if header is None or any(is_coefficient(row[i].text) for row in rows)]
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
            (term,) = terms_of_cells(source, [row[word_column], *(row[i] for i in unnamed)])
        terms.append(term._replace(cells=(*term.cells, *(row[i] for i in index_columns))))
    return terms


def _named_columns(source: Source, names: list[str], candidates: list[int]) -> list[int]:
    """The user's key is a column's name, or its number from 1."""
    choices = {str(i + 1): i for i in candidates} | {names[i]: i for i in candidates}
    if source.key in choices:
        return [choices[source.key]]
    positions = coefficient_positions(tuple(names[i] for i in candidates), None)
    return [candidates[position] for position in positions]


def _word_column(source: Source, rows: list[list[Cell]]) -> int:
    counts = [
        sum(bool(cell.text) and is_word(cell.text) for cell in column) for column in zip(*rows, strict=True)
    ]
    if sum(count == len(rows) for count in counts) > 1:
        raise source.error(rows[0][0], "several columns hold Pauli words; keep one")
    return counts.index(max(counts))


def _counts_rows(rows: list[list[Cell]], word_column: int) -> bool:
    """Whether the first column is an index, such as pandas writes. In "1 0 ZZ" it is a real part."""
    texts = [row[0].text for row in rows]
    counts = any(texts == list(map(str, range(first, first + len(rows)))) for first in (0, 1))
    return counts and (len(rows) > 1 or word_column == 1)


def _delimiter(header: Cell) -> str | None:
    return next((mark for mark in _DELIMITED_CELL if mark in header.text), None)


def _names(header: Cell, width: int) -> list[str]:
    delimiter = _delimiter(header)
    names = [cell.text for cell in _cells(header, delimiter)]
    lacks_the_index = delimiter is None and header.text.startswith(" ") and len(names) == width - 1
    return ["", *names] if lacks_the_index else names


def _cells(line: Cell, delimiter: str | None) -> list[Cell]:
    """With no delimiter, any run of blanks and punctuation parts two cells."""
    if delimiter is None:
        return [Cell(found[0], line.start + found.start()) for found in _PLAIN_CELL.finditer(line.text)]
    cells = []
    # The delimiter in front lets an empty first cell be found like any other.
    for found in _DELIMITED_CELL[delimiter].finditer(delimiter + line.text):
        group = 1 if found[1] is not None else 2
        cells.append(Cell(found[group].rstrip(), line.start + found.start(group) - 1))
    return cells
