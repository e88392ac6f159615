"""What a checkpoint knows its problem by. Every byte that is hashed here is part of the stored format."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from .._base.linalg import svd
from .._base.types import Array
from ._circuit import Circuit
from ._observables import Operator, Term
from ._state import MPS


def fingerprint(settings: str, state: MPS, circuit: Circuit, operators: list[Operator], version: int) -> str:
    circuit = circuit._as_in_version(version)
    digest = hashlib.sha256(f"{settings} {circuit._snapshots}".encode())

    def add(label: object, array: Array) -> None:
        # Rounded, so that the last digits of another machine's LAPACK do not make it another problem.
        scale = float(np.abs(array).max()) or 1.0
        rounded = np.round(array.astype(complex) / scale, 11) + 0j
        digest.update(f"{label} {array.shape} {scale:.10e}".encode() + rounded.astype("<c16").tobytes())

    for tensor in state._chain.tensors:
        add("tensor", tensor)
    if circuit._zeroed:
        digest.update(f"reset {sorted(circuit._zeroed)}".encode())
    for matrix, sites, _, _ in circuit._gates:
        add(sites, matrix)
    for index, operator in enumerate(operators):
        if operator.matrix is not None and version > 1:
            add((index, operator.matrix[1]), operator.matrix[0])
            continue
        terms = operator.terms if operator.matrix is None else _products(*operator.matrix, state.dims)
        for weight, factors in terms:
            digest.update(f"term {index} {weight:.11e}".encode())
            for site, matrix in factors:
                add(site, matrix)
    return digest.hexdigest()


def _products(matrix: Array, sites: tuple[int, ...], dims: Sequence[int]) -> Iterator[Term]:
    """Version 1 hashed a matrix as this sum of products of one-site matrices."""
    if len(sites) == 1:
        yield Term(1.0, ((sites[0], matrix),))
        return
    d = dims[sites[0]]
    rest = len(matrix) // d
    left, values, right = svd(matrix.reshape(d, rest, d, rest).transpose(0, 2, 1, 3).reshape(d * d, -1))
    for i in np.flatnonzero(values > 1e-15 * values[0]):
        for term in _products(right[i].reshape(rest, rest), sites[1:], dims):
            yield Term(float(values[i]) * term.weight, ((sites[0], left[:, i].reshape(d, d)), *term.factors))
