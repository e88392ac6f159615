"""What was measured after the members of a batch."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.text import shortened
from ..._base.types import Array, Floats, Indices

PAULI_RANGE = 1.25  # of a Pauli string's values, with room for a simulator's Gaussian noise


@dataclasses.dataclass(frozen=True)
class Measured:
    """What was found after each member, and what is known of the observables."""

    values: Any  # (members, observables), a NumPy array or a sparse one
    labels: Sequence[str]
    shape: tuple[int, ...] | None = None  # of the result, if that is not one entry for each observable
    variances: Any = None  # like `values`, from shot noise, in units of `noise_unit` squared
    noise_unit: Floats | float = 1.0
    pooled_noise: Floats | float = 0.0  # a standard error that the members' own scatter cannot show
    norms: Floats | None = None  # half the spread of each observable's eigenvalues
    deviations: Floats | None = None  # each one's standard deviation in the state
    strings: Floats | None = None  # the largest coefficient of each one's Pauli strings
    shots: Indices | None = None  # for each member, if the values are means over shots
    gain: Floats | float = 1.0  # the factor by which an extrapolation magnifies the effect of one shot
    spent: int | None = None
    kept_share: float | None = None  # of the shots, by post-selection
    bias: Floats | float = 0.0
    offset: Floats | float = 0.0  # a constant that every member's value lacks
    warnings: tuple[str, ...] = ()

    def norms_or_default(self) -> Floats:
        """Return the norms. Where none were given: 1, or half the values' range if that is larger."""
        if self.norms is not None:
            return self.norms
        spread = np.hypot(np.ptp(self.values.real, axis=0), np.ptp(self.values.imag, axis=0))
        return np.asarray(np.maximum(1, spread / 2))

    def may_be_a_string(self) -> Array:
        """Say which observables have values in the range of a Pauli string's."""
        return np.asarray(np.abs(self.values).max(axis=0) <= PAULI_RANGE)

    def require_norms(self, is_needed: Array, purpose: str) -> None:
        """Raise a ValueError if an observable needs a norm, has none, and can be no Pauli string."""
        if self.norms is None and (is_unknown := is_needed & ~self.may_be_a_string()).any():
            label = shortened(self.labels[int(np.argmax(is_unknown))], 60)
            raise ValueError(
                f"the values of observable {label} are no Pauli string's, and {purpose} needs its norm; "
                "give `observable_norm`, such as the summed sizes of its coefficients"
            )

    def shot_noise(self, importance: Floats, bins: Indices) -> Floats:
        """Return each bin's standard error from the shots. A member's variance counts `importance` times."""
        if self.variances is None:
            return np.zeros((bins.max() + 1, len(self.labels)))
        return np.asarray(np.sqrt(sums_by_bin(importance, bins, self.variances)) * self.noise_unit)


def sums_by_bin(weights: Floats, bins: Indices, values: Any, count: int | None = None) -> Array:
    """Return the weighted sum of the rows in each bin.

    By default the last bin is the highest that has a row.
    """
    shape = None if count is None else (count, bins.size)
    total = sparse.csr_array((weights, (bins, np.arange(bins.size))), shape) @ values
    return np.asarray(total.toarray() if sparse.issparse(total) else total)
