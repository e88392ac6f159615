"""What the name of a column or an array says that it holds, and which of several hold the amplitudes."""

import re
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from .._base.types import Array

Role = Literal[
    "note",
    "noise",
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
# A word that makes a column the standard error of another.
NOISE = r"(?<![a-z0-9])(std_?err(or)?s?|standard.error|stds?(_?dev)?|err(or)?s?|sem|uncertainty)(?![a-z0-9])"
CHOOSE_ONE = 'choose one with key="NAME"'
_PROBABILITY = r"prob(s|abilit[a-z]*)?\d*"
_SQUARE = r".*(\^2|\*\*2|²)|(abs|norm|mod)_?(2|sq\w*)"
# The first that matches the lower-case name counts.
_NAMES: dict[Role, str] = {
    "note": r"notes?|comments?|remarks?|description",
    "index": r"|unnamed: 0|index|idx|id|[ijkn]|no\.?|nr\.?|row|#",
    "noise": rf".*{NOISE}.*",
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
MOST_WORDS_IN_A_NAME = 3
_NAMES_SHOWN = 12
_PATTERNS = {role: re.compile(pattern) for role, pattern in _NAMES.items()}


def spelled(name: str) -> str:
    """Return a name in lower case with underscores, as re_psi for RePsi."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name[:200]).lower()


def role_of(name: str | None) -> Role | None:
    """Return what a name says that its column holds, or None if it says nothing that we know."""
    if name is None:
        return None
    plain = spelled(name)
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(plain)), None)


def is_known(name: str) -> bool:
    """Say whether a name has a role, and is not just prose that holds a telling word."""
    role = role_of(name)
    is_a_stem = role == "label" and not _WHOLE_LABEL.fullmatch(spelled(name))
    if spelled(name) == "weight":  # of a term, or a probability
        return True
    return role is not None and not is_a_stem and len(name.split()) <= MOST_WORDS_IN_A_NAME


def _is_polar(name: str) -> bool:
    """Say whether a name means a modulus or a phase, even of something called an amplitude."""
    return bool(_PATTERNS["polar"].fullmatch(spelled(name)))


def amplitude_positions(names: Sequence[str]) -> list[int] | None:
    """Return the position of the amplitudes' name, or those of their real and imaginary parts; or None if the
    names do not tell.
    """
    if len(names) == 1:
        return [0]
    roles = list(map(role_of, names))
    amplitudes = [name for name, role in zip(names, roles, strict=True) if role == "amplitude"]
    if roles.count("real") == roles.count("imaginary") == 1 and all(map(_is_polar, amplitudes)):
        return [roles.index("real"), roles.index("imaginary")]
    rest = [i for i, role in enumerate(roles) if role not in ("note", "noise", "index", "coordinate")]
    if len(rest) > 1:
        rest = [i for i in rest if roles[i] != "probability"]
    if len(rest) != 1:
        return None
    is_beside_its_probability = len(names) - roles.count("index") == 2 and "probability" in roles
    return rest if is_beside_its_probability or roles[rest[0]] in ("amplitude", "probability") else None


def pick(names: Sequence[str], key: str | None, what: str = "arrays", other_remedy: str = "") -> list[int]:
    """Return where the amplitudes are among a file's arrays or columns: by `key`, or else by their names."""
    if not names:
        raise ValueError(f"there are no numeric {what}; save the state as numbers")
    if key is not None:
        if list(names).count(key) != 1:
            raise ValueError(f"{key!r} is not exactly one of the {what} ({listed(names)}); {CHOOSE_ONE}")
        return [list(names).index(key)]
    if (positions := amplitude_positions(names)) is not None:
        return positions
    require_no_phases(names)
    raise ValueError(f"there are several {what} ({listed(names)}); {CHOOSE_ONE}{other_remedy}")


def require_no_phases(names: Sequence[str]) -> None:
    """Refuse moduli and phases, since no choice among them gives the state."""
    if any(_is_polar(name) and re.search("phase|arg|angle", name.lower()) for name in names):
        raise ValueError(
            f"these are moduli and phases ({listed(names)}), which are not read; save the real and "
            "imaginary parts, under the names re and im"
        )


def picked_array(
    names: Sequence[str], key: str | None, load: Callable[[str], Array], what: str = "arrays"
) -> tuple[Array, str]:
    """Return the array that is meant, and its name."""
    chosen = [names[position] for position in pick(names, key, what)]
    return joined(*map(load, chosen)), " and ".join(chosen)


def joined(real: Array, imaginary: Array | None = None) -> Array:
    """Return real + i imaginary, or the first array alone if there is no second."""
    if imaginary is None:
        return real
    if real.shape != imaginary.shape:
        raise ValueError("the real and imaginary parts differ in length; add what is missing")
    if any(np.iscomplexobj(part) and part.imag.any() for part in (real, imaginary)):
        raise ValueError(f"real and imaginary parts must be real, and these are not; {CHOOSE_ONE}")
    whole = real.astype(np.result_type(real, imaginary, 1j))
    whole.imag = imaginary.real
    return whole


def listed(names: Sequence[str]) -> str:
    """Return the first few names, for a message that asks the user to choose one."""
    return ", ".join(name[:70] for name in names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
