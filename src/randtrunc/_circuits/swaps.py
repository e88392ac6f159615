"""Swaps and orders of the sites, which bring each gate's sites together on a line.

Sites either stay where the swaps leave them, or one at a time visits others and then goes home. Staying
takes fewer swaps; going home keeps an order that suits the state. A swap next to a gate on the same bond
is free. Everything here is integer arithmetic, so every machine finds the same route: a checkpoint relies
on that, and on this file staying as it is.
"""

import math

import numpy as np

from .._base.jit import kernel, subroutine
from .._base.types import Array, Floats, Indices

# Columns of a route. The offsets from the place of the gate's first two sites follow.
PLACE = 0
GATE = 1
SWAP = 2
WIDTH = 3
NO_GATE = -1
_Row = tuple[int, int, int, int, int, int]
_CHOICES = 256  # commuting gates among which the nearest goes next
_LOOKAHEAD = 48
_MEETING_POINTS = 8


@kernel
def levels(sites: Indices, diagonal: Array, n: int) -> Indices:
    """Return a level for each gate, so that gates of one level commute.

    One-site gates get even levels, and the others odd ones.
    """
    level = np.empty(len(sites), np.intp)
    # For each site: the last level of any gate on it, and of any that is not diagonal on it.
    last = np.full(n, -1, np.intp)
    last_general = np.full(n, -1, np.intp)
    for g in range(len(sites)):
        earliest = 0
        for i in range(_width(sites, g)):
            site = sites[g, i]
            blocker = last_general[site] if diagonal[g, i] else last[site]  # diagonal gates commute
            earliest = max(earliest, blocker + 1)
        # Gates on one site take the even levels, and wider ones the odd.
        is_wide = sites[g, 1] >= 0
        level[g] = earliest + (earliest + is_wide) % 2
        for i in range(_width(sites, g)):
            last[sites[g, i]] = max(last[sites[g, i]], level[g])
            if not diagonal[g, i]:
                last_general[sites[g, i]] = level[g]
    return level


@subroutine
def _width(sites: Indices, g: int) -> int:
    if sites[g, 1] < 0:
        return 1
    return 2 if sites[g, 2] < 0 else 3


@kernel
def route(
    sites: Indices,
    level: Indices,
    queue: Indices,
    line: Indices,
    home: Indices,
    stay: bool,
    back: bool,
    room: int,
) -> Array:
    """Return rows (place, gate, swap, width, offsets) for the gates in `queue`, which is sorted by level.

    `line` holds the site at each place, and is updated. `home` is each site's own place, to which all go at
    the end if `back`. A route that needs more than `room` rows is cut off above that length.
    """
    n = line.size
    rows = [(0, 0, 0, 0, 0, 0)][:0]
    place = np.empty(n, np.intp)
    members = np.empty(3, np.intp)
    for p in range(n):
        place[line[p]] = p
    visitor, centre, low, high = -1, 0, n, 0  # only the places from low to high are out of order
    for head in range(queue.size):
        if len(rows) > room:
            break
        if sites[queue[head], 1] < 0:
            rows.append((place[sites[queue[head], 0]], queue[head], 0, 1, 0, 0))
            continue
        _bring_nearest_forward(sites, level, queue, head, place, centre, visitor)
        g = queue[head]
        width = _width(sites, g)
        if not stay and (width == 3 or visitor not in (sites[g, 0], sites[g, 1])):
            _sort(rows, line, place, home, low, high, room)
            visitor = -1
            low = n
            high = 0
        for i in range(width):
            members[i] = place[sites[g, i]]
        for i in (0, width - 2, 0):
            if members[i] > members[i + 1]:
                members[i], members[i + 1] = members[i + 1], members[i]
        first = members[0]
        last = members[width - 1] - width + 1
        if visitor >= 0:
            start = last if place[visitor] == first else first
        else:
            distance = last - first
            stride = distance // _MEETING_POINTS if stay else distance
            stride = max(1, stride)
            start = _meeting_point(sites, level, queue, head, place, members[:width], stride, centre)
        if not stay and first < last:
            low = min(low, first)
            high = max(high, members[width - 1])
            if width == 2 and visitor < 0:
                origin = first if start == last else members[1]
                visitor = line[origin]
        for i in range(width - 1, -1, -1):
            for p in range(members[i], start + i):
                _swap(rows, line, place, p)
        for i in range(width):
            for p in range(members[i] - 1, start + i - 1, -1):
                _swap(rows, line, place, p)
        a = place[sites[g, 0]] - start
        b = place[sites[g, 1]] - start
        if width == 2 and len(rows) and rows[-1][PLACE] == start and rows[-1][GATE] == NO_GATE:
            rows[-1] = (start, g, 1, 2, b, a)
        else:
            rows.append((start, g, 0, width, a, b))
        centre = start
    if back:
        _sort(rows, line, place, home, 0, n - 1, room)
    table = np.empty((len(rows), 6), np.int32)
    for r in range(len(rows)):
        for column in range(6):
            table[r, column] = rows[r][column]
    return table


@subroutine
def _swap(rows: list[_Row], line: Indices, place: Indices, p: int) -> None:
    line[p], line[p + 1] = line[p + 1], line[p]
    place[line[p]] = p
    place[line[p + 1]] = p + 1
    if not len(rows) or rows[-1][PLACE] != p or rows[-1][WIDTH] != 2:
        rows.append((p, NO_GATE, 1, 2, 0, 1))
    elif rows[-1][GATE] == NO_GATE:
        rows.pop()
    else:
        _, gate, swap, _, a, b = rows[-1]
        rows[-1] = (p, gate, 1 - swap, 2, a, b)


@subroutine
def _sort(
    rows: list[_Row], line: Indices, place: Indices, home: Indices, low: int, high: int, room: int
) -> None:
    for end in range(low + 1, high + 1):
        p = end
        while p > low and home[line[p - 1]] > home[line[p]] and len(rows) <= room:
            p -= 1
            _swap(rows, line, place, p)


@subroutine
def _bring_nearest_forward(
    sites: Indices, level: Indices, queue: Indices, head: int, place: Indices, centre: int, visitor: int
) -> None:
    """Move the cheapest gate of the present level to the head of the queue.

    A swap costs an SVD and a cut, and moving the centre only a QR.
    """
    best = head
    least = 1 << 60
    for at in range(head, min(queue.size, head + _CHOICES)):
        g = queue[at]
        if level[g] != level[queue[head]]:
            break
        a = place[sites[g, 0]]
        b = place[sites[g, 1]]
        c = place[sites[g, _width(sites, g) - 1]]
        first = min(a, b, c)
        last = max(a, b, c)
        cost = 8 * (last - first) + min(abs(first - centre), abs(last - 1 - centre))
        if visitor >= 0 and visitor not in (sites[g, 0], sites[g, 1]):
            cost += 8 * place.size
        if cost < least:
            best = at
            least = cost
    queue[head], queue[best] = queue[best], queue[head]


@subroutine
def _meeting_point(
    sites: Indices,
    level: Indices,
    queue: Indices,
    head: int,
    place: Indices,
    members: Indices,
    stride: int,
    centre: int,
) -> int:
    """Return where to gather the sites at the ascending places `members`, so that coming gates are short."""
    first = members[0]
    last = members[-1] - members.size + 1
    best = first
    least = 1 << 60
    stop = last + stride if first < last else first
    for option in range(first, stop, stride):
        start = min(option, last)
        cost = 0
        weight = 1024
        seen = 0
        for i in range(members.size):
            cost += 1024 * abs(members[i] - start - i)
        for at in range(head + 1, min(queue.size, head + 8 * _LOOKAHEAD)):
            g = queue[at]
            if sites[g, 1] < 0:
                continue
            if level[g] != level[queue[at - 1]]:
                weight = weight * 3 // 4
            low = 1 << 60
            high = 0
            for i in range(_width(sites, g)):
                p = _gathered(place[sites[g, i]], members, start)
                low = min(low, p)
                high = max(high, p)
            cost += weight * (high - low)
            seen += 1
            if seen == _LOOKAHEAD or not weight:
                break
        # At a tie, the site that is nearer the centre does the moving.
        cost -= abs(start - centre) > abs(first + last - start - centre)
        if cost < least:
            best = start
            least = cost
    return int(best)


@subroutine
def _gathered(p: int, members: Indices, start: int) -> int:
    """Return the new place of what is at p, once the members stand together from `start` on."""
    rank = p
    for i in range(members.size):
        if members[i] == p:
            return start + i
        rank -= members[i] < p
    return rank if rank < start else rank + members.size


# Orders of the sites along the line in which few gates cross each bond.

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
