"""From Qiskit's circuits to programs. Import it only once the caller has handed one over."""
