"""How people and libraries spell a Pauli word.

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

_LETTER = r"(?:(?:cirq|qml)\.)?(?:(?:Pauli)?[IXYZ]|Identity)"
_SITE = r"_?\d++|\((?:\d+|q\(\d+\)|cirq\.LineQubit\(\d+\)|wires=\[\d+\])\)"
_FACTOR = rf"(?:{_LETTER}(?:{_SITE})|I\(\[[\d, ]*\]\))"
_PLAIN_FACTORS = r"[IXYZ](?!0\d)\d++(?: [IXYZ](?!0\d)\d++)*+"  # by far the commonest, and quicker to match
_CALLS = r"[IXYZ]\(\d++\)(?: @ [IXYZ]\(\d++\))*+"  # likewise
_FACTORS = rf"(?:{_PLAIN_FACTORS}|{_CALLS}|{_FACTOR})(?:[ \t]*+[*@]?[ \t]*+{_FACTOR})*"
_CIRQ_SET = r"frozenset\((?:\{(?:\(cirq\.LineQubit\(\d+\), cirq\.[XYZ]\)(?:, )?)+\})?\)"
CONSTANT = r"(?i:(?:constant|const|offset|identity)(?:[ _]term)?)"
BARE_WORD = rf"(?:[IXYZ]++|{_FACTORS}|I\(\)|cirq\.PauliString\(\)|{_CIRQ_SET}|{CONSTANT})(?![\w(.])"
_QISKITS_FACTORS = r"\((?:[-+01rlXYZ]_\d++ ?)*\)"  # as a SparseObservable is printed
WORD = rf"(?:{BARE_WORD}|\[ *(?:{_FACTORS} *)?\]|\({_FACTORS}\)|{_QISKITS_FACTORS})"
# These two are words only where they fill a cell, since in a formula they would be sums and products.
_SIGNED_WORD = rf"(?P<phase>[-+]?1?[ij]|[-+])(?P<word>{BARE_WORD})"
_PROJECTOR_LABEL = r"(?=.*[IXYZ])[IXYZ01+\-rl]++"

_PLAIN_WORD = re.compile(rf"(\[)?([IXYZ]++|{_PLAIN_FACTORS})(?(1)\])", re.ASCII)
_WORD_IN_A_CELL = re.compile(rf"{WORD}|{_SIGNED_WORD}|(?P<label>{_PROJECTOR_LABEL})", re.ASCII)
# One small letter alone is more likely the name of an axis, or an imaginary unit.
IN_LOWER_CASE = r"[ixyz]\d+(?: ?[ixyz]\d+)*|[ixyz]{2,}"
_WITHOUT_MARKS = str.maketrans("*", " ", "()_q")
_CIRQS_FACTOR = re.compile(r"t\((\d+)\), cirq\.(.)")
_LETTER_AND_SITE = re.compile(r"([IXYZ]|[-+01rl](?=_))\D*+0*(\d+)", re.ASCII)


def plain_word(text: str) -> str:
    """Return a `WORD` in its plain spelling."""
    if plain := _PLAIN_WORD.fullmatch(text):
        return plain[2]
    if text.startswith("frozenset"):
        return " ".join([letter + site for site, letter in _CIRQS_FACTOR.findall(text)]) or IDENTITY
    if plain := _PLAIN_WORD.fullmatch(text.replace(" @", "").translate(_WITHOUT_MARKS)):
        return plain[2]
    if "[" in text[1:]:
        parts = re.findall(r"([IXYZ])([^IXYZ]*)", text)
        factors = [(letter, str(int(site))) for letter, sites in parts for site in re.findall(r"\d+", sites)]
    elif "_" in text:
        factors = [(each.translate(TO_PLAIN_LETTERS), site) for each, site in _LETTER_AND_SITE.findall(text)]
    else:
        factors = _LETTER_AND_SITE.findall(text)
    return " ".join(map("".join, factors)) or IDENTITY


def word_in_cell(cell: str) -> tuple[str, complex] | None:
    """Return the word that fills a cell, in its plain spelling, and the sign or phase before it; or None."""
    if plain := _PLAIN_WORD.fullmatch(cell):
        return plain[2], 1
    found = _WORD_IN_A_CELL.fullmatch(cell)
    if found is None:
        return (plain_word(cell.upper()), 1) if re.fullmatch(IN_LOWER_CASE, cell, re.ASCII) else None
    if found["label"]:
        return cell.translate(TO_PLAIN_LETTERS), 1
    if not (phase := found["phase"]):
        return plain_word(cell), 1
    sign = -1 if phase[0] == "-" else 1
    return plain_word(found["word"]), sign * 1j if phase[-1] in "ij" else sign


def is_label(word: str) -> bool:
    """Return whether a word in its plain spelling has a letter for every qubit, and so has two ends."""
    return word.isalpha() and word != IDENTITY
