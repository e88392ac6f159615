"""The work that one call may do, and the account of what it has done."""

import math
from collections.abc import Sequence

from ..._base.cancellation import stop_if_cancelled
from ..._base.messages import warn_the_caller
from ..._circuits.programs.gates import Gate
from .._chains import work as model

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
        self.spend(model.OF_READING_A_GATE * len(gates) + sum(map(model.of_a_wide_gate, rows.values())))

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
