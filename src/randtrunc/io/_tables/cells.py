"""Cut lines into cells, and make a table whose columns may hold any text."""

import csv
import functools
import re
from collections.abc import Callable, Sequence

import numpy as np

from ..._base.types import Floats
from .spelling import BadCell, numbers, plain_characters
from .table import Table

_NO_VALUE = re.compile(r"(?i)|[-+]?(nan|inf|infinity)|n/?a|null|none|missing|#.*|[-+.\d].*")

_DATA = re.compile(r"[-+]?\d*[.,]\d+([eE].*)?|(np|numpy)\.\w+\(.*\)|.*circuit_\d+(\.qasm)?")
DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}|\d\d?:\d\d")  # or a time


def cells_of(line: str, delimiter: str | None) -> list[str]:
    """Return the cells of a line, which may be quoted. A delimiter of None stands for blanks."""
    if '"' in line:
        quoted = csv.reader([line.strip(" ")], delimiter=delimiter or " ", skipinitialspace=True)
        return [cell.strip() for cell in next(quoted)]
    return [cell.strip() for cell in line.split(delimiter)]


def without_padding(lines: list[str], header: str, delimiter: str | None) -> tuple[list[str], str]:
    """Return the lines and the header without a spreadsheet's empty rows, and its empty columns at either
    edge.
    """
    if delimiter is None:
        return lines, header
    lines = [line.strip(" ") if line.strip(" \t" + delimiter) else "" for line in lines]
    before = min((len(line) - len(line.lstrip(delimiter)) for line in lines if line), default=0)
    lines = [line[before:] for line in lines]
    header = header.removeprefix(delimiter * before).rstrip(delimiter + " ")
    bare = [line.rstrip(delimiter) for line in lines]
    # With one value a line, a delimiter after some of them hides no missing value.
    if not any(delimiter in line for line in (header, *bare)):
        return bare, header
    after = min((len(line) - len(short) for line, short in zip(lines, bare, strict=True) if line), default=0)
    # A column that has a name is not padding, even if it is empty.
    after = max(0, min(after, max(line.count(delimiter) for line in lines) - header.count(delimiter)))
    return [line[: len(line) - after] for line in lines], header


def names_in(header: str, delimiter: str | None, width: int) -> list[str]:
    """Return the names in a header, for a table of that many columns."""
    names = cells_of(header, delimiter)
    if delimiter is None and header.startswith(" ") and len(names) == width - 1:
        return ["", *names]  # a printed DataFrame has no name above its index
    return names


def holds_words(table: Table, position: int) -> bool:
    """Say whether a column holds words, dates or nothing at all.

    Numbers of which some are missing or mistyped do not count.
    """
    cells = table.texts[position]
    has_a_word = not all(_NO_VALUE.fullmatch(cell) for cell in cells)
    return (
        all(map(DATE.match, cells))
        or not any(cells)
        or (has_a_word and all(table.number(cell) is None for cell in set(cells)))
    )


def table_of_texts(text: str, is_a_name: Callable[[str], bool]) -> tuple[Table, str | None, list[int]]:
    """Return a table whose columns are all text, its delimiter, and the numbers of the lines of words that
    are not its header.

    A row may begin with a word, so the header is told by what it holds.
    """
    numbered = enumerate(plain_characters(text).split("\n"), 1)
    lines = {n: line for n, line in numbered if line.strip(' \t,;"') and not re.match(r"\s*(#|sep=)", line)}
    if not lines:
        raise ValueError("there are no values; write one row for each circuit")
    delimiter = _delimiter(list(lines.values()))
    words = {}
    while len(lines) > 1 and _is_words(cells_of(lines[first := next(iter(lines))], delimiter)):
        words[first] = lines.pop(first)

    def known_names(number: int) -> int:
        cells = cells_of(words[number], delimiter)
        is_whole = len(cells) == len(cells_of(next(iter(lines.values())), delimiter))
        is_whole &= not any(_NO_VALUE.fullmatch(cell) for cell in cells[1:])
        return is_whole * sum(map(is_a_name, cells))

    # A title stands above the header, and a row of units below it.
    header = words.pop(max(reversed(words), key=known_names)) if words else ""
    trimmed, header = without_padding(list(lines.values()), header, delimiter)
    try:
        rows = [cells_of(line, delimiter) for line in trimmed]
        names = names_in(header, delimiter, len(rows[0])) if header else None
    except csv.Error as error:
        raise ValueError(f"the quotes do not make cells ({error}); save the table as CSV") from error
    for number, row in zip(lines, rows, strict=True):
        if len(row) != len(names or rows[0]):
            raise ValueError(
                f"line {number} has {len(row)} cells, not {len(names or rows[0])}; a value is missing or "
                "extra, or a decimal mark is a comma"
            )
    columns = dict(enumerate(map(list, zip(*rows, strict=True))))
    places = [f"line {number}" for number in lines]
    convert = functools.partial(_real_numbers, has_decimal_commas=delimiter != ",")
    table = Table(columns, np.empty((len(rows), 0)), places.__getitem__, names, convert=convert)
    return table, delimiter, list(words)


def _real_numbers(cells: Sequence[str], has_decimal_commas: bool) -> Floats:
    cells = [re.sub(r"^(?:np|numpy)\.\w+\((.*)\)$", r"\1", cell) if "n" in cell else cell for cell in cells]
    # Accountants' (0.5) means -0.5, and NumPy would read it as 0.5. Spoil it, so that it is reported.
    spoiled = [cell if "j" in cell else cell.replace("(", "?") for cell in cells]
    if has_decimal_commas:
        spoiled = [cell.replace(",", ".") for cell in spoiled]
    values = numbers(spoiled)
    if values.imag.any():
        raise BadCell(int(np.flatnonzero(values.imag)[0]))
    return np.asarray(values.real)


def _delimiter(lines: list[str]) -> str | None:
    """Return a delimiter that all of the last lines hold, since a note may hold any."""
    unquoted = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in lines[len(lines) // 2 :]]
    if marks := [mark for mark in "\t;" if all(mark in line for line in unquoted)]:
        return marks[0]
    # A comma between digits is a decimal mark if blanks part the cells.
    if all(re.search(r"\S +\S", line) for line in unquoted) and not any(
        re.search(r"(?<!\d),|,(?!\d)|\.\d*,", line) for line in unquoted
    ):
        return None
    return ","


def _is_words(cells: list[str]) -> bool:
    """Say whether a line may be a header: it begins with a word or with nothing, and holds no decimal and no
    circuit's name.
    """
    holds_data = any(_DATA.fullmatch(cell) for cell in cells)
    holds_data |= bool(re.search(r"circuit[\W_]*\d", cells[0]) and re.fullmatch(r"[-+]?\d+", cells[-1]))
    first = cells[0]
    return not holds_data and (not first or not _NO_VALUE.fullmatch(first))
