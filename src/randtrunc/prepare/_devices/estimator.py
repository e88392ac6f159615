"""Measure observables after every member of a batch, on any EstimatorV2."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.extras import needs_extra
from ..._base.types import Floats, Indices
from .._gates.members import Members
from .._sparse.state import SparseState
from .._weights.combine import Measured
from .._weights.weighting import Weighting
from .circuits import Circuits, checked_then, circuits_of
from .jobs import Job, plan_jobs, results_of
from .observables import Observable, deviation_in, measurement_bases, read_observables

with needs_extra("qiskit"):
    from qiskit.primitives import BaseEstimatorV2


class _Answers(NamedTuple):
    """A row for each member, and a column for each observable at unit scale."""

    values: Floats
    stds: Floats
    bias: Floats  # what the estimator reports of its own
    shots: Indices  # of each member in each basis; 0 where the estimator tells of none
    doubts: list[str]


def measure(
    members: Members,
    weighting: Weighting,
    state: SparseState | None,
    estimator: Any,
    observables: Any,
    then: Any,
    shots: Indices | None,
    pass_manager: Any,
    progress: bool,
) -> Measured:
    if not isinstance(estimator, BaseEstimatorV2):
        raise TypeError(f"estimator must be a Qiskit EstimatorV2, not {type(estimator).__name__}")
    circuits = circuits_of(members)
    if then is not None:
        # Some estimators would collapse the state, some refuse, and some pass over the measurements.
        circuits = circuits.followed_by(checked_then(then, circuits.qubits).remove_final_measurements(False))
    wanted, single = read_observables(observables, circuits.qubits)
    bases = measurement_bases(wanted)
    circuits = circuits.transpiled(pass_manager)
    jobs = plan_jobs(circuits.gate_counts(), shots, bases)
    answers = _ask(estimator, circuits, wanted, jobs, weighting, progress)

    scales = np.array([each.scale for each in wanted])
    took_shots = bool(answers.shots.all())
    # For a sum, Qiskit adds its terms' standard errors and not their squares. The scatter knows better.
    is_a_sum = np.array([each.unit is not None and len(each.unit) > 1 for each in wanted])
    is_overstated = is_a_sum & took_shots & (weighting.weights.size > 1)
    deviations = None
    if state is not None and then is None and weighting.unseen.by_deviation:
        deviations = np.array([deviation_in(state, each) for each in wanted])
    bases_used = bases if getattr(getattr(estimator, "options", None), "abelian_grouping", True) else None
    return Measured(
        values=answers.values * scales + [each.constant for each in wanted],
        labels=[each.label for each in wanted],
        single=single,
        variances=np.where(is_overstated, 0, answers.stds**2),
        noise_unit=scales,
        norms=np.array([each.norm for each in wanted]),
        deviations=deviations,
        shots=answers.shots if took_shots else None,
        spent=int(answers.shots.sum()) * bases_used if took_shots and bases_used else None,
        bias=np.abs(weighting.weights) @ answers.bias * scales + [each.dropped for each in wanted],
        doubts=tuple(answers.doubts[:1]),
    )


def _ask(
    estimator: Any,
    circuits: Circuits,
    wanted: list[Observable],
    jobs: list[Job],
    weighting: Weighting,
    progress: bool,
) -> _Answers:
    count = weighting.weights.size
    values, stds, bias = np.zeros((3, count, len(wanted)))
    answers = _Answers(values, stds, bias, np.zeros(count, np.intp), [])
    columns = [column for column, each in enumerate(wanted) if each.unit is not None]
    if not columns:
        return answers
    # A seeded simulator may add the same Gaussian noise to every pub, which no scatter would show.
    # Measuring M or -M at random makes such noise independent.
    signs = np.random.default_rng([weighting.seed, 1]).choice([1.0, -1.0], count)
    signed = {sign: [sign * wanted[column].unit for column in columns] for sign in (1.0, -1.0)}

    def pubs_of(job: Job) -> list[Any]:
        # Just above 1 / sqrt(shots), so that rounding cannot ask for one shot more.
        precision = None if job.shots is None else (1 + 1e-12) / job.shots**0.5
        pubs = []
        for circuit, angles, members in circuits.calls(job.members):
            operators = signed[signs[members[0]]]
            if circuit.layout is not None:
                operators = [operator.apply_layout(circuit.layout) for operator in operators]
            rows = None if angles is None else angles[:, None]  # each row meets every operator
            pubs.append((circuit, operators, rows, precision))
        return pubs

    for job, results in zip(jobs, results_of(estimator, jobs, pubs_of, progress), strict=True):
        for (_, _, members), result in zip(circuits.calls(job.members), results, strict=True):
            cells = np.ix_(members, np.array(columns))
            metadata = results.metadata | result.metadata
            values[cells] = signs[members[0]] * np.asarray(result.data.evs, float)
            stds[cells] = _noise(result.data.stds, metadata)
            bias[cells] = metadata.get("bias_bound", 0.0)
            answers.shots[members] = metadata.get("shots") or 0
            answers.doubts.extend(metadata.get("warnings", ()))
    if not np.isfinite(values).all():
        raise ValueError("the estimator returned a value that is not finite; run the batch again")
    return answers


def _noise(reported: Any, metadata: dict[str, Any]) -> Floats:
    stds = np.asarray(reported, float)
    # StatevectorEstimator adds noise of the size that was asked for, and reports none.
    is_unreported = not (stds.any() or "bias_bound" in metadata or "shots" in metadata)
    return np.asarray(stds + float(metadata.get("target_precision") or 0) * is_unreported)
