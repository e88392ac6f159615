"""Recognise a file's format by its first bytes, and hand it to that format's reader."""

import contextlib
import gzip
import io
import re
import sys
import warnings
import zlib
from pathlib import Path
from typing import IO

from .._base.checks import one_of
from .._base.files import PathLike
from .._base.messages import ReadWarning
from .._base.names import DECIMALS, LAYOUTS, MEANINGS, Decimal, Layout, Meaning
from .._base.state import State
from .._base.text import decode
from .._base.types import Array
from ._columns.amplitudes import Found, from_array
from ._formats.arrays import read_mat, read_matrix_market, read_npy, read_npz
from ._formats.json import read_json
from ._formats.text import read_text
from ._tables.hints import Hints

_MAX_BUFFERED_BYTES = 2**30
_LIST_OF_TERMS = r'\s*\[\s*\[[^\[\]]*"(0b[01]+|[IXYZ]+)"'
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "spreadsheets are not read; export the sheet as CSV",
    **{
        bytes([0x80, protocol]): "a pickle can run code and is never read; use np.save"
        for protocol in range(2, 6)
    },
}


def read_state(
    source: PathLike,
    *,
    key: str | None = None,
    layout: Layout | None = None,
    decimal: Decimal | None = None,
    header: bool | None = None,
    values: Meaning | None = None,
) -> State:
    """Read .npy, .npz, MATLAB .mat, HDF5, Matrix Market, JSON or text, gzipped or not.

    A single row or column is a vector. Where a file can be read in two ways, a warning or an error names
    the command-line flag that decides; the arguments here have the same names.

    Parameters
    ----------
    source : path
        The file; "-" is standard input.
    key : str, optional
        Which of several arrays, datasets, JSON members or columns to read. Unnamed columns count from 1.
    layout : {"vector", "matrix", "complex", "labelled"}, optional
        All numbers in reading order; a bipartite state; columns of real and imaginary parts; or a label
        in each row followed by its amplitude.
    decimal : {"point", "comma"}, optional
        The decimal mark of a text file.
    header : bool, optional
        Whether a first row of numbers is a header.
    values : {"amplitudes", "probabilities"}, optional
        What the numbers are. Probabilities and counts become amplitudes by their square roots.

    Returns
    -------
    State

    Raises
    ------
    ValueError
        Naming the line of a bad value, the flag that decides between two readings, or a size limit.

    Warns
    -----
    ReadWarning
        If the plain reading was taken, but the contents or a comment suggest another.
    """
    if values is not None:
        one_of(values, "values", MEANINGS)
    if layout is not None:
        one_of(layout, "layout", LAYOUTS)
    if decimal is not None:
        one_of(decimal, "decimal", DECIMALS)
    from_stdin = source == "-"
    name = "standard input" if from_stdin else source
    with contextlib.nullcontext(sys.stdin.buffer) if from_stdin else open(Path(source), "rb") as stream:
        try:
            seekable = stream if stream.seekable() and not from_stdin else io.BytesIO(_bounded(stream))
            found = _read(seekable, Path(source).suffix.lower(), Hints(key, layout, decimal, header, values))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
    if found.doubts:
        warnings.warn(f"{name}: {'. Also, '.join(found.doubts)}", ReadWarning, stacklevel=2)
    return found.state


def read_hamiltonian(source: PathLike) -> State:
    hamiltonian = read_state(source)
    if hamiltonian.label_kind != "Pauli strings":
        raise ValueError(
            f"{source} holds no Pauli strings; write a weight and a string on each line, as in 0.5 IZZ"
        )
    return hamiltonian


def _read(stream: IO[bytes], suffix: str, hints: Hints, may_be_gzipped: bool = True) -> Found:
    start = stream.read(128)
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    for magic, reason in _NOT_READ.items():
        if start.startswith(magic):
            raise ValueError(reason)
    if start.startswith(b"\x1f\x8b") and may_be_gzipped:
        return _read(io.BytesIO(unzipped(stream)), "", hints, may_be_gzipped=False)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _from_named(*read_npz(stream, hints.key), hints)
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")):
        from ._formats.hdf5 import read_hdf5

        return _from_named(*read_hdf5(stream, hints.key), hints)
    # Version 4 has no signature. It starts with small 32-bit integers, which no text encoding does.
    is_mat_4 = suffix == ".mat" and not start[12:16].strip(b"\0\1") and len(start) > 20
    if is_mat_4 or (start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI")):
        return _from_named(*read_mat(stream, hints.key), hints)
    if start.startswith(b"\x93NUMPY"):
        return from_array(read_npy(stream, size), hints)

    text = decode(_bounded(stream, size), "the file")
    if re.match(r"(?i)\s*[&$]FCI\b", text):
        raise ValueError(
            "this is an FCIDUMP, which holds integrals and no state; solve it with a program such as PySCF, "
            "and give the CI vector"
        )
    if text[:200].lstrip().lower().startswith("%%matrixmarket"):
        return from_array(read_matrix_market(text), hints)
    if (suffix == ".json" or re.match(r'\s*(\[\s*)?\{\s*"', text)) and not re.match(_LIST_OF_TERMS, text):
        return read_json(text, hints)
    return read_text(text, hints)


def unzipped(stream: IO[bytes]) -> bytes:
    try:
        return _bounded(gzip.GzipFile(fileobj=stream))
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError("the gzip file is damaged; write it again") from error


def _from_named(array: Array, name: str, hints: Hints) -> Found:
    return from_array(array, hints, name).with_source(f"from {name[:60]}")


def _bounded(stream: IO[bytes] | gzip.GzipFile, size: int = 0) -> bytes:
    chunks: list[bytes] = []
    total = 0
    while max(size, total) <= _MAX_BUFFERED_BYTES:
        if not (chunk := stream.read(max(size, 2**20))):
            return b"".join(chunks)
        chunks.append(chunk)
        total += len(chunk)
    raise ValueError("text, gzipped and piped input is limited to 1 GiB; use an .npy file")
