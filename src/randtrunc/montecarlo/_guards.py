"""Checks on a caller's trajectories and measurements."""

import copy
import dataclasses
import math
import pickle
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Array, Floats
from ._statistics import Statistics, summarise

# Mistakes in a caller's trajectory or measurement that would bias an estimate unseen.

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


# Whether the imaginary parts of a caller's measurements are real effects or rounding.

Pairs = list[tuple[Any, Any]]

_DOUBLE_ROUNDING = 1e-12
_SINGLE_ROUNDING = 1e-5
_BELOW_ALL_ROUNDING = 1e-60
_LARGEST_SINGLE = 1e38
_MOST_LOG_GROWTH = 20  # or a huge growth of the norm would excuse any imaginary part


def is_non_hermitian(
    measure: Callable[[Pairs], Array], pairs: Pairs, values: Array, norms: Floats | None, log_growth: float
) -> bool:
    """Say whether the measured values show that an observable is not Hermitian.

    Between different states a Hermitian M has imaginary parts too, but they reverse with the pair.
    """
    if not values.imag.any():
        return False
    telling = np.unique(np.abs(values.imag).argmax(axis=0))
    is_unpaired = len(pairs) == 1 and pairs[0][0] is pairs[0][1]
    reverse = values if is_unpaired else measure([pairs[i][::-1] for i in telling])
    skew = np.abs(values[telling].imag + reverse.imag).max(axis=0)

    # Rounding is relative to the observable's norm, which a value that cancels to zero does not show.
    size = np.abs(values).max(axis=0)
    if norms is None:
        norms = np.where(size < _BELOW_ALL_ROUNDING, 0.0, 1.0)
    growth = math.exp(min(log_growth, _MOST_LOG_GROWTH))
    is_single = size.max() < _LARGEST_SINGLE and np.array_equal(values, values.astype(np.complex64))
    tolerance = _SINGLE_ROUNDING if is_single else _DOUBLE_ROUNDING
    return bool(np.any(skew > tolerance * np.maximum(size, norms * growth)))


def loses_an_imaginary_part(mean: Array, blocks: Array, statistics: Statistics) -> bool:
    """Say whether a real mean hides an imaginary part that was taken for rounding.

    Values in units such as joules are all below rounding, but unlike rounding they have a mean.
    """
    if np.iscomplexobj(mean) or not np.iscomplexobj(blocks["values"]):
        return False
    both = summarise(blocks, dataclasses.replace(statistics, dtype=complex))
    size = np.abs(both.mean.imag)
    is_significant = size > 6 * both.scatter
    matters = size > 1e-3 * np.abs(mean)
    # The same rounding in every sample has a mean too.
    may_be_rounding = (both.scatter <= 1e-6 * size) & (size > 1e-19)
    return bool(np.any(is_significant & matters & ~may_be_rounding))
