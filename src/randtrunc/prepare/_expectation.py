"""The exact values that a state, or a batch, gives on a perfect device."""

import itertools
import math
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._base.extras import is_qiskit
from .._base.progress import progress_bar
from .._base.state import State
from .._base.types import Array, Floats
from .._paulis.observables import listed
from ..mps import MPS
from ..typing import ObservablesLike, StateLike, ThenLike
from ._batch import Batch, contents_in
from ._contents import Contents
from ._gates.gate_lists import GateList
from ._gates.outputs import sparse_output
from ._low_rank.staircase import MOST_CONVERTED_QUBITS, as_mps, require_qubits
from ._sparse.paulis import (
    PauliSum,
    deviation_of,
    hash_codes,
    mean_in_vector,
    mean_of,
    mean_of_words,
    pauli_sum_in,
    require_real,
)
from ._sparse.sparse_state import SparseState, sparse_state
from ._sparse.synthesis import synthesise

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparseObservable

_MOST_PRODUCTS = 10**8  # for a standard deviation that is found once; that takes up to 2 GB


def expectation(state: StateLike | Batch, observables: ObservablesLike, then: ThenLike = None) -> Array:
    """Exact expectation values in a state, or as a batch gives them on a perfect device with no shot noise.

    Check an energy with it before you spend shots. A wrong order of spins or bits, or a Hamiltonian whose
    orbitals have other signs than the state's, gives a plausible number and no other sign. Then check the
    batch: what it is off by here, more shots will not mend.

    Parameters
    ----------
    state : array_like, Statevector, dict, randtrunc.io.State, randtrunc.mps.MPS or Batch
        A state as in `circuit`, or a batch.
    observables : observable or list of them
        As in `Batch.run`. A projector is not expanded into Pauli strings.
    then : qiskit.QuantumCircuit or list of them, optional
        Applied after the state, as in `Batch.run`.

    Returns
    -------
    float or ndarray
        One for each observable, in the shape that they were given in. A list for `then` adds a first axis.

    Raises
    ------
    ValueError
        If the state is bad, as in `circuit`, an observable is not Hermitian or has the wrong width, or a
        circuit is too large to simulate exactly.

    Notes
    -----
    A state with no `then` may have any size. Otherwise each circuit runs on `randtrunc.mps.estimate`, with
    its budget of a minute. That is exact up to about 24 qubits, and beyond them if the light cones or the
    entanglement are small. The first circuit for which it is not exact ends the call.

    Examples
    --------
    >>> import randtrunc as rt
    >>> state = {"0" * 50: 0.6, "1" * 50: 0.8}
    >>> rt.prepare.expectation(state, ["X" * 50, "Z0"]).round(12).tolist()
    [0.96, -0.28]
    >>> top = rt.prepare.batch(state, 1, "top")
    >>> rt.prepare.expectation(top, ["X" * 50, "Z0"]).round(12).tolist()
    [0.0, -1.0]
    """
    if isinstance(observables, State) and then is None and not isinstance(state, Batch):
        return cast(Array, energy_of(state, observables))
    from ._qiskit.circuits import listed_thens, unmeasured
    from ._qiskit.measurements import unexpanded_operator_of

    given, shape = listed(observables)
    if then is None and (means := _means_in_a_vector(state, given)) is not None:
        return cast(Array, means.reshape(shape)[()])
    source = state if isinstance(state, Batch | MPS) else sparse_state(state)
    if isinstance(source, MPS):
        require_qubits(source)
    thens, then_shape = listed_thens(then, len(source) if isinstance(source, MPS) else source.qubits)
    operators = [unexpanded_operator_of(each, thens[0].num_qubits) for each in given]
    if isinstance(source, Batch):
        values = [_means_of_a_batch(source, unmeasured(each), operators) for each in thens]
    elif then is not None:
        values = [_means_after(source, unmeasured(each), operators) for each in thens]
    elif isinstance(source, MPS):
        values = [source.expectation(operators)]
    else:
        values = [np.array([mean_of_words(each.to_sparse_list(), source) for each in operators])]
    wanted: Array = np.reshape(values, then_shape + shape)[()]
    return wanted


def energy_of(state: Any, hamiltonian: State) -> float:
    """Return the mean of a Pauli sum that was read from a file. This needs no Qiskit."""
    if not isinstance(state, MPS):
        sparse = sparse_state(state)
        return mean_of(pauli_sum_in(hamiltonian, sparse.qubits), sparse)
    require_qubits(state)
    energy = complex(state.expectation(hamiltonian))
    require_real(energy, hamiltonian.values)
    return energy.real


def scales_of(contents: Contents, hamiltonian: State) -> tuple[float, float | None]:
    """Return the `observable_norm` and the `observable_std` that `Batch.combine` needs for a Pauli sum.

    The second is None if the batch has not kept its state, or it would take too long to find.
    """
    whole = pauli_sum_in(hamiltonian, contents.members.qubits)
    operator = PauliSum(*(array[(whole.x | whole.z).any(axis=1)] for array in whole))
    sizes = np.abs(operator.weights)
    factors = contents.weighting.floor_factors
    if not (factors.by_deviation and sizes.any()):
        # The only other floor that the deviation sets is a paired batch's, which is that of one string.
        return float(sizes.sum()), float(sizes.max(initial=0))
    deviation = None if contents.state is None else deviation_of(operator, contents.state, _MOST_PRODUCTS)
    return float(sizes.sum()), deviation


def _means_in_a_vector(state: Any, observables: list[Any]) -> Floats | None:
    """Return the means of Pauli sums in a dense vector of qubits. For anything else, return None."""
    from ._qiskit.measurements import pauli_strings_of

    vector = state.data if is_qiskit(state, "Statevector") and state.num_qubits else state
    is_a_vector = type(vector) is np.ndarray and vector.ndim == 1 and vector.dtype in (float, complex)
    if not is_a_vector or vector.size < 2 or vector.size.bit_count() != 1:
        return None
    squared_norm = np.vdot(vector, vector).real
    if not 1e-200 < squared_norm < 1e200 or 64 * np.count_nonzero(vector[::7]) < vector.size // 7:
        return None
    sums = [pauli_strings_of(each, vector.size.bit_length() - 1) for each in observables]
    if any(each is None for each in sums):
        return None
    return np.array(
        [mean_in_vector(each, np.ascontiguousarray(vector)) / squared_norm for each in sums if each]
    )


def _means_of_a_batch(batch: Batch, then: "QuantumCircuit", operators: list["SparseObservable"]) -> Floats:
    from ._qiskit.circuits import means_side_by_side

    contents = contents_in(batch)
    all_weights = np.bincount(contents.members.first_copies(), batch.weights, len(batch))
    weights = all_weights[all_weights != 0]
    members = list(itertools.compress(contents.members.gate_lists(), all_weights))
    is_sparse = batch.kind == "sparse" and not then.data
    if is_sparse and (parts := _as_two_states(members, weights, then.num_qubits)):
        words = (each.to_sparse_list() for each in operators)
        return np.array([math.fsum(sign * mean_of_words(own, part) for sign, part in parts) for own in words])
    means = means_side_by_side(members, then, operators)
    if means is None:
        means = np.array(
            [_means_after(each, then, operators) for each in progress_bar(members, "circuits", True)]
        )
    return np.array([math.fsum(column) for column in weights * means.T])


def _as_two_states(members: list[GateList], weights: Floats, qubits: int) -> list[tuple[int, SparseState]]:
    """Return the positive and the negative part of a batch as pure states, or nothing if a member is not
    sparse.

    Further qubits hold each member's number, so that the members do not interfere.
    """
    codes = hash_codes(qubits)
    outputs = list(itertools.takewhile(bool, (sparse_output(each, codes) for each in members)))
    if len(outputs) < len(members):
        return []
    bits, values = map(np.concatenate, zip(*outputs, strict=True))
    owners = np.repeat(np.arange(len(members)), [len(each[1]) for each in outputs if each])
    numbers = (owners[:, None] >> np.arange(len(members).bit_length()) & 1).astype(np.uint8)
    whole = SparseState(np.hstack([bits, numbers]), values * np.sqrt(np.abs(weights))[owners])
    rows = {sign: np.flatnonzero(np.sign(weights[owners]) == sign) for sign in (1, -1)}
    return [(sign, whole.part(own, whole.values[own])) for sign, own in rows.items() if own.size]


def _means_after(
    start: MPS | SparseState | GateList, then: "QuantumCircuit", operators: list["SparseObservable"]
) -> Floats:
    from ._qiskit.circuits import exact_means

    if isinstance(start, SparseState):
        start = as_mps(start) if start.qubits <= MOST_CONVERTED_QUBITS else synthesise(start)
    means = exact_means(start, then, operators)
    if means is None:
        raise ValueError(
            f"this circuit on {then.num_qubits} qubits is too large to simulate exactly in a minute; check a "
            "shorter circuit, or use rt.mps.estimate, which takes a larger budget and bounds its error"
        )
    return means
