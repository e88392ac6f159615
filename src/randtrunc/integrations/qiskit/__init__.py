"""Qiskit's primitives, and circuits from Qiskit and from OpenQASM 2 and 3 (extra ``qiskit``)."""

from ...mps._circuit import to_circuit
from ._primitives import Estimator, Sampler
from ._qasm.qasm_files import read_qasm

__all__ = ["Estimator", "Sampler", "read_qasm", "to_circuit"]
