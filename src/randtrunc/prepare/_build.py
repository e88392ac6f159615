"""The ways in: one circuit for a state, or a batch of shorter ones."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from .._base.checks import require_one_of
from .._base.linalg import one_blas_thread
from .._base.names import KINDS, Kind, Preparation
from .._base.progress import counting_bar, progress_bar
from .._base.types import Seed
from ..montecarlo._result import emit_warnings
from ..mps import MPS
from ..typing import StateLike
from ._batch import Batch
from ._contents import Contents
from ._gates.gate_lists import GateList, SeparateCircuits
from ._low_rank.bond_draws import draw_low_rank, forecast_for, low_rank_weighting
from ._low_rank.staircase import (
    MOST_CONVERTED_QUBITS,
    as_mps,
    as_sparse,
    low_rank_state,
    missing_phase,
    require_bond_within_limit,
    staircase,
)
from ._sparse.draws import draw_sparse
from ._sparse.sparse_state import SparseState, sparse_state, without_noise
from ._sparse.synthesis import synthesise, synthesise_pair
from ._weights.request import Request, checked_request

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

# The two kinds of short circuit, behind one interface: few amplitudes, or a small bond.

T = TypeVar("T")
_PROBE_CIRCUITS = 8  # enough to tell which kind has the shorter circuits
_MOST_KEPT_AMPLITUDES = 2**17  # of a state that a batch keeps only for its checks


class _Sparse:
    """Prepares a state as circuits with few amplitudes."""

    def __init__(self, state: MPS | SparseState, tolerance: float) -> None:
        sparse = as_sparse(state) if isinstance(state, MPS) else state
        self._state, self.dropped = without_noise(sparse, tolerance)
        self.qubits = sparse.qubits

    def exact(self) -> GateList:
        """Return the gates that prepare the whole state."""
        return synthesise(self._state)

    def contents(self, request: Request, progress: bool) -> Contents:
        """Draw a batch, and synthesise each distinct state once."""
        weighting, states = draw_sparse(self._state, request.less(self.dropped.trace_distance))
        keys = [state.bits.tobytes() + state.values.tobytes() for state in states]
        known: dict[bytes, GateList] = {}
        for member, partner in enumerate(progress_bar(weighting.partners.tolist(), "circuits", progress)):
            if keys[member] in known:
                continue
            if partner == member:
                known[keys[member]] = synthesise(states[member])
            else:
                known[keys[member]], known[keys[partner]] = synthesise_pair(states[member], states[partner])
        gates = [known[key] for key in keys]
        is_kept = weighting.floor_factors.by_deviation or self._state.values.size <= _MOST_KEPT_AMPLITUDES
        needed = self._state if is_kept else None
        phase = gates[0].phase if len(gates) == 1 else 0.0
        return Contents(weighting, SeparateCircuits(gates, self.qubits, phase), needed, self.dropped)


class _LowRank:
    """Prepares a state as circuits for matrix product states of a small bond."""

    def __init__(self, state: MPS | SparseState, tolerance: float) -> None:
        chain = state if isinstance(state, MPS) else as_mps(state)
        self._state, self.dropped = low_rank_state(chain, tolerance)
        self.qubits = len(chain)

    def exact(self) -> GateList:
        """Return the gates that prepare the whole state."""
        require_bond_within_limit(self._state.bond)
        (gates,) = staircase([tensor[None] for tensor in self._state.tensors]).gate_lists()
        return gates._replace(phase=missing_phase(gates, self._state.tensors))

    def contents(self, request: Request, progress: bool) -> Contents:
        """Draw a batch, whose members share one template."""
        request = request.less(self.dropped.trace_distance)
        forecast = forecast_for(self._state, request)
        templates = []
        factors = []
        level = 0.0
        with counting_bar(request.circuits, "circuits", progress) as bar:
            for drawn in draw_low_rank(self._state, forecast, request):
                templates.append(staircase(drawn.tensors))
                factors.append(drawn.weights)
                level = max(level, drawn.level)
                bar.update(drawn.weights.size)
        weighting = low_rank_weighting(np.concatenate(factors), level, forecast, request)
        # Each member is a group of its own, so only the weights and the angles need reordering.
        order = np.argsort(weighting.weights < 0, kind="stable")
        weighting = dataclasses.replace(weighting, weights=weighting.weights[order], groups=order)
        angles = np.concatenate([template.angles for template in templates])[order]
        members = templates[0]._replace(angles=angles)
        if len(angles) == 1:
            tensors = [tensor[0] for tensor in drawn.tensors]
            members = members._replace(phase=missing_phase(next(members.gate_lists()), tensors))
        return Contents(weighting, members, None, self.dropped)


Preparer: TypeAlias = _Sparse | _LowRank
_PREPARERS: dict[str, type[Preparer]] = {"sparse": _Sparse, "low-rank": _LowRank}


def exact_gates(state: Any, kind: Kind | None, tolerance: float) -> tuple[Preparer, GateList]:
    """Return the preparer of the wanted kind, or of the cheaper one, with its exact circuit."""
    built = _for_each_kind(state, kind, tolerance, lambda preparer: preparer.exact())
    return min(built.items(), key=lambda pair: pair[1].cnots)


def batch_contents(
    state: Any, kind: Kind | None, tolerance: float, request: Request, progress: bool
) -> Contents:
    """Draw the batch that the request asks for, of the wanted kind or of the cheaper one."""
    if request.method == "paired":
        kind = _kind_of_pairs(state, kind)
    if kind == "cheapest" and request.k is not None:
        raise ValueError("k means another thing for each kind; give a largest overhead or trace distance")

    def mean_cnots(preparer: Preparer) -> float:
        """Return the mean CNOTs of a few circuits from another seed, so that the choice adds no bias."""
        if kind != "cheapest":
            return 0.0
        few = dataclasses.replace(request, circuits=_PROBE_CIRCUITS, seed=request.seed + 1)
        weighting, members, _, _ = preparer.contents(few, False)
        return float(members.sizes()[weighting.weights > 0, 0].mean())

    with one_blas_thread():
        costs = _for_each_kind(state, kind, tolerance, mean_cnots)
        return min(costs, key=costs.__getitem__).contents(request, progress)


def _kind_of_pairs(state: Any, kind: Kind | None) -> Kind | None:
    """Return the kind of a paired batch, which can only be sparse."""
    if kind == "low-rank" or (kind is None and isinstance(state, MPS)):
        raise ValueError(
            "method 'paired' cuts amplitudes, and not the bonds of a matrix product state; "
            f"give `kind='sparse'` for up to {MOST_CONVERTED_QUBITS} qubits, or `method='top'`"
        )
    return "sparse" if kind == "cheapest" else kind


def _for_each_kind(
    state: Any, kind: Kind | None, tolerance: float, use: Callable[[Preparer], T]
) -> dict[Preparer, T]:
    """Return what `use` gives for each kind that is asked for.

    For "cheapest", a kind past its size limit drops out.
    """
    if kind is not None:
        require_one_of(kind, "kind", KINDS)
    given = state if isinstance(state, MPS) else sparse_state(state)
    own = "low-rank" if isinstance(given, MPS) else "sparse"
    names = sorted(_PREPARERS, key=own.__ne__) if kind == "cheapest" else [kind or own]
    results = {}
    errors = []
    for name in names:
        try:
            preparer = _PREPARERS[name](given, tolerance)
            results[preparer] = use(preparer)
        except ValueError as error:
            errors.append(error)
    if not results:
        raise errors[0]
    return results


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
