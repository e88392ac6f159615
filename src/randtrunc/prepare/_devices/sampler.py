"""Count bitstrings after every member of a batch, on any SamplerV2."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._base.extras import needs_extra
from ..._base.files import PathLike
from ..._base.types import Indices
from .._gates.members import Members
from .._weights.measured import Measured
from .._weights.weighting import Weighting
from .circuits import Circuits, checked_then, circuits_of
from .dispatch import Errand, request_of
from .jobs import Job
from .ledger import Ledger, Totals, with_doubts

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
    checkpoint: PathLike | None,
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
    request = request_of(members, weighting, sampler, then, "sampler", shots, registers)
    ledger = Ledger(checkpoint, request, _empty(shots.size))
    errand = _Sampling(sampler, circuits.transpiled(pass_manager), registers, weighting.seed)
    errand.complete(ledger, shots, progress)

    totals = ledger.totals
    taken = totals["shots"]
    labels, columns = np.unique(totals["bitstrings"], return_inverse=True)
    shares = totals["counts"] / taken[totals["members"]]
    frequencies = sparse.csr_array((shares, (totals["members"], columns)), (taken.size, labels.size))
    variances = (frequencies - frequencies * frequencies).multiply(1 / taken[:, None]).tocsr()
    return Measured(
        values=frequencies,
        labels=labels.astype(str).tolist(),
        variances=variances.maximum(0),
        norms=np.full(labels.size, 0.5),
        shots=taken,
        spent=int(taken.sum()),
        bias=float(np.abs(weighting.weights) @ totals["bias"]),
        doubts=tuple(totals["doubts"].tolist()),
    )


def _empty(members: int) -> Totals:
    """The names are part of the checkpoint's format."""
    return {
        "done": np.zeros(members, np.int64),
        "shots": np.zeros(members, np.int64),  # as they came back
        "bias": np.zeros(members),
        "doubts": np.array([], str),
        # One entry each for every bitstring that a member gave in a job.
        "members": np.zeros(0, np.int64),
        "bitstrings": np.array([], bytes),
        "counts": np.zeros(0, np.int64),
    }


class _Sampling(Errand):
    def __init__(self, sampler: Any, circuits: Circuits, registers: list[str], seed: int) -> None:
        super().__init__(sampler, circuits, 1, seed)
        self._registers = registers

    def send(self, job: Job) -> Any:
        sampler = self.primitive
        pubs = [(circuit, angles, job.shots) for circuit, angles, _ in self.circuits.calls(job.members)]
        seed = getattr(sampler, "seed", None)
        if not isinstance(seed, int | np.integer):
            return sampler.run(pubs)
        if type(sampler) is StatevectorSampler:
            # With a whole number for a seed, it draws the same random numbers for every circuit.
            return StatevectorSampler(seed=np.random.default_rng([int(seed), job.number])).run(pubs)
        # Aer's sampler seeds a circuit by its place in the job, so idle ones take the places that were used.
        idle = [(_measure_all(1), None, job.shots)] * job.circuits_before
        return sampler.run(idle + pubs)

    def add(self, totals: Totals, job: Job, results: Any) -> None:
        calls = self.circuits.calls(job.members)
        found: dict[str, list[Any]] = {name: [totals[name]] for name in ("members", "bitstrings", "counts")}
        for (_, angles, members), result in zip(calls, list(results)[-len(calls) :], strict=True):
            bits = result.join_data(self._registers)
            for row, member in enumerate(members.tolist()):
                counts = bits.get_counts(None if angles is None else row)
                found["members"].append(np.full(len(counts), member))
                found["bitstrings"].append(np.array(list(counts), bytes))
                found["counts"].append(list(counts.values()))
            totals["done"][members] += job.shots
            totals["shots"][members] += bits.num_shots
            bound = result.metadata.get("total_variation_bound", 0.0)
            totals["bias"][members] = np.maximum(totals["bias"][members], bound)
            totals["doubts"] = with_doubts(totals["doubts"], result.metadata.get("warnings", ())[:1])
        totals.update({name: np.concatenate(parts) for name, parts in found.items()})


def _measures(circuit: Any) -> bool:
    return any(instruction.clbits for instruction in circuit.data)


def _measure_all(qubits: int) -> Any:
    circuit = QuantumCircuit(qubits)
    circuit.measure_all()
    return circuit
