"""Read an OpenQASM file of either version, if it is within the size limits."""

import collections
import re
from pathlib import Path
from typing import Any

from ...._base.extras import needs_extra
from ...._base.files import PathLike
from ...._base.messages import decode, naming_file
from ...._base.state import MAX_SITES
from ...._circuits.gates import MAX_GATES
from ....mps._circuit import Circuit, to_circuit

with needs_extra("qiskit"):
    import qiskit.qasm2

_MAX_BYTES = 2**28
_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|(?P<unclosed>\Z))", re.DOTALL)
_HARMLESS_PRAGMA = re.compile(r"(?m)^[ \t]*#?pragma braket (result|verbatim)\b.*")
# Qiskit exports a GlobalPhaseGate as an empty gate on no qubits, which the grammar does not allow.
_QISKITS_GLOBAL_PHASE = re.compile(
    r"\bgate global_phase\w*\(\w+\) \{\s*\}|(?m:^)[ \t]*global_phase\w*\([^;\n]*\) ;"
)
_GLOBAL_PHASE = re.compile(r"(?:\bif\s*\([^)]*\)\s*)?\bgphase\s*\([^;\[\n]*\)\s*(?:\w+(?:\[\d+\])?[\s,]*)*+;")


def read_qasm(path: PathLike) -> Circuit:
    """The circuit in an OpenQASM file, converted as by `to_circuit`.

    Parameters
    ----------
    path : path
        A file of version 2 or 3, as Qiskit, Cirq or Braket write it. Version 3 is far slower to read.

    Returns
    -------
    randtrunc.mps.Circuit
        `estimate`, the `Estimator` and the `Sampler` all take it.

    Raises
    ------
    ValueError
        If the file is not valid, is past a size limit, or uses what `to_circuit` refuses. Also if it may not
        mean what it says, as when an angle divides 3 by 4 and gets 0.
    """
    text = _read_text(Path(path))
    code = _COMMENT.sub("", text)
    if not code.strip():
        raise ValueError(f"{path} is empty; give an OpenQASM file with a circuit in it")
    whole = _with_includes(code, Path(path).parent, set())
    require_size_within_limit(whole, path)
    header = re.match(r"\s*OPENQASM\s+(\d+)", code)
    # Only version 3 may leave out its header, but files of version 2 are found without one too.
    is_version_2 = header[1] == "2" if header else "qelib1.inc" in code
    if is_version_2:
        return to_circuit(_parse_2(text, whole, Path(path)))
    return to_circuit(_parse_3(text, path))


def _read_text(path: Path) -> str:
    with path.open("rb") as stream:
        content = stream.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(f"{path} is above the limit of {_MAX_BYTES >> 20} MiB for a circuit; shorten it")
    text = decode(content, str(path))
    for comment in _COMMENT.finditer(text):
        if comment["unclosed"] is not None:
            line = text.count("\n", 0, comment.start()) + 1
            raise ValueError(f"{path}: line {line}: the comment never ends; close it with */")
    return text


def _with_includes(code: str, folder: Path, seen: set[Path]) -> str:
    def contents(match: re.Match[str]) -> str:
        included = (folder / match[1]).resolve()
        if included in seen:
            raise ValueError(f"{match[1]} is included twice; remove one include")
        if match[1] == "qelib1.inc" or not included.is_file():
            return ""
        seen.add(included)
        return _with_includes(_COMMENT.sub("", _read_text(included)), folder, seen)

    return re.sub(r"""\binclude\s+["']([^"']*)["']""", contents, code)


def _without(pattern: re.Pattern[str], text: str) -> str:
    """Return the text without the pattern's matches. Every line keeps its number."""
    return pattern.sub(lambda found: " " + "\n" * found[0].count("\n"), text)


def _parse_2(text: str, with_includes: str, path: Path) -> Any:
    # Legacy gates such as rzz are built in, unless the file defines a gate of that name itself.
    own = {name for name, _ in DEFINITION.findall(with_includes)}
    if "gphase" in with_includes and not re.search(r"\b(gate|opaque)\s+gphase\b", with_includes):
        # PennyLane writes it. Version 2 has no controlled gates, so nothing can observe a global phase.
        text = _without(_GLOBAL_PHASE, _without(_COMMENT, text))
    try:
        return qiskit.qasm2.loads(
            text,
            include_path=(path.parent,),
            custom_instructions=[
                gate for gate in qiskit.qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in own
            ],
            custom_classical=qiskit.qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except qiskit.qasm2.QASM2Error as error:
        raise ValueError(
            f"{path} is not valid OpenQASM 2: {error.message.replace('<input>:', 'line ')}"
        ) from error


def _parse_3(text: str, path: PathLike) -> Any:
    with needs_extra("qiskit"):
        from .statements import interpret, statements_in

    for meaningless in (_COMMENT, _HARMLESS_PRAGMA, _QISKITS_GLOBAL_PHASE):
        text = _without(meaningless, text)
    statements = statements_in(text, path)
    with naming_file(path):
        return interpret(statements)


# Refuse an OpenQASM file that is past a size limit, before any parser builds its objects.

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
