"""From a course to the run that follows it, and to what can be said of that run's errors."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.names import DesignName, Method
from .._base.types import Array, Floats
from ..montecarlo._engine import Statistics, Summary
from ._amplification import Amplification, rounding_doubts
from ._contraction import Contraction
from ._evolution import Truncation
from ._observables import Operator, at_places
from ._pilot import Course
from ._simulation import Segment, Simulation


@dataclasses.dataclass(frozen=True)
class Settings:
    """All that changes what a block of trajectories computes."""

    truncation: Truncation
    method: Method
    design: DesignName
    block_size: int
    most_forks: int

    def __str__(self) -> str:
        """A checkpoint's fingerprint holds this text."""
        bond = self.truncation.max_bond
        cutoff = float(self.truncation.cutoff)
        return f"mps {self.method} {self.design} {bond} {cutoff!r} {self.block_size} {self.most_forks}"


class Measurement(NamedTuple):
    """Operators, and for each stage the contraction that measures them where their sites then stand."""

    operators: list[Operator]
    contractions: list[Contraction]

    @property
    def limits(self) -> Array:
        return np.array([(operator.lowest, operator.highest) for operator in self.operators], complex).T


def measurement_of(operators: list[Operator], course: Course, dims: Sequence[int]) -> Measurement:
    by_places: dict[int, Contraction] = {}
    for places in course.places:
        if id(places) not in by_places:
            moved = [at_places(operator, places, dims) for operator in operators]
            by_places[id(places)] = Contraction(moved, len(course.start.tensors))
    return Measurement(operators, [by_places[id(places)] for places in course.places])


class Bias(NamedTuple):
    bound: Floats | None  # (times, operators); None if none is proven
    doubts: tuple[str, ...] = ()


class Run:
    """Making one already takes the part that all trajectories share, which may be all of it."""

    def __init__(self, course: Course, measurement: Measurement, settings: Settings) -> None:
        self._settings = settings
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
        return self.is_random and self._settings.method == "unbiased"

    def statistics(self) -> Statistics:
        is_hermitian = all(operator.is_hermitian for operator in self._measurement.operators)
        plain = Statistics(
            ratio=self._stretch != 0,
            limits=self._measurement.limits,
            dtype=float if is_hermitian else complex,
        )
        if not self.is_random:
            return dataclasses.replace(plain, deterministic=True)
        if self._probe is not None:
            plain = dataclasses.replace(plain, log_reach=self._probe.log_reach_of_exchanges())
        if not self._is_paired:
            return plain
        # Unitary gates keep the norm at 1, so there is none to divide by; but a cutoff lowers it.
        keeps_the_norm = self._probe is None
        return dataclasses.replace(
            plain,
            block_size=self._settings.block_size,
            ratio=not keeps_the_norm,
            unit_norm=keeps_the_norm and self._settings.truncation.cutoff == 0,
        )

    def bias(self, summary: Summary) -> Bias:
        if self._probe is None:
            return Bias(self._proven_bound(summary.error))
        is_cut = bool(summary.error.any())
        rounding = self._probe.rounding_error(summary.log_norm, is_cut)
        lowest, highest = self._measurement.limits
        return Bias(
            None if is_cut else np.outer(rounding, np.abs(highest - lowest)), rounding_doubts(rounding)
        )

    def _proven_bound(self, error: Floats) -> Floats:
        """`error` is the mean sum over the cuts, and the gates change no norm by more than e^stretch."""
        lowest, highest = self._measurement.limits
        stretch = self._stretch or 0.0
        error = np.minimum(error, 1e100) * math.exp(4 * stretch)
        if self._settings.method != "unbiased":
            return np.outer(np.minimum(error, 1), np.abs(highest - lowest))
        # The mean trajectory is within `error` of the exact unit vector, and appears as bra and as ket.
        relative = error * (2 + error)
        if self._is_paired:
            # The exact squared norm is taken for 1, both in the value and in the control variate.
            relative = relative + 2 * math.expm1(2 * stretch)
        return np.outer(relative, (np.abs(highest - lowest) + np.abs(highest + lowest)) / 2)
