"""Observables and shots on a chain of one large site: a state vector, where nothing is cut."""

import collections
import functools
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ..._base.types import Array, Floats, Indices
from ..._circuits.gates import Embedding
from . import work
from .chain import Chain
from .contraction import Contraction
from .operators import Operator, Term, pauli_letters

_ENTRIES_AT_A_TIME = 2**21
_ENTRIES_IN_THE_CACHE = 2**14

# Matrices with the sites that each acts on.
_Factors: TypeAlias = Sequence[tuple[Array, tuple[int, ...]]]


def as_one_site(tensors: Sequence[Array], log_norm: float) -> Chain:
    """Return the chain whose one site holds the whole state vector.

    The halves are joined last, which keeps all other products small.
    """
    middle = len(tensors) // 2
    left: Array = np.ones((1, 1))
    right: Array = np.ones((1, 1))
    for tensor in tensors[:middle]:
        left = (left @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
    for tensor in reversed(tensors[middle:]):
        right = (tensor.reshape(-1, len(right)) @ right).reshape(len(tensor), -1)
    return Chain([(left @ right).reshape(1, -1, 1)], 0, log_norm)


class DenseMeasurement:
    """Measures operators on state vectors, as `Contraction` does on MPSs.

    The vectors' sites have the dimensions `dims`, and `places` gives the position of each of the caller's.
    """

    def __init__(self, operators: Sequence[Operator], places: Mapping[int, int], dims: Sequence[int]) -> None:
        self.operators = operators
        self._places = places
        self._dims = tuple(dims)
        # Pauli strings are kept by the bits that they flip. Each entry is (operator, weight, sign bits).
        self._by_flip: dict[int, list[tuple[int, complex, int]]] = collections.defaultdict(list)
        self._other_terms: list[tuple[int, complex, _Factors]] = []
        are_qubits = set(dims) == {2}
        for column, operator in enumerate(operators):
            if operator.matrix is not None:
                self._other_terms.append((column, 1.0, [operator.matrix]))
                continue
            for term in operator.terms:
                if are_qubits and (masks := self._masks(term)):
                    flip, signs = masks
                    self._by_flip[flip].append((column, term.weight, signs))
                else:
                    factors = [(matrix, (site,)) for site, matrix in term.factors]
                    self._other_terms.append((column, term.weight, factors))

    def work(self, shapes: Floats, is_complex: bool, pairs: int = 1) -> float:
        """Return the work of `between`, with the arguments of `Contraction.work`."""
        entries = pairs * float(shapes.prod())
        strings = sum(map(len, self._by_flip.values()))
        products = sum(1 + len(factors) for _, _, factors in self._other_terms)
        of_the_others = products * work.of_a_state_vector_gate(entries, is_contiguous=True)
        rows = np.array([len(matrix) for _, _, factors in self._other_terms for matrix, _ in factors])
        of_the_others += float(work.of_wide_rows(entries, rows).sum())
        return work.of_pauli_means(entries, len(self._by_flip), strings) + of_the_others

    def between(self, chains: Sequence[Chain], pairs: Sequence[tuple[int, int]]) -> tuple[Array, Array]:
        """Return the means, of shape (chains, operators), and the squared norms.

        Nothing is cut from a state vector, so the pairs are always each chain with itself.
        """
        rows = [chain.tensors[0].reshape(1, -1) for chain in chains]
        vectors = rows[0] if len(rows) == 1 else np.concatenate(rows)
        values = np.zeros((len(self.operators), len(vectors)), complex)
        for column, weight, factors in self._other_terms:
            values[column] += weight * self._means(vectors, factors)
        for flip, terms in self._by_flip.items():
            columns, weights, signs = map(np.array, zip(*terms, strict=True))
            np.add.at(values, columns, (weights * _pauli_means(vectors, flip, signs)).T)
        is_hermitian = all(operator.is_hermitian for operator in self.operators)
        return (values.real if is_hermitian else values).T, self._means(vectors, []).real

    def _means(self, vectors: Array, factors: _Factors) -> Array:
        images = vectors
        for matrix, sites in factors:
            positions = tuple(self._places[site] for site in sites)
            images = Embedding(positions, self._dims).apply(matrix, images)
        return np.array([np.vdot(vector, image) for vector, image in zip(vectors, images, strict=True)])

    def _masks(self, term: Term) -> tuple[int, int] | None:
        """Return the bits of an index that a Pauli string flips, and those that give it a sign."""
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


def _pauli_means(vectors: Array, flip: int, signs: Indices) -> Floats:
    """Return the means, of shape (vectors, strings), of Pauli strings that flip the same bits.

    A mean is i^y sum_j conj(v[j ^ flip]) v[j] (-1)^|j & signs|, where y counts the letters Y. With a vector
    laid out as a square, that sign is one for the row times one for the column.
    """
    width = 1 << (vectors.shape[1].bit_length() // 2)
    squares = vectors.reshape(len(vectors), -1, width)
    parts = np.array_split(signs, 1 + signs.size * width // _ENTRIES_AT_A_TIME)
    sums = np.hstack([_signed_sums(squares, flip, part) for part in parts])
    phases = np.array([1j ** ((flip & each).bit_count() % 4) for each in signs.tolist()])
    return np.asarray((phases * sums).real)


def _signed_sums(squares: Array, flip: int, signs: Indices) -> Array:
    """Return the sums over j of `_pauli_means`. A few rows go at a time, so that they stay in the cache."""
    count, height, width = squares.shape
    row_signs = _parities(signs // width, height)
    flipped_rows = np.arange(height) ^ (flip // width)
    flipped_columns = np.arange(width) ^ (flip % width)
    by_column = np.zeros((count, signs.size, 2 * width))
    step = max(signs.size, _ENTRIES_IN_THE_CACHE // (count * width))
    for start in range(0, height, step):
        rows = slice(start, start + step)
        flipped = squares.take(flipped_rows[rows], 1).take(flipped_columns, 2)
        products = (flipped.conj() * squares[:, rows]).astype(complex, copy=False)
        by_column += row_signs[:, rows] @ products.view(float)
    return np.asarray((by_column.view(complex) * _parities(signs % width, width)).sum(axis=2))


def _parities(masks: Indices, size: int) -> Floats:
    """Return, for each mask and each index below `size`, -1 to the number of bits that they share."""
    return np.asarray(_parity_table(size)[masks[:, None] & np.arange(size)])


@functools.cache
def _parity_table(size: int) -> Floats:
    return np.array([1.0 - 2 * (index.bit_count() % 2) for index in range(size)])


def sample_one_site(chain: Chain, qubits: int, shots: int, rng: np.random.Generator) -> Array:
    """Return shots as `Chain.sample` does, with a column for each qubit of the one site."""
    totals = np.cumsum(np.abs(chain.tensors[0].ravel()) ** 2)
    indices = np.searchsorted(totals, rng.random(shots) * totals[-1], side="right")
    octets = indices.astype(">u8").view(np.uint8).reshape(shots, 8)
    return np.unpackbits(octets, axis=1)[:, -qubits:]
