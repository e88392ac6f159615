"""All that a batch is, and how it is saved and loaded in any version."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._base.archive import read_archive, write_archive
from ..._base.files import PathLike
from ..._base.types import Array
from .._gates.members import Members, restored_members
from .._sparse.state import Dropped, SparseState
from .._weights.groups import GroupWeighting, independent_weighting
from .._weights.lists import ListWeighting, PairWeighting
from .._weights.weighting import OneCircuit, Weighting

FORMAT_VERSION = 4


class Contents(NamedTuple):
    """A batch's weights and circuits, with what is known of its state."""

    weighting: Weighting
    members: Members
    state: SparseState | None  # for an observable's deviation in it, and for post-selection
    dropped: Dropped

    @property
    def whole_weighting(self) -> Weighting:
        """The weighting, with what the tolerance dropped in its bound."""
        bound = min(1.0, self.weighting.trace_distance_bound + self.dropped.trace_distance)
        return dataclasses.replace(self.weighting, trace_distance_bound=bound)


def save_contents(contents: Contents, path: PathLike) -> None:
    """Write a batch atomically, in the present format."""
    weighting, members, state, dropped = contents
    fields, arrays = weighting.stored()
    arrays |= members.stored()
    if state is not None:
        arrays |= {"state_bits": np.packbits(state.bits, axis=1), "state_values": state.values}
    header = {"qubits": members.qubits, "weighting": fields, "dropped": dropped}
    write_archive(path, "batch", FORMAT_VERSION, header, **arrays)


def load_contents(path: PathLike) -> Contents:
    """Read a batch of any format version."""
    header, arrays, version = read_archive(path, "batch", FORMAT_VERSION)
    qubits = header["qubits"]
    members = restored_members(arrays, qubits)
    if version == 1:
        return Contents(independent_weighting(**header["mixture"]), members, None, Dropped())
    state = None
    if "state_bits" in arrays:
        bits = np.unpackbits(arrays["state_bits"], axis=1, count=qubits)
        state = SparseState(bits, arrays["state_values"])
    weighting = _weighting_class(header["weighting"]["method"], arrays).restored(header["weighting"], arrays)
    return Contents(weighting, members, state, Dropped(*header["dropped"]))


def _weighting_class(method: str, arrays: dict[str, Array]) -> type[Weighting]:
    if "chances" in arrays:
        return PairWeighting if method == "paired" else ListWeighting
    return GroupWeighting if arrays["weights"].size > 1 else OneCircuit
