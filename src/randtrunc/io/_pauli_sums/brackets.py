"""Parse JSON, and Python's printed lists and dicts, into nested cells. Nothing is evaluated.

The standard library's parsers do not tell where each value stands, which the account of numbers needs.
"""

import re
from typing import TypeAlias

from .spelling import BARE_WORD, COMPLEX, NUMPY_SCALAR, UNSIGNED
from .terms import Cell, SumText

Node: TypeAlias = Cell | list["Node"] | dict[Cell, "Node"]

# Calls that change none of their arguments. Any other call, such as sqrt(2), stops the reader.
_CONTAINER = (
    rf"{NUMPY_SCALAR}|np\.str_|(?:np\.)?array|tensor|complex|cirq\.(?:PauliSum|LinearDict)"
    r"|(?:SparsePauliOp|SparseObservable)(?:\.from_(?:sparse_)?list)?"
)
OPENING = rf"(?:{_CONTAINER})?\(|[\[{{]"
_TOKENS = {
    "skipped": r"(?:#|//).*|[,;]|\+(?! *[\d.])|\w+ *= *(?:[A-Za-z][\w.]*(?=[,)]))?",
    "string": r""""(?:[^"\\]|\\.)*"|'[^'\n]*'""",
    "open": OPENING,
    "close": r"[)\]}]",
    "colon": ":",
    "value": rf"{COMPLEX}|(?:[-+] *)?{UNSIGNED}|{BARE_WORD}|-?[A-Za-z]\w*+(?![(.])",
    "unknown": r"[^\s,]+",
}
_TOKEN = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _TOKENS.items()), re.ASCII)
_DEEPEST = 50


class _Group:
    """A bracket that is still open."""

    def __init__(self, opening: Cell) -> None:
        self.opening = opening
        self.items: list[Node] = []
        self.colons = 0

    def closed(self, source: SumText) -> Node:
        if not self.colons:
            is_only_parenthesised = self.opening.text.endswith("(") and len(self.items) == 1
            return self.items[0] if is_only_parenthesised else self.items
        names = [name for name in self.items[::2] if isinstance(name, Cell)]
        if not len(self.items) == 2 * self.colons == 2 * len(names):
            raise source.error(self.opening, "expected a name and then one value for each member; correct it")
        return dict(zip(names, self.items[1::2], strict=True))


def parse_brackets(source: SumText, start: int) -> Node:
    """Return what the file holds from this position on. Several values side by side are a list."""
    groups = [_Group(Cell("(", start))]
    for match in _TOKEN.finditer(source.original, start):
        kind = match.lastgroup
        cell = Cell(match[0], match.start())
        if kind == "string":
            groups[-1].items.append(Cell(cell.text[1:-1], cell.start + 1))
        elif kind == "value":
            groups[-1].items.append(cell)
        elif kind == "colon":
            groups[-1].colons += 1
        elif kind == "open" and len(groups) < _DEEPEST:
            groups.append(_Group(cell))
        elif kind == "close" and len(groups) > 1:
            inner = groups.pop().closed(source)
            groups[-1].items.append(inner)
        elif ".." in cell.text and kind == "unknown":
            raise source.error(cell, "the printed list is shortened with '...'; write out its to_list()")
        elif kind != "skipped":
            raise source.error(cell, "expected a number, a string or a bracket; write formulas as decimals")
    if len(groups) > 1:
        raise source.error(groups[-1].opening, "the bracket is never closed; the file may be cut off")
    return groups[0].closed(source)
