"""A plain table of cells, which knows nothing of what they mean; and the user's hints about that."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.names import Decimal, Layout, Meaning
from ..._base.state import LabelKind
from ..._base.types import Array
from .spelling import BadCell, numbers

WIDEST_WITH_LABELS = 8  # more columns are a matrix, perhaps after an index


class Hints(NamedTuple):
    """The user's answers where a file can be read in two ways."""

    key: str | None
    layout: Layout | None
    decimal: Decimal | None
    header: bool | None
    values: Meaning | None = None


@dataclasses.dataclass
class Table:
    """The cells of a file, column by column, with whatever its syntax says about them."""

    texts: dict[int, list[str]]  # by position, the columns that are kept as text because they may be labels
    values: Array  # the other columns
    place: Callable[[int], str]  # how a message names a row, counted from 0
    header: list[str] | None = None
    comment: list[str] | None = None  # the words of the comment above, if there is one for each column
    label_column: int | None = None  # where the syntax marks one
    label_kind: LabelKind | None = None  # if the syntax tells
    is_matrix: bool = False  # the syntax says so
    dropped_notes: bool = False
    convert: Callable[[Sequence[str]], Array] = numbers

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.values)

    @property
    def width(self) -> int:
        """The number of columns, of text and of numbers together."""
        return len(self.texts) + int(self.values.shape[1])

    def column(self, position: int) -> Array:
        """Return a column as numbers. An error names the first cell that is none."""
        if position not in self.texts:
            return self.values[:, position - sum(kept < position for kept in self.texts)]
        try:
            return self.convert(self.texts[position])
        except BadCell as bad:
            fault = "not a finite number" if self.texts[position][bad.index] else "missing"
            raise self.error(bad.index, f"a value is {fault}, in column {position + 1}; correct it") from None

    def holds_numbers(self, position: int) -> bool:
        """Say whether every cell of a column is a number."""
        try:
            self.column(position)
        except ValueError:
            return False
        return True

    def number(self, cell: str) -> Any:
        """Return the number in a cell, or None if it holds none."""
        try:
            return self.convert([cell])[0]
        except BadCell:
            return None

    def error(self, row: int, problem: str) -> ValueError:
        """Return an error that names a row and its problem."""
        return ValueError(": ".join(filter(None, [self.place(row), problem])))

    def columns(self, positions: Sequence[int]) -> Array:
        """Return these columns as numbers, side by side."""
        if not self.texts and len(positions) == self.width:
            return self.values
        return np.column_stack([self.column(position) for position in positions])
