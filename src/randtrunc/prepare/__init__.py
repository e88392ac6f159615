"""Short circuits that prepare a state, exactly or on average. Qiskit's objects need the extra ``qiskit``."""

from ._batch import Batch
from ._build import batch, circuit
from ._expectation import expectation

__all__ = ["circuit", "batch", "Batch", "expectation"]  # noqa: RUF022 - the reference follows this order
