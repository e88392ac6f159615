"""From a course to the run that follows it, and to what can be said of that run's errors."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..._base.checks import one_of, whole_number
from ..._base.names import DESIGNS, METHODS, DesignName, Method
from ..._base.types import Array, Floats
from ...montecarlo._engine import Experiment, Statistics, Summary
from .._chains.amplification import Amplification, rounding_doubts
from .._chains.contraction import Contraction
from .._chains.deviation import deviation_in
from .._chains.evolution import Truncation
from .._chains.observables import Operator, at_places, limits_of
from .budget import FIRST_BOND
from .pilot import Course
from .trajectories import Segment, Simulation

_MOST_BRANCHES = 1024


@dataclasses.dataclass(frozen=True)
class Settings:
    """All that changes what a block of trajectories computes."""

    truncation: Truncation
    method: Method
    design: DesignName
    block_size: int
    most_forks: int

    def __post_init__(self) -> None:
        one_of(self.method, "method", METHODS)
        one_of(self.design, "design", DESIGNS)

    def at(self, bond: int, method: Method) -> Self:
        return dataclasses.replace(self, truncation=Truncation(bond, self.truncation.cutoff), method=method)

    def for_planning(self) -> Self:
        """A bond that picks itself begins with a plain run."""
        return self.at(FIRST_BOND, "top") if self.truncation.max_bond is None else self

    def __str__(self) -> str:
        """A checkpoint's fingerprint holds this text."""
        bond = self.truncation.max_bond
        cutoff = float(self.truncation.cutoff)
        return f"mps {self.method} {self.design} {bond} {cutoff!r} {self.block_size} {self.most_forks}"


def checked_settings(
    max_bond: int | None, method: Method, design: DesignName, cutoff: float, block_size: int, branches: int
) -> Settings:
    bond = None if max_bond is None else whole_number(max_bond, "max_bond")
    most_forks = whole_number(branches, "branches").bit_length() - 1
    if branches != 2**most_forks or branches > _MOST_BRANCHES:
        raise ValueError(f"branches must be a power of two, at most {_MOST_BRANCHES}; got {branches}")
    return Settings(
        Truncation(bond, cutoff), method, design, whole_number(block_size, "block_size", 2), most_forks
    )


class Measurement(NamedTuple):
    """The same operators after each stage, where their sites then stand."""

    operators: list[list[Operator]]
    contractions: list[Contraction]
    limits: Array


def measurement_of(operators: list[Operator], course: Course, dims: Sequence[int]) -> Measurement:
    distinct = {id(places): places for places in course.places}
    moved = {key: [at_places(each, places, dims) for each in operators] for key, places in distinct.items()}
    contractions = {key: Contraction(each, len(course.start.tensors)) for key, each in moved.items()}
    keys = [id(places) for places in course.places]
    return Measurement(
        [moved[key] for key in keys], [contractions[key] for key in keys], limits_of(operators)
    )


class Bias(NamedTuple):
    bound: Floats | None  # (times, operators); None if none is proven
    doubts: tuple[str, ...] = ()


class Run:
    """Making one already takes the part that all trajectories share, which may be all of it."""

    def __init__(self, course: Course, measurement: Measurement, settings: Settings) -> None:
        self.settings = settings
        self._measurement = measurement
        self._stretch = course.stretch
        self._probe = None
        if course.stretch is None:
            self._probe = Amplification(course.start, course.stages, settings.truncation)
        chain, stages, log = course.resumed()
        segments = list(map(Segment, stages, measurement.contractions))
        self.simulation = Simulation(
            chain, segments, settings.truncation, settings.method, settings.design, self._probe is None, log
        )
        self.simulation.skip_shared_part()
        if self.is_random and settings.most_forks:
            self.simulation.plan_forks(settings.most_forks)

    @property
    def is_random(self) -> bool:
        return bool(self.simulation.segments)

    @property
    def _is_paired(self) -> bool:
        return self.is_random and self.settings.method == "unbiased"

    @property
    def is_held_back(self) -> bool:
        """Whether the bond has cost anything in the shared part."""
        return (
            self.simulation.log.cuts > 0 and self.simulation.chain.widest == self.settings.truncation.max_bond
        )

    @functools.cached_property
    def experiment(self) -> Experiment:
        return Experiment(self.simulation, self._statistics())

    def need_of_samples(self) -> Floats:
        """For each operator, about its scatter over the root of a sample's cost."""
        lowest, highest = self._measurement.limits
        steps = sum(len(segment.steps) for segment in self.simulation.segments)
        loss_per_step = self._preview[1] / steps if steps else 0.0
        return np.asarray(np.abs(highest - lowest) * math.sqrt(loss_per_step))

    @functools.cached_property
    def _preview(self) -> tuple[Floats, float]:
        """From one plain run: each operator's standard deviation at each time, and the weight lost."""
        operators = self._measurement.operators
        deviations = np.zeros((len(operators), len(operators[0])))
        loss = 0.0
        for time, (chain, lost_so_far) in enumerate(
            self.simulation.plain_states(), len(self.simulation.finished)
        ):
            deviations[time] = [deviation_in(chain, operator) for operator in operators[time]]
            loss = lost_so_far
        return deviations, loss

    def _statistics(self) -> Statistics:
        operators = self._measurement.operators[0]
        is_hermitian = all(operator.is_hermitian for operator in operators)
        plain = Statistics(
            ratio=self._stretch != 0,
            limits=self._measurement.limits,
            dtype=float if is_hermitian else complex,
        )
        if not self.is_random:
            return dataclasses.replace(plain, deterministic=True)
        if self._probe is not None:
            plain = dataclasses.replace(plain, log_reach=self._probe.log_reach_of_exchanges())
        elif any(len(operator.terms) > 1 for operator in operators):
            plain = dataclasses.replace(
                plain, deviations=self._preview[0], copies=2**self.settings.most_forks
            )
        if not self._is_paired:
            return plain
        # Unitary gates keep the norm at 1, so there is none to divide by; but a cutoff lowers it.
        keeps_the_norm = self._probe is None
        return dataclasses.replace(
            plain,
            block_size=self.settings.block_size,
            ratio=not keeps_the_norm,
            unit_norm=keeps_the_norm and self.settings.truncation.cutoff == 0,
        )

    def bias(self, summary: Summary) -> Bias:
        if self._probe is None:
            return Bias(self._proven_bound(summary.error))
        is_cut = bool(summary.error.any())
        rounding = self._probe.rounding_error(summary.log_norm, is_cut)
        lowest, highest = self._measurement.limits
        bound = None if is_cut else np.outer(rounding, np.abs(highest - lowest))
        return Bias(bound, rounding_doubts(rounding))

    def _proven_bound(self, error: Floats) -> Floats:
        """`error` is the mean sum over the cuts, and the gates change no norm by more than e^stretch."""
        lowest, highest = self._measurement.limits
        stretch = self._stretch or 0.0
        error = np.minimum(error, 1e100) * math.exp(4 * stretch)
        if self.settings.method != "unbiased":
            return np.outer(np.minimum(error, 1), np.abs(highest - lowest))
        # The mean trajectory is within `error` of the exact unit vector, and appears as bra and as ket.
        relative = error * (2 + error)
        if self._is_paired:
            # The exact squared norm is taken for 1, both in the value and in the control variate.
            relative = relative + 2 * math.expm1(2 * stretch)
        return np.outer(relative, (np.abs(highest - lowest) + np.abs(highest + lowest)) / 2)
