"""Measure observables after every member of a batch, on any EstimatorV2."""

from typing import Any

import numpy as np

from ..._base.extras import needs_extra
from ..._base.types import Array, Floats, Indices
from .._contents.contents import Contents
from .._weights.measured import Measured
from .._weights.tiers import Rows, members_of_rows
from .adapter import Adapter, stated_errors
from .allocation import (
    LEAST_SHARE_OF_CALIBRATION,
    DistinctCircuits,
    Tiers,
    jobs_for_a_total,
    jobs_for_shots,
    tier_of_each_term,
)
from .checkpoint import Progress
from .circuits import circuits_of, transpiled, unmeasured_then
from .jobs import Job, JobPlan, numbered
from .observables import TierPart, deviation_in_sparse_state, distinct_terms, parts_by_tier, read_observables
from .runner import JobResults, Workload

with needs_extra("qiskit"):
    from qiskit.primitives import BaseEstimatorV2

_NOISY_CALIBRATION = (
    "stderr leaves out the noise of the readout calibration, which many circuits share and which has few "
    "shots; raise the estimator's resilience.measure_noise_learning.num_randomizations, or use total_shots"
)
_UNMEASURED_NOISE = (
    "this estimator does not tell its default shots, so no circuit was repeated and stderr rests on the "
    "estimator's own stds; give shots"
)


class EstimatorWorkload(Workload):
    """Measures observables after every member. All values here are of the observables at unit scale."""

    def __init__(
        self,
        contents: Contents,
        estimator: Any,
        observables: Any,
        then: Any,
        shots: Indices | None,
        total_shots: int | None,
        pass_manager: Any,
    ) -> None:
        if not isinstance(estimator, BaseEstimatorV2):
            raise TypeError(f"estimator must be a Qiskit EstimatorV2, not {type(estimator).__name__}")
        adapter = Adapter(estimator)
        if total_shots is not None and adapter.unknown_spending:
            raise ValueError(
                f"total_shots cannot limit {adapter.unknown_spending}; turn that off, or give shots"
            )
        unmeasured = unmeasured_then(then, contents.members.qubits)
        self._observables, self.shape = read_observables(observables, unmeasured.num_qubits)
        circuits = circuits_of(contents, unmeasured, lambda each: transpiled(each, pass_manager, adapter))
        super().__init__(contents, adapter, circuits, then)
        self.total_shots = total_shots
        self.has_default_shots = shots is None and total_shots is None
        default = adapter.default_shots() if self.has_default_shots else None
        self.shots = shots if default is None else np.full(contents.weighting.weights.size, default)
        self._terms, self._term_sizes = distinct_terms(self._observables)
        self._parts: dict[bytes, list[list[TierPart]]] = {}
        self._bases: dict[tuple[Any, ...], int] = {}
        # Copies in different groups are kept apart, since the groups must stay independent.
        labels = np.column_stack([contents.weighting.groups, contents.members.first_copies()])
        _, self._first_members, circuit_of = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        self._circuit_of = circuit_of.ravel()

    def plan(self, missing: Indices | None) -> JobPlan:
        """Return the jobs as `Workload` asks, with the tier of each term and the chance of each circuit in
        each tier.
        """
        weighting = self.contents.weighting
        circuits = DistinctCircuits(
            members=self._first_members,
            weights=np.asarray(np.bincount(self._circuit_of, weighting.weights), float),
            gates=self.circuits.gate_counts()[self._first_members],
            partners=self._circuit_of[weighting.partners[self._first_members]],
            needs_repeats=self.adapter.takes_shots and weighting.needs_repeats,
        )
        tier_of_term = np.zeros(self._term_sizes.size, np.intp)
        chances = np.ones((self._first_members.size, 1))
        if not self._term_sizes.size:
            jobs = []
        elif self.total_shots is None:
            bases = self._most_bases(tier_of_term)[0] if self.adapter.takes_shots else 1
            jobs = jobs_for_shots(
                None if self.shots is None else missing,
                weighting.partners,
                self._circuit_of,
                circuits,
                bases,
                self.adapter,
            )
        else:
            tier_of_term = tier_of_each_term(
                self._terms.x, self._terms.z, self._term_sizes, self.adapter.groups_terms
            )
            tiers = Tiers(
                self._most_bases(tier_of_term), np.sqrt(np.bincount(tier_of_term, self._term_sizes**2))
            )
            jobs, chances = jobs_for_a_total(self.total_shots, circuits, tiers, self.adapter, weighting.seed)
        return JobPlan(numbered(jobs), {"tier_of_term": tier_of_term, "chances": chances})

    def bases(self, job: Job, plan: JobPlan) -> Indices:
        """Return the measurement bases of each row, as the estimator will group its terms."""
        if not self.adapter.takes_shots:
            return np.ones_like(job.members)
        circuits = (self.circuits.circuits[index] for index in self.circuits.of_members[job.members])
        rows = zip(circuits, job.tiers.tolist(), strict=True)
        return np.array([self._bases_of(*row, plan.arrays["tier_of_term"]) for row in rows], np.intp)

    def pubs(self, job: Job, plan: JobPlan) -> list[Any]:
        """Return the job's pubs, each with the parts of the observables in its tier."""
        # Just above 1 / sqrt(shots), so that rounding cannot ask for one shot more.
        precision = None if job.shots is None else (1 + 1e-12) / job.shots**0.5
        parts_of_tiers = self._parts_of(plan.arrays["tier_of_term"])
        pubs = []
        for (circuit, angles, rows), sign in self._signed_pubs(job):
            parts = parts_of_tiers[job.tiers[rows[0]]]
            operators = [_laid_out(sign * part.operator, circuit) for part in parts]
            values = None if angles is None else angles[:, None]  # each row meets every operator
            pubs.append((circuit, operators, values, precision))
        return pubs

    def read(self, job: Job, plan: JobPlan, results: Any) -> JobResults:
        """Return the values and the stated errors of a job's rows. Rows that are not finite are left out."""
        values, errors, bias = np.zeros((3, job.members.size, len(self._observables)))
        told = np.zeros(job.members.size, np.int64)
        parts_of_tiers = self._parts_of(plan.arrays["tier_of_term"])
        warnings = []
        for ((_, _, rows), sign), result in zip(self._signed_pubs(job), results, strict=True):
            metadata = results.metadata | result.metadata
            parts = parts_of_tiers[job.tiers[rows[0]]]
            cells = np.ix_(rows, [part.column for part in parts])
            scales = np.array([part.scale for part in parts])
            found = sign * np.asarray(result.data.evs, float)
            # An extrapolation can fail and report any std, but its value is off by no more than this.
            most = np.array([np.abs(part.operator.coeffs).sum() for part in parts]) + np.abs(found)
            values[cells] = scales * found
            errors[cells] = scales * np.fmin(stated_errors(result, metadata), most)
            bias[cells] = scales * metadata.get("bias_bound", 0.0)
            told[rows] = int(metadata.get("shots") or 0)
            warnings += metadata.get("warnings", ())[:1]
        shots = (
            np.full(told.size, self.adapter.executed_shots(job.shots)) if job.shots else np.maximum(1, told)
        )
        calibration = self.adapter.calibration_shots(job.shots or 1, job.calibration)
        if 0 < calibration < LEAST_SHARE_OF_CALIBRATION * shots.sum() * (1 - 1e-9):
            warnings.append(_NOISY_CALIBRATION)
        is_usable = np.asarray(np.isfinite(values).all(axis=1))
        arrays = _results(
            np.full(told.size, job.number), job.members, job.tiers, shots, told > 0, values, errors, bias
        )
        return JobResults({name: array[is_usable] for name, array in arrays.items()}, warnings, is_usable)

    def results_of_totals(self, totals: dict[str, Array] | None) -> dict[str, Array]:
        """Return the totals of a version 1 checkpoint as results, with a row for each member that had run."""
        if totals is None:
            table = np.zeros((0, len(self._observables)))
            totals = dict.fromkeys(("values", "variances", "bias"), table)
            totals |= dict.fromkeys(("done", "shots"), np.zeros(0, np.int64))
        members = np.flatnonzero(totals["done"])
        done = totals["done"][members]
        values = totals["values"][members] / done[:, None]
        errors = np.sqrt(totals["variances"][members]) / done[:, None]
        zeros = np.zeros_like(members)
        return _results(
            zeros - 1,
            members,
            zeros,
            done,
            totals["shots"][members] > 0,
            values,
            errors,
            totals["bias"][members],
        )

    def measured(self) -> list[Any]:
        """Return the observables' unit operators.

        A constant or a scale is applied afterwards, and so may change.
        """
        contents: list[Any] = ["estimator"]
        for each in self._observables:
            contents.append(each.unit is None)
            if each.unit is not None:
                labels = each.unit.paulis.to_labels(array=True)
                order = np.argsort(labels)
                contents += [labels[order], each.unit.coeffs.real[order]]
        return contents

    def summary(self, progress: Progress) -> Measured:
        """Return each member's values, with their shot noise, from a run that has finished."""
        weighting, _, state, _ = self.contents
        observables = self._observables
        scales = np.array([each.scale for each in observables])
        constants = np.array([each.constant for each in observables])
        known: dict[str, Any] = {
            "labels": [each.label for each in observables],
            "shape": self.shape,
            "strings": np.array([each.largest_coefficient for each in observables]),
            "norms": np.array([each.norm for each in observables]),
        }
        if state is not None and self.then is None and weighting.floor_factors.by_deviation:
            known["deviations"] = np.array([deviation_in_sparse_state(state, each) for each in observables])
        if not self._term_sizes.size:
            values = np.tile(constants, (weighting.weights.size, 1))
            return Measured(values, variances=np.zeros(values.shape), is_noise_measured=True, **known)

        # The order in which jobs finished must not change the last digits.
        in_order = np.argsort(progress.results["jobs"], kind="stable")
        results = {name: array[in_order] for name, array in progress.results.items()}
        is_measured = self.adapter.takes_shots and not (self.shots is None and self.total_shots is None)
        rows = Rows(
            self._circuit_of[results["members"]],
            *(results[name] for name in ("tiers", "shots", "values", "errors", "bias")),
        )
        part_scales, is_one_string = self._part_table(progress.plan)
        found = members_of_rows(
            rows,
            weighting,
            self._circuit_of,
            progress.plan.arrays["chances"],
            part_scales,
            is_one_string,
            is_measured,
        )
        took_shots = bool(results["took_shots"].all())
        warnings = [*progress.warnings, *found.warnings]
        if (
            self.adapter.takes_shots
            and not is_measured
            and results["errors"].any()
            and weighting.needs_repeats
        ):
            warnings.append(_UNMEASURED_NOISE)
        if took_shots and self.adapter.unknown_spending:
            warnings.append(f"the result's shots leave out {self.adapter.unknown_spending}")
        return Measured(
            values=found.values * scales + constants,
            variances=found.variances,
            noise_unit=scales,
            is_noise_measured=True,
            shots=found.shots if took_shots else None,
            spent=self._spent(progress) if took_shots else None,
            bias=np.abs(weighting.weights) @ found.bias * scales + [each.dropped for each in observables],
            warnings=tuple(warnings),
            **known,
        )

    def _spent(self, progress: Progress) -> int:
        plan = progress.plan
        if all(job.shots is not None for job in plan.jobs):
            return sum(job.executions for job in plan.jobs)
        rows = Job(progress.results["members"], progress.results["tiers"], None)
        return int(self.bases(rows, plan) @ progress.results["shots"])

    def _part_table(self, plan: JobPlan) -> tuple[Floats, Array]:
        """Return, for each tier and observable, the 2-norm of its part and whether that is a plain Pauli
        string.
        """
        tiers = self._parts_of(plan.arrays["tier_of_term"])
        scales = np.zeros((len(tiers), len(self._observables)))
        is_one_string = np.zeros(scales.shape, bool)
        for tier, parts in enumerate(tiers):
            for part in parts:
                scales[tier, part.column] = part.scale
                is_one_string[tier, part.column] = len(part.operator) == 1 and self.adapter.noise_factors == 1
        return scales, is_one_string

    def _parts_of(self, tier_of_term: Indices) -> list[list[TierPart]]:
        key = tier_of_term.tobytes()
        if key not in self._parts:
            self._parts[key] = parts_by_tier(self._observables, self._terms, tier_of_term)
        return self._parts[key]

    def _bases_of(self, circuit: Any, tier: int, tier_of_term: Indices) -> int:
        layout = None if circuit.layout is None else tuple(circuit.layout.final_index_layout())
        key = (tier_of_term.tobytes(), tier, layout)
        if key not in self._bases:
            operators = [_laid_out(part.operator, circuit) for part in self._parts_of(tier_of_term)[tier]]
            self._bases[key] = self.adapter.count_bases(operators)
        return self._bases[key]

    def _most_bases(self, tier_of_term: Indices) -> Indices:
        tiers = range(tier_of_term.max() + 1)
        return np.array(
            [
                max(self._bases_of(each, tier, tier_of_term) for each in self.circuits.circuits)
                for tier in tiers
            ]
        )

    def _signed_pubs(self, job: Job) -> list[tuple[Any, float]]:
        """Return the job's pubs, each with a random sign for its observables.

        A seeded simulator may add the same Gaussian noise to every pub, which no scatter would show.
        Measuring M or -M at random makes such noise independent. A fetched job needs the same signs again.
        """
        pubs = []
        for tier in np.unique(job.tiers):
            rows = np.flatnonzero(job.tiers == tier)
            pubs += [pub._replace(rows=rows[pub.rows]) for pub in self.circuits.pubs_of(job.members[rows])]
        coins = np.random.default_rng([self.contents.weighting.seed, 1, job.number]).random(len(pubs))
        return list(zip(pubs, np.where(coins < 0.5, 1.0, -1.0).tolist(), strict=True))


def _results(*arrays: Array) -> dict[str, Array]:
    """Return the arrays by the names that the checkpoint's format gives them.

    Each has an entry for each row that has run.
    """
    names = ("jobs", "members", "tiers", "shots", "took_shots", "values", "errors", "bias")
    return dict(zip(names, arrays, strict=True))


def _laid_out(operator: Any, circuit: Any) -> Any:
    return operator if circuit.layout is None else operator.apply_layout(circuit.layout)
