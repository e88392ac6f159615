"""Products of unitary matrices on qubits: inverting them, controlling them, and making one for a state."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._base.linalg import svd
from .._base.types import Array

_ROUNDING_NOISE = 1e-15


class Factor(NamedTuple):
    """A unitary matrix on some qubits."""

    matrix: Array
    sites: tuple[int, ...]  # the first is the most significant index; with none, the matrix is a phase


def adjoint(factors: Sequence[Factor]) -> list[Factor]:
    """Return the factors of the inverse, in the order of time."""
    return [Factor(matrix.conj().T.copy(), sites) for matrix, sites in reversed(factors)]


def controlled(factor: Factor, controls: Mapping[int, int]) -> Factor:
    """Return the factor under controls. `controls` maps each to the value that it must have."""
    size = len(factor.matrix)
    pattern = int("".join(map(str, controls.values())) or "0", 2)
    block = slice(pattern * size, (pattern + 1) * size)
    matrix = np.eye(size << len(controls), dtype=factor.matrix.dtype)
    matrix[block, block] = factor.matrix
    return Factor(matrix, (*controls, *factor.sites))


def act_on(columns: Array, factors: Sequence[Factor], sites: Sequence[int]) -> Array:
    """Return the factors applied to dense columns, whose most significant index is the first of `sites`."""
    axis_of = {site: axis for axis, site in enumerate(sites)}
    tensor = columns.reshape(*[2] * len(sites), -1)
    for matrix, on in factors:
        axes = [axis_of[site] for site in on]
        in_front = np.moveaxis(tensor, axes, range(len(axes)))
        product = (matrix @ in_front.reshape(len(matrix), -1)).reshape(in_front.shape)
        tensor = np.moveaxis(product, range(len(axes)), axes)
    return tensor.reshape(columns.shape)


def completed(columns: Array) -> Array:
    """Return a unitary matrix that begins with these orthonormal columns."""
    unitary = np.linalg.qr(columns, mode="complete")[0]
    unitary[:, : columns.shape[1]] = columns
    return np.asarray(unitary)


def staircase(amplitudes: Array, sites: Sequence[int]) -> list[Factor]:
    """Return factors that take all zeros to a unit vector, whose most significant index is the first of
    `sites`.

    Each factor settles one qubit and hands the Schmidt index on to the next few, so a state of little
    entanglement takes only narrow gates.
    """
    factors = []
    rest = amplitudes.reshape(-1, 1)  # (the qubits that are left, the bond to those that are done)
    bond_qubits = 0
    for position in reversed(range(len(sites))):
        left, values, right = svd(rest.reshape(-1, 2 << bond_qubits))
        rank = int(np.count_nonzero(values > _ROUNDING_NOISE * values[0]))
        input_qubits = (rank - 1).bit_length()
        kept = 1 << input_qubits
        width = 1 + bond_qubits
        # The Schmidt index arrives on the gate's most significant qubits, and its others hold zeros.
        by_input = completed(right[:kept].T).reshape(1 << width, -1, kept)
        matrix = by_input.swapaxes(1, 2).reshape(1 << width, -1)
        factors.append(Factor(matrix, tuple(sites[position : position + width])))
        rest = left[:, :kept] * values[:kept]
        bond_qubits = input_qubits
    return [Factor(rest / np.abs(rest), ()), *reversed(factors)]
