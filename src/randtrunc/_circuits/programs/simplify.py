"""The gates and the sites that matter for what is wanted of a circuit, before any order is chosen."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from ..cones.reach import within_light_cone
from .gates import SWAP, Gate, Reorderer, checked, log_stretch, merged


@dataclasses.dataclass(frozen=True, eq=False)
class Scope:
    """Here a site is named for where it started, since a swap of distant qubits only renames them."""

    stages: Sequence[Sequence[Gate]]  # the gates between measurements
    dims: Sequence[int]
    sites: Sequence[int]  # ascending; the others are left out
    holders: Sequence[Mapping[int, int]]  # after each stage, the site that holds each of the caller's
    stretch: float | None  # as `log_stretch` gives it
    is_product: bool  # whether the initial state is, so that sites can be reordered and left out
    is_whole: bool  # whether the whole state is wanted, in the caller's order
    has_stacks: bool

    @property
    def has_light_cones(self) -> bool:
        return not self.is_whole and self.stretch == 0

    def is_local(self) -> bool:
        """Whether every gate is on neighbours as the sites stand."""
        if self.is_whole and any(site != holder for site, holder in self.holders[-1].items()):
            return False
        rank = {site: place for place, site in enumerate(self.sites)}
        return all(rank[gate.sites[-1]] - rank[gate.sites[0]] < 2 for gate in itertools.chain(*self.stages))

    def narrowed(self, measured: Mapping[int, int]) -> Self:
        """To the light cone of what is `measured` on each of the caller's sites, after every stage."""
        if not self.has_light_cones:
            return self
        at_stages = [{holder[site]: kind for site, kind in measured.items()} for holder in self.holders]
        stages, reached = within_light_cone(self.stages, at_stages, self.dims)
        sites = (reached or [0]) if self.is_product else self.sites
        return dataclasses.replace(self, stages=stages, sites=sites)


def scope_of(
    stages: Sequence[Sequence[Gate]], dims: Sequence[int], is_product: bool, is_whole: bool
) -> Scope:
    given = [checked(gates) for gates in stages]
    stretch = log_stretch(list(itertools.chain(*given)))
    renamed, holders = _without_distant_swaps(given, dims)
    has_stacks = any(gate.matrix.ndim == 3 for gate in itertools.chain(*given))
    scope = Scope(renamed, dims, range(len(dims)), holders, stretch, is_product, is_whole, has_stacks)
    if not scope.has_light_cones and scope.is_local():
        return scope
    return dataclasses.replace(scope, stages=[merged(gates, dims, absorb=False) for gates in renamed])


def _without_distant_swaps(
    stages: Sequence[Sequence[Gate]], dims: Sequence[int]
) -> tuple[list[list[Gate]], list[dict[int, int]]]:
    """A swap of neighbours is the caller's routing, and stays. Stages with no swap share their holders."""
    holder = {site: site for site in range(len(dims))}
    first_holder = holder
    is_swap: dict[int, bool] = {}
    reorderer = Reorderer()
    result = []
    holders: list[dict[int, int]] = []
    for gates in stages:
        kept = []
        shared_holder = holder
        for gate in gates:
            matrix = gate.matrix
            sites = gate.sites
            if len(sites) == 2 and sites[1] - sites[0] > 1:
                if id(matrix) not in is_swap:
                    is_swap[id(matrix)] = np.array_equal(matrix, SWAP)
                if is_swap[id(matrix)] and dims[sites[0]] == 2:
                    if holder is shared_holder:
                        holder = dict(holder)
                    holder[sites[0]], holder[sites[1]] = holder[sites[1]], holder[sites[0]]
                    continue
            if holder is not first_holder:
                held = [holder[site] for site in sites]
                order = sorted(range(len(held)), key=held.__getitem__)
                turned = reorderer.reordered(matrix, [dims[site] for site in sites], order)
                gate = gate._replace(matrix=turned, sites=tuple(sorted(held)))
            kept.append(gate)
        result.append(kept)
        holders.append(holder)
    return result, holders
