"""Run the plans at the caller's bond, or find the best answer within the budget."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.messages import with_remedy
from ..._base.progress import progress_bar
from ..._base.types import Array
from ...montecarlo._engine import RunOptions, summary_of_one
from .._chains.settings import Settings
from .._runs.budget import SMALL_BOUND, Cost, double_the_bond, expected_errors, is_affordable
from .._runs.run import Run
from .totals import total_bias


def begun_runs(
    planned: Sequence[Run], settings: Settings, options: RunOptions
) -> tuple[list[Run], tuple[str, ...]]:
    """With doubts about the choice."""
    if settings.max_bond is not None:
        return [run.under(settings).begun() for run in progress_bar(planned, "cones", options.progress)], ()
    runs = list(planned)
    earlier: dict[int, Run] = {}  # the runs at half the bond
    held_back = list(range(len(runs)))
    work_of_a_sample: dict[int, float] = {}  # at each bond

    def held_back_at(bond: int) -> list[Cost]:
        for index in progress_bar(held_back, f"cones at bond {bond}", options.progress):
            if work_of_a_sample:
                earlier[index] = runs[index]
            wide_enough = max(bond, planned[index].settings.bond_limit)
            runs[index] = planned[index].under(settings.at(wide_enough, "top")).begun()
        held_back[:] = [index for index in held_back if runs[index].is_held_back]
        costs = [Cost.of(runs[index].chain, runs[index].exact_work) for index in held_back]
        work_of_a_sample[bond] = sum(cost.of_a_sample for cost in costs)
        return [] if costs and _meet(options.target_error, runs) else costs

    bond, sampling_bond = double_the_bond(held_back_at, options.planned_samples)
    plain = [runs[index] for index in held_back]
    if _meet(options.target_error, runs) or all(run.log.error_bound <= SMALL_BOUND for run in plain):
        return runs, ()
    if sampling_bond is not None and settings.method != "top":
        sampled = [run.under(settings.at(sampling_bond, settings.method)).begun() for run in plain]
        if _samples_pay(sampled, plain, options, work_of_a_sample[sampling_bond]):
            for index, run in zip(held_back, sampled, strict=True):
                runs[index] = run
            return runs, ()
    halved = settings.at(bond // 2, "top")
    before = [earlier.get(index) or runs[index].under(halved).begun() for index in held_back]
    change = np.abs(_summed_means(plain) - _summed_means(before)).max()
    doubt = with_remedy(
        f"the budget ended at bond {bond}, so this is plain truncation: its error is in the bias bound and "
        f"not in the error bar, and the values moved by up to {change:.2g} since bond {bond // 2}",
        python="name a larger bond with method 'top', or name a bond to take samples",
        command="give a larger --max-bond with --method top, or give --max-bond alone to take samples",
    )
    return runs, (doubt,)


def _samples_pay(sampled: Sequence[Run], plain: Sequence[Run], options: RunOptions, work: float) -> bool:
    """Whether two error bars would be within the plain runs' bound. `work` is that of one sample."""
    spreads = np.array([np.abs(np.diff(run.plan.limits, axis=0)).max() for run in plain])
    biases, bars = np.transpose([expected_errors(run, options.planned_samples) for run in sampled])
    bar = float(np.linalg.norm(spreads * bars))
    needed = options.planned_samples * max(1, bar / (options.target_error or math.inf)) ** 2
    if options.samples is not None:
        needed = min(needed, options.samples)
    bound = spreads @ [min(1.0, run.log.error_bound) for run in plain]
    return is_affordable(needed * work) and bool(spreads @ biases + 2 * bar < bound)


def _summed_means(runs: Sequence[Run]) -> Array:
    total = np.zeros((len(runs[0].stages), 1 + max(run.plan.columns.max() for run in runs)), complex)
    for run in runs:
        total[:, run.plan.columns] += summary_of_one(run).mean
    return total


def _meet(target: float | None, runs: Sequence[Run]) -> bool:
    if target is None:
        return False
    bound, _ = total_bias(runs, [summary_of_one(run) for run in runs])
    return bound is not None and bool(bound.max() <= target)
