"""Parse OpenQASM 3 with the reference parser, a piece at a time, since it is slow and shows no progress."""

import contextlib
import dataclasses
import io
from collections.abc import Iterator, Sequence
from typing import Any

import openqasm3.parser

from ...._base.files import PathLike
from ...._base.progress import counting_bar
from ...._base.text import shortened

BLOCKS = ("block", "body", "if_block", "else_block")  # the members of a statement that hold others
_LINES_AT_A_TIME = 200


def statements_in(code: str, path: PathLike) -> list[Any]:
    """Return the statements of a program that has no comments. Each knows its line."""
    lines = code.split("\n")
    statements = []
    with counting_bar(len(lines), "lines", wanted=True) as bar:
        for start, stop in _pieces(lines):
            piece = "\n".join(lines[start:stop])
            try:
                parsed = _parsed(piece, path)
            except ValueError:
                _parsed("\n" * start + piece, path)  # fails again, and counts the lines from the top
                raise
            _move_down(parsed, start)
            statements += parsed
            bar.update(stop - start)
    return statements


def _pieces(lines: Sequence[str]) -> Iterator[tuple[int, int]]:
    """Yield ranges of lines that hold whole statements."""
    start = 0
    depth = 0
    is_complete = False
    for number, line in enumerate(map(str.strip, lines)):
        if not line:
            continue
        if is_complete and number - start >= _LINES_AT_A_TIME and not line.startswith(("else", "OPENQASM")):
            yield start, number
            start = number
        depth += line.count("{") - line.count("}")
        is_complete = not depth and line.endswith(";") and not line.startswith("@")
    yield start, len(lines)


def _parsed(code: str, path: PathLike) -> list[Any]:
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            return list(openqasm3.parser.parse(code).statements)
    except Exception as error:  # the parser's errors have no common class
        token = getattr(next(iter(getattr(error.__cause__, "args", ())), None), "offendingToken", None)
        token = getattr(error.__cause__, "offendingToken", token)
        found = str(error) if token is None else f"line {token.line}: unexpected {token.text!r}"
        detail = complaints.getvalue() or found
        detail = shortened(" ".join(detail.split()), 160) or "syntax error"
        raise ValueError(f"{path} is not valid OpenQASM 3: {detail}") from error


def _move_down(statements: Sequence[Any], lines: int) -> None:
    for statement in statements:
        statement.span = dataclasses.replace(statement.span, start_line=statement.span.start_line + lines)
        for block in BLOCKS:
            inner = getattr(statement, block, None)
            _move_down(inner if isinstance(inner, list) else [], lines)
