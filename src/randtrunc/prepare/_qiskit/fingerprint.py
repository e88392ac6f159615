"""What a checkpoint knows its run by: each thing that can change a value, under its own name."""

import hashlib
import inspect
import re
import types
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.extras import needs_extra

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.circuit import CircuitInstruction, Instruction, Operation
    from qiskit.transpiler import AnalysisPass

_PROJECTIONS = 8  # onto random directions; a change would have to be nearly orthogonal to them all
_SAME_WITHIN = 1e-9  # relative; a solver's last digits differ by less
_LONGEST_SHOWN = 60
_OF_CONTROL_FLOW = ("condition", "target", "unit", "annotations")  # attributes that are no parameters
_PLACING_PASSES = (
    "qiskit.transpiler.passes.layout",
    "qiskit.transpiler.passes.routing",
    "qiskit.transpiler.passes.utils.barrier_before_final_measurements",
)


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


def differences(stored: dict[str, Any], present: dict[str, Any], at_default: Container[str]) -> list[str]:
    """Return a phrase for each thing that has changed. `stored` is as JSON gives it back.

    A library's new release may add or drop an option. The side that lacks one is taken to have its default,
    and `at_default` names those that the other side has left at theirs.
    """
    phrases = []
    for name in {**stored, **present}:
        if (name not in stored or name not in present) and name in at_default:
            continue
        before = stored.get(name, "the default")
        now = present.get(name, "the default")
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
    """Yield the words and arrays in a nested value, such as a noise model or a circuit."""
    if isinstance(value, QuantumCircuit | Operation):
        yield from (
            _leaves_of_a_circuit(value)
            if isinstance(value, QuantumCircuit)
            else _leaves_of_an_operation(value)
        )
        return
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


def fingerprint_of_circuit(circuit: QuantumCircuit) -> Fingerprint:
    """Return the fingerprint of a circuit's gates, unrolled to the bottom. Made-up names are left out."""
    words = []
    numbers = [np.zeros(0)]
    for leaf in _leaves(circuit):
        if isinstance(leaf, float | complex | np.ndarray) and np.asarray(leaf).dtype.kind in "fc":
            numbers.append(np.ravel(leaf))
        else:
            words.append(str(leaf.tolist() if isinstance(leaf, np.ndarray) else leaf))
    return fingerprint_of([hashlib.sha256("\n".join(words).encode()).hexdigest(), np.concatenate(numbers)])


def _leaves_of_a_circuit(circuit: QuantumCircuit) -> Iterator[Any]:
    place = {bit: index for bits in (circuit.qubits, circuit.clbits) for index, bit in enumerate(bits)}
    for step in circuit.data:
        yield str([place[bit] for bit in (*step.qubits, *step.clbits)])
        if step.is_standard_gate():
            yield step.name
            yield from (each if isinstance(each, float) else str(each) for each in step.params)
        else:
            yield from _leaves_of_an_operation(step.operation)


def _leaves_of_an_operation(operation: Operation) -> Iterator[Any]:
    """Yield all that fixes what an operation does."""
    if not isinstance(operation, Instruction):  # such as a Clifford, or a gate with modifiers
        yield operation.name
        yield from _leaves([value for name, value in vars(operation).items() if not name.startswith("_")])
        return
    has_a_matrix = any(isinstance(each, np.ndarray) for each in operation.params)
    is_standard = CircuitInstruction(operation).is_standard_gate()
    if not (has_a_matrix or is_standard) and operation.definition is not None:
        yield from _leaves(operation.definition.global_phase)  # which counts under a control
        yield from _leaves_of_a_circuit(operation.definition)
        return
    yield operation.name
    yield from _leaves([operation.params, *(getattr(operation, name, None) for name in _OF_CONTROL_FLOW)])
    if hasattr(operation, "cases_specifier"):
        yield from _leaves([values for values, _ in operation.cases_specifier()])
    if hasattr(operation, "__array__") and not (has_a_matrix or is_standard):
        yield np.asarray(operation)


def fingerprint_of_passes(manager: Any) -> str:
    """Return a digest of what a pass manager does to the gates, apart from placing and routing them.

    Two calls of one manager may give other circuits, by chance or as a device's errors drift. Which of two
    large circuits do the same cannot be told, but whether the same passes made them can.
    """
    return hashlib.sha256(repr(list(_passes(manager))).encode()).hexdigest()


def _passes(task: Any) -> Iterator[Any]:
    if hasattr(task, "to_flow_controller"):
        task = task.to_flow_controller()
    kind = type(task)
    if hasattr(task, "tasks"):
        for each in task.tasks:
            yield from _passes(each)
    elif not (isinstance(task, AnalysisPass) or kind.__module__.startswith(_PLACING_PASSES)):
        names = (name for name in inspect.signature(kind.__init__).parameters if "seed" not in name)
        yield kind.__name__, [_plain(getattr(task, name, getattr(task, f"_{name}", None))) for name in names]


def _plain(value: Any) -> Any:
    """Return the numbers and words in an argument of a pass. A function has those of its code."""
    if isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return _plain([value.__code__.co_consts, value.__code__.co_names, cells])
    if isinstance(value, set | frozenset):
        return sorted(repr(_plain(each)) for each in value)
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value if isinstance(value, str | int | float) else None
