"""The finished blocks of a run, in memory and, if asked, in a checkpoint."""

import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.archive import Archive, read_archive, write_archive
from .._base.checks import seed_from
from .._base.files import PathLike, require_writable
from .._base.types import Array, Seed
from ._experiments import Experiment
from ._statistics import Block, record_type

FORMAT_VERSION = 4
_SECONDS_BETWEEN_SAVES = 1.0
_MOST_TIME_SAVING = 0.02  # as a share of the run, so a large checkpoint is saved less often


class BlockStore:
    """Holds the seed and one record for each finished block, in order.

    ``fingerprint(None)`` is what the problem is known by, and an earlier format's version in the place of
    None
    gives what that knew it by. It must be equal only for
    equal problems. `notes` are the caller's own, and are stored with the blocks.
    """

    def __init__(self, fingerprint: Callable[[int | None], str], rng: Seed, path: PathLike | None) -> None:
        self.seed = seed_from(rng)
        self._path = path
        self.notes: dict[str, Any] = {}
        self.count = self._saved = 0
        self._real_only = False  # some blocks have lost their imaginary parts
        self._records: Array = np.empty(0)
        self._room = 0
        self._next_save = 0.0
        self._earlier: Archive | None = None  # a file that still needs its experiment to be migrated
        self._dtype: type | None = None
        if path is not None:
            require_writable(path)
            self._fingerprint = fingerprint(None)
            if os.path.exists(path):
                self._resume(path, fingerprint, any_seed=rng is None)

    def _resume(self, path: PathLike, fingerprint: Callable[[int | None], str], any_seed: bool) -> None:
        stored = read_archive(path, "checkpoint", FORMAT_VERSION)
        header, arrays, version = stored
        records = arrays["blocks"]
        expected = self._fingerprint if version == FORMAT_VERSION else fingerprint(version)
        if header["fingerprint"] != expected:
            raise ValueError(
                f"the checkpoint {path} is of a different problem or different settings, and is left as it "
                "is; give another file name"
            )
        if not any_seed and header["seed"] != self.seed:
            raise ValueError(f"the checkpoint {path} has seed {header['seed']}; use that seed, or none")
        self.seed = header["seed"]
        self.count = len(records)
        self._saved = len(records)
        self.notes = header.get("notes", {})
        self._real_only = header.get("real_only", True)
        self._records = records
        self._earlier = stored if version < FORMAT_VERSION else None

    def open_for(self, experiment: Experiment) -> None:
        """Prepare the stored blocks for this experiment."""
        self._dtype = experiment.statistics.dtype
        if self._earlier is not None:
            from .._migrations.samples import migrate_records

            def first_block() -> Block:
                block = experiment.block(self.seed, 0)
                self._require_imaginary_parts(block.non_hermitian)
                return block

            self._records = migrate_records(self._earlier, first_block)
            self._earlier = None
        self._require_imaginary_parts(non_hermitian=False)

    def _require_imaginary_parts(self, non_hermitian: bool) -> None:
        if self._real_only and (self._dtype is complex or (self._dtype is None and non_hermitian)):
            raise ValueError(
                "the checkpoint was begun by a release that kept only real parts, but the values "
                "are complex; "
                "give another file name, or in Python dtype=float to go on with those"
            )

    def clear(self) -> None:
        """Forget the blocks and the notes. The file stays until there is a new block to replace it."""
        self.count = self._saved = 0
        self.notes = {}
        self._earlier = None

    def first(self, count: int) -> Array:
        """Return the first `count` blocks as records."""
        return self._records[:count]

    def reserve(self, count: int) -> None:
        """Say how many blocks are coming, so that the records need not be copied as they grow."""
        self._room = count

    def add(self, block: Block) -> None:
        """Append a block, and save the checkpoint if that is due."""
        self._require_imaginary_parts(block.non_hermitian)
        if not self.count:
            self._records = np.zeros(0, record_type(block))
        held = self._records.dtype
        if block.values.shape != held["values"].shape:
            raise ValueError("the number of measured values changed between blocks; keep it the same")
        if block.values.dtype != held["values"].base or block.exchanges.shape != held["exchanges"].shape:
            block = self._agree_with(block)
        if self.count == len(self._records):
            # No view outlives a look at the statistics, so the memory can be extended where it is.
            self._records = np.require(self._records, requirements=["O", "W"])
            self._records.resize(max(self._room, self.count + 1), refcheck=False)
        self._records[self.count] = block
        self.count += 1
        if time.monotonic() >= self._next_save:
            self.save()

    def _agree_with(self, block: Block) -> Block:
        """Give the block and the records one type.

        A caller's blocks may begin, or cease, to be complex or to come with a log of their cuts.
        """
        held = self._records
        if not block.exchanges.size:
            block = block._replace(exchanges=np.zeros(held.dtype["exchanges"].shape, np.float32))
        block = block._replace(values=block.values.astype(np.result_type(block.values, held["values"])))
        if record_type(block) != held.dtype:
            self._records = np.zeros(len(held), record_type(block))
            for name in Block._fields:
                if held[name].size:
                    self._records[name] = held[name]
        return block

    def save(self, even_if_saved: bool = False) -> None:
        """Write the checkpoint, if there is one and it lacks any block."""
        if self._path is None or (self.count == self._saved and not even_if_saved):
            return
        start = time.monotonic()
        header = {
            "fingerprint": self._fingerprint,
            "seed": self.seed,
            "notes": self.notes,
            "real_only": self._real_only,
        }
        write_archive(self._path, "checkpoint", FORMAT_VERSION, header, blocks=self.first(self.count))
        self._saved = self.count
        self._next_save = start + max(_SECONDS_BETWEEN_SAVES, (time.monotonic() - start) / _MOST_TIME_SAVING)


def stored_fingerprint(path: PathLike | None) -> str | None:
    """Return what a checkpoint knows its problem by, or None if there is no such file."""
    if path is None or not os.path.isfile(path):
        return None
    return str(read_archive(path, "checkpoint", FORMAT_VERSION).header["fingerprint"])
