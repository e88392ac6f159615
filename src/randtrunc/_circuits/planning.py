"""From a circuit to the plans worth trying: which gates, in what order of the sites, by what route."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from .._base.types import Array
from . import ordering, routing
from .gates import SWAP, Gate, checked, log_stretch, merged, reordered
from .itinerary import Itinerary, Route
from .light_cone import within_light_cone
from .steps import Step, along_route, in_layers

MAX_STEPS = 50_000_000
_NEARLY_DIRECT = 2.5  # times the steps that the gates take by themselves
_MOST_TIMES_THE_SHORTEST = 6


class Strategy(NamedTuple):
    """With the circuit and what is measured, this fixes every cut. Checkpoints store it."""

    routing: Literal["swap back", "layers", "stay", "home"]  # the first is version 1's, on all the gates
    order: tuple[int, ...]  # the site at each place, at the start; sites that do not matter are left out


class Plan(NamedTuple):
    strategy: Strategy
    stages: list[list[Step]]
    places: list[dict[int, int]]  # after each stage, the place of each of the caller's sites


class Planner:
    """`stages` are the gates between measurements.

    `measured` gives, for the light cone, what is measured on each site. Without it the whole state is
    wanted, in the caller's order. Sites can be reordered and left out only if the state `is_product`.
    """

    def __init__(
        self,
        stages: Sequence[Sequence[Gate]],
        dims: Sequence[int],
        measured: Mapping[int, int] | None,
        is_product: bool,
    ) -> None:
        self._dims, self._is_product, self._whole = dims, is_product, measured is None
        self._given = [checked(gates) for gates in stages]
        self.stretch = log_stretch(list(itertools.chain(*self._given)))
        # From here on a site is named for where it started, and `_holders` say which holds a caller's site.
        self._stages, self._holders = _without_distant_swaps(self._given, dims)
        self._sites = list(range(len(dims)))
        if measured is not None and self.stretch == 0:
            self._stages = [merged(gates, dims, absorb=False) for gates in self._stages]
            at_stages = [{holder[site]: kind for site, kind in measured.items()} for holder in self._holders]
            self._stages, reached = within_light_cone(self._stages, at_stages, dims)
            self._sites = (reached or [0]) if is_product else self._sites
        elif not self._is_local():
            self._stages = [merged(gates, dims, absorb=False) for gates in self._stages]

    def _is_local(self) -> bool:
        if self._whole and self._holders[-1] != sorted(self._holders[-1]):
            return False
        rank = {site: place for place, site in enumerate(self._sites)}
        gates = itertools.chain(*self._stages)
        return all(rank[gate.sites[-1]] - rank[gate.sites[0]] < 2 for gate in gates)

    def candidates(self) -> Iterator[Plan]:
        """The likeliest first, so that the search for more can be spared if it proves exact."""
        given = tuple(self._sites)
        if self._is_local():
            yield self.plan(Strategy("layers", given))
            return
        routes: dict[Strategy, list[Route]] = {}
        lengths: dict[Strategy, int] = {}

        def consider(*strategies: Strategy) -> None:
            for strategy in strategies:
                room = min([MAX_STEPS, *(_MOST_TIMES_THE_SHORTEST * n + 100 for n in lengths.values())])
                if strategy not in lengths and (found := self._routes(strategy, room)) is not None:
                    routes[strategy] = found
                    lengths[strategy] = sum(
                        int(route.rows[:, routing.WIDTH].sum()) - len(route.rows) for route in found
                    )

        joint = np.concatenate([each.sites[each.sites[:, 1] >= 0] for each in self._itineraries])
        local = np.where(joint < 0, -1, np.searchsorted(given, joint))
        if self._is_product:
            consider(Strategy("stay", tuple(given[i] for i in ordering.by_first_use(local, len(given)))))
        consider(Strategy("stay", given))
        tried = None
        if lengths and min(lengths.values()) <= _NEARLY_DIRECT * (np.count_nonzero(joint >= 0) - len(joint)):
            tried = min(lengths, key=lengths.__getitem__)
            yield self._routed(tried, routes[tried])
        if self._is_product and len(joint):
            best = tuple(given[i] for i in ordering.annealed(local, len(given)))
            consider(Strategy("stay", best), Strategy("home", best))
        consider(Strategy("home", given))
        if not lengths:
            raise ValueError(
                f"bringing the gates' sites together takes more than {MAX_STEPS} steps; use a shorter circuit"
            )
        for strategy in sorted(lengths, key=lengths.__getitem__):
            if (
                strategy != tried
                and lengths[strategy] <= _MOST_TIMES_THE_SHORTEST * min(lengths.values()) + 100
            ):
                yield self._routed(strategy, routes[strategy])

    def plan(self, strategy: Strategy) -> Plan:
        if strategy.routing in ("stay", "home"):
            return self._routed(strategy, self._routes(strategy, MAX_STEPS) or [])
        is_version_1 = strategy.routing == "swap back"
        rank, dims = (
            {site: i for i, site in enumerate(strategy.order)},
            [self._dims[s] for s in strategy.order],
        )
        stages, centre = [], 0
        for gates in self._given if is_version_1 else self._stages:
            if len(rank) < len(self._dims):
                gates = [Gate(g.matrix, tuple(map(rank.__getitem__, g.sites)), *g[2:]) for g in gates]
            steps, centre = in_layers(gates, dims, centre)
            stages.append(steps)
        if is_version_1:
            return Plan(strategy, stages, [rank] * len(stages))
        return Plan(strategy, stages, self._places([strategy.order] * len(stages)))

    def _places(self, lines: Sequence[Sequence[int]]) -> list[dict[int, int]]:
        """Stages with the same places share one dictionary."""
        places: list[dict[int, int]] = []
        for index, (line, holder) in enumerate(zip(lines, self._holders, strict=True)):
            if index and line == lines[index - 1] and holder is self._holders[index - 1]:
                places.append(places[-1])
                continue
            at = {site: place for place, site in enumerate(line)}
            places.append({site: at[held] for site, held in enumerate(holder) if held in at})
        return places

    @functools.cached_property
    def _itineraries(self) -> list[Itinerary]:
        return [Itinerary(gates, self._dims) for gates in self._stages]

    def _routes(self, strategy: Strategy, room: int) -> list[Route] | None:
        """One for each stage. None if they take more than `room` swaps."""
        left_out = sorted(set(range(len(self._dims))) - set(strategy.order))
        line = np.array([*strategy.order, *left_out], np.intp)
        home = np.argsort(line)
        stay = strategy.routing == "stay"
        room += sum(map(len, self._stages))
        routes = []
        for itinerary in self._itineraries:
            if itinerary is not self._itineraries[-1]:
                end = None if stay else home
            else:
                end = np.argsort(self._holders[-1]) if self._whole else None
            route = itinerary.route(line, home, stay, end, room)
            room -= len(route.rows)
            if room < 0:
                return None
            routes.append(route)
            line = route.line
        return routes

    def _routed(self, strategy: Strategy, routes: list[Route]) -> Plan:
        stages = [
            along_route(route, gates, self._dims) for route, gates in zip(routes, self._stages, strict=True)
        ]
        lines = [route.line[: len(strategy.order)].tolist() for route in routes]
        return Plan(strategy, stages, self._places(lines))


def _without_distant_swaps(
    stages: Sequence[Sequence[Gate]], dims: Sequence[int]
) -> tuple[list[list[Gate]], list[list[int]]]:
    """A swap of distant qubits only renames them. One of neighbours is the caller's routing, and stays."""
    holder, result, holders = list(range(len(dims))), [], []
    is_swap: dict[int, bool] = {}
    turned: dict[tuple[int, ...], Array] = {}
    renamed = False
    for gates in stages:
        kept, shared = [], True
        for gate in gates:
            matrix, sites = gate[:2]
            if len(sites) == 2 and sites[1] - sites[0] > 1:
                if id(matrix) not in is_swap:
                    is_swap[id(matrix)] = np.array_equal(matrix, SWAP)
                if is_swap[id(matrix)] and dims[sites[0]] == 2:
                    holder = list(holder) if shared else holder
                    holder[sites[0]], holder[sites[1]] = holder[sites[1]], holder[sites[0]]
                    renamed, shared = True, False
                    continue
            if renamed:
                held = [holder[site] for site in sites]
                order = sorted(range(len(held)), key=held.__getitem__)
                key = (id(matrix), dims[sites[0]], *order)
                if key not in turned:
                    turned[key] = reordered(matrix, [dims[site] for site in sites], order)
                gate = Gate(turned[key], tuple(sorted(held)), *gate[2:])
            kept.append(gate)
        result.append(kept)
        holders.append(holder)
    return result, holders
