"""The manual's recipe for an average over noise, against the density matrix of the same noisy circuit."""

import re
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Pauli

import randtrunc as rt

pytestmark = pytest.mark.long
PAGE = Path(__file__).parents[2] / "docs" / "mps.md"
QUBITS = 8


def test_the_recipe_has_the_noisy_circuit_s_mean():
    examples = re.findall(r"(?s)```python\n(.*?)```", PAGE.read_text("utf-8"))
    names = {"np": np, "rt": rt, "n": QUBITS}
    exec(next(code for code in examples if "matrix_elements" in code), names)

    errors = [np.kron(a, b) * (0.01 / 16) ** 0.5 for a in names["paulis"] for b in names["paulis"]]
    noisy_coupling = Kraus([error @ names["coupling"] for error in [0.99**0.5 * np.eye(4), *errors]])
    rho = DensityMatrix.from_label("0" * QUBITS)
    for _ in range(6):
        for site in range(QUBITS):
            rho = rho.evolve(Operator(names["kick"]), [site])
        for site in range(QUBITS - 1):
            rho = rho.evolve(noisy_coupling, [site, site + 1])
    exact = rho.expectation_value(Pauli("ZZ"), [3, 4]).real

    values = np.array(names["values"])
    bar = values.std(ddof=1) / values.size**0.5
    assert abs(values.mean() - exact) < 3 * bar < abs(exact) / 5
