"""Matrix elements and standard deviations of observables between chains.

<a|M|b> for many observables and many pairs of states, in two sweeps.

The sweep from the right stores plain overlaps. The sweep from the left carries one environment for each
distinct beginning of a term, so terms that start alike share their work. Pairs are a batch axis.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array, Floats
from . import work
from .chain import Chain
from .operators import Operator, Term

_BATCH_BYTES = 2**25  # of the environments of the pairs that go together, about the size of a large cache
_FEW_ENTRIES = 128  # up to this, a broadcast product is quicker than a transposition
_EMPTY = 0  # the environment with no operator in it


class Contraction:
    """Measures some operators on chains of n sites. Making it finds the beginnings that their terms share."""

    def __init__(self, operators: Sequence[Operator], n: int) -> None:
        self.operators = operators
        self._is_hermitian = all(operator.is_hermitian for operator in operators)
        self._widest_mpo = 1
        # At each site: environment -> [(matrix or None, new environment)], and the terms that end there.
        self._steps: list[dict[int, list[tuple[Array | None, int]]]] = [{} for _ in range(n)]
        self._ends: list[list[tuple[int, int, complex]]] = [[] for _ in range(n)]
        known: dict[tuple[object, ...], int] = {}

        def extend(node: int, site: int, matrix: Array | None) -> int:
            if matrix is None:
                key: tuple[object, ...] = (node, site)
            else:
                key = (node, site, matrix.shape, matrix.astype(complex).tobytes())
            if key not in known:
                known[key] = _EMPTY if node == _EMPTY and matrix is None else len(known) + 1
                if matrix is not None:
                    matrix = matrix if matrix.ndim == 4 else matrix[None, None]
                    self._widest_mpo = max(self._widest_mpo, len(matrix))
                self._steps[site].setdefault(node, []).append((matrix, known[key]))
            return known[key]

        last_start = 0
        for index, operator in enumerate(operators):
            for term in operator.terms:
                factors = dict(term.factors)
                first = min(factors, default=0)
                last = max(factors, default=0)
                node = _EMPTY
                for site in range(first, last + 1):
                    node = extend(node, site, factors.get(site))
                self._ends[last].append((node, index, term.weight))
                last_start = max(last_start, first)
        for site in range(last_start):
            extend(_EMPTY, site, None)
        self._terms = sum(map(len, self._ends))
        # One at each site is for the sweep from the right.
        self._contractions = np.ones(n)
        self._mpo_sizes = np.zeros(n)
        # An environment inside an MPO is as many environments as the MPO's bond.
        bonds = {_EMPTY: 1}
        for site, steps in enumerate(self._steps):
            for node, branches in steps.items():
                for tensor, target in branches:
                    bonds[target] = bonds[node] if tensor is None else tensor.shape[1]
                    self._contractions[site] += (bonds[node] + bonds[target]) / 2
                    self._mpo_sizes[site] += 0 if tensor is None else (bonds[node] * bonds[target] - 1)

    def work(self, shapes: Floats, is_complex: bool, pairs: int = 1) -> float:
        """Return the work of `between` for states whose tensors have these shapes, one in each row."""
        of_each = work.of_a_contraction(shapes.prod(axis=1), shapes[:, 0], is_complex, pairs)
        of_mpos = work.of_an_mpo_tensor(
            shapes.prod(axis=1) * shapes[:, 1], self._mpo_sizes, is_complex, pairs
        )
        return float(self._contractions @ of_each + of_mpos.sum()) + self._terms * work.OF_A_CALL

    def between(
        self, chains: Sequence[Chain], pairs: Sequence[tuple[int, int]], symmetrised: bool = True
    ) -> tuple[Array, Array]:
        """Return <a|M|b> for pairs of unit chains, of shape (pairs, operators), and the real part of each
        overlap.

        If `symmetrised`, it is averaged with <b|M|a>, and so is real unless some M is not Hermitian.
        """
        stacks = [_stacked(tensors) for tensors in zip(*(chain.tensors for chain in chains), strict=True)]
        held = len(stacks) + 4 * max(map(len, self._steps)) + 8 * self._widest_mpo
        step = max(1, _BATCH_BYTES // (16 * held * max(stack.shape[1] for stack in stacks) ** 2))
        batches = (np.array(pairs[i : i + step]).T for i in range(0, len(pairs), step))
        parts = [self._sweep(stacks, bras, kets, symmetrised) for bras, kets in batches]
        values, overlaps = map(np.concatenate, zip(*parts, strict=True))
        return values.real if symmetrised and self._is_hermitian else values, overlaps.real

    def within(self, environments: "Environments") -> Array:
        """Return <M> in one unit chain. Only the sites that terms span are visited."""
        values = np.zeros(len(self.operators), complex)
        lefts: dict[int, Array] = {}
        for site, (tensor, steps, ends) in enumerate(
            zip(environments.tensors, self._steps, self._ends, strict=True)
        ):
            left, d, right = tensor.shape
            extended = {}
            for node, branches in steps.items():
                if wanted := [(matrix, target) for matrix, target in branches if target != _EMPTY]:
                    before = environments.left(site)[None, None] if node == _EMPTY else lefts[node]
                    half = (before @ tensor.reshape(left, -1)).reshape(-1, 1, left, d, right)
                    bra = tensor.conj().reshape(-1, right).T
                    for matrix, target in wanted:
                        acted = half if matrix is None else _on_site(matrix, half)
                        extended[target] = bra @ acted.reshape(-1, 1, left * d, right)
            lefts = extended
            for node, index, weight in ends:
                values[index] += weight * np.sum(lefts[node][0, 0] * environments.right(site)).real
        return values

    def _sweep(self, stacks: list[Array], bras: Array, kets: Array, symmetrised: bool) -> tuple[Array, Array]:
        """Return the values and the overlaps of some pairs.

        An environment has the indices (MPO bond, pair, bra bond, ket bond).
        """
        batch = len(bras)
        rights: list[Array] = [np.ones((batch, 1, 1))]
        for stack in reversed(stacks):
            _, left, _, right = stack.shape
            bra = (stack.take(bras, 0).conj().reshape(batch, -1, right) @ rights[-1]).reshape(batch, left, -1)
            rights.append(bra @ stack.take(kets, 0).reshape(batch, left, -1).swapaxes(1, 2))
        overlaps = rights.pop()[:, 0, 0]

        values = np.zeros((batch, len(self.operators)), complex)
        lefts: dict[int, Array] = {_EMPTY: np.ones((1, batch, 1, 1))}
        for stack, steps, ends in zip(stacks, self._steps, self._ends, strict=True):
            closing = rights.pop()
            if not steps:
                break
            _, left, d, right = stack.shape
            bra = stack.take(bras, 0).conj().reshape(batch, -1, right).swapaxes(1, 2)
            ket = stack.take(kets, 0).reshape(batch, left, -1)
            extended: dict[int, Array] = {}
            for node, branches in steps.items():
                half = (lefts[node] @ ket).reshape(-1, batch, left, d, right)
                for tensor, target in branches:
                    acted = half if tensor is None else _on_site(tensor, half)
                    extended[target] = bra @ acted.reshape(-1, batch, left * d, right)
            lefts = extended
            for node, index, weight in ends:
                value = np.einsum("pab,pab->p", lefts[node][0], closing)
                part = value.real if symmetrised else value
                values[:, index] += weight * part
        return values, overlaps


class Environments:
    """The overlaps of a unit chain with itself on either side of each site, which are found as they are
    needed.

    In canonical form, those on the side away from the centre are the identity. An environment has the indices
    (bra bond, ket bond).
    """

    def __init__(self, chain: Chain) -> None:
        self.tensors = chain.tensors
        self._centre = chain.centre
        self._lefts: dict[int, Array] = {}  # of the sites to the right of the centre
        self._rights: dict[int, Array] = {}  # of those to its left
        self._densities: dict[int, Array] = {}

    def left(self, site: int) -> Array:
        """Return the environment to the left of a site."""
        for passed in range(self._centre + len(self._lefts), site):
            tensor = self.tensors[passed]
            right = tensor.shape[2]
            self._lefts[passed + 1] = tensor.reshape(-1, right).conj().T @ self._weighted(passed).reshape(
                -1, right
            )
        return self._lefts[site] if site > self._centre else np.eye(len(self.tensors[site]))

    def right(self, site: int) -> Array:
        """Return the environment to the right of a site."""
        for passed in range(self._centre - len(self._rights), site, -1):
            tensor = self.tensors[passed]
            left = len(tensor)
            self._rights[passed - 1] = (
                tensor.reshape(left, -1).conj() @ self._weighted(passed).reshape(left, -1).T
            )
        return self._rights[site] if site < self._centre else np.eye(self.tensors[site].shape[2])

    def _weighted(self, site: int) -> Array:
        """Return a site's tensor times the environment on the centre's side, and note the site's density."""
        tensor = weighted = self.tensors[site]
        left, d, right = tensor.shape
        if site > self._centre:
            weighted = (self.left(site) @ tensor.reshape(left, -1)).reshape(tensor.shape)
        elif site < self._centre:
            weighted = (tensor.reshape(-1, right) @ self.right(site).T).reshape(tensor.shape)
        bras, kets = (each.swapaxes(0, 1).reshape(d, -1) for each in (tensor, weighted))
        self._densities[site] = np.array([[np.vdot(bra, ket) for ket in kets] for bra in bras])
        return weighted

    def means(self, operators: Sequence[Operator]) -> Array:
        """Return the expectation of each operator. A one-site term needs only its density matrix."""
        values = np.zeros(len(operators), complex)
        wider = [
            each._replace(terms=[term for term in each.terms if len(term.factors) > 1]) for each in operators
        ]
        if any(each.terms for each in wider):
            values += Contraction(wider, len(self.tensors)).within(self)
        sites = {term.factors[0][0] for each in operators for term in each.terms if len(term.factors) == 1}
        # From the outside in, so that the way out has found most of them.
        for site in sorted(sites, key=lambda site: -abs(site - self._centre)):
            if site not in self._densities:
                self._weighted(site)
        for index, operator in enumerate(operators):
            for weight, factors in (term for term in operator.terms if len(term.factors) < 2):
                means = (np.sum(self._densities[site] * matrix).real for site, matrix in factors)
                values[index] += weight * next(means, 1.0)
        return values.real if all(each.is_hermitian for each in operators) else values


def _on_site(tensor: Array, half: Array) -> Array:
    before, after, d, _ = tensor.shape
    if before == after == 1 and half.size <= _FEW_ENTRIES:
        return np.asarray(tensor[0, 0] @ half)
    # One large product, where the above would be thousands of tiny ones.
    matrix = tensor.transpose(1, 2, 0, 3).reshape(after * d, before * d)
    product = matrix @ half.transpose(0, 3, 1, 2, 4).reshape(before * d, -1)
    return np.asarray(product.reshape(after, d, *half.shape[1:3], -1).transpose(0, 2, 3, 1, 4))


def _stacked(tensors: Sequence[Array]) -> Array:
    """Return one site of every chain, padded with zeros to common bond sizes."""
    if len(tensors) == 1:
        return tensors[0][None]
    shape = [max(sizes) for sizes in zip(*(tensor.shape for tensor in tensors), strict=True)]
    stack = np.zeros((len(tensors), *shape), np.result_type(*{tensor.dtype for tensor in tensors}))
    for slot, tensor in zip(stack, tensors, strict=True):
        slot[: tensor.shape[0], :, : tensor.shape[2]] = tensor
    return stack


# The standard deviation of a sum of terms in a state. It is often far below the sum of their weights.

_WIDEST_PRODUCT = 1024  # the bond of the operator times that of the state
_NOTHING_YET = 0
_ALL_DONE = 1


def deviation_in_mps(chain: Chain, operator: Operator) -> float:
    """Return the operator's standard deviation in the state.

    Where that would take too long, or is no gain, it is the bound that holds in every state: half the
    operator's spread.
    """
    reach = abs(operator.highest - operator.lowest) / 2
    terms = [term for term in operator.terms if term.factors]
    if operator.matrix is not None or not operator.is_hermitian or len(terms) < 2 or reach == 0:
        return reach
    widest = _WIDEST_PRODUCT // chain.bond
    dims = [tensor.shape[1] for tensor in chain.tensors]
    mpo = _as_mpo([Term(term.weight / reach, term.factors) for term in terms], dims, widest)
    if mpo is None:
        return reach
    mean: Array = np.eye(1, 2, _NOTHING_YET)
    square = mean.T @ mean
    for tensor, factor in zip(chain.tensors, mpo, strict=True):
        acted = np.einsum("abst,ltr->alsbr", factor, tensor).reshape(len(square), tensor.shape[1], -1)
        mean = _carried(mean, tensor, acted)
        square = _carried(square, acted, acted)
    variance = square[_ALL_DONE, _ALL_DONE].real - mean[0, _ALL_DONE].real ** 2
    return reach * min(1.0, math.sqrt(max(0.0, variance)))


def _carried(environment: Array, bra: Array, ket: Array) -> Array:
    half = (environment @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[2])
    return np.asarray(bra.reshape(-1, bra.shape[2]).conj().T @ half)


def _as_mpo(terms: Sequence[Term], dims: Sequence[int], widest: int) -> list[Array] | None:
    """Return the sum as tensors (left, right, row, column), or None if a bond passes `widest`.

    A bond has a state for each distinct beginning of an open term.
    """
    states: list[dict[tuple[int, int], int]] = [{} for _ in range(len(dims) + 1)]
    entries: list[list[tuple[int, int, Array]]] = [[] for _ in dims]
    for weight, pairs in terms:
        factors = dict(pairs)
        last = max(factors)
        state = _NOTHING_YET
        for site in range(min(factors), last):
            after = states[site + 1]
            key = (state, id(factors.get(site)))
            if key not in after:
                after[key] = 2 + len(after)
                entries[site].append((state, after[key], factors.get(site, np.eye(dims[site]))))
            if len(after) + 2 > widest:
                return None
            state = after[key]
        entries[last].append((state, _ALL_DONE, weight * factors[last]))
    tensors = []
    for site, d in enumerate(dims):
        tensor = np.zeros((2 + len(states[site]), 2 + len(states[site + 1]), d, d), complex)
        tensor[_NOTHING_YET, _NOTHING_YET] = tensor[_ALL_DONE, _ALL_DONE] = np.eye(d)
        for left, right, matrix in entries[site]:
            tensor[left, right] += matrix
        tensors.append(tensor)
    return tensors
