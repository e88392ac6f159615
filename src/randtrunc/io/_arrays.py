"""Formats that declare an array's shape: .npy, .npz, .mat and Matrix Market."""

import contextlib
import io
import math
import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from .._base.state import require_shape_within_limit
from .._base.types import Array
from ._headers import picked_array

MATLAB_NUMBERS = re.compile(r"double|single|sparse|logical|u?int\d+")


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever a library raises in this block into a ValueError that calls the file no valid `kind`."""
    try:
        yield
    except Exception as error:  # the libraries raise a dozen types on damaged bytes
        raise ValueError(f"cannot read this as {kind} ({error}); write the file again") from error


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    npy = np.lib.format
    with parsing(".npy"):
        if npy.read_magic(stream) == (1, 0):
            read_header = npy.read_array_header_1_0
        else:
            read_header = npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    return shape, dtype


def read_npy(stream: IO[bytes], size: int) -> Array:
    """Return the numeric array in an .npy stream of `size` bytes.

    Its header is checked before anything is allocated.
    """
    shape, dtype = _npy_header(stream)
    if dtype.kind not in "biufc":
        raise ValueError(
            f"the array holds {dtype}, not numbers, and is never unpickled; save a numeric array"
        )
    require_shape_within_limit(shape, dtype.itemsize)
    if stream.tell() + math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"the header promises shape {shape}, but the file is cut short; write it again")
    stream.seek(0)
    with parsing(".npy"):
        return np.asarray(np.lib.format.read_array(stream, allow_pickle=False))


class Npz:
    """The arrays in an .npz file, which are loaded only when they are asked for."""

    def __init__(self, stream: IO[bytes]) -> None:
        with parsing(".npz"):
            self._archive = zipfile.ZipFile(stream)
        self.names = [name.removesuffix(".npy") for name in self._archive.namelist() if name.endswith(".npy")]

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape that an array's header claims."""
        with self._member(name) as member:
            return _npy_header(member)[0]

    def load(self, name: str) -> Array:
        """Return a numeric array."""
        with self._member(name) as member:
            return read_npy(member, self._archive.getinfo(name + ".npy").file_size)

    def _member(self, name: str) -> IO[bytes]:
        with parsing(".npz"):
            return self._archive.open(name + ".npy")


def is_a_saved_mps(names: list[str]) -> bool:
    """Say whether these are the arrays of a file that `MPS.save` wrote."""
    return {"format_version", "tensor_0"} <= set(names)


def read_npz(stream: IO[bytes], key: str | None) -> tuple[Array, str]:
    """Return the array that is meant in an .npz file, and its name."""
    archive = Npz(stream)
    names = archive.names
    if not names:
        raise ValueError(
            "this zip file holds no .npy arrays; export a spreadsheet as CSV, a tensor by np.save"
        )
    if key is None and "ci_strs_a" in names:
        raise ValueError(
            "this is a list of determinants from qiskit-addon-sqd, which is not read; in Python, give "
            'SCIState.load(path) to rt.states.from_ci, or read its bare matrix with key="amplitudes"'
        )
    if key is None and is_a_saved_mps(names):
        raise ValueError("this is a matrix product state; give it to randtrunc prepare, or to MPS.load")
    return picked_array(names, key, archive.load)


def read_mat(stream: IO[bytes], key: str | None) -> tuple[Array, str]:
    """Return the variable that is meant in a MATLAB file before version 7.3, and its name."""
    import scipy.io

    with parsing("a MATLAB file"):
        shapes = {
            name: shape for name, shape, kind in scipy.io.whosmat(stream) if MATLAB_NUMBERS.fullmatch(kind)
        }

    def load(name: str) -> Array:
        require_shape_within_limit(shapes[name], 16)
        stream.seek(0)
        with parsing("a MATLAB file"):
            array = scipy.io.loadmat(stream, variable_names=[name])[name]
            if hasattr(array, "check_format"):
                array.check_format(full_check=True)  # a bad index would be written out of bounds
            return _dense(array)

    return picked_array(list(shapes), key, load, "variables")


def read_matrix_market(text: str) -> Array:
    """Return the dense array in the text of a Matrix Market file."""
    import scipy.io

    # SciPy stops at the first character that it does not know, and would read 1,5 as 1.
    bad = re.search(
        r"(?m)^(?![ \t]*%).*?(?<!\S)(?![-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\S))(\S+)", text
    )
    if bad:
        line = text.count("\n", 0, bad.start()) + 1
        raise ValueError(f"line {line}: {bad[1][:40]!r} is not a Matrix Market number; write it like 1.5e-3")
    content = text.lstrip().encode() + b"\n"
    with parsing("Matrix Market"):
        rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(content))
    require_shape_within_limit((rows, columns), 16)
    if entries > len(content):
        raise ValueError(f"the header promises {entries} entries, but the file is cut short; write it again")
    with parsing("Matrix Market"):
        array = scipy.io.mmread(io.BytesIO(content))
    return _dense(array)


def _dense(array: object) -> Array:
    if hasattr(array, "toarray"):
        array = array.toarray()
    return np.asarray(array)
