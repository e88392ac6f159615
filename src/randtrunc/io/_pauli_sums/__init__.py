"""Sums of Pauli strings, as formulas, tables and nested lists."""
