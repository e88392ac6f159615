"""The one grammar of Pauli sums, which serves files, the simulator and prepared states."""
