"""Configuration-interaction vectors as states of qubits, by the Jordan-Wigner encoding."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import double_array, one_of, whole_number
from .._base.names import SPIN_ORDERS, SpinOrder
from .._base.state import State
from .._base.types import Array

_QUBITS: dict[SpinOrder, str] = {
    "blocked": "alpha orbital p is qubit p, and beta is qubit {orbitals} + p",
    "interleaved": "alpha orbital p is qubit 2p, and beta is qubit 2p + 1",
}


def from_ci(ci: Any, orbitals: int, electrons: int | tuple[int, int], order: SpinOrder = "blocked") -> State:
    """A molecule's state on 2 * `orbitals` qubits, as its nonzero amplitudes.

    Parameters
    ----------
    ci : array_like, list or randtrunc.io.State
        PySCF's FCI matrix, its selected-CI vector or its `large_ci` list; ffsim's vector; or what
        `read_state` gives for a file of these, or of determinants with alpha and then beta bits.
    orbitals : int
        The number of spatial orbitals.
    electrons : int or (int, int)
        In all, or of alpha and of beta spin. As in PySCF, an odd one out has alpha spin.
    order : {"blocked", "interleaved"}
        It must be that of your Hamiltonian. "blocked" puts alpha orbital p on qubit p and beta on qubit
        `orbitals` + p, as ffsim and Qiskit Nature do. "interleaved" uses 2p and 2p + 1, as OpenFermion and
        PennyLane do, and includes the fermionic signs of that reordering.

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
    one_of(order, "order", SPIN_ORDERS)
    orbitals = whole_number(orbitals, "orbitals")
    counts = _by_spin(electrons, orbitals)
    values, *strings = _determinants(ci, orbitals, counts)
    alpha, beta = (_occupations(each, orbitals, count) for each, count in zip(strings, counts, strict=True))
    if order == "blocked":
        bits = np.hstack([alpha, beta])
    else:
        bits = np.stack([alpha, beta], axis=2).reshape(len(values), -1)
        # Each alpha electron's operator must pass those of the beta electrons in lower orbitals.
        betas_below = np.cumsum(beta, axis=1, dtype=int) - beta
        values = np.where((alpha * betas_below).sum(axis=1) % 2, -values, values)
    digits = np.ascontiguousarray(bits[:, ::-1]) + np.uint8(ord("0"))
    labels = tuple(digits.view(f"S{2 * orbitals}").ravel().astype(str).tolist())
    if len(set(labels)) < len(labels):
        raise ValueError("a determinant occurs twice; give each one amplitude")
    layout = _QUBITS[order].format(orbitals=orbitals)
    return State(values, labels, "bitstrings", f"{len(labels)} amplitudes on {2 * orbitals} qubits; {layout}")


def electrons_in(state: State) -> tuple[int, int]:
    """Of each spin, in the first of a list of determinants."""
    if state.labels is None:
        raise ValueError("an array does not tell how many electrons it has; give --electrons ALPHA BETA")
    _, alpha, beta = _from_labels(state, len(state.labels[0]) // 2)
    return alpha[0].bit_count(), beta[0].bit_count()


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


def _determinants(ci: Any, orbitals: int, counts: tuple[int, int]) -> tuple[Array, list[int], list[int]]:
    """The nonzero amplitudes, and their alpha and beta strings as numbers whose bit p is orbital p."""
    if getattr(ci, "labels", None) is not None:
        values, alpha, beta = _from_labels(ci, orbitals)
    elif isinstance(ci, list | tuple) and ci and _is_a_determinant(ci[0]):
        values = double_array([row[0] for row in ci], "the amplitudes")
        alpha, beta = ([_string(row[column]) for row in ci] for column in (1, 2))
    else:
        values, alpha, beta = _from_matrix(ci, orbitals, counts)
    nonzero = np.flatnonzero(values).tolist()
    if not nonzero:
        raise ValueError("the state is zero; pass at least one nonzero amplitude")
    return values[nonzero], [alpha[i] for i in nonzero], [beta[i] for i in nonzero]


def _is_a_determinant(row: Any) -> bool:
    return (
        isinstance(row, list | tuple) and len(row) == 3 and (isinstance(row[1], str) or np.ndim(row[1]) == 1)
    )


def _string(occupied: str | Sequence[int]) -> int:
    return int(occupied, 2) if isinstance(occupied, str) else sum(1 << int(orbital) for orbital in occupied)


def _from_labels(state: State, orbitals: int) -> tuple[Array, list[int], list[int]]:
    labels = state.labels or ()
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
    alpha = [int(label[:half], 2) for label in labels]
    beta = [int(label[half:], 2) for label in labels]
    return double_array(state.values, "the amplitudes"), alpha, beta


def _from_matrix(ci: Any, orbitals: int, counts: tuple[int, int]) -> tuple[Array, list[int], list[int]]:
    # A selected-CI vector has no other handle on its strings; ffsim's StateVector holds its array as `vec`.
    selected = getattr(ci, "_strs", None)
    matrix = double_array(getattr(ci, "vec", ci), "ci")
    shape = tuple(map(len, selected)) if selected else tuple(math.comb(orbitals, count) for count in counts)
    if matrix.shape not in (shape, (math.prod(shape),)):
        raise ValueError(
            f"ci has shape {matrix.shape}, but {orbitals} orbitals with {counts} electrons need {shape}; "
            "check both, and pass a selected-CI vector as PySCF returned it"
        )
    strings = selected or [_all_strings(orbitals, count) for count in counts]
    rows, columns = np.nonzero(matrix.reshape(shape))
    alpha = [int(strings[0][row]) for row in rows.tolist()]
    beta = [int(strings[1][column]) for column in columns.tolist()]
    return matrix.reshape(shape)[rows, columns], alpha, beta


def _all_strings(orbitals: int, count: int) -> list[int]:
    """In PySCF's order, which ascends."""
    return sorted(map(_string, itertools.combinations(range(orbitals), count)))


def _occupations(strings: list[int], orbitals: int, count: int) -> Array:
    for string in set(strings):
        if string >> orbitals or string.bit_count() != count:
            raise ValueError(
                f"the string {string:#b} does not have {count} electrons in {orbitals} orbitals; check both, "
                "and give electrons as (alpha, beta) for an open shell"
            )
    size = -(-orbitals // 8)
    octets = np.frombuffer(b"".join(string.to_bytes(size, "little") for string in strings), np.uint8)
    return np.unpackbits(octets.reshape(-1, size), axis=1, count=orbitals, bitorder="little")
