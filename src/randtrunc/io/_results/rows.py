"""Which circuit each row of the table belongs to.

The rule is this. Split each cell of a column into its numbers. If the numbers at one position run through
every circuit once, they name the circuits, whatever stands around them. Such a column outranks one that only
counts the rows, and the user is told if two of them disagree.
"""

import collections
import enum
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.messages import ReadWarning, warn_the_caller
from ..._base.text import shortened
from ..._base.types import Indices
from .._columns import contents
from .._tables.cells import DATE
from .._tables.names import role_of
from .._tables.table import Table

CIRCUIT_HEADER = re.compile(
    r"(?i)(?!.*depth)(.*[\W_])?circ(uit)?s?([\W_]?(id|no|nr|number|name|file|index))?"
)
FEWEST_IN_AN_INDEX = 4  # -1, 0 and 1 may well be measured
_NAME_HEADER = re.compile(r"(?i)file(name)?|name|id")
_FILE_NAME = re.compile(r"(?:.*[/\\])?circuit_(\d+)(?:\.qasm)?")
_AFTER_CIRCUIT = re.compile(r"(?i)circuit[\W_]*([0-9]+)")
_WORD_OR_WHOLE_NUMBER = re.compile(r"([^\W\d_]+|#)|\d*\.\d+(?:[eE][-+]?\d+)?|(\d{1,18})")


class _Evidence(enum.IntEnum):
    """Why a column is taken to name the circuits, from the strongest reason to the weakest."""

    OUR_FILE_NAMES = enum.auto()
    CALLED_CIRCUIT = enum.auto()
    NAMES = enum.auto()
    NUMBERS = enum.auto()  # under a header such as id, or under none at all
    NAMES_IN_ORDER = enum.auto()  # which may only count the rows, as seed_0, seed_1 and so on do
    INDEX = enum.auto()  # such as pandas writes


class _Numbering(NamedTuple):
    evidence: _Evidence
    column: int
    circuits: Sequence[int | None]


def match_rows(table: Table, names: Sequence[str]) -> tuple[Indices, list[int]]:
    """Return the row of each circuit, and the columns that number the rows, with the one that was used first.

    If there is no such column, the rows are taken in order.
    """
    count = len(names)
    numberings = [each for column in range(table.width) for each in _numberings(table, column, count)]
    if not numberings:
        return _in_given_order(table, count), []
    best, *others = sorted(
        numberings, key=lambda each: (each.evidence, not contents.counts_rows(each.circuits))
    )
    order = _rows_by_circuit(table, best, names)
    rivals = [
        each
        for each in others
        if _names_each_once(each.circuits, count) or contents.counts_rows(each.circuits)
    ]
    for rival in rivals:
        _compare(best, rival)
    is_too_short_to_tell = table.header is None and count < FEWEST_IN_AN_INDEX
    return order, [best.column, *(rival.column for rival in rivals if not is_too_short_to_tell)]


def numbers_out_of_order(text: str, count: int) -> tuple[str, list[int]] | None:
    """Return a word of the text whose numbers may name the circuits in another order, and those numbers.

    This looks at the whole file, and so sees comments, notes and nested members alike.
    """
    series: dict[tuple[str, int | None], list[int]] = collections.defaultdict(list)
    word = ""
    place = 0
    for name, digits in _WORD_OR_WHOLE_NUMBER.findall(text):
        if name:
            word = name
            place = 0
        elif digits:
            # The numbers stand each after the word, or all in one list after it.
            series[word, place].append(int(digits))
            series[word, None].append(int(digits))
            place += 1
    for (word, own_place), numbers in series.items():
        repeats = collections.Counter(number for number in numbers if number <= count)
        distinct = list(repeats)
        is_named_so = "circ" in word.lower() and own_place == 0
        is_a_numbering = len(set(repeats.values())) == 1 and 2 * len(distinct) > count >= FEWEST_IN_AN_INDEX
        if (is_named_so or is_a_numbering) and distinct != sorted(distinct):
            return word, distinct
    return None


def may_name_the_rows(table: Table, column: int) -> bool:
    """Return whether a column of text numbers the rows in some way, and not in their order."""
    for numbers in _by_position(table.texts[column], same_layout=True):
        if 2 * len(set(numbers)) > len(numbers) and numbers != sorted(set(numbers)):
            return True
    return False


def _numberings(table: Table, column: int, count: int) -> list[_Numbering]:
    cells = table.texts[column]
    header = None if table.header is None else table.header[column]
    is_called_circuit = header is not None and bool(CIRCUIT_HEADER.fullmatch(header))
    plain = _plain_numbers(table, column)
    if any(map(_FILE_NAME.fullmatch, cells)):
        return [_Numbering(_Evidence.OUR_FILE_NAMES, column, plain)]
    holds_numbers = table.holds_numbers(column)
    if not holds_numbers and not all(map(DATE.match, cells)):
        if _names_each_once(plain, count) and _AFTER_CIRCUIT.search(cells[0]):
            return [_Numbering(_Evidence.CALLED_CIRCUIT, column, plain)]
        found = [numbers for numbers in _by_position(cells) if _names_each_once(numbers, count)]
        of_names = _Evidence.NAMES_IN_ORDER if any(map(contents.counts_rows, found)) else _Evidence.NAMES
        evidence = _Evidence.CALLED_CIRCUIT if is_called_circuit else of_names
        if found:
            return [_Numbering(evidence, column, numbers) for numbers in found]

    # What follows is claimed by its header or its place, so a missing or repeated row will be an error.
    if column and not holds_numbers:
        return []
    if is_called_circuit:
        return [_Numbering(_Evidence.CALLED_CIRCUIT, column, plain)]
    is_a_permutation = count >= FEWEST_IN_AN_INDEX and holds_numbers and _names_each_once(plain, count)
    if header is None:
        is_claimed = table.width > 1 and (is_a_permutation or (column == 0 and contents.are_digits(cells)))
        return [_Numbering(_Evidence.NUMBERS, column, plain)] if is_claimed else []
    if _NAME_HEADER.fullmatch(header):
        return [_Numbering(_Evidence.NUMBERS, column, plain)]
    is_an_index = column == 0 and header.lower() in ("", "index")
    is_an_index |= is_a_permutation and role_of(header) == "index"
    return [_Numbering(_Evidence.INDEX, column, plain)] if is_an_index else []


def _compare(best: _Numbering, rival: _Numbering) -> None:
    """Stop or warn if two numberings disagree, unless the weaker one only counts the rows."""
    is_weaker = rival.evidence > best.evidence
    only_counts = rival.evidence in (_Evidence.NUMBERS, _Evidence.INDEX) and contents.counts_rows(
        rival.circuits
    )
    if rival.circuits == best.circuits or (is_weaker and only_counts):
        return
    first, second = sorted((best.column + 1, rival.column + 1))
    rivals = (
        f"two numbers in each cell of column {first}" if first == second else f"columns {first} and {second}"
    )
    problem = f"{rivals} both seem to number the circuits, and differ"
    remedy = "put the right numbers in a column of their own, and call it circuit in the header"
    if not is_weaker and best.evidence != _Evidence.NAMES_IN_ORDER:
        raise ValueError(f"{problem}; {remedy}")
    taken = (
        "the rows were taken in order"
        if contents.counts_rows(best.circuits)
        else f"column {best.column + 1} was used"
    )
    warn_the_caller(f"{problem}; {taken}, and if that is wrong, {remedy}", ReadWarning)


def _by_position(cells: Sequence[str], same_layout: bool = False) -> list[list[int]]:
    """Return the cells' first numbers, their second ones and so on; and the same from each cell's end."""
    numbers = [[int(digits[:18]) for digits in re.findall(r"[0-9]+", cell)] for cell in cells]
    fewest = min(map(len, numbers))
    if fewest == max(map(len, numbers)):
        return [[row[position] for row in numbers] for position in range(fewest)]
    return [] if same_layout else [[row[position] for row in numbers] for position in range(-fewest, fewest)]


def _plain_numbers(table: Table, column: int) -> list[int | None]:
    """Return, for each cell, its value, the number after "circuit", or else the only number in it."""

    def number(cell: str) -> int | None:
        value = table.number(cell)
        if value is not None:
            return int(value) if value.is_integer() else None
        found = _AFTER_CIRCUIT.findall(cell)[-1:] or re.findall(r"[0-9]+", cell)
        return int(found[0][:18]) if len(found) == 1 else None

    return [number(cell) for cell in table.texts[column]]


def _names_each_once(numbers: Sequence[int | None], count: int) -> bool:
    return len(numbers) == count and set(numbers) == set(range(count))


def _in_given_order(table: Table, count: int) -> Indices:
    if table.rows != count:
        fault = "missing" if table.rows < count else "extra"
        raise ValueError(
            f"there are {table.rows} rows for {count} circuits, so values are {fault}; give one each"
        )
    return np.arange(count)


def _rows_by_circuit(table: Table, numbering: _Numbering, names: Sequence[str]) -> Indices:
    rows: dict[int, int] = {}
    for row, circuit in enumerate(numbering.circuits):
        if circuit is None or not 0 <= circuit < len(names):
            raise ValueError(
                f"{table.place(row)}: {shortened(table.texts[numbering.column][row], 40)!r} is extra: the "
                f"circuits are {names[0]} to {names[-1]}, or 0 to {len(names) - 1}; if that is a value, give "
                "the table a header with the observable's name"
            )
        if rows.setdefault(circuit, row) != row:
            raise ValueError(
                f"{table.place(rows[circuit])} and {table.place(row)} are both for {names[circuit]}; "
                "remove the extra one"
            )
    if missing := [name for circuit, name in enumerate(names) if circuit not in rows]:
        raise ValueError(
            f"the values of {len(missing)} circuits are missing, the first {missing[0]}; add them"
        )
    return np.array([rows[circuit] for circuit in range(len(names))])
