"""Exact draws of coins conditioned on their count, by descending a tree of count distributions.

Node i has children 2i and 2i + 1, and the units are the leaves n to 2n - 1. A node holds the distribution
of the count below it, without the ends that are under 1e-24, so the tree takes O(n) memory.
"""

from typing import NamedTuple

import numpy as np

from .._base.jit import kernel, vector_kernel
from .._base.types import Floats, Indices

_NEGLIGIBLE = 1e-24


class CountTree(NamedTuple):
    """The distributions of the count below every node, packed into one table."""

    table: Floats  # node i occupies table[ends[i + 1] : ends[i]]
    ends: Indices
    least: Indices  # the count that each node's first entry stands for

    def draw(self, size: int, count: int, rng: np.random.Generator) -> Indices:
        """Return `count` rows of `size` units each, in no order."""
        with rng.bit_generator.lock:
            return _descend(*self, size, count, rng)


@vector_kernel
def count_tables(rare: Floats, sign: Floats) -> tuple[Floats, Indices, Indices]:
    """Return the fields of a `CountTree`, for coins as `rare_side` describes them."""
    n = rare.size
    table = np.empty(11 * n + 64)  # enough for all but nearly fair coins
    ends = np.zeros(2 * n + 1, np.intp)
    least = np.zeros(2 * n, np.intp)
    for node in range(2 * n - 1, n - 1, -1):
        start = ends[node + 1]
        r = rare[node - n]
        table[start], table[start + 1] = (1.0 - r, r) if sign[node - n] > 0 else (r, 1.0 - r)
        ends[node] = start + 2
    for node in range(n - 1, 0, -1):
        start = ends[node + 1]
        width = ends[2 * node] - ends[2 * node + 2] - 1
        if start + width > table.size:
            grown = np.empty(table.size + table.size // 4 + width)
            for i in range(start):
                grown[i] = table[i]
            table = grown
        left = table[ends[2 * node + 1] : ends[2 * node]]
        right = table[ends[2 * node + 2] : ends[2 * node + 1]]
        counts = table[start : start + width]
        counts[:] = 0.0
        for a in range(left.size):
            weight = left[a]
            shifted = counts[a:]
            for b in range(right.size):
                shifted[b] += weight * right[b]
        first = 0
        while counts[first] < _NEGLIGIBLE:
            first += 1
        while counts[width - 1] < _NEGLIGIBLE:
            width -= 1
        for i in range(width - first):
            counts[i] = counts[first + i]
        ends[node] = start + width - first
        least[node] = least[2 * node] + least[2 * node + 1] + first
    return table, ends, least


@kernel
def _descend(
    table: Floats, ends: Indices, least: Indices, size: int, count: int, rng: np.random.Generator
) -> Indices:
    n = least.size // 2
    draws = np.empty((count, size), np.intp)
    pending = np.empty((128, 2), np.intp)
    for row in range(count):
        pending[0, 0] = 1
        pending[0, 1] = size
        depth = 1
        filled = 0
        while depth:
            depth -= 1
            node = pending[depth, 0]
            wanted = pending[depth, 1]
            while node < n:
                left = 2 * node
                right = 2 * node + 1
                # Entry a of the left child goes with entry `both - a` of the right one.
                both = wanted - least[left] - least[right]
                low = max(0, both - (ends[right] - ends[right + 1] - 1))
                high = min(both, ends[left] - ends[left + 1] - 1)
                target = rng.random() * table[ends[node + 1] + wanted - least[node]]
                chosen = low
                for a in range(low, high + 1):
                    weight = table[ends[left + 1] + a] * table[ends[right + 1] + both - a]
                    if weight > 0.0:
                        chosen = a
                    target -= weight
                    if target < 0.0:
                        break
                in_left = least[left] + chosen
                if in_left == 0:
                    node = right
                    continue
                if in_left < wanted:
                    pending[depth, 0] = right
                    pending[depth, 1] = wanted - in_left
                    depth += 1
                node = left
                wanted = in_left
            draws[row, filled] = node - n
            filled += 1
    return draws
