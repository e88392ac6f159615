"""How far a bond that picks itself may grow.

Time is counted as the work of the SVDs and not by a clock, so that a seed gives one result on every machine.
"""

from collections.abc import Callable, Sequence

from .._chains.chain import Chain
from .._chains.settings import Settings

FIRST_BOND = 64
MOST_WORK = 1e10  # of one plain run: 10 to 30 seconds
MOST_SAMPLING_WORK = 4 * MOST_WORK
MOST_BYTES = 2**30  # of one state


def for_planning(settings: Settings) -> Settings:
    """A bond that picks itself begins with a plain run."""
    return settings.at(FIRST_BOND, "top") if settings.max_bond is None else settings


def double_the_bond(held_back_at: Callable[[int], Sequence[Chain]], samples: int) -> int | None:
    """Plain truncation at twice the bond beats any number of samples, for as long as it is affordable.

    `held_back_at` runs it, and gives the final states that need more. Returns None once there are none, and
    otherwise the largest bond that the samples can afford.
    """
    bond = sampling_bond = FIRST_BOND
    while chains := held_back_at(bond):
        work = sum(chain.work for chain in chains)
        nbytes = max(sum(tensor.nbytes for tensor in chain.tensors) for chain in chains)
        if samples * work <= MOST_SAMPLING_WORK:
            sampling_bond = bond
        if 8 * work > MOST_WORK or 4 * nbytes > MOST_BYTES:
            return sampling_bond
        bond *= 2
    return None
