"""The `randtrunc` command. Its modules are not a Python interface."""

from ._main import main, script

__all__ = ["main", "script"]
