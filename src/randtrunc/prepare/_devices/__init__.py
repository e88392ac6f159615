"""Running a batch on Qiskit's primitives."""
