"""Light cones: the gates that can change a term of an observable.

Which unitary gates can change what is measured. One pass backwards serves any number of terms.

A set of terms is one of Python's integers, with a bit for each member.
"""

import collections
import dataclasses
import functools
import itertools
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from .gates import Gate, diagonal_sites
from .programs import Program

# What a term, taken backwards in time, does on one site. Elsewhere it is the identity.
DIAGONAL = 1
GENERAL = 2


def reach(program: Program, terms: Sequence[Mapping[int, int]]) -> tuple[list[int], list[int]]:
    """Return, for each gate and for each site, the set of terms whose cone holds it.

    `terms` say what each does on the caller's sites. All are measured after every stage.
    """
    measuring: dict[int, int] = collections.defaultdict(int)
    measuring_generally: dict[int, int] = collections.defaultdict(int)
    for index, term in enumerate(terms):
        for site, kind in term.items():
            measuring[site] |= 1 << index
            measuring_generally[site] |= (kind == GENERAL) << index
    acting = [0] * len(program.dims)
    general = [0] * len(program.dims)  # those of `acting` that are not diagonal there
    at_gates = []
    for gates, holder in zip(reversed(program.stages), reversed(program.holders), strict=True):
        for site in measuring:
            acting[holder[site]] |= measuring[site]
            general[holder[site]] |= measuring_generally[site]
        diagonals = diagonal_sites(gates, program.dims)
        for gate, diagonal in zip(reversed(gates), reversed(diagonals), strict=True):
            # A gate commutes with a term if it meets only identities, or diagonals where it is one too.
            changed = 0
            for site, is_diagonal in zip(gate.sites, diagonal, strict=True):
                changed |= general[site] if is_diagonal else acting[site]
            at_gates.append(changed)
            if not changed:
                continue
            for site, is_diagonal in zip(gate.sites, diagonal, strict=True):
                acting[site] |= changed
                if not is_diagonal:
                    general[site] |= changed
    return at_gates[::-1], acting


def narrowed(program: Program, at_gates: Sequence[int], at_sites: Sequence[int]) -> Program:
    """Return the program without the gates and sites that no term reaches. The sites keep their numbers."""
    in_order = iter(at_gates)
    stages = [[gate for gate in gates if next(in_order)] for gates in program.stages]
    reached = [site for site, terms in enumerate(at_sites) if terms] or [0]
    sites = reached if program.is_product else program.sites
    return dataclasses.replace(program, stages=stages, sites=sites)


def light_cone(program: Program, measured: Mapping[int, int]) -> Program:
    """Return the part of the program that can change what is measured.

    It is the whole, unless the gates are unitary.
    """
    if not program.has_light_cones:
        return program
    return narrowed(program, *reach(program, [measured]))


# A light cone for each term of an observable, and groups of terms whose cones nearly coincide.
#
# Sets of terms, of gates and of sites are Python's integers, a bit for each member.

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
