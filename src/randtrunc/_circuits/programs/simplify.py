"""Check a program's gates and make them fewer, before any order of the sites is chosen."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from .gates import SWAP, Gate, caching_reordered, checked, log_stretch, merged
from .program import Program


def simplified(program: Program, is_product: bool, is_whole: bool) -> Program:
    """Return the program with its gates checked and merged.

    A swap of distant qubits only renames them, so afterwards a site is named for where it started.
    """
    stages = program.stages if is_whole else program.measured_stages
    given = [checked(gates) for gates in stages]
    all_gates = list(itertools.chain(*given))
    renamed, holders = _without_distant_swaps(given, program.dims)
    simple = dataclasses.replace(
        program,
        stages=renamed,
        is_product=is_product,
        is_whole=is_whole,
        sites=range(len(program.dims)),
        holders=holders,
        stretch=log_stretch(all_gates),
        has_stacks=any(gate.matrix.ndim == 3 for gate in all_gates),
    )
    if not simple.has_light_cones and simple.is_local():
        return simple
    fewer = [merged(gates, program.dims, absorb=False) for gates in renamed]
    return dataclasses.replace(simple, stages=fewer)


def _without_distant_swaps(
    stages: Sequence[Sequence[Gate]], dims: Sequence[int]
) -> tuple[list[list[Gate]], list[dict[int, int]]]:
    """Return the stages without their distant swaps, and the holders after each.

    A swap of neighbours is the caller's routing, and stays. Stages with no swap share their holders.
    """
    holder = {site: site for site in range(len(dims))}
    first_holder = holder
    is_swap: dict[int, bool] = {}
    reorder = caching_reordered()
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
                turned = reorder(matrix, [dims[site] for site in sites], order)
                gate = gate._replace(matrix=turned, sites=tuple(sorted(held)))
            kept.append(gate)
        result.append(kept)
        holders.append(holder)
    return result, holders
