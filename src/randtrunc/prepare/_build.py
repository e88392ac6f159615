"""The ways in: one circuit for a state, or a batch of shorter ones."""

from typing import TYPE_CHECKING

from .._base.names import Kind, Preparation
from .._base.types import Seed
from ..montecarlo._engine import emit_warnings
from ..typing import StateLike
from ._batch import Batch
from ._kinds import batch_contents, exact_gates
from ._weights.request import checked_request

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def circuit(state: StateLike, *, kind: Kind | None = None, tolerance: float = 0.0) -> "QuantumCircuit":
    """A circuit of one-qubit gates and CNOTs, with no ancilla, that prepares a state exactly.

    The number of CNOTs depends on the nonzero amplitudes, or on the bonds, and not on the size of the space.

    Parameters
    ----------
    state : array_like, Statevector, dict, randtrunc.io.State or randtrunc.mps.MPS
        Real or complex amplitudes of any norm. A dict maps
        bitstrings to amplitudes. As in Qiskit, the rightmost bit is qubit 0. For other orders and forms, see
        `randtrunc.states.from_amplitudes` and `from_ci`. Site i of an MPS is qubit i.
    kind : {"sparse", "low-rank", "cheapest"}, optional
        Build the circuit from the amplitudes, from the matrix product state, or in whichever way takes fewer
        CNOTs. By default an MPS is low-rank and all else is sparse.
    tolerance : float
        Amplitudes below this, at unit norm, are taken for rounding noise and dropped; for the low-rank kind,
        each bond's smallest Schmidt values up to this norm.

    Returns
    -------
    qiskit.QuantumCircuit
        From all zeros it gives the normalised state, with its global phase. With a tolerance, its `metadata`
        has
        `dropped_amplitudes` and the `trace_distance` that they cost.

    Raises
    ------
    ValueError
        If the state is zero or not finite, a label is no bitstring, or there are more than 16,384
        amplitudes on more than 20 qubits; or if a site is no qubit, or a bond is above 64.

    Examples
    --------
    >>> import randtrunc as rt
    >>> rt.prepare.circuit({"0" * 50: 0.6, "1" * 50: 0.8j}).count_ops()["cx"]
    49
    """
    from ._qiskit.circuits import quantum_circuit

    preparer, gates = exact_gates(state, kind, tolerance)
    prepared = quantum_circuit(gates, preparer.qubits, "prepare", gates.phase)
    dropped = preparer.dropped
    if tolerance:
        prepared.metadata = {
            "dropped_amplitudes": dropped.amplitudes,
            "trace_distance": dropped.trace_distance,
        }
    return prepared


def batch(
    state: StateLike,
    k: int | None = None,
    method: Preparation = "signed",
    circuits: int | None = None,
    rng: Seed = None,
    *,
    max_overhead: float | None = None,
    max_trace_distance: float | None = None,
    kind: Kind | None = None,
    tolerance: float = 0.0,
    progress: bool = True,
) -> Batch:
    r"""Replace a state by weighted circuits that each have at most `k` amplitudes, or bond `k`.

    Method "signed" samples both sides of the identity

    $$ |v\rangle\langle v| = (1 + R_k)\,\tau - R_k\,\sigma, $$

    where $\tau$ and $\sigma$ mix k-sparse states. Every observable then comes out
    with no bias, whatever is applied afterwards, for $(1 + 2 R_k)^2$ times the shots. For a matrix
    product state the identity is applied to the Schmidt values of one bond after another.

    Method "paired" has no bias either. It costs more shots at the same k, but is closer on a noisy device.
    Its heaviest circuit is a basis state, and its interference terms are pairs of circuits that have the same
    gates and opposite weights, so that most of their noise cancels. It needs the sparse kind.

    Parameters
    ----------
    state : array_like, Statevector, dict, randtrunc.io.State or randtrunc.mps.MPS
        As in `circuit`.
    k : int, optional
        The most amplitudes in a circuit, or the largest bond. Give this, `max_overhead` or
        `max_trace_distance`. With none of them, "paired" gives its heaviest circuits few amplitudes,
        and its lightest up to 32.
    method : {"signed", "paired", "trace", "robustness", "top"}
        The last three are those of `randtrunc.truncate`: true states with positive weights, and a bias.
    circuits : int, optional
        How many to draw. "top", and a state with at most k amplitudes, need only one. By default "paired"
        takes as many as keep the noise of their choice small, up to 4,096. The other methods take 256.
    rng : None, int or Generator
        The source of the draws.
    max_overhead : float, optional
        For "signed" and "paired": use the least k that costs at most this factor in shots.
    max_trace_distance : float, optional
        For the other methods: use the least k with at most this error.
    kind : {"sparse", "low-rank", "cheapest"}, optional
        As in `circuit`. "cheapest" compares the two at `max_overhead` or `max_trace_distance`. The low-rank
        kind takes the least power of two that meets those.
    tolerance : float
        As in `circuit`. What it costs is in `dropped`, and in `trace_distance_bound`.
    progress : bool
        Show a progress bar if standard error is a terminal.

    Returns
    -------
    Batch
        The circuits and their weights.

    Raises
    ------
    ValueError
        As in `circuit`, or if the given `k` would cost more than 10,000 times the shots.

    Warns
    -----
    randtrunc.montecarlo.ErrorBarWarning
        If "paired" needs more circuits than it takes by default, or a few circuits carry most of the weight.

    Examples
    --------
    >>> import randtrunc as rt
    >>> from qiskit.primitives import StatevectorEstimator
    >>> batch = rt.prepare.batch([0.8, 0.4, 0.4, 0.2], 2, rng=0)
    >>> round(batch.overhead)
    5
    >>> result = batch.run(StatevectorEstimator(), "XX")
    >>> round(float(result.mean), 12)
    0.64
    """
    request = checked_request(method, circuits, rng, k, max_overhead, max_trace_distance)
    contents = batch_contents(state, kind, tolerance, request, progress)
    emit_warnings(contents.weighting.warnings)
    return Batch(contents)
