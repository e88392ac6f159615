"""Plain truncation at ever larger bonds, for as long as the budget lasts."""

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Generic

from ..._base.progress import progress_bar
from .._plans.budget import Budget
from .._plans.plan import Plan
from .._runs.prefix import Prefix
from .forecast import Forecast
from .task import Finished, FinishedT, Task, fits_in_memory

USUAL_FIRST_BOND = 64  # many circuits are exact there, and a step still takes under 10 ms
SMALLEST_BOND = 4  # below it, a step is all overhead
_AIM = 0.85  # of the budget, which leaves room for the error of the forecast
_SHARE_OF_AN_EARLY_RUN = 1 / 4  # of what is left, so that the last run gets nearly the largest bond
_LEAST_GROWTH = 1.1  # a smaller rise of the bond gains too little to run everything again
_STATES_HELD = 3  # for each plan: the latest, those at smaller bonds, and the workspace of an SVD
_COMPARABLE_BOND = 3 / 4  # of the last; the change since a nearer one would understate the error
_LARGEST_BOND = 2**20


def least_work(task: Task[Any], plan: Plan, multiple: float) -> float:
    """Return the work at the smallest bond, for work that is about `multiple` times this plan's."""
    return multiple * task.work_of_a_run(plan, Forecast(plan), SMALLEST_BOND, branches=1.0)


def first_bond(task: Task[Any], plan: Plan, multiple: float, budget: Budget) -> int:
    """Return the bond to begin with, for work that is about `multiple` times this plan's."""
    forecast = Forecast(plan)
    branches = task.most_branches()

    def work_at(bond: int) -> float:
        has_room = fits_in_memory(multiple * _STATES_HELD * forecast.nbytes(bond))
        return multiple * task.work_of_a_run(plan, forecast, bond, branches) if has_room else math.inf

    # If this run is also the last, its error bar needs another one.
    bond = _next_bond(work_at, budget, SMALLEST_BOND, USUAL_FIRST_BOND, share_of_the_last=1 / 2)
    return min(max(bond, SMALLEST_BOND), USUAL_FIRST_BOND)


class PlainRuns(Generic[FinishedT]):
    """The `top` runs of a task. `by_bond` has the runs of all its plans at each bond that was tried."""

    def __init__(self, task: Task[FinishedT], runs: list[FinishedT], bond: int, budget: Budget) -> None:
        self.by_bond = {bond: runs}
        self.bond = bond
        self._task = task
        self._branches = task.most_branches()
        self.budget = budget
        self._forecast_of = functools.cache(Forecast)

    @property
    def latest(self) -> list[FinishedT]:
        """The runs at the largest bond so far."""
        return self.by_bond[self.bond]

    @property
    def truncated(self) -> list[FinishedT]:
        """Those of the latest runs that a larger bond would improve."""
        return [run for run in self.latest if run.is_truncated]

    @property
    def exact_bond(self) -> int:
        """A bond at which none of the plans has to be cut."""
        return max(self._forecast_of(run.plan).exact_bond for run in self.truncated)

    def raise_the_bond(self, progress: bool) -> None:
        """Repeat the truncated runs at larger bonds, until they are good enough or the budget ends."""
        while self.truncated and not self._task.is_good_enough(self.latest, self._comparable()):
            doubled = 2 * self.bond
            affordable = _next_bond(self._expected_work, self.budget, doubled, doubled)
            if affordable < _LEAST_GROWTH * self.bond:
                return
            bond = min(affordable, max(doubled, self.exact_bond))
            shown = progress_bar(self.latest, f"cones at bond {bond}", progress)
            self.by_bond[bond] = [self._again(run, bond) if run.is_truncated else run for run in shown]
            self.bond = bond

    def earlier(self) -> list[FinishedT]:
        """Return the runs at a bond that is clearly smaller than the last. If there are none, make them."""
        if (runs := self._comparable()) is None:
            bond = max(1, 2 * self.bond // 3)
            runs = self.by_bond[bond] = [
                self._again(run, bond) if run.is_truncated else run for run in self.latest
            ]
        return runs

    def _comparable(self) -> list[FinishedT] | None:
        bonds = [bond for bond in self.by_bond if bond <= _COMPARABLE_BOND * self.bond]
        return self.by_bond[max(bonds)] if bonds else None

    def nbytes(self, bond: int) -> float:
        """Return the most that one state of each truncated plan can take at that bond."""
        return sum(self._forecast_of(run.plan).nbytes(bond) for run in self.truncated)

    def has_room_for(self, bond: int) -> bool:
        """Say whether `top` runs at that bond fit in memory."""
        return fits_in_memory(_STATES_HELD * self.nbytes(bond))

    def most_work(self, bond: int) -> float:
        """Return the most work that repeating the truncated runs at that bond can take."""
        return sum(self._most_work_of(run, bond) for run in self.truncated)

    def _again(self, run: FinishedT, bond: int) -> FinishedT:
        return self._task.finish(Prefix(run.plan, run.settings.at(bond, "top"), self.budget))

    def _expected_work(self, bond: int) -> float:
        """Return the likely work at that bond.

        Each run's work after its first cut is taken to grow as its forecast does.
        """
        if not self.has_room_for(bond):
            return math.inf
        total = 0.0
        for run in self.truncated:
            growth = self._most_work_of(run, bond) / self._most_work_of(run, self.bond)
            total += run.exact_work + growth * (run.work - run.exact_work)
        return total

    def _most_work_of(self, run: Finished, bond: int) -> float:
        return self._task.work_of_a_run(run.plan, self._forecast_of(run.plan), bond, self._branches)


def _next_bond(
    work_at: Callable[[int], float], budget: Budget, least: int, most: int, share_of_the_last: float = 1.0
) -> int:
    """Return the bond of the next run, or 0 if none is affordable.

    That is an early run, at a bond from `least` to `most`, if it takes a small part of what is left. It may
    prove exact, and it shows what larger bonds will cost. Otherwise it is the largest bond that fits.
    """
    allowance = _AIM * budget.seconds - budget.spent
    early = _largest_bond(work_at, _SHARE_OF_AN_EARLY_RUN * allowance, most)
    return early if early >= least else _largest_bond(work_at, share_of_the_last * allowance, _LARGEST_BOND)


def _largest_bond(work_at: Callable[[int], float], allowance: float, most: int) -> int:
    if work_at(most) <= allowance:
        return most
    bonds: Sequence[int] = range(1, most)
    return bisect.bisect_right(bonds, allowance, key=work_at)
