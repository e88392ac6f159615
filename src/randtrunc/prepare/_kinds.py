"""The two kinds of short circuit, behind one interface: few amplitudes, or a small bond."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._base.checks import require_one_of
from .._base.linalg import one_blas_thread
from .._base.names import KINDS, Kind
from .._base.progress import counting_bar, progress_bar
from ..mps import MPS
from ._contents.contents import Contents
from ._gates.lists import GateList
from ._gates.members import SeparateCircuits
from ._low_rank.draws import draw_low_rank, forecast_for, low_rank_weighting
from ._low_rank.staircase import missing_phase, staircase
from ._low_rank.state import (
    MOST_CONVERTED_QUBITS,
    as_mps,
    as_sparse,
    low_rank_state,
    require_bond_within_limit,
)
from ._sparse.draws import draw_sparse
from ._sparse.state import SparseState, sparse_state, without_noise
from ._sparse.synthesis import synthesise, synthesise_pair
from ._weights.request import Request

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
