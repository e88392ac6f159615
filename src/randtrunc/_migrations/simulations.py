"""All that checkpoints of format versions 1 and 2 know differently about a circuit. None of it may change.

Another reading of the gates, or another route, would cut elsewhere and have another bias. So an old
checkpoint goes on with the ones that it began with.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.linalg import svd
from .._base.types import Array
from .._circuits.gates import checked, log_stretch
from .._circuits.programs import Program
from .._circuits.steps import in_layers
from ..mps._chains.chain import Chain
from ..mps._chains.evolution import Settings
from ..mps._chains.operators import Operator, Term
from ..mps._chains.work import Budget
from ..mps._pilots import Prefix
from ..mps._plans import Plan
from ..mps._resume import resume_runs
from ..mps._runs import Run


def problem_in_version(
    program: Program, operators: list[Operator], version: int
) -> tuple[Program, list[Operator]]:
    """Return the program and the operators as that version hashed them."""
    program = _program_in_version(program, version)
    return program, [_operator_in_version(each, program.dims, version) for each in operators]


def earlier_runs(
    program: Program, state: Chain, operators: list[Operator], settings: Settings, notes: dict[str, Any]
) -> list[Run]:
    """Return the one run of a checkpoint that was begun in version 1 or 2. Its notes tell which."""
    if notes.get("routing", "swap back") == "swap back":
        plan = _version_1_plan(_program_in_version(program, 1), state, operators)
        return [Run(Prefix(plan, settings, Budget()))]
    run = {
        "group": None,
        "strategy": (notes["routing"], notes["order"]),
        "bond": settings.max_bond,
        "method": settings.method,
    }
    return resume_runs(_program_in_version(program, 2), state, operators, settings, {"tasks": [run]})


def _program_in_version(program: Program, version: int) -> Program:
    """Return the program as that format version read its Qiskit circuit, if it came from one."""
    if program.source is None or version > 2:
        return program
    from .qiskit_circuits import read_as_in_version

    return read_as_in_version(program, version)


def _version_1_plan(program: Program, state: Chain, operators: Sequence[Operator]) -> Plan:
    """Return the plan of version 1: all the gates, with each distant one swapped there and back."""
    order = tuple(range(len(program.dims)))
    given = [checked(gates) for gates in program.measured_stages]
    stages = in_layers(given, program.dims)
    places = [{site: site for site in order}] * len(stages)
    stretch = log_stretch(list(itertools.chain(*given)))
    return Plan(state, stages, places, dict(enumerate(operators)), stretch, False, ("layers", order), None)


def _operator_in_version(operator: Operator, dims: Sequence[int], version: int) -> Operator:
    """Return the operator as that version hashed it.

    Version 1 wrote a matrix as a sum of products of one-site matrices.
    """
    if operator.matrix is None or version > 1:
        return operator
    return operator._replace(terms=list(_products(*operator.matrix, dims)), matrix=None)


def _products(matrix: Array, sites: tuple[int, ...], dims: Sequence[int]) -> Iterator[Term]:
    if len(sites) == 1:
        yield Term(1.0, ((sites[0], matrix),))
        return
    d = dims[sites[0]]
    rest = len(matrix) // d
    left, values, right = svd(matrix.reshape(d, rest, d, rest).transpose(0, 2, 1, 3).reshape(d * d, -1))
    for i in np.flatnonzero(values > 1e-15 * values[0]):
        for term in _products(right[i].reshape(rest, rest), sites[1:], dims):
            yield Term(float(values[i]) * term.weight, ((sites[0], left[:, i].reshape(d, d)), *term.factors))
