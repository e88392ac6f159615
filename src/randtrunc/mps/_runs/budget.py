"""How far a bond that picks itself may grow.

Time is counted as the work of the SVDs and not by a clock, so that a seed gives one result on every machine.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .._chains.chain import Chain

FIRST_BOND = 64
MOST_WORK = 1e10  # of one plain run: 10 to 30 seconds
MOST_SAMPLING_WORK = 4 * MOST_WORK
MOST_BYTES = 2**30  # of one state


class Trial(NamedTuple):
    """What plain truncation cost at one bond, in the runs that it held back."""

    bond: int
    work: float
    nbytes: int

    @property
    def can_double(self) -> bool:
        return 8 * self.work <= MOST_WORK and 4 * self.nbytes <= MOST_BYTES


def trial_of(bond: int, chains: Sequence[Chain]) -> Trial:
    nbytes = max(sum(tensor.nbytes for tensor in chain.tensors) for chain in chains)
    return Trial(bond, sum(chain.work for chain in chains), nbytes)


def sampling_bond(trials: Sequence[Trial], samples: int) -> int:
    affordable = (trial.bond for trial in trials if samples * trial.work <= MOST_SAMPLING_WORK)
    return max(affordable, default=FIRST_BOND)
