"""A small open-boundary matrix product state simulator whose truncation error is an error bar."""

from .._paper.cutter import CutLog
from ._circuit import Circuit
from ._estimate import estimate
from ._mps import MPS
from ._trotter import tebd

__all__ = ["MPS", "Circuit", "CutLog", "estimate", "tebd"]
