"""From an estimator's rows to one value, and its variance, for each member of a batch.

An observable is the sum of its parts in several *tiers* of measurement bases. A circuit may have run in a
light tier only with some chance p, and its part then counts 1 / p times.
"""

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats, Indices
from .lists import neighbour_variances
from .measured import sums_by_bin
from .repeats import at_least_stated, scatter_of, shot_noise
from .weighting import Weighting

_FEW_REPEATS = (
    "the shots were too few to repeat the circuits often, so stderr is itself uncertain and may be too wide; "
    "give more shots, or use fewer circuits"
)


class Rows(NamedTuple):
    """An estimator's results.

    A row is one run of a circuit in one tier, and the last three arrays have a column for each observable.
    """

    circuits: Indices
    tiers: Indices
    shots: Indices
    values: Floats
    errors: Floats  # as the estimator states them
    bias: Floats  # a bound that the estimator gives of its own


class MemberValues(NamedTuple):
    """What the rows say of each member."""

    values: Floats
    variances: Floats
    bias: Floats
    shots: Indices  # in each basis of the heaviest tier
    warnings: tuple[str, ...]


def strata_of(weights: Array, partners: Indices) -> list[Indices]:
    """Return the sets of circuits that are alike: the positive, the negative, and the first of each pair."""
    is_alone = partners == np.arange(partners.size)
    kinds = (is_alone & (weights >= 0), is_alone & (weights < 0), ~is_alone & (weights > 0))
    return [np.flatnonzero(kind) for kind in kinds]


def members_of_rows(
    rows: Rows,
    weighting: Weighting,
    circuit_of: Indices,
    chances: Floats,
    scales: Floats,
    is_one_string: Array,
    is_measured: bool,
) -> MemberValues:
    """Return the values of a batch's members, where `circuit_of` has each one's distinct circuit.

    `chances` has an entry for each circuit and tier. `scales` and `is_one_string` have one for each tier and
    observable: the 2-norm of that part, and whether it is one Pauli string, whose variance follows from its
    mean. Unless `is_measured`, the shot noise is what the estimator states.
    """
    circuits, tiers = chances.shape
    pairs = rows.circuits * tiers + rows.tiers
    scatter = scatter_of(pairs, rows.shots, rows.values, chances.size)
    was_run = scatter.shots > 0
    weights = np.bincount(circuit_of, weighting.weights)
    factors = was_run / chances.ravel()
    shares = rows.shots / scatter.shots[pairs]
    warnings: tuple[str, ...] = ()
    if not is_measured:
        variances = sums_by_bin(shares**2, pairs, rows.errors**2, chances.size)
    elif not weighting.needs_repeats:
        variances = np.zeros(scatter.means.shape)  # the scatter between the groups holds it
    else:
        certainty = np.ones(circuits)
        certainty[circuit_of] = weighting.shot_noise_shares
        importance = np.repeat(certainty * weights**2, tiers) * factors
        # One shot of a Pauli string with the mean v has the variance 1 - v^2. For a sum, 1 is typical.
        squares = np.tile(scales**2, (circuits, 1))
        shots = np.maximum(1, scatter.shots)[:, None]
        of_a_string = np.where(
            shots > 1, np.maximum(0, squares - scatter.means**2) / np.maximum(1, shots - 1), squares
        )
        is_known = (is_one_string | (scales == 0)).all(axis=0)
        expected = np.where(is_known, of_a_string, squares / shots)
        noise = shot_noise(scatter, importance, expected, least_ratio=1)
        variances = np.where(is_known, at_least_stated(noise, importance, expected), noise.variances)
        of_lone_shots = (importance * (scatter.shots == 1)) @ variances
        is_known &= 2 * of_lone_shots <= importance @ variances
        warnings = () if np.all(noise.is_trusted | is_known) else (_FEW_REPEATS,)

    # A pair that ran by chance has the shot noise 1 / p times, and (1 - p) / p^2 times its neighbours'
    # scatter.
    variances = (factors[:, None] * variances).reshape(circuits, tiers, -1)
    means = scatter.means.reshape(circuits, tiers, -1)
    partners = np.arange(circuits)
    partners[circuit_of] = circuit_of[weighting.partners]
    terms = means - means[partners] * (partners != np.arange(circuits))[:, None, None]
    for tier in range(tiers if weighting.needs_repeats else 0):
        for stratum in strata_of(weights, partners):
            drawn = stratum[was_run[tier::tiers][stratum] & (chances[stratum, tier] < 1)]
            own = chances[drawn, tier, None]
            variances[drawn, tier] += (1 - own) / own**2 * neighbour_variances(terms[drawn, tier])

    def of_circuits(of_pairs: Floats) -> Floats:
        return np.asarray((factors[:, None] * of_pairs).reshape(circuits, tiers, -1).sum(axis=1))

    # Copies share their circuit's value, so each gets the variance that makes their sum come out right.
    copies = np.bincount(circuit_of)
    bias = np.zeros(scatter.means.shape)
    np.maximum.at(bias, pairs, rows.bias)
    return MemberValues(
        values=of_circuits(scatter.means)[circuit_of],
        variances=(variances.sum(axis=1) * copies[:, None])[circuit_of],
        bias=of_circuits(bias)[circuit_of],
        shots=np.maximum(1, scatter.shots[::tiers] // copies).astype(np.intp)[circuit_of],
        warnings=warnings,
    )
