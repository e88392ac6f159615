"""The Numba decorators for all hot loops.

A kernel may call only kernels of its own file: Numba's cache does not notice changes in other files.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, fastmath: set[str] | bool) -> F:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No folder is writable (a read-only install without a home): compile in every process.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """Compile and let sums be reordered, which SIMD needs. Not for compensated sums."""
    return _compile(function, fastmath={"reassoc", "nsz"})
