"""Read the text of a Pauli sum: find where it starts, try each grammar on it, and add it up.

A text with quotes inside brackets holds records. Any other is read both as a formula and as a table. If both
succeed and differ, the user hears of both. If neither does, the one that got further reports its error.
"""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base.memory import without_garbage_collection
from ..._base.text import shortened
from ..._base.types import Array
from ..._paulis.formulas import WrittenTerm, read_formula
from ..._paulis.spelling import is_label
from ..._paulis.sums import added_up, has_projectors
from ..._paulis.tokens import (
    Token,
    TokenError,
    tokens_of,
)
from .._tables.lines import without_comments
from .._tables.spelling import plain_characters
from . import brackets
from .readings import Choice, Reading, left_out
from .records import read_records
from .repeats import Shortened, shortened_runs
from .tables import NO_ROW, NoTableError, is_a_header, is_a_row_below, read_named_table, read_unnamed_table
from .titles import ANY_WORD, begins_the_terms, kinds_of_data

_ASSIGNMENT = re.compile(r"\s*(?:[\w.]+ *=\s*)?")
# Brackets around quotes, or around a list of coefficients. Other brackets are a table's or a formula's.
_NESTED = re.compile(
    rf"""(?:(?:{brackets.OPENING})\s*)+(?:["']|np\.str_|[-+.\d][-+.\dej,; ()\[\]\s]*[,;][\s\[(]*["'])"""
    r"""|cirq\.PauliSum|\(\[[^\[\]]*\], \[""",
    re.ASCII,
)
_OBSERVABLE = re.compile(r"<SparseObservable with \d+ terms? on \d+ qubits?:(?P<terms>.*)>\s*", re.DOTALL)
_COUNT = re.compile(r"""["']?\d+["',; \t]*\n\s*[^\s+]""")
_DECIMAL_COMMA = re.compile(r"(?<![\w.,(\[])(\d+),(\d++)(?![.,)\]])")
_ROUNDED_BY_CIRQ = re.compile(r"\*(?:(?<=\d\.\d{3}\*)|(?<=\d\.\d{3}j\*)|(?<=\d\.\d{3}j\)\*))[XYZ]\(q\(")
# Of the largest coefficient; a fermion mapping leaves imaginary parts of about 1e-17.
_HERMITIAN_WITHIN = 1e-12


class ParsedSum(NamedTuple):
    """Distinct words with their coefficients, and what the user should know of the reading."""

    words: tuple[str, ...]
    coefficients: Array
    warnings: tuple[str, ...]
    is_whole_file: bool  # nothing in the file is left out


def looks_like_a_sum(text: str) -> bool:
    """Return whether Qiskit printed the text, or one of its last two lines is a term. This is always quick.

    A lone I does not count, since it may be Mathematica's imaginary unit. Nor does a JSON object, whose
    member X may be an array.
    """
    if "SparsePauliOp(" in without_comments(text[:2000]):
        return True
    lines = without_comments(plain_characters(text[-2000:])).strip(' \t\n,;"').split("\n")
    candidates = [line for line in lines[-2:] if re.search("[XYZ]|II", line) and not re.search("[{}]", line)]
    kinds = [kinds_of_data(line).lower() for line in candidates]
    return any({"w", "n"} <= set(each) for each in kinds)


def read_pauli_sum(text: str, choice: Choice, has_decimal_commas: bool | None = None) -> ParsedSum | None:
    """Return the sum that the text holds, or None if it holds no Pauli word with a coefficient.

    Every token of the text is consumed, is named in a warning, or raises a ValueError.
    """
    original = plain_characters(text)
    if not ANY_WORD.search(original):
        return None
    if choice.key is not None and not (choice.key in original or choice.key.isdecimal()):
        raise ValueError(f"the file has no member or column {choice.key!r}; check the name")
    source = shortened_runs(original)
    if source.runs:
        # An error is reported from the whole text, in which it has its own line.
        with contextlib.suppress(ValueError):
            if found := _sum_in(source, choice, has_decimal_commas):
                return found
    with without_garbage_collection():
        return _sum_in(Shortened(original, [], []), choice, has_decimal_commas)


def _sum_in(source: Shortened, choice: Choice, has_decimal_commas: bool | None) -> ParsedSum | None:
    original = source.text
    uncommented = _with_comments_blanked(original)

    def at_its_line(error: TokenError) -> str:
        cell, start, _ = error.token
        shown = shortened(original[start : start + len(cell)], 60)
        return f"line {source.line_of(start)} ({shown!r}): {error}"

    warnings: list[str] = []
    try:
        read, consumed, doubts = _reading(original, uncommented, choice, has_decimal_commas, warnings)
        terms = source.all_terms(read)
        if terms is None or not any(term.word for term in terms):
            return None
        doubts += _labels_taken_for_sites(read)
        words, coefficients = added_up(terms)
    except TokenError as error:
        raise ValueError(at_its_line(error)) from None
    first_doubts = {str(doubt): doubt for doubt in reversed(doubts)}
    warnings += map(at_its_line, reversed(first_doubts.values()))
    unused = left_out(source, uncommented, consumed)
    if _ROUNDED_BY_CIRQ.search(uncommented):
        warnings.append("Cirq has rounded the coefficients to three decimals; write the sum's repr() instead")
    warnings += filter(None, [unused, _not_hermitian(words, coefficients)])
    return ParsedSum(words, coefficients, tuple(warnings), is_whole_file=unused is None)


def _reading(
    original: str, text: str, choice: Choice, has_decimal_commas: bool | None, warnings: list[str]
) -> Reading:
    """Pass over the title, which is all the lines before the first that some grammar takes."""
    above = ""
    for line, below in itertools.pairwise(itertools.chain(_lines(text, 0), [Token("", len(text))])):
        assignment = _ASSIGNMENT.match(text, line.start)
        assert assignment is not None  # the pattern may be empty
        start = assignment.end()
        if _NESTED.match(text, start):
            return read_records(brackets.parse_brackets(original, start), choice)
        if observable := _OBSERVABLE.fullmatch(text, start):
            terms, doubts = read_formula(tokens_of(Token(observable["terms"], observable.start("terms"))))
            return Reading(terms, [Token(observable[0], start)], doubts)
        if is_a_header(line, below):
            rows = _with_decimal_points(text[below.start :], has_decimal_commas, warnings)
            return read_named_table(line, list(_lines(rows, below.start)), choice)
        if begins_the_terms(line, start, below) or is_a_row_below(above, line.text):
            body = Token(_with_decimal_points(text[start:], has_decimal_commas, warnings), start)
            if not ANY_WORD.search(body.text):
                break
            reading = _formula_or_table(body, choice, warnings)
            if _COUNT.match(body.text):
                count = Token(body.text.partition("\n")[0].strip(), start)
                problem = "this was added as a constant, but may be a count; remove it, or give it a sign"
                reading.doubts.append(TokenError(count, problem))
            if text is original:
                return reading
            # The comments between the terms are not consumed.
            lines = [each._replace(text=each.text.rstrip()) for each in _lines(body.text, start)]
            return reading._replace(consumed=lines)
        above = line.text
    return Reading([], [], [])


def _formula_or_table(body: Token, choice: Choice, warnings: list[str]) -> Reading:
    tokens = tokens_of(body)

    def as_a_formula() -> Reading:
        terms, doubts = read_formula(tokens)
        return Reading(terms, [body], doubts)

    formula = _attempt(as_a_formula)
    table = _attempt(lambda: read_unnamed_table(body, tokens, choice))
    if isinstance(formula, TokenError) and isinstance(table, TokenError):
        raise _likelier_error(body, formula, table)
    if isinstance(formula, TokenError) or isinstance(table, TokenError):
        return next(each for each in (formula, table) if isinstance(each, Reading))
    if has_projectors(table.terms):  # as 0.5 Z0+Z1 would, or 0.5 Z- above 2 XX
        return table if len(_widths_of_labels(formula.terms)) > 1 else formula
    if _are_equal(formula.terms, table.terms):
        return formula
    readings = [("a table", table), ("a formula", formula)]
    if not _suggests_a_table(body, table):
        readings.reverse()
    (taken, reading), (other, rival) = readings
    warnings.append(
        f"the text was read as {taken}, {_beginning(reading, rival)}, but as {other} it is "
        f"{_beginning(rival, reading)}; to decide, write each term as coefficient * word, with + between"
    )
    return reading


def _attempt(read: Callable[[], Reading]) -> Reading | TokenError:
    try:
        return read()
    except TokenError as error:
        return error


def _likelier_error(body: Token, formula: TokenError, table: TokenError) -> TokenError:
    """Return the error of the reading that got further. A table with one bad line got to the end."""
    formula_line, table_line = (
        body.text.count("\n", 0, each.token.start - body.start) for each in (formula, table)
    )
    if table_line == formula_line and str(table) == NO_ROW:
        return formula  # which says more
    return formula if isinstance(table, NoTableError) and table_line < formula_line else table


def _are_equal(first: list[WrittenTerm], second: list[WrittenTerm]) -> bool:
    return [term[:2] for term in first] == [term[:2] for term in second]


def _suggests_a_table(body: Token, table: Reading) -> bool:
    """Say whether a text that is both a formula and a table is likelier the table.

    A single row is so only if it is a word and a plain coefficient, as in "Z0 -0.5" and unlike "Z0 Z1 -1".
    """
    if "\n" in body.text.strip():
        return True
    if any(term.word is None or term.coefficient.imag for term in table.terms):
        return False
    is_a_plain_row = not table.doubts and ("." in body.text or is_label(str(table.terms[0].word)))
    return len(table.terms) > 1 or is_a_plain_row


def _beginning(reading: Reading, rival: Reading) -> str:
    """Return the first terms in which a reading differs from its rival."""
    pairs = zip(reading.terms, rival.terms, strict=False)
    first = next((i for i, (own, other) in enumerate(pairs) if own[:2] != other[:2]), 0)
    shown = [
        f"{term.coefficient:+g} {shortened(term.word or '', 40)}" for term in reading.terms[first : first + 2]
    ]
    return repr(" ".join(["..."] * (first > 0) + shown + ["..."] * (len(reading.terms) > first + 2)).strip())


def _widths_of_labels(terms: list[WrittenTerm]) -> set[int]:
    return {len(word) for word, _, _ in terms if word and is_label(word)}


def _labels_taken_for_sites(terms: list[WrittenTerm]) -> list[TokenError]:
    """Return a doubt for each word such as Z0 or -Z that could be a label with projectors, as others are."""
    if not has_projectors(terms):
        return []
    widths = _widths_of_labels(terms)
    problem = (
        "this was not read as a label with projectors, though others were; name the sites, as in (0_0 Z_1)"
    )
    return [
        TokenError(token, problem)
        for word, _, token in terms
        if len(token.text) in widths and not (word and is_label(word) and len(word) == len(token.text))
    ]


def _not_hermitian(words: tuple[str, ...], coefficients: Array) -> str | None:
    """Return a warning that names the largest imaginary part, or None if the sum is Hermitian."""
    imaginary = np.abs(coefficients.imag)
    worst = int(imaginary.argmax())
    if imaginary[worst] <= _HERMITIAN_WITHIN * np.abs(coefficients).max():
        return None
    return (
        f"the sum is not Hermitian, as {shortened(words[worst], 40)} has the coefficient "
        f"{coefficients[worst]:.6g}; check the file if it is meant to be a Hamiltonian"
    )


def _lines(text: str, start: int) -> Iterator[Token]:
    """Return the lines that hold more than a spreadsheet's padding."""
    found = re.finditer(r"[^\n]+", text)
    return (Token(line[0], start + line.start()) for line in found if line[0].strip(' \t,;"'))


def _with_comments_blanked(text: str) -> str:
    """Return the text with blanks in the place of its comments, so that every other character keeps its
    position.
    """
    bare = without_comments(text)
    if len(bare) == len(text):
        return text
    pairs = itertools.zip_longest(bare.split("\n"), text.split("\n"), fillvalue="")
    return "\n".join(short.ljust(len(whole)) for short, whole in pairs)


def _with_decimal_points(body: str, has_decimal_commas: bool | None, warnings: list[str]) -> str:
    """Return the text with points for its decimal commas.

    Commas between digits are decimal marks if no other comma parts two cells, or if they are quoted.
    """
    if "," not in body or has_decimal_commas is False:
        return body
    pieces = body.split('"')
    commas_part_cells = "," in _DECIMAL_COMMA.sub("", " ".join(pieces[::2]))
    changed = slice(1, None, 2) if commas_part_cells and not has_decimal_commas else slice(None)
    numbers = [found[0] for piece in pieces[changed] for found in _DECIMAL_COMMA.finditer(piece)]
    if numbers and not has_decimal_commas and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", n) for n in numbers):
        warnings.append(
            f"the comma in {numbers[0]} was read as a decimal mark; if it groups thousands, remove it"
        )
    pieces[changed] = [_DECIMAL_COMMA.sub(r"\1.\2", piece) for piece in pieces[changed]]
    return '"'.join(pieces)
