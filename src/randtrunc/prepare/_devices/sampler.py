"""Count bitstrings after every member of a batch, on any SamplerV2."""

import collections
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.extras import needs_extra
from ..._base.types import Array, Indices
from .._gates.members import Members
from .._weights.combine import Measured
from .._weights.weighting import Weighting
from .circuits import checked_then, circuits_of
from .jobs import MOST_EXECUTIONS, Job, plan_jobs, results_of

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit
    from qiskit.primitives import BaseSamplerV2, StatevectorSampler


def count_bitstrings(
    members: Members,
    weighting: Weighting,
    sampler: Any,
    then: Any,
    shots: Indices,
    pass_manager: Any,
    progress: bool,
) -> Measured:
    if not isinstance(sampler, BaseSamplerV2):
        raise TypeError(f"sampler must be a Qiskit SamplerV2, not {type(sampler).__name__}")
    then = checked_then(then, members.qubits)
    circuits = circuits_of(members).followed_by(then)
    if not then.cregs:
        circuits = circuits.followed_by(_measure_all(circuits.qubits))
    elif not _measures(then):
        raise ValueError("then has classical bits but measures none; measure them, or leave them out")
    registers = [register.name for register in circuits.circuits[0].cregs]
    circuits = circuits.transpiled(pass_manager)
    jobs = [part for job in plan_jobs(circuits.gate_counts(), shots, 1) for part in _within_the_limit(job)]

    if type(sampler) is StatevectorSampler and isinstance(sampler.seed, int | np.integer):
        # With a whole number for a seed, it draws the same random numbers for every circuit.
        sampler = StatevectorSampler(seed=np.random.default_rng(sampler.seed))
    restarts_its_seed = isinstance(getattr(sampler, "seed", None), int | np.integer)
    sent = 0

    def pubs_of(job: Job) -> list[Any]:
        nonlocal sent
        pubs = [(circuit, angles, job.shots) for circuit, angles, _ in circuits.calls(job.members)]
        # Aer's sampler seeds a circuit by its place in the job, so idle ones take the places that were used.
        skipped = sent if restarts_its_seed else 0
        idle = [(_measure_all(1), None, job.shots)] * skipped
        sent += job.members.size
        return idle + pubs

    counts: list[collections.Counter[str]] = [collections.Counter() for _ in shots]
    bias = np.zeros(shots.size)
    doubts: list[str] = []
    for job, results in zip(jobs, results_of(sampler, jobs, pubs_of, progress), strict=True):
        calls = circuits.calls(job.members)
        for (_, angles, numbers), result in zip(calls, list(results)[-len(calls) :], strict=True):
            bits = result.join_data(registers)
            for row, member in enumerate(numbers.tolist()):
                counts[member].update(bits.get_counts(None if angles is None else row))
            bias[numbers] = result.metadata.get("total_variation_bound", 0.0)
            doubts += result.metadata.get("warnings", ())
    labels = sorted(set().union(*counts))
    taken = np.array([each.total() for each in counts])
    frequencies = _frequencies(counts, labels, taken)
    variances = (frequencies - frequencies * frequencies).multiply(1 / taken[:, None]).tocsr()
    return Measured(
        values=frequencies,
        labels=labels,
        variances=variances,
        norms=np.full(len(labels), 0.5),
        shots=taken,
        spent=int(taken.sum()),
        bias=float(np.abs(weighting.weights) @ bias),
        doubts=tuple(doubts[:1]),
    )


def _measures(circuit: Any) -> bool:
    return any(instruction.clbits for instruction in circuit.data)


def _measure_all(qubits: int) -> Any:
    circuit = QuantumCircuit(qubits)
    circuit.measure_all()
    return circuit


def _within_the_limit(job: Job) -> list[Job]:
    """One circuit may need more shots than a job holds."""
    assert job.shots is not None
    whole, rest = divmod(job.shots, MOST_EXECUTIONS)
    return [Job(job.members, shots) for shots in [MOST_EXECUTIONS] * whole + [rest] if shots]


def _frequencies(counts: list[collections.Counter[str]], labels: list[str], shots: Array) -> Any:
    column_of = {label: column for column, label in enumerate(labels)}
    rows = np.repeat(np.arange(len(counts)), [len(each) for each in counts])
    columns = [column_of[label] for each in counts for label in each]
    found = np.array([count for each in counts for count in each.values()])
    return sparse.csr_array((found / shots[rows], (rows, columns)), (len(counts), len(labels)))
