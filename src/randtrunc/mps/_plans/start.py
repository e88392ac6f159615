"""Join a program to the state that it starts from."""

from ..._circuits.programs.program import Program
from .._chains.chain import Chain


def joined_to(program: Program, state: Chain) -> tuple[Program, Chain]:
    """Return the program as it is right from this state, and the state with the qubits that it adds."""
    dims = tuple(tensor.shape[1] for tensor in state.tensors)
    if dims != program.own_dims:
        raise ValueError(
            f"the state ({len(dims)} sites) and the circuit ({len(program.own_dims)} sites) must have the "
            "same sites and local dimensions; check n and dims"
        )
    if program.source is None:
        return program, state
    # A prepared state was read as a state, which is right only if its qubits begin in 0.
    if any(state.tensors[site][:, 1].any() for site in program.source.taken_for_zero):
        from ..._circuits.qiskit.reader import read_again

        program = read_again(program)
    assert program.source is not None
    chain = state.copy()
    zeros = Chain.zeros(program.dims).tensors
    for site in program.source.zeroed:
        tensor = chain.tensors[site]
        if tensor.size > 2:
            raise ValueError(
                f"the circuit begins by resetting qubit {site}, which the initial state does not hold as "
                "a factor of its own; put an id gate before the reset"
            )
        if tensor[0, 1, 0]:
            chain.tensors[site] = zeros[site]
    chain.tensors += zeros[len(dims) :]
    return program, chain
