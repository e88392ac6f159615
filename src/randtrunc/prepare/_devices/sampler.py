"""Count bitstrings after every member of a batch, on any SamplerV2."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._base.extras import needs_extra
from ..._base.types import Array, Indices
from .._contents.contents import Contents
from .._weights.measured import Measured
from .adapter import Adapter
from .allocation import DistinctCircuits, jobs_for_shots
from .checkpoint import Progress
from .circuits import checked_then, circuits_of, transpiled
from .jobs import Job, JobPlan, numbered
from .runner import JobResults, Workload

with needs_extra("qiskit"):
    from qiskit.primitives import BaseSamplerV2, BitArray

# Above this share of the weight, the upper bound that stands in for their noise can double the error bar.
_MOST_WEIGHT_WITH_ONE_SHOT = 1 / 2
_ONE_SHOT = (
    "most circuits have one shot, which shows no scatter, so stderr is an upper bound; give more shots"
)


class SamplerWorkload(Workload):
    """Measures every member, and estimates the probability of each bitstring."""

    def __init__(
        self, contents: Contents, sampler: Any, then: Any, shots: Indices, pass_manager: Any
    ) -> None:
        if not isinstance(sampler, BaseSamplerV2):
            raise TypeError(f"sampler must be a Qiskit SamplerV2, not {type(sampler).__name__}")
        adapter = Adapter(sampler)
        adapter.require_bits()
        further = checked_then(then, contents.members.qubits)
        measured = further if further.cregs else further.measure_all(inplace=False)
        self._registers = [register.name for register in measured.cregs]
        circuits = circuits_of(contents, measured, lambda each: transpiled(each, pass_manager, adapter))
        if not _measures(circuits.circuits[0]):
            culprit = (
                "then has classical bits but measures none"
                if further.cregs
                else "the pass manager removes the measurements"
            )
            raise ValueError(f"{culprit}, so the sampler would return no bits; measure some qubits")
        super().__init__(contents, adapter, circuits, further if then is None else then)
        self.shots = shots

    def plan(self, missing: Indices | None) -> JobPlan:
        """Return the jobs for the missing shots.

        Each shot is a repeat by itself, so no circuit runs twice.
        """
        weights = self.contents.weighting.weights
        members = np.arange(weights.size)
        circuits = DistinctCircuits(
            members,
            weights,
            self.circuits.gate_counts(),
            self.contents.weighting.partners,
            needs_repeats=False,
        )
        return JobPlan(
            numbered(jobs_for_shots(missing, circuits.partners, members, circuits, 1, self.adapter)), {}
        )

    def bases(self, job: Job, plan: JobPlan) -> Indices:
        """Return 1 for each row, since a sampler measures in one basis."""
        return np.ones_like(job.members)

    def pubs(self, job: Job, plan: JobPlan) -> list[Any]:
        """Return the job's circuits, each with its angles and its shots."""
        return [(circuit, angles, job.shots) for circuit, angles, _ in self.circuits.pubs_of(job.members)]

    def read(self, job: Job, plan: JobPlan, results: Any) -> JobResults:
        """Return the count of each bitstring that each member gave in the job."""
        pubs = self.circuits.pubs_of(job.members)
        found: dict[str, list[Any]] = {name: [] for name in ("members", "bitstrings", "counts", "bias")}
        warnings: list[str] = []
        for (_, angles, rows), result in zip(pubs, list(results)[-len(pubs) :], strict=True):
            if not all(isinstance(getattr(result.data, name, None), BitArray) for name in self._registers):
                raise ValueError("the sampler returned no bits; set it to return classified outcomes")
            bits = result.join_data(self._registers)
            for position, member in enumerate(job.members[rows].tolist()):
                counts = bits.get_counts(None if angles is None else position)
                found["members"] += [member] * len(counts)
                found["bitstrings"] += [bitstring.encode() for bitstring in counts]
                found["counts"] += counts.values()
                found["bias"] += [float(np.max(result.metadata.get("total_variation_bound", 0.0)))] * len(
                    counts
                )
            warnings += result.metadata.get("warnings", ())[:1]
        arrays = {name: np.array(entries) for name, entries in found.items()}
        return JobResults(arrays, warnings, np.ones(job.members.size, bool))

    def results_of_totals(self, totals: dict[str, Array] | None) -> dict[str, Array]:
        """Return the totals of a version 1 checkpoint as results, with an entry for each member and
        bitstring.
        """
        if totals is None:
            nothing = np.zeros(0, np.int64)
            totals = {
                "members": nothing,
                "bitstrings": np.array([], bytes),
                "counts": nothing,
                "bias": np.zeros(0),
            }
        entries = {name: totals[name] for name in ("members", "bitstrings", "counts")}
        return entries | {"bias": totals["bias"][totals["members"]]}

    def measured(self) -> list[Any]:
        """Return the names of the registers that are read."""
        return ["sampler", self._registers]

    def summary(self, progress: Progress) -> Measured:
        """Return each member's frequencies, with their shot noise."""
        weighting = self.contents.weighting
        results = progress.results
        labels, columns = np.unique(results["bitstrings"], return_inverse=True)
        shape = (weighting.weights.size, labels.size)
        counts = sparse.csr_array((results["counts"].astype(float), (results["members"], columns)), shape)
        taken = np.asarray(counts.sum(axis=1))
        frequencies = sparse.csr_array(counts.multiply(1 / taken[:, None]))
        bias = np.zeros(taken.size)
        np.maximum.at(bias, results["members"], results["bias"])
        variances, has_one_shot = _variances(counts, self.contents.members.first_copies())
        sizes = np.abs(weighting.weights)
        is_mostly_a_bound = sizes[has_one_shot].sum() > _MOST_WEIGHT_WITH_ONE_SHOT * sizes.sum()
        return Measured(
            values=frequencies,
            labels=labels.astype(str).tolist(),
            variances=variances,
            is_noise_measured=True,
            norms=np.full(labels.size, 0.5),
            shots=taken.astype(np.intp),
            spent=int(taken.sum()),
            bias=float(sizes @ bias),
            warnings=(
                *progress.warnings,
                *[_ONE_SHOT] * bool(is_mostly_a_bound and weighting.needs_repeats),
            ),
        )


def _variances(counts: Any, circuit_of: Indices) -> tuple[Any, Array]:
    """Return the variance of each member's frequencies, and whether its circuit had only one shot.

    The n shots of a circuit and its copies are its repeats, and give n f (1 - f) / (n - 1) for one shot's
    variance. A circuit with one shot is compared with all the others that have one, which can only overstate.
    """
    taken = np.asarray(counts.sum(axis=1))
    shots = np.bincount(circuit_of, taken)[circuit_of]
    summing = sparse.csr_array((np.ones(taken.size), (circuit_of, np.arange(taken.size))))
    frequencies = sparse.csr_array((summing @ counts)[circuit_of].multiply(1 / shots[:, None]))
    has_one_shot = shots == 1
    of_repeats = (frequencies - frequencies * frequencies).multiply(
        (shots / np.maximum(1, shots - 1))[:, None]
    )
    # A lone shot y adds y (1 - f), where f is the frequency among all lone shots. That keeps its row sparse.
    lone = sparse.csr_array(counts.multiply(has_one_shot[:, None]))
    others = (has_one_shot.sum() - np.asarray(lone.sum(axis=0))) / max(1, has_one_shot.sum() - 1)
    of_one_shot = of_repeats + lone.multiply(others[None])
    return sparse.csr_array(of_one_shot.multiply(1 / taken[:, None])).maximum(0), has_one_shot


def _measures(circuit: Any) -> bool:
    return any(instruction.clbits for instruction in circuit.data)
