"""Observables as users write them, turned into sums of products of one-site matrices."""

import math
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import real_number, require_hermitian
from .._base.linalg import svd
from .._base.types import Array
from ._sites import checked_site, operator_on

Observable: TypeAlias = str | Mapping[str, float] | tuple[ArrayLike, int | Sequence[int]]

_PAULI = {
    "X": np.array([[0.0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1.0, 0], [0, -1]]),
}
_TERM = re.compile(
    r"\s*(?P<sign>[+-])?\s*(?:(?P<weight>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*\*?\s*)?"
    r"(?P<factors>(?:[IXYZ]\d{1,9}(?!\d)\s*)*)",
    re.ASCII,
)
_LARGEST_MATRIX = 256


class Term(NamedTuple):
    weight: float
    factors: tuple[tuple[int, Array], ...]  # (site, matrix), by ascending site


class Operator(NamedTuple):
    label: str
    terms: list[Term]
    # No eigenvalue lies outside these.
    lowest: float
    highest: float


def parse_observables(observables: Any, dims: Sequence[int]) -> tuple[list[Operator], bool]:
    """The operators, and whether a single one was given rather than a list."""
    single = isinstance(observables, str | Mapping) or _is_matrix_on_sites(observables)
    if not single and not (isinstance(observables, Sequence) and observables):
        raise ValueError('observables must be a non-empty list, such as ["Z4 Z5", "X0"]')
    return [parse_observable(each, dims) for each in ([observables] if single else observables)], single


def parse_observable(observable: Any, dims: Sequence[int]) -> Operator:
    if isinstance(observable, str):
        return _pauli_sum(" ".join(observable.split()), list(_pauli_terms(observable, dims)))
    if isinstance(observable, Mapping) and observable:
        terms = [
            Term(term.weight * real_number(weight, f"the weight of {text!r}"), term.factors)
            for text, weight in observable.items()
            for term in _pauli_terms(text, dims)
        ]
        label = " + ".join(f"{float(weight):g} {text}" for text, weight in observable.items())
        return _pauli_sum(label.replace("+ -", "- "), terms)
    if _is_matrix_on_sites(observable):
        return _matrix_operator(*operator_on(observable[0], observable[1], dims), dims)
    raise TypeError(
        f'an observable is a Pauli string ("Z4 Z5"), a dict of them with weights, or a pair (matrix, sites); '
        f"got {type(observable).__name__}"
    )


def _is_matrix_on_sites(candidate: Any) -> bool:
    if not isinstance(candidate, tuple) or len(candidate) != 2 or isinstance(candidate[0], str | Mapping):
        return False
    sites = candidate[1]
    return isinstance(sites, numbers.Real) or (
        isinstance(sites, list | tuple | range | np.ndarray)
        and all(isinstance(s, numbers.Real) for s in sites)
    )


def _pauli_terms(text: str, dims: Sequence[int]) -> Iterator[Term]:
    if not isinstance(text, str):
        raise TypeError(f'a Pauli string must be text such as "Z4 Z5", got {text!r}')
    text, position = text.replace("\N{MINUS SIGN}", "-").strip(), 0
    while position < max(1, len(text)):
        match = _TERM.match(text, position)
        assert match is not None  # every part of the pattern is optional
        is_constant = match["weight"] and not match["factors"] and re.search("[IXYZ]", text)
        if not (match["factors"] or is_constant) or (position and not match["sign"]):
            raise ValueError(
                f"cannot read the Pauli string {text!r} at {text[position:]!r}; write each factor as X, Y, Z "
                'or I and a site, as in "Z4 Z5" or "0.5 X0 X1 - Z2"'
            )
        letters: dict[int, str] = {}
        for letter, digits in re.findall(r"([IXYZ])(\d+)", match["factors"]):
            site = checked_site(int(digits), len(dims))
            if site in letters:
                raise ValueError(f"site {site} appears twice in a term of {text!r}; name each site once")
            if dims[site] != 2 and letter != "I":
                raise ValueError(f"site {site} has dimension {dims[site]}, not 2; use (matrix, sites) there")
            letters[site] = letter
        weight = real_number(float((match["sign"] or "") + (match["weight"] or "1")), f"a weight in {text!r}")
        yield Term(weight, tuple((s, _PAULI[letters[s]]) for s in sorted(letters) if letters[s] != "I"))
        position = match.end()


def _pauli_sum(label: str, terms: list[Term]) -> Operator:
    constant = math.fsum(term.weight for term in terms if not term.factors)
    reach = math.fsum(abs(term.weight) for term in terms if term.factors)
    return Operator(label, terms, constant - reach, constant + reach)


def _matrix_operator(matrix: Array, sites: tuple[int, ...], dims: Sequence[int]) -> Operator:
    if len(matrix) > _LARGEST_MATRIX:
        raise ValueError(f"a matrix observable may be at most {_LARGEST_MATRIX} wide; write it as a sum")
    require_hermitian(matrix, "matrix")
    eigenvalues = np.linalg.eigvalsh(matrix)
    terms = list(_products(matrix, sites, dims))
    return Operator(f"matrix on {list(sites)}", terms, float(eigenvalues[0]), float(eigenvalues[-1]))


def _products(matrix: Array, sites: tuple[int, ...], dims: Sequence[int]) -> Iterator[Term]:
    """Split off one site at a time by the operator Schmidt decomposition."""
    if len(sites) == 1:
        yield Term(1.0, ((sites[0], matrix),))
        return
    d = dims[sites[0]]
    rest = len(matrix) // d
    left, values, right = svd(matrix.reshape(d, rest, d, rest).transpose(0, 2, 1, 3).reshape(d * d, -1))
    for i in np.flatnonzero(values > 1e-15 * values[0]):
        for term in _products(right[i].reshape(rest, rest), sites[1:], dims):
            yield Term(float(values[i]) * term.weight, ((sites[0], left[:, i].reshape(d, d)), *term.factors))
