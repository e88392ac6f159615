"""Pick the amplitudes among named columns or arrays."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._base.messages import ReadWarning, warn_the_caller
from ..._base.types import Array
from .._tables.names import is_polar, role_of

_NAMES_SHOWN = 12


class SeveralArraysError(ValueError):
    """The file holds several arrays or columns, and their names do not say which is the state."""

    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = names


def amplitude_positions(names: Sequence[str]) -> list[int] | None:
    """Return the position of the amplitudes' name, or those of their real and imaginary parts; or None if the
    names do not tell.
    """
    if len(names) == 1:
        return [0]
    roles = list(map(role_of, names))
    amplitudes = [name for name, role in zip(names, roles, strict=True) if role == "amplitude"]
    are_derived = all(map(is_polar, amplitudes))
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
    """Return where the amplitudes are among a file's arrays or columns: by `key`, or else by their names."""
    if not names:
        raise ValueError(f"there are no numeric {what}; save the state as numbers")
    if key is None and (positions := amplitude_positions(names)) is not None:
        return positions
    if key is not None and list(names).count(key) == 1:
        if role_of(key) == "real" and "imaginary" in map(role_of, names):
            warn_the_caller(f"--key {key} reads the real parts alone; leave it out for both", ReadWarning)
        return [list(names).index(key)]
    choices = f"({listed(names)}); choose one with --key"
    if key is None:
        raise SeveralArraysError(f"there are several {what} {choices}", names)
    raise ValueError(f"{key!r} is not exactly one of the {what} {choices}")


def listed(names: Sequence[str]) -> str:
    """Return the first few names, for a message that asks the user to choose one."""
    return ", ".join(name[:70] for name in names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)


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
    if real.imag.any() or imaginary.imag.any():
        raise ValueError("real and imaginary parts need two real columns; check --layout")
    return np.asarray(real + 1j * imaginary)
