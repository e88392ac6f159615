"""The two ways in: one circuit for a state, and a batch of shorter ones."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from tqdm import tqdm

from .._base.checks import seed_from, whole_number
from .._base.names import Preparation
from .._base.types import Seed
from ._batch import Batch
from ._gates import GateList
from ._members import OwnCircuits
from ._request import Request
from ._sparse import SparseState, sparse_state, without_noise
from ._sparse_draws import draw_sparse
from ._synthesis import synthesise


def circuit(state: Any, *, tolerance: float = 0.0) -> Any:
    """A circuit of one-qubit gates and CNOTs, with no ancilla, that prepares a state exactly.

    The number of CNOTs depends on the nonzero amplitudes, not on the size of the space.

    Parameters
    ----------
    state : array_like, Statevector, dict or randtrunc.io.State
        Real or complex amplitudes of any norm. A vector is padded with zeros to a power of two. A dict maps
        bitstrings to amplitudes. As in Qiskit, the rightmost bit is qubit 0. For other orders and forms, see
        `randtrunc.states.from_amplitudes` and `from_ci`.
    tolerance : float
        Amplitudes below this, at unit norm, are taken for rounding noise and dropped.

    Returns
    -------
    qiskit.QuantumCircuit
        From all zeros it gives the normalised state, up to a phase. With a tolerance, its `metadata` has
        `dropped_amplitudes` and the `trace_distance` that they cost.

    Raises
    ------
    ValueError
        If the state is zero or not finite, a label is no bitstring, or there are more than 16,384
        amplitudes on more than 20 qubits.

    Examples
    --------
    >>> import randtrunc as rt
    >>> rt.prepare.circuit({"0" * 50: 0.6, "1" * 50: 0.8j}).count_ops()["cx"]
    49
    """
    from ._qiskit import quantum_circuit

    sparse, dropped = without_noise(sparse_state(state), tolerance)
    prepared = quantum_circuit(synthesise(sparse), sparse.qubits, "prepare")
    if tolerance:
        prepared.metadata = {
            "dropped_amplitudes": dropped.amplitudes,
            "trace_distance": dropped.trace_distance,
        }
    return prepared


def batch(
    state: Any,
    k: int | None = None,
    method: Preparation = "signed",
    circuits: int = 256,
    rng: Seed = None,
    *,
    max_overhead: float | None = None,
    max_trace_distance: float | None = None,
    tolerance: float = 0.0,
    progress: bool = True,
) -> Batch:
    r"""Replace a state by a weighted set of circuits that each prepare at most `k` amplitudes.

    Method "signed" samples both sides of the identity

    $$ |v\rangle\langle v| = (1 + R_k)\,\tau - R_k\,\sigma, $$

    where $\tau$ and $\sigma$ mix k-sparse states. Every observable then comes out
    with no bias, whatever is applied afterwards, for $(1 + 2 R_k)^2$ times the shots.

    Parameters
    ----------
    state : array_like, Statevector, dict or randtrunc.io.State
        As in `circuit`.
    k : int, optional
        The most amplitudes in a circuit. Give this, `max_overhead` or `max_trace_distance`.
    method : {"signed", "trace", "robustness", "top"}
        The last three are those of `randtrunc.truncate`: true states with positive weights, and a bias.
    circuits : int
        How many to draw. "top", and a state with at most k amplitudes, need only one.
    rng : None, int or Generator
        The source of the draws.
    max_overhead : float, optional
        For "signed": use the least k that costs at most this factor in shots.
    max_trace_distance : float, optional
        For the other methods: use the least k with at most this error.
    tolerance : float
        As in `circuit`. What it costs is in `dropped`, and in `trace_distance_bound`.
    progress : bool
        Show a progress bar if standard error is a terminal.

    Returns
    -------
    Batch

    Raises
    ------
    ValueError
        As in `circuit`, or if the given `k` would cost more than 10,000 times the shots.

    Examples
    --------
    >>> import randtrunc as rt
    >>> from qiskit.primitives import StatevectorEstimator
    >>> batch = rt.prepare.batch([0.8, 0.4, 0.4, 0.2], 2, rng=0)
    >>> round(batch.overhead)
    5
    >>> result = batch.run(StatevectorEstimator(), "XX")
    >>> bool(abs(result.mean - 0.64) < 3 * result.stderr)
    True
    """
    sparse, dropped = without_noise(sparse_state(state), tolerance)
    k = None if k is None else whole_number(k, "k")
    request = Request(
        method, whole_number(circuits, "circuits"), seed_from(rng), k, max_overhead, max_trace_distance
    )
    weighting, states = draw_sparse(sparse, request.less(dropped.trace_distance))
    bound = min(1.0, weighting.trace_distance_bound + dropped.trace_distance)
    weighting = dataclasses.replace(weighting, trace_distance_bound=bound)
    members = OwnCircuits(_synthesised(states, progress), sparse.qubits)
    return Batch(weighting, members, sparse if weighting.unseen.by_deviation else None, dropped)


def _synthesised(states: Sequence[SparseState], progress: bool) -> list[GateList]:
    known: dict[bytes, GateList] = {}
    gates = []
    for state in tqdm(states, unit=" circuits", disable=None if progress else True, leave=False):
        key = state.bits.tobytes() + state.values.tobytes()
        if key not in known:
            known[key] = synthesise(state)
        gates.append(known[key])
    return gates
