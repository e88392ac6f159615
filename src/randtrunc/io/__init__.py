"""Read states from files, as people save them."""

from .._base.state import State
from ._read import read_state
from ._tables.hints import ReadWarning

__all__ = ["ReadWarning", "State", "read_state"]
