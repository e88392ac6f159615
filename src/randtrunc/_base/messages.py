"""Errors and warnings whose remedy is worded once for Python and once for the command line."""

import contextlib
import inspect
import re
import warnings
from collections.abc import Iterator
from types import FrameType
from typing import Self

_ARGUMENT = re.compile(r'\b(key|layout|decimal|values|label_endian)="([^"]*)"')


class Message(str):
    """The text for a Python caller, which carries the command line's wording of itself.

    It is a string, so every exception, warning and result can hold one. Joining it to other text with ``+``
    keeps both wordings, but an f-string keeps only Python's.
    """

    command: str

    def __new__(cls, python: str, command: str) -> Self:
        message = super().__new__(cls, python)
        message.command = command
        return message

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (str(self), self.command)

    def __add__(self, other: str) -> "Message":
        return Message(f"{self}{other}", self.command + for_command(other))

    def __radd__(self, other: str) -> "Message":
        return Message(f"{other}{self}", other + self.command)


def with_remedy(problem: str, *, python: str, command: str) -> Message:
    """Return the message "problem; remedy", with one remedy for each kind of user."""
    return Message(f"{problem}; {python}", f"{problem}; {command}")


def option(name: str) -> Message:
    """Return the name of an argument that the command has as the flag of the same name."""
    return Message(name, "--" + name.replace("_", "-"))


def message_of(error: BaseException) -> str:
    """Return the text of an exception or a warning, with both wordings if it has them."""
    has_both = len(error.args) == 1 and isinstance(error.args[0], Message)
    return error.args[0] if has_both else str(error)


def for_command(text: str) -> str:
    """Return the wording for the command line, in which a reader's argument is spelled as its flag."""
    wording = text.command if isinstance(text, Message) else text
    wording = wording.replace("header=True", "--header").replace("header=False", "--no-header")
    return _ARGUMENT.sub(lambda found: f"--{found[1].replace('_', '-')} {found[2]}", wording)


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
        raise ValueError(f"{name}: " + message_of(error)) from error
