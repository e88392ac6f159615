"""Estimates for many parameter sets of one circuit: side by side if none needs a cut, else one by one.

The parameter sets are the members of one program, whose gates hold a stack of matrices where they differ.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._base.types import Array, Seed
from .._circuits.programs import Program
from .._circuits.steps import steps_of_member
from ..montecarlo._result import Result
from ..montecarlo._runner import RunOptions
from ..montecarlo._store import BlockStore
from ._chains.chain import Chain
from ._chains.chain_stack import ChainStack
from ._chains.evolution import Settings
from ._chains.operators import parse_observables
from ._chains.work import Budget
from ._expectations import checked_splitting, planner_for, run_an_estimate
from ._plans import Plan, Planner
from ._runs import Run
from ._totals import sample_and_sum

_ENTRIES_IN_THE_CACHE = 2**15  # of the state vectors that go side by side
# Sharing the overhead makes a small state vector about this much cheaper than it was alone.
_SHARE_OF_A_STACKED_VECTOR = 1 / 4


def estimate_each(
    program: Program,
    members: int,
    observables: Sequence[Any],
    settings: Settings,
    cones: bool | None,
    options: RunOptions,
    rng: Seed,
) -> Iterator[Result]:
    """Yield a result for each member of the program, which starts from all zeros. Each has its own budget."""
    operators, _ = parse_observables(observables, program.own_dims)
    zeros = Chain.zeros(program.dims)
    splitting = checked_splitting(cones)

    def estimate(member: int) -> tuple[Result, list[Run]]:
        own_program = program.of_member(member)
        runs, errors = run_an_estimate(own_program, zeros, operators, settings, splitting, options)
        store = BlockStore(str, rng, None)
        return sample_and_sum(runs, program, operators, settings, options, store, errors), runs

    first, runs = estimate(0)
    yield first
    is_exact = first.bias_bound is not None and not (first.bias_bound.any() or first.stderr.any())
    if is_exact and members > 1:
        planner = planner_for(program, zeros, operators, splitting, Budget())
        for plans, most_work in _shared_plans(planner, runs, members):
            means = _exact_means(plans, settings, members, len(operators), most_work)
            if means is not None:
                route = "state vector" if most_work is None else "exact MPS"
                yield from (dataclasses.replace(first, mean=mean, route=route) for mean in means[1:])
                return
    for member in range(1, members):
        result, _ = estimate(member)
        yield result


def _shared_plans(
    planner: Planner, first_runs: Sequence[Run], members: int
) -> Iterator[tuple[Iterable[Plan], float | None]]:
    """Yield ways to cover all terms, each with the most work that its MPSs may take; None if it has none.

    MPSs may prove exact at a small bond. If the first member ran on state vectors, the others can too, so
    the MPSs are given up once they cost more than those would.
    """
    has_state_vectors = all(run.plan.dense_dims for run in first_runs)
    most_work = math.inf
    if has_state_vectors:
        most_work = _SHARE_OF_A_STACKED_VECTOR * members * sum(run.work for run in first_runs)
    if not planner.must_split and (direct := planner.direct()) is not None:
        yield [direct], most_work
    groups = planner.groups()
    if len(groups) > 1 or planner.must_split or direct is None:
        yield (next(planner.plans(group)) for group in groups), most_work
    if has_state_vectors:
        vector_groups = groups if len(first_runs) > 1 else [None]
        # Another member's cones can be wider than the first's, where that has an angle of 0.
        largest = max(math.prod(run.plan.dense_dims) for run in first_runs)
        if all(planner.state_vector_entries(group) <= largest for group in vector_groups):
            yield map(planner.on_a_state_vector, vector_groups), None


def _exact_means(
    plans: Iterable[Plan], settings: Settings, members: int, observables: int, most_work: float | None
) -> Array | None:
    """Return the means of all members, side by side. It is None if any needs a cut, or too much work."""
    means = np.zeros((members, observables))
    work_left = math.inf if most_work is None else most_work
    for plan in plans:
        (steps,) = plan.stages
        stacks = min(members, -(-members * math.prod(plan.dense_dims) // _ENTRIES_IN_THE_CACHE))
        for numbers in np.array_split(np.arange(members), stacks):
            stack = ChainStack.of(plan.initial, numbers.size)
            finished = stack.after(steps_of_member(steps, numbers), settings, work_left)
            if finished is None:
                return None
            work_left -= finished.work
            pairs = [(index, index) for index in range(numbers.size)]
            values, norms = plan.measurements[0].between(finished.chains(), pairs)
            means[np.ix_(numbers, plan.columns)] += values / norms[:, None]
    return means
