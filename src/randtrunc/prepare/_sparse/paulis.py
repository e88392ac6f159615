"""Sums of Pauli strings in a sparse state, with no vector of 2^n entries.

A basis state is known by a random linear hash of its bits, so that flipping bits is one XOR.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.jit import subroutine, vector_kernel
from ..._base.state import State
from ..._base.types import Array, Floats, Indices
from ..._paulis.sums import SparseTerm, sparse_terms
from .sparse_state import SparseState

_MOST_PRODUCTS = 2 * 10**7  # which bounds the time that a standard deviation may take
_SIGNS_AT_A_TIME = 2**22
_ROW = 256  # entries
_HALF = math.sqrt(1 / 2)
# The states that SparseObservable's other letters project onto.
_EIGENSTATES = {
    "0": (1, 0),
    "1": (0, 1),
    "+": (_HALF, _HALF),
    "-": (_HALF, -_HALF),
    "r": (_HALF, 1j * _HALF),
    "l": (_HALF, -1j * _HALF),
}


class PauliSum(NamedTuple):
    """A real sum of Pauli strings, in the symplectic form that Qiskit uses too."""

    x: Array  # (terms, qubits), whether each has an X or a Y there
    z: Array  # whether it has a Z or a Y
    weights: Floats

    def by_flip(self) -> tuple[Array, list[Indices]]:
        """Return the distinct sets of bits that the terms flip, and the terms of each."""
        flips, flip_of_term, counts = np.unique(self.x, axis=0, return_inverse=True, return_counts=True)
        in_order = np.argsort(flip_of_term.ravel(), kind="stable")
        return flips, np.split(in_order, np.cumsum(counts)[:-1])

    def factors(self, terms: Indices, bits: Array) -> Array:
        """Return the factor by which some terms, which all flip the same bits, multiply each of these basis
        states.
        """
        z = self.z[terms]
        weights = self.weights[terms] * 1j ** ((self.x[terms] & z).sum(axis=1) % 4)
        pieces = np.array_split(bits, 1 + len(bits) * len(terms) // _SIGNS_AT_A_TIME)
        parities = (piece.astype(np.float32) @ z.T.astype(np.float32) % 2 for piece in pieces)
        return np.concatenate([(1 - 2 * parity) @ weights for parity in parities])


def require_real(values: Array | complex, weights: Array) -> None:
    """Raise a ValueError unless `values`, which are a sum's weights or its mean, are real up to rounding."""
    if np.abs(np.asarray(values).imag).max() > 1e-12 * np.abs(weights).max():
        raise ValueError("an observable is not Hermitian; measure its two Hermitian parts")


def pauli_sum_in(source: State, qubits: int) -> PauliSum:
    """Return a sum that was read from a file as plain arrays. This needs no Qiskit."""
    return _pauli_sum(sparse_terms(source, qubits), qubits)


def _pauli_sum(words: Sequence[SparseTerm], qubits: int) -> PauliSum:
    x, z = np.zeros((2, len(words), qubits), bool)
    for term, (letters, sites, _) in enumerate(words):
        x[term, sites] = [letter != "Z" for letter in letters]
        z[term, sites] = [letter != "X" for letter in letters]
    weights = np.array([weight for _, _, weight in words])
    require_real(weights, weights)
    return PauliSum(x, z, weights.real)


def mean_of_words(words: Sequence[SparseTerm], state: SparseState) -> float:
    """Return the expectation of a sum whose letters may be projectors, in a sparse state of unit norm."""
    by_projector: dict[tuple[tuple[str, int], ...], list[SparseTerm]] = {}
    for letters, sites, weight in words:
        factors = list(zip(letters, sites, strict=True))
        projector = tuple(factor for factor in factors if factor[0] in _EIGENSTATES)
        paulis = {site: letter for letter, site in factors if letter not in _EIGENSTATES}
        by_projector.setdefault(projector, []).append(("".join(paulis.values()), list(paulis), weight))
    return math.fsum(
        mean_of(_pauli_sum(rest, state.qubits), _projected(state, projector))
        for projector, rest in by_projector.items()
    )


def _projected(state: SparseState, projector: Sequence[tuple[str, int]]) -> SparseState:
    """Return the state's overlap with an eigenstate on each of some qubits, which are then left in 0."""
    if not projector:
        return state
    bits = state.bits.copy()
    values = state.values.astype(complex)
    for letter, site in projector:
        values *= np.conj(_EIGENSTATES[letter])[bits[:, site]]
        bits[:, site] = 0
    distinct, place = np.unique(bits, axis=0, return_inverse=True)
    sums = np.zeros(len(distinct), complex)
    np.add.at(sums, place.ravel(), values)
    return SparseState(distinct, sums)


def mean_of(operator: PauliSum, state: SparseState) -> float:
    """Return the expectation of the sum in a sparse state, times the square of its norm."""
    own = _hashes(state.bits)
    by_hash = np.argsort(own)
    ascending = own[by_hash]
    flips, terms_by_flip = operator.by_flip()
    parts = []
    for flip, code, terms in zip(flips, _hashes(flips), terms_by_flip, strict=True):
        places = np.searchsorted(ascending, own ^ code) % own.size
        kets = np.flatnonzero(ascending[places] == own ^ code)
        if not kets.size:
            continue
        bras = by_hash[places[kets]]
        is_no_collision = (state.bits[kets] ^ flip == state.bits[bras]).all(axis=1)
        images = operator.factors(terms, state.bits[kets]) * state.values[kets]
        parts.append(np.vdot(state.values[bras], images * is_no_collision).real)
    return math.fsum(parts)


def mean_in_vector(operator: PauliSum, vector: Array) -> float:
    """Return the expectation of the sum in a dense vector, times the square of its norm. Qubit 0 is
    rightmost.
    """
    powers = 1 << np.arange(operator.x.shape[1])
    phases = 1j ** ((operator.x & operator.z).sum(axis=1) % 4)
    parts = vector.view(float).reshape(-1, vector.itemsize // 8).T
    # Hermiticity makes a string's mean real, so only one part of the sum over the entries counts.
    sums = np.zeros(phases.size)
    _sum_entries(
        np.ascontiguousarray(parts), operator.x @ powers, operator.z @ powers, phases.imag != 0, sums
    )
    return math.fsum(operator.weights * (phases.real - phases.imag) * sums)


@vector_kernel
def _sum_entries(parts: Floats, flips: Indices, masks: Indices, is_imaginary: Array, sums: Floats) -> None:
    """Add up one part of conj(v[j ^ flip]) v[j] (-1)^|j & mask|. `parts` has the real part, and any imaginary
    one.

    The vector is taken as rows, so that each sign is one for the row times one for the column.
    """
    size = parts.shape[1]
    width = min(size, _ROW)
    by_column = np.empty(width)
    for term in range(flips.size):
        flip, mask = flips[term], masks[term]
        by_column[:] = 0
        columns = (np.arange(width) ^ (flip & (width - 1))).astype(np.uint64)
        for start in range(0, size, width):
            other = start ^ (flip & -width)
            if other < start:
                continue  # the two rows add the same
            sign = _sign_of(start & mask) * (1.0 if other == start else 2.0)
            for part in range(len(parts) if len(parts) > is_imaginary[term] else 0):
                bras = parts[part, other : other + width]
                kets = parts[part ^ is_imaginary[term], start : start + width]
                signed = -sign if part & is_imaginary[term] else sign
                for column in range(width):
                    by_column[column] += signed * bras[columns[column]] * kets[column]
        for column in range(width):
            sums[term] += _sign_of(column & mask) * by_column[column]


@subroutine
def _sign_of(bits: int) -> float:
    for shift in (32, 16, 8, 4, 2, 1):
        bits ^= bits >> shift
    return 1.0 - 2 * (bits & 1)


def deviation_of(operator: PauliSum, state: SparseState, most_products: int = _MOST_PRODUCTS) -> float | None:
    """Return the standard deviation of the sum in a sparse state, or None if that would take too long."""
    flips, terms_by_flip = operator.by_flip()
    if max(len(flips) * 4, len(operator.weights) // 8) * state.values.size > most_products:
        return None
    own = _hashes(state.bits)
    reached = _hashes(flips)[:, None] ^ own
    products = [operator.factors(terms, state.bits) * state.values for terms in terms_by_flip]
    basis, position = np.unique(np.append(own, reached), return_inverse=True)
    image = np.zeros(basis.size, complex)
    np.add.at(image, position[own.size :], np.concatenate(products))
    on_support = position[: own.size]
    image[on_support] -= np.vdot(state.values, image[on_support]) * state.values
    return float(np.linalg.norm(image))


def hash_codes(qubits: int) -> Indices:
    """Return the random number that each qubit adds to a basis state's hash."""
    return np.random.default_rng(0).integers(2**63, size=qubits)


def _hashes(bits: Array) -> Array:
    codes = hash_codes(bits.shape[1])
    return np.asarray(np.bitwise_xor.reduce(bits * codes, axis=1))
