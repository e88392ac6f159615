"""Expectation values, as a task for the choice of a route."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array, Floats
from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import simplified
from ...montecarlo._engine import RunOptions, summary_of_one
from .._chains import work
from .._chains.chain import Chain
from .._chains.observables import Operator
from .._chains.settings import Settings
from .._choice.choose import budget_for, chosen_runs
from .._choice.task import Task
from .._plans.budget import Budget
from .._plans.plan import Plan
from .._plans.planner import Planner, Splitting
from .._runs.prefix import Prefix
from .._runs.run import Run
from .._runs.trajectories import trial_log
from .totals import total_bias

_LARGEST_START_FOR_CONES = 64  # the bond of an initial state, where the caller has named none


def checked_splitting(cones: bool | None) -> Splitting:
    """Return what the caller's option `cones` asks for."""
    if cones not in (None, True, False):
        raise ValueError(f"cones must be True, False or None, got {cones!r}")
    if cones is None:
        return "if it pays"
    return "always" if cones else "never"


def planner_for(
    program: Program, state: Chain, operators: list[Operator], splitting: Splitting, budget: Budget
) -> Planner:
    """Return a planner for measuring the operators after the program."""
    factors = sum(1 + len(term.factors) for operator in operators for term in operator.terms)
    budget.spend_on_reading(program.gates)
    budget.spend(work.OF_READING_A_FACTOR * factors)
    simple = simplified(program, is_product=state.bond == 1, is_whole=False)
    return Planner(simple, state, operators, splitting, budget)


def runs_of_an_estimate(
    program: Program,
    state: Chain,
    operators: list[Operator],
    settings: Settings,
    splitting: Splitting,
    options: RunOptions,
) -> tuple[list[Run], tuple[str, ...]]:
    """Choose the runs of an estimate. Return them, and a warning if the budget ended."""
    if splitting == "if it pays" and state.bond > (settings.max_bond or _LARGEST_START_FOR_CONES):
        splitting = "never"  # every group would have to compress the whole initial state again
    planner = planner_for(program, state, operators, splitting, budget_for(settings))
    return chosen_runs(_Estimation(settings, options), planner, settings, options.progress)


class _Estimation(Task[Run]):
    """The request for expectation values, with the caller's samples and target."""

    def __init__(self, settings: Settings, options: RunOptions) -> None:
        self._options = options
        self.samples = options.planned_samples
        # Measuring a block stacks a copy of its states.
        self.states_in_a_sample = settings.block_size * (2 + settings.most_forks)

    def finish(self, prefix: Prefix) -> Run:
        """Return the run of this prefix."""
        return Run(prefix)

    def work_of_reading(self, plan: Plan, shapes: Floats, is_complex: bool) -> float:
        """Return the work of measuring the plan's operators after every stage."""
        return sum(measurement.work(shapes, is_complex) for measurement in plan.measurements)

    def is_good_enough(self, runs: Sequence[Run]) -> bool:
        """Say whether the runs' bias bound meets the target error."""
        target = self._options.target_error
        if target is None or any(run.plan.stretch is None for run in runs):
            return False
        bound, _ = total_bias(runs, [summary_of_one(run) for run in runs])
        return bound is not None and bool(bound.max() <= target)

    def change_between(self, earlier: Sequence[Run], later: Sequence[Run]) -> float:
        """Return the largest change of any value."""
        return float(np.abs(_summed_means(later) - _summed_means(earlier)).max())

    def samples_to_beat(self, sampled: Sequence[Prefix], plain: Sequence[Run], change: float | None) -> float:
        """Return the samples needed, if their bias and two error bars would be below both the `top` runs'
        bound and `change`.
        """
        spreads = np.array([np.abs(np.diff(run.plan.limits, axis=0)).max() for run in plain])
        biases, bars = np.transpose([self._expected_errors(prefix) for prefix in sampled])
        bar = float(np.linalg.norm(spreads * bars))
        bound = spreads @ [min(1.0, run.error_bound) for run in plain]
        if spreads @ biases + 2 * bar >= (bound if change is None else min(bound, change)):
            return math.inf
        if self._options.target_error is None:
            return self.samples
        needed = self.samples * max(1, bar / self._options.target_error) ** 2
        return min(needed, self._options.samples or math.inf)

    def _expected_errors(self, prefix: Prefix) -> tuple[float, float]:
        """Return the bias bound and the error bar of the samples, in units of an observable's spread."""
        log = trial_log(prefix)
        if prefix.settings.method != "unbiased":
            return log.error_bound, math.sqrt(log.error_bound / self.samples)
        # With a squared norm of 1 + e, a value between two trajectories has a variance of at most e from
        # each of them alone, and of e^2 from the pair.
        excess = min(log.norm_growth, 1e100) - 1
        pairs = self.samples * (prefix.settings.block_size - 1) / 2
        return 0.0, math.sqrt(4 * excess / self.samples + excess**2 / pairs) / 2


def _summed_means(runs: Sequence[Run]) -> Array:
    times = len(runs[0].plan.stages)
    total = np.zeros((times, 1 + max(run.plan.columns.max() for run in runs)), complex)
    for run in runs:
        total[:, run.plan.columns] += summary_of_one(run).mean
    return total
