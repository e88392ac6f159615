"""A *run* is a plan under one truncation. It gives blocks of trajectories to the Monte Carlo runner."""

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._base.names import RouteName
from .._base.scales import ZeroStateError, log_mean_exp
from .._base.types import Array, Floats
from .._circuits.steps import Step
from .._paper.cutter import CutLog, Cutter, histogram_of, log_overlap_moment
from ..montecarlo._experiments import Experiment, summary_of_one
from ..montecarlo._statistics import BY_TIME, Block, Statistics, Summary, streams_of
from ._chains.amplification import log_reach_of_exchanges, magnified_errors, state_vector_errors
from ._chains.chain import Chain, Choose
from ._chains.contraction import deviation_in_mps
from ._chains.dense import Measurement
from ._chains.evolution import Settings, evolve
from ._chains.work import Budget
from ._pilots import Prefix
from ._plans import route_name

# Where to fork a trajectory so that variance times CPU time is least.
#
# In a quench nearly all the noise comes from the last cuts, while every step costs about the same. So the
# early steps are run once and the late ones several times. With n_j copies alive at step j, the variance
# is about sum noise_j / n_j and the cost is sum n_j.

_PRICES = 200  # of cost in units of variance, which are tried over four decades


def fork_positions(noise: Floats, most_forks: int) -> list[int]:
    """Return the steps before which every copy doubles, ascending. A step may occur more than once."""
    if not noise.any():
        return []
    noise_after = np.append(np.cumsum(noise[::-1])[::-1], 0) / noise.sum()
    cost_after = np.linspace(1, 0, noise.size + 1)
    copies = 2.0 ** np.arange(most_forks)[:, None]
    # Doubling `copies` before a step removes this much variance and adds this much cost.
    saved = noise_after / (2 * copies)
    spent = cost_after * copies

    best = np.full(most_forks, noise.size)
    best_product = 1.0
    levels = np.arange(most_forks)
    # At a fixed price of cost in units of variance, each fork can be placed on its own.
    for price in np.geomspace(1e-4, 1, _PRICES):
        positions = np.argmax(saved - price * spent, axis=1)
        product = (1 - saved[levels, positions].sum()) * (1 + spent[levels, positions].sum())
        if product < best_product and positions[0] > 0:
            best = positions
            best_product = product
    return sorted(int(position) for position in best if position < noise.size)


# Take a block of trajectories from where they part to the end, and measure between them.

# Steps, each with what is measured after them. Where nothing is, a fork follows.
Segments: TypeAlias = Sequence[tuple[Sequence[Step], Measurement | None]]

_PILOT_SEED = 0


def follow(
    segments: Segments,
    chains: list[Chain],
    logs: list[CutLog],
    streams: list[np.random.Generator],
    settings: Settings,
    only_cutoff: bool,
    branches: int = 1,
) -> list[Block]:
    """Take the trajectories through the segments, and return a block for each measurement.

    They advance together, so no state is kept from an earlier time but at a fork. Every trajectory forks at
    the same step, and a pair is never two copies of one trajectory.
    """
    chains = [chain.copy() for chain in chains]
    logs = [dataclasses.replace(log) for log in logs]
    snapshots: list[Block] = []
    for index, (steps, measurement) in enumerate(segments):
        for chain, log, rng in zip(chains, logs, streams, strict=True):
            cutter = Cutter(settings.method, settings.design, rng, log, branches=branches)
            _advance(chain, steps, settings.chooser(cutter))
        if measurement is None:
            rest = segments[index + 1 :]
            halves = [
                follow(rest, chains, logs, streams, settings, only_cutoff, 2 * branches) for _ in range(2)
            ]
            return [*snapshots, *map(_average, *halves)]
        snapshots.append(measured_block(measurement, chains, logs, only_cutoff))
    return snapshots


def noise_of_steps(chain: Chain, steps: Sequence[Step], settings: Settings) -> Floats:
    """Return the error bound of each step in one trajectory, whose stream no sample shares."""
    chain = chain.copy()
    cutter = Cutter(settings.method, settings.design, _PILOT_SEED)
    choose = settings.chooser(cutter)
    totals = []
    for step in steps:
        _advance(chain, [step], choose)
        totals.append(cutter.log.error_bound)
    return np.diff(totals, prepend=0)


def trial_log(prefix: Prefix, most_log_moment: float = math.inf) -> CutLog:
    """Return the log of one trajectory that no sample shares, so that a choice made by it adds no bias.

    It ends early once its `log_overlap_moment` is past the given one.
    """
    prefix.advance(len(prefix.stages[0]))
    chain = prefix.chain.copy()
    cutter = Cutter(
        prefix.settings.method, prefix.settings.design, _PILOT_SEED, dataclasses.replace(prefix.log)
    )
    choose = prefix.settings.chooser(cutter)
    for step in prefix.steps[prefix.taken :]:
        _advance(chain, [step], choose)
        if log_overlap_moment(cutter.log) > most_log_moment:
            break
    return cutter.log


def measured_block(
    measurement: Measurement, chains: Sequence[Chain], logs: Sequence[CutLog], only_cutoff: bool
) -> Block:
    """Return the means over all pairs of these trajectories, at one time.

    With `only_cutoff`, the other cuts are known to leave no bias.
    """
    pairs = list(itertools.combinations(range(len(chains)), 2)) or [(0, 0)]
    values, overlaps = measurement.between(chains, pairs)
    log_weights = np.array([chains[a].log_norm + chains[b].log_norm for a, b in pairs])
    log_scale = float(log_weights.max())
    weights = np.exp(log_weights - log_scale) if log_scale > -math.inf else np.zeros(len(pairs))
    weights = weights[None] / len(pairs)
    errors = [log.discarded if only_cutoff else log.error_bound for log in logs]
    log_growths = np.array([log.log_norm_growth for log in logs])
    histogram = sum(map(histogram_of, logs))
    return Block(
        values=weights @ values,
        norms=weights @ overlaps,
        log_scale=np.array([log_scale]),
        error=np.array([np.mean(errors)]),
        log_growth=np.array([log_mean_exp(log_growths)]),
        exchanges=np.array([histogram], np.float32),
        log_overlap_moment=np.array([log_mean_exp(np.array(list(map(log_overlap_moment, logs))))]),
    )


def joined_in_time(snapshots: Sequence[Block]) -> Block:
    """Return one block that has all these blocks' times."""
    fields: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in snapshots]) for name in BY_TIME
    }
    return Block(**fields)


def _advance(chain: Chain, steps: Sequence[Step], choose: Choose) -> None:
    try:
        if chain.log_norm > -math.inf:
            evolve(chain, steps, choose)
    except ZeroStateError:
        chain.log_norm = -math.inf


def _relative_scale(block: Block, log_unit: float) -> float:
    is_annihilated = block.log_scale[0] == -math.inf
    return 0.0 if is_annihilated else math.exp(block.log_scale[0] - log_unit)


def _average(first: Block, second: Block) -> Block:
    """Return the mean of the two halves of a fork, at one time."""
    log_scale = np.maximum(first.log_scale, second.log_scale)
    a = _relative_scale(first, log_scale[0]) / 2
    b = _relative_scale(second, log_scale[0]) / 2
    return Block(
        values=a * first.values + b * second.values,
        norms=a * first.norms + b * second.norms,
        log_scale=log_scale,
        error=(first.error + second.error) / 2,
        log_growth=np.logaddexp(first.log_growth, second.log_growth) - math.log(2),
        exchanges=(first.exchanges + second.exchanges) / 2,
        log_overlap_moment=np.maximum(first.log_overlap_moment, second.log_overlap_moment),
    )


# A plan under one truncation. It gives blocks to the Monte Carlo runner, and knows their errors.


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
