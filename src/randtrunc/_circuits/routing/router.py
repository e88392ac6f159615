"""From the gates that matter to the plans worth trying: in what order of the sites, and by what route."""

import functools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..._base.types import Indices
from ..programs.gates import Gate
from ..programs.simplify import Scope
from . import ordering, swaps
from .itinerary import Itinerary, Route
from .steps import Step, along_route, in_layers

MAX_STEPS = 50_000_000
_NEARLY_DIRECT = 2.5  # times the steps that the gates take by themselves
_MOST_TIMES_THE_SHORTEST = 6
_SPARE_STEPS = 100


class Strategy(NamedTuple):
    """With the circuit and what is measured, this fixes every cut. Checkpoints store it."""

    routing: Literal["layers", "stay", "home"]
    order: tuple[int, ...]  # the site at each place, at the start; sites that do not matter are left out


class Plan(NamedTuple):
    strategy: Strategy
    stages: list[list[Step]]
    places: list[dict[int, int]]  # after each stage, the place of each of the caller's sites


class Planner:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self._routes: dict[Strategy, list[Route]] = {}
        self._lengths: dict[Strategy, int] = {}  # the cuts that each of those makes

    def candidates(self) -> Iterator[Plan]:
        """The likeliest first, so that the search for more can be spared if it proves exact."""
        given = tuple(self.scope.sites)
        if self.scope.is_local():
            yield self.plan(Strategy("layers", given))
            return
        direct = self._direct_strategy(MAX_STEPS)
        if direct is not None:
            yield self.plan(direct)
        if self.scope.is_product and len(self._joint_sites):
            best = tuple(given[i] for i in ordering.annealed(self._joint_sites, len(given)))
            self._consider(Strategy("stay", best), MAX_STEPS)
            self._consider(Strategy("home", best), MAX_STEPS)
        self._consider(Strategy("home", given), MAX_STEPS)
        if not self._lengths:
            raise ValueError(
                f"bringing the gates' sites together takes more than {MAX_STEPS} steps; use a shorter circuit"
            )
        for strategy in sorted(self._lengths, key=self._lengths.__getitem__):
            if strategy != direct and self._lengths[strategy] <= self._longest_worth_trying():
                yield self.plan(strategy)

    def direct_plan(self) -> Plan | None:
        """One with hardly more steps than gates, if there is such. Finding out takes no longer than those."""
        if self.scope.is_local():
            return self.plan(Strategy("layers", tuple(self.scope.sites)))
        direct = self._direct_strategy(int(_NEARLY_DIRECT * self._own_cuts))
        return None if direct is None else self.plan(direct)

    def plan(self, strategy: Strategy) -> Plan:
        if strategy.routing == "layers":
            return self._layered(strategy)
        routes = self._routes.get(strategy) or self._routed(strategy, MAX_STEPS) or []
        stages = [
            along_route(route, gates, self.scope.dims)
            for route, gates in zip(routes, self.scope.stages, strict=True)
        ]
        lines = [route.line[: len(strategy.order)].tolist() for route in routes]
        return Plan(strategy, stages, self._places(lines))

    def _direct_strategy(self, room: int) -> Strategy | None:
        """One that needs few swaps, from an order that takes no search."""
        given = tuple(self.scope.sites)
        if self.scope.is_product:
            by_first_use = ordering.by_first_use(self._joint_sites, len(given))
            self._consider(Strategy("stay", tuple(given[i] for i in by_first_use)), room)
        self._consider(Strategy("stay", given), room)
        shortest = min(self._lengths, key=self._lengths.__getitem__, default=None)
        is_direct = shortest is not None and self._lengths[shortest] <= _NEARLY_DIRECT * self._own_cuts
        return shortest if is_direct else None

    def _longest_worth_trying(self) -> int:
        return _MOST_TIMES_THE_SHORTEST * min(self._lengths.values(), default=MAX_STEPS) + _SPARE_STEPS

    def _consider(self, strategy: Strategy, room: int) -> None:
        if strategy in self._lengths:
            return
        routes = self._routed(strategy, min(room, self._longest_worth_trying()))
        if routes is not None:
            self._routes[strategy] = routes
            self._lengths[strategy] = sum(int((route.rows[:, swaps.WIDTH] - 1).sum()) for route in routes)

    @functools.cached_property
    def _itineraries(self) -> list[Itinerary]:
        return [Itinerary(gates, self.scope.dims) for gates in self.scope.stages]

    @functools.cached_property
    def _joint_sites(self) -> Indices:
        """A row for each gate on several sites, which are counted among those that matter."""
        sites = np.concatenate([each.sites[each.sites[:, 1] >= 0] for each in self._itineraries])
        return np.where(sites < 0, -1, np.searchsorted(self.scope.sites, sites))

    @property
    def _own_cuts(self) -> int:
        return int(np.count_nonzero(self._joint_sites >= 0)) - len(self._joint_sites)

    def _layered(self, strategy: Strategy) -> Plan:
        rank = {site: place for place, site in enumerate(strategy.order)}
        stages: Sequence[Sequence[Gate]] = self.scope.stages
        if len(rank) < len(self.scope.dims):
            stages = [[gate.moved(rank) for gate in gates] for gates in stages]
        steps = in_layers(stages, [self.scope.dims[site] for site in strategy.order])
        return Plan(strategy, steps, self._places([strategy.order] * len(steps)))

    def _places(self, lines: Sequence[Sequence[int]]) -> list[dict[int, int]]:
        """Stages with the same places share one dictionary."""
        holders = self.scope.holders
        places: list[dict[int, int]] = []
        for index, (line, holder) in enumerate(zip(lines, holders, strict=True)):
            if index and line == lines[index - 1] and holder is holders[index - 1]:
                places.append(places[-1])
                continue
            place_of = {site: place for place, site in enumerate(line)}
            places.append({site: place_of[held] for site, held in holder.items() if held in place_of})
        return places

    def _routed(self, strategy: Strategy, room: int) -> list[Route] | None:
        """A route for each stage. None if they take more than `room` swaps."""
        left_out = sorted(set(range(len(self.scope.dims))) - set(strategy.order))
        line = np.array([*strategy.order, *left_out], np.intp)
        home = np.argsort(line)
        stay = strategy.routing == "stay"
        end = None if stay else home
        ends: list[Indices | None] = [end] * len(self._itineraries)
        ends[-1] = np.argsort(list(self.scope.holders[-1].values())) if self.scope.is_whole else None
        room += sum(map(len, self.scope.stages))
        routes = []
        for itinerary, end in zip(self._itineraries, ends, strict=True):
            route = itinerary.route(line, home, stay, end, room)
            room -= len(route.rows)
            if room < 0:
                return None
            routes.append(route)
            line = route.line
        return routes
