"""Values and comments may stop a reading, but they never choose one."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import randtrunc as rt
from randtrunc.io import read_state


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Gives the state or None, and the text of the error."""
    path = tmp_path_factory.mktemp("evidence") / "state"

    def run(text, **hints):
        path.write_text(text, "utf-8")
        try:
            return read_state(path, **hints), ""
        except ValueError as error:
            return None, str(error)

    return run


@pytest.mark.parametrize(
    ("text", "values", "labels"),
    [
        ("# probability amplitudes\n000 0.6\n111 -0.8", [0.6, -0.8], ("000", "111")),
        ("probability amplitudes\n000 0.6\n111 -0.8", [0.6, -0.8], ("000", "111")),
        ("# CI coefficients\n0011 0.6\n1100 -0.8", [0.6, -0.8], ("0011", "1100")),
        ("# real and imaginary\n000 0.6 0.0\n111 0.0 -0.8", [0.6, -0.8j], ("000", "111")),
        ("# t psi\n0.0 0.6\n0.5 -0.8\n1.0 0.1", [0.6, -0.8, 0.1], None),
        ("x,t,RePsi,ImPsi,AbsPsi,Phase\n0,0,0.6,0,0.6,0\n0.1,0,0,0.8,0.8,1.57", [0.6, 0.8j], None),
        ('{"probability_amplitudes": [0.6, 0.8]}', [0.6, 0.8], None),
        ('{"X": [0.6, 0.8]}', [0.6, 0.8], None),
        ("Results\nrun 7\n0.6\n-0.8", [0.6, -0.8], None),
        ("1100 1.0", [1], ("1100",)),
        ("0.9936  2 0\n-0.1129  0 2", [0.9936, -0.1129], ("20", "02")),
        ("0.95 2200\n-0.30 2020", [0.95, -0.3], ("2200", "2020")),
        ("CI vector\nab 0.7\nba -0.7", [0.7, -0.7], ("ab", "ba")),
        ("0 0.96 2 0 0\n1 0.14 a 0 b", [0.96, 0.14], ("200", "a0b")),
        ("0.95 1 1 0 0\n-0.30 0 0 1 1", [0.95, -0.3], ("1100", "0011")),
    ],
    ids=lambda case: case[:24] if isinstance(case, str) else "",
)
def test_files_with_one_reading(read, text, values, labels):
    assert outcome(read(text)[0]) == (values, labels)


def test_occupations_are_no_qubits(read):
    state, _ = read("0.95 1 1 0 0\n-0.30 0 0 1 1")
    for use in (rt.prepare.circuit, rt.mps.MPS.from_dense):
        with pytest.raises(ValueError, match="signs"):
            use(state)


def test_a_grid_that_starts_with_a_whole_number(read):
    assert read("0\t0.97\n0.25\t0.88\n0.5\t0.61", layout="labelled")[0].values.tolist() == [0.97, 0.88, 0.61]


def test_reports_say_what_was_read(command, tmp_path):
    (tmp_path / "state").write_text("# real and imaginary\n0001 0.6 0\n0110 0 0.6\n1110 0.1 0")
    line = "read 3 amplitudes on 4 qubits; column 1 is bitstrings, 2 and 3 are re and im\n"
    for arguments in (["truncate"], ["prepare", "--out", tmp_path / "out"]):
        status, out, err = command(*arguments, tmp_path / "state", "-k", 2)
        assert (status, line in out, err.count("\n")) == (0, True, 0)


KNOWN = [
    "probability",
    "amplitudes",
    "real",
    "imaginary",
    "state",
    "position",
    "time",
    "index",
    "counts",
    "CI",
    "alpha",
    "no",
    "note",
    "psi",
]
OTHER = ["and", "of", "the", "water", "ground", "run", "orbital", "probe", "detailed", "vector"]
decimals = st.floats(-1, 1).map("{:.3f}".format)


@st.composite
def tables(draw):
    rows, width = draw(st.integers(1, 5)), draw(st.integers(1, 3))
    cells = st.one_of(decimals, st.integers(0, 3).map(str)) if draw(st.booleans()) else decimals
    lines = [" ".join(draw(cells) for _ in range(width)) for _ in range(rows)]
    is_labelled = draw(st.booleans())
    return "\n".join(f"{i:03b} {line}" if is_labelled else line for i, line in enumerate(lines))


def outcome(state):
    return state and (state.values.tolist(), state.labels)


@given(tables(), st.lists(st.sampled_from(KNOWN + OTHER), max_size=3), st.sampled_from(OTHER), st.randoms())
def test_prose_never_changes_a_reading(read, table, words, plain_word, random):
    words.insert(random.randint(0, len(words)), plain_word)
    plain, commented = read(table)[0], read(f"# {' '.join(words)}\n{table}")[0]
    assert commented is None or outcome(commented) == outcome(plain)


@given(st.lists(st.floats(0, 9), min_size=2, max_size=4), st.sampled_from(KNOWN), st.sampled_from(OTHER))
def test_an_unrelated_name_never_changes_a_reading(read, values, known, other):
    for name in (other, f"{known}_{other}", f"{other}_{known}", "X"):
        state, said = read(json.dumps({name: values}))
        assert "values=" in said or state.values.tolist() == values


@given(tables(), st.sampled_from(["", "a b\n", "# x psi\n", "# state vector\n"]))
def test_every_recommended_flag_works(read, table, header):
    said = read(header + table)[1]
    flags = [{name: value} for name, value in re.findall(r'(layout|values|key)="([a-z]+|\d+)"', said)]
    for hints in flags:
        state, again = read(header + table, **hints)
        assert "values=" in again or np.isfinite(state.values).all(), again
