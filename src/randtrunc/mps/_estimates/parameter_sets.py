"""Estimates for many parameter sets of one circuit: side by side if none needs a cut, else one by one."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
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
from .._plans.planner import Planner
from .bond import begun_runs
from .choice import checked_split, planned_runs, planner_for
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
    zeros = Chain.zeros(program.dims)
    split = checked_split(split)

    def estimate(member: int) -> Result:
        planned = planned_runs(program.of_member(member), zeros, operators, settings, split, options.progress)
        runs, doubts = begun_runs(planned, settings, options)
        store = BlockStore(str, rng, None)
        return result_of(runs, program, operators, settings.method, options, store, doubts)

    first = estimate(0)
    yield first
    is_exact = first.bias_bound is not None and not (first.bias_bound.any() or first.stderr.any())
    means = None
    if is_exact and members > 1:
        for plans in _shared_plans(planner_for(program, zeros, operators, split), split):
            means = _exact_means(plans, settings, members, len(operators))
            if means is not None:
                break
    for member in range(1, members):
        yield estimate(member) if means is None else dataclasses.replace(first, mean=means[member])


def _shared_plans(planner: Planner, split: bool | None) -> Iterator[Iterable[Plan]]:
    """Ways to cover all terms. They come from the gates' sites alone, so no member decides for others."""
    if not planner.may_split():
        yield [next(planner.plans())]
        return
    if not split and (direct := planner.direct()) is not None:
        yield [direct]
    yield (next(planner.plans(group)) for group in planner.groups())


def _exact_means(plans: Iterable[Plan], settings: Settings, members: int, observables: int) -> Array | None:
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
