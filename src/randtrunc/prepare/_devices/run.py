"""A run from its beginning to its end: plan the jobs, execute them, and reduce their results."""

import dataclasses
import operator
import sys
from typing import Any

import numpy as np

from ..._base.files import PathLike
from ..._base.messages import warn_the_caller
from ..._base.types import Floats
from ...montecarlo import ErrorBarWarning, Result
from ...montecarlo._engine import Extrapolation, History
from .._contents.contents import JOBS_FORMAT_VERSION
from .._mitigation.extrapolation import fitted
from .._mitigation.options import RunCost
from .._weights.combine import combined
from .checkpoint import Checkpoint, RunState, default_path, locked, resume_checkpoint
from .execute import JobRunner
from .plan import further_jobs, plan_run
from .reduce_counts import kept_counts, measured_counts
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
            progress = RunState(plan_run(workload), {})
        else:
            if stored.version < JOBS_FORMAT_VERSION:
                from ..._migrations.jobs import migrate_jobs

                stored = migrate_jobs(stored, workload, path)
            progress = resume_checkpoint(stored, workload, path)
        checkpoint = Checkpoint(path, workload, progress)
        if own_path is not None:
            print(f"randtrunc: until it ends, this run is kept in {own_path}", file=sys.stderr, flush=True)
        with checkpoint.keeping_what_was_paid():
            JobRunner(workload, checkpoint).finish(shows_progress)
            if stored is not None and isinstance(workload, SamplerWorkload) and workload.total_shots:
                _spend_a_raised_cap(workload, checkpoint, workload.total_shots, shows_progress)
            result = _reduced(workload, checkpoint.progress)
            for warning in result.warnings:
                warn_the_caller(warning, ErrorBarWarning)
        if own_path is not None:
            own_path.unlink()
        return result


def _spend_a_raised_cap(
    workload: SamplerWorkload, checkpoint: Checkpoint, cap: int, shows_progress: bool
) -> None:
    """Add shots to a run that has finished, if its cap now has room for them."""
    progress = checkpoint.progress
    if jobs := further_jobs(workload, progress.plan, cap - progress.needed_total(workload)):
        workload.require_sendable()
        checkpoint.update(progress.with_more_jobs(jobs))
        JobRunner(workload, checkpoint).finish(shows_progress)


def _reduced(workload: EstimatorWorkload | SamplerWorkload, progress: RunState) -> Result:
    """Return the estimate, with a first axis for the further circuits if they came as a list."""
    results = [_after_one_circuit(workload, progress, then) for then in range(len(workload.thens))]
    if isinstance(workload, SamplerWorkload) and workload.observables is None:
        return dataclasses.replace(results[0], counts=kept_counts(workload, progress))
    return _stacked(results) if workload.then_shape else results[0]


def _stacked(results: list[Result]) -> Result:
    def stacked(name: str, axis: int = 0) -> Any:
        arrays = list(map(operator.attrgetter(name), results))
        return None if arrays[0] is None else np.stack(arrays, axis)

    first = results[0]
    extrapolation = first.extrapolation and Extrapolation(
        first.extrapolation.noise_factors,
        stacked("extrapolation.mean", 1),
        stacked("extrapolation.stderr", 1),
        stacked("extrapolation.curve", 1),
        stacked("extrapolation.extrapolators"),
    )
    return dataclasses.replace(
        first,
        **{name: stacked(name) for name in ("mean", "stderr", "scatter", "bias_bound")},
        history=History(first.history.samples, stacked("history.mean", 1), stacked("history.stderr", 1)),
        extrapolation=extrapolation,
        kept_share=first.kept_share and float(stacked("kept_share").mean()),
        warnings=tuple(dict.fromkeys(text for each in results for text in each.warnings)),
    )


def _after_one_circuit(
    workload: EstimatorWorkload | SamplerWorkload, progress: RunState, then: int
) -> Result:
    """Return the estimate. All repeats and circuits are pooled at each noise factor before any fit."""
    weighting = workload.contents.whole_weighting

    def estimate(coefficients: Floats | None) -> Result:
        if isinstance(workload, SamplerWorkload):
            return combined(weighting, measured_counts(workload, progress, then, coefficients))
        return combined(weighting, measured_values(workload, progress, then, coefficients))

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
