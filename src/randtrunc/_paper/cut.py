"""The optimal random cut of one vector: the solver's answer, joined to a scheme that draws from it."""

import contextvars
from typing import NamedTuple

from .._base.names import DesignName, Method
from .._base.types import Array, Indices, Seed
from ..sampling._design import Scheme
from ..sampling._max_entropy import MaxEntropyScheme
from ..sampling._pivotal import PivotalScheme
from ..sampling._systematic import SystematicScheme
from .magnitudes import drawn_values, magnitudes_of, solve_vector
from .solve import Solution, inclusion

_SCHEMES: dict[DesignName, type[Scheme]] = {
    "pivotal": PivotalScheme,
    "systematic": SystematicScheme,
    "maxent": MaxEntropyScheme,
}

# While the runner follows a caller's trajectory, each random draw says here whether it is "unbiased". So a
# bare array, which carries no log, is still known for what it is.
DRAWS_ARE_UNBIASED = contextvars.ContextVar[set[bool] | None]("draws", default=None)


class Cut(NamedTuple):
    """A vector, its optimal truncation, and the scheme that draws which entries stay."""

    vector: Array
    solution: Solution
    scheme: Scheme

    @property
    def level(self) -> float:
        """The magnitude of the sampled entries in a draw of unit norm: how far one exchange moves it."""
        return float(self.solution.ceiling / self.solution.draw_weight**0.5)

    @property
    def exchanges(self) -> float:
        """Half the expected number of entries that one draw holds and another does not: sum q (1 - q) / 2."""
        return self.scheme.total_variance() / 2

    def draw(self, size: int | None, rng: Seed) -> tuple[Indices, Array]:
        """Return the positions and the values of `size` draws as rows, or of one draw if `size` is None."""
        if (seen := DRAWS_ARE_UNBIASED.get()) is not None and self.exchanges > 0:
            seen.add(self.solution.norm_growth > 1)
        indices = self.scheme.sample(size, rng)
        return indices, self.values_at(indices)

    def values_at(self, indices: Indices) -> Array:
        """Return what these entries are in a draw that holds them."""
        return drawn_values(self.vector[indices], self.solution)


def optimal_cut(vector: Array, k: int, method: Method, design: DesignName = "pivotal") -> Cut:
    """Return the best cut of the vector to k entries.

    The arguments are not checked, and the vector is not copied.
    """
    solution, spare = solve_vector(vector, k, method)
    magnitudes = magnitudes_of(vector, out=spare)  # anew: the solver has reordered its own
    q = inclusion(magnitudes, solution)
    return Cut(vector, solution, _SCHEMES[design](q, solution.size))
