"""Unitaries, isometries and states as circuits."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._base.linalg import schur
from ..._base.types import Array, Floats
from .._gates.gate_lists import NO_CONTROL, Template
from .._gates.one_qubit import euler_angles

# Collect one circuit's gates from the last to the first, with other angles for each of many members.

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_RIGHT_WITHIN = 1e-11  # far above the rounding of a 128 x 128 decomposition, and far below any visible error


class Recorder:
    """Collects a circuit backwards: each gate goes *before* all that were recorded.

    One-qubit gates are merged until a CNOT comes.
    """

    def __init__(self, members: int) -> None:
        self._members = members
        self._waiting: dict[int, Array] = {}
        self._wires: list[tuple[int, int]] = []
        self._angles: list[Floats] = []

    def prepend_gate(self, qubit: int, matrices: Array) -> None:
        """Put a one-qubit gate first. `matrices` is one for all members, or one for each."""
        later = self._waiting.get(qubit)
        self._waiting[qubit] = matrices if later is None else later @ matrices

    def prepend_cnot(self, control: int, target: int) -> None:
        """Put a CNOT first."""
        self._release(control)
        self._release(target)
        self._wires.append((control, target))

    def finish(self, qubits: int) -> Template:
        """Return the recorded circuit, in the order of time."""
        for qubit in list(self._waiting):
            self._release(qubit)
        wires = np.array(self._wires[::-1], np.int32).reshape(-1, 2)
        return Template(wires, np.stack(self._angles[::-1], axis=1), qubits)

    def _release(self, qubit: int) -> None:
        if qubit in self._waiting:
            matrices = np.broadcast_to(self._waiting.pop(qubit), (self._members, 2, 2))
            self._wires.append((NO_CONTROL, qubit))
            self._angles.append(euler_angles(matrices))


def z_rotations(angles: Floats) -> Array:
    """Return diag(e^(i angle), e^(-i angle)) for each angle."""
    return np.asarray(np.exp(1j * np.multiply.outer(angles, [1, -1]))[..., None] * np.eye(2))


def dagger(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix in a stack."""
    return np.asarray(matrices.conj().swapaxes(-1, -2))


def require_equal(found: Array, wanted: Array, step: str) -> None:
    """Raise a RuntimeError if a decomposition does not give back its input, rather than return a wrong
    circuit.
    """
    error = np.abs(found - wanted).max()
    if not error < _RIGHT_WITHIN:
        raise RuntimeError(f"the {step} of a gate is off by {error:.1g}; please report the state as a fault")


# Any two-qubit gate as a diagonal and then two CNOTs, after Shende, Bullock and Markov, PRA 69, 062321.
#
# In the magic basis, products of one-qubit gates are the real rotations. There a gate U takes two CNOTs if
# the eigenvalues of U^T U come in conjugate pairs, and a rotation about ZZ can always bring that about.
# All arrays have a first axis for the members.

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


# Unitaries, isometries and states as circuits whose shape does not depend on their entries.
#
# This is the block-ZXZ form of the Shannon decomposition (Krol and Al-Ars, Phys. Rev. Applied 22, 034019).
# Each function records its gates from the last on, and returns what it has left to be done before them; the
# caller merges that into an earlier gate for free. A list of qubits begins with the most significant, and all
# arrays have a first axis for the members.


class _Demultiplexed(NamedTuple):
    """The factors of diag(A0, A1):

    `first` on the other qubits, a rotation of the selector about Z, and then `last`.
    """

    first: Array
    angles: Floats  # of that rotation, for each state of the other qubits
    last: Array


def record_isometry(recorder: Recorder, isometries: Array, fresh: int, others: Sequence[int]) -> Array:
    """Record an isometry from `others`, with `fresh` in 0, to all.

    Return a unitary on `others` that must come before.
    """
    upper, lower, middle = _block_factors(isometries)
    outer = _demultiplexed(upper, lower)
    inner = _demultiplexed(outer.first @ middle, _after_a_cz(outer.first @ dagger(middle)))
    diagonal = record_unitary(recorder, outer.last, others)
    _record_rotations(recorder, outer.angles, fresh, others, without="first")
    recorder.prepend_gate(fresh, HADAMARD)
    diagonal = record_unitary(recorder, diagonal[:, :, None] * inner.last, others)
    # The CNOT that is left out here would find its target in |+>, and do nothing.
    _record_rotations(recorder, inner.angles, fresh, others, without="first")
    recorder.prepend_gate(fresh, HADAMARD)
    return np.asarray(diagonal[:, :, None] * inner.first)


def record_unitary(recorder: Recorder, unitaries: Array, qubits: Sequence[int]) -> Array:
    """Record a unitary, up to a phase. Return a diagonal that must come before."""
    if len(qubits) == 2:
        return record_two_qubits(recorder, unitaries, *qubits)
    if len(qubits) < 2:
        for qubit in qubits:
            recorder.prepend_gate(qubit, unitaries)
        return np.ones(unitaries.shape[:2])
    selector, *others = qubits
    half = unitaries.shape[1] // 2
    upper, lower, middle = _block_factors(unitaries[:, :, :half])
    # The other columns are those of the same product, after one more unitary where the selector is 1.
    from_upper = dagger(upper @ (middle - dagger(middle))) @ unitaries[:, :half, half:]
    from_lower = dagger(lower @ (middle + dagger(middle))) @ unitaries[:, half:, half:]
    early = _demultiplexed(np.eye(half), (from_upper + from_lower) / 2)
    late = _demultiplexed(upper, lower)
    between_if_1 = _after_a_cz(late.first @ dagger(middle) @ early.last)
    between_if_1 = _after_a_cz(between_if_1.swapaxes(1, 2)).swapaxes(1, 2)
    central = _demultiplexed(late.first @ middle @ early.last, between_if_1)

    diagonal = record_unitary(recorder, late.last, others)
    _record_rotations(recorder, late.angles, selector, others, without="first")
    recorder.prepend_gate(selector, HADAMARD)
    diagonal = record_unitary(recorder, diagonal[:, :, None] * central.last, others)
    _record_rotations(recorder, central.angles, selector, others, without=None)
    diagonal = record_unitary(recorder, diagonal[:, :, None] * central.first, others)
    recorder.prepend_gate(selector, HADAMARD)
    _record_rotations(recorder, early.angles, selector, others, without="last")
    diagonal = record_unitary(recorder, diagonal[:, :, None] * early.first, others)
    return np.tile(diagonal, 2)


def record_state(recorder: Recorder, matrices: Array, rows: Sequence[int], columns: Sequence[int]) -> None:
    """Record the way from all zeros to the amplitudes `matrices`, whose two indices are on these two lists of
    qubits.
    """
    if len(rows) > len(columns):
        record_state(recorder, matrices.swapaxes(1, 2), columns, rows)
        return
    left, values, right = np.linalg.svd(matrices)
    schmidt = values * record_unitary(recorder, left, rows)
    schmidt = schmidt * record_unitary(recorder, right.swapaxes(1, 2), columns)[:, : values.shape[1]]
    for control, target in zip(rows[::-1], columns[::-1], strict=False):
        recorder.prepend_cnot(control, target)
    if rows:
        half = len(rows) // 2
        record_state(recorder, schmidt.reshape(len(schmidt), 2**half, -1), rows[:half], rows[half:])


def _block_factors(isometries: Array) -> tuple[Array, Array, Array]:
    """Return unitary A0, A1 and Z for which the two halves are A0 (Z + Z^H) / 2 and A1 (Z - Z^H) / 2.

    The positive factors of the halves' polar forms are the cosine and the sine of one Hermitian matrix.
    """
    halves = isometries.reshape(len(isometries), 2, -1, isometries.shape[2])
    left, values, right = np.linalg.svd(halves)
    unitary = left @ right
    positive = dagger(right) * values[:, :, None] @ right
    middle = positive[:, 0] + 1j * positive[:, 1]
    require_equal(middle @ dagger(middle), np.eye(middle.shape[1]), "cosine-sine decomposition")
    require_equal(unitary @ positive, halves, "polar decomposition")
    return unitary[:, 0], -1j * unitary[:, 1], middle


def _demultiplexed(if_0: Array, if_1: Array) -> _Demultiplexed:
    eigenvalues, bases = zip(*map(schur, if_0 @ dagger(if_1)), strict=True)
    angles = np.angle(eigenvalues) / 2
    last = np.array(bases)
    first = np.exp(1j * angles)[:, :, None] * (dagger(last) @ if_1)
    require_equal(last * np.exp(1j * angles)[:, None] @ first, if_0, "demultiplexing")
    return _Demultiplexed(first, angles, last)


def _after_a_cz(if_1: Array) -> Array:
    """Return the block after a Z on the least significant qubit.

    Beside a Hadamard gate, that is the CNOT which a rotation leaves out.
    """
    return np.asarray(if_1 * np.resize([1, -1], if_1.shape[1])[:, None])


def _record_rotations(
    recorder: Recorder, angles: Floats, target: int, controls: Sequence[int], without: str | None
) -> None:
    """Record a rotation about Z for each state of the controls, along a Gray code that closes on the last
    control.

    The first control is used most often, so it should be the nearest. `without` names the end in time at
    which the closing CNOT would stand and is left out.
    """
    count = len(controls)
    codes = [step ^ step >> 1 for step in range(2**count)]
    # Bit i of a code is controls[i], which is bit count - 1 - i of the index of `angles`.
    masks = [int(f"{code:0{count}b}"[::-1], 2) for code in codes]
    turns = (angles @ scipy.linalg.hadamard(2**count) / 2**count)[:, masks]
    steps = [
        (turns[:, i], controls[(code ^ codes[(i + 1) % len(codes)]).bit_length() - 1])
        for i, code in enumerate(codes)
    ]
    sequence: list[Floats | int] = [item for step in steps for item in step]
    if without is not None:
        sequence.pop()
    # The gates are diagonal as a whole, so the sequence is as good backwards.
    for item in reversed(sequence) if without == "last" else sequence:
        if isinstance(item, int):
            recorder.prepend_cnot(item, target)
        else:
            recorder.prepend_gate(target, z_rotations(item))
