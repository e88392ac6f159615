"""The runs of an estimate, as a checkpoint keeps them."""

from collections.abc import Sequence
from typing import Any

from ..._circuits.programs.program import Program
from .._chains.chain import Chain
from .._chains.observables import Operator
from .._chains.settings import Settings
from .._plans import old_checkpoints
from .._plans.budget import Budget
from .._runs.prefix import Prefix
from .._runs.run import Run
from .task import planner_for


def notes_of(runs: Sequence[Run]) -> dict[str, Any]:
    """Return what a checkpoint needs to make the same cuts again. The keys are part of its format."""
    notes = []
    for run in runs:
        cuts = {"bond": run.settings.max_bond, "method": run.settings.method}
        notes.append({"group": run.plan.group, "strategy": run.plan.strategy, **cuts})
    return {"tasks": notes}


def has_only_plain_runs(notes: dict[str, Any]) -> bool:
    """Say whether a checkpoint with these notes holds no samples."""
    return "tasks" in notes and all(task["method"] == "top" for task in notes["tasks"])


def resumed_runs(
    program: Program, state: Chain, operators: list[Operator], settings: Settings, notes: dict[str, Any]
) -> list[Run]:
    """Return the runs that a checkpoint began with. Other plans would cut elsewhere, with another bias."""
    version = old_checkpoints.first_version(notes)
    program = old_checkpoints.program_in_version(program, version)
    unlimited = Budget()
    if version == 1:
        plan = old_checkpoints.version_1_plan(program, state, operators)
        return [Run(Prefix(plan, settings, unlimited))]
    saved = old_checkpoints.version_2_runs(notes, settings) if version == 2 else notes["tasks"]
    planner = planner_for(program, state, operators, "always" if len(saved) > 1 else "never", unlimited)
    runs = []
    for each in saved:
        routing, order = each["strategy"]
        plan = planner.again(each["group"], (routing, tuple(order)))
        runs.append(Run(Prefix(plan, settings.at(each["bond"], each["method"]), unlimited)))
    return runs
