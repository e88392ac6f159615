"""The standard deviation of a sum of terms in a state. It is often far below the sum of their weights."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array
from .chain import Chain
from .observables import Operator, Term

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
