"""The error bar of a batch that was taken from a list.

A member that was chosen with probability p counts 1 - p times in the scatter between members, which holds
both their choice and their shot noise. The other p times it has shot noise alone.
"""

import numpy as np
from scipy import sparse

from ..._base.types import Array, Floats, Indices
from .measured import Measured, sums_by_bin
from .weighting import FEWEST_TRUSTED_COPIES, Weighting

_MOST_UNCOPIED_WEIGHT = 1 / 2


def scatter_of_a_list(weighting: Weighting, measured: Measured) -> Floats:
    return np.asarray(np.hypot(_between_members(weighting, measured), _shot_noise(weighting, measured)))


def shows_its_shot_noise(weighting: Weighting) -> bool:
    """Whether its copies are enough to tell that noise, with no help."""
    assert weighting.chances is not None
    sizes = np.abs(weighting.weights)
    uncopied = (sizes * weighting.chances)[_copies(weighting) == 1].sum()
    return _spare_copies(weighting) >= FEWEST_TRUSTED_COPIES and bool(
        uncopied <= _MOST_UNCOPIED_WEIGHT * sizes.sum()
    )


def _copies(weighting: Weighting) -> Indices:
    return np.bincount(weighting.groups)[weighting.groups]


def _spare_copies(weighting: Weighting) -> int:
    return weighting.groups.size - np.unique(weighting.groups).size


def _between_members(weighting: Weighting, measured: Measured) -> Floats:
    """Members were drawn in the order of the list, so each is compared with its neighbours alone."""
    assert weighting.chances is not None
    first = np.unique(weighting.groups, return_index=True)[1]
    is_drawn = weighting.chances[first] < 1
    variances = np.zeros(len(measured.labels))
    rows = np.arange(weighting.groups.size)
    averaging = sparse.csr_array((1 / _copies(weighting), (weighting.groups, rows)))
    factors = (1 - weighting.chances[first]) * np.bincount(weighting.groups, weighting.weights) ** 2
    for part in np.unique(weighting.parts):
        drawn = np.flatnonzero(is_drawn & (weighting.parts[first] == part))
        if drawn.size > 1:
            steps = abs((averaging[drawn[1:]] - averaging[drawn[:-1]]) @ measured.values)
            shares = (factors[drawn[1:]] + factors[drawn[:-1]]) / 4 * drawn.size / (drawn.size - 1)
            variances += shares @ (steps * steps)
    return np.asarray(np.sqrt(variances))


def _shot_noise(weighting: Weighting, measured: Measured) -> Floats:
    """The copies' scatter, carried over to all members; and at least what was reported, if that is sound."""
    assert weighting.chances is not None
    squares = weighting.weights**2
    of_copies = squares * (_copies(weighting) > 1)
    of_all = squares * weighting.chances
    reported = np.zeros(len(measured.labels))
    if measured.variances is not None:
        reported = np.sqrt(of_all @ measured.variances) * measured.noise_unit
    if sparse.issparse(measured.values) or not of_copies.any():
        return np.asarray(reported)
    if measured.variances is None:
        # Shots go as the weights. A Pauli string is quiet where it is near 1, as it may be in the copies.
        each_shot = np.broadcast_to(1 / np.abs(weighting.weights)[:, None], measured.values.shape)
        of_a_string = each_shot * np.maximum(0, 1 - np.abs(measured.values) ** 2)
        ratio = np.maximum(_ratio(of_all, of_copies, each_shot), _ratio(of_all, of_copies, of_a_string))
    else:
        ratio = _ratio(of_all, of_copies, measured.variances)
    # A scatter from few copies is itself uncertain. This is the variance of Student's t.
    freedom = max(3, _spare_copies(weighting))
    seen = _spread(of_copies, weighting.groups, measured.values) * np.sqrt(ratio * freedom / (freedom - 2))
    is_superseded = measured.is_overstated & np.bool_(freedom >= FEWEST_TRUSTED_COPIES)
    if measured.variances is not None and freedom < FEWEST_TRUSTED_COPIES and reported.all():
        return np.asarray(reported)
    return np.asarray(np.where(is_superseded, seen, np.maximum(seen, reported)))


def _ratio(of_all: Floats, of_copies: Floats, variances: Floats) -> Floats:
    """Of all members' summed variances to the copies'. Where those have none, of their weights."""
    ratio = np.full(variances.shape[1], of_all.sum() / of_copies.sum())
    np.divide(of_all @ variances, of_copies @ variances, out=ratio, where=of_copies @ variances > 0)
    return ratio


def _spread(factors: Floats, bins: Indices, values: Array) -> Floats:
    """The root of the sum of factor times variance, from the rows' deviations within their bins."""
    counts = np.bincount(bins, factors > 0)[bins]
    factors = factors * counts / np.maximum(1, counts - 1)
    totals = np.bincount(bins, factors)
    totals[totals == 0] = 1
    means = sums_by_bin(factors, bins, values) / totals[:, None]
    deviations = np.sqrt(factors)[:, None] * np.abs(values - means[bins])
    return np.asarray(np.hypot.reduce(deviations, axis=0))
