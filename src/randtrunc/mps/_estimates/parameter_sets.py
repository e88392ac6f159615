"""Estimates for many parameter sets of one circuit, which share their plans."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._base.types import Array, Seed
from ..._circuits.programs.program import Program
from ...montecarlo._engine import BlockStore, Result, RunOptions
from .._chains.bundle import Bundle
from .._chains.observables import parse_observables
from .._plans.start import start_from_zeros
from .._runs.run import Settings
from .groups import plan_tasks
from .totals import Estimation


def estimate_each(
    program: Program,
    members: int,
    observables: Sequence[Any],
    settings: Settings,
    split: bool | None,
    options: RunOptions,
    rng: Seed,
) -> Iterator[Result]:
    """From all zeros. Where the members differ, the program's gates have a stack of matrices."""
    operators, _ = parse_observables(observables, program.dims)
    start = start_from_zeros(program)
    tasks = plan_tasks(start, operators, settings.for_planning(), split, options.progress)
    estimation = Estimation(start, operators, False, tasks, settings)

    def result_of(member: int) -> Result:
        return estimation.result(estimation.runs(options, member), options, BlockStore(str, rng, None))

    first = result_of(0)
    yield first
    is_exact = first.bias_bound is not None and not (first.bias_bound.any() or first.stderr.any())
    means = _exact_means(estimation, members) if is_exact and members > 1 else None
    for member in range(1, members):
        yield result_of(member) if means is None else dataclasses.replace(first, mean=means[member])


def _exact_means(estimation: Estimation, members: int) -> Array | None:
    """Of all members side by side. None if any needs a cut."""
    means = np.zeros((members, len(estimation.operators)))
    for task in estimation.tasks:
        (steps,) = task.course.plan.stages
        bundle = Bundle.of(task.course.start, members).after(steps, estimation.settings.truncation)
        if bundle is None:
            return None
        pairs = [(member, member) for member in range(members)]
        values, norms = task.measurement.contractions[0].symmetrised(bundle.chains(), pairs)
        means[:, task.share.columns] += values / norms[:, None]
    return means
