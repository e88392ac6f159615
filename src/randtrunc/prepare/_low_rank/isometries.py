"""Unitaries, isometries and states as circuits whose shape does not depend on their entries.

This is the block-ZXZ form of the Shannon decomposition (Krol and Al-Ars, Phys. Rev. Applied 22, 034019).
Each function records its gates from the last on, and returns what it has left to be done before them; the
caller merges that into an earlier gate for free. A list of qubits begins with the most significant, and all
arrays have a first axis for the members.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._base.linalg import schur
from ..._base.types import Array, Floats
from .recorder import HADAMARD, Recorder, dagger, require_equal, z_rotations
from .two_qubits import record_two_qubits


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
