"""Read a parametrised Qiskit circuit once for many values, as gates with a stack of matrices each."""

import functools
from typing import Any

import numpy as np
from qiskit import circuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, library

from ..._base.checks import require_finite
from ..._base.types import Array, Floats
from ..programs.program import Program
from . import operations
from .deferral import Condition
from .reader import Reader, read

# Each is A + B cos(f angle) + C sin(f angle), for this f.
_FREQUENCIES = {
    **dict.fromkeys(("rx", "ry", "rz", "rxx", "ryy", "rzz", "rzx", "crx", "cry", "crz"), 0.5),
    **dict.fromkeys(("p", "u1", "cp", "cu1"), 1.0),
}


class _NeedsBinding(Exception):
    pass


def stacked_program(quantum_circuit: Any, values: Floats) -> Program | None:
    """Return one program for all rows of `values`, or None if a gate can be read only with its values bound.

    The program leaves out the global phase, and so serves for observables alone.
    """
    require_finite(values, "parameter_values")
    columns = dict(zip(quantum_circuit.parameters, values.T, strict=True))
    try:
        return read(quantum_circuit, _SweepReader(quantum_circuit.num_qubits, columns, len(values)))
    except _NeedsBinding:
        return None


class _SweepReader(Reader):
    """A reader that gives each parametrised gate a stack of matrices, one for each parameter set."""

    def __init__(self, qubits: int, columns: dict[Any, Floats], members: int) -> None:
        super().__init__(qubits, from_zeros=True)
        self._columns = columns
        self._members = members
        self._evaluated: dict[Any, Floats] = {}

    def require_bound(self, quantum_circuit: Any) -> None:
        """Accept parameters, unless the circuit has control flow."""
        if not CONTROL_FLOW_OP_NAMES.isdisjoint(quantum_circuit.count_ops()):
            raise _NeedsBinding

    def phase_of(self, block: Any) -> float:
        """Leave out the global phase, which may have parameters."""
        return 0.0

    def standard_matrix(self, instruction: Any) -> Array:
        """Return a standard gate's matrix, or a stack of them if it has parameters."""
        if not instruction.is_parameterized():
            return super().standard_matrix(instruction)
        angles = [self._evaluate(parameter) for parameter in instruction.params]
        if instruction.name in _FREQUENCIES:
            return _rotations(instruction.name, *angles)
        if instruction.name in ("u", "u3"):
            theta, phi, lam = angles
            return np.asarray(_rotations("p", phi) @ _rotations("ry", theta) @ _rotations("p", lam))
        raise _NeedsBinding

    def read_gate(self, operation: Any, sites: list[int], bits: list[int], when: Condition) -> None:
        """Add a gate with parameters by its definition, if that is exact."""
        parameters = getattr(operation, "params", ())
        if not any(isinstance(each, circuit.ParameterExpression) and each.parameters for each in parameters):
            super().read_gate(operation, sites, bits, when)
            return
        is_evolution = isinstance(operation, library.PauliEvolutionGate)
        if is_evolution:
            is_exact = operations.terms_commute(operation)
        else:
            is_exact = operations.is_plain_composite(operation)
        if not is_exact:
            raise _NeedsBinding
        self.read(operations.definition_of(operation), sites, bits, when)

    def _evaluate(self, angle: Any) -> Floats:
        if not isinstance(angle, circuit.ParameterExpression):
            return np.full(self._members, float(angle))
        if isinstance(angle, circuit.Parameter) and angle in self._columns:
            return self._columns[angle]
        if not angle.parameters <= self._columns.keys():
            raise _NeedsBinding
        key = (str(angle), *angle.parameters)
        if key not in self._evaluated:
            rows = (
                {each: self._columns[each][row] for each in angle.parameters} for row in range(self._members)
            )
            self._evaluated[key] = np.array([float(angle.bind(row)) for row in rows])
        return self._evaluated[key]


def _rotations(name: str, angles: Floats) -> Array:
    constant, with_cosine, with_sine = _fourier_parts(name)
    turns = _FREQUENCIES[name] * angles[:, None, None]
    return np.asarray(constant + with_cosine * np.cos(turns) + with_sine * np.sin(turns))


@functools.cache
def _fourier_parts(name: str) -> tuple[Array, Array, Array]:
    """Return a rotation's A, B and C, from Qiskit's matrices at three angles where all entries are whole."""
    kind = type(library.get_standard_gate_name_mapping()[name])
    at_0, at_quarter, at_half = (
        kind(turn / _FREQUENCIES[name]).to_matrix().round() for turn in (0, np.pi / 2, np.pi)
    )
    constant = (at_0 + at_half) / 2
    parts = (constant, at_0 - constant, at_quarter - constant)
    return tuple(map(operations.plain_matrix, parts))  # type: ignore[return-value]
