"""The grammar of Pauli sums against dense matrices, in files, in the simulator and in prepared states."""

import ast
import functools
import json
import re

import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp

import randtrunc as rt
from randtrunc.io._read import read_hamiltonian

QUBITS = 4
TRIALS = 1000
ONE = np.eye(2**QUBITS)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("grammar") / "H"


@functools.cache
def pauli(letter, site):
    return SparsePauliOp.from_sparse_list([(letter, [site], 1)], QUBITS).to_matrix()


def matrix_of(state):
    total = 0
    for word, weight in zip(state.labels, state.values, strict=True):
        if word.isalpha() and word != "I":
            total = total + weight * SparsePauliOp(word).to_matrix()
        else:
            factors = [pauli(factor[0], int(factor[1:])) for factor in word.split() if factor != "I"]
            total = total + weight * functools.reduce(np.matmul, factors, ONE)
    return total


def tree(rng, sites, depth):
    """A sum of (sign, coefficient or None, factors). The factors of a product share no site."""
    terms = []
    for _ in range(rng.integers(1, 4)):
        parts = np.array_split(rng.permutation(sites), rng.integers(1, min(2, len(sites)) + 1))
        factors = [
            tree(rng, part, depth - 1) if depth and rng.random() < 0.4 else (rng.choice([*"XYZ"]), part[0])
            for part in parts
        ]
        coefficient = rng.choice([None, 2, 0.5, 1.25, 3e-05])
        is_a_constant = terms and coefficient and rng.random() < 0.2
        terms.append((rng.choice([-1, 1]), coefficient, [] if is_a_constant else factors))
    return terms


def value(node):
    if isinstance(node, tuple):
        return pauli(str(node[0]), int(node[1]))
    return sum(
        sign * (weight or 1) * functools.reduce(np.matmul, map(value, factors), ONE)
        for sign, weight, factors in node
    )


# A factor; what joins two factors, a coefficient to them, and two terms; and whether minus is a term's own.
STYLES = {
    "by hand": ("{}{}", " ", " ", " {} ", False),
    "tight": ("{}{}", "*", "*", "{}", False),
    "subscripts": ("{}_{}", " * ", " ", " {} ", False),
    "PennyLane": ("{}({})", " @ ", " * ", " {} ", True),
    "PennyLane's lines": ("{}({})", " @ ", " * ", "\n  {} ", True),
    "old PennyLane": ("Pauli{}(wires=[{}])", " @ ", " * ", " {} ", True),
    "OpenFermion": ("[{}{}]", " ", " ", " {}\n", True),
    "Cirq": ("{}(q({}))", "*", "*", "{}", False),
}


def printed(node, style, is_outermost=True):
    factor, times, scales, plus, has_own_minus = STYLES[style]
    if isinstance(node, tuple):
        return factor.format(*node)
    text = ""
    for sign, weight, factors in node:
        if any(isinstance(each, list) for each in factors) and times == " ":
            times = " * "  # Z0(…) would be a call, and Z0 (2) a spreadsheet's negative number
        product = times.join(printed(each, style, False) for each in factors)
        term = scales.join(filter(None, [weight and str(weight), product]))
        minus = "-" * int(sign < 0)
        if not text:
            text = minus + term
        else:
            text += plus.format("+") + minus + term if has_own_minus else plus.format(minus or "+") + term
    return text if is_outermost else f"({text})"


def outcome(text, path):
    """The sum that was read, or None."""
    path.write_text(text)
    try:
        return read_hamiltonian(str(path), None)
    except ValueError:
        return None


@pytest.mark.parametrize("style", STYLES)
def test_a_generated_formula_gives_its_matrix(style, path):
    state = np.random.default_rng(0).normal(size=(2**QUBITS, 2)) @ [1, 1j]
    state /= np.linalg.norm(state)
    chain = rt.mps.MPS.from_dense(state.reshape((2,) * QUBITS).T.ravel(), 2)
    for seed in range(60):
        node = tree(np.random.default_rng(seed), range(QUBITS), 2)
        text = printed(node, style)
        expected = np.vdot(state, value(node) @ state).real
        assert chain.expectation(text) == pytest.approx(expected, abs=1e-12), text
        assert rt.prepare.expectation(state, text) == pytest.approx(expected, abs=1e-12), text
        path.write_text(text)
        if re.fullmatch(r"[^ +]+( [XYZ]\d)* [-+][\d.e-]+", text):
            continue  # which may be a row of a table, and is refused
        assert np.allclose(matrix_of(read_hamiltonian(str(path), None)), value(node), atol=1e-14), text


def by_python(text):
    """What a text means by Python's grammar, with a product for blanks and a sum for new lines and commas."""
    text = re.sub(r"#.*|(?m:^\s*[%!].*)", "", text).replace("'", " ")
    text = re.sub(
        r"(?:Pauli)?([IXYZ])(?:_?(\d+)|\((?:q\((\d+)\)|wires=\[(\d+)\]|(\d+))\))", r" \1_\2\3\4\5 ", text
    )
    text = re.sub(r"(\d),(\d)", r"\1.\2", text).replace("()", " I_0 ").replace("[]", " I_0 ")
    text = re.sub(r"(?<![\w.])([\d.e-]+) *, *(?=\[? *[IXYZ])", r"\1 ", text)  # a row of a table
    pieces = re.findall(r"[IXYZ]_\d+|I|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[^ \t]", text.strip(" \n,"))
    source = ""
    gap = ""
    for piece in pieces:
        if piece in "\n,":
            gap = "+"
            continue
        piece = {"[": "(", "]": ")", "@": "*", "I": "I_0"}.get(piece, piece)
        if re.search(r"[\w.)]$", source) and piece not in "+-*)":
            source += gap or "*"
        source += repr(float(piece)) if piece[0] in "0123456789." else piece
        gap = ""

    def evaluated(node):
        if isinstance(node, ast.Constant):
            return node.value * ONE
        if isinstance(node, ast.Name):
            return pauli(node.id[0], int(node.id[2:]))
        if isinstance(node, ast.UnaryOp):
            return evaluated(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
        operation = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.matmul}[type(node.op)]
        return operation(evaluated(node.left), evaluated(node.right))

    return evaluated(ast.parse(source, mode="eval").body)


def changed(text, rng):
    place = rng.integers(len(text))
    kind = rng.integers(3)
    if kind == 0:
        return text[:place] + text[place + 1 :]
    if kind == 1:
        return text[:place] + rng.choice([*"+-*@()[] \n,.023XZIq#'"]) + text[place:]
    return text[:place] + text[place + 1 : place + 2] + text[place] + text[place + 2 :]


def fits_the_qubits(state):
    """A label of another length, or a site past the last, is refused once the qubits are known."""
    sites = [int(site) for word in state.labels for site in re.findall(r"\d+", word)]
    labels = [word for word in state.labels if word.isalpha() and word != "I"]
    return max(sites, default=0) < QUBITS and not labels


@pytest.mark.parametrize("style", STYLES)
def test_one_changed_character_is_read_rightly_or_refused(style, path):
    rng = np.random.default_rng(0)
    read_in_silence = 0
    for _ in range(TRIALS):
        text = changed(printed(tree(rng, range(QUBITS), 1), style), rng)
        state = outcome(text, path)
        if state is not None and fits_the_qubits(state):
            read_in_silence += 1
            assert np.allclose(matrix_of(state), by_python(text), rtol=1e-12, atol=1e-14), text
    assert read_in_silence > TRIALS // 10


SPELLINGS = {
    "Z_0": "IZ",
    "Z(0) @ X(1)": "XZ",
    "PauliZ(wires=[1])": "ZI",
    "[Y0 X1]": "XY",
    "Z0X1": "XZ",
    "I0 X0": "IX",
    "-XZ": "-XZ",
    "0Z": SparseObservable("0Z"),
    "Xr": SparseObservable("Xr"),
    "lY": SparseObservable("lY"),
    "(+_0 Z_1)": SparseObservable("Z+"),
}


@pytest.mark.parametrize("text", SPELLINGS)
def test_files_and_the_simulator_and_prepare_accept_the_same_words(text, path):
    operator = SPELLINGS[text]
    is_a_label = isinstance(operator, str)
    operator = SparsePauliOp(operator) if is_a_label else SparsePauliOp.from_sparse_observable(operator)
    state = np.array([0.1, 0.7j, 0.5, -0.3 + 0.4j])
    expected = np.vdot(state, Operator(operator).data @ state).real
    chain = rt.mps.MPS.from_dense(state.reshape(2, 2).T.ravel(), 2)
    observables = [text, {text: 1}]
    contents = [f"1.0 {text}", f"{text}\t1.0", json.dumps({text: 1}), f"label,re,im\n{text},1,0"]
    for content in contents[:1] if text.startswith("(") else contents[text.startswith("-") :]:
        path.write_text(content)
        observables.append(read_hamiltonian(str(path), None))
    for observable in observables:
        assert chain.expectation(observable) == pytest.approx(expected, abs=1e-14)
        assert rt.prepare.expectation(state, observable) == pytest.approx(expected, abs=1e-14)


def test_a_table_of_labels_may_hold_the_projectors_plus_and_minus(path):
    path.write_text("0.5 IIY-\n2 Z+0X\n-1 IIZZ")
    operator = SparseObservable.from_list([("IIY-", 0.5), ("Z+0X", 2), ("IIZZ", -1)])
    expected = SparsePauliOp.from_sparse_observable(operator).to_matrix()
    assert np.allclose(matrix_of(read_hamiltonian(str(path), None)), expected, atol=1e-15)


def test_a_phase_before_a_label(path):
    chain = rt.mps.MPS.product("00")
    assert [chain.expectation(text) for text in ("-iZZ", "jZI", "1jIZ")] == [-1j, 1j, 1j]
    path.write_text('{"-iZZ": 2j}')
    assert read_hamiltonian(str(path), None).values.tolist() == [2]


@pytest.mark.parametrize("show", [repr, lambda operator: str(operator.to_sparse_list())])
def test_the_projectors_of_a_sparse_observable_are_kept(show, path):
    operator = SparseObservable.from_list(
        [("I0+Z", 0.5), ("1Irl", 2), ("II-I", -1), ("IIII", 3), ("IIr1", 1)]
    )
    path.write_text(show(operator))
    expected = SparsePauliOp.from_sparse_observable(operator).to_matrix()
    assert np.allclose(matrix_of(read_hamiltonian(str(path), None)), expected, atol=1e-15)


def test_a_text_that_is_both_a_formula_and_a_label_is_refused():
    for expectation in (
        rt.mps.MPS.product("00").expectation,
        lambda text: rt.prepare.expectation([1, 0, 0, 0], text),
    ):
        with pytest.raises(ValueError, match="both a formula and a label"):
            expectation("-I")
        assert expectation(["- I", "0I", "1I"]).tolist() == [-1, 1, 0]


def test_a_word_that_could_be_a_label_among_projectors_is_refused(path):
    path.write_text('{"0Z": 1, "Z0": 1}')
    with pytest.raises(ValueError, match="Z0 is a label with projectors, or"):
        read_hamiltonian(str(path), None)
