"""One block of MPS trajectories, for the Monte Carlo runner."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from .._base.names import DesignName, Method
from .._base.types import Floats
from .._ensembles.cutter import CutLog, Cutter
from ..montecarlo._blocks import Block, log_mean_exp
from ._chain import Chain, ZeroStateError
from ._contraction import Contraction
from ._evolution import Truncation, evolve
from ._program import Step


class _Snapshot(NamedTuple):
    values: Floats
    norm: float
    log_scale: float
    error: float


class _NeedsRandomness(Exception):
    pass


class _DeterministicCutter(Cutter):
    def _draw(self, values: Floats, k: int) -> NoReturn:
        raise _NeedsRandomness


@dataclasses.dataclass
class Simulation:
    chain: Chain
    stages: list[list[Step]]  # a measurement follows each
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
        while self.stages:
            for position, step in enumerate(self.stages[0]):
                before = dataclasses.replace(self.log)
                try:
                    evolve(self.chain, [step], choose)
                except _NeedsRandomness:
                    self.stages[0], self.log = self.stages[0][position:], before
                    return
            self.finished.append(self._measure([self.chain], [self.log]))
            del self.stages[0]

    def __call__(self, streams: list[np.random.Generator]) -> Block:
        """The trajectories advance together, so that no state is kept from an earlier time."""
        chains = [self.chain.copy() for _ in streams]
        cutters = [Cutter(self.method, self.design, rng, dataclasses.replace(self.log)) for rng in streams]
        logs, snapshots = [cutter.log for cutter in cutters], list(self.finished)
        for steps in self.stages:
            for chain, cutter in zip(chains, cutters, strict=True):
                try:
                    if chain.log_norm > -math.inf:
                        evolve(chain, steps, self.truncation.chooser(cutter))
                except ZeroStateError:
                    chain.log_norm = -math.inf
            snapshots.append(self._measure(chains, logs))
        values, norms, log_scales, errors = map(np.array, zip(*snapshots, strict=True))
        return Block(
            values, norms, log_scales, errors, log_mean_exp(np.array([log.log_norm_growth for log in logs]))
        )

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
        return _Snapshot(weights @ values.real, float(weights @ overlaps.real), log_scale, error)
