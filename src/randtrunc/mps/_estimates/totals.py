"""Sample the runs of an estimate, and add them up to a result."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.messages import Message
from ..._base.names import ROUTES, Method
from ..._base.types import Floats
from ..._circuits.programs.program import Program
from ...montecarlo._engine import BlockStore, Outcome, Part, Result, RunOptions, Sum, Summary, execute
from .._chains.observables import Operator, limits_of
from .._runs.run import Run

_LONGEST_PERIOD = 16  # blocks; even the quietest run is sampled that often
_LESS_BIAS = Message(
    "raise the bond dimension, or use method 'unbiased' with no cutoff",
    "raise --max-bond, or give --method unbiased with no --cutoff",
)
_EMPTY_BOUND = (
    "so much was cut that a bias bound spans all that its observable can be, and says nothing; " + _LESS_BIAS
)
_MOVED_QUBITS = (
    "the circuit was transpiled and its layout moves qubits, but site numbers mean the physical ones; pass "
    "a SparsePauliOp after apply_layout(circuit.layout), or the circuit as it was"
)


def result_of(
    runs: Sequence[Run],
    program: Program,
    operators: Sequence[Operator],
    method: Method,
    options: RunOptions,
    store: BlockStore,
    warnings_of_choice: tuple[str, ...] = (),
    single: bool = False,
) -> Result:
    """Sample the runs and return their sum.

    `method` is the caller's, and `single` says that one observable was given and not a list.
    """
    outcome, summaries = _execute(runs, operators, options, store)
    bound, warnings_of_bias = total_bias(runs, summaries)
    warnings = (
        *warnings_of_choice,
        *outcome.warnings,
        *warnings_of_bias,
        *_warnings(bound, program, operators),
    )
    if options.target_error is not None and not warnings_of_choice:
        warnings += tuple(_missed_by_the_bias(options.target_error, bound, runs))
    time_axis = slice(None) if program.times else 0
    operator_axis = 0 if single else slice(None)
    axes = (time_axis, operator_axis)
    cut_by = (run.settings.method for run in runs if run.is_random or run.is_truncated)
    return outcome._replace(warnings=warnings).result(
        axes,
        bias_bound=None if bound is None else bound[axes],
        method=next(cut_by, method),
        route=max((run.route for run in runs), key=ROUTES.index),
        max_bond=max(run.settings.bond_limit for run in runs),
        labels=tuple(operator.label for operator in operators),
        times=np.array(program.times) if program.times else None,
    )


def total_bias(runs: Sequence[Run], summaries: Sequence[Summary]) -> tuple[Floats | None, tuple[str, ...]]:
    """Return the bias bound of all runs and its warnings, as `Run.bias` does.

    Only unitary circuits are split, so the bounds of several runs are all proven.
    """
    if len(runs) == 1:
        return runs[0].bias(summaries[0])
    total = np.zeros((len(runs[0].plan.stages), _count_of_observables(runs)))
    for run, summary in zip(runs, summaries, strict=True):
        bound, _ = run.bias(summary)
        assert bound is not None
        total[:, run.plan.columns] += bound
    return total, ()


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


def _missed_by_the_bias(target: float, bound: Floats | None, runs: Sequence[Run]) -> Iterator[str]:
    if bound is not None and bound.max() > target:
        yield f"the bias may reach {bound.max():.2g}, above the precision asked for; " + _LESS_BIAS
    elif bound is None and not any(run.is_random for run in runs):
        yield "plain truncation has no bound here, so it may miss the precision asked for; " + _LESS_BIAS


def _warnings(bound: Floats | None, program: Program, operators: Sequence[Operator]) -> Iterator[str]:
    lowest, highest = limits_of(operators)
    spread = np.abs(highest - lowest)
    if bound is not None and np.any((bound >= spread * (1 - 1e-9)) & (spread > 0)):
        yield _EMPTY_BOUND
    has_layout = program.source is not None and program.source.has_layout
    if has_layout and not all(operator.is_from_qiskit for operator in operators):
        yield _MOVED_QUBITS
