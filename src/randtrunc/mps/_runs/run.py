"""A plan under one truncation. It gives blocks to the Monte Carlo runner, and knows their errors."""

import dataclasses
import functools
import itertools
import math
from typing import Self

import numpy as np

from ..._base.types import Floats
from ..._circuits.routing.steps import Step
from ..._ensembles.cutter import CutLog
from ...montecarlo._engine import Block, Experiment, Statistics, Summary, streams_of
from .._chains.amplification import Amplification, rounding_doubts
from .._chains.dense import Measurement
from .._chains.deviation import deviation_in
from .._chains.evolution import losses_until_random
from .._chains.settings import Settings
from .._plans.plan import Plan
from .branching import fork_positions
from .trajectories import Segments, follow, joined_in_time, measured_block, noise_of_steps


class Run(Experiment):
    """`chain` and `log` are what all trajectories share, after the first `taken` of the `steps`."""

    def __init__(self, plan: Plan, settings: Settings) -> None:
        self.plan = plan
        self.settings = settings
        first, *later = plan.single_stages
        if plan.initial.bond > settings.bond_limit:
            first = [Step(0, site) for site in range(len(plan.initial.tensors) - 1)] + first
        self.stages = [first, *later]
        self.steps = list(itertools.chain(*self.stages))
        self.chain = plan.initial.copy()
        self.log = CutLog()
        self.taken = 0
        self.loss = 0.0  # the summed weight that those steps cut
        self.exact_work = 0.0  # of those before the first cut
        self._ends = list(itertools.accumulate(map(len, self.stages)))
        self._shared_blocks: list[Block] = []

    def under(self, settings: Settings) -> "Run":
        """Another run of the plan. If this one has finished as that one would, its state is taken over."""
        run = Run(self.plan, settings)
        is_finished = len(self.stages) == 1 and self.taken == len(self.steps)
        has_room = self.log.cuts == 0 and self.settings.bond_limit <= settings.bond_limit
        if is_finished and (has_room or settings == self.settings):
            run.chain = self.chain.copy()
            run.log = dataclasses.replace(self.log)
            run.taken = len(run.steps)
            run.exact_work = self.exact_work
        return run

    def advance(self, stop: int, most_loss: float = math.inf, most_work: float = math.inf) -> bool:
        """Take steps until `stop`, a random cut, or one that passes a limit. Says if it was `stop`."""
        steps = map(self.steps.__getitem__, range(self.taken, stop))
        for loss in losses_until_random(self.chain, steps, self.settings, self.log):
            self.taken += 1
            self.loss += loss
            if not self.loss:
                self.exact_work = self.chain.work
            if (loss and self.loss > most_loss) or self.chain.work > most_work:
                return False
        return self.taken == stop

    def begun(self) -> Self:
        """Take and measure the part that all trajectories share, which may be all. What follows needs it."""
        for end, measurement in zip(self._ends, self.plan.measurements, strict=True):
            if not self.advance(end):
                break
            block = measured_block(measurement, [self.chain], [self.log], self._only_a_cutoff_biases)
            self._shared_blocks.append(block)
        self._segments = self._segments_left()
        self.statistics = self._statistics()
        return self

    @property
    def is_random(self) -> bool:
        return bool(self._segments)

    @property
    def is_held_back(self) -> bool:
        """Whether the bond has cost anything in the shared part."""
        return self.log.cuts > 0 and self.chain.widest == self.settings.max_bond

    def block(self, seed: int, number: int, *part: int) -> Block:
        streams = streams_of(seed, number, self.statistics.block_size, *part)
        chains = [self.chain] * len(streams)
        logs = [self.log] * len(streams)
        own = follow(self._segments, chains, logs, streams, self.settings, self._only_a_cutoff_biases)
        return joined_in_time(self._shared_blocks + own)

    def _statistics(self) -> Statistics:
        operators = self.plan.operators.values()
        dtype = float if all(operator.is_hermitian for operator in operators) else complex
        plain = Statistics(ratio=self.plan.stretch != 0, limits=self.plan.limits, dtype=dtype)
        if not self.is_random:
            return dataclasses.replace(plain, deterministic=True)
        if not self._is_unitary:
            plain = dataclasses.replace(plain, log_reach=self._probe.log_reach_of_exchanges())
        elif any(len(operator.terms) > 1 for operator in operators):
            deviations, _ = self._preview
            plain = dataclasses.replace(plain, deviations=deviations, copies=2**self.settings.most_forks)
        if self.settings.method != "unbiased":
            return plain
        # Unitary gates keep the norm at 1, so there is none to divide by; but a cutoff lowers it.
        return dataclasses.replace(
            plain,
            block_size=self.settings.block_size,
            ratio=not self._is_unitary,
            unit_norm=self._is_unitary and self.settings.cutoff == 0,
        )

    def need_of_samples(self) -> Floats:
        """For each operator, about its scatter over the root of a sample's cost."""
        lowest, highest = self.plan.limits
        steps_left = len(self.steps) - self.taken
        loss_per_step = self._preview[1] / steps_left if steps_left else 0.0
        return np.asarray(np.abs(highest - lowest) * math.sqrt(loss_per_step))

    def bias(self, summary: Summary) -> tuple[Floats | None, tuple[str, ...]]:
        """A bound for each time and operator, or None if none is proven; and doubts."""
        lowest, highest = self.plan.limits
        spread = np.abs(highest - lowest)
        if self.plan.stretch is None:
            is_cut = bool(summary.error.any())
            rounding = self._probe.rounding_error(summary.log_norm, is_cut)
            bound = None if is_cut else np.outer(rounding, spread)
            return bound, rounding_doubts(rounding)
        # The error is the mean sum over the cuts, and the gates change no norm by more than e^stretch.
        error = np.minimum(summary.error, 1e100) * math.exp(4 * self.plan.stretch)
        if self.settings.method != "unbiased":
            return np.outer(np.minimum(error, 1), spread), ()
        # The mean trajectory is within `error` of the exact unit vector, and appears as bra and as ket.
        relative = error * (2 + error)
        if self.is_random:
            # The exact squared norm is taken for 1, both in the value and in the control variate.
            relative = relative + 2 * math.expm1(2 * self.plan.stretch)
        return np.outer(relative, (spread + np.abs(highest + lowest)) / 2), ()

    @property
    def _is_unitary(self) -> bool:
        """Or nearly so."""
        return self.plan.stretch is not None

    @property
    def _only_a_cutoff_biases(self) -> bool:
        return self.settings.method == "unbiased" and self._is_unitary

    @functools.cached_property
    def _probe(self) -> Amplification:
        return Amplification(self.plan.initial, self.stages, self.settings)

    def _segments_left(self) -> Segments:
        times_left = range(len(self._shared_blocks), len(self.stages))
        stops: list[tuple[int, Measurement | None]]
        stops = [(self._ends[time], self.plan.measurements[time]) for time in times_left]
        if stops and self.settings.most_forks:
            noise = noise_of_steps(self.chain, self.steps[self.taken :], self.settings)
            stops += [(self.taken + fork, None) for fork in fork_positions(noise, self.settings.most_forks)]
            stops.sort(key=lambda stop: stop[0])  # stable, so a fork follows a measurement at the same step
        starts = [self.taken, *(position for position, _ in stops)]
        return [(self.steps[start:stop], then) for start, (stop, then) in zip(starts, stops, strict=False)]

    @functools.cached_property
    def _preview(self) -> tuple[Floats, float]:
        """From one plain run: each operator's standard deviation at each time, and the weight lost."""
        plain = Run(self.plan, dataclasses.replace(self.settings, method="top"))
        plain.chain = self.chain.copy()
        plain.taken = self.taken
        deviations = np.zeros((len(self.stages), len(self.plan.operators)))
        for time in range(len(self._shared_blocks), len(self.stages)):
            plain.advance(self._ends[time])
            operators = self.plan.measurements[time].operators
            deviations[time] = [deviation_in(plain.chain, operator) for operator in operators]
        return deviations, plain.loss
