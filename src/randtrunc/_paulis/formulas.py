"""A sum that is written as a formula, as people type it and as OpenFermion, PennyLane and Cirq print it.

sum     = product, and more of them, each after a sign; whole terms may also stand on lines of their own
product = atom, and more of them, each after * or @; a word or a bracket needs no such mark
atom    = number | word | ( sum )

The parser consumes every token, or raises an error at the first that it cannot.
"""

import cmath
import re
from typing import NamedTuple

from .numbers import COEFFICIENT, COMPLEX, NUMPY_SCALAR, UNSIGNED, parse_number
from .words import IDENTITY, WORD, is_label, plain_word

MOST_TERMS_OF_A_PRODUCT = 2**20
_DEEPEST = 50
_CLOSING_OF = {"(": ")", "[": "]", "{": "}"}
_INCOMPLETE = "a coefficient, a word or a sign is missing here; add it"

_TOKENS = {
    # Only a file has this kind. Programs write 1+2j there for one number, where Python means a sum.
    "complex": rf"[-+]?{COMPLEX}",
    "newline": r"\n",
    "signed": rf"(?<![\w.)\]])[-+]{UNSIGNED}",
    "sign": r"[-+]",
    "times": r"[*@]",
    "number": rf"{UNSIGNED}|(?=[(n]){COEFFICIENT}|[ij](?=[IXYZ]+\b)",  # the last as in Qiskit's label -iXX
    "word": WORD,
    "opening": rf"(?:{NUMPY_SCALAR})?\(|[\[{{]",
    "closing": r"[)\]}]",
    "other": r"[^ \t\n]+",
}
_NUMBERS = ("complex", "signed", "number")
_GROUPS = [f"(?P<{kind}>{pattern})" for kind, pattern in _TOKENS.items()]
_IN_A_FILE = re.compile(rf"[ \t]*+(?:{'|'.join(_GROUPS)})", re.ASCII)
_IN_PYTHON = re.compile(rf"[ \t]*+(?:{'|'.join(_GROUPS[1:])})", re.ASCII)


class WrittenTerm(NamedTuple):
    """A coefficient times a word in its plain spelling. The word is None for a bare number."""

    word: str | None
    coefficient: complex
    place: int  # a position in a formula, or a row of a table


class TermError(ValueError):
    """A reading stopped at this place. The text is the problem and its remedy."""

    def __init__(self, place: int, problem: str) -> None:
        super().__init__(problem)
        self.place = place


def read_formula(text: str, is_a_file: bool, start: int = 0) -> list[WrittenTerm]:
    """Return the terms of the formula from `start` on, with all its products multiplied out."""
    parser = _Parser(text.rstrip(), start, _IN_A_FILE if is_a_file else _IN_PYTHON)
    terms = parser.read_sum(depth=0)
    if parser.kind != "end":
        raise TermError(parser.place, "this bracket was never opened; remove it")
    return terms


class _Parser:
    """Looks at one token at a time, which has a `kind`, a `text` and a `place`."""

    def __init__(self, formula: str, start: int, tokens: re.Pattern[str]) -> None:
        self._formula = formula
        self._start = start
        self._tokens = tokens.finditer(formula, start)
        self._numbers_read = 0
        self.kind = self.text = ""
        self.place = start
        self._advance()

    def read_sum(self, depth: int) -> list[WrittenTerm]:
        """Read terms up to a closing bracket or the end. `depth` counts the brackets that are open."""
        terms: list[WrittenTerm] = []
        bare_word = None  # the place of a term with no coefficient
        is_a_list = False  # of terms that no sign joins
        while True:
            starts_a_line = self.kind == "newline"
            sign = self._read_signs()
            if self.kind == "end" and sign:
                raise TermError(self.place, "the sum ends in a sign, so it may be cut off; complete it")
            if self.kind in ("end", "closing") and terms and not sign:
                break
            start = self.place
            is_signed = bool(sign) or self.text.startswith(("+", "-"))
            numbers_before = self._numbers_read
            product = self._read_product(depth)
            has_a_number = self._numbers_read > numbers_before
            if terms and not is_signed:
                if not (starts_a_line and has_a_number):
                    raise TermError(start, _INCOMPLETE)
                is_a_list = True
            if not has_a_number and bare_word is None:
                bare_word = start
            if sign < 0:
                product = [WrittenTerm(word, -coefficient, place) for word, coefficient, place in product]
            terms += product
        if is_a_list and bare_word is not None:
            raise TermError(
                bare_word, "the coefficient is 1, or is missing, as other lines have one; write it"
            )
        return terms

    def _read_product(self, depth: int) -> list[WrittenTerm]:
        before = self.text
        terms = self._read_atom(depth)
        while self.kind in ("times", "word", "opening"):
            kind, place = self.kind, self.place
            sign = 1
            if kind == "times":
                self._advance()
                sign = self._read_signs() or 1
            elif kind == "word" and terms[0].word and IDENTITY in (self.text, before):
                raise TermError(place, "a sign is missing, or a label has a blank in it; correct it")
            before = self.text
            if self.kind == "word" and len(terms) == 1 and terms[0].word is None:  # by far the commonest
                terms = [WrittenTerm(plain_word(before), sign * terms[0].coefficient, self.place)]
                self._advance()
                continue
            factors = self._read_atom(depth)
            if kind == "opening" and not any(term.word for term in factors):
                raise TermError(place, "a coefficient in brackets may be negative here; write its sign")
            if len(terms) * len(factors) > max(MOST_TERMS_OF_A_PRODUCT, len(terms), len(factors)):
                raise TermError(place, f"the product has over {MOST_TERMS_OF_A_PRODUCT} terms; shorten it")
            terms = [_times(left, right, sign) for left in terms for right in factors]
        return terms

    def _read_atom(self, depth: int) -> list[WrittenTerm]:
        text, place = self.text, self.place
        if self.kind == "word":
            terms = [WrittenTerm(plain_word(text), 1.0, place)]
        elif self.kind in _NUMBERS:
            terms = [WrittenTerm(None, self._number(), place)]
            self._numbers_read += 1
        elif self.kind == "opening" and depth < _DEEPEST:
            self._advance()
            terms = self.read_sum(depth + 1)
            if self.text != _CLOSING_OF[text[-1]]:
                raise TermError(place, "the bracket is never closed; the text may be cut off")
        else:
            raise TermError(place, _what_is_wrong(text))
        self._advance()
        return terms

    def _number(self) -> complex:
        if self.kind == "complex":
            line_start = max(self._start, self._formula.rfind("\n", 0, self.place) + 1)
            if self._formula[line_start : self.place].strip() or "\n" in self.text:
                raise TermError(
                    self.place, "this is one complex coefficient, or two terms; put it in brackets"
                )
        value = parse_number(self.text)
        if not cmath.isfinite(value):
            raise TermError(self.place, "the coefficient is not a finite number; correct it")
        return value

    def _read_signs(self) -> int:
        """Pass over signs and line breaks. Return the signs' product, or 0 if there are none."""
        product = 0
        while self.kind in ("sign", "newline"):
            if self.kind == "sign":
                product = (product or 1) * (-1 if self.text == "-" else 1)
            self._advance()
        return product

    def _advance(self) -> None:
        token = next(self._tokens, None)
        if token is None:
            self.kind, self.text = "end", ""
        else:
            self.kind = kind = token.lastgroup or ""
            self.text = token[kind]
            self.place = token.start(kind)


def _times(left: WrittenTerm, right: WrittenTerm, sign: int) -> WrittenTerm:
    coefficient = sign * left.coefficient * right.coefficient
    if left.word is None or (left.word == IDENTITY and right.word):
        return WrittenTerm(right.word, coefficient, right.place)
    if right.word in (None, IDENTITY):
        return WrittenTerm(left.word, coefficient, left.place)
    if is_label(left.word) or is_label(str(right.word)):
        raise TermError(right.place, "a site or a sign is missing, since labels are not multiplied; add it")
    return WrittenTerm(f"{left.word} {right.word}", coefficient, left.place)


def _what_is_wrong(text: str) -> str:
    if ".." in text:
        return "the printed sum is shortened with '...'; write out all its terms"
    if "^" in text:
        return "this is no Pauli word; map a fermion operator to qubits first, and write powers out"
    return (
        "a coefficient or a Pauli word is missing here; write terms such as 0.5 X0 Z1 or 0.5 IZX, with sites "
        "that are whole numbers"
    )
