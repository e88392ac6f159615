"""The noise of a readout calibration, which all circuits of a job share, so that no repeat shows it.

IBM's estimator counts how often each qubit q is misread in N shots. It multiplies a Pauli string's value by
exp(2 r_q) for each of its qubits, where r_q is that rate. So an observable moves by 2 D_q times the error of
r_q, where the *slope* D_q is the summed value of its terms on q. The variance of r_q is r_q (1 - r_q) / N.
"""

import contextlib

import numpy as np
from scipy import sparse

from ..._base.extras import needs_extra
from ..._base.types import Array, Floats, Indices
from .._contents import Contents
from .._qiskit.circuits import exact_means

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import PauliList, SparseObservable

_SECONDS_OF_A_GUESS = 1.0
_USUAL_VALUE = 0.7
_LEAST_RATIO = 0.02  # in case the device's values are larger than the guess


class CalibrationNoise:
    """Adds up what one job's pubs tell of its calibration."""

    def __init__(self, coefficients: sparse.csr_array, supports: Array, qubits: int, factors: int) -> None:
        """`coefficients` has a row for each observable, and `supports` one for each term."""
        self._coefficients = coefficients
        self._supports = supports.astype(float)
        self._shape = (coefficients.shape[0], qubits, factors)
        # For each layout: each term's weighted values at the noise factors, and the logarithm of its scale.
        self._values: dict[tuple[int, ...], Floats] = {}
        self._log_scales: dict[tuple[int, ...], Floats] = {}

    def add(self, layout: tuple[int, ...], terms: Indices, weighted: Floats, scales: Floats) -> None:
        """Enter what some terms add to the estimate at each noise factor, and the scales that they had."""
        count = len(self._supports)
        self._values.setdefault(layout, np.zeros((count, self._shape[2])))[terms] += weighted
        self._log_scales.setdefault(layout, np.full(count, np.nan))[terms] = np.log(np.maximum(1, scales))

    def covariance(self, shots: int) -> Floats:
        """Return each observable's covariance between the noise factors, for a calibration of these shots."""
        slopes = np.zeros(self._shape)
        for layout, values in self._values.items():
            for factor, column in enumerate(values.T):
                slopes[:, layout, factor] += self._coefficients @ (column[:, None] * self._supports)
        rates = self._rates()
        variances = (
            rates * (1 - rates) + 0.5 / shots
        ) / shots  # half an error more allows for none being seen
        return np.asarray(np.einsum("oqf,q,oqg->ofg", slopes, 4 * variances, slopes))

    def _rates(self) -> Floats:
        """Return the r_q that explain the scales. Qubits that always go together share their sum."""
        qubits = self._shape[1]
        normal = np.zeros((qubits, qubits))
        right = np.zeros(qubits)
        for layout, log_scales in self._log_scales.items():
            is_known = np.isfinite(log_scales)
            supports = self._supports[is_known]
            normal[np.ix_(layout, layout)] += supports.T @ supports
            right[list(layout)] += supports.T @ log_scales[is_known] / 2
        return np.asarray(np.clip(np.linalg.lstsq(normal, right, rcond=1e-10)[0], 0, 0.5))


def likely_values(contents: Contents, then: QuantumCircuit, terms: PauliList) -> Floats:
    """Return a guess of each term's value: that of the heaviest circuit, if it is quick to simulate."""
    members = contents.members
    heaviest = int(np.argmax(np.bincount(members.first_copies(), contents.weighting.weights)))
    gates = list(members.gate_lists())[heaviest]
    means = None
    with contextlib.suppress(ValueError):  # a device may take instructions that the simulator does not
        means = exact_means(gates, then, list(map(SparseObservable, terms)), _SECONDS_OF_A_GUESS)
    return np.full(len(terms), _USUAL_VALUE) if means is None else np.real(means)


def best_ratio(
    coefficients: sparse.csr_array,
    supports: Array,
    values: Floats,
    costs: Floats,
    overhead: float,
    rate: float,
) -> float:
    """Return the calibration's shots over the others, for the least variance of all observables together.

    A variance of A / n + B / N is least at N / n = sqrt(B / A). `costs` has a row for each term and a column
    for each tier. In its own tier, it is the factor by which bases and extrapolation raise the term's
    variance.
    """
    slopes = coefficients @ (values[:, None] * supports)
    of_the_calibration = 4 * rate * (1 - rate) * np.sum(slopes**2)
    of_one_shot = overhead * np.exp(4 * rate * supports.sum(axis=1)) - values**2
    of_the_tiers = (coefficients.power(2).sum(axis=0) * of_one_shot) @ costs
    return float(np.clip(np.sqrt(of_the_calibration) / np.sqrt(of_the_tiers).sum(), _LEAST_RATIO, 1))
