"""The one reader of tables: titles, a header, and then columns of cells.

It finds where the rows begin and what the columns are called. What they mean is left to its callers.
"""

import cmath
import collections
import dataclasses
import functools
import itertools
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.messages import counted, shortened
from .._base.types import Array
from .._paulis.numbers import is_number, parse_number
from .._paulis.words import IDENTITY, word_in_cell
from ._headers import MOST_WORDS_IN_A_NAME, is_known, role_of
from ._text import DATE, SHORTENED, Hints, Text, find_separator, is_numeral, split_rows

_HEAD = 200
WIDEST_ROW = 1000  # a single row that is wider can only be a vector
UNNAMED = "?"  # a column that pandas only numbered
RAGGED_REMEDIES = ', or give header=True if it is a header, or layout="vector" for all numbers in order'
# What programs write for a missing value, and what people type for a number. No title or name is one of them.
_NO_VALUE = re.compile(r"(?i)[-+]?(nan|inf(inity)?|n/?a|null|none|true|false|#.+|zero|one|half|pi|[lo]|\?+)")
_UNIT = re.compile(r"(?i)-|a\.?u\.?|arb\.? ?u\w*\.?|ha|hartrees?|m?ev|rad|\(\D*\)|\[\D*\]")
_RULE = re.compile(r"[-=_* ]{3,}")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MARKDOWN_RULE = re.compile(r"(?m)^ *\|?( *:?-{2,}:? *\|)+[-: ]*$")
_SPREADSHEETS_NEGATIVE = re.compile(r"\([\d.eE +-]*+\)")
# Spellings that `np.loadtxt` takes after one replacement.
_RESPELLINGS = {"D": "e", " + ": "+", " - ": "-", "im": "j", "i": "j", ",": "."}


class Column:
    """The cells of one column. Decisions rest on its `head`, so that a long column is converted only once."""

    def __init__(self, table: "Table", name: str | None, cells: list[str]) -> None:
        self.name = name
        self.role = role_of(name)
        self.position = len(table.columns)
        self.head = cells[:_HEAD]
        self._table = table
        self._cells: Callable[[], list[str]] = lambda: cells

    def fill(self, numbers: Array, cells: Callable[[], list[str]]) -> None:
        """Take the numbers of a column that was loaded in one step, and a way to get its cells after all."""
        self.numbers = numbers
        self._cells = cells

    @functools.cached_property
    def cells(self) -> list[str]:
        """The text of every row."""
        return self._cells()

    @functools.cached_property
    def numbers(self) -> Array:
        """The value of every row. A cell that is no finite number is an error."""
        cells = self._with_decimal_points()
        numbers = np.array([parse_number(cell) if is_number(cell) else cmath.nan for cell in cells])
        if not (is_finite := np.isfinite(numbers)).all():
            row = int(is_finite.argmin())
            may_be_a_title = row == 0 and self.name is None and self._table.line_of is not None
            raise self.error(
                row, why_no_number(self.cells[row]) + ", or put # before a title" * may_be_a_title
            )
        return numbers

    def _with_decimal_points(self) -> list[str]:
        decimal = self._table.hints.decimal
        with_commas = [cell for cell in self.cells if "," in cell and not is_number(cell)]
        if not with_commas or decimal == "point" or any("." in cell for cell in self.cells):
            return self.cells
        if decimal is None and all(map(_THOUSANDS.fullmatch, with_commas)):
            raise self.error(
                self.cells.index(with_commas[0]),
                "the comma is a decimal mark, or groups thousands; "
                'give decimal="comma", or remove the commas',
            )
        return [cell.replace(",", ".") for cell in self.cells]

    @property
    def is_a_note(self) -> bool:
        """Whether the column holds words or dates, and so no values."""
        if self.role in ("note", "real", "imaginary", "amplitude"):
            return self.role == "note"
        filled = [cell for cell in self.head if cell] or [cell for cell in self.cells if cell]
        return all(map(_is_prose, filled))

    @property
    def is_in_digits(self) -> bool:
        """Whether the column starts with nothing but digits."""
        return all(cell.isascii() and cell.isdigit() for cell in self.head)

    @property
    def counts_rows(self) -> bool:
        """Whether the column is 0, 1, 2 and so on, or the same from 1."""
        if not all(map(is_numeral, self.head)) or self.numbers[0] not in (0, 1):
            return False
        return bool(np.all(np.diff(self.numbers) == 1))

    def error(self, row: int, problem: str) -> ValueError:
        """Return an error that names the line of a cell."""
        table = self._table
        if table.line_of is not None:
            return table.text.error(table.line_of(row), problem)
        found = re.search(rf"(?<![\w.]){re.escape(self.cells[row])}(?![\w.])", table.text.body)
        return table.text.error_at(found.start() if found else 0, problem)


@dataclasses.dataclass
class Table:
    """Columns of equal length, with what else the file held."""

    text: Text
    hints: Hints
    columns: list[Column] = dataclasses.field(default_factory=list)
    line_of: Callable[[int], int] | None = None  # of a row; None where the rows are not lines
    separator: str | None = None  # where it is not a blank
    titles: list[int] = dataclasses.field(default_factory=list)  # their lines, unless a header follows
    comment: list[str] = dataclasses.field(default_factory=list)  # the words of the last one above the rows
    has_keys: bool = False  # the first column was the keys of an object
    source: str | None = None  # the name of the member that held the rows
    asides: dict[str, Any] = dataclasses.field(default_factory=dict)  # the members that are no columns

    def add(self, name: str | None, cells: list[str]) -> Column:
        """Append a column, and return it."""
        self.columns.append(Column(self, name, cells))
        return self.columns[-1]


def _is_prose(cell: str) -> bool:
    is_a_word = bool(re.search(r"[^\W\d_]", cell)) and not is_a_damaged_number(cell) and not is_numeral(cell)
    return is_a_word or bool(DATE.match(cell))


def is_a_damaged_number(cell: str) -> bool:
    """Say whether a cell or a line was more likely meant as a value than as a title or a name."""
    if DATE.match(cell):
        return False
    if _NO_VALUE.fullmatch(cell) or SHORTENED.fullmatch(cell) or re.match(r"[-+(]*\d*[.,]\d", cell):
        return True
    return not re.search(r"[^\W\d_]{3}", cell) and bool(re.match(r"\W*\d|(?!.*[_/]).*\.\d", cell))


def why_no_number(cell: str) -> str:
    """Return the problem with a cell that should be a number, and its remedy."""
    if not cell:
        return "a value is missing; add it"
    if SHORTENED.search(cell):
        return "the printed array is shortened; save all of it, as np.savetxt does"
    shown = repr(shortened(cell, 40))
    if cell.startswith("["):
        return 'the lists are nested too deeply; give layout="vector" for all numbers in reading order'
    if re.search(r"(?i)\d/\w|sqrt", cell):
        return f"{shown} is not a finite number in decimals; evaluate it first"
    return f"{shown} is not a finite number; correct it"


class _Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    padded_width: int


class _Heading(NamedTuple):
    rows: int  # that stand above the data
    names: list[str] | None
    width: int


def read_table(text: Text, hints: Hints, of_a_sum: bool = False) -> Table:
    """Return the table in a text. In the table `of_a_sum`, blanks inside a Pauli word part no cells."""
    if _MARKDOWN_RULE.search("\n".join(text.sample)):
        raise ValueError("this is a Markdown table, which is not read; save it as CSV")
    separator = find_separator(text, hints)

    def rows_from(first: int) -> Iterator[_Row]:
        for above, cells in split_rows(text.lines(first), separator, of_a_sum):
            padded_width = len(cells)
            while len(cells) > 1 and not cells[-1]:
                cells.pop()
            yield _Row(first + above, cells, padded_width)

    head = list(itertools.takewhile(lambda row: row.line <= len(text.sample), rows_from(1)))
    table = Table(text, hints, separator=separator)
    heading = _read_heading(table, head, of_a_sum)
    head = head[heading.rows :]
    first_line = head[0].line

    if len(head) == 1 and heading.names is None and "" in itertools.dropwhile(operator.not_, head[0].cells):
        raise text.error(first_line, why_no_number(""))
    is_ragged = len({len(row.cells) for row in head}) > 1
    is_one_long_row = heading.width > WIDEST_ROW and len(head) == 1
    if heading.names is None and (is_one_long_row or (is_ragged and hints.layout == "vector")):
        table.add(None, [cell for row in rows_from(first_line) for cell in row.cells])
        return table

    @functools.cache
    def split_columns() -> list[list[str]]:
        rows = [_fitted(row, heading, text, of_a_sum) for row in rows_from(first_line)]
        return [list(column) for column in zip(*rows, strict=True)]

    table.line_of = lambda row: next(itertools.islice(rows_from(first_line), row, None)).line
    is_regular = not (of_a_sum or is_ragged) and len(head[0].cells) == heading.width
    loaded = _load(text, head, separator) if is_regular and hints.decimal != "point" else None
    for position in range(heading.width):
        name = heading.names[position] if heading.names else None
        if loaded is None:
            table.add(name, split_columns()[position])
        elif loaded[position].dtype == object:
            table.add(name, list(map(str.strip, loaded[position])))
        else:
            column = table.add(name, [row.cells[position] for row in head])
            column.fill(loaded[position], functools.partial(lambda i: split_columns()[i], position))
    table.columns = [each for each in table.columns if each.name or any(each.head) or any(each.cells)]
    return table


def _read_heading(table: Table, head: list[_Row], of_a_sum: bool) -> _Heading:
    """Find the header and the titles. They stand above the first row that has numbers where most rows do."""
    text = table.text
    shapes = [tuple(map(is_numeral, row.cells[:WIDEST_ROW])) for row in head]
    counts = collections.Counter(shape for shape in reversed(shapes) if any(shape))
    if not counts:
        _refuse_a_text_with_no_numbers(head, text)
    usual = counts.most_common(1)[0][0]
    is_data = [shape == usual or (len(usual) > 1 and shape[: len(usual)] == usual) for shape in shapes]
    first_data = is_data.index(True)
    if _is_from_pandas(head[first_data].cells) and first_data + 1 < len(head):
        first_data += 1
    data = head[first_data:]
    width = len(head[shapes.index(usual)].cells)

    start, names = 0, None
    for number, row in enumerate(head[:first_data]):
        if names and start == number and _is_under_a_header(row, width):
            start += 1
        elif found := _names_in(row, text, data, width, of_a_sum):
            start, names = number + 1, found
    # One unknown word may be a title, and then says nothing about the lines around it.
    if names is None or (len(names) == 1 and not is_known(names[0])):
        titles = list(itertools.takewhile(lambda row: _is_a_title(row, usual), head[:first_data]))
        names = names if start == len(titles) else None
        start = len(titles)
        table.titles = [row.line for row in titles]
    if table.hints.header and (names is None or table.titles):
        names = None
        start += 1
        if start == len(head):
            raise ValueError("there are no numbers below the header; leave out header=True")
    if names is None:
        table.comment = _last_comment(text, head[start].line)
        if len(table.comment) == width and all(map(is_known, table.comment)):
            names = table.comment
    elif _is_from_pandas(names):
        names = ["", *[UNNAMED] * (len(names) - 1)]
    return _Heading(start, names, max(width, len(names or ())))


def _refuse_a_text_with_no_numbers(head: list[_Row], text: Text) -> None:
    for row in head:
        for cell in filter(is_a_damaged_number, row.cells):
            raise text.error(row.line, why_no_number(cell))
    raise ValueError("there are no numbers; give a file of amplitudes, terms or values")


def _last_comment(text: Text, line: int) -> list[str]:
    """Return the words of the last comment above a line."""
    above = [words for number, words in text.comments.items() if number < line and words.strip()]
    return re.findall(r"[^\s,;]+", re.sub(r"(?i)^\W*columns?:", "", above[-1])) if above else []


def _is_under_a_header(row: _Row, width: int) -> bool:
    """Say whether a row underlines the header, or gives its units."""
    has_units = any(map(_UNIT.fullmatch, filter(None, row.cells))) and not any(map(is_numeral, row.cells))
    return bool(_RULE.fullmatch("".join(row.cells))) or (width > 1 and has_units)


def _is_from_pandas(names: list[str]) -> bool:
    """Say whether this is the header that pandas gives to an index and unnamed columns."""
    return len(names) > 1 and names == ["", *map(str, range(len(names) - 1))]


def _names_in(row: _Row, text: Text, data: list[_Row], width: int, of_a_sum: bool) -> list[str] | None:
    """Return a name for each column, if the row is a header."""
    line = text.sample[row.line - 1].strip()
    readings = [row.cells]
    if not re.search(r"[,;\t]", line):
        readings.append(re.split(r"\s{2,}", line.strip('"')))  # names with blanks in them
    has_an_index = [each.cells[0] for each in data[:2]] in (["0", "1"], ["1", "2"])
    if has_an_index and not re.search("[,;]", text.sample[data[0].line - 1]) and " " not in row.cells[0]:
        readings.append(["", *row.cells])  # pandas and R print no name above the index
    for names in readings:
        has_room = len(names) <= data[0].padded_width or all(
            role_of(name) == "note" for name in names[width:]
        )
        is_a_sentence = width == 1 and len(names[0].split()) > MOST_WORDS_IN_A_NAME
        if len(names) < width or not has_room or not any(names) or is_a_sentence:
            continue
        has_values = any(is_numeral(name) or is_a_damaged_number(name) for name in names)
        has_words = of_a_sum and any(map(word_in_cell, names))
        if _is_from_pandas(names) or not (has_values or has_words):
            return names
    return None


def _is_a_title(row: _Row, usual: tuple[bool, ...]) -> bool:
    """Say whether a row above the data is no row of the table, and no damaged one."""
    line = " ".join(row.cells).strip()
    if not line or _RULE.fullmatch(line):
        return True
    numerals = [is_numeral(cell) for cell in row.cells if cell]
    has_a_value = any(numerals) or any(map(is_a_damaged_number, row.cells))
    words = sum(_is_prose(cell) for cell, is_due in zip(row.cells, usual, strict=False) if is_due)
    is_shaped_like_a_row = all(numerals) or (has_a_value and words < 2 and len(row.cells) == len(usual))
    return not (is_shaped_like_a_row or is_a_damaged_number(line) or _NO_VALUE.fullmatch(row.cells[0]))


def _fitted(row: _Row, heading: _Heading, text: Text, of_a_sum: bool) -> list[str]:
    """Return a row with as many cells as the table has columns. Words after the last column are a note."""
    cells = row.cells
    extra = len(cells) - heading.width
    if not extra:
        return cells
    if extra < 0 and (heading.names or row.padded_width >= heading.width):
        return cells + [""] * -extra
    if extra > 0 and not of_a_sum and all(_is_prose(cell) and len(cell) > 2 for cell in cells[-extra:]):
        return cells[:-extra]
    if of_a_sum and heading.width == 2 and len(cells) == 1 and is_numeral(cells[0]):
        return [IDENTITY, cells[0]]
    for cell in cells:
        if not (is_numeral(cell) or of_a_sum):
            raise text.error(row.line, why_no_number(cell))
    raise text.error(
        row.line,
        f"this row has {counted(len(cells), 'cell')}, where most rows have {heading.width}; add what is "
        f"missing{'' if of_a_sum else RAGGED_REMEDIES}",
    )


def _load(text: Text, head: list[_Row], separator: str | None) -> list[Array] | None:
    """Return all columns as `np.loadtxt` reads them, which is ten times faster; or None if it cannot.

    Decimals and a column that counts the rows become numbers. The rest stays text.
    """
    if len(text.body) < 2**16:
        return None
    columns = list(zip(*(row.cells for row in head), strict=True))
    kinds = list(map(_kind_of, columns))
    cells = " ".join(head[0].cells + head[-1].cells)
    may_respell = all(map(is_numeral, head[0].cells))
    respellings = [(old, new) for old, new in _RESPELLINGS.items() if may_respell and old in cells]
    is_doubtful = "," in cells and (
        "." in text.body or separator == "," or _THOUSANDS.fullmatch(head[0].cells[-1])
    )
    has_odd_quotes = '"' in text.body and text.body.count('"') % 2
    if is_doubtful or has_odd_quotes or ("(" in text.body and _SPREADSHEETS_NEGATIVE.search(text.body)):
        return None

    def lines_in(chunk: str) -> list[str]:
        for old, new in respellings:
            chunk = chunk.replace(old, new)
        return chunk.split("\n")

    lines = itertools.chain.from_iterable(map(lines_in, text.chunks(head[0].line)))
    fields = [(str(position), kind) for position, kind in enumerate(kinds)]
    try:
        loaded = np.loadtxt(lines, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1)
    except ValueError:
        return None
    arrays = [loaded[name] for name, _ in fields]
    return arrays if all(each.dtype == object or np.isfinite(each).all() for each in arrays) else None


def _kind_of(cells: tuple[str, ...]) -> type:
    joined = "".join(cells)
    if not all(map(is_numeral, cells)) or (
        joined.isdigit() and cells[:3] not in (("0", "1", "2"), ("1", "2", "3"))
    ):
        return object
    return complex if "j" in joined or "i" in joined else float
