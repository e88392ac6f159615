"""Take one trajectory through compiled steps."""

from collections.abc import Iterable, Iterator
from typing import NoReturn

import numpy as np

from ..._base.cancellation import stop_if_cancelled
from ..._base.types import Floats
from ..._circuits.routing.steps import Step
from ..._ensembles.cutter import CutLog, Cutter
from .chain import Chain, Choose
from .settings import Settings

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
