"""The manual's recipe for post-selection, under errors that it can all detect, so that the truth is known."""

import re
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import randtrunc as rt

pytestmark = pytest.mark.long
PAGE = Path(__file__).parents[2] / "docs" / "chemistry.md"
ELECTRONS = (1, 1)
QUBITS = 6
BITS = np.arange(2**QUBITS)[:, None] >> np.arange(QUBITS) & 1


@pytest.fixture(scope="module")
def post_selected():
    examples = re.findall(r"(?s)```python\n(.*?)```", PAGE.read_text("utf-8"))
    names = {}
    exec(next(code for code in examples if "def post_selected" in code), names)
    return names["post_selected"]


def test_a_circuit_whose_shots_are_all_rejected_may_have_any_value(post_selected):
    values, stds = post_selected(np.ones((5, QUBITS), bool), ELECTRONS)
    assert values.tolist() == [0] * QUBITS
    assert stds.tolist() == [1] * QUBITS


@pytest.mark.parametrize(("shots", "meets_rejected_circuits"), [(6, True), (500, False)])
def test_the_bar_covers(post_selected, shots, meets_rejected_circuits):
    ci = np.array([[0.9, 0.1, -0.15], [0.1, -0.3, 0.05], [-0.15, 0.05, -0.2]])
    state = rt.states.from_ci(ci / np.linalg.norm(ci), 3, ELECTRONS)
    exact = rt.prepare.expectation(state, [f"Z{qubit}" for qubit in range(QUBITS)])
    rng = np.random.default_rng(0)
    batch = rt.prepare.batch(state, 2, circuits=128, rng=rng)
    probabilities = [Statevector(circuit).probabilities() for circuit in batch.circuits]
    # A longer circuit flips a bit more often, so post-selecting the combined counts would be biased.
    error_rates = [0.3 + 0.08 * circuit.count_ops().get("cx", 0) for circuit in batch.circuits]

    errors, bars, rejected = [], [], 0
    for _ in range(200):
        found = []
        for chances, rate in zip(probabilities, error_rates, strict=True):
            bits = BITS[rng.choice(chances.size, shots, p=chances)]
            bits[np.arange(shots), rng.integers(QUBITS, size=shots)] ^= rng.random(shots) < rate
            found.append(post_selected(bits, ELECTRONS))
        values, stds = np.swapaxes(found, 0, 1)
        result = batch.combine(values, stds=stds)
        errors.append(result.mean - exact)
        bars.append(result.stderr)
        rejected += np.sum(~values.any(axis=1) & (stds == 1).all(axis=1))

    assert (rejected > 200) == meets_rejected_circuits
    assert np.mean(np.abs(errors) <= 2 * np.array(bars), axis=0).min() >= 0.9
    assert np.sqrt(np.mean(np.square(bars)) / np.mean(np.square(errors))) < 2
