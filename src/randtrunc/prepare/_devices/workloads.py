"""What is asked of a primitive: the pubs that a job's rows become, and the arrays that its results become."""

import abc
import functools
from typing import Any, NamedTuple

import numpy as np

from ..._base.extras import needs_extra
from ..._base.types import Array, Floats, Indices
from .._contents.contents import Contents
from .._mitigation.folding import folded
from .._mitigation.options import Mitigation
from .._mitigation.post_selection import post_selection_for
from .._mitigation.readout import CalibrationNoise
from .._qiskit.circuits import Pub, checked_then, circuits_of, measured_then, unmeasured_then
from .._qiskit.fingerprint import Fingerprint, fingerprint_of, fingerprint_of_circuit
from .._qiskit.observables import (
    TierOperator,
    distinct_terms,
    operators_by_tier,
    read_diagonal_observables,
    read_observables,
)
from .adapter import Adapter, stated_errors, values_by_factor
from .jobs import Job, JobPlan, JobSizing, RunCost

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, BitArray, PrimitiveResult
    from qiskit.quantum_info import SparsePauliOp
    from qiskit.transpiler import PassManager


class RunRequest(NamedTuple):
    """The arguments that `run`, `sample` and `cost` share."""

    then: QuantumCircuit | None
    total_shots: int | None
    pass_manager: PassManager | None
    mitigation: Mitigation


class JobResults(NamedTuple):
    """What one job has brought. The names of the arrays are part of the checkpoint's format."""

    arrays: dict[str, Array]
    warnings: list[str]
    is_usable: Array  # for each row


class Workload(abc.ABC):
    """A batch's circuits, ready for one primitive, with the shots that they are to get."""

    def __init__(
        self, contents: Contents, adapter: Adapter, request: RunRequest, ending: QuantumCircuit, terms: int
    ) -> None:
        """`ending` is what follows each member, in the place of the caller's `then`."""
        self.contents = contents
        self.adapter = adapter
        self.ending = ending
        self.then, self.total_shots, self.pass_manager, self.mitigation = request
        factors = self.mitigation.noise_factors
        if factors and adapter.extrapolates:
            raise ValueError(
                "the estimator extrapolates to zero noise itself, so the gates would be folded twice; leave "
                "out noise_factors, or set its resilience.zne_mitigation to False"
            )
        self.noise_factors = factors or adapter.noise_factors
        self.extrapolators = (self.mitigation.extrapolator or "linear",) if factors else adapter.extrapolators
        self.circuits = circuits_of(
            contents, ending, lambda each: adapter.transpiled(each, self.pass_manager)
        )
        self.folded = [folded(self.circuits, factor, adapter.target) for factor in factors or (1,)]
        self.sizing = JobSizing(adapter, self.folded, contents.weighting.partners, terms)
        self._fingerprint_of = functools.cache(
            lambda index: fingerprint_of_circuit(self.circuits.circuits[index])
        )
        # Copies in different groups count as different circuits, since the groups must stay independent.
        labels = np.column_stack([contents.weighting.groups, contents.members.first_copies()])
        _, self.first_members, circuit_of = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        self.circuit_of = circuit_of.ravel()

    def pubs_of(self, members: Indices) -> list[tuple[Pub, int]]:
        """Return the pubs that run these members, each with its place in `folded`."""
        by_factor = [circuits.pubs_of(members) for circuits in self.folded]
        return [(pub, factor) for alike in zip(*by_factor, strict=True) for factor, pub in enumerate(alike)]

    def require_sendable(self) -> None:
        """Raise a ValueError unless jobs may be sent. Those that were paid for already can always be read."""
        self.adapter.require_countable()
        if self.mitigation.noise_factors:
            self.adapter.require_kept_folds()
        elif self.adapter.extrapolates and self.extrapolators[:1] == ("double_exponential",):
            raise ValueError(
                "the fit is made on the values of all circuits together, and cannot be a "
                "double_exponential; set the estimator's resilience.zne.extrapolator to 'exponential' or "
                "'linear'"
            )

    @abc.abstractmethod
    def bases(self, job: Job, plan: JobPlan) -> Indices:
        """Return the number of measurement bases in each row of a job."""

    @abc.abstractmethod
    def pubs(self, job: Job, plan: JobPlan) -> list[tuple[Any, ...]]:
        """Return what the primitive is given for a job."""

    @abc.abstractmethod
    def read(self, job: Job, plan: JobPlan, results: PrimitiveResult) -> JobResults:
        """Return what the primitive's results of a job hold."""

    @abc.abstractmethod
    def measurement(self) -> list[Any]:
        """Return what is measured, as the words and numbers by which a checkpoint knows it."""

    def digest(self, job: Job) -> Fingerprint:
        """Return the fingerprint of the circuits that a job sends, as they are after transpiling."""
        circuits = self.circuits
        leaves: list[Any] = [] if circuits.angles is None else [circuits.angles[job.members]]
        for index in np.unique(circuits.of_members[job.members]).tolist():
            layout = circuits.circuits[index].layout
            leaves += [*self._fingerprint_of(index), str(layout and layout.final_index_layout())]
        return fingerprint_of(leaves)

    def executions(self, job: Job, plan: JobPlan) -> int:
        """Return all that a job executes."""
        return self.sizing.executions(job, self.bases(job, plan))

    def all_executions(self, plan: JobPlan) -> int:
        """Return what the plan's jobs have executed, and what those that are unsent will."""
        return sum(
            self.executions(job, plan) if job.state == "unsent" else job.executions for job in plan.jobs
        )

    def cost(self, plan: JobPlan) -> RunCost:
        """Return the cost of the plan's jobs that are still to be sent."""
        unsent = [job for job in plan.jobs if job.state == "unsent"]
        return self.sizing.cost(unsent, [self.bases(job, plan) for job in unsent])


class EstimatorWorkload(Workload):
    """Measures observables after every member. All values here are of the observables at unit scale."""

    def __init__(
        self, contents: Contents, estimator: BaseEstimatorV2, observables: Any, request: RunRequest
    ) -> None:
        if observables is None:
            raise ValueError('an estimator needs observables; give at least one, such as "Z0 Z1"')
        if not isinstance(estimator, BaseEstimatorV2):
            raise TypeError(
                f"estimator must be a Qiskit EstimatorV2 or SamplerV2, not {type(estimator).__name__}"
            )
        if request.mitigation.post_select:
            raise ValueError(
                "post-selection needs the bits of each shot; give a sampler in the place of the estimator"
            )
        adapter = Adapter(estimator)
        ending = unmeasured_then(request.then, contents.members.qubits)
        self.observables, self.shape = read_observables(observables, ending.num_qubits)
        self.constants = np.array([each.constant for each in self.observables])
        self.mixed_values = self.constants
        self.terms, self.coefficients = distinct_terms(self.observables)
        self.term_sizes = np.sqrt(self.coefficients.power(2).sum(axis=0))
        super().__init__(contents, adapter, request, ending, self.coefficients.nnz)
        self._operators: dict[bytes, list[list[TierOperator]]] = {}
        self._bases: dict[tuple[Any, ...], int] = {}

    def operators(self, tier_of_term: Indices) -> list[list[TierOperator]]:
        """Return, for each tier, the operators that are measured in it."""
        key = tier_of_term.tobytes()
        if key not in self._operators:
            self._operators[key] = operators_by_tier(self.observables, self.terms, tier_of_term)
        return self._operators[key]

    def count_bases(self, circuit: QuantumCircuit, tier: int, tier_of_term: Indices) -> int:
        """Return the bases into which the estimator will group a tier's terms after this circuit."""
        layout = None if circuit.layout is None else tuple(circuit.layout.final_index_layout())
        key = (tier_of_term.tobytes(), tier, layout)
        if key not in self._bases:
            operators = [_laid_out(each.operator, circuit) for each in self.operators(tier_of_term)[tier]]
            self._bases[key] = self.adapter.count_bases(operators)
        return self._bases[key]

    def bases(self, job: Job, plan: JobPlan) -> Indices:
        """Return the measurement bases of each row, as the estimator will group its terms."""
        if not self.adapter.takes_shots:
            return np.ones_like(job.members)
        circuits = (self.circuits.circuits[index] for index in self.circuits.of_members[job.members])
        rows = zip(circuits, job.tiers.tolist(), strict=True)
        return np.array([self.count_bases(*row, plan.arrays["tier_of_term"]) for row in rows], np.intp)

    def pubs(self, job: Job, plan: JobPlan) -> list[tuple[Any, ...]]:
        """Return the job's pubs, each with the observables' terms in its tier."""
        # Just above 1 / sqrt(shots), so that rounding cannot ask for one shot more.
        precision = None if job.shots is None else (1 + 1e-12) / job.shots**0.5
        by_tier = self.operators(plan.arrays["tier_of_term"])
        pubs = []
        for (circuit, angles, rows), _, sign in self._signed_pubs(job, plan):
            tier = job.tiers[rows[0]]
            operators = [sign * each.operator for each in by_tier[tier]]
            if self.adapter.shares_a_calibration:
                # Each term's own value tells the calibration's noise, and costs no further shot.
                operators += map(SparsePauliOp, self.terms[plan.arrays["tier_of_term"] == tier])
            operators = [_laid_out(each, circuit) for each in operators]
            values = None if angles is None else angles[:, None]  # each row meets every operator
            pubs.append((circuit, operators, values, precision))
        return pubs

    def read(self, job: Job, plan: JobPlan, results: PrimitiveResult) -> JobResults:
        """Return the values and the stated errors of a job's rows. Rows that are not finite are left out."""
        values, errors, bias = np.zeros((3, job.members.size, len(self.observables)))
        amplified = np.zeros((*values.shape, len(self.noise_factors)))
        told = np.zeros(job.members.size, np.int64)
        by_tier = self.operators(plan.arrays["tier_of_term"])
        warnings = []
        for ((_, _, rows), factor, sign), result in zip(self._signed_pubs(job, plan), results, strict=True):
            metadata = results.metadata | result.metadata
            operators = by_tier[job.tiers[rows[0]]]
            cells = np.ix_(rows, [each.column for each in operators])
            scales = np.array([each.scale for each in operators])
            count = len(operators)
            found = sign * np.asarray(result.data.evs, float)[..., :count]
            values[cells] = amplified[:, :, factor][cells] = scales * found
            # An extrapolation can fail and report any std, but its value is off by no more than this.
            most = np.array([np.abs(each.operator.coeffs).sum() for each in operators]) + np.abs(found)
            stated = stated_errors(result, metadata)[..., :count]
            errors[cells] = np.maximum(errors[cells], scales * np.fmin(stated, most))
            bias[cells] = np.maximum(bias[cells], scales * metadata.get("bias_bound", 0.0))
            if len(self.adapter.noise_factors) > 1:
                amplified[cells] = sign * scales[:, None] * result.data.evs_noise_factors[..., :count, :]
            told[rows] = int(metadata.get("shots") or 0)
            warnings += metadata.get("warnings", ())[:1]
        shots = (
            np.full(told.size, self.adapter.executed_shots(job.shots)) if job.shots else np.maximum(1, told)
        )
        arrays = {"jobs": np.full(told.size, job.number), "members": job.members, "tiers": job.tiers}
        arrays |= {"shots": shots, "took_shots": told > 0, "values": values, "errors": errors, "bias": bias}
        if len(self.noise_factors) > 1:
            arrays["amplified"] = amplified
        is_usable = np.asarray(np.isfinite(amplified).all(axis=(1, 2)))
        arrays = {name: array[is_usable] for name, array in arrays.items()}
        if self.adapter.shares_a_calibration:
            arrays["calibration"] = self._calibration_covariance(job, plan, results)[None]
        return JobResults(arrays, warnings, is_usable)

    def _calibration_covariance(self, job: Job, plan: JobPlan, results: PrimitiveResult) -> Floats:
        """Return what the job's calibration adds to each estimate's covariance between the noise factors."""
        tier_of_term = plan.arrays["tier_of_term"]
        by_tier = self.operators(tier_of_term)
        factors = len(self.noise_factors)
        qubits = max(each.num_qubits for each in self.circuits.circuits)
        noise = CalibrationNoise(self.coefficients, self.terms.x | self.terms.z, qubits, factors)
        weights = self._row_weights(job, plan)
        shots = self.adapter.executed_shots(job.shots or 1)
        for ((circuit, _, rows), factor, _), result in zip(
            self._signed_pubs(job, plan), results, strict=True
        ):
            tier = job.tiers[rows[0]]
            values, errors = (each[:, len(by_tier[tier]) :] for each in values_by_factor(result, rows.size))
            if not values.size:  # an earlier release has sent the job, and did not ask for the terms
                continue
            values = np.nan_to_num(values)
            weighted = np.zeros((values.shape[1], factors))
            weighted[:, factor : factor + values.shape[2]] = np.tensordot(weights[rows], values, 1)
            # Each shot of a string is +-scale, so the squares of its mean and its deviation add up to
            # scale^2.
            scales = np.sqrt(np.mean(values**2 + shots * np.nan_to_num(errors) ** 2, axis=(0, 2)))
            layout = (
                range(self.ending.num_qubits)
                if circuit.layout is None
                else circuit.layout.final_index_layout()
            )
            noise.add(tuple(layout), np.flatnonzero(tier_of_term == tier), weighted, scales)
        return noise.covariance(self.adapter.calibration_shots(job.shots or 1, job.calibration))

    def _row_weights(self, job: Job, plan: JobPlan) -> Floats:
        """Return what each row of a job counts in the estimate."""
        chances = plan.arrays["chances"]
        shots = np.zeros(chances.shape)
        for each in plan.jobs:
            np.add.at(shots, (self.circuit_of[each.members], each.tiers), each.shots or 1)
        weights = np.bincount(self.circuit_of, self.contents.weighting.weights)
        cells = (self.circuit_of[job.members], job.tiers)
        return np.asarray(weights[cells[0]] / chances[cells] * (job.shots or 1) / shots[cells])

    def measurement(self) -> list[Any]:
        """Return the observables' unit operators.

        A constant or a scale is applied afterwards, and so may change.
        """
        contents: list[Any] = ["estimator"]
        for each in self.observables:
            contents.append(each.unit is None)
            if each.unit is not None:
                labels = each.unit.paulis.to_labels(array=True)
                order = np.argsort(labels)
                contents += [labels[order], each.unit.coeffs.real[order]]
        return contents

    def _signed_pubs(self, job: Job, plan: JobPlan) -> list[tuple[Pub, int, float]]:
        """Return the job's pubs, each with its place in `folded` and a random sign for its observables.

        A seeded simulator may add the same Gaussian noise to every pub, which no scatter would show.
        Measuring M or -M at random makes such noise independent. A fetched job needs the same signs again.
        """
        pubs = []
        for tier in np.unique(job.tiers):
            rows = np.flatnonzero(job.tiers == tier)
            pubs += [
                (pub._replace(rows=rows[pub.rows]), factor) for pub, factor in self.pubs_of(job.members[rows])
            ]
        coins = np.random.default_rng([plan.seed, 1, job.number]).random(len(pubs))
        return [(*pub, 1.0 if coin < 0.5 else -1.0) for pub, coin in zip(pubs, coins, strict=True)]


class SamplerWorkload(Workload):
    """Counts the bitstrings that every member gives, for their probabilities or for diagonal observables."""

    def __init__(
        self, contents: Contents, sampler: BaseSamplerV2, observables: Any, request: RunRequest
    ) -> None:
        adapter = Adapter(sampler)
        adapter.require_bits()
        further = checked_then(request.then, contents.members.qubits)
        self.observables = None
        if observables is None:
            ending = measured_then(further)
            self._registers = [register.name for register in ending.cregs]
            self.constants = np.zeros(1)
            self.mixed_values = np.array([0.5 ** sum(register.size for register in ending.cregs)])
        else:
            self.observables, self.shape = read_diagonal_observables(observables, further.num_qubits)
            ending = further.remove_final_measurements(inplace=False).measure_all(inplace=False)
            self._registers = [ending.cregs[-1].name]
            self.constants = np.array([each.constant for each in self.observables])
            self.mixed_values = np.array([each.mixed_value for each in self.observables])
        groups = request.mitigation.post_select
        self.post_selection = (
            post_selection_for(contents, groups, further, ending, self._registers) if groups else None
        )
        request = request._replace(then=further if request.then is None else request.then)
        super().__init__(contents, adapter, request, ending, terms=0)
        if not any(step.clbits for step in self.circuits.circuits[0].data):
            culprit = (
                "then has classical bits but measures none"
                if further.cregs
                else "the pass manager removes the measurements"
            )
            raise ValueError(f"{culprit}, so the sampler would return no bits; measure some qubits")

    def bases(self, job: Job, plan: JobPlan) -> Indices:
        """Return 1 for each row, since a sampler measures in one basis."""
        return np.ones_like(job.members)

    def pubs(self, job: Job, plan: JobPlan) -> list[tuple[Any, ...]]:
        """Return the job's circuits, each with its angles and its shots."""
        return [(circuit, angles, job.shots) for (circuit, angles, _), _ in self.pubs_of(job.members)]

    def read(self, job: Job, plan: JobPlan, results: PrimitiveResult) -> JobResults:
        """Return the count of each bitstring that each member gave in the job, at each noise factor."""
        pubs = self.pubs_of(job.members)
        found: dict[str, list[Any]] = {
            name: [] for name in ("members", "factors", "bitstrings", "counts", "bias")
        }
        warnings: list[str] = []
        for ((_, angles, rows), factor), result in zip(pubs, list(results)[-len(pubs) :], strict=True):
            if not all(isinstance(getattr(result.data, name, None), BitArray) for name in self._registers):
                raise ValueError("the sampler returned no bits; set it to return classified outcomes")
            bits = BitArray.concatenate_bits([result.data[name] for name in self._registers])
            bias = float(np.max(result.metadata.get("total_variation_bound", 0.0)))
            for position, member in enumerate(job.members[rows].tolist()):
                counts = bits.get_counts(None if angles is None else position)
                found["bitstrings"] += [bitstring.encode() for bitstring in counts]
                found["counts"] += counts.values()
                for name, value in (("members", member), ("factors", factor), ("bias", bias)):
                    found[name] += [value] * len(counts)
            warnings += result.metadata.get("warnings", ())[:1]
        arrays = {name: np.array(entries) for name, entries in found.items()}
        return JobResults(arrays, warnings, np.ones(job.members.size, bool))

    def measurement(self) -> list[Any]:
        """Return the registers that are read. The observables may change, since the bits are kept."""
        return ["sampler" if self.observables is None else "sampler of every qubit", self._registers]


def _laid_out(operator: SparsePauliOp, circuit: QuantumCircuit) -> SparsePauliOp:
    return operator if circuit.layout is None else operator.apply_layout(circuit.layout)
