"""Qiskit's gates as matrices on qubits.

Qiskit defines some gates by a numerical synthesis, which can be far off for a nearly trivial or
degenerate matrix, and an evolution by one Trotter step. So a gate is taken from what it *is*: its matrix,
its state, its generator, or its base and controls. Only closed formulas are trusted as definitions.
"""

import cmath
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, circuit
from qiskit.circuit import library
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator, SparseObservable, SparsePauliOp
from scipy import linalg, sparse

from .._base.checks import double_array
from .._base.linalg import real_if_possible
from .._base.messages import shortened
from .._base.types import Array
from .factors import Factor, act_on, adjoint, completed, controlled, staircase
from .gates import require_few_gates

WIDEST_MATRIX = 8  # for gates that have a closed formula too
WIDEST_EXPONENTIAL = 10  # for an evolution or a fractional power, whose matrix must be computed
_AGREE_WITHIN = 1e-11
_MOST_ROUNDING = 1e-10
_CHANNELS = ("kraus", "superop", "quantum_channel", "roerror")


def factors_of(operation: Any, qubits: Sequence[int]) -> list[Factor]:
    """Return a unitary operation as matrices, in the order of time. Its own qubit i is ``qubits[i]``."""
    if isinstance(operation, circuit.Barrier | circuit.Delay):
        return []
    if isinstance(operation, circuit.AnnotatedOperation):
        return _modified(operation.base_op, operation.modifiers, qubits)
    if (matrix := _matrix_of(operation)) is not None:
        return [_factor(matrix, qubits)]
    if _is_its_controlled_base(operation):
        control = circuit.ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
        return _modified(operation.base_gate, [control], qubits)
    if isinstance(operation, library.UCGate):
        return _multiplexer(operation, qubits)
    if isinstance(operation, library.Isometry):
        return _isometry(np.asarray(operation.iso_data), operation, qubits)
    if prepares_amplitudes(operation):
        return _state_preparation(operation, qubits)
    return _factors_of_circuit(definition_of(operation), qubits)


def identity_of(operation: Any) -> Hashable:
    """Return a key that two operations share only if they are equal, for as long as both exist.

    Evolutions are compared by value, since people make a new one for each step and each is dear to build.
    """
    if type(operation) is not library.PauliEvolutionGate or operation.num_qubits > WIDEST_EXPONENTIAL:
        return id(operation)
    generator = _generator(operation)
    arrays = (generator.paulis.x, generator.paulis.z, generator.coeffs)
    return float(operation.time), generator.num_qubits, *(array.tobytes() for array in arrays)


def is_plain_composite(operation: Any) -> bool:
    """Say whether an operation is nothing but its definition, which may hold measurements and resets."""
    is_gate = isinstance(operation, circuit.Gate | circuit.AnnotatedOperation | library.Isometry | Clifford)
    is_made_from_a_circuit = type(operation) is circuit.Gate
    return is_made_from_a_circuit or not (is_gate or hasattr(operation, "__array__"))


def prepares_amplitudes(operation: Any) -> bool:
    """Say whether it prepares a list of amplitudes, and not a label or a whole number, which Qiskit prepares
    qubit by qubit.
    """
    is_preparation = isinstance(operation, library.StatePreparation)
    return is_preparation and len(operation.params) > 1 and not isinstance(operation.params[0], str)


def is_inverted(preparation: Any) -> bool:
    """Say whether a StatePreparation is the inverse of one."""
    # Qiskit keeps the flag private, and the name is the user's to change.
    return bool(preparation._inverse)  # noqa: SLF001


def state_from_zeros(preparation: Any, qubits: Sequence[int]) -> list[Factor]:
    """Return factors that make a StatePreparation's state, if its qubits begin in 0."""
    amplitudes = plain_matrix(preparation.params)
    return staircase(amplitudes / np.linalg.norm(amplitudes), qubits[::-1])


def plain_matrix(matrix: Any) -> Array:
    """Return a copy of a gate's matrix in double precision, and real if it can be."""
    array = double_array(matrix, "a gate's matrix")
    return real_if_possible(array).copy()


def evolution_matrix(evolution: Any) -> Array:
    """Return the exact matrix exp(-i t H) of a PauliEvolutionGate."""
    energies, states = np.linalg.eigh(_generator(evolution).to_matrix())
    phases = np.exp(-1j * float(evolution.time) * energies)
    return plain_matrix((states * phases) @ states.conj().T)


def terms_commute(evolution: Any) -> bool:
    """Say whether all terms of a PauliEvolutionGate commute, so that one Trotter step is exact."""
    paulis = _generator(evolution).paulis
    x = sparse.csr_array(paulis.x.astype(np.int64))
    z = sparse.csr_array(paulis.z.astype(np.int64))
    return not np.any((x @ z.T + z @ x.T).data % 2)


def definition_of(operation: Any) -> Any:
    """Return the circuit that defines an operation exactly, or raise a ValueError if it has none."""
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if isinstance(operation, library.PauliEvolutionGate):
        if not terms_commute(operation):
            raise ValueError(
                f"a PauliEvolution gate on more than {WIDEST_EXPONENTIAL} qubits whose terms do not commute "
                "is defined only approximately; decompose() it to accept that"
            )
        return library.PauliEvolutionGate(_generator(operation), operation.time).definition
    if isinstance(operation, library.PermutationGate):
        return synthesised(operation)
    if operation.name in _CHANNELS:
        raise ValueError(
            f"the circuit holds a noise channel ({operation.name}), and only pure states are simulated; "
            "remove it, or use Aer"
        )
    if getattr(operation, "definition", None) is None:
        name = shortened(repr(operation.name), 40)
        raise ValueError(f"the gate {name} has no matrix and no definition; define or transpile it")
    return operation.definition


def synthesised(operation: Any) -> Any:
    """Return the circuit that Qiskit's high-level synthesis makes of an operation, for any input state."""
    from qiskit.transpiler.passes import HighLevelSynthesis

    alone = QuantumCircuit(operation.num_qubits)
    alone.append(operation, alone.qubits)
    return HighLevelSynthesis(qubits_initially_zero=False)(alone)


def _factor(matrix: Any, qubits: Sequence[int]) -> Factor:
    # Qiskit's first qubit is the least significant index; ours is the most.
    return Factor(plain_matrix(matrix), tuple(qubits[::-1]))


def _factors_of_circuit(block: Any, qubits: Sequence[int]) -> list[Factor]:
    site_of = dict(zip(block.qubits, qubits, strict=True))
    factors = []
    if phase := float(block.global_phase):
        factors.append(Factor(np.array([[cmath.exp(1j * phase)]]), ()))
    for instruction in block.data:
        factors += factors_of(instruction.operation, [site_of[qubit] for qubit in instruction.qubits])
        require_few_gates(len(factors))
    return factors


def _generator(evolution: Any) -> Any:
    parts = evolution.operator if isinstance(evolution.operator, list) else [evolution.operator]
    return SparsePauliOp.sum(
        [SparsePauliOp.from_sparse_observable(p) if isinstance(p, SparseObservable) else p for p in parts]
    )


def _matrix_of(operation: Any) -> Array | None:
    width = operation.num_qubits
    if isinstance(operation, library.PauliEvolutionGate):
        # A product of commuting factors is exact, and keeps the light cones narrow.
        needs_matrix = width <= 3 or (width <= WIDEST_EXPONENTIAL and not terms_commute(operation))
        return evolution_matrix(operation) if needs_matrix else None
    if not hasattr(operation, "__array__"):
        return None
    entangles_nothing = isinstance(operation, library.PauliGate | library.PermutationGate)
    widest = 3 if entangles_nothing else WIDEST_MATRIX
    if width > widest and _has_closed_formula(operation):
        return None
    return np.asarray(operation.to_matrix())


def _has_closed_formula(operation: Any) -> bool:
    if isinstance(operation, library.UnitaryGate | library.HamiltonianGate):
        return False
    return isinstance(operation, Clifford | library.PermutationGate) or operation.definition is not None


def _is_its_controlled_base(operation: Any) -> bool:
    base = getattr(operation, "base_gate", None)
    if base is None or operation.num_qubits != operation.num_ctrl_qubits + base.num_qubits:
        return False
    if isinstance(base, library.UGate):  # a controlled CU has a phase that its base lacks
        return False
    if base.name in _STANDARD_NAMES and type(base) is not circuit.Gate:
        return bool(operation.num_qubits <= WIDEST_MATRIX)
    # Binding parameters reaches a controlled circuit's own definition, but not its base's.
    return not (base.params and type(base) is circuit.Gate and base.definition.num_parameters)


_STANDARD_NAMES = frozenset(library.get_standard_gate_name_mapping())


def _modified(base: Any, modifiers: Sequence[Any], qubits: Sequence[int]) -> list[Factor]:
    """Return the factors of a gate under modifiers.

    The last is the outermost, and its controls are the first qubits.
    """
    if not modifiers:
        return factors_of(base, qubits)
    *inner, outer = modifiers
    if isinstance(outer, circuit.ControlModifier):
        count = outer.num_ctrl_qubits
        controls = {qubit: outer.ctrl_state >> i & 1 for i, qubit in enumerate(qubits[:count])}
        factors = _modified(base, inner, qubits[count:])
        return [part for factor in factors for part in _under_controls(factor, controls)]
    factors = _modified(base, inner, qubits)
    if isinstance(outer, circuit.InverseModifier):
        return adjoint(factors)
    if not all(np.isin(factor.matrix, (0, 1, -1, 1j, -1j)).all() for factor in factors) or outer.power % 1:
        _check_rounding(_total_power(base, modifiers))
    return _power(factors, outer.power, qubits)


def _total_power(operation: Any, modifiers: Sequence[Any] = ()) -> float:
    """Return the highest power to which any gate inside an operation is raised, by all modifiers together."""
    inner = 1.0
    if isinstance(operation, circuit.AnnotatedOperation):
        inner = _total_power(operation.base_op, operation.modifiers)
    elif type(operation) is circuit.Gate and operation.definition is not None:
        inner = max((_total_power(each.operation) for each in operation.definition.data), default=1.0)
    return inner * math.prod(max(1.0, abs(getattr(modifier, "power", 1.0))) for modifier in modifiers)


def _check_rounding(power: float) -> None:
    """Refuse a power that magnifies the rounding of a gate's matrix too much."""
    error = power * np.finfo(float).eps
    problem = f"a power of {power:.3g} magnifies a gate's rounding to about {error:.0e}"
    remedy = "write the gate that results, with its angle reduced"
    if error > _MOST_ROUNDING:
        raise ValueError(f"{problem}; {remedy}")


def _power(factors: list[Factor], power: float, qubits: Sequence[int]) -> list[Factor]:
    is_whole = power == int(power)
    if is_whole and (len(qubits) > WIDEST_MATRIX or abs(power) <= 1):
        require_few_gates(len(factors) * abs(int(power)))
        once = factors if power > 0 else adjoint(factors)
        return once * abs(int(power))
    if len(qubits) > WIDEST_EXPONENTIAL:
        raise ValueError(
            f"a fractional power of a gate on more than {WIDEST_EXPONENTIAL} qubits is not supported; "
            "write the gate that you mean"
        )
    matrix = act_on(np.eye(2 ** len(qubits)), factors, qubits[::-1])
    # Qiskit's branch of the logarithm is the one that its users expect.
    exponent = int(power) if is_whole else power
    raised = Operator(matrix).power(exponent)
    return [_factor(raised.data, qubits)]


def _under_controls(factor: Factor, controls: dict[int, int]) -> list[Factor]:
    """Return the factors of a controlled gate.

    `controls` maps each control to the value that it must have.
    """
    width = len(factor.sites)
    if width + len(controls) <= max(WIDEST_MATRIX, width + 2):
        return [controlled(factor, controls)]
    # In its eigenbasis the gate is one phase on each basis state.
    triangle, basis = linalg.schur(factor.matrix, output="complex")
    phases = []
    for state, angle in enumerate(np.angle(triangle.diagonal()).tolist()):
        bits = {site: state >> i & 1 for i, site in enumerate(factor.sites[::-1])}
        phases += _phase_on(controls | bits, angle) if angle else []
    rotation = Factor(basis, factor.sites)
    return [*adjoint([rotation]), *phases, rotation]


def _phase_on(pattern: dict[int, int], angle: float) -> list[Factor]:
    flips = [Factor(np.eye(2)[::-1], (site,)) for site, value in pattern.items() if not value]
    phase = factors_of(library.MCPhaseGate(angle, len(pattern) - 1), list(pattern))
    return [*flips, *phase, *flips]


def _multiplexer(operation: Any, qubits: Sequence[int]) -> list[Factor]:
    is_simplified, remaining = operation.simp_contr
    controls = [qubits[-i] for i in sorted(remaining, reverse=True)] if is_simplified else qubits[1:]
    blocks = linalg.block_diag(*operation.params) if len(controls) < WIDEST_EXPONENTIAL else None
    if blocks is not None and not operation.up_to_diagonal:
        return [_factor(blocks, [qubits[0], *controls])]
    factors = _factors_of_circuit(operation.definition, qubits)
    probe = _probe(2 ** len(qubits))
    idle = [qubit for qubit in qubits[1:] if qubit not in controls]
    found = act_on(probe, factors, [qubits[0], *controls, *idle][::-1])
    gates = np.array(operation.params)
    expected = (gates @ probe.reshape(-1, len(gates), 2, 1)).reshape(probe.shape)
    if operation.up_to_diagonal:
        found = np.abs(found)
        expected = np.abs(expected)
    if np.linalg.norm(found - expected) > 100 * _AGREE_WITHIN:
        raise ValueError("Qiskit's synthesis of a multiplexer is not its matrix; give it as a UnitaryGate")
    return factors


def _state_preparation(operation: Any, qubits: Sequence[int]) -> list[Factor]:
    """Return a StatePreparation on qubits that may hold anything.

    Its other columns are Qiskit's, if those can be had.
    """
    amplitudes = plain_matrix(operation.params)
    forward = library.StatePreparation(amplitudes, normalize=True)
    column = (amplitudes / np.linalg.norm(amplitudes))[:, None]
    factors = _checked_definition(column, forward, qubits)
    if factors is None:
        factors = state_from_zeros(operation, qubits)
    return adjoint(factors) if is_inverted(operation) else factors


def _isometry(columns: Array, operation: Any, qubits: Sequence[int]) -> list[Factor]:
    outputs = qubits[: len(columns).bit_length() - 1]
    factors = _checked_definition(columns, operation, qubits)
    return [_factor(completed(columns), outputs)] if factors is None else factors


def _checked_definition(columns: Array, operation: Any, qubits: Sequence[int]) -> list[Factor] | None:
    """Return the factors of Qiskit's definition, or None unless its matrix begins with these columns."""
    try:
        factors = _factors_of_circuit(operation.definition, qubits)
    except (ValueError, QiskitError):  # the synthesis can fail Qiskit's own checks
        return None
    probe = _probe(columns.shape[1])
    given = np.zeros((2 ** len(qubits), 1), complex)
    given[: len(probe)] = probe
    found = act_on(given, factors, qubits[::-1])[: len(columns)]
    return factors if np.linalg.norm(found - columns @ probe) < _AGREE_WITHIN else None


def _probe(size: int) -> Array:
    """Return a unit column with a part in every direction."""
    real, imaginary = np.random.default_rng(0).normal(size=(2, size, 1))
    column = real + 1j * imaginary
    return np.asarray(column / np.linalg.norm(column))
