"""A matrix product state in an .npz file: our own, or plain numbered tensors."""

import os
import re
import zipfile
from collections.abc import Sequence

from .._base.files import PathLike
from ..mps import MPS
from ._formats.arrays import is_a_saved_mps, opened_npz


def read_mps(path: PathLike) -> MPS | None:
    """None if the file holds something else."""
    # Opening a named pipe only to look at it would lose what it holds.
    if not (os.path.isfile(path) and zipfile.is_zipfile(path)):
        return None
    try:
        with open(path, "rb") as stream, opened_npz(stream) as (names, load):
            is_ours = is_a_saved_mps(names)
            tensors = list(map(load, _in_numbered_order(names)))
        if not is_ours:
            return MPS(tensors) if any(tensor.ndim == 3 for tensor in tensors) else None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return MPS.load(path)


def _in_numbered_order(names: Sequence[str]) -> list[str]:
    """Empty unless there are several, with one stem and consecutive numbers."""
    found = [re.fullmatch(r"(\D*)(\d{1,9})", name) for name in names]
    by_number = {int(match[2]): match[0] for match in found if match}
    stems = {match[1] for match in found if match}
    if len(names) < 2 or len(by_number) < len(names) or len(stems) > 1:
        return []
    first = min(by_number)
    if first > 1 or max(by_number) - first >= len(names):
        return []
    return [by_number[number] for number in sorted(by_number)]
