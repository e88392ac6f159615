"""A *program* is a finished circuit: a checked list of gates on sites.

Nothing changes it: plans are made from it, and runs from those.
"""

import dataclasses
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .gates import SWAP, Gate, caching_reordered, checked, log_stretch, merged


class Source(NamedTuple):
    """The Qiskit circuit that a program's first gates were read from, and what reading it found."""

    circuit: Any
    gates: int
    zeroed: frozenset[int]  # qubits that are reset before anything else happens to them
    taken_for_zero: frozenset[int]  # qubits on which the gates are right only from 0
    records: Mapping[Hashable, int]  # classical bit -> its qubit
    has_layout: bool


@dataclasses.dataclass(frozen=True, eq=False)
class Program:
    """Gates on sites. A light cone is just a smaller program."""

    dims: tuple[int, ...]  # the caller's sites, and then the qubits of any deferred measurements
    stages: Sequence[Sequence[Gate]] = ((),)  # the gates before each snapshot, and those after the last
    times: tuple[float, ...] = ()  # of the snapshots
    source: Source | None = None

    # The rest is filled in by `simplified`, once the initial state and the purpose are known.
    is_product: bool = False  # whether the initial state is, so that sites can be reordered and left out
    is_whole: bool = False  # whether the whole state is wanted, in the caller's order
    sites: Sequence[int] = ()  # those that matter, ascending
    holders: Sequence[Mapping[int, int]] = ()  # after each stage, the site that holds each of the caller's
    stretch: float | None = None  # as `log_stretch` gives it
    has_stacks: bool = False

    @property
    def own_dims(self) -> tuple[int, ...]:
        """The dimensions of the caller's sites alone, without the qubits of deferred measurements."""
        return self.dims if self.source is None else self.dims[: self.source.circuit.num_qubits]

    @property
    def recorded_sites(self) -> list[int | None]:
        """The site that holds each classical bit at the end. None if nothing writes it."""
        assert self.source is not None
        return [self.source.records.get(bit) for bit in range(self.source.circuit.num_clbits)]

    @property
    def gates(self) -> list[Gate]:
        """The gates of all stages, in the order of time."""
        return list(itertools.chain(*self.stages))

    @property
    def measured_stages(self) -> Sequence[Sequence[Gate]]:
        """The stages up to the last snapshot. Later gates change nothing that is measured."""
        return self.stages[: len(self.times) or None]

    @property
    def has_light_cones(self) -> bool:
        """Whether gates outside a light cone may be dropped.

        That needs unitary gates, and no demand for the whole state.
        """
        return not self.is_whole and self.stretch == 0

    def of_member(self, member: int) -> "Program":
        """Return the program with one member's matrix in the place of each stack."""
        stages = [
            [gate._replace(matrix=gate.matrix[member]) if gate.matrix.ndim == 3 else gate for gate in gates]
            for gates in self.stages
        ]
        return dataclasses.replace(self, stages=stages, has_stacks=False)

    def is_local(self) -> bool:
        """Say whether every gate is on neighbours as the sites stand."""
        if self.is_whole and any(site != holder for site, holder in self.holders[-1].items()):
            return False
        rank = {site: place for place, site in enumerate(self.sites)}
        return all(rank[gate.sites[-1]] - rank[gate.sites[0]] < 2 for gate in self.gates)


# Check a program's gates and make them fewer, before any order of the sites is chosen.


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
