"""A sum that is written as a formula, as OpenFermion, PennyLane and Cirq print it.

sum     = product, and more of them, each after a sign or on a new line
product = atom, and more of them, each after * or @; a number may also stand just before a word
atom    = number | word | ( sum )
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .spelling import COMPLEX, IDENTITY, NUMPY_SCALAR, PAIR, UNSIGNED, WORD, is_label, word_of
from .terms import Cell, SumText, WrittenTerm

_TOKENS = {
    "complex": COMPLEX,
    "pair": PAIR,
    "number": UNSIGNED,
    "word": WORD,
    "sign": r"[-+]",
    "times": r"[*@]",
    "open": rf"(?:{NUMPY_SCALAR})?\(|\[",
    "close": r"[)\]]",
    "newline": r"\n|\\n",
    "comma": r"[,;]",
    "unknown": r"""[^\s"']+""",
}
_TOKEN = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _TOKENS.items()), re.ASCII)
_DEEPEST = 50


class _Token(NamedTuple):
    kind: str
    cell: Cell


def kinds_of_tokens(text: str) -> set[str]:
    """Return which kinds of token the text has, such as "number", "word", "sign" and "unknown"."""
    return {token.kind for token in _tokens(Cell(text, 0))}


def read_formula(source: SumText, formula: Cell) -> list[WrittenTerm]:
    """Return the terms of a formula, with all its products multiplied out."""
    parser = _Parser(source, formula)
    terms = parser.sum(depth=0)
    if parser.token.kind != "end":
        raise parser.error("this bracket was never opened; remove it")
    return terms


def _tokens(formula: Cell) -> Iterator[_Token]:
    for match in _TOKEN.finditer(formula.text):
        kind = str(match.lastgroup)
        cell = Cell(match[0], formula.start + match.start())
        if kind == "complex" and cell.text[0] in "+-":
            # The sign of -1+2j is its real part's alone, but it still parts the term from the one before.
            yield _Token("sign", Cell("+", cell.start))
        yield _Token("number" if kind in ("complex", "pair") else kind, cell)


class _Parser:
    def __init__(self, source: SumText, formula: Cell) -> None:
        self._source = source
        self._tokens = _tokens(formula)
        self._end = _Token("end", Cell("", formula.start + len(formula.text.rstrip())))
        self.token = next(self._tokens, self._end)

    def error(self, problem: str) -> ValueError:
        """Return an error at the present token, with a better explanation where the token shows one."""
        cell = self.token.cell
        if ".." in cell.text:
            problem = "the printed sum is shortened with '...'; write out all its terms"
        elif "^" in cell.text:
            problem = "this is no Pauli word; map a fermion operator to qubits first, and write powers out"
        return self._source.error(cell, problem)

    def sum(self, depth: int) -> list[WrittenTerm]:
        """Read terms up to a closing bracket or the end. `depth` counts the brackets that are open."""
        terms: list[WrittenTerm] = []
        while True:
            passed = self._skip("newline", "comma") if terms and terms[-1].word else self._skip("newline")
            sign, has_a_sign = self._signs()
            if self.token.kind == "end" and has_a_sign and not depth:
                self._source.warn("the file ends in a sign, so it may be cut off; check that it is whole")
                return terms
            if self.token.kind in ("end", "close") and terms and not has_a_sign:
                return terms
            first = self.token.cell
            product = self._product(depth)
            is_complete = len(product[0].cells) > 1
            is_a_constant = product[0].word is None and "\n" in passed
            if terms and not (has_a_sign or is_complete or is_a_constant):
                raise self._source.error(first, "a coefficient, a word or a sign is missing here; add it")
            if terms and not (has_a_sign or passed or terms[-1].word):
                raise self._source.error(first, "two numbers stand side by side; put + or * between them")
            terms += (
                [term._replace(coefficient=-term.coefficient) for term in product] if sign < 0 else product
            )

    def _product(self, depth: int) -> list[WrittenTerm]:
        terms = self._atom(depth)
        while True:
            first = self.token.cell
            is_a_number = all(term.word is None for term in terms)
            if self.token.kind == "times":
                self._advance()
                sign, _ = self._signs()
                factor = self._atom(depth)
            elif is_a_number and self.token.kind in ("word", "open"):
                sign = 1
                factor = self._atom(depth)
                if all(term.word is None for term in factor):
                    raise self._source.error(first, "expected a Pauli word such as X0 Z1; correct it")
            else:
                return terms
            if len(terms) > 1 and len(factor) > 1:
                if not is_a_number:
                    raise self._source.error(first, "a product of two sums is not read; multiply it out")
                terms = [_total(terms)]
            terms = [self._times(left, right, sign) for left in terms for right in factor]

    def _atom(self, depth: int) -> list[WrittenTerm]:
        kind, cell = self.token
        if kind == "open" and depth < _DEEPEST:
            self._advance()
            terms = self.sum(depth + 1)
            if self.token.kind != "close":
                raise self._source.error(cell, "the bracket is never closed; the file may be cut off")
        elif kind == "number":
            terms = [self._source.term(None, [cell])]
        elif kind == "word":
            terms = [WrittenTerm(word_of(cell.text), 1.0, (cell,))]
        else:
            raise self.error(
                "a coefficient or a Pauli word is missing here; write terms such as 0.5 X0 Z1 or 0.5 IZX, "
                "with sites that are whole numbers"
            )
        self._advance()
        return terms

    def _times(self, left: WrittenTerm, right: WrittenTerm, sign: int) -> WrittenTerm:
        words = [word for word in (left.word, right.word) if word not in (None, IDENTITY)]
        if len(words) > 1 and any(map(is_label, words)):
            raise self._source.error(right.cells[0], "a product of labels is not read; number the sites")
        word = " ".join(words) or left.word or right.word
        return WrittenTerm(word, sign * left.coefficient * right.coefficient, left.cells + right.cells)

    def _signs(self) -> tuple[int, bool]:
        """Pass over signs and line breaks. Return the signs' product, and whether there were any."""
        signs = [text for text in self._skip("sign", "newline") if text in "+-"]
        return (-1) ** signs.count("-"), bool(signs)

    def _skip(self, *kinds: str) -> list[str]:
        texts = []
        while self.token.kind in kinds:
            texts.append(self.token.cell.text)
            self._advance()
        return texts

    def _advance(self) -> None:
        self.token = next(self._tokens, self._end)


def _total(numbers: list[WrittenTerm]) -> WrittenTerm:
    cells = tuple(cell for number in numbers for cell in number.cells)
    return WrittenTerm(None, sum(number.coefficient for number in numbers), cells)
