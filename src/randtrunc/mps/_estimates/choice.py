"""Choose the runs of an estimate: their cones and routes. A checkpoint keeps that choice."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from ..._base.progress import progress_bar
from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import simplified
from .._chains.chain import Chain
from .._chains.observables import Operator
from .._chains.settings import Settings
from .._plans import old_checkpoints
from .._plans.planner import Planner
from .._runs.budget import dense_work, for_planning, is_affordable, uncut_run
from .._runs.pilot import best_run, exact_run, plain_runs
from .._runs.run import Run

_SHARE_FOR_SMALL_CONES = 1 / 4  # of the budget, where the others need chains


def checked_split(cones: bool | None) -> bool | None:
    if cones not in (None, True, False):
        raise ValueError(f"cones must be True, False or None, got {cones!r}")
    return None if cones is None else bool(cones)


def planner_for(program: Program, state: Chain, operators: list[Operator], split: bool | None) -> Planner:
    simple = simplified(program, is_product=state.bond == 1, is_whole=False)
    return Planner(simple, state, operators, split)


def planned_runs(
    program: Program,
    state: Chain,
    operators: list[Operator],
    settings: Settings,
    split: bool | None,
    progress: bool,
) -> list[Run]:
    """By default the terms are split if their cones are small, unless one plain run is exact anyway."""
    picks_its_bond = settings.max_bond is None
    settings = for_planning(settings)
    if split is None and state.bond > settings.bond_limit:
        split = False  # every group would have to compress the whole initial state again
    planner = planner_for(program, state, operators, split)
    groups = planner.groups() if planner.may_split() and split else [None]
    joint_work = dense_work(planner) if picks_its_bond and not split else math.inf
    if planner.may_split() and not split:
        direct = planner.direct()
        if direct is not None and (exact := exact_run(direct, settings, joint_work / 4)):
            return [exact]
        groups = planner.groups()
    works = [dense_work(planner, group) if picks_its_bond else math.inf for group in groups]
    if is_affordable(joint_work) and joint_work <= sum(works):
        return [uncut_run(planner, None, settings)]
    scale = 0 if is_affordable(sum(works)) else len(groups) / _SHARE_FOR_SMALL_CONES
    is_uncut = [is_affordable(scale * work) for work in works]
    on_chains = [group for group, uncut in zip(groups, is_uncut, strict=True) if not uncut]
    if settings.method == "top" and len(on_chains) > 1 and not program.times:
        raced = plain_runs((functools.partial(planner.plans, group) for group in on_chains), settings)
    else:
        raced = (best_run(planner.plans(group), settings, many_runs=True) for group in on_chains)
    shown = progress_bar(groups, "cones", progress)
    return [
        uncut_run(planner, group, settings) if uncut else next(raced)
        for group, uncut in zip(shown, is_uncut, strict=True)
    ]


def notes_of(runs: Sequence[Run]) -> dict[str, Any]:
    """What a checkpoint needs to make the same cuts again. The keys are part of its format."""
    notes = []
    for run in runs:
        cuts = {"bond": run.settings.max_bond, "method": run.settings.method}
        notes.append({"group": run.plan.group, "strategy": run.plan.strategy, **cuts})
    return {"tasks": notes}


def has_only_plain_runs(notes: dict[str, Any]) -> bool:
    return "tasks" in notes and all(task["method"] == "top" for task in notes["tasks"])


def resumed_runs(
    program: Program, state: Chain, operators: list[Operator], settings: Settings, notes: dict[str, Any]
) -> list[Run]:
    """Another route cuts elsewhere and has another bias, so a checkpoint keeps those it began with."""
    version = old_checkpoints.first_version(notes)
    program = old_checkpoints.program_in_version(program, version)
    if version == 1:
        return [Run(old_checkpoints.version_1_plan(program, state, operators), settings).begun()]
    saved = old_checkpoints.version_2_runs(notes, settings) if version == 2 else notes["tasks"]
    planner = planner_for(program, state, operators, split=len(saved) > 1)
    runs = []
    for each in saved:
        routing, order = each["strategy"]
        plan = planner.again(each["group"], (routing, tuple(order)))
        runs.append(Run(plan, settings.at(each["bond"], each["method"])).begun())
    return runs
