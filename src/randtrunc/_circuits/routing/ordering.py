"""Orders of the sites along the line in which few gates cross each bond."""

import math

import numpy as np

from ..._base.jit import kernel
from ..._base.types import Floats, Indices

# In neighbours visited, which take about a nanosecond each.
_LEAST_EFFORT = 2 * 10**6
_EFFORT_FOR_A_GATE = 4000
_MOST_EFFORT = 10**9
_LONGEST_MOVE = 12


def by_first_use(sites: Indices, n: int) -> Indices:
    """Return the sites in the order in which gates first act on them.

    `sites` has a row of three for each gate on several sites, padded with -1.
    """
    mentioned = np.concatenate([sites[sites >= 0], np.arange(n)])
    return np.argsort(np.unique(mentioned, return_index=True)[1])


def annealed(sites: Indices, n: int) -> Indices:
    """Return an order with a low sum of the squared numbers of gates across bonds, by annealing the best of
    three orders.
    """
    from scipy.sparse import csgraph, csr_array  # slow to import, and only distant gates need it

    ends = np.concatenate([sites[:, :2], sites[sites[:, 2] >= 0][:, [0, 2, 1, 2]].reshape(-1, 2)])
    both = np.concatenate([ends, ends[:, ::-1]]).astype(np.int32)
    graph = csr_array((np.ones(len(both)), (both[:, 0], both[:, 1])), shape=(n, n))

    def widths(order: Indices) -> Indices:
        at = np.sort(np.argsort(order)[ends], axis=1)
        return np.cumsum(np.bincount(at[:, 0], minlength=n) - np.bincount(at[:, 1], minlength=n))

    banded = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.intp)
    order = min([np.arange(n), by_first_use(sites, n), banded], key=lambda o: np.sum(widths(o) ** 2.0))
    effort = min(_MOST_EFFORT, max(_LEAST_EFFORT, _EFFORT_FOR_A_GATE * len(sites)))
    moves = int(effort / (_LONGEST_MOVE * (2 + graph.nnz / n)))
    crossing = np.append(0.0, widths(order))
    temperature = float(crossing.mean() * graph.data.mean())
    starts = graph.indptr.astype(np.intp)
    neighbours = graph.indices.astype(np.intp)
    rng = np.random.default_rng(0)
    best = order.copy()
    _anneal(order, crossing, starts, neighbours, graph.data, temperature, rng.random((3, min(moves, 10**6))))
    return min([best, order], key=lambda o: np.sum(widths(o) ** 2.0))


@kernel
def _anneal(
    order: Indices,
    crossing: Floats,
    starts: Indices,
    neighbours: Indices,
    weights: Floats,
    temperature: float,
    uniform: Floats,
) -> None:
    """Improve `order` in place.

    A move slides one site along the line, and `crossing[p]` counts the gates over the bond before place p.
    """
    n = order.size
    moves = uniform.shape[1]
    place = np.empty(n, np.intp)
    for p in range(n):
        place[order[p]] = p
    for move in range(moves):
        origin = int(uniform[0, move] * n)
        low = max(0, origin - _LONGEST_MOVE)
        high = min(n, origin + _LONGEST_MOVE + 1)
        goal = low + int(uniform[1, move] * (high - low))
        change = 0.0
        for attempt in range(2):
            step = 1 if goal > origin else -1
            for at in range(origin, goal, step):
                # Exchanging two neighbours changes only the bond between them.
                p = min(at, at + step)
                order[p], order[p + 1] = order[p + 1], order[p]
                place[order[p]] = p
                place[order[p + 1]] = p + 1
                width = crossing[p]
                for edge in range(starts[order[p]], starts[order[p] + 1]):
                    width += weights[edge] if place[neighbours[edge]] > p else -weights[edge]
                change += width**2 - crossing[p + 1] ** 2
                crossing[p + 1] = width
            if attempt or change <= -temperature * (1 - move / moves) * math.log(1 - uniform[2, move]):
                break
            origin, goal = goal, origin
