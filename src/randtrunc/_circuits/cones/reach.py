"""Which unitary gates can change what is measured. One pass backwards serves any number of terms.

A set of terms is one of Python's integers, with a bit for each member.
"""

import collections
import dataclasses
from collections.abc import Mapping, Sequence

from ..programs.gates import diagonal_sites
from ..programs.program import Program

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
