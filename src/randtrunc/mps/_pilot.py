"""Choose among the plans for a circuit by running each at a small bond.

How much an order of the sites loses depends on the state, which no count of swaps can know.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

from .._base.linalg import ZeroStateError
from .._base.names import Method
from .._circuits.planning import Plan, Planner, Strategy
from .._circuits.steps import Step
from .._ensembles.cutter import CutLog, Cutter
from ._chain import Chain
from ._evolution import Truncation, evolve

_SMALL_BOND, _LARGEST_PILOT_BOND = 8, 32
_WORTH_A_LONGER_PLAN = 0.9


class Course(NamedTuple):
    """A plan, joined to the state that it starts from."""

    strategy: Strategy
    start: Chain
    stages: list[list[Step]]
    places: list[dict[int, int]]
    stretch: float | None
    end: tuple[Chain, CutLog] | None = None  # if the pilot was already the run

    def resumed(self) -> tuple[Chain, list[list[Step]], CutLog]:
        """A copy of the state, the steps that are left in each stage, and the cuts so far."""
        if self.end is None or len(self.stages) > 1:
            return self.start.copy(), self.stages, CutLog()
        return self.end[0].copy(), [[]], dataclasses.replace(self.end[1])


def course_of(plan: Plan, planner: Planner, state: Chain, truncation: Truncation) -> Course:
    start = state
    if plan.strategy.order != tuple(range(len(state.tensors))):
        start = Chain([state.tensors[site] for site in plan.strategy.order], 0, state.log_norm)
    stages = [truncation.initial_cuts(start) + plan.stages[0], *plan.stages[1:]]
    return Course(plan.strategy, start, stages, plan.places, planner.stretch)


def choose_course(
    planner: Planner, state: Chain, truncation: Truncation, method: Method, many_runs: bool
) -> Course:
    """The plan that loses the least weight. Before `many_runs`, the pilots can afford the full bond."""
    bond = truncation.max_bond or _LARGEST_PILOT_BOND
    if method == "top" or not many_runs:
        bond = min(bond, max(_SMALL_BOND, bond // 4))
    small = dataclasses.replace(truncation, max_bond=min(bond, _LARGEST_PILOT_BOND))
    best, least = None, math.inf
    for plan in planner.candidates():
        course = course_of(plan, planner, state, truncation)
        if plan.strategy.routing == "layers":
            return course
        loss, end = _fly(course_of(plan, planner, state, small), small, least * _WORTH_A_LONGER_PLAN)
        if loss == 0:
            return course._replace(end=end)
        if best is None or loss < least * _WORTH_A_LONGER_PLAN:
            is_the_run = method == "top" and small == truncation and loss < math.inf
            best, least = course._replace(end=end if is_the_run else None), loss
    assert best is not None  # a planner with no plan raises
    return best


def _fly(course: Course, truncation: Truncation, limit: float) -> tuple[float, tuple[Chain, CutLog]]:
    """The summed weight that plain truncation loses, up to where it passes `limit`."""
    chain, cutter, loss = course.start.copy(), Cutter("top", "pivotal", 0), 0.0
    choose, log = truncation.chooser(cutter), cutter.log
    try:
        for step in itertools.chain(*course.stages):
            before = log.error_bound
            evolve(chain, (step,), choose)
            if (loss := loss + (log.error_bound - before) ** 2) > limit:
                break
    except ZeroStateError:
        loss = math.inf
    return loss, (chain, log)
