"""Share a batch's members among jobs that a device accepts."""

from typing import NamedTuple

import numpy as np

from ..._base.types import Floats, Indices
from .spending import Spending

# IBM's service has allowed from 5 to 10 million executions in a job, and about 27 million instructions on
# a qubit, of which a gate takes up to 5.
MOST_EXECUTIONS = 5_000_000
MOST_GATES = 1_000_000


class Job(NamedTuple):
    members: Indices
    shots: int | None  # of each member; a runtime job takes only one number
    # These count all that was sent before, also by earlier calls, so that no seed is used twice.
    number: int = 0
    circuits_before: int = 0


def levelled_shots(weights: Floats, shots: Indices) -> Indices:
    """Members whose weights are within a factor of 2 get the same shots, so that few jobs are needed.

    That costs at most 12% in variance, and never more shots.
    """
    sizes = np.abs(weights)
    rungs = np.unique(np.log2(sizes / sizes.max()).round(), return_inverse=True)[1]
    return np.asarray(np.bincount(rungs, shots) // np.bincount(rungs), np.intp)[rungs]


def plan_jobs(
    gates: Indices, missing: Indices, has_shots: bool, spending: Spending, alone: bool
) -> list[Job]:
    """Each member has so many `gates`, and `missing` shots. Without `has_shots`, each of those is one run.

    With `alone`, every member has jobs of its own.
    """
    jobs = []
    for level in np.unique(missing[missing > 0])[::-1].tolist():
        members = np.flatnonzero(missing == level)
        by_gates = MOST_GATES // (spending.bases * max(1, int(gates[members].max())))
        for shots in _pieces(level, spending):
            left = MOST_EXECUTIONS - spending.of_the_calibration(shots)
            by_executions = left // spending.of_a_circuit(shots) if spending.takes_shots else members.size
            room = 1 if alone else max(1, min(by_executions, by_gates))
            parts = np.split(members, range(room, members.size, room))
            jobs += [Job(part, shots if has_shots else None) for part in parts]
    return jobs


def _pieces(shots: int, spending: Spending) -> list[int]:
    """One circuit may need more shots than a job holds."""
    if not spending.takes_shots or spending.of_a_job(1, 1) > MOST_EXECUTIONS:
        return [shots]
    count = -(-spending.of_a_circuit(shots) // MOST_EXECUTIONS)
    while spending.of_a_job(1, -(-shots // count)) > MOST_EXECUTIONS:
        count += 1
    whole, rest = divmod(shots, count)
    return [whole + 1] * rest + [whole] * (count - rest)
