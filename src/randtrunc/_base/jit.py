"""The Numba decorators for all hot loops.

A kernel may call only kernels of its own file: Numba's cache does not notice changes in other files.
"""

import gc
import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
_PLAIN_LOOPS = {"no_rewrites": True}  # no arithmetic on whole arrays, which Numba would search for


def kernel(function: F) -> F:
    """Compile with strict IEEE arithmetic."""
    return _cached(function)


def vector_kernel(function: F) -> F:
    """Compile and let sums be reordered, which SIMD needs. Not for compensated sums."""
    return _cached(function, fastmath={"reassoc", "nsz"})


def in_place_kernel(function: F) -> F:
    """A kernel that only fills its caller's arrays. With no references to count, it compiles much sooner."""
    return _cached(function, _nrt=False, **_PLAIN_LOOPS)


def subroutine(function: F) -> F:
    """For what only kernels call. It is cached as a part of them, and has no way in from Python."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_PLAIN_LOOPS, **_OPTIONS)(function))


def _cached(function: F, **own_options: Any) -> F:
    options = _OPTIONS | own_options
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No folder is writable (a read-only install without a home): compile in every process.
        return cast(F, numba.njit(**options)(function))


class _WhileCompiling(event.Listener):  # type: ignore[misc]
    """Explains the wait, and shortens it: collecting Numba's many live objects would take a tenth of it."""

    def __init__(self) -> None:
        self._is_explained = False
        self._was_collecting: list[bool] = []  # for each kernel under way, since one compiles another

    def on_start(self, compilation: Any) -> None:
        dispatcher = compilation.data["dispatcher"]
        if not _is_ours(dispatcher):
            return
        self._was_collecting.append(gc.isenabled())
        gc.disable()
        if not self._is_explained:
            self._is_explained = True
            _explain_the_wait(is_kept=dispatcher.stats.cache_path is not None)

    def on_end(self, compilation: Any) -> None:
        if _is_ours(compilation.data["dispatcher"]) and self._was_collecting.pop():
            gc.enable()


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
