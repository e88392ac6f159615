"""Zero-noise extrapolation: amplify the noise by folding gates, and fit the values."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.extras import needs_extra
from ..._base.types import Array, Floats
from .._qiskit.circuits import Circuits

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit, transpile
    from qiskit.circuit import Gate
    from qiskit.circuit.library import get_standard_gate_name_mapping
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator, Pauli
    from qiskit.transpiler import Target

# Amplify a transpiled circuit's noise by folding: each gate G on several qubits becomes G (G^-1 G)^n.

_SAME_WITHIN = 1e-10


def folded(circuits: Circuits, factor: int, target: Target | None) -> Circuits:
    """Return the circuits at this odd noise factor, in the instructions of the target if there is one."""
    if factor == 1:
        return circuits
    folds: dict[Any, QuantumCircuit] = {}

    def folded_circuit(circuit: QuantumCircuit) -> QuantumCircuit:
        result = circuit.copy_empty_like()
        for step in circuit.data:
            if step.is_control_flow():
                blocks = map(folded_circuit, step.operation.blocks)
                result.append(step.replace(operation=step.operation.replace_blocks(list(blocks))), copy=False)
                continue
            result._append(step)  # noqa: SLF001 - Qiskit documents it as the fast path
            if len(step.qubits) < 2 or step.is_directive():
                continue
            key = (step.name, *step.params) if step.is_standard_gate() else len(folds)
            if key not in folds:
                folds[key] = _fold_of(step.operation, target)
            for _ in range(factor // 2):
                result.compose(folds[key], step.qubits, inplace=True, copy=False)
        return result

    return circuits._replace(circuits=list(map(folded_circuit, circuits.circuits)))


def _fold_of(gate: Gate, target: Target | None) -> QuantumCircuit:
    """Return the gate's inverse and then the gate, between barriers so that nothing cancels them."""
    if not isinstance(gate, Gate):
        raise ValueError(
            f"{gate.name!r} is no gate, so its noise cannot be amplified; give a pass_manager that turns it "
            "into gates, or leave out noise_factors"
        )
    fold = QuantumCircuit(gate.num_qubits)
    fold.barrier()
    try:
        fold.compose(_inverse_of(gate, target), inplace=True)
    except QiskitError as error:
        raise ValueError(
            f"the backend cannot undo its gate {gate.name!r}, so that cannot be folded; transpile to another "
            "two-qubit gate, or leave out noise_factors"
        ) from error
    fold.barrier()
    fold.append(gate, fold.qubits)
    fold.barrier()
    return fold


def _inverse_of(gate: Gate, target: Target | None) -> QuantumCircuit:
    """Return the gate's inverse in the target's instructions, or raise a QiskitError.

    A device seldom has a gate's inverse, or its negative angle. So the inverse is the gate itself between two
    Pauli gates wherever that is possible, as it is for cx, cz, ecr, iswap and the rotations such as rzz.
    """
    if gate.name == "move":
        raise QiskitError("a move into a resonator is defined only while one of its two sides is empty")
    inverse = QuantumCircuit(gate.num_qubits)
    if (pauli := _inverting_pauli(gate)) is not None:
        turn = _in_the_basis(pauli, target)
        inverse.compose(turn, inplace=True)
        inverse.append(gate, inverse.qubits)
        return inverse.compose(turn)
    inverse.append(gate.inverse(), inverse.qubits)
    if target is not None and not target.instruction_supported(inverse.data[0].name):
        raise QiskitError(f"the backend has no {inverse.data[0].name}")
    return inverse


def _inverting_pauli(gate: Gate) -> Pauli | None:
    """Return a Pauli string P with P G P = G^-1 up to a phase, or None. Those with I and Z come first."""
    if gate.num_qubits != 2 or gate.is_parameterized():
        return None
    matrix = Operator(gate).data
    for letters in itertools.product("IZXY", repeat=2):
        pauli = Pauli("".join(letters))
        product = np.linalg.matrix_power(pauli.to_matrix() @ matrix, 2)
        if np.abs(product - product[0, 0] * np.eye(4)).max() < _SAME_WITHIN:
            return pauli
    return None


def _in_the_basis(pauli: Pauli, target: Target | None) -> QuantumCircuit:
    standard = get_standard_gate_name_mapping()
    circuit = QuantumCircuit(2)
    for qubit, letter in enumerate(reversed(pauli.to_label())):
        if letter != "I":
            circuit.append(standard[letter.lower()], [qubit])
    if target is None or all(target.instruction_supported(step.name) for step in circuit.data):
        return circuit
    of_one_qubit = Target(num_qubits=2)
    for operation in target.operations:
        if isinstance(operation, Gate) and operation.num_qubits == 1:
            of_one_qubit.add_instruction(operation)
    return transpile(circuit, target=of_one_qubit, optimization_level=1)


# From values at several noise factors to the value at none.
#
# Every fit is returned as coefficients, one for each factor, which give its value from the pooled means. They
# are also its derivatives, so the same sum of each member's values has the fit's error bar.

_CLEAR_OF_ZERO = 4  # standard errors, for a logarithm whose bias is small beside its own error
_CURVE_POINTS = 25
_LEAST_SHARE = 1 / 4  # of the largest


class Fit(NamedTuple):
    """The extrapolation of each observable, which has a column in every array."""

    coefficients: Floats  # a row for each noise factor
    curve: Floats  # at even steps from no noise to the largest factor
    names: Array


def fitted(factors: Sequence[float], means: Floats, errors: Floats, extrapolators: Sequence[str]) -> Fit:
    """Fit each observable by the first extrapolator that its data support, or else by a line.

    The names are those of IBM's runtime. `means` has a row for each factor. An exponential decays to 0, so
    each observable's value in the fully mixed state must have been taken off.
    """
    x = np.array(factors, float)
    steps = np.linspace(0, x.max(), _CURVE_POINTS)
    polynomials = [name for name in extrapolators if not name.endswith("exponential")]
    name = next(iter(polynomials), "linear")
    of_the_steps = _polynomial(name, x, steps)
    coefficients = np.tile(of_the_steps[0][:, None], means.shape[1])
    curve = of_the_steps @ means
    names = np.full(means.shape[1], name, object)
    if extrapolators and extrapolators[0] not in polynomials:
        has_one_sign = np.abs(np.sign(means).sum(axis=0)) == x.size
        is_supported = has_one_sign & (np.abs(means) > _CLEAR_OF_ZERO * errors).all(axis=0)
        coefficients[:, is_supported], curve[:, is_supported] = _exponential(x, means[:, is_supported], steps)
        names[is_supported] = "exponential"
    return Fit(coefficients, curve, names.astype(str))


def line_coefficients(factors: Sequence[float]) -> Floats:
    """Return what the value at each factor counts in a line's value at no noise. A single one counts once."""
    name = "linear" if len(factors) > 1 else "fallback"
    return np.asarray(_polynomial(name, np.array(factors, float), np.zeros(1))[0])


def line_shares(factors: Sequence[float]) -> Floats:
    """Return the shares of the shots that make a line's error least, which follow its coefficients' sizes.

    A factor that hardly counts in a line still gets some, for the plot and for another fit.
    """
    sizes = np.abs(line_coefficients(factors))
    return np.asarray(np.maximum(sizes / sizes.max(), _LEAST_SHARE))


def _polynomial(name: str, x: Floats, steps: Floats) -> Floats:
    """Return the matrix that gives the least-squares fit at the steps from the values at x."""
    if name == "fallback":
        return np.tile(np.eye(x.size)[np.argmin(x)], (steps.size, 1))
    degree = 1 if name == "linear" else int(name.removeprefix("polynomial_degree_"))
    return np.asarray(np.vander(steps, degree + 1) @ np.linalg.pinv(np.vander(x, degree + 1)))


def _exponential(x: Floats, means: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and the curve of a line through the logarithms.

    Each point is weighted by its mean's square, as it would be in a fit of the values themselves.
    """
    weights = (means / np.abs(means).max(axis=0)) ** 2
    weights /= weights.sum(axis=0)
    centre = x @ weights
    offsets = x[:, None] - centre
    of_the_slope = weights * offsets / (weights * offsets**2).sum(axis=0)
    logarithms = np.log(np.abs(means))
    at_the_centre = (weights * logarithms).sum(axis=0)
    slope = (of_the_slope * logarithms).sum(axis=0)
    curve = np.sign(means[0]) * np.exp(at_the_centre + slope * (steps[:, None] - centre))
    return (weights - centre * of_the_slope) * curve[0] / means, curve
