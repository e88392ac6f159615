"""Checks on local dimensions, sites, and matrices on sites."""

import math
import numbers
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import double_array, whole_number
from ..._base.extras import array_by_site, is_qiskit_operator
from ..._base.linalg import real_if_possible
from ..._base.state import MAX_SITES
from ..._base.types import Array
from .gates import reordered


def require_few_sites(n: int) -> None:
    """Raise a ValueError if the number of sites is past the limit."""
    if whole_number(n, "the number of sites") > MAX_SITES:
        raise ValueError(f"{n} sites is above the limit of {MAX_SITES}; use a shorter chain")


def local_dimensions(dims: int | Sequence[int], n: int) -> tuple[int, ...]:
    """Return the dimension of each of n sites, from one number or from a list."""
    require_few_sites(n)
    if not isinstance(dims, Iterable):
        return (whole_number(dims, "dims"),) * n
    checked = tuple(whole_number(d, "each of dims") for d in dims)
    if len(checked) != n:
        raise ValueError(f"dims has {len(checked)} entries for {n} sites; give one each, or a single number")
    return checked


def checked_site(site: object, n: int) -> int:
    """Return a site's number, or raise an error if it is not among the n sites."""
    if isinstance(site, int | numbers.Integral) and not 0 <= int(site) < n:
        raise ValueError(f"site {site} is out of range; the sites are numbered 0 to {n - 1}")
    return whole_number(site, "a site", 0)


def operator_on(
    matrix: ArrayLike, sites: int | Sequence[int], dims: Sequence[int]
) -> tuple[Array, tuple[int, ...]]:
    """Return a copy of `matrix` rearranged for ascending sites, and those sites."""
    listed = sites if isinstance(sites, Iterable) else [sites]
    given = [checked_site(site, len(dims)) for site in listed]
    if not given or len(set(given)) != len(given):
        raise ValueError(f"sites must be one or more different sites, got {given}")
    shape = [dims[site] for site in given]
    size = math.prod(shape)
    if is_qiskit_operator(matrix):
        qubits = getattr(matrix, "num_qubits", None)
        if qubits is not None and 2**qubits != size:
            raise ValueError(f"the operator is on {qubits} qubits; give it as many sites, not {given}")
        matrix = array_by_site(matrix)[0]
    array = double_array(matrix, "matrix")
    if array.shape not in ((size, size), (*shape, *shape)):
        raise ValueError(
            f"the matrix has shape {array.shape}, but sites {given} of dimensions {shape} need "
            f"{(size, size)}; check the matrix, the sites and dims"
        )
    array = reordered(array.reshape(size, size), shape, np.argsort(given).tolist())
    return real_if_possible(array).copy(), tuple(sorted(given))
