"""Work out a table's quotes, label marks, delimiter and decimal mark."""

import re

from .lines import Body
from .table import Hints

_LINE_WITHOUT_COMMA = re.compile(r"\n *+[^\s,][^,\n]*+(?!,)")
_SAMPLE = 100_000  # characters that are enough to show a table's punctuation
# A comma that cannot be a decimal mark: not between digits, a second in one number, or after a bitstring.
_SEPARATING_COMMA = re.compile(r",(?!\d)|(?<!\d),|,\d+(?:[eE][-+]?\d+)?,|(?<![\w,.+-])0\d+,")


def unquoted(text: str, hints: Hints) -> str:
    """Return the text without its quotes.

    A quoted comma becomes a decimal point, or else is marked as a fault.
    """
    if '"' not in text:
        return text
    parts = text.split('"')
    if hints.decimal != "point" and "." not in text and "," in "".join(parts[1::2]):
        _require_no_thousands("\n".join(parts[1::2]), hints)
        parts[1::2] = [part.replace(",", ".") for part in parts[1::2]]
    else:
        parts[1::2] = [part.replace(",", "?") for part in parts[1::2]]
    # A line of just "" is how pandas writes a missing value; it must not become a blank line.
    if '\n""\n' not in f"\n{text}\n":
        return "".join(parts)
    return re.sub(r'(?m)^""$', "nan", text).replace('"', "")


def unlabelled(text: str) -> tuple[str, bool]:
    """Strip what marks a first column as labels, as in |01> or '01':, and say whether anything did."""
    if not re.match(r"\s*(?:\|\d+>|'\d+'|\d+:\s)", text):
        return text, False
    return re.sub(r"(?m)^[ \t]*[|']?(\d+)[>']?(?::(?=\s))?", r"\1", text), True


def with_decimal_points(text: str, body: Body, hints: Hints) -> tuple[str, str | None]:
    """Return the text with points for decimal marks, and its delimiter. None stands for blanks."""
    sample = text[:_SAMPLE]
    # Tabs alone between cells can show a missing value; mixed with spaces they are just blanks.
    tabs_only = (
        "\t" in sample and re.search(r"[^\s,] *\t[ \t]*[^\s,]", sample) and not re.search(r"\S +\S", sample)
    )
    delimiter = "\t" if tabs_only else None
    if ";" in text:
        delimiter = ";"
    if hints.decimal == "comma" and "." in text:
        row = text.count("\n", 0, text.index("."))
        raise body.error(row, "has a point, but --decimal comma was given; remove thousands separators")
    if "," not in text:
        return text, delimiter
    if hints.decimal == "comma" or (
        hints.decimal is None and _commas_are_decimal(text, delimiter, body, hints)
    ):
        _require_no_thousands(text, hints)
        return text.replace(",", "."), delimiter
    if delimiter == ";" and not re.search(r";[ \t]*\S", text):
        return text.replace(";", ""), ","
    return text, delimiter or ","


def _commas_are_decimal(text: str, delimiter: str | None, body: Body, hints: Hints) -> bool:
    if "." in text or _SEPARATING_COMMA.search(text[:_SAMPLE].rpartition("\n")[0] or text):
        return False
    first = text[:_SAMPLE].partition("\n")[0]
    has_other_separators = delimiter or len(first.split()) > 1 or re.search(r"\d[-+]\d", first)
    if has_other_separators or _LINE_WITHOUT_COMMA.search("\n" + text):
        return True
    # Every line is two whole numbers with a comma between. A header or the layout may tell which is meant.
    if hints.layout in ("matrix", "complex", "labelled"):
        return False
    if hints.layout == "vector" and text.count(",") > 1:
        return True
    has_a_header = body.header and not body.header_is_comment
    if has_a_header and re.fullmatch(r"\s*[^\s,]*(,\s*[^\s,]+)?\s*", body.header):
        return "," not in body.header
    is_one_line = "\n" not in text.strip()
    if is_one_line:
        apart = "--decimal point"
    else:
        apart = "--layout complex (real and imaginary parts), --layout matrix"
    raise body.error(
        0, f"the comma may be a decimal mark or part two columns; give {apart} or --decimal comma"
    )


def _require_no_thousands(text: str, hints: Hints) -> None:
    if hints.decimal is None and not re.search(r"(?<![\d,])(?![1-9]\d{0,2},\d{3}(?![\de]))\d+,", text):
        raise ValueError(
            "the commas may be decimal marks or group thousands; remove them, or give --decimal comma"
        )
