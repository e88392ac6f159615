"""Observables as users write them, turned into sums of products along the chain."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base.extras import host_of, is_qiskit, is_qiskit_operator
from ..._base.linalg import svd
from ..._base.messages import counted
from ..._base.state import State
from ..._base.types import Array
from ..._circuits.cones import DIAGONAL, GENERAL
from ..._circuits.gates import checked_site, operator_on, reordered
from ..._paulis.observables import checked_weight, is_matrix_on_sites, listed, written_terms
from ..._paulis.sums import SparseTerm

_Dimensions: TypeAlias = Sequence[int] | Mapping[int, int]

_PAULI = {
    "X": np.array([[0.0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1.0, 0], [0, -1]]),
}
_LETTER_OF = {id(matrix): letter for letter, matrix in _PAULI.items()}
# SparseObservable's letters for the projectors onto each Pauli matrix's two eigenstates.
_LETTERS = _PAULI | {
    letter: (np.eye(2) + sign * _PAULI[name]) / 2
    for name, letters in {"X": "+-", "Y": "rl", "Z": "01"}.items()
    for letter, sign in zip(letters, (1, -1), strict=True)
}
QISKIT_SUMS = ("Pauli", "SparsePauliOp", "SparseObservable")
_ONE_FACTOR = re.compile(r"([XYZ])([0-9]{1,9})")
_LARGEST_MATRIX = 256  # rows; the MPO of a wider one would outgrow most states
_HERMITIAN_WITHIN = 1e-10


class Term(NamedTuple):
    """A weight times a Hermitian operator."""

    weight: complex
    # By ascending site: one-site matrices, or MPO tensors with the indices (left, right, row, column).
    factors: tuple[tuple[int, Array], ...]


class Operator(NamedTuple):
    """An observable H + iA as a sum of terms.

    The real parts of the weights make up H, and the imaginary parts A.
    """

    label: str
    terms: list[Term]
    # No eigenvalue of H lies outside the real parts of these, and none of A outside the imaginary parts.
    lowest: complex
    highest: complex
    matrix: tuple[Array, tuple[int, ...]] | None = None  # with its sites, if it was given as one
    is_from_qiskit: bool = False

    @property
    def is_hermitian(self) -> bool:
        """Whether A is zero."""
        return not any(term.weight.imag for term in self.terms)


def parse_observables(observables: Any, dims: Sequence[int]) -> tuple[list[Operator], tuple[int, ...]]:
    """Return the operators in one list, and the shape that they came in."""
    given, shape = listed(observables)
    return [parse_observable(each, dims) for each in given], shape


def parse_observable(observable: Any, dims: Sequence[int]) -> Operator:
    """Return one observable, in any form that users write, as an operator on sites of these dimensions."""
    if isinstance(observable, str):
        # Lists of one operator for each site are common, and long.
        if one := _ONE_FACTOR.fullmatch(observable):
            site = checked_site(int(one[2]), len(dims))
            if dims[site] == 2:
                return Operator(observable, [Term(1.0, ((site, _PAULI[one[1]]),))], -1 + 0j, 1 + 0j)
        return _pauli_sum(" ".join(observable.split()), _terms_of(written_terms(observable, len(dims)), dims))
    if isinstance(observable, Mapping):
        terms = _terms_of(written_terms(observable, len(dims)), dims)
        labels = (
            _weighted_label(checked_weight(weight, "a weight"), " ".join(text.split()))
            for text, weight in observable.items()
        )
        return _pauli_sum(" + ".join(labels).replace("+ -", "- "), terms)
    if isinstance(observable, State):
        terms = _terms_of(written_terms(observable, len(dims)), dims)
        return _pauli_sum(f"a sum of {counted(len(terms), 'Pauli string')}", terms)
    if is_qiskit_operator(observable):
        return parse_observable((observable, range(len(dims))), dims)._replace(is_from_qiskit=True)
    if is_matrix_on_sites(observable):
        if is_qiskit(observable[0], *QISKIT_SUMS):
            return _qiskit_sum(observable[0], np.atleast_1d(observable[1]).tolist(), dims)
        return _matrix_operator(*operator_on(observable[0], observable[1], dims), dims)
    if library := host_of(observable):
        raise TypeError(
            f"an MPO is not supported as an observable, and this is {library}'s "
            f"{type(observable).__name__}; write it as a dict of Pauli strings, or as pairs (matrix, sites)"
        )
    raise TypeError(
        f'an observable is a Pauli string ("Z4 Z5"), a dict of them with weights, a pair (matrix, sites) '
        f"or a Qiskit operator; got {type(observable).__name__}"
    )


def measured_sites(terms: Iterable[Term]) -> dict[int, int]:
    """Return what the terms do on each site, as the light cone needs it."""
    kinds: dict[int, int] = {}
    for _, factors in terms:
        for site, factor in factors:
            kind = DIAGONAL if _is_diagonal(factor) else GENERAL
            kinds[site] = max(kinds.get(site, 0), kind)
    return kinds


def _is_diagonal(factor: Array) -> bool:
    if factor.shape == (2, 2):
        return not (factor.item(1) or factor.item(2))
    return not (factor * (1 - np.eye(factor.shape[-1]))).any()


def limits_of(operators: Sequence[Operator]) -> Array:
    """Return two rows, with the `lowest` and the `highest` of each operator."""
    return np.array([(operator.lowest, operator.highest) for operator in operators], complex).T


def partial_sum(operator: Operator, terms: list[Term]) -> Operator:
    """Return the part of an operator that some of its terms make up."""
    return operator if len(terms) == len(operator.terms) else _pauli_sum(operator.label, terms)


def at_places(operator: Operator, places: Mapping[int, int]) -> Operator:
    """Return the same operator on a chain that holds each site at its place."""
    if operator.matrix is None:
        terms = [
            Term(weight, tuple(sorted(((places[site], m) for site, m in factors), key=lambda f: f[0])))
            for weight, factors in operator.terms
        ]
        return operator._replace(terms=terms)
    matrix, sites = operator.matrix
    if all(places[site] == site for site in sites):
        return operator
    dims = [factor.shape[-1] for _, factor in operator.terms[0].factors]
    order = sorted(range(len(sites)), key=lambda i: places[sites[i]])
    dims_at = {places[sites[i]]: dims[i] for i in order}
    return _matrix_operator(reordered(matrix, dims, order), tuple(dims_at), dims_at)


def _terms_of(sparse: Sequence[SparseTerm], dims: Sequence[int]) -> list[Term]:
    terms = []
    for letters, sites, weight in sparse:
        for site in sites:
            if dims[site] != 2:
                raise ValueError(f"site {site} has dimension {dims[site]}, not 2; use (matrix, sites) there")
        factors = tuple((site, _LETTERS[letter]) for letter, site in zip(letters, sites, strict=True))
        terms.append(Term(checked_weight(weight, "a weight"), factors))
    return terms


def _qiskit_sum(operator: Any, sites: list[int], dims: Sequence[int]) -> Operator:
    """Return a Qiskit sum as an operator, with its qubit i on ``sites[i]``."""
    from qiskit.quantum_info import SparsePauliOp

    if operator.num_qubits != len(sites) or len(set(sites)) < len(sites):
        raise ValueError(
            f"the operator is on {operator.num_qubits} qubits, not {len(set(sites))}; pass "
            "(operator, sites), or after transpiling operator.apply_layout(circuit.layout)"
        )
    terms = []
    labels = []
    if is_qiskit(operator, "Pauli"):
        operator = SparsePauliOp(operator)
    listed = operator.to_sparse_list()
    for letters, qubits, given in listed or [("", [], 0)]:
        factors = sorted((checked_site(sites[q], len(dims)), c) for c, q in zip(letters, qubits, strict=True))
        if any(dims[site] != 2 for site, _ in factors):
            raise ValueError("a Qiskit operator acts on sites of dimension 2; use (matrix, sites) on others")
        weight = checked_weight(given, "a coefficient")
        terms.append(Term(weight, tuple((site, _LETTERS[letter]) for site, letter in factors)))
        word = " ".join(f"{c}{site}" if c in _PAULI else f"|{c}><{c}|{site}" for site, c in factors) or "I0"
        labels.append(word if weight == 1 else _weighted_label(weight, word))
    return _pauli_sum(" + ".join(labels).replace("+ -", "- "), terms)


def pauli_letters(term: Term) -> str | None:
    """Return the letters of a term's factors, or None unless all are Pauli matrices."""
    letters = "".join(_LETTER_OF.get(id(matrix), "") for _, matrix in term.factors)
    return letters if len(letters) == len(term.factors) else None


def _weighted_label(weight: complex, text: str) -> str:
    if not weight.imag:
        factor = f"{weight:g}"
    elif weight.real:
        factor = f"({weight:g})"
    else:
        factor = f"{weight.imag:g}j"
    return f"{factor} {text}" if re.fullmatch(r"([IXYZ]\d+ ?)+", text) else f"{factor} ({text})"


def _pauli_sum(label: str, terms: list[Term]) -> Operator:
    # Products of Pauli operators leave imaginary parts of this size on a Hermitian sum.
    if 0 < max(abs(term.weight.imag) for term in terms) <= 1e-15 * max(abs(term.weight) for term in terms):
        terms = [term._replace(weight=term.weight.real) for term in terms]
    constant = sum(term.weight for term in terms if not term.factors)
    weights = [term.weight for term in terms if term.factors]
    reach = complex(math.fsum(abs(w.real) for w in weights), math.fsum(abs(w.imag) for w in weights))
    return Operator(label, terms, constant - reach, constant + reach)


def _matrix_operator(matrix: Array, sites: tuple[int, ...], dims: _Dimensions) -> Operator:
    if len(matrix) > _LARGEST_MATRIX:
        raise ValueError(f"a matrix observable may be at most {_LARGEST_MATRIX} wide; write it as a sum")
    skew = (matrix - matrix.conj().T) / 2j
    parts: list[tuple[complex, Array]] = [(1.0, matrix)]
    if 2 * np.abs(skew).max() > _HERMITIAN_WITHIN * np.abs(matrix).max():
        parts = [(1.0, (matrix + matrix.conj().T) / 2), (1j, skew)]
    lowest, highest = np.sum([weight * np.linalg.eigvalsh(part)[[0, -1]] for weight, part in parts], axis=0)
    terms = [Term(weight, _mpo(part, sites, dims)) for weight, part in parts]
    return Operator(f"matrix on {list(sites)}", terms, complex(lowest), complex(highest), (matrix, sites))


def _mpo(matrix: Array, sites: tuple[int, ...], dims: _Dimensions) -> tuple[tuple[int, Array], ...]:
    """Split off one site at a time by the operator Schmidt decomposition."""
    tensors = []
    rest = matrix[None]
    for site in sites[:-1]:
        bond = len(rest)
        d = dims[site]
        others = rest.shape[1] // dims[site]
        by_site = rest.reshape(bond, d, others, d, others).transpose(0, 1, 3, 2, 4)
        left, values, right = svd(by_site.reshape(bond * d * d, -1))
        rank = max(1, int(np.count_nonzero(values > 1e-15 * values[0])))
        tensors.append(left[:, :rank].reshape(bond, d, d, rank).transpose(0, 3, 1, 2))
        rest = (values[:rank, None] * right[:rank]).reshape(rank, others, others)
    return tuple(zip(sites, [*tensors, rest[:, None]], strict=True))
