"""A run from its beginning to its end: plan the jobs, execute them, and reduce their results."""

import dataclasses

import numpy as np

from ..._base.files import PathLike
from ..._base.messages import warn_the_caller
from ...montecarlo import ErrorBarWarning, Result
from .._weights.combine import combined
from .._weights.extrapolation import fitted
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
    """Run all that the checkpoint at `path` lacks, and return the estimate. Its warnings are given here."""
    with locked(path) as stored:
        if path is None or stored is None:
            progress = Progress(plan_for(workload, workload.member_shots), {}, workload.shots.cap)
        else:
            progress = resumed(migrated(stored, workload, path), workload, path)
        checkpoint = Checkpoint(path, workload, progress)
        with checkpoint.keeping_what_was_paid():
            JobRunner(workload, checkpoint).finish(shows_progress)
            result = _reduced(workload, checkpoint.progress)
            for warning in result.warnings:
                warn_the_caller(warning, ErrorBarWarning)
            return result


def _reduced(workload: EstimatorWorkload | SamplerWorkload, progress: Progress) -> Result:
    """Return the estimate. All repeats and circuits are pooled at each noise factor before any fit."""
    weighting = workload.contents.whole_weighting
    if isinstance(workload, SamplerWorkload):
        return combined(weighting, measured_counts(workload, progress))
    amplified = progress.results.get("amplified")
    if amplified is None or not np.isfinite(amplified).all():
        return combined(weighting, measured_values(workload, progress, None))
    factors = workload.adapter.noise_factors
    at_factors = [
        combined(weighting, measured_values(workload, progress, one[:, None])) for one in np.eye(len(factors))
    ]
    means = np.array([np.ravel(each.mean) for each in at_factors]) - [
        each.constant for each in workload.observables
    ]
    errors = np.array([np.ravel(each.stderr) for each in at_factors])
    fit = fitted(factors, means, errors, workload.adapter.extrapolators)
    result = combined(weighting, measured_values(workload, progress, fit.coefficients))
    return dataclasses.replace(result, warnings=result.warnings + fit.warnings)
