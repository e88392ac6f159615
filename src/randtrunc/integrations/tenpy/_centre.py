"""Change and measure a TeNPy MPS that has one orthogonality centre.

TeNPy stores Schmidt values on every bond, and a random cut makes all but one of them stale. So the
tensors are taken out, used on their own, and put back in canonical form.
"""

import copy
from typing import Any

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mpo import MPO, MPOEnvironment
from tenpy.networks.mps import MPS, MPSEnvironment
from tenpy.networks.terms import TermList

from ..._base.names import DesignName, Method
from ..._base.types import Array, Seed
from ..._paper.cutter import CutLog, Cutter
from .._hosts import HostCutter, UnsupportedError
from ._svd import split

_LABELS = ["vL", "p", "vR"]


def require_finite_chain(psi: Any) -> None:
    """Refuse anything but a pure, finite MPS of TeNPy's."""
    if not isinstance(psi, MPS):
        raise TypeError(f"expected a TeNPy MPS, not {type(psi).__name__}")
    if psi.bc != "finite":
        raise UnsupportedError(f"{psi.bc} MPS are not supported; use bc='finite'")
    if psi.get_B(0, None).rank != 3:
        raise UnsupportedError("purification MPS are not supported; use a pure state")


def plain_tensors(psi: Any) -> list[Any]:
    """Return tensors whose plain product, times psi.norm, is the state."""
    if None in psi.form:
        return [psi.get_B(site, None) for site in range(psi.L)]
    # Each bond takes its Schmidt values once. Taking them where they already are avoids dividing by them.
    rights = [0.0, *(form[1] for form in psi.form[:-1])]
    return [psi.get_B(site, (1 - right, None)) for site, right in enumerate(rights)]


def restore(psi: Any, tensors: list[Any]) -> None:
    """Make `tensors`, whose product has unit norm, the canonical form of `psi`."""
    for site, tensor in enumerate(tensors):
        psi.set_B(site, tensor, form=None)
    psi.canonical_form_finite(renormalize=True, cutoff=1e-15)


class MixedCanonical:
    """A working copy of `psi` with one orthogonality centre.

    Only `close` changes `psi`, so an error or an interrupt leaves a valid state.
    """

    def __init__(self, psi: Any) -> None:
        self._psi = psi
        self._tensors = plain_tensors(psi)
        self.centre = psi.L - 1
        self._move_to(0)
        scale = npc.norm(self._tensors[0])
        if not scale > 0:
            raise ValueError("the state is zero or not finite; check its tensors")
        self._tensors[0] = self._tensors[0] / scale
        self._norm = psi.norm * scale

    def close(self) -> None:
        """Write the tensors back into `psi`, in TeNPy's canonical form."""
        restore(self._psi, self._tensors)
        self._psi.norm = self._norm

    def update(self, site: int, gate: Any, rightward: bool, trunc_params: Any, cutter: Cutter) -> Any:
        """Apply `gate`, if any, to site and site + 1, and cut between them. Return the truncation error."""
        self._move_to(min(max(self.centre, site), site + 1))
        first, second = self._tensors[site : site + 2]
        theta = npc.tensordot(first.replace_label("p", "p0"), second.replace_label("p", "p1"), ["vR", "vL"])
        if gate is not None:
            theta = npc.tensordot(gate, theta, [["p0*", "p1*"], ["p0", "p1"]])
        theta = theta.combine_legs([["vL", "p0"], ["p1", "vR"]], new_axes=[0, 1], qconj=[1, -1])
        U, S, VH, error, norm = split(theta, trunc_params, cutter, (first.qtotal, None))
        if rightward:
            VH.iscale_axis(S, 0)
        else:
            U.iscale_axis(S, 1)
        self._tensors[site : site + 2] = (factor.split_legs().iset_leg_labels(_LABELS) for factor in (U, VH))
        self._norm *= norm
        self.centre = site + rightward
        return error

    def _move_to(self, site: int) -> None:
        while self.centre != site:
            step, behind, ahead = (1, "vL", "vR") if site > self.centre else (-1, "vR", "vL")
            matrix = self._tensors[self.centre].combine_legs([behind, "p"], new_axes=0, qconj=step)
            isometry, rest = npc.qr(matrix, inner_labels=[ahead, behind], inner_qconj=step)
            self._tensors[self.centre] = isometry.split_legs().itranspose(_LABELS)
            self.centre += step
            self._tensors[self.centre] = npc.tensordot(rest, self._tensors[self.centre], [ahead, behind])


def compress(
    psi: Any, trunc_params: Any, *, method: Method = "trace", design: DesignName = "pivotal", rng: Seed = None
) -> CutLog:
    """Compress a finite MPS in place, from right to left like its `compress_svd`.

    `psi` ends in canonical form with its charge unchanged. For "unbiased", the growth is in ``psi.norm``.

    Parameters
    ----------
    psi : tenpy.MPS
        The state.
    trunc_params, method, design, rng
        As in `svd_theta`.

    Returns
    -------
    randtrunc.mps.CutLog
        The account of the cuts.

    Raises
    ------
    ValueError
        If the MPS is not finite, or is a purification.
    """
    require_finite_chain(psi)
    cutter = HostCutter(method, design, rng)
    if psi.L > 1:
        working = MixedCanonical(psi)
        for site in reversed(range(psi.L - 1)):
            working.update(site, None, False, trunc_params, cutter)
        working.close()
    return cutter.log


# Matrix elements between two trajectories, with both norms. Several of TeNPy's own leave the norms out.


def matrix_elements(bra: Any, ket: Any, *observables: Any) -> Array:
    """<bra|M|ket> for each observable, including both norms, as `randtrunc.montecarlo.run` needs it.

    Parameters
    ----------
    bra, ket : tenpy.MPS
        Finite, and in canonical form.
    *observables
        Each is an `MPO`; a model, for its energy; a `TermList`; one term, such as the correlator
        ``[("Sp", 0), ("Sm", 3)]``; or an operator's name, which gives a value for every site. Terms get
        their Jordan-Wigner strings.

    Returns
    -------
    ndarray of complex
        The values in order.

    Raises
    ------
    TypeError
        If an observable is of none of these kinds.
    """
    require_finite_chain(bra)
    require_finite_chain(ket)
    environment = MPSEnvironment(bra, ket)

    def element(observable: Any) -> Any:
        observable = getattr(observable, "H_MPO", observable)
        if isinstance(observable, MPO):
            half = copy.copy(observable)
            half.explicit_plus_hc = False  # TeNPy would add the conjugate, which is right only if bra is ket
            value = MPOEnvironment(bra, half, ket).full_contraction(0)
            if observable.explicit_plus_hc:
                value += np.conj(MPOEnvironment(ket, half, bra).full_contraction(0))
            return value * bra.norm * ket.norm
        if isinstance(observable, TermList):
            return sum(strength * element(term) for term, strength in observable)
        if isinstance(observable, str):
            return environment.expectation_value(observable)
        if isinstance(observable, list | tuple) and all(map(_is_factor, observable)) and observable:
            return environment.expectation_value_term(list(map(tuple, observable)))
        raise TypeError(
            "an observable is an MPO, a model, a TermList, a term such as [('Sz', 0), ('Sz', 1)] or an "
            f"operator's name, not {type(observable).__name__}; pass several as separate arguments"
        )

    return np.hstack([np.zeros(0, complex), *map(element, observables)])


def _is_factor(factor: Any) -> bool:
    return isinstance(factor, list | tuple) and len(factor) == 2 and isinstance(factor[0], str)
