"""Many small chains that take the same steps side by side, for as long as none needs a cut.

At a small bond a step is nearly all Python's overhead, which is then paid once for all.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..._base.types import Array, Indices
from ..._circuits.steps import Step
from ..._paper.cutter import numerical_rank
from . import work
from .chain import Chain
from .evolution import Settings

_LARGEST_BOND = 32  # above it, the arithmetic outweighs the overhead that a stack shares
_MOST_ENTRIES = 2**23  # of all its tensors, which is 128 MiB


@dataclasses.dataclass
class ChainStack:
    """Chains of equal shapes, whose tensors are stacked along a first axis."""

    tensors: list[Array]  # as in `Chain`, after a first axis for the members
    centre: int
    work: float = 0.0  # as in `Chain`, for all members together

    @classmethod
    def of(cls, chain: Chain, members: int) -> Self:
        """Return a stack of that many copies of a chain."""
        stacks = [np.broadcast_to(tensor, (members, *tensor.shape)) for tensor in chain.tensors]
        return cls(stacks, chain.centre)

    def chains(self) -> list[Chain]:
        """Return each member as a chain of unit norm."""
        return [Chain(list(tensors), self.centre, 0.0) for tensors in zip(*self.tensors, strict=True)]

    def sample(self, members: Indices, rng: np.random.Generator) -> Array:
        """Return one shot from each of these members, as `Chain.sample` does. The sites are qubits."""
        self.move_to(0)
        outcomes = np.empty((members.size, len(self.tensors)), np.uint8)
        widest = max(tensor[0].size for tensor in self.tensors)
        for shots in np.array_split(np.arange(members.size), 1 + members.size * widest // _MOST_ENTRIES):
            each = np.arange(shots.size)
            prefix = np.ones((shots.size, 1))
            for site, tensor in enumerate(self.tensors):
                branches = np.einsum("sl,sldr->sdr", prefix, tensor[members[shots]])
                weights = (np.abs(branches) ** 2).sum(axis=2)
                level = (rng.random(shots.size) * weights.sum(axis=1) >= weights[:, 0]).astype(np.intp)
                outcomes[shots, site] = level
                prefix = branches[each, level] / np.sqrt(weights[each, level])[:, None]
        return outcomes

    def descendants(self, parents: Indices) -> Self:
        """Return the stack whose member i is a copy of member ``parents[i]``.

        Every member has at least one copy.
        """
        if parents.size == len(self.tensors[0]):
            return dataclasses.replace(self, tensors=list(self.tensors))
        return dataclasses.replace(self, tensors=[tensor[parents] for tensor in self.tensors])

    def after(self, steps: Sequence[Step], settings: Settings, most_work: float = math.inf) -> Self | None:
        """Return the stack after the steps, each of which may have a matrix for every member.

        The result is None if a member needs a cut, the stack grows too large, or it passes `most_work`.
        """
        stack = dataclasses.replace(self, tensors=list(self.tensors))
        room = _MOST_ENTRIES // (2 * len(self.tensors) * len(self.tensors[0]))
        largest = min(settings.bond_limit, _LARGEST_BOND, int(room**0.5))
        for step in steps:
            if step.embedding is not None and step.matrix is not None and step.unitary:
                stack.tensors[0] = step.embedding.apply(step.matrix, stack.tensors[0])
                continue
            if step.width not in (1, 2) or not step.unitary or settings.cutoff:
                return None
            matrix = None if step.matrix is None else step.matrix[..., None, :, :]
            if step.width == 1:
                stack.tensors[step.site] = matrix @ stack.tensors[step.site]
                stack.work += work.of_a_one_site_gate(stack.tensors[step.site].size)
            elif stack.apply_two(step, matrix) > largest or stack.work > most_work:
                return None
        return stack

    def move_to(self, site: int) -> None:
        """Move the orthogonality centre of every member to this site."""
        tensors = self.tensors
        for at in range(self.centre, site):
            members, left, d, right = tensors[at].shape
            isometry, rest = np.linalg.qr(tensors[at].reshape(members, left * d, right))
            self.work += work.of_a_move(left * d * right, rest.shape[1], rest.dtype.kind == "c", members)
            tensors[at] = isometry.reshape(members, left, d, -1)
            following = tensors[at + 1]
            product = rest @ following.reshape(members, right, -1)
            tensors[at + 1] = product.reshape(members, -1, *following.shape[2:])
        for at in range(self.centre, site, -1):
            members, left, d, right = tensors[at].shape
            isometry, rest = np.linalg.qr(tensors[at].reshape(members, left, d * right).swapaxes(1, 2))
            self.work += work.of_a_move(left * d * right, rest.shape[1], rest.dtype.kind == "c", members)
            tensors[at] = isometry.swapaxes(1, 2).reshape(members, -1, d, right)
            tensors[at - 1] = tensors[at - 1] @ rest.swapaxes(1, 2)[:, None]
        self.centre = site

    def apply_two(self, step: Step, matrix: Array | None) -> int:
        """Take a step on two sites with no cut, and return the bond that is left between them."""
        site = step.site
        self.move_to(min(max(self.centre, site), site + 1))
        first, second = self.tensors[site : site + 2]
        members, left, a, bond = first.shape
        _, _, b, right = second.shape
        pair = first.reshape(members, left * a, bond) @ second.reshape(members, bond, b * right)
        if matrix is not None:
            pair = matrix @ pair.reshape(members, left, a * b, right)
        if step.swap:
            pair = pair.reshape(members, left, a, b, right).swapaxes(2, 3)
            a, b = b, a
        lefts, values, rights = np.linalg.svd(pair.reshape(members, left * a, b * right), full_matrices=False)
        self.work += work.of_a_cut(pair[0].size, values.shape[1], pair.dtype.kind == "c", members)
        rank = numerical_rank((values / values[:, :1]).max(axis=0))
        if step.rightward:
            rights = rights * values[:, :, None]
        else:
            lefts = lefts * values[:, None]
        self.tensors[site] = lefts[:, :, :rank].reshape(members, left, a, rank)
        self.tensors[site + 1] = rights[:, :rank].reshape(members, rank, b, right)
        self.centre = site + step.rightward
        return rank
