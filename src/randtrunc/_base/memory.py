"""Refuse an allocation that cannot succeed before the system starts to swap or kill."""

import contextlib
import functools
import math
import os
import sys
from pathlib import Path

if sys.platform == "linux":
    import resource

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(ValueError, MemoryError):
    """A request cannot fit in memory. That is bad input too, so a handler for either kind catches it."""


def memory_limit() -> float:
    """Return the bytes of physical memory, the container's share, or what `ulimit -v` leaves.

    It is infinite if the system does not tell.
    """
    if (
        sys.platform != "linux"
        or (most := resource.getrlimit(resource.RLIMIT_AS)[0]) == resource.RLIM_INFINITY
    ):
        return _installed_memory()
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return min(_installed_memory(), max(0, most - mapped))


@functools.cache
def _installed_memory() -> float:
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(nbytes: int, what: str, remedy: str) -> None:
    """Raise a TooLargeError that names `what` and the remedy, if that many bytes exceed the memory."""
    if nbytes > memory_limit():
        need = f"{nbytes / 2**30:.3g} GiB" if nbytes < 2**200 else f"about 2^{nbytes.bit_length()} bytes"
        raise TooLargeError(f"{what} needs {need}, but memory is {memory_limit() / 2**30:.3g} GiB; {remedy}")
