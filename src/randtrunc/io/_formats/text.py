"""Read a text file: a list of determinants or of occupations, a bracketed list, or a table."""

import re

from ..._base.state import UNREAD_DETERMINANTS
from .._columns.amplitudes import ParsedState
from .._columns.layout import from_table
from .._tables.lines import Body, find_body
from .._tables.parse import read_table
from .._tables.spelling import plain_characters
from .._tables.table import Hints
from .determinants import read_determinants
from .lists import read_list
from .occupations import MAY_BE_OCCUPATIONS, read_occupations

_KET_IN_A_FORMULA = re.compile(r"(?m)[^\s,;'\"] *\|[01+-]+>|\|[01]+> *[-+] *[^\n]*\||\\ket|\\rangle")

# Such as ddee or dabe, for doubly occupied, empty, alpha and beta, beside an amplitude.
_LETTERED_DETERMINANT = re.compile(r"(?m)^(?=.*\d\.\d).*(?<!\S)(?=[abd]*e)[abde]{3,}(?!\S)")


def read_text(text: str, hints: Hints) -> ParsedState:
    """Return the state in a text that is neither JSON nor Matrix Market."""
    text = plain_characters(text)
    if (determinants := read_determinants(text)) is not None:
        return from_table(determinants, hints)
    occupations, is_sure = read_occupations(text, hints) or (None, False)
    if occupations is not None and is_sure:
        return from_table(occupations, hints)
    try:
        body = _below_header(find_body(text), hints)
        if tuple_ := re.fullmatch(r"\s*\(([^()]*,[^()]*)\)\s*", body.text):
            body = body._replace(text=f"[{tuple_[1]}]", is_list=True)
        read = read_list if body.is_list else read_table
        table = read(body, hints)
    except ValueError as error:
        if _KET_IN_A_FORMULA.search(text[:100_000]) and "--" not in str(error):
            raise ValueError(
                "Dirac notation is not read; write a bitstring and then its amplitude on each line"
            ) from error
        if _LETTERED_DETERMINANT.search(text[-2000:]) and "--" not in str(error):
            raise ValueError(UNREAD_DETERMINANTS) from error
        raise
    found = from_table(table, hints).with_warnings(*body.warnings)
    if table.dropped_notes:
        found = found.with_source("a column of notes is passed over, and not counted")
    is_ambiguous = occupations is not None and (found.state.values.ndim > 1 or occupations.rows == 1)
    return found.with_warnings(MAY_BE_OCCUPATIONS) if is_ambiguous else found


def _below_header(body: Body, hints: Hints) -> Body:
    """Return the body without a first line of numbers that is no data."""
    if body.is_list:
        return body
    first, _, rest = body.text.partition("\n")
    count = re.fullmatch(r"""\s*"?([1-9]\d{0,9})"?[\s,;]*""", first)
    is_count = count is not None and 1 < int(count[1]) == len(re.findall(r"(?m)^[ \t,;]*[^\s,;]", rest))
    if is_count and hints.header is None:
        warning = "the first line equals the number of lines after it; decide with --header or --no-header"
        if not re.match(r"\s*[^\s,;]+(?:[ \t;]+|,(?!\d+\s*\n))[^\s,;]", rest) or "j" in rest[:200]:
            return body._replace(warnings=(*body.warnings, warning))
        if hints.layout != "vector":  # no table has a first row that is shorter than the others
            raise body.error(0, "this may count the lines after it; if so, give --header")
    if hints.header and is_count:
        return body._replace(text=rest, first_line=body.first_line + 1)
    if hints.header and (body.header_is_comment or not body.header):
        return body._replace(text=rest, first_line=body.first_line + 1, header=first, header_is_comment=False)
    return body
