"""What was measured after the members of a batch."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.types import Array, Floats, Indices


@dataclasses.dataclass(frozen=True)
class Measured:
    """What was found after each member, and what is known of the observables."""

    values: Any  # (members, observables), a NumPy array or a sparse one
    labels: Sequence[str]
    single: bool = False
    variances: Any = None  # like `values`, from shot noise, in units of `noise_unit` squared
    noise_unit: Floats | float = 1.0
    is_overstated: Array | bool = False  # for each observable, whether `variances` are mere upper bounds
    norms: Floats | None = None  # half the spread of each observable's eigenvalues
    deviations: Floats | None = None  # each one's standard deviation in the state
    shots: Indices | None = None  # for each member, if the values are means over shots
    spent: int | None = None
    bias: Floats | float = 0.0
    doubts: tuple[str, ...] = ()


def sums_by_bin(weights: Floats, bins: Indices, values: Any) -> Array:
    """The weighted sum of the rows in each bin."""
    total = sparse.csr_array((weights, (bins, np.arange(bins.size)))) @ values
    return np.asarray(total.toarray() if sparse.issparse(total) else total)
