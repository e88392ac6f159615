"""What is asked of a primitive: the pubs that a job's rows become, and the arrays that its results become."""

import abc
import functools
from typing import Any, NamedTuple

import numpy as np

from ..._base.extras import needs_extra
from ..._base.types import Array, Floats, Indices
from ...typing import ThenLike
from .._contents import Contents
from .._mitigation.extrapolation import folded, line_shares
from .._mitigation.post_selection import post_selection_for
from .._mitigation.readout import CalibrationNoise
from .._mitigation.records import Mitigation, RunCost
from .._qiskit.circuits import Pub, checked_then, circuits_of, listed_thens, measured_then, unmeasured
from .._qiskit.fingerprint import Fingerprint, fingerprint_of, fingerprint_of_circuit
from .._qiskit.measurements import (
    Z_AXIS,
    BasisChange,
    TierOperator,
    basis_of_each_term,
    choose_bases,
    distinct_terms,
    operators_by_tier,
    read_observables,
    read_sampled_observables,
)
from .adapter import Adapter, stated_errors, values_by_factor
from .jobs import Job, JobPlan, JobSizing

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, BitArray, PrimitiveResult
    from qiskit.quantum_info import SparsePauliOp
    from qiskit.transpiler import PassManager


class RunRequest(NamedTuple):
    """The arguments that `run`, `sample` and `cost` share."""

    then: ThenLike
    total_shots: int | None
    pass_manager: PassManager | None
    mitigation: Mitigation


class JobResults(NamedTuple):
    """What one job has brought. The names of the arrays are part of the checkpoint's format."""

    arrays: dict[str, Array]
    warnings: list[str]
    is_usable: Array  # for each row


class Workload(abc.ABC):
    """A batch's circuits, ready for one primitive, with the shots that they are to get.

    An *ending* is all that follows a member's own gates. A plan decides the endings, so `arrange` must be
    given
    its arrays before any job is priced, sent or read.
    """

    def __init__(self, contents: Contents, adapter: Adapter, request: RunRequest) -> None:
        self.contents = contents
        self.adapter = adapter
        then, self.total_shots, self.pass_manager, self.mitigation = request
        self.thens, self.then_shape = listed_thens(then, contents.members.qubits)
        self.given_thens = list(then) if isinstance(then, list | tuple) else [then]
        factors = self.mitigation.noise_factors
        if factors and adapter.extrapolates:
            raise ValueError(
                "the estimator extrapolates to zero noise itself, so the gates would be folded twice; leave "
                "out noise_factors, or set its resilience.zne_mitigation to False"
            )
        self.folds = factors or (1,)  # the noise factors that we make ourselves
        self.noise_factors = factors or adapter.noise_factors
        self.extrapolators = (self.mitigation.extrapolator or "linear",) if factors else adapter.extrapolators
        self._fingerprint_of = functools.cache(
            lambda ending, index: fingerprint_of_circuit(self.circuits[ending].circuits[index])
        )
        # Copies in different groups count as different circuits, since the groups must stay independent.
        labels = np.column_stack([contents.weighting.groups, contents.members.first_copies()])
        _, self.first_members, circuit_of = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        self.circuit_of = circuit_of.ravel()

    @abc.abstractmethod
    def arrange(self, arrays: dict[str, Array]) -> None:
        """Transpile the circuits for the tiers that a plan's arrays describe."""

    def _transpile(
        self, endings: list[QuantumCircuit], ending_of_tier: Indices, folds_of_tier: Indices, terms: int
    ) -> None:
        """`folds_of_tier` has, for each tier, the places in `folds` that one of its rows runs at."""
        transpile = functools.partial(self.adapter.transpiled, manager=self.pass_manager)
        self.circuits = [circuits_of(self.contents, each, transpile) for each in endings]
        self._folded = [
            [folded(each, fold, self.adapter.target) for fold in self.folds] for each in self.circuits
        ]
        self.ending_of_tier = ending_of_tier
        self.folds_of_tier = folds_of_tier
        kinds, kind_of_tier = np.unique(
            np.column_stack([ending_of_tier, folds_of_tier]), axis=0, return_inverse=True
        )
        runs = [[self._folded[ending][fold] for fold in folds] for ending, *folds in kinds.tolist()]
        self.sizing = JobSizing(
            self.adapter, runs, kind_of_tier.ravel(), self.contents.weighting.partners, terms
        )

    def pubs_of(self, job: Job) -> list[tuple[Pub, int]]:
        """Return the pubs that run a job's rows, each with its place in `folds`."""
        pubs = []
        for tier in np.unique(job.tiers):
            rows = np.flatnonzero(job.tiers == tier)
            folds = self.folds_of_tier[tier].tolist()
            circuits = self._folded[self.ending_of_tier[tier]]
            for alike in zip(*(circuits[fold].pubs_of(job.members[rows]) for fold in folds), strict=True):
                pubs += [
                    (pub._replace(rows=rows[pub.rows]), fold) for pub, fold in zip(alike, folds, strict=True)
                ]
        return pubs

    def further_circuits(self) -> Any:
        """Return the caller's further circuits, as the words and numbers by which a checkpoint knows them."""
        prints = [None if each is None else fingerprint_of_circuit(each) for each in self.given_thens]
        return prints[0] if len(prints) == 1 else [leaf for each in prints for leaf in each or [None]]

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
        leaves: list[Any] = []
        endings = self.ending_of_tier[job.tiers]
        for ending in np.unique(endings).tolist():
            circuits = self.circuits[ending]
            members = job.members[endings == ending]
            leaves += [] if circuits.angles is None else [circuits.angles[members]]
            for index in np.unique(circuits.of_members[members]).tolist():
                layout = circuits.circuits[index].layout
                leaves += [*self._fingerprint_of(ending, index), str(layout and layout.final_index_layout())]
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
        super().__init__(contents, Adapter(estimator), request)
        self.endings = list(map(unmeasured, self.thens))
        self.observables, self.shape = read_observables(observables, self.endings[0].num_qubits)
        self.constants = np.array([each.constant for each in self.observables])
        self.mixed_values = self.constants
        self.terms, self.coefficients = distinct_terms(self.observables)
        self.term_sizes = np.sqrt(self.coefficients.power(2).sum(axis=0))
        self._operators: dict[bytes, list[list[TierOperator]]] = {}
        self._bases: dict[tuple[Any, ...], int] = {}

    def best_repeats(self) -> Indices:
        """Return how often a row should run at each fold. A job has only one precision, so repeats share it
        out.
        """
        shares = line_shares(self.folds)
        return np.asarray(np.round(shares / shares.min()), np.intp)

    def arrange(self, arrays: dict[str, Array]) -> None:
        """Transpile the circuits. The tiers of each further circuit follow those of the one before."""
        self.tiers_of_a_then = int(arrays["tier_of_term"].max(initial=0)) + 1
        self.repeats = arrays["repeats"]
        ending_of_tier = np.repeat(np.arange(len(self.endings)), self.tiers_of_a_then)
        folds = np.repeat(np.arange(self.repeats.size), self.repeats)
        self._transpile(
            self.endings, ending_of_tier, np.tile(folds, (ending_of_tier.size, 1)), self.coefficients.nnz
        )

    def operators(self, tier_of_term: Indices) -> list[list[TierOperator]]:
        """Return, for each tier, the operators that are measured in it."""
        key = tier_of_term.tobytes()
        if key not in self._operators:
            self._operators[key] = operators_by_tier(self.observables, self.terms, tier_of_term) * len(
                self.thens
            )
        return self._operators[key]

    def count_bases(self, circuit: QuantumCircuit, tier: int, tier_of_term: Indices) -> int:
        """Return the bases into which the estimator will group a tier's terms after this circuit."""
        key = (tier_of_term.tobytes(), tier % self.tiers_of_a_then, _layout_of(circuit))
        if key not in self._bases:
            operators = [_laid_out(each.operator, circuit) for each in self.operators(tier_of_term)[tier]]
            self._bases[key] = self.adapter.count_bases(operators)
        return self._bases[key]

    def bases(self, job: Job, plan: JobPlan) -> Indices:
        """Return the measurement bases of each row, as the estimator will group its terms."""
        if not self.adapter.takes_shots:
            return np.ones_like(job.members)
        counts = []
        for member, tier in zip(job.members.tolist(), job.tiers.tolist(), strict=True):
            own = self.circuits[self.ending_of_tier[tier]]
            counts.append(
                self.count_bases(own.circuits[own.of_members[member]], tier, plan.arrays["tier_of_term"])
            )
        return np.array(counts, np.intp)

    def pubs(self, job: Job, plan: JobPlan) -> list[tuple[Any, ...]]:
        """Return the job's pubs, each with the observables' terms in its tier."""
        # Just above 1 / sqrt(shots), so that rounding cannot ask for one shot more.
        precision = None if job.shots is None else (1 + 1e-12) / job.shots**0.5
        built: dict[tuple[Any, ...], list[SparsePauliOp]] = {}
        pubs = []
        for (circuit, angles, rows), _, sign in self._signed_pubs(job, plan):
            tier = job.tiers[rows[0]]
            key = (tier, sign, _layout_of(circuit))
            if key not in built:
                operators = self._pub_operators(tier, sign, plan.arrays["tier_of_term"])
                built[key] = [_laid_out(each, circuit) for each in operators]
            values = None if angles is None else angles[:, None]  # each row meets every operator
            pubs.append((circuit, built[key], values, precision))
        return pubs

    def _pub_operators(self, tier: int, sign: float, tier_of_term: Indices) -> list[SparsePauliOp]:
        operators = [sign * each.operator for each in self.operators(tier_of_term)[tier]]
        if self.adapter.shares_a_calibration:
            # Each term's own value tells the calibration's noise, and costs no further shot.
            operators += map(SparsePauliOp, self.terms[tier_of_term == tier % self.tiers_of_a_then])
        return operators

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
            values[cells] = scales * found
            amplified[:, :, factor][cells] += scales * found / self.repeats[factor]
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
            each_then = [self._calibration_covariance(job, plan, results, i) for i in range(len(self.thens))]
            arrays["calibration"] = np.concatenate(each_then)[None]
        return JobResults(arrays, warnings, is_usable)

    def _calibration_covariance(self, job: Job, plan: JobPlan, results: PrimitiveResult, then: int) -> Floats:
        """Return what the job's calibration adds to each estimate's covariance between the noise factors."""
        tier_of_term = plan.arrays["tier_of_term"]
        by_tier = self.operators(tier_of_term)
        factors = len(self.noise_factors)
        qubits = max(each.num_qubits for each in self.circuits[then].circuits)
        noise = CalibrationNoise(self.coefficients, self.terms.x | self.terms.z, qubits, factors)
        weights = self._row_weights(job, plan)
        shots = self.adapter.executed_shots(job.shots or 1)
        for ((circuit, _, rows), factor, _), result in zip(
            self._signed_pubs(job, plan), results, strict=True
        ):
            own_then, tier = divmod(job.tiers[rows[0]], self.tiers_of_a_then)
            if own_then != then:
                continue
            values, errors = (each[:, len(by_tier[tier]) :] for each in values_by_factor(result, rows.size))
            if not values.size:  # an earlier release has sent the job, and did not ask for the terms
                continue
            values = np.nan_to_num(values)
            weighted = np.zeros((values.shape[1], factors))
            weighted[:, factor : factor + values.shape[2]] = np.tensordot(
                weights[rows] / self.repeats[factor], values, 1
            )
            # Each shot of a string is +-scale, so the squares of its mean and its deviation add up to
            # scale^2.
            scales = np.sqrt(np.mean(values**2 + shots * np.nan_to_num(errors) ** 2, axis=(0, 2)))
            layout = (
                range(self.endings[0].num_qubits)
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
        """Return the job's pubs, each with its place in `folds` and a random sign for its observables.

        A seeded simulator may add the same Gaussian noise to every pub, which no scatter would show.
        Measuring M or -M at random makes such noise independent. A fetched job needs the same signs again.
        """
        pubs = self.pubs_of(job)
        coins = np.random.default_rng([plan.seed, 1, job.number]).random(len(pubs))
        return [(*pub, 1.0 if coin < 0.5 else -1.0) for pub, coin in zip(pubs, coins, strict=True)]


class SamplerWorkload(Workload):
    """Counts the bitstrings that every member gives, for their probabilities or for observables."""

    def __init__(
        self, contents: Contents, sampler: BaseSamplerV2, observables: Any, request: RunRequest
    ) -> None:
        adapter = Adapter(sampler)
        adapter.require_bits()
        if request.then is None or observables is None:  # which takes no list
            further = checked_then(request.then, contents.members.qubits)
            request = request._replace(then=further if request.then is None else request.then)
        super().__init__(contents, adapter, request)
        self.observables = None
        if observables is None:
            self._measured = [measured_then(self.thens[0])]
            self._registers = [[register.name for register in self._measured[0].cregs]]
            self.constants = np.zeros(1)
            self.mixed_values = np.array([0.5 ** sum(register.size for register in self._measured[0].cregs)])
        else:
            self.observables, self.shape = read_sampled_observables(observables, self.thens[0].num_qubits)
            self._measured = [unmeasured(each).measure_all(inplace=False) for each in self.thens]
            self._registers = [[each.cregs[-1].name] for each in self._measured]
            self.constants = np.array([each.constant for each in self.observables])
            self.mixed_values = np.array([each.mixed_value for each in self.observables])
        groups = request.mitigation.post_select
        self.post_selections = [
            post_selection_for(contents, groups, *each) if groups else None
            for each in zip(self.thens, self._measured, self._registers, strict=True)
        ]

    @functools.cached_property
    def own_arrays(self) -> dict[str, Array]:
        """The tiers that this request needs: each one's further circuit, basis, fold and share."""
        if self.observables is None:
            bases, norms = np.full((1, self.thens[0].num_qubits), Z_AXIS, np.int8), np.ones(1)
        else:
            bases, norms = choose_bases(self.observables)
        then, basis, fold = np.indices((len(self.thens), len(bases), len(self.folds))).reshape(3, -1)
        shares = norms[basis] * line_shares(self.folds)[fold]
        return {"bases": bases, "then": then, "basis": basis, "folds": fold[:, None], "shares": shares}

    def arrange(self, arrays: dict[str, Array]) -> None:
        """Transpile the circuits. Each further circuit has one ending for Z, and one for all other bases."""
        self.measured_bases = bases = arrays["bases"]
        self.then_of_tier, self.basis_of_tier = arrays["then"], arrays["basis"]
        is_turned = (bases != Z_AXIS).any(axis=1)
        if self.observables is None and is_turned[0]:
            raise ValueError(
                "the checkpoint has no shots in the basis Z, and is left as it is; give another file name"
            )
        self.bases_of_terms = [basis_of_each_term(each, bases) for each in self.observables or ()]
        self._change = BasisChange(bases)
        wanted, ending_of_tier = np.unique(
            2 * self.then_of_tier + is_turned[self.basis_of_tier], return_inverse=True
        )
        endings = [
            self._change.after(unmeasured(self.thens[then])).measure_all(inplace=False)
            if turns
            else self._measured[then]
            for then, turns in (divmod(each, 2) for each in wanted.tolist())
        ]
        self._transpile(endings, ending_of_tier, arrays["folds"], terms=0)
        if not any(step.clbits for step in self.circuits[0].circuits[0].data):
            culprit = (
                "then has classical bits but measures none"
                if self.thens[0].cregs
                else "the pass manager removes the measurements"
            )
            raise ValueError(f"{culprit}, so the sampler would return no bits; measure some qubits")

    def checked_groups(self, basis: int) -> Array:
        """Say which groups of post-selection a basis measures wholly in Z."""
        is_z = self.measured_bases[basis] == Z_AXIS
        return np.array([is_z[list(group)].all() for group in self.mitigation.post_select or ()], bool)

    def bases(self, job: Job, plan: JobPlan) -> Indices:
        """Return 1 for each row, since a sampler measures in one basis."""
        return np.ones_like(job.members)

    def pubs(self, job: Job, plan: JobPlan) -> list[tuple[Any, ...]]:
        """Return the job's circuits, each with its angles and its shots."""
        pubs = []
        for (circuit, angles, rows), _ in self.pubs_of(job):
            basis = self.basis_of_tier[job.tiers[rows[0]]]
            if (self.measured_bases[basis] != Z_AXIS).any():
                circuit = circuit.assign_parameters(self._change.values(basis), strict=False)
            pubs.append((circuit, angles, job.shots))
        return pubs

    def read(self, job: Job, plan: JobPlan, results: PrimitiveResult) -> JobResults:
        """Return the count of each bitstring that each member gave in the job, at each noise factor."""
        pubs = self.pubs_of(job)
        found: dict[str, list[Any]] = {
            name: [] for name in ("members", "tiers", "factors", "bitstrings", "counts", "bias")
        }
        warnings: list[str] = []
        for ((_, angles, rows), factor), result in zip(pubs, list(results)[-len(pubs) :], strict=True):
            tier = job.tiers[rows[0]]
            registers = self._registers[self.then_of_tier[tier]]
            if not all(isinstance(getattr(result.data, name, None), BitArray) for name in registers):
                raise ValueError("the sampler returned no bits; set it to return classified outcomes")
            bits = BitArray.concatenate_bits([result.data[name] for name in registers])
            bias = float(np.max(result.metadata.get("total_variation_bound", 0.0)))
            for position, member in enumerate(job.members[rows].tolist()):
                counts = bits.get_counts(None if angles is None else position)
                found["bitstrings"] += [bitstring.encode() for bitstring in counts]
                found["counts"] += counts.values()
                for name, value in (
                    ("members", member),
                    ("tiers", tier),
                    ("factors", factor),
                    ("bias", bias),
                ):
                    found[name] += [value] * len(counts)
            warnings += result.metadata.get("warnings", ())[:1]
        arrays = {name: np.array(entries) for name, entries in found.items()}
        return JobResults(arrays, warnings, np.ones(job.members.size, bool))

    def measurement(self) -> list[Any]:
        """Return the registers that are read. The observables may change, since the bits are kept."""
        replaces_a_measurement = self.observables is not None and any(each.clbits for each in self.thens)
        return ["sampler of every qubit" if replaces_a_measurement else "sampler", self._registers[0]]


def _layout_of(circuit: QuantumCircuit) -> tuple[int, ...] | None:
    return None if circuit.layout is None else (circuit.num_qubits, *circuit.layout.final_index_layout())


def _laid_out(operator: SparsePauliOp, circuit: QuantumCircuit) -> SparsePauliOp:
    return operator if circuit.layout is None else operator.apply_layout(circuit.layout)
