"""What a checkpoint knows its run by: each thing that can change a value, under its own name."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.extras import needs_extra

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit

_PROJECTIONS = 8  # onto random directions; a change would have to be nearly orthogonal to them all
_SAME_WITHIN = 1e-9  # relative; a solver's last digits differ by less
_LONGEST_SHOWN = 60


class Fingerprint(NamedTuple):
    """A hash of a value's words, and random projections of its numbers.

    A solver that is run again gives other last digits, so numbers are compared and not hashed.
    """

    digest: str
    projections: list[float]

    def matches(self, other: "Fingerprint") -> bool:
        """Return whether the two are of the same words, and of the same numbers up to rounding."""
        tolerance = _SAME_WITHIN * max(1.0, *map(abs, self.projections))
        return self.digest == other.digest and np.allclose(self.projections, other.projections, 0, tolerance)


def fingerprint_of(parts: Iterable[Any]) -> Fingerprint:
    """Return the fingerprint of words, numbers and arrays.

    Every step of this is part of the stored format.
    """
    digest = hashlib.sha256()
    projections = np.zeros(_PROJECTIONS)
    rng = np.random.Generator(np.random.PCG64(0))
    for part in parts:
        array = np.asarray(part)
        digest.update(str(array.shape).encode())
        if array.dtype.kind not in "fc":
            digest.update(str(array.tolist()).encode())
            continue
        numbers = np.append(array.real, array.imag)
        projections += [(rng.random(numbers.size) - 0.5) @ numbers for _ in range(_PROJECTIONS)]
    return Fingerprint(digest.hexdigest(), projections.tolist())


def described(value: Any) -> str | Fingerprint:
    """Return a short value as text, which a message can show, and any other as its fingerprint."""
    is_short = value is None or isinstance(value, str | int | float | np.generic)
    return str(value) if is_short else fingerprint_of(_leaves(value))


def differences(stored: dict[str, Any], present: dict[str, str | Fingerprint]) -> list[str]:
    """Return a phrase for each thing that has changed. `stored` is as JSON gives it back.

    An option that only one side has is taken for None on the other. But a library's new release adds options,
    so one that has never been stored counts only if it is a member of a dictionary that the user fills.
    """
    phrases = []
    for name in {**stored, **present}:
        if (name not in stored or name not in present) and not re.search(
            r"_options\.|experimental\.|^seed$", name
        ):
            continue
        before = stored.get(name, "None")
        now = present.get(name, "None")
        if (
            isinstance(before, list | tuple)
            and isinstance(now, Fingerprint)
            and now.matches(Fingerprint(*before))
        ):
            continue
        is_shown = all(isinstance(text, str) and len(text) <= _LONGEST_SHOWN for text in (before, now))
        if before != now:
            phrases.append(f"{name} (then {before}, now {now})" if is_shown else name)
    return phrases


def _leaves(value: Any) -> Iterator[Any]:
    """Yield the words and arrays in a nested value, such as a noise model."""
    for conversion in ("to_sparse_list", "to_dict"):
        if hasattr(value, conversion):
            value = getattr(value, conversion)()
    if isinstance(value, dict):
        # Aer gives each error a random id.
        value = [(key, member) for key, member in value.items() if key != "id"]
    if isinstance(value, list | tuple) and value and all(isinstance(member, float) for member in value):
        yield np.array(value)
    elif isinstance(value, list | tuple | Iterator):
        for member in value:
            yield from _leaves(member)
    elif value is None or isinstance(value, str | int | float | complex | np.ndarray | np.generic):
        yield value
    else:
        text = repr(value)
        yield type(value).__name__ if re.search(" at 0x|UUID", text) else text


def contents_of(circuit: QuantumCircuit) -> Iterator[Any]:
    """Yield all that a circuit does, as words and numbers. The names that Qiskit makes up are left out."""
    for instruction in circuit.data:
        operation = instruction.operation
        yield [circuit.find_bit(bit).index for bit in (*instruction.qubits, *instruction.clbits)]
        has_a_matrix = any(isinstance(parameter, np.ndarray) for parameter in operation.params)
        is_composite = not (instruction.is_standard_gate() or has_a_matrix)
        if is_composite and getattr(operation, "definition", None) is not None:
            yield from contents_of(operation.definition)
            continue
        yield operation.name
        yield str([getattr(operation, name, None) for name in ("condition", "modifiers", "base_op")])
        for parameter in operation.params:
            if isinstance(parameter, QuantumCircuit):
                yield from contents_of(parameter)
            else:
                yield parameter if isinstance(parameter, float | complex | np.ndarray) else str(parameter)
