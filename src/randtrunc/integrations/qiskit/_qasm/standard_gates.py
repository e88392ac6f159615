"""The gates that an OpenQASM 3 file may use without defining them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import openqasm3
from qiskit.circuit import library

_STANDARD_NAMES = "p x y z h s sdg t tdg sx rx ry rz cx cy cz cp crx cry crz ch swap ccx cswap cu u1 u2 u3"
_ALIASES = {"U": "u", "CX": "cx", "phase": "p", "cphase": "cp"}
# Versions of the specification give these another global phase than Qiskit does, which a control reveals.
_DISPUTED_PHASES = ("U", "u2", "u3")
# Braket includes no file of gates, and it and Cirq use these beside the standard ones.
_VENDOR_GATES = """
gate i a { id a; }
gate v a { sx a; }
gate vi a { inv @ sx a; }
gate sxdg a { inv @ sx a; }
gate si a { sdg a; }
gate ti a { tdg a; }
gate phaseshift(theta) a { p(theta) a; }
gate prx(theta, phi) a { rz(-phi) a; rx(theta) a; rz(phi) a; }
gate cnot a, b { cx a, b; }
gate cv a, b { ctrl @ sx a, b; }
gate ccnot a, b, c { ccx a, b, c; }
gate cphaseshift(theta) a, b { cp(theta) a, b; }
gate cphaseshift00(theta) a, b { x a; x b; cp(theta) a, b; x a; x b; }
gate cphaseshift01(theta) a, b { x a; cp(theta) a, b; x a; }
gate cphaseshift10(theta) a, b { x b; cp(theta) a, b; x b; }
gate iswap a, b { s a; s b; cz a, b; swap a, b; }
gate pswap(theta) a, b { cx a, b; p(theta) b; cx a, b; swap a, b; }
gate xx(theta) a, b { cx a, b; rx(theta) a; cx a, b; }
gate yy(theta) a, b { cy a, b; ry(theta) a; cy a, b; }
gate zz(theta) a, b { cx a, b; rz(theta) b; cx a, b; }
gate xy(theta) a, b { cx a, b; crx(-theta) b, a; cx a, b; }
"""


class GateType(NamedTuple):
    """What a gate's name stands for."""

    parameters: int
    qubits: int
    build: Callable[..., Any]  # from the parameters, in the order of their declaration, to Qiskit's gate
    has_a_disputed_phase: bool = False
    size: int = 1  # the gates that its definition expands to, not counting the repeats of loops


GLOBAL_PHASE = GateType(1, 0, library.GlobalPhaseGate)


@functools.cache
def standard_gates() -> dict[str, GateType]:
    """Return U and the gates of stdgates.inc, by their names."""
    qiskit_gates = library.get_standard_gate_name_mapping()
    gates = {"id": GateType(0, 1, lambda: library.UGate(0, 0, 0))}
    for name in (*_STANDARD_NAMES.split(), *_ALIASES):
        model = qiskit_gates[_ALIASES.get(name, name)]
        gates[name] = GateType(
            len(model.params), model.num_qubits, model.base_class, name in _DISPUTED_PHASES
        )
    return gates


@functools.cache
def vendor_definitions() -> list[Any]:
    """Return the parsed definitions of Braket's and Cirq's further gates."""
    return list(openqasm3.parse(_VENDOR_GATES).statements)
