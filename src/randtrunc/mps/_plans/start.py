"""Join a program to the state that it starts from."""

from typing import NamedTuple

import numpy as np

from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import Scope, scope_of
from .._chains.chain import Chain

_ZERO = np.eye(1, 2).reshape(1, 2, 1)


class Start(NamedTuple):
    program: Program
    chain: Chain  # with the qubits that deferred measurements need

    def scope(self, is_whole: bool) -> Scope:
        """For the whole state at the end, or else for what is measured at the snapshots."""
        stages = self.program.stages(to_the_end=is_whole)
        return scope_of(stages, self.program.all_dims, self.chain.is_product, is_whole)


def start_of(program: Program, state: Chain) -> Start:
    dims = tuple(tensor.shape[1] for tensor in state.tensors)
    if dims != program.dims:
        raise ValueError(
            f"the state ({len(dims)} sites) and the circuit ({len(program.dims)} sites) must have the "
            "same sites and local dimensions; check n and dims"
        )
    # A prepared state was read as a state, which is right only if its qubits begin in 0.
    if any(state.tensors[site][:, 1].any() for site in program.taken_for_zero):
        from ..._circuits.qiskit.reader import Reader, read_again

        program = read_again(program, Reader(len(dims), from_zeros=False))
    chain = state.copy()
    for site in program.zeroed:
        tensor = chain.tensors[site]
        if tensor.size > 2:
            raise ValueError(
                f"the circuit begins by resetting qubit {site}, which the initial state does not hold as "
                "a factor of its own; put an id gate before the reset"
            )
        if tensor[0, 1, 0]:
            chain.tensors[site] = _ZERO
    chain.tensors += [_ZERO] * program.fresh_qubits
    return Start(program, chain)


def start_from_zeros(program: Program) -> Start:
    return start_of(program, Chain([_ZERO] * len(program.dims), 0, 0.0))
