"""A text file without its comments, and how its lines fall into cells."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._base.messages import shortened
from .._base.names import Decimal, Layout, Meaning
from .._paulis.numbers import COEFFICIENT, MATHEMATICAS, is_number
from .._paulis.words import IN_LOWER_CASE, WORD
from ._headers import is_known

DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")
SHORTENED = re.compile(r"\.\.\.|[\u22ee\u2026]|<<\d+>>")

_MARKS = ("#", "%", "!", "//", "(*", "dtype: ", "sep=")
_COMMENT = re.compile(
    r"""
    (?P<quoted>(?<![^\s,;:\[{(])"[^"]*")
    | (?<!\S)(?: \#(?!N/A|[A-Z/0]+[!?])  # but no spreadsheet's error
               | (?<![\d.][ ])% | %(?=[ ]*[^\W\d])  # but no percentage
               | ! | // )(?P<words>.*)
    | \(\*(?s:.*?)\*\)
    | ^(?:sep=.|(?:Name:[ ].*)?dtype:[ ]\w+)$  # as Excel starts a file, and as pandas ends a series
    """,
    re.VERBOSE | re.MULTILINE,
)
_PLAIN_CHARACTERS = {"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\u27e9": ">", "\u3009": ">"}
_SAMPLE_LINES = 200
_CHUNK = 2**16

_OTHER_CELL = r'"(?:[^"]|"")*"|(?:[^\s:]|:(?=\d\d(?![.\d])))+'  # a colon parts cells, except in a time
_CELL = re.compile(rf"(?:{MATHEMATICAS}|{COEFFICIENT}|\[[^\[\]]*\])(?![^\s:])|{_OTHER_CELL}", re.ASCII)
_CELL_OF_A_SUM = re.compile(
    rf"(?:{COEFFICIENT}|[-+]?{WORD}|{IN_LOWER_CASE})(?![^\s:])|{_OTHER_CELL}", re.ASCII
)
ENCLOSED = re.compile(r'"[^"]*"|\([^()\n]*\)|\[[^\[\]\n]*\]')
_WITH_A_DECIMAL_COMMA = re.compile(
    r"[-+]?(?:0|[1-9]\d*)(?:,\d+)?(?:[eE][-+]?\d+)?(?:(?:[-+][\d,eE+-]+)?[ij])?"
)


class Hints(NamedTuple):
    """What the caller says about a file. The fields are arguments of `read_state`."""

    key: str | None = None
    layout: Layout | None = None
    decimal: Decimal | None = None
    header: bool | None = None
    values: Meaning | None = None


class Text:
    """A text whose `body` has no comments, but has kept its lines. Lines are counted from 1."""

    def __init__(self, whole: str) -> None:
        if not whole.isascii():
            for special, plain in _PLAIN_CHARACTERS.items():
                whole = whole.replace(special, plain)
        self.comments: dict[int, str] = {}  # by line
        self.body = self._without_comments(whole)
        self.sample: list[str] = []  # the first lines, blank ones too
        size = filled = 0
        for line in self.lines():
            self.sample.append(line)
            size += len(line)
            filled += bool(line.strip())
            if filled >= _SAMPLE_LINES or (size > _CHUNK and filled > 2):
                break

    def _without_comments(self, whole: str) -> str:
        pieces = []
        done = counted = 0
        line = 1
        for found in _comments_in(whole):
            line += whole.count("\n", counted, found.start())
            counted = found.start()
            self.comments[line] = found["words"] or ""
            pieces += [whole[done : found.start()], "\n" * found[0].count("\n")]
            done = found.end()
        return "".join([*pieces, whole[done:]]) if pieces else whole

    def lines(self, first: int = 1) -> Iterator[str]:
        """Yield the lines from this one on, without holding all of them at once."""
        return itertools.chain.from_iterable(chunk.split("\n") for chunk in self.chunks(first))

    def chunks(self, first: int) -> Iterator[str]:
        """Yield the body from a line on, in pieces that were parted by line breaks."""
        start = self.start_of(first)
        while (end := self.body.find("\n", start + _CHUNK)) >= 0:
            yield self.body[start:end]
            start = end + 1
        yield self.body[start:]

    def start_of(self, line: int) -> int:
        """Return the position in the body at which a line starts."""
        start = 0
        for _ in range(line - 1):
            start = self.body.find("\n", start) + 1
        return start

    def error(self, line: int, problem: str) -> ValueError:
        """Return an error that quotes a line."""
        shown = shortened(next(self.lines(line)).strip(), 50)
        return ValueError(f"line {line} ({shown!r}): {problem}")

    def error_at(self, position: int, problem: str) -> ValueError:
        """Return an error that quotes the line of a character of the body."""
        return self.error(self.body.count("\n", 0, position) + 1, problem)


def _comments_in(whole: str) -> Iterator[re.Match[str]]:
    """Yield the comments. The pattern is slow, so it is tried only on the lines that have a mark."""
    marks = [mark for mark in _MARKS if mark[-2:][0] in whole and mark in whole]
    if "(*" in marks or (marks and '"' in whole):  # these may span lines
        yield from (found for found in _COMMENT.finditer(whole) if not found["quoted"])
        return
    lines = set()
    for mark in marks:
        end = 0
        while (position := whole.find(mark, end)) >= 0:
            end = whole.find("\n", position) + 1 or len(whole)
            lines.add((whole.rfind("\n", 0, position) + 1, end))
    for start, end in sorted(lines):
        yield from _COMMENT.finditer(whole, start, end)


def is_numeral(cell: str) -> bool:
    """Say whether a cell is a number, with a decimal point or a decimal comma."""
    return is_number(cell) or ("," in cell and is_number(cell.replace(",", ".")))


def find_separator(text: Text, hints: Hints) -> str | None:
    """Return the first of semicolon, tab and comma that most lines with a number have; or None for blanks."""
    masked = ENCLOSED.sub("0.", "\n".join(text.sample))
    lines = [line.strip(" ") for line in masked.split("\n") if line.strip(" \t,;")]
    data = [line for line in lines if any(map(is_numeral, re.split(r"[\s,;]+", line, maxsplit=50)))] or lines

    def is_usual(pattern: str) -> bool:
        found = [bool(re.search(pattern, line)) for line in data]
        return 2 * sum(found) > len(found) or (2 * sum(found) == len(found) > 0 and found[-1])

    if is_usual(";"):
        return ";"
    # A tab is only padding after a comma, or where blanks part numbers too.
    if is_usual(r"[^\s,]\s*\t") and not is_usual(r"(?:^|\t) *[-+]?[\d.]+ +[-+]?[\d.][\d.eE +-]*(?:\t|$)"):
        return "\t"
    if hints.decimal == "comma" or not any("," in line for line in data):
        return None
    return "," if not _are_decimal_commas(text, lines, data, hints) and is_usual(",") else None


def _are_decimal_commas(text: Text, lines: list[str], data: list[str], hints: Hints) -> bool:
    """Say whether lines such as 0,5 hold one number. Stop if they may as well hold two."""
    rows = [line for line in data if "," in line or not re.search("[a-z]{3}", line)]
    numbers = [cell for line in rows for cell in line.split() if "," in cell]
    if hints.decimal == "point" or not all(map(_WITH_A_DECIMAL_COMMA.fullmatch, numbers)):
        return False
    heading = lines[: lines.index(rows[0])][-1:]
    if any("," in line for line in heading) or any("." in line for line in rows):
        return False
    is_one_column = any(map(is_known, heading)) or any(line not in numbers for line in rows)
    if is_one_column or any(re.search(r"^-0,|,0\d|[ij]", number) for number in numbers):
        return True
    if hints.layout is not None:
        return False
    raise text.error_at(
        text.body.find(numbers[0]),
        'the comma is a decimal mark, or parts two columns; give decimal="comma" or decimal="point", or '
        "name the columns in a header",
    )


def split_rows(
    lines: Iterable[str], separator: str | None, of_a_sum: bool
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty, after the number of lines above it. A quoted cell may span lines."""
    if separator is None:
        pattern = _CELL_OF_A_SUM if of_a_sum else _CELL
        for above, line in enumerate(lines):
            if cells := pattern.findall(line.rstrip(" \t,;")):
                yield above, [cell[1:-1].strip() if cell[0] == '"' == cell[-1] else cell for cell in cells]
        return
    # A blank after a closing quote is padding, which the strict reader would refuse.
    unpadded = (re.sub(rf'" +(?={separator}|$)', '"', line) if '" ' in line else line for line in lines)
    ended = (line + "\n" for line in unpadded)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
    above = 0
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield above, cells
            above = reader.line_num
    except csv.Error as error:
        raise ValueError(f"a quotation mark is out of place ({error}); put it around a whole cell") from None
