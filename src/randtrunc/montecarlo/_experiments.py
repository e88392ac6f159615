"""What the runner needs of the thing that it runs; and independent such things whose estimates add up."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, Indices
from ._statistics import BY_TIME, Block, Statistics, Summary, summarise

_IN_EVERY_BLOCK = 16  # at the start, so that each part has an error bar to trust


class Experiment(abc.ABC):
    """Something that gives independent blocks of trajectories, and knows how to average them."""

    statistics: Statistics
    runs_user_code = False

    @abc.abstractmethod
    def block(self, seed: int, number: int, *part: int) -> Block:
        """Return the block of that number.

        Its randomness must come from `streams_of`, with these arguments.
        """

    def summarise(self, records: Array, multiple: float = 1) -> Summary:
        """Return the means and the errors of these stored blocks, or of a `multiple` of them."""
        return summarise(records, self.statistics, multiple)


class Part(NamedTuple):
    """One of the independent experiments in a `Sum`."""

    experiment: Experiment
    columns: Indices  # the observables that its values add to, each at most once
    period: int = 1  # a part with little variance is run only in every so many blocks

    def runs_in(self, numbers: Any) -> Any:
        return (numbers < _IN_EVERY_BLOCK) | (numbers % self.period == 0)


def summary_of_one(experiment: Experiment) -> Summary:
    """Return the summary of a deterministic experiment, which has only one block."""
    block = experiment.block(0, 0)
    return summarise({name: getattr(block, name)[None] for name in BY_TIME}, experiment.statistics)


class Sum(Experiment):
    """Independent experiments whose estimates add up.

    One block holds a block of each part. Deterministic parts are found once, and take no room in it.
    """

    def __init__(self, parts: Sequence[Part], limits: Array) -> None:
        """Take the parts, and the `limits` of the whole observables, as in `Statistics`."""
        self._parts = parts
        of_parts = [part.experiment.statistics for part in parts]
        self._stored = [index for index, each in enumerate(of_parts) if not each.deterministic] or [0]
        others = set(range(len(parts))) - set(self._stored)
        self._fixed = {index: summary_of_one(parts[index].experiment) for index in others}
        first = of_parts[self._stored[0]]
        dtype = complex if any(each.dtype is complex for each in of_parts) else float
        self._count = limits.shape[1]
        self.statistics = Statistics(
            first.block_size, limits=limits, dtype=dtype, deterministic=first.deterministic
        )

    def summaries(self, records: Array, multiple: float = 1) -> list[Summary]:
        """Return a summary for each part."""
        found = dict(self._fixed)
        times = records["norms"].shape[1] // len(self._stored)
        for slot, index in enumerate(self._stored):
            part = self._parts[index]
            rows = np.flatnonzero(part.runs_in(np.arange(len(records))))
            own = {name: records[name][rows, slot * times : (slot + 1) * times] for name in BY_TIME}
            own["values"] = own["values"][:, :, : part.columns.size]
            found[index] = summarise(own, part.experiment.statistics, multiple)
        return [found[index] for index in range(len(self._parts))]

    def summarise(self, records: Array, multiple: float = 1) -> Summary:
        """Add up the parts' means, and their errors in quadrature."""
        summaries = self.summaries(records, multiple)
        shape = (len(summaries[0].mean), self._count)
        mean = np.zeros(shape, self.statistics.dtype)
        scatter, floor = np.zeros((2, *shape))
        for part, summary in zip(self._parts, summaries, strict=True):
            mean[:, part.columns] += summary.mean
            scatter[:, part.columns] = np.hypot(scatter[:, part.columns], summary.scatter)
            floor[:, part.columns] = np.hypot(floor[:, part.columns], summary.floor)
        # An event that is rare in each part shows in the scatter of them all, so the floors go in only now.
        worst = {
            name: np.max([getattr(summary, name) for summary in summaries], axis=0)
            for name in ("log_norm", "error", "log_growth", "rare_level")
        }
        return Summary(mean, scatter, floor, **worst)

    def block(self, seed: int, number: int, *part: int) -> Block:
        """Return a block in which the parts stand one after another, along the axis of the times."""
        blocks = {}
        for slot, index in enumerate(self._stored):
            if self._parts[index].runs_in(number):
                blocks[slot] = self._parts[index].experiment.block(seed, number, *part, index)
        example = next(iter(blocks.values()))
        times = len(example.norms)
        width = max(self._parts[index].columns.size for index in self._stored)
        length = times * len(self._stored)
        fields: dict[str, Any] = {name: np.zeros(length) for name in BY_TIME}
        fields["values"] = np.zeros((length, width), self.statistics.dtype)
        fields["exchanges"] = np.zeros((length, example.exchanges.shape[1]), np.float32)
        for slot, block in blocks.items():
            at = slice(slot * times, (slot + 1) * times)
            fields["values"][at, : block.values.shape[1]] = block.values
            for name in BY_TIME[1:]:
                fields[name][at] = getattr(block, name)
        return Block(**fields)
