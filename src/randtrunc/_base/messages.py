"""Errors and warnings, and a user's text within them.

Each has one wording. It writes an argument as `max_bond`, `max_bond=8` or layout="matrix", and the command
shows
those as its flags.
"""

import contextlib
import inspect
import json
import warnings
from collections.abc import Iterator
from types import FrameType


def warn_the_caller(text: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning at the user's own line, however deep in the package it arises."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and str(frame.f_globals.get("__name__")).startswith("randtrunc."):
        frame = frame.f_back
        level += 1
    warnings.warn(text, category, stacklevel=level)


@contextlib.contextmanager
def naming_file(name: object) -> Iterator[None]:
    """Put the file's name before the text of every ValueError that the block raises."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


# A user's text: decode it however it was saved, and keep it as text.


def printable(text: object) -> str:
    """Return `text` with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" and "2 trajectories"."""
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{count} {noun if count == 1 else plural}"


def shortened(text: str, width: int) -> str:
    """Return `text` with its middle left out, since long labels often differ only at their ends."""
    end = (width - 5) // 2
    return text if len(text) <= width else f"{text[:end]} ... {text[-end:]}"


def decode(content: bytes, name: str) -> str:
    """Return the text with Unix line ends. In a code page, only letters outside ASCII are lost."""
    text = content.decode(json.detect_encoding(content), "replace")
    if "\0" in text:
        raise ValueError(f"{name} is binary, not text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
