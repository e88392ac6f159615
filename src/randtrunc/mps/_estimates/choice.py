"""Choose the runs of an estimate: their cones, routes and bond. A checkpoint keeps that choice."""

from collections.abc import Sequence
from typing import Any

from ..._base.progress import progress_bar
from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import simplified
from ...montecarlo._engine import RunOptions, summary_of_one
from .._chains.chain import Chain
from .._chains.observables import Operator
from .._chains.settings import Settings
from .._plans import old_checkpoints
from .._plans.planner import Planner
from .._runs.budget import double_the_bond, for_planning
from .._runs.pilot import best_run, exact_run
from .._runs.run import Run
from .totals import total_bias


def planned_runs(
    program: Program,
    state: Chain,
    operators: list[Operator],
    settings: Settings,
    split: bool | None,
    progress: bool,
) -> list[Run]:
    """By default the terms are split if their cones are small, unless one plain run is exact anyway."""
    if split not in (None, True, False):
        raise ValueError(f"cones must be True, False or None, got {split!r}")
    settings = for_planning(settings)
    if split is None and state.bond > settings.bond_limit:
        split = False  # every group would have to compress the whole initial state again
    planner = _planner(program, state, operators, split)
    groups: Sequence[list[int] | None] = [None]
    if planner.may_split():
        direct = None if split else planner.direct()
        if direct is not None and (exact := exact_run(direct, settings)):
            return [exact]
        groups = planner.groups()
    shown = progress_bar(groups, "plans", progress)
    return [best_run(planner.plans(group), settings, many_runs=True) for group in shown]


def begun_runs(planned: Sequence[Run], settings: Settings, options: RunOptions, member: int = 0) -> list[Run]:
    """For one parameter set, at the caller's bond or else at one that picks itself."""
    if settings.max_bond is not None:
        shown = progress_bar(planned, "cones", options.progress)
        return [run.under(settings, member).begun() for run in shown]
    runs = list(planned)
    held_back = list(range(len(runs)))

    def held_back_at(bond: int) -> list[Chain]:
        for index in progress_bar(held_back, f"cones at bond {bond}", options.progress):
            runs[index] = planned[index].under(settings.at(bond, "top"), member).begun()
        held_back[:] = [index for index in held_back if runs[index].is_held_back]
        if held_back and options.target_error is not None and _meet(options.target_error, runs):
            return []
        return [runs[index].chain for index in held_back]

    bond = double_the_bond(held_back_at, options.planned_samples)
    if bond is not None and settings.method != "top":
        for index in held_back:
            runs[index] = planned[index].under(settings.at(bond, settings.method), member).begun()
    return runs


def notes_of(runs: Sequence[Run]) -> dict[str, Any]:
    """What a checkpoint needs to make the same cuts again. The keys are part of its format."""
    notes = []
    for run in runs:
        cuts = {"bond": run.settings.max_bond, "method": run.settings.method}
        notes.append({"group": run.plan.group, "strategy": run.plan.strategy, **cuts})
    return {"tasks": notes}


def resumed_runs(
    program: Program, state: Chain, operators: list[Operator], settings: Settings, notes: dict[str, Any]
) -> list[Run]:
    """Another route cuts elsewhere and has another bias, so a checkpoint keeps those it began with."""
    version = old_checkpoints.first_version(notes)
    program = old_checkpoints.program_in_version(program, version)
    if version == 1:
        return [Run(old_checkpoints.version_1_plan(program, state, operators), settings).begun()]
    saved = old_checkpoints.version_2_runs(notes, settings) if version == 2 else notes["tasks"]
    planner = _planner(program, state, operators, split=len(saved) > 1)
    runs = []
    for each in saved:
        routing, order = each["strategy"]
        (plan,) = planner.plans(each["group"], only=(routing, tuple(order)))
        runs.append(Run(plan, settings.at(each["bond"], each["method"])).begun())
    return runs


def _planner(program: Program, state: Chain, operators: list[Operator], split: bool | None) -> Planner:
    simple = simplified(program, is_product=state.bond == 1, is_whole=False)
    return Planner(simple, state, operators, split)


def _meet(target: float, runs: Sequence[Run]) -> bool:
    bound, _ = total_bias(runs, [summary_of_one(run) for run in runs])
    return bound is not None and bool(bound.max() <= target)
