"""Terms, the places in the file that they came from, and the rule that no number is lost.

Every reader of a Pauli sum returns terms, and each term lists the cells that it was made of. `unused_parts`
then looks for whatever lies outside those cells. So a reader may skip what it does not understand, and the
user still hears of it.
"""

import cmath
import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.text import shortened
from ..._base.types import Array
from .spelling import IDENTITY, coefficient_of, is_coefficient, is_label, word_of

# Digits inside a name, as in H2 or sto-3g, are no number. Decimals count wherever they stand.
_NUMBER = re.compile(r"-?(?:\d*\.\d+(?:[eE][-+]?\d+)?j?|(?<!\w)\d++(?:[eE][-+]?\d+)?j?(?!\w))")
# A word that prose follows, as in "XXZ model", belongs to a title.
_STRAY_WORD = re.compile(
    r"(?<!\w)(?:[IXYZ]{2,}|[XYZ]\d+)(?![\w-]| +[A-Za-z]{2})"
    r"""|(?<=["'])[XYZ](?=["'])|(?m:^[IXYZ](?=\W*$))"""
)
_NAME_BEFORE = re.compile(r"""([^\W\d]\w*)["']? *[:=] *$""")
_MOST_PARTS_NAMED = 8
# Of the largest coefficient; a fermion mapping leaves imaginary parts of about 1e-17.
_HERMITIAN_WITHIN = 1e-12


class Cell(NamedTuple):
    """A piece of the file's text, and the position of its first character."""

    text: str
    start: int


class WrittenTerm(NamedTuple):
    """A coefficient times a word in its plain spelling. The word is None for a bare number."""

    word: str | None
    coefficient: complex
    cells: tuple[Cell, ...]


@dataclasses.dataclass
class SumText:
    """The text of a file, what the user asked of it, and the warnings that reading it has given."""

    original: str
    text: str  # the same, with blanks in the place of comments
    key: str | None  # the member or column that the user chose
    how_to_choose: str  # the remedy where the file holds several
    warnings: list[str] = dataclasses.field(default_factory=list)

    def line_of(self, position: int) -> int:
        """Return the number of the line that holds this position, counted from 1."""
        return self.original.count("\n", 0, position) + 1

    def error(self, cell: Cell, problem: str) -> ValueError:
        """Return an error that names the cell and its line."""
        shown = shortened(self.original[cell.start : cell.start + len(cell.text)], 60)
        return ValueError(f"line {self.line_of(cell.start)} ({shown!r}): {problem}")

    def warn(self, text: str) -> None:
        """Keep a warning, unless it has been given already."""
        if text not in self.warnings:
            self.warnings.append(text)

    def coefficient(self, cell: Cell) -> complex:
        """Return the finite number in a cell, or raise an error that names the cell."""
        if is_coefficient(cell.text) and cmath.isfinite(value := coefficient_of(cell.text)):
            return value
        fault = "not a finite number" if cell.text else "missing"
        raise self.error(cell, f"the coefficient is {fault}; correct it")

    def term(self, word: Cell | None, parts: Sequence[Cell]) -> WrittenTerm:
        """Return the term of a word and its coefficient, which is one cell or its two parts."""
        real, *imaginary = map(self.coefficient, parts)
        if imaginary and (real.imag or imaginary[0].imag):
            raise self.error(parts[1], "the term has two coefficients; keep one")
        coefficient = complex(real.real, imaginary[0].real) if imaginary else real
        if word is None:
            return WrittenTerm(None, coefficient, tuple(parts))
        return WrittenTerm(word_of(word.text), coefficient, (word, *parts))


def unused_parts(source: SumText, terms: Sequence[WrittenTerm]) -> str | None:
    """Return a warning that names the numbers and Pauli words which are in no term, or None."""
    gaps = []
    end = 0
    for cell in sorted((cell for term in terms for cell in term.cells), key=lambda cell: cell.start):
        if cell.start > end and not source.original[end : cell.start].isspace():
            gaps.append((end, cell.start))
        end = max(end, cell.start + len(cell.text))
    gaps.append((end, len(source.original)))

    first_places: dict[str, int] = {}
    for pattern, text in ((_NUMBER, source.original), (_STRAY_WORD, source.text)):
        for start, end in gaps:
            for found in pattern.finditer(text, start, end):
                first_places.setdefault(found[0], found.start())
    if not first_places:
        return None

    def described(part: str) -> str:
        position = first_places[part]
        name = _NAME_BEFORE.search(source.original[max(0, position - 40) : position])
        return f"{name[1] + ' = ' if name else ''}{shortened(part, 40)} (line {source.line_of(position)})"

    # A decimal is the likeliest to be a lost coefficient, so a column of counts must not crowd it out.
    parts = sorted(first_places, key=str.isdigit)
    listed = ", ".join(map(described, parts[:_MOST_PARTS_NAMED]))
    if len(parts) > _MOST_PARTS_NAMED:
        listed += f" and {len(parts) - _MOST_PARTS_NAMED} more"
    return f"the sum leaves out {listed}; if that belongs to it, write it as a term or as a bare number"


def added_up(source: SumText, terms: Sequence[WrittenTerm]) -> tuple[tuple[str, ...], Array]:
    """Return the distinct words, in the order of the file, and the total coefficient of each."""
    words: dict[object, str] = {}
    totals: dict[object, complex] = {}
    for term in terms:
        word = term.word or IDENTITY
        key: object = word
        if not is_label(word):
            factors = _distinct_factors(source, term)
            word = " ".join(factors) or IDENTITY
            key = frozenset(factor for factor in factors if factor[0] != IDENTITY)
        words.setdefault(key, word)
        totals[key] = totals[key] + term.coefficient if key in totals else term.coefficient
    coefficients = np.array(list(totals.values()))
    if not np.isfinite(coefficients).all():
        raise ValueError("the coefficients add up to more than a float can hold; rescale them")
    return tuple(words.values()), coefficients


def not_hermitian(words: Sequence[str], coefficients: Array) -> str | None:
    """Return a warning that names the largest imaginary part, or None if the sum is Hermitian."""
    imaginary = np.abs(coefficients.imag)
    worst = int(imaginary.argmax())
    if imaginary[worst] <= _HERMITIAN_WITHIN * np.abs(coefficients).max():
        return None
    return (
        f"the sum is not Hermitian, as {shortened(words[worst], 40)} has the coefficient "
        f"{coefficients[worst]:.6g}; check the file if it is meant to be a Hamiltonian"
    )


def _distinct_factors(source: SumText, term: WrittenTerm) -> list[str]:
    """Return one factor for each site of a term.

    An identity gives way to another factor on its site, as in I0 X0.
    """
    factors = [] if term.word in (None, IDENTITY) else str(term.word).split()
    if len({factor[1:] for factor in factors}) == len(factors):
        return factors
    by_site: dict[str, str] = {}
    for factor in factors:
        site = factor[1:]
        if IDENTITY not in (factor[0], by_site.get(site, IDENTITY)[0]):
            raise source.error(term.cells[0], f"site {site} appears twice in the term; multiply it out")
        if factor[0] != IDENTITY or site not in by_site:
            by_site[site] = factor
    return list(by_site.values())
