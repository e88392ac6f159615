"""Choose among the plans for a program by running each plainly at a small bond.

How much an order of the sites loses depends on the state, which no count of swaps can know.
"""

import dataclasses
import heapq
import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Iterator

from ..._base.scales import ZeroStateError
from .._chains.settings import Settings
from .._plans.plan import Plan
from .run import Run

_SMALL_BOND = 8
_LARGEST_PILOT_BOND = 32
_RIVALS = 2
_HANDICAP = 1.1  # a longer plan must lose this much less


def exact_run(plan: Plan, settings: Settings, most_work: float = math.inf) -> Run | None:
    """None as soon as anything is cut, or it takes more work."""
    pilot = Run(plan, dataclasses.replace(settings, method="top"))
    return pilot.under(settings) if _fly(pilot, 0.0, most_work) else None


def plain_runs(cones: Iterable[Callable[[Plan | None], Iterator[Plan]]], settings: Settings) -> Iterator[Run]:
    """One finished run for each cone. A cone gives its plans, beginning with one like a given plan.

    A race costs more than the run. So a cone follows the last winner, unless it then loses more than most
    that raced, and only the first race is open to all plans.
    """
    winner = None
    losses: list[float] = []
    for plans_like in cones:
        plans = plans_like(winner)
        run = Run(next(plans), settings)
        if winner is None or not _fly(run, _HANDICAP * statistics.median(losses)):
            rivals = plans if winner is None else itertools.islice(plans, _RIVALS)
            best = best_run(itertools.chain([run.plan], rivals), settings, many_runs=True)
            run = run if best.plan is run.plan else best
            _fly(run, math.inf)
            winner = run.plan
            losses.append(run.loss)
        yield run


def best_run(plans: Iterable[Plan], settings: Settings, many_runs: bool) -> Run:
    """Of the plan that loses the least weight. Before `many_runs`, the pilots can afford the full bond."""
    bond = settings.max_bond or _LARGEST_PILOT_BOND
    if settings.method == "top" or not many_runs:
        bond = min(bond, max(_SMALL_BOND, bond // 4))
    small = settings.at(min(bond, _LARGEST_PILOT_BOND), "top")
    # Always the pilot that has lost the least goes on, so the first to arrive is the best, and the others
    # have stopped as soon as they were worse. Further plans are not even sought until the first loses any.
    race: list[tuple[float, int, Run]] = []
    for rank, plan in enumerate(plans):
        routing, _ = plan.strategy
        if routing == "layers":
            return Run(plan, settings)
        pilot = Run(plan, small)
        arrived = _fly(pilot, 0.0)
        heapq.heappush(race, (pilot.loss * _HANDICAP**rank, rank, pilot))
        if arrived:
            break
    while not arrived:
        _, rank, pilot = heapq.heappop(race)
        rival_loss = race[0][0] if race else math.inf
        arrived = pilot.loss == math.inf or _fly(pilot, rival_loss / _HANDICAP**rank)
        heapq.heappush(race, (pilot.loss * _HANDICAP**rank, rank, pilot))
    return pilot.under(settings)


def _fly(pilot: Run, most_loss: float, most_work: float = math.inf) -> bool:
    """Says whether it reached the end."""
    try:
        return pilot.advance(len(pilot.steps), most_loss, most_work)
    except ZeroStateError:
        pilot.loss = math.inf
        return False
