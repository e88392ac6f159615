"""Between TeNPy's MPS and ours.

Our local basis is the site's original one, before TeNPy sorts it by charge; but for a spin-1/2, 0
is always up. A grouped site has the product of its members' bases, the first most significant.
"""

import itertools
import math
from typing import Any

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.networks import mps as tenpy_mps
from tenpy.networks.site import GroupedSite

from ..._base.linalg import svd
from ..._base.types import Array
from ...mps import MPS
from ...mps._mps import scaled_state
from ._centre import plain_tensors, require_finite_chain

_NEGLIGIBLE = 1e-12


def _levels(site: Any) -> list[int]:
    """Return TeNPy's index of each of our levels."""
    labels = site.state_labels
    if isinstance(site, GroupedSite):
        members = []
        for member, suffix in zip(site.sites, site.labels, strict=True):
            names = {index: name for name, index in member.state_labels.items()}
            if len(names) < member.dim:
                raise ValueError(
                    "a grouped site has states with no label, so no known order; split the groups"
                )
            members.append([f"{names[index]}_{suffix}" for index in _levels(member)])
        return [labels[" ".join(names)] for names in itertools.product(*members)]
    if site.dim == 2 and {"up", "down"} <= labels.keys():
        return [labels["up"], labels["down"]]
    return list(np.argsort(site.perm))


def from_tenpy(psi: Any) -> MPS:
    """The same state, including ``psi.norm``, as ours. For a spin-1/2, level 0 is up.

    Parameters
    ----------
    psi : tenpy.MPS
        A finite pure state.

    Returns
    -------
    randtrunc.mps.MPS
        It shares no array with `psi`.

    Raises
    ------
    ValueError
        If the MPS is infinite, a segment or a purification.
    """
    require_finite_chain(psi)
    if not 0 < psi.norm < math.inf:
        raise ValueError(f"psi.norm is {psi.norm}; set it to a positive number")
    tensors = [tensor.transpose(["vL", "p", "vR"]).to_ndarray() for tensor in plain_tensors(psi)]
    unsorted = [tensor[:, _levels(site)] for tensor, site in zip(tensors, psi.sites, strict=True)]
    return scaled_state(unsorted, math.log(psi.norm))


def to_tenpy(state: MPS, sites: Any) -> Any:
    """The same state as a finite TeNPy MPS.

    Parameters
    ----------
    state : randtrunc.mps.MPS
        With a definite charge, if the sites conserve one.
    sites : lattice, model or list of sites
        A list is taken for a chain; on a ladder or a plane, pass ``model.lat``.

    Returns
    -------
    tenpy.MPS
        On the given sites.

    Raises
    ------
    ValueError
        If the sites do not match the state's dimensions or charge.
    """
    lattice = getattr(sites, "lat", sites)
    if hasattr(lattice, "mps_sites"):
        if lattice.bc_MPS != "finite":
            raise ValueError(f"the lattice is for {lattice.bc_MPS} MPS; use bc_MPS='finite'")
        sites = lattice.mps_sites()
        width = lattice.mps_unit_cell_width
    else:
        width = len(sites)
    if tuple(site.dim for site in sites) != state.dims:
        raise ValueError(f"the sites must match the state's local dimensions, {state.dims}")
    info = sites[0].leg.chinfo
    leg = npc.LegCharge.from_trivial(1, info)
    carry = np.ones((1, 1))
    tensors = []
    for site, tensor in zip(sites, state.normalized().canonical(0).tensors, strict=True):
        rows = np.tensordot(carry, tensor[:, np.argsort(_levels(site))], 1).reshape(-1, tensor.shape[2])
        charges = (leg.to_qflat()[:, None] + site.leg.to_qflat() * site.leg.qconj).reshape(len(rows), -1)
        isometry, carry, bond_charges = _by_charge(rows, info.make_valid(charges))
        bond = npc.LegCharge.from_qflat(info, bond_charges).bunch()[1]
        data = isometry.reshape(leg.ind_len, site.dim, -1)
        tensors.append(npc.Array.from_ndarray(data, [leg, site.leg, bond.conj()], labels=["vL", "p", "vR"]))
        leg = bond
    tensors[-1] = tensors[-1] * carry[0, 0]
    values = [np.full(n, n**-0.5) for n in (1, *(tensor.shape[2] for tensor in tensors))]
    form = None if len(sites) > 1 else "B"
    psi = tenpy_mps.MPS(list(sites), tensors, values, form=form, unit_cell_width=width)
    if len(sites) > 1:
        psi.canonical_form()
    psi.gauge_total_charge(psi.get_total_charge(only_physical_legs=True))
    psi.norm = state.norm()
    return psi


def _by_charge(rows: Array, charges: Array) -> tuple[Array, Array, Array]:
    """Factor `rows` into an isometry whose columns each have one charge, and the rest."""
    columns = []
    rests = []
    labels = []
    for charge in sorted(set(map(tuple, charges.tolist())), key=lambda charge: charge[::-1]):
        inside = np.flatnonzero((charges == charge).all(axis=1))
        left, values, right = svd(rows[inside])
        rank = int(np.count_nonzero(values > _NEGLIGIBLE))
        columns.append(np.zeros((len(rows), rank), rows.dtype))
        columns[-1][inside] = left[:, :rank]
        rests.append(values[:rank, None] * right[:rank])
        labels += [charge] * rank
    # With a definite total, different charges on the left meet orthogonal states on the right.
    if len(labels) > rows.shape[1]:
        raise ValueError("the state has no definite charge; use sites with conserve=None")
    return np.hstack(columns), np.vstack(rests), np.array(labels, int).reshape(len(labels), charges.shape[1])
