"""What the name of a column or an array says that it holds."""

import re
from typing import Literal

Role = Literal[
    "note",
    "index",
    "real",
    "imaginary",
    "probability",
    "alpha",
    "beta",
    "amplitude",
    "polar",
    "label",
    "coordinate",
]
NUMBER_ROLES = ("real", "imaginary", "probability", "amplitude", "polar")
LABEL_ROLES = ("label", "alpha", "beta")
_PROBABILITY = r"prob(s|abilit[a-z]*)?\d*"
_SQUARE = r".*(\^2|\*\*2|²)|(abs|norm|mod)_?(2|sq\w*)"
# The first that matches the lower-case name counts.
_NAMES: dict[Role, str] = {
    "note": r"notes?|comments?|remarks?|description",
    "index": r"|unnamed: 0|index|idx|id|[ijkn]|no\.?|nr\.?|row|#",
    "real": r"(.*[\W_])?(re|real|realpart|realteil)([\W_].*)?",
    "imaginary": r"(.*[\W_])?(im|imag|imaginary|imagpart|imagin.rteil)([\W_].*)?",
    "probability": rf"(.*[\W_])?{_PROBABILITY}([\W_](?!amp|coef).*)?|{_SQUARE}"
    r"|(.*[\W_])?(counts?|shots|freq(s|uency|uencies)?|population|density|quasi_dists?)",
    "alpha": r".*alpha.*|up|a_?str|str_?a",
    "beta": r".*beta.*|down|b_?str|str_?b",
    "amplitude": r"(.*[\W_])?(amp|amplitudes?|coef\w*|psi|wavefunction)(\W.*)?|values?|ci?",
    "polar": r"(.*[\W_])?(abs|modulus|magnitude|phase|arg|angle)([\W_].*)?|\|.*\|",
    "label": r".*(bit|basis|label|config|ket|state|det|outcome|pauli).*",
    "coordinate": r"[xyzrtq]|position|pos|time|grid|site|coord\w*",
}
# A header's name counts for a label wherever it holds the stem, but "orbital" in a comment does not.
_WHOLE_LABEL = re.compile(
    r"(.*[\W_])?(bit(str(ing)?)?|basis|label|config(uration)?|ket|state|det(erminant)?|outcome|pauli|qubit)s?"
    r"([\W_].*)?"
)
_MOST_WORDS_IN_A_NAME = 3
_PATTERNS = {role: re.compile(pattern) for role, pattern in _NAMES.items()}


def _spelled(name: str) -> str:
    """Return a name in lower case with underscores, as re_psi for RePsi."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name[:200]).lower()


def role_of(name: str) -> Role | None:
    """Return what a name says that its column holds, or None if it says nothing that we know."""
    spelled = _spelled(name)
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(spelled)), None)


def is_known(name: str) -> bool:
    """Say whether a name has a role, and is not just prose that holds a telling word."""
    role = role_of(name)
    is_a_stem = role == "label" and not _WHOLE_LABEL.fullmatch(_spelled(name))
    return role is not None and not is_a_stem and len(name.split()) <= _MOST_WORDS_IN_A_NAME


def is_surely_probability(name: str) -> bool:
    """Say whether a name can only mean probabilities or counts."""
    return bool(re.fullmatch(rf"{_PROBABILITY}|counts?|shots|quasi_dists?|{_SQUARE}", _spelled(name)))


def is_polar(name: str) -> bool:
    """Say whether a name means a modulus or a phase, even of something called an amplitude."""
    return bool(_PATTERNS["polar"].fullmatch(_spelled(name)))
