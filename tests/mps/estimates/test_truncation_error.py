"""The error bar of plain truncation, against exact values, on the families of its benchmark."""

import numpy as np
import pytest
from oracles import ROOT


@pytest.fixture
def families(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return pytest.importorskip("truncation_bars")


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "runs", "widest"),
    [
        ("hard families", 300, None),
        ("hard, not unitary", 150, None),
        ("free fermions", 20, 10),
        ("one observable alone", 200, 10),
        ("one sum", 40, 10),
        ("one sum, in light cones", 20, 10),
        ("stabilizers", 100, 10),
        ("long strings", 20, None),
    ],
)
def test_the_bars_cover(name, runs, widest, families):
    """Where many values are nearly exact by their symmetry, the median width says little."""
    scores, refused = families.scores(name, runs)
    assert refused <= runs / 4
    assert np.mean(scores <= 2) >= 0.95
    assert np.mean(scores > 5) < 0.005
    assert widest is None or 1 / np.median(scores) < widest


@pytest.mark.long
def test_the_change_since_a_smaller_bond_would_not_be_enough(families, monkeypatch):
    monkeypatch.setattr("randtrunc.mps._totals._lost_weights", lambda run: 0)
    assert np.mean(families.scores("hard families")[0] > 5) > 0.005
