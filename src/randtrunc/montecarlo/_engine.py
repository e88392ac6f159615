"""The one door into the runner and its statistics for the rest of the package."""

from ._blocks import Block, Statistics
from ._experiment import Experiment
from ._result import History, Result, announce, history_counts
from ._runner import Outcome, RunOptions, execute
from ._statistics import Summary
from ._store import BlockStore
from ._sum import Part, Sum, summary_of_one

__all__ = [
    "Block",
    "BlockStore",
    "Experiment",
    "History",
    "Outcome",
    "Part",
    "Result",
    "RunOptions",
    "Statistics",
    "Sum",
    "Summary",
    "announce",
    "execute",
    "history_counts",
    "summary_of_one",
]
