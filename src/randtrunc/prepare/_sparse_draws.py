"""Which sparse states to prepare, and with what weights.

For a unit vector v, the robustness theorem is the identity v v^H = (1 + R) tau - R sigma, where tau mixes
k-sparse states and sigma mixes 2-sparse ones. The other methods have the positive part alone.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import real_number, whole_number
from .._base.names import Preparation
from .._base.types import Floats
from .._ensembles import Ensemble, smallest_k
from ._sparse import SparseState

HOPELESS_OVERHEAD = 1e4
FEWEST_TRUSTED_CIRCUITS = 16
_LEAST_SHARE = 1 / 8


class Mixture(NamedTuple):
    """All that must be known to combine the circuits' values. The names are part of the stored format."""

    method: Preparation
    k: int
    seed: int
    positive: int  # how many circuits; the negative ones follow them
    negative: int
    robustness: float  # the weight of the negative part
    trace_distance_bound: float
    level: float  # how far one exchange moves a positive state
    exchanges: float  # how many a draw is expected to make

    @property
    def parts(self) -> list[tuple[float, slice]]:
        """The weight of each part, and its circuits."""
        negative = [(-self.robustness, slice(self.positive, self.positive + self.negative))]
        return [(1 + self.robustness, slice(0, self.positive)), *(negative if self.negative else [])]

    @property
    def sizes(self) -> list[int]:
        return [part.stop - part.start for _, part in self.parts]

    @property
    def weights(self) -> Floats:
        counts = self.sizes
        return np.repeat([weight / n for (weight, _), n in zip(self.parts, counts, strict=True)], counts)


def overhead_of(robustness: float) -> float:
    return (1 + 2 * robustness) ** 2


def choose_k(
    state: SparseState, method: Preparation, k: int | None, max_overhead: float | None, error: float | None
) -> int:
    if sum(limit is not None for limit in (k, max_overhead, error)) != 1:
        raise ValueError("give exactly one of k, max_overhead and max_trace_distance")
    if k is not None:
        return whole_number(k, "k")
    if method == "signed":
        if max_overhead is None:
            raise ValueError("method 'signed' has no bias at any k; give k or a largest overhead instead")
        robustness = (math.sqrt(real_number(max_overhead, "max_overhead", 1)) - 1) / 2
        return smallest_k(state.values, robustness / (1 + robustness), method="robustness")
    if error is None:
        raise ValueError(f"method {method!r} has no overhead; give k or a largest trace distance instead")
    return smallest_k(state.values, real_number(error, "max_trace_distance", 0), method=method)


def ensemble_for(state: SparseState, k: int, method: Preparation) -> Ensemble:
    return Ensemble(state.values, k, method="unbiased" if method == "signed" else method)


def draw(
    state: SparseState, ensemble: Ensemble, method: Preparation, circuits: int, seed: int
) -> tuple[Mixture, list[SparseState]]:
    rng, bound = np.random.default_rng(seed), ensemble.trace_distance_bound
    is_random = method != "top" and bound > 0
    robustness = bound * ensemble.norm_growth if method == "signed" else 0.0
    if is_random and circuits < (fewest := 4 if robustness else 2):
        raise ValueError(f"method {method!r} needs at least {fewest} circuits for an error bar; ask for more")
    level = ensemble._level_of_a_draw() if is_random else 0.0
    negative = _negative_circuits(circuits, robustness, level) if robustness else 0
    positive = circuits - negative if is_random else 1
    draws = list(zip(*ensemble.sample_sparse(positive, rng), strict=True))
    if negative:
        draws += zip(*ensemble.sample_noise_sparse(negative, rng), strict=True)
    exchanges = ensemble._expected_exchanges()
    mixture = Mixture(
        method,
        ensemble.k,
        seed,
        positive,
        negative,
        robustness,
        0.0 if robustness else bound,
        level,
        exchanges,
    )
    return mixture, [state.part(indices, values) for indices, values in draws]


def _negative_circuits(circuits: int, robustness: float, level: float) -> int:
    """The variance is least with circuits in proportion to each part's weight times its scatter.

    A Pauli string scatters by about one exchange among the positive states, and by about 1 among the
    negative ones. Other observables differ, so neither part is left with very few.
    """
    share = robustness / (robustness + (1 + robustness) * level)
    fewest = min(circuits // 2, max(FEWEST_TRUSTED_CIRCUITS, math.ceil(_LEAST_SHARE * circuits)))
    return min(max(round(share * circuits), fewest), circuits - fewest)
