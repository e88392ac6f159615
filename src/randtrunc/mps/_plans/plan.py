"""All that a trajectory needs: the initial state, the steps on a line, and what is measured where."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from ..._base.types import Array, Indices
from ..._circuits.routing.router import Strategy
from ..._circuits.routing.steps import Step, steps_of_member
from .._chains.chain import Chain
from .._chains.contraction import Contraction
from .._chains.observables import Operator, at_places, limits_of


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    initial: Chain  # with its sites in the order that the steps expect
    stages: list[list[Step]]
    places: list[dict[int, int]]  # after each stage, the place of each of the caller's sites
    operators: Mapping[int, Operator]  # the part of each observable that is measured here, by its number
    stretch: float | None  # as in `Program`
    has_stacks: bool
    # These two are all that a checkpoint needs to make the plan again.
    strategy: Strategy
    group: list[int] | None  # of terms; None for the one cone of all

    @property
    def columns(self) -> Indices:
        return np.array(list(self.operators))

    @functools.cached_property
    def limits(self) -> Array:
        return limits_of(list(self.operators.values()))

    @functools.cached_property
    def measurements(self) -> list[Contraction]:
        """One after each stage. Stages with the same places share it."""
        found: dict[int, Contraction] = {}
        for places in self.places:
            if id(places) not in found:
                moved = [at_places(operator, places) for operator in self.operators.values()]
                found[id(places)] = Contraction(moved, len(self.initial.tensors))
        return [found[id(places)] for places in self.places]

    def stages_of(self, member: int) -> list[list[Step]]:
        """With the gates of one parameter set."""
        if not self.has_stacks:
            return self.stages
        return [steps_of_member(steps, member) for steps in self.stages]
