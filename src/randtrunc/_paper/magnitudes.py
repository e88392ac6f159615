"""From the caller's vector to the magnitudes that the solver takes, and back to phases."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import as_double, as_ket, floating_array, require_finite
from .._base.jit import in_place_kernel
from .._base.names import Method
from .._base.types import Array, Floats, Indices
from .solve import Solution, solve

_LARGEST = {code: float(np.finfo(code.replace("g", "d").replace("G", "D")).max) for code in "efdgFDG"}
_SHORTEST_PACKED = 4096  # below it, looking for zeros takes longer than they cost


class Entries(NamedTuple):
    """A vector's own copy of the entries that a cut must see, and where they stand in it."""

    values: Array
    positions: Indices | None  # ascending; None if the values are the whole vector
    size: int


def entries_of(v: ArrayLike) -> Entries:
    """Return the entries of a vector. Its zeros are left out if it is sparse, or if they are the majority."""
    if _is_sparse(v):
        return _stored_entries(v)
    vector = state_vector(v)
    if vector.size >= _SHORTEST_PACKED:
        is_nonzero = vector != 0
        if 0 < 2 * np.count_nonzero(is_nonzero) < vector.size:
            positions = np.flatnonzero(is_nonzero)
            values = vector[positions]
            if not np.isfinite(values).all():
                require_finite(vector, "v")
            return Entries(values, positions, vector.size)
    return Entries(vector.copy(), None, vector.size)


def nonzero_entries(v: ArrayLike) -> Array:
    """Return an array that holds all the vector's nonzero entries, for what their order does not change."""
    return _stored_entries(v).values if _is_sparse(v) else state_vector(v)


def _is_sparse(v: object) -> bool:
    return hasattr(v, "nnz") and hasattr(v, "tocoo")


def _stored_entries(v: Any) -> Entries:
    size = math.prod(v.shape)
    if size != max(v.shape) or not size:
        raise TypeError(f"v is a sparse matrix of shape {v.shape}; pass one row or column, or v.toarray()")
    stored = v.tocoo()
    if not stored.nnz:
        return Entries(np.zeros(1), np.zeros(1, np.intp), size)
    values = floating_array(stored.data, "v")
    require_finite(values, "v.data")
    # SciPy's own word that a format is sorted and has no repeats is not to be trusted.
    positions = stored.coords[v.shape.index(size)].astype(np.intp)
    if np.all(positions[1:] > positions[:-1]):
        return Entries(values.copy(), positions, size)
    shift = positions.size.bit_length()
    if size.bit_length() + shift < 64:
        # Sorting numbers is several times faster than finding their order, so each carries its place along.
        keys = np.sort(positions << shift | np.arange(positions.size))
        order, positions = keys & (2**shift - 1), keys >> shift
    else:
        order = np.argsort(positions, kind="stable")
        positions = positions[order]
    starts = np.flatnonzero(np.diff(positions, prepend=-1))
    return Entries(np.add.reduceat(values[order], starts), positions[starts], size)


def state_vector(v: ArrayLike) -> Array:
    """Return the caller's `v` as a non-empty 1-D array, in its own precision."""
    vector = as_ket(floating_array(v, "v"))
    if vector.ndim == 0:
        raise ValueError("v is a single number; pass a 1-D array of amplitudes")
    if vector.ndim > 1:
        raise ValueError(
            f"v has shape {vector.shape}, but must be 1-D; use truncate_schmidt(matrix, k) or schmidt=True "
            "for the Schmidt rank, or v.ravel() to cut entries"
        )
    if vector.size == 0:
        raise ValueError("v is empty; pass at least one nonzero amplitude")
    return vector


def magnitudes_of(vector: Array, out: Floats | None = None) -> Floats:
    """Return the absolute values in double precision, in `out` if that is given."""
    if vector.dtype.char not in "dDfF":
        vector = as_double(vector)
    in_double_precision = "D->d" if vector.dtype.kind == "c" else "d->d"
    magnitudes: Floats = np.abs(vector, out=out, signature=in_double_precision)
    return magnitudes


def solve_vector(vector: Array, k: int, method: Method) -> tuple[Solution, Floats]:
    """Return the solution, and a spare float64 array of the vector's length."""
    magnitudes = magnitudes_of(vector)
    largest = float(magnitudes[magnitudes.argmax()])
    if not math.isfinite(largest):
        require_finite(vector, "v")
        raise ValueError("v has a magnitude too large for float64; divide it by a constant")
    if largest == 0:
        raise ValueError("v is the zero vector, which is no state; pass at least one nonzero amplitude")
    return solve(magnitudes, largest, k, method), magnitudes


def phases_of(values: Array) -> Array:
    """Return values / |values| in double precision, and 0 at 0."""
    if values.dtype.kind != "c":
        return np.sign(values, dtype=np.float64)
    # Complex division overflows on subnormal magnitudes; dividing each part does not.
    magnitudes = magnitudes_of(values)
    magnitudes[magnitudes == 0] = 1
    phases = np.empty(values.shape, np.complex128)
    np.divide(values.real, magnitudes, out=phases.real)
    np.divide(values.imag, magnitudes, out=phases.imag)
    return phases


def drawn_values(entries: Array, solution: Solution) -> Array:
    """Return what the selected `entries`, a fresh array that may be overwritten, become in a draw."""
    if solution.exact:
        return entries
    values = as_double(entries)
    largest = _raise_to(values.reshape(-1), solution.unscaled(solution.ceiling), solution.gain)
    if largest > _LARGEST[entries.dtype.char]:
        raise ValueError(f"a draw overflows {entries.dtype}; divide the state by a constant")
    return values.astype(entries.dtype, copy=False)


@in_place_kernel
def _raise_to(values: Array, ceiling: float, gain: float) -> float:
    largest = ceiling
    for i in range(values.size):
        magnitude = abs(values[i])
        largest = max(largest, magnitude)
        raised = values[i] / magnitude * ceiling if magnitude < ceiling else values[i]
        values[i] = raised * gain
    return largest * gain
