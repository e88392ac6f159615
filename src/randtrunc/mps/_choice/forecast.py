"""The most work and memory that a plan can take on an MPS, at any bond."""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.types import Floats
from ..._circuits.routing.steps import Step
from .._chains import work
from .._plans.plan import Plan

_LARGEST_BOND = 2.0**60  # far past any memory; it keeps the products finite


class Forecast:
    """The sizes of a plan's tensors if every gate entangles as much as it can.

    They are found once, with no limit on the bond. Under a limit, each bond is the smaller of the two.
    """

    def __init__(self, plan: Plan) -> None:
        tensors = plan.initial.tensors
        matrices = (step.matrix for steps in plan.stages for step in steps if step.matrix is not None)
        self.is_complex = plan.initial.is_complex or any(matrix.dtype.kind == "c" for matrix in matrices)
        self._initial_shapes = plan.initial.shapes
        self._dims = [tensor.shape[1] for tensor in tensors]
        self._bonds = [*(float(len(tensor)) for tensor in tensors), 1.0]
        self._centre = plan.initial.centre
        self.exact_bond = plan.initial.bond  # one at which nothing has to be cut, at any step
        rows = [self._after(step, stage) for stage, steps in enumerate(plan.stages) for step in steps]
        self._rows = np.array(rows, float).reshape(-1, 7).T
        self._stages = len(plan.stages)

    def shapes(self, bond: int) -> Floats:
        """Return the shapes of the final tensors, one in each row."""
        bonds = np.minimum(self._bonds, bond)
        return np.column_stack([bonds[:-1], self._dims, bonds[1:]])

    def nbytes(self, bond: int) -> float:
        """Return the size of the final state."""
        bytes_in_an_entry = 16 if self.is_complex else 8
        return bytes_in_an_entry * float(self.shapes(bond).prod(axis=1).sum())

    def work_of_stages(self, bond: int) -> Floats:
        """Return the work of each stage of one `top` run."""
        stages, cuts, moves, left, first_dim, other_dims, right = self._rows
        left = np.minimum(left, bond)
        right = np.minimum(right, bond)
        height = left * first_dim
        width = other_dims * right
        of_cuts = cuts * work.of_a_cut(height * width, np.minimum(height, width), self.is_complex)
        of_cuts += work.of_wide_rows(height * width, first_dim * other_dims)
        of_moves = moves * work.of_a_move(height * right, np.minimum(left, right), self.is_complex)
        of_steps = np.where(cuts > 0, of_cuts, work.of_a_one_site_gate(height * right)) + of_moves
        totals = np.bincount(stages.astype(np.intp), of_steps, self._stages).astype(float)
        totals[0] += self._work_of_compressing(bond)
        return totals

    def _work_of_compressing(self, bond: int) -> float:
        left, dims, right = self._initial_shapes.T
        if left.max() <= bond:
            return 0.0
        height = np.minimum(left, bond) * dims
        return float(work.of_a_cut(height * right, np.minimum(height, right), self.is_complex).sum())

    def _after(self, step: Step, stage: int) -> Sequence[float]:
        """Let the bonds grow by one step. Return its stage, its numbers of cuts and moves, and its sizes."""
        first = step.site
        end = first + step.width
        dims = self._dims
        bonds = self._bonds
        moves = 0
        if step.width > 1 or not step.unitary:
            moves = max(0, first - self._centre, self._centre - end + 1)
            self._centre = end - 1 if step.rightward else first
        if step.swap:
            dims[first], dims[first + 1] = dims[first + 1], dims[first]
        for inner in range(first + 1, end):
            before = math.prod(dims[first:inner])
            after = math.prod(dims[inner:end])
            # A gate multiplies the Schmidt rank by at most its own operator Schmidt rank.
            grown = bonds[inner] * before * after
            bonds[inner] = min(bonds[first] * before, after * bonds[end], grown, _LARGEST_BOND)
            self.exact_bond = max(self.exact_bond, int(bonds[inner]))
        other_dims = math.prod(dims[first + 1 : end])
        return stage, step.width - 1, moves, bonds[first], dims[first], other_dims, bonds[end]
