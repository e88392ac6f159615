"""Refusing the routes through quimb on which a random cut would lose its guarantee.

quimb does not tell a split driver what its factors are for, so the callers are looked up on the stack.
They are known by their code objects, from quimb's own table: a compressor that quimb adds is refused until
it is allowed here, a renamed function is still known, and a user's function of a like name is left alone.
"""

import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Any

from quimb.tensor import CircuitMPSLazy
from quimb.tensor.tn1d import compress

from ..._base.names import Method
from .._hosts import UnsupportedError


def _code_of(function: Any) -> CodeType:
    whole = getattr(function, "func", function)  # some compressors are partial applications of another
    code: CodeType = inspect.unwrap(whole).__code__
    return code


# quimb has no public handle on these.
_TABLE = compress._TN1D_COMPRESS_METHODS  # noqa: SLF001
_LAZY_READERS = (_code_of(CircuitMPSLazy.__init__), _code_of(CircuitMPSLazy._apply_gate))  # noqa: SLF001
_LAZY_COMPRESSION = _code_of(CircuitMPSLazy._compress)  # noqa: SLF001
# Of several names for one compressor, the first is kept. Hashing a code object is slow, so its id is the key.
_COMPRESSORS = {id(_code_of(function)): name for name, function in reversed(_TABLE.items())}
_LAZY_PROBLEM = (
    "CircuitMPSLazy ignores split_options, cuts plainly and logs nothing; use RandomizedCircuitMPS"
)


def _callers() -> Iterator[CodeType]:
    """Yield the code of every function on the stack, the innermost first."""
    frame = inspect.currentframe()
    while frame is not None:
        yield frame.f_code
        frame = frame.f_back


def require_sound_route(method: Method) -> None:
    """Refuse a random cut that is made from within a compressor where it would lose its guarantee."""
    if method == "top":
        return
    # "zipup" cuts off the orthogonality centre, where a cut is still unbiased but no longer optimal.
    allowed = ("direct", "zipup") if method == "unbiased" else ("direct",)
    for caller in _callers():
        route = _COMPRESSORS.get(id(caller))
        if route is not None and route not in allowed:
            raise UnsupportedError(
                f"quimb's compressor {route!r} does not cut Schmidt values by a driver alone, so method "
                f"{method!r} would lose its guarantee; use the compressor 'direct'"
            )


def require_eager_circuit() -> None:
    """Refuse a call from a lazy circuit, which takes the options for its gates and then cuts by others."""
    for caller in _callers():
        if caller is _LAZY_COMPRESSION:
            return
        if any(caller is reader for reader in _LAZY_READERS):
            raise UnsupportedError(_LAZY_PROBLEM)
