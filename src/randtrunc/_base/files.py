"""Atomic writes: a reader sees the old file or the whole new one."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def require_writable(path: PathLike) -> None:
    """Raise a ValueError unless a file can be written at `path`, so that no work is done in vain."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file; give a file name")
    _require_room_beside(path)


def _require_room_beside(path: PathLike) -> None:
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist; create it first")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: its folder is read-only; choose another")


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a stream to a temporary file, which replaces `path` only if the block ends without an error."""
    require_writable(path)
    target = Path(path).resolve()
    scratch = _scratch_beside(target)
    try:
        with scratch.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def require_new_folder(path: PathLike) -> None:
    """Raise a ValueError unless `path` is an empty folder, or one can be made there."""
    target = Path(path).resolve()
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise ValueError(f"{path} exists and is left as it is; give the name of a new folder")
    _require_room_beside(path)


@contextlib.contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield a folder to fill, which takes the place of `path` whole or not at all."""
    require_new_folder(path)
    target = Path(path).resolve()
    scratch = _scratch_beside(target)
    scratch.mkdir()
    try:
        yield scratch
        # This fails on a folder that was filled meanwhile, so nothing is overwritten.
        with contextlib.suppress(FileNotFoundError):
            target.rmdir()
        scratch.rename(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _scratch_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
