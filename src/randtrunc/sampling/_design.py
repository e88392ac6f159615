"""What all sampling designs share."""

from numpy.typing import ArrayLike

from .._base.checks import read_only
from .._base.types import Floats, Indices, Seed
from ._probabilities import checked_probabilities
from ._scheme import Scheme


class Design:
    """A distribution over subsets of one size that holds unit i with probability ``q[i]``.

    Parameters
    ----------
    q : array_like, shape (n,)
        Probabilities from 0 to 1 whose sum is an integer, the sample size. A sum that is off by
        rounding (1e-8 of the size, or float32 precision) is corrected; `inclusion` shows the result.

    Raises
    ------
    ValueError
        If a probability is outside 0 to 1, or their sum is no integer.
    """

    _scheme_type: type[Scheme]

    def __init__(self, q: ArrayLike) -> None:
        self._scheme = self._scheme_type(*checked_probabilities(q))

    @property
    def size(self) -> int:
        """The number of units in every draw."""
        return self._scheme.size

    @property
    def inclusion(self) -> Floats:
        """The probability that each unit is drawn, shape (n,), read-only."""
        return read_only(self._scheme.inclusion)

    def pair_inclusion(self) -> Floats:
        """The probability that two units are both drawn.

        Returns
        -------
        ndarray, shape (n, n)
            With `inclusion` on the diagonal.

        Raises
        ------
        ValueError
            If the result does not fit in memory.
        """
        return self._scheme.pair_inclusion()

    def sample(self, size: int | None = None, rng: Seed = None) -> Indices:
        """Draw subsets.

        Parameters
        ----------
        size : int, optional
            How many draws. By default one, with no axis of its own.
        rng : None, int or Generator
            The source of randomness. In a loop, pass one `Generator`: a seed gives the same draw each time.

        Returns
        -------
        ndarray of int
            Ascending units; one row for each draw.

        Raises
        ------
        ValueError
            If the result does not fit in memory.
        """
        return self._scheme.sample(size, rng)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self._scheme.q.size}, size={self.size})"
