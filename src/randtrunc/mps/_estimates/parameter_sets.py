"""Estimates for many parameter sets of one circuit, which share their plans."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._base.types import Array, Seed
from ..._circuits.programs.program import Program
from ...montecarlo._engine import BlockStore, Result, RunOptions
from .._chains.bundle import Bundle
from .._chains.chain import Chain
from .._chains.observables import parse_observables
from .._chains.settings import Settings
from .._plans.plan import Plan
from .choice import begun_runs, planned_runs
from .totals import result_of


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
    operators, _ = parse_observables(observables, program.own_dims)
    planned = planned_runs(program, Chain.zeros(program.dims), operators, settings, split, options.progress)

    def estimate(member: int) -> Result:
        runs = begun_runs(planned, settings, options, member)
        return result_of(runs, program, operators, settings.method, options, BlockStore(str, rng, None))

    first = estimate(0)
    yield first
    is_exact = first.bias_bound is not None and not (first.bias_bound.any() or first.stderr.any())
    means = None
    if is_exact and members > 1:
        means = _exact_means([run.plan for run in planned], settings, members, len(operators))
    for member in range(1, members):
        yield estimate(member) if means is None else dataclasses.replace(first, mean=means[member])


def _exact_means(plans: Sequence[Plan], settings: Settings, members: int, observables: int) -> Array | None:
    """Of all members side by side. None if any needs a cut."""
    means = np.zeros((members, observables))
    for plan in plans:
        (steps,) = plan.stages
        bundle = Bundle.of(plan.initial, members).after(steps, settings)
        if bundle is None:
            return None
        pairs = [(member, member) for member in range(members)]
        values, norms = plan.measurements[0].between(bundle.chains(), pairs)
        means[:, plan.columns] += values / norms[:, None]
    return means
