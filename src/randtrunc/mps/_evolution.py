"""Take one trajectory through compiled steps."""

import dataclasses
import sys
from collections.abc import Iterable

from .._base.checks import real_number, whole_number
from .._base.types import Floats, Indices
from .._ensembles.cutter import Cutter, surviving
from ._chain import Chain, Choose
from ._program import Step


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
        max_bond, cutoff = int(self.max_bond or sys.maxsize), self.cutoff

        def choose(values: Floats) -> tuple[Indices, Floats]:
            return cutter.cut(values, max_bond, surviving(values, cutoff) if cutoff else None)

        return choose

    def initial_cuts(self, chain: Chain) -> list[Step]:
        """A sweep that brings the initial state within the bond limit, if it is not."""
        too_large = self.max_bond is not None and max(len(tensor) for tensor in chain.tensors) > self.max_bond
        return [Step("cut", site) for site in range(len(chain.tensors) - 1)] if too_large else []


def evolve(chain: Chain, steps: Iterable[Step], choose: Choose) -> None:
    for step in steps:
        if step.kind == "two":
            chain.apply_two(step.site, step.matrix, step.swap, step.rightward, choose)
        elif step.matrix is not None:
            chain.apply_one(step.site, step.matrix, step.unitary)
        else:
            chain.cut(step.site, choose)
        chain.log_norm += step.log_scale
