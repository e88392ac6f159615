"""Signed draws whose negative circuits cancel the noise of the positive ones.

For independent "unbiased" draws a and b, whose mean is v,

    v v^H = E[ (a a^H + b b^H) / 2 - (a - b)(a - b)^H / 2 ].

To keep a - b within k amplitudes, the sampled entries are parted into pieces that are drawn independently.
The pieces of a - b are then uncorrelated, so each is a circuit of its own. A *unit* is a, b and those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats, Indices
from ..._paper import Ensemble
from ...sampling._systematic import balanced_draws
from .sparse_state import largest_first

_WHOLE_WITHIN = 1e-12  # the rounding of a sum of probabilities


class Piece(NamedTuple):
    """Some of the sampled entries, from which a fixed number is drawn."""

    entries: Indices
    q: Floats  # sums to `size`
    size: int


class Member(NamedTuple):
    """One sparse state of a batch, with its signed weight."""

    indices: Indices
    values: Array  # of any norm
    weight: float


class Coupling(NamedTuple):
    """All that is needed to draw coupled members of one state."""

    always: Indices  # the entries that every draw keeps
    when_drawn: Array  # each entry's value in a draw that holds it
    pieces: list[Piece]

    @property
    def unit_size(self) -> int:
        """The most circuits in a unit: a, b, and one for each piece of a - b."""
        return 2 + len(self.pieces)

    @property
    def exchanges(self) -> float:
        """Half the number of entries in which a and b are expected to differ."""
        return sum(float(piece.q @ (1 - piece.q)) for piece in self.pieces)

    @property
    def level(self) -> float:
        """The magnitude of a sampled entry in a draw."""
        return float(abs(self.when_drawn[self.pieces[0].entries[0]])) if self.pieces else 0.0

    @property
    def robustness(self) -> float:
        """The mean weight of the negative members.

        It is above R_k only by the entries that two pieces share.
        """
        return self.level**2 * self.exchanges

    def variances(self, group_sizes: Indices) -> Floats:
        """Return three variances that the choice of units leaves in the density matrix.

        The first is summed over the whole matrix, and the second over its diagonal. The third is like the
        second, with each entry divided by its amplitude's magnitude. It stands for an energy, since a
        molecule's smallest amplitudes are its most excited.

        With level L, U units and E exchanges, let f be the variance of an entry's frequency among the units.
        The whole is L^2 (sum f + L^2 E^2 / 2U), and a diagonal entry has L^4 (2 q^2 f + (q (1 - q))^2 / U).
        """
        q = np.concatenate([piece.q for piece in self.pieces])
        units = group_sizes.sum()
        # A balanced group leaves only the fraction of each entry's expected count to chance.
        fractions = np.outer(group_sizes, q) % 1
        of_the_mean = (fractions * (1 - fractions)).sum(axis=0) / units**2
        whole = of_the_mean.sum() + self.level**2 * self.exchanges**2 / (2 * units)
        diagonal = self.level**4 * (2 * q**2 * of_the_mean + (q * (1 - q)) ** 2 / units)
        return np.array([self.level**2 * whole, diagonal.sum(), diagonal @ (1 / (q * self.level))])

    def draw_group(self, units: int, rng: np.random.Generator) -> list[Member]:
        """Return the members of that many units, in whose a and b each entry appears as often as it should,
        to within one.
        """
        all_a = self._draws(units, rng)
        all_b = self._draws(units, rng)
        return [member for a, b in zip(all_a, all_b, strict=True) for member in self.unit(a, b)]

    def _draws(self, count: int, rng: np.random.Generator) -> list[tuple[Indices, ...]]:
        """Return, for each draw, its entries in each piece."""
        by_piece = [piece.entries[balanced_draws(piece.q, piece.size, count, rng)] for piece in self.pieces]
        return list(zip(*by_piece, strict=True))

    def unit(self, a: Sequence[Indices], b: Sequence[Indices]) -> list[Member]:
        """Return a unit's members, from the entries that a and b drew in each piece.

        A piece in which they agree has no circuit.
        """
        members = []
        for draw in (a, b):
            indices, times = np.unique(np.concatenate([self.always, *draw]), return_counts=True)
            members.append(_member(indices, times * self.when_drawn[indices], 1))
        for ours, theirs in zip(a, b, strict=True):
            indices = np.setxor1d(ours, theirs, assume_unique=True)
            signs = np.where(np.isin(indices, ours), 1, -1)
            if indices.size:
                members.append(_member(indices, signs * self.when_drawn[indices], -1))
        return members


def _member(indices: Indices, values: Array, sign: int) -> Member:
    return Member(indices, values, sign * float(np.vdot(values, values).real) / 2)


def coupling_of(v: Array, ensemble: Ensemble) -> Coupling:
    """Return the coupling of a unit vector with no zeros, given its "unbiased" ensemble."""
    q = ensemble.inclusion
    always = np.flatnonzero(q == 1)
    sampled = np.flatnonzero(q < 1)
    size = ensemble.k - always.size
    when_drawn = np.where(q == 1, v, v / np.abs(v) * ensemble.level)
    # Two draws of `size` among the sampled entries differ in at most twice that many, or twice the rest.
    most = max(1, ensemble.k // 2)
    count = 1 if sampled.size - size <= most else -(-size // most)
    sizes = [len(part) for part in np.array_split(np.arange(size), count)] if size else []
    return Coupling(always, when_drawn, _pieces(sampled, q[sampled], sizes))


def _pieces(entries: Indices, q: Floats, sizes: list[int]) -> list[Piece]:
    pieces = []
    for size in sizes[:-1]:
        taken = _filling(q, size)
        left = q - taken
        pieces.append(Piece(entries[taken > 0], taken[taken > 0], size))
        entries = entries[left > 0]
        q = left[left > 0]
    return pieces + [Piece(entries, q, size) for size in sizes[-1:]]


def _filling(q: Floats, size: int) -> Floats:
    """Return how much of each probability goes into a piece that sums to `size`.

    One entry must in general be shared with the next piece, which adds to the overhead. Taking the largest
    that fit, one after another, leaves only a small one for that.
    """
    descending = largest_first(q)
    taken = np.zeros(q.size)
    gap = float(size)
    for entry, p in zip(descending.tolist(), q[descending].tolist(), strict=True):
        if gap <= _WHOLE_WITHIN:
            return taken
        if p <= gap + _WHOLE_WITHIN:
            taken[entry] = p
            gap -= p
    left_over = descending[taken[descending] == 0]
    taken[left_over[-1]] = max(gap, 0)
    return taken
