"""The ways worth trying to put a program on a line: in what order of the sites, and by what route."""

import functools
from collections.abc import Iterator, Sequence
from typing import Literal, TypeAlias, cast

import numpy as np

from .._base.types import Indices
from . import swaps
from .programs import Program
from .steps import StageRouter, Step, SwapRoute, along_route, in_layers

MAX_STEPS = 50_000_000
_NEARLY_DIRECT = 2.5  # times the steps that the gates take by themselves
_MOST_TIMES_THE_SHORTEST = 6  # a route with so many more cuts is not worth a pilot
_SPARE_STEPS = 100
_ORDERINGS = {"first use": swaps.by_first_use, "annealed": swaps.annealed}


# How gates are routed, and the site at each place at the start. Sites that do not matter are left out.
# With the program, this fixes every cut. Checkpoints store it. A "dense" state needs no route.
Strategy: TypeAlias = tuple[Literal["layers", "stay", "home", "dense"], tuple[int, ...]]


class Router:
    """Finds the strategies for one program, and lays out the steps of each."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._given = tuple(program.sites)
        self._orders = {"given": self._given}
        self._routes: dict[Strategy, list[SwapRoute]] = {}
        self._lengths: dict[Strategy, int] = {}  # the cuts that each of those makes

    def strategies(self, preferred: tuple[str, str] | None = None) -> Iterator[Strategy]:
        """Yield the strategies worth trying.

        The likeliest is first, so that the search for more is spared if it proves good enough.

        `preferred` is the routing, and the `source_of` the order, that served a similar program.
        """
        if self._is_local:
            yield "layers", self._given
            return
        likeliest = None
        if preferred is not None and preferred[0] in ("stay", "home") and self._may_reorder:
            likeliest = cast(Strategy, (preferred[0], self._order(preferred[1])))
            yield likeliest
        yield from (strategy for strategy in self._searched() if strategy != likeliest)

    def source_of(self, strategy: Strategy) -> str:
        """Return the name of the ordering that gave a strategy's order of the sites."""
        return next((source for source, order in self._orders.items() if order == strategy[1]), "given")

    @property
    def _may_reorder(self) -> bool:
        return self._program.is_product and len(self._joint_sites) > 0

    def _order(self, source: str) -> tuple[int, ...]:
        if source not in self._orders:
            places = _ORDERINGS[source](self._joint_sites, len(self._given))
            self._orders[source] = tuple(self._given[place] for place in places)
        return self._orders[source]

    def _searched(self) -> Iterator[Strategy]:
        direct = self._direct_strategy(MAX_STEPS)
        if direct is not None:
            yield direct
        if self._may_reorder:
            self._consider(("stay", self._order("annealed")), MAX_STEPS)
            self._consider(("home", self._order("annealed")), MAX_STEPS)
        self._consider(("home", self._given), MAX_STEPS)
        if not self._lengths:
            raise ValueError(
                f"bringing the gates' sites together takes more than {MAX_STEPS} steps; use a shorter circuit"
            )
        for strategy in sorted(self._lengths, key=self._lengths.__getitem__):
            if strategy != direct and self._lengths[strategy] <= self._longest_worth_trying():
                yield strategy

    def direct(self) -> Strategy | None:
        """Return a strategy with hardly more steps than gates, or None.

        Finding out takes no longer than those steps.
        """
        if self._is_local:
            return "layers", self._given
        return self._direct_strategy(int(_NEARLY_DIRECT * self._own_cuts))

    def lay_out(self, strategy: Strategy) -> tuple[list[list[Step]], list[dict[int, int]]]:
        """Return the steps of each stage, and after each the place of each of the caller's sites."""
        routing, order = strategy
        if routing == "layers":
            stages = self._in_layers(order)
            return stages, self._places([order] * len(stages))
        routes = self._routes.get(strategy) or self._routed(strategy, MAX_STEPS) or []
        stages = [
            along_route(route, gates, self._program.dims)
            for route, gates in zip(routes, self._program.stages, strict=True)
        ]
        lines = [route.line[: len(order)].tolist() for route in routes]
        return stages, self._places(lines)

    @functools.cached_property
    def _is_local(self) -> bool:
        return self._program.is_local()

    def _direct_strategy(self, room: int) -> Strategy | None:
        """Return a strategy that needs few swaps from an order that takes no search, or None."""
        if self._program.is_product:
            self._consider(("stay", self._order("first use")), room)
        self._consider(("stay", self._given), room)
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
    def _stage_routers(self) -> list[StageRouter]:
        return [StageRouter(gates, self._program.dims) for gates in self._program.stages]

    @functools.cached_property
    def _joint_sites(self) -> Indices:
        """A row for each gate on several sites, which are counted among those that matter."""
        sites = np.concatenate([each.sites[each.sites[:, 1] >= 0] for each in self._stage_routers])
        return np.where(sites < 0, -1, np.searchsorted(self._program.sites, sites))

    @property
    def _own_cuts(self) -> int:
        return int(np.count_nonzero(self._joint_sites >= 0)) - len(self._joint_sites)

    def _in_layers(self, order: Sequence[int]) -> list[list[Step]]:
        rank = {site: place for place, site in enumerate(order)}
        stages = self._program.stages
        if len(rank) < len(self._program.dims):
            stages = [[gate.moved(rank) for gate in gates] for gates in stages]
        return in_layers(stages, [self._program.dims[site] for site in order])

    def _places(self, lines: Sequence[Sequence[int]]) -> list[dict[int, int]]:
        """Return the place of each site after each stage.

        Stages with the same places share one dictionary.
        """
        holders = self._program.holders
        places: list[dict[int, int]] = []
        for index, (line, holder) in enumerate(zip(lines, holders, strict=True)):
            if index and line == lines[index - 1] and holder is holders[index - 1]:
                places.append(places[-1])
                continue
            place_of = {site: place for place, site in enumerate(line)}
            places.append({site: place_of[held] for site, held in holder.items() if held in place_of})
        return places

    def _routed(self, strategy: Strategy, room: int) -> list[SwapRoute] | None:
        """Return a route for each stage, or None if they take more than `room` swaps."""
        routing, order = strategy
        left_out = sorted(set(range(len(self._program.dims))) - set(order))
        line = np.array([*order, *left_out], np.intp)
        home = np.argsort(line)
        stay = routing == "stay"
        callers_order = None
        if self._program.is_whole:
            callers_order = np.argsort(list(self._program.holders[-1].values()))
        between_stages = None if stay else home
        ends = [*[between_stages] * (len(self._stage_routers) - 1), callers_order]
        room += sum(map(len, self._program.stages))
        routes = []
        for stage_router, end in zip(self._stage_routers, ends, strict=True):
            route = stage_router.route(line, home, stay, end, room)
            room -= len(route.rows)
            if room < 0:
                return None
            routes.append(route)
            line = route.line
        return routes
