"""A light cone for each term of an observable, and groups of terms whose cones nearly coincide.

Sets of terms, of gates and of sites are Python's integers, a bit for each member. One pass backwards through
the circuit then finds all the cones.
"""

import collections
import dataclasses
import functools
import itertools
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from ..programs.gates import Gate, diagonal_sites
from ..programs.simplify import Scope
from .reach import GENERAL

_SETS_AT_A_TIME = 8192  # a multiple of 8
_SMALL_SHARE = 1 / 3  # of the sites in the cone of all terms together
_MOST_BITS = 2 * 10**9
# How far a group's cone may outgrow its first term's. The wider ones are tried if the groups cost too much.
_GROWTHS = (1.0, 1.25, 1.6, 2.0)
_USUAL_COST, _MOST_COST = 16, 64  # the gates of all groups, over those of one joint cone


class Cones:
    """`terms` say what each term does on each of the caller's sites, as for `within_light_cone`."""

    def __init__(self, scope: Scope, terms: Sequence[Mapping[int, int]]) -> None:
        self._scope = scope
        self._terms = terms
        self._gates = [(stage, gate) for stage, gates in enumerate(scope.stages) for gate in gates]

    def are_small(self) -> bool:
        """Whether the usual cone leaves out most of what the terms reach together."""
        if len(self._gates) * len(self._terms) > _MOST_BITS:
            return False
        terms_at_sites = self._reach[1]
        sizes = [sites.bit_count() for sites in _transposed(terms_at_sites, len(self._terms))]
        return bool(np.median(sizes) <= _SMALL_SHARE * np.count_nonzero([bool(t) for t in terms_at_sites]))

    def groups(self, whatever_they_cost: bool) -> list[list[int]] | None:
        """The terms of each group. None if they would take too many gates."""
        joint = functools.reduce(operator.or_, self._cones).bit_count()
        for growth in _GROWTHS:
            groups, cost = self._grouped(growth)
            if whatever_they_cost or cost <= _USUAL_COST * joint:
                return groups
        return groups if cost <= _MOST_COST * joint else None

    def scope_of(self, group: Sequence[int]) -> tuple[Scope, list[int]]:
        """The group's cone as a circuit of its own; and which of the whole circuit's sites it has."""
        scope = self._scope
        measured = sorted({site for term in group for site in self._terms[term]})
        cone = functools.reduce(operator.or_, (self._cones[term] for term in group))
        kept = [self._gates[index] for index in _members(cone)]
        sites = list(scope.sites)
        if scope.is_product:
            reached = {holder[site] for holder in scope.holders for site in measured}
            sites = sorted(reached.union(*(gate.sites for _, gate in kept))) or [0]
        name = {site: index for index, site in enumerate(sites)}
        stages: list[list[Gate]] = [[] for _ in scope.stages]
        for stage, gate in kept:
            stages[stage].append(gate.moved(name))
        holders = {id(holder): {site: name[holder[site]] for site in measured} for holder in scope.holders}
        part = dataclasses.replace(
            scope,
            stages=stages,
            dims=[scope.dims[site] for site in sites],
            sites=range(len(sites)),
            holders=[holders[id(holder)] for holder in scope.holders],
        )
        return part, sites

    @functools.cached_property
    def _reach(self) -> tuple[list[int], list[int]]:
        """For each gate, and for each site, the terms whose cone holds it."""
        scope = self._scope
        measured: dict[int, list[int]] = collections.defaultdict(lambda: [0, 0])
        for index, term in enumerate(self._terms):
            for site, kind in term.items():
                measured[site][0] |= 1 << index
                measured[site][1] |= (kind == GENERAL) << index
        # The terms that act on a site, taken backwards in time; and those that are not diagonal there.
        acting = [0] * len(scope.dims)
        general = [0] * len(scope.dims)
        at_gates = []
        for gates, holder in zip(reversed(scope.stages), reversed(scope.holders), strict=True):
            for site, (terms, general_terms) in measured.items():
                acting[holder[site]] |= terms
                general[holder[site]] |= general_terms
            for gate, diagonal in zip(
                reversed(gates), reversed(diagonal_sites(gates, scope.dims)), strict=True
            ):
                changed = 0
                for site, is_diagonal in zip(gate.sites, diagonal, strict=True):
                    changed |= general[site] if is_diagonal else acting[site]
                for site, is_diagonal in zip(gate.sites, diagonal, strict=True):
                    acting[site] |= changed
                    if not is_diagonal:
                        general[site] |= changed
                at_gates.append(changed)
        return at_gates[::-1], acting

    @functools.cached_property
    def _cones(self) -> list[int]:
        """For each term, its gates."""
        return _transposed(self._reach[0], len(self._terms))

    def _grouped(self, growth: float) -> tuple[list[list[int]], int]:
        """The widest cone first. A far narrower one stays apart, since it would share the other's errors."""
        sizes = [cone.bit_count() for cone in self._cones]
        groups: list[list[int]] = []
        unions: list[int] = []
        groups_at: dict[int, list[int]] = collections.defaultdict(list)

        def takes(group: int, term: int) -> bool:
            first = sizes[groups[group][0]]
            is_alike = 2 * sizes[term] >= first
            return is_alike and (unions[group] | self._cones[term]).bit_count() <= growth * first

        for term in sorted(range(len(sizes)), key=sizes.__getitem__, reverse=True):
            site = self._scope.holders[-1].get(min(self._terms[term], default=-1), -1)
            group = next((group for group in groups_at[site] if takes(group, term)), None)
            if group is not None:
                groups[group].append(term)
                unions[group] |= self._cones[term]
                continue
            reached = (self._gates[index][1].sites for index in _members(self._cones[term]))
            for each in {site, *itertools.chain(*reached)}:
                groups_at[each].append(len(groups))
            groups.append([term])
            unions.append(self._cones[term])
        return groups, sum(union.bit_count() for union in unions)


def _members(bits: int) -> list[int]:
    octets = np.frombuffer(bits.to_bytes(-(-bits.bit_length() // 8), "little"), np.uint8)
    return list(np.flatnonzero(np.unpackbits(octets, bitorder="little")).tolist())


def _transposed(sets: Sequence[int], members: int) -> list[int]:
    """For each member, which of the sets hold it."""
    size = -(-members // 8)
    parts = [np.zeros((members, 0), np.uint8)]
    for start in range(0, len(sets), _SETS_AT_A_TIME):
        octets = b"".join(each.to_bytes(size, "little") for each in sets[start : start + _SETS_AT_A_TIME])
        rows = np.frombuffer(octets, np.uint8).reshape(-1, size)
        bits = np.unpackbits(rows, axis=1, count=members, bitorder="little")
        parts.append(np.packbits(np.ascontiguousarray(bits.T), axis=1, bitorder="little"))
    return [int.from_bytes(row.tobytes(), "little") for row in np.hstack(parts)]
