"""The one front end for observables: how a list of them nests, and the terms of those that are written as
text.
"""

import cmath
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.extras import is_qiskit
from .._base.state import State
from .sums import SparseTerm, sparse_terms


def listed(observables: Any) -> tuple[list[Any], tuple[int, ...]]:
    """Return the observables in one list, and the shape that they came in. Nested lists are an array."""
    if is_qiskit(observables, "ObservablesArray"):
        from qiskit.quantum_info import SparseObservable

        sums = [SparseObservable.from_list(list(terms.items())) for terms in observables.ravel().tolist()]
        return sums, observables.shape
    if isinstance(observables, np.ndarray) and observables.dtype.kind in "OU":
        observables = observables.tolist()
    is_a_list = isinstance(observables, list | tuple) or is_qiskit(observables, "PauliList")
    if not is_a_list or is_matrix_on_sites(observables):
        return [observables], ()
    rows = [listed(row) for row in observables]
    if not rows:
        raise ValueError('observables must be a non-empty list, such as ["Z4 Z5", "X0"]')
    if len({shape for _, shape in rows}) > 1:
        raise ValueError("nested observables are an array, as in Qiskit; give every row the same length")
    return [each for row, _ in rows for each in row], (len(rows), *rows[0][1])


def written_terms(observable: str | State | Mapping[str, complex], qubits: int) -> list[SparseTerm]:
    """Return the terms of a text, of a sum from a file, or of a dictionary of texts with their weights."""
    if not isinstance(observable, Mapping):
        return sparse_terms(observable, qubits)
    if not observable:
        raise ValueError('the dictionary of an observable is empty; give a term, as in {"Z0": 1}')
    terms = []
    for text, given in observable.items():
        weight = checked_weight(given, f"the weight of {text!r}")
        terms += [(letters, sites, own * weight) for letters, sites, own in sparse_terms(text, qubits)]
    return terms


def is_matrix_on_sites(candidate: Any) -> bool:
    """Say whether this is the pair (matrix, sites)."""
    if not isinstance(candidate, tuple) or len(candidate) != 2 or isinstance(candidate[0], str | Mapping):
        return False
    sites = candidate[1]
    return isinstance(sites, numbers.Real) or (
        isinstance(sites, list | tuple | range | np.ndarray)
        and all(isinstance(s, numbers.Real) for s in sites)
    )


def checked_weight(value: object, name: str) -> complex:
    """Return a finite number, as a float unless it has an imaginary part."""
    if isinstance(value, bool) or not isinstance(value, complex | float | numbers.Complex):
        raise TypeError(f"{name} must be a number, not {type(value).__name__} {value!r}")
    number = complex(value)
    if not cmath.isfinite(number):
        raise ValueError(f"{name} must be finite, got {value}")
    return number if number.imag else number.real
