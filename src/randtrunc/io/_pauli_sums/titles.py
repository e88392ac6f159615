"""Tell the first line of a Pauli sum from the title above it."""

import re

from ..._paulis.spelling import BARE_WORD
from ..._paulis.tokens import NUMBERS, OPENING, OTHER, PAULI_WORD, SEPARATOR, Token, kinds_of, tokens_of
from .readings import MODEL

ANY_WORD = re.compile(
    rf"(?<![A-Za-z_])(?:(?=[IXYZP]){BARE_WORD}|[ijrl]*[IXYZ][01rlIXYZ]*\b)|\[\]|frozenset|\([-+01rl]_\d"
)
# A term with a typo must stop the reader, and not pass for a title.
_MISTYPED_TERMS = (
    r"\W*\d*\.\d.*",
    r"\S+?[\s,;:]+\(?-?\d*\.\d+\W*",
    rf"\W*\d\S*[\s,;*]+{BARE_WORD}\W*",
    rf"\W*{BARE_WORD}[\s,;:]+(?:[-+]?\d\S*|(?i:nan|-?inf|n/?a|null|none|missing))\W*",
)
_MISTYPED_TERM = re.compile("|".join(_MISTYPED_TERMS))
_NAME_OF_A_MODEL = re.compile(rf"""["']?{MODEL}[ -]?[A-Za-z ]*["',;\t]*""")
_LONGEST_LINE_JUDGED = 10_000


def begins_the_terms(line: Token, start: int, below: Token) -> bool:
    """Say whether a line is no title. `start` is where it goes on after an assignment such as H =."""
    text = line.text[start - line.start :].strip()
    if start > line.start + len(line.text) - len(line.text.lstrip()) and not ANY_WORD.search(text):
        return False  # a setting, such as "n = 4", or an assignment whose value is on the next line
    is_a_model = bool(_NAME_OF_A_MODEL.fullmatch(text))
    if _is_like_the_next_row(text, below.text) and not is_a_model:
        return True
    kinds = kinds_of_data(text.strip("{}"))
    if set(kinds) - {SEPARATOR} == {PAULI_WORD}:
        return not below.text or bool(re.match(r"\s*(\+|- )" if is_a_model else r"\s*[-+]", below.text))
    return bool(kinds or _MISTYPED_TERM.fullmatch(text))


def _is_like_the_next_row(line: str, below: str) -> bool:
    """Say whether a line has a word where the next row has one, so that only its coefficient can be wrong."""
    own, next_row = (
        [token for token in tokens_of(Token(text[:_LONGEST_LINE_JUDGED], 0)) if token.kind != SEPARATOR]
        for text in (line, below)
    )
    if not own or not next_row or len(own) > len(next_row) or not kinds_of_data(below):
        return False
    places = (0, -1) if len(own) == len(next_row) or re.search(r"^[,;\t]", line) else (0,)
    return any(_are_alike(own[place], next_row[place]) for place in places)


def _are_alike(first: Token, second: Token) -> bool:
    if not first.kind == second.kind == PAULI_WORD:
        return False
    if first.text.isalpha() and second.text.isalpha():
        return len(first.text) == len(second.text)
    return not first.text.isalpha() and not second.text.isalpha()


def kinds_of_data(line: str) -> str:
    """Return the kinds of a line's tokens, or nothing if it is prose, a date or mere punctuation."""
    if len(line) >= _LONGEST_LINE_JUDGED:
        line = line[: max(line.rfind(mark, 0, _LONGEST_LINE_JUDGED) for mark in "+- ")]
    kinds = kinds_of(tokens_of(Token(line, 0)))
    is_a_date = bool(re.fullmatch(r"\W*\d+([-.])\d+\1\d+[\W\d]*", line))
    is_punctuation = set(kinds).isdisjoint(NUMBERS + PAULI_WORD + OPENING)
    return "" if OTHER in kinds or is_a_date or is_punctuation else kinds
