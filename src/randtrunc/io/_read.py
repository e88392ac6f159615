"""Recognise a file's format by its first bytes or its syntax, and hand it to that format's reader."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from .._base.checks import require_one_of
from .._base.files import PathLike
from .._base.names import DECIMALS, ENDIANS, LAYOUTS, MEANINGS, Decimal, Endian, Layout, Meaning
from .._base.state import State
from .._paulis.formulas import TermError
from .._paulis.sums import added_up, as_state
from .._paulis.words import is_label
from . import _hamiltonians
from ._arrays import read_mat, read_matrix_market, read_npy, read_npz
from ._literals import parse_literal, tabulate
from ._states import choose_a_state, state_in_array, state_in_table
from ._streams import HDF5_SIGNATURES, NPY_SIGNATURE, ZIP_SIGNATURES, first_bytes, opened, read_text, size_of
from ._tables import Table, read_table
from ._text import Hints, Text

_DIRAC = re.compile(r"[\d)(*]\|[01]+>|\|[01]+> *[-+] +[^|\n]*\|")


def read_state(
    source: PathLike,
    *,
    key: str | None = None,
    layout: Layout | None = None,
    decimal: Decimal | None = None,
    header: bool | None = None,
    values: Meaning | None = None,
    label_endian: Endian | None = None,
) -> State:
    """Read .npy, .npz, MATLAB .mat, HDF5, Matrix Market, JSON or text, gzipped or not.

    A single row or column is a vector, and a sum of Pauli strings is a vector of its coefficients, which
    also serves as an observable. A file that can be read in two ways is refused, and the error names the
    argument that decides.

    Parameters
    ----------
    source : path
        The file; "-" is standard input.
    key : str, optional
        Which of several arrays, datasets, JSON members or columns to read. Unnamed columns count from 1.
    layout : {"vector", "matrix", "complex", "labelled"}, optional
        All numbers in reading order; a bipartite state; columns of real and imaginary parts; or a label
        in each row followed by its amplitude.
    decimal : {"point", "comma"}, optional
        The decimal mark of a text file.
    header : bool, optional
        Whether a first row of numbers is a header.
    values : {"amplitudes", "probabilities"}, optional
        What the numbers are. Probabilities and counts become amplitudes by their square roots.
    label_endian : {"little", "big"}, optional
        For a Pauli sum, "big" says that the leftmost letter of a label is qubit 0. The labels that are
        returned always have qubit 0 rightmost.

    Returns
    -------
    State
        The values, any labels, and a line on what was read.

    Raises
    ------
    ValueError
        Naming the line of a bad value, the argument that decides between two readings, or a size limit.
    """
    choices = {"values": MEANINGS, "layout": LAYOUTS, "decimal": DECIMALS, "label_endian": ENDIANS}
    for (name, allowed), given in zip(choices.items(), (values, layout, decimal, label_endian), strict=True):
        if given is not None:
            require_one_of(given, name, allowed)
    with opened(source) as stream:
        state = _read(
            stream, Path(source).suffix.lower(), Hints(key, layout, decimal, header, values), label_endian
        )
        if label_endian is not None and state.label_kind != "Pauli strings":
            raise ValueError(
                "label_endian is for Pauli sums; for a state, give endian to rt.states.from_amplitudes"
            )
    return state


def _read(stream: IO[bytes], suffix: str, hints: Hints, label_endian: Endian | None) -> State:
    start = first_bytes(stream)
    # MATLAB's version 4 has no signature. It starts with small 32-bit integers, which no text encoding does.
    is_mat_4 = suffix == ".mat" and not start[12:16].strip(b"\0\1") and len(start) > 20
    if start.startswith(NPY_SIGNATURE):
        return state_in_array(read_npy(stream, size_of(stream)), hints)
    if start.startswith(HDF5_SIGNATURES):
        from ._hdf5 import read_hdf5

        named = read_hdf5(stream, hints.key)
    elif start.startswith(ZIP_SIGNATURES):
        named = read_npz(stream, hints.key)
    elif is_mat_4 or (start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI")):
        named = read_mat(stream, hints.key)
    else:
        named = None
    if named is not None:
        return state_in_array(named[0], hints, named[1])
    return _TextFile(stream, hints).read(label_endian)


class _TextFile:
    """A text, or a dataset of text in HDF5, which is parsed once for a state or for a sum."""

    def __init__(self, stream: IO[bytes], hints: Hints) -> None:
        self._is_picked = hints.key is not None
        self._asides: dict[str, Any] = {}
        if first_bytes(stream).startswith(HDF5_SIGNATURES):
            from ._hdf5 import read_hdf5_text

            whole, self._asides = read_hdf5_text(stream, hints.key)
            hints = hints._replace(key=None)
        else:
            whole = read_text(stream)
        if whole[:1000].lstrip().upper().startswith(("&FCI", "$FCI")):
            raise ValueError(
                "this is an FCIDUMP, which holds integrals; for a state, solve it with a program such as "
                "PySCF, "
                "and for a Hamiltonian, map it to qubits as OpenFermion's jordan_wigner does"
            )
        self._hints = hints
        self._market = whole if whole[:200].lstrip().lower().startswith("%%matrixmarket") else None
        self._text = Text("" if self._market else whole)
        self._literal = parse_literal(self._text)
        self.is_from_qiskit = self._literal is not None and "SparsePauliOp" in self._text.body[:1000]

    def read(self, label_endian: Endian | None) -> State:
        """Return the sum if the text has Pauli words where a sum has them, and otherwise the state."""
        if self._market is not None:
            return state_in_array(read_matrix_market(self._market), self._hints)
        if self._hints.layout != "matrix" and self._is_a_sum():
            return self.read_sum(label_endian)
        if self._literal is not None:
            return state_in_table(tabulate(self._literal[0], self._text, self._hints, choose_a_state))
        if found := _DIRAC.search("\n".join(self._text.sample)):
            remedy = "write a bitstring and its amplitude on each line"
            raise self._text.error_at(found.start(), f"Dirac notation is not read; {remedy}")
        return state_in_table(read_table(self._text, self._hints))

    def _is_a_sum(self) -> bool:
        if self._literal is None:
            return _hamiltonians.kind_of_sum(self._text)[1]
        value = self._literal[0]
        if isinstance(value, dict):
            return bool(_hamiltonians.members_of_a_sum(value, self._hints.key).names)
        return _hamiltonians.holds_words(value)

    def read_sum(self, label_endian: Endian | None) -> State:
        """Return the Pauli sum, with qubit 0 as the rightmost letter of every label."""
        text, hints = self._text, self._hints
        if self.is_from_qiskit and label_endian == "big":
            raise ValueError('Qiskit prints qubit 0 rightmost; leave out label_endian="big"')
        table: Table | None = None
        if self._literal is not None:
            table = tabulate(self._literal[0], text, hints, _hamiltonians.choose_a_sum)
            table.titles = self._literal[1]
        elif _hamiltonians.kind_of_sum(text)[0] == "table":
            table = read_table(text, hints, of_a_sum=True)
        elif hints.key is not None:
            raise ValueError(f"a formula has no member or column {hints.key!r}; leave out the name")
        with _naming_lines(text.error_at if table is None else lambda *at: table.columns[0].error(*at)):
            terms = (
                _hamiltonians.terms_in_formula(text) if table is None else _hamiltonians.terms_in_table(table)
            )
            terms += _hamiltonians.constants_among(
                self._asides | (table.asides if table else {}), self._is_picked
            )
            return as_state(*added_up(terms), reverses_labels=label_endian == "big")


@contextlib.contextmanager
def _naming_lines(error_at: Callable[[int, str], ValueError]) -> Iterator[None]:
    try:
        yield
    except TermError as error:
        raise error_at(error.place, str(error)) from None


def split_name(given: str) -> tuple[str, str | None]:
    """Return the path in FILE or FILE:NAME, and the name of the dataset, member or column if it has one."""
    if not os.path.lexists(given):
        for position in (position for position, character in enumerate(given) if character == ":"):
            if os.path.isfile(given[:position]):
                return given[:position], given[position + 1 :]
    return given, None


def read_hamiltonian(given: str, label_endian: Endian | None, state_is_big_endian: bool = False) -> State:
    """Return the Pauli sum in the command's FILE or FILE:NAME."""
    path, key = split_name(given)
    with opened(path) as stream, _naming_members_after(path):
        if first_bytes(stream).startswith((*ZIP_SIGNATURES, NPY_SIGNATURE)):
            raise ValueError("a Hamiltonian is read from text, JSON or HDF5; unpack the file, or save it so")
        file = _TextFile(stream, Hints(key))
        found = file.read_sum(label_endian)
        has_two_orders = any(is_label(word) and word != word[::-1] for word in found.labels or ())
        if has_two_orders and state_is_big_endian and label_endian is None and not file.is_from_qiskit:
            raise ValueError(
                "--endian is for the state alone, so qubit 0 is the leftmost letter of a label, or the "
                "rightmost; "
                "give --label-endian big or --label-endian little"
            )
    return found


@contextlib.contextmanager
def _naming_members_after(path: str) -> Iterator[None]:
    """Word the remedies for a Hamiltonian, to which the flags for reading a state do not apply."""
    try:
        yield
    except ValueError as error:
        text = re.sub(r'key="([^"]*)"', lambda found: f"--hamiltonian {path}:{found[1]}", str(error))
        raise ValueError(
            re.sub(r'give decimal="comma"( or decimal="point")?', "write decimal points", text)
        ) from None
