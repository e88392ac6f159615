"""Names decide what a column is; where the contents suggest another reading, the reader names the flag."""

import json

import h5py
import numpy as np
import pytest
from scipy import sparse

from randtrunc.io import read_state

V = np.array([0.7 + 0.1j, -0.4 + 0.2j, 0.3 - 0.1j, 0.2 + 0.2j, 0.1])
GRID = np.linspace(-1, 1, 5)


@pytest.fixture
def read(tmp_path):
    def run(text, **hints):
        (tmp_path / "state").write_text(text, "utf-8")
        return read_state(tmp_path / "state", **hints)

    return run


def table(header, *columns, separator=" "):
    rows = (
        separator.join(map(str, row)) for row in zip(*(np.asarray(c).tolist() for c in columns), strict=True)
    )
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    "text",
    [
        table("# index re im", np.arange(5.0), V.real, V.imag),
        table("# columns: x Re(psi) Im(psi)", GRID, V.real, V.imag),
        table("k,Im,Re", GRID, V.imag, V.real, separator=","),
        table("# re im |psi|^2", V.real, V.imag, abs(V) ** 2),
        table("n;real;imag;abs;phase", range(1, 6), V.real, V.imag, abs(V), np.angle(V), separator=";"),
        table("x psi density", GRID, V, abs(V) ** 2),
        json.dumps({"name": "a state", "x": GRID.tolist(), "real": V.real.tolist(), "imag": V.imag.tolist()}),
        table('Results of the run\n""\n"amplitude"', V),
        table('Results of the last run\n""', V),
    ],
    ids=range(9),
)
def test_names_decide(read, text):
    state = read(text)
    assert (state.values.tolist(), state.labels) == (V.tolist(), None)


@pytest.mark.parametrize(
    ("text", "flag", "hints", "expected"),
    [
        (table("", np.arange(5.0), V.real, V.imag), 'layout="labelled"', {"layout": "labelled"}, V),
        (table("", GRID, V.real, V.imag), 'layout="labelled"', {"layout": "labelled"}, V),
        (table("", GRID, V.real, V.imag, abs(V) ** 2), 'layout="labelled"', {"layout": "labelled"}, V),
        (table("", V.real, V.imag, (abs(V) ** 2).round(4)), 'layout="complex"', {"layout": "complex"}, V),
        ("00 0.6 0.36\n01 -0.8 0.64", "key=", {"key": "2"}, [0.6, -0.8]),
        ("# psi err foo\n0.8 0.01 0.3\n0.6 0.02 0.1", 'key="1"', {"key": "1"}, [0.8, 0.6]),
        ("0\n0.8\n0.6", "header=True", {"header": True}, [0.8, 0.6]),
        ("0\n0.8\n0.6", "header=False", {"header": False}, [0, 0.8, 0.6]),
        ("1100 0.5", 'layout="labelled"', {"layout": "labelled"}, [0.5]),
        ("1100 0.5", 'layout="vector"', {"layout": "vector"}, [1100, 0.5]),
        ("0.96 2 0 2 0", 'layout="labelled"', {"layout": "labelled"}, [0.96]),
        ("0.5 1 0\n0.3 0 1", 'layout="labelled"', {"layout": "labelled"}, [0.5, 0.3]),
        ("0.8 11 10\n0.6 10 11", 'layout="labelled"', {"layout": "labelled"}, [0.8, 0.6]),
        (table("5", V), "header=True", {"header": True}, V),
        (table("Title\n5", V), "header=True", {"header": True}, V),
        ("2\n0.5\n-0.5", "header=False", {"header": False}, [2, 0.5, -0.5]),
        ("bitstring,probability\n00,0.36\n11,0.64", "values=", {"values": "probabilities"}, [0.6, 0.8]),
        ("state,counts\n00,9\n11,16", "values=", {"values": "amplitudes"}, [9, 16]),
        ('{"counts": {"00": 9, "11": 16}}', "values=", {"values": "probabilities"}, [3, 4]),
        ('{"0 0": 900, "1 1": 100}', "values=", {"values": "probabilities"}, [30, 10]),
        ("{'00': 900, '11': 100}", "values=", {"values": "probabilities"}, [30, 10]),
        ("0.64\n0.36\n0.0", "values=", {"values": "probabilities"}, [0.8, 0.6, 0]),
    ],
    ids=lambda case: case[:24] if isinstance(case, str) else "",
)
def test_doubts_name_the_flag(read, text, flag, hints, expected):
    with pytest.raises(ValueError, match=flag):
        read(text)
    assert read(text, **hints).values == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    "text",
    [
        "0011 0011 0.9\n0011 1100 -0.3\n0101 1010 0.2",
        "0.9 0011 0011\n-0.3 0011 1100\n0.2 0101 1010",
        "beta,alpha,coeff\n0011,0011,0.9\n1100,0011,-0.3\n1010,0101,0.2",
        "0 0011 0011 0.9 0.0\n1 0011 1100 -0.3 0.0\n2 0101 1010 0.2 0.0",
        "[(np.float64(0.9), '0b11', '0b11'), (np.float64(-0.3), '0b11', '0b1100'), (0.2, '0b101', '0b1010')]",
        '[[0.9, "0b11", "0b11"], [-0.3, "0b11", "0b1100"], [0.2, "0b101", "0b1010"]]',
        "[(0.9, array([0, 1], dtype=int32), array([0, 1], dtype=int32)),\n"
        " (-0.3, OIndexList([0, 1]), OIndexList([2, 3])), (0.2, array([0, 2]), array([1, 3]))]",
        " [alpha occ-orbitals] [beta occ-orbitals]  CI coefficient\n"
        " [0 1]  [0 1]  0.9\n [0 1]  [2 3]  -0.3\n [0 2]  [1 3]  0.2",
    ],
    ids=range(8),
)
def test_determinants_are_alpha_then_beta(read, text):
    state = read(text)
    assert (state.labels, state.values.tolist()) == (("00110011", "00111100", "01011010"), [0.9, -0.3, 0.2])


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("-0.8 II\n0.2 ZI\n0.1 XY", ("II", "ZI", "XY")),
        ("XXZ model\npauli,coefficient\nII,-0.8\nZI,0.2\nXY,0.1\n", ("II", "ZI", "XY")),
        ("- 0.8 * II\n+ 0.2 * ZI\n+ 0.1 * XY", ("II", "ZI", "XY")),
        ("I;-0,8\nZ;0,2\nX;0,1", ("I", "Z", "X")),
        ("[('II', (-0.8+0j)), ('ZI', (0.2+0j)), ('XY', (0.1+0j))]", ("II", "ZI", "XY")),
        ('{"II": -0.8, "ZI": 0.2, "XY": 0.1}', ("II", "ZI", "XY")),
        ("-0.8 [] +\n(0.2+0j) [Z0] +\n0.1 [X0 Y1]", ("I", "Z0", "X0 Y1")),
    ],
    ids=range(7),
)
def test_pauli_strings_are_labels(read, text, labels):
    state = read(text)
    assert (state.labels, state.values.tolist()) == (labels, [-0.8, 0.2, 0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (f"amplitude\n{typo}\n-0.45\n0.3", "line 2.*not a finite")
            for typo in ("~0.8", "=1", "ca. 0.8", "$.8")
        ),
        ("~0.8,0.1\n0.2,0.3", "line 1.*not a finite"),
        ("0.6|00> + 0.8|11>", "Dirac"),
        ("(|00\u27e9 + |11\u27e9)/sqrt(2)", "Dirac"),
        ("bitstring,amplitude,phase\n00,0.8,0.0\n11,0.6,3.14", "moduli and phases[^=]*$"),
        ("# bits amplitude phase\n00 0.6 0.0\n01 0.8 3.1", "moduli and phases[^=]*$"),
        ("bitstring,amplitude\n1,0.8\n10,0.5\n11,0.33", "line 2.*lost their leading zeros"),
        ("0011 0.8\n101 0.6", "line 2.*lost their leading zeros"),
        ('{"1": 0.8, "10": 0.6}', "lost their leading zeros"),
        ("bitstring,amplitude\n1,0.8\n7,0.5", "line 3.*no bitstring"),
        ("| bitstring | amplitude |\n|---|---|\n| 0011 | 0.8 |", "Markdown"),
        *(
            (f"{typo}\n0.3\n0.3\n0.1", "line 1.*not a finite")
            for typo in ("0.9 ?", "l.0", "l", "one", "T 0.5")
        ),
        ("0.5 ZI\nIZ\n0.1 XX", "missing"),
        ("0.5 ZQ\n0.2 IZ\n0.1 XX", "missing"),
        ("pauli,c\nzq,0.5\nXX,0.1\nYY,0.1", "missing"),
        ("ZI,(0.5)\nXX,0.1", "not a finite"),
        ("0011 0011 0.9\n0011 0011 0.1", "twice"),
        ('x\n""\n1.0\n2.0', "line 2"),
    ],
)
def test_the_cause_is_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_sparse_index_written_with_a_point_gives_labels(read):
    state = read("# index re im\n0.0 0.6 0.0\n3.0 0.0 0.8")
    assert (state.labels, state.values.tolist()) == (("0", "3"), [0.6, 0.8j])


@pytest.mark.parametrize("layout", [None, "vector", "complex", "labelled"])
@pytest.mark.parametrize("text", ["00 0.6\n11 0.8", "bits,a,prob\n00,0.6,36\n11,0.8,64"])
def test_a_layout_does_not_cost_the_labels(read, text, layout):
    state = read(text, layout=layout)
    assert (state.labels, state.values.tolist()) == (("00", "11"), [0.6, 0.8])


def test_a_key_may_pick_one_part(read):
    assert read('{"real": [3, -4], "imag": [1, 1]}', key="real").values.tolist() == [3, -4]


@pytest.mark.parametrize(
    "text", ["bitstring,amplitude,phase\n00,0.8,0.0\n11,0.6,3.14", "abs,arg\n0.8,0\n0.6,3.1"]
)
def test_phases_are_never_imaginary_parts(read, text):
    with pytest.raises(ValueError, match="moduli and phases"):
        read(text, layout="complex")


@pytest.mark.parametrize(
    "text",
    [
        "bitstring\tamplitude\tnote\n0011\t0.8\ttwo words\n1100\t-0.6\tmore words\n",
        'bitstring,amplitude,note\n0011,0.8,"two\nlines, # 3"\n1100,-0.6,\n',
        "0011 0.8 the reference\n1100 -0.6\n",
        "bitstring,amplitude\n'0011,0.8\n'1100,-0.6\n",
        "0.8 |0011>\n-0.6 |1100>",
        "H2,0.74\nbitstring,amplitude\n0011,0.8\n1100,-0.6",
    ],
)
def test_ordinary_tables(read, text):
    state = read(text)
    assert (state.labels, state.values.tolist()) == (("0011", "1100"), [0.8, -0.6])


def test_a_header_that_says_index_gives_indices(read):
    state = read("index,value\n10,0.6\n11,0.8")
    assert (state.labels, state.label_kind) == (("10", "11"), "indices")
    with pytest.raises(ValueError, match="not bitstrings"):
        state.to_dense()


def test_parts_and_probabilities_in_archives(tmp_path, command):
    np.savez(tmp_path / "a.npz", psi_re=V.real, psi_im=V.imag)
    assert np.array_equal(read_state(tmp_path / "a.npz").values, V)
    np.savez(tmp_path / "a.npz", probs=[9, 16])
    assert "--values probabilities" in command("truncate", tmp_path / "a.npz", "-k", 1)[2]
    facts = json.loads(
        command("truncate", tmp_path / "a.npz", "-k", 1, "--values", "probabilities", "--json")[1]
    )
    assert facts["fidelity"] == pytest.approx(0.8)


def test_hdf5(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/psi"], file["run/other"], file["title"], file["n"] = V, GRID, "text", 3
        file["elsewhere"] = h5py.ExternalLink("b.h5", "/")
        file.create_dataset("huge", (2**20, 2**20), float, chunks=(8, 8))
        file.create_dataset("outside", (4,), float, external=[(str(tmp_path / "raw"), 0, 32)])
    assert np.array_equal(read_state(tmp_path / "a.h5", key="/run/psi").values, V)
    for key, message in [
        (None, r"huge, outside, run/other, run/psi\).*key="),
        ("huge", "limit"),
        ("outside", "other files"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_state(tmp_path / "a.h5", key=key)


def test_matlab_7_3(tmp_path):
    matrix, path = np.array([[1 + 2j, 0, 3], [0, -4j, 5]]), tmp_path / "a.mat"
    columns = sparse.csc_array(matrix.real)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"] = np.rec.fromarrays([matrix.real.T, matrix.imag.T], names=["real", "imag"])
        file["name"], file["#refs#/a"] = np.array([[104], [105]], np.uint16), GRID
        file["S/data"], file["S/ir"], file["S/jc"] = columns.data, columns.indices, columns.indptr
        file["S"].attrs["MATLAB_sparse"] = 2
        for name, kind in {"A": "double", "name": "char", "S": "double"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(ValueError, match=r"\(A, S\)"):
        read_state(path)
    assert np.array_equal(read_state(path, key="A").values, matrix)
    assert np.array_equal(read_state(path, key="S").values, matrix.real)
