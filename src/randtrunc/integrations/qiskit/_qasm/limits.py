"""Refuse an OpenQASM file that is past a size limit, before any parser builds its objects."""

import collections
import re

from ...._base.files import PathLike
from ...._base.state import MAX_SITES
from ...._circuits.programs.gates import MAX_GATES

_REGISTER = re.compile(r"\b(?:([qc])reg\s+(\w+)\s*|(qu|)bit\s*)\[([^\]]*)\]\s*(\w*)")
DEFINITION = re.compile(r"\bgate\s+(\w+)[^{]*\{([^}]*)\}")
_WHOLE_OPERAND = re.compile(r"[\s,)](\w+)\s*(?=,|->|$)")
_SLICE = re.compile(r"(\w+)\s*\[((?:\s*\d{0,9}\s*:){1,2}\s*\d{0,9}\s*)\]")


def require_size_within_limit(code: str, path: PathLike) -> None:
    """Raise a ValueError if the code, which has no comments, declares too many bits or gates.

    Qiskit builds an object for every bit, and a few nested gate definitions can stand for billions of gates.
    """
    if re.search(r"\[\s*\d{19}", code):  # Qiskit's parser panics on these
        raise ValueError(f"{path} has an index or size far past the limit of {MAX_SITES}; correct it")
    widths = _register_widths(code, path)
    sizes: dict[str, int] = {}

    def expanded(body: str) -> int:
        return body.count(";") + sum(sizes.get(word, 0) for word in re.findall(r"\w+", body))

    for name, body in DEFINITION.findall(code):
        sizes[name] = expanded(body)
    total = 0
    for statement, repeats in collections.Counter(DEFINITION.sub("", code).split(";")[:-1]).items():
        # A gate on a whole register is one on each of its qubits, or on those of a slice.
        whole = [widths.get(name, 1) for name in _WHOLE_OPERAND.findall(statement)]
        sliced = [_slice_length(limits, widths.get(name, 1)) for name, limits in _SLICE.findall(statement)]
        is_one = re.search(r"\b(barrier|qubit|delay)\b", statement)
        total += repeats * expanded(statement + ";") * (1 if is_one else max([1, *whole, *sliced]))
    if total > MAX_GATES:
        raise ValueError(f"{path} expands to more than {MAX_GATES} gates; use a shorter circuit")


def _register_widths(code: str, path: PathLike) -> dict[str, int]:
    """Return the width of each quantum register by its name, and refuse too many qubits or bits."""
    widths = {}
    qubits = 1 + max(map(int, re.findall(r"\$(\d{1,18})", code)), default=-1)
    bits = 0
    for old_kind, old_name, new_kind, size, new_name in _REGISTER.findall(code):
        if not re.fullmatch(r"\s*[0-9_]*[0-9]\s*", size):
            continue  # an expression, which is checked once its value is known
        count = int(size.replace("_", "").strip().lstrip("0")[:18] or 0)
        if "q" in old_kind + new_kind:
            widths[old_name or new_name] = count
            qubits += count
        else:
            bits += count
    if max(qubits, bits) > MAX_SITES:
        raise ValueError(f"{path} declares more than the limit of {MAX_SITES} qubits or bits; use fewer")
    return widths


def _slice_length(limits: str, width: int) -> int:
    first, *step, last = (each.strip() for each in limits.split(":"))
    stride = int(step[0] or 1) if step else 1
    return len(range(int(first or 0), min(width, int(last or width) + 1), max(1, stride)))
