"""Where to fork a trajectory so that variance times CPU time is least.

In a quench nearly all the noise comes from the last cuts, while every step costs about the same. So the
early steps are run once and the late ones several times. With n_j copies alive at step j, the variance
is about sum noise_j / n_j and the cost is sum n_j.
"""

import numpy as np

from ..._base.types import Floats

_PRICES = 200  # of cost in units of variance, which are tried over four decades


def fork_positions(noise: Floats, most_forks: int) -> list[int]:
    """Return the steps before which every copy doubles, ascending. A step may occur more than once."""
    if not noise.any():
        return []
    noise_after = np.append(np.cumsum(noise[::-1])[::-1], 0) / noise.sum()
    cost_after = np.linspace(1, 0, noise.size + 1)
    copies = 2.0 ** np.arange(most_forks)[:, None]
    # Doubling `copies` before a step removes this much variance and adds this much cost.
    saved = noise_after / (2 * copies)
    spent = cost_after * copies

    best = np.full(most_forks, noise.size)
    best_product = 1.0
    levels = np.arange(most_forks)
    # At a fixed price of cost in units of variance, each fork can be placed on its own.
    for price in np.geomspace(1e-4, 1, _PRICES):
        positions = np.argmax(saved - price * spent, axis=1)
        product = (1 - saved[levels, positions].sum()) * (1 + spent[levels, positions].sum())
        if product < best_product and positions[0] > 0:
            best = positions
            best_product = product
    return sorted(int(position) for position in best if position < noise.size)
