"""The container of every stored file: an .npz with a format version, a JSON header and plain arrays."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .files import PathLike, atomic_write
from .types import Array

_DAMAGE = (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error)


class Archive(NamedTuple):
    """The contents of a stored file, with the version of the format that it was written in."""

    header: dict[str, Any]
    arrays: dict[str, Array]
    version: int

    def arrays_named(self, prefix: str) -> dict[str, Array]:
        """Return the arrays whose names begin with the prefix, by the rest of their names."""
        named = self.arrays.items()
        return {name.removeprefix(prefix): array for name, array in named if name.startswith(prefix)}


def write_archive(path: PathLike, kind: str, version: int, header: dict[str, Any], **arrays: Array) -> None:
    """Write the header and the arrays atomically, marked with their kind and format version."""
    contents: dict[str, Any] = {
        "kind": kind,
        "format_version": version,
        "header": json.dumps(header),
    } | arrays
    with atomic_write(path) as stream:
        np.savez(stream, **contents)


def read_archive(path: PathLike, kind: str, newest: int) -> Archive:
    """Read a file of this kind, and refuse one that is damaged or of a version past `newest`."""
    with open(path, "rb") as stream:
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            found = str(arrays.pop("kind"))
            version = int(arrays.pop("format_version"))
            header = json.loads(str(arrays.pop("header")))
        except _DAMAGE as error:
            raise ValueError(f"{path} is not a randtrunc {kind}, or is damaged; give another file") from error
    if found != kind:
        raise ValueError(f"{path} holds a {found}, not a {kind}; give another file")
    if version > newest:
        raise ValueError(f"{path} has format version {version}, newer than {newest}; upgrade randtrunc")
    return Archive(header, arrays, version)


def stored_kind(path: PathLike) -> str | None:
    """Return the kind of a file that randtrunc wrote, or None for any other file."""
    with open(path, "rb") as stream:
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                return str(archive["kind"])
        except _DAMAGE:
            return None


def holds_data(path: PathLike) -> bool:
    """Say whether there is a file at `path` that is not empty."""
    return Path(path).is_file() and Path(path).stat().st_size > 0


def require_replaceable(path: PathLike, kind: str, remedy: str = "pass overwrite=True") -> None:
    """Raise a ValueError if writing a file of this kind would destroy one of another kind."""
    if holds_data(path) and (found := stored_kind(path)) != kind:
        held = "something that randtrunc did not write" if found is None else f"a {found}"
        raise ValueError(f"{path} holds {held}, and is left as it is; give another name, or {remedy}")
