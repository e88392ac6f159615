"""A split driver for quimb, and the routes on which it refuses to cut at random.

A split driver, through which every quimb truncation can go.
"""

import inspect
import math
import sys
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np
from quimb.tensor import CircuitMPSLazy, decomp
from quimb.tensor.tn1d import compress

from ..._base.checks import double_array, whole_number
from ..._base.linalg import svd
from ..._base.names import DesignName, Method
from ..._base.types import Array, Floats, Seed
from ..._paper.cutter import CutLog, Cutter, surviving
from .._hosts import HostCutter, UnsupportedError

DRIVER = "randtrunc"
# For each `absorb`: the power of the singular values on the left and right factor; None leaves it out.
_POWERS = {
    decomp.get_Usq_sqVH: (0.5, 0.5),
    decomp.get_Us_VH: (1, 0),
    decomp.get_U_sVH: (0, 1),
    decomp.get_U_s_VH: (0, 0),
    decomp.get_U: (0, None),
    decomp.get_Us: (1, None),
    decomp.get_Usq: (0.5, None),
    decomp.get_VH: (None, 0),
    decomp.get_sVH: (None, 1),
    decomp.get_sqVH: (None, 0.5),
    decomp.get_s: (None, None),
}


def split_options(
    max_bond: int | None,
    *,
    method: Method | None = None,
    design: DesignName = "pivotal",
    rng: Seed = None,
    log: CutLog | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Keywords that make a quimb call truncate at random.

    They suit `Tensor.split`, `MatrixProductState.compress` and `gate_with_auto_swap`, and the
    `gate_opts` of `CircuitMPS`. All calls with one dictionary share one random stream.

    Parameters
    ----------
    max_bond : int or None
        The largest bond dimension.
    method
        As in `randtrunc.truncate`, but it must be given. Like quimb's own SVD, "top" does not restore the
        norm.
    design
        As in `randtrunc.truncate`.
    rng : None, int or Generator
        The source of randomness.
    log : randtrunc.mps.CutLog, optional
        Accumulates the error bound and the norm growth of the cuts.
    **options
        Passed on to quimb, such as `cutoff`, `cutoff_mode`, `absorb` and `renorm`. The cutoff, quimb's
        1e-10 by default, acts before the draw. "unbiased" refuses `renorm`.

    Returns
    -------
    dict
        Pass it with ``**``. It holds the random stream, so make it once.

    Raises
    ------
    ValueError
        From the quimb call, if it is a compressor that would spoil the method, or has no dense NumPy arrays.

    Notes
    -----
    The error bounds hold only at the orthogonality centre of an open chain, which a driver cannot check.
    `gate_split` without `canonicalize`, ``compress(form="flat")`` and quimb's `TEBD` cut elsewhere.
    Only the calls named above and the compressors "direct" and "zipup" are supported. quimb's other 1D
    compressors are refused, but not one of your own, or one that cuts in another thread.

    Examples
    --------
    >>> import quimb.tensor as qtn, randtrunc as rt
    >>> psi = qtn.MPS_rand_state(8, 8, seed=0)
    >>> psi.compress(**rt.integrations.quimb.split_options(3, method="trace", rng=0))
    >>> psi.max_bond()
    3
    """
    cutter = HostCutter(method, design, rng, log)
    max_bond = None if max_bond is None else whole_number(max_bond, "max_bond")
    return _Options({"method": DRIVER, "max_bond": max_bond, "cutter": cutter} | options)


class _Options(dict[str, Any]):
    """Keywords that check their caller whenever they are read, since some compressors never call a driver."""

    def _check(self) -> None:
        if isinstance(cutter := self.get("cutter"), Cutter):
            require_sound_route(cutter.method)
            require_eager_circuit()

    def __len__(self) -> int:
        self._check()
        return super().__len__()

    def __iter__(self) -> Iterator[str]:
        self._check()
        return super().__iter__()

    def keys(self) -> Any:
        """Return the keys, as ``**options`` asks for them."""
        self._check()
        return super().keys()


def _split(
    x: Any,
    *,
    cutter: Cutter | None = None,
    max_bond: int,
    cutoff: float,
    cutoff_mode: int,
    absorb: int | None,
    renorm: int,
    info: dict[str, Any] | None = None,
) -> tuple[Array | None, Array | None, Array | None]:
    """Split a matrix as quimb's "svd" driver does, but with our cut."""
    if cutter is None:
        raise ValueError(f"method={DRIVER!r} needs all the keywords of split_options(); pass them together")
    if not isinstance(x, np.ndarray) or x.ndim != 2:
        raise UnsupportedError(
            f"only dense NumPy matrices are supported, not block-sparse, batched or GPU arrays (got "
            f"{type(x).__name__}); convert the tensors to NumPy"
        )
    if renorm and cutter.method == "unbiased":
        raise ValueError("renorm would make method 'unbiased' biased; leave it out, or use method 'trace'")
    require_sound_route(cutter.method)
    left, values, right = svd(double_array(x, "tensor"))
    survivors = _survivors(values, cutoff, cutoff_mode) if cutoff > 0 and values[0] > 0 else None
    limit = max_bond if max_bond > 0 else sys.maxsize  # quimb writes -1 for no limit
    kept, drawn = cutter.cut(values, limit, survivors)
    if renorm:
        before, after = (np.linalg.norm(each / values[0], renorm) for each in (values, drawn))
        drawn = drawn * (before / after)
    if info is not None and (not info or "error" in info):
        change = values.copy()
        change[kept] -= drawn
        info["error"] = math.hypot(*change)

    dtype = np.result_type(x.dtype, np.float32)
    left_power, right_power = _POWERS[absorb]
    left_factor = middle = right_factor = None
    if left_power is not None:
        left_factor = (left[:, kept] * drawn**left_power).astype(dtype, copy=False)
    if absorb in (decomp.get_U_s_VH, decomp.get_s):
        middle = drawn.astype(np.finfo(dtype).dtype)
    if right_power is not None:
        right_factor = (right[kept] * drawn[:, None] ** right_power).astype(dtype, copy=False)
    return left_factor, middle, right_factor


def _survivors(values: Floats, cutoff: float, mode: int) -> int:
    if mode == decomp.cutoff_mode_abs:
        return int(np.count_nonzero(values > cutoff))
    if mode == decomp.cutoff_mode_rel:
        return int(np.count_nonzero(values > cutoff * values[0]))
    if mode == decomp.cutoff_mode_sum1:
        cutoff /= float(values.sum())
    elif mode == decomp.cutoff_mode_sum2:
        cutoff = min(1.0, math.sqrt(cutoff) / math.hypot(*values)) ** 2
    power = 1 if mode in (decomp.cutoff_mode_sum1, decomp.cutoff_mode_rsum1) else 2
    return surviving(values, cutoff, power)


decomp.register_split_driver(DRIVER)(_split)


# Refusing the routes through quimb on which a random cut would lose its guarantee.
#
# quimb does not tell a split driver what its factors are for, so the callers are looked up on the stack.
# They are known by their code objects, from quimb's own table: a compressor that quimb adds is refused until
# it is allowed here, a renamed function is still known, and a user's function of a like name is left alone.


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
