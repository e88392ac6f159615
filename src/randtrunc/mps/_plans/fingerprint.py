"""What a checkpoint knows its problem by. Every byte that is hashed here is part of the stored format."""

import hashlib
import itertools

import numpy as np

from ..._base.types import Array
from ..._circuits.programs.program import Program
from .._chains.chain import Chain
from .._chains.observables import Operator


def fingerprint(
    settings: str, state: Chain, program: Program, operators: list[Operator], earlier_version: int | None
) -> str:
    """Return the hash by which a checkpoint knows this problem, in the present format or an earlier one."""
    if earlier_version is not None:
        from ..._migrations.simulations import problem_in_version

        program, operators = problem_in_version(program, operators, earlier_version)
    positions = itertools.accumulate(map(len, program.stages))
    snapshots = list(zip(positions, program.times, strict=False))
    digest = hashlib.sha256(f"{settings} {snapshots}".encode())

    def add(label: object, array: Array) -> None:
        # Rounded, so that the last digits of another machine's LAPACK do not make it another problem.
        scale = float(np.abs(array).max()) or 1.0
        rounded = np.round(array.astype(complex) / scale, 11) + 0j
        digest.update(f"{label} {array.shape} {scale:.10e}".encode() + rounded.astype("<c16").tobytes())

    for tensor in state.tensors:
        add("tensor", tensor)
    if program.source is not None and program.source.zeroed:
        digest.update(f"reset {sorted(program.source.zeroed)}".encode())
    for gate in program.gates:
        add(gate.sites, gate.matrix)
    for index, operator in enumerate(operators):
        if operator.matrix is not None:
            add((index, operator.matrix[1]), operator.matrix[0])
            continue
        for weight, factors in operator.terms:
            digest.update(f"term {index} {weight:.11e}".encode())
            for site, matrix in factors:
                add(site, matrix)
    return digest.hexdigest()
