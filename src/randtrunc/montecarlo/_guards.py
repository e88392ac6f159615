"""Mistakes in a caller's trajectory or measurement that would bias an estimate unseen."""

import copy
import math
import pickle
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Array

# Values below this share of the squared norm are rounding, and need not double with the norm.
_NEGLIGIBLE = 1e-9


class OverwriteGuard:
    """Notices if a later trajectory of a block overwrites an earlier one's state before they are measured."""

    def __init__(self) -> None:
        self._states: list[Any] = []
        self._digests: list[int | None] = []

    def watch(self, state: Any) -> None:
        """Remember a state that a trajectory has just returned."""
        self._states.append(state)
        self._digests.append(_digest(state))

    def require_intact(self) -> None:
        """Raise a ValueError if one of the states has turned into a later one."""
        for i, state in enumerate(self._states[:-1]):
            now = _digest(state)
            # A cache that states share may change them too, but does not turn one into another.
            became_another = now != self._digests[i] and now in self._digests[i + 1 :]
            is_returned_again = now is None and state is self._states[i + 1]
            if became_another or is_returned_again:
                raise ValueError(
                    "trajectory returned the same object again and changed it, so bra and ket would be one "
                    "state; start each trajectory from a copy, or return a copy"
                )


def _digest(state: Any) -> int | None:
    try:
        return zlib.crc32(pickle.dumps(state, protocol=5))
    except Exception:  # pickling fails in many ways
        return None


def require_norm_counted(measure_ket: Callable[[Any], Array], ket: Any, values: Array) -> None:
    """Raise a ValueError if a measurement leaves out the ket's norm.

    Where a state keeps its norm beside its tensors, as TeNPy's does, `values` must be linear in it.
    """
    is_a_series = type(ket) in (list, tuple) and len(ket) > 0
    states = ket if is_a_series else [ket]
    norms = [getattr(state, "__dict__", {}).get("norm") for state in states]
    known = [norm for norm in norms if isinstance(norm, float)]
    if len(known) < len(states) or all(math.isclose(norm, 1, abs_tol=1e-6) for norm in known):
        return
    copies = list(map(copy.copy, states))
    for state in copies:
        state.norm *= 2
    doubled = type(ket)(copies) if is_a_series else copies[0]
    shortfall = np.abs(measure_ket(doubled) - 2 * values)
    is_significant = np.abs(values) > _NEGLIGIBLE * max(known) ** 2
    blind = np.flatnonzero(is_significant & (shortfall > np.abs(values) / 2))
    if blind.size:
        raise ValueError(
            f"measure's values {blind[:8].tolist()} leave out ket.norm, which biases them; use "
            "randtrunc.integrations.tenpy.matrix_elements, or multiply them by bra.norm * ket.norm"
        )
