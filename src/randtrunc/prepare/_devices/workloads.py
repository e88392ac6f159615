"""What is asked of a primitive: the pubs that a job's rows become, and the arrays that its results become."""

import abc
import bisect
import functools
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._base.checks import shot_count
from ..._base.extras import needs_extra
from ..._base.types import Array, Floats, Indices
from .._contents.contents import Contents
from .._mitigation.folding import folded
from .._mitigation.options import Mitigation
from .._mitigation.post_selection import FEWEST_SHOTS, post_selection_for
from .._qiskit.circuits import Pub, checked_then, circuits_of, unmeasured_then
from .._qiskit.fingerprint import Fingerprint, fingerprint_of, fingerprint_of_circuit
from .._qiskit.observables import (
    TierOperator,
    distinct_terms,
    operators_by_tier,
    read_diagonal_observables,
    read_observables,
)
from .adapter import Adapter, attribute_at, stated_errors
from .jobs import Job, JobPlan, JobSizing, RunCost

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, BitArray, PrimitiveResult
    from qiskit.quantum_info import SparsePauliOp
    from qiskit.transpiler import PassManager

LEAST_SHARE_OF_CALIBRATION = 0.1  # of a job's shots in one basis; its noise is then small beside theirs
_NOISY_CALIBRATION = (
    "stderr leaves out the noise of the readout calibration, which many circuits share and which has few "
    "shots; raise the estimator's resilience.measure_noise_learning.num_randomizations, or use total_shots"
)
FITTED_APART = (
    "the estimator has extrapolated each short run by itself, and unless it fits a line, the bias of that is "
    "not in stderr; start anew with the present runtime's estimator"
)


class ShotRequest(NamedTuple):
    """How the caller has asked for shots."""

    kind: Literal["in all", "in each basis", "default"]
    number: int = 0

    @classmethod
    def of(cls, shots: int | None, total_shots: int | None) -> "ShotRequest":
        """Return what the two arguments of these names ask for."""
        if shots is not None and total_shots is not None:
            raise ValueError("give shots, which is for each measurement basis, or total_shots, but not both")
        if total_shots is not None:
            return cls("in all", shot_count(total_shots, "total_shots"))
        return cls("default") if shots is None else cls("in each basis", shot_count(shots, "shots"))

    @property
    def cap(self) -> int | None:
        """The most that the run may execute, if the caller has said so."""
        return self.number if self.kind == "in all" else None


class RunRequest(NamedTuple):
    """The arguments that `run`, `sample` and `cost` share."""

    then: QuantumCircuit | None
    shots: ShotRequest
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
        self, contents: Contents, adapter: Adapter, request: RunRequest, ending: QuantumCircuit
    ) -> None:
        """`ending` is what follows each member, in the place of the caller's `then`."""
        self.contents = contents
        self.adapter = adapter
        self.then, self.shots, pass_manager, self.mitigation = request
        factors = self.mitigation.noise_factors
        if factors and adapter.extrapolates:
            raise ValueError(
                "the estimator extrapolates to zero noise itself, so the gates would be folded twice; leave "
                "out noise_factors, or set its resilience.zne_mitigation to False"
            )
        self.noise_factors = factors or adapter.noise_factors
        self.extrapolators = (self.mitigation.extrapolator or "linear",) if factors else adapter.extrapolators
        self.member_shots = self._member_shots()
        self.circuits = circuits_of(contents, ending, lambda each: adapter.transpiled(each, pass_manager))
        target = attribute_at(adapter.backend, "target")
        self.folded = [folded(self.circuits, factor, target) for factor in factors or (1,)]
        self.sizing = JobSizing(adapter, self.folded, contents.weighting.partners)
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

    def _member_shots(self) -> Indices | None:
        """Return each member's shots in each basis, unless a cap or an unknown default decides them."""
        weighting = self.contents.weighting
        if self.shots.kind == "in each basis":
            return levelled_shots(weighting.weights, weighting.shared_shots(self.shots.number))
        default = self.adapter.default_shots() if self.shots.kind == "default" else None
        return None if default is None else np.full(weighting.weights.size, default)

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

    def executions(self, job: Job, plan: JobPlan) -> int | None:
        """Return all that a job executes, or None if its shots are not known."""
        return self.sizing.executions(job, self.bases(job, plan))

    def all_executions(self, plan: JobPlan) -> int:
        """Return what the plan's jobs have executed, and what those that are unsent will."""
        return sum(
            (self.executions(job, plan) or 0) if job.state == "unsent" else job.executions
            for job in plan.jobs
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
        if request.shots.cap is not None and adapter.unknown_spending:
            raise ValueError(
                f"total_shots cannot limit {adapter.unknown_spending}; turn that off, or give shots"
            )
        ending = unmeasured_then(request.then, contents.members.qubits)
        self.observables, self.shape = read_observables(observables, ending.num_qubits)
        self.constants = np.array([each.constant for each in self.observables])
        super().__init__(contents, adapter, request, ending)
        self.terms, self.term_sizes = distinct_terms(self.observables)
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
        for (circuit, angles, rows), _, sign in self._signed_pubs(job):
            operators = [_laid_out(sign * each.operator, circuit) for each in by_tier[job.tiers[rows[0]]]]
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
        for ((_, _, rows), factor, sign), result in zip(self._signed_pubs(job), results, strict=True):
            metadata = results.metadata | result.metadata
            operators = by_tier[job.tiers[rows[0]]]
            cells = np.ix_(rows, [each.column for each in operators])
            scales = np.array([each.scale for each in operators])
            found = sign * np.asarray(result.data.evs, float)
            values[cells] = amplified[:, :, factor][cells] = scales * found
            # An extrapolation can fail and report any std, but its value is off by no more than this.
            most = np.array([np.abs(each.operator.coeffs).sum() for each in operators]) + np.abs(found)
            errors[cells] = np.maximum(errors[cells], scales * np.fmin(stated_errors(result, metadata), most))
            bias[cells] = np.maximum(bias[cells], scales * metadata.get("bias_bound", 0.0))
            at_factors = getattr(result.data, "evs_noise_factors", None)
            if len(self.adapter.noise_factors) > 1:
                amplified[cells] = np.nan if at_factors is None else sign * scales[:, None] * at_factors
            elif at_factors is not None:
                warnings.append(FITTED_APART)
            told[rows] = int(metadata.get("shots") or 0)
            warnings += metadata.get("warnings", ())[:1]
        shots = (
            np.full(told.size, self.adapter.executed_shots(job.shots)) if job.shots else np.maximum(1, told)
        )
        calibration = self.adapter.calibration_shots(job.shots or 1, job.calibration)
        if 0 < calibration < LEAST_SHARE_OF_CALIBRATION * shots.sum() * (1 - 1e-9):
            warnings.append(_NOISY_CALIBRATION)
        arrays = {"jobs": np.full(told.size, job.number), "members": job.members, "tiers": job.tiers}
        arrays |= {"shots": shots, "took_shots": told > 0, "values": values, "errors": errors, "bias": bias}
        if len(self.noise_factors) > 1:
            arrays["amplified"] = amplified
        is_usable = np.asarray(np.isfinite(amplified).all(axis=(1, 2)))
        if len(self.adapter.noise_factors) > 1:
            is_usable |= np.isfinite(values).all(axis=1)  # its own fit can stand in
        return JobResults({name: array[is_usable] for name, array in arrays.items()}, warnings, is_usable)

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

    def _signed_pubs(self, job: Job) -> list[tuple[Pub, int, float]]:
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
        coins = np.random.default_rng([self.contents.weighting.seed, 1, job.number]).random(len(pubs))
        return [(*pub, 1.0 if coin < 0.5 else -1.0) for pub, coin in zip(pubs, coins, strict=True)]


class SamplerWorkload(Workload):
    """Counts the bitstrings that every member gives, for their probabilities or for diagonal observables."""

    def __init__(
        self, contents: Contents, sampler: BaseSamplerV2, observables: Any, request: RunRequest
    ) -> None:
        adapter = Adapter(sampler)
        adapter.require_bits()
        then, shots, _, mitigation = request
        further = checked_then(then, contents.members.qubits)
        self.observables = None
        self.constants = np.zeros(1)
        if observables is not None:
            self.observables, self.shape = read_diagonal_observables(observables, further.num_qubits)
            self.constants = np.array([each.constant for each in self.observables])
            ending = further.remove_final_measurements(inplace=False).measure_all(inplace=False)
            self._registers = [ending.cregs[-1].name]
        elif shots.kind == "default":
            raise ValueError("the bitstrings of a sampler need a number of shots; give shots or total_shots")
        else:
            ending = further if further.cregs else further.measure_all(inplace=False)
            self._registers = [register.name for register in ending.cregs]
        groups = mitigation.post_select
        self.post_selection = (
            post_selection_for(contents, groups, ending, self._registers) if groups else None
        )
        if shots.kind == "in each basis" and (groups or mitigation.noise_factors):
            shots = ShotRequest("in all", shots.number)
        request = request._replace(then=further if then is None else then, shots=shots)
        super().__init__(contents, adapter, request, ending)
        if not any(step.clbits for step in self.circuits.circuits[0].data):
            culprit = (
                "then has classical bits but measures none"
                if further.cregs
                else "the pass manager removes the measurements"
            )
            raise ValueError(f"{culprit}, so the sampler would return no bits; measure some qubits")

    def _member_shots(self) -> Indices | None:
        """Return each member's shots at each noise factor. Under a cap they are as many as it allows."""
        if (cap := self.shots.cap) is None:
            return super()._member_shots()
        weighting = self.contents.weighting
        least = 1 if self.post_selection is None else FEWEST_SHOTS

        def shared(total: int) -> Indices:
            return levelled_shots(weighting.weights, weighting.shared_shots(total, least))

        def executions(total: int) -> int:
            return len(self.noise_factors) * sum(map(self.adapter.executed_shots, shared(total).tolist()))

        totals = range(least * weighting.weights.size, cap // len(self.noise_factors) + 1)
        if (needed := executions(totals.start)) > cap:
            raise ValueError(
                f"total_shots={cap} is too few, since each of {weighting.weights.size} circuits takes at "
                f"least {needed // weighting.weights.size} executions; give total_shots={needed}, or use "
                "fewer circuits"
            )
        return shared(totals[bisect.bisect_right(totals, cap, key=executions) - 1])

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
            bits = result.join_data(self._registers)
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


def levelled_shots(weights: Floats, shots: Indices) -> Indices:
    """Give members whose weights are within a factor of 2 the same shots, so that few jobs are needed.

    That costs at most 12% in variance, and never more shots.
    """
    sizes = np.abs(weights)
    exponents = np.unique(np.log2(sizes / sizes.max()).round(), return_inverse=True)[1]
    return np.asarray(np.bincount(exponents, shots) // np.bincount(exponents), np.intp)[exponents]


def _laid_out(operator: SparsePauliOp, circuit: QuantumCircuit) -> SparsePauliOp:
    return operator if circuit.layout is None else operator.apply_layout(circuit.layout)
