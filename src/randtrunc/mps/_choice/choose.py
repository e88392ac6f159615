"""From a planner to finished runs. The Estimator and the Sampler both choose here."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from ..._base.progress import progress_bar
from .._chains.settings import Settings
from .._plans.budget import DEFAULT_SECONDS, Budget
from .._plans.plan import Plan
from .._plans.planner import Planner
from .._runs.pilot import best_prefix, exact_prefix, finished_cones
from .._runs.prefix import Prefix
from . import bonds
from .bonds import PlainRuns, first_bond, least_work
from .routes import Group, Route, exact_route, mixed_route
from .shortfall import shortfall_error
from .task import FinishedT, Task, fits_in_memory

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
    plain_settings = settings.at(bonds.USUAL_FIRST_BOND, "top")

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
