"""Independent experiments whose estimates add up. One block holds a block of each."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, Indices
from ._blocks import Block, Statistics, streams_of
from ._experiment import Experiment
from ._statistics import Summary, summarise

_IN_EVERY_BLOCK = 16  # at the start, so that each part has an error bar to trust
_BY_TIME = ("values", "norms", "log_scale", "error", "log_growth", "exchanges")


class Part(NamedTuple):
    experiment: Experiment
    columns: Indices  # the observables that its values add to, each at most once
    period: int = 1  # a part with little variance is run only in every so many blocks

    def runs_in(self, numbers: Any) -> Any:
        return (numbers < _IN_EVERY_BLOCK) | (numbers % self.period == 0)


def summary_of_one(experiment: Experiment) -> Summary:
    """Of a deterministic experiment."""
    block = experiment.simulate([np.random.default_rng(0)])
    return summarise({name: getattr(block, name)[None] for name in _BY_TIME}, experiment.statistics)


@dataclasses.dataclass(frozen=True)
class Sum:
    """Deterministic parts are found once, and take no room in the blocks."""

    parts: Sequence[Part]
    limits: Array  # of the whole observables, as in `Statistics`
    runs_foreign_code = False

    @functools.cached_property
    def _stored(self) -> list[int]:
        random = [i for i, part in enumerate(self.parts) if not part.experiment.statistics.deterministic]
        return random or [0]

    @functools.cached_property
    def _fixed(self) -> dict[int, Summary]:
        others = set(range(len(self.parts))) - set(self._stored)
        return {index: summary_of_one(self.parts[index].experiment) for index in others}

    @functools.cached_property
    def statistics(self) -> Statistics:
        first = self.parts[self._stored[0]].experiment.statistics
        dtypes = {part.experiment.statistics.dtype for part in self.parts}
        dtype = complex if complex in dtypes else float
        return Statistics(
            first.block_size, limits=self.limits, dtype=dtype, deterministic=first.deterministic
        )

    def blocks(self, seed: int, numbers: range) -> list[Block]:
        return [self._block(seed, number) for number in numbers]

    def summaries(self, records: Array) -> list[Summary]:
        """One for each part."""
        found = dict(self._fixed)
        times = records["norms"].shape[1] // len(self._stored)
        for slot, index in enumerate(self._stored):
            part = self.parts[index]
            rows = np.flatnonzero(part.runs_in(np.arange(len(records))))
            own = {name: records[name][rows, slot * times : (slot + 1) * times] for name in _BY_TIME}
            own["values"] = own["values"][:, :, : part.columns.size]
            found[index] = summarise(own, part.experiment.statistics)
        return [found[index] for index in range(len(self.parts))]

    def summarise(self, records: Array) -> Summary:
        summaries = self.summaries(records)
        shape = (len(summaries[0].mean), self.limits.shape[1])
        mean = np.zeros(shape, self.statistics.dtype)
        scatter, floor = np.zeros((2, *shape))
        for part, summary in zip(self.parts, summaries, strict=True):
            mean[:, part.columns] += summary.mean
            scatter[:, part.columns] = np.hypot(scatter[:, part.columns], summary.scatter)
            floor[:, part.columns] = np.hypot(floor[:, part.columns], summary.floor)
        # An event that is rare in each part shows in the scatter of them all, so the floors go in only now.
        worst = {
            name: np.max([getattr(summary, name) for summary in summaries], axis=0)
            for name in ("log_norm", "error", "log_growth", "unseen")
        }
        return Summary(mean, scatter, floor, **worst)

    def _block(self, seed: int, number: int) -> Block:
        """The parts stand one after another along the axis of the times."""
        blocks = {}
        for slot, index in enumerate(self._stored):
            experiment = self.parts[index].experiment
            if self.parts[index].runs_in(number):
                blocks[slot] = experiment.simulate(
                    streams_of(seed, number, experiment.statistics.block_size, index)
                )
        example = next(iter(blocks.values()))
        times = len(example.norms)
        width = max(self.parts[index].columns.size for index in self._stored)
        length = times * len(self._stored)
        fields: dict[str, Any] = {name: np.zeros(length) for name in _BY_TIME}
        fields["values"] = np.zeros((length, width), self.statistics.dtype)
        fields["exchanges"] = np.zeros((length, example.exchanges.shape[1]), np.float32)
        for slot, block in blocks.items():
            at = slice(slot * times, (slot + 1) * times)
            fields["values"][at, : block.values.shape[1]] = block.values
            for name in _BY_TIME[1:]:
                fields[name][at] = getattr(block, name)
        return Block(**fields)
