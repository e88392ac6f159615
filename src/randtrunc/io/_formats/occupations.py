"""Determinants written as occupations: `0.96 2 0 a b`, `0.96 20ab` or `0.96 1 1 0 0`."""

import re

import numpy as np

from .._tables.lines import is_data, without_comments
from .._tables.names import role_of
from .._tables.spelling import numpy_spelling
from .._tables.table import Hints, Table

_ELECTRONS = {"0": 0, "1": 1, "2": 2, "a": 1, "b": 1, "u": 1, "d": 1}
_GAP = r"[ \t,;]++"
_DECIMAL = r"\(?[-+]?\d*+(?:\.|(?<=\d)[eE][-+])[\d.eEdDij+-]*+\)?"
_AMPLITUDE = rf"(?P<amplitude>{_DECIMAL}(?:{_GAP}{_DECIMAL})?)"
# Joined 0s and 1s are a bitstring, which the table reader takes; but so begins many a list of these.
_SYMBOLS = r"[|\"']?(?P<symbols>[012abud](?:[ \t,;]*+[012abud])+)[>\"']?"
_FORMS = [
    re.compile(rf"\s*(?:\d+{_GAP})?{_AMPLITUDE}{_GAP}{_SYMBOLS}[\s,;]*"),
    re.compile(rf"\s*{_SYMBOLS}{_GAP}{_AMPLITUDE}[\s,;]*"),
]
_SEPARATORS = str.maketrans("", "", " \t,;")
MAY_BE_OCCUPATIONS = (
    "the columns of 0, 1 and 2 were read as numbers; if they are occupations, give --layout labelled"
)


def read_occupations(text: str, hints: Hints) -> tuple[Table, bool] | None:
    """Return the table and whether it is surely meant, or None unless every line is an amplitude and
    occupations.
    """
    last = without_comments(text[-20_000:]).rstrip(" \t\n,;").rpartition("\n")[2]
    form = next((form for form in _FORMS if form.fullmatch(last)), None)
    if form is None or not _may_be_occupations(text, form, last):
        return None
    numbered = enumerate(without_comments(text).split("\n"), 1)
    rows: dict[int, re.Match[str]] = {}
    title = ""
    odd_lines = []
    for number, line in numbered:
        if match := form.fullmatch(line):
            rows[number] = match
        elif line.strip(' \t,;"'):
            if rows or is_data(line) or re.match(r"\s*[012abud]+[ \t,;]+[-+.\d]", line):
                odd_lines.append(number)
            title = line
    labels = [match["symbols"].translate(_SEPARATORS) for match in rows.values()]
    has_letters = not "".join(labels).isdigit()
    if odd_lines and has_letters and len(odd_lines) < len(rows):
        raise ValueError(
            f"line {odd_lines[0]}: expected an amplitude and its occupations; correct it, or make the line a "
            "comment with #"
        )
    if odd_lines:
        return None
    if not has_letters and not _are_digits_of_occupations(list(rows.values()), labels, title, hints):
        return None
    electrons = {sum(map(_ELECTRONS.__getitem__, label)) for label in labels}
    is_a_sector = len(labels) > 1 and len(electrons) == 1 and min(electrons) > 1
    table = _table(rows, labels)
    # Two such digits before a decimal may be an index, and a whole real part before the imaginary one.
    may_be_an_index = form is _FORMS[1] and len(labels[0]) == 2
    is_an_index = may_be_an_index and [label[0] for label in labels] == list("012")[: len(labels)]
    are_telling = is_a_sector and len(labels[0]) >= 2 * (table.width - 1) and not is_an_index
    if has_letters or (are_telling and hints.layout is None):
        return table, True
    if may_be_an_index:
        return None
    return table, hints.layout == "labelled"


def _may_be_occupations(text: str, form: re.Pattern[str], last: str) -> bool:
    """Say whether either end of the text has occupations.

    That quick look spares a long table of bitstrings.
    """
    lines = [last, *text[:20_000].split("\n")]
    return any(match and match["symbols"].strip("01") for match in map(form.fullmatch, lines))


def _are_digits_of_occupations(
    rows: list[re.Match[str]], labels: list[str], title: str, hints: Hints
) -> bool:
    """Say whether the digits are occupations, and neither numbers that a flag or a header explains, nor the
    two bitstrings of a determinant.
    """
    roles = {role_of(word) for word in re.findall(r"[^\s,;\"]+", title)}
    if hints.key or hints.layout not in (None, "labelled") or roles & {"real", "coordinate", "probability"}:
        return False
    cells = {len(re.split(_GAP, row["symbols"])) for row in rows}
    is_joined_or_spaced = cells in ({1}, {len(labels[0])})
    return is_joined_or_spaced and len(set(map(len, labels))) == 1 and len(set(labels)) == len(labels)


def _table(rows: dict[int, re.Match[str]], labels: list[str]) -> Table:
    def place(row: int) -> str:
        return f"line {list(rows)[row]}"

    parts = [re.split(_GAP, numpy_spelling(match["amplitude"])) for match in rows.values()]
    for row, (label, cells) in enumerate(zip(labels, parts, strict=True)):
        if (len(label), len(cells)) != (len(labels[0]), len(parts[0])):
            raise ValueError(
                f"{place(row)}: has other columns than the first determinant; add what is missing"
            )
    columns = dict(enumerate([labels, *map(list, zip(*parts, strict=True))]))
    return Table(columns, np.empty((len(labels), 0)), place, label_column=0, label_kind="occupations")
