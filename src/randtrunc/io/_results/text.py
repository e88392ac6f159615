"""Turn an array or JSON into the text of a table, so that one set of rules serves every format."""

import json
from typing import IO, Any

import numpy as np

from .._formats.arrays import read_npy
from .._formats.json import distinct_members
from .._formats.streams import first_bytes, size_of, text_of

_TOO_DEEP = "the list is nested too deeply; give a number, or a row of them, for each circuit"


def text_in(stream: IO[bytes]) -> str:
    """Return the file's text. An array becomes the text of a table."""
    if first_bytes(stream).startswith(b"\x93NUMPY"):
        return _from_rows(np.atleast_1d(read_npy(stream, size_of(stream))).tolist())
    return text_of(stream)


def as_table(text: str) -> tuple[str, list[str]]:
    """Return the text of the table, and the names of the JSON members that are not in it."""
    try:
        data = (
            json.loads(text, object_pairs_hook=distinct_members) if text.lstrip()[:1] in ("[", "{") else None
        )
    except (json.JSONDecodeError, RecursionError) as error:
        if text.lstrip().startswith("{"):
            raise ValueError(f"this is not valid JSON ({error}); write it with json.dump") from error
        data = None
    if data is None:
        return text, []
    if isinstance(data, list) and not (data and all(isinstance(row, dict) for row in data)):
        return _from_rows(data), []
    if isinstance(data, list):
        return _from_columns({name: [row.get(name, "") for row in data] for name in data[0]})
    if not any(isinstance(value, list | dict) for value in data.values()):
        return _from_rows([["circuit", "value"], *map(list, data.items())]), []
    return _from_columns(data)


def _from_columns(members: dict[str, Any]) -> tuple[str, list[str]]:
    """Return the table of a JSON object's lists, and the members left out.

    A list of rows, as an estimator's `evs` for several observables, becomes a column for each.
    """
    # The runtime's results have more arrays, such as ensemble_standard_error, which are no observables.
    is_from_an_estimator = "evs" in members
    columns: dict[str, list[Any]] = {}
    left_out = []
    for name, values in members.items():
        is_a_list = isinstance(values, list) and values and not isinstance(values[0], dict)
        is_further = is_from_an_estimator and (name.startswith(("evs_", "stds_")) or "standard_error" in name)
        if not is_a_list or is_further:
            left_out.append(name)
        elif all(isinstance(row, list) and len(row) == len(values[0]) for row in values):
            for i, column in enumerate(zip(*values, strict=True)):
                columns[f"evs_{i}_std" if name == "stds" else f"{name}_{i}"] = list(column)
        else:
            columns[name] = values
    if len({len(column) for column in columns.values()}) > 1:
        raise ValueError("the lists differ in length; give each an entry for every circuit")
    return _from_rows([list(columns), *map(list, zip(*columns.values(), strict=True))]), left_out


def _from_rows(rows: list[Any]) -> str:
    table = [row if isinstance(row, list) else [row] for row in rows]
    if any(isinstance(cell, list | dict) for row in table for cell in row):
        raise ValueError(_TOO_DEEP)
    return "\n".join("\t".join(" ".join(str(cell).split()) for cell in row) for row in table)
