"""The work that one call may do, and the account of what it has done."""

import math

from ..._base.messages import warn_the_caller, with_remedy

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
        self.spent += work

    def expect(self, work: float) -> None:
        """Warn at once, but only once in a call, if work that cannot be avoided will exceed the budget."""
        total = self.spent + work
        if self._has_warned or total <= _TOLERATED_EXCESS * self.seconds:
            return
        self._has_warned = True
        warn_the_caller(
            with_remedy(
                f"this takes about {total:.3g} seconds or more, which is past the budget of "
                f"{self.seconds:g}, but no cheaper route is left, so it goes on",
                python="raise `budget` for a better answer, or ask for fewer gates, terms or shots",
                command="raise --budget for a better answer, or ask for fewer gates, terms or shots",
            )
        )
