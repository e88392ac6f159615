"""Circuits of one- and two-site gates."""

import itertools
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import real_number
from .._base.names import DesignName, Method
from .._base.types import Seed
from .._ensembles.cutter import Cutter
from ..montecarlo._engine import announce
from ._amplification import Amplification, rounding_doubts
from ._evolution import Truncation, evolve
from ._program import Gate, Step, compile_gates, log_stretch
from ._sites import local_dimensions, operator_on
from ._state import MPS

MAX_GATES = 10_000_000


class Circuit:
    """A list of gates on `n` sites of dimension `dims` (one number, or one for each site).

    Examples
    --------
    >>> import numpy as np, randtrunc as rt
    >>> hadamard, cnot = np.array([[1, 1], [1, -1]]) / 2**0.5, np.eye(4)[[0, 1, 3, 2]]
    >>> circuit = rt.mps.Circuit(3).apply(hadamard, 0).apply(cnot, [0, 2])
    >>> np.flatnonzero(circuit.run(rt.mps.MPS.product("000")).to_dense().round(12)).tolist()
    [0, 5]
    """

    def __init__(self, n: int, *, dims: int | Sequence[int] = 2) -> None:
        self._dims = local_dimensions(dims, n)
        self._gates: list[Gate] = []
        self._snapshots: list[tuple[int, float]] = []  # (gates before it, time)

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimension of each site."""
        return self._dims

    def apply(self, matrix: ArrayLike, sites: int | Sequence[int]) -> Self:
        """Append a gate on one site or any two, and return this circuit.

        The first of `sites` is the matrix's more significant index. The gate need not be unitary.
        """
        gate = Gate(*operator_on(matrix, sites, self._dims))
        if len(gate.sites) > 2:
            raise ValueError(f"a gate acts on one or two sites, not {len(gate.sites)}; decompose it first")
        if not gate.matrix.any():
            raise ValueError("the gate is the zero matrix, which leaves no state")
        self._gates.append(gate)
        return self

    def snapshot(self, time: float) -> Self:
        """Have `estimate` measure here, under this time, and return this circuit.

        A circuit with snapshots is measured at those alone; one without, at its end.
        """
        self._snapshots.append((len(self._gates), real_number(time, "time")))
        return self

    def run(
        self,
        state: MPS,
        max_bond: int | None = None,
        *,
        method: Method = "trace",
        design: DesignName = "pivotal",
        cutoff: float = 0.0,
        rng: Seed = None,
    ) -> MPS:
        """The final state of one trajectory; exact if `max_bond` is None. Options as in `MPS.compress`."""
        truncation = Truncation(max_bond, cutoff)
        stages = self._stages(state, truncation, to_the_end=True)
        cutter, chain = Cutter(method, design, rng, state.cut_log), state._chain.copy()
        steps = list(itertools.chain(*stages))
        evolve(chain, steps, truncation.chooser(cutter))
        # With cuts the state is known to be approximate, and a probe would triple each trajectory's cost.
        if cutter.log.cuts == state.cut_log.cuts and log_stretch(steps, len(self._gates)) is None:
            probe = Amplification(state._chain, [steps], truncation)
            announce(rounding_doubts(probe.rounding_error(np.array([chain.log_norm]), is_cut=False)))
        return MPS._adopt(chain, cutter.log)

    def __repr__(self) -> str:
        return f"Circuit(sites={len(self._dims)}, gates={len(self._gates)}, snapshots={len(self._snapshots)})"

    def _stages(self, state: MPS, truncation: Truncation, to_the_end: bool) -> list[list[Step]]:
        """The steps up to each snapshot, and then, if asked, to the end."""
        if not isinstance(state, MPS):
            raise TypeError("the state must be an MPS; make one with MPS.from_dense or MPS.product")
        if state.dims != self._dims:
            raise ValueError(
                f"the state ({len(state)} sites) and the circuit ({len(self._dims)} sites) must have the "
                "same sites and local dimensions; check n and dims"
            )
        stops = [position for position, _ in self._snapshots] + [len(self._gates)] * to_the_end
        stages, centre = [], 0
        for start, stop in itertools.pairwise([0, *stops]):
            steps, centre = compile_gates(self._gates[start:stop], self._dims, centre)
            stages.append(steps)
        stages[0][:0] = truncation.initial_cuts(state._chain)
        return stages
