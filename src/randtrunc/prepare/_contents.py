"""All that a batch is, and how it is saved and loaded in any version."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._base.archive import Archive, holds_data, read_archive, require_replaceable, stored_kind, write_archive
from .._base.files import PathLike
from .._base.types import Array
from ._gates.gate_lists import Members, restored_members
from ._sparse.sparse_state import Dropped, SparseState
from ._weights.groups import GroupWeighting
from ._weights.lists import ListWeighting, PairWeighting
from ._weights.weighting import OneCircuit, Weighting

FORMAT_VERSION = 5
JOBS_KIND = "checkpoint of jobs"  # such a file holds its batch, too
JOBS_FORMAT_VERSION = 4
_SAME_WITHIN = 1e-12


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


def batch_archive(contents: Contents) -> Archive:
    """Return a batch as a file of the present format holds it."""
    weighting, members, state, dropped = contents
    fields, arrays = weighting.stored()
    arrays |= members.stored()
    if state is not None:
        arrays |= {"state_bits": np.packbits(state.bits, axis=1), "state_values": state.values}
    header = {"qubits": members.qubits, "weighting": fields, "dropped": dropped, "phase": members.phase}
    return Archive(header, arrays, FORMAT_VERSION)


def save_contents(contents: Contents, path: PathLike, overwrite: bool) -> None:
    """Write a batch atomically. Values that were paid for mean nothing without theirs, so another stays."""
    header, arrays, version = batch_archive(contents)
    if overwrite or not holds_data(path):
        write_archive(path, "batch", version, header, **arrays)
        return
    require_replaceable(path, "batch")
    if not _are_equal(contents, load_contents(path)):
        raise ValueError(
            f"{path} holds another batch, and is left as it is; open it with Batch.load, give another name, "
            "or pass overwrite=True"
        )


def _are_equal(first: Contents, second: Contents) -> bool:
    """Say whether two batches have the same circuits, weights and state, up to rounding."""

    def numbers(contents: Contents) -> list[Array]:
        bound = contents.whole_weighting.trace_distance_bound
        return [np.array([contents.members.qubits, bound]), *batch_archive(contents).arrays.values()]

    own, other = numbers(first), numbers(second)
    if [each.shape for each in own] != [each.shape for each in other]:
        return False
    return all(np.allclose(*pair, rtol=0, atol=_SAME_WITHIN) for pair in zip(own, other, strict=True))


def _batch_in_a_checkpoint(path: PathLike) -> Archive:
    stored = read_archive(path, JOBS_KIND, JOBS_FORMAT_VERSION)
    if "batch" not in stored.header:
        raise ValueError(
            f"the checkpoint {path} is from a release that did not keep the batch in it; load the batch that "
            "you saved, or draw it again with the same rng"
        )
    return Archive(stored.header["batch"], stored.arrays_named("batch_"), stored.header["batch_version"])


def load_contents(path: PathLike) -> Contents:
    """Read a batch of any format version, from its own file or from a checkpoint of its jobs."""
    is_a_checkpoint = stored_kind(path) == JOBS_KIND
    stored = _batch_in_a_checkpoint(path) if is_a_checkpoint else read_archive(path, "batch", FORMAT_VERSION)
    if stored.version < FORMAT_VERSION:
        from .._migrations.batches import migrate_batch

        stored = migrate_batch(stored)
    header, arrays, _ = stored
    qubits = header["qubits"]
    members = restored_members(arrays, qubits)._replace(phase=header["phase"])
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
