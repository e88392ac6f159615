"""Find the terms in nested lists and dicts. The rows of a table come here too, as one or the other."""

import functools
import re
from collections.abc import Sequence

from .._columns.choice import listed
from .._tables.names import Role, role_of
from .brackets import Node
from .formulas import kinds_of_tokens, read_formula
from .spelling import IDENTITY, is_word
from .terms import Cell, SumText, WrittenTerm

_WORD_NAME = re.compile(r"(?i).*(?:pauli|label|string|word).*|(?:term|op|operator|observable|key)s?")
_SITES_NAME = re.compile(r"(?i)qubits|wires|sites|indices|targets")
_WEIGHT_NAME = re.compile(r"(?i)weights?")
_TWO_NUMBERS = (
    "each term's second number was read as its imaginary part; if it is something else, name the columns in "
    "a header, and write decimals with points"
)


def terms_in(source: SumText, node: Node) -> list[WrittenTerm]:
    """Return all the terms in a value. What is no term is left out, for `unused_parts` to report."""
    if isinstance(node, dict):
        return _terms_of_members(source, node)
    if isinstance(node, list):
        return _terms_of_items(source, node)
    kinds = kinds_of_tokens(node.text)
    is_a_formula = {"word", "number"} <= kinds and "unknown" not in kinds
    return read_formula(source, node) if is_a_formula else []


def unnamed_term(source: SumText, word: Cell, numbers: Sequence[Cell]) -> WrittenTerm:
    """Return the term of a word and one number, or of two numbers that nothing explains."""
    if len(numbers) not in (1, 2):
        raise source.error(word, "expected one coefficient; add what is missing, or name the columns")
    term = source.term(word, numbers)
    if len(numbers) == 2 and term.coefficient.imag:
        source.warn(_TWO_NUMBERS)
    return term


@functools.lru_cache(maxsize=64)
def coefficient_positions(names: tuple[str, ...], key: str | None) -> list[int]:
    """Return which names are the coefficient's: one, or those of its two parts. Empty if that is open."""
    if key in names:
        return [names.index(key)]
    roles: list[Role | None] = [
        "amplitude" if _WEIGHT_NAME.fullmatch(name) else role_of(name) for name in names
    ]
    real: Role = "real" if "real" in roles else "amplitude"
    if roles.count(real) != 1 or roles.count("imaginary") > 1:
        return []
    return [roles.index(real), *(i for i, role in enumerate(roles) if role == "imaginary")]


def _terms_of_items(source: SumText, items: list[Node]) -> list[WrittenTerm]:
    words = [item for item in items if isinstance(item, Cell) and is_word(item.text)]
    others = [item for item in items if not _holds_a_word(item)]
    numbers = [item for item in others if isinstance(item, Cell)]
    if len(words) > 1 and others:
        width = len(items) // len(words)
        rows = [items[start : start + width] for start in range(0, len(items), width)]
        if any(sum(map(_holds_a_word, row)) != 1 for row in rows) or width == 1:
            raise source.error(words[0], "some word in this list has no coefficient; add what is missing")
        return [term for row in rows for term in _terms_of_items(source, row)]
    if words and others and len(numbers) == len(others):
        return [unnamed_term(source, words[0], numbers)]
    if len(words) == 1 and len(others) == 1:
        return [_term(source, words[0], others[0])]
    if len(words) == 1 and len(others) == 2 and items[0] is words[0]:
        return [_term(source, words[0], others[1], sites=others[0])]
    columns = [item for item in items if _is_a_list_of_words(item)]
    if len(items) == 2 and len(columns) == 1:
        coefficients = items[1] if items[0] is columns[0] else items[0]
        return _terms_of_columns(source, columns[0], [coefficients])
    return [term for item in items for term in terms_in(source, item)]


def _terms_of_members(source: SumText, members: dict[Cell, Node]) -> list[WrittenTerm]:
    if record := _terms_of_a_record(source, members):
        return record
    chosen = [value for name, value in members.items() if name.text == source.key]
    if chosen and (terms := terms_in(source, chosen[0])):
        return terms + _constants(source, members)

    own = [_term(source, name, value) for name, value in members.items() if _is_a_term(name, value)]
    inner = {name: terms_in(source, value) for name, value in members.items() if not _is_a_term(name, value)}
    holders = [name.text for name, terms in inner.items() if terms]
    if len(holders) + any(term.word != IDENTITY for term in own) > 1:
        raise ValueError(f"there are several sums ({listed(holders)}); {source.how_to_choose}")
    return own + [term for terms in inner.values() for term in terms]


def _terms_of_a_record(source: SumText, members: dict[Cell, Node]) -> list[WrittenTerm]:
    """Read {"label": "ZZ", "coeff": 0.5}, or the same with a list under each name. Empty if it is neither."""
    named = [name for name in members if not is_word(name.text)]
    word_names = [name for name in named if _WORD_NAME.fullmatch(name.text)]
    word_names = [n for n in word_names if _holds_a_word(members[n]) or _is_a_list_of_words(members[n])]
    if len(word_names) != 1:
        return []
    words = members[word_names[0]]
    rest = [name for name in named if name is not word_names[0] and not _SITES_NAME.fullmatch(name.text)]
    positions = coefficient_positions(tuple(name.text for name in rest), source.key)
    if not positions and len(rest) != 1:
        raise source.error(word_names[0], 'the coefficient is missing, or has no known name; call it "coeff"')
    parts = [members[rest[position]] for position in positions or [0]]
    if isinstance(words, list):
        return _terms_of_columns(source, words, parts) + _constants(source, members)
    lists = (members[name] for name in named if _SITES_NAME.fullmatch(name.text))
    sites = next((each for each in lists if isinstance(each, list)), None)
    return [_term(source, words, parts if len(parts) > 1 else parts[0], sites)]


def _terms_of_columns(source: SumText, words: Node, parts: list[Node]) -> list[WrittenTerm]:
    """Return the terms of a list of words.

    `parts` is the list of coefficients, or the lists of their real and imaginary parts.
    """
    assert isinstance(words, list)
    columns = [part for part in parts if isinstance(part, list) and len(part) == len(words)]
    if len(columns) < len(parts):
        raise source.error(
            _first_cell(words), "the words and their coefficients differ in number; correct it"
        )
    rows = zip(words, *columns, strict=True)
    return [_term(source, word, row if len(row) > 1 else row[0]) for word, *row in rows]


def _constants(source: SumText, members: dict[Cell, Node]) -> list[WrittenTerm]:
    terms = (_term(source, name, value) for name, value in members.items() if _is_a_term(name, value))
    return [term for term in terms if term.word == IDENTITY]


def _term(source: SumText, word: Node, coefficient: Node, sites: Node | None = None) -> WrittenTerm:
    """Return one term, whose coefficient is a number or its two parts.

    With `sites`, the word has a letter for each.
    """
    assert isinstance(word, Cell)
    parts = _parts_of(coefficient)
    if parts is None:
        raise source.error(word, "expected one number as its coefficient, or a real and an imaginary part")
    term = source.term(word, parts)
    if sites is None:
        return term
    given = sites if isinstance(sites, list) else [None]
    cells = [site for site in given if isinstance(site, Cell) and site.text.isdecimal()]
    if not len(given) == len(cells) == len(word.text) or word.text.strip("IXYZ"):
        raise source.error(word, "expected one site for each letter; correct it")
    factors = " ".join(letter + site.text for letter, site in zip(word.text, cells, strict=True))
    return WrittenTerm(factors or IDENTITY, term.coefficient, (*term.cells, *cells))


def _parts_of(coefficient: Node) -> list[Cell] | None:
    parts = [coefficient] if isinstance(coefficient, Cell) else coefficient
    if isinstance(parts, dict):
        values = list(parts.values())
        positions = coefficient_positions(tuple(name.text for name in parts), None)
        parts = [values[position] for position in positions]
    cells = [part for part in parts if isinstance(part, Cell)]
    return cells if len(cells) == len(parts) and len(cells) in (1, 2) else None


def _is_a_term(name: Cell, value: Node) -> bool:
    """Say whether a member is a word with its coefficient.

    A word over a long list is an array's name, and "constant": true is a setting.
    """
    if not is_word(name.text) or (parts := _parts_of(value)) is None:
        return False
    return parts[0].text.lower() not in ("true", "false")


def _holds_a_word(node: Node) -> bool:
    return isinstance(node, Cell) and is_word(node.text)


def _is_a_list_of_words(node: Node) -> bool:
    return isinstance(node, list) and bool(node) and all(map(_holds_a_word, node))


def _first_cell(node: Node) -> Cell:
    return node if isinstance(node, Cell) else _first_cell(next(iter(node)))
