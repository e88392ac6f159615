"""Add up the runs of an estimate, and give the sum its error bar."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.names import ROUTES
from .._base.types import Array, Floats
from .._circuits.programs import Program
from ..montecarlo._experiments import Part, Sum
from ..montecarlo._result import Result
from ..montecarlo._runner import Outcome, RunOptions, execute
from ..montecarlo._statistics import Summary
from ..montecarlo._store import BlockStore
from ._chains.amplification import require_tame_rounding
from ._chains.evolution import Settings
from ._chains.operators import Operator, limits_of
from ._choice import ShortfallError
from ._runs import Run

_LONGEST_PERIOD = 16  # blocks; even the quietest run is sampled that often
_MOST_ROUNDING = 1e-3  # of the state; up to it, magnified rounding is a bias with a bound


def sample_and_sum(
    runs: Sequence[Run],
    program: Program,
    operators: Sequence[Operator],
    settings: Settings,
    options: RunOptions,
    store: BlockStore,
    errors: Floats | None = None,
    shape: tuple[int, ...] = (-1,),
) -> Result:
    """Sample the runs and return their sum.

    `settings` are the caller's, and `errors` are the bars of plain truncation where the budget ended.
    `shape` is that of the caller's observables: () for one, and a flat list by default.
    """
    is_as_asked = settings.max_bond is not None and settings.method == "top"
    for run in runs:
        # An error bar of plain truncation holds magnified rounding already.
        if not is_as_asked and (run.is_random or not run.is_truncated):
            require_tame_rounding(run.rounding_errors, _MOST_ROUNDING)
    outcome, summaries = _execute(runs, operators, options, store)
    bound = total_bias(runs, summaries)
    if errors is not None:
        outcome = outcome.with_errors(errors)
    elif problem := _missed_target(bound, options.target_error, runs):
        outcome = outcome._replace(warnings=(*outcome.warnings, problem))
    if settings.max_bond is None and outcome.warnings:
        raise ShortfallError(outcome.warnings[0])
    time_axis = slice(None) if program.times else 0
    operator_axis = np.arange(len(operators)).reshape(shape)
    axes = (time_axis, operator_axis)
    cut_by = (run.settings.method for run in runs if run.is_random or run.is_truncated)
    return outcome.result(
        axes,
        bias_bound=None if bound is None else bound[axes],
        method=next(cut_by, settings.method),
        route=max((run.route for run in runs), key=ROUTES.index),
        max_bond=max(run.settings.bond_limit for run in runs),
        labels=tuple(operator.label for operator in operators),
        times=np.array(program.times) if program.times else None,
    )


def total_bias(runs: Sequence[Run], summaries: Sequence[Summary]) -> Floats | None:
    """Return the bias bound of all runs, as `Run.bias` does.

    Only unitary circuits are split, so the bounds of several runs are all proven.
    """
    if len(runs) == 1:
        return runs[0].bias(summaries[0])
    total = np.zeros((len(runs[0].plan.stages), _count_of_observables(runs)))
    for run, summary in zip(runs, summaries, strict=True):
        bound = run.bias(summary)
        assert bound is not None
        total[:, run.plan.columns] += bound
    return total


def _execute(
    runs: Sequence[Run], operators: Sequence[Operator], options: RunOptions, store: BlockStore
) -> tuple[Outcome, list[Summary]]:
    if len(runs) == 1:
        outcome = execute(runs[0], options, store)
        return outcome, [outcome.summary]
    periods = store.notes.setdefault("periods", _periods(runs))
    parts = [Part(run, run.plan.columns, period) for run, period in zip(runs, periods, strict=True)]
    total = Sum(parts, limits_of(operators))
    outcome = execute(total, options, store)
    return outcome, total.summaries(store.first(outcome.blocks))


def _periods(runs: Sequence[Run]) -> list[int]:
    """Return in every how many blocks each run takes part.

    Within an observable, its samples go as its scatter over the root of its cost.
    """
    needs = [run.need_of_samples() for run in runs]
    greatest = np.zeros(_count_of_observables(runs))
    for run, need in zip(runs, needs, strict=True):
        np.maximum.at(greatest, run.plan.columns, need)
    periods = []
    for run, need in zip(runs, needs, strict=True):
        shares = np.divide(need, greatest[run.plan.columns], out=np.ones(need.size), where=need > 0)
        halvings = math.floor(-math.log2(shares.max()))
        periods.append(min(_LONGEST_PERIOD, 2**halvings))
    return periods


def _count_of_observables(runs: Sequence[Run]) -> int:
    return 1 + max(max(run.plan.operators) for run in runs)


def _missed_target(bound: Floats | None, target: float | None, runs: Sequence[Run]) -> str | None:
    """Return a warning if the bias at a named bond or cutoff may be above the precision asked for."""
    is_unbounded = bound is None and not any(run.is_random for run in runs)
    if target is None or not (is_unbounded or (bound is not None and bound.max() > target)):
        return None
    size = "has no bound" if bound is None else f"may reach {bound.max():.2g}"
    remedy = "lower `cutoff`, or raise `max_bond`" if runs[0].settings.cutoff else "raise `max_bond`"
    return f"the bias {size}, so it may miss the precision asked for; {remedy}"


# The error bar of plain truncation, from the run at a smaller bond and the weight that was lost.
#
# "The error bar of plain truncation" in `simulator.md` has the formula. Its constants were fitted on other
# seeds of the families in `benchmarks/truncation_bars.py`, which tests it.

_POWER = 3 / 4  # an error goes as the lost weight or as its root, and this lies between


def truncation_errors(runs: Sequence[Run], earlier: Sequence[Run]) -> Floats:
    """Return an error bar for each time and observable. `earlier` are the same plans at a smaller bond."""
    truncated = [(run, before) for run, before in zip(runs, earlier, strict=True) if run.is_truncated]
    changes = [_expected_change(run, before) for run, before in truncated]
    norms = [np.abs(np.diff(run.plan.limits, axis=0))[0] / 2 for run, _ in truncated]
    # One value's change can vanish by chance, so the typical change of all values counts too.
    relative = np.abs(np.hstack(changes)) / np.maximum(np.concatenate(norms), np.finfo(float).tiny)
    typical = np.sqrt(np.mean(relative**2, axis=1, keepdims=True))

    shape = (len(runs[0].plan.stages), 1 + max(run.plan.columns.max() for run in runs))
    change = np.zeros(shape, complex)
    at_random, in_step = np.zeros((2, *shape))
    for (run, _), own_change, norm in zip(truncated, changes, norms, strict=True):
        columns = run.plan.columns
        sizes = np.array(list(map(term_norm, run.plan.operators.values())))
        lost = _lost_weights(run)
        change[:, columns] += own_change
        # With few values to compare, the amplitude that was lost has to stand in for their typical change.
        of_a_term = np.sqrt(typical**2 + lost / (2 * math.sqrt(columns.size)))
        at_random[:, columns] = np.hypot(at_random[:, columns], sizes * of_a_term)
        # A long string can be 0 at both bonds and be wrong by 1, and the terms of a sum can all err one way.
        in_step[:, columns] += norm * lost
    return np.asarray(np.hypot(2 * np.hypot(np.abs(change), in_step), at_random))


def _expected_change(run: Run, before: Run) -> Array:
    """Return the change since the smaller bond, as it would go on until no weight is lost."""
    now, then = (np.add(each.losses, each.magnified_losses) ** _POWER for each in (run, before))
    factors = np.divide(now, then - now, out=np.full(now.size, 2.0), where=2 * then > 3 * now)
    return np.asarray((run.plain_means - before.plain_means) * factors[:, None])


def term_norm(operator: Operator) -> float:
    """Return the 2-norm of a sum's weights, or half the spread of a matrix's eigenvalues."""
    half_spread = abs(operator.highest - operator.lowest) / 2
    if operator.matrix is not None:
        return half_spread
    return min(
        half_spread,
        float(np.hypot.reduce([abs(term.weight) for term in operator.terms if term.factors], initial=0)),
    )


def _lost_weights(run: Run) -> Floats:
    """Return, for each time and operator, the RMS of the weight that was lost on its terms' spans."""
    plan = run.plan
    sites = len(plan.start.tensors)
    shares = np.zeros((len(plan.stages), len(plan.operators)))
    for column, operator in enumerate(plan.operators.values()):
        terms = [term for term in operator.terms if term.factors and term.weight]
        weights = np.array([abs(term.weight) for term in terms])
        spans: dict[int, Floats] = {}
        for time, places in enumerate(plan.places if terms else ()):
            if id(places) not in spans:
                at = ([places.get(site, 0) for site, _ in term.factors] for term in terms)
                spans[id(places)] = np.array([max(each) - min(each) + 1 for each in at]) / sites
            lost = -np.expm1(-run.losses[time] * spans[id(places)] - run.magnified_losses[time])
            shares[time, column] = np.average(lost**2, weights=(weights / weights.max()) ** 2)
    return np.sqrt(shares)
