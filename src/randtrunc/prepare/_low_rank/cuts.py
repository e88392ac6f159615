"""Cut every bond of a matrix product state in one sweep, for many members side by side."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.names import Method
from ..._base.types import Array, Floats, Indices
from ..._ensembles import Ensemble
from ..._ensembles.cut import optimal_cut
from ..._ensembles.cutter import numerical_rank
from ..._ensembles.vector import cut_of


class BondCut(NamedTuple):
    """One member's cut of one bond."""

    kept: Indices
    values: Floats  # of unit norm
    factor: float = 1.0  # of the member's weight
    error: float = 0.0  # the cut's bound on the trace distance; for a signed cut, its robustness
    level: float = 0.0  # how far one exchange moves the state


# From descending Schmidt values of unit norm, and whether the member has drawn a negative part before.
Cutting: TypeAlias = Callable[[Floats, bool], BondCut]


def plain_cutting(k: int, method: Method, rng: np.random.Generator) -> Cutting:
    """Return the function that cuts a bond to k values by a method with positive weights."""

    def cut(values: Floats, _: bool) -> BondCut:
        optimal = optimal_cut(values, k, method)
        return BondCut(*optimal.draw(None, rng), 1.0, optimal.solution.trace_distance_bound, optimal.level)

    return cut


def signed_cutting(k: int, boost: float, rng: np.random.Generator) -> Cutting:
    """Return the function that cuts a bond by sampling (1 + R) tau - R sigma.

    A member's first sigma is made `boost` times likelier.
    """

    def cut(values: Floats, had_sigma: bool) -> BondCut:
        ensemble = Ensemble(values, k, method="robustness")
        bound = ensemble.trace_distance_bound
        robustness = bound / (1 - bound)
        factor = 1 if had_sigma else boost
        chance = min(0.5, factor * robustness / (1 + 2 * robustness))
        level = cut_of(ensemble).level
        if rng.random() < chance:
            return BondCut(*ensemble.sample_noise_sparse(rng=rng), -robustness / chance, robustness, level)
        return BondCut(*ensemble.sample_sparse(rng=rng), (1 + robustness) / (1 - chance), robustness, level)

    return cut


class Sweep:
    """Members that have been cut up to some bond. Beyond it, all share the state's own tensors."""

    def __init__(self, members: int, k: int, width: int, cutting: Cutting) -> None:
        self.weights = np.ones(members)
        self.had_sigma = np.zeros(members, bool)
        self.errors: list[Floats] = []  # of each member, at each bond
        self.level = 0.0
        self._k = k
        self._width = width  # the most values that a cut returns
        self._cutting = cutting
        self._heads: Array = np.ones((members, 1, 1))  # from each member's bond to the state's own

    def advance(self, tensor: Array) -> Array:
        """Take in the next right-canonical tensor and cut after it. Return the members' tensors there."""
        members, left, _ = self._heads.shape
        block = (self._heads @ tensor.reshape(len(tensor), -1)).reshape(members, 2 * left, -1)
        lefts, spectra, rights = np.linalg.svd(block, full_matrices=False)
        width = min(self._width, spectra.shape[1])
        kept = np.zeros((members, width), np.intp)
        values = np.zeros((members, width))
        self.errors.append(np.zeros(members))
        for member, spectrum in enumerate(spectra):
            cut = self._cut(member, spectrum[: numerical_rank(spectrum)])
            kept[member, : cut.kept.size] = cut.kept
            values[member, : cut.kept.size] = cut.values
        self._heads = values[:, :, None] * np.take_along_axis(rights, kept[:, :, None], axis=1)
        return np.take_along_axis(lefts, kept[:, None], axis=2).reshape(members, left, 2, width)

    def through(self, tensors: Sequence[Array]) -> list[Array]:
        """Advance through all these tensors, and return the members' tensors."""
        return [self.advance(tensor) for tensor in tensors]

    def replace_members(self, parents: Indices, weights: Floats) -> None:
        """Resample: each new member continues its parent's state, with the given weight."""
        self._heads = self._heads[parents]
        self.had_sigma = self.had_sigma[parents]
        self.weights = weights

    def _cut(self, member: int, spectrum: Floats) -> BondCut:
        spectrum = spectrum / math.hypot(*spectrum.tolist())
        if spectrum.size <= self._k:
            return BondCut(np.arange(spectrum.size), spectrum)
        cut = self._cutting(spectrum, bool(self.had_sigma[member]))
        self.weights[member] *= cut.factor
        self.had_sigma[member] |= cut.factor < 0
        self.errors[-1][member] = cut.error
        self.level = max(self.level, cut.level)
        return cut
