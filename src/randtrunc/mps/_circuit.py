"""Circuits of one- and two-site gates."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import real_number
from .._base.extras import is_qiskit
from .._base.names import DesignName, Method
from .._base.types import Seed
from .._circuits.gates import Gate
from .._circuits.planning import Planner
from .._circuits.sites import local_dimensions, operator_on
from .._ensembles.cutter import Cutter
from ..montecarlo._engine import announce
from ._amplification import Amplification, rounding_doubts
from ._chain import Chain
from ._evolution import Truncation, evolve
from ._pilot import Course, choose_course
from ._state import MPS, as_state


class Circuit:
    """A list of gates on a chain of sites.

    Parameters
    ----------
    n : int
        The number of sites.
    dims : int or sequence of int
        The dimension of every site, or of each.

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
        self._last_course: tuple[MPS, Hashable, Course] | None = None
        # The rest is set only for a Qiskit circuit.
        self._fresh_qubits = 0  # after the caller's sites, for deferred measurements
        self._zeroed: set[int] = set()
        self._records: dict[Hashable, int] = {}
        self._has_layout = False
        self._taken_for_zero: set[int] = set()
        self._source: tuple[Any, int] | None = None  # the Qiskit circuit, and how many gates came from it

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimension of each site."""
        return self._dims

    def apply(self, matrix: ArrayLike, sites: int | Sequence[int]) -> Self:
        """Append a gate on one site or any two. It need not be unitary.

        Parameters
        ----------
        matrix : array_like, or a Qiskit gate or operator
            The first of `sites` is an array's more significant index, and a Qiskit object's qubit 0.
        sites : int or pair of int
            Where it acts.

        Returns
        -------
        Circuit
            This one.

        Raises
        ------
        ValueError
            If the matrix is zero, not finite, or does not fit the sites.
        """
        gate = Gate(*operator_on(matrix, sites, self._dims))
        if len(gate.sites) > 2:
            raise ValueError(f"a gate acts on one or two sites, not {len(gate.sites)}; decompose it first")
        if not gate.matrix.any():
            raise ValueError("the gate is the zero matrix, which leaves no state")
        self._gates.append(gate)
        return self

    def snapshot(self, time: float) -> Self:
        """Have `estimate` measure here. A circuit with snapshots is measured at those alone.

        Parameters
        ----------
        time : float
            What the result calls this point.

        Returns
        -------
        Circuit
            This one.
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
        """The final state of one trajectory.

        Parameters
        ----------
        state : MPS or Statevector
            The initial state.
        max_bond : int, optional
            The largest bond dimension. By default nothing is cut.
        method, design, cutoff, rng
            As in `MPS.compress`.

        Returns
        -------
        MPS
            With the sites in their own order. After a Qiskit circuit that measures or resets on the way,
            further sites follow them and hold the outcomes.

        Raises
        ------
        ValueError
            If the state has other sites than the circuit, or the gates leave nothing of it.
        """
        truncation, state = Truncation(max_bond, cutoff), as_state(state)
        cutter = Cutter(method, design, rng, state.cut_log)
        key, known = (len(self._gates), len(self._snapshots), truncation, method), self._last_course
        # Callers run many trajectories from one state, and planning can cost as much as one of them.
        if known is None or known[0] is not state or known[1] != key:
            valid = self._valid_from(state)
            start = valid._start(state)
            known = (
                state,
                key,
                choose_course(valid._planner(start), start, truncation, method, many_runs=False),
            )
            self._last_course = known
        course = known[2]
        chain, stages, so_far = course.resumed()
        cutter.log.cuts += so_far.cuts
        cutter.log.error_bound += so_far.error_bound
        cutter.log.discarded += so_far.discarded * math.sqrt(cutter.log.norm_growth) if so_far.cuts else 0
        evolve(chain, itertools.chain(*stages), truncation.chooser(cutter))
        # With cuts the state is known to be approximate, and a probe would triple each trajectory's cost.
        if cutter.log.cuts == state.cut_log.cuts and course.stretch is None:
            probe = Amplification(course.start, [list(itertools.chain(*course.stages))], truncation)
            announce(rounding_doubts(probe.rounding_error(np.array([chain.log_norm]), is_cut=False)))
        return MPS._adopt(chain, cutter.log)

    def __repr__(self) -> str:
        return f"Circuit(sites={len(self._dims)}, gates={len(self._gates)}, snapshots={len(self._snapshots)})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last_course": None}

    def _start(self, state: MPS) -> Chain:
        """The initial state, with the qubits that deferred measurements need."""
        if state.dims != self._dims:
            raise ValueError(
                f"the state ({len(state)} sites) and the circuit ({len(self._dims)} sites) must have the "
                "same sites and local dimensions; check n and dims"
            )
        chain, zero = state._chain.copy(), np.eye(1, 2).reshape(1, 2, 1)
        for site in self._zeroed:
            tensor = chain.tensors[site]
            if tensor.size > 2:
                raise ValueError(
                    f"the circuit begins by resetting qubit {site}, which the initial state does not hold as "
                    "a factor of its own; put an id gate before the reset"
                )
            chain.tensors[site] = zero if tensor[0, 1, 0] else tensor
        chain.tensors += [zero] * self._fresh_qubits
        return chain

    def _planner(self, start: Chain, measured: Mapping[int, int] | None = None) -> Planner:
        """For what is `measured` at each snapshot, or else for the whole state at the end."""
        stops = [position for position, _ in self._snapshots]
        stops += [len(self._gates)] * (measured is None or not stops)
        stages = [self._gates[begin:end] for begin, end in itertools.pairwise([0, *stops])]
        dims = self._dims + (2,) * self._fresh_qubits
        return Planner(stages, dims, measured, is_product=all(len(tensor) == 1 for tensor in start.tensors))

    def _valid_from(self, state: MPS) -> "Circuit":
        """A prepared state was read as a state, which is right only if its qubits begin in 0."""
        tensors = state._chain.tensors
        if state.dims != self._dims or not any(tensors[site][:, 1].any() for site in self._taken_for_zero):
            return self
        from .._circuits.from_qiskit import Reader

        return self._read_again(Reader(len(self._dims), from_zeros=False))

    def _as_in_version(self, version: int) -> "Circuit":
        """As a checkpoint of that format version knows it."""
        if self._source is None or version > 2:
            return self
        from .._circuits.old_qiskit import OldReader

        return self._read_again(OldReader(len(self._dims), version))

    def _read_again(self, reader: Any) -> "Circuit":
        assert self._source is not None
        quantum_circuit, count = self._source
        again = _read(quantum_circuit, reader)
        shift = len(again._gates) - count
        again._gates += self._gates[count:]
        again._snapshots = [(position + shift, time) for position, time in self._snapshots]
        return again


def to_circuit(quantum_circuit: Any) -> Circuit:
    """Convert a Qiskit circuit. Qubit i becomes site i, counting through the registers in order.

    Barriers, delays and measurements that nothing follows are passed over. Other measurements, resets and
    `if` are deferred onto further qubits. A transpiled circuit acts on its physical qubits, as in Qiskit.

    Parameters
    ----------
    quantum_circuit : qiskit.QuantumCircuit
        With every parameter bound.

    Returns
    -------
    randtrunc.mps.Circuit

    Raises
    ------
    ValueError
        Naming what is not supported: `while`, `switch`, classical variables, an opaque gate, or a wide
        `PauliEvolutionGate` whose terms do not commute.
    """
    if not is_qiskit(quantum_circuit, "QuantumCircuit"):
        raise TypeError(f"expected a Qiskit QuantumCircuit, not {type(quantum_circuit).__name__}")
    from .._circuits.from_qiskit import Reader

    return _read(quantum_circuit.copy(), Reader(quantum_circuit.num_qubits, from_zeros=True))


def _read(quantum_circuit: Any, reader: Any) -> Circuit:
    from .._circuits import from_qiskit

    found, circuit = from_qiskit.read(quantum_circuit, reader), Circuit(quantum_circuit.num_qubits)
    circuit._gates, circuit._zeroed, circuit._records = found.gates, found.zeroed, found.records
    circuit._fresh_qubits = found.sites - quantum_circuit.num_qubits
    circuit._has_layout = from_qiskit.moves_qubits(quantum_circuit)
    circuit._taken_for_zero = found.taken_for_zero
    circuit._source = quantum_circuit, len(found.gates)
    return circuit


def to_qiskit(circuit: Circuit) -> Any:
    """The Qiskit circuit that this one was read from."""
    if circuit._source is None or circuit._source[1] != len(circuit._gates) or circuit._snapshots:
        raise TypeError(
            "a primitive takes a QuantumCircuit, or what read_qasm or to_circuit gave with nothing added; "
            "use randtrunc.mps.estimate for other circuits"
        )
    return circuit._source[0]


def as_circuit(circuit: Any, state: MPS) -> Circuit:
    if circuit is None:
        return Circuit(len(state), dims=state.dims)
    if is_qiskit(circuit, "QuantumCircuit"):
        return to_circuit(circuit)
    if not isinstance(circuit, Circuit):
        raise TypeError(f"circuit must be a Circuit or a Qiskit QuantumCircuit, not {type(circuit).__name__}")
    return circuit
