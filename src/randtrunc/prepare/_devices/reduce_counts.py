"""The last stage of a run on a sampler: from its counts to each member's frequencies and their variances."""

import numpy as np
from scipy import sparse

from ..._base.types import Array, Indices
from .._weights.measured import Measured
from .checkpoint import Progress
from .workloads import SamplerWorkload

# Above this share of the weight, the upper bound that stands in for their noise can double the error bar.
_MOST_WEIGHT_WITH_ONE_SHOT = 1 / 2
_ONE_SHOT = (
    "most circuits have one shot, which shows no scatter, so stderr is an upper bound; give more shots"
)


def measured_counts(workload: SamplerWorkload, progress: Progress) -> Measured:
    """Return each member's frequencies, with their shot noise."""
    weighting = workload.contents.weighting
    results = progress.results
    labels, columns = np.unique(results["bitstrings"], return_inverse=True)
    shape = (weighting.weights.size, labels.size)
    counts = sparse.csr_array((results["counts"].astype(float), (results["members"], columns)), shape)
    taken = np.asarray(counts.sum(axis=1))
    frequencies = sparse.csr_array(counts.multiply(1 / taken[:, None]))
    bias = np.zeros(taken.size)
    np.maximum.at(bias, results["members"], results["bias"])
    variances, has_one_shot = _variances(counts, workload.contents.members.first_copies())
    sizes = np.abs(weighting.weights)
    is_mostly_a_bound = sizes[has_one_shot].sum() > _MOST_WEIGHT_WITH_ONE_SHOT * sizes.sum()
    return Measured(
        values=frequencies,
        labels=labels.astype(str).tolist(),
        variances=variances,
        is_noise_measured=True,
        norms=np.full(labels.size, 0.5),
        shots=taken.astype(np.intp),
        spent=int(taken.sum()) + progress.wasted,
        bias=float(sizes @ bias),
        warnings=(
            *progress.warnings,
            *[_ONE_SHOT] * bool(is_mostly_a_bound and weighting.needs_repeats),
        ),
    )


def _variances(counts: sparse.csr_array, circuit_of: Indices) -> tuple[sparse.csr_array, Array]:
    """Return the variance of each member's frequencies, and whether its circuit had only one shot.

    The n shots of a circuit and its copies are its repeats, and give n f (1 - f) / (n - 1) for one shot's
    variance. A circuit with one shot is compared with all the others that have one, which can only overstate.
    """
    taken = np.asarray(counts.sum(axis=1))
    shots = np.bincount(circuit_of, taken)[circuit_of]
    summing = sparse.csr_array((np.ones(taken.size), (circuit_of, np.arange(taken.size))))
    frequencies = sparse.csr_array((summing @ counts)[circuit_of].multiply(1 / shots[:, None]))
    has_one_shot = shots == 1
    of_repeats = (frequencies - frequencies * frequencies).multiply(
        (shots / np.maximum(1, shots - 1))[:, None]
    )
    # A lone shot y adds y (1 - f), where f is the frequency among all lone shots. That keeps its row sparse.
    lone = sparse.csr_array(counts.multiply(has_one_shot[:, None]))
    others = (has_one_shot.sum() - np.asarray(lone.sum(axis=0))) / max(1, has_one_shot.sum() - 1)
    of_one_shot = of_repeats + lone.multiply(others[None])
    return sparse.csr_array(of_one_shot.multiply(1 / taken[:, None])).maximum(0), has_one_shot
