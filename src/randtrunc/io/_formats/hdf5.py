"""HDF5, and so MATLAB's -v7.3 files."""

from typing import IO, Any

import numpy as np

from ..._base.extras import needs_extra
from ..._base.state import require_modest
from ..._base.types import Array
from .._columns.choice import amplitude_positions, joined, picked_array
from .arrays import MATLAB_NUMBERS, parsing

with needs_extra("hdf5"):
    import h5py


def read_hdf5(stream: IO[bytes], key: str | None) -> tuple[Array, str]:
    found: dict[str, Any] = {}

    def note(path: str, item: Any) -> None:
        is_hidden = path.startswith("#") or "MATLAB_sparse" in item.parent.attrs
        if not is_hidden and _holds_numbers(item):
            found[path] = item

    with parsing("HDF5"):
        file = h5py.File(stream, "r")
    with file:
        with parsing("HDF5"):
            file.visititems(note)  # which follows no link to another file
        return picked_array(list(found), key and key.lstrip("/"), lambda path: _load(found[path]), "datasets")


def _holds_numbers(item: Any) -> bool:
    kind = item.attrs.get("MATLAB_class")
    if kind is not None and (
        not MATLAB_NUMBERS.fullmatch(np.asarray(kind, str).item()) or "MATLAB_empty" in item.attrs
    ):
        return False
    if not isinstance(item, h5py.Dataset):
        return "MATLAB_sparse" in item.attrs and "data" in item
    parts = item.dtype.names or ()
    return bool(item.shape) and (item.dtype.kind in "biufc" or len(amplitude_positions(parts) or ()) == 2)


def _load(item: Any) -> Array:
    if isinstance(item, h5py.Dataset):
        # MATLAB stores its axes in reverse.
        return _dense(item).T if "MATLAB_class" in item.attrs else _dense(item)
    from scipy.sparse import csc_array

    if not all(isinstance(item.get(name, getlink=True), h5py.HardLink) for name in ("data", "ir", "jc")):
        raise ValueError("the sparse matrix is not whole in this file; save it again")
    data, rows, starts = (_dense(item[name]).ravel() for name in ("data", "ir", "jc"))
    shape = (int(item.attrs["MATLAB_sparse"]), starts.size - 1)
    require_modest(shape, 16)
    with parsing("a MATLAB file"):
        matrix = csc_array((data, rows, starts), shape)
        matrix.check_format(full_check=True)  # a bad index would be written out of bounds
        return np.asarray(matrix.toarray())


def _dense(dataset: Any) -> Array:
    if dataset.is_virtual or dataset.external:
        raise ValueError(
            "the dataset's values are in other files, which are not opened; copy them into this one"
        )
    for shape in (dataset.shape, dataset.chunks or ()):
        require_modest(shape, dataset.dtype.itemsize)
    with parsing("HDF5"):
        array: Array = dataset[()]
    parts = array.dtype.names
    return array if parts is None else joined(*(array[parts[i]] for i in amplitude_positions(parts) or ()))
