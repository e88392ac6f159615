"""Applying a gate to some of the sites of a state vector."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array

_SHORT_ROW = 16  # up to this, one product with a wider matrix beats NumPy's loop over many small ones


class Embedding(NamedTuple):
    """Where a gate acts in a state vector.

    The vector's sites have the dimensions `dims`. The gate acts on those at `positions`, of which the first
    is its matrix's most significant index.
    """

    positions: tuple[int, ...]
    dims: tuple[int, ...]

    @property
    def is_contiguous(self) -> bool:
        """Whether the gate's sites are neighbours in ascending order, so that no axis has to move."""
        first = self.positions[0]
        return self.positions == tuple(range(first, first + len(self.positions)))

    def apply(self, matrix: Array, vectors: Array) -> Array:
        """Return the vectors after the gate. They lie along the first axis, and may have a matrix each."""
        if not self.is_contiguous:
            return self._apply_to_distant_sites(matrix, vectors)
        size = matrix.shape[-1]
        before = math.prod(self.dims[: self.positions[0]])
        after = math.prod(self.dims[self.positions[-1] + 1 :])
        if after > 1 and size * after > _SHORT_ROW:
            image = matrix[..., None, :, :] @ vectors.reshape(-1, before, size, after)
        else:
            with_identity = matrix[..., :, None, :, None] * np.eye(after)[:, None]
            wide = with_identity.reshape(-1, size * after, size * after)
            image = vectors.reshape(-1, before, size * after) @ wide.swapaxes(1, 2)
        return np.asarray(image.reshape(vectors.shape))

    def _apply_to_distant_sites(self, matrix: Array, vectors: Array) -> Array:
        ascending = sorted(self.positions)
        # The sites between two of the gate's count as one axis.
        shape = [len(vectors)]
        for previous, position in zip([-1, *ascending], ascending, strict=False):
            shape += [math.prod(self.dims[previous + 1 : position]), self.dims[position]]
        tensor = vectors.reshape(*shape, -1)
        leading = [0, *(2 * ascending.index(position) + 2 for position in self.positions)]
        order = [*leading, *(axis for axis in range(tensor.ndim) if axis not in leading)]
        moved = tensor.transpose(order)
        product = matrix @ moved.reshape(len(vectors), matrix.shape[-1], -1)
        restored = product.reshape(moved.shape).transpose(np.argsort(order))
        return np.asarray(restored.reshape(vectors.shape))
