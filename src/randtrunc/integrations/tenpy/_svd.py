"""The truncated SVD of a charge-conserving tensor. One draw covers all charge blocks together."""

import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.linalg.truncation import TruncationError
from tenpy.tools.params import asConfig

from ..._base.checks import whole_number
from ..._base.names import DesignName, Method
from ..._base.types import Floats, Seed
from ..._paper.cutter import CutLog, Cutter, surviving
from .._hosts import HostCutter, UnsupportedError


class Split(NamedTuple):
    """The five results of TeNPy's `svd_theta`, under its names for them."""

    U: Any
    S: Floats
    VH: Any
    err: Any
    renormalization: float


def svd_theta(
    theta: Any,
    trunc_par: Any,
    qtotal_LR: Sequence[Any] = (None, None),
    inner_labels: Sequence[str] = ("vR", "vL"),
    *,
    method: Method = "trace",
    design: DesignName = "pivotal",
    rng: Seed = None,
    log: CutLog | None = None,
) -> Split:
    """A replacement for TeNPy's `svd_theta`: returns (U, S, VH, err, renormalization).

    The draw is ``renormalization * U diag(S) VH`` with `S` of unit norm. Build the new tensors from these
    factors, not from `theta`, since the values change. `err.eps` is this draw's infidelity with `theta`.

    Parameters
    ----------
    theta, qtotal_LR, inner_labels
        As in TeNPy.
    trunc_par : dict
        chi_max, chi_min, svd_min and trunc_cut, with TeNPy's defaults; the last two act before the draw.
        degeneracy_tol works with "top" alone.
    method, design
        As in `randtrunc.truncate`.
    rng : None, int or Generator
        In a loop, pass a `Generator`: a seed would restart at every call.
    log : randtrunc.mps.CutLog, optional
        Accumulates the error bound and the norm growth.

    Returns
    -------
    named tuple
        It holds `U`, `S`, `VH`, `err` and `renormalization`.

    Raises
    ------
    ValueError
        If `theta` is zero or not finite.
    """
    return split(theta, trunc_par, HostCutter(method, design, rng, log), qtotal_LR, inner_labels)


def split(
    theta: Any,
    trunc_par: Any,
    cutter: Cutter,
    qtotal_LR: Sequence[Any] = (None, None),
    inner_labels: Sequence[str] = ("vR", "vL"),
) -> Split:
    """Do the work of `svd_theta` with a given cutter."""
    largest = theta.norm(np.inf) if theta.stored_blocks else 0
    if not 0 < largest < math.inf:
        raise ValueError(
            "cannot truncate a tensor that is zero or not finite; check the state and the last gate"
        )
    U, S, VH = npc.svd(theta, qtotal_LR=list(qtotal_LR), inner_labels=list(inner_labels))
    order = np.argsort(-S, kind="stable")  # S descends only within each charge block
    norm = math.hypot(*S.tolist())
    values = S[order] / norm
    fewest, max_bond, survivors = _limits(values, asConfig(trunc_par, "truncation"), cutter.method)
    kept, drawn = cutter.cut(values, max_bond, survivors)

    new = np.zeros(S.size)
    new[order[kept]] = drawn
    mask = new > 0
    new_norm = float(np.linalg.norm(drawn))
    if fewest > 1:  # chi_min keeps even what is rounding noise
        padding = order[kept.size : min(max_bond, survivors)]
        mask[padding] = True
        new[padding] = S[padding] / norm
    new /= new_norm
    # The squared distance between unit vectors keeps the digits that 1 - overlap^2 would lose.
    distance = float(np.sum((new - S / norm) ** 2))
    infidelity = distance * (1 - distance / 4)
    U.iproject(mask, axes=1)
    VH.iproject(mask, axes=0)
    return Split(U, new[mask], VH, TruncationError(infidelity, 1 - 2 * infidelity), norm * new_norm)


def _limits(values: Floats, options: Any, method: Method) -> tuple[int, int, int]:
    """Return the least and the largest bond, and how many of the descending unit-norm `values` pass the
    cutoffs.
    """
    chi_max = options.get("chi_max", 100, int)
    chi_min = options.get("chi_min", None, int)
    svd_min = options.get("svd_min", 1e-14, "real")
    trunc_cut = options.get("trunc_cut", 1e-14, "real")
    max_bond = sys.maxsize if chi_max is None else whole_number(chi_max, "chi_max")
    fewest = chi_min if chi_min and 1 < chi_min <= min(max_bond, values.size) else 1
    passing = [int(np.count_nonzero(values >= (svd_min or 0))), surviving(values, (trunc_cut or 0) ** 2)]
    # As in TeNPy, a cutoff that would leave fewer than chi_min is ignored.
    count = max(1, min((n for n in passing if n >= fewest or fewest == 1), default=values.size))
    if tolerance := options.get("degeneracy_tol", None, "real"):
        if method != "top":
            raise UnsupportedError(
                "degeneracy_tol is not supported: a draw gives equal values equal chances, but may split "
                "them; remove the option, or use method 'top'"
            )
        gaps = np.flatnonzero(np.append(values[1:] <= values[:-1] * math.exp(-tolerance), True)) + 1
        allowed = gaps[(gaps >= fewest) & (gaps <= min(count, max_bond))]
        count = int(allowed[-1]) if allowed.size else count
    return fewest, max_bond, count
