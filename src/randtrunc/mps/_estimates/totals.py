"""From planned tasks to a result: pick the bond if nobody has, run, and add up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.progress import progress_bar
from ..._base.types import Floats
from ...montecarlo._engine import (
    BlockStore,
    Outcome,
    Part,
    Result,
    RunOptions,
    Sum,
    Summary,
    execute,
    summary_of_one,
)
from .._chains.observables import Operator, limits_of
from .._plans.start import Start
from .._runs.budget import FIRST_BOND, Trial, sampling_bond, trial_of
from .._runs.run import Bias, Run, Settings
from .groups import Task

_LONGEST_PERIOD = 16
_LAYOUT_DOUBT = (
    "the circuit was transpiled and its layout moves qubits, but site numbers mean the physical ones; pass "
    "a SparsePauliOp after apply_layout(circuit.layout), or the circuit as it was"
)


class Estimation(NamedTuple):
    """A problem with its plans. One serves every parameter set of a sweep."""

    start: Start
    operators: list[Operator]
    single: bool  # whether one observable was given rather than a list
    tasks: Sequence[Task]
    settings: Settings  # as the caller gave them, perhaps with no bond

    def runs(self, options: RunOptions, member: int = 0) -> list[Run]:
        if self.settings.truncation.max_bond is None:
            return self._runs_within_the_budget(options, member)
        return [
            task.run(self.settings, member) for task in progress_bar(self.tasks, "cones", options.progress)
        ]

    def result(self, runs: Sequence[Run], options: RunOptions, store: BlockStore) -> Result:
        outcome, summaries = self._execute(runs, options, store)
        bias = self._total_bias([run.bias(summary) for run, summary in zip(runs, summaries, strict=True)])
        doubts = (*outcome.doubts, *bias.doubts, *self._doubts(bias.bound))
        times = np.array([snapshot.time for snapshot in self.start.program.snapshots])
        time_axis = slice(None) if times.size else 0
        operator_axis = 0 if self.single else slice(None)
        axes = (time_axis, operator_axis)
        cut_by = [run.settings.method for run in runs if run.is_random or run.is_held_back]
        return outcome._replace(doubts=doubts).result(
            axes,
            bias_bound=None if bias.bound is None else bias.bound[axes],
            method=cut_by[0] if cut_by else self.settings.method,
            max_bond=max(run.settings.truncation.max_bond or 0 for run in runs),
            labels=tuple(operator.label for operator in self.operators),
            times=times if times.size else None,
        )

    def _runs_within_the_budget(self, options: RunOptions, member: int) -> list[Run]:
        """Plain truncation at twice the bond beats any number of samples, for as long as it is affordable."""
        runs: dict[int, Run] = {}
        trials: list[Trial] = []
        held_back = list(range(len(self.tasks)))
        bond = FIRST_BOND
        while not trials or trials[-1].can_double:
            for index in progress_bar(held_back, f"cones at bond {bond}", options.progress):
                runs[index] = self.tasks[index].run(self.settings.at(bond, "top"), member)
            held_back = [index for index in held_back if runs[index].is_held_back]
            if not held_back or self._meets(options.target_error, list(runs.values())):
                return list(runs.values())
            trials.append(trial_of(bond, [runs[index].simulation.chain for index in held_back]))
            bond *= 2
        if self.settings.method != "top":
            sampled = self.settings.at(sampling_bond(trials, options.planned_samples), self.settings.method)
            runs |= {index: self.tasks[index].run(sampled, member) for index in held_back}
        return list(runs.values())

    def _meets(self, target: float | None, runs: Sequence[Run]) -> bool:
        if target is None:
            return False
        bound = self._total_bias([run.bias(summary_of_one(run.experiment)) for run in runs]).bound
        return bound is not None and bool(bound.max() <= target)

    def _execute(
        self, runs: Sequence[Run], options: RunOptions, store: BlockStore
    ) -> tuple[Outcome, list[Summary]]:
        if len(runs) == 1:
            outcome = execute(runs[0].experiment, options, store)
            return outcome, [outcome.summary]
        periods = store.notes.setdefault("periods", self._periods(runs))
        parts = zip(runs, self.tasks, periods, strict=True)
        total = Sum(
            [Part(run.experiment, task.share.columns, p) for run, task, p in parts], limits_of(self.operators)
        )
        outcome = execute(total, options, store)
        return outcome, total.summaries(store.first(outcome.blocks))

    def _periods(self, runs: Sequence[Run]) -> list[int]:
        """Within an observable, a task's samples go as its scatter over the root of its cost."""
        needs = [run.need_of_samples() for run in runs]
        greatest = np.zeros(len(self.operators))
        for task, need in zip(self.tasks, needs, strict=True):
            np.maximum.at(greatest, task.share.columns, need)
        periods = []
        for task, need in zip(self.tasks, needs, strict=True):
            share = np.divide(
                need, greatest[task.share.columns], out=np.ones(need.size), where=need > 0
            ).max()
            periods.append(min(_LONGEST_PERIOD, 2 ** math.floor(-math.log2(share))))
        return periods

    def _total_bias(self, biases: Sequence[Bias]) -> Bias:
        """Only unitary circuits are split, so the bounds of several tasks are all proven."""
        if len(biases) == 1:
            return biases[0]
        total = np.zeros((max(1, len(self.start.program.snapshots)), len(self.operators)))
        for task, bias in zip(self.tasks, biases, strict=True):
            assert bias.bound is not None
            total[:, task.share.columns] += bias.bound
        return Bias(total)

    def _doubts(self, bound: Floats | None) -> list[str]:
        doubts = []
        lowest, highest = limits_of(self.operators)
        spread = np.abs(highest - lowest)
        if bound is not None and np.any((bound >= spread * (1 - 1e-9)) & (spread > 0)):
            doubts.append(
                "so much was cut that a bias bound spans all that its observable can be, and says nothing; "
                "raise the bond dimension, or use method 'unbiased' with no cutoff"
            )
        if self.start.program.has_layout and not all(operator.is_qiskits for operator in self.operators):
            doubts.append(_LAYOUT_DOUBT)
        return doubts
