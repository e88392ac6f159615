"""A batch's circuits and observables as Qiskit's objects."""
