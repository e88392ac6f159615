"""A plan under one truncation. It gives blocks to the Monte Carlo runner, and knows their errors."""

import contextlib
import dataclasses
import functools
import itertools
import math

import numpy as np

from ..._base.names import RouteName
from ..._base.scales import ZeroStateError
from ..._base.types import Array, Floats
from ...montecarlo._engine import Block, Experiment, Statistics, Summary, streams_of, summary_of_one
from .._chains.amplification import log_reach_of_exchanges, magnified_errors, state_vector_errors
from .._chains.dense import Measurement
from .._chains.deviation import deviation_in_mps
from .._plans.budget import Budget
from .._plans.plan import route_name
from .branching import fork_positions
from .prefix import Prefix
from .trajectories import Segments, follow, joined_in_time, measured_block, noise_of_steps


class Run(Experiment):
    """A plan under one truncation, ready to give blocks of trajectories.

    Making it takes the prefix as far as it goes, and measures the snapshots on the way. With plain
    truncation, or where nothing needs cutting, that is the whole run.
    """

    def __init__(self, prefix: Prefix) -> None:
        self.plan = prefix.plan
        self.settings = prefix.settings
        self._prefix = prefix
        self._ends = list(itertools.accumulate(map(len, prefix.stages)))
        self._shared_blocks: list[Block] = []
        self.losses: list[float] = []  # the weight that was cut until each of those times
        measuring_work = 0.0
        for end, measurement in zip(self._ends, self.plan.measurements, strict=True):
            if not prefix.advance(end):
                break
            block = measured_block(measurement, [prefix.chain], [prefix.log], self._only_a_cutoff_biases)
            self._shared_blocks.append(block)
            self.losses.append(prefix.loss)
            measuring_work += measurement.work(prefix.chain.shapes, prefix.chain.is_complex)
        prefix.budget.spend(measuring_work)
        self._segments = self._segments_left()
        self.statistics = self._statistics()

        # These describe the prefix, as `Finished` asks.
        self.work = prefix.chain.work + measuring_work
        self.exact_work = prefix.exact_work
        self.error_bound = prefix.log.error_bound
        self.loss = prefix.loss
        self.is_truncated = prefix.log.cuts > 0 and prefix.chain.widest == self.settings.max_bond

    @property
    def is_random(self) -> bool:
        """Whether any cut is random, so that the trajectories differ."""
        return bool(self._segments)

    @property
    def route(self) -> RouteName:
        """How its values come about."""
        return route_name(self.plan, self.is_random, is_cut=self._prefix.log.cuts > 0)

    def block(self, seed: int, number: int, *part: int) -> Block:
        """Follow one block of trajectories from the prefix to the end, and return what is measured."""
        streams = streams_of(seed, number, self.statistics.block_size, *part)
        chains = [self._prefix.chain] * len(streams)
        logs = [self._prefix.log] * len(streams)
        own = follow(self._segments, chains, logs, streams, self.settings, self._only_a_cutoff_biases)
        return joined_in_time(self._shared_blocks + own)

    def _statistics(self) -> Statistics:
        operators = self.plan.operators.values()
        dtype = float if all(operator.is_hermitian for operator in operators) else complex
        plain = Statistics(ratio=self.plan.stretch != 0, limits=self.plan.limits, dtype=dtype)
        if not self.is_random:
            return dataclasses.replace(plain, deterministic=True)
        if not self._is_unitary:
            plain = dataclasses.replace(
                plain, log_reach=log_reach_of_exchanges(self.plan.initial, self._prefix.stages, self.settings)
            )
        elif any(len(operator.terms) > 1 for operator in operators):
            deviations, _ = self._preview
            plain = dataclasses.replace(plain, deviations=deviations, branches=2**self.settings.most_forks)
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
        """Return, for each operator, about its scatter over the root of a sample's cost."""
        lowest, highest = self.plan.limits
        steps_left = len(self._prefix.steps) - self._prefix.taken
        loss_per_step = self._preview[1] / steps_left if steps_left else 0.0
        return np.asarray(np.abs(highest - lowest) * math.sqrt(loss_per_step))

    @functools.cached_property
    def plain_means(self) -> Array:
        """The value of each operator at each time, if nothing is random."""
        return summary_of_one(self).mean

    @property
    def rounding_errors(self) -> Floats:
        """The state's relative error at each time, where gates that are not unitary magnify rounding."""
        return self._magnified[0]

    @property
    def magnified_losses(self) -> Floats:
        """The weight that such gates add at each time to what was cut or lost in rounding."""
        return self._magnified[1]

    @functools.cached_property
    def _magnified(self) -> tuple[Floats, Floats]:
        nothing = np.zeros(len(self._ends))
        if self._is_unitary:
            return nothing, nothing
        if self.plan.dense_dims:
            return state_vector_errors(self.plan.initial, self._prefix.stages), nothing
        plain = self._prefix
        if self.is_random:
            plain = Prefix(self.plan, self.settings.at(self.settings.max_bond, "top"), Budget())
            with contextlib.suppress(ZeroStateError):
                plain.advance(len(plain.steps))
        return magnified_errors(self.plan.initial, plain.steps, plain.trace, self._ends)

    def bias(self, summary: Summary) -> Floats | None:
        """Return a bias bound for each time and operator, or None if none is proven."""
        lowest, highest = self.plan.limits
        spread = np.abs(highest - lowest)
        if self.plan.stretch is None:
            return None if summary.error.any() else np.outer(self.rounding_errors, spread)
        # The error is the mean sum over the cuts, and the gates change no norm by more than e^stretch.
        error = np.minimum(summary.error, 1e100) * math.exp(4 * self.plan.stretch)
        if self.settings.method != "unbiased":
            return np.outer(np.minimum(error, 1), spread)
        # The mean trajectory is within `error` of the exact unit vector, and appears as bra and as ket.
        relative = error * (2 + error)
        if self.is_random:
            # The exact squared norm is taken for 1, both in the value and in the control variate.
            relative = relative + 2 * math.expm1(2 * self.plan.stretch)
        return np.outer(relative, (spread + np.abs(highest + lowest)) / 2)

    @property
    def _is_unitary(self) -> bool:
        """Whether the gates are unitary, or so nearly that `log_stretch` bounds their effect."""
        return self.plan.stretch is not None

    @property
    def _only_a_cutoff_biases(self) -> bool:
        return self.settings.method == "unbiased" and self._is_unitary

    def _segments_left(self) -> Segments:
        times_left = range(len(self._shared_blocks), len(self._prefix.stages))
        stops: list[tuple[int, Measurement | None]]
        stops = [(self._ends[time], self.plan.measurements[time]) for time in times_left]
        if stops and self.settings.most_forks:
            noise = noise_of_steps(
                self._prefix.chain, self._prefix.steps[self._prefix.taken :], self.settings
            )
            stops += [
                (self._prefix.taken + fork, None) for fork in fork_positions(noise, self.settings.most_forks)
            ]
            stops.sort(key=lambda stop: stop[0])  # stable, so a fork follows a measurement at the same step
        starts = [self._prefix.taken, *(position for position, _ in stops)]
        return [
            (self._prefix.steps[start:stop], then) for start, (stop, then) in zip(starts, stops, strict=False)
        ]

    @functools.cached_property
    def _preview(self) -> tuple[Floats, float]:
        """Each operator's standard deviation at each time, and the weight lost, in one `top` run."""
        plain = Prefix(self.plan, self.settings.at(self.settings.max_bond, "top"), Budget())
        plain.chain = self._prefix.chain.copy()
        plain.taken = self._prefix.taken
        deviations = np.zeros((len(self._prefix.stages), len(self.plan.operators)))
        for time in range(len(self._shared_blocks), len(self._prefix.stages)):
            plain.advance(self._ends[time])
            operators = self.plan.measurements[time].operators
            deviations[time] = [deviation_in_mps(plain.chain, operator) for operator in operators]
        return deviations, plain.loss
