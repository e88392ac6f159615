"""Choose the route and the bond that fit a budget, and run them."""

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic

from .._base.progress import progress_bar
from ._chains.evolution import Settings
from ._chains.work import DEFAULT_SECONDS, Budget
from ._forecast import (
    Finished,
    FinishedT,
    Forecast,
    Group,
    Route,
    Task,
    exact_route,
    fits_in_memory,
    mixed_route,
)
from ._pilots import Prefix, best_prefix, exact_prefix, finished_cones
from ._plans import Plan, Planner

# Plain truncation at ever larger bonds, for as long as the budget lasts.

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


# The error for a budget that ended too soon, with what an exact answer would take.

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


# From a planner to finished runs. The Estimator and the Sampler both choose here.

_SHARE_OF_AN_ATTEMPT = 1 / 4  # of a state vector's work, which an exact MPS may spare
_OVERHEAD_OF_AN_ATTEMPT = 0.02  # seconds of planning; a state vector that takes less is simply run
_LARGEST_BOND_OF_AN_ATTEMPT = 256  # one SVD then takes a quarter of a second
_SMALLEST_BOND_FOR_PILOTS = 16  # below it, the pilots would cost more than the run
_LARGEST_BOND_OF_A_SHORT_RUN = 16
_A_LITTLE_OVER = 2  # times the budget; up to that, the exact route is worth more than larger bonds


def budget_for(settings: Settings) -> Budget:
    """Return a new budget for one call. It is unlimited if the caller has named the bond."""
    return Budget(settings.budget or DEFAULT_SECONDS) if settings.max_bond is None else Budget()


def choose_and_run(
    task: Task[FinishedT], planner: Planner, settings: Settings, progress: bool
) -> list[FinishedT]:
    """Choose the runs that cover all terms and finish them, or raise a ShortfallError."""
    if settings.max_bond is not None:
        return _at_the_named_bond(task, planner, settings, progress)
    return _within_the_budget(task, planner, settings, progress)


def _at_the_named_bond(
    task: Task[FinishedT], planner: Planner, settings: Settings, progress: bool
) -> list[FinishedT]:
    if exact := _exact_in_one_cone(task, planner, settings, math.inf):
        return [task.finish(exact.under(settings))]
    groups = planner.groups()
    prefixes = _planned_on_mpss(planner, groups, settings)
    return [task.finish(next(prefixes).under(settings)) for _ in progress_bar(groups, "cones", progress)]


def _within_the_budget(
    task: Task[FinishedT], planner: Planner, settings: Settings, progress: bool
) -> list[FinishedT]:
    budget = planner.budget
    plain_settings = settings.at(USUAL_FIRST_BOND, "top")

    # 1. One run for all terms, if it is exact at once.
    joint = None if planner.must_split else exact_route(planner, task, [None])
    if joint is not None and joint.work < _OVERHEAD_OF_AN_ATTEMPT:
        budget.expect(joint.work)
        return _exact_runs(task, planner, joint, plain_settings, progress)
    most_work = min(budget.left, math.inf if joint is None else _SHARE_OF_AN_ATTEMPT * joint.work)
    spent_before = budget.spent
    if exact := _exact_in_one_cone(task, planner, plain_settings, most_work):
        return [task.finish(exact.under(plain_settings))]
    # That attempt grows with the budget. Leaving it out here lets an error name a budget that is enough.
    work_of_the_attempt = budget.spent - spent_before

    # 2. The cheapest exact route that fits; or else state vectors for the small cones alone.
    groups = planner.groups()
    split = exact_route(planner, task, groups) if len(groups) > 1 or planner.must_split else None
    planning_work = budget.spent - work_of_the_attempt
    cheapest_exact = min(filter(None, [joint, split]), key=lambda route: route.work, default=None)
    exact_work = math.inf if cheapest_exact is None else cheapest_exact.work

    def exactly(why: str) -> list[FinishedT]:
        assert cheapest_exact is not None
        budget.expect(exact_work, why)
        return _exact_runs(task, planner, cheapest_exact, plain_settings, progress)

    is_affordable = planning_work + exact_work <= budget.seconds
    route = (
        cheapest_exact
        if cheapest_exact and is_affordable
        else mixed_route(planner, task, groups, budget.left)
    )
    if route.is_exact:
        return _exact_runs(task, planner, route, plain_settings, progress)

    # 3. Plain truncation for the other cones, at the largest bond that fits, unless that is no cheaper.
    works = zip(route.groups, route.state_vector_works, strict=True)
    on_mpss = [group for group, work in works if work is None]
    # The first group has the widest cone. It stands for the others, in proportion to their gates.
    plan = next(planner.plans(on_mpss[0]))
    multiple = sum(1 + planner.gate_count(group) for group in on_mpss) / (1 + planner.gate_count(on_mpss[0]))
    least = route.work + least_work(task, plan, multiple)
    if exact_work <= least:
        return exactly("no cheaper route is left")
    budget.expect(least)
    exact_runs = _exact_runs(task, planner, route, plain_settings, progress)
    bond, first_runs = _first_plain_runs(task, planner, on_mpss, plan, multiple, plain_settings, progress)
    plain = PlainRuns(task, exact_runs + first_runs, bond, budget)
    is_a_little_over = planning_work + exact_work <= _A_LITTLE_OVER * budget.seconds
    if is_a_little_over and settings.budget is None and any(run.loss >= 1 for run in plain.truncated):
        return exactly("plain truncation would have no meaning")
    plain.raise_the_bond(progress)
    if not plain.truncated:
        return plain.latest

    # 4. Samples, if they fit in what is left and promise to be closer; or else plain truncation, if it will
    # do.
    problem = task.judge(plain.latest, plain.earlier)
    if sampled := _sampled_runs(task, plain, settings, budget):
        return sampled
    if problem is not None:
        raise shortfall_error(plain, problem, cheapest_exact, planning_work)
    return plain.latest


def _exact_mps(
    task: Task[Any], plan: Plan, settings: Settings, budget: Budget, most_work: float
) -> Prefix | None:
    """Try the plan with no cut. Return its prefix, unless that and its readout would pass `most_work`."""
    # Snapshots are measured only when the steps are taken again.
    passes = min(2, len(plan.stages))
    exact = exact_prefix(plan, settings, budget, most_work / passes)
    if exact is None or most_work == math.inf:
        return exact
    of_reading = task.work_of_reading(plan, exact.chain.shapes, exact.chain.is_complex)
    return exact if passes * exact.chain.work + of_reading <= most_work else None


def _exact_in_one_cone(
    task: Task[Any], planner: Planner, settings: Settings, most_work: float
) -> Prefix | None:
    """Where the terms could be split, try first whether one MPS is exact for all of them."""
    plan = planner.direct() if planner.may_split() and not planner.must_split else None
    return None if plan is None else _exact_mps(task, plan, settings, planner.budget, most_work)


def _exact_runs(
    task: Task[FinishedT], planner: Planner, route: Route, usual: Settings, progress: bool
) -> list[FinishedT]:
    """Return a run for each group that the route gives a state vector."""
    works = zip(route.groups, route.state_vector_works, strict=True)
    shown = progress_bar([(group, work) for group, work in works if work is not None], "cones", progress)
    return [task.finish(_exact_prefix(task, planner, group, work, usual)) for group, work in shown]


def _exact_prefix(task: Task[Any], planner: Planner, group: Group, work: float, usual: Settings) -> Prefix:
    """Return a prefix on the group's state vector, unless an MPS proves exact for a part of that `work`."""
    plan = planner.on_a_state_vector(group)
    spare_work = _SHARE_OF_AN_ATTEMPT * work - _OVERHEAD_OF_AN_ATTEMPT
    # An MPS drops amplitudes below its rounding, which gates that are not unitary may magnify.
    if spare_work > 0 and plan.stretch is not None:
        wide = usual.at(_LARGEST_BOND_OF_AN_ATTEMPT, "top")
        if exact := _exact_mps(task, next(planner.plans(group)), wide, planner.budget, spare_work):
            return exact.under(usual.at(max(usual.bond_limit, exact.largest_bond), "top"))
    # No cut of a state has more Schmidt values than the root of its entries.
    bond = max(usual.bond_limit, math.isqrt(math.prod(plan.dense_dims)))
    return Prefix(plan, usual.at(bond, "top"), planner.budget)


def _first_plain_runs(
    task: Task[FinishedT],
    planner: Planner,
    groups: Sequence[Group],
    plan: Plan,
    multiple: float,
    usual: Settings,
    progress: bool,
) -> tuple[int, list[FinishedT]]:
    """Return the first bond, and a `top` run at it for each group.

    `plan` is for the first group, and all groups together take about `multiple` times its work.
    """
    bond = first_bond(task, plan, multiple, planner.budget)
    if bond < usual.bond_limit and len(groups) == 1 and task.has_one_path and plan.stretch is not None:
        # The forecast assumes the worst, and many long circuits never need a large bond.
        if exact := _exact_mps(task, plan, usual, planner.budget, planner.budget.left):
            return usual.bond_limit, [task.finish(exact.under(usual))]
        bond = first_bond(task, plan, multiple, planner.budget)
    settings = usual.at(bond, "top")
    if bond >= _SMALLEST_BOND_FOR_PILOTS:
        prefixes = _planned_on_mpss(planner, groups, settings)
    else:
        prefixes = (Prefix(next(planner.plans(group)), settings, planner.budget) for group in groups)
    shown = progress_bar(groups, f"cones at bond {bond}", progress)
    return bond, [task.finish(next(prefixes).under(settings)) for _ in shown]


def _planned_on_mpss(planner: Planner, groups: Sequence[Group], settings: Settings) -> Iterator[Prefix]:
    """Yield a prefix of the best plan for each group."""
    if settings.method == "top" and len(groups) > 1 and not planner.has_snapshots:
        cones = (functools.partial(planner.plans, group) for group in groups)
        return finished_cones(cones, settings, planner.budget)
    # At a small bond, each pilot takes nearly as long as the one run that follows.
    is_one_short_run = settings.method == "top" and settings.bond_limit <= _LARGEST_BOND_OF_A_SHORT_RUN
    rivals = (itertools.islice(planner.plans(group), 2 if is_one_short_run else None) for group in groups)
    return (best_prefix(plans, settings, planner.budget, many_runs=True) for plans in rivals)


def _sampled_runs(
    task: Task[FinishedT],
    plain: PlainRuns[FinishedT],
    settings: Settings,
    budget: Budget,
) -> list[FinishedT] | None:
    """Return the runs with samples in the place of the truncated ones, or None if that would not help.

    They take the largest of the bonds tried at which they fit in memory and in the rest of the budget.
    """
    if settings.method == "top" or any(run.plan.stretch is None for run in plain.truncated):
        return None
    for bond in sorted(plain.by_bond, reverse=True):
        pairs = zip(plain.by_bond[bond], plain.latest, strict=True)
        runs = [run for run, latest in pairs if latest.is_truncated]
        shared_work = sum(run.exact_work for run in runs)
        work_of_a_sample = sum(run.work - run.exact_work for run in runs)
        affordable_samples = (budget.left - shared_work) / work_of_a_sample
        if affordable_samples < task.samples or not fits_in_memory(
            task.states_in_a_sample * plain.nbytes(bond)
        ):
            continue
        sampled = [Prefix(run.plan, settings.at(bond, settings.method), budget) for run in runs]
        if task.samples_to_beat(sampled, plain.truncated) > affordable_samples:
            return None
        remaining = iter(sampled)
        return [task.finish(next(remaining)) if run.is_truncated else run for run in plain.latest]
    return None
