"""Determinants as PySCF prints them: two binary strings, or two lists of occupied orbitals."""

import re
from collections.abc import Callable

import numpy as np

from .._tables.lines import without_comments
from .._tables.spelling import numpy_spelling
from .._tables.table import Table

_ORBITALS = r"(?:\w{1,12}\()?\[([\d, ]*)\](?:, *dtype=\w+)?\)?"
_MOST_ORBITALS = 4096
_MARK = "@"
# A line of brackets, or a term whose label has a typo.
_NO_TITLE = re.compile(r"^[\s\[({]*$|^\W*\d*\.\d|(?:^\S+\s|[,;\t])\s*[-+]?\d*\.\d+\W*$")


def _determinants(halves: list[tuple[int, int]]) -> list[str]:
    """Return the labels: alpha and then beta, each with the lowest orbital rightmost and as wide as the
    highest one in use.
    """
    width = max(1, *(half.bit_length() for pair in halves for half in pair))
    return [f"{alpha:0{width}b}{beta:0{width}b}" for alpha, beta in halves]


def _occupied(listed: str) -> int:
    orbitals = {int(orbital[:9]) for orbital in re.findall(r"\d+", listed)}
    if max(orbitals, default=0) >= _MOST_ORBITALS:
        raise ValueError(f"an orbital's number is past the limit of {_MOST_ORBITALS}; correct it")
    return sum(1 << orbital for orbital in orbitals)


# A label's pattern, and how to spell all its matches.
_LABELS: list[tuple[re.Pattern[str], Callable[[list[re.Match[str]]], list[str]]]] = [
    (
        re.compile(r"""0b([01]+)['"]?[,;\s]+['"]?0b([01]+)"""),
        lambda found: _determinants([(int(m[1], 2), int(m[2], 2)) for m in found]),
    ),
    (
        re.compile(rf"(?<!\[){_ORBITALS},? *{_ORBITALS}(?!\])(?=\)| +[-+\d])"),
        lambda found: _determinants([(_occupied(m[1]), _occupied(m[2])) for m in found]),
    ),
]


def read_determinants(text: str) -> Table | None:
    """Return the table of determinants and amplitudes, or None unless the last line of data has one."""
    ending = without_comments(text[-2000:]).rstrip(' \t\n]}),;"').rpartition("\n")[2] + "])"
    for pattern, spell in _LABELS:
        if pattern.search(ending):
            body = without_comments(text)
            if found := list(pattern.finditer(body)):
                return _table(body, pattern, found, spell(found))
    return None


def _table(text: str, pattern: re.Pattern[str], found: list[re.Match[str]], labels: list[str]) -> Table:
    def place(row: int) -> str:
        line = text.count("\n", 0, found[min(row, len(found) - 1)].start()) + 1
        return f"line {line}"

    start = text.rfind("\n", 0, found[0].start()) + 1
    above = text[:start].rstrip().rpartition("\n")[2]
    if _NO_TITLE.search(above):
        start = max(0, text.rfind("\n", 0, len(text[:start].rstrip())))  # part of the data, and no title
    body = pattern.sub(f" {_MARK} ", text[start:])
    # Accountants' (0.5) means -0.5. Spoil it, so that it is reported.
    body = re.sub(r"(?<!\w)\((?=[\d.]+\))", "?", body)
    if "." not in body and ";" in body:
        body = body.replace(",", ".")
    body = numpy_spelling(re.sub(r"""[\[\]{}(),;:*'"]|np\.\w+|\A\s*\w+ *=""", " ", body))
    cells = re.sub(r"(?<!\S)\+(?!\S)", "", re.sub(r"(?<!\S)-\s+(?=[\d.])", "-", body)).split()
    marks = [i for i, cell in enumerate(cells) if cell == _MARK]
    width = marks[1] - marks[0] if len(marks) > 1 else len(cells)
    uneven = np.flatnonzero(np.diff(marks, append=len(cells) + marks[0]) != width)
    if uneven.size or width < 2 or len(marks) != len(labels) or marks[0] >= width:
        row = int(uneven[0]) + 1 if uneven.size else 0
        raise ValueError(
            f"{place(row)}: expected a label and its coefficient here or just above; add what is missing"
        )
    columns = {i: labels if i == marks[0] else cells[i::width] for i in range(width)}
    names = re.split(r"\s*[,;\t]\s*|\s+", above.strip().replace('"', ""))
    words = names if len(names) == width else None
    return Table(columns, np.empty((len(labels), 0)), place, None, words, marks[0], "determinants")
