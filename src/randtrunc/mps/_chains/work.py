"""What each operation costs, and the budget of work that one call may spend.

Work is counted from the sizes of the arrays and never read from a clock, so that a seed gives one result on
every machine. The numbers are fits to timings on the benchmarks' hardware, and `benchmarks/budget.py` checks
them on whole problems. Each formula is Python's overhead plus the arithmetic. Sizes may be arrays.
"""

import math
from collections.abc import Sequence
from typing import Any

from ..._base.messages import warn_the_caller
from ..._base.progress import stop_if_cancelled
from ..._circuits.gates import Gate

OF_A_CALL = 1e-5  # a few NumPy calls on tiny arrays
OF_A_BRANCH = 5e-5  # of the shots, in each stage
OF_READING_A_GATE = 3e-5  # reading it, merging it with its neighbours, and finding its light cones
OF_READING_A_FACTOR = 6e-6  # of a term of an observable
OF_LAYING_OUT_A_STEP = 2e-5
OF_A_PLAN = 1e-3
OF_A_SEARCH = 2e-2  # for a good order of the sites

_WIDEST_NARROW_GATE = 16  # rows
_REAL_SHARE = 0.5  # real arithmetic takes about half as long as complex


def of_a_cut(entries: Any, rank: Any, is_complex: bool, members: int = 1) -> Any:
    """Return the work of a gate and its SVD, on matrices with that many entries and that shorter side."""
    arithmetic = 3e-6 + rank * (3.3e-7 * rank + 1.2e-9 * entries)
    return 4 * OF_A_CALL + members * arithmetic * (1 if is_complex else _REAL_SHARE)


def of_a_move(entries: Any, rank: Any, is_complex: bool, members: int = 1) -> Any:
    """Return the work of moving the orthogonality centre by one site, which takes a QR decomposition."""
    arithmetic = 2e-6 + entries * (6e-8 + 8e-10 * rank)
    return 1.5 * OF_A_CALL + members * arithmetic * (1 if is_complex else _REAL_SHARE)


def of_keeping_blocks(entries: int, cuts: int) -> float:
    """Return the work of finding a matrix's blocks and joining their factors, less what their cuts share."""
    return 3e-8 * entries - 2 * OF_A_CALL * cuts


def of_a_one_site_gate(entries: Any) -> Any:
    """Return the work of a gate on one tensor with that many entries."""
    return OF_A_CALL / 2 + 3e-9 * entries


def of_an_mpo_tensor(entries: Any, tensor_size: Any, is_complex: bool, pairs: int = 1) -> Any:
    """Return the work of applying an observable's tensor of that size to an environment with that many
    entries for each of its indices.
    """
    return pairs * entries * tensor_size * 1.5e-10 * (1 if is_complex else _REAL_SHARE)


def of_a_wide_gate(rows: int) -> float:
    """Return the work of building a gate's matrix and checking it, which matters only if it is wide."""
    return 1.2e-9 * rows**3 + 1e-7 * rows**2


def of_a_contraction(entries: Any, bond: Any, is_complex: bool, pairs: int = 1) -> Any:
    """Return the work of carrying one environment over one tensor, for each of the pairs of states."""
    arithmetic = entries * (1.2e-8 + 4e-10 * bond)
    return 1.2 * OF_A_CALL + pairs * arithmetic * (1 if is_complex else _REAL_SHARE)


def of_sampling_a_site(entries: Any, bond: Any, shots: int) -> Any:
    """Return the work of measuring one site of an MPS in that many shots."""
    return 4 * OF_A_CALL + shots * (1.2e-7 + 1.8e-8 * bond + 3e-10 * entries)


def of_sampling_a_state_vector(entries: float, shots: int) -> float:
    """Return the work of measuring all sites of a state vector in that many shots."""
    return 1.5e-8 * entries + 1.5e-7 * shots


def of_a_state_vector_gate(entries: float, is_contiguous: bool, rows: int = 2) -> float:
    """Return the work of one gate on a state vector. Distant sites take two further passes over it."""
    of_the_passes = entries * (6e-9 if is_contiguous else 1.7e-8)
    return 3 * OF_A_CALL + of_the_passes + float(of_wide_rows(entries, rows))


def of_wide_rows(entries: Any, rows: Any) -> Any:
    """Return what a gate with that many rows adds to the work of a narrow one, which moving memory sets."""
    return 1.5e-10 * entries * rows * (rows > _WIDEST_NARROW_GATE)


def of_pauli_means(entries: float, flips: int, strings: int) -> float:
    """Return the work of measuring Pauli strings on a state vector, with `flips` distinct sets of X and Y."""
    return flips * (1e-4 + 6e-9 * entries) + strings * (OF_A_CALL / 2 + 2e-10 * entries)


# The work that one call may do, and the account of what it has done.

DEFAULT_SECONDS = 60.0
_TOLERATED_EXCESS = 1.25  # times the budget; the model of work is no more exact than that


class Budget:
    """An allowance of work, in the seconds of `_chains/work.py`. By default it is unlimited."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds = seconds
        self.spent = 0.0
        self._has_warned = False

    @property
    def left(self) -> float:
        """The seconds that are not yet spent. They are negative once the budget is exceeded."""
        return self.seconds - self.spent

    def spend(self, work: float) -> None:
        """Count work that has been done."""
        stop_if_cancelled()
        self.spent += work

    def spend_on_reading(self, gates: Sequence[Gate]) -> None:
        """Count the work of having read these gates. A matrix that several share was built once."""
        rows = {id(gate.matrix): gate.matrix.shape[-1] for gate in gates}
        self.spend(OF_READING_A_GATE * len(gates) + sum(map(of_a_wide_gate, rows.values())))

    def expect(self, work: float, why: str = "no cheaper route is left") -> None:
        """Warn at once, but only once in a call, if work that cannot be avoided will exceed the budget."""
        total = self.spent + work
        if self._has_warned or total <= _TOLERATED_EXCESS * self.seconds:
            return
        self._has_warned = True
        warn_the_caller(
            f"this takes about {total:.3g} seconds or more, which is past the budget of "
            f"{self.seconds:g}, but {why}, so it goes on; "
            "raise `budget` for a better answer, or ask for fewer gates, terms or shots"
        )
