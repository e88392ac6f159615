"""Take a block of trajectories from where they part to the end, and measure between them."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..._base.scales import ZeroStateError, log_mean_exp
from ..._base.types import Floats
from ..._circuits.routing.steps import Step
from ..._ensembles.cutter import CutLog, Cutter, histogram_of, log_overlap_moment
from ...montecarlo._engine import BY_TIME, Block
from .._chains.chain import Chain, Choose
from .._chains.dense import Measurement
from .._chains.evolution import evolve
from .._chains.settings import Settings
from .prefix import Prefix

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
