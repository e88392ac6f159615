"""Sample the runs of an estimate, and add them up to a result."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.messages import Message
from ..._base.names import ROUTES, Method
from ..._base.types import Floats
from ..._circuits.cones.reach import light_cone
from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import simplified
from ..._ensembles.cutter import log_overlap_moment
from ...montecarlo._engine import BlockStore, Outcome, Part, Result, RunOptions, Sum, Summary, execute
from .._chains.observables import Operator, limits_of, measured_sites
from .._plans.budget import Budget
from .._runs.prefix import Prefix
from .._runs.run import Run
from .._runs.trajectories import trial_log

_LONGEST_PERIOD = 16  # blocks; even the quietest run is sampled that often
# Of two trajectories' overlap. Up to it, the default samples give a bar of about a tenth of the range.
_LARGEST_USABLE_MOMENT = 4.0
_MOST_OF_A_SMALL_CONE = 1 / 2  # of the gates; leaving out fewer narrows the floor too little
_EMPTY_BOUND = "so much was cut that a bias bound spans all that its observable can be, and says nothing; "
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
    outcome = outcome.with_floor_warning(_cones_as_a_remedy(runs, program, operators, outcome.summary))
    target = None if warnings_of_choice else options.target_error
    problems = list(_problems_of_the_bias(bound, target, operators, runs))
    # Where the budget ended, samples have been found not to help within it.
    remedy = _remedy_for_the_bias(runs, may_sample=not warnings_of_choice) if problems else ""
    warnings = (
        *warnings_of_choice,
        *outcome.warnings,
        *warnings_of_bias,
        *(problem + remedy for problem in problems),
    )
    has_layout = program.source is not None and program.source.has_layout
    if has_layout and not all(operator.is_from_qiskit for operator in operators):
        warnings += (_MOVED_QUBITS,)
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


def _problems_of_the_bias(
    bound: Floats | None, target: float | None, operators: Sequence[Operator], runs: Sequence[Run]
) -> Iterator[str]:
    lowest, highest = limits_of(operators)
    spread = np.abs(highest - lowest)
    if bound is not None and np.any((bound >= spread * (1 - 1e-9)) & (spread > 0)):
        yield _EMPTY_BOUND
    if target is not None and bound is not None and bound.max() > target:
        yield f"the bias may reach {bound.max():.2g}, above the precision asked for; "
    elif target is not None and bound is None and not any(run.is_random for run in runs):
        yield "plain truncation has no bound here, so it may miss the precision asked for; "


def _remedy_for_the_bias(runs: Sequence[Run], may_sample: bool) -> Message:
    """Return the advice, which names method "unbiased" only if a trial trajectory shows that it can work."""
    worst = max(runs, key=lambda run: run.error_bound)
    remedy = Message("raise the bond dimension", "raise --max-bond")
    if worst.settings.cutoff:
        remedy += Message(", or lower the cutoff", ", or lower --cutoff")
    if not may_sample or worst.settings.method == "unbiased":
        return remedy
    unbiased = dataclasses.replace(worst.settings, method="unbiased", cutoff=0.0)
    log = trial_log(Prefix(worst.plan, unbiased, Budget()), math.log(_LARGEST_USABLE_MOMENT))
    if log_overlap_moment(log) > math.log(_LARGEST_USABLE_MOMENT):
        return remedy + "; at this bond, random cuts would be too noisy"
    return remedy + Message(
        ", or use method 'unbiased' with no cutoff", ", or give --method unbiased with no --cutoff"
    )


def _cones_as_a_remedy(
    runs: Sequence[Run], program: Program, operators: Sequence[Operator], summary: Summary
) -> str:
    """Return the advice to use cones, if the value with the widest floor needs few of the gates."""
    if len(runs) > 1 or runs[0].plan.stretch != 0 or not (summary.floor > summary.scatter).any():
        return ""
    simple = simplified(program, is_product=runs[0].plan.start.bond == 1, is_whole=False)
    terms = operators[int((summary.floor - summary.scatter).max(axis=0).argmax())].terms
    own = light_cone(simple, measured_sites([max(terms, key=lambda term: len(term.factors))]))
    joint = light_cone(simple, measured_sites(term for operator in operators for term in operator.terms))
    if len(own.gates) >= _MOST_OF_A_SMALL_CONE * len(joint.gates):
        return ""
    return Message("cones=True", "--cones") + " narrows it too, by leaving out the cuts that cannot matter"
