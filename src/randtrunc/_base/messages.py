"""Errors and warnings.

Each has one wording. It writes an argument as `max_bond`, `max_bond=8` or layout="matrix", and the command
shows
those as its flags.
"""

import contextlib
import inspect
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
