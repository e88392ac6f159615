"""Rewrite numbers as Julia, MATLAB, Mathematica and Fortran spell them into NumPy's spelling.

Each rewrite runs on the whole text, only if a cheap test calls for it, and keeps the lines in place.
"""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.types import Array

_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_SIGNS = dict.fromkeys(
    "\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FULLWIDTH HYPHEN-MINUS}", "-"
)
_SPACES = dict.fromkeys("\N{NO-BREAK SPACE}\N{THIN SPACE}\N{NARROW NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}", " ")
_INVISIBLE = dict.fromkeys("\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}", "")
_PLAIN = _SIGNS | _SPACES | _INVISIBLE | {"\N{MATHEMATICAL RIGHT ANGLE BRACKET}": ">"}
# These start with a space, which the regular expression engine can skip to quickly.
_SPACED_SIGN = re.compile(r" (?<=[-+] )")
_PADDED_SIGN = re.compile(r" [-+]")
_PAIR = re.compile(rf"\( *([-+]?{_REAL}) *, *([-+]?)({_REAL}) *\)")


def plain_characters(text: str) -> str:
    """Return the text with ASCII in the place of typographic signs and spaces."""
    if not text.isascii():
        for fancy, plain in _PLAIN.items():
            text = text.replace(fancy, plain)
    return text


def numpy_spelling(text: str) -> str:
    """Return the text with its exponents and imaginary units as NumPy writes them."""
    if "p" in text:
        text = re.sub(r"np\.\w+\(([^()\n]*)\)", r"\1", text)
    if "\\" in text:  # Mathematica breaks lines inside numbers
        text = re.sub(r"\\\n([^,}\n\\]*)", "\\1\n", text)
    if "`" in text:
        text = re.sub(r"`+[\d.]*", "", text)
    if "^" in text:
        text = text.replace("*^", "e")
    # Replacing blindly is safe: a word that was no number does not become one.
    for letter in "Ddf":
        text = text.replace(letter, "e")
    if "I" in text:
        text = re.sub(r"(?<![\w.])I\b", "1j", re.sub(r"(?<=[\d.])[ *]*I\b", "j", text))
    if "i" in text:
        text = text.replace("im", "j")
    if "i" in text:
        text = text.replace("*i", "j").replace("i", "j")
    if "j" in text and " " in text and _SPACED_SIGN.search(text):
        text = text.replace(" + ", "+").replace(" - ", "-")
        if " " in text:
            text = re.sub(r"(?<=[\d.]) *([-+]) +", r"\1", text)
    return text


def join_broken_complex(text: str) -> str:
    """Rejoin complex numbers that Mathematica has broken across two lines, on either side of the imaginary
    part's sign.
    """
    if "j" not in text:
        return text
    return re.sub(rf"(?<=[\d.]) *(?:([-+]) *\n|\n *([-+]) ) *({_REAL}j)", "\\1\\2\\3\n", text)


def join_padded_complex(text: str, spaces_separate: bool) -> str:
    """Remove NumPy's padding of the real part, as in "1. +2.j".

    Among plain reals, "1 -2j" stays two entries.
    """
    if "j" not in text or " " not in text or not _PADDED_SIGN.search(text):
        return text
    joined = re.sub(rf"(?<=[\d.]) +(?=[-+]{_REAL}j)", "", text)
    return text if spaces_separate and re.search(r"[\d.](?![\w.+-])", joined) else joined


def join_pairs(text: str) -> str:
    """Rewrite complex numbers that are written as (re, im), as in Fortran and C++."""
    if "(" not in text:
        return text
    if "," in text:
        text = _PAIR.sub(lambda pair: f"{pair[1]}{pair[2] or '+'}{pair[3]}j", text)
    # Accountants' (0.5) means -0.5, and NumPy would read it as 0.5. Spoil it, so that it is reported.
    return text if text.count("(") == text.count("j") else re.sub(r"\((?=[^()j]*\))", "?", text)


def restore_exponents(text: str) -> str:
    """Put back the letter that Fortran drops from an exponent of three digits, as in 1.0-100."""
    return re.sub(r"(\.\d+)(?=[-+]\d{3}(?![\w.]))", r"\1e", text)


def load(lines: Sequence[str], dtype: Any, delimiter: str | None) -> Array:
    """Convert lines of text to an array. Every number of a table or a list is converted here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about empty input, which callers report
        return np.asarray(np.loadtxt(lines, dtype, comments=None, delimiter=delimiter, ndmin=1))


def is_number(cell: str) -> bool:
    """Say whether a cell is one finite number."""
    try:
        numbers([cell])
    except BadCell:
        return False
    return True


def numbers(cells: Sequence[str]) -> Array:
    """Return one finite number for each cell, or raise `BadCell` for the first that is none."""

    def attempt(part: Sequence[str]) -> Array | None:
        for dtype in (float, complex):
            try:
                values = load(part, dtype, delimiter="\0")
            except ValueError:
                continue
            return values if values.shape == (len(part),) and np.isfinite(values).all() else None
        return None

    if (values := attempt(cells)) is not None:
        return values
    good = 0
    bad = len(cells)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (good, middle) if attempt(cells[good:middle]) is None else (middle, bad)
    raise BadCell(good)


class BadCell(Exception):
    """The cell at `index` is no finite number."""

    def __init__(self, index: int) -> None:
        self.index = index
