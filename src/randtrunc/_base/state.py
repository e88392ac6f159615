"""A state as its amplitudes and their labels, and the limit on its size."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .memory import require_memory
from .messages import warn_the_caller
from .types import Array

MAX_ENTRIES = 2**30
MAX_SITES = 100_000
_BYTES_OF_A_QUBIT = 1000  # in a circuit and its text
UNREAD_DETERMINANTS = (
    "this list of determinants is not read; write each as alpha bits, beta bits and amplitude, or in Python "
    "give rt.states.from_ci a list of (amplitude, alpha orbitals, beta orbitals)"
)
LabelKind = Literal["bitstrings", "determinants", "occupations", "indices", "Pauli strings"]


@dataclasses.dataclass(frozen=True, eq=False)
class State:
    """Amplitudes with their labels. It converts to its `values`, so `truncate` takes it as it is."""

    values: Array
    """A vector of amplitudes, or a matrix for a bipartite state."""
    labels: tuple[str, ...] | None = None
    """For a table of bitstrings, sparse indices or Pauli strings, the label of each value."""
    label_kind: LabelKind | None = None
    """What the labels are. "determinants" are an alpha string and then a beta string."""
    description: str = ""
    """What was read, in one line."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def to_dense(self) -> Array:
        """All 2^n amplitudes of a table of bitstrings, the first bit most significant; else `values`.

        Returns
        -------
        ndarray
            With 2^n entries, or else in the shape of `values`.

        Raises
        ------
        ValueError
            If the labels are not bitstrings of one length, or there would be more than 2^30 entries.
        """
        if self.labels is None:
            return self.values
        if self.label_kind == "occupations":
            raise ValueError("occupations of orbitals fix no order of qubits and no signs, so no dense state")
        width = len(self.labels[0])
        if self.label_kind == "indices" or any(
            len(each) != width or each.strip("01") for each in self.labels
        ):
            raise ValueError("the labels are not bitstrings of one length, so they define no dense state")
        require_shape_within_limit((2**width,), self.values.itemsize)
        dense = np.zeros(2**width, self.values.dtype)
        dense[[int(label, 2) for label in self.labels]] = self.values
        return dense


def require_shape_within_limit(shape: Sequence[int], itemsize: int) -> None:
    """Refuse an array whose shape, as a file claims it, is too large. Nothing is allocated yet."""
    count = math.prod(map(int, shape))
    if count > MAX_ENTRIES or min(shape, default=0) < 0:
        raise ValueError(
            "the array is past the limit of 2^30 entries; keep a sparse state as a labelled table"
        )
    require_memory(count * itemsize, "the array", "keep a sparse state as a labelled table")


def check_qubits(qubits: int, amplitudes: int) -> None:
    """Warn of a state past the limit on qubits, and refuse it only if it cannot fit in memory."""
    if qubits <= MAX_SITES:
        return
    problem = f"a state on {qubits} qubits, which is past the limit of {MAX_SITES},"
    require_memory(qubits * (_BYTES_OF_A_QUBIT + 8 * amplitudes), problem, "use fewer")
    warn_the_caller(f"{problem} is slow to prepare, and no simulator here takes it")


def bitstrings_of(bits: Array) -> tuple[str, ...]:
    """Return each row of bits as text. Column 0 is the rightmost bit."""
    text = np.full((len(bits), bits.shape[1] + 1), ord(" "), np.uint8)
    np.add(bits[:, ::-1], ord("0"), out=text[:, :-1])
    return tuple(str(text.data, "ascii").split())


def bits_of(numbers: Array, width: int) -> Array:
    """Return a row for each whole number, of any size, whose column j is its bit j."""
    if numbers.dtype == object:
        size = -(-width // 8)
        octets = np.frombuffer(b"".join(number.to_bytes(size, "little") for number in numbers), np.uint8)
    else:
        octets = numbers.astype("<u8").view(np.uint8)
    return np.unpackbits(octets.reshape(numbers.size, -1), axis=1, count=width, bitorder="little")


def require_bits_in_determinants(state: Any) -> None:
    """Refuse determinants that were written as whole numbers, which serve as labels but fix no state."""
    if state.label_kind == "determinants" and "".join(state.labels).strip("01"):
        raise ValueError(UNREAD_DETERMINANTS)
