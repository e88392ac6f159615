"""Recognise a file's format by its first bytes, and hand it to that format's reader."""

import re
from pathlib import Path
from typing import IO

from .._base.checks import one_of
from .._base.files import PathLike
from .._base.messages import ReadWarning, warn_the_caller
from .._base.names import DECIMALS, LAYOUTS, MEANINGS, Decimal, Layout, Meaning
from .._base.state import State
from .._base.types import Array
from .._paulis.spelling import is_word
from ._columns.amplitudes import ParsedState, as_amplitudes, from_array
from ._columns.choice import SeveralArraysError
from ._columns.labels import Labels
from ._formats.arrays import read_mat, read_matrix_market, read_npy, read_npz
from ._formats.json import read_json
from ._formats.streams import HDF5_SIGNATURES, first_bytes, is_an_fcidump, name_of, opened, size_of, text_of
from ._formats.text import read_text
from ._pauli_sums.read import ParsedSum, looks_like_a_sum, read_pauli_sum
from ._pauli_sums.readings import Choice
from ._tables.table import Hints

_HOW_TO_CHOOSE = "choose one with --key"
_ROW_NAME = re.compile(r"(?m)^[IXYZ]+[ \t,;]+(?=[-+.\d(])")


def read_state(
    source: PathLike,
    *,
    key: str | None = None,
    layout: Layout | None = None,
    decimal: Decimal | None = None,
    header: bool | None = None,
    values: Meaning | None = None,
) -> State:
    """Read .npy, .npz, MATLAB .mat, HDF5, Matrix Market, JSON or text, gzipped or not.

    A single row or column is a vector, and a sum of Pauli strings is a vector of its coefficients, which
    also serves as an observable. Where a file can be read in two ways, a warning or an error names the
    command-line flag that decides; the arguments here have the same names.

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

    Returns
    -------
    State
        The values, any labels, and a line on what was read.

    Raises
    ------
    ValueError
        Naming the line of a bad value, the flag that decides between two readings, or a size limit.

    Warns
    -----
    ReadWarning
        If the plain reading was taken, but the contents or a comment suggest another; or if a Pauli sum
        leaves out some number of its file, or is not Hermitian.
    """
    if values is not None:
        one_of(values, "values", MEANINGS)
    if layout is not None:
        one_of(layout, "layout", LAYOUTS)
    if decimal is not None:
        one_of(decimal, "decimal", DECIMALS)
    with opened(source) as stream:
        found = _read(stream, Path(source).suffix.lower(), Hints(key, layout, decimal, header, values))
    if found.warnings:
        warn_the_caller(f"{name_of(source)}: {'. Also, '.join(found.warnings)}", ReadWarning)
    return found.state


def _read(stream: IO[bytes], suffix: str, hints: Hints) -> ParsedState:
    start = first_bytes(stream)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _from_named(*read_npz(stream, hints.key), hints)
    if start.startswith(HDF5_SIGNATURES):
        from ._formats.hdf5 import read_hdf5, read_hdf5_text

        if (named := read_hdf5(stream, hints.key)) is not None:
            return _from_named(*named, hints)
        text, warnings = read_hdf5_text(stream, hints.key, _HOW_TO_CHOOSE)
        return _from_text(text, suffix, hints._replace(key=None)).with_warnings(*warnings)
    # Version 4 has no signature. It starts with small 32-bit integers, which no text encoding does.
    is_mat_4 = suffix == ".mat" and not start[12:16].strip(b"\0\1") and len(start) > 20
    if is_mat_4 or (start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI")):
        return _from_named(*read_mat(stream, hints.key), hints)
    if start.startswith(b"\x93NUMPY"):
        return from_array(read_npy(stream, size_of(stream)), hints)
    return _from_text(text_of(stream), suffix, hints)


def _from_named(array: Array, name: str, hints: Hints) -> ParsedState:
    return from_array(array, hints, name).with_source(f"from {name[:60]}")


def _from_text(text: str, suffix: str, hints: Hints) -> ParsedState:
    """Read a Pauli sum if the text looks like one, or if it is no state. Otherwise read a state."""
    if hints.layout == "matrix":
        return _state_in(_ROW_NAME.sub("", text) if looks_like_a_sum(text) else text, suffix, hints)
    pauli_sum = _pauli_sum_in(text, hints) if looks_like_a_sum(text) else None
    if pauli_sum is None:
        try:
            return _state_in(text, suffix, hints)
        except ValueError as refusal:
            pauli_sum = _pauli_sum_in(text, hints)
            # A lone I is an imaginary unit here. And a sum beside other arrays may not be what is wanted.
            if pauli_sum is None or pauli_sum.words == ("I",):
                raise
            arrays = refusal.names if isinstance(refusal, SeveralArraysError) else ()
            if not (pauli_sum.is_whole_file or all(map(is_word, arrays))):
                raise
    labels = Labels(pauli_sum.words, "Pauli strings", [], [])
    return as_amplitudes(pauli_sum.coefficients, hints, None, labels).with_warnings(*pauli_sum.warnings)


def _state_in(text: str, suffix: str, hints: Hints) -> ParsedState:
    if is_an_fcidump(text):
        raise ValueError(
            "this is an FCIDUMP, which holds integrals and no state; solve it with a program such as PySCF, "
            "and give the CI vector"
        )
    if text[:200].lstrip().lower().startswith("%%matrixmarket"):
        return from_array(read_matrix_market(text), hints)
    is_json = suffix == ".json" or re.match(r'\s*(\[\s*)?\{\s*"', text)
    is_from_pyscf = re.match(r'\s*\[\s*\[[^\[\]]*"0b[01]+"', text)
    return read_json(text, hints) if is_json and not is_from_pyscf else read_text(text, hints)


def _pauli_sum_in(text: str, hints: Hints) -> ParsedSum | None:
    has_decimal_commas = None if hints.decimal is None else hints.decimal == "comma"
    has_letters = re.search("[XYZ]|II", text)
    return (
        read_pauli_sum(text, Choice(hints.key, _HOW_TO_CHOOSE), has_decimal_commas) if has_letters else None
    )
