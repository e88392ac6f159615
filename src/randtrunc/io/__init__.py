"""Read states from files, as people save them."""

from ._read import read_state
from ._state import State

__all__ = ["State", "read_state"]
