"""Separate a text file's data from its comments, title and header, and point at lines in errors."""

import re
from typing import NamedTuple

from .names import is_known, role_of

_SPREADSHEET_ERROR = r"#(?:N/A|NV\b|[A-Z]+(?:/0)?[!?](?!\w))"
_COMMENT = re.compile(
    rf"(?m)(?:(?<![^\s,;])(?!{_SPREADSHEET_ERROR})(?:#|//)|^[ \t]*[%!]|(?<=[ \t])[%!] ?[A-Za-z]).*"
)
_LIST_START = re.compile(
    r"""\s*(?:\w+\s*=\s*)?(?:[\w.]+(?:\{\w+\})?\(?\s*)?(?=[\[{]\s*(?:$|[\[{(]|['"]?[-+]?(?:\.?\d|I\b)|np\.|nan|NaN))"""
)
_NUMBER_START = re.compile(r"""[\s,;|("']*[-+]?(?:[A-Za-z]?[.,]\d|\d|\.\.\.)""")
_MISSING = re.compile(
    rf"""[\s,;("']*[-+]?(?:(?i:nan|inf|infinity|na|n/a|null|none|missing)|I|{_SPREADSHEET_ERROR})"""
    r"""["')]*\s*(?:$|[,;\t+-]|\s\d)"""
)
# A number after a stray sign or letter: a value with a typo, or a title such as v1.0.
_MANGLED = re.compile(
    r"""[\s"]*(?:[^\w\s]{1,2} ?\d*\.?\d+|[^\W\d]{1,2}\.? ?-?\d*\.\d+)"""
    r"""(?:[eE][-+]?\d+)?"?(?:\s*$|[,;\t]| +[-+\d])"""
)
_DATE = re.compile(r"""[\s"]*\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b""")
_COUNTED_TITLE = re.compile(r"""[\s"]*\d+(?:-|[x\N{MULTIPLICATION SIGN}]\d+ | (?=\w+ \w))[^\W\d_]{3}""")
_PANDAS_HEADER = re.compile(r'\s*(?:"")?([,;\t])0(?:\1\d+)*\s*')
_MAX_PREAMBLE = 10_000  # lines before the data; a file with more is taken to hold none


class Body(NamedTuple):
    """The data of a text file, with what stood above it."""

    text: str  # from the first line of data on, without comments
    first_line: int
    header: str  # the line of words just above the data, or ""
    header_is_comment: bool
    is_list: bool
    source: str
    warnings: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        """Return how a message names a line of `text`, counted from 0.

        The line is quoted as the user wrote it.
        """
        number = self.first_line + row
        line = self.source.split("\n", number)[number - 1].strip()
        quoted = line if len(line) <= 60 else f"{line[:60]}..."
        return f"line {number} ({quoted!r})"

    def error(self, row: int, problem: str) -> ValueError:
        """Return an error that names a line of `text` and its problem."""
        return ValueError(f"{self.place(row)}: {problem}")

    def bad_cell(self, row: int, cell: str) -> ValueError:
        """Return the error for a cell that is no number, with its likeliest cause."""
        if ".." in cell or any(
            mark in cell for mark in ("<<", *"\N{HORIZONTAL ELLIPSIS}\N{VERTICAL ELLIPSIS}")
        ):
            return self.error(
                row, "the printed array is shortened with '...'; save it whole, as np.savetxt does"
            )
        if not cell.strip():
            return self.error(row, "a value is missing; write 0 for a zero amplitude")
        return self.error(
            row, "a value is not a finite number; correct it, or make the line a comment with #"
        )


def find_body(text: str) -> Body:
    """Return the text from its first line of data on, and the last line of words above that."""
    source = text
    if "*" in text:
        text = re.sub(r"(?s)\(\*.*?(?:\*\)|\Z)", lambda comment: "\n" * comment[0].count("\n"), text)
    position = 0
    header = ""
    is_comment = False
    warnings: tuple[str, ...] = ()
    for number in range(1, _MAX_PREAMBLE):
        end = text.find("\n", position)
        stop = end if end >= 0 else len(text)
        whole = text[position:stop]
        line = _COMMENT.sub("", whole[:10_000])
        opening = _LIST_START.match(line)
        # pandas writes a missing first value as "" under the column's name. Under a title it is a blank row.
        is_missing = line == '""' and len(header.split()) == 1 and is_data(text[end + 1 : end + 200])
        is_mangled = bool(_MANGLED.match(line)) and not (
            opening or is_data(line) or _PANDAS_HEADER.fullmatch(line)
        )
        is_a_typo = is_mangled and (
            bool(re.match(r"\W+\d*\.\d", line)) or (not is_comment and _names(header))
        )
        if is_mangled and not is_a_typo:
            warnings = (
                f"line {number} ({line.strip()[:40]!r}) was taken for a title; if so, begin it with #",
            )
        if opening or is_missing or is_a_typo or is_data(line if is_comment else _after_a_note(line, header)):
            skipped = opening.end() if opening else 0
            data = without_comments(text[position + skipped :])
            return Body(data, number, header, is_comment, bool(opening), source, warnings)
        if line.strip(' \t,;"'):
            header = header if not is_comment and _are_units(line, header) else line
            is_comment = False
        elif whole.strip(' \t,;"#%/!') and (is_comment or not header):
            header, is_comment = re.sub(r"(?i)^columns?\s*[:=]\s*", "", whole.lstrip(" #%/!")), True
        if end < 0:
            break
        position = end + 1
    raise ValueError("no numbers were found; each line of data must begin with a number or a bitstring")


def is_data(line: str) -> bool:
    """Say whether a line begins with a value, or with a mark for a missing one, and is no title or date."""
    if _DATE.match(line) or _COUNTED_TITLE.match(line) or _PANDAS_HEADER.fullmatch(line):
        return False
    return bool(_NUMBER_START.match(line) or _MISSING.match(line))


def _after_a_note(line: str, header: str) -> str:
    """Return the rest of a line whose first cell the header calls a note."""
    first = re.match(r'\s*"?(\w+)"?([,;\t])', header)
    if first is None or role_of(first[1]) != "note" or is_data(line):
        return line
    return re.sub(rf'^\s*(?:"[^"]*"|[^{first[2]}]*)', "", line)


def _names(header: str) -> bool:
    words = re.findall(r'[^\s,;"]+', header)
    return bool(words) and all(map(is_known, words))


def _are_units(line: str, header: str) -> bool:
    """Say whether a line has a cell for each known name of the header above it, and is no header itself."""
    marks = [re.findall(r"[,;\t]", each) for each in (line, header)]
    has_several_names = len(re.findall(r'[^\s,;"]+', header)) > 1
    return marks[0] == marks[1] != [] and has_several_names and _names(header) and not _names(line)


def without_comments(text: str) -> str:
    """Return the text without its comments. Every line keeps its number."""
    for mark in "#%!/":
        # Visiting only the lines with a mark is many times faster than one substitution over all.
        pieces = []
        done = 0
        while (found := text.find(mark, done)) >= 0:
            start = text.rfind("\n", 0, found) + 1
            end = text.find("\n", found) % (len(text) + 1)
            pieces += [text[done:start], _COMMENT.sub("", text[start:end])]
            done = end
        text = "".join([*pieces, text[done:]])
    # The last line of a printed pandas Series.
    if footer := re.search(r"\n(?:Name: .*, )?(?:Length: \d+, )?dtype: \w+\s*\Z", text[-200:]):
        text = text[: -len(footer[0])]
    return text
