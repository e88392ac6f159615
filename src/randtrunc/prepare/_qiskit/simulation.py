"""Exact expectation values after a circuit, from the package's own simulator."""

import warnings
from collections.abc import Sequence

import numpy as np

from ..._base.extras import needs_extra
from ..._base.progress import progress_bar
from ..._base.types import Floats
from ..._circuits.programs.embedding import Embedding
from ..._circuits.programs.gates import checked, merged
from ..._circuits.qiskit.reader import program_from
from ...mps import MPS, estimate
from ...mps._chains.chain import Chain
from ...mps._chains.dense import DenseMeasurement
from ...mps._chains.observables import parse_observable
from ...mps._choice.shortfall import ShortfallError
from .._gates.lists import GateList
from .._gates.outputs import dense_output
from .circuits import quantum_circuit

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparseObservable

_MOST_QUBITS_SIDE_BY_SIDE = 16  # beyond it, each circuit's own light cones may pay
_ENTRIES_IN_THE_CACHE = 2**16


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


def means_side_by_side(
    members: Sequence[GateList], then: QuantumCircuit, operators: list[SparseObservable]
) -> Floats | None:
    """Return the means after each member and a circuit, which is read once; or None if it is too wide."""
    program = program_from(then) if then.num_qubits <= _MOST_QUBITS_SIDE_BY_SIDE else None
    if program is None or len(program.dims) > _MOST_QUBITS_SIDE_BY_SIDE:
        return None
    if program.source is not None and (program.source.zeroed or program.source.taken_for_zero):
        return None
    dims = program.dims
    gates = merged(checked(program.gates), dims, absorb=True)
    parsed = [parse_observable(each, program.own_dims) for each in operators]
    measurement = DenseMeasurement(parsed, {site: site for site in range(len(dims))}, dims)
    step = max(1, _ENTRIES_IN_THE_CACHE >> len(dims))
    means = []
    for start in progress_bar(range(0, len(members), step), "sets of circuits", True):
        vectors = np.array([dense_output(each, len(dims)) for each in members[start : start + step]])
        for gate in gates:
            vectors = Embedding(gate.sites, dims).apply(gate.matrix, vectors)
        means.append(measurement.between([Chain([each], 0, 0.0) for each in vectors], ())[0])
    return np.concatenate(means)
