"""Gates and observables on a chain of one large site: a state vector, where nothing is cut."""

import collections
import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ..._base.types import Array, Floats, Indices
from .chain import Chain
from .contraction import Contraction
from .observables import Operator, Term, pauli_letters

_SHORT_ROW = 32  # below it, NumPy's loops are slower than a product with a wider matrix
_ENTRIES_AT_A_TIME = 2**21


def as_one_site(tensors: Sequence[Array], log_norm: float) -> Chain:
    """The halves are joined last, which keeps all other products small."""
    middle = len(tensors) // 2
    left: Array = np.ones((1, 1))
    right: Array = np.ones((1, 1))
    for tensor in tensors[:middle]:
        left = (left @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
    for tensor in reversed(tensors[middle:]):
        right = (tensor.reshape(-1, len(right)) @ right).reshape(len(tensor), -1)
    return Chain([(left @ right).reshape(1, -1, 1)], 0, log_norm)


class Embedded:
    """A matrix on some of the factors of a large site. Like an array, it is applied by ``@``."""

    ndim = 2

    def __init__(self, matrix: Array, places: Sequence[int], dims: Sequence[int]) -> None:
        """The first of `places` is the matrix's most significant index."""
        self._matrix = matrix
        self._places = places
        self._dims = dims

    def __matmul__(self, vector: Array) -> Array:
        matrix = self._matrix
        ascending = sorted(self._places)
        # The factors between two places count as one axis.
        shape = []
        for before, place in zip([-1, *ascending], ascending, strict=False):
            shape += [math.prod(self._dims[before + 1 : place]), self._dims[place]]
        tensor = vector.reshape(*shape, -1)
        axes = [2 * ascending.index(place) + 1 for place in self._places]
        is_one_block = list(self._places) == list(range(ascending[0], ascending[-1] + 1))
        rest = tensor.shape[-1]
        if is_one_block and rest > 1 and len(matrix) * rest > _SHORT_ROW:
            image = matrix @ vector.reshape(shape[0], len(matrix), rest)
        elif is_one_block:
            wide = matrix[:, None, :, None] * np.eye(rest)[:, None]
            image = vector.reshape(shape[0], -1) @ wide.reshape(len(matrix) * rest, -1).T
        else:
            order = [*axes, *(axis for axis in range(tensor.ndim) if axis not in axes)]
            moved = tensor.transpose(order)
            product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
            image = product.transpose(np.argsort(order))
        return np.asarray(image.reshape(vector.shape))


class DenseMeasurement:
    """As `Contraction`, for one chain with itself. `places` has the factor that holds each site."""

    def __init__(self, operators: Sequence[Operator], places: Mapping[int, int], dims: Sequence[int]) -> None:
        self.operators = operators
        self._places = places
        self._dims = dims

    def between(self, chains: Sequence[Chain], pairs: Sequence[tuple[int, int]]) -> tuple[Array, Array]:
        ((tensor,),) = (chain.tensors for chain in chains)
        vector = tensor.ravel()
        values = np.zeros(len(self.operators), complex)
        by_flip: dict[int, list[tuple[int, complex, int]]] = collections.defaultdict(list)
        are_qubits = set(self._dims) == {2}
        for column, operator in enumerate(self.operators):
            if operator.matrix is not None:
                values[column] = self._mean(vector, [operator.matrix])
                continue
            for term in operator.terms:
                if are_qubits and (masks := self._masks(term)):
                    flip, signs = masks
                    by_flip[flip].append((column, term.weight, signs))
                else:
                    factors = [(matrix, (site,)) for site, matrix in term.factors]
                    values[column] += term.weight * self._mean(vector, factors).real
        for flip, terms in by_flip.items():
            columns, weights, all_signs = map(np.array, zip(*terms, strict=True))
            np.add.at(values, columns, weights * _pauli_means(vector, flip, all_signs))
        is_hermitian = all(operator.is_hermitian for operator in self.operators)
        return (values.real if is_hermitian else values)[None], np.array([np.vdot(vector, vector).real])

    def _mean(self, vector: Array, factors: Sequence[tuple[Array, tuple[int, ...]]]) -> complex:
        image = vector
        for matrix, sites in factors:
            image = Embedded(matrix, [self._places[site] for site in sites], self._dims) @ image
        return complex(np.vdot(vector, image))

    def _masks(self, term: Term) -> tuple[int, int] | None:
        """The bits of an index that a Pauli string flips, and those that give it a sign."""
        letters = pauli_letters(term)
        if letters is None:
            return None
        flip = signs = 0
        for letter, (site, _) in zip(letters, term.factors, strict=True):
            bit = 1 << (len(self._dims) - 1 - self._places[site])
            flip |= bit * (letter != "Z")
            signs |= bit * (letter != "X")
        return flip, signs


Measurement: TypeAlias = Contraction | DenseMeasurement


def _pauli_means(vector: Array, flip: int, signs: Indices) -> Floats:
    """Of strings that flip the same bits. With the vector as a square, their signs are rows times columns."""
    width = 1 << (vector.size.bit_length() // 2)
    square = vector.reshape(-1, width)
    flipped = square
    if flip:
        flipped = square[np.arange(len(square)) ^ (flip // width)].take(np.arange(width) ^ (flip % width), 1)
    products = (flipped.conj() * square).astype(complex, copy=False).view(float)
    means = []
    for part in np.array_split(signs, 1 + signs.size * width // _ENTRIES_AT_A_TIME):
        summed_rows = (_parities(part // width, len(square)) @ products).view(complex)
        phases = np.array([1j ** ((flip & each).bit_count() % 4) for each in part.tolist()])
        means.append((phases * (summed_rows * _parities(part % width, width)).sum(axis=1)).real)
    return np.concatenate(means)


def _parities(masks: Indices, size: int) -> Floats:
    """For each mask, -1 to the number of its bits in each index."""
    signs = np.ones(1)
    while signs.size < size:
        signs = np.append(signs, -signs)
    return np.asarray(signs[masks[:, None] & np.arange(size)])


def sample_one_site(chain: Chain, qubits: int, shots: int, rng: np.random.Generator) -> Array:
    """As `Chain.sample`, with a column for each qubit of the site."""
    totals = np.cumsum(np.abs(chain.tensors[0].ravel()) ** 2)
    indices = np.searchsorted(totals, rng.random(shots) * totals[-1], side="right")
    octets = indices.astype(">u4").view(np.uint8).reshape(shots, 4)
    return np.unpackbits(octets, axis=1)[:, -qubits:]
