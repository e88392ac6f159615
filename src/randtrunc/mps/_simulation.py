"""One block of MPS trajectories, for the Monte Carlo runner."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from .._base.logarithms import log_mean_exp
from .._base.names import DesignName, Method
from .._base.types import Floats
from .._ensembles.cutter import CutLog, Cutter
from ..montecarlo._blocks import Block
from ._branching import fork_positions
from ._chain import Chain, ZeroStateError
from ._contraction import Contraction
from ._evolution import Truncation, evolve
from ._program import Step

_PILOT_SEED = 0


class _Snapshot(NamedTuple):
    values: Floats
    norm: float
    log_scale: float
    error: float
    exchanges: float
    log_growth: float


def _average(first: _Snapshot, second: _Snapshot) -> _Snapshot:
    log_scale = max(first.log_scale, second.log_scale)
    a, b = (
        math.exp(s.log_scale - log_scale) / 2 if s.log_scale > -math.inf else 0.0 for s in (first, second)
    )
    return _Snapshot(
        a * first.values + b * second.values,
        a * first.norm + b * second.norm,
        log_scale,
        (first.error + second.error) / 2,
        (first.exchanges + second.exchanges) / 2,
        log_mean_exp(np.array([first.log_growth, second.log_growth])),
    )


class Leg(NamedTuple):
    steps: list[Step]
    then_fork: bool = False  # otherwise a measurement follows


class _NeedsRandomness(Exception):
    pass


class _DeterministicCutter(Cutter):
    def _draw(self, values: Floats, k: int) -> NoReturn:
        raise _NeedsRandomness


@dataclasses.dataclass
class Simulation:
    chain: Chain
    legs: list[Leg]
    contraction: Contraction
    truncation: Truncation
    method: Method
    design: DesignName
    unitary: bool
    log: CutLog = dataclasses.field(default_factory=CutLog)
    finished: list[_Snapshot] = dataclasses.field(default_factory=list)

    def skip_shared_part(self) -> None:
        """All trajectories agree until the first random cut, so go that far once."""
        choose = self.truncation.chooser(_DeterministicCutter(self.method, self.design, 0, self.log))
        while self.legs:
            steps = self.legs[0].steps
            for position, step in enumerate(steps):
                before = dataclasses.replace(self.log)
                try:
                    evolve(self.chain, [step], choose)
                except _NeedsRandomness:
                    self.legs[0], self.log = Leg(steps[position:]), before
                    return
            self.finished.append(self._measure([self.chain], [self.log]))
            del self.legs[0]

    def plan_forks(self, most_forks: int) -> None:
        """Place the forks by one pilot trajectory, whose stream no sample shares."""
        chain, cutter, noise = self.chain.copy(), Cutter(self.method, self.design, _PILOT_SEED), []
        for step in itertools.chain(*(leg.steps for leg in self.legs)):
            self._advance(chain, [step], cutter)
            noise.append(cutter.log.error_bound)
        forks = collections.deque(fork_positions(np.diff(noise, prepend=0), most_forks))
        legs, offset = [], 0
        for steps, _ in self.legs:
            start = 0
            while forks and forks[0] < offset + len(steps):
                stop = forks.popleft() - offset
                legs.append(Leg(steps[start:stop], then_fork=True))
                start = stop
            legs.append(Leg(steps[start:]))
            offset += len(steps)
        self.legs = legs

    def __call__(self, streams: list[np.random.Generator]) -> Block:
        snapshots = self.finished + self._follow(
            [self.chain] * len(streams), [self.log] * len(streams), streams, 0
        )
        values, norms, log_scales, errors, exchanges, log_growth = map(np.array, zip(*snapshots, strict=True))
        return Block(values, norms, log_scales, errors, exchanges, float(log_growth[-1]))

    def _follow(
        self, chains: list[Chain], logs: list[CutLog], streams: list[np.random.Generator], first_leg: int
    ) -> list[_Snapshot]:
        """The trajectories advance together, so no state is kept from an earlier time but at a fork.

        Every trajectory forks at the same step, and a pair is never two copies of one trajectory.
        """
        chains, logs = [chain.copy() for chain in chains], [dataclasses.replace(log) for log in logs]
        snapshots: list[_Snapshot] = []
        for index in range(first_leg, len(self.legs)):
            for chain, log, rng in zip(chains, logs, streams, strict=True):
                self._advance(chain, self.legs[index].steps, Cutter(self.method, self.design, rng, log))
            if self.legs[index].then_fork:
                halves = [self._follow(chains, logs, streams, index + 1) for _ in range(2)]
                return [*snapshots, *map(_average, *halves)]
            snapshots.append(self._measure(chains, logs))
        return snapshots

    def _advance(self, chain: Chain, steps: list[Step], cutter: Cutter) -> None:
        try:
            if chain.log_norm > -math.inf:
                evolve(chain, steps, self.truncation.chooser(cutter))
        except ZeroStateError:
            chain.log_norm = -math.inf

    def _measure(self, chains: Sequence[Chain], logs: Sequence[CutLog]) -> _Snapshot:
        pairs = list(itertools.combinations(range(len(chains)), 2)) or [(0, 0)]
        values, overlaps = self.contraction.between(chains, pairs)
        log_weights = np.array([chains[a].log_norm + chains[b].log_norm for a, b in pairs])
        log_scale = float(log_weights.max())
        weights = np.exp(log_weights - log_scale) if log_scale > -math.inf else np.zeros(len(pairs))
        weights /= len(pairs)
        # Cuts leave "unbiased" without bias, so there only a cutoff counts; with other gates, any cut does.
        only_cutoff = self.method == "unbiased" and self.unitary
        error = float(np.mean([log.discarded if only_cutoff else log.error_bound for log in logs]))
        exchanges = sum(log._exchanges() for log in logs)
        growth = log_mean_exp(np.array([log.log_norm_growth for log in logs]))
        return _Snapshot(
            weights @ values.real, float(weights @ overlaps.real), log_scale, error, exchanges, growth
        )
