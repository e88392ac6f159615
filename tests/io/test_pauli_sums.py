"""Pauli sums in every form that is read, and the rule that no number in a file is lost."""

import json
import re

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from randtrunc.io import read_state
from randtrunc.io._read import read_hamiltonian

QUBITS = 4


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("sums") / "H"


@pytest.fixture(params=["in Python", "for the command"], scope="module")
def read(request, path):
    def sum_in(text):
        path.write_text(text, "utf-8")
        return by_label(
            read_state(path) if request.param == "in Python" else read_hamiltonian(str(path), None)
        )

    return sum_in


def by_label(state):
    """With a letter for every qubit, and qubit 0 rightmost."""
    assert state.label_kind == "Pauli strings"
    totals = {}
    for word, value in zip(state.labels, state.values.tolist(), strict=True):
        letters = {int(factor[1:]): factor[0] for factor in re.findall(r"[IXYZ]\d+", word)}
        is_a_label = word.isalpha() and word != "I"
        label = word if is_a_label else "".join(letters.get(site, "I") for site in range(QUBITS))[::-1]
        totals[label] = totals.get(label, 0) + value
    return totals


def random_sum(seed):
    """It has a constant, and some word that is more than one letter."""
    rng = np.random.default_rng(seed)
    labels = [
        "I" * QUBITS,
        "ZIXI",
        *("".join(rng.choice(list("IIXYZ"), QUBITS)) for _ in range(rng.integers(12))),
    ]
    sizes = 10.0 ** rng.integers(-5, 3, len(labels)) * rng.uniform(1, 9, len(labels))
    pairs = zip(labels, (sizes * rng.choice([-1, 1], len(labels))).tolist(), strict=True)
    return dict(sorted(pairs, key=lambda _: rng.random()))


def factors(label):
    return [(letter, site) for site, letter in enumerate(label[::-1]) if letter != "I"]


def sites(label):
    return " ".join(f"{letter}{site}" for letter, site in factors(label))


def lines(form, header=None):
    def write(terms):
        rows = (form.format(i=i, w=w, s=sites(w) or "I", c=c) for i, (w, c) in enumerate(terms.items()))
        return "\n".join([header, *rows] if header else rows)

    return write


def commas(write):
    return lambda terms: write(terms).replace(".", ",")


def pauli_op(terms):
    return SparsePauliOp.from_list(list(terms.items()))


def with_a_constant(terms):
    return {"constant": terms["IIII"], "terms": {w: c for w, c in terms.items() if w != "IIII"}}


FORMS = {
    "coefficient first": lines("{c} {w}"),
    "word first": lines("{w} {c}"),
    "sites": lines("{c} {s}"),
    "sites first": lines("{s} {c:+}"),
    "a bare constant": lambda terms: re.sub(" ?IIII", "", lines("{c} {w}")(terms)),
    "stars": lines("{c:+} * {w}"),
    "a word times a number": lines("+ {w} * {c}"),
    "observable": lambda terms: " + ".join(f"{c} {sites(w)}" for w, c in terms.items()).replace("+ -", "- "),
    "assignment": lambda terms: "H = " + "".join(f"{c:+}*{w}" for w, c in terms.items()),
    "old PennyLane": lambda terms: (
        "  " + "\n+ ".join(f"({c}) [{sites(w) or 'I0'}]" for w, c in terms.items())
    ),
    "signs before the words": lambda terms: "\n".join(
        f"{'-' * (c < 0)}{w} {abs(c)}" for w, c in terms.items()
    ),
    "lists under long names": lambda terms: json.dumps(
        {"model_terms": list(terms), "model_coefficients": list(terms.values())}
    ),
    "colons": lines("{w}: {c}"),
    "csv": lines("{w},{c}", "A Hamiltonian\npauli,coefficient"),
    "quoted csv": lines('"{s}","{c}"', '"term","weight"'),
    "pandas": lines("{i},{w},({c}+0j)", ",label,coeff"),
    "printed frame": lines("{i}  {w}  {c}", "   label  coeff"),
    "an index with no header": lines("{i} {w} {c}"),
    "notes": lines("a note,{c},{w}", "note,value,label"),
    "two parts": lines("{w} {c} 0.0"),
    "named parts": lines("0;{c};{w}", "imag;real;string"),
    "decimal commas and tabs": commas(lines("{w}\t{c}")),
    "decimal commas in two parts": commas(lines("{w};{c};0.0")),
    "decimal commas and blanks": commas(lines("{c} {s}")),
    "decimal commas in quotes": commas(lines('{w},"{c}"')),
    "Fortran": lambda terms: "\n".join(f"({c:.16E},0.0) {w}".replace("E", "D") for w, c in terms.items()),
    "Julia": lines("{c} + 0.0im {w}"),
    "object": json.dumps,
    "dict": str,
    "pairs": lambda terms: json.dumps(list(terms.items())),
    "indented pairs": lambda terms: json.dumps([[c, w] for w, c in terms.items()], indent=2),
    "pairs of parts": lambda terms: json.dumps({sites(w): [c, 0] for w, c in terms.items()}, indent=1),
    "records": lambda terms: json.dumps([{"label": w, "coeff": c} for w, c in terms.items()], indent="\t"),
    "records of parts": lambda terms: json.dumps(
        {"paulis": [{"label": w, "coeff": {"real": c, "imag": 0.0}} for w, c in terms.items()]}, indent=1
    ),
    "records with sites": lambda terms: json.dumps(
        [{"pauli": w, "qubits": q, "weight": c.real} for w, q, c in pauli_op(terms).to_sparse_list()]
    ),
    "a constant beside the terms": lambda terms: json.dumps(with_a_constant(terms)),
    "to_list": lambda terms: str(pauli_op(terms).to_list()),
    "label_iter": lambda terms: str(list(pauli_op(terms).label_iter())),
    "to_sparse_list": lambda terms: str(pauli_op(terms).to_sparse_list()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_sum(form, read):
    for seed in range(12):
        terms = random_sum(seed)
        assert read(FORMS[form](terms)) == terms, seed


@pytest.mark.parametrize("seed", range(20))
def test_qiskit_s_printed_forms(seed, read):
    terms = random_sum(seed)
    # NumPy prints 8 decimals.
    assert read(str(pauli_op(terms))) == pytest.approx(terms, rel=1e-8, abs=1e-8)
    assert read(str(SparseObservable.from_sparse_pauli_op(pauli_op(terms)))) == terms


def test_a_sum_that_qiskit_has_shortened_is_refused(read):
    with pytest.raises(ValueError, match="shortened"):
        read(str(SparsePauliOp(["XZ"] * 2000)))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(20))
def test_openfermion_s_printed_forms(seed, read, path):
    openfermion = pytest.importorskip("openfermion")
    terms = random_sum(seed)
    operator = sum(openfermion.QubitOperator(sites(w), [c, complex(c)][seed % 2]) for w, c in terms.items())
    assert read(str(operator)) == terms
    openfermion.save_operator(operator, "H", str(path.parent), allow_overwrite=True, plain_text=True)
    assert read((path.parent / "H.data").read_text()) == terms
    path.write_text(str(openfermion.FermionOperator("1^ 0", 0.5) + openfermion.FermionOperator("", 2.0)))
    with pytest.raises(ValueError, match="fermion"):
        read_hamiltonian(str(path), None)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(20))
def test_pennylane_s_printed_forms(seed, read):
    qml = pytest.importorskip("pennylane")
    terms = random_sum(seed)
    words = [qml.pauli.string_to_pauli_word(label[::-1]) for label in terms]
    operator = qml.Hamiltonian(list(terms.values()), words)
    by_hand = [c * qml.I(0) for c in terms.values()]
    for position, label in enumerate(terms):
        for letter, site in factors(label):
            by_hand[position] = by_hand[position] @ getattr(qml, letter)(site)
    nested = 0.5 * qml.sum(*by_hand) + qml.s_prod(0.5, operator)
    for printed in (
        operator,
        repr(operator),
        operator.simplify(),
        operator.pauli_rep,
        nested,
    ):
        assert read(str(printed)) == pytest.approx(terms, rel=1e-14)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(20))
def test_cirq_s_printed_forms(seed, read):
    cirq = pytest.importorskip("cirq")
    terms = random_sum(seed) | {"IIIZ": 1.2345}
    strings = [cirq.DensePauliString(w[::-1], coefficient=c).sparse() for w, c in terms.items()]
    operator = cirq.PauliSum.from_pauli_strings(strings)
    for printed in (repr(operator), f"{operator:.17e}"):
        assert read(str(printed)) == terms
    with pytest.raises(ValueError, match="three decimals"):
        read(str(operator))


def outcome(text, path):
    """The sum, or None if the reader stops."""
    path.write_text(text, "utf-8")
    try:
        return by_label(read_hamiltonian(str(path), None))
    except ValueError:
        return None


STRAYS = [
    "{}",
    " {} ",
    "\n{}\n",
    ",{}",
    "\t{}",
    "\nshift {}\n",
    ', "shift": {}',
    ", {}",
    "[{}]",
    ";{}",
]


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=60)
@given(seed=st.integers(0, 99), place=st.floats(0, 1), stray=st.sampled_from(STRAYS), is_whole=st.booleans())
def test_a_number_put_anywhere_is_used_or_stops_the_reader(form, path, seed, place, stray, is_whole):
    # Few digits, since a split decimal would be a whole number so large that the stray one is lost beside it.
    terms = {word: float(f"{value:.3g}") for word, value in list(random_sum(seed).items())[:3]}
    text = FORMS[form](terms | {"IIII": 1.5, "XIIZ": -0.5})
    gaps = [0, *(found.end() for found in re.finditer(r"[\s,;:\[\]{}()]", text)), len(text)]
    gap = gaps[round(place * (len(gaps) - 1))]
    numbers = ("73", "91") if is_whole else ("7.25", "9.75")
    first, second = (outcome(f"{text[:gap]} {stray.format(number)} {text[gap:]}", path) for number in numbers)
    if first is not None and second is not None:
        # A header says that a title, a note or an index is no term. So does a whole number in an object.
        header = re.search("coeff|weight|note|imag", text)
        is_in_a_title = header and "{" not in text and "\n" not in text[header.start() : gap]
        is_in_a_first_cell = form in ("pandas", "notes") and text[gap - 1] == "\n"
        is_in_a_note = form == "notes" and text[:gap].endswith("a ")
        is_metadata = is_whole and "{" in text
        is_explained = is_in_a_title or is_in_a_first_cell or is_in_a_note or is_metadata
        assert first != second or is_explained, text[:gap] + stray + text[gap:]


@pytest.mark.parametrize(
    "form", ["coefficient first", "word first", "colons", "csv", "object", "dict", "pairs", "records"]
)
def test_one_changed_character_of_a_table_or_a_list_is_read_rightly_or_noticed(form, path):
    """Each number of the new text must be a coefficient, with the signs that stand before it or its word."""
    rng = np.random.default_rng(0)
    text = FORMS[form]({"IXZZ": -1.25, "IYYI": 3e-05, "XIIZ": 12.5}).removeprefix("A Hamiltonian")
    texts = [text[:i] + text[i + 1 :] for i in range(len(text))]
    texts += [text[:i] + text[i + 1] + text[i] + text[i + 2 :] for i in range(len(text) - 1)]
    texts += [
        text[:i] + mark + text[i:] for i in range(len(text)) for mark in rng.choice([*"-*([ ,.2Zq'"], 4)
    ]
    read_in_silence = 0
    for changed in texts:
        found = outcome(changed, path)
        # A word of another length is refused once the qubits are known.
        if found is None or any(len(word) != QUBITS for word in found):
            continue
        read_in_silence += 1
        changed = (
            changed[max(0, changed.find("\n")) :] if form == "csv" and changed[0] != "\n" else changed
        )  # a title
        decimals = re.sub(r"(\d),(\d)", r"\1.\2", changed)
        factor = r"([\d.]+(?:e-\d+)?)"
        decimals = re.sub(rf"{factor}\*{factor}", lambda both: str(float(both[1]) * float(both[2])), decimals)
        numbers = re.findall(r"(?<![A-Za-z\d])(?:\d+\.?\d*|\.\d+)(?:e-?\d+)?(?![a-z\d])", decimals)
        assert sorted(map(abs, found.values())) == sorted(map(float, numbers)), changed
        assert set(found) - {"IIII"} == set(re.findall(r"[IXYZ]{4}", changed)), changed
        minuses = re.findall(r"(?<![\d.]e)-(?=[-\s]*[\d.IXYZ])", changed)
        assert sum(value < 0 for value in found.values()) % 2 == len(minuses) % 2, changed
    assert read_in_silence > 20


@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_is_cut_off_inside_a_bracket_or_after_a_sign_is_noticed(form, path):
    text = FORMS[form](random_sum(3))
    for end in range(1, len(text)):
        part = text[:end]
        is_open = sum(map(part.count, "([{")) > sum(map(part.count, ")]}"))
        if is_open or part.rstrip()[-1:] in "+-":
            assert outcome(part, path) is None, part


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.25 IIIZ\n-1 IIXX\n0.25 IIIZ", {"IIIZ": 0.5, "IIXX": -1}),
        ("-2\n0.5 Z0\n0.25", {"IIII": -1.75, "IIIZ": 0.5}),
        ("constant: -2\nZ0: 0.5", {"IIII": -2, "IIIZ": 0.5}),
        ("Z0 - 0.5", {"IIIZ": 1, "IIII": -0.5}),
        ("Z0 0.5", {"IIIZ": 0.5}),
        ("-1.5 * (Z(0) @ Z(1) + 0.25 * Z(2))", {"IIZZ": -1.5, "IZII": -0.375}),
        ("0.5 (Z0 + 1)", {"IIIZ": 0.5, "IIII": 0.5}),
        ("(0.5 Z0)(2 Z1)", {"IIZZ": 1}),
        ("(X0 + Z0) * (X1 - Z1) * 2", {"IIXX": 2, "IIZX": -2, "IIXZ": 2, "IIZZ": -2}),
        ("Z0Z1\n-0.5 Z2", {"IIZZ": 1, "IZII": -0.5}),
        ("[(0.5, Z0), (2, X1)]", {"IIIZ": 0.5, "IIXI": 2}),
        ("2 Z0 -0.5 X1 + Y2", {"IIIZ": 2, "IIXI": -0.5, "IYII": 1}),
        ("X0 Z1 + 2 Z1 X0", {"IIZX": 3}),
        ("1j XXII\n-1j XXII\n2 Z0", {"XXII": 0, "IIIZ": 2}),
        ("[('IIIZ', 1), ('IIIZ', 2)]", {"IIIZ": 3}),
        ("{IIIZ: 1, IIXI: 2}", {"IIIZ": 1, "IIXI": 2}),
        ("# H2 at 0.74, made in 2026\n0.5+0j Z0", {"IIIZ": 0.5}),
        ("pauli,coeff\niizz,0.5\nxxii,0.25", {"IIZZ": 0.5, "XXII": 0.25}),
        ("0.5 z0 z1\n2 x3", {"IIZZ": 0.5, "XIII": 2}),
        ('{"num_qubits": 4, "terms": ["IIZZ"], "coeffs": [0.5]}', {"IIZZ": 0.5}),
        ('{"num_qubits": 4, "IIZZ": 0.5}', {"IIZZ": 0.5}),
        ("Z0-(1+2j)*X1", {"IIIZ": 1, "IIXI": -1 - 2j}),
        ("0.500*Z(q(0))+0.250*Z(q(1))", {"IIIZ": 0.5, "IIZI": 0.25}),
        ("XXZ model\n# hopping\n0.5 Z0 # a field", {"IIIZ": 0.5}),
    ],
)
def test_constants_and_repeated_terms(text, expected, read):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("label,coeff,group\nIIIZ,0.5,7\nIIXX,2,8", "several columns.*coeff, group"),
        ('{"e_nuc": 0.71, "H": {"IIIZ": 2}}', "e_nuc = 0.71.*call it constant"),
        ("nuclear repulsion 0.71\n0.5 Z0", "line 1.*title, or holds a constant"),
        ("ZZII\n2 IIIZ", "missing"),
        ("-1.5 [] +\n0.5 [Z0] +\n", "line 2.*cut off"),
        ("IIIZ 0.5 3\nIIXX 1.5 0", "line 1.*imaginary part, or"),
        ("IIIZ;1,234\nIIXX;2,500", "thousands"),
        ("1,500 Z0\n2,250 Z1", "thousands"),
        ("Z0 -0.5", "coefficient, or a sum"),
        ("Z0 Z1 -1", "coefficient, or a sum"),
        ("0.5 Z0 2 X1", "sign is missing"),
        ("2\n0.5 IIZZ\n0.25 ZIII", "line 1.*counts the terms, or is a constant"),
        ("2\nIIZZ 0.5\nZIII 0.25", "line 1.*counts the terms, or is a constant"),
        ("sign,label,coeff\n-,IIIZ,2\n+,IIXX,1", "several columns"),
        ('[{"label": "IIIZ", "coeff": 2, "sign": "-"}]', "several columns"),
        ("1.25- Z0\n2 X1", "line 1.*coefficient is 1, or is missing"),
        ("0.5 Z0\n0.25 Z1\n-X0", "line 3.*coefficient is 1, or is missing"),
        ("Z0Zq\n0.5 Z2", "line 1"),
        ("Z0-1+2j X1", "one complex coefficient, or two terms"),
        ("0.001*Z(q(0))+0.000*Z(q(1))", "three decimals"),
        ("0.5 ZI\nIZ\n0.1 XX", "line 2.*missing"),
        ("ZI nan\nXX 0.1", "line 1"),
        ("0.5 ZI\n1e999 XX", "line 2.*not a finite"),
        ("ZI,0.5,0\nXX,,0", "line 2.*missing"),
        ("(0.5)\tZI\n0.1\tXX", "line 1.*not a finite"),
        ("1/2 ZI\n0.5 XX", "line 1"),
        ("0.5 X0 Z0", "site 0 appears twice"),
        ("0.5 X Z I", "missing"),
        ("0.5 * X('a')\n+ 2 * Z(1)", "whole numbers"),
        ("2.000*Z(q(0, 1))+1.000*X(q(1))", "whole numbers"),
        ("(X0 + Z0) * (X0 + Z1)", "site 0 appears twice"),
        ("pauli,coeff\nIIZ,0.5\nIZI,0.25\nIZZ,\n", "line 4"),
        ("pauli,coeff\nIIZ,0.5\nIZI,0.25\nTotal,0.75\n", "line 4"),
        ("pauli,coeff\nnot a word,0.5\nIZI,0.25\n", "line 2"),
        ("label,re,im\nnot a word,0.5,0\nIZI,0.25,0\n", "line 2"),
        ("0.5 * (Z0 + Z1]", "never closed"),
        ("[('ZZ', sqrt(2))]", "decimals"),
        ('[["ZZ", 0.5], ["XX", null]]', "not a finite"),
        ('[["ZZ", 0.5], ["XX", 0.', "cut off"),
        ('{"constant": NaN, "terms": {"ZZ": 1}}', "not a finite"),
        ('{"a": {"ZZ": 1}, "b": {"XX": 2}}', "several sums"),
        ("ZZ 1.5 2.5 3.5\nXX 1.5 2.5 3.5", "several columns"),
        ("(" * 500 + "0.5 ZZ - XX" + ")" * 500, "missing"),
    ],
    ids=lambda case: case[:20],
)
def test_what_cannot_be_read_stops_the_reader(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("bad", ["#DIV/0!", "", "abc", "nan", "0.5x", "--", "?"])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("pauli,coeff", "{w},{c}"),
        ("", "{w};{c}"),
        ("", "{c},{w}"),
        ("", "{w}\t{c}"),
        ("label,re,im", "{w},{c},{c}"),
        (",label,coeff", "{i},{w},{c}"),
    ],
)
@pytest.mark.parametrize("row", range(3))
def test_a_bad_coefficient_is_blamed_on_its_own_line(bad, header, form, row, path):
    words = ["IIZZ", "IZZI", "XXII"]
    rows = [form.format(i=i, w=w, c=bad if i == row else 0.5) for i, w in enumerate(words)]
    path.write_text("\n".join([header, *rows]))
    with pytest.raises(ValueError, match=f"line {row + 2} "):
        read_hamiltonian(str(path), None)


def test_the_description_shows_both_ends_and_the_constant(path):
    path.write_text("0.5 IIZZ\n-2\n0.25 X0")
    description = read_hamiltonian(str(path), "big").description
    assert description == "3 Pauli strings, first 0.5 IIZZ and last 0.25 X0; the constant is -2"
    path.write_text("0.5 Z1")
    assert read_hamiltonian(str(path), None).description == "1 Pauli string, 0.5 Z1; there is no constant"


def test_an_fcidump_is_named(path):
    path.write_text(" &FCI NORB=1,NELEC=2,MS2=0,\n &END\n 0.6 1 1 1 1\n")
    with pytest.raises(ValueError, match="FCIDUMP"):
        read_hamiltonian(str(path), None)


@given(
    st.lists(st.sampled_from([*"()[]{},:\n\t\"'+-*@ #", "0.5", "2", "1j", "ZZ", "X0", "I", "coeff", "label"]))
)
def test_any_text_gives_a_sum_or_a_value_error(path, pieces):
    found = outcome("".join(pieces), path)
    assert found is None or np.isfinite(list(found.values())).all()


def test_text_in_hdf5(path):
    with h5py.File(path, "w") as file:
        file["ham_JW-4"] = "-1.5 [] +\n0.5 [Z0]"
    assert (
        by_label(read_state(path))
        == by_label(read_hamiltonian(str(path), None))
        == {"IIII": -1.5, "IIIZ": 0.5}
    )
    with h5py.File(path, "a") as file:
        file["ham_JW-4"].attrs["nuclear_repulsion"] = 0.71
    with pytest.raises(ValueError, match=r"nuclear_repulsion = 0\.71"):
        read_state(path)
    with h5py.File(path, "a") as file:
        file["more/ham_BK-4"] = np.bytes_("2 [X1]")
        file["more/core"] = -3.25
    with pytest.raises(ValueError, match=r"ham_JW-4, more/ham_BK-4.*:NAME"):
        read_hamiltonian(str(path), None)
    with h5py.File(path, "a") as file:
        file["ham_JW-4"].attrs["terms"] = 2
    assert by_label(read_hamiltonian(f"{path}:./ham_JW-4", None)) == {"IIII": -1.5, "IIIZ": 0.5}
    assert by_label(read_hamiltonian(f"{path}:/more/ham_BK-4", None)) == {"IIXI": 2}
    assert by_label(read_state(path, key="ham_JW-4")) == {"IIII": -1.5, "IIIZ": 0.5}


@pytest.mark.parametrize(
    "text",
    ['{"a": {"IIZZ": 1}, "b": {"IIZZ": 2}}', "label,a,b\nIIZZ,1,2", '[{"label": "IIZZ", "a": 1, "b": 2}]'],
)
def test_a_name_chooses_among_several_sums(text, path):
    path.write_text(text)
    assert by_label(read_hamiltonian(f"{path}:b", None)) == {"IIZZ": 2}
    with pytest.raises(ValueError, match="nowhere"):
        read_hamiltonian(f"{path}:nowhere", None)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("XXZ\n0.6\n0.8", {}, [0.6, 0.8]),
        ("XXZ chain, 8 sites\n0.6 0.8", {}, [0.6, 0.8]),
        ("0.6\n0.8 I", {}, [0.6, 0.8j]),
        ('{"model": "XXZ", "J": 1.0, "psi": [0.6, 0.8]}', {}, [0.6, 0.8]),
        ("X 1 2\nY 3 4", {"layout": "matrix"}, [[1, 2], [3, 4]]),
    ],
)
def test_a_state_with_pauli_letters_in_it_is_still_a_state(text, options, expected, path):
    path.write_text(text)
    state = read_state(path, **options)
    assert (state.labels, state.values.tolist()) == (None, expected)


@pytest.mark.parametrize(
    "text",
    [
        "X,Y\n0.5,0.3\n0.1,0.2",
        "# XXZ\n0,5\n0,3",
        '{"H": {"ZZ": 1}, "psi": [0.6, 0.8]}',
        "XY\n0.5 + 0.3 I\n2 +",
    ],
)
def test_a_state_that_is_refused_does_not_become_a_sum(text, path):
    path.write_text(text)
    with pytest.raises(ValueError, match=r"\w=|not a finite"):
        read_state(path)


def test_label_endian_in_python(path):
    path.write_text("0.5 IIXZ\n2 Y3")
    assert by_label(read_state(path, label_endian="big")) == {"ZXII": 0.5, "YIII": 2}
    for text, message in [(str(SparsePauliOp("XZ")), "rightmost"), ("00 0.6\n01 0.8", "for Pauli sums")]:
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            read_state(path, label_endian="big")
