"""What the user has told a reader."""

from typing import NamedTuple

from ..._base.names import Decimal, Layout, Meaning


class Hints(NamedTuple):
    """The user's answers where a file can be read in two ways."""

    key: str | None
    layout: Layout | None
    decimal: Decimal | None
    header: bool | None
    values: Meaning | None = None
