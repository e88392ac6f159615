"""The `randtrunc` command. Its modules are not a Python interface."""

from ._main import main

__all__ = ["main"]
