"""States in JSON: lists, rows, real and imaginary parts, and objects from bitstrings to amplitudes."""

import json
import re
from typing import Any

import numpy as np

from ..._base.types import Array
from .._columns.amplitudes import ParsedState, from_array
from .._columns.choice import amplitude_positions, joined, pick
from .._columns.layout import from_table
from .._tables.spelling import BadCell, numbers, numpy_spelling, plain_characters
from .._tables.table import Hints, Table

_LABEL = re.compile(r"\d+|[01]+(?: [01]+)+")


class _BadValue(Exception):
    pass


def read_json(text: str, hints: Hints) -> ParsedState:
    """Return the state in a JSON text. An error names the line of a bad value."""
    try:
        # Numbers stay text, so that one converter serves all formats and a bad one can be found again.
        data = json.loads(
            text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=distinct_members
        )
        return _state(data, hints)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: this is not valid JSON ({error.msg}); correct it") from error
    except RecursionError as error:
        raise ValueError("the JSON is nested too deeply; save a list of numbers") from error
    except _BadValue as bad:
        value = bad.args[0]
        shown = value if isinstance(value, str) and value else json.dumps(value)
        found = re.search(rf"(?<![\w.]){re.escape(shown)}(?![\w.])", text)
        where = f"line {text.count(chr(10), 0, found.start()) + 1}: " if found else ""
        raise ValueError(f"{where}{shown[:40]!r} is not a finite number; correct it") from None


def distinct_members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return an object's members. A repeated name is an error, where `json.loads` would drop one."""
    members = {}
    for name, value in pairs:
        if name in members:
            raise ValueError(f"the name {name[:70]!r} appears twice in one object; keep one")
        members[name] = value
    return members


def _parts(data: Any) -> list[Any] | None:
    """Return the real and imaginary parts of an object that is one complex number, or else None."""
    positions = amplitude_positions(list(data)) if isinstance(data, dict) and len(data) == 2 else None
    return None if positions is None or len(positions) < 2 else [list(data.values())[i] for i in positions]


def _is_labelled(data: Any) -> bool:
    return isinstance(data, dict) and bool(data) and all(map(_LABEL.fullmatch, data))


def _state(data: Any, hints: Hints, name: str | None = None) -> ParsedState:
    if isinstance(data, dict) and (hints.key in data or not _is_labelled(data)):
        names = [name for name, value in data.items() if isinstance(value, list | dict)]
        if not names and _parts(data):
            names = list(data)
        # With one array, a number that names none is a column of it.
        is_a_column = len(names) == 1 and hints.key not in names and str(hints.key).isdecimal()
        array_key = None if is_a_column else hints.key
        chosen = [names[position] for position in pick(names, array_key)]
        if len(chosen) == 1:
            inner_hints = hints if is_a_column else hints._replace(key=None)
            found = _state(data[chosen[0]], inner_hints, chosen[0])
            return found.with_source(f"from {chosen[0][:60]}")
        data = {part: data[part] for part in chosen}
    labelled = _is_labelled(data)
    entries = list(data.values()) if labelled else data
    values = _array(entries)
    if labelled or values.ndim == 2:
        # Qiskit's counts have a space between registers.
        texts = {0: [re.sub("(?<=[01]) (?=[01])", "", label) for label in data]} if labelled else {}
        rows = values.reshape(len(values), -1)
        table = Table(texts, rows, lambda row: "", label_column=0 if labelled else None)
        return from_table(table, hints, name)
    if hints.key is not None:
        raise ValueError("the JSON has no such array or column; leave out --key")
    return from_array(values, hints, name)


def _array(data: Any) -> Array:
    if parts := _parts(data):
        return joined(*map(_array, parts))
    if isinstance(data, str):
        return _array([data]).reshape(())
    if not isinstance(data, list) or not data:
        raise _BadValue(data)
    if all(isinstance(item, str) for item in data):
        cells = numpy_spelling(plain_characters("\0".join(data))).replace("\n", " ").split("\0")
        try:
            return numbers(cells if len(cells) == len(data) else data)
        except BadCell as bad:
            raise _BadValue(data[bad.index]) from None
    if all(isinstance(item, list) and len(item) == len(data[0]) > 0 for item in data):
        cells_of_rows = _array([cell for row in data for cell in row])
        return cells_of_rows.reshape(len(data), -1, *cells_of_rows.shape[1:])
    items = [_array(item) for item in data]
    if len({item.shape for item in items}) > 1:
        raise ValueError("the rows differ in length; add what is missing")
    return np.array(items)
