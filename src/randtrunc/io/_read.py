"""Read a state from .npy, .npz or plain text."""

from pathlib import Path

import numpy as np

from .._base.files import PathLike
from .._base.types import Array


def read_state(path: PathLike) -> Array:
    """The vector or matrix in a file. A single row or column is a vector."""
    if Path(path).suffix == ".npy":
        array = np.load(path, allow_pickle=False)
    elif Path(path).suffix == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            if len(archive.files) != 1:
                raise ValueError(f"{path} holds {len(archive.files)} arrays; save the state alone")
            array = archive[archive.files[0]]
    else:
        array = np.loadtxt(path, dtype=complex, ndmin=1)
        array = array if array.imag.any() else array.real
    return np.asarray(array.ravel() if array.ndim == 2 and 1 in array.shape else array)
