"""A table of what was measured after each circuit of a batch."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.files import PathLike
from .._base.text import decode, shortened
from .._base.types import Floats

# What `randtrunc prepare` writes beside each name, so that values can be added to its own table.
CIRCUIT_COLUMNS = ("weight", "shots", "cnots", "depth")
_NAME_COLUMNS = ("circuit", "file", "name", "index", "")
_NOISE = re.compile(r"(?i)(?:(.*)[ _])?(?:stds?|stderr)$")
_MAX_BYTES = 2**28


class Values(NamedTuple):
    values: Floats  # (circuits, observables)
    stds: Floats | None
    labels: list[str]


def read_values(path: PathLike, names: Sequence[str]) -> Values:
    """Rows are matched by a circuit's name or number if they have one, and otherwise taken in order."""
    try:
        return _values(*_rows(Path(path)), names)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from error


def _rows(path: Path) -> tuple[dict[int, list[str]], bool]:
    """The cells by line number, and whether a comma in one is a decimal mark."""
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"the file is above the limit of {_MAX_BYTES >> 20} MiB; split it by columns")
    numbered = enumerate(decode(path.read_bytes(), "the file").split("\n"), 1)
    lines = {n: line for n, line in numbered if line.strip(' \t,;"') and not re.match(r"\s*(#|sep=)", line)}
    if not lines:
        raise ValueError("there are no values; write one row for each circuit")
    last = next(reversed(lines.values())).strip()
    separator = next((mark for mark in "\t;," if mark in last), " " if " " in last else ",")
    rows = {
        n: [
            cell.strip()
            for cell in next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        ]
        for n, line in lines.items()
    }
    while all(len(row) > 1 and not row[-1] for row in rows.values()):
        rows = {n: row[:-1] for n, row in rows.items()}
    return rows, separator != ","


def _number(cell: str, decimal_comma: bool) -> float | None:
    text = cell.replace("\N{MINUS SIGN}", "-")
    try:
        return float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        return None


def _values(rows: dict[int, list[str]], decimal_comma: bool, names: Sequence[str]) -> Values:
    position = {key: i for i, name in enumerate(names) for key in (name, f"{name}.qasm", str(i))}
    line, first = next(iter(rows.items()))
    is_word = [_number(cell, decimal_comma) is None and not re.match(r"[-+.\d]", cell) for cell in first]
    has_header = is_word[0] and not first[0].startswith("circuit_")
    header = rows.pop(line) if has_header else [""] * len(first)
    for line, row in rows.items():
        if len(row) != len(header):
            raise ValueError(
                f"line {line} has {len(row)} cells, not {len(header)}; a value is missing or extra"
            )
    if (
        len(header) == 2
        and not (has_header or decimal_comma)
        and all(re.fullmatch(r"-?\d+,\d+", ",".join(row)) for row in rows.values())
    ):
        raise ValueError("the commas may be decimal marks; write points, or give two columns a header")
    leading = [Path(row[0]).name for row in rows.values()]
    if has_header:
        is_named = header[0].lower() in _NAME_COLUMNS
    else:
        is_named = len(first) > 1 and all(cell.isdigit() for cell in leading)
    if is_named or any(cell.startswith("circuit_") for cell in leading):
        rows, start = _in_order(rows, position, names), 1
    elif len(rows) == len(names):
        start = 0
    else:
        fault = "missing" if len(rows) < len(names) else "extra"
        raise ValueError(
            f"there are {len(rows)} rows for {len(names)} circuits, so values are {fault}; give one each"
        )

    def column(index: int) -> list[float]:
        numbers = [_number(row[index], decimal_comma) for row in rows.values()]
        for (line, row), number in zip(rows.items(), numbers, strict=True):
            if number is None or not math.isfinite(number):
                fault = (
                    f"{shortened(row[index], 40)!r} is not a finite number"
                    if row[index]
                    else "a value is missing"
                )
                raise ValueError(f"line {line}: {fault}; correct it")
        return [number or 0.0 for number in numbers]

    used = [index for index in range(start, len(header)) if header[index].lower() not in CIRCUIT_COLUMNS]
    noise = {m[1] or "": index for index in used if (m := _NOISE.match(header[index]))}
    measured = [index for index in used if index not in noise.values()]
    if not measured:
        raise ValueError("there is no column of values; add one for each observable")
    labels = [header[index] or str(i) for i, index in enumerate(measured)]
    owners = [""] if len(labels) == 1 and "" in noise else labels
    if noise and set(noise) != set(owners):
        raise ValueError("give every observable NAME a column NAME_std with its shot noise, or give none")
    stds = np.array([column(noise[owner]) for owner in owners]).T if noise else None
    return Values(np.array([column(index) for index in measured]).T, stds, labels)


def _in_order(
    rows: dict[int, list[str]], position: dict[str, int], names: Sequence[str]
) -> dict[int, list[str]]:
    lines: dict[int, int] = {}
    for line, row in rows.items():
        index = position.get(Path(row[0]).name)
        if index is None:
            raise ValueError(
                f"line {line}: {shortened(row[0], 40)!r} is extra: the circuits are {names[0]} to "
                f"{names[-1]}, or 0 to {len(names) - 1}; if that is a value, give the table a header"
            )
        if lines.setdefault(index, line) != line:
            raise ValueError(
                f"lines {lines[index]} and {line} are both for {names[index]}; remove the extra one"
            )
    if missing := [name for index, name in enumerate(names) if index not in lines]:
        raise ValueError(
            f"the values of {len(missing)} circuits are missing, the first {missing[0]}; add them"
        )
    return {lines[index]: rows[lines[index]] for index in range(len(names))}
