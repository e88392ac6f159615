"""How people and libraries spell a coefficient and a Pauli word.

A *word* is a product of Pauli matrices, and perhaps of projectors onto their eigenstates. It is either a
label with a letter for every qubit, such as "IZZ", or factors with their sites, such as "Z0 Z1". These two
are its *plain* spellings. In them the projectors are letters too, so that no digit has two meanings.
"""

import re

IDENTITY = "I"
# Qiskit writes the projectors as 0, 1, +, -, r and l. Each is (I + sign * Pauli) / 2.
PROJECTORS = {"u": ("Z", 1), "d": ("Z", -1), "p": ("X", 1), "m": ("X", -1), "r": ("Y", 1), "l": ("Y", -1)}
TO_PLAIN_LETTERS = str.maketrans("01+-", "udpm")
TO_QISKITS_LETTERS = str.maketrans("udpm", "01+-")
QISKITS_LETTERS = "IXYZ01+-rl"

REAL = r"(?:\d++\.?+\d*+|\.\d++)(?:[eEdDf][-+]?\d++)?+(?!\.)"
_UNIT = r"(?:im|[ij])(?![a-z])"
UNSIGNED = rf"{REAL}(?:{_UNIT})?"
COMPLEX = rf"{REAL} *[-+] *{REAL}{_UNIT}"
PHASE = r"[ij](?=[IXYZ]+\b)"  # as in Qiskit's label -iXX
PAIR = rf"\( *[-+]?{REAL} *, *[-+]?{REAL} *\)"  # a complex number in Fortran and C++
NUMPY_SCALAR = r"(?:np|numpy)\.(?:float|complex|int)\d+"
# Spreadsheets write -0.5 as (0.5), so a real number in parentheses is no coefficient unless it is signed.
BRACKETED = (
    rf"\((?:(?:[-+] *)?{COMPLEX}|[-+]{UNSIGNED}|{REAL}{_UNIT})\)|{PAIR}"
    rf"|{NUMPY_SCALAR}\(-?(?:{COMPLEX}|{UNSIGNED})\)"
)
COEFFICIENT = rf"(?:(?:[-+] *)?{COMPLEX}|[-+]?{UNSIGNED}|{BRACKETED})"

_LETTER = r"(?:(?:cirq|qml)\.)?(?:(?:Pauli)?[IXYZ]|Identity)"
_SITE = r"_?\d++|\((?:\d+|q\(\d+\)|cirq\.LineQubit\(\d+\)|wires=\[\d+\])\)"
_FACTOR = rf"(?:{_LETTER}(?:{_SITE})|I\(\[[\d, ]*\]\))"
_PLAIN_FACTORS = r"[IXYZ](?!0\d)\d++(?: [IXYZ](?!0\d)\d++)*+"  # by far the commonest, and quicker to match
_FACTORS = rf"(?:{_PLAIN_FACTORS}|{_FACTOR})(?:[ \t]*+[*@]?[ \t]*+{_FACTOR})*"
_CIRQ_SET = r"frozenset\((?:\{(?:\(cirq\.LineQubit\(\d+\), cirq\.[XYZ]\)(?:, )?)+\})?\)"
_CONSTANT = r"(?i:(?:constant|const|offset|identity)(?:[ _]term)?)"
BARE_WORD = rf"(?:[IXYZ]++|{_FACTORS}|I\(\)|cirq\.PauliString\(\)|{_CIRQ_SET}|{_CONSTANT})(?![\w(.])"
_QISKITS_FACTORS = r"\((?:[-+01rlXYZ]_\d++ ?)*\)"  # as a SparseObservable is printed
WORD = rf"(?:{BARE_WORD}|\[ *(?:{_FACTORS} *)?\]|{_QISKITS_FACTORS})"
# These two are words only where they fill a cell, since in a formula they would be sums and products.
_SIGNED_WORD = rf"(?P<phase>[-+]?1?[ij]|[-+])(?P<word>{BARE_WORD})"
_PROJECTOR_LABEL = r"(?=.*[IXYZ])[IXYZ01+\-rl]++"

_IS_COEFFICIENT = re.compile(COEFFICIENT, re.ASCII)
_IS_PLAIN_WORD = re.compile(rf"\[?([IXYZ]+|{_PLAIN_FACTORS})\]?")
_IS_WORD_IN_A_CELL = re.compile(rf"{WORD}|{_SIGNED_WORD}|(?P<label>{_PROJECTOR_LABEL})|", re.ASCII)
_PYTHON_SPELLING = str.maketrans("dDfi", "eeej", " ()m")


def is_coefficient(text: str) -> bool:
    """Return whether the text is one real or complex number."""
    return bool(_IS_COEFFICIENT.fullmatch(text))


def coefficient_of(text: str) -> complex:
    """Return the number that the text spells. It is a float unless it was written as complex."""
    try:
        return float(text)
    except ValueError:
        plain = text[max(0, text.find("(")) :].translate(_PYTHON_SPELLING)
    if "," in plain:
        real, imaginary = plain.split(",")
        return complex(float(real), float(imaginary))
    return complex(plain) if plain.endswith("j") else float(plain)


def word_of(text: str) -> str:
    """Return a word of a formula in its plain spelling."""
    if plain := _IS_PLAIN_WORD.fullmatch(text):
        return plain[1]
    if text.startswith("frozenset"):
        factors = [(letter, site) for site, letter in re.findall(r"(\d+)\), cirq\.(\w)", text)]
    elif "[" in text[1:]:
        parts = re.findall(r"([IXYZ])([^IXYZ]*)", text)
        factors = [(letter, site) for letter, sites in parts for site in re.findall(r"\d+", sites)]
    else:
        factors = re.findall(r"([IXYZ]|[-+01rl](?=_))\D*(\d+)", text)
    spelled = (letter.translate(TO_PLAIN_LETTERS) + (site.lstrip("0") or "0") for letter, site in factors)
    return " ".join(spelled) or IDENTITY


def is_word(cell: str) -> bool:
    """Return whether a cell of a table or a list is one Pauli word. An empty cell is the identity."""
    return bool(_IS_WORD_IN_A_CELL.fullmatch(cell))


def word_in_cell(cell: str) -> tuple[str, complex]:
    """Return a cell's word in its plain spelling, and the sign or phase that stands before it."""
    if plain := _IS_PLAIN_WORD.fullmatch(cell):
        return plain[1], 1
    found = _IS_WORD_IN_A_CELL.fullmatch(cell)
    assert found is not None
    if found["label"]:
        return cell.translate(TO_PLAIN_LETTERS), 1
    if not found["phase"]:
        return word_of(cell), 1
    phase = found["phase"]
    return word_of(found["word"]), coefficient_of(phase if phase[-1] in "ij" else f"{phase}1")


def is_label(word: str) -> bool:
    """Return whether a word in its plain spelling has a letter for every qubit, and so has two ends."""
    return word.isalpha() and word != IDENTITY
