"""Configuration-interaction vectors as states of qubits, by the Jordan-Wigner encoding."""

import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import double_array, require_one_of, whole_number
from .._base.names import ENDIANS, SPIN_ORDERS, Endian, SpinOrder
from .._base.state import State, bits_of, bitstrings_of, check_qubits, require_bits_in_determinants
from .._base.types import Array, Indices

_QUBITS: dict[SpinOrder, str] = {
    "blocked": "alpha orbital p is qubit p, and beta is qubit {orbitals} + p",
    "interleaved": "alpha orbital p is qubit 2p, and beta is qubit 2p + 1",
}


class _Strings(NamedTuple):
    """The strings of one spin, as numbers whose bit p is orbital p."""

    distinct: Array
    places: Indices  # of each determinant's among them

    @classmethod
    def of(cls, strings: Sequence[int], positions: Indices) -> "_Strings":
        """Return the strings that stand at these positions of a list."""
        is_used = np.bincount(positions, minlength=len(strings)) > 0
        distinct, places = np.unique(np.array(list(map(int, strings)), object)[is_used], return_inverse=True)
        return cls(distinct, places[np.cumsum(is_used)[positions] - 1])

    @property
    def first(self) -> int:
        """The string of the first determinant."""
        return int(self.distinct[self.places[0]])


def from_ci(
    ci: Any,
    orbitals: int | None = None,
    electrons: int | tuple[int, int] | None = None,
    order: SpinOrder | None = None,
    endian: Endian = "little",
) -> State:
    """A molecule's state on 2 * `orbitals` qubits, as its nonzero amplitudes.

    Parameters
    ----------
    ci : array_like, list, dict, randtrunc.io.State or another library's state
        PySCF's FCI matrix, its selected-CI vector or its `large_ci` list; ffsim's vector or `StateVector`;
        the `SCIState` of qiskit-addon-sqd; PennyLane's dictionary from (alpha, beta) whole numbers to
        amplitudes, whose signs are those of interleaved spins; or what `read_state` gives for an array, or
        for determinants with alpha and then beta bits.
    orbitals : int, optional
        The number of spatial orbitals. A `StateVector` and an `SCIState` know it.
    electrons : int or (int, int), optional
        In all, or of alpha and of beta spin. As in PySCF, an odd one out has alpha spin. Only a bare array
        needs it.
    order : {"blocked", "interleaved"}, optional
        It must be that of your Hamiltonian. "blocked" puts alpha orbital p on qubit p and beta on qubit
        `orbitals` + p, as ffsim does. "interleaved" uses 2p and 2p + 1, as OpenFermion and
        PennyLane do, and includes the fermionic signs of that reordering. The default is "blocked", but
        PennyLane's dictionary has none.
    endian : {"little", "big"}
        For determinants that were read from a file: whether orbital 0 is the rightmost bit of each spin's
        string, as in PySCF, or the leftmost.

    Returns
    -------
    randtrunc.io.State
        For `randtrunc.prepare` or `randtrunc.truncate`. The rightmost bit of a label is qubit 0.

    Raises
    ------
    ValueError
        If the shape, or a determinant, does not fit the orbitals and the electrons.

    Examples
    --------
    >>> import randtrunc as rt
    >>> state = rt.states.from_ci([[0.99, 0], [0, -0.11]], 2, (1, 1))
    >>> state.labels, state.values.tolist()
    (('0101', '1010'), [0.99, -0.11])
    """
    if order is None and isinstance(ci, Mapping):
        raise ValueError(
            "this dictionary is PennyLane's, whose operators have interleaved spins; give "
            "order='interleaved' for those, or order='blocked' for a Hamiltonian such as ffsim's"
        )
    order = "blocked" if order is None else order
    require_one_of(order, "order", SPIN_ORDERS)
    require_one_of(endian, "endian", ENDIANS)
    is_labelled = getattr(ci, "labels", None) is not None
    if endian == "big" and not is_labelled:
        raise ValueError("only determinants that are written as bits have two ends; leave out `endian`")
    orbitals, counts = _sector(ci, orbitals, electrons)
    values, *spins = _determinants(ci, orbitals, counts, endian)
    check_qubits(2 * orbitals, len(values))
    counts = counts or (spins[0].first.bit_count(), spins[1].first.bit_count())
    alpha, beta = (_occupations(each, orbitals, count) for each, count in zip(spins, counts, strict=True))
    if order == "blocked":
        bits = np.hstack([alpha, beta])
    else:
        bits = np.stack([alpha, beta], axis=2).reshape(len(values), -1)
    if (order == "interleaved") != isinstance(ci, Mapping):
        # Each alpha electron's operator must pass those of the beta electrons in lower orbitals.
        betas_below = np.cumsum(beta, axis=1, dtype=int) - beta
        values = np.where((alpha * betas_below).sum(axis=1) % 2, -values, values)
    labels = bitstrings_of(bits)
    pairs = np.sort(spins[0].places * len(spins[1].distinct) + spins[1].places)
    if not np.diff(pairs).all():
        raise ValueError("a determinant occurs twice; give each one amplitude")
    layout = _QUBITS[order].format(orbitals=orbitals)
    if is_labelled:
        layout += f"; orbital 0 is the {'left' if endian == 'big' else 'right'}most bit of each spin's string"
    return State(values, labels, "bitstrings", f"{len(labels)} amplitudes on {2 * orbitals} qubits; {layout}")


def _sector(ci: Any, orbitals: Any, electrons: Any) -> tuple[int, tuple[int, int] | None]:
    """Return the orbitals, and the electrons of each spin unless only the determinants tell them."""
    own_orbitals = getattr(ci, "norb", None)
    own_electrons = getattr(ci, "nelec", None)
    if own_electrons is not None and np.ndim(own_electrons) == 0:
        raise ValueError("the state is of spinless fermions; give its bitstrings and amplitudes as a dict")
    if orbitals is None and own_orbitals is None:
        raise ValueError("this state does not tell how many orbitals it has; give orbitals")
    orbitals = whole_number(own_orbitals if orbitals is None else orbitals, "orbitals")
    own = None if own_electrons is None else _by_spin(own_electrons, own_orbitals or orbitals)
    is_their_total = own is not None and np.ndim(electrons) == 0 and electrons == sum(own)
    counts = own if electrons is None or is_their_total else _by_spin(electrons, orbitals)
    if own_orbitals not in (None, orbitals) or own not in (None, counts):
        raise ValueError(f"the state has {own_orbitals} orbitals and {own} electrons; leave out both")
    return orbitals, counts


def _by_spin(electrons: Any, orbitals: int) -> tuple[int, int]:
    if np.ndim(electrons) == 0:
        total = whole_number(electrons, "electrons", 0)
        electrons = (total - total // 2, total // 2)
    if len(electrons) != 2:
        raise ValueError("electrons must be one number, or the pair (alpha, beta)")
    alpha, beta = (whole_number(count, "electrons", 0) for count in electrons)
    if max(alpha, beta) > orbitals:
        raise ValueError(
            f"{orbitals} orbitals cannot hold {max(alpha, beta)} electrons of one spin; check both"
        )
    return alpha, beta


def _determinants(
    ci: Any, orbitals: int, counts: tuple[int, int] | None, endian: Endian
) -> tuple[Array, _Strings, _Strings]:
    """Return the nonzero amplitudes, and their alpha and beta strings."""
    if getattr(ci, "labels", None) is not None:
        values, alpha, beta = _from_labels(ci, orbitals, endian)
    elif isinstance(ci, Mapping):
        if not all(np.shape(key) == (2,) and all(isinstance(n, Integral) for n in key) for key in ci):
            raise ValueError("the keys must be pairs of whole numbers, the alpha and the beta string")
        values = double_array(list(ci.values()), "the amplitudes")
        alpha, beta = ([int(key[spin]) for key in ci] for spin in (0, 1))
    elif isinstance(ci, list | tuple) and ci and _is_a_determinant(ci[0]):
        values = double_array([row[0] for row in ci], "the amplitudes")
        alpha, beta = ([_string(row[column]) for row in ci] for column in (1, 2))
    else:
        values, alpha, beta = _from_matrix(ci, orbitals, counts)
    nonzero = np.flatnonzero(values)
    if not nonzero.size:
        raise ValueError("the state is zero; pass at least one nonzero amplitude")
    rows, columns = np.divmod(nonzero, len(beta)) if values.ndim == 2 else (nonzero, nonzero)
    return values.ravel()[nonzero], _Strings.of(alpha, rows), _Strings.of(beta, columns)


def _is_a_determinant(row: Any) -> bool:
    return (
        isinstance(row, list | tuple) and len(row) == 3 and (isinstance(row[1], str) or np.ndim(row[1]) == 1)
    )


def _string(occupied: str | Sequence[int]) -> int:
    return int(occupied, 2) if isinstance(occupied, str) else sum(1 << int(orbital) for orbital in occupied)


def _from_labels(state: State, orbitals: int, endian: Endian) -> tuple[Array, list[int], list[int]]:
    labels = state.labels or ()
    require_bits_in_determinants(state)
    half = len(labels[0]) // 2
    # A list from PySCF is only as wide as its highest orbital; a plain bitstring must be whole.
    fits = state.label_kind == "determinants" or (
        state.label_kind in ("bitstrings", None) and half == orbitals
    )
    if not fits or any(len(label) != 2 * half for label in labels):
        raise ValueError(
            f"the labels must be {orbitals} alpha bits and then {orbitals} beta bits; occupations such as "
            "2 0 a b leave the signs open"
        )
    step = 1 if endian == "little" else -1
    alpha = [int(label[:half][::step], 2) for label in labels]
    beta = [int(label[half:][::step], 2) for label in labels]
    return double_array(state.values, "the amplitudes"), alpha, beta


def _from_matrix(
    ci: Any, orbitals: int, counts: tuple[int, int] | None
) -> tuple[Array, list[int], list[int]]:
    selected: Any
    if hasattr(ci, "ci_strs_a"):  # qiskit-addon-sqd
        matrix = double_array(ci.amplitudes, "ci")
        selected = (ci.ci_strs_a, ci.ci_strs_b)
    else:
        matrix = double_array(getattr(ci, "vec", ci), "ci")  # ffsim's StateVector holds its array there
        selected = getattr(ci, "_strs", None)  # PySCF's selected-CI vector has no other handle on them
    if counts is None and not selected:
        raise ValueError("an array does not tell how many electrons it has; give `electrons`")
    shape = tuple(map(len, selected or ())) or tuple(math.comb(orbitals, count) for count in counts or ())
    if matrix.shape not in (shape, (math.prod(shape),)):
        raise ValueError(
            f"ci has shape {matrix.shape}, but {orbitals} orbitals with {counts} electrons need {shape}; "
            "check both, and pass a selected-CI vector as PySCF returned it"
        )
    strings = selected or [_all_strings(orbitals, count) for count in counts or ()]
    return matrix.reshape(shape), strings[0], strings[1]


def _all_strings(orbitals: int, count: int) -> list[int]:
    """Return every string with that many electrons, in PySCF's order, which ascends."""
    return sorted(map(_string, itertools.combinations(range(orbitals), count)))


def _occupations(strings: _Strings, orbitals: int, count: int) -> Array:
    for string in strings.distinct:
        if string >> orbitals or string.bit_count() != count:
            raise ValueError(
                f"the string {string:#b} does not have {count} electrons in {orbitals} orbitals; check both, "
                "and for an open shell give "
                "`electrons` as the numbers of alpha and of beta ones"
            )
    return bits_of(strings.distinct, orbitals).take(strings.places, 0)
