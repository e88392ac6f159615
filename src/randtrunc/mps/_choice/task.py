"""What the choice of a route needs to know of its caller: the Estimator or the Sampler."""

import abc
from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

from ..._base.memory import memory_limit
from ..._base.types import Floats
from .._chains.amplification import PROBE_BOND
from .._chains.settings import Settings
from .._plans.plan import Plan
from .._runs.prefix import Prefix
from .forecast import Forecast

_USABLE_SHARE = 1 / 2  # of the memory; the rest is for the caller's own data and other programs


def fits_in_memory(nbytes: float) -> bool:
    """Say whether the simulator may hold that many bytes."""
    return nbytes <= _USABLE_SHARE * memory_limit()


class Finished(Protocol):
    """A plan that has been carried out under some settings."""

    plan: Plan
    settings: Settings
    work: float  # of its steps and of reading it out
    exact_work: float  # the part before the first cut, which is the same at any larger bond
    error_bound: float  # on its trace distance from the exact state
    loss: float  # the summed weight that its cuts dropped; the fidelity is about exp(-loss)
    is_truncated: bool  # whether the bond limit has cut anything


FinishedT = TypeVar("FinishedT", bound=Finished)


class Task(abc.ABC, Generic[FinishedT]):
    """What is wanted of the states: expectation values, or bitstrings."""

    samples: int  # the trajectories that a random method would take
    states_in_a_sample: int = 1  # that it would hold at once
    has_one_path: bool = True  # False if measurements make the state branch on the way

    @abc.abstractmethod
    def finish(self, prefix: Prefix) -> FinishedT:
        """Carry out the rest of the prefix's plan, and count that work in its budget."""

    @abc.abstractmethod
    def work_of_reading(self, plan: Plan, shapes: Floats, is_complex: bool) -> float:
        """Return the work of reading out a state of the plan, whose tensors have these shapes."""

    def most_branches(self) -> Floats | float:
        """Return how often each stage may have to run, once for each outcome of the measurements before."""
        return 1.0

    def work_of_a_run(self, plan: Plan, forecast: Forecast, bond: int, branches: Floats | float) -> float:
        """Return the most work that one `top` run and its readout can take at that bond."""
        of_the_steps = (branches * forecast.work_of_stages(bond)).sum()
        of_the_probes = 0 if plan.stretch is not None else 2 * forecast.work_of_stages(PROBE_BOND).sum()
        return float(of_the_steps + of_the_probes) + self.work_of_reading(
            plan, forecast.shapes(bond), forecast.is_complex
        )

    def is_good_enough(self, runs: Sequence[FinishedT], earlier: Sequence[FinishedT] | None) -> bool:
        """Say whether these `top` runs meet the caller's target. `earlier` are those at a comparable bond."""
        return False

    @abc.abstractmethod
    def judge(self, runs: Sequence[FinishedT], earlier: Callable[[], Sequence[FinishedT]]) -> str | None:
        """Return why these truncated `top` runs are no answer, or None if they are one.

        `earlier` gives the runs at a comparable bond, and may have to make them.
        """

    @abc.abstractmethod
    def samples_to_beat(self, sampled: Sequence[Prefix], plain: Sequence[FinishedT]) -> float:
        """Return how many samples should be taken to beat the `top` runs, or infinity if they would not.

        `sampled` are the same plans under a random method. The `top` runs have been judged.
        """
