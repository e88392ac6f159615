"""Let Qiskit parse an OpenQASM file, after making sure that it will not drown in it."""

import collections
import contextlib
import io
import re
from pathlib import Path
from typing import Any

from ..._base.extras import needs_extra
from ..._base.files import PathLike
from ..._base.state import MAX_SITES
from ..._base.text import decode, shortened
from ..._circuits.programs.gates import MAX_GATES
from ...mps._circuit import Circuit, to_circuit

with needs_extra("qiskit"):
    import qiskit.qasm2

_MAX_BYTES = 2**28
_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_REGISTER = re.compile(r"\b(?:([qc])reg\s+(\w+)\s*|(qu|)bit\s*)\[([^\]]*)\]\s*(\w*)")
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{]*\{([^}]*)\}")
_WHOLE_OPERAND = re.compile(r"[\s,)](\w+)\s*(?=,|->|$)")
_SLICE = re.compile(r"(\w+)\s*\[((?:\s*\d{0,9}\s*:){1,2}\s*\d{0,9}\s*)\]")
_HARMLESS_PRAGMA = re.compile(r"(?m)^[ \t]*#?pragma braket (result|verbatim)\b.*")
_STANDARD_GATES = set(
    re.findall(
        r"\w+", "p x y z h s sdg t tdg sx rx ry rz cx cy cz cp crx cry crz ch swap ccx cswap cu id u1 u2 u3"
    )
)
_OTHER_GATES = {
    "i": " a { id a; }",
    "v": " a { sx a; }",
    "vi": " a { inv @ sx a; }",
    "sxdg": " a { inv @ sx a; }",
    "si": " a { sdg a; }",
    "ti": " a { tdg a; }",
    "phaseshift": "(a0) a { p(a0) a; }",
    "prx": "(a0, a1) a { rz(-a1) a; rx(a0) a; rz(a1) a; }",
    "cnot": " a, b { cx a, b; }",
    "cv": " a, b { ctrl @ sx a, b; }",
    "ccnot": " a, b, c { ccx a, b, c; }",
    "cphaseshift": "(a0) a, b { cp(a0) a, b; }",
    "cphaseshift00": "(a0) a, b { x a; x b; cp(a0) a, b; x a; x b; }",
    "cphaseshift01": "(a0) a, b { x a; cp(a0) a, b; x a; }",
    "cphaseshift10": "(a0) a, b { x b; cp(a0) a, b; x b; }",
    "iswap": " a, b { s a; s b; cz a, b; swap a, b; }",
    "pswap": "(a0) a, b { cx a, b; p(a0) b; cx a, b; swap a, b; }",
    "xx": "(a0) a, b { cx a, b; rx(a0) a; cx a, b; }",
    "yy": "(a0) a, b { cy a, b; ry(a0) a; cy a, b; }",
    "zz": "(a0) a, b { cx a, b; rz(a0) b; cx a, b; }",
    "xy": "(a0) a, b { cx a, b; crx(-a0) b, a; cx a, b; }",
}


def read_qasm(path: PathLike) -> Circuit:
    """The circuit in an OpenQASM file, converted as by `to_circuit`.

    Parameters
    ----------
    path : path
        A file of version 2 or 3, as Qiskit, Cirq or Braket write it.

    Returns
    -------
    randtrunc.mps.Circuit
        `estimate`, the `Estimator` and the `Sampler` all take it.

    Raises
    ------
    ValueError
        If the file is not valid, is past a size limit, or uses what `to_circuit` refuses.
    """
    text = _read_text(Path(path))
    code = _COMMENT.sub("", text)
    if not code.strip():
        raise ValueError(f"{path} is empty; give an OpenQASM file with a circuit in it")
    whole = _with_includes(code, Path(path).parent, set())
    _require_modest(whole, path)
    header = re.match(r"\s*OPENQASM\s+(\d+)", code)
    # Only version 3 may leave out its header, but files of version 2 are found without one too.
    is_version_2 = header[1] == "2" if header else "qelib1.inc" in code
    if is_version_2:
        return to_circuit(_parse_2(text, whole, Path(path)))
    return to_circuit(_parse_3(_with_missing_gates(text), path))


def _read_text(path: Path) -> str:
    with path.open("rb") as stream:
        content = stream.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(f"{path} is above the limit of {_MAX_BYTES >> 20} MiB for a circuit; shorten it")
    return decode(content, str(path))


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


def _require_modest(code: str, path: PathLike) -> None:
    """Qiskit builds an object for every bit, and a few nested gate definitions can stand for billions."""
    if re.search(r"\[\s*\d{19}", code):  # Qiskit's parser panics on these
        raise ValueError(f"{path} has an index or size far past the limit of {MAX_SITES}; correct it")
    widths = _register_widths(code, path)
    sizes: dict[str, int] = {}

    def expanded(body: str) -> int:
        return body.count(";") + sum(sizes.get(word, 0) for word in re.findall(r"\w+", body))

    for name, body in _DEFINITION.findall(code):
        sizes[name] = expanded(body)
    total = 0
    for statement, repeats in collections.Counter(_DEFINITION.sub("", code).split(";")[:-1]).items():
        # A gate on a whole register is one on each of its qubits, or on those of a slice.
        whole = [widths.get(name, 1) for name in _WHOLE_OPERAND.findall(statement)]
        sliced = [_slice_length(limits, widths.get(name, 1)) for name, limits in _SLICE.findall(statement)]
        is_one = re.search(r"\b(barrier|qubit|delay)\b", statement)
        total += repeats * expanded(statement + ";") * (1 if is_one else max([1, *whole, *sliced]))
    if total > MAX_GATES:
        raise ValueError(f"{path} expands to more than {MAX_GATES} gates; use a shorter circuit")


def _register_widths(code: str, path: PathLike) -> dict[str, int]:
    """Of the quantum registers, by name."""
    widths = {}
    qubits = 1 + max(map(int, re.findall(r"\$(\d{1,18})", code)), default=-1)
    bits = 0
    for old_kind, old_name, new_kind, size, new_name in _REGISTER.findall(code):
        if not re.fullmatch(r"\s*[0-9_]*[0-9]\s*", size):
            raise ValueError(f"{path} declares a register of size [{size[:40]}]; write a plain whole number")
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


def _parse_2(text: str, with_includes: str, path: Path) -> Any:
    # Legacy gates such as rzz are built in, unless the file defines a gate of that name itself.
    own = {name for name, _ in _DEFINITION.findall(with_includes)}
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


def _with_missing_gates(text: str) -> str:
    """Braket includes no gates, and it and Cirq use some that are not standard. Line numbers are kept."""
    code = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    code = _HARMLESS_PRAGMA.sub("", code)
    own = {name for name, _ in _DEFINITION.findall(code)}
    # A variable may have any of these names, but none stands as a gate does, before a qubit.
    called = set(re.findall(r"(?:^|[;{}@)])\s*(\w+)(?=\s*\(|\s+[\w$])", code))
    missing = " ".join(f"gate {name}{body}" for name, body in _OTHER_GATES.items() if name in called - own)
    if include := re.search(r"""include\s+["']stdgates.inc["']\s*;""", code):
        return code[: include.end()] + missing + code[include.end() :]
    if own & _STANDARD_GATES or not called & (_STANDARD_GATES | set(_OTHER_GATES)):
        return code
    start = header.end() if (header := re.match(r"\s*OPENQASM[^;]*;", code)) else 0
    return f'{code[:start]} include "stdgates.inc"; {missing}{code[start:]}'


def _parse_3(text: str, path: PathLike) -> Any:
    from ._qasm_conditions import loads

    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            return loads(text)
    except Exception as error:  # the parser's errors have no common class
        token = getattr(next(iter(getattr(error.__cause__, "args", ())), None), "offendingToken", None)
        detail = complaints.getvalue() or getattr(error, "message", str(error))
        if not detail and token is not None:
            detail = f"line {token.line}: unexpected {token.text!r}"
        detail = shortened(" ".join(detail.split()), 160) or "syntax error"
        raise ValueError(f"{path} is not OpenQASM 3 that Qiskit reads: {detail}") from error
