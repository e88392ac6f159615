"""The steps of a plan that come before its first random cut."""

import dataclasses
import itertools
import math

from ..._circuits.routing.steps import Step
from ..._ensembles.cutter import CutLog
from .._chains.evolution import losses_until_random
from .._chains.settings import Settings
from .._plans.budget import Budget
from .._plans.plan import Plan


class Prefix:
    """The deterministic beginning of a plan under one truncation, which all its trajectories share.

    `chain` and `log` are the state and the account of its cuts after the first `taken` of the `steps`. With
    plain truncation nothing is random, so a prefix can reach the end. Its work is counted in `budget`.
    """

    def __init__(self, plan: Plan, settings: Settings, budget: Budget) -> None:
        self.plan = plan
        self.settings = settings
        self.budget = budget
        first, *later = plan.single_stages
        if plan.initial.bond > settings.bond_limit:
            compression = [Step(0, site) for site in range(len(plan.initial.tensors) - 1)]
            first = compression + first
        self.stages = [first, *later]
        self.steps = list(itertools.chain(*self.stages))
        self.chain = plan.initial.copy()
        self.log = CutLog()
        self.taken = 0
        self.loss = 0.0  # the summed weight that those steps cut
        self.exact_work = 0.0  # of the steps before the first cut
        # For gates that are not unitary: the logarithm of the norm after each step, and the weight that it
        # cut.
        self.trace: list[tuple[float, float]] = []

    @property
    def largest_bond(self) -> int:
        """The largest bond that the state has had so far."""
        return max(self.chain.widest, self.plan.initial.bond)

    def under(self, settings: Settings) -> "Prefix":
        """Return a prefix of the same plan under other settings.

        If this one has finished just as that one would, the new one takes over its state.
        """
        prefix = Prefix(self.plan, settings, self.budget)
        # Snapshots are measured on the way, so a plan with several stages has to start again.
        is_finished = len(self.stages) == 1 and self.taken == len(self.steps)
        has_room = self.log.cuts == 0 and self.largest_bond <= settings.bond_limit
        if is_finished and (has_room or settings == self.settings):
            prefix.chain = self.chain.copy()
            prefix.log = dataclasses.replace(self.log)
            prefix.taken = len(prefix.steps)
            prefix.exact_work = self.exact_work
            prefix.loss = self.loss
            prefix.trace = self.trace
        return prefix

    def advance(self, stop: int, most_loss: float = math.inf) -> bool:
        """Take the steps before position `stop`, and say whether all were taken.

        It stops early before a random cut, and after a cut that takes `loss` past `most_loss`.
        """
        work_before = self.chain.work
        steps = map(self.steps.__getitem__, range(self.taken, stop))
        try:
            for loss in losses_until_random(self.chain, steps, self.settings, self.log):
                self.taken += 1
                self.loss += loss
                if self.plan.stretch is None:
                    self.trace.append((self.chain.log_norm, loss))
                if not self.loss:
                    self.exact_work = self.chain.work
                if loss and self.loss > most_loss:
                    return False
        finally:
            self.budget.spend(self.chain.work - work_before)
        return self.taken == stop
