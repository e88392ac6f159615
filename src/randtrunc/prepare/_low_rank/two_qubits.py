"""Any two-qubit gate as a diagonal and then two CNOTs, after Shende, Bullock and Markov, PRA 69, 062321.

In the magic basis, products of one-qubit gates are the real rotations. There a gate U takes two CNOTs if
the eigenvalues of U^T U come in conjugate pairs, and a rotation about ZZ can always bring that about.
All arrays have a first axis for the members.
"""

import itertools

import numpy as np

from ..._base.types import Array, Floats
from .recorder import HADAMARD, Recorder, dagger, require_equal, z_rotations

_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_ZZ = np.array([1, -1, -1, 1])
_ZZ_IN_MAGIC = np.array([1, 1, -1, -1])
_PAIRED_WITHIN = 4e-15
_MOST_REFINEMENTS = 12
# Orders of four eigenvalues that put the first one's partner last.
_PAIRINGS = np.array([[0, 2, 3, 1], [0, 1, 3, 2], [0, 1, 2, 3]])


def record_two_qubits(recorder: Recorder, gates: Array, high: int, low: int) -> Array:
    """Record the gates up to a phase and a diagonal, which must come before them and is returned."""
    special = gates / np.linalg.det(gates.astype(complex))[:, None, None] ** 0.25
    in_magic = dagger(_MAGIC) @ special @ _MAGIC
    turn = _turn_that_pairs(in_magic)
    in_magic = _turned(in_magic, turn)
    before, half_angles = _paired_eigenvectors(in_magic.swapaxes(1, 2) @ in_magic)
    phases = np.exp(1j * np.hstack([half_angles, -half_angles[:, ::-1]]))[:, None]
    after = (in_magic @ before * phases.conj()).real
    first = _factors(_MAGIC @ before.swapaxes(1, 2) @ dagger(_MAGIC))
    last = _factors(_MAGIC @ after @ dagger(_MAGIC))
    # Between two CNOTs, rotations about X and Z become ones about XX and ZZ, which are diagonal here.
    about_x = HADAMARD @ z_rotations((half_angles[:, 0] - half_angles[:, 1]) / 2) @ HADAMARD
    about_z = z_rotations(half_angles.sum(axis=1) / 2)
    diagonal = np.exp(-1j * np.outer(turn, _ZZ))

    cnot = np.eye(4)[[0, 1, 3, 2]]
    product = _kron(*last) @ cnot @ _kron(about_x, about_z) @ cnot @ _kron(*first) * diagonal[:, None]
    require_equal(product, special, "decomposition into two CNOTs")
    for layer in (last, (about_x, about_z), first):
        if layer is not last:
            recorder.prepend_cnot(high, low)
        recorder.prepend_gate(high, layer[0])
        recorder.prepend_gate(low, layer[1])
    return np.asarray(diagonal)


def _turned(in_magic: Array, turn: Floats) -> Array:
    return np.asarray(in_magic * np.exp(1j * np.outer(turn, _ZZ_IN_MAGIC))[:, None])


def _pair_sines(in_magic: Array) -> Floats:
    """Return three sines, of which one is 0 if the eigenvalues pair up. Their product is Im tr(U^T U) / 4."""
    angles = np.angle(np.linalg.eigvals(in_magic.swapaxes(1, 2) @ in_magic))[:, :3]
    return np.asarray(np.sin((angles + np.roll(angles, 1, axis=1)) / 2))


def _turn_that_pairs(in_magic: Array) -> Floats:
    """Return the rotation about ZZ after which the eigenvalues pair up.

    Im tr(U^T U) is a sinusoid in twice the angle, so two values of it give a zero. Near a product gate the
    trace itself is all rounding, but its three factors are not.
    """
    turn = np.zeros(len(in_magic))
    unpaired = np.arange(len(in_magic))
    for _ in range(_MOST_REFINEMENTS):
        here = _pair_sines(_turned(in_magic[unpaired], turn[unpaired]))
        is_off = np.abs(here).min(axis=1) > _PAIRED_WITHIN
        unpaired = unpaired[is_off]
        if not unpaired.size:
            break
        further = _pair_sines(_turned(in_magic[unpaired], turn[unpaired] + np.pi / 4)).prod(axis=1)
        turn[unpaired] -= np.arctan2(here[is_off].prod(axis=1) * np.copysign(1, further), np.abs(further)) / 2
    return turn


def _paired_eigenvectors(symmetric: Array) -> tuple[Floats, Floats]:
    """Return a rotation whose columns have the eigenvalues p, q, 1/q, 1/p, and half the angles of p and q."""
    angles = np.angle(np.linalg.eigvals(symmetric))
    # The real part of e^(-i phi) times the matrix has its eigenvectors, unless phi bisects two eigenvalues.
    bisectors = [(angles[:, i] + angles[:, j]) / 2 % np.pi for i, j in itertools.combinations(range(4), 2)]
    ascending = np.sort(bisectors, axis=0)
    gaps = np.diff(ascending, axis=0, append=ascending[:1] + np.pi)
    phi = np.take_along_axis(ascending + gaps / 2, gaps.argmax(axis=0)[None], axis=0)[0]
    vectors = np.linalg.eigh((symmetric * np.exp(-1j * phi)[:, None, None]).real)[1]

    values = (vectors * (symmetric @ vectors)).sum(axis=1)
    order = _PAIRINGS[np.abs(values[:, :1] * values[:, 1:] - 1).argmin(axis=1)]
    vectors = np.take_along_axis(vectors, order[:, None], axis=2)
    vectors[:, :, 0] *= np.sign(np.linalg.det(vectors))[:, None]
    return vectors, np.angle(np.take_along_axis(values, order[:, :2], axis=1)) / 2


def _factors(products: Array) -> tuple[Array, Array]:
    """Return the unitary a and b of each a (x) b."""
    outer = products.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)
    norms = np.linalg.norm(outer, axis=2)
    largest = outer[np.arange(len(outer)), norms.argmax(axis=1)]
    second = largest * (np.sqrt(2) / norms.max(axis=1))[:, None]
    first = outer @ second.conj()[:, :, None] / 2
    return first.reshape(-1, 2, 2), second.reshape(-1, 2, 2)


def _kron(first: Array, second: Array) -> Array:
    return np.asarray(first[:, :, None, :, None] * second[:, None, :, None, :]).reshape(-1, 4, 4)
