"""Parse JSON, and Python's printed lists and dicts, into nested cells. Nothing is evaluated.

The standard library's parsers do not tell where each value stands, which errors and warnings need.
"""

import functools
import re
from typing import TypeAlias

from ..._paulis.spelling import BARE_WORD, COMPLEX, NUMPY_SCALAR, UNSIGNED, is_word
from ..._paulis.tokens import OTHER, PAULI_WORD, Token, TokenError

Node: TypeAlias = Token | list["Node"] | dict[Token, "Node"]

# Calls that change none of their arguments. Any other call, such as sqrt(2), stops the reader.
_CONTAINER = (
    rf"{NUMPY_SCALAR}|np\.str_|(?:np\.)?array|tensor|complex|cirq\.(?:PauliSum|LinearDict)"
    r"|(?:SparsePauliOp|SparseObservable)(?:\.from_(?:sparse_)?list)?"
)
OPENING = rf"(?:{_CONTAINER})?\(|[\[{{]"
_TOKENS = {
    "string": r""""(?:[^"\\]++|\\.)*+"|'[^'\n]*'""",
    "close": r"[)\]}]",
    "colon": ":",
    "skipped": r"(?:#|//).*|\+(?! *[\d.])|\w++ *= *(?:[A-Za-z][\w.]*(?=[,)]))?",
    "open": OPENING,
    "value": rf"(?:[-+] *)?(?:{COMPLEX}|{UNSIGNED})|{BARE_WORD}|-?[A-Za-z]\w*+(?![(.])",
    "unknown": r"[^\s,;]+",
}
_GROUPS = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _TOKENS.items())
_TOKEN = re.compile(rf"[\s,;]*+(?:{_GROUPS}|$)", re.ASCII)
_DEEPEST = 50


class _Group:
    """A bracket that is still open."""

    def __init__(self, opening: Token) -> None:
        self.opening = opening
        self.items: list[Node] = []
        self.colons = 0

    def closed(self) -> Node:
        if not self.colons:
            is_only_parenthesised = len(self.items) == 1 and self.opening.text.endswith("(")
            return self.items[0] if is_only_parenthesised else self.items
        names = [name for name in self.items[::2] if isinstance(name, Token)]
        if not len(self.items) == 2 * self.colons == 2 * len(names):
            raise TokenError(self.opening, "expected a name and then one value for each member; correct it")
        return dict(zip(names, self.items[1::2], strict=True))


def parse_brackets(text: str, start: int) -> Node:
    """Return what the text holds from this position on. Several values side by side are a list."""
    groups = [_Group(Token("(", start))]
    for match in _TOKEN.finditer(text, start):
        kind = match.lastgroup
        if kind in ("string", "value"):
            is_quoted = kind == "string"
            cell = match[kind][1:-1] if is_quoted else match[kind]
            groups[-1].items.append(Token(cell, match.start(kind) + is_quoted, _kind_of(cell)))
        elif kind == "colon":
            groups[-1].colons += 1
        elif kind == "open" and len(groups) < _DEEPEST:
            groups.append(_Group(Token(match[kind], match.start(kind))))
        elif kind == "close" and len(groups) > 1:
            inner = groups.pop().closed()
            groups[-1].items.append(inner)
        elif kind not in ("skipped", None):
            problem = "expected a number, a string or a bracket; write formulas as decimals"
            if ".." in match[0]:
                problem = "the printed list is shortened with '...'; write out its to_list()"
            raise TokenError(Token(match[kind], match.start(kind)), problem)
    if len(groups) > 1:
        raise TokenError(groups[-1].opening, "the bracket is never closed; the file may be cut off")
    return groups[0].closed()


@functools.lru_cache(maxsize=64)  # the names of members repeat in every record
def _kind_of(cell: str) -> str:
    return PAULI_WORD if is_word(cell) else OTHER
