"""Optional dependencies: saying how to install one, and knowing Qiskit's objects without importing it."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .types import Array


class SimulatorPrimitive:
    """This base class marks our own Qiskit primitives, which cost no device time."""

    _stored_identity: str  # every option that changes a value, as a checkpoint of jobs knows it


@contextlib.contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Wrap the imports that the optional dependency group `extra` provides."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"this needs the '{extra}' extra ({error}); run: pip install \"randtrunc[{extra}]\", "
            f'or in a checkout: pip install ".[{extra}]"',
            name=error.name,
        ) from error


def is_qiskit(candidate: object, *names: str) -> bool:
    """Say whether it is an instance of a Qiskit class with one of these names."""
    return not _qiskit_classes(type(candidate)).isdisjoint(names)  # type: ignore[arg-type]


@functools.lru_cache(maxsize=256)
def _qiskit_classes(cls: type) -> frozenset[str]:
    return frozenset(base.__name__ for base in cls.__mro__ if base.__module__.startswith("qiskit"))


def host_of(candidate: object) -> str | None:
    """Return "quimb" or "tenpy" for an object of theirs that is no plain array, without importing them."""
    library = type(candidate).__module__.partition(".")[0]
    return library if library in ("quimb", "tenpy") and not isinstance(candidate, np.ndarray) else None


def is_qiskit_operator(candidate: object) -> bool:
    """Say whether it is a Qiskit operator, gate or circuit, any of which can serve as an observable."""
    return is_qiskit(candidate, "BaseOperator", "Operation", "QuantumCircuit", "SparseObservable")


def array_by_site(given: Any) -> tuple[Array, tuple[int, ...]]:
    """Return a Statevector's or an operator's array with subsystem i as site i, and the sites' dimensions.

    Qiskit's qubit 0 is the least significant index and our site 0 the most, so the array is turned round.
    """
    from qiskit.quantum_info import Operator, SparsePauliOp

    if is_qiskit(given, "Statevector"):
        return np.reshape(given.data, given.dims()[::-1]).T.ravel(), tuple(given.dims())
    if is_qiskit(given, "SparseObservable"):
        given = SparsePauliOp.from_sparse_observable(given)
    operator = Operator(given)
    return np.asarray(operator.reverse_qargs().data), tuple(operator.input_dims())
