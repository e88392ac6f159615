"""Short circuits that prepare a state, exactly or on average. Qiskit's objects need the extra ``qiskit``."""

from ._batch import Batch
from ._build import batch, circuit
from ._expectation import expectation
from ._mitigation.records import Mitigation, RunCost
from ._sparse.sparse_state import Dropped

__all__ = ["circuit", "batch", "Batch", "Mitigation", "expectation", "RunCost", "Dropped"]  # noqa: RUF022 - the reference's order
