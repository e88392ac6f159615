"""The one door into the runner and its statistics for the rest of the package."""

from ._blocks import Block, Experiment, Statistics
from ._result import History, Result, announce, history_counts
from ._runner import RunOptions, execute
from ._statistics import Summary
from ._store import BlockStore

__all__ = [
    "Block",
    "BlockStore",
    "Experiment",
    "History",
    "Result",
    "RunOptions",
    "Statistics",
    "Summary",
    "announce",
    "execute",
    "history_counts",
]
