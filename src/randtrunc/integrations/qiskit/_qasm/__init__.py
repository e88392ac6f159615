"""OpenQASM files. Qiskit reads version 2. Version 3 is parsed by `openqasm3` and interpreted here."""
