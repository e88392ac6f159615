"""Measurement bases. A *basis* has an axis for each qubit, and serves every term whose own axes agree with
it.
"""

import numpy as np

from ..._base.extras import needs_extra
from ..._base.text import shortened
from ..._base.types import Array, Floats, Indices
from .observables import X_AXIS, Y_AXIS, Z_AXIS, SampledObservable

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
