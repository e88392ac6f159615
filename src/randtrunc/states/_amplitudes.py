"""States whose order of qubits, or whose number of them, must be said."""

import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import double_array, require_one_of, whole_number
from .._base.names import ENDIANS, Endian
from .._base.state import State, bits_of, bitstrings_of, check_qubits, require_bits_in_determinants
from .._base.types import Array

if TYPE_CHECKING:
    from scipy.sparse import sparray


def from_amplitudes(
    amplitudes: "ArrayLike | Mapping[int, complex] | Mapping[str, complex] | State | sparray",
    qubits: int | None = None,
    endian: Endian = "little",
) -> State:
    """A state of qubits, as its nonzero amplitudes.

    Parameters
    ----------
    amplitudes : array_like, SciPy sparse vector, dict or randtrunc.io.State
        A dictionary's keys are bitstrings, or the whole numbers that index the vector.
    qubits : int, optional
        Needed where only whole numbers index the amplitudes, and for a vector whose length is no power of
        two, which is then padded with zeros. Otherwise it is checked.
    endian : {"little", "big"}
        "little" has qubit 0 as the least significant or rightmost bit, as Qiskit does. "big" has it as the
        most significant or leftmost, as PennyLane, Cirq, OpenFermion and `MPS.to_dense` do.

    Returns
    -------
    randtrunc.io.State
        For `randtrunc.prepare` or `randtrunc.truncate`. The rightmost bit of a label is qubit 0.

    Raises
    ------
    ValueError
        If an index does not fit the qubits, or the state is zero.

    Examples
    --------
    >>> import randtrunc as rt
    >>> rt.states.from_amplitudes({1: 0.6, 6: 0.8}, qubits=3, endian="big").labels
    ('100', '011')
    """
    require_one_of(endian, "endian", ENDIANS)
    indices, values, width = _indexed(amplitudes)
    if qubits is None and width is None:
        raise ValueError("these indices do not tell how many qubits there are; give `qubits`")
    if qubits is None:
        qubits = width
    qubits = whole_number(qubits, "qubits")
    if width not in (None, qubits):
        raise ValueError(f"the state is on {width} qubits, not {qubits}; leave out `qubits`")
    if not values.any():
        raise ValueError("the state is zero; pass at least one nonzero amplitude")
    if indices.min() < 0 or int(indices.max()) >> qubits:
        raise ValueError(f"an index is outside 0 to 2^{qubits} - 1; check `qubits`")
    nonzero = np.flatnonzero(values)
    check_qubits(qubits, nonzero.size)
    step = 1 if endian == "little" else -1
    labels = bitstrings_of(bits_of(indices[nonzero], qubits)[:, ::step])
    side = "least significant, or rightmost" if endian == "little" else "most significant, or leftmost"
    description = f"{len(labels)} amplitudes on {qubits} qubits; qubit 0 is the input's {side} bit"
    return State(values[nonzero], labels, "bitstrings", description)


def _indexed(amplitudes: Any) -> tuple[Array, Array, int | None]:
    """Return the indices, their amplitudes, and the number of qubits if the input tells it."""
    if getattr(amplitudes, "labels", None) is not None:
        kind = amplitudes.label_kind
        require_bits_in_determinants(amplitudes)
        if kind not in (None, "bitstrings", "indices"):
            raise ValueError(
                f"the labels are {kind}, which fix no qubits; for determinants "
                "use rt.states.from_ci, or the command's --orbitals N"
            )
        keys = map(int, amplitudes.labels) if kind == "indices" else amplitudes.labels
        amplitudes = dict(zip(keys, amplitudes.values, strict=True))
    if isinstance(amplitudes, Mapping):
        return _from_mapping(amplitudes)
    is_sparse = hasattr(amplitudes, "tocoo")
    vector = amplitudes if is_sparse else double_array(amplitudes, "amplitudes")
    size = int(max(vector.shape, default=0))
    if not size or sorted(vector.shape)[:-1] not in ([], [1]):
        raise ValueError(f"the amplitudes have shape {vector.shape}; give a vector")
    if is_sparse:
        entries = amplitudes.tocoo(copy=True)
        entries.sum_duplicates()
        indices = np.sum(entries.coords, axis=0)
        values = double_array(entries.data, "amplitudes")
    else:
        indices = np.flatnonzero(vector)
        values = vector.ravel()[indices]
    return indices, values, None if size < 2 or size & (size - 1) else size.bit_length() - 1


def _from_mapping(amplitudes: Mapping[Any, Any]) -> tuple[Array, Array, int | None]:
    values = double_array(list(amplitudes.values()), "amplitudes")
    if all(isinstance(key, numbers.Integral) for key in amplitudes):
        return np.array([int(key) for key in amplitudes], object), values, None
    are_bitstrings = all(isinstance(key, str) and key and not key.strip("01") for key in amplitudes)
    if not are_bitstrings or len(set(map(len, amplitudes))) > 1:
        raise ValueError("the keys must be all whole numbers, or all bitstrings of one length")
    return np.array([int(key, 2) for key in amplitudes], object), values, len(next(iter(amplitudes)))
