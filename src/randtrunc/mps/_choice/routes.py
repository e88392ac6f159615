"""Which light cones run on state vectors and which on MPSs, and what that costs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._chains import work
from .._plans.planner import Planner
from .task import Task, fits_in_memory

# The terms that share a light cone. None stands for all terms together.
Group: TypeAlias = list[int] | None

_BYTES_IN_AN_ENTRY = 16
_VECTORS_KEPT = 2  # by each run: its initial and its final state
_VECTORS_IN_A_STEP = 3  # temporary, in a gate on distant sites
_RUNS_OF_A_PROBE = 10  # what a state vector costs if its rounding errors are followed too
_SHARE_FOR_SMALL_CONES = 1 / 4  # of the budget, where the other cones need MPSs


class Route(NamedTuple):
    """A way to cover all terms. With no group on an MPS, it is exact."""

    groups: Sequence[Group]
    state_vector_works: Sequence[float | None]  # for each group; None if it runs on an MPS
    nbytes: float  # of its state vectors

    @property
    def work(self) -> float:
        """The work of its state vectors. The MPSs take what is then left of the budget."""
        return sum(each for each in self.state_vector_works if each is not None)

    @property
    def is_exact(self) -> bool:
        """Whether every group has a state vector."""
        return None not in self.state_vector_works


def exact_route(planner: Planner, task: Task[Any], groups: Sequence[Group]) -> Route | None:
    """Return the route with a state vector for every group, or None if that does not fit in memory."""
    route = _route(planner, groups, [_state_vector_work(planner, task, group) for group in groups])
    return route if route.is_exact and fits_in_memory(route.nbytes) else None


def mixed_route(planner: Planner, task: Task[Any], groups: Sequence[Group], seconds: float) -> Route:
    """Return the route with state vectors for the small cones alone, which take a small part of `seconds`."""
    allowance = _SHARE_FOR_SMALL_CONES * seconds / len(groups)
    works = [_state_vector_work(planner, task, group) for group in groups]
    small_works = [each if each is not None and each <= allowance else None for each in works]
    route = _route(planner, groups, small_works)
    return route if fits_in_memory(route.nbytes) else _route(planner, groups, [None] * len(groups))


def _state_vector_work(planner: Planner, task: Task[Any], group: Group) -> float | None:
    """Return the work of one group on a state vector, or None if it can have none."""
    entries = planner.state_vector_entries(group) if task.has_one_path else math.inf
    if not fits_in_memory(_nbytes([entries])):
        return None
    plan = planner.on_a_state_vector(group)
    if plan.stretch is None and not fits_in_memory(2 * _nbytes([entries])):
        return None
    of_the_start = work.of_a_state_vector_gate(entries, is_contiguous=True)
    of_gates = sum(
        work.of_a_state_vector_gate(entries, step.embedding.is_contiguous, step.matrix.shape[-1])
        for steps in plan.stages
        for step in steps
        if step.embedding is not None and step.matrix is not None
    )
    of_reading = task.work_of_reading(plan, np.array([[1, entries, 1]]), is_complex=True)
    return of_the_start + of_gates * (1 if plan.stretch is not None else _RUNS_OF_A_PROBE) + of_reading


def _route(planner: Planner, groups: Sequence[Group], works: Sequence[float | None]) -> Route:
    on_vectors = (group for group, each in zip(groups, works, strict=True) if each is not None)
    return Route(groups, works, _nbytes([planner.state_vector_entries(group) for group in on_vectors]))


def _nbytes(entries: Sequence[float]) -> float:
    """Return the memory for running state vectors of these sizes one after another."""
    return _BYTES_IN_AN_ENTRY * (_VECTORS_KEPT * sum(entries) + _VECTORS_IN_A_STEP * max(entries, default=0))
