"""A light cone for each term of an observable, and groups of terms whose cones nearly coincide.

Sets of terms, of gates and of sites are Python's integers, a bit for each member.
"""

import collections
import dataclasses
import functools
import itertools
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from ..programs.gates import Gate
from ..programs.program import Program
from .reach import narrowed, reach

_SETS_AT_A_TIME = 8192  # a multiple of 8
_SMALL_SHARE = 1 / 3  # of the sites in the cone of all terms together
# How far a group's cone may outgrow its first term's. The wider ones are tried if the groups cost too much.
_GROWTHS = (1.0, 1.25, 1.6, 2.0)
_USUAL_COST, _MOST_COST = 16, 64  # the gates of all groups, over those of one joint cone


class Cones:
    """The light cones of some terms.

    `terms` say what each does on each of the caller's sites, as for `reach`.
    """

    def __init__(self, program: Program, terms: Sequence[Mapping[int, int]]) -> None:
        self._program = program
        self._terms = terms
        self._gates = [(stage, gate) for stage, gates in enumerate(program.stages) for gate in gates]
        self._at_gates, self._at_sites = reach(program, terms)

    def joint(self) -> Program:
        """Return the cone of all terms together."""
        return narrowed(self._program, self._at_gates, self._at_sites)

    def are_small(self) -> bool:
        """Say whether the usual cone leaves out most of what the terms reach together."""
        sizes = [sites.bit_count() for sites in _transposed(self._at_sites, len(self._terms))]
        reached = sum(map(bool, self._at_sites))
        return bool(np.median(sizes) <= _SMALL_SHARE * reached)

    def groups(self, whatever_they_cost: bool) -> list[list[int]] | None:
        """Return the terms of each group, the widest cone first; or None if the groups would take too many
        gates.
        """
        joint = functools.reduce(operator.or_, self._cones).bit_count()
        for growth in _GROWTHS:
            groups, cost = self._grouped(growth)
            if whatever_they_cost or cost <= _USUAL_COST * joint:
                return groups
        return groups if cost <= _MOST_COST * joint else None

    def cone_of(self, group: Sequence[int]) -> tuple[Program, list[int]]:
        """Return the group's cone as a program of its own, and which of the whole program's sites it has."""
        program = self._program
        measured = sorted({site for term in group for site in self._terms[term]})
        cone = functools.reduce(operator.or_, (self._cones[term] for term in group))
        kept = [self._gates[index] for index in _members(cone)]
        sites = list(program.sites)
        if program.is_product:
            reached = {holder[site] for holder in program.holders for site in measured}
            sites = sorted(reached.union(*(gate.sites for _, gate in kept))) or [0]
        name = {site: index for index, site in enumerate(sites)}
        stages: list[list[Gate]] = [[] for _ in program.stages]
        for stage, gate in kept:
            stages[stage].append(gate.moved(name))
        holders = {id(holder): {site: name[holder[site]] for site in measured} for holder in program.holders}
        part = dataclasses.replace(
            program,
            stages=stages,
            dims=tuple(program.dims[site] for site in sites),
            sites=range(len(sites)),
            holders=[holders[id(holder)] for holder in program.holders],
        )
        return part, sites

    @functools.cached_property
    def _cones(self) -> list[int]:
        """For each term, its gates."""
        return _transposed(self._at_gates, len(self._terms))

    def _grouped(self, growth: float) -> tuple[list[list[int]], int]:
        """Return groups of terms and their total gates.

        The widest cone is first, and a far narrower one stays apart, since it would share the other's errors.
        """
        sizes = [cone.bit_count() for cone in self._cones]
        groups: list[list[int]] = []
        unions: list[int] = []
        groups_at: dict[int, list[int]] = collections.defaultdict(list)

        def takes(group: int, term: int) -> bool:
            first = sizes[groups[group][0]]
            is_alike = 2 * sizes[term] >= first
            return is_alike and (unions[group] | self._cones[term]).bit_count() <= growth * first

        for term in sorted(range(len(sizes)), key=sizes.__getitem__, reverse=True):
            site = self._program.holders[-1].get(min(self._terms[term], default=-1), -1)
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
    """Return, for each member, which of the sets hold it."""
    size = -(-members // 8)
    parts = [np.zeros((members, 0), np.uint8)]
    for start in range(0, len(sets), _SETS_AT_A_TIME):
        octets = b"".join(each.to_bytes(size, "little") for each in sets[start : start + _SETS_AT_A_TIME])
        rows = np.frombuffer(octets, np.uint8).reshape(-1, size)
        bits = np.unpackbits(rows, axis=1, count=members, bitorder="little")
        parts.append(np.packbits(np.ascontiguousarray(bits.T), axis=1, bitorder="little"))
    return [int.from_bytes(row.tobytes(), "little") for row in np.hstack(parts)]
