"""What a call with no bond can afford in about a minute, and what is worth affording.

Time is counted as the work of the SVDs and not by a clock, so that a seed gives one result on every machine.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..._ensembles.cutter import CutLog, Cutter
from .._chains.chain import Chain
from .._chains.evolution import evolve
from .._chains.settings import Settings
from .._plans.planner import Planner
from .pilot import exact_run
from .run import Run

FIRST_BOND = 64
MOST_WORK = 1.5e10  # of all plain runs, and once more of the samples: 15 to 40 seconds
MOST_BYTES = 2**30  # of one state
MOST_DENSE_ENTRIES = 2**25
SMALL_BOUND = 1e-6  # on a trace distance; below it, plain truncation needs no warning
_WORK_OF_AN_ENTRY = 4  # in a gate on a state vector
_WORK_OF_A_STEP = 3e4  # on a chain, whatever its bond
_WORK_OF_A_PLAN = 1e7
_WORK_OF_A_PRODUCT = 2  # in measuring a sample's pairs
_SHARE_OF_AN_ATTEMPT = 1 / 4
_TRIAL_SEED = 0


class Cost(NamedTuple):
    """Of a plain run that its bond held back."""

    work: float
    exact_work: float  # the part before the first cut, which samples share and a larger bond leaves as it is
    nbytes: int
    measuring_work: float = 0.0  # of one sample

    @classmethod
    def of(cls, chain: Chain, exact_work: float) -> "Cost":
        nbytes = sum(tensor.nbytes for tensor in chain.tensors)
        products = sum(tensor.size * len(tensor) for tensor in chain.tensors)
        return cls(chain.work, exact_work, nbytes, _WORK_OF_A_PRODUCT * products)

    @property
    def of_a_sample(self) -> float:
        return self.work - self.exact_work + self.measuring_work


def for_planning(settings: Settings) -> Settings:
    """A bond that picks itself begins with a plain run."""
    return settings.at(FIRST_BOND, "top") if settings.max_bond is None else settings


def dense_work(planner: Planner, group: list[int] | None = None) -> float:
    entries, gates = planner.dense_size(group)
    return _WORK_OF_AN_ENTRY * entries * (gates + 1) if entries <= MOST_DENSE_ENTRIES else math.inf


def is_affordable(work: float) -> bool:
    return work <= MOST_WORK


def uncut_run(planner: Planner, group: list[int] | None, settings: Settings) -> Run:
    """On a state vector, unless a chain proves exact for a fraction of that work."""
    entries, gates = planner.dense_size(group)
    overhead = _WORK_OF_A_PLAN + _WORK_OF_A_STEP * gates
    spare_work = _SHARE_OF_AN_ATTEMPT * dense_work(planner, group) - overhead
    on_a_chain = exact_run(next(planner.plans(group)), settings, spare_work) if spare_work > 0 else None
    bond = max(settings.bond_limit, math.isqrt(int(entries)))
    return on_a_chain or Run(planner.dense(group), settings.at(bond, "top"))


def double_the_bond(held_back_at: Callable[[int], Sequence[Cost]], samples: float) -> tuple[int, int | None]:
    """Plain truncation at twice the bond beats any number of samples, for as long as it is affordable.

    `held_back_at` runs it, and gives the costs of the runs that need more. Returns the last bond; and the
    largest at which the samples are affordable, if there is one and they are needed.
    """
    bond = FIRST_BOND
    sampling_bond = None
    spent = 0.0
    while costs := held_back_at(bond):
        exact_work = sum(cost.exact_work for cost in costs)
        later_work = sum(cost.work for cost in costs) - exact_work
        spent += exact_work + later_work
        if is_affordable(exact_work + samples * sum(cost.of_a_sample for cost in costs)):
            sampling_bond = bond
        has_room = 4 * max(cost.nbytes for cost in costs) <= MOST_BYTES
        if not (has_room and is_affordable(spent + exact_work + 8 * later_work)):
            return bond, sampling_bond
        bond *= 2
    return bond, None


def _trial_log(run: Run) -> CutLog:
    """Of one trajectory that no sample shares, so that a choice made by it adds no bias."""
    cutter = Cutter(run.settings.method, run.settings.design, _TRIAL_SEED)
    evolve(run.chain.copy(), run.steps[run.taken :], run.settings.chooser(cutter))
    return cutter.log


def expected_errors(run: Run, samples: int) -> tuple[float, float]:
    """The bias bound and the error bar that sampling would have, in units of an observable's spread."""
    log = _trial_log(run)
    if run.settings.method != "unbiased":
        return log.error_bound, math.sqrt(log.error_bound / samples)
    excess = min(log.norm_growth, 1e100) - 1
    pairs = samples * (run.settings.block_size - 1) / 2
    return 0.0, math.sqrt(4 * excess / samples + excess**2 / pairs) / 2
