"""Turn any source of randomness into one whole number that can be reported and stored."""

import secrets

import numpy as np

from .checks import whole_number
from .types import Seed

_BITS = 53  # survives JSON readers that hold numbers as doubles


def seed_from(rng: Seed) -> int:
    if rng is None:
        return secrets.randbits(_BITS)
    if isinstance(rng, int | np.integer):
        return whole_number(rng, "the seed", 0)
    return int(np.random.default_rng(rng).integers(2**_BITS))
