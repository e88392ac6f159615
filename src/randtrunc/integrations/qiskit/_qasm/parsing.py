"""Parse OpenQASM 3 with the reference parser."""

import contextlib
import io
from typing import Any

import openqasm3.parser

from ...._base.files import PathLike
from ...._base.text import shortened

BLOCKS = ("block", "body", "if_block", "else_block")  # the members of a statement that hold others


def statements_in(code: str, path: PathLike) -> list[Any]:
    """Return the statements of a program. Each knows its line."""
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
