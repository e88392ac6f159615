"""The Numba decorators for all hot loops.

A kernel may call only kernels of its own file: Numba's cache does not notice changes in other files.
"""

import importlib
import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def _if_supported(**options: bool) -> dict[str, bool]:
    """Return those of Numba's undocumented options that this release of it knows.

    They only shorten the compiling, so the kernels do without any that a release has dropped.
    """
    try:
        known = importlib.import_module("numba.core.cpu").CPUTargetOptions
    except (ImportError, AttributeError):
        return {}
    return {name: value for name, value in options.items() if hasattr(known, name)}


_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False, **_if_supported(no_cfunc_wrapper=True)}
_PLAIN_LOOPS = _if_supported(no_rewrites=True)  # no arithmetic on whole arrays, which Numba would search for


def kernel(function: F) -> F:
    """Compile with strict IEEE arithmetic."""
    return _cached(function)


def vector_kernel(function: F) -> F:
    """Compile and let sums be reordered, which SIMD needs. That would spoil a compensated sum."""
    return _cached(function, fastmath={"reassoc", "nsz"})


def in_place_kernel(function: F) -> F:
    """Compile a kernel that only fills its caller's arrays. With no references to count, that is quicker."""
    return _cached(function, **_if_supported(_nrt=False), **_PLAIN_LOOPS)


def subroutine(function: F) -> F:
    """Compile a function that only kernels call. It is cached as a part of them."""
    options = _if_supported(no_cpython_wrapper=True) | _PLAIN_LOOPS | _OPTIONS
    return cast(F, numba.njit(**options)(function))


def _cached(function: F, **own_options: Any) -> F:
    options = _OPTIONS | own_options
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No folder is writable (a read-only install without a home): compile in every process.
        return cast(F, numba.njit(**options)(function))


class _WhileCompiling(event.Listener):  # type: ignore[misc]
    """Tells a terminal, once, why it has to wait."""

    def __init__(self) -> None:
        self._is_explained = False

    def on_start(self, compilation: Any) -> None:
        dispatcher = compilation.data["dispatcher"]
        if _is_ours(dispatcher) and not self._is_explained:
            self._is_explained = True
            _explain_the_wait(is_kept=dispatcher.stats.cache_path is not None)

    def on_end(self, compilation: Any) -> None:
        pass


def _is_ours(dispatcher: Any) -> bool:
    module = dispatcher.py_func.__module__ or ""
    return module.startswith("randtrunc.")


def _explain_the_wait(is_kept: bool) -> None:
    is_worker = multiprocessing.parent_process() is not None
    if is_worker or sys.stderr is None or not sys.stderr.isatty():
        return
    how_often = "once" if is_kept else "in every run, unless NUMBA_CACHE_DIR names a writable folder"
    print(f"randtrunc: compiling for a few seconds; this happens {how_often}", file=sys.stderr)


event.register("numba:compile", _WhileCompiling())
