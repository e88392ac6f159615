"""Expectation values, as a task for the choice of a route."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._base.messages import shortened
from .._base.types import Array, Floats
from .._circuits.programs import Program, simplified
from ..montecarlo._experiments import summary_of_one
from ..montecarlo._runner import RunOptions
from ._chains import work
from ._chains.chain import Chain
from ._chains.evolution import Settings
from ._chains.operators import Operator, limits_of
from ._chains.work import Budget
from ._choice import budget_for, choose_and_run
from ._forecast import Task
from ._pilots import Prefix
from ._plans import Plan, Planner, Splitting
from ._runs import Run, trial_log
from ._totals import term_norm, total_bias, truncation_errors

_LONGEST_LABEL = 40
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


def run_an_estimate(
    program: Program,
    state: Chain,
    operators: list[Operator],
    settings: Settings,
    splitting: Splitting,
    options: RunOptions,
) -> tuple[list[Run], Floats | None]:
    """Choose the runs of an estimate. Return them, and the error bars if the budget ended in `top` runs."""
    if splitting == "if it pays" and state.bond > (settings.max_bond or _LARGEST_START_FOR_CONES):
        splitting = "never"  # every group would have to compress the whole initial state again
    planner = planner_for(program, state, operators, splitting, budget_for(settings))
    task = _Estimation(settings, options, operators)
    runs = choose_and_run(task, planner, settings, options.progress)
    return runs, None if any(run.is_random for run in runs) else task.errors


class _Estimation(Task[Run]):
    """The request for expectation values, with the caller's samples and target."""

    def __init__(self, settings: Settings, options: RunOptions, operators: list[Operator]) -> None:
        self.errors: Floats | None = None  # of the `top` runs, once they are judged
        self._operators = operators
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

    def is_good_enough(self, runs: Sequence[Run], earlier: Sequence[Run] | None) -> bool:
        """Say whether the runs' error bars, or else their bias bounds, meet the target error."""
        target = self._options.target_error
        return target is not None and bool(_errors_of(runs, earlier).max() <= target)

    def judge(self, runs: Sequence[Run], earlier: Callable[[], Sequence[Run]]) -> str | None:
        """Find the runs' error bars. Return a problem if one leaves no signal, or misses the target."""
        is_enough = self.is_good_enough(runs, None)
        errors = self.errors = _errors_of(runs, None if is_enough else earlier())
        middles = limits_of(self._operators).mean(axis=0)
        signals = np.maximum(np.abs(_summed_means(runs) - middles), list(map(term_norm, self._operators)))
        if (is_noise := 2 * errors > signals).any():
            time, column = np.argwhere(is_noise)[0]
            when = f" at time {time + 1} of {len(errors)}" if len(errors) > 1 else ""
            label = shortened(self._operators[column].label, _LONGEST_LABEL)
            return f"{label}{when} has an error of about {errors[time, column]:.2g}, which leaves no signal"
        target = self._options.target_error
        if target is not None and errors.max() > target:
            return f"the error is about {errors.max():.2g}, and {target:.2g} was asked for"
        return None

    def samples_to_beat(self, sampled: Sequence[Prefix], plain: Sequence[Run]) -> float:
        """Return the samples needed, if their bias and two error bars would be below the `top` runs' bar."""
        assert self.errors is not None
        spreads = np.array([np.abs(np.diff(run.plan.limits, axis=0)).max() for run in plain])
        biases, bars = np.transpose([self._expected_errors(prefix) for prefix in sampled])
        bar = float(np.linalg.norm(spreads * bars))
        target = self._options.target_error
        is_met = target is not None and self.errors.max() <= target
        if is_met or spreads @ biases + 2 * bar >= min(self.errors.max(), spreads.max() / 4):
            return math.inf
        if target is None:
            return self.samples
        needed = self.samples * max(1, bar / target) ** 2
        return needed if needed <= (self._options.samples or math.inf) else math.inf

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


def _errors_of(runs: Sequence[Run], earlier: Sequence[Run] | None) -> Floats:
    """Return the error bars of `top` runs. With no `earlier` ones, they are the proven bound."""
    bound = total_bias(runs, [summary_of_one(run) for run in runs])
    errors = np.full((1, 1), np.inf) if earlier is None else truncation_errors(runs, earlier)
    return errors if bound is None else np.minimum(errors, bound)


def _summed_means(runs: Sequence[Run]) -> Array:
    times = len(runs[0].plan.stages)
    total = np.zeros((times, 1 + max(run.plan.columns.max() for run in runs)), complex)
    for run in runs:
        total[:, run.plan.columns] += run.plain_means
    return total
