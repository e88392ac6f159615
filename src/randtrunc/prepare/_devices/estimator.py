"""Measure observables after every member of a batch, on any EstimatorV2."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._base.extras import needs_extra
from ..._base.files import PathLike
from ..._base.types import Floats, Indices
from .._gates.members import Members
from .._sparse.state import SparseState
from .._weights.measured import Measured
from .._weights.weighting import Weighting
from .circuits import Call, Circuits, checked_then, circuits_of
from .dispatch import Errand, request_of
from .jobs import Job
from .ledger import Ledger, Totals, with_doubts
from .observables import Observable, deviation_in, measurement_bases, read_observables

with needs_extra("qiskit"):
    from qiskit.primitives import BaseEstimatorV2


_LEAST_SHARE_OF_CALIBRATION = 0.1
_NOISY_CALIBRATION = (
    "stderr leaves out the noise of the readout calibration, which many circuits share and which has few "
    "shots; raise the estimator's resilience.measure_noise_learning.num_randomizations"
)
_USELESS_STDS = (
    "the estimator gave some circuits a std that is not finite or says nothing, most likely from a failed "
    "extrapolation; their range stands in for it, so use more shots or a linear extrapolator"
)
_UNKNOWN_SPENDING = "the result's shots leave out what this error mitigation spends, which it does not tell"


def measure(
    members: Members,
    weighting: Weighting,
    state: SparseState | None,
    estimator: Any,
    observables: Any,
    then: Any,
    shots: Indices | None,
    pass_manager: Any,
    checkpoint: PathLike | None,
    progress: bool,
) -> Measured:
    if not isinstance(estimator, BaseEstimatorV2):
        raise TypeError(f"estimator must be a Qiskit EstimatorV2, not {type(estimator).__name__}")
    circuits = circuits_of(members)
    if then is not None:
        # Some estimators would collapse the state, some refuse, and some pass over the measurements.
        circuits = circuits.followed_by(checked_then(then, circuits.qubits).remove_final_measurements(False))
    wanted, single = read_observables(observables, circuits.qubits)
    count = weighting.weights.size
    errand = _Estimating(estimator, circuits.transpiled(pass_manager), wanted, weighting.seed)
    if shots is None and (default := errand.spending.default_shots()):
        shots = np.full(count, default)
    request = request_of(members, weighting, estimator, then, "estimator", shots, *_contents_of_all(wanted))
    ledger = Ledger(checkpoint, request, _empty(count, len(wanted)))
    if errand.columns:
        errand.complete(ledger, shots, progress)

    totals = ledger.totals
    done = np.maximum(1.0, totals["done"])[:, None]
    scales = np.array([each.scale for each in wanted])
    took_shots = bool(totals["shots"].all())
    # For a sum, Qiskit adds its terms' standard errors and not their squares. The scatter knows better.
    is_a_sum = np.array([each.unit is not None and len(each.unit) > 1 for each in wanted])
    deviations = None
    if state is not None and then is None and weighting.unseen.by_deviation:
        deviations = np.array([deviation_in(state, each) for each in wanted])
    doubts = totals["doubts"].tolist()
    if took_shots and not errand.spending.is_known:
        doubts.append(_UNKNOWN_SPENDING)
    return Measured(
        values=totals["values"] / done * scales + [each.constant for each in wanted],
        labels=[each.label for each in wanted],
        single=single,
        variances=totals["variances"] / done**2,
        noise_unit=scales,
        is_overstated=is_a_sum & took_shots & (count > 1),
        norms=np.array([each.norm for each in wanted]),
        deviations=deviations,
        shots=totals["shots"] if took_shots else None,
        spent=int(totals["spent"]) if took_shots else None,
        bias=np.abs(weighting.weights) @ totals["bias"] * scales + [each.dropped for each in wanted],
        doubts=tuple(doubts),
    )


def _empty(members: int, observables: int) -> Totals:
    """The names are part of the checkpoint's format. Observables are at unit scale."""
    return {
        "done": np.zeros(members, np.int64),
        "values": np.zeros((members, observables)),  # times their shots
        "variances": np.zeros((members, observables)),  # of those products
        "bias": np.zeros((members, observables)),  # what the estimator reports of its own
        "shots": np.zeros(members, np.int64),  # in each basis, where the estimator tells them
        "spent": np.zeros((), np.int64),
        "doubts": np.array([], str),
    }


def _contents_of_all(wanted: list[Observable]) -> Iterator[Any]:
    """A constant or a scale is applied afterwards, so only the unit operators matter."""
    for each in wanted:
        yield each.unit is None
        if each.unit is not None:
            labels = each.unit.paulis.to_labels(array=True)
            order = np.argsort(labels)
            yield labels[order]
            yield each.unit.coeffs.real[order]


class _Estimating(Errand):
    def __init__(self, estimator: Any, circuits: Circuits, wanted: list[Observable], seed: int) -> None:
        is_grouped = getattr(getattr(estimator, "options", None), "abelian_grouping", True)
        super().__init__(estimator, circuits, measurement_bases(wanted, is_grouped), seed)
        self.columns = [column for column, each in enumerate(wanted) if each.unit is not None]
        units = [wanted[column].unit for column in self.columns]
        self._operators = {sign: [sign * unit for unit in units] for sign in (1.0, -1.0)}
        self._norms = np.array([np.abs(unit.coeffs).sum() for unit in units])

    def send(self, job: Job) -> Any:
        # Just above 1 / sqrt(shots), so that rounding cannot ask for one shot more.
        precision = None if job.shots is None else (1 + 1e-12) / job.shots**0.5
        pubs = []
        for (circuit, angles, _), sign in self._signed_calls(job):
            operators = self._operators[sign]
            if circuit.layout is not None:
                operators = [operator.apply_layout(circuit.layout) for operator in operators]
            rows = None if angles is None else angles[:, None]  # each row meets every operator
            pubs.append((circuit, operators, rows, precision))
        return self.primitive.run(pubs)

    def add(self, totals: Totals, job: Job, results: Any) -> None:
        shots = job.shots or 1
        doubts = []
        for ((_, _, members), sign), result in zip(self._signed_calls(job), results, strict=True):
            metadata = results.metadata | result.metadata
            told = int(metadata.get("shots") or 0)
            values = sign * np.asarray(result.data.evs, float)
            if not np.isfinite(values).all():
                continue
            # An extrapolation can fail and report any std, but its value is off by no more than this.
            most = self._norms + np.abs(values)
            stds = _noise(result.data.stds, metadata)
            if not np.all(stds <= most):
                doubts.append(_USELESS_STDS)
            cells = np.ix_(members, np.array(self.columns))
            totals["done"][members] += shots
            totals["values"][cells] += shots * values
            totals["variances"][cells] += (shots * np.fmin(stds, most)) ** 2
            totals["bias"][cells] = np.maximum(totals["bias"][cells], metadata.get("bias_bound", 0.0))
            totals["shots"][members] += told
            doubts += metadata.get("warnings", ())[:1]
        totals["spent"] += self.spending.of_a_job(job.members.size, job.shots or told)
        calibration = self.spending.of_the_calibration(shots)
        if 0 < calibration < _LEAST_SHARE_OF_CALIBRATION * job.members.size * shots:
            doubts.append(_NOISY_CALIBRATION)
        totals["doubts"] = with_doubts(totals["doubts"], doubts)

    def _signed_calls(self, job: Job) -> list[tuple[Call, float]]:
        """A seeded simulator may add the same Gaussian noise to every pub, which no scatter would show.

        Measuring M or -M at random makes such noise independent. A fetched job needs the same signs again.
        """
        calls = self.circuits.calls(job.members)
        coins = np.random.default_rng([self.seed, 1, job.number]).random(len(calls))
        return list(zip(calls, np.where(coins < 0.5, 1.0, -1.0).tolist(), strict=True))


def _noise(reported: Any, metadata: dict[str, Any]) -> Floats:
    stds = np.asarray(reported, float)
    # StatevectorEstimator adds noise of the size that was asked for, and reports none.
    is_unreported = not (stds.any() or "bias_bound" in metadata or "shots" in metadata)
    return np.asarray(stds + float(metadata.get("target_precision") or 0) * is_unreported)
