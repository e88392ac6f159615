import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from randtrunc.io import read_state
from randtrunc.io._read import _read
from randtrunc.io._text import Hints

REAL, COMPLEX, MATRIX = [0.5, -0.25, 0, 1e-3], [1 + 2j, -0.5j, 3, 1e-3 - 1j], [[1, 2.5, 3], [4.5, -5, 6]]
SPELLINGS = {
    "column": ("0.5\n-0.25\n0\n1e-3\n", REAL),
    "row": ("0.5 -0.25  0\t1e-3", REAL),
    "commas": ("0.5, -0.25,0,1e-3,\n", REAL),
    "semicolons": ("0.5;-0.25;0;0.001", REAL),
    "tabs": ("0.5\t-0.25\t0\t0.001\n", REAL),
    "title and comments": (
        "Run 3 of 2026\n\n% made by hand\namplitude\n0.5 # first\n\n-0.25\n// x\n+0\n.001\n",
        REAL,
    ),
    "dated title": ("2026-12-18 12:00\n4 amplitudes of water\n0.5\n-0.25\n0\n1e-3", REAL),
    "spreadsheet": ("sep=;\nTitle;;\n;;\n;amplitude;\n;0,5;\n;-0,25;\n;;\n;0;\n;1,00E-03;\n;;\n", REAL),
    "trailing commas": ("0.5,\n-0.25,\n0,\n1e-3\n", REAL),
    "decimal commas": ("0,5\n-0,25\n0\n0,001\n", REAL),
    "decimal commas, header": ("Amplitude\n0,5\n-0,25\n0,0\n0,001\n", REAL),
    "decimal commas, row": ("0,5 -0,25 0 0,001", REAL),
    "quoted decimal commas": ('"x"\n"0,5"\n"-0,25"\n0\n"0,001"\n', REAL),
    "Unicode minus": ("0.5\n\u22120.25\n\u00a00\n1e\u22123\n", REAL),
    "Python list": ("[0.5, -0.25,\n 0, 0.001]", REAL),
    "Python tuple": ("(0.5, -0.25, 0, 0.001)", REAL),
    "NumPy scalars": ("[np.float64(0.5), np.float64(-0.25), np.int64(0), np.float32(1e-3)]", REAL),
    "NumPy print": ("[ 0.5   -0.25   0.\n  0.001]\n", REAL),
    "NumPy repr": ("psi = array([ 0.5  , -0.25 ,  0.   ,  0.001], dtype=float32)\n", REAL),
    "NumPy column": ("[[ 0.5  ]\n [-0.25 ]\n [ 0.   ]\n [ 0.001]]", REAL),
    "Julia display": ("4-element Vector{Float64}:\n  0.5\n -0.25\n  0.0\n  0.001\n", REAL),
    "Julia Float32": ("Float32[0.5, -0.25, 0.0, 1.0f-3]", REAL),
    "MATLAB column": ("v = [0.5; -0.25; 0; 1e-3];", REAL),
    "MATLAB transpose": ("v = [0.5 -0.25 0 1e-3]';", REAL),
    "MATLAB display": ("v =\n\n    0.5000\n   -0.2500\n         0\n    0.0010\n\n", REAL),
    "Mathematica": ("(* saved *)\n{0.5`, -0.2\\\n5`20., 0, 1.*^-3}", REAL),
    "Fortran": (" 0.5D+00\n-2.5d-1\n 0.0-100\n 1.0D-3\n", REAL),
    "pandas Series": (",0\n0,0.5\n1,-0.25\n2,0.0\n3,0.001\n", REAL),
    "pandas German": (";amplitude\n0;0,5\n1;-0,25\n2;0,0\n3;0,001\n", REAL),
    "pandas printed": ("   psi\n0  0.5\n1 -0.25\n2  0.0\n3  0.001\ndtype: float64\n", REAL),
    "R": ('"","x"\n"1",0.5\n"2",-0.25\n"3",0\n"4",0.001\n', REAL),
    "savetxt complex": (" (1.0e+00+2.0e+00j)\n (0.0+-0.5j)\n (3.0+0.0j)\n (1.0e-03-1.0j)\n", COMPLEX),
    "Python complex": ("[(1+2j), -0.5j, 3, (0.001-1j)]", COMPLEX),
    "real first": ("3\n1+2j\n", [3, 1 + 2j]),
    "NumPy complex": ("[ 1.   +2.j  -0.   -0.5j  3.   +0.j\n  0.001-1.j ]", COMPLEX),
    "Qiskit": ("Statevector([1.   +2.j , 0.   -0.5j,\n 3.   +0.j , 0.001-1.j ],\n dims=(2, 2))", COMPLEX),
    "Julia complex": ("ComplexF64[1.0 + 2.0im, 0.0 - 0.5im, 3.0 + 0.0im, 0.001 - 1.0im]", COMPLEX),
    "Julia lines": ("1.0 + 2.0im\n0.0 - 0.5im\n3.0 + 0.0im\n0.001 - 1.0im\n", COMPLEX),
    "MATLAB complex": ("1+2i,0-0.5i,3+0i,0.001-1i\n", COMPLEX),
    "MATLAB spaces": ("[1+2i -0.5i 3 0.001-1i]", COMPLEX),
    "MATLAB two entries": ("[1 -2i 3]", [1, -2j, 3]),
    "Mathematica complex": ("{1 + 2*I, -0.5 I, 3, 1.*^-3 - \n I}", COMPLEX),
    "Fortran complex": (" (1.0D0,2.0D0)\n ( 0.0 , -0.5 )\n (3.,0.)\n (1.0E-03,-1.0)\n", COMPLEX),
    "complex decimal commas": ("1,0+2,0i\n0-0,5i\n3\n0,001-1i", COMPLEX),
    "named parts": ("Re(psi),Im(psi)\n1,2\n0,-0.5\n3,0\n0.001,-1\n", COMPLEX),
    "parts reversed": ("imag real\n2 1\n-0.5 0\n0 3\n-1 0.001\n", COMPLEX),
    "parts in a comment": ("# re im\n1 2\n0 -0.5\n3 0\n0.001 -1\n", COMPLEX),
    "pandas parts": (",real,imag\n0,1,2\n1,0,-0.5\n2,3,0\n3,0.001,-1\n", COMPLEX),
    "matrix": ("# a matrix\n1 2.5 3\n4.5 -5 6\n", MATRIX),
    "pandas matrix": (",0,1,2\n0,1,2.5,3\n1,4.5,-5,6\n", MATRIX),
    "padded title": ("Report,,\n,,\n1,2.5,3\n4.5,-5,6\n", MATRIX),
    "nested": ("array([[ 1. ,  2.5,\n 3. ],\n       [ 4.5, -5. ,  6. ]])", MATRIX),
    "Mathematica matrix": ("{{1, 2.5, 3}, {4.5, -5, 6}}", MATRIX),
    "MATLAB matrix": ("[1 2; 3 4]", [[1, 2], [3, 4]]),
    "complex matrix": ("1j 2\n3 4", [[1j, 2], [3, 4]]),
}


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", newline="\n", **hints):
        (tmp_path / "state.txt").write_text(text, encoding, newline=newline)
        return read_state(tmp_path / "state.txt", **hints)

    return run


@pytest.mark.parametrize(("text", "expected"), SPELLINGS.values(), ids=SPELLINGS)
def test_spellings(read, text, expected):
    state = read(text)
    assert state.values.tolist() == expected
    assert state.labels is None


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    assert read("Größe\n0.5\n-0.25\n0\n1e-3\n", encoding, newline).values.tolist() == REAL


@pytest.mark.parametrize(
    "text",
    [
        "bitstring,amplitude\n001,0.5\n110,-0.25\n",
        "001 0.5\n110 -0.25",
        "amplitude,bitstring,note\n0.5,001,checked\n-0.25,110,",
        "001;0,5\n110;-0,25",
        '"001",0.5,0\n"110",-0.25,0',
        "|001\u27e9: 0.5\n|110\u27e9: -0.25",
        ",state,amplitude,probability\n0,001,0.5,0.25\n1,110,-0.25,0.0625",
        "bits re im\n001 0.5 0\n110 -0.25 0",
        "{'001': 0.5, np.str_('110'): np.complex128(-0.25+0j)}",
        '{"001": [0.5, 0], "110": [-0.25, 0]}',
    ],
)
def test_labels_keep_their_zeros(read, text):
    state = read(text)
    assert (state.labels, state.values.tolist()) == (("001", "110"), [0.5, -0.25])
    assert state.to_dense().tolist() == [0, 0.5, 0, 0, 0, 0, -0.25, 0]


def test_long_labels_and_sparse_indices(read):
    state = read(f"{'1' * 400},3\n{'0' * 400},4\n")
    assert (state.labels, state.values.tolist()) == (("1" * 400, "0" * 400), [3, 4])
    with pytest.raises(ValueError, match="limit"):
        state.to_dense()
    assert read("index,value\n7,0.5\n1000000000000,1").labels == ("7", "1000000000000")


@pytest.mark.parametrize(
    ("text", "flag", "hints", "expected"),
    [
        ("0.6 0.1\n0.2 0.8", 'layout="matrix"', {"layout": "matrix"}, [[0.6, 0.1], [0.2, 0.8]]),
        ("0.6 0.1\n0.2 0.8", 'layout="complex"', {"layout": "complex"}, [0.6 + 0.1j, 0.2 + 0.8j]),
        ("[[0.6, 0.1], [0.2, 0.8]]", 'layout="complex"', {"layout": "complex"}, [0.6 + 0.1j, 0.2 + 0.8j]),
        ("0,5\n1,25", 'decimal="comma"', {"decimal": "comma"}, [0.5, 1.25]),
        ("0,5\n1,25", 'decimal="point"', {"decimal": "point", "layout": "complex"}, [5j, 1 + 25j]),
        ("3,4", 'decimal="point"', {"decimal": "point"}, [3, 4]),
        ("1,234;5", 'decimal="comma"', {"decimal": "comma"}, [1.234, 5]),
        ("0 0.5\n1 0.25\n2 1", 'layout="labelled"', {"layout": "labelled"}, [0.5, 0.25, 1]),
        ("0 0.5 1\n1 0.25 0", 'layout="labelled"', {"layout": "labelled"}, [0.5 + 1j, 0.25]),
        ("10,0.5\n11,0.25", 'layout="labelled"', {"layout": "labelled"}, [0.5, 0.25]),
        ("a,b\n0.5,3.1\n0.2,0", "key=", {"key": "a"}, [0.5, 0.2]),
        ("a,b,c\n0.5,3.1,1\n0.2,0,1", 'layout="matrix"', {"layout": "matrix"}, [[0.5, 3.1, 1], [0.2, 0, 1]]),
        ("0,1,2\n1.5,2.5,3\n4.5,-5,6", "header=True", {"header": True}, [[1.5, 2.5, 3], [4.5, -5, 6]]),
        ("0,1,2\n1.5,2.5,3", "header=False", {"header": False}, [[0, 1, 2], [1.5, 2.5, 3]]),
        ("[1 2\n3 4]", 'layout="matrix"', {"layout": "matrix"}, [[1, 2], [3, 4]]),
        ("1.0 2 3\n4 5", 'layout="vector"', {"layout": "vector"}, [1, 2, 3, 4, 5]),
    ],
)
def test_two_readings_name_the_flag_that_decides(read, text, flag, hints, expected):
    with pytest.raises(ValueError, match=flag):
        read(text)
    assert read(text, **hints).values.tolist() == expected


@pytest.mark.parametrize(
    ("text", "line", "problem"),
    [
        ("title\n\n1.0\n2.x\n3", 4, "not a finite"),
        ("1.x\n2\n3", 1, "not a finite"),
        ("O.5\n2\n3", 1, "not a finite"),
        ("nan\n2\n3", 1, "not a finite"),
        ("1\n-inf", 2, "not a finite"),
        ("1\n1e999", 2, "not a finite"),
        ("1\n#N/A\n2", 2, "not a finite"),
        ("1\n1.#INF\n2", 2, "not a finite"),
        ("1\n(0.5)\n2", 2, "not a finite"),
        ("re,im\n0.5,\n0.25,\n", 2, "missing"),
        ("1\n50%\n2", 2, "not a finite"),
        ("1\n2\ntotal 3", 3, "not a finite"),
        ("1\n__import__('os')", 2, "not a finite"),
        ('x\n1.0\n""\n2.0', 3, "missing"),
        ("0.5\n0,25\n1", 2, "not a finite"),
        ("00,abc\n01,0.5", 1, "not a finite"),
        ("1.0,,3", 1, "missing"),
        ("re,im\n1.0,2\n3,\n", 3, "missing"),
        ("re\tim\n1.0\t2\n\t3\n4\t5", 3, "missing"),
        (",0\n0,0.5\n1,\n2,1", 3, "missing"),
        ("[1,\n2,,3]", 2, "missing"),
        ("1.0 2 3\n# note\n4 5\n6 7 8", 3, "most rows have"),
        ("00,1.0\n\n01,2\n00,3", 4, "twice"),
        ("bitstring,amplitude\n1.01E+11,0.5\n01,0.5", 2, "label"),
        ("[1, 2,\n3", 2, "brackets"),
        ("[1, 2]\n3", 2, "after the list"),
        ("[1i, 2]'", 1, "after the list"),
        ("{1,\n1/Sqrt[2]}", 2, "decimals"),
        (str(np.arange(2000.0)), 1, "shortened"),
        (repr(np.ones((50, 50))), 1, "shortened"),
        ("9-element Vector{Float64}:\n 1.0\n \u22ee\n 2.0", 3, "shortened"),
        ("{1, <<97>>, 2}", 1, "shortened"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_values_name_their_line(read, text, line, problem):
    with pytest.raises(ValueError, match=rf"state.txt: line {line} .*{problem}"):
        read(text)


@pytest.mark.parametrize("text", ["", "\n\n", "only words", "# 1 2", "[]", "\0\1\2\3"])
def test_files_with_no_numbers(read, text):
    with pytest.raises(ValueError, match=r"no numbers|empty|binary"):
        read(text)


def state_in(text, hints=None):
    return _read(io.BytesIO(text.encode()), "", hints or Hints(), None)


finite = st.floats(allow_nan=False, allow_infinity=False)
STYLES = [
    lambda z: repr(z),
    lambda z: f"{z.real!r} {'-' if z.imag < 0 else '+'} {abs(z.imag)!r}im",
    lambda z: f"{z.real:.17g}{z.imag:+.17g}i",
    lambda z: f"{z.real!r} + {abs(z.imag)!r}*I".replace("e", "*^").replace(
        " + ", " - " if z.imag < 0 else " + "
    ),
    lambda z: f"{z.real:.17E}{z.imag:+.17E}i".replace("E", "D"),
]
FRAMES = [
    ("", "\n", "\n"),
    ("Title\n", ";", ""),
    ("", "\t", ""),
    ("[", ", ", "]"),
    ("{", ",\n", "}"),
    ("# c\n", ",", "\n"),
]


@given(
    st.lists(st.builds(complex, finite, finite), min_size=3, max_size=8),
    st.sampled_from(STYLES),
    st.sampled_from(FRAMES),
)
def test_any_vector_survives_any_spelling(values, style, frame):
    text = frame[0] + frame[1].join(map(style, values)) + frame[2]
    assert state_in(text).values.tolist() == values


@given(
    st.lists(finite, min_size=1, max_size=40), st.sampled_from([str, repr]), st.sampled_from([1, 1 + 0.5j])
)
def test_any_array_that_numpy_prints(values, show, factor):
    v = np.array(values) * factor
    with np.printoptions(floatmode="unique"):
        assert np.array_equal(state_in(show(v)).values, v)


PIECES = [
    *"0123456789.,;:\t \n\n+-eEijID()[]{}#%\"'|>`*^\\/",
    "im",
    "nan",
    "re",
    "01",
    "0.5",
    "...",
    "\u2212",
    "\u0663",
    "\x0c",
]


@settings(max_examples=3000)
@given(
    st.lists(st.sampled_from(PIECES), max_size=25).map("".join),
    st.builds(
        Hints,
        st.none(),
        st.sampled_from([None, "vector", "matrix", "complex", "labelled"]),
        st.sampled_from([None, "point", "comma"]),
        st.sampled_from([None, True, False]),
    ),
)
def test_any_text_gives_finite_numbers_or_a_value_error(text, hints):
    try:
        state = state_in(text, hints)
    except ValueError:
        return
    assert state.values.size > 0
    assert np.isfinite(state.values).all()
    assert state.labels is None or len(state.labels) == len(state.values)


@given(st.lists(st.floats(-1, 1).map("{:.6f}".format), min_size=3, max_size=6), st.data())
def test_a_stray_character_never_drops_or_adds_a_value(cells, data):
    row, stray = data.draw(st.integers(0, len(cells) - 1)), data.draw(st.sampled_from("xq$?_=&,; #%"))
    at = data.draw(st.integers(3, 7))
    cells[row] = cells[row][:at] + stray + cells[row][at:]
    with pytest.raises(ValueError, match=re.escape("line ")):
        state_in("\n".join(cells))


@pytest.mark.parametrize(
    "row",
    [
        "{x!r}",
        "{x:.17E}",
        " ({x:.17e}{x:+.17e}j)",
        "{x!r} + 2.5im",
        "{i},{x!r},0.5",
        "{i:016b};{x!r}",
        '"{i:016b}"\t{x!r}\ta note',
    ],
)
@pytest.mark.parametrize("stray", [None, "nan", "(0.5)", "1_0", "1,5,", "0x1", "1e999", "1d0", '"', "2 3"])
def test_a_long_table_is_read_as_if_it_were_split_cell_by_cell(row, stray, monkeypatch):
    """It goes through np.loadtxt, whose grammar is not quite ours."""

    def outcome():
        try:
            state = state_in("\n".join(rows), Hints(layout="labelled" if "{i}" in row else None))
        except ValueError as error:
            return str(error)
        return state.labels, state.values.tolist()

    values = np.random.default_rng(0).normal(size=4000).tolist()
    rows = [row.format(i=i, x=x) for i, x in enumerate(values)]
    if stray:
        rows[3000] = re.sub(r"\(.*\)|-?\d\.\d{9,}([eE]...)?", stray, rows[3000], count=1)
    loaded = outcome()
    monkeypatch.setattr("randtrunc.io._tables._load", lambda *_: None)
    assert loaded == outcome()
    assert stray or np.real(loaded[1]).tolist() == values
