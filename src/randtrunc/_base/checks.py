"""Argument checks whose errors name the cause and the remedy."""

import math
import numbers
import secrets
from collections.abc import Collection
from typing import Any

import numpy as np

from .types import Array, Seed

_SEED_BITS = 53  # survives JSON readers that hold numbers as doubles


def whole_number(value: object, name: str, minimum: int = 1) -> int:
    """Return `value` as an int of at least `minimum`. An error calls it `name`."""
    if type(value) is not int:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise TypeError(
                f"{name} must be an integer, not {type(value).__name__} {value!r}; "
                f"pass an int of at least {minimum}"
            )
        value = int(value)
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return value


def shot_count(value: object, name: str) -> int:
    """Return a number of shots, which people also write as a float such as 1e4."""
    is_a_whole_float = isinstance(value, float | np.floating) and float(value).is_integer()
    return whole_number(int(value) if is_a_whole_float else value, name)  # type: ignore[call-overload]


def real_number(value: object, name: str, minimum: float = -math.inf) -> float:
    """Return `value` as a finite float of at least `minimum`. An error calls it `name`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__} {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(name + f" must be finite, got {number}")
    if number < minimum:
        raise ValueError(name + f" must be at least {minimum:g}, got {number:g}")
    return number


def require_one_of(value: object, name: str, choices: Collection[str]) -> None:
    """Raise a ValueError that lists the choices, unless `value` is among them."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose one of {', '.join(map(repr, choices))}")


def floating_array(data: object, name: str) -> Array:
    """Return `data` as a real or complex array, not copied if it already is one."""
    if type(data) is not np.ndarray:
        if hasattr(data, "mask") and np.ma.is_masked(data):
            raise ValueError(f"{name} has masked entries; fill them first, for example with .filled(0)")
        if hasattr(data, "nnz") and hasattr(data, "toarray"):
            raise TypeError(f"{name} is a sparse matrix; pass {name}.toarray(), or its nonzero values")
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is not a regular array; give every row the same length") from error
    if array.dtype.kind in "fc":
        return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))
    if array.dtype.kind in "iub":
        return array.astype(np.float64)
    if array.dtype.kind == "O" and all(isinstance(x, numbers.Number) for x in array.flat):
        is_complex = any(isinstance(x, complex | np.complexfloating) for x in array.flat)
        try:
            return array.astype(np.complex128 if is_complex else np.float64)
        except OverflowError as error:
            raise ValueError(f"{name} has an entry too large for float64; rescale it") from error
    raise TypeError(f"{name} must hold real or complex numbers, not {array.dtype}; convert it first")


def as_ket(array: Array) -> Array:
    """Return a column as the vector that it stands for, and any other array as it is."""
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array


def as_double(array: Array) -> Array:
    """Return the array as float64 or complex128, with no copy if it already is one."""
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64
    return array.astype(dtype, copy=False)


def double_array(data: object, name: str) -> Array:
    """Return `data` as a finite float64 or complex128 array."""
    array = as_double(floating_array(data, name))
    require_finite(array, name)
    return array


def observable_norms(given: object) -> Array | None:
    """Return the caller's `observable_norm` as a flat array of positive bounds, if one was given."""
    if given is None:
        return None
    norms = double_array(given, "`observable_norm`").ravel()
    if np.iscomplexobj(norms) or not np.all(norms > 0):
        raise ValueError("`observable_norm` must be positive: a bound on each observable's norm")
    return norms


def require_finite(array: Array, name: str) -> None:
    """Raise a ValueError that names the first entry that is NaN or infinite, if there is one."""
    finite = np.isfinite(array)
    if not finite.all():
        where = tuple(int(i) for i in np.unravel_index(np.argmin(finite), array.shape))
        kind = "NaN" if np.isnan(array[where]) else "infinite"
        raise ValueError(name + f"{list(where)} is {kind}; all entries must be finite, so replace it")


def require_hermitian(matrix: Any, name: str, tolerance: float = 1e-10) -> None:
    """Raise a ValueError unless the dense or sparse matrix is Hermitian, to a relative tolerance."""
    if abs(matrix - matrix.conj().T).max() > tolerance * abs(matrix).max():
        raise ValueError(f"{name} is not Hermitian; pass its Hermitian part, ({name} + {name}^H) / 2")


def read_only(array: Array) -> Array:
    """Return a view of the array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def seed_from(rng: Seed) -> int:
    """Return any source of randomness as one whole number that can be reported and stored."""
    if rng is None:
        return secrets.randbits(_SEED_BITS)
    if isinstance(rng, int | np.integer):
        return whole_number(rng, "the seed", 0)
    return int(np.random.default_rng(rng).integers(2**_SEED_BITS))
