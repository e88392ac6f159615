"""A run from its beginning to its end: plan the jobs, execute them, and reduce their results."""

from ..._base.files import PathLike
from ...montecarlo._engine import Result
from .._weights.combine import combined
from .checkpoint import Checkpoint, Progress, locked, resumed
from .execute import JobRunner
from .jobs import RunCost
from .old_checkpoints import migrated
from .plan import plan_for
from .reduce_counts import measured_counts
from .reduce_values import measured_values
from .workloads import EstimatorWorkload, SamplerWorkload


def cost_of(workload: EstimatorWorkload | SamplerWorkload) -> RunCost:
    """Return what a run would spend."""
    return workload.cost(plan_for(workload, workload.member_shots))


def result_of(
    workload: EstimatorWorkload | SamplerWorkload, path: PathLike | None, shows_progress: bool
) -> Result:
    """Run all that the checkpoint at `path` lacks, and return the estimate."""
    with locked(path) as stored:
        if path is None or stored is None:
            progress = Progress(plan_for(workload, workload.member_shots), {}, workload.shots.cap)
        else:
            progress = resumed(migrated(stored, workload, path), workload, path)
        checkpoint = Checkpoint(path, workload, progress)
        JobRunner(workload, checkpoint).finish(shows_progress)
    if isinstance(workload, SamplerWorkload):
        measured = measured_counts(workload, checkpoint.progress)
    else:
        measured = measured_values(workload, checkpoint.progress)
    return combined(workload.contents.weighting, measured)
