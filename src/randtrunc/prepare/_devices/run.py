"""A run from its beginning to its end: plan the jobs, execute them, and reduce their results."""

import dataclasses
import sys

import numpy as np

from ..._base.files import PathLike
from ..._base.messages import warn_the_caller
from ..._base.types import Floats
from ...montecarlo import ErrorBarWarning, Result
from ...montecarlo._engine import Extrapolation
from .._mitigation.extrapolation import fitted
from .._weights.combine import combined
from .checkpoint import Checkpoint, Progress, default_path, locked, resumed
from .execute import JobRunner
from .jobs import RunCost
from .old_checkpoints import migrated
from .plan import plan_run
from .reduce_counts import measured_counts
from .reduce_values import measured_values
from .workloads import EstimatorWorkload, SamplerWorkload


def price_workload(workload: EstimatorWorkload | SamplerWorkload) -> RunCost:
    """Return what a run would spend."""
    return workload.cost(plan_run(workload))


def run_workload(
    workload: EstimatorWorkload | SamplerWorkload, path: PathLike | None, shows_progress: bool
) -> Result:
    """Run all that the checkpoint at `path` lacks, and return the estimate. Its warnings are given here."""
    own_path = default_path(workload) if path is None and not workload.adapter.is_free else None
    path = path or own_path
    with locked(path) as stored:
        if path is None or stored is None:
            progress = Progress(plan_run(workload), {})
        else:
            progress = resumed(migrated(stored, workload, path), workload, path)
        checkpoint = Checkpoint(path, workload, progress)
        if own_path is not None:
            print(f"randtrunc: until it ends, this run is kept in {own_path}", file=sys.stderr, flush=True)
        with checkpoint.keeping_what_was_paid():
            JobRunner(workload, checkpoint).finish(shows_progress)
            result = _reduced(workload, checkpoint.progress)
            for warning in result.warnings:
                warn_the_caller(warning, ErrorBarWarning)
        if own_path is not None:
            own_path.unlink()
        return result


def _reduced(workload: EstimatorWorkload | SamplerWorkload, progress: Progress) -> Result:
    """Return the estimate. All repeats and circuits are pooled at each noise factor before any fit."""

    def estimate(coefficients: Floats | None) -> Result:
        if isinstance(workload, SamplerWorkload):
            return combined(
                workload.contents.whole_weighting, measured_counts(workload, progress, coefficients)
            )
        return combined(workload.contents.whole_weighting, measured_values(workload, progress, coefficients))

    factors = workload.noise_factors
    # An estimator may have given only its own fit, and a constant needs no job at all.
    has_each_factor = progress.results and np.isfinite(progress.results.get("amplified", 0)).all()
    if len(factors) == 1 or not has_each_factor:
        return estimate(None)
    at_factors = [estimate(one[:, None]) for one in np.eye(len(factors))]
    means = np.array([each.mean for each in at_factors])
    errors = np.array([each.stderr for each in at_factors])
    flat = (len(factors), -1)
    fit = fitted(
        factors, means.reshape(flat) - workload.mixed_values, errors.reshape(flat), workload.extrapolators
    )
    result = estimate(fit.coefficients)
    shape = means.shape[1:]
    curve = (fit.curve + workload.mixed_values).reshape(-1, *shape)
    extrapolation = Extrapolation(np.array(factors, float), means, errors, curve, fit.names.reshape(shape))
    return dataclasses.replace(result, extrapolation=extrapolation)
