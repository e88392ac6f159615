"""The finished blocks of a run, in memory and, if asked, on disk."""

import os
import time

import numpy as np

from .._base.archive import read_archive, write_archive
from .._base.files import PathLike, require_writable
from .._base.seeds import seed_from
from .._base.types import Floats, Seed

FORMAT_VERSION = 1
_SECONDS_BETWEEN_SAVES = 1.0
_MOST_TIME_SAVING = 0.02


class Progress:
    """Holds the seed and one row for each finished block, in order.

    `fingerprint` must be equal only for equal problems.
    """

    def __init__(self, fingerprint: str, rng: Seed, path: PathLike | None) -> None:
        self.seed, self._fingerprint, self._path = seed_from(rng), fingerprint, path
        self._buffer: Floats = np.empty((0, 0))
        if path is not None:
            require_writable(path)
            if os.path.exists(path):
                self._resume(path, any_seed=rng is None)
        self.count = self._saved = len(self._buffer)
        self._next_save = 0.0

    def _resume(self, path: PathLike, any_seed: bool) -> None:
        header, arrays = read_archive(path, "checkpoint", FORMAT_VERSION)
        if header["fingerprint"] != self._fingerprint:
            raise ValueError(
                f"the checkpoint {path} is of a different problem or different settings, and is left as it "
                "is; give another file name"
            )
        if not any_seed and header["seed"] != self.seed:
            raise ValueError(f"the checkpoint {path} has seed {header['seed']}; use that seed, or none")
        self.seed, self._buffer = header["seed"], arrays["blocks"]

    def rows(self, count: int) -> Floats:
        return self._buffer[:count]

    def add(self, row: Floats) -> None:
        if self.count and row.size != self._buffer.shape[1]:
            raise ValueError("the number of measured values changed between blocks; keep it the same")
        if self.count == len(self._buffer):
            self._buffer = np.resize(self._buffer, (2 * self.count + 1, row.size))
        self._buffer[self.count] = row
        self.count += 1
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        if self._path is None or self.count == self._saved:
            return
        start = time.monotonic()
        header = {"fingerprint": self._fingerprint, "seed": self.seed}
        write_archive(self._path, "checkpoint", FORMAT_VERSION, header, blocks=self.rows(self.count))
        self._saved = self.count
        self._next_save = start + max(_SECONDS_BETWEEN_SAVES, (time.monotonic() - start) / _MOST_TIME_SAVING)
