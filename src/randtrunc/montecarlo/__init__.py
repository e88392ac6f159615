"""Seeds, blocks, workers, checkpoints and error bars for any random trajectory."""

from ._result import ErrorBarWarning, Extrapolation, History, Result
from ._trajectories import Trajectory, run

__all__ = ["ErrorBarWarning", "Extrapolation", "History", "Result", "Trajectory", "run"]
