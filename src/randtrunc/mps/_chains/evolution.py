"""Take one trajectory through compiled steps."""

import dataclasses
import sys
from collections.abc import Iterable, Sequence
from typing import NoReturn

from ..._base.checks import real_number, whole_number
from ..._base.names import Method
from ..._base.types import Floats, Indices
from ..._circuits.routing.steps import Step
from ..._ensembles.cutter import CutLog, Cutter, surviving
from .chain import Chain, Choose


@dataclasses.dataclass(frozen=True)
class Truncation:
    max_bond: int | None
    cutoff: float = 0.0

    def __post_init__(self) -> None:
        if self.max_bond is not None:
            whole_number(self.max_bond, "max_bond")
        if real_number(self.cutoff, "cutoff", 0) >= 1:
            raise ValueError(f"cutoff is a share of the squared norm and must be below 1, got {self.cutoff}")

    def chooser(self, cutter: Cutter) -> Choose:
        max_bond = int(self.max_bond or sys.maxsize)
        cutoff = self.cutoff

        def choose(values: Floats) -> tuple[Indices, Floats]:
            survivors = surviving(values, cutoff) if cutoff else None
            return cutter.cut(values, max_bond, survivors)

        return choose

    def initial_cuts(self, chain: Chain) -> list[Step]:
        """A sweep that brings the initial state within the bond limit, if it is not."""
        too_large = self.max_bond is not None and max(len(tensor) for tensor in chain.tensors) > self.max_bond
        return [Step(0, site) for site in range(len(chain.tensors) - 1)] if too_large else []


def evolve(chain: Chain, steps: Iterable[Step], choose: Choose) -> None:
    for width, site, matrix, unitary, log_scale, swap, rightward in steps:
        if width == 2:
            chain.apply_two(site, matrix, swap, rightward, choose)
        elif matrix is None:
            chain.cut(site, choose)
        elif width == 1:
            chain.apply_one(site, matrix, unitary)
        else:
            chain.apply_wide(site, width, matrix, rightward, choose)
        chain.log_norm += log_scale


class _NeedsRandomness(Exception):
    pass


class _DeterministicCutter(Cutter):
    def _draw(self, values: Floats, k: int) -> NoReturn:
        raise _NeedsRandomness


def evolve_until_random(
    chain: Chain, steps: Sequence[Step], truncation: Truncation, method: Method, log: CutLog
) -> Sequence[Step]:
    """All trajectories agree until the first random cut. Go that far, and return the steps that are left."""
    choose = truncation.chooser(_DeterministicCutter(method, "pivotal", 0, log))
    for position, step in enumerate(steps):
        before = chain.log_norm, log.cuts, log.error_bound, log.discarded
        try:
            evolve(chain, (step,), choose)
        except _NeedsRandomness:
            chain.log_norm, log.cuts, log.error_bound, log.discarded = before
            return steps[position:]
    return []
