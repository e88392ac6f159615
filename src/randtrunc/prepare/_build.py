"""The two ways in: one circuit for a state, and a batch of shorter ones."""

from typing import Any

from tqdm import tqdm

from .._base.checks import one_of, seed_from, whole_number
from .._base.memory import require_memory
from .._base.names import PREPARATIONS, Preparation
from .._base.types import Seed
from ._batch import Batch
from ._gates import GateList
from ._mixture import HOPELESS_OVERHEAD, choose_k, draw, ensemble_for, overhead_of
from ._sparse import sparse_state
from ._synthesis import require_preparable, synthesise

_BYTES_OF_GATES = 200  # for each amplitude, at the least
_MODEST_OVERHEAD = 4


def circuit(state: Any) -> Any:
    """A circuit of one-qubit gates and CNOTs, with no ancilla, that prepares a state exactly.

    The number of CNOTs depends on the nonzero amplitudes, not on the size of the space.

    Parameters
    ----------
    state : array_like, Statevector, dict or randtrunc.io.State
        Real or complex amplitudes of any norm. A vector is padded with zeros to a power of two. A dict maps
        bitstrings to amplitudes. As in Qiskit, the rightmost bit is qubit 0.

    Returns
    -------
    qiskit.QuantumCircuit
        From all zeros it gives the normalised state, up to a phase.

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

    sparse = sparse_state(state)
    return quantum_circuit(synthesise(sparse), sparse.bits.shape[1], "prepare")


def batch(
    state: Any,
    k: int | None = None,
    method: Preparation = "signed",
    circuits: int = 256,
    rng: Seed = None,
    *,
    max_overhead: float | None = None,
    max_trace_distance: float | None = None,
    progress: bool = True,
) -> Batch:
    r"""Replace a state by a weighted set of circuits that each prepare at most `k` amplitudes.

    Method "signed" samples both sides of the identity

    $$ |v\rangle\langle v| = (1 + R_k)\,\tau - R_k\,\sigma, $$

    where $\tau$ mixes k-sparse states and $\sigma$ mixes 2-sparse ones. Every observable then comes out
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
    >>> round(batch.overhead, 2)
    5.02
    >>> result = batch.run(StatevectorEstimator(), "XX")
    >>> bool(abs(result.mean - 0.64) < 3 * result.stderr)
    True
    """
    one_of(method, "method", PREPARATIONS)
    circuits, seed, sparse = whole_number(circuits, "circuits"), seed_from(rng), sparse_state(state)
    ensemble = ensemble_for(sparse, choose_k(sparse, method, k, max_overhead, max_trace_distance), method)
    if k is not None and (overhead := overhead_of(ensemble.norm_growth - 1)) > HOPELESS_OVERHEAD:
        raise ValueError(
            f"k = {k} is hopeless: it costs {overhead:.3g} times the shots; k = "
            f"{choose_k(sparse, method, None, _MODEST_OVERHEAD, None)} costs at most {_MODEST_OVERHEAD} times"
        )
    size, qubits = min(ensemble.k, sparse.values.size), sparse.bits.shape[1]
    require_preparable(size, sparse)
    if method != "top" and size < sparse.values.size:
        require_memory(circuits * size * (qubits + _BYTES_OF_GATES), f"{circuits} circuits", "ask for fewer")
    mixture, states = draw(sparse, ensemble, method, circuits, seed)
    known: dict[bytes, GateList] = {}
    gates = []
    for drawn in tqdm(states, unit=" circuits", disable=None if progress else True, leave=False):
        key = drawn.bits.tobytes() + drawn.values.tobytes()
        if key not in known:
            known[key] = synthesise(drawn)
        gates.append(known[key])
    return Batch(mixture, qubits, gates)
