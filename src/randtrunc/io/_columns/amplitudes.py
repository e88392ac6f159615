"""From the numbers that were chosen to a state, with a line that says what was read."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from ..._base.checks import floating_array, require_finite
from ..._base.state import State
from ..._base.text import counted
from ..._base.types import Array
from .._tables.names import is_surely_probability, role_of
from .._tables.table import Hints
from . import contents
from .choice import joined
from .labels import Labels

_MAY_BE_PROBABILITIES = (
    "the values look like probabilities or counts; give --values probabilities to take their square roots, "
    "or --values amplitudes to use them as they are"
)


class ParsedState(NamedTuple):
    """A state as a reader found it, with the warnings that the user should get."""

    state: State
    warnings: tuple[str, ...] = ()

    def with_warnings(self, *warnings: str) -> Self:
        """Return this with further warnings."""
        return self._replace(warnings=(*self.warnings, *warnings))

    def with_source(self, source: str) -> Self:
        """Return this with a phrase added to the state's description, which says where the numbers stood."""
        description = "; ".join(filter(None, [self.state.description, source]))
        return self._replace(state=dataclasses.replace(self.state, description=description))


def from_array(array: Array, hints: Hints, name: str | None = None) -> ParsedState:
    """Return the state in an array whose file declares its shape, so that two columns are a matrix."""
    if hints.key is not None and name is None:
        raise ValueError("the file holds one unnamed array; leave out --key")
    if hints.layout == "labelled":
        raise ValueError("--layout labelled is for text and JSON; choose another layout")
    if array.size == 0:
        raise ValueError("the array is empty; a state needs at least one amplitude")
    array = floating_array(array, "the array")
    require_finite(array, "entry ")
    if hints.layout == "complex":
        array = np.atleast_2d(array)
        if array.shape[1:] != (2,):
            raise ValueError(f"real and imaginary parts need two real columns, not shape {array.shape}")
        array = joined(*array.T)
    elif hints.layout == "vector" or (hints.layout is None and array.size in (1, *array.shape)):
        array = array.ravel()
    elif array.ndim != 2 and (array := array.squeeze()).ndim != 2:
        raise ValueError(
            f"shape {array.shape} is no matrix; give --layout vector, with --dims A B for Schmidt rank"
        )
    return as_amplitudes(array, hints, name)


def as_amplitudes(
    values: Array, hints: Hints, name: str | None, labels: Labels | None = None, may_stop: bool = True
) -> ParsedState:
    """Return the state with these values.

    Probabilities and counts look like amplitudes, and would give another state without a sign of it. So
    values that may be such get a warning, or an error if their name is sure and `may_stop` is set.
    """
    values = np.ascontiguousarray(values)
    texts, kind = (None, None) if labels is None else (labels.texts, labels.kind)
    if values.ndim == 1:
        description = counted(values.size, "amplitude")
    else:
        description = "a {} x {} matrix".format(*values.shape)
    if texts is not None and kind is not None:
        units = {"bitstrings": "qubit", "determinants": "spin orbital", "occupations": "orbital"}.get(kind)
        has_a_width = units and (kind != "determinants" or contents.are_binary(texts, shortest=1))
        description += f" on {counted(len(texts[0]), str(units))}" if has_a_width else ""
        description += f", labelled by {kind}" if kind != "bitstrings" else ""
    if hints.values == "probabilities":
        if values.imag.any() or values.real.min() < 0:
            raise ValueError("a value is negative or complex, so no probability; check --values")
        return ParsedState(
            State(np.sqrt(values.real), texts, kind, f"{description}, as roots of probabilities")
        )
    found = ParsedState(State(values, texts, kind, description))
    role = None if name is None else role_of(name)
    if hints.values is not None or role == "amplitude" or kind == "Pauli strings" or values.ndim > 1:
        return found
    looks_so = contents.look_like_probabilities(values, may_be_counts=kind in ("bitstrings", "determinants"))
    is_named_so = role == "probability" and not values.imag.any() and values.real.min() >= 0
    if is_named_so and may_stop and is_surely_probability(str(name)):
        raise ValueError(_MAY_BE_PROBABILITIES)
    return found.with_warnings(_MAY_BE_PROBABILITIES) if looks_so or is_named_so else found
