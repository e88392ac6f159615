"""Read a text file: a bracketed list, or a table."""

import re

from ._layout import from_table
from ._lines import find_body
from ._lists import read_list
from ._spelling import plain_characters
from ._state import Hints, State
from ._tables import read_table


def read_text(text: str, hints: Hints) -> State:
    body = find_body(plain_characters(text))
    if hints.header and not body.is_list and (body.header_is_comment or not body.header):
        header, _, rest = body.text.partition("\n")
        body = body._replace(
            text=rest, first_line=body.first_line + 1, header=header, header_is_comment=False
        )
    if tuple_ := re.fullmatch(r"\s*\(([^()]*,[^()]*)\)\s*", body.text):
        body = body._replace(text=f"[{tuple_[1]}]", is_list=True)
    return from_table((read_list if body.is_list else read_table)(body, hints), hints)
