"""From gates on any sites to *steps*, which act on neighbouring places of a line."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Indices
from . import swaps
from .gates import WIDEST_ROUTED, Embedding, Gate, caching_reordered, diagonal_sites, merged
from .swaps import NO_GATE

# The route of one stage: runs of narrow gates by `swaps`, and each wider gate gathered on its own.


class SwapRoute(NamedTuple):
    """The swaps and gates of one stage, in their order."""

    rows: Array  # as `swaps.route` gives them
    wide_orders: dict[int, list[int]]  # for a wide gate, which of its sites stands at each of its places
    line: Indices  # the site at each place afterwards


class StageRouter:
    """What routing must know of a stage's gates, whatever the order of the sites."""

    def __init__(self, gates: Sequence[Gate], dims: Sequence[int]) -> None:
        self._gates = gates
        # Rows of three, padded with -1. A wide gate's first three stand for it in the search for an order.
        self.sites = np.array([(*gate.sites, -1, -1)[:3] for gate in gates], np.intp).reshape(-1, 3)
        flags = [(*diagonal, False, False)[:3] for diagonal in diagonal_sites(gates, dims)]
        diagonal = np.array(flags, bool).reshape(-1, 3)
        wide = [index for index, gate in enumerate(gates) if len(gate.sites) > WIDEST_ROUTED]
        self._level = np.zeros(len(gates), np.intp)
        self._runs = [
            slice(before + 1, after) for before, after in itertools.pairwise([-1, *wide, len(gates)])
        ]
        for run in self._runs:
            self._level[run] = swaps.levels(self.sites[run], diagonal[run], len(dims))

    def route(self, line: Indices, home: Indices, stay: bool, end: Indices | None, room: int) -> SwapRoute:
        """Return the route that begins with the sites in `line`.

        Unless they `stay`, they return `home`. `end` has their places at the end.
        """
        line = line.copy()
        parts = []
        wide_orders = {}
        for run in self._runs:
            queue = run.start + np.argsort(self._level[run], kind="stable")
            is_last = run is self._runs[-1]
            goes_home = end is home if is_last else not stay
            parts.append(swaps.route(self.sites, self._level, queue, line, home, stay, goes_home, room))
            if not is_last:
                rows, wide_orders[run.stop] = _gathered(run.stop, self._gates[run.stop].sites, line)
                parts.append(rows)
                if not stay:
                    parts.append(self._sorted(line, home, room))
        if end is not None and end is not home:
            parts.append(self._sorted(line, end, room))
        return SwapRoute(np.concatenate(parts), wide_orders, line)

    def _sorted(self, line: Indices, places: Indices, room: int) -> Array:
        no_gates = np.zeros(0, np.intp)
        return swaps.route(self.sites, self._level, no_gates, line, places, True, True, room)


def _gathered(gate: int, sites: Sequence[int], line: Indices) -> tuple[Array, list[int]]:
    """Return the rows that bring the sites to the middle one of them and apply the gate, and the sites' order
    there.
    """
    places = np.argsort(line)[list(sites)]
    order = np.argsort(places).tolist()
    members = places[order].tolist()
    middle = len(members) // 2
    start = members[middle] - middle
    exchanges: list[int] = []
    for rank in reversed(range(middle)):
        exchanges += range(members[rank], start + rank)
    for rank in range(middle + 1, len(members)):
        exchanges += reversed(range(start + rank, members[rank]))
    for place in exchanges:
        line[[place, place + 1]] = line[[place + 1, place]]
    rows = [(place, swaps.NO_GATE, 1, 2, 0, 1) for place in exchanges]
    rows.append((start, gate, 0, len(members), 0, 1))
    return np.array(rows, np.int32), order


# Steps on neighbouring places of a line, which are all that a simulator has to carry out.
#
# A *place* is a position on the line of tensors. Swaps move the caller's sites from place to place.


class Step(NamedTuple):
    """Apply a matrix to `width` places from `site` on, and cut the bonds between them.

    With width 0, only cut the bond after `site`.
    """

    width: int
    site: int
    matrix: Array | None = None
    unitary: bool = True
    log_scale: float = 0.0  # taken out of a matrix that is not unitary
    swap: bool = False  # exchange the two places after the matrix
    rightward: bool = True  # which end the centre is left on
    embedding: Embedding | None = None  # where the matrix acts, if the one site is a whole state vector


def steps_of_member(steps: Sequence[Step], member: int | Indices) -> list[Step]:
    """Return the steps with one member's matrix, or those of several, in the place of each stack."""
    chosen = []
    for step in steps:
        if step.matrix is not None and step.matrix.ndim == 3:
            step = Step(step.width, step.site, step.matrix[member], *step[3:])
        chosen.append(step)
    return chosen


def _step(gate: Gate, site: int) -> Step:
    return Step(len(gate.sites), site, gate.matrix, bool(gate.unitary), gate.log_scale)


def in_layers(stages: Sequence[Sequence[Gate]], dims: Sequence[int]) -> list[list[Step]]:
    """Return each stage's steps for gates on one or two sites, layer by layer.

    A distant gate is swapped there and back.
    """
    steps_by_stage = []
    centre = 0
    for given in stages:
        gates = merged(given, dims, absorb=True)
        steps = list[Step]()
        for layer in _layers([gate for gate in gates if len(gate.sites) == 2]):
            layer.sort(key=lambda gate: gate.sites)
            backwards = abs(layer[-1].sites[1] - centre) < abs(layer[0].sites[0] - centre)
            for gate in reversed(layer) if backwards else layer:
                centre, last = gate.sites
                there = [Step(2, site, swap=True) for site in range(centre, last - 1)]
                steps += [*there, _step(gate, last - 1), *reversed(there)]
        for i, step in enumerate(steps):
            upcoming = steps[i + 1].site if i + 1 < len(steps) else len(dims) // 2
            if upcoming <= step.site:
                steps[i] = Step(*step[:-2], rightward=False)
        steps_by_stage.append(steps + [_step(gate, gate.sites[0]) for gate in gates if len(gate.sites) == 1])
    return steps_by_stage


def _layers(pairs: list[Gate]) -> list[list[Gate]]:
    """Return runs of consecutive gates with no site in common. Within a run, the order is free."""
    layers: list[list[Gate]] = []
    busy: set[int] = set()
    for pair in pairs:
        if not layers or busy.intersection(pair.sites):
            layers.append([])
            busy.clear()
        layers[-1].append(pair)
        busy.update(pair.sites)
    return layers


def along_route(route: SwapRoute, gates: Sequence[Gate], dims: Sequence[int]) -> list[Step]:
    """Return the steps for the rows of a route.

    They are made from the last on, since each must know where the next acts.
    """
    steps = list[Step]()
    upcoming = len(dims) // 2
    reorder = caching_reordered()
    swaps: dict[tuple[int, bool], Step] = {}  # a long route is mostly these
    chunks = (route.rows[::-1][start : start + 2**16].tolist() for start in range(0, len(route.rows), 2**16))
    for place, index, swap, width, first, second in itertools.chain.from_iterable(chunks):
        exchanged: list[int] = []
        while width == 3 and steps and steps[-1].matrix is None and place <= steps[-1].site <= place + 1:
            # Swaps within a gate on three qubits only reorder its rows.
            exchanged.append(steps.pop().site - place)
            upcoming = next((step.site for step in reversed(steps) if step.width > 1), len(dims) // 2)
        rightward = upcoming > place
        upcoming = place if width > 1 else upcoming
        if index == NO_GATE:
            if (place, rightward) not in swaps:
                swaps[place, rightward] = Step(2, place, None, True, 0.0, True, rightward)
            steps.append(swaps[place, rightward])
            continue
        matrix, sites, log_scale, unitary = gates[index]
        if index in route.wide_orders:
            matrix = reorder(matrix, [dims[site] for site in sites], route.wide_orders[index])
        elif width > 1 and (first, second) != (0, 1):
            offsets = [first, second, 3 - first - second][:width]
            order = sorted(range(width), key=offsets.__getitem__)
            matrix = reorder(matrix, [dims[site] for site in sites], order)
        for offset in exchanged:
            matrix = matrix.reshape(-1, 2, 2, 2, 8).swapaxes(offset + 1, offset + 2).reshape(matrix.shape)
        steps.append(Step(width, place, matrix, bool(unitary), log_scale, bool(swap), rightward))
    return steps[::-1]
