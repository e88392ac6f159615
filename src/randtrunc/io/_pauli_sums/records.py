"""Find the terms in nested lists and dicts."""

import functools
import re

from ..._paulis.formulas import WrittenTerm, read_formula
from ..._paulis.spelling import IDENTITY, QISKITS_LETTERS, TO_PLAIN_LETTERS, word_in_cell
from ..._paulis.tokens import NUMBERS, OTHER, PAULI_WORD, Token, TokenError, kinds_of, tokens_of
from .._columns.choice import listed
from .._tables.names import Role, role_of
from .brackets import Node
from .readings import Choice, Reading, term_of, unnamed_term

_WORD_NAME = re.compile(r"(?i).*(?:pauli|label|string|word).*|(?:.*_)?(?:term|op|operator|observable|key)s?")
_SITES_NAME = re.compile(r"(?i)qubits|wires|sites|indices|targets")
_WEIGHT_NAME = re.compile(r"(?i)weights?")


def read_records(node: Node, choice: Choice) -> Reading:
    """Return all the terms in a value. What is no term is not consumed, and so will be named."""
    records = _Records(choice)
    terms = records.terms_in(node)
    return Reading(terms, records.consumed, records.doubts)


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


class _Records:
    def __init__(self, choice: Choice) -> None:
        self._choice = choice
        self.consumed: list[Token] = []
        self.doubts: list[TokenError] = []

    def terms_in(self, node: Node) -> list[WrittenTerm]:
        if isinstance(node, dict):
            return self._terms_of_members(node)
        if isinstance(node, list):
            return self._terms_of_items(node)
        tokens = tokens_of(node)
        kinds = set(kinds_of(tokens))
        if PAULI_WORD not in kinds or OTHER in kinds or kinds.isdisjoint(NUMBERS):
            return []
        terms, doubts = read_formula(tokens)
        self.consumed.append(node)
        self.doubts += doubts
        return terms

    def _terms_of_items(self, items: list[Node]) -> list[WrittenTerm]:
        if len(items) == 3 and _are_letters(items[0]) and _is_flat(items[1]) and not _is_a_word(items[2]):
            return [self._term(items[0], items[2], sites=items[1])]
        words = [item for item in items if isinstance(item, Token) and item.kind == PAULI_WORD]
        others = [item for item in items if not _is_a_word(item)]
        numbers = [item for item in others if isinstance(item, Token)]
        if len(words) > 1 and others:
            width = len(items) // len(words)
            rows = [items[start : start + width] for start in range(0, len(items), width)]
            if any(sum(map(_is_a_word, row)) != 1 for row in rows) or width == 1:
                raise TokenError(words[0], "some word in this list has no coefficient; add what is missing")
            return [term for row in rows for term in self._terms_of_items(row)]
        if words and others and len(numbers) == len(others):
            self.consumed += words + numbers
            return [unnamed_term(words[0], numbers, self.doubts)]
        if len(words) == 1 and len(others) == 1:
            return [self._term(words[0], others[0])]
        if len(items) == 2 and sum(map(_is_a_list_of_words, items)) == 1:
            column, coefficients = items if _is_a_list_of_words(items[0]) else items[::-1]
            return self._terms_of_columns(column, [coefficients])
        return [term for item in items for term in self.terms_in(item)]

    def _terms_of_members(self, members: dict[Token, Node]) -> list[WrittenTerm]:
        if record := self._terms_of_a_record(members):
            return record
        chosen = [value for name, value in members.items() if name.text == self._choice.key]
        if chosen and (terms := self.terms_in(chosen[0])):
            return terms + self._constants(members)

        own = []
        inner = {}
        for name, value in members.items():
            if _is_a_term(name, value):
                own.append(self._term(name, value))
            elif terms := self.terms_in(value):
                inner[name] = terms
        if len(inner) + any(term.word != IDENTITY for term in own) > 1:
            names = listed([name.text for name in inner])
            raise ValueError(f"there are several sums ({names}); {self._choice.remedy}")
        return own + [term for terms in inner.values() for term in terms]

    def _terms_of_a_record(self, members: dict[Token, Node]) -> list[WrittenTerm]:
        """Read {"label": "ZZ", "coeff": 0.5}, or the same with a list under each name. Empty if neither."""
        named = [name for name in members if name.kind != PAULI_WORD]
        word_names = [name for name in named if _WORD_NAME.fullmatch(name.text)]
        word_names = [n for n in word_names if _is_a_word(members[n]) or _is_a_list_of_words(members[n])]
        if len(word_names) != 1:
            return []
        words = members[word_names[0]]
        site_names = [name for name in named if _SITES_NAME.fullmatch(name.text)]
        rest = [name for name in named if name is not word_names[0] and name not in site_names]
        positions = coefficient_positions(tuple(name.text for name in rest), self._choice.key)
        if not positions and len(rest) != 1:
            raise TokenError(
                word_names[0], 'the coefficient is missing, or has no known name; call it "coeff"'
            )
        parts = [members[rest[position]] for position in positions or [0]]
        if isinstance(words, list):
            return self._terms_of_columns(words, parts) + self._constants(members)
        sites = next((members[name] for name in site_names if isinstance(members[name], list)), None)
        return [self._term(words, parts if len(parts) > 1 else parts[0], sites)]

    def _terms_of_columns(self, words: Node, parts: list[Node]) -> list[WrittenTerm]:
        """Return the terms of a list of words.

        `parts` is the list of coefficients, or the lists of their real and imaginary parts.
        """
        assert isinstance(words, list)
        assert isinstance(words[0], Token)
        columns = [part for part in parts if isinstance(part, list) and len(part) == len(words)]
        if len(columns) < len(parts):
            raise TokenError(words[0], "the words and their coefficients differ in number; correct it")
        rows = zip(words, *columns, strict=True)
        return [self._term(word, row if len(row) > 1 else row[0]) for word, *row in rows]

    def _constants(self, members: dict[Token, Node]) -> list[WrittenTerm]:
        terms = [(name, value) for name, value in members.items() if _is_a_term(name, value)]
        return [self._term(name, value) for name, value in terms if word_in_cell(name.text)[0] == IDENTITY]

    def _term(self, word: Node, coefficient: Node, sites: Node | None = None) -> WrittenTerm:
        """Return one term, whose coefficient is a number or its two parts.

        With `sites`, the word has a letter for each.
        """
        assert isinstance(word, Token)
        parts = _parts_of(coefficient)
        if parts is None:
            raise TokenError(word, "expected one number as its coefficient, or a real and an imaginary part")
        self.consumed += (word, *parts)
        if sites is None:
            return term_of(word, parts)
        cells = [site for site in sites if isinstance(site, Token) and site.text.isdecimal()]
        if not len(sites) == len(cells) == len(word.text) or not _are_letters(word):
            raise TokenError(word, "expected one site for each letter; correct it")
        self.consumed += cells
        letters = word.text.translate(TO_PLAIN_LETTERS)
        factors = [f"{letter}{int(site.text)}" for letter, site in zip(letters, cells, strict=True)]
        return WrittenTerm(" ".join(factors) or IDENTITY, term_of(None, parts).coefficient, word)


def _parts_of(coefficient: Node) -> list[Token] | None:
    if isinstance(coefficient, Token):
        return [coefficient]
    parts = coefficient
    if isinstance(parts, dict):
        values = list(parts.values())
        positions = coefficient_positions(tuple(name.text for name in parts), None)
        parts = [values[position] for position in positions]
    cells = [part for part in parts if isinstance(part, Token)]
    return cells if len(cells) == len(parts) and len(cells) in (1, 2) else None


def _is_a_term(name: Token, value: Node) -> bool:
    """Say whether a member is a word with its coefficient.

    A word over a long list is an array's name, and "constant": true is a setting.
    """
    if name.kind != PAULI_WORD or (parts := _parts_of(value)) is None:
        return False
    return parts[0].text.lower() not in ("true", "false")


def _is_a_word(node: Node) -> bool:
    return isinstance(node, Token) and node.kind == PAULI_WORD


def _are_letters(node: Node) -> bool:
    return isinstance(node, Token) and not node.text.strip(QISKITS_LETTERS)


def _is_flat(node: Node) -> bool:
    return isinstance(node, list) and all(
        isinstance(item, Token) and item.kind != PAULI_WORD for item in node
    )


def _is_a_list_of_words(node: Node) -> bool:
    return isinstance(node, list) and bool(node) and all(map(_is_a_word, node))
