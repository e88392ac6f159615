"""Read states from files, as people save them."""

from ._read import read_state
from ._state import ReadWarning, State

__all__ = ["ReadWarning", "State", "read_state"]
