"""Circuits of one- and two-site gates."""

import dataclasses
import math
import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from .._base.checks import real_number
from .._base.extras import is_qiskit
from .._base.names import DesignName, Method
from .._base.types import Seed
from .._circuits.gates import Gate, local_dimensions, operator_on
from .._circuits.programs import Program, simplified
from .._paper.cutter import Cutter, required_method
from ._chains.amplification import magnified_errors, require_tame_rounding
from ._chains.chain import Chain
from ._chains.evolution import Settings, checked_settings, evolve
from ._mps import MPS, as_state, chain_of, state_from
from ._pilots import Prefix, best_prefix
from ._plans import Planner, joined_to

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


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
        self._program = Program(local_dimensions(dims, n))
        self._added: list[Gate] = []  # since the program was last asked for

    @property
    def dims(self) -> tuple[int, ...]:
        """The dimension of each site."""
        return self._program.own_dims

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
        gate = Gate(*operator_on(matrix, sites, self.dims))
        if len(gate.sites) > 2:
            raise ValueError(f"a gate acts on one or two sites, not {len(gate.sites)}; decompose it first")
        if not gate.matrix.any():
            raise ValueError("the gate is the zero matrix, which leaves no state")
        self._added.append(gate)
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
        program = self._frozen()
        times = (*program.times, real_number(time, "time"))
        self._program = dataclasses.replace(program, stages=(*program.stages, ()), times=times)
        return self

    def run(
        self,
        state: MPS,
        max_bond: int | None = None,
        *,
        method: Method | None = None,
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
        method : {"top", "unbiased", "trace", "robustness"}, optional
            How to cut; a `max_bond` needs it. "top" gives the closest single state, and "unbiased" gives a
            trajectory for an average with no bias.
        design, cutoff, rng
            As in `MPS.compress`.

        Returns
        -------
        MPS
            With the sites in their own order. After a Qiskit circuit that measures or resets on the way,
            further sites follow them and hold the outcomes.

        Raises
        ------
        ValueError
            If the state has other sites than the circuit, the gates leave nothing of it, or a bond comes with
            no method. With no bond, also if gates that are not unitary magnify rounding past 1e-6.
        """
        method = "top" if method is None and max_bond is None else required_method(method)
        settings = checked_settings(max_bond, method, design, cutoff)
        state = as_state(state)
        cutter = Cutter(method, design, rng, state.cut_log)
        chain = final_state(self._frozen(), chain_of(state), settings, cutter)
        return state_from(chain, cutter.log)

    def __repr__(self) -> str:
        program = self._frozen()
        return f"Circuit(sites={len(self.dims)}, gates={len(program.gates)}, snapshots={len(program.times)})"

    def _frozen(self) -> Program:
        """Return the program, which is the same object for as long as nothing is added."""
        if self._added:
            *earlier, last = self._program.stages
            self._program = dataclasses.replace(self._program, stages=(*earlier, (*last, *self._added)))
            self._added = []
        return self._program


# The package's two ways between a circuit and its program, which users must not rely on.
def program_of(circuit: Circuit) -> Program:
    """Return the gates of a circuit as a program."""
    return circuit._frozen()  # noqa: SLF001


def circuit_from(program: Program) -> Circuit:
    """Return a circuit that holds this program."""
    circuit = Circuit(1)
    circuit._program = program  # noqa: SLF001
    return circuit


def to_circuit(quantum_circuit: "QuantumCircuit") -> Circuit:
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
        `estimate`, the `Estimator` and the `Sampler` all take it.

    Raises
    ------
    ValueError
        Naming what is not supported: `while`, `switch`, classical variables, an opaque gate, or a wide
        `PauliEvolutionGate` whose terms do not commute.
    """
    if not is_qiskit(quantum_circuit, "QuantumCircuit"):
        raise TypeError(f"expected a Qiskit QuantumCircuit, not {type(quantum_circuit).__name__}")
    from .._circuits.qiskit_reader import program_from

    return circuit_from(program_from(quantum_circuit.copy()))


def to_qiskit(circuit: Circuit) -> Any:
    """Return the Qiskit circuit that this one was read from."""
    program = program_of(circuit)
    if program.source is None or program.source.gates != len(program.gates) or program.times:
        raise TypeError(
            "a primitive takes a QuantumCircuit, or what read_qasm or to_circuit gave with nothing added; "
            "use randtrunc.mps.estimate for other circuits"
        )
    return program.source.circuit


def as_program(circuit: Any, dims: tuple[int, ...]) -> Program:
    """Return the program of the caller's `circuit`: ours, Qiskit's, or None for no gates."""
    if circuit is None:
        return Program(dims)
    if is_qiskit(circuit, "QuantumCircuit"):
        from .._circuits.qiskit_reader import program_from

        return program_from(circuit)
    if not isinstance(circuit, Circuit):
        raise TypeError(f"circuit must be a Circuit or a Qiskit QuantumCircuit, not {type(circuit).__name__}")
    return program_of(circuit)


# One trajectory through a program, for the state that it ends in.

_MOST_ROUNDING = 1e-6

# Callers run many trajectories from one state, and planning can cost as much as one of them.
_LAST_PREFIXES: weakref.WeakKeyDictionary[Program, tuple[Chain, Prefix]] = weakref.WeakKeyDictionary()


def final_state(program: Program, state: Chain, settings: Settings, cutter: Cutter) -> Chain:
    """Return the state at the end of one trajectory. Its cuts go into the cutter's log."""
    prefix = _planned(program, state, settings)
    if prefix.plan.stretch is None and settings.max_bond is None and not settings.cutoff:
        # The state is said to be exact, and comes with no bound.
        prefix.advance(len(prefix.steps))
        errors, _ = magnified_errors(prefix.plan.initial, prefix.steps, prefix.trace, [len(prefix.steps)])
        require_tame_rounding(errors, _MOST_ROUNDING)
    log = cutter.log
    if prefix.log.cuts:
        log.cuts += prefix.log.cuts
        log.error_bound += prefix.log.error_bound
        log.discarded += prefix.log.discarded * math.sqrt(log.norm_growth)
    chain = prefix.chain.copy()
    evolve(chain, prefix.steps[prefix.taken :], settings.chooser(cutter))
    return chain


def _planned(program: Program, state: Chain, settings: Settings) -> Prefix:
    if program in _LAST_PREFIXES:
        last_state, prefix = _LAST_PREFIXES[program]
        if last_state is state and prefix.settings == settings:
            return prefix
    joined, initial = joined_to(program, state)
    whole = simplified(joined, is_product=initial.bond == 1, is_whole=True)
    planner = Planner(whole, initial)
    prefix = best_prefix(planner.plans(), settings, planner.budget, many_runs=False)
    _LAST_PREFIXES[program] = (state, prefix)
    return prefix
