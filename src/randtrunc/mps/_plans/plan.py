"""All that a trajectory needs: the initial state, the steps on a line, and what is measured where."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from ..._base.names import RouteName
from ..._base.types import Array, Indices
from ..._circuits.routing.router import Strategy
from ..._circuits.routing.steps import Step, steps_of_member
from .._chains.chain import Chain
from .._chains.contraction import Contraction
from .._chains.dense import DenseMeasurement, Measurement, as_one_site
from .._chains.observables import Operator, at_places, limits_of


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """The steps that take an initial state through a program, and what is measured after each stage."""

    start: Chain  # with its sites in the order that the steps expect
    stages: list[list[Step]]
    places: list[dict[int, int]]  # after each stage, the place of each of the caller's sites
    operators: Mapping[int, Operator]  # the part of each observable that is measured here, by its number
    stretch: float | None  # as in `Program`
    has_stacks: bool
    # These two are all that a checkpoint needs to make the plan again.
    strategy: Strategy
    group: list[int] | None  # of terms; None for the one cone of all
    source_of_order: str = "given"
    dense_dims: tuple[int, ...] = ()  # of the factors of the one site, if the strategy is "dense"

    @functools.cached_property
    def initial(self) -> Chain:
        """The state before the first step. A state vector is made only now, when the plan is run."""
        return as_one_site(self.start.tensors, self.start.log_norm) if self.dense_dims else self.start

    @property
    def columns(self) -> Indices:
        """The numbers of the observables that this plan contributes to."""
        return np.array(list(self.operators))

    @functools.cached_property
    def limits(self) -> Array:
        """The `limits_of` its operators."""
        return limits_of(list(self.operators.values()))

    @functools.cached_property
    def measurements(self) -> Sequence[Measurement]:
        """The measurement after each stage. Stages with the same places share one."""
        found: dict[int, Measurement] = {}
        for places in self.places:
            if id(places) not in found:
                found[id(places)] = self._measurement_at(places)
        return [found[id(places)] for places in self.places]

    @property
    def single_stages(self) -> list[list[Step]]:
        """The stages for one chain. Where a step has a stack of matrices, the first stands for all."""
        return [steps_of_member(steps, 0) for steps in self.stages] if self.has_stacks else self.stages

    def _measurement_at(self, places: Mapping[int, int]) -> Measurement:
        if self.dense_dims:
            return DenseMeasurement(list(self.operators.values()), places, self.dense_dims)
        moved = [at_places(operator, places) for operator in self.operators.values()]
        return Contraction(moved, len(self.start.tensors))


def route_name(plan: Plan, is_random: bool, is_cut: bool) -> RouteName:
    """Return what a result calls a run of this plan."""
    if plan.dense_dims:
        return "state vector"
    if is_random:
        return "samples"
    return "plain truncation" if is_cut else "exact MPS"
