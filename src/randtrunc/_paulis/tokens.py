"""Cut the text of a Pauli sum into tokens, each of which keeps its place."""

import cmath
import re
from typing import NamedTuple

from .spelling import BRACKETED, COMPLEX, NUMPY_SCALAR, PHASE, REAL, UNSIGNED, WORD, coefficient_of

# A kind is one character, so that the kinds of a line make a string that a pattern can judge.
PAULI_WORD = "w"
NUMBER = "n"
SIGNED_NUMBER = "N"
SIGN = "s"
TIMES = "*"
OPENING = "("
CLOSING = ")"
NEWLINE = "\n"
SEPARATOR = ","
OTHER = "?"
END = "$"
NUMBERS = NUMBER + SIGNED_NUMBER


class Token(NamedTuple):
    """A piece of a text, and the position of its first character."""

    text: str
    start: int
    kind: str = OTHER


class TokenError(ValueError):
    """A reading stopped at this token. The text is the problem and its remedy."""

    def __init__(self, token: Token, problem: str) -> None:
        super().__init__(problem)
        self.token = token


def _tokenizer(complex_number: str) -> tuple[re.Pattern[str], str]:
    """Return a pattern with a group for each kind of token, and the kinds by the numbers of the groups."""
    patterns = [
        (PAULI_WORD, rf"(?![-+\d]){WORD}"),
        (SIGNED_NUMBER, rf"[-+] *{complex_number}|(?<![\w.)\]])[-+]{UNSIGNED}"),
        (NUMBER, rf"{complex_number}|{UNSIGNED}|{BRACKETED}|{PHASE}"),
        (NEWLINE, r"\n|\\n"),
        (SIGN, r"[-+]"),
        (TIMES, r"[*@]"),
        (OTHER, rf"\({REAL}\)(?=\t)|(?<=[,;])\({REAL}\)(?! *[*\[])"),  # a spreadsheet's negative number
        (OPENING, rf"(?:{NUMPY_SCALAR})?\(|[\[{{]"),
        (CLOSING, r"[)\]}]"),
        (SEPARATOR, r"[,;:]"),
        (OTHER, r"""[^\s"',;:]+"""),
    ]
    groups = "|".join(f"({pattern})" for _, pattern in patterns)
    # Blanks and quotes only part the tokens.
    return re.compile(rf"""[ \t"']*+(?:{groups})""", re.ASCII), END + "".join(kind for kind, _ in patterns)


_NOTHING = "(?!)"
_TOKENIZERS = {True: _tokenizer(COMPLEX), False: _tokenizer(_NOTHING)}


def tokens_of(piece: Token, joins_complex: bool = True) -> list[Token]:
    """Return the tokens of a piece of text.

    With `joins_complex`, 1+2j is one number even without brackets, as programs write it in their files.
    """
    pattern, kinds = _TOKENIZERS[joins_complex]
    offset = piece.start
    groups = ((match, match.lastindex or 0) for match in pattern.finditer(piece.text.rstrip(" \t\"'")))
    return [Token(match[group], offset + match.start(group), kinds[group]) for match, group in groups]


def kinds_of(tokens: list[Token]) -> str:
    """Return the kinds of the tokens as one string."""
    return "".join([token.kind for token in tokens])


def finite_number(token: Token) -> complex:
    """Return the number that a token spells, or raise an error if it is too large for a float."""
    value = coefficient_of(token.text)
    if not cmath.isfinite(value):
        raise TokenError(token, "the coefficient is not a finite number; correct it")
    return value
