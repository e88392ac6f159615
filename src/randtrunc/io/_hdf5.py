"""HDF5, and so MATLAB's -v7.3 files."""

import contextlib
import posixpath
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from .._base.extras import needs_extra
from .._base.messages import decode
from .._base.state import require_shape_within_limit
from .._base.types import Array
from ._arrays import MATLAB_NUMBERS, parsing
from ._headers import CHOOSE_ONE, amplitude_positions, joined, listed, picked_array
from ._streams import FROM_TENPY

with needs_extra("hdf5"):
    import h5py


def read_hdf5(stream: IO[bytes], key: str | None) -> tuple[Array, str] | None:
    """Return the array that is meant and its path, or None if what is meant is a dataset of text."""
    key = key and _path_of(key)
    with _items_in(stream) as items:
        arrays = [path for path, item in items.items() if _holds_numbers(item)]
        texts = [path for path, item in items.items() if _holds_text(item)]
        if key is None and any(map(_is_from_tenpy, items.values())):
            raise ValueError(f"this is TeNPy's matrix product state; {FROM_TENPY}")
        if itensors := [path for path, item in items.items() if _is_from_itensor(item)]:
            _refuse_itensors(itensors, arrays, key)
        if key in texts or (texts and not arrays):
            return None
        return picked_array(arrays, key, lambda path: _load(items[path]), "datasets")


def read_hdf5_text(stream: IO[bytes], key: str | None) -> tuple[str, dict[str, str]]:
    """Return the text in a dataset, as HamLib stores its Hamiltonians.

    With it come the single numbers that stand beside it, since one of them may be a constant.
    """
    with _items_in(stream) as items:
        texts = [path for path, item in items.items() if _holds_text(item)]
        chosen = [path for path in texts if key is None or path == _path_of(key)]
        if not texts:
            raise ValueError("there is no dataset of text; store the sum as one, as OpenFermion prints it")
        if len(chosen) != 1:
            problem = "there are several datasets" if key is None else f"{key!r} is none of the datasets"
            raise ValueError(f"{problem} ({listed(texts)}); {CHOOSE_ONE}")
        dataset = items[chosen[0]]
        text = decode(np.ravel(_dense(dataset))[0], "the dataset")
        group = dataset.parent
        beside = {**group.attrs, **dataset.attrs}
        for path, item in items.items():
            if isinstance(item, h5py.Dataset) and item.size == 1 and item.parent == group:
                beside[posixpath.basename(path)] = _dense(item)
    numbers = {name: np.ravel(value) for name, value in beside.items()}
    return text, {name: str(n[0]) for name, n in numbers.items() if n.size == 1 and n.dtype.kind in "iufc"}


def _path_of(key: str) -> str:
    return posixpath.normpath(key).lstrip("/")


def _is_from_itensor(item: Any) -> bool:
    kind = item.attrs.get("type")
    return isinstance(kind, str | bytes) and np.asarray(kind, str).item() in ("MPS", "MPO", "ITensor")


def _refuse_itensors(groups: list[str], arrays: list[str], key: str | None) -> None:
    """Refuse ITensor's matrix product state, unless the caller or a name picks one array."""
    own = [path for path in arrays if path.startswith(tuple(f"{group}/" for group in groups))]
    if key in groups or (key is None and (own == arrays or amplitude_positions(arrays) is None)):
        raise ValueError(
            f"{min(groups, key=len)} is an ITensor matrix product state, which is not read; save its tensors "
            "in an .npz file, numbered and with the axes (left, site, right)"
        )


@contextlib.contextmanager
def _items_in(stream: IO[bytes]) -> Iterator[dict[str, Any]]:
    """Yield the groups and datasets by their paths, without MATLAB's internal ones."""
    items: dict[str, Any] = {}

    def note(path: str, item: Any) -> None:
        if not (path.startswith("#") or "MATLAB_sparse" in item.parent.attrs):
            items[path] = item

    with parsing("HDF5"):
        file = h5py.File(stream, "r")
    with file:
        with parsing("HDF5"):
            file.visititems(note)  # which follows no link to another file
        yield items


def _is_from_tenpy(item: Any) -> bool:
    return str(item.parent.attrs.get("module")) == "tenpy.networks.mps"


def _holds_text(item: Any) -> bool:
    is_single = isinstance(item, h5py.Dataset) and item.size == 1
    return is_single and h5py.check_string_dtype(item.dtype) is not None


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
    require_shape_within_limit(shape, 16)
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
        require_shape_within_limit(shape, dataset.dtype.itemsize)
    with parsing("HDF5"):
        array = np.asarray(dataset[()])
    parts = array.dtype.names
    return array if parts is None else joined(*(array[parts[i]] for i in amplitude_positions(parts) or ()))
