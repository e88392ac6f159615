"""From a table or an array to a state.

The syntax, a header or the caller says what each column is. Values may stop a reading, but never choose one.
"""

import re
from typing import Any

import numpy as np

from .._base.checks import floating_array, require_finite
from .._base.messages import counted
from .._base.state import State
from .._base.types import Array
from ._headers import amplitude_positions, joined, pick, require_no_phases, role_of
from ._labels import Labels, are_bits, ascends, split_labels
from ._literals import Members
from ._tables import UNNAMED, Column, Table
from ._text import Hints

_FEWEST_SHOTS = 32  # whole numbers with a smaller sum are more likely amplitudes than counts
_UNITS = {"bitstrings": "qubit", "determinants": "spin orbital", "occupations": "orbital"}
_HEADER_OR_NOT = "give header=True to pass over it, or header=False"


def state_in_array(array: Array, hints: Hints, name: str | None = None) -> State:
    """Return the state in an array whose file declares its shape, so that two columns are a matrix."""
    if hints.key is not None and name is None:
        raise ValueError("the file holds one unnamed array; leave out the key")
    if hints.layout == "labelled":
        raise ValueError('layout="labelled" is for text and JSON; choose another layout')
    if array.size == 0:
        raise ValueError("the array is empty; a state needs at least one amplitude")
    array = floating_array(array, "the array")
    require_finite(array, "entry ")
    if hints.layout == "complex":
        array = np.atleast_2d(array)
        if array.shape[1:] != (2,):
            raise ValueError(f"real and imaginary parts need two real columns, not shape {array.shape}")
        array = joined(*array.T)
    elif hints.layout == "vector" or (hints.layout is None and array.size in (1, *array.shape)):
        array = array.ravel()
    elif array.ndim != 2 and (array := array.squeeze()).ndim != 2:
        raise ValueError(f'shape {array.shape} is no matrix; give layout="vector" for all numbers in order')
    return _state(array, None, hints, name, name and f"from {name[:60]}")


def choose_a_state(members: dict[str, Any], key: str | None) -> Members:
    """Return the members of an object that hold a state."""
    labels = [name for name in members if re.fullmatch(r"\d+|[01]+( [01]+)+|\|[01]+>", name)]
    is_picked = key in members and isinstance(members[key], list | dict) and len(labels) < len(members)
    if 2 * len(labels) >= len(members) > 0 and not is_picked:
        return Members(list(members), are_rows=True)
    names = [name for name, value in members.items() if isinstance(value, list | dict)] or list(members)
    # With one array, a number that names none is a column of it.
    is_a_column = len(names) == 1 and key not in names and str(key).isdecimal()
    return Members([names[position] for position in pick(names, None if is_a_column else key)])


def state_in_table(table: Table) -> State:
    """Return the state in a table."""
    hints = table.hints
    if table.line_of is not None and hints.header is None and not table.columns[0].role:
        _require_no_numeric_header(table)
    labels, columns = split_labels(table)
    if not columns:
        raise table.columns[-1].error(0, "there is no column of numbers; add the amplitudes")
    chosen, are_parts = _choose_columns(table, columns, labels)
    if are_parts or len(chosen) == 1:
        values = joined(*(each.numbers for each in chosen))
        values = np.atleast_2d(values).T if hints.layout == "matrix" else values
    else:
        values = np.column_stack([each.numbers for each in chosen])
        is_a_vector = hints.layout == "vector" or (hints.layout is None and len(values) == 1)
        values = values.ravel() if is_a_vector else values

    places = [f"{_numbers(labels.columns)} {labels.kind}"] if labels else []
    if are_parts or (len(chosen) == 1 and len(table.columns) > 1):
        places.append(f"{_numbers(chosen)} {'re and im' if are_parts else 'the values'}")
    where = f"from {table.source[:60]}" if table.source else places and f"column {', '.join(places)}"
    return _state(values, labels, hints, chosen[0].name or table.source, where or None)


def _numbers(columns: list[Column]) -> str:
    first, last = columns[0].position + 1, columns[-1].position + 1
    return (
        f"{first} is" if len(columns) == 1 else f"{first} {'and' if len(columns) == 2 else 'to'} {last} are"
    )


def _require_no_numeric_header(table: Table) -> None:
    """Stop at a first row that may count the rows after it, or name the columns as pandas does."""
    first = table.columns[0]
    row = [each.head[0] for each in table.columns]
    below = [cell for each in table.columns for cell in each.head[1:]]
    if len(row) > 1 and first.name is not None:
        return
    if len(row) == 1 and row[0].isdigit() and 1 < float(row[0]) == len(first.numbers) - 1:
        raise first.error(0, f"this counts the lines after it, or is an amplitude; {_HEADER_OR_NOT}")
    if row != [str(number) for number in range(len(row))] or not below:
        return
    has_decimals = [not cell.lstrip("-").isdigit() for cell in below]
    if all(has_decimals) or (len(row) > 2 and any(has_decimals)):
        raise first.error(0, f"this is the header that pandas writes, or amplitudes; {_HEADER_OR_NOT}")


def _choose_columns(table: Table, columns: list[Column], labels: Labels | None) -> tuple[list[Column], bool]:
    """Return the columns of the values, and whether they are real and imaginary parts."""
    key, layout = table.hints.key, table.hints.layout
    names = [each.name or str(each.position + 1) for each in columns]
    if key is not None:
        by_number = [each for each in columns if str(each.position + 1) == key and key not in names]
        return by_number or [columns[pick(names, key, "columns")[0]]], False
    if len(columns) == 1 and (labels or layout != "complex"):
        return columns, False
    if layout == "matrix" or (layout == "vector" and labels is None):
        return columns, False
    roles = [each.role for each in columns]
    if layout is None and any(each.name not in (None, UNNAMED) for each in columns):
        remedy = ', or give layout="complex"' * (len(columns) == 2) + ', or give layout="matrix"' * (
            not labels
        )
        chosen = [columns[position] for position in pick(names, None, "columns", remedy)]
        return chosen, len(chosen) == 2
    if any(roles) and (positions := amplitude_positions(names)) is not None:
        return [columns[position] for position in positions], len(positions) == 2
    require_no_phases(names)
    if layout is not None and len(columns) == 3 and _ends_in_squares(columns):
        columns = columns[:2]
    if layout is None:
        _require_one_reading(table, columns, labels)
    if labels is None and layout is None:
        return columns, False
    if len(columns) != 2:
        raise columns[0].error(
            0,
            f'expected real and imaginary parts, but there are {len(columns)} columns; give key="NUMBER" '
            "for one of them, or name them in a header",
        )
    return columns, True


def _ends_in_squares(columns: list[Column]) -> bool:
    """Say whether the last column is the squared norm of the one or two before it, to a table's digits."""
    with np.errstate(all="ignore"):
        squares = sum(np.abs(each.numbers) ** 2 for each in columns[:-1])
        return bool(np.all(np.abs(columns[-1].numbers - squares) < 3e-3 * np.max(squares)))


def _require_one_reading(table: Table, columns: list[Column], labels: Labels | None) -> None:
    """Stop if unnamed columns may be something else than a matrix, or beside labels, than re and im."""
    first = columns[0]
    rows = len(first.head)
    if rows == 1 and labels is None:
        return
    plain, remedy = ("a matrix", 'layout="matrix"') if labels is None else ("re and im", 'layout="complex"')

    def stop(other_meaning: str, other_remedy: str) -> ValueError:
        return first.error(
            0, f"the columns are {plain}, or {other_meaning}; give {remedy}, or {other_remedy}"
        )

    if len(table.comment) == len(table.columns):
        named = [
            i for i, word in enumerate(table.comment, 1) if len(word) > 2 and role_of(word) == "amplitude"
        ]
        if named and table.columns[named[0] - 1] in columns:
            raise stop("are named by the comment above them", f'key="{named[0]}"')
    if len(columns) == 2 and _ends_in_squares(columns):
        raise stop("amplitudes and their squares", f'key="{first.position + 1}"')
    if labels is not None:
        return
    if len(columns) == 3 and _ends_in_squares(columns):
        raise stop("re, im and their squares", 'layout="complex"')
    has_decimals = not all(cell.lstrip("-").isdigit() for each in columns[1:] for cell in each.head)
    is_an_index = first.counts_rows or (first.is_in_digits and len(set(first.head)) == rows)
    # Three values ascend by chance too often, unless their steps are equal.
    is_a_grid = rows > 2 and ascends(first) and (rows > 3 or np.allclose(np.diff(first.numbers, 2), 0))
    is_real = all(each.numbers.dtype.kind != "c" for each in columns)
    if len(columns) == 2 and is_real:
        labelled = ', or layout="labelled" if the first holds labels' * (is_an_index or is_a_grid)
        raise stop("real and imaginary parts", f'layout="complex"{labelled}')
    is_short = len(columns) <= 3 or (len(columns) == 4 and _ends_in_squares(columns[1:]))
    if has_decimals and is_short and (is_an_index or is_a_grid):
        raise stop("an index or a grid and then amplitudes", 'layout="labelled"')
    if has_decimals and first.counts_rows:
        raise stop("an index and then a matrix", "remove the index")
    if has_decimals or not first.is_in_digits:
        for column in columns:
            if are_bits(column.head) and len(column.head[0]) > 1:
                raise stop(f"amplitudes with bitstrings in column {column.position + 1}", 'layout="labelled"')


def _state(values: Array, labels: Labels | None, hints: Hints, name: str | None, where: str | None) -> State:
    """Return the state with these values, and a line on what was read."""
    values = np.ascontiguousarray(values)
    texts, kind = (None, None) if labels is None else labels[:2]
    description = (
        counted(values.size, "amplitude") if values.ndim == 1 else "a {} x {} matrix".format(*values.shape)
    )
    if texts and kind in _UNITS and (kind == "occupations" or are_bits(texts[:200])):
        description += f" on {counted(len(texts[0]), _UNITS[kind])}"
    if kind not in (None, "bitstrings"):
        description += f", labelled by {kind}"
    if hints.values == "probabilities":
        if np.iscomplex(values).any() or values.real.min() < 0:
            raise ValueError(
                'a value is negative or complex, so no probability; leave out values="probabilities"'
            )
        values = np.sqrt(values.real)
        description += ", as roots of probabilities"
    elif hints.values is None and _may_be_probabilities(values, name, kind in ("bitstrings", "determinants")):
        raise ValueError(
            'the values are probabilities or counts, or else amplitudes; give values="probabilities" to take '
            'their square roots, or values="amplitudes" to use them as they are'
        )
    return State(values, texts, kind, f"{description}; {where}" if where else description)


def _may_be_probabilities(values: Array, name: str | None, may_be_counts: bool) -> bool:
    """Say whether the values are named so, sum to 1, or are whole numbers that may count shots."""
    role = role_of(name)
    if role == "amplitude" or values.ndim > 1 or values.dtype.kind == "c" or values.min() < 0:
        return False
    if role == "probability":
        return True
    with np.errstate(over="ignore"):
        total = float(values.sum(dtype=float))
    are_counts = may_be_counts and total >= _FEWEST_SHOTS and np.array_equal(values, values.round())
    # Equal values are the same state either way.
    return (are_counts or abs(total - 1) < 1e-4) and bool(np.ptp(values[values > 0]))
