"""Circuits from Qiskit and from OpenQASM 2 and 3 (extra ``qiskit``)."""

from ...mps._quantum_circuit import to_circuit
from ._qasm import read_qasm

__all__ = ["read_qasm", "to_circuit"]
