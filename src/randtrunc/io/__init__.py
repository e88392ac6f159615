"""Read states from files, as people save them."""

from .._base.state import State
from ._read import read_state

__all__ = ["State", "read_state"]
