"""A Pauli sum in a file: a formula, a table, or a list. No number that may be a term is left out."""

import operator
import re
from collections.abc import Iterator
from typing import Any, Literal

from .._paulis.formulas import WrittenTerm, read_formula
from .._paulis.numbers import COEFFICIENT, is_number, parse_number
from .._paulis.words import (
    CONSTANT,
    IDENTITY,
    QISKITS_LETTERS,
    TO_PLAIN_LETTERS,
    WORD,
    is_label,
    word_in_cell,
)
from ._headers import CHOOSE_ONE, amplitude_positions, joined, listed, role_of
from ._literals import Members, leaves
from ._tables import Column, Table, why_no_number
from ._text import ENCLOSED, Text, is_numeral, split_rows

NO_SUM = (
    "there are no Pauli strings with coefficients; write one term on each line, as in 0.5 IZZ or 0.5 Z0 Z1, "
    "with sites that are whole numbers"
)
_WORD = re.compile(rf"(?<![A-Za-z]){WORD}", re.ASCII)
_PARTS_OF_A_FORMULA = re.compile(rf"{_WORD.pattern}|{COEFFICIENT}|np\.\w+|cirq\.\w+", re.ASCII)
_LABELS_ADDED_UP = re.compile(r"[-+]?(?:[IXYZ]\d*)+(?:[-+](?:\d*[IXYZ]\d*)+|[-+]\d+)+")
_PREFIX = re.compile(r"\s*(?:[\w.]+ *=|QubitOperator:|<SparseObservable with [^:]*:)")
_NUMBER_IN_A_TITLE = re.compile(r"(?<![\w.-])[-+]?\.?\d(?![\d.]*[-A-Za-z])")
_CIRQS_ROUNDED_TERM = re.compile(r"(?<![\d.])\d+\.(\d{3})(?![\deE])")
_METADATA = re.compile(r"n|\w*[a-z_]{3}[\w -]*")
_SITES = re.compile(r"\[[\d, ]*\]", re.ASCII)


def kind_of_sum(text: Text) -> tuple[Literal["table", "formula"], bool]:
    """Return how a sum in this text would be written, and whether most lines with a number are its terms."""
    kinds = {line: _kind_of_line(line) for line in map(_start_of, text.sample) if line.strip()}
    terms = [line for line, kind in kinds.items() if kind]
    # A lone I is Mathematica's imaginary unit.
    has_words = any(re.search(r"[XYZxyz]|[Ii]{2}|I\d|\[\]", line) for line in terms)
    others = [line for line, kind in kinds.items() if not kind and re.search(r"\d", line)]
    is_a_sum = has_words and (2 * len(terms) >= len(others) or kinds[next(reversed(kinds))] is not None)
    return "table" if "table" in kinds.values() else "formula", is_a_sum


def _start_of(line: str) -> str:
    """Return as much of a line as shows its kind. A whole sum may be one line, and so may one label."""
    return " ".join(line.split(" ", 500)[:500])


def _kind_of_line(line: str) -> Literal["table", "formula"] | None:
    line = _PREFIX.sub("", line, count=1) if _PREFIX.match(line) else line
    unenclosed = ENCLOSED.sub("", line).strip()
    for separator in [mark for mark in ";\t," if mark in unenclosed] + [None]:
        try:
            cells = next((cells for _, cells in split_rows([line], separator, of_a_sum=True)), [])
        except ValueError:  # a quoted cell goes on in the next line
            cells = [cell.strip('" ') for cell in line.split(separator)]
        shape = "".join("w" if word_in_cell(cell) else "n" if is_numeral(cell) else "?" for cell in cells)
        if separator is not None and "w" in shape and "n" in shape:
            return "table"
    if not any(map(_LABELS_ADDED_UP.fullmatch, cells)) and _is_a_row(cells, shape, line):
        return "table"
    if not _WORD.search(line) or _is_prose(line):
        return None
    return "formula" if re.search(r"[-+*]|(?<![\w(])\d", line) else None


def _is_a_row(cells: list[str], shape: str, line: str) -> bool:
    """Say whether cells that blanks part are no formula. The shape has w for a word and n for a number."""
    if re.fullmatch(r"n?wn+\?", shape):
        return cells[-1].isalpha() and cells[-1].islower()  # a note
    if not re.fullmatch("n*wn*", shape) or "n" not in shape:
        return False
    is_a_term = shape.startswith("nw") and is_number(cells[0]) and bool(_WORD.fullmatch(cells[1]))
    adds_constants = all(cell[0] in "+-" for cell in cells[2:]) and not (cells[2:] and cells[0].isdigit())
    return not (is_a_term and adds_constants) or ":" in line or '"' in line


def _is_prose(line: str) -> bool:
    return bool(re.search(r"[^\W\d_]{3}", _PARTS_OF_A_FORMULA.sub(" ", _start_of(line))))


def terms_in_formula(text: Text) -> list[WrittenTerm]:
    """Return the terms of a formula, perhaps below titles. Places are positions in the body."""
    first = 1
    for line in text.sample:
        if _PREFIX.match(line) or (line.strip() and not _is_prose(line)):
            break
        first += 1
    if first > len(text.sample) or not _WORD.search(text.body):
        raise ValueError(NO_SUM)
    titles = [number for number in range(1, first) if text.sample[number - 1].strip()]
    if not (titles and all(map(role_of, text.sample[titles[-1] - 1].split()))):  # which would be a header
        require_plain_titles(text, titles)
    start = text.start_of(first)
    if prefix := _PREFIX.match(text.body, start):
        start = prefix.end()
    formula = text.body.rstrip().removesuffix(">") if "<" in text.body[:start] else text.body
    terms = read_formula(formula, is_a_file=True, start=start)
    _require_no_count(text, first)
    _require_no_rounding(text)
    return terms


def require_plain_titles(text: Text, titles: list[int]) -> None:
    """Stop at a title that may be a damaged term, or holds a number that may be a constant."""
    for line in titles:
        title = text.sample[line - 1]
        has_a_cell_of_a_word = any(word_in_cell(cell.strip('" ')) for cell in re.split(r"[,;\t]", title))
        if has_a_cell_of_a_word or (_WORD.search(title) and not _is_prose(title)):
            raise text.error(
                line, "a coefficient or a separator is missing; add it, or put # before the line"
            )
        if _NUMBER_IN_A_TITLE.search(title):
            problem = "this is a title, or holds a constant"
            raise text.error(line, f"{problem}; put # before it, or write the constant as a term")


def _require_no_count(text: Text, line: int) -> None:
    rest = text.body[text.start_of(line) :][:1000]
    if re.match(r"\s*\d+[ \t,;]*\n\s*[^\s+*]", rest):
        raise text.error(
            line, "this counts the terms, or is a constant; remove the line, or write it with a decimal point"
        )


def _require_no_rounding(text: Text) -> None:
    """Stop at Cirq's `str`, unless its three decimals end in 0, as those of a number such as 0.25 do."""
    if "(q(" not in text.body:
        return
    for found in _CIRQS_ROUNDED_TERM.finditer(text.body):
        if found[1][-1] != "0" or found[0] == "0.000":
            raise text.error_at(
                found.start(), "Cirq's str rounds to three decimals; save repr(operator), which is exact"
            )


def holds_words(value: Any) -> bool:
    """Say whether a list or an object has Pauli words where a sum has them."""
    if isinstance(value, dict):
        return bool(_word_keys(value)) or any(map(holds_words, value.values()))
    if not isinstance(value, list):
        return False
    return any(leaf.strip("I") and word_in_cell(leaf) for item in value[:200] for leaf in leaves(item)) or (
        any(len(leaf) > 1 and not leaf.strip("I") for leaf in leaves(value[:1]))
    )


def _word_keys(members: dict[str, Any]) -> list[str]:
    """Return the names that are words with a coefficient. A single letter with a list is an array's name."""

    def is_a_term(name: str, value: Any) -> bool:
        is_an_array = isinstance(value, list) and (len(value) != 2 or len(name) == len(members) == 1)
        return not is_an_array and not re.fullmatch(CONSTANT, name) and bool(word_in_cell(name))

    return [name for name, value in list(members.items())[:200] if is_a_term(name, value)]


def members_of_a_sum(members: dict[str, Any], key: str | None) -> Members:
    """Return the members of an object that hold a sum. There are none if it has no words."""
    if key in members and holds_words(members[key]):
        return Members([str(key)])
    if _word_keys(members) and not (key in members and isinstance(members[key], list | dict)):
        # A name that could be a mistyped word stays, so that it is reported.
        names = [name for name in members if not _METADATA.fullmatch(name) or word_in_cell(name)]
        return Members(names, are_rows=True)
    sums = [name for name, value in members.items() if holds_words(value)]
    is_a_column = (
        len(sums) == 1 and isinstance(members[sums[0]], list) and isinstance(members[sums[0]][0], str)
    )
    if is_a_column:
        lists = [name for name, value in members.items() if isinstance(value, list)]
        columns = [name for name in lists if len(members[name]) == len(members[sums[0]]) or role_of(name)]
        return Members(columns if key is None or key in columns else [])
    if key in members or (key is not None and len(sums) > 1):
        return Members([])
    if len(sums) > 1:
        raise ValueError(f"there are several sums ({listed(sums)}); {CHOOSE_ONE}")
    return Members(sums)


def choose_a_sum(members: dict[str, Any], key: str | None) -> Members:
    """Return the members of an object that hold a sum, which it must have."""
    found = members_of_a_sum(members, key)
    if not found.names:
        raise ValueError(
            NO_SUM if key is None else f"{key!r} names no sum ({listed(list(members))}); {CHOOSE_ONE}"
        )
    return found


def constants_among(asides: dict[str, Any], is_picked: bool) -> list[WrittenTerm]:
    """Return the members that are called a constant. Another number may be one too, unless it is whole."""
    terms = []
    for name, value in asides.items():
        if re.fullmatch(CONSTANT, name):
            if not (isinstance(value, str) and is_number(value)):
                raise ValueError(f"the member {name}: {why_no_number(str(value))}")
            terms.append(WrittenTerm(None, parse_number(value), 0))
            continue
        numbers = [leaf for leaf in leaves(value) if is_number(leaf) and not leaf.lstrip("-").isdigit()]
        if numbers and not is_picked:
            raise ValueError(
                f"{name[:60]} = {numbers[0]} stands beside the terms, and is a constant of the sum or no "
                "part of "
                'it; call it constant, or leave it out by giving key="NAME" with the name of the terms'
            )
    return terms


def terms_in_table(table: Table) -> list[WrittenTerm]:
    """Return the terms of a table with a column of words. Their places are its rows."""
    require_plain_titles(table.text, table.titles)
    if table.line_of is not None:
        _require_no_count(table.text, table.line_of(0))
    words = max(table.columns, key=_share_of_words)
    sites = next(
        (each for each in table.columns if each is not words and _SITES.fullmatch(each.head[0])), None
    )
    if not _share_of_words(words):
        raise ValueError(NO_SUM)
    others = [each for each in table.columns if each not in (words, sites)]
    parts = _coefficient_columns(table, others, words)
    coefficients = joined(*(each.numbers for each in parts)).tolist()
    is_one_row = (
        table.line_of is not None
        and table.separator is None
        and len(coefficients) == 1
        and words.name is None
    )
    if is_one_row and words.position == 0 and parts[0].head[0][0] in "+-" and ":" not in table.text.body:
        word, number = words.head[0], parts[0].head[0]
        problem = f"this is a word and its coefficient, or a sum; write {number} {word}, or {word} + {number}"
        raise words.error(0, problem)

    found = _words_in(words, table.has_keys) if sites is None else _on_sites(words, sites)
    terms = [
        WrittenTerm(word, phase * coefficient, row)
        for row, ((word, phase), coefficient) in enumerate(zip(found, coefficients, strict=True))
    ]
    if sites is None:
        _require_one_spelling(words, terms)
    table.columns = [words]
    return terms


def _share_of_words(column: Column) -> float:
    """Return how many cells are words. The keys of an object, or a column named for words, count for more."""
    count = sum(bool(word_in_cell(cell)) for cell in column.head)
    if any(map(is_numeral, column.head)) and not count:
        return 0
    return count + 0.5 * (column.role == "label") if column.role != "note" else 0


def _words_in(words: Column, are_keys: bool) -> Iterator[tuple[str, complex]]:
    """Yield each word with its phase. Where words name their sites, an empty one is the identity."""
    may_be_empty = are_keys or any(re.match(r"[IXYZ]\d", cell) for cell in words.head)
    for row, cell in enumerate(words.cells):
        if found := word_in_cell(cell or IDENTITY * may_be_empty):
            yield found
        else:
            raise words.error(row, "a Pauli word is missing here; write one such as IZX or X0 Z1")


def _on_sites(words: Column, sites: Column) -> Iterator[tuple[str, complex]]:
    """Yield each word, from Qiskit's letters and their list of sites."""
    for row, (letters, listed_sites) in enumerate(zip(words.cells, sites.cells, strict=True)):
        numbers = listed_sites[1:-1].replace(",", " ").split()
        if (
            len(letters) != len(numbers)
            or letters.strip(QISKITS_LETTERS)
            or not _SITES.fullmatch(listed_sites)
        ):
            raise words.error(row, "expected Pauli letters, and a site for each; correct them")
        yield " ".join(map(operator.add, letters.translate(TO_PLAIN_LETTERS), numbers)) or IDENTITY, 1


def _require_one_spelling(words: Column, terms: list[WrittenTerm]) -> None:
    """Stop at a word such as Z0 among labels with projectors, where it would be one too."""
    labels = (term.word or "" for term in terms)
    widths = {len(word) for word in labels if word.strip("IXYZ") and is_label(word)}
    if not widths:
        return
    for term, cell in zip(terms, words.cells, strict=True):
        is_a_label_too = len(cell) in widths and cell.translate(TO_PLAIN_LETTERS).isalpha()
        if is_a_label_too and term.word != cell.translate(TO_PLAIN_LETTERS):
            problem = f"{cell} is a label with projectors, or a word of a formula"
            raise words.error(term.place, f"{problem}; save to_sparse_list(), which has one meaning")


def _coefficient_columns(table: Table, others: list[Column], words: Column) -> list[Column]:
    """Return the column of the coefficients, or those of their real and imaginary parts."""
    key = table.hints.key
    for column in others:
        if column.role != "note" and _share_of_words(column) >= 1:
            raise column.error(0, "two columns hold Pauli words; join them, or call one note in a header")
    columns = [each for each in others if not each.is_a_note or re.search(r"[\[{].*\d\.\d", each.head[0])]
    names = [each.name or str(each.position + 1) for each in columns]
    if key is not None:
        if key not in names:
            raise ValueError(f"{key!r} is none of the columns of numbers ({listed(names)}); {CHOOSE_ONE}")
        return [columns[names.index(key)]]
    columns = [each for each in columns if each.role not in ("index", "noise")]
    if len(columns) > 1 and len(words.head) > 1 and columns[0].position == 0 and columns[0].name is None:
        columns = columns[1:] if columns[0].is_in_digits and columns[0].counts_rows else columns
    if not columns:
        column = others[0] if others else words
        raise column.error(0, why_no_number(column.head[0] if others else ""))
    names = [each.name or str(each.position + 1) for each in columns]
    positions = amplitude_positions(names)
    if len(columns) == 1 or (positions is not None and len(positions) == len(columns)):
        return [columns[position] for position in positions or ()]
    if len(columns) == 2 and columns[0].name is None:
        if not columns[1].numbers.any():
            return columns[:1]
        raise columns[1].error(
            int(columns[1].numbers.nonzero()[0][0]),
            "the second number is an imaginary part, or something else; call the two re and im in a "
            "header, or "
            f'give key="{names[0]}" for the first alone',
        )
    raise columns[0].error(0, f"several columns may hold the coefficients ({listed(names)}); {CHOOSE_ONE}")
