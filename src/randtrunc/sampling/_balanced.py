"""Several draws that together hold each unit as often as they should."""

import numpy as np

from .._base.types import Floats, Indices
from ._systematic import SystematicScheme


def balanced_draws(q: Floats, size: int, count: int, rng: np.random.Generator) -> Indices:
    """Return `count` rows of `size` ascending units.

    Each row holds unit i with probability q[i], and all of them together hold it count * q[i] times, to
    within one.

    They are systematic draws with evenly spaced starts. The units stand in a random order, since a fixed one
    resonates with the structure of some observables.
    """
    order = rng.permutation(q.size)
    starts = (rng.permutation(count) + rng.random()) / count
    subsets = SystematicScheme(q[order], size).subsets_at(starts)
    return np.sort(order[subsets], axis=1)
