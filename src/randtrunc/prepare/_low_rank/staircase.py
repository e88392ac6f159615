"""Circuits for matrix product states: a state across one bond, and a staircase of isometries to either end.

A bond of up to 2^m is held on the m qubits beyond it. Each step settles the first of them as its site, and
takes in one fresh qubit. Only neighbours within m + 1 qubits interact, and no ancilla is needed.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array
from .._gates.members import Template
from .isometries import record_isometry, record_state
from .recorder import Recorder

LARGEST_BOND = 64  # a site then takes thousands of CNOTs


def staircase(tensors: Sequence[Array]) -> Template:
    """Return the circuit that prepares each member's MPS.

    Each tensor has the indices (member, left bond, site, right bond). The wires depend on the shapes alone.
    """
    recorder = Recorder(len(tensors[0]))
    starts = [site for site, tensor in enumerate(tensors) if tensor.shape[1] == 1]
    for start, stop in itertools.pairwise([*starts, len(tensors)]):
        # The widest bond that is nearest the middle: two short staircases run side by side.
        centre = max(
            range(start, stop), key=lambda site: (_qubits(tensors[site]), -abs(2 * site - start - stop))
        )
        leftwards = [tensor.swapaxes(1, 3) for tensor in reversed(tensors[start:centre])]
        left, left_qubits = _record_outwards(recorder, leftwards, range(centre - 1, start - 1, -1))
        right, right_qubits = _record_outwards(recorder, tensors[centre:stop], range(centre, stop))
        record_state(recorder, left @ right.swapaxes(1, 2), left_qubits, right_qubits)
    return recorder.finish(len(tensors))


def _qubits(tensor: Array) -> int:
    """Return how many qubits hold the tensor's left bond."""
    return int(tensor.shape[1] - 1).bit_length()


def _record_outwards(recorder: Recorder, tensors: Sequence[Array], sites: range) -> tuple[Array, list[int]]:
    """Record the steps from the far end back.

    Return the map from the first bond to the qubits that must hold it, and those qubits, the farthest first.
    """
    to_qubits = np.ones((1, 1, 1))
    holders: list[int] = []
    for position in reversed(range(len(tensors))):
        tensor = tensors[position]
        members, bond, _, _ = tensor.shape
        # Rows: the qubits that hold the next bond, and then this site's own.
        from_the_right = tensor.transpose(0, 3, 2, 1).reshape(members, -1, 2 * bond)
        to_qubits = (to_qubits @ from_the_right).reshape(members, -1, bond)
        to_qubits = to_qubits / np.linalg.norm(to_qubits, axis=(1, 2), keepdims=True)
        holders.append(sites[position])
        # Towards the end of the chain the bond narrows, and a site is just one of the qubits that held it.
        if len(holders) > max(1, _qubits(tensor)):
            padded = np.zeros((members, 2 ** len(holders), 2 ** (len(holders) - 1)), to_qubits.dtype)
            padded[:, :, :bond] = to_qubits
            isometries, triangle = np.linalg.qr(padded)
            fresh = holders.pop(0)
            to_qubits = record_isometry(recorder, isometries, fresh, holders) @ triangle[:, :, :bond]
    return to_qubits, holders
