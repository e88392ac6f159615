"""The table of values that were measured after a batch's circuits: whose row each is, and what its columns
hold.
"""

import collections
import decimal
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .._base.files import PathLike
from .._base.messages import counted, shortened
from .._base.types import Array, Floats, Indices
from ._arrays import read_npy
from ._headers import NOISE, spelled
from ._literals import Members, parse_literal, tabulate
from ._streams import NPY_SIGNATURE, first_bytes, opened, read_text, size_of
from ._tables import RAGGED_REMEDIES, UNNAMED, Column, Table, read_table
from ._text import DATE, Hints, Text, is_numeral

# What `randtrunc prepare` writes beside each name, so that values can be added to its own table.
CIRCUIT_COLUMNS = ("weight", "shots", "cnots", "depth")
_MAX_BYTES = 2**28
_FEWEST_IN_AN_INDEX = 4  # -1, 0 and 1 may well be measured
_CIRCUIT_HEADER = re.compile(
    r"(?i)(?!.*depth)(.*[\W_])?circ(uit)?s?([\W_]?(id|no|nr|number|name|file|index))?"
)
_NAME_HEADER = re.compile(r"(?i)file(name)?|name")
_FILE_NAME = re.compile(r"(?:.*[/\\])?circuit_\d+(?:\.qasm)?")
_AFTER_CIRCUIT = re.compile(r"(?i)circuit[\W_]*([0-9]+)")
_WORD_OR_WHOLE_NUMBER = re.compile(r"([^\W\d_]+|#)|\d*\.\d+(?:[eE][-+]?\d+)?|(\d{1,18})")
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_NUMBER_THEM = "put the circuits' numbers, from 0, in a column that the header calls circuit"


class Values(NamedTuple):
    """What was measured after each circuit, in the order of the batch, with a line on how it was read."""

    values: Floats  # (circuits, observables)
    stds: Floats | None  # NaN for an observable that has none
    labels: list[str]
    description: str


class _Numbering(NamedTuple):
    column: Column
    circuits: list[int | None]  # of each row


def read_values(path: PathLike, names: Sequence[str], facts: Mapping[str, Array]) -> Values:
    """Return the measured values in a file.

    Rows are matched by a circuit's name or number if they have one, and otherwise taken in order. `facts` has
    what the batch knows of each of `CIRCUIT_COLUMNS`.
    """
    if Path(path).stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path} is above the limit of {_MAX_BYTES >> 20} MiB; split it by columns")
    with opened(Path(path)) as stream:
        table = _table_in(stream)
        order, naming, columns = _match_rows(table, names)
        for column in [each for each in columns if str(each.name).lower() in CIRCUIT_COLUMNS]:
            _check_fact(column, order, facts.get(str(column.name).lower()))
            columns.remove(column)
        noises = [each for each in columns if each.role == "noise"]
        measured = [each for each in columns if each not in noises]
        if not measured:
            raise ValueError("there is no column of values; add one for each observable")
        _require_no_split_decimals(table, measured)
        values = np.column_stack([_real(_no_index(each)) for each in measured])[order]
        stds = _shot_noise(measured, noises)[order] if noises else None

    labels = [each.name if each.name not in (None, UNNAMED) else str(i) for i, each in enumerate(measured)]
    matching = "taken in order" if naming is None else f"matched by column {naming.position + 1}"
    description = f"{counted(len(names), 'row')}, {matching}; values in {_listed('column', measured)}"
    if notes := [each for each in table.columns if each.is_a_note and each is not naming]:
        description += f"; {_listed('column', notes)} passed over"
    if table.asides:
        description += f"; {shortened(', '.join(table.asides), 200)} passed over"
    return Values(values, stds, list(map(str, labels)), description)


def _listed(noun: str, columns: list[Column]) -> str:
    return f"{noun}{'s' * (len(columns) > 1)} {', '.join(str(each.position + 1) for each in columns)}"


def _table_in(stream: IO[bytes]) -> Table:
    if first_bytes(stream).startswith(NPY_SIGNATURE):
        whole = json.dumps(np.atleast_1d(read_npy(stream, size_of(stream))).tolist(), default=str)
    else:
        whole = read_text(stream)
    text = Text(whole)
    literal = parse_literal(text)
    try:
        table = (
            read_table(text, Hints())
            if literal is None
            else tabulate(literal[0], text, Hints(), _choose_lists)
        )
    except ValueError as error:
        # The command that reads these tables has no flags for reading.
        problem = str(error).replace(RAGGED_REMEDIES, "")
        raise ValueError(re.sub(r"give decimal=.*\", or", "write decimal points, or", problem)) from None
    if len(table.columns) == 1 and table.columns[0].name is None:
        table.columns[0].name = table.source
    return table


def _choose_lists(members: dict[str, Any], key: str | None) -> Members:
    """Return an object's lists of values, or all its members if they are the circuits' names."""
    if not any(isinstance(value, list | dict) for value in members.values()):
        return Members(list(members), are_rows=True)
    lists = [name for name, value in members.items() if isinstance(value, list) and value]
    if "evs" in lists:
        # The runtime's results have more arrays, such as ensemble_standard_error, which are no observables.
        lists = [name for name in lists if not re.match("evs_|stds_|.*standard_error", name)]
    flat = [name for name in lists if not isinstance(members[name][0], dict)]
    if not flat and len(lists) != 1:
        raise ValueError("there is no list of values; save one with an entry for every circuit")
    return Members(flat or lists)


def _match_rows(table: Table, names: Sequence[str]) -> tuple[Indices, Column | None, list[Column]]:
    """Return the row of each circuit, the column that told it, and the columns of numbers that are left.

    A column that is called circuit, or holds our file names, decides. Otherwise all columns that number the
    circuits must agree, but for one that only counts the rows.
    """
    count = len(names)
    named = [each for each in table.columns if _names_the_circuits(each)]
    numberings = [numbering for each in table.columns for numbering in _numberings(table, each, count)]
    has_names = any(each.column.name is not None or each.column.is_a_note for each in numberings)
    telling = [each for each in numberings if not (has_names and each.column.counts_rows)]
    candidates = [each for each in numberings if each.column in named] or telling or numberings
    rest = [
        each for each in table.columns if not each.is_a_note and all(each is not n.column for n in numberings)
    ]
    for rival in candidates[1:]:
        if rival.circuits != candidates[0].circuits:
            first, second = candidates[0].column.position + 1, rival.column.position + 1
            rivals = f"two numbers in column {first}" if first == second else f"columns {first} and {second}"
            raise ValueError(f"{rivals} both seem to number the circuits, and differ; {_NUMBER_THEM}")
    for column in table.columns:
        if column.is_a_note and all(column is not each.column for each in numberings):
            _require_no_values_in_text(column)
    if not named and all(each.column.counts_rows for each in telling):
        _require_no_other_order(table, count)
    if candidates:
        return _rows_by_circuit(candidates[0], names), candidates[0].column, rest
    rows = len(table.columns[0].cells)
    if rows != count:
        fault = "missing" if rows < count else "extra"
        raise ValueError(f"there are {rows} rows for {count} circuits, so values are {fault}; give one each")
    return np.arange(count), None, rest


def _names_the_circuits(column: Column) -> bool:
    return bool(_CIRCUIT_HEADER.fullmatch(column.name or "")) or any(map(_FILE_NAME.fullmatch, column.head))


def _require_no_values_in_text(column: Column) -> None:
    """Stop at cells such as tensor(0.5), which would be passed over as notes."""
    has_a_decimal_each = all(re.fullmatch(r"\D*\d\.\d+\D*", cell) for cell in column.head)
    if has_a_decimal_each and column.role != "note" and len(set(column.head)) > 1:
        raise column.error(
            0, "these are values among other text, or notes; write them bare, or call the column note"
        )


def _numberings(table: Table, column: Column, count: int) -> list[_Numbering]:
    """Return each way in which a column numbers the circuits."""
    is_claimed = _names_the_circuits(column)
    if not all(map(is_numeral, column.head)):
        if all(map(DATE.match, column.head)):
            return []
        plain = [_number_in(cell) for cell in column.cells]
        has_our_names = any(map(_AFTER_CIRCUIT.search, column.head))
        series = [plain] if has_our_names else _by_position(column.cells)
        found = [
            numbers
            for numbers in series
            if sorted(filter(None, numbers)) == list(range(1, count)) and len(numbers) == count
        ]
        is_claimed |= table.has_keys and column.position == 0
        is_claimed |= (
            column.position == 0 and bool(_NAME_HEADER.fullmatch(column.name or "")) and None not in plain
        )
        return [_Numbering(column, numbers) for numbers in found or [plain] * is_claimed]
    is_a_permutation = count >= _FEWEST_IN_AN_INDEX and np.array_equal(
        np.sort(column.numbers), np.arange(count)
    )
    if column.name is None:
        is_first = column.position == 0 and column.is_in_digits
        is_claimed = len(table.columns) > 1 and (is_a_permutation or is_first)
    elif column.role == "index" or _NAME_HEADER.fullmatch(column.name):
        is_claimed = column.position == 0 or is_a_permutation or column.counts_rows
    circuits = [
        int(number.real) if number == round(number.real) else None for number in column.numbers.tolist()
    ]
    return [_Numbering(column, circuits)] * is_claimed


def _number_in(cell: str) -> int | None:
    """Return the number after "circuit", or else the only number in a name."""
    found = _AFTER_CIRCUIT.findall(cell)[-1:] or re.findall(r"[0-9]+", cell)
    return int(found[0][:18]) if len(found) == 1 else None


def _by_position(cells: Sequence[str]) -> list[list[int | None]]:
    """Return the cells' first numbers, their second ones and so on; and the same from each cell's end."""
    numbers = [[int(digits[:18]) for digits in re.findall(r"[0-9]+", cell)] for cell in cells]
    fewest = min(map(len, numbers))
    return [[row[position] for row in numbers] for position in range(-fewest, fewest)]


def _require_no_other_order(table: Table, count: int) -> None:
    """Stop if a name, a comment or a further member numbers the rows, and not in their order."""
    problem = "the rows are in the circuits' order, or in that of the numbers"
    for column in table.columns:
        is_a_name = column.is_a_note and not all(map(DATE.match, column.head))
        if is_a_name and len({re.sub(r"\d+", "", cell) for cell in column.cells}) == 1:
            for numbers in _by_position(column.cells):
                rising = sorted(set(filter(None, numbers)))
                if 2 * len(set(numbers)) > len(numbers) and list(filter(None, numbers)) != rising:
                    raise column.error(0, f"{problem} in column {column.position + 1}; {_NUMBER_THEM}")
    elsewhere = [f"# {words}" for words in table.text.comments.values()] + [json.dumps(table.asides)]
    series = collections.defaultdict(list)
    word, place = "", 0
    for name, digits in _WORD_OR_WHOLE_NUMBER.findall(" ".join(elsewhere)):
        if name:
            word, place = name, 0
        elif digits:
            # The numbers stand each after the word, or all in one list after it.
            series[word, place].append(int(digits))
            series[word, -1].append(int(digits))
            place += 1
    for (word, place), found in series.items():
        distinct = [number for number in dict.fromkeys(found) if number <= count]
        is_a_numbering = ("circ" in word.lower() and place == 0) or 2 * len(
            distinct
        ) > count >= _FEWEST_IN_AN_INDEX
        if is_a_numbering and distinct != sorted(distinct):
            raise ValueError(f"{problem} after {shortened(word, 40)!r}; {_NUMBER_THEM}")


def _rows_by_circuit(numbering: _Numbering, names: Sequence[str]) -> Indices:
    column = numbering.column
    rows: dict[int, int] = {}
    for row, circuit in enumerate(numbering.circuits):
        if circuit is None or not 0 <= circuit < len(names):
            raise column.error(
                row,
                f"{shortened(column.cells[row], 40)!r} is extra: "
                f"the circuits are {names[0]} to {names[-1]}, or "
                f"0 to {len(names) - 1}; if that is a value, give the table a header with the observable's "
                "name",
            )
        if rows.setdefault(circuit, row) != row:
            raise column.error(row, f"two rows are both for {names[circuit]}; remove the extra one")
    if missing := [name for circuit, name in enumerate(names) if circuit not in rows]:
        raise ValueError(
            f"the values of {len(missing)} circuits are missing, the first {missing[0]}; add them"
        )
    return np.array([rows[circuit] for circuit in range(len(names))])


def _check_fact(column: Column, order: Indices, expected: Array | None) -> None:
    """Stop if the table knows the circuits otherwise than the batch does, to the digits that it shows."""
    if expected is None or not all(
        re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell) for cell in column.cells
    ):
        return
    given = column.numbers[order]
    exponents = [decimal.Decimal(column.cells[row].replace(",", ".")).as_tuple().exponent for row in order]
    rounding = 0.51 * 10.0 ** np.array(exponents, float) + 1e-6 * np.abs(expected)
    for wrong in np.flatnonzero(np.abs(given - expected) > rounding)[:1]:
        remedy = "check the folder"
        if str(column.name).lower() != "weight":
            remedy += ", or remove the column if you changed it on purpose"
        raise column.error(
            order[wrong],
            f"the row has {column.name} {given[wrong]:.6g}, but the batch has {expected[wrong]:.6g}, so the "
            f"table is another batch's or out of order; {remedy}",
        )


def _no_index(column: Column) -> Column:
    if (
        len(column.head) >= _FEWEST_IN_AN_INDEX
        and column.is_in_digits
        and np.all(np.diff(np.sort(column.numbers)) == 1)
    ):
        raise ValueError(
            f"column {column.position + 1} looks like an index, and no observable; remove it, or "
            f"{_NUMBER_THEM}"
        )
    return column


def _require_no_split_decimals(table: Table, measured: list[Column]) -> None:
    """Stop if the commas may be decimal marks. With no header, 0,25 falls apart into two whole numbers."""
    are_whole = all(cell.lstrip("-").isdigit() for each in measured for cell in each.head)
    if are_whole and len(measured) % 2 == 0 and measured[0].name is None and table.separator == ",":
        raise measured[0].error(
            0, "a comma is a decimal mark, or parts two values; write points, or add a header"
        )


def _real(column: Column) -> Floats:
    for row in np.flatnonzero(np.abs(column.numbers.imag) > 1e-12 * np.abs(column.numbers).max())[:1]:
        raise column.error(row, "the value is not real; give real and imaginary parts a column each")
    return np.asarray(column.numbers.real)


def _shot_noise(measured: list[Column], noises: list[Column]) -> Floats:
    """Return each observable's noise, which is in the column that has its name and a word such as std."""

    def loosely(name: str | None) -> str:
        return re.sub(rf"{NOISE}|{_UNIT.pattern}|^evs(?![a-z])|[\W_]", "", spelled(name or ""))

    stds = np.full((len(measured[0].numbers), len(measured)), np.nan)
    for noise in noises:
        owners = [each for each in measured if loosely(each.name) == loosely(noise.name)]
        if len(owners) > 1:
            owners = [each for each in owners if str(each.name) in str(noise.name)]
        if not loosely(noise.name) and len(measured) == 1:
            owners = measured
        if len(owners) != 1 or not np.isnan(stds[0, measured.index(owners[0])]):
            raise ValueError(
                f"{noise.name} is an observable, or the noise of one; give each observable NAME at most one "
                "column NAME_std, and rename any other"
            )
        units = [
            set(_UNIT.findall(re.sub(NOISE, "", spelled(str(each.name))))) - {""} for each in (noise, *owners)
        ]
        if all(units) and units[0] != units[1]:
            raise ValueError(f"{owners[0].name} and {noise.name} differ in their units; convert one")
        stds[:, measured.index(owners[0])] = _real(noise)
    return stds
