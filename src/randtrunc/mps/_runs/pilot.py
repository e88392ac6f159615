"""Choose among the plans for a circuit by running each at a small bond.

How much an order of the sites loses depends on the state, which no count of swaps can know.
"""

import dataclasses
import heapq
import itertools
import math
from typing import NamedTuple

from ..._base.names import Method
from ..._base.scales import ZeroStateError
from ..._circuits.programs.simplify import Scope
from ..._circuits.routing.router import Plan, Planner
from ..._circuits.routing.steps import Step, steps_of_member
from ..._ensembles.cutter import CutLog, Cutter
from .._chains.chain import Chain
from .._chains.evolution import Truncation, evolve

_SMALL_BOND = 8
_LARGEST_PILOT_BOND = 32
_HANDICAP = 1.1  # a longer plan must lose this much less


class Course(NamedTuple):
    """A plan, joined to the state that it starts from."""

    plan: Plan
    truncation: Truncation
    start: Chain
    stages: list[list[Step]]
    stretch: float | None
    end: tuple[Chain, CutLog] | None = None  # if the pilot was already the run

    @property
    def places(self) -> list[dict[int, int]]:
        return self.plan.places

    def resumed(self) -> tuple[Chain, list[list[Step]], CutLog]:
        """A copy of the state, the steps that are left in each stage, and the cuts so far."""
        if self.end is None or len(self.stages) > 1:
            return self.start.copy(), self.stages, CutLog()
        return self.end[0].copy(), [[]], dataclasses.replace(self.end[1])


def course_of(plan: Plan, scope: Scope, state: Chain, truncation: Truncation, member: int = 0) -> Course:
    start = state
    if plan.strategy.order != tuple(range(len(state.tensors))):
        start = Chain([state.tensors[site] for site in plan.strategy.order], 0, state.log_norm)
    stages = [steps_of_member(steps, member) for steps in plan.stages] if scope.has_stacks else plan.stages
    return Course(
        plan, truncation, start, [truncation.initial_cuts(start) + stages[0], *stages[1:]], scope.stretch
    )


def exact_course(planner: Planner, state: Chain, truncation: Truncation) -> Course | None:
    """One that is cheap to find and cuts nothing, if there is such."""
    plan = planner.direct_plan()
    if plan is None:
        return None
    course = course_of(plan, planner.scope, state, truncation)
    pilot = _Pilot(course)
    return course._replace(end=(pilot.chain, pilot.log)) if pilot.fly_until(0.0) else None


def choose_course(
    planner: Planner, state: Chain, truncation: Truncation, method: Method, many_runs: bool
) -> Course:
    """The plan that loses the least weight. Before `many_runs`, the pilots can afford the full bond."""
    bond = truncation.max_bond or _LARGEST_PILOT_BOND
    if method == "top" or not many_runs:
        bond = min(bond, max(_SMALL_BOND, bond // 4))
    small = dataclasses.replace(truncation, max_bond=min(bond, _LARGEST_PILOT_BOND))
    # Always the pilot that has lost the least goes on, so the first to arrive is the best, and the others
    # have stopped as soon as they were worse. Further plans are not even sought until the first loses any.
    race: list[tuple[float, int, _Pilot]] = []
    for rank, plan in enumerate(planner.candidates()):
        if plan.strategy.routing == "layers":
            return course_of(plan, planner.scope, state, truncation)
        pilot = _Pilot(course_of(plan, planner.scope, state, small))
        arrived = pilot.fly_until(0.0)
        heapq.heappush(race, (pilot.loss * _HANDICAP**rank, rank, pilot))
        if arrived:
            break
    while not arrived:
        _, rank, pilot = heapq.heappop(race)
        rival_loss = race[0][0] if race else math.inf
        arrived = pilot.fly_until(rival_loss / _HANDICAP**rank)
        heapq.heappush(race, (pilot.loss * _HANDICAP**rank, rank, pilot))
    is_the_run = pilot.loss == 0 or (method == "top" and small == truncation and pilot.loss < math.inf)
    course = course_of(pilot.plan, planner.scope, state, truncation)
    end = (pilot.chain, pilot.log) if is_the_run else None
    return course._replace(end=end)


class _Pilot:
    """A run with plain truncation that can pause."""

    def __init__(self, course: Course) -> None:
        self.plan = course.plan
        self.chain = course.start.copy()
        self.log = CutLog()
        self.loss = 0.0
        self._steps = itertools.chain(*course.stages)
        self._choose = course.truncation.chooser(Cutter("top", "pivotal", 0, self.log))

    def fly_until(self, loss: float) -> bool:
        """Go on until the summed weight that was cut passes `loss`. Says whether it reached the end."""
        try:
            for step in self._steps:
                before = self.log.error_bound
                evolve(self.chain, (step,), self._choose)
                self.loss += (self.log.error_bound - before) ** 2
                if self.loss > loss and self.log.error_bound > before:
                    return False
        except ZeroStateError:
            self.loss = math.inf
            self._steps = itertools.chain()
            return False
        return True
