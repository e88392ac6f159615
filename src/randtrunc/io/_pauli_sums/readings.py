"""What a reading of a file gives, and the rule that it loses nothing.

A reading returns its terms, and the pieces of the text that it consumed. `left_out` then names whatever lies
outside those pieces and could belong to a sum. Only prose and punctuation go unnamed.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._base.text import shortened
from ..._paulis.formulas import WrittenTerm
from ..._paulis.spelling import is_coefficient, word_in_cell
from ..._paulis.tokens import NUMBERS, Token, TokenError, finite_number
from .repeats import Shortened

MODEL = r"(?:XX|XY|XXX|XXZ|XYZ|Z2)\b"  # a title may name one, though each is a Pauli word too
# Digits inside a name, as in H2 or sto-3g, are no number. Decimals count wherever they stand.
_NUMBER = re.compile(r"-?(?:\d*\.\d+(?:[eE][-+]?\d+)?j?|(?<!\w)\d++(?:[eE][-+]?\d+)?j?(?!\w))")
_STRAY_WORD_OR_SIGN = re.compile(
    rf"(?<![A-Z])(?!{MODEL}[ -](?i:model|chain|spin|hamil|heis|gauge))(?:[IXYZ]{{2}}|[XYZ]_?\d)\w*"
    r"""|(?<=["'])[-+XYZ](?=["'])|(?<=[,;\t])[-+](?=[,;\t\n])"""
    r"""|(?m:^[-+ ]*(?:[IXYZ](?!\w)(?! *=)[^\w\n]*\w?|[-+(][ (]*)[ ,;]*$|^-(?=[,;\t]))"""
    r"|(?m:^(?:[-+( ]*\d|[-+(]+[A-Za-z])\w*(?=\W*$))"  # what is left of a term that a line break has cut
)
_NAME_BEFORE = re.compile(r"""([^\W\d]\w*)["']? *[:=] *$""")
_MOST_PARTS_NAMED = 8


class Reading(NamedTuple):
    """The terms that one grammar found, what it made them of, and what is doubtful in them."""

    terms: list[WrittenTerm]
    consumed: list[Token]
    doubts: list[TokenError]


class Choice(NamedTuple):
    """The member or column that the user chose, and the remedy where the file holds several."""

    key: str | None
    remedy: str


def term_of(word: Token | None, parts: Sequence[Token]) -> WrittenTerm:
    """Return the term of a word and its coefficient, which is one cell or its two parts."""
    coefficient = _number_in(parts[0])
    if len(parts) > 1:
        imaginary = _number_in(parts[1])
        if coefficient.imag or imaginary.imag:
            raise TokenError(parts[1], "the term has two coefficients; keep one")
        coefficient = complex(coefficient.real, imaginary.real)
    if word is None:
        return WrittenTerm(None, coefficient, parts[0])
    plain, phase = word_in_cell(word.text)
    return WrittenTerm(plain, phase * coefficient, word)


def unnamed_term(word: Token, numbers: Sequence[Token], doubts: list[TokenError]) -> WrittenTerm:
    """Return the term of a word and one number, or of two numbers that nothing explains."""
    if len(numbers) not in (1, 2):
        raise TokenError(word, "expected one coefficient; add what is missing, or name the columns")
    term = term_of(word, numbers)
    if len(numbers) == 2 and term.coefficient.imag:
        problem = (
            "a term's second number was read as its imaginary part; if it is something else, name the "
            "columns in a header, and write decimals with points"
        )
        doubts.append(TokenError(numbers[1], problem))
    return term


def _number_in(cell: Token) -> complex:
    if cell.kind in NUMBERS or is_coefficient(cell.text):
        return finite_number(cell)
    fault = "not a finite number" if cell.text else "missing"
    raise TokenError(cell, f"the coefficient is {fault}; correct it")


def left_out(source: Shortened, uncommented: str, consumed: Sequence[Token]) -> str | None:
    """Return a warning that names the numbers, Pauli words and signs that were not consumed, or None.

    A comment's words are prose, but its numbers count, since one may be a constant.
    """
    original = source.text
    pieces = sorted((piece.start, piece.start + len(piece.text)) for piece in consumed)
    ends = [0, *(end for _, end in pieces)]
    starts = [*(start for start, _ in pieces), len(original)]
    gaps = [(end, start) for end, start in zip(ends, starts, strict=True) if start > end]
    # The same punctuation and names stand in most gaps, so each distinct gap is searched once.
    distinct = {original[start:end]: (start, end) for start, end in reversed(gaps)}
    first_places: dict[str, int] = {}
    for pattern, text in ((_NUMBER, original), (_STRAY_WORD_OR_SIGN, uncommented)):
        for start, end in sorted(distinct.values()):
            for found in pattern.finditer(text, start, end):
                first_places.setdefault(found[0].strip(" ,;"), found.start())
    if not first_places:
        return None

    def described(part: str) -> str:
        position = first_places[part]
        name = _NAME_BEFORE.search(original[max(0, position - 40) : position])
        return f"{name[1] + ' = ' if name else ''}{shortened(part, 40)} (line {source.line_of(position)})"

    # A decimal is the likeliest to be a lost coefficient, so a column of counts must not crowd it out.
    parts = sorted(first_places, key=str.isdigit)
    listed = ", ".join(map(described, parts[:_MOST_PARTS_NAMED]))
    if len(parts) > _MOST_PARTS_NAMED:
        listed += f" and {len(parts) - _MOST_PARTS_NAMED} more"
    return f"the sum leaves out {listed}; if that belongs to it, write it as a term or as a bare number"
