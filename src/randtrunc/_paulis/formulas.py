"""A sum that is written as a formula, as people type it and as OpenFermion, PennyLane and Cirq print it.

sum     = product, and more of them, each after a sign; whole terms may also stand on lines of their own
product = atom, and more of them, each after * or @; a word or a bracket needs no such mark
atom    = number | word | ( sum )

The parser consumes every token, or raises an error at the first that it cannot.
"""

import re
from typing import NamedTuple

from .spelling import COMPLEX, IDENTITY, is_label, word_of
from .tokens import (
    CLOSING,
    END,
    NEWLINE,
    NUMBER,
    NUMBERS,
    OPENING,
    OTHER,
    PAULI_WORD,
    SEPARATOR,
    SIGN,
    SIGNED_NUMBER,
    TIMES,
    Token,
    TokenError,
    finite_number,
    kinds_of,
)

MOST_TERMS_OF_A_PRODUCT = 2**20
_DEEPEST = 50
_CLOSING_OF = {"(": ")", "[": "]", "{": "}"}
_BARE_COMPLEX = re.compile(rf"[-+]? *{COMPLEX}")
_INCOMPLETE = "a coefficient, a word or a sign is missing here; add it"


class WrittenTerm(NamedTuple):
    """A coefficient times a word in its plain spelling. The word is None for a bare number."""

    word: str | None
    coefficient: complex
    token: Token  # at which an error about the term points


def read_formula(tokens: list[Token]) -> tuple[list[WrittenTerm], list[TokenError]]:
    """Return the terms of a formula, with all its products multiplied out, and what is doubtful in it."""
    parser = _Parser(tokens)
    terms = parser.sum(depth=0)
    if parser.kind != END:
        raise TokenError(parser.token, "this bracket was never opened; remove it")
    return terms, parser.doubts


class _Parser:
    def __init__(self, tokens: list[Token]) -> None:
        last = next((token for token in reversed(tokens) if token.kind != NEWLINE), Token("", 0))
        self._tokens = [*tokens, last._replace(kind=END)]
        self._kinds = kinds_of(self._tokens)
        self._position = 0
        self.kind = self._kinds[0]
        self.doubts: list[TokenError] = []

    @property
    def token(self) -> Token:
        return self._tokens[self._position]

    def sum(self, depth: int) -> list[WrittenTerm]:
        """Read terms up to a closing bracket or the end. `depth` counts the brackets that are open."""
        terms: list[WrittenTerm] = []
        bare_words: list[Token] = []  # the terms with no coefficient
        is_a_list = False  # of terms that no sign joins
        while True:
            passed = self._skip(NEWLINE + SEPARATOR if terms and terms[-1].word else NEWLINE)
            sign = self._signs()
            if self.kind == END and sign and terms and not depth:
                cut_off = "the sum ends in a sign, so it may be cut off; check that it is whole"
                self.doubts.append(TokenError(self.token, cut_off))
                break
            if self.kind in (END, CLOSING) and terms and not sign:
                break
            start = self._position
            is_signed = bool(sign) or self.kind == SIGNED_NUMBER
            is_the_next_cell = SEPARATOR in passed and NEWLINE not in passed
            is_a_bad_cell = self.kind == OTHER and NEWLINE not in passed  # which has an error of its own
            if (
                len(terms) == len(bare_words) == 1
                and (is_the_next_cell or not is_signed)
                and not is_a_bad_cell
            ):
                raise TokenError(bare_words[0], _INCOMPLETE)
            product = self._product(depth)
            if self._kinds[start : self._position] == PAULI_WORD:
                bare_words.append(product[0].token)
            if terms and not is_signed:
                self._require_a_whole_term(start, product, passed, follows_a_number=not terms[-1].word)
                is_a_list = True
            if sign < 0:
                product = [WrittenTerm(word, -coefficient, token) for word, coefficient, token in product]
            terms += product
        if is_a_list and bare_words:
            problem = (
                "this word was given the coefficient 1, though other lines are rows of a table; write it out"
            )
            self.doubts.append(TokenError(bare_words[0], problem))
        return terms

    def _require_a_whole_term(
        self, start: int, product: list[WrittenTerm], passed: str, follows_a_number: bool
    ) -> None:
        """Check a product that no sign joins to the one before. `passed` has the kinds between the two."""
        first = self._tokens[start]
        has_a_number = any(kind in NUMBERS for kind in self._kinds[start : self._position])
        has_a_word = any(term.word for term in product)
        if not (has_a_number and (has_a_word or NEWLINE in passed)):
            raise TokenError(first, _INCOMPLETE)
        if not passed and follows_a_number:
            raise TokenError(first, "two numbers stand side by side; put + or * between them")
        if not passed:
            self.doubts.append(TokenError(first, "no sign parts this term from the one before; add + or *"))

    def _product(self, depth: int) -> list[WrittenTerm]:
        terms = self._atom(depth)
        while self.kind in (TIMES, PAULI_WORD, OPENING):
            before, first = self._tokens[self._position - 1 : self._position + 1]
            sign = 0
            if self.kind == TIMES:
                self._advance()
                sign = self._signs()
            elif self.kind == before.kind == PAULI_WORD and IDENTITY in (first.text, before.text):
                raise TokenError(first, "a sign is missing, or a label has a blank in it; correct it")
            factors = self._atom(depth)
            if first.kind == OPENING and not any(term.word for term in factors):
                raise TokenError(first, "a coefficient in brackets may be negative here; write its sign")
            if len(terms) * len(factors) > max(MOST_TERMS_OF_A_PRODUCT, len(terms), len(factors)):
                raise TokenError(first, f"the product has over {MOST_TERMS_OF_A_PRODUCT} terms; shorten it")
            terms = [_times(left, right, sign or 1) for left in terms for right in factors]
        return terms

    def _atom(self, depth: int) -> list[WrittenTerm]:
        token = self._tokens[self._position]
        if self.kind == PAULI_WORD:
            terms = [WrittenTerm(word_of(token.text), 1.0, token)]
        elif self.kind in (NUMBER, SIGNED_NUMBER):
            value = finite_number(token)
            terms = [WrittenTerm(None, value, token)]
            if value.imag and _BARE_COMPLEX.fullmatch(token.text):
                joined = "this was read as one coefficient, and not as two terms; put it in brackets"
                self.doubts.append(TokenError(token, joined))
        elif self.kind == OPENING and depth < _DEEPEST:
            self._advance()
            terms = self.sum(depth + 1)
            if self.kind != CLOSING or self.token.text != _CLOSING_OF[token.text[-1]]:
                raise TokenError(token, "the bracket is never closed; the text may be cut off")
        else:
            raise TokenError(token, _what_is_wrong(token.text))
        self._advance()
        return terms

    def _signs(self) -> int:
        """Pass over signs and line breaks. Return the signs' product, or 0 if there are none."""
        product = 0
        while self.kind in (SIGN, NEWLINE):
            if self.kind == SIGN:
                product = (product or 1) * (-1 if self.token.text == "-" else 1)
            self._advance()
        return product

    def _skip(self, kinds: str) -> str:
        start = self._position
        while self.kind in kinds:
            self._advance()
        return self._kinds[start : self._position]

    def _advance(self) -> None:
        self._position += 1
        self.kind = self._kinds[self._position]


def _times(left: WrittenTerm, right: WrittenTerm, sign: int) -> WrittenTerm:
    coefficient = sign * left.coefficient * right.coefficient
    if left.word is None or (left.word == IDENTITY and right.word):
        return WrittenTerm(right.word, coefficient, right.token)
    if right.word in (None, IDENTITY):
        return WrittenTerm(left.word, coefficient, left.token)
    if is_label(left.word) or is_label(str(right.word)):
        raise TokenError(right.token, "a site or a sign is missing, since labels are not multiplied; add it")
    return WrittenTerm(f"{left.word} {right.word}", coefficient, left.token)


def _what_is_wrong(text: str) -> str:
    if ".." in text:
        return "the printed sum is shortened with '...'; write out all its terms"
    if text.startswith("(") and text.endswith(")"):
        return "a spreadsheet's (0.5) is not a finite number here; write it with its sign"
    if "^" in text:
        return "this is no Pauli word; map a fermion operator to qubits first, and write powers out"
    return (
        "a coefficient or a Pauli word is missing here; write terms such as 0.5 X0 Z1 or 0.5 IZX, with sites "
        "that are whole numbers"
    )
