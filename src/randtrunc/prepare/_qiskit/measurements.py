"""Observables in the forms that estimators take, and the bases in which samplers measure them.

Observables: read from what users write, and put in the forms that estimators and samplers need.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.extras import needs_extra
from ..._base.memory import require_memory
from ..._base.messages import shortened
from ..._base.state import State
from ..._base.types import Array, Floats, Indices
from ..._paulis.observables import listed, written_terms
from ...mps._chains.operators import parse_observable
from .._sparse.paulis import PauliSum, deviation_of, require_real
from .._sparse.sparse_state import SparseState

with needs_extra("qiskit"):
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp

_DROPPED_BELOW = 2e-8  # an estimator drops coefficients of up to 1e-8 without a word
X_AXIS, Z_AXIS, Y_AXIS = 1, 2, 3  # which are x + 2 z in Qiskit's symplectic form
_AXIS_OF = dict.fromkeys("X+-", X_AXIS) | dict.fromkeys("Z01", Z_AXIS) | dict.fromkeys("Yrl", Y_AXIS)
_AFTER_TURNING = str.maketrans("X+-Yrl", "Z01Z01")
_MOST_ENUMERATED_QUBITS = 12
_BYTES_OF_A_STRING = 1000  # with its label, and its copies in a pub


class ScaledObservable(NamedTuple):
    """An observable as constant + scale * unit, up to terms whose weights sum to `dropped`.

    The coefficients of `unit` have a 2-norm of 1. A precision of 1 / sqrt(s) then means about s shots to
    every estimator.
    """

    label: str
    constant: float
    scale: float
    unit: SparsePauliOp | None  # None for a constant
    dropped: float

    @property
    def norm(self) -> float:
        """A bound on half the spread of its eigenvalues."""
        return 0.0 if self.unit is None else self.scale * float(np.abs(self.unit.coeffs).sum()) + self.dropped

    @property
    def largest_coefficient(self) -> float:
        """The largest coefficient of its Pauli strings, in size."""
        return 0.0 if self.unit is None else self.scale * float(np.abs(self.unit.coeffs).max())


class SampledObservable(NamedTuple):
    """An observable as a sampler needs it: a constant, and terms that one bitstring each decides.

    A term is a product of Z and of projectors, once each of its qubits is turned from its own axis to Z.
    """

    label: str
    constant: float
    axes: Array  # (terms, qubits): 0 where a term does not act, and else X_AXIS, Z_AXIS or Y_AXIS
    letters: Array  # (terms, qubits), each one of "I", "Z", "0" and "1"
    weights: Floats
    norm: float  # a bound on half the spread of its eigenvalues
    largest_coefficient: float  # of its Pauli strings, in size

    @property
    def mixed_value(self) -> float:
        """Its value in the fully mixed state, which is its constant if it is written as Pauli strings."""
        shares = np.select([self.letters == "Z", self.letters == "I"], [0.0, 1.0], 0.5).prod(axis=1)
        return self.constant + float(shares @ self.weights)

    @property
    def term_norms(self) -> Floats:
        """Half the spread of each term's eigenvalues."""
        return _term_norms(self.letters, self.weights)

    def part(self, is_wanted: Array) -> "SampledObservable":
        """Return some of its terms, in the units of the whole."""
        return self._replace(
            axes=self.axes[is_wanted], letters=self.letters[is_wanted], weights=self.weights[is_wanted]
        )

    def deviation_in(self, state: SparseState) -> float:
        """Return its standard deviation in a state, or its norm if that would take too long to find."""
        if not (self.axes % 2).any():
            values = self.norm * diagonal_values([self], state.bits)[:, 0]
            chances = np.abs(state.values) ** 2
            return float(np.sqrt(chances @ (values - chances @ values) ** 2))
        if np.isin(self.letters, ["0", "1"]).any():
            return self.norm
        deviation = deviation_of(PauliSum(self.axes % 2 == 1, self.axes > X_AXIS, self.weights), state)
        return self.norm if deviation is None else deviation


class TierOperator(NamedTuple):
    """The terms of one observable in one tier, as a scale times an operator of unit norm."""

    column: int  # the observable's place in the list
    scale: float
    operator: SparsePauliOp


def read_observables(observables: Any, qubits: int) -> tuple[list[ScaledObservable], tuple[int, ...]]:
    """Return the observables in the form that estimators handle, and the shape that they came in."""
    given, shape = listed(observables)
    return [_observable(each, qubits) for each in given], shape


def read_sampled_observables(
    observables: Any, qubits: int
) -> tuple[list[SampledObservable], tuple[int, ...]]:
    """Return the observables in the form that a sampler's bits need, and the shape that they came in."""
    given, shape = listed(observables)
    return [_sampled_observable(each, qubits) for each in given], shape


def _sampled_observable(given: Any, qubits: int) -> SampledObservable:
    operator = unexpanded_operator_of(given, qubits)
    label = _label_of(given, operator)
    words = operator.to_sparse_list()
    constant = float(sum(weight.real for word, _, weight in words if not word))
    words = [each for each in words if each[0]]
    axes = np.zeros((len(words), qubits), np.int8)
    letters = np.full(axes.shape, "I")
    for term, (word, sites, _) in enumerate(words):
        axes[term, sites] = [_AXIS_OF[letter] for letter in word]
        letters[term, sites] = list(word.translate(_AFTER_TURNING))
    weights = np.array([weight.real for _, _, weight in words])
    return SampledObservable(label, constant, axes, letters, weights, *_scales(axes, letters, weights))


def _term_norms(letters: Array, weights: Floats) -> Floats:
    return np.asarray(np.abs(weights) * np.where((letters == "Z").any(axis=1), 1, 1 / 2))


def _scales(axes: Array, letters: Array, weights: Floats) -> tuple[float, float]:
    """Return half the spread of a sum's eigenvalues, and its largest Pauli coefficient, or bounds on them.

    In one basis of few qubits they are exact, so that the error bar does not depend on the sum's spelling.
    """
    letters = letters[:, axes.any(axis=0)]
    qubits = letters.shape[1]
    has_one_basis = ((axes == 0) | (axes == axes.max(axis=0, initial=0))).all()
    if not (has_one_basis and 0 < qubits <= _MOST_ENUMERATED_QUBITS):
        return float(_term_norms(letters, weights).sum()), float(np.abs(weights).max(initial=0))
    eigenvalues = _term_values(letters, np.arange(2**qubits)[:, None] >> np.arange(qubits) & 1) @ weights
    coefficients = np.fft.fftn(eigenvalues.reshape((2,) * qubits), norm="forward").ravel()
    return float(np.ptp(eigenvalues)) / 2, float(np.abs(coefficients[1:]).max())


def _term_values(letters: Array, bits: Array) -> Floats:
    """Return each term's value in each row of bits."""
    ones = bits.astype(np.float32, copy=False)
    is_z, is_0, is_1 = ((letters == letter).T.astype(np.float32) for letter in "Z01")
    is_projected_out = ones @ (is_0 - is_1) + is_1.sum(axis=0) > 0
    return np.where(is_projected_out, 0, 1 - 2 * (ones @ is_z % 2))


def diagonal_values(observables: list[SampledObservable], bits: Array) -> Floats:
    """Return each observable's value in each row of bits, less its constant and over its norm."""
    ones = bits.astype(np.float32)
    columns = [_term_values(each.letters, ones) @ (each.weights / (each.norm or 1)) for each in observables]
    return np.column_stack(columns)


def _label_of(given: Any, operator: SparsePauliOp | SparseObservable) -> str:
    named = given if isinstance(given, State) else operator
    return given if isinstance(given, str) else parse_observable(named, (2,) * operator.num_qubits).label


def distinct_terms(observables: list[ScaledObservable]) -> tuple[PauliList, sparse.csr_array]:
    """Return the unit operators' Pauli strings, sorted, and each observable's row of coefficients."""
    units = {row: each.unit for row, each in enumerate(observables) if each.unit is not None}
    if not units:
        return None, sparse.csr_array((len(observables), 0))
    every = SparsePauliOp.sum(list(units.values()))
    _, first, term_of = np.unique(every.paulis.to_labels(array=True), return_index=True, return_inverse=True)
    rows = np.repeat(list(units), list(map(len, units.values())))
    return every.paulis[first], sparse.csr_array(
        (every.coeffs.real, (rows, term_of)), (len(observables), first.size)
    )


def operators_by_tier(
    observables: list[ScaledObservable], terms: PauliList, tier_of_term: Indices
) -> list[list[TierOperator]]:
    """Return, for each tier, each observable's terms in it. `terms` are those of `distinct_terms`."""
    labels = terms.to_labels(array=True)
    tiers: list[list[TierOperator]] = [[] for _ in range(tier_of_term.max() + 1)]
    for column, each in enumerate(observables):
        if each.unit is None:
            continue
        own_tiers = tier_of_term[np.searchsorted(labels, each.unit.paulis.to_labels(array=True))]
        for tier in np.unique(own_tiers):
            operator = each.unit[own_tiers == tier]
            scale = 1.0 if len(operator) == len(each.unit) else float(np.linalg.norm(operator.coeffs))
            tiers[tier].append(TierOperator(column, scale, operator / scale))
    return tiers


def _observable(given: Any, qubits: int) -> ScaledObservable:
    operator = operator_of(given, qubits)
    label = _label_of(given, operator)
    weights = operator.coeffs.real
    acts = (operator.paulis.x | operator.paulis.z).any(axis=1)
    constant = float(weights[~acts].sum())
    scale = float(np.hypot.reduce(weights[acts], initial=0))
    kept = acts & (np.abs(weights) > _DROPPED_BELOW * scale)
    unit = SparsePauliOp(operator.paulis[kept], weights[kept] / scale) if kept.any() else None
    return ScaledObservable(label, constant, scale, unit, float(np.abs(weights[acts & ~kept]).sum()))


def operator_of(observable: Any, qubits: int) -> SparsePauliOp:
    """Return any observable that a user may write as a real, simplified SparsePauliOp on that many qubits."""
    operator = _expanded(_checked_operator(observable, qubits))
    operator = operator.simplify(atol=0, rtol=0)
    require_real(operator.coeffs, operator.coeffs)
    return SparsePauliOp(operator.paulis, operator.coeffs.real)


def unexpanded_operator_of(observable: Any, qubits: int) -> SparseObservable:
    """Return any observable that a user may write as a real SparseObservable, which keeps its projectors."""
    operator = SparseObservable(_checked_operator(observable, qubits))
    # Simplifying squares the coefficients, and so would drop all that are tiny.
    scale = 2.0 ** math.frexp(np.abs(operator.coeffs[:]).max(initial=0))[1]
    operator = (operator * (1 / scale)).simplify(0) * scale
    weights = np.append(operator.coeffs[:], 0)
    require_real(weights, weights)
    operator.coeffs[:] = weights[:-1].real
    return operator


def pauli_strings_of(observable: Any, qubits: int) -> PauliSum | None:
    """Return an observable as plain arrays, or None if it has projectors or a weight that is not real."""
    operator = _checked_operator(observable, qubits)
    are_real_strings = isinstance(operator, SparsePauliOp) and not operator.coeffs.imag.any()
    return pauli_sum_of(operator) if are_real_strings else None


def _checked_operator(observable: Any, qubits: int) -> SparsePauliOp | SparseObservable:
    try:
        operator = _qiskits_operator(observable, qubits)
    except QiskitError as error:
        raise ValueError(
            f'cannot read an observable ({error}); give a SparsePauliOp, or text like "Z0 Z1"'
        ) from error
    if not np.isfinite(operator.coeffs[:]).all():
        raise ValueError("an observable has a coefficient that is not finite; correct it")
    return operator


def _qiskits_operator(given: Any, qubits: int) -> SparsePauliOp | SparseObservable:
    if isinstance(given, str | State | Mapping):
        terms = written_terms(given, qubits)
        has_projectors = any(letters.strip("XYZ") for letters, _, _ in terms)
        return (SparseObservable if has_projectors else SparsePauliOp).from_sparse_list(terms, qubits)
    operator = given if isinstance(given, SparseObservable | SparsePauliOp) else SparsePauliOp(given)
    if operator.num_qubits != qubits:
        raise ValueError(f"an observable has {operator.num_qubits} qubits, but the circuits have {qubits}")
    return operator


def _expanded(operator: SparsePauliOp | SparseObservable) -> SparsePauliOp:
    """Return an operator as Pauli strings, of which a projector on n qubits has 2^n."""
    if isinstance(operator, SparsePauliOp):
        return operator
    strings = sum(
        2 ** sum(letter not in "XYZ" for letter in word) for word, _, _ in operator.to_sparse_list()
    )
    require_memory(
        strings * _BYTES_OF_A_STRING,
        "an estimator expands a projector into Pauli strings, which here",
        "give run a sampler in its place",
    )
    return SparsePauliOp.from_sparse_observable(operator)


def deviation_in_sparse_state(state: SparseState, observable: ScaledObservable) -> float:
    """Return the observable's standard deviation in the state, or its norm if that would take too long to
    find.
    """
    if observable.unit is None:
        return 0.0
    deviation = deviation_of(pauli_sum_of(observable.unit), state)
    return observable.norm if deviation is None else observable.scale * deviation + observable.dropped


def pauli_sum_of(operator: SparsePauliOp) -> PauliSum:
    """Return a real SparsePauliOp as plain arrays."""
    return PauliSum(operator.paulis.x, operator.paulis.z, operator.coeffs.real)


# Measurement bases. A *basis* has an axis for each qubit, and serves every term whose own axes agree with
# it.

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.circuit import Parameter, ParameterVector

# The angles theta and lambda of the gate U that turns each axis to Z.
_TURNS = {Z_AXIS: (0.0, 0.0), X_AXIS: (np.pi / 2, np.pi), Y_AXIS: (np.pi / 2, np.pi / 2)}


def sorted_insertion(axes: Array, sizes: Floats) -> Indices:
    """Return each term's basis.

    From the largest down, a term joins the first basis that it fits, so heavy terms end up together.
    """
    bases = np.zeros_like(axes)
    count = 0
    basis_of = np.zeros(sizes.size, np.intp)
    for term in np.argsort(-sizes.astype(np.float32), kind="stable").tolist():
        sites = np.flatnonzero(axes[term])
        own = axes[term, sites]
        known = bases[: count + 1, sites]  # the last is still empty, and so fits any term
        basis_of[term] = np.argmax(((known == 0) | (known == own)).all(axis=1))
        bases[basis_of[term], sites] = own
        count = min(max(count, basis_of[term] + 1), sizes.size - 1)
    return basis_of


def choose_bases(observables: list[SampledObservable]) -> tuple[Array, Floats]:
    """Return bases that serve all terms, and the 2-norm of the terms in each, with every observable at unit
    norm.

    The diagonal terms stay together in the first basis, where post-selection can check every group.
    """
    axes = np.vstack([each.axes for each in observables])
    sizes = np.concatenate(
        [each.term_norms / np.hypot.reduce(each.term_norms, initial=0) for each in observables]
    )
    is_turned = (axes % 2).any(axis=1)
    basis_of = 1 + sorted_insertion(axes[is_turned], sizes[is_turned])
    bases = np.zeros((basis_of.max(initial=0) + 1, axes.shape[1]), np.int8)
    np.maximum.at(bases, basis_of, axes[is_turned])
    bases[bases == 0] = Z_AXIS
    if not sizes.size:
        return bases, np.ones(1)
    served_by = np.concatenate([basis_of_each_term(each, bases) for each in observables])
    return bases[np.unique(served_by)], np.sqrt(np.bincount(served_by, sizes**2))[np.unique(served_by)]


def basis_of_each_term(observable: SampledObservable, bases: Array) -> Indices:
    """Return the first of the bases that serves each term, or raise a ValueError."""
    clashes = sum(
        (observable.axes == axis).astype(np.float32) @ (bases != axis).T.astype(np.float32) for axis in _TURNS
    )
    is_served = np.equal(clashes, 0)
    if not is_served.any(axis=1).all():
        raise ValueError(
            f"the checkpoint has no shots in a basis that {shortened(observable.label, 60)} needs, and is "
            "left "
            "as it is; give another file name"
        )
    return np.asarray(is_served.argmax(axis=1))


class BasisChange:
    """One gate on each qubit that some basis turns, with parameters so that it is transpiled once."""

    def __init__(self, bases: Array) -> None:
        self._bases = bases
        self._qubits = np.flatnonzero((bases != Z_AXIS).any(axis=0)).tolist()
        self._angles = list(ParameterVector("basis", 2 * len(self._qubits)))

    def after(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a circuit followed by these gates."""
        turned = circuit.copy()
        for qubit, theta, lam in zip(self._qubits, self._angles[::2], self._angles[1::2], strict=True):
            turned.u(theta, 0, lam, qubit)
        return turned

    def values(self, basis: int) -> dict[Parameter, float]:
        """Return the angles that measure in one of the bases."""
        angles = [angle for axis in self._bases[basis, self._qubits].tolist() for angle in _TURNS[axis]]
        return dict(zip(self._angles, angles, strict=True))
