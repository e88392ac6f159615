"""Whether the imaginary parts of a caller's measurements are real effects or rounding."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Array, Floats
from ._blocks import Statistics
from ._statistics import summarise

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
