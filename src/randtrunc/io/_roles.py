"""What the name of a column or an array says that it holds."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from .._base.types import Array
from ._state import ReadWarning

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
_NAMES_SHOWN = 12


def _spelled(name: str) -> str:
    """RePsi as re_psi."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name[:200]).lower()


def role_of(name: str) -> Role | None:
    spelled = _spelled(name)
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(spelled)), None)


def is_known(name: str) -> bool:
    role = role_of(name)
    is_a_stem = role == "label" and not _WHOLE_LABEL.fullmatch(_spelled(name))
    return role is not None and not is_a_stem and len(name.split()) <= _MOST_WORDS_IN_A_NAME


def is_surely_probability(name: str) -> bool:
    return bool(re.fullmatch(rf"{_PROBABILITY}|counts?|shots|quasi_dists?|{_SQUARE}", _spelled(name)))


def amplitude_positions(names: Sequence[str]) -> list[int] | None:
    """The one name of the amplitudes, or those of their real and imaginary parts. None if that is open."""
    if len(names) == 1:
        return [0]
    roles = list(map(role_of, names))
    amplitudes = [name for name, role in zip(names, roles, strict=True) if role == "amplitude"]
    are_derived = all(_PATTERNS["polar"].fullmatch(_spelled(name)) for name in amplitudes)
    if roles.count("real") == roles.count("imaginary") == 1 and are_derived:
        return [roles.index("real"), roles.index("imaginary")]
    rest = [i for i, role in enumerate(roles) if role not in ("note", "index", "coordinate")]
    if len(rest) > 1:
        rest = [i for i in rest if roles[i] != "probability"]
    if len(rest) != 1:
        return None
    is_beside_its_probability = len(names) - roles.count("index") == 2 and "probability" in roles
    return rest if is_beside_its_probability or roles[rest[0]] in ("amplitude", "probability") else None


def pick(names: Sequence[str], key: str | None, what: str = "arrays") -> list[int]:
    """Where the amplitudes are among a file's arrays or columns: by `key`, or else by their names."""
    if not names:
        raise ValueError(f"there are no numeric {what}; save the state as numbers")
    if key is None and (positions := amplitude_positions(names)) is not None:
        return positions
    if key is not None and list(names).count(key) == 1:
        if role_of(key) == "real" and "imaginary" in map(role_of, names):
            warnings.warn(f"--key {key} reads the real parts alone; leave it out for both", ReadWarning, 2)
        return [list(names).index(key)]
    listed = ", ".join(name[:40] for name in names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
    problem = f"there are several {what}" if key is None else f"{key!r} is not exactly one of the {what}"
    raise ValueError(f"{problem} ({listed}); choose one with --key")


def picked_array(
    names: Sequence[str], key: str | None, load: Callable[[str], Array], what: str = "arrays"
) -> tuple[Array, str]:
    """The array that is meant, and its name."""
    chosen = [names[position] for position in pick(names, key, what)]
    return joined(*map(load, chosen)), " and ".join(chosen)


def joined(real: Array, imaginary: Array | None = None) -> Array:
    if imaginary is None:
        return real
    if real.shape != imaginary.shape:
        raise ValueError("the real and imaginary parts differ in length; add what is missing")
    if real.imag.any() or imaginary.imag.any():
        raise ValueError("real and imaginary parts need two real columns; check --layout")
    return np.asarray(real + 1j * imaginary)
