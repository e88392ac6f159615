"""Share the observables' terms among tasks, each with its own light cone and its own plan."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.progress import progress_bar
from ..._base.types import Indices
from ..._circuits.cones.groups import Cones
from ..._circuits.programs.simplify import Scope
from ..._circuits.routing.router import Plan, Planner, Strategy
from .._chains.chain import Chain
from .._chains.observables import Operator, Term, measured_sites, partial_sum
from .._plans import old_checkpoints as old
from .._plans.start import Start
from .._runs.pilot import Course, choose_course, course_of, exact_course
from .._runs.run import Measurement, Run, Settings, measurement_of


class _Share(NamedTuple):
    """A cone, and the parts of the observables that are measured in it."""

    planner: Planner
    chain: Chain
    operators: list[Operator]
    columns: Indices
    group: list[int] | None  # None for the one cone of all terms


class Task(NamedTuple):
    share: _Share
    course: Course
    measurement: Measurement

    def run(self, settings: Settings, member: int) -> Run:
        """`member` picks the gates of one parameter set."""
        course = self.course
        if member or settings.truncation != course.truncation:
            course = course_of(
                course.plan, self.share.planner.scope, self.share.chain, settings.truncation, member
            )
        return Run(course, self.measurement, settings)

    def notes(self, settings: Settings) -> dict[str, Any]:
        """What a checkpoint needs to make the same cuts again."""
        chosen = {"bond": settings.truncation.max_bond, "method": settings.method}
        return {"group": self.share.group, "strategy": self.course.plan.strategy, **chosen}


class _Terms:
    """The observables' terms, sorted by what they do on which sites. Such terms have one cone."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        self._operators = operators
        by_signature: dict[tuple[tuple[int, int], ...], list[tuple[int, list[Term]]]] = {}
        for column, operator in enumerate(operators):
            # A matrix is one term, though it may be held as two.
            separate = [[term] for term in operator.terms]
            parts = separate if operator.matrix is None else [operator.terms]
            for terms in parts:
                signature = tuple(sorted(measured_sites(terms).items()))
                by_signature.setdefault(signature, []).append((column, terms))
        self.signatures = [dict(signature) for signature in by_signature]
        self._members = list(by_signature.values())

    def operators_of(self, group: Sequence[int]) -> tuple[list[Operator], Indices]:
        by_column: dict[int, list[Term]] = {}
        for signature in group:
            for column, terms in self._members[signature]:
                by_column.setdefault(column, []).extend(terms)
        operators = [partial_sum(self._operators[column], terms) for column, terms in by_column.items()]
        return operators, np.array(list(by_column))


def plan_tasks(
    start: Start, operators: list[Operator], settings: Settings, split: bool | None, progress: bool
) -> list[Task]:
    """By default the terms are split if their cones are small, unless one plain run is exact anyway."""
    if split not in (None, True, False):
        raise ValueError(f"cones must be True, False or None, got {split!r}")
    initial_bond = max(len(tensor) for tensor in start.chain.tensors)
    if split is None and initial_bond > (settings.truncation.max_bond or math.inf):
        split = False  # every group would have to compress the whole initial state again
    scope = start.scope(is_whole=False)
    terms = _Terms(operators) if scope.has_light_cones and split is not False else None
    cones = None if terms is None or len(terms.signatures) < 2 else Cones(scope, terms.signatures)
    joint = _joint_share(scope, start.chain, operators)
    shares = [joint]
    if terms is not None and cones is not None and (split or cones.are_small()):
        course = None if split else exact_course(joint.planner, joint.chain, settings.truncation)
        if course is not None:
            return [_task(joint, course, start)]
        groups = cones.groups(whatever_they_cost=bool(split))
        if groups is not None and len(groups) > 1:
            shares = [_group_share(cones, terms, group, start.chain) for group in groups]
    tasks = []
    for share in progress_bar(shares, "plans", progress):
        course = choose_course(
            share.planner, share.chain, settings.truncation, settings.method, many_runs=True
        )
        tasks.append(_task(share, course, start))
    return tasks


def resumed_tasks(
    start: Start, operators: list[Operator], settings: Settings, notes: dict[str, Any]
) -> list[tuple[Task, Settings]]:
    """Another route cuts elsewhere and has another bias, so a checkpoint keeps those it began with."""
    version = old.first_version(notes)
    start = start._replace(program=old.program_in_version(start.program, version))
    scope = start.scope(is_whole=False)
    if version < old.CURRENT_VERSION:
        share = _joint_share(scope, start.chain, operators)
        if version == 1:
            plan = old.version_1_plan(start.program)
        else:
            plan = share.planner.plan(old.version_2_strategy(notes))
        return [(_planned(share, plan, settings, start), settings)]
    terms = _Terms(operators)
    cones = Cones(scope, terms.signatures)
    tasks = []
    for saved in notes["tasks"]:
        if saved["group"] is None:
            share = _joint_share(scope, start.chain, operators)
        else:
            share = _group_share(cones, terms, saved["group"], start.chain)
        routing, order = saved["strategy"]
        own = settings.at(saved["bond"], saved["method"])
        tasks.append((_planned(share, share.planner.plan(Strategy(routing, tuple(order))), own, start), own))
    return tasks


def _joint_share(scope: Scope, chain: Chain, operators: list[Operator]) -> _Share:
    measured = measured_sites(term for operator in operators for term in operator.terms)
    return _Share(Planner(scope.narrowed(measured)), chain, operators, np.arange(len(operators)), None)


def _group_share(cones: Cones, terms: _Terms, group: list[int], chain: Chain) -> _Share:
    scope, sites = cones.scope_of(group)
    own = Chain([chain.tensors[site] for site in sites], 0, chain.log_norm) if scope.is_product else chain
    return _Share(Planner(scope), own, *terms.operators_of(group), group)


def _planned(share: _Share, plan: Plan, settings: Settings, start: Start) -> Task:
    return _task(share, course_of(plan, share.planner.scope, share.chain, settings.truncation), start)


def _task(share: _Share, course: Course, start: Start) -> Task:
    return Task(share, course, measurement_of(share.operators, course, start.program.dims))
