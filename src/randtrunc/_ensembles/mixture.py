"""Finitely many sparse states with their probabilities."""

import dataclasses

import numpy as np

from .._base.memory import require_memory
from .._base.types import Array, Floats, Indices


@dataclasses.dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture of k-sparse vectors of one norm. State j has ``values[j]`` at ``indices[j]``."""

    optimum: float
    """The optimal fidelity, trace distance or robustness."""
    weights: Floats
    """Descending probabilities, shape (m,)."""
    indices: Indices
    """Ascending positions, shape (m, k)."""
    values: Array
    """Amplitudes, shape (m, k). `optimal_mixture` gives unit vectors, and an `Ensemble` its draws."""
    dimension: int
    """The length d of a state."""

    def states(self) -> Array:
        """The states as dense rows.

        Returns
        -------
        ndarray, shape (m, d)
            In the order of `weights`.
        """
        size = self.weights.size * self.dimension * self.values.itemsize
        require_memory(size, f"{self.weights.size} dense states", "use indices and values")
        dense = np.zeros((self.weights.size, self.dimension), self.values.dtype)
        np.put_along_axis(dense, self.indices, self.values, axis=1)
        return dense

    def density_matrix(self) -> Array:
        """The weighted sum of the projectors onto the states.

        Returns
        -------
        ndarray, shape (d, d)
            Of trace 1.
        """
        require_memory(16 * self.dimension**2, "the density matrix", "use indices and values")
        states = self.states() / np.abs(self.values).max()
        return np.asarray((states.T * self.weights) @ states.conj() / np.linalg.norm(states[0]) ** 2)
