"""Measurement, reset and classical control as unitary gates on fresh qubits.

An outcome is copied to a qubit that nothing else touches, and a condition becomes a control on such
qubits. The circuit stays linear in the state, so every method and bound holds as before.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.state import MAX_SITES
from .._base.types import Array
from .factors import Factor, controlled
from .gates import SWAP, Gate, caching_reordered, require_few_gates

_NOT = np.eye(2)[::-1]


class QubitValue(NamedTuple):
    """The condition that a qubit reads `value`."""

    site: int
    value: int = 1


Condition: TypeAlias = QubitValue | bool


def negated(condition: Condition) -> Condition:
    """Return the opposite condition."""
    return not condition if isinstance(condition, bool) else QubitValue(condition.site, 1 - condition.value)


class Deferral:
    """Collects gates on the caller's qubits, and on as many more as it needs."""

    def __init__(self, qubits: int) -> None:
        self.gates: list[Gate] = []
        self.sites = qubits
        self.zeroed: set[int] = set()  # qubits that are reset before anything else happens to them
        self.taken_for_zero: set[int] = set()  # qubits on which the gates are right only from 0
        self._was_reset: dict[int, Condition] = {}  # qubits that hold 0, if the condition does
        self.records: dict[Hashable, int] = {}  # classical bit -> the qubit that holds it
        self._touched: set[int] = set()
        self._measured: dict[int, list[Hashable]] = {}  # qubits that still hold their own outcome
        self._reorder = caching_reordered()

    def apply(
        self, matrix: Array, sites: Sequence[int], when: Condition = True, unitary: bool | None = True
    ) -> None:
        """Add a gate under a condition.

        The first of `sites` is its most significant index, and None leaves `unitary` to be checked.
        """
        if when is False:
            return
        if when is not True:
            matrix, sites = controlled(Factor(matrix, tuple(sites)), {when.site: when.value})
        if self._measured:
            for site in sites:
                self._settle(site)
        self._touched.update(sites)
        if self._was_reset:
            for site in sites:
                self._was_reset.pop(site, None)
        ascending = tuple(sorted(sites))
        if ascending != tuple(sites):
            matrix = self._reorder(matrix, [2] * len(sites), [*map(sites.index, ascending)])
        self.gates.append(Gate(matrix, ascending, 0.0, unitary))
        require_few_gates(len(self.gates))

    def rely_on_zeros(self, sites: Sequence[int], when: Condition, at_the_start: bool) -> bool:
        """Say whether the qubits hold 0: after a reset, or, if that is allowed, because nothing has happened
        to them.
        """
        not_reset = {site for site in sites if self._was_reset.get(site) not in (True, when)}
        if not_reset and not (at_the_start and self._touched.isdisjoint(not_reset)):
            return False
        self.taken_for_zero |= not_reset
        return True

    def measure(self, site: int, bit: Hashable, when: Condition = True) -> None:
        """Record a measurement.

        It needs a qubit of its own only once something follows it or depends on it.
        """
        if when is True:
            self._touched.add(site)
            self._measured.setdefault(site, []).append(bit)
            self.records[bit] = site
        elif when is not False:
            old = self.outcome(bit)
            fresh = self._fresh()
            self.apply(*controlled(Factor(_NOT, (fresh,)), {site: 1}), when)
            self._flip(fresh, negated(when), old)
            self.records[bit] = fresh

    def reset(self, site: int, when: Condition = True) -> None:
        """Reset a qubit, by swapping it with a fresh one unless nothing has happened to it yet."""
        if when is True and site not in self._touched:
            self.zeroed.add(site)
        elif when is True:
            # The qubit's past goes to the fresh one, and with it any outcome that it holds.
            bits = self._measured.pop(site, [])
            fresh = self._fresh()
            self.apply(SWAP, (site, fresh))
            self.records |= {bit: fresh for bit in bits if self.records[bit] == site}
        elif when is not False:
            self.apply(SWAP, (site, self._fresh()), when)
        self._was_reset[site] = when

    def outcome(self, bit: Hashable) -> Condition:
        """Return the condition that a classical bit is 1. One that was never written is 0."""
        if bit not in self.records:
            return False
        self._settle(self.records[bit])
        return QubitValue(self.records[bit])

    def both(self, first: Condition, second: Condition) -> Condition:
        """Return the condition that both hold. It may take a fresh qubit."""
        if isinstance(first, bool):
            return second if first else False
        if isinstance(second, bool):
            return first if second else False
        if first.site == second.site:
            return first if first == second else False
        fresh = self._fresh()
        self._flip(fresh, first, second)
        return QubitValue(fresh)

    def differ(self, first: Condition, second: Condition) -> Condition:
        """Return the condition that exactly one holds. It may take a fresh qubit."""
        if isinstance(first, bool):
            return negated(second) if first else second
        if isinstance(second, bool):
            return negated(first) if second else first
        fresh = self._fresh()
        for condition in (first, second):
            self.apply(_NOT, (fresh,), condition)
        return QubitValue(fresh)

    def _flip(self, site: int, first: Condition, second: Condition) -> None:
        if isinstance(first, bool) or isinstance(second, bool) or first.site == second.site:
            self.apply(_NOT, (site,), self.both(first, second))
        else:
            self.apply(*controlled(Factor(_NOT, (site,)), {second.site: second.value}), first)

    def _settle(self, site: int) -> None:
        """Copy a qubit's outcome to a fresh one, if it still holds that, since something now follows the
        measurement.
        """
        if site in self._measured:
            bits = self._measured.pop(site)
            fresh = self._fresh()
            self.apply(_NOT, (fresh,), QubitValue(site))
            self.records |= {bit: fresh for bit in bits if self.records[bit] == site}

    def _fresh(self) -> int:
        if self.sites == MAX_SITES:
            raise ValueError(f"deferring the measurements takes more than {MAX_SITES} qubits; use fewer")
        self.sites += 1
        return self.sites - 1
