"""The command words remedies with flags that exist, and leaves the user's own text alone."""

import ast
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from oracles import ROOT

import randtrunc as rt
from randtrunc.cli._options import _ARGUMENTS, for_command

COMMANDS = ("truncate", "simulate", "prepare", "combine")
PHRASES = [
    "max_trace_distance",
    "max_bond",
    "use from_ci",
    "; give electrons",
    "give qubits",
    " ",
    "  ",
    ".txt",
]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(name=st.lists(st.sampled_from(PHRASES), min_size=1, max_size=5).map("".join), exists=st.booleans())
def test_a_file_s_name_is_reported_as_it_is(name, exists, command, tmp_path):
    path = tmp_path / f"{exists} {name}"
    if exists:
        path.write_text("no numbers")
    assert f"error: {path}: " in command("truncate", path, "-k", 2)[2]


def test_python_and_the_command_each_get_their_own_remedy(command, tmp_path):
    (tmp_path / "v").write_text("0.6\n0.8")
    with pytest.raises(ValueError, match=r"^`max_trace_distance` must be at least 0"):
        rt.prepare.batch([0.6, 0.8], method="top", max_trace_distance=-1)
    error = command("prepare", tmp_path / "v", "--method", "top", "--error", -1, "--out", tmp_path / "o")[2]
    assert error.startswith("randtrunc: error: --error must be at least 0")


def test_every_flag_in_the_source_s_messages_exists(command):
    known = set(re.findall(r"--[a-z-]+", "".join(command(name, "--help")[1] for name in COMMANDS)))
    named = set()
    for file in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                named |= set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", node.value))
    named |= {for_command(f"`{name}`") for name in _ARGUMENTS.split("|")}
    assert {"--orbitals", "--target-error"} <= named <= known


@pytest.mark.parametrize(
    "text",
    [
        "0,5\n0,3",
        "1 2\n3 4",
        '{"a": [1], "b": [2]}',
        '{"a": {"Z": 1}, "b": {"X": 2}}',
        "Z 1 2 3\nX 1 2 3",
        "",
    ],
)
def test_a_hamiltonian_s_refusal_advises_no_flag_of_the_state(text, command, tmp_path):
    (tmp_path / "v").write_text("0.6\n0.8")
    (tmp_path / "H").write_text(text)
    options = ["-k", 2, "--out", tmp_path / "out", "--hamiltonian", tmp_path / "H"]
    status, _, error = command("prepare", tmp_path / "v", *options)
    assert status == 1
    assert set(re.findall(r"--[a-z-]+", error)) <= {"--hamiltonian"}


def test_the_help_is_whole(command):
    summaries = command("--help")[1].partition("Commands:")[2]
    assert ("..." in summaries, summaries.count(".\n")) == (False, len(COMMANDS))
    assert all("-0.25 ZXI" in command(name, "--help")[1] for name in ("simulate", "prepare"))
    assert "energy_std" in command("combine", "--help")[1]


def test_reports_read_as_a_stranger_would_expect(command, tmp_path):
    (tmp_path / "h.txt").write_text("0.5 X0 X1")
    (tmp_path / "c.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];')
    simulate = ("simulate", tmp_path / "c.qasm", "--hamiltonian", tmp_path / "h.txt", "--max-bond")
    exact = command(*simulate, 2)[1]
    assert "1 Pauli string, 0.5 X0 X1; there is no constant" in exact
    assert exact.splitlines()[-1] == "exact, as bond 2 had nothing to cut"
    assert "method top, bond 1, no random cuts\n" in command(*simulate, 1, "--method", "top")[1]

    (tmp_path / "v.txt").write_text("0011 0.9\n0110 0.3\n1001 -0.3\n1100 0.1\n")
    command(
        "prepare", tmp_path / "v.txt", "-k", 2, "--method", "paired", "--seed", 0, "--out", tmp_path / "b"
    )
    (tmp_path / "values.txt").write_text("0.5\n0.25\n" * 16)
    # The amplitudes' sizes sum to 1.6, and the overhead is the fourth power of that.
    expected = "method paired, 32 circuits, seed 0, signed weights that cost 6.55 times the shots\n"
    assert expected in command("combine", tmp_path / "b", tmp_path / "values.txt")[1]
