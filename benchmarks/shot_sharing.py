"""The shot noise of an energy at 1.6 million executions: equal shots in every basis, beside `total_shots`.

Each is the plan that `Batch.run` makes for IBM's estimator. Its noise is then computed exactly, from each
circuit's variance in each basis as the runtime groups them, and from the error of the pairs that the plan
leaves out.
"""

import timing  # noqa: F401  # isort: skip

import time

import numpy as np
from molecules import basis_moments, ground_state
from qiskit.primitives.containers import ObservablesArray
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import EstimatorV2
from reporting import in_parallel, table

import randtrunc as rt
from randtrunc.prepare._devices.plan import plan_for

TOTAL = 1_600_000
SEEDS = 8


def grouped(part):
    """Return a part's operator in the runtime's order, and the basis of each term."""
    terms = ObservablesArray([part.operator]).tolist()[0]
    groups = PauliList(list(terms)).group_commuting(qubit_wise=True)
    pairs = [(label, basis) for basis, group in enumerate(groups) for label in group.to_labels()]
    operator = SparsePauliOp.from_list([(label, part.scale * terms[label]) for label, _ in pairs])
    return operator, np.array([basis for _, basis in pairs])


def noise_of(batch, estimator, H, shots=None, total_shots=None):
    """Return the plan's mean squared error, and its cost."""
    workload = batch._workload(estimator, H, None, shots, total_shots, None, None)
    plan = plan_for(workload, workload.member_shots)
    chances = plan.arrays["chances"]
    executed = np.zeros(chances.shape)
    for job in plan.jobs:
        np.add.at(
            executed,
            (workload.circuit_of[job.members], job.tiers),
            workload.adapter.executed_shots(job.shots),
        )
    tiers = [grouped(part) for (part,) in workload.operators(plan.arrays["tier_of_term"])]
    means, variances = np.zeros((2, *chances.shape))
    for circuit, member in enumerate(workload.first_members):
        state = Statevector(batch.circuits[member]).data
        bits = np.flatnonzero(np.abs(state) > 1e-12)
        for tier, terms in enumerate(tiers):
            means[circuit, tier], variances[circuit, tier] = np.sum(
                basis_moments(*terms, bits, state[bits]), axis=1
            )
    weights = np.bincount(workload.circuit_of, batch.weights)[:, None] * workload.observables[0].scale
    factors = (executed > 0) / chances
    left_out = np.sum(weights * (factors - 1) * means)
    return left_out**2 + np.sum(
        (weights * factors) ** 2 * variances / np.maximum(1, executed)
    ), workload.cost(plan)


def most_shots(batch, estimator, H):
    """Return the largest `shots=` that keeps within the total."""
    shots = TOTAL // len(H.group_commuting(qubit_wise=True)) * 11 // 10
    while batch.cost(estimator, H, shots=shots).executions > TOTAL:
        shots = int(shots * 0.98)
    return shots


def row(name):
    state, H, _ = ground_state(name)
    plain, twirled = (EstimatorV2(AerSimulator(), {"resilience_level": level}) for level in (0, 1))
    batches = [rt.prepare.batch(state, 2, circuits=256, rng=seed) for seed in range(SEEDS)]
    equal = most_shots(batches[0], plain, H)
    cells = []
    for estimator, shots in (
        (plain, {"shots": equal}),
        (plain, {"total_shots": TOTAL}),
        (twirled, {"total_shots": TOTAL}),
    ):
        squares, costs = zip(*(noise_of(batch, estimator, H, **shots) for batch in batches), strict=True)
        # Equal shots cannot hit the total exactly, so their noise is scaled to it.
        used = np.mean([cost.executions for cost in costs]) / TOTAL if "shots" in shots else 1
        cells.append((1e3 * np.sqrt(np.mean(squares) * used), costs[0].jobs))
    line = CouplingMap.from_line(H.num_qubits)
    manager = generate_preset_pass_manager(
        1, basis_gates=["rz", "sx", "cz"], coupling_map=line, seed_transpiler=0
    )
    start = time.process_time()
    batches[0].cost(twirled, H, total_shots=TOTAL, pass_manager=manager)
    seconds = time.process_time() - start
    noises = [f"{noise:.1f} ({jobs})" for noise, jobs in cells]
    return [
        name,
        *noises,
        f"{cells[0][0] / cells[1][0]:.2f}",
        f"{cells[0][0] / cells[2][0]:.2f}",
        f"{seconds:.1f}",
    ]


if __name__ == "__main__":
    header = [
        "",
        "equal shots",
        "total_shots",
        "with twirling",
        "gain",
        "with twirling",
        "CPU seconds to plan",
    ]
    rows = in_parallel(row, [(name,) for name in ("H4", "H2O", "BeH2", "BH")], "molecules")
    table("Shot noise in mHa (jobs), at k = 2 and 256 circuits", header, rows)
