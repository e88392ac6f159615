"""What each route would cost, before any of it is run."""

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from .._base.memory import memory_limit
from .._base.types import Floats
from .._circuits.steps import Step
from ._chains import work
from ._chains.amplification import PROBE_BOND
from ._chains.evolution import Settings
from ._pilots import Prefix
from ._plans import Plan, Planner

# The most work and memory that a plan can take on an MPS, at any bond.

_LARGEST_BOND = 2.0**60  # far past any memory; it keeps the products finite


class Forecast:
    """The sizes of a plan's tensors if every gate entangles as much as it can.

    They are found once, with no limit on the bond. Under a limit, each bond is the smaller of the two.
    """

    def __init__(self, plan: Plan) -> None:
        tensors = plan.initial.tensors
        matrices = (step.matrix for steps in plan.stages for step in steps if step.matrix is not None)
        self.is_complex = plan.initial.is_complex or any(matrix.dtype.kind == "c" for matrix in matrices)
        self._initial_shapes = plan.initial.shapes
        self._dims = [tensor.shape[1] for tensor in tensors]
        self._bonds = [*(float(len(tensor)) for tensor in tensors), 1.0]
        self._centre = plan.initial.centre
        self.exact_bond = plan.initial.bond  # one at which nothing has to be cut, at any step
        rows = [self._after(step, stage) for stage, steps in enumerate(plan.stages) for step in steps]
        self._rows = np.array(rows, float).reshape(-1, 7).T
        self._stages = len(plan.stages)

    def shapes(self, bond: int) -> Floats:
        """Return the shapes of the final tensors, one in each row."""
        bonds = np.minimum(self._bonds, bond)
        return np.column_stack([bonds[:-1], self._dims, bonds[1:]])

    def nbytes(self, bond: int) -> float:
        """Return the size of the final state."""
        bytes_in_an_entry = 16 if self.is_complex else 8
        return bytes_in_an_entry * float(self.shapes(bond).prod(axis=1).sum())

    def work_of_stages(self, bond: int) -> Floats:
        """Return the work of each stage of one `top` run."""
        stages, cuts, moves, left, first_dim, other_dims, right = self._rows
        left = np.minimum(left, bond)
        right = np.minimum(right, bond)
        height = left * first_dim
        width = other_dims * right
        of_cuts = cuts * work.of_a_cut(height * width, np.minimum(height, width), self.is_complex)
        of_cuts += work.of_wide_rows(height * width, first_dim * other_dims)
        of_moves = moves * work.of_a_move(height * right, np.minimum(left, right), self.is_complex)
        of_steps = np.where(cuts > 0, of_cuts, work.of_a_one_site_gate(height * right)) + of_moves
        totals = np.bincount(stages.astype(np.intp), of_steps, self._stages).astype(float)
        totals[0] += self._work_of_compressing(bond)
        return totals

    def _work_of_compressing(self, bond: int) -> float:
        left, dims, right = self._initial_shapes.T
        if left.max() <= bond:
            return 0.0
        height = np.minimum(left, bond) * dims
        return float(work.of_a_cut(height * right, np.minimum(height, right), self.is_complex).sum())

    def _after(self, step: Step, stage: int) -> Sequence[float]:
        """Let the bonds grow by one step. Return its stage, its numbers of cuts and moves, and its sizes."""
        first = step.site
        end = first + step.width
        dims = self._dims
        bonds = self._bonds
        moves = 0
        if step.width > 1 or not step.unitary:
            moves = max(0, first - self._centre, self._centre - end + 1)
            self._centre = end - 1 if step.rightward else first
        if step.swap:
            dims[first], dims[first + 1] = dims[first + 1], dims[first]
        for inner in range(first + 1, end):
            before = math.prod(dims[first:inner])
            after = math.prod(dims[inner:end])
            # A gate multiplies the Schmidt rank by at most its own operator Schmidt rank.
            grown = bonds[inner] * before * after
            bonds[inner] = min(bonds[first] * before, after * bonds[end], grown, _LARGEST_BOND)
            self.exact_bond = max(self.exact_bond, int(bonds[inner]))
        other_dims = math.prod(dims[first + 1 : end])
        return stage, step.width - 1, moves, bonds[first], dims[first], other_dims, bonds[end]


# What the choice of a route needs to know of its caller: the Estimator or the Sampler.

_USABLE_SHARE = 1 / 2  # of the memory; the rest is for the caller's own data and other programs


def fits_in_memory(nbytes: float) -> bool:
    """Say whether the simulator may hold that many bytes."""
    return nbytes <= _USABLE_SHARE * memory_limit()


class Finished(Protocol):
    """A plan that has been carried out under some settings."""

    plan: Plan
    settings: Settings
    work: float  # of its steps and of reading it out
    exact_work: float  # the part before the first cut, which is the same at any larger bond
    error_bound: float  # on its trace distance from the exact state
    loss: float  # the summed weight that its cuts dropped; the fidelity is about exp(-loss)
    is_truncated: bool  # whether the bond limit has cut anything


FinishedT = TypeVar("FinishedT", bound=Finished)


class Task(abc.ABC, Generic[FinishedT]):
    """What is wanted of the states: expectation values, or bitstrings."""

    samples: int  # the trajectories that a random method would take
    states_in_a_sample: int = 1  # that it would hold at once
    has_one_path: bool = True  # False if measurements make the state branch on the way

    @abc.abstractmethod
    def finish(self, prefix: Prefix) -> FinishedT:
        """Carry out the rest of the prefix's plan, and count that work in its budget."""

    @abc.abstractmethod
    def work_of_reading(self, plan: Plan, shapes: Floats, is_complex: bool) -> float:
        """Return the work of reading out a state of the plan, whose tensors have these shapes."""

    def most_branches(self) -> Floats | float:
        """Return how often each stage may have to run, once for each outcome of the measurements before."""
        return 1.0

    def work_of_a_run(self, plan: Plan, forecast: Forecast, bond: int, branches: Floats | float) -> float:
        """Return the most work that one `top` run and its readout can take at that bond."""
        of_the_steps = (branches * forecast.work_of_stages(bond)).sum()
        of_the_probes = 0 if plan.stretch is not None else 2 * forecast.work_of_stages(PROBE_BOND).sum()
        return float(of_the_steps + of_the_probes) + self.work_of_reading(
            plan, forecast.shapes(bond), forecast.is_complex
        )

    def is_good_enough(self, runs: Sequence[FinishedT], earlier: Sequence[FinishedT] | None) -> bool:
        """Say whether these `top` runs meet the caller's target. `earlier` are those at a comparable bond."""
        return False

    @abc.abstractmethod
    def judge(self, runs: Sequence[FinishedT], earlier: Callable[[], Sequence[FinishedT]]) -> str | None:
        """Return why these truncated `top` runs are no answer, or None if they are one.

        `earlier` gives the runs at a comparable bond, and may have to make them.
        """

    @abc.abstractmethod
    def samples_to_beat(self, sampled: Sequence[Prefix], plain: Sequence[FinishedT]) -> float:
        """Return how many samples should be taken to beat the `top` runs, or infinity if they would not.

        `sampled` are the same plans under a random method. The `top` runs have been judged.
        """


# Which light cones run on state vectors and which on MPSs, and what that costs.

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
