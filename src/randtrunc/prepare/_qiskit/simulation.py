"""Exact expectation values after a circuit, from the package's own simulator."""

import warnings

from ..._base.extras import needs_extra
from ..._base.types import Floats
from ...mps import MPS, estimate
from ...mps._choice.shortfall import ShortfallError
from .._gates.lists import GateList
from .circuits import quantum_circuit

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparseObservable


def exact_means(
    start: MPS | GateList,
    then: QuantumCircuit,
    operators: list[SparseObservable],
    seconds: float | None = None,
) -> Floats | None:
    """Return the means after a state, or the gates that prepare one, and a circuit at least as wide.

    The result is None if the simulator cannot be exact within that budget, or within its usual one.
    """
    state = MPS.product("0" * then.num_qubits)
    if isinstance(start, MPS):
        state = MPS([*start.normalized().tensors, *state.tensors[len(start) :]])
    else:
        then = quantum_circuit(start, then.num_qubits, "state").compose(then)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*budget")
            result = estimate(state, operators, circuit=then, method="top", progress=False, budget=seconds)
    except ShortfallError:
        return None
    return result.mean if result.route in ("state vector", "exact MPS") else None
