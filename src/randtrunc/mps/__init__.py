"""A small open-boundary matrix product state simulator whose truncation error is an error bar."""

from .._ensembles.cutter import CutLog
from ._circuit import Circuit
from ._estimate import estimate
from ._state import MPS
from ._tebd import tebd

__all__ = ["MPS", "Circuit", "CutLog", "estimate", "tebd"]
