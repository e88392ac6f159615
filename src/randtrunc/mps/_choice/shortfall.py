"""The error for a budget that ended too soon, with what an exact answer would take."""

import math
from typing import Any

from .bonds import PlainRuns
from .routes import Route

# The exact bond is reached by way of smaller ones, whose work may be nearly as large, and only part of a
# budget is aimed at.
_RUNS_TO_THE_EXACT_BOND = 4


class ShortfallError(ValueError):
    """With no bond named, the budget did not reach an answer."""


def shortfall_error(
    plain: PlainRuns[Any], problem: str, exact: Route | None, planning_work: float
) -> ShortfallError:
    """Return the error for `top` runs that are no answer.

    `exact` is the cheapest route on state vectors, if any fits in memory.
    """
    limit = "the budget" if plain.has_room_for(2 * plain.bond) else "memory"
    bond = plain.exact_bond
    on_mpss = math.inf
    if plain.has_room_for(bond):
        on_mpss = _RUNS_TO_THE_EXACT_BOND * (plain.budget.spent + plain.most_work(bond))
    if exact is not None and planning_work + exact.work <= on_mpss:
        seconds = _rounded_up(planning_work + exact.work)
        memory = f"on a state vector, in {exact.nbytes / 2**30:.2g} GiB"
        remedy = f"`budget={seconds}` would give the exact answer, {memory}"
    elif on_mpss < math.inf:
        remedy = f"an exact answer takes at most bond {bond} and `budget={_rounded_up(on_mpss)}`"
    else:
        remedy = (
            f"an exact answer may take a bond of {bond:.2g}, which does not fit in memory, so ask for a "
            "shorter circuit"
        )
    return ShortfallError(
        f"{limit} ended at bond {plain.bond}, where {problem}; {remedy}. To get this run as it is, give "
        f"`max_bond={plain.bond}` and `method='top'`"
    )


def _rounded_up(seconds: float) -> str:
    """Return the next number with two significant digits, as a user would type it."""
    decimals = 1 - math.floor(math.log10(seconds))
    rounded = (math.floor(seconds * 10**decimals) + 1) / 10**decimals
    return f"{rounded:.{max(0, decimals)}f}"
