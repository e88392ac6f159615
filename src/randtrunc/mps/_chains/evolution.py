"""How a chain is cut, and taking one trajectory through its steps."""

import dataclasses
import sys
from collections.abc import Iterable, Iterator
from typing import NoReturn, Self

import numpy as np

from ..._base.checks import real_number, require_one_of, whole_number
from ..._base.names import DESIGNS, METHODS, DesignName, Method
from ..._base.progress import stop_if_cancelled
from ..._base.types import Floats, Indices
from ..._circuits.steps import Step
from ..._paper.cutter import CutLog, Cutter, surviving
from .chain import Chain, Choose

_MOST_BRANCHES = 1024


@dataclasses.dataclass(frozen=True)
class Settings:
    """How a simulation cuts its states, and how it groups its trajectories."""

    max_bond: int | None  # with none, nothing is cut, or the caller picks one
    method: Method = "top"
    design: DesignName = "pivotal"
    cutoff: float = 0.0
    block_size: int = 8
    most_forks: int = 0
    budget: float | None = None  # the caller's seconds for picking a bond; it changes no block

    @property
    def bond_limit(self) -> int:
        """The largest bond as a number, which is huge if there is none."""
        return self.max_bond or sys.maxsize

    def at(self, bond: int | None, method: Method) -> Self:
        """Return these settings with another bond and method."""
        return dataclasses.replace(self, max_bond=bond, method=method)

    def chooser(self, cutter: Cutter) -> Choose:
        """Return the function that cuts a spectrum with this cutter, after the cutoff."""
        max_bond = self.bond_limit
        cutoff = self.cutoff

        def choose(values: Floats) -> tuple[Indices, Floats]:
            survivors = surviving(values, cutoff) if cutoff else None
            return cutter.cut(values, max_bond, survivors)

        return choose

    @property
    def stored_identity(self) -> str:
        """The text by which a checkpoint knows these settings. It is part of the stored formats."""
        fields = (self.method, self.design, self.max_bond, self.cutoff, self.block_size, self.most_forks)
        return " ".join(["mps", *map(str, fields)])


def checked_settings(
    max_bond: int | None,
    method: Method,
    design: DesignName,
    cutoff: float,
    block_size: int = 8,
    branches: int = 1,
    budget: float | None = None,
) -> Settings:
    """Return the caller's options as settings, or raise an error that names the bad one."""
    bond = None if max_bond is None else whole_number(max_bond, "max_bond")
    require_one_of(method, "method", METHODS)
    require_one_of(design, "design", DESIGNS)
    share = real_number(cutoff, "cutoff", 0)
    if share >= 1:
        raise ValueError(f"cutoff is a share of the squared norm and must be below 1, got {cutoff}")
    most_forks = whole_number(branches, "branches").bit_length() - 1
    if branches != 2**most_forks or branches > _MOST_BRANCHES:
        raise ValueError(f"branches must be a power of two, at most {_MOST_BRANCHES}; got {branches}")
    block_size = whole_number(block_size, "block_size", 2)
    return Settings(bond, method, design, share, block_size, most_forks, _checked_budget(budget, bond))


def _checked_budget(budget: float | None, max_bond: int | None) -> float | None:
    if budget is None:
        return None
    name = "`budget`"
    if max_bond is not None:
        raise ValueError(name + " is for picking a bond, but `max_bond` names one; give only one")
    seconds = real_number(budget, name)
    if seconds <= 0:
        raise ValueError(name + f" is a number of seconds and must be above 0, got {seconds:g}")
    return seconds


# Take one trajectory through compiled steps.

_NEVER_DRAWN_FROM = np.random.default_rng(0)


def evolve(chain: Chain, steps: Iterable[Step], choose: Choose) -> None:
    """Apply the steps to the chain in place. `choose` makes every cut."""
    for width, site, matrix, unitary, log_scale, swap, rightward, embedding in steps:
        stop_if_cancelled()
        if width == 2:
            chain.apply_two(site, matrix, swap, rightward, choose)
        elif matrix is None:
            chain.cut(site, choose)
        elif embedding is not None:
            chain.apply_embedded(matrix, embedding, unitary)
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


def losses_until_random(
    chain: Chain, steps: Iterable[Step], settings: Settings, log: CutLog
) -> Iterator[float]:
    """Apply the steps that come before the first random cut, and yield the weight that each has cut.

    All trajectories agree that far.
    """
    cutter = _DeterministicCutter(settings.method, settings.design, _NEVER_DRAWN_FROM, log)
    choose = settings.chooser(cutter)
    for step in steps:
        before = chain.log_norm, log.cuts, log.discarded
        error_before = log.error_bound
        try:
            evolve(chain, (step,), choose)
        except _NeedsRandomness:
            chain.log_norm, log.cuts, log.discarded = before
            log.error_bound = error_before
            return
        yield (log.error_bound - error_before) ** 2
