"""All that checkpoints of format versions 1 and 2 know differently about a circuit. None of it may change.

Another reading of the gates, or another route, would cut elsewhere and have another bias. So an old
checkpoint goes on with the ones that it began with.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._base.linalg import svd
from ..._base.types import Array
from ..._circuits.programs.gates import checked, log_stretch
from ..._circuits.programs.program import Program
from ..._circuits.routing.steps import in_layers
from .._chains.chain import Chain
from .._chains.observables import Operator, Term
from .._chains.settings import Settings
from .plan import Plan

CURRENT_VERSION = 3


def first_version(notes: dict[str, Any]) -> int:
    """Return the format in which a checkpoint was begun, by the notes that it carries."""
    if notes.get("routing") == "swap back" or not notes:
        return 1
    return 2 if "routing" in notes else CURRENT_VERSION


def program_in_version(program: Program, version: int) -> Program:
    """Return the program as that format version read its Qiskit circuit, if it came from one."""
    if program.source is None or version >= CURRENT_VERSION:
        return program
    from ..._circuits.qiskit.old_reader import read_as_in_version

    return read_as_in_version(program, version)


def version_1_plan(program: Program, state: Chain, operators: Sequence[Operator]) -> Plan:
    """Return the plan of version 1: all the gates, with each distant one swapped there and back."""
    order = tuple(range(len(program.dims)))
    given = [checked(gates) for gates in program.measured_stages]
    stages = in_layers(given, program.dims)
    places = [{site: site for site in order}] * len(stages)
    stretch = log_stretch(list(itertools.chain(*given)))
    return Plan(state, stages, places, dict(enumerate(operators)), stretch, False, ("layers", order), None)


def version_2_runs(notes: dict[str, Any], settings: Settings) -> list[dict[str, Any]]:
    """Return the runs of version 2 as later versions note them. There was one, at the caller's bond."""
    strategy = (notes["routing"], notes["order"])
    return [{"group": None, "strategy": strategy, "bond": settings.max_bond, "method": settings.method}]


def operator_in_version(operator: Operator, dims: Sequence[int], version: int) -> Operator:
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
