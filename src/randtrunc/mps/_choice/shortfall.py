"""The warning that the budget ended, with what an exact answer would take."""

import math
from typing import Any

from ..._base.messages import Message, with_remedy
from .bonds import PlainRuns
from .routes import Route

# The exact bond is reached by way of smaller ones, whose work may be nearly as large, and only part of a
# budget is aimed at.
_RUNS_TO_THE_EXACT_BOND = 4


def shortfall_warning(
    plain: PlainRuns[Any], change: str, exact: Route | None, planning_work: float
) -> Message:
    """Return the warning for `top` runs that are still truncated.

    `change` is a clause on how their values moved, and `exact` the cheapest route on state vectors, if any
    fits in memory.
    """
    limit = "the budget" if plain.has_room_for(2 * plain.bond) else "memory"
    problem = (
        f"{limit} ended at bond {plain.bond}, so this is plain truncation, whose error no error bar shows"
    )
    bond = plain.exact_bond
    on_mpss = math.inf
    if plain.has_room_for(bond):
        on_mpss = _RUNS_TO_THE_EXACT_BOND * (plain.budget.spent + plain.most_work(bond))
    if exact is not None and planning_work + exact.work <= on_mpss:
        seconds = _rounded_up(planning_work + exact.work)
        memory = f"on a state vector, in {exact.nbytes / 2**30:.2g} GiB"
        python = f"budget={seconds} would give the exact answer, {memory}"
        command = f"--budget {seconds} would give the exact answer, {memory}"
    elif on_mpss < math.inf:
        seconds = _rounded_up(on_mpss)
        python = f"an exact answer takes at most bond {bond} and budget={seconds}"
        command = f"an exact answer takes at most bond {bond} and --budget {seconds}"
    else:
        too_large = f"an exact answer may take a bond of {bond:.2g}, which does not fit in memory, so "
        python = too_large + "raise `budget` for a larger bond, or name a `max_bond` to take samples"
        command = too_large + "raise --budget for a larger bond, or give --max-bond to take samples"
    return with_remedy(problem + change, python=python, command=command)


def _rounded_up(seconds: float) -> str:
    """Return the next number with two significant digits, as a user would type it."""
    decimals = 1 - math.floor(math.log10(seconds))
    rounded = (math.floor(seconds * 10**decimals) + 1) / 10**decimals
    return f"{rounded:.{max(0, decimals)}f}"
