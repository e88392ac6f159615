"""The one door into the runner and its statistics for the rest of the package."""

from ._blocks import BY_TIME as BY_TIME
from ._blocks import Block as Block
from ._blocks import Statistics as Statistics
from ._blocks import streams_of as streams_of
from ._experiments import Experiment as Experiment
from ._experiments import Part as Part
from ._experiments import Sum as Sum
from ._experiments import summary_of_one as summary_of_one
from ._result import Extrapolation as Extrapolation
from ._result import History as History
from ._result import Result as Result
from ._result import emit_warnings as emit_warnings
from ._result import exact_route_text as exact_route_text
from ._result import history_counts as history_counts
from ._result import table_of as table_of
from ._runner import Outcome as Outcome
from ._runner import RunOptions as RunOptions
from ._runner import execute as execute
from ._statistics import Summary as Summary
from ._statistics import student_factor as student_factor
from ._store import BlockStore as BlockStore
