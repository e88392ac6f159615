"""The route of one stage: runs of narrow gates by `swaps`, and each wider gate gathered on its own."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Indices
from ..programs.gates import WIDEST_ROUTED, Gate, diagonal_sites
from . import swaps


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
