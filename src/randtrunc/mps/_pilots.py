"""Plain truncation of a plan: the steps that all trajectories share, and pilot runs."""

import dataclasses
import heapq
import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .._base.scales import ZeroStateError
from .._circuits.steps import Step
from .._paper.cutter import CutLog
from ._chains.evolution import Settings, losses_until_random
from ._chains.work import Budget
from ._plans import Plan

# The *prefix* of a plan is the steps that come before its first random cut.


class Prefix:
    """The deterministic beginning of a plan under one truncation, which all its trajectories share.

    `chain` and `log` are the state and the account of its cuts after the first `taken` of the `steps`. With
    plain truncation nothing is random, so a prefix can reach the end. Its work is counted in `budget`.
    """

    def __init__(self, plan: Plan, settings: Settings, budget: Budget) -> None:
        self.plan = plan
        self.settings = settings
        self.budget = budget
        first, *later = plan.single_stages
        if plan.initial.bond > settings.bond_limit:
            compression = [Step(0, site) for site in range(len(plan.initial.tensors) - 1)]
            first = compression + first
        self.stages = [first, *later]
        self.steps = list(itertools.chain(*self.stages))
        self.chain = plan.initial.copy()
        self.log = CutLog()
        self.taken = 0
        self.loss = 0.0  # the summed weight that those steps cut
        self.exact_work = 0.0  # of the steps before the first cut
        # For gates that are not unitary: the logarithm of the norm after each step, and the weight that it
        # cut.
        self.trace: list[tuple[float, float]] = []

    @property
    def largest_bond(self) -> int:
        """The largest bond that the state has had so far."""
        return max(self.chain.widest, self.plan.initial.bond)

    def under(self, settings: Settings) -> "Prefix":
        """Return a prefix of the same plan under other settings.

        If this one has finished just as that one would, the new one takes over its state.
        """
        prefix = Prefix(self.plan, settings, self.budget)
        # Snapshots are measured on the way, so a plan with several stages has to start again.
        is_finished = len(self.stages) == 1 and self.taken == len(self.steps)
        has_room = self.log.cuts == 0 and self.largest_bond <= settings.bond_limit
        if is_finished and (has_room or settings == self.settings):
            prefix.chain = self.chain.copy()
            prefix.log = dataclasses.replace(self.log)
            prefix.taken = len(prefix.steps)
            prefix.exact_work = self.exact_work
            prefix.loss = self.loss
            prefix.trace = self.trace
        return prefix

    def advance(self, stop: int, most_loss: float = math.inf) -> bool:
        """Take the steps before position `stop`, and say whether all were taken.

        It stops early before a random cut, and after a cut that takes `loss` past `most_loss`.
        """
        work_before = self.chain.work
        steps = map(self.steps.__getitem__, range(self.taken, stop))
        try:
            for loss in losses_until_random(self.chain, steps, self.settings, self.log):
                self.taken += 1
                self.loss += loss
                if self.plan.stretch is None:
                    self.trace.append((self.chain.log_norm, loss))
                if not self.loss:
                    self.exact_work = self.chain.work
                if loss and self.loss > most_loss:
                    return False
        finally:
            self.budget.spend(self.chain.work - work_before)
        return self.taken == stop


# Pilot runs: plain truncation that is tried on a plan, and abandoned as soon as it is known to be no good.
#
# How much an order of the sites loses depends on the state, which no count of swaps can know. So the plans
# for a program are compared by running each at a small bond.

# A smaller pilot sees little of the entanglement, and a larger one costs nearly as much as a usual run.
_SMALLEST_PILOT_BOND = 8
_LARGEST_PILOT_BOND = 32
_RIVALS = 2  # further plans for a cone that does badly with the usual one
_HANDICAP = 1.1  # a longer plan must lose this much less, since it is also slower
_CHECKS_OF_THE_PACE = 64  # along a plan


def exact_prefix(plan: Plan, settings: Settings, budget: Budget, most_work: float) -> Prefix | None:
    """Run the whole plan with no cut. Return None as soon as it needs one, or is likely to pass `most_work`.

    Bonds seldom shrink, so the steps to come are expected to take as long as the latest ones.
    """
    pilot = Prefix(plan, settings.at(settings.max_bond, "top"), budget)
    steps = len(pilot.steps)
    pieces = min(steps, _CHECKS_OF_THE_PACE if most_work < math.inf else 1)
    for stop in np.linspace(0, steps, pieces + 1)[1:].round().astype(int).tolist():
        start = pilot.taken
        work_before = pilot.chain.work
        if not _reaches(pilot, stop, most_loss=0.0):
            return None
        work_of_a_step = (pilot.chain.work - work_before) / (stop - start)
        if pilot.chain.work + work_of_a_step * (steps - stop) > most_work:
            return None
    return pilot


def best_prefix(plans: Iterable[Plan], settings: Settings, budget: Budget, many_runs: bool) -> Prefix:
    """Return a prefix, under `settings`, of the plan that loses the least weight.

    If `many_runs` will follow, the pilots can afford the full bond.
    """
    bond = settings.max_bond or _LARGEST_PILOT_BOND
    if settings.method == "top" or not many_runs:
        bond = min(bond, max(_SMALLEST_PILOT_BOND, bond // 4))
    small = settings.at(min(bond, _LARGEST_PILOT_BOND), "top")
    # Always the pilot that has lost the least goes on, so the first to finish is the best, and the others
    # have stopped as soon as they were worse. Further plans are not even sought until the first loses any.
    queue: list[tuple[float, int, Prefix]] = []
    for rank, plan in enumerate(plans):
        routing, _ = plan.strategy
        if routing == "layers":
            return Prefix(plan, settings, budget)
        pilot = Prefix(plan, small, budget)
        is_finished = _finishes(pilot, most_loss=0.0)
        heapq.heappush(queue, (pilot.loss * _HANDICAP**rank, rank, pilot))
        if is_finished:
            break
    while not is_finished:
        _, rank, pilot = heapq.heappop(queue)
        rival_loss = queue[0][0] if queue else math.inf
        is_finished = pilot.loss == math.inf or _finishes(pilot, rival_loss / _HANDICAP**rank)
        heapq.heappush(queue, (pilot.loss * _HANDICAP**rank, rank, pilot))
    return pilot.under(settings)


def finished_cones(
    cones: Iterable[Callable[[Plan | None], Iterator[Plan]]], settings: Settings, budget: Budget
) -> Iterator[Prefix]:
    """Yield a finished `top` run for each light cone.

    A cone is a function that yields its plans, beginning with one that is like a given plan. Comparing plans
    costs more than the run itself. So only the first cone compares all of its plans. A later one is planned
    like the last winner, and tries others only if it then loses more than most of the compared cones did.
    """
    winner = None
    losses: list[float] = []
    for plans_like in cones:
        plans = plans_like(winner)
        prefix = Prefix(next(plans), settings, budget)
        if winner is None or not _finishes(prefix, _HANDICAP * statistics.median(losses)):
            rivals = plans if winner is None else itertools.islice(plans, _RIVALS)
            best = best_prefix(itertools.chain([prefix.plan], rivals), settings, budget, many_runs=True)
            prefix = prefix if best.plan is prefix.plan else best
            _finishes(prefix, math.inf)
            winner = prefix.plan
            losses.append(prefix.loss)
        yield prefix


def _finishes(pilot: Prefix, most_loss: float) -> bool:
    return _reaches(pilot, len(pilot.steps), most_loss)


def _reaches(pilot: Prefix, stop: int, most_loss: float) -> bool:
    """Advance the pilot. If its cuts annihilate the state, it has lost everything."""
    try:
        return pilot.advance(stop, most_loss)
    except ZeroStateError:
        pilot.loss = math.inf
        return False
