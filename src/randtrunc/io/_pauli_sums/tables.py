"""A sum that is written as a table, with a term in each row."""

import collections
import functools
import re
from collections.abc import Sequence

from ..._paulis.spelling import is_coefficient, is_word
from ..._paulis.tokens import (
    CLOSING,
    NEWLINE,
    NUMBERS,
    OPENING,
    PAULI_WORD,
    SEPARATOR,
    SIGN,
    TIMES,
    Token,
    TokenError,
    kinds_of,
    tokens_of,
)
from .._columns.contents import counts_rows
from .._tables.cells import cells_of, names_in
from .._tables.names import is_known
from .readings import Choice, Reading, term_of, unnamed_term
from .records import coefficient_positions

# These patterns judge the kinds of a line's tokens. A row is one word and its numbers.
_ROW = re.compile(r"[nN]+\*?w[nN]*|w\*?[nN]+|[nN]")
_BRACKETED_ROW = re.compile(r"\(([nN,]*w[nN,]*)\)")
_ROWS_THAT_TELL = 1000  # which column holds the words
_PLAIN_COUNT = re.compile(r"0|[1-9][0-9]{0,17}")
_ODD_LABEL = re.compile(
    r"""(?<![^\s,;:"'])(?=[IXYZ]*+[-+01rlij])[-+01rlij]*+[IXYZ][-+01rlIXYZ\d]*+(?![^\s,;:"'])"""
)
NO_ROW = (
    "expected a coefficient and a Pauli word, as in 0.5 IZZ or 0.5 Z0 Z1; correct what is wrong or missing"
)


class NoTableError(TokenError):
    """The text has not the shape of a table, and more than one line is to blame."""


def read_unnamed_table(body: Token, tokens: list[Token], choice: Choice) -> Reading:
    """Read a table that has no header. A line break or a plus ends a row, and rows may share a line."""
    tokens = _without_outer_brackets(_with_whole_cells(body, tokens))
    rows: list[list[Token]] = []
    doubts: list[TokenError] = []
    shapes: set[str] = set()
    pluses = [token for token in tokens if token.kind == SIGN]
    if pluses and (last := next(token for token in reversed(tokens) if token.kind != NEWLINE)).kind == SIGN:
        raise NoTableError(last, NO_ROW)
    kinds = "".join([NEWLINE if token.text == "+" else token.kind for token in tokens])
    position = 0
    lines = kinds.split(NEWLINE)
    for line in lines:
        shape = _shape_of_rows(line)
        if shape is None:
            is_the_only = sum(_shape_of_rows(each) is None for each in lines) == 1
            fault = _at_fault(tokens[position : position + len(line)])
            raise (TokenError if is_the_only else NoTableError)(fault, NO_ROW)
        cells = [token for token in tokens[position : position + len(line)] if token.kind in "wnN"]
        position += len(line) + 1
        if len(cells) == len(shape) > 0:
            rows.append(cells)
        elif cells:
            rows += [cells[start : start + len(shape)] for start in range(0, len(cells), len(shape))]
            if line.count(SEPARATOR) < len(cells) // len(shape) - 1:
                doubts.append(
                    TokenError(cells[len(shape)], "no sign parts this term from the one before; add +")
                )
        shapes.add(shape)
    if pluses and len(shapes - {"", "n"}) > 1:
        raise NoTableError(pluses[0], NO_ROW)
    if len(rows) == 1 and len(rows[0]) > 2:
        doubts.append(TokenError(rows[0][0], "one word has several numbers; name the columns, or put + or *"))
    terms, _, table_doubts = _read_rows(rows, None, choice)
    return Reading(terms, [body], doubts + table_doubts)


@functools.lru_cache(maxsize=256)
def _shape_of_rows(kinds: str) -> str | None:
    """Return the kinds of each row's cells, such as "nw", or None if a line is not made of equal rows."""
    if ")(" in kinds and SEPARATOR not in kinds:
        return None  # a product
    bare = _BRACKETED_ROW.sub(r"\1", kinds.replace("(w)", PAULI_WORD)).replace(SEPARATOR, "").lower()
    rows = max(1, bare.count(PAULI_WORD))
    shape = bare[: len(bare) // rows]
    return shape.replace(TIMES, "") if shape * rows == bare and (not bare or _ROW.fullmatch(shape)) else None


def _at_fault(line: list[Token]) -> Token:
    return next((token for token in line if token.kind not in (*NUMBERS, PAULI_WORD, SEPARATOR)), line[0])


def _with_whole_cells(body: Token, tokens: list[Token]) -> list[Token]:
    """Return the tokens with each signed word or label of projectors, such as -IZZ or 0Z, joined into one."""
    joined: list[Token] = []
    position = 0
    for found in _ODD_LABEL.finditer(body.text):
        start, end = (body.start + place for place in found.span())
        first = position
        while position < len(tokens) and tokens[position].start < end:
            position += 1
        before = [token for token in tokens[first:position] if token.start < start]
        inside = tokens[first + len(before) : position]
        if inside and inside[0].start == start and kinds_of(inside) != PAULI_WORD:
            cell = body.text[found.start() : max(end, inside[-1].start + len(inside[-1].text)) - body.start]
            inside = [Token(cell, start, PAULI_WORD)] if is_word(cell) else inside
        joined += before + inside
    return joined + tokens[position:]


def _without_outer_brackets(tokens: list[Token]) -> list[Token]:
    """Return the tokens without a pair of brackets that encloses them all."""
    kinds = kinds_of(tokens).rstrip(NEWLINE + SEPARATOR)
    if not (kinds.startswith(OPENING) and kinds.endswith(CLOSING)):
        return tokens
    depth = 0
    for bracket in re.findall(r"[()]", kinds[:-1]):
        depth += 1 if bracket == OPENING else -1
        if not depth:
            return tokens
    return tokens[1 : len(kinds) - 1]


def is_a_header(line: Token, below: Token) -> bool:
    """Return whether a line names three or more columns of the row below it."""
    delimiter = _delimiter(line)
    row = [cell.text for cell in _cells(below, delimiter)]
    names = _names(line, len(row))
    has_a_known_name = any(map(is_known, filter(None, names)))
    if len(row) < 3 or len(names) != len(row) or not (delimiter or has_a_known_name):
        return False
    is_a_formula = delimiter is None and any(cell in ("+", "-", "*") for cell in row)
    has_a_number = any(cell[:1] in "-+.(0123456789" for cell in row)
    holds_a_term = any(map(is_word, filter(None, row))) and (has_a_number or has_a_known_name)
    are_names = not (re.search(r"\b\d+[.,]\d", line.text) or any(map(is_coefficient, names)))
    return holds_a_term and are_names and not is_a_formula


def is_a_row_below(header: str, line: str) -> bool:
    """Return whether a line has a decimal, and a cell for each name of a header that is known for sure."""
    delimiter = _delimiter(Token(header, 0))
    names = cells_of(header, delimiter)
    is_sure = len(names) > 1 and all(map(is_known, names))
    return is_sure and len(cells_of(line, delimiter)) == len(names) and bool(re.search(r"\d\.\d", line))


def read_named_table(header: Token, lines: Sequence[Token], choice: Choice) -> Reading:
    """Read the rows below a header."""
    delimiter = _delimiter(header)
    rows = [_cells(line, delimiter) for line in lines]
    return _read_rows(rows, _names(header, len(rows[0])), choice)


def _read_rows(all_rows: list[list[Token]], names: list[str] | None, choice: Choice) -> Reading:
    """Return the terms of these rows. A row that is one bare number is a constant."""
    consumed = [row[0] for row in all_rows if len(row) == 1]
    rows = [row for row in all_rows if len(row) > 1]
    if not rows:
        return Reading([term_of(None, row) for row in all_rows], consumed, [])
    width = len(names) if names else collections.Counter(map(len, rows)).most_common(1)[0][0]
    if odd := next((row for row in rows if len(row) != width), None):
        raise TokenError(odd[0], f"the row has {len(odd)} cells and not {width}; add what is missing")

    word_column = _word_column(rows)
    index_columns = [0] if word_column > 0 and width > 2 and _has_an_index(rows, word_column) else []
    candidates = [i for i in range(width) if i != word_column and i not in index_columns]
    named = _named_columns(names or [""] * width, candidates, choice.key)
    columns = named or [i for i in candidates if any(is_coefficient(row[i].text) for row in rows)]
    if len(columns) > 2:
        problem = f"several columns could be the coefficients; call one coeff, or {choice.remedy}"
        raise TokenError(rows[0][columns[0]], problem)
    terms = []
    doubts: list[TokenError] = []
    for row in all_rows:
        if len(row) == 1:
            terms.append(term_of(None, row))
            continue
        word = row[word_column]
        if word.kind != PAULI_WORD and not is_word(word.text):
            raise TokenError(word, "a Pauli word is missing here; correct it")
        parts = [row[i] for i in columns]
        terms.append(term_of(word, parts) if named else unnamed_term(word, parts, doubts))
    if names is None and len(columns) < len(candidates):
        unused = next(i for i in candidates if i not in columns)
        doubts.append(TokenError(rows[0][unused], "the sum leaves out this column; check the choice"))
    consumed += [row[i] for i in (word_column, *columns, *index_columns) for row in rows] if names else []
    return Reading(terms, consumed, doubts)


def _named_columns(names: list[str], candidates: list[int], key: str | None) -> list[int]:
    """Return the columns of the coefficient, if names tell them.

    The user's key is a column's name, or its number from 1.
    """
    choices = {str(i + 1): i for i in candidates} | {names[i]: i for i in candidates}
    if key in choices:
        return [choices[key]]
    positions = coefficient_positions(tuple(names[i] for i in candidates), None)
    return [candidates[position] for position in positions]


def _word_column(rows: list[list[Token]]) -> int:
    def holds_a_word(cell: Token) -> bool:
        return cell.kind == PAULI_WORD or (
            cell.kind not in NUMBERS and bool(cell.text) and is_word(cell.text)
        )

    columns = list(zip(*rows, strict=True))
    counts = [sum(map(holds_a_word, column[:_ROWS_THAT_TELL])) for column in columns]
    if counts.count(max(counts)) > 1 and sum(all(map(holds_a_word, column)) for column in columns) > 1:
        raise TokenError(rows[0][0], "several columns hold Pauli words; keep one")
    return counts.index(max(counts))


def _has_an_index(rows: list[list[Token]], word_column: int) -> bool:
    """Say whether the first column is an index, such as pandas writes. In "1 0 ZZ" it is a real part."""
    texts = [row[0].text for row in rows]
    counts = counts_rows([int(text) if _PLAIN_COUNT.fullmatch(text) else None for text in texts])
    return counts and (len(rows) > 1 or word_column == 1 or texts == ["0"])


def _delimiter(header: Token) -> str | None:
    return next((mark for mark in "\t;," if mark in header.text), None)


def _names(header: Token, width: int) -> list[str]:
    return names_in(header.text, _delimiter(header), width)


def _cells(line: Token, delimiter: str | None) -> list[Token]:
    """Return the cells of a line. With no delimiter they are its tokens, since a word may hold blanks."""
    if delimiter is None:
        return [token for token in _with_whole_cells(line, tokens_of(line)) if token.kind != SEPARATOR]
    cells = []
    position = 0
    for text in cells_of(line.text, delimiter):
        found = line.text.find(text, position)  # which fails if the cell has a doubled quote
        cells.append(Token(text, line.start + max(found, position)))
        position = max(found + len(text), position)
    return cells
