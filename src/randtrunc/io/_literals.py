"""JSON, and lists as Python, NumPy, Julia, MATLAB and Mathematica print them: one walk from them to a table.

Every leaf stays text, so that the cells of a list are judged like those of any other table.
"""

import itertools
import json
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._paulis.numbers import BRACKETED, MATHEMATICAS, PLAIN, REAL
from .._paulis.words import BARE_WORD
from ._headers import amplitude_positions
from ._tables import WIDEST_ROW, Table, is_a_damaged_number, why_no_number
from ._text import Hints, Text

_DEEPEST = 50
_NUMPYS_LINE = 75
_CLOSING_OF = {"(": ")", "[": "]", "{": "}"}
_OPENING = r"(?:[A-Za-z][\w.]*(?:\{\w+\})?)?[(\[]|\{"  # perhaps after a name, as in array( and Float64[
_FIRST_ITEM = (
    rf"""['"\]}}]|(?:{PLAIN}|{BRACKETED})(?!\)?[ *(\[]*(?:Pauli|[XYZ]|I[(\dIXYZ]))|(?:{BARE_WORD}) *[,:]"""
)
# These have a bracket too: a number, a call such as Z(0), and a row that starts with two lists of orbitals.
_NO_LIST = "|".join(
    [
        BRACKETED,
        r"\([^(),\n]*(?:,[^(),'\"\n]*)?\)",
        BARE_WORD,
        r"[\w.]+\([^\[{A-Za-z]",
        r"\[[\d, ]*\],? *\[|\[\] +[-+\d]",
    ]
)
_START = re.compile(
    rf"\s*(?:[\w.]+ *=\s*)?(?!{_NO_LIST})(?=(?:(?:{_OPENING})\s*)+(?:{_FIRST_ITEM}))", re.ASCII
)
_TOKENS = {
    "string": r"""'[^'\n]*'|"[^"\n]*"|np\.str_\('[^']*'\)""",
    "wholes": r"\[(?:\d++, )*+\d*+\]",  # one token, since long sums have very many such lists of sites
    # NumPy pads between the parts of a complex number.
    "leaf": rf"(?:{BARE_WORD}|{MATHEMATICAS}|-?{REAL} *[-+]{REAL}j|{PLAIN}|{BRACKETED})(?=[\s,;:)\]}}]|$)",
    "ignored": r"(?:dtype|dims|shape|device)=(?:\([\d, ]*\)|[\w.:']+)",
    "keyword": r"\w+=",
    "opening": _OPENING,
    "closing": r"[)\]}]",
    "mark": r"[:;]",
    "other": r",|[^\s,;:)\]}]+",
}
_TOKEN = re.compile(
    r"\s*+(?P<comma>,)?\s*+(?:" + "|".join(f"(?P<{kind}>{each})" for kind, each in _TOKENS.items()) + ")",
    re.ASCII,
)


class Members(NamedTuple):
    """The members of an object that hold the data."""

    names: list[str]
    are_rows: bool = False  # so that each name is a label


def parse_literal(text: Text) -> tuple[Any, list[int]] | None:
    """Return the lists and objects in a text, and the lines of the titles above them; or None for no list."""
    titles: list[int] = []
    for number, line in enumerate(text.sample, 1):
        if not line.strip():
            continue
        if start := _START.match(text.body, text.start_of(number)):
            return _parse(text, start.end()), titles
        if is_a_damaged_number(line.strip()) or len(titles) > 10:
            break
        titles.append(number)
    return None


def _parse(text: Text, start: int) -> Any:
    try:
        return json.loads(
            text.body[start:], parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_distinct
        )
    except (json.JSONDecodeError, RecursionError):
        pass
    # `ast.literal_eval` would read Python's own lists only, and takes several times as long.
    # Mathematica breaks long numbers across lines, and MATLAB may transpose the whole.
    body = text.body.replace("\\\n", "").rstrip(" \t\n;")
    if body.endswith("]'") and not re.search(r"\d[ij]", body):
        body = body[:-1]
    tokens = _TOKEN.finditer(body, start)
    values: list[Any] = []
    for token in tokens:
        is_a_further_tuple = token["opening"] == "(" == body[start]  # as a loop prints them
        if values and not is_a_further_tuple:
            raise text.error_at(token.end(), "something stands after the list; remove it")
        values.append(_value(token, tokens, text, 0))
    return values if len(values) > 1 else values[0]


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return an object's members. A repeated name is an error, where `json.loads` would drop one."""
    members = dict(pairs)
    if len(members) < len(pairs):
        names = sorted(name for name, _ in pairs)
        repeated = next(name for name, after in itertools.pairwise(names) if name == after)
        raise ValueError(f"the name {repeated[:70]!r} appears twice in one object; keep one")
    return members


def _value(token: re.Match[str], tokens: Iterator[re.Match[str]], text: Text, depth: int) -> Any:
    kind = token.lastgroup or ""
    spelled = token[kind]
    if kind == "leaf":
        return spelled.replace(" ", "") if spelled[-1] == "j" else spelled
    if kind == "string":
        return spelled[9:-2] if spelled[0] == "n" else spelled[1:-1]
    if kind == "wholes":
        return spelled[1:-1].split(", ") if len(spelled) > 2 else []
    if kind != "opening":
        raise text.error_at(token.start(kind), why_no_number(spelled.strip(",")))
    if depth > _DEEPEST:
        raise ValueError("the lists are nested too deeply; save a list of numbers")
    return _bracket(token, tokens, text, depth + 1)


def _bracket(opening: re.Match[str], tokens: Iterator[re.Match[str]], text: Text, depth: int) -> Any:
    """Return what stands between an opening bracket and its closing one."""
    name, bracket = opening["opening"][:-1], opening["opening"][-1]
    rows: list[list[Any]] = [[]]  # several if semicolons part them
    names: list[Any] = []
    has_commas = False
    for token in tokens:
        kind = token.lastgroup
        has_commas = has_commas or bool(token["comma"] and kind != "ignored")
        if kind == "wholes" and bracket == "(" and rows[-1] and isinstance(rows[-1][-1], str):
            rows[-1].append(token[kind])  # sites or orbitals in a row, which are one cell
            continue
        if token["comma"] and not rows[-1] and kind != "closing":
            raise text.error_at(token.end(), why_no_number(""))
        if kind == "closing" and token[kind] == _CLOSING_OF[bracket]:
            break
        if token["mark"] == ";":
            rows.append([])
        elif token["mark"] and len(rows[-1]) == len(names) + 1 and isinstance(rows[-1][-1], str):
            names.append(rows[-1].pop())
        elif kind == "keyword":
            names += [""] * (len(rows[-1]) - len(names)) + [token[kind][:-1]]
        elif kind != "ignored":
            rows[-1].append(_value(token, tokens, text, depth))
    else:
        raise text.error_at(
            len(text.body.rstrip()), "the brackets are never closed, so the text may be cut off"
        )
    items = rows[0]
    if names:
        if len(names) != len(items) or len(rows) > 1:
            raise text.error_at(opening.end(), "a name or a value is missing in this object; add it")
        return _distinct(list(zip(names, items, strict=True)))
    if len(rows) > 1:
        return _Matrix(row for row in rows if row)
    if bracket == "(" and len(items) == 1 and not has_commas:
        return f"{name}({items[0]})" if isinstance(items[0], str) else items[0]
    if name and bracket == "[" and not re.search(r"\d|Int|Any|Real|Float|Complex|Number", name):
        return f"{name}[{_cell(items)[1:]}"  # a function of Mathematica's, and no type of Julia's
    if not has_commas and depth == 1 and all(isinstance(item, str) for item in items):
        return _in_lines(items, token.string[opening.start("opening") : token.end()], text, opening.end())
    return items


def _in_lines(items: list[str], written: str, text: Text, position: int) -> list[Any]:
    """Return a list with no commas. A line break wraps it in NumPy, and ends a row in MATLAB."""
    lines = [line for line in written.split("\n") if line.strip("[] ")]
    width, left_over = divmod(len(items), max(1, len(lines)))
    if len(lines) < 2 or width < 2 or left_over or len({len(line.strip("[]").split()) for line in lines}) > 1:
        return items
    if len(lines[0]) <= _NUMPYS_LINE < len(lines[0]) * (1 + 1 / width) + 3:
        return items
    return _Lines([items[first : first + width] for first in range(0, len(items), width)])


class _Matrix(list[Any]):
    """Rows that semicolons part, so that two columns are a matrix."""


class _Lines(list[Any]):
    """Rows that may as well be one wrapped row."""


def _paired(value: Any) -> Any:
    """Return an object of real and imaginary parts as complex numbers. Anything else is left as it is."""
    positions = amplitude_positions(list(value)) if isinstance(value, dict) and len(value) == 2 else None
    if positions is None or len(positions) < 2:
        return value
    real, imaginary = (list(value.values())[position] for position in positions)
    if not (isinstance(real, list) and isinstance(imaginary, list)):
        return f"({_cell(real)},{_cell(imaginary)})"
    if len(real) != len(imaginary):
        raise ValueError("the real and imaginary parts differ in length; add what is missing")
    return [_paired({"re": a, "im": b}) for a, b in zip(real, imaginary, strict=True)]


def _cell(item: Any) -> str:
    if isinstance(item, str):
        return item
    if isinstance(item, list):
        return f"[{', '.join(map(_cell, item))}]"
    return paired if isinstance(paired := _paired(item), str) else json.dumps(item)


def leaves(value: Any) -> Iterator[str]:
    """Yield every leaf of a value, in reading order."""
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from leaves(item)
    if not isinstance(value, dict | list):
        yield _cell(value)


def tabulate(
    value: Any, text: Text, hints: Hints, choose: Callable[[dict[str, Any], str | None], Members]
) -> Table:
    """Return the table in a value. In each object, `choose` picks the members, given the caller's key."""
    table = Table(text, hints)
    while isinstance(value, dict):
        members = choose(value, table.hints.key)
        chosen = {name: value[name] for name in members.names}
        table.asides |= {name: each for name, each in value.items() if name not in chosen}
        if members.are_rows:
            table.has_keys = True
            table.add(None, members.names)
            _add_columns(table, None, list(chosen.values()))
            return table
        if members.names == [table.hints.key]:
            table.hints = table.hints._replace(key=None)
        table.source = " and ".join(chosen)
        value = _paired(chosen) if len(chosen) > 1 else chosen[table.source]
        if value is chosen:
            _add_members(table, chosen)
            return table
    if isinstance(value, _Matrix) and hints.layout is None and len(value) > 1 and len(value[0]) > 1:
        table.hints = table.hints._replace(layout="matrix")
    _add_columns(table, None, _as_rows(value, hints))
    return table


def _add_members(table: Table, members: dict[str, Any]) -> None:
    if len({len(items) for items in members.values()}) > 1:
        raise ValueError(f"the lists differ in length ({', '.join(members)}); add what is missing")
    for name, items in members.items():
        _add_columns(table, name, items)


def _as_rows(value: Any, hints: Hints) -> list[Any]:
    """Return the rows of an array, without brackets that only wrap it."""
    if isinstance(value, _Lines) and hints.layout is None:
        raise ValueError(
            "the line breaks end the rows of a matrix, or wrap a vector; "
            'give layout="matrix" or layout="vector"'
        )
    rows = value if isinstance(value, list) else [value]
    while len(rows) == 1 and isinstance(rows[0], list):
        if len(rows[0]) <= WIDEST_ROW and not all(isinstance(item, list) for item in rows[0]):
            break
        rows = rows[0]
    is_nested = any(isinstance(row, list) and any(isinstance(item, list) for item in row) for row in rows[:1])
    is_ragged = len({len(row) for row in rows if isinstance(row, list)}) > 1
    return list(leaves(rows)) if hints.layout == "vector" and (is_nested or is_ragged) else rows


def _add_columns(table: Table, name: str | None, items: list[Any]) -> None:
    """Add a list to the table: its numbers as one column, or its rows or its records as several."""
    if not items:
        raise ValueError("the list is empty; it needs at least one value")
    if all(isinstance(item, dict) for item in items) and _paired(items[0]) is items[0]:
        for member in dict.fromkeys(member for item in items for member in item):
            table.add(member, [_cell(item.get(member, "")) for item in items])
    elif all(isinstance(item, list) for item in items) and not (name and re.match("qubit|site|wire", name)):
        if len(set(map(len, items))) > 1 or not items[0]:
            raise ValueError("the rows differ in length; add what is missing")
        for number, column in enumerate(zip(*items, strict=True)):
            table.add(name and f"{name}_{number}", list(map(_cell, column)))
    else:
        table.add(name, list(map(_cell, items)))
