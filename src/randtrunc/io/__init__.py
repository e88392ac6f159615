"""Read states from files."""

from ._read import read_state

__all__ = ["read_state"]
