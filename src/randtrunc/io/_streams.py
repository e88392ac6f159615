"""Open a user's file, whether it is gzipped, piped or plain, and refuse the kinds that are never read."""

import contextlib
import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from typing import IO

from .._base.files import PathLike
from .._base.messages import decode, naming_file

FROM_TENPY = "load it with TeNPy, convert it with rt.integrations.tenpy.from_tenpy, and save the result"
NPY_SIGNATURE = b"\x93NUMPY"
ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
HDF5_SIGNATURES = (b"\x89HDF", b"MATLAB 7.3")
_MAX_BUFFERED_BYTES = 2**30
_PICKLE_SIGNATURES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


@contextlib.contextmanager
def opened(source: PathLike) -> Iterator[IO[bytes]]:
    """Yield the file's contents as a stream that can seek. Every ValueError gains the file's name."""
    is_piped = source == "-"
    given = contextlib.nullcontext(sys.stdin.buffer) if is_piped else open(source, "rb")  # noqa: SIM115
    with given as file, naming_file("standard input" if is_piped else source):
        stream: IO[bytes] = file if file.seekable() and not is_piped else io.BytesIO(_bounded(file))
        if first_bytes(stream).startswith(b"\x1f\x8b"):
            stream = io.BytesIO(_unzipped(stream))
        _require_a_readable_kind(first_bytes(stream, 4096))
        yield stream


def first_bytes(stream: IO[bytes], count: int = 128) -> bytes:
    """Return the bytes that tell the format, and leave the stream at its start."""
    stream.seek(0)
    start = stream.read(count)
    stream.seek(0)
    return start


def size_of(stream: IO[bytes]) -> int:
    """Return the number of bytes, and leave the stream at its start."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    return size


def read_text(stream: IO[bytes]) -> str:
    """Return the whole stream as text, in whatever encoding it was saved."""
    return decode(_bounded(stream, size_of(stream)), "the file")


def _require_a_readable_kind(start: bytes) -> None:
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("spreadsheets are not read; export the sheet as CSV")
    if start.startswith(_PICKLE_SIGNATURES):
        remedy = FROM_TENPY if b"tenpy." in start else "save the numbers with np.save, or as text"
        raise ValueError(f"a pickle can run code and is never read; {remedy}")


def _unzipped(stream: IO[bytes]) -> bytes:
    try:
        return _bounded(gzip.GzipFile(fileobj=stream))
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError("the gzip file is damaged; write it again") from error


def _bounded(stream: IO[bytes] | gzip.GzipFile, size: int = 0) -> bytes:
    chunks: list[bytes] = []
    total = 0
    while max(size, total) <= _MAX_BUFFERED_BYTES:
        if not (chunk := stream.read(max(size, 2**20))):
            return b"".join(chunks)
        chunks.append(chunk)
        total += len(chunk)
    raise ValueError("text, gzipped and piped input is limited to 1 GiB; use an .npy file")
