"""The types of the arguments that several calls share. Qiskit is named only for type checkers."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

from numpy.typing import ArrayLike

from ._base.state import State

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector

    from .mps import MPS, Circuit

__all__ = ["CircuitLike", "ObservableLike", "ObservablesLike", "StateLike", "ThenLike"]

StateLike: TypeAlias = Union[ArrayLike, Mapping[str, complex], State, "Statevector", "MPS"]
"""A state of qubits: a vector, a dictionary of bitstrings, what `read_state` gives, or an MPS."""

ObservableLike: TypeAlias = Union[
    str,
    Mapping[str, complex],
    State,
    tuple[ArrayLike, int | Sequence[int]],
    "Pauli",
    "SparsePauliOp",
    "SparseObservable",
]
"""A text such as "Z0 Z1", a dictionary of those with weights, a sum from a file, or Qiskit's operator. The
simulator also takes a pair (matrix, sites)."""

ObservablesLike: TypeAlias = ObservableLike | Sequence["ObservablesLike"]
"""One observable, or a list of them. Nested lists are an array."""

CircuitLike: TypeAlias = Union["Circuit", "QuantumCircuit"]
"""A circuit of randtrunc's or of Qiskit's."""

ThenLike: TypeAlias = Union["QuantumCircuit", Sequence[Union["QuantumCircuit", None]], None]
"""What follows a prepared state: nothing, a circuit, or a list of circuits."""
