import csv
import gzip
import io
import json

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector

import randtrunc as rt

STATE = {"001": 0.8, "010": 0.4, "111": -0.4, "100": 0.2}


@pytest.fixture
def folder(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "state.txt").write_text("".join(f"{label} {value}\n" for label, value in STATE.items()))
    status, out, _ = command("prepare", "state.txt", "-k", 3, "--out", "out", "--circuits", 32, "--seed", 0)
    assert (status, "the k largest are off by 2.00e-1" in out) == (0, True)
    return tmp_path / "out"


def test_from_a_file_to_an_estimate(folder, command):
    rows = list(csv.DictReader((folder / "circuits.csv").read_text().splitlines()))
    assert sum(int(row["shots"]) for row in rows) == 10**6
    for row in rows:
        circuit = qasm2.load(folder / row["circuit"], strict=True)
        assert (int(row["cnots"]), int(row["depth"])) == (circuit.count_ops()["cx"], circuit.depth())
        row["Z0"] = Statevector(circuit).expectation_value(Pauli("IIZ"))
        row["Z0_std"] = 0
    with open("values.csv", "w", newline="") as stream:
        table = csv.DictWriter(stream, rows[0])
        table.writeheader()
        table.writerows(rows[::-1])
    facts = json.loads(command("combine", "out", "values.csv", "--json")[1])
    assert facts["observables"] == ["Z0"]
    assert facts["mean"][0] == pytest.approx(sum(float(row["weight"]) * row["Z0"] for row in rows))
    assert abs(facts["mean"][0] + 0.6) < 3 * facts["stderr"][0]


VALUES = np.linspace(-0.9, 0.7, 32).round(4).tolist()
SHUFFLED = np.random.default_rng(0).permutation(32).tolist()
LINES = [f"circuit_{i:04}.qasm,{value}" for i, value in enumerate(VALUES)]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(str, VALUES)),
        "\n".join(["Z0 Z1", *map(str, VALUES)]),
        "\r\n".join(
            [
                "\ufeffcircuit;Z0",
                *(line.replace(",", ";").replace("0.", "0,").replace(",qasm", "") for line in LINES[::-1]),
            ]
        ),
        "\n".join([",value,std", *(f"{i},{value},0" for i, value in enumerate(VALUES)), ",,"]),
        "\n".join(["# results", *(f"{i}  {value}" for i, value in enumerate(VALUES))]),
        "\n".join(["circuit,Z0,Z0_std", *(f"out/{line},0" for line in LINES)]),
        "\n".join(["id,Z0", *(f"{i},{VALUES[i]}" for i in SHUFFLED)]),
        "\n".join(["Z0,circuit_id", *(f"{VALUES[i]},{i}" for i in SHUFFLED)]),
        "\n".join([",circuit,Z0", *(f"{row},{i},{VALUES[i]}" for row, i in enumerate(SHUFFLED))]),
        "\n".join(f"{VALUES[i]:.18e} {i:.18e}" for i in SHUFFLED),
        "\n".join(["Run 3", "backend,file,Z0,note", *(f'fake,{LINES[i]},"ok; 2, 3"' for i in SHUFFLED)]),
    ],
    ids=range(11),
)
def test_tables_as_people_save_them(text, folder, command):
    (folder.parent / "values.csv").write_bytes(text.encode())
    expected = rt.prepare.Batch.load(folder / "batch.npz").weights @ VALUES
    assert json.loads(command("combine", "out", "values.csv", "--json")[1])["mean"] == [
        pytest.approx(expected)
    ]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (LINES[:-1], "missing, the first circuit_0031"),
        ([*LINES, LINES[3]], "both for circuit_0003"),
        ([*LINES, "circuit_0032.qasm,1"], "is extra"),
        (["circuit_0000.qasm,", *LINES[1:]], "missing, the first circuit_0000"),
        (["circuit_0000.qasm,nan", *LINES[1:]], "not a finite number"),
        (VALUES[1:], "31 rows for 32 circuits"),
        (["0.5x", *VALUES], "33 rows for 32 circuits"),
        (["0,5"] * 32, "decimal"),
        ([line.replace("0.", "0,").replace(",qasm", ".qasm") for line in LINES], "decimal"),
        (["run,Z0", *(f"{i + 1},{value}" for i, value in enumerate(VALUES))], "looks like an index"),
        ([f"{i},{31 - i},{value}" for i, value in enumerate(VALUES)], "both seem to number"),
        (["circuit,Z0,weight", *(f"{line},0.5" for line in LINES)], "another batch"),
        (["circuit_0000.qasm,(0.5)", *LINES[1:]], "not a finite number"),
        ([], "no numbers"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_bad_tables(lines, message, folder, command):
    (folder.parent / "values.csv").write_text("\n".join(map(str, lines)))
    status, out, err = command("combine", "out", "values.csv")
    assert (status, out, message in err) == (1, "", True), err


def test_nothing_is_overwritten_or_half_written(folder, command, monkeypatch):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert "left as it is" in command("prepare", "state.txt", "-k", 2, "--out", "out")[2]
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    monkeypatch.setattr(rt.prepare.Batch, "save", lambda *_: 1 / 0)
    assert command("prepare", "state.txt", "-k", 2, "--out", "other")[0] == 1
    assert sorted(path.name for path in folder.parent.iterdir()) == ["out", "state.txt"]


def test_other_shots_than_the_batch_has_are_refused(folder, command):
    (folder.parent / "values.csv").write_text("\n".join(["circuit,Z0,shots", *(f"{x},7" for x in LINES)]))
    status, _, err = command("combine", "out", "values.csv")
    assert (status, "has shots 7" in err) == (1, True)


def test_shot_noise_stays_with_its_circuit(folder, command):
    stds = np.arange(32.0) ** 2
    rows = [f"{LINES[i]},{stds[i]}" for i in SHUFFLED]
    (folder.parent / "values.csv").write_text("\n".join(["circuit,Z0,Z0_std", *rows]))
    batch = rt.prepare.Batch.load(folder / "batch.npz")
    stderr = json.loads(command("combine", "out", "values.csv", "--json")[1])["stderr"]
    assert stderr == [pytest.approx(np.linalg.norm(batch.weights * stds))]


def shuffled(header, line):
    return "\n".join([*header, *(line.format(i=i, v=VALUES[i], next=i + 1) for i in SHUFFLED)]).encode()


def as_npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "passed_over"),
    [
        (shuffled(["job,circuit,Z0"], "d1abc,circuit_{i:04}_isa2.qasm,{v}"), "column 1"),
        (shuffled(["path,Z0"], "h2o/circuit_{i:04}.qpy,{v}"), None),
        (shuffled([], "circuit-{i}: {v}"), None),
        (shuffled(["Z0,what"], "{v},run {i}"), None),
        (shuffled(["circuit,Z0"], "{i},np.float64({v})"), None),
        (shuffled(["circuit,date,Z0"], "{i},08/03/2026,{v}"), "column 2"),
        (shuffled(["circuit,error,Z0"], "{i},,{v}"), "column 2"),
        (shuffled(["circuit,depth,Z0", "number,layers,Ha"], "{i},,{v}"), "column 2"),
        (gzip.compress(shuffled(["circuit,Z0"], "{i},{v}")), None),
        (shuffled(["circuit;Z0"], "{i};{v}").replace(b".", b","), None),
        (json.dumps(VALUES, indent=1).encode(), None),
        (as_npy(VALUES), None),
        (as_npy([(i, VALUES[i]) for i in SHUFFLED]), None),
    ],
    ids=range(13),
)
def test_other_names_cells_and_formats(content, passed_over, folder, command):
    (folder / "values").write_bytes(content)
    _, out, error = command("combine", "out", folder / "values", "--json")
    facts = json.loads(out)
    assert facts["mean"] == pytest.approx([rt.prepare.Batch.load(folder / "batch.npz").weights @ VALUES])
    assert f"{passed_over} passed over" in facts["read"] if passed_over else "passed" not in facts["read"]
    assert "column" not in error


def test_a_row_of_units_makes_no_observable_of_the_weights(folder, command):
    header, *rows = (folder / "circuits.csv").read_text().splitlines()
    lines = [f"{header},E", "name,share,count,gates,layers,Ha", *(f"{row},0.5" for row in rows)]
    (folder / "values").write_text("\n".join(lines))
    assert json.loads(command("combine", "out", folder / "values", "--shots", 999, "--json")[1])[
        "observables"
    ] == ["E"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (shuffled(["job,Z0"], "job {next},{v}"), "calls circuit"),
        (shuffled(["circuit,Z0,X0"], "{i},{v},tensor({v})"), "values among other text"),
    ],
    ids=range(2),
)
def test_a_column_that_could_matter_is_not_passed_over_in_silence(content, message, folder, command):
    (folder / "values").write_bytes(content)
    assert message in command("combine", "out", folder / "values")[2]


@pytest.mark.parametrize("circuits", [32, 256])
def test_identical_files_are_listed(circuits, folder, command):
    report = command("prepare", "state.txt", "-k", 2, "--out", "more", "--circuits", circuits, "--seed", 0)[1]
    texts = {path.name: path.read_text() for path in (folder.parent / "more").glob("*.qasm")}
    copies = list(csv.DictReader((folder.parent / "more" / "copies.csv").read_text().splitlines()))
    assert all(texts[row["circuit"]] == texts[row["same_as"]] for row in copies)
    assert f"only {len(set(texts.values()))} of the {circuits} files differ" in report
    assert len(copies) == circuits - len(set(texts.values()))


def test_a_paired_batch_from_a_file_to_an_estimate(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    v = rt.states.power_law(32, 1.2)
    np.savetxt("state.txt", v)
    status, out, _ = command("prepare", "state.txt", "--method", "paired", "--out", "out")
    assert (status, "k = 16, method paired" in out, "forms a pair" in out) == (0, True, True)
    rows = list(csv.DictReader((tmp_path / "out" / "circuits.csv").read_text().splitlines()))
    states = (Statevector(qasm2.load(tmp_path / "out" / row["circuit"])) for row in rows)
    lines = [f"{state.expectation_value(Pauli('IIIXX')).real:.17g},0" for state in states]
    (tmp_path / "values.csv").write_text("\n".join(["XX,XX_std", *lines]))
    facts = json.loads(command("combine", "out", "values.csv", "--json")[1])
    assert facts["mean"] == [pytest.approx(Statevector(v).expectation_value(Pauli("IIIXX")).real, abs=1e-12)]
    assert (facts["stderr"][0] < 1e-11, facts["warnings"]) == (True, [])


@pytest.mark.parametrize("method", ["signed", "paired"])
def test_combine_works_out_the_scales_of_a_hamiltonian(method, tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    terms = [("ZZ", [i, i + 1], -5) for i in range(5)] + [("X", [i], -1.5) for i in range(6)]
    H = SparsePauliOp.from_sparse_list([*terms, *(("Z", [i], -2) for i in range(6)), ("", [], -100)], 6)
    energies, states = np.linalg.eigh(H.to_matrix().real)
    np.savetxt("state.txt", states[:, 0])
    (tmp_path / "H.txt").write_text("".join(f"{weight.real} {label}\n" for label, weight in H.to_list()))
    command(
        "prepare", "state.txt", "-k", 4, "--method", method, "--circuits", 64, "--seed", 0, "--out", "out"
    )
    circuits = rt.prepare.Batch.load("out/batch.npz").circuits
    lines = [f"{Statevector(circuit).expectation_value(H).real},0" for circuit in circuits]
    (tmp_path / "values.csv").write_text("\n".join(["E,E_std", *lines]))

    def combined(*flags):
        return json.loads(command("combine", "out", "values.csv", "--json", *flags)[1])

    found, guessed = combined("--hamiltonian", "H.txt"), combined("--observable-norm", 146)
    by_run = rt.prepare.Batch.load("out/batch.npz").run(StatevectorEstimator(), H)
    assert found["stderr"][0] == pytest.approx(by_run.stderr)
    assert abs(found["mean"][0] - energies[0]) < 3 * found["stderr"][0] < guessed["stderr"][0]
    status, _, error = command("combine", "out", "values.csv", *["--hamiltonian", "H.txt"] * 2)
    assert (status, "one --hamiltonian for each" in error) == (1, True)


def test_noise_for_only_one_observable(folder, command):
    def stderr(header, row):
        (folder / "values").write_bytes(shuffled([f"circuit,{header}"], "{i}," + row))
        return json.loads(command("combine", "out", folder / "values", "--shots", 9000, "--json")[1])[
            "stderr"
        ]

    assert stderr("a,a_err,b", "{v},0.3,{v}") == pytest.approx(
        stderr("a,a_std", "{v},0.3") + stderr("b", "{v}")
    )
