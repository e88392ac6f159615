"""One block of MPS trajectories, for the Monte Carlo runner."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.names import DesignName, Method
from ..._base.scales import ZeroStateError, log_mean_exp
from ..._circuits.routing.steps import Step
from ..._ensembles.cutter import CutLog, Cutter, histogram_of
from ...montecarlo._engine import Block
from .._chains.chain import Chain
from .._chains.contraction import Contraction
from .._chains.evolution import Truncation, evolve, evolve_until_random
from .branching import fork_positions

_PILOT_SEED = 0


def _relative_scale(block: Block, log_unit: float) -> float:
    is_annihilated = block.log_scale[0] == -math.inf
    return 0.0 if is_annihilated else math.exp(block.log_scale[0] - log_unit)


def _average(first: Block, second: Block) -> Block:
    """Of the two halves of a fork, at one time."""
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
    )


class Segment(NamedTuple):
    steps: Sequence[Step]
    contraction: Contraction | None  # what is measured after the steps; with none, a fork follows


@dataclasses.dataclass
class Simulation:
    chain: Chain
    segments: list[Segment]
    truncation: Truncation
    method: Method
    design: DesignName
    unitary: bool  # or nearly so
    log: CutLog = dataclasses.field(default_factory=CutLog)
    finished: list[Block] = dataclasses.field(default_factory=list)

    def skip_shared_part(self) -> None:
        """All trajectories agree until the first random cut, so go that far once."""
        while self.segments:
            steps, contraction = self.segments[0]
            if rest := evolve_until_random(self.chain, steps, self.truncation, self.method, self.log):
                self.segments[0] = Segment(rest, contraction)
                return
            assert contraction is not None  # forks are planned afterwards
            self.finished.append(self._measure(contraction, [self.chain], [self.log]))
            del self.segments[0]

    def plain_states(self) -> Iterator[tuple[Chain, float]]:
        """At each time that is left: the state under plain truncation, and the weight that it has lost."""
        chain = self.chain.copy()
        cutter = Cutter("top", self.design, _PILOT_SEED)
        loss = 0.0
        for steps, contraction in self.segments:
            for step in steps:
                before = cutter.log.error_bound
                self._advance(chain, [step], cutter)
                loss += (cutter.log.error_bound - before) ** 2
            if contraction is not None:
                yield chain, loss

    def plan_forks(self, most_forks: int) -> None:
        """Place the forks by one pilot trajectory, whose stream no sample shares."""
        chain = self.chain.copy()
        cutter = Cutter(self.method, self.design, _PILOT_SEED)
        noise = []
        for step in itertools.chain(*(segment.steps for segment in self.segments)):
            self._advance(chain, [step], cutter)
            noise.append(cutter.log.error_bound)
        forks = collections.deque(fork_positions(np.diff(noise, prepend=0), most_forks))
        segments = []
        offset = 0
        for steps, contraction in self.segments:
            start = 0
            while forks and forks[0] < offset + len(steps):
                stop = forks.popleft() - offset
                segments.append(Segment(steps[start:stop], None))
                start = stop
            segments.append(Segment(steps[start:], contraction))
            offset += len(steps)
        self.segments = segments

    def __call__(self, streams: list[np.random.Generator]) -> Block:
        count = len(streams)
        snapshots = self.finished + self._follow([self.chain] * count, [self.log] * count, streams, 0, 1)
        by_time: dict[str, Any] = {
            name: np.concatenate([getattr(snapshot, name) for snapshot in snapshots])
            for name in Block._fields
            if name != "non_hermitian"
        }
        return Block(**by_time)

    def _follow(
        self,
        chains: list[Chain],
        logs: list[CutLog],
        streams: list[np.random.Generator],
        first: int,
        copies: int,
    ) -> list[Block]:
        """The trajectories advance together, so no state is kept from an earlier time but at a fork.

        Every trajectory forks at the same step, and a pair is never two copies of one trajectory.
        """
        chains = [chain.copy() for chain in chains]
        logs = [dataclasses.replace(log) for log in logs]
        snapshots: list[Block] = []
        for index in range(first, len(self.segments)):
            steps, contraction = self.segments[index]
            for chain, log, rng in zip(chains, logs, streams, strict=True):
                cutter = Cutter(self.method, self.design, rng, log, copies=copies)
                self._advance(chain, steps, cutter)
            if contraction is None:
                halves = [self._follow(chains, logs, streams, index + 1, 2 * copies) for _ in range(2)]
                return [*snapshots, *map(_average, *halves)]
            snapshots.append(self._measure(contraction, chains, logs))
        return snapshots

    def _advance(self, chain: Chain, steps: Sequence[Step], cutter: Cutter) -> None:
        try:
            if chain.log_norm > -math.inf:
                evolve(chain, steps, self.truncation.chooser(cutter))
        except ZeroStateError:
            chain.log_norm = -math.inf

    def _measure(self, contraction: Contraction, chains: Sequence[Chain], logs: Sequence[CutLog]) -> Block:
        pairs = list(itertools.combinations(range(len(chains)), 2)) or [(0, 0)]
        values, overlaps = contraction.symmetrised(chains, pairs)
        log_weights = np.array([chains[a].log_norm + chains[b].log_norm for a, b in pairs])
        log_scale = float(log_weights.max())
        weights = np.exp(log_weights - log_scale) if log_scale > -math.inf else np.zeros(len(pairs))
        weights = weights[None] / len(pairs)
        # Cuts leave "unbiased" without bias, so there only a cutoff counts; with other gates, any cut does.
        only_cutoff = self.method == "unbiased" and self.unitary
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
        )
