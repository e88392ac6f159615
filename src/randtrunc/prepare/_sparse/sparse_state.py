"""A state as its nonzero amplitudes, from whatever the caller holds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import double_array, real_number
from ..._base.messages import shortened
from ..._base.scales import divided
from ..._base.state import bits_of, check_qubits, require_bits_in_determinants
from ..._base.types import Array, Floats, Indices

# Below this share of the largest amplitude, dividing by a pair's norm could overflow.
_SMALLEST = 1e-290
_TIED_WITHIN = 1e-8  # relative; an eigensolver's symmetric amplitudes agree better than this

_USE_FROM_CI = "use rt.states.from_ci, or the command's --orbitals N"


class SparseState(NamedTuple):
    """A state of qubits as its nonzero amplitudes, each with its basis state."""

    bits: Array  # (amplitudes, qubits) of 0 and 1; column j is qubit j
    values: Array

    @property
    def qubits(self) -> int:
        """The number of qubits."""
        return int(self.bits.shape[1])

    def part(self, indices: Indices, values: Array) -> "SparseState":
        """Return the state that has these values on some of this one's basis states."""
        return SparseState(self.bits[indices], values)


class Dropped(NamedTuple):
    """The amplitudes that a tolerance removed."""

    amplitudes: int = 0
    """How many there were."""
    trace_distance: float = 0.0
    """What dropping them cost."""


def largest_first(sizes: Floats) -> Indices:
    """Return the order of descending sizes, in which ties stay in their own order.

    A symmetry makes amplitudes equal only up to a solver's rounding, which must not decide what a seed draws.
    """
    descending = np.argsort(-sizes, kind="stable")
    values = sizes[descending]
    is_smaller = values[1:] < values[:-1] * (1 - _TIED_WITHIN)
    rank = np.append(0, np.cumsum(is_smaller))
    return descending[np.lexsort((descending, rank))]


def without_noise(state: SparseState, tolerance: float) -> tuple[SparseState, Dropped]:
    """Return the unit state without its amplitudes below the tolerance, normalised again, and what was
    dropped.
    """
    is_noise = np.abs(state.values) < real_number(tolerance, "tolerance", 0)
    if is_noise.all():
        raise ValueError(
            f"no amplitude of the normalised state reaches the tolerance {tolerance:g}; lower it"
        )
    if not is_noise.any():
        return state, Dropped()
    kept = np.flatnonzero(~is_noise)
    dropped = Dropped(int(is_noise.sum()), math.hypot(*np.abs(state.values[is_noise]).tolist()))
    return state.part(kept, state.values[kept] / np.linalg.norm(state.values[kept])), dropped


def sparse_state(state: Any) -> SparseState:
    """Return the caller's state at unit norm.

    It is in the order of the basis, so that every spelling gives the same draws.
    """
    is_from_pennylane = isinstance(state, Mapping) and isinstance(next(iter(state), None), tuple)
    if is_from_pennylane or hasattr(state, "norb") or hasattr(state, "_strs"):
        raise TypeError("the state is of orbitals, and fixes no qubits; convert it with rt.states.from_ci")
    if isinstance(state, Mapping):
        return _from_labels(list(state), list(state.values()))
    if getattr(state, "label_kind", None) == "occupations":
        raise ValueError(
            "occupations of orbitals fix neither the qubits nor the fermionic signs; write each determinant "
            "as the bitstring of your own encoding, with its sign"
        )
    if getattr(state, "label_kind", None) == "determinants":
        require_bits_in_determinants(state)
        raise ValueError("determinants fix no order of the spins on the qubits; " + _USE_FROM_CI)
    if hasattr(state, "site_ind") or hasattr(state, "get_B"):
        raise TypeError("the state is another library's MPS; convert it with from_quimb or from_tenpy")
    if hasattr(state, "tocoo"):
        raise TypeError("the state is a sparse matrix; pass randtrunc.states.from_amplitudes(state)")
    if getattr(state, "labels", None) is not None:
        return _from_labels(state.labels, state.values)
    if callable(getattr(state, "dims", None)) and set(state.dims()) != {2}:
        raise ValueError(
            f"the state has subsystems of dimensions {state.dims()}; only qubits can be prepared"
        )
    vector = double_array(state, "state")
    if vector.ndim == 2 and 1 in vector.shape:
        vector = vector.ravel()
    if vector.ndim != 1:
        raise ValueError(
            f"the state has shape {vector.shape}; give a vector, or for a CI matrix {_USE_FROM_CI}"
        )
    indices, values = _significant(vector)
    qubits = max(1, (vector.size - 1).bit_length())
    if vector.size != 2**qubits:
        raise ValueError(
            f"the state has {vector.size} entries, which is no power of two; for a molecule's CI vector "
            f"{_USE_FROM_CI}, and to pad it with zeros use rt.states.from_amplitudes(v, qubits={qubits}), "
            f"or the command's --qubits {qubits}"
        )
    return SparseState(bits_of(indices, qubits), values)


def _from_labels(labels: Sequence[Any], amplitudes: Any) -> SparseState:
    for label in labels:
        if not isinstance(label, str) or not label or label.strip("01"):
            raise ValueError(
                f"the label {shortened(repr(label), 60)} is not a bitstring; write each as 0s and 1s, "
                "or for whole numbers use rt.states.from_amplitudes, or the command's --qubits N"
            )
        if len(label) != len(labels[0]):
            raise ValueError(
                f"the labels {shortened(labels[0], 60)} and {shortened(label, 60)} are of unequal length; "
                "pad them with leading zeros"
            )
    if len(set(labels)) < len(labels):
        raise ValueError("a bitstring occurs twice; give each one amplitude")
    values = double_array(amplitudes, "amplitudes")
    if values.shape != (len(labels),):
        raise ValueError("each bitstring must have one number as its amplitude")
    check_qubits(len(labels[0]) if labels else 0, len(labels))
    order = sorted(range(len(labels)), key=labels.__getitem__)
    indices, values = _significant(values[order])
    digits = np.frombuffer("".join(labels[order[i]] for i in indices).encode(), np.uint8)
    return SparseState(digits.reshape(len(indices), -1)[:, ::-1] - np.uint8(ord("0")), values)


def _significant(vector: Array) -> tuple[Indices, Array]:
    """Return the positions of the nonzero amplitudes, and those at unit norm."""
    if not vector.any():
        raise ValueError("the state is zero; pass at least one nonzero amplitude")
    largest_part = max(np.abs(vector.real).max(), np.abs(vector.imag).max())  # a magnitude may overflow
    vector = divided(vector, largest_part)
    indices = np.flatnonzero(np.abs(vector) > _SMALLEST)
    return indices, vector[indices] / np.linalg.norm(vector[indices])
