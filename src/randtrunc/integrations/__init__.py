"""Bridges to other libraries. Each submodule needs the extra of its name, and loads on first use."""

import importlib as _importlib
import typing as _typing

__all__: list[str] = []

if _typing.TYPE_CHECKING:
    from . import qiskit as qiskit
    from . import quimb as quimb
    from . import tenpy as tenpy
else:

    def __getattr__(name: str) -> object:
        if name in ("qiskit", "quimb", "tenpy"):
            return _importlib.import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
