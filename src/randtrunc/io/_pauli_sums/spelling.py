"""How people and libraries spell a coefficient and a Pauli word.

A *word* is a product of Pauli matrices. It is either a label with a letter for every qubit, such as "IZZ", or
factors with their sites, such as "Z0 Z1".
"""

import re

IDENTITY = "I"

_REAL = r"(?:\d++\.?+\d*+|\.\d++)(?:[eEdDf][-+]?\d++)?+"
_UNIT = r"(?:im|[ij])(?![a-z])"
UNSIGNED = rf"{_REAL}(?:{_UNIT})?"
COMPLEX = rf"(?:[-+] *)?{_REAL} *[-+] *{_REAL}{_UNIT}"
PAIR = rf"\( *[-+]?{_REAL} *, *[-+]?{_REAL} *\)"  # a complex number in Fortran and C++
NUMPY_SCALAR = r"(?:np|numpy)\.(?:float|complex|int)\d+"
# Spreadsheets write -0.5 as (0.5), so a real number in parentheses is no coefficient unless it is signed.
COEFFICIENT = (
    rf"(?:{COMPLEX}|[-+]?{UNSIGNED}|{NUMPY_SCALAR}\((?:{COMPLEX}|-?{UNSIGNED})\)"
    rf"|\((?:{COMPLEX}|[-+]{UNSIGNED}|{_REAL}{_UNIT})\)|{PAIR})"
)

_LETTER = r"(?:(?:cirq|qml)\.)?(?:(?:Pauli)?[IXYZ]|Identity)"
_SITE = r"_?\d++|\((?:\d+|q\(\d+\)|cirq\.LineQubit\(\d+\)|wires=\[\d+\])\)"
_FACTOR = rf"(?:{_LETTER}(?:{_SITE})|I\(\[[\d, ]*\]\))"
_PLAIN_FACTORS = r"[IXYZ]\d++(?: [IXYZ]\d++)*+"  # by far the commonest, and much quicker to match
_FACTORS = rf"(?:{_PLAIN_FACTORS}|{_FACTOR})(?:[ \t]*[*@]?[ \t]*{_FACTOR})*"
_CIRQ_SET = r"frozenset\((?:\{(?:\(cirq\.LineQubit\(\d+\), cirq\.[XYZ]\)(?:, )?)+\})?\)"
_CONSTANT = r"(?i:(?:constant|const|offset|identity)(?:[ _]term)?)"
BARE_WORD = rf"(?:[IXYZ]++|{_FACTORS}|I\(\)|cirq\.PauliString\(\)|{_CIRQ_SET}|{_CONSTANT})(?![\w(])"
WORD = rf"(?:{BARE_WORD}|\[ *(?:{_FACTORS} *)?\]|\(\))"

_IS_COEFFICIENT = re.compile(COEFFICIENT, re.ASCII)
_IS_WORD = re.compile(WORD, re.ASCII)
_IS_PLAIN_WORD = re.compile(rf"\[?([IXYZ]+|{_PLAIN_FACTORS})\]?")
_PYTHON_SPELLING = str.maketrans("dDfi", "eeej", " ()m")


def is_coefficient(text: str) -> bool:
    """Return whether the text is one real or complex number."""
    return bool(_IS_COEFFICIENT.fullmatch(text))


def is_word(text: str) -> bool:
    """Return whether the text is one Pauli word. Empty text is the identity."""
    return not text or bool(_IS_WORD.fullmatch(text))


def coefficient_of(text: str) -> complex:
    """Return the number that the text spells. It is a float unless it was written as complex."""
    if text.startswith("n"):
        text = text[text.index("(") :]
    plain = text.translate(_PYTHON_SPELLING)
    if "," in plain:
        real, imaginary = plain.split(",")
        return complex(float(real), float(imaginary))
    return complex(plain) if plain.endswith("j") else float(plain)


def word_of(text: str) -> str:
    """Return the word in its plain spelling: a label such as "IZZ", factors such as "Z0 Z1", or "I"."""
    if plain := _IS_PLAIN_WORD.fullmatch(text):
        return plain[1]
    if text.startswith("frozenset"):
        factors = [(letter, site) for site, letter in re.findall(r"(\d+)\), cirq\.(\w)", text)]
    else:
        parts = re.findall(r"([IXYZ])([^IXYZ]*)", text)
        factors = [(letter, site) for letter, sites in parts for site in re.findall(r"\d+", sites)]
    return " ".join(f"{letter}{site}" for letter, site in factors) or IDENTITY


def is_label(word: str) -> bool:
    """Return whether a word in its plain spelling has a letter for every qubit, and so has two ends."""
    return word.isalpha() and word != IDENTITY
