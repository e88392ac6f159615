"""Which columns of the table hold values, and which their shot noise."""

import decimal
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._base.files import PathLike
from ..._base.messages import ReadWarning, warn_the_caller
from ..._base.text import counted, shortened
from ..._base.types import Array, Floats, Indices
from .._columns import contents
from .._formats.streams import opened
from .._tables.cells import DATE, holds_words, table_of_texts
from .._tables.names import role_of
from .._tables.table import Table
from .rows import CIRCUIT_HEADER, FEWEST_IN_AN_INDEX, match_rows, may_name_the_rows, numbers_out_of_order
from .text import as_table, text_in

# What `randtrunc prepare` writes beside each name, so that values can be added to its own table.
CIRCUIT_COLUMNS = ("weight", "shots", "cnots", "depth")
_NOISE = re.compile(r"(.*?)(?:^|[\W_]+|(?<=[a-z0-9])(?=S))(?i:stds?|stderr)\W?")
_MAX_BYTES = 2**28


class Values(NamedTuple):
    """What was measured after each circuit, in the order of the batch, with a line on how it was read."""

    values: Floats  # (circuits, observables)
    stds: Floats | None
    labels: list[str]
    description: str


def read_values(path: PathLike, names: Sequence[str], facts: Mapping[str, Array]) -> Values:
    """Return the measured values in a file.

    Rows are matched by a circuit's name or number if they have one, and otherwise taken in order. `facts` has
    what the batch knows of each of `CIRCUIT_COLUMNS`.
    """
    if Path(path).stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path} is above the limit of {_MAX_BYTES >> 20} MiB; split it by columns")
    with opened(Path(path)) as stream:
        whole_text = text_in(stream)
        text, other_members = as_table(whole_text)
        table, delimiter, other_lines = table_of_texts(text, _is_a_known_name)
        found = _values(table, delimiter, names, facts, whole_text)
    passed_over = _passed_over("line", other_lines) + _passed_over("member", other_members)
    return found._replace(description=found.description + passed_over)


def _is_a_known_name(word: str) -> bool:
    return word.lower() in CIRCUIT_COLUMNS or bool(CIRCUIT_HEADER.fullmatch(word))


def _passed_over(what: str, items: Sequence[int | str]) -> str:
    listed = shortened(", ".join(map(str, items)), 200)
    return f"; {what}{'s' * (len(items) > 1)} {listed} passed over" if items else ""


def _values(
    table: Table, delimiter: str | None, names: Sequence[str], facts: Mapping[str, Array], text: str
) -> Values:
    header = table.header or [""] * table.width
    order, numberings = match_rows(table, names)
    naming = numberings[0] if numberings else None
    used = [i for i in range(table.width) if i not in numberings and not _is_passed_over(table, i)]
    unused = [position for position in range(table.width) if position != naming and position not in used]
    for position in unused:
        _warn_of_passing_over(table, position, is_in_given_order=naming is None)
    is_warned_of = naming is None and any(may_name_the_rows(table, position) for position in unused)
    if np.array_equal(order, np.arange(len(names))) and len(numberings) < 2 and not is_warned_of:
        _warn_of_numbers_elsewhere(text, len(names))
    for position in [position for position in used if header[position].lower() in CIRCUIT_COLUMNS]:
        if (expected := facts.get(header[position].lower())) is not None:
            _check_fact(table, position, order, expected)
        used.remove(position)
    _require_no_index(table, used)
    if table.header is None and delimiter == ",":
        _require_no_split_decimals(table, used)

    noise = {i: match[1] for i in used if (match := _NOISE.fullmatch(header[i]))}
    measured = [position for position in used if position not in noise]
    if not measured:
        raise ValueError("there is no column of values; add one for each observable")
    labels = [header[position] or str(i) for i, position in enumerate(measured)]
    values = np.column_stack([table.column(position)[order] for position in measured])
    stds = table.columns(_noise_columns(labels, noise))[order] if noise else None
    matching = "taken in order" if naming is None else f"matched by column {naming + 1}"
    columns = ", ".join(str(position + 1) for position in measured)
    description = (
        f"{counted(len(names), 'row')}, {matching}; values in column{'s' * (len(measured) > 1)} {columns}"
    )
    return Values(values, stds, labels, description + _passed_over("column", [i + 1 for i in unused]))


def _noise_columns(labels: list[str], owners: Mapping[int, str]) -> list[int]:
    """Return, for each label, the column of its shot noise. `owners` has the NAME of each NAME_std."""

    def loosely(name: str) -> str:
        return re.sub(r"[\W_]", "", name.lower())

    columns = []
    for label in labels:
        exact = [column for column, owner in owners.items() if owner == label]
        loose = [column for column, owner in owners.items() if loosely(owner) == loosely(label)]
        unnamed = [column for column, owner in owners.items() if not owner and len(labels) == 1]
        found = exact or loose or unnamed
        columns += found if len(found) == 1 else []
    if len(columns) < len(labels) or sorted(columns) != sorted(owners):
        raise ValueError("give every observable NAME one column NAME_std with its shot noise, or give none")
    return columns


def _is_passed_over(table: Table, position: int) -> bool:
    """Say whether a column holds notes, or is a second index that only counts the rows."""
    column = table.texts[position]
    if table.header is None:
        return holds_words(table, position)
    role = role_of(table.header[position])
    only_counts = (
        role == "index" and table.holds_numbers(position) and contents.counts_rows(table.column(position))
    )
    return role == "note" or holds_words(table, position) or (only_counts and len(column) > 1)


def _warn_of_passing_over(table: Table, position: int, is_in_given_order: bool) -> None:
    """Warn if the column could have changed the result."""
    cells = table.texts[position]
    if all(map(DATE.match, cells)):
        return
    is_a_note = table.header is not None and role_of(table.header[position]) == "note"
    if is_in_given_order and may_name_the_rows(table, position):
        problem = "may name the circuits, but the rows were taken in order; number them once each, from 0"
    elif not is_a_note and all(len(re.findall(r"\d\.\d", cell)) == 1 for cell in cells):
        problem = "holds numbers among other text, and was passed over; if they are values, write them bare"
    else:
        return
    warn_the_caller(f"column {position + 1} {problem}", ReadWarning)


def _warn_of_numbers_elsewhere(text: str, count: int) -> None:
    """Warn if the file numbers the circuits in another order than that of its rows, wherever it does so."""
    if (found := numbers_out_of_order(text, count)) is None:
        return
    word, numbers = found
    warn_the_caller(
        f"the rows were taken in order, but the numbers after {shortened(word, 40)!r} run "
        f"{', '.join(map(str, numbers[:4]))}; if they name the circuits, put them in a column called circuit",
        ReadWarning,
    )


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
    warn_the_caller(f"{problem}; unless you changed it, the table is another batch's", ReadWarning)


def _require_no_index(table: Table, positions: list[int]) -> None:
    for position in positions:
        column = np.sort(table.column(position))
        if len(column) >= FEWEST_IN_AN_INDEX and contents.are_whole(column) and np.all(np.diff(column) == 1):
            raise ValueError(
                f"column {position + 1} looks like an index, and no observable; remove it, or if it numbers "
                "the circuits from 0, call it circuit in the header"
            )


def _require_no_split_decimals(table: Table, positions: list[int]) -> None:
    """Stop or warn if the commas may be decimal marks.

    With no header, 0,25 falls apart into two whole numbers.
    """
    if not positions or len(positions) % 2:
        return
    wholes = [cell.removeprefix("-") for position in positions[::2] for cell in table.texts[position]]
    fractions = [cell for position in positions[1::2] for cell in table.texts[position]]
    if not (contents.are_digits(wholes) and all(re.fullmatch(r"\d+([eE][-+]?\d+)?", f) for f in fractions)):
        return
    problem = "the commas may be decimal marks; write points, or give the columns a header"
    if set(fractions) - {"0", "1"}:
        raise ValueError(problem)
    warn_the_caller(problem, ReadWarning)
