"""The container of every stored file: an .npz with a format version, a JSON header and plain arrays."""

import json
import zipfile
import zlib
from typing import Any, NamedTuple

import numpy as np

from .files import PathLike, atomic_write
from .types import Array


class Archive(NamedTuple):
    """The contents of a stored file, with the version of the format that it was written in."""

    header: dict[str, Any]
    arrays: dict[str, Array]
    version: int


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
        except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"{path} is not a randtrunc {kind}, or is damaged; give another file") from error
    if found != kind:
        raise ValueError(f"{path} holds a {found}, not a {kind}; give another file")
    if version > newest:
        raise ValueError(f"{path} has format version {version}, newer than {newest}; upgrade randtrunc")
    return Archive(header, arrays, version)
