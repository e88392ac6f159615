"""A matrix product state in an .npz file: our own, or plain numbered tensors."""

import itertools
import os
import re
import zipfile
from collections.abc import Sequence

from .._base.files import PathLike
from .._base.messages import naming_file
from .._base.types import Array
from ..mps import MPS
from ._arrays import Npz, is_a_saved_mps
from ._headers import amplitude_positions

_OUR_AXES = (0, 1, 2)  # (left, site, right)
_CONVERTERS = (
    "in Python, convert the state with rt.integrations.quimb.from_quimb or rt.integrations.tenpy.from_tenpy, "
    "and save the result; or save every tensor with the three axes (left, site, right), and no other array"
)


def read_mps(path: PathLike) -> tuple[MPS, list[str]] | None:
    """Return the state, and the names of the single numbers beside it. None if the file holds no chain."""
    # Opening a named pipe only to look at it would lose what it holds.
    if not (os.path.isfile(path) and zipfile.is_zipfile(path)):
        return None
    with naming_file(path), open(path, "rb") as stream:
        archive = Npz(stream)
        if not is_a_saved_mps(archive.names):
            shapes = {name: archive.shape(name) for name in archive.names}
            scalars = [name for name, shape in shapes.items() if shape in ((), (1,))]
            numbered = [name for name in shapes if name not in scalars and name[-1:].isdecimal()]
            has_a_vector = amplitude_positions([name for name in shapes if name not in scalars]) is not None
            if has_a_vector or len(numbered) < 2 or all(len(shapes[name]) != 3 for name in numbered):
                return None
            ordered = _in_numbered_order([name for name in shapes if name not in scalars])
            return MPS(_with_three_axes(list(map(archive.load, ordered)))), scalars
    return MPS.load(path), []


def _in_numbered_order(names: Sequence[str]) -> list[str]:
    """Return the names in the order of their numbers.

    Further arrays, such as TeNPy's Schmidt values, may be part of the state, so they stop the reader.
    """
    found = [re.fullmatch(r"(\D*)(\d{1,9})", name) for name in names]
    by_number = {int(match[2]): match[0] for match in found if match}
    stems = {match[1] for match in found if match}
    first = min(by_number, default=0)
    are_consecutive = first <= 1 and sorted(by_number) == list(range(first, first + len(names)))
    if len(stems) > 1 or not are_consecutive:
        raise ValueError(f"the arrays are not one numbered series of tensors; {_CONVERTERS}")
    return [by_number[number] for number in sorted(by_number)]


def _with_three_axes(tensors: list[Array]) -> list[Array]:
    """Return the tensors with an outer bond added at each end that lacks one.

    The shapes must then show that the axes are in our order.
    """
    shapes = [tensor.shape for tensor in tensors]
    orders = [axes for axes in itertools.permutations(_OUR_AXES) if _is_a_chain_of_qubits(shapes, axes)]
    has_flat_ends = len(shapes[0]) == 2 or len(shapes[-1]) == 2
    if orders and _OUR_AXES not in orders:
        raise ValueError(f"the tensors' axes are not (left, site, right); {_CONVERTERS}")
    if has_flat_ends and len(orders) > 1:
        raise ValueError(f"the tensors' shapes do not show the order of their axes; {_CONVERTERS}")
    first, *middle, last = tensors
    return [first[None] if first.ndim == 2 else first, *middle, last[..., None] if last.ndim == 2 else last]


def _is_a_chain_of_qubits(shapes: list[tuple[int, ...]], axes: tuple[int, ...]) -> bool:
    """Say whether the shapes fit together, if `axes` has the positions of the left bond, the site and the
    right bond.
    """
    left, site, right = axes
    whole = [list(shape) for shape in shapes]
    for end, outer in ((whole[0], left), (whole[-1], right)):
        if len(end) == 2:
            end.insert(outer, 1)
    if any(len(shape) != 3 or shape[site] != 2 for shape in whole):
        return False
    return [1, *(shape[right] for shape in whole)] == [*(shape[left] for shape in whole), 1]
