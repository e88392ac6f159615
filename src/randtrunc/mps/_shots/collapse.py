"""A program for drawing bitstrings, in which outcomes collapse the state and take no sites.

A qubit that a measurement was deferred to is written once, and afterwards only controls gates. So it may as
well be measured at once and kept as a classical bit.
"""

from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._circuits.programs.gates import Gate, checked
from ..._circuits.programs.program import Program


class Instrument(NamedTuple):
    """A measurement or a reset.

    ``operators[before, after]`` acts on the site as the bits go from one pattern to the other.
    """

    site: int | None
    bits: tuple[int, ...]  # the first is the most significant of a pattern
    operators: Array


class Stage(NamedTuple):
    """Some gates, and the instrument that follows them."""

    gates: list[Gate]
    chosen_by: tuple[int, ...] = ()  # bits whose pattern picks from each gate's stack of matrices
    then: Instrument | None = None


def collapsed(program: Program) -> list[Stage] | None:
    """Return the program as stages between instruments, or None if a gate that bits control is not quite
    unitary.

    Bits keep the numbers of their qubits.
    """
    qubits = len(program.own_dims)
    stages = []
    plain: list[Gate] = []
    for gate in checked(program.gates):
        if gate.sites[-1] < qubits:
            plain.append(gate)
            continue
        if not gate.unitary:
            return None
        sites = tuple(site for site in gate.sites if site < qubits)
        bits = gate.sites[len(sites) :]
        size = 2 ** len(sites)
        operators = gate.matrix.reshape(size, 2 ** len(bits), size, -1).transpose(3, 1, 0, 2)
        patterns = np.arange(len(operators))
        if sites and not operators[patterns[:, None] != patterns].any():
            conditional = gate._replace(matrix=operators[patterns, patterns], sites=sites)
            stages += [Stage(plain), Stage([conditional], chosen_by=bits)]
        else:
            site = sites[0] if sites else None
            stages.append(Stage(plain, then=Instrument(site, bits, operators)))
        plain = []
    return [*stages, Stage(plain)]
