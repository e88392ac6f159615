"""Seeds, blocks, workers, checkpoints and error bars for any random trajectory."""

from ._result import Result
from ._runner import ErrorBarWarning
from ._trajectories import Trajectory, run

__all__ = ["ErrorBarWarning", "Result", "Trajectory", "run"]
