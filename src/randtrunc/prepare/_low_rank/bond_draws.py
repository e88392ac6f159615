"""Which matrix product states of a small bond to prepare, and with what weights."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.names import Method
from ..._base.types import Array, Floats, Indices
from ..._paper import Ensemble
from ..._paper.cut import optimal_cut
from ..._paper.cutter import numerical_rank
from ..._paper.vector import cut_of
from ...mps._chains.chain import Chain
from .._weights.groups import GroupWeighting, with_fixed_totals
from .._weights.request import Request
from .._weights.weighting import (
    HOPELESS_OVERHEAD,
    MODEST_OVERHEAD,
    FloorFactors,
    OneCircuit,
    Weighting,
    robustness_of,
)
from .staircase import LARGEST_BOND, require_bond_within_limit

# Cut every bond of a matrix product state in one sweep, for many members side by side.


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


_PILOTS = 4  # independent populations, whose scatter gives the error of the overhead
_PILOT_MEMBERS = 48  # in each; together they cost about as much as a batch of the default size
_EXPECTED_SIGMAS = 0.5  # first ones in a member, at the least
_SURE_WITHIN = 1.5  # as a factor in the summed weights
_ENTRIES_AT_A_TIME = 2**21


class BondCost(NamedTuple):
    """What a bond costs. It comes from draws that no member shares, so choosing by it adds no bias."""

    k: int
    trace_distance_bound: float = 0.0
    is_random: bool = False
    boost: float = 1.0
    weight: float = 1.0  # the mean size of a member's weight
    weight_error: float = 0.0

    @property
    def overhead(self) -> float:
        """The factor in shots that the weights cost, taken two standard errors high."""
        return (self.weight + 2 * self.weight_error) ** 2


def forecast_for(state: Chain, request: Request) -> BondCost:
    """Return the forecast at the requested bond, or at the least one that meets the request's limits."""
    if request.k is not None:
        require_bond_within_limit(min(request.k, state.bond))
        found = _forecast(state, request, request.k)
        if found.overhead > HOPELESS_OVERHEAD:
            raise _hopeless(state, request, found)
        return found
    # A circuit costs as much for a bond as for the next power of two.
    least = 2 if request.method == "signed" else 1
    for k in _bonds_from(least, state):
        found = _forecast(state, request, k)
        limit = math.inf if request.max_trace_distance is None else request.max_trace_distance
        if found.overhead <= (request.max_overhead or 1) and found.trace_distance_bound <= limit:
            return found
    raise ValueError(
        f"no bond up to the limit of {LARGEST_BOND} is good enough; allow more error or overhead"
    )


def _bonds_from(least: int, state: Chain) -> Iterator[int]:
    for power in range((least - 1).bit_length(), LARGEST_BOND.bit_length()):
        yield min(2**power, state.bond)
        if 2**power >= state.bond:
            return


def _hopeless(state: Chain, request: Request, found: BondCost) -> ValueError:
    larger = (_forecast(state, request, k) for k in _bonds_from(found.k + 1, state))
    modest = next((each.k for each in larger if each.overhead <= MODEST_OVERHEAD), None)
    use_top = "give `method='top'`"
    remedy = f"k = {modest} costs at most {MODEST_OVERHEAD} times" if modest else use_top
    return ValueError(
        f"k = {found.k} is hopeless: it costs about {found.overhead:.2g} times the shots; " + remedy
    )


def _forecast(state: Chain, request: Request, k: int) -> BondCost:
    if k >= state.bond:
        return BondCost(k)
    rng = np.random.default_rng([request.seed, 2, k])
    members = 1 if request.method in ("top", "signed") else _PILOTS * _PILOT_MEMBERS
    truncation = "robustness" if request.method == "signed" else request.truncation
    usual = Sweep(members, k, k, plain_cutting(k, truncation, rng))
    usual.through(state.tensors)
    errors = np.array(usual.errors)
    if request.method == "top":
        # Its cuts are nested projections, so their fidelities multiply.
        return BondCost(k, math.sqrt(-math.expm1(np.log1p(-(errors**2)).sum())))
    if request.method != "signed":
        totals = errors.sum(axis=0)
        return BondCost(k, min(1.0, float(totals.mean() + 3 * totals.std() / math.sqrt(members))), True)
    if not errors.any():
        return BondCost(k)
    boost = max(1.0, _EXPECTED_SIGMAS / errors.sum())
    weights = np.array([_mean_weight(state, k, boost, rng) for _ in range(_PILOTS)])
    weight_error = float(weights.std(ddof=1)) / math.sqrt(_PILOTS)
    return BondCost(k, 0.0, True, boost, float(weights.mean()), weight_error)


def _mean_weight(state: Chain, k: int, boost: float, rng: np.random.Generator) -> float:
    """Return the mean of |weight|, from a population that is resampled by its weights after every cut.

    The state after a sigma is more entangled, so one sigma makes others likelier. The mean can rest on such
    cascades, which independent draws would hardly ever meet.
    """
    sweep = Sweep(_PILOT_MEMBERS, k, max(2, k), signed_cutting(k, boost, rng))
    excess = 0.0
    for tensor in state.tensors:
        before = np.abs(sweep.weights)
        sweep.advance(tensor)
        # Given the past, a cut raises the mean by exactly 2 R.
        excess += float(np.mean(2 * before * sweep.errors[-1]))
        if excess > HOPELESS_OVERHEAD**2:
            break
        sizes = np.abs(sweep.weights)
        scores = sizes * np.where(sweep.had_sigma, boost, 1)
        starts = (np.arange(sizes.size) + rng.random()) / sizes.size
        parents = np.minimum(np.searchsorted(np.cumsum(scores) / scores.sum(), starts), sizes.size - 1)
        sweep.replace_members(parents, (sizes / scores)[parents] * scores.mean())
    return 1 + excess


class Drawn(NamedTuple):
    """Some members of a low-rank batch."""

    tensors: list[Array]  # with a first axis for the members
    weights: Floats
    level: float


def draw_low_rank(state: Chain, forecast: BondCost, request: Request) -> Iterator[Drawn]:
    """Yield the members a few at a time, so that memory need not hold all their tensors."""
    k = forecast.k
    rng = np.random.default_rng(request.seed)
    if forecast.is_random:
        request.require_enough_circuits()
    count = request.circuits if forecast.is_random else 1
    is_signed = request.method == "signed" and forecast.is_random
    if is_signed:
        cutting = signed_cutting(k, forecast.boost, rng)
    else:
        cutting = plain_cutting(k, request.truncation, rng)
    width = max(2, k) if is_signed else k
    entries_of_one = min(width, state.bond) * max(state.bond, width * len(state.tensors))
    step = max(1, _ENTRIES_AT_A_TIME // entries_of_one)
    for start in range(0, count, step):
        sweep = Sweep(min(step, count - start), k, width, cutting)
        yield Drawn(sweep.through(state.tensors), sweep.weights, sweep.level)


def low_rank_weighting(factors: Floats, level: float, forecast: BondCost, request: Request) -> Weighting:
    """Return the weighting of members whose weights are `factors`, of mean 1. It is in their order."""
    if not forecast.is_random:
        return OneCircuit.of(request.method, forecast.k, request.seed, forecast.trace_distance_bound)
    _require_light_tails(np.abs(factors), forecast)
    count = factors.size
    groups = np.arange(count)
    parts = np.zeros(count, np.intp)
    weights = with_fixed_totals(factors / count, parts, groups, np.full((count, 1), 1 / count))
    # An exchange that no member met, and likewise a sigma.
    rare_size = math.hypot(min(1.0, level), (request.method == "signed") / forecast.boost)
    overhead = max(forecast.overhead, np.abs(weights).sum() ** 2) if request.method == "signed" else 1.0
    return GroupWeighting(
        request.method,
        forecast.k,
        request.seed,
        trace_distance_bound=forecast.trace_distance_bound,
        robustness=robustness_of(overhead),
        weights=weights,
        parts=parts,
        groups=groups,
        floor_factors=FloorFactors(2 * rare_size * forecast.weight / count),
    )


def _require_light_tails(sizes: Floats, forecast: BondCost) -> None:
    most = forecast.weight + 2 * forecast.weight_error
    if most > _SURE_WITHIN * min(forecast.weight, sizes.mean()):
        raise ValueError(
            f"the weights are heavy-tailed, so the overhead of about {forecast.overhead:.2g} is unsure and "
            "no error bar could be trusted; raise k, or use method 'top'"
        )
