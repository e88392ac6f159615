"""A table of what was measured after each circuit of a batch."""

import decimal
import io
import json
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.files import PathLike
from .._base.messages import ReadWarning
from .._base.text import decode, shortened
from .._base.types import Array, Floats, Indices
from ._columns import contents
from ._formats.arrays import read_npy
from ._read import unzipped
from ._tables.cells import DATE, holds_words, table_of_texts
from ._tables.names import role_of
from ._tables.table import Table

# What `randtrunc prepare` writes beside each name, so that values can be added to its own table.
CIRCUIT_COLUMNS = ("weight", "shots", "cnots", "depth")
_FILE_NAME = re.compile(r"(?:.*[/\\])?circuit_(\d+)(?:\.qasm)?")
_AFTER_CIRCUIT = re.compile(r"(?i)circuit[\W_]*([0-9]+)")
# From the strongest claim to be the circuits' column to the weakest, which is a DataFrame's own index.
_NAMES = [
    r"(?!.*depth)(.*[\W_])?circ(uit)?s?([\W_]?(id|no|nr|number|name|file|index))?",
    "file(name)?|name|id",
]
_NOISE = re.compile(r"(?i)(?:(.*)[ _])?(?:stds?|stderr)$")
_FEWEST_IN_AN_INDEX = 4  # -1, 0 and 1 may well be measured
_MAX_BYTES = 2**28


class Values(NamedTuple):
    values: Floats  # (circuits, observables)
    stds: Floats | None
    labels: list[str]
    description: str


def read_values(path: PathLike, names: Sequence[str], facts: Mapping[str, Array]) -> Values:
    """Rows are matched by a circuit's name or number if they have one, and otherwise taken in order.

    `facts` has what the batch knows of each of `CIRCUIT_COLUMNS`.
    """
    try:
        if Path(path).stat().st_size > _MAX_BYTES:
            raise ValueError(f"the file is above the limit of {_MAX_BYTES >> 20} MiB; split it by columns")
        table, delimiter, other_lines = table_of_texts(_as_text(Path(path).read_bytes()), _is_a_known_name)
        found = _values(table, delimiter, names, facts)
        return found._replace(description=found.description + _passed_over("line", other_lines))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _as_text(content: bytes) -> str:
    """An array or a JSON list becomes a table with no header, so that one set of rules serves all."""
    if content.startswith(b"\x1f\x8b"):
        content = unzipped(io.BytesIO(content))
    if content.startswith(b"\x93NUMPY"):
        rows = np.atleast_1d(read_npy(io.BytesIO(content), len(content))).tolist()
    else:
        text = decode(content, "the file")
        try:
            rows = json.loads(text) if text.lstrip().startswith("[") else None
        except (json.JSONDecodeError, RecursionError):
            rows = None
        if rows is None:
            return text
    table = [row if isinstance(row, list) else [row] for row in rows]
    if any(isinstance(cell, list | dict) for row in table for cell in row):
        raise ValueError("the list is nested too deeply; give a number, or a row of them, for each circuit")
    return "\n".join("\t".join(" ".join(str(cell).split()) for cell in row) for row in table)


def _is_a_known_name(word: str) -> bool:
    return word.lower() in CIRCUIT_COLUMNS or bool(re.fullmatch(_NAMES[0], word.lower()))


def _passed_over(what: str, numbers: Sequence[int]) -> str:
    listed = ", ".join(map(str, numbers))
    return f"; {what}{'s' * (len(numbers) > 1)} {listed} passed over" if numbers else ""


def _values(table: Table, delimiter: str | None, names: Sequence[str], facts: Mapping[str, Array]) -> Values:
    header = table.header or [""] * table.width
    naming = _naming_column(table, len(names))
    order = _in_given_order(table, names) if naming is None else _by_circuit(table, naming, names)
    used = [i for i in range(table.width) if i != naming and not _is_passed_over(table, i)]
    unused = [position for position in range(table.width) if position != naming and position not in used]
    for position in unused:
        _doubt_passing_over(table, position, is_in_given_order=naming is None)
    for position in [position for position in used if header[position].lower() in CIRCUIT_COLUMNS]:
        if (expected := facts.get(header[position].lower())) is not None:
            _check_fact(table, position, order, expected)
        used.remove(position)
    _require_no_index(table, used)
    if table.header is None and delimiter == ",":
        _require_no_split_decimals(table, used)

    noise = {match[1] or "": i for i in used if (match := _NOISE.match(header[i]))}
    measured = [position for position in used if position not in noise.values()]
    if not measured:
        raise ValueError("there is no column of values; add one for each observable")
    labels = [header[position] or str(i) for i, position in enumerate(measured)]
    owners = [""] if len(labels) == 1 and "" in noise else labels
    if noise and set(noise) != set(owners):
        raise ValueError("give every observable NAME a column NAME_std with its shot noise, or give none")
    values = np.column_stack([table.column(position)[order] for position in measured])
    stds = np.column_stack([table.column(noise[owner])[order] for owner in owners]) if noise else None
    matching = "taken in order" if naming is None else f"matched by column {naming + 1}"
    columns = ", ".join(str(position + 1) for position in measured)
    description = f"{len(names)} rows, {matching}; values in column{'s' * (len(measured) > 1)} {columns}"
    return Values(values, stds, labels, description + _passed_over("column", [i + 1 for i in unused]))


def _claim(table: Table, position: int, count: int) -> int | None:
    """How weak the column's claim to name the circuits is."""
    column = table.texts[position]
    if any(map(_FILE_NAME.fullmatch, column)):
        return 0
    if not table.holds_numbers(position) and _names_each_once(table, position, count):
        is_called_so = table.header is not None and re.fullmatch(_NAMES[0], table.header[position].lower())
        return 1 if is_called_so or _AFTER_CIRCUIT.search(column[0]) else len(_NAMES) + 1
    if table.header is None:
        are_numbers = position == 0 and contents.are_digits(column)
        return 1 if table.width > 1 and (are_numbers or _is_a_numbering(table, position, count)) else None
    name = table.header[position].lower()
    if position and not table.holds_numbers(position):
        return None
    patterns = (rank for rank, pattern in enumerate(_NAMES, 1) if re.fullmatch(pattern, name))
    is_index = name in ("", "index") if position == 0 else False
    is_index |= role_of(name) == "index" and _is_a_numbering(table, position, count)
    otherwise = len(_NAMES) + 2 if is_index else None
    return next(patterns, otherwise)


def _names_each_once(table: Table, position: int, count: int) -> bool:
    return table.rows == count and set(_circuit_numbers(table, position)) == set(range(count))


def _is_a_numbering(table: Table, position: int, count: int) -> bool:
    if count < _FEWEST_IN_AN_INDEX or not table.holds_numbers(position):
        return False
    return np.array_equal(np.sort(table.column(position)), np.arange(count))


def _naming_column(table: Table, count: int) -> int | None:
    claims = {i: claim for i in range(table.width) if (claim := _claim(table, i, count)) is not None}
    strongest = [position for position, claim in claims.items() if claim == min(claims.values())]
    for rival in strongest[1:]:
        if _circuit_numbers(table, rival) != _circuit_numbers(table, strongest[0]):
            raise ValueError(
                f"columns {strongest[0] + 1} and {rival + 1} both seem to number the circuits, and differ; "
                "give the table a header, and call the right one circuit"
            )
    return strongest[0] if strongest else None


def _circuit_numbers(table: Table, position: int) -> list[int | None]:
    """The one after "circuit" in each cell, or else the only number in it."""

    def number(cell: str) -> int | None:
        value = table.number(cell)
        if value is not None:
            return int(value) if value.is_integer() else None
        found = _AFTER_CIRCUIT.findall(cell)[-1:] or re.findall(r"[0-9]+", cell)
        return int(found[0][:18]) if len(found) == 1 else None

    return [number(cell) for cell in table.texts[position]]


def _in_given_order(table: Table, names: Sequence[str]) -> Indices:
    rows = table.rows
    if rows != len(names):
        fault = "missing" if rows < len(names) else "extra"
        raise ValueError(
            f"there are {rows} rows for {len(names)} circuits, so values are {fault}; give one each"
        )
    return np.arange(rows)


def _by_circuit(table: Table, position: int, names: Sequence[str]) -> Indices:
    rows: dict[int, int] = {}
    for row, circuit in enumerate(_circuit_numbers(table, position)):
        if circuit is None or not 0 <= circuit < len(names):
            raise ValueError(
                f"{table.place(row)}: {shortened(table.texts[position][row], 40)!r} is extra: the "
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


def _is_passed_over(table: Table, position: int) -> bool:
    """Notes, and a second index that only counts the rows."""
    column = table.texts[position]
    if table.header is None:
        return holds_words(table, position)
    role = role_of(table.header[position])
    only_counts = (
        role == "index" and table.holds_numbers(position) and contents.counts_rows(table.column(position))
    )
    return role == "note" or holds_words(table, position) or (only_counts and len(column) > 1)


def _doubt_passing_over(table: Table, position: int, is_in_given_order: bool) -> None:
    """Warn if the column could have changed the result."""
    cells = table.texts[position]
    if all(map(DATE.match, cells)):
        return
    is_a_note = table.header is not None and role_of(table.header[position]) == "note"
    numbers = [number for number in _circuit_numbers(table, position) if number is not None]
    are_names = len(numbers) == len(cells) and 2 * len(set(numbers)) > len(cells)
    if is_in_given_order and are_names and numbers != sorted(set(numbers)):
        problem = "may name the circuits, but the rows were taken in order; number them once each, from 0"
    elif not is_a_note and all(len(re.findall(r"\d\.\d", cell)) == 1 for cell in cells):
        problem = "holds numbers among other text, and was passed over; if they are values, write them bare"
    else:
        return
    warnings.warn(f"column {position + 1} {problem}", ReadWarning, stacklevel=2)


def _check_fact(table: Table, position: int, order: Indices, expected: Array) -> None:
    assert table.header is not None
    name = table.header[position].lower()
    if not table.holds_numbers(position):
        return
    texts = [table.texts[position][row].replace(",", ".") for row in order]
    # A spreadsheet saves the digits that it shows.
    last_digits = np.array([10.0 ** int(decimal.Decimal(text).as_tuple().exponent) for text in texts])
    given = table.column(position)[order]
    wrong = np.flatnonzero(np.abs(given - expected) > 0.51 * last_digits + 1e-6 * np.abs(expected))
    if not wrong.size:
        return
    problem = (
        f"{table.place(order[wrong[0]])} has {name} {given[wrong[0]]:.6g}, but the batch has "
        f"{expected[wrong[0]]:.6g}"
    )
    if name == "weight":
        raise ValueError(f"{problem}, so the table is another batch's or out of order; check the folder")
    # These may have been changed on purpose, by another budget or by a transpiler.
    warnings.warn(
        f"{problem}; unless you changed it, the table is another batch's", ReadWarning, stacklevel=2
    )


def _require_no_index(table: Table, positions: list[int]) -> None:
    for position in positions:
        column = np.sort(table.column(position))
        if len(column) >= _FEWEST_IN_AN_INDEX and contents.are_whole(column) and np.all(np.diff(column) == 1):
            raise ValueError(
                f"column {position + 1} looks like an index, and no observable; remove it, or if it numbers "
                "the circuits from 0, call it circuit in the header"
            )


def _require_no_split_decimals(table: Table, positions: list[int]) -> None:
    """With commas between the cells and no header, 0,25 falls apart into two whole numbers."""
    if not positions or len(positions) % 2:
        return
    wholes = [cell.removeprefix("-") for position in positions[::2] for cell in table.texts[position]]
    fractions = [cell for position in positions[1::2] for cell in table.texts[position]]
    if not (contents.are_digits(wholes) and all(re.fullmatch(r"\d+([eE][-+]?\d+)?", f) for f in fractions)):
        return
    problem = "the commas may be decimal marks; write points, or give the columns a header"
    if set(fractions) - {"0", "1"}:
        raise ValueError(problem)
    warnings.warn(problem, ReadWarning, stacklevel=2)
