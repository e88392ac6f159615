"""What the runner needs of the thing that it runs."""

import dataclasses
from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._base.types import Array
from ._blocks import Block, Statistics, streams_of
from ._statistics import Summary, summarise


class Runnable(Protocol):
    @property
    def statistics(self) -> Statistics: ...

    @property
    def runs_foreign_code(self) -> bool: ...

    def blocks(self, seed: int, numbers: range) -> list[Block]: ...

    def summarise(self, records: Array) -> Summary: ...


@dataclasses.dataclass(frozen=True)
class Experiment:
    simulate: Callable[[list[np.random.Generator]], Block]  # one generator for each trajectory
    statistics: Statistics
    runs_foreign_code: bool = False

    def blocks(self, seed: int, numbers: range) -> list[Block]:
        return [self.simulate(streams_of(seed, number, self.statistics.block_size)) for number in numbers]

    def summarise(self, records: Array) -> Summary:
        return summarise(records, self.statistics)
