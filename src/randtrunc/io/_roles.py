"""What the name of a column or an array says that it holds."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from .._base.types import Array

Role = Literal[
    "note", "index", "real", "imaginary", "probability", "alpha", "beta", "amplitude", "label", "coordinate"
]
# The first that matches the lower-case name counts.
_NAMES: dict[Role, str] = {
    "note": r"notes?|comments?|remarks?|description",
    "index": r"|unnamed: 0|index|idx|id|[ijkn]|no\.?|nr\.?|row|#",
    "real": r"(.*[\W_])?(re|real|realpart|realteil)([\W_].*)?",
    "imaginary": r"(.*[\W_])?(im|imag|imaginary|imagpart|imagin.rteil)([\W_].*)?",
    "probability": r"(.*[\W_])?(prob\w*|counts?|shots|freq\w*|population|density|quasi_dists?)"
    r"|.*(\^2|\*\*2|²)|(abs|norm|mod)_?(2|sq\w*)",
    "alpha": r".*alpha.*|up|a_?str|str_?a",
    "beta": r".*beta.*|down|b_?str|str_?b",
    "amplitude": r"(.*[\W_])?(amp|amplitudes?|coef\w*|psi|wavefunction)(\W.*)?|values?|ci?",
    "label": r".*(bit|basis|label|config|ket|state|det|outcome|pauli).*",
    "coordinate": r"[xyzrtq]|position|pos|time|grid|site|coord\w*",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _NAMES.items()}
_NAMES_SHOWN = 12


def role_of(name: str) -> Role | None:
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(name[:200].lower())), None)


def amplitude_positions(names: Sequence[str]) -> list[int] | None:
    """The one name of the amplitudes, or those of their real and imaginary parts. None if that is open."""
    roles = list(map(role_of, names))
    if len(names) == 1:
        return [0]
    if roles.count("real") == roles.count("imaginary") == 1 and "amplitude" not in roles:
        return [roles.index("real"), roles.index("imaginary")]
    rest = [i for i, role in enumerate(roles) if role not in ("note", "index", "coordinate")]
    if len(rest) > 1:
        rest = [i for i in rest if roles[i] != "probability"]
        return rest if len(rest) == 1 and roles[rest[0]] == "amplitude" else None
    return rest if rest and roles[rest[0]] in ("amplitude", "probability") else None


def pick(names: Sequence[str], key: str | None, what: str = "arrays") -> list[int]:
    """Where the amplitudes are among a file's arrays or columns: by `key`, or else by their names."""
    if not names:
        raise ValueError(f"there are no numeric {what}; save the state as numbers")
    if key is None and (positions := amplitude_positions(names)) is not None:
        return positions
    if key is not None and list(names).count(key) == 1:
        if role_of(key) == "real" and "imaginary" in map(role_of, names):
            warnings.warn(f"--key {key} reads the real parts alone; leave it out for both", stacklevel=2)
        return [list(names).index(key)]
    listed = ", ".join(name[:40] for name in names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
    problem = f"there are several {what}" if key is None else f"{key!r} is not exactly one of the {what}"
    raise ValueError(f"{problem} ({listed}); choose one with --key")


def picked_array(
    names: Sequence[str], key: str | None, load: Callable[[str], Array], what: str = "arrays"
) -> tuple[Array, str]:
    """The array that is meant, and its name."""
    chosen = [names[position] for position in pick(names, key, what)]
    return joined(*map(load, chosen)), chosen[0]


def joined(real: Array, imaginary: Array | None = None) -> Array:
    if imaginary is None:
        return real
    if real.shape != imaginary.shape:
        raise ValueError("the real and imaginary parts differ in length; add what is missing")
    if real.imag.any() or imaginary.imag.any():
        raise ValueError("real and imaginary parts need two real columns; check --layout")
    return np.asarray(real + 1j * imaginary)
