"""The library's messages give remedies in Python. The command says them with flags."""

import re

_PHRASES = {
    "use rt.states.from_ci": "give --orbitals N",
    "use from_ci": "give --orbitals N",
    "use rt.states.from_amplitudes": "give --qubits N",
    "use rt.prepare.batch with a smaller k": "give a smaller -k",
    "; pass a vector, or for": "; give --layout vector, or for",
    "; pass a vector of": "; give a vector of",
    "; give electrons": "; give --electrons ALPHA BETA",
    "give electrons as (alpha, beta)": "give --electrons ALPHA BETA",
    ", and pass a selected-CI vector as PySCF returned it": "",
    "give stds, or 0,": "add a column NAME_std,",
    "give the shots, or stds of 0": "give --shots, or a column NAME_std of zeros",
    "give its std, or 0": "add a column NAME_std",
    "give one label and one observable_norm": "give one --observable-norm",
    "the observable's norm": "--observable-norm",
    "pass a matrix, or a vector with dims=(a, b)": "give --dims A B",
    "; pass dtype=float to go on with those, or": ";",
    "name a larger bond with method 'top', or name a bond": "give a larger --max-bond with --method top, or "
    "give --max-bond alone",
    "use method 'top'": "give --method top",
    "use method 'unbiased'": "give --method unbiased",
    "max_trace_distance": "--error",
}
_ARGUMENTS = re.compile(
    r"(?<![^ ])(?:max_overhead|max_bond|target_error|observable_norm|observable_std)(?= |$)"
    r"|(?:(?<=give )|(?<=leave out )|(?<=check ))(?:qubits|kind|endian)$"
)


def with_flags(message: str) -> str:
    for phrase, flags in _PHRASES.items():
        message = message.replace(phrase, flags)
    return _ARGUMENTS.sub(lambda name: "--" + name[0].replace("_", "-"), message)
