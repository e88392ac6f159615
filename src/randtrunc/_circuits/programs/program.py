"""A finished circuit. From here on nothing changes it: plans are made from it, and runs from those."""

import dataclasses
import itertools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, Self

from .gates import Gate


class Snapshot(NamedTuple):
    position: int  # the gates before it
    time: float


class Source(NamedTuple):
    """The Qiskit circuit that a program's first gates were read from."""

    circuit: Any
    gates: int


@dataclasses.dataclass(frozen=True, eq=False)
class Program:
    dims: tuple[int, ...]
    gates: tuple[Gate, ...] = ()
    snapshots: tuple[Snapshot, ...] = ()
    # The rest is set only for a Qiskit circuit.
    fresh_qubits: int = 0  # after the caller's sites, for deferred measurements
    zeroed: frozenset[int] = frozenset()  # qubits that are reset before anything else happens to them
    taken_for_zero: frozenset[int] = frozenset()  # qubits on which the gates are right only from 0
    records: Mapping[Hashable, int] = dataclasses.field(default_factory=dict)  # classical bit -> its qubit
    has_layout: bool = False
    source: Source | None = None

    @property
    def all_dims(self) -> tuple[int, ...]:
        return self.dims + (2,) * self.fresh_qubits

    def stages(self, to_the_end: bool) -> list[tuple[Gate, ...]]:
        """The gates before each snapshot; and after the last, if asked or if there is none."""
        stops = [snapshot.position for snapshot in self.snapshots]
        if to_the_end or not stops:
            stops.append(len(self.gates))
        return [self.gates[begin:end] for begin, end in itertools.pairwise([0, *stops])]

    def with_beginning(self, reading: Self) -> Self:
        """This program with another reading of its source."""
        assert self.source is not None
        shift = len(reading.gates) - self.source.gates
        gates = reading.gates + self.gates[self.source.gates :]
        snapshots = tuple(Snapshot(position + shift, time) for position, time in self.snapshots)
        return dataclasses.replace(reading, gates=gates, snapshots=snapshots)
