"""Read the text of a Pauli sum: find where it starts, hand it to the reader of its form, and add it up."""

import itertools
import re
from typing import NamedTuple

from ..._base.types import Array
from .._tables.lines import without_comments
from .._tables.spelling import plain_characters
from .brackets import OPENING, parse_brackets
from .formulas import kinds_of_tokens, read_formula
from .records import terms_in
from .spelling import BARE_WORD
from .tables import is_a_header, named_rows, read_table, unnamed_rows
from .terms import Cell, SumText, WrittenTerm, added_up, not_hermitian, unused_parts

_ANY_WORD = re.compile(rf"(?<![A-Za-z_])(?=[IXYZP]){BARE_WORD}|\[\]|frozenset")
_ASSIGNMENT = re.compile(r"\s*(?:[\w.]+ *=\s*)?")
# Brackets around quotes, or around a list of coefficients. Other brackets are a table's or a formula's.
_NESTED = re.compile(
    rf"""(?:(?:{OPENING})\s*)+(?:["']|np\.str_|[-+.\d][-+.\dej,; ()\[\]\s]*[,;][\s\[(]*["'])"""
    r"""|cirq\.PauliSum|\(\[[^\[\]]*\], \[""",
    re.ASCII,
)
_OBSERVABLE = re.compile(r"<SparseObservable with \d+ terms? on \d+ qubits?:(?P<terms>.*)>\s*", re.DOTALL)
# A term with a typo must stop the reader, and not pass for a title.
_MISTYPED_TERMS = (
    r"\W*\d*\.\d.*",
    r"\S+?[\s,;:]+\(?-?\d*\.\d+\W*",
    rf"\W*\d\S*[\s,;*]+{BARE_WORD}\W*",
    rf"\W*{BARE_WORD}[\s,;:]+(?:[-+]?\d\S*|(?i:nan|-?inf|n/?a|null|none|missing))\W*",
)
_MISTYPED_TERM = re.compile("|".join(_MISTYPED_TERMS))
_DECIMAL_COMMA = re.compile(r"(?<![\w.,(\[])(\d+),(\d++)(?![.,)\]])")
_ROUNDED_BY_CIRQ = re.compile(r"(?<![\d.])\d+\.\d{3}j?\)?\*[XYZ]\(q\(")
_LONGEST_LINE_JUDGED = 10_000


class ParsedSum(NamedTuple):
    """Distinct words with their coefficients, and what the user should know of the reading."""

    words: tuple[str, ...]
    coefficients: Array
    warnings: tuple[str, ...]
    is_whole_file: bool  # no number in the file is left over


def looks_like_a_sum(text: str) -> bool:
    """Return whether Qiskit printed the text, or one of its last two lines is a term. This is always quick.

    A lone I does not count, since it may be Mathematica's imaginary unit.
    """
    if "SparsePauliOp(" in without_comments(text[:2000]):
        return True
    lines = without_comments(plain_characters(text[-2000:])).strip(' \t\n,;"').split("\n")
    return any(
        re.search("[XYZ]|II", line) and _is_data(line, needs=("word", "number")) for line in lines[-2:]
    )


def read_pauli_sum(
    text: str, key: str | None, how_to_choose: str, has_decimal_commas: bool | None = None
) -> ParsedSum | None:
    """Return the sum that the text holds, or None if it holds no Pauli word with a coefficient.

    Every number in the text is used, is named in a warning, or raises a ValueError.
    """
    original = plain_characters(text)
    if not _ANY_WORD.search(original):
        return None
    if key is not None and not (key in original or key.isdecimal()):
        raise ValueError(f"the file has no member or column {key!r}; check the name")
    source = SumText(original, _with_comments_blanked(original), key, how_to_choose)
    terms = _terms(source, has_decimal_commas)
    if all(term.word is None for term in terms):
        return None
    words, coefficients = added_up(source, terms)
    unused = unused_parts(source, terms)
    warnings = [*source.warnings, unused, not_hermitian(words, coefficients)]
    if _ROUNDED_BY_CIRQ.search(source.text):
        warnings.append("Cirq has rounded the coefficients to three decimals; write the sum's repr() instead")
    return ParsedSum(words, coefficients, tuple(filter(None, warnings)), is_whole_file=unused is None)


def _terms(source: SumText, has_decimal_commas: bool | None) -> list[WrittenTerm]:
    """Pass over the title, which is all the lines before the first that some reader takes."""
    lines = _lines(source.text, 0)
    for line, below in itertools.zip_longest(lines, lines[1:]):
        assignment = _ASSIGNMENT.match(source.text, line.start)
        assert assignment is not None  # the pattern may be empty
        start = assignment.end()
        if _NESTED.match(source.text, start):
            return terms_in(source, parse_brackets(source, start))
        if observable := _OBSERVABLE.fullmatch(source.text, start):
            first, *others = read_formula(source, Cell(observable["terms"], observable.start("terms")))
            counts = Cell(source.text[start : observable.start("terms")], start)
            return [first._replace(cells=(*first.cells, counts)), *others]
        if below is not None and is_a_header(line, below):
            lines = _lines(_with_decimal_points(source, below.start, has_decimal_commas), below.start)
            return read_table(source, *named_rows(lines, header=line))
        if _begins_the_terms(line, start, below):
            body = _with_decimal_points(source, start, has_decimal_commas)
            return _terms_with_no_header(source, Cell(body, start))
    return []


def _terms_with_no_header(source: SumText, body: Cell) -> list[WrittenTerm]:
    if not _ANY_WORD.search(body.text):
        return []
    rows = unnamed_rows(body)
    return read_formula(source, body) if rows is None else read_table(source, rows, names=None)


def _begins_the_terms(line: Cell, start: int, below: Cell | None) -> bool:
    text = line.text[start - line.start :].strip()
    if start > line.start + len(line.text) - len(line.text.lstrip()) and not _ANY_WORD.search(text):
        return False  # a setting, such as "n = 4", or an assignment whose value is on the next line
    if kinds_of_tokens(text) - {"comma"} == {"word"}:
        return below is None or bool(re.match(r"\s*(\+|- )", below.text))
    return _is_data(text.strip("{}"), needs=()) or bool(_MISTYPED_TERM.fullmatch(text))


def _is_data(line: str, needs: tuple[str, ...]) -> bool:
    whole_terms = (
        line if len(line) < _LONGEST_LINE_JUDGED else re.sub(r"[^-+]*$", "", line[:_LONGEST_LINE_JUDGED])
    )
    kinds = kinds_of_tokens(whole_terms.replace(":", " "))
    is_a_date = bool(re.fullmatch(r"\W*\d+([-.])\d+\1\d+[\W\d]*", line))
    is_punctuation = not kinds & {"number", "word", "open"}
    return kinds >= set(needs) and not ("unknown" in kinds or is_a_date or is_punctuation)


def _lines(text: str, start: int) -> list[Cell]:
    """Return the lines that hold more than a spreadsheet's padding."""
    found = re.finditer(r"[^\n]+", text)
    return [Cell(line[0], start + line.start()) for line in found if line[0].strip(' \t,;"')]


def _with_comments_blanked(text: str) -> str:
    """Return the text with blanks in the place of its comments, so that every other character keeps its
    position.
    """
    bare = without_comments(text)
    if len(bare) == len(text):
        return text
    pairs = itertools.zip_longest(bare.split("\n"), text.split("\n"), fillvalue="")
    return "\n".join(short.ljust(len(whole)) for short, whole in pairs)


def _with_decimal_points(source: SumText, start: int, has_decimal_commas: bool | None) -> str:
    """Return the text from `start` on, with points for its decimal commas.

    Commas between digits are decimal marks if no other comma parts two cells, or if they are quoted.
    """
    body = source.text[start:]
    if "," not in body or has_decimal_commas is False:
        return body
    pieces = body.split('"')
    commas_part_cells = "," in _DECIMAL_COMMA.sub("", " ".join(pieces[::2]))
    changed = slice(1, None, 2) if commas_part_cells and not has_decimal_commas else slice(None)
    numbers = [found[0] for piece in pieces[changed] for found in _DECIMAL_COMMA.finditer(piece)]
    if numbers and not has_decimal_commas and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", n) for n in numbers):
        source.warn(
            f"the comma in {numbers[0]} was read as a decimal mark; if it groups thousands, remove it"
        )
    pieces[changed] = [_DECIMAL_COMMA.sub(r"\1.\2", piece) for piece in pieces[changed]]
    return '"'.join(pieces)
