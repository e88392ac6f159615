"""Choose among the plans for a program by running each plainly at a small bond.

How much an order of the sites loses depends on the state, which no count of swaps can know.
"""

import dataclasses
import heapq
import math
from collections.abc import Iterable

from ..._base.scales import ZeroStateError
from .._chains.settings import Settings
from .._plans.plan import Plan
from .run import Run

_SMALL_BOND = 8
_LARGEST_PILOT_BOND = 32
_HANDICAP = 1.1  # a longer plan must lose this much less


def exact_run(plan: Plan, settings: Settings) -> Run | None:
    """None as soon as anything is cut."""
    pilot = Run(plan, dataclasses.replace(settings, method="top"))
    return pilot.under(settings) if _fly(pilot, 0.0) else None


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


def _fly(pilot: Run, most_loss: float) -> bool:
    """Says whether it reached the end."""
    try:
        return pilot.advance(len(pilot.steps), most_loss)
    except ZeroStateError:
        pilot.loss = math.inf
        return False
