"""The error bar of a batch that was taken from a list.

A member that was chosen with probability p counts 1 - p times in the scatter between members, which holds
both their choice and their shot noise. The other p times it has shot noise alone.
"""

import numpy as np
from scipy import sparse

from ..._base.types import Array, Floats
from .measured import Measured
from .weighting import Weighting


def scatter_of_a_list(weighting: Weighting, measured: Measured) -> Floats:
    """Return the standard error of each observable, from the choice of members and from their shot noise."""
    assert weighting.chances is not None
    importance = weighting.weights**2 * weighting.chances
    shot_noise = np.sqrt(importance @ measured.variances) * measured.noise_unit
    return np.asarray(np.hypot(_between_members(weighting, measured), shot_noise))


def neighbour_variances(values: Array) -> Floats:
    """Return a variance for each row: a quarter of its summed squared differences to the rows beside it.

    The factor n / (n - 1) makes up for the two ends. A single row gets 0.
    """
    count = len(values)
    if count < 2:
        return np.zeros(values.shape)
    steps = np.pad(np.abs(np.diff(values, axis=0)) ** 2, [(1, 1), (0, 0)])
    return np.asarray((steps[1:] + steps[:-1]) / 4 * count / (count - 1))


def _between_members(weighting: Weighting, measured: Measured) -> Floats:
    """Return the standard error from the choice of members.

    They were drawn in the order of the list, so each is compared with its neighbours alone. A member of
    weight w and chance p adds (1 - p) w^2 times its `neighbour_variances`.
    """
    assert weighting.chances is not None
    groups = weighting.groups
    first = np.unique(groups, return_index=True)[1]
    is_drawn = weighting.chances[first] < 1
    variances = np.zeros(len(measured.labels))
    averaging = sparse.csr_array((1 / np.bincount(groups)[groups], (groups, np.arange(groups.size))))
    factors = (1 - weighting.chances[first]) * np.bincount(groups, weighting.weights) ** 2
    for part in np.unique(weighting.parts):
        drawn = np.flatnonzero(is_drawn & (weighting.parts[first] == part))
        if drawn.size > 1:
            # As in `neighbour_variances`, but a sampler's values are too sparse and too many to make dense.
            steps = abs((averaging[drawn[1:]] - averaging[drawn[:-1]]) @ measured.values)
            shares = (factors[drawn[1:]] + factors[drawn[:-1]]) / 4 * drawn.size / (drawn.size - 1)
            variances += shares @ (steps * steps)
    return np.asarray(np.sqrt(variances))
