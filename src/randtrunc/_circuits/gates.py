"""Gates: checking them, merging them, and applying one to a state vector."""

import functools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import double_array, whole_number
from .._base.extras import array_by_site, is_qiskit_operator
from .._base.linalg import real_if_possible
from .._base.scales import split_scale
from .._base.state import MAX_SITES
from .._base.types import Array

# Gates, and merging them. Every gate on several sites costs SVDs and cuts, so fewer is better.

MAX_GATES = 10_000_000
WIDEST_ROUTED = 3  # wider gates are gathered one at a time, and nothing merges into them
SWAP = np.eye(4)[[0, 2, 1, 3]]
_UNITARY_WITHIN = 1e-12
_DIAGONAL_WITHIN = 1e-15
_STRETCH_OF_A_GATE = 1e-5
_MOST_STRETCH = 1e-2


class Gate(NamedTuple):
    """A gate that is exp(log_scale) times its matrix.

    Without that, long products of gates that are not unitary would overflow.

    A unitary gate may hold a stack of matrices, one for each member of a family that shares a plan.
    """

    matrix: Array
    sites: tuple[int, ...]  # ascending
    log_scale: float = 0.0
    unitary: bool | None = None  # None until `checked`

    def moved(self, new_name: Mapping[int, int]) -> "Gate":
        """Return the gate on renumbered sites. The new numbers must keep the sites' order."""
        return Gate(self.matrix, tuple(map(new_name.__getitem__, self.sites)), self.log_scale, self.unitary)


def require_few_gates(count: int) -> None:
    """Raise a ValueError if the number of gates is past the limit."""
    if count > MAX_GATES:
        raise ValueError(f"the circuit expands to more than {MAX_GATES} gates; use a shorter one")


def checked(gates: Iterable[Gate]) -> list[Gate]:
    """Return the gates with `unitary` known, and with the scale taken out of those that are not."""
    seen: dict[int, tuple[Array, float, bool]] = {}  # Trotter circuits repeat a few matrices many times
    result = []
    for gate in gates:
        if gate.unitary is None:
            matrix = gate.matrix
            if id(matrix) not in seen:
                if _is_unitary(matrix):
                    seen[id(matrix)] = (matrix, 0.0, True)
                else:
                    seen[id(matrix)] = (*split_scale(matrix), False)
            matrix, log_scale, unitary = seen[id(matrix)]
            gate = Gate(matrix, gate.sites, log_scale, unitary)
        result.append(gate)
    return result


def _is_unitary(matrix: Array) -> bool:
    if np.abs(matrix).max() >= 2:
        return False
    defect = (matrix.conj().T @ matrix).ravel()
    defect[:: len(matrix) + 1] -= 1
    return bool(np.abs(defect).max() < _UNITARY_WITHIN)


def log_stretch(gates: Sequence[Gate]) -> float | None:
    """Return a bound on how far the gates change the logarithm of any norm, or None unless they are nearly
    unitary.

    Gates that were stored in single precision, or with eight digits, are nearly unitary.
    """
    total = 0.0
    most = min(_MOST_STRETCH, _STRETCH_OF_A_GATE * len(gates))
    for gate in gates:
        if not gate.unitary:
            values = np.linalg.svd(gate.matrix, compute_uv=False)[[0, -1]]
            total += float(np.abs(np.log(np.maximum(values, 1e-300)) + gate.log_scale).max())
            if total > most:
                return None
    return total


def reordered(matrix: Array, dims: Sequence[int], order: Sequence[int]) -> Array:
    """Return the same operator with its sites, of dimensions `dims`, taken in another order."""
    axes = [0, *(1 + axis for axis in order), *(1 + len(order) + axis for axis in order)]
    return matrix.reshape([-1, *dims, *dims]).transpose(axes).reshape(matrix.shape)


def caching_reordered() -> Callable[[Array, Sequence[int], Sequence[int]], Array]:
    """Return `reordered` with a cache of its own. Circuits repeat a few matrices, so results are shared."""
    # The original is held as well, so that no other array can take its id.
    known: dict[tuple[int, ...], tuple[Array, Array]] = {}

    def cached(matrix: Array, dims: Sequence[int], order: Sequence[int]) -> Array:
        key = (id(matrix), dims[0], *order)
        if key not in known:
            known[key] = (reordered(matrix, dims, order), matrix)
        return known[key][0]

    return cached


def _widened(gate: Gate, sites: tuple[int, ...], dims: Sequence[int]) -> Array:
    if gate.sites == sites:
        return gate.matrix
    positions = tuple(map(sites.index, gate.sites))
    entries, mask = _embedding(tuple(dims[site] for site in sites), positions)
    flat = gate.matrix.reshape(*gate.matrix.shape[:-2], -1)
    return np.asarray(flat.take(entries, axis=-1) * mask)


@functools.lru_cache(maxsize=256)
def _embedding(dims: tuple[int, ...], positions: tuple[int, ...]) -> tuple[Array, Array]:
    """Return which entry of a gate on some of the sites stands at each place of the matrix on all, and
    whether any does.
    """
    others = [position for position in range(len(dims)) if position not in positions]
    size = math.prod(dims[position] for position in positions)
    own_entries = np.arange(1, size**2 + 1).reshape(size, size)
    numbered = np.kron(own_entries, np.eye(math.prod(dims) // size, dtype=int))
    order = [*positions, *others]
    numbered = reordered(numbered, [dims[position] for position in order], np.argsort(order).tolist())
    return np.maximum(numbered - 1, 0), numbered > 0


def _product(later: Gate, earlier: Gate, dims: Sequence[int]) -> Gate:
    """Return the gate that does both. The sites of one must be among those of the other."""
    sites = max(later.sites, earlier.sites, key=len)
    matrix = _widened(later, sites, dims) @ _widened(earlier, sites, dims)
    if later.unitary and earlier.unitary:
        return Gate(matrix, sites, 0.0, True)
    matrix, log_norm = split_scale(matrix)
    return Gate(matrix, sites, later.log_scale + earlier.log_scale + log_norm, False)


def merged(gates: Iterable[Gate], dims: Sequence[int], absorb: bool) -> list[Gate]:
    """Merge each checked gate into the one before it, if that acts on all its sites.

    With `absorb`, a one-site gate joins any neighbour in time. Without, it joins only if it stands between
    two that merge, so that diagonal gates stay diagonal. Those that are left over come last.
    """
    result: list[Gate] = []
    latest: dict[int, int] = {}  # site -> position in the result of the last gate on several sites
    waiting: dict[int, Gate] = {}  # site -> the one-site gates since then
    for gate in gates:
        sites = gate.sites
        position = latest.get(sites[0])
        if len(sites) == 1 and (position is None or not absorb):
            waiting[sites[0]] = _product(gate, waiting[sites[0]], dims) if sites[0] in waiting else gate
            continue
        joins = (
            position is not None
            and len(result[position].sites) <= WIDEST_ROUTED
            and all(latest.get(site) == position for site in sites)
        )
        for site in sites:
            if site in waiting:
                if joins or absorb:
                    gate = _product(gate, waiting.pop(site), dims)
                else:
                    result.append(waiting.pop(site))
        if joins and position is not None:
            result[position] = _product(gate, result[position], dims)
        else:
            for site in sites:
                latest[site] = len(result)
            result.append(gate)
    return result + [waiting[site] for site in sorted(waiting)]


def diagonal_sites(gates: Iterable[Gate], dims: Sequence[int]) -> list[tuple[bool, ...]]:
    """Return, for each site of each gate, whether the gate leaves that site's basis states as they are.

    Two gates commute if both do so on every site that they share.
    """
    seen: dict[tuple[int, int], tuple[bool, ...]] = {}
    result = []
    for matrix, sites, _, _ in gates:
        key = id(matrix), dims[sites[0]]
        if key not in seen and matrix.shape == (2, 2):
            seen[key] = (abs(matrix.item(1)) + abs(matrix.item(2)) <= _DIAGONAL_WITHIN,) * len(sites)
        elif key not in seen:
            seen[key] = _diagonal_sites(matrix, tuple(dims[site] for site in sites))
        result.append(seen[key])
    return result


def _diagonal_sites(matrix: Array, dims: tuple[int, ...]) -> tuple[bool, ...]:
    sizes = np.abs(matrix) if matrix.ndim == 2 else np.abs(matrix).max(axis=0)
    off_diagonal = _changing_entries(dims) @ sizes.ravel()
    return tuple((off_diagonal <= _DIAGONAL_WITHIN).tolist())


@functools.lru_cache(maxsize=32)
def _changing_entries(dims: tuple[int, ...]) -> Array:
    """Return, for each site, which entries of a matrix change its level."""
    levels = np.indices(dims).reshape(len(dims), -1)
    return np.asarray(levels[:, :, None] != levels[:, None, :]).reshape(len(dims), -1)


# Checks on local dimensions, sites, and matrices on sites.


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


# Applying a gate to some of the sites of a state vector.

_SHORT_ROW = 16  # up to this, one product with a wider matrix beats NumPy's loop over many small ones


class Embedding(NamedTuple):
    """Where a gate acts in a state vector.

    The vector's sites have the dimensions `dims`. The gate acts on those at `positions`, of which the first
    is its matrix's most significant index.
    """

    positions: tuple[int, ...]
    dims: tuple[int, ...]

    @property
    def is_contiguous(self) -> bool:
        """Whether the gate's sites are neighbours in ascending order, so that no axis has to move."""
        first = self.positions[0]
        return self.positions == tuple(range(first, first + len(self.positions)))

    def apply(self, matrix: Array, vectors: Array) -> Array:
        """Return the vectors after the gate. They lie along the first axis, and may have a matrix each."""
        if not self.is_contiguous:
            return self._apply_to_distant_sites(matrix, vectors)
        size = matrix.shape[-1]
        before = math.prod(self.dims[: self.positions[0]])
        after = math.prod(self.dims[self.positions[-1] + 1 :])
        if after > 1 and size * after > _SHORT_ROW:
            image = matrix[..., None, :, :] @ vectors.reshape(-1, before, size, after)
        else:
            with_identity = matrix[..., :, None, :, None] * np.eye(after)[:, None]
            wide = with_identity.reshape(-1, size * after, size * after)
            image = vectors.reshape(-1, before, size * after) @ wide.swapaxes(1, 2)
        return np.asarray(image.reshape(vectors.shape))

    def _apply_to_distant_sites(self, matrix: Array, vectors: Array) -> Array:
        ascending = sorted(self.positions)
        # The sites between two of the gate's count as one axis.
        shape = [len(vectors)]
        for previous, position in zip([-1, *ascending], ascending, strict=False):
            shape += [math.prod(self.dims[previous + 1 : position]), self.dims[position]]
        tensor = vectors.reshape(*shape, -1)
        leading = [0, *(2 * ascending.index(position) + 2 for position in self.positions)]
        order = [*leading, *(axis for axis in range(tensor.ndim) if axis not in leading)]
        moved = tensor.transpose(order)
        product = matrix @ moved.reshape(len(vectors), matrix.shape[-1], -1)
        restored = product.reshape(moved.shape).transpose(np.argsort(order))
        return np.asarray(restored.reshape(vectors.shape))
