"""The file behind the command's --hamiltonian, and the order of its labels' letters."""

import os

from .._base.messages import ReadWarning, warn_the_caller
from .._base.names import Endian
from .._base.state import State
from .._paulis.spelling import is_label
from .._paulis.sums import as_state
from ._formats.streams import HDF5_SIGNATURES, first_bytes, is_an_fcidump, name_of, opened, text_of
from ._pauli_sums.read import read_pauli_sum
from ._pauli_sums.readings import Choice

_UNSTATED_ORDER = (
    "--endian is for the state alone, so the rightmost letter of a label was taken for qubit 0; give "
    "--label-endian big if it is the leftmost, or --label-endian little"
)
_CONTRARY_ORDER = "Qiskit prints qubit 0 rightmost, but the labels were reversed; check --label-endian"


def split_name(given: str) -> tuple[str, str | None]:
    """Return the path in FILE or FILE:NAME, and the name of the dataset, member or column if it has one."""
    if not os.path.lexists(given):
        for position in (position for position, character in enumerate(given) if character == ":"):
            if os.path.isfile(given[:position]):
                return given[:position], given[position + 1 :]
    return given, None


def read_hamiltonian(given: str, label_endian: Endian | None, state_has_an_endian: bool = False) -> State:
    """Return the Pauli sum in FILE or FILE:NAME, with qubit 0 as the rightmost letter of every label."""
    path, key = split_name(given)
    how_to_choose = f"choose one with --hamiltonian {path}:NAME"
    with opened(path) as stream:
        start = first_bytes(stream)
        if start.startswith((b"PK\x03\x04", b"\x93NUMPY")):
            raise ValueError("a Hamiltonian is read from text, JSON or HDF5; unpack the file, or save it so")
        if start.startswith(HDF5_SIGNATURES):
            from ._formats.hdf5 import read_hdf5_text

            text, warnings = read_hdf5_text(stream, key, how_to_choose)
            key = None
        else:
            text, warnings = text_of(stream), []
        if is_an_fcidump(text):
            raise ValueError(
                "this is an FCIDUMP, which holds integrals and no Pauli strings; map it to qubits, as "
                "OpenFermion's jordan_wigner does, and save the printed operator"
            )
        found = read_pauli_sum(text, Choice(key, how_to_choose))
        if found is None:
            raise ValueError(
                "there are no Pauli strings with coefficients; write one term on each line, as in 0.5 IZZ or "
                "0.5 Z0 Z1, with sites that are whole numbers"
            )

    warnings += found.warnings
    has_labels = any(is_label(word) and word != word[::-1] for word in found.words)
    is_from_qiskit = "SparsePauliOp" in text
    if has_labels and state_has_an_endian and label_endian is None and not is_from_qiskit:
        warnings.append(_UNSTATED_ORDER)
    if has_labels and label_endian == "big" and is_from_qiskit:
        warnings.append(_CONTRARY_ORDER)
    for warning in warnings:
        warn_the_caller(f"{name_of(path)}: {warning}", ReadWarning)
    return as_state(found.words, found.coefficients, reverses_labels=label_endian == "big")
