"""<a|M|b> for many observables and many pairs of states, in two sweeps.

The sweep from the right stores plain overlaps. The sweep from the left carries one environment for each
distinct beginning of a term, so terms that start alike share their work. Pairs are a batch axis.
"""

from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from ._chain import Chain
from ._observables import Operator

_BATCH_BYTES = 2**25
_EMPTY = 0  # the environment with no operator in it


class Contraction:
    def __init__(self, operators: Sequence[Operator], n: int) -> None:
        self._count = len(operators)
        # At each site: environment -> [(matrix or None, new environment)], and the terms that end there.
        self._steps: list[dict[int, list[tuple[Array | None, int]]]] = [{} for _ in range(n)]
        self._ends: list[list[tuple[int, int, float]]] = [[] for _ in range(n)]
        known: dict[tuple[int, int, bytes], int] = {}

        def extend(node: int, site: int, matrix: Array | None) -> int:
            key = (node, site, b"" if matrix is None else matrix.astype(complex).tobytes())
            if key not in known:
                known[key] = _EMPTY if node == _EMPTY and matrix is None else len(known) + 1
                self._steps[site].setdefault(node, []).append((matrix, known[key]))
            return known[key]

        last_start = 0
        for index, operator in enumerate(operators):
            for term in operator.terms:
                factors = dict(term.factors)
                first, last, node = min(factors, default=0), max(factors, default=0), _EMPTY
                for site in range(first, last + 1):
                    node = extend(node, site, factors.get(site))
                self._ends[last].append((node, index, term.weight))
                last_start = max(last_start, first)
        for site in range(last_start):
            extend(_EMPTY, site, None)

    def between(self, chains: Sequence[Chain], pairs: Sequence[tuple[int, int]]) -> tuple[Array, Array]:
        """For unit-norm chains: values of shape (pairs, operators), and the overlap of each pair."""
        stacks = [_stacked(tensors) for tensors in zip(*(chain.tensors for chain in chains), strict=True)]
        held = len(stacks) + 4 * max(map(len, self._steps)) + 8
        step = max(1, _BATCH_BYTES // (16 * held * max(stack.shape[1] for stack in stacks) ** 2))
        parts = [self._sweep(stacks, *np.array(pairs[i : i + step]).T) for i in range(0, len(pairs), step)]
        return np.concatenate([values for values, _ in parts]), np.concatenate([norms for _, norms in parts])

    def _sweep(self, stacks: list[Array], bras: Array, kets: Array) -> tuple[Array, Array]:
        """Environments have the indices (pair, bra bond, ket bond)."""
        batch = len(bras)
        rights: list[Array] = [np.ones((batch, 1, 1))]
        for stack in reversed(stacks):
            _, left, _, right = stack.shape
            bra = (stack[bras].conj().reshape(batch, -1, right) @ rights[-1]).reshape(batch, left, -1)
            rights.append(bra @ stack[kets].reshape(batch, left, -1).swapaxes(1, 2))
        overlaps = rights.pop()[:, 0, 0]

        values = np.zeros((batch, self._count), complex)
        lefts: dict[int, Array] = {_EMPTY: np.ones((batch, 1, 1))}
        for stack, steps, ends in zip(stacks, self._steps, self._ends, strict=True):
            closing = rights.pop()
            if not steps:
                break
            _, left, d, right = stack.shape
            bra = stack[bras].conj().reshape(batch, -1, right).swapaxes(1, 2)
            ket = stack[kets].reshape(batch, left, -1)
            extended: dict[int, Array] = {}
            for node, branches in steps.items():
                half = (lefts[node] @ ket).reshape(batch, left, d, right)
                for matrix, target in branches:
                    acted = half if matrix is None else _on_site(matrix, half)
                    extended[target] = bra @ acted.reshape(batch, -1, right)
            lefts = extended
            for node, index, weight in ends:
                values[:, index] += weight * np.einsum("pab,pab->p", lefts[node], closing)
        return values, overlaps


def _on_site(matrix: Array, half: Array) -> Array:
    """One large product; `matrix @ half` would be thousands of tiny ones."""
    return np.tensordot(matrix, half, (1, 2)).transpose(1, 2, 0, 3)


def _stacked(tensors: Sequence[Array]) -> Array:
    """One site of every chain, padded with zeros to common bond sizes."""
    shape = [max(sizes) for sizes in zip(*(tensor.shape for tensor in tensors), strict=True)]
    stack = np.zeros((len(tensors), *shape), np.result_type(*{tensor.dtype for tensor in tensors}))
    for slot, tensor in zip(stack, tensors, strict=True):
        slot[: tensor.shape[0], :, : tensor.shape[2]] = tensor
    return stack
