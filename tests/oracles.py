"""Slow, independent references that share no code with the package."""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import accumulate, pairwise
from pathlib import Path

import mpmath
import numpy as np
from scipy import stats

ROOT = Path(__file__).parents[1]
WATER = ROOT / "examples" / "water_fci.txt"


def _unit_sorted(v):
    values = sorted((abs(mpmath.mpmathify(x)) for x in np.asarray(v).tolist() if x), reverse=True)
    norm = mpmath.sqrt(mpmath.fsum(x * x for x in values))
    return [x / norm for x in values]


@mpmath.workdps(700)
def exact_robustness(v, k):
    """The closed form of the k-support norm (Argyriou, Foygel, Srebro 2012)."""
    v = _unit_sorted(v)
    tails = list(accumulate(reversed(v)))[::-1]
    kept = next(n for n in range(k - 1, -1, -1) if n == 0 or v[n - 1] > tails[n] / (k - n))
    return float(mpmath.fsum(x * x for x in v[:kept]) + tails[kept] ** 2 / (k - kept) - 1)


@mpmath.workdps(120)
def exact_trace_distance(v, k):
    """Bisect <v, m> = 1 as the paper writes it, with enough digits to afford the cancellation."""
    v = _unit_sorted(v)

    def overlap(lam):
        def count(theta):
            return mpmath.fsum(min(1, max(0, x / theta - lam)) for x in v)

        breaks = sorted([x / (1 + lam) for x in v] + [x / lam for x in v])
        low, high = 0, len(breaks) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if count(breaks[middle]) > k else (low, middle)
        # Between two breaks the count is linear in 1 / theta.
        a, b = breaks[low], breaks[high]
        theta = 1 / (1 / b + (1 / a - 1 / b) * (k - count(b)) / (count(a) - count(b)))
        return mpmath.fsum(x * min(max(theta, x / (1 + lam)), x / lam) for x in v)

    eps = mpmath.fsum(x * x for x in v[k:])
    low, high = eps / 2, 2 * mpmath.sqrt(eps)
    for _ in range(62):
        middle = mpmath.sqrt(low * high)
        low, high = (middle, high) if overlap(middle) > 1 else (low, middle)
    return float(high)


def pivotal_distribution(q):
    """Every outcome of the duels, one unit at a time, in exact arithmetic."""
    paths = {((), None, Fraction(0)): Fraction(1)}
    for unit, p in enumerate(q):
        after = defaultdict(Fraction)
        for (chosen, holder, held), weight in paths.items():
            if p == 0:
                after[chosen, holder, held] += weight
            elif p == 1:
                after[(*chosen, unit), holder, held] += weight
            elif held + p < 1:
                after[chosen, holder, held + p] += weight * held / (held + p)
                after[chosen, unit, held + p] += weight * p / (held + p)
            else:
                after[(*chosen, holder), unit, held + p - 1] += weight * (1 - p) / (2 - held - p)
                after[(*chosen, unit), holder, held + p - 1] += weight * (1 - held) / (2 - held - p)
        paths = {path: weight for path, weight in after.items() if weight}
    distribution = defaultdict(float)
    for (chosen, _, _), weight in paths.items():
        distribution[tuple(sorted(chosen))] += float(weight)
    return dict(distribution)


def systematic_distribution(q):
    ends = list(accumulate(q))
    cuts = sorted({end % 1 for end in ends} | {0, 1})
    distribution = defaultdict(float)
    for low, high in pairwise(cuts):
        teeth = [low + n for n in range(int(ends[-1]))]
        distribution[tuple(next(i for i, end in enumerate(ends) if end > t) for t in teeth)] += float(
            high - low
        )
    return dict(distribution)


def pairs_of(distribution, n):
    pairs = np.zeros((n, n))
    for subset, probability in distribution.items():
        pairs[np.ix_(subset, subset)] += probability
    return pairs


def goodness_of_fit(draws, distribution):
    """The p-value of a chi-squared test over whole subsets; 0 if an impossible one occurs."""
    seen = Counter(map(tuple, np.asarray(draws).tolist()))
    if not seen.keys() <= distribution.keys():
        return 0.0
    observed = [seen[subset] for subset in distribution]
    return stats.chisquare(observed, len(draws) * np.array(list(distribution.values()))).pvalue


def trace_distance(v, sigma):
    v = v / np.linalg.norm(v)
    return np.abs(np.linalg.eigvalsh(np.outer(v, v.conj()) - sigma)).sum() / 2


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def assert_mean(samples, expected, sigmas=5):
    """Every component's mean lies within `sigmas` standard errors of its expected value."""
    samples = np.asarray(samples)
    # Subtracting first keeps the mean of a constant component exact.
    deviations = samples - np.asarray(expected, dtype=complex)
    error = deviations.std(axis=0) / np.sqrt(len(samples))
    assert np.all(np.abs(deviations.mean(axis=0)) <= sigmas * error + 1e-12)


def assert_covers(errors, bars, degrees_of_freedom):
    """Two bars cover as often as Student's t says, short of a 1 in 1,000 chance; and are not too wide."""
    errors, bars = np.asarray(errors), np.asarray(bars)
    chance = 1 - 2 * stats.t.sf(2, degrees_of_freedom)
    assert np.count_nonzero(np.abs(errors) < 2 * bars) >= stats.binom.ppf(1e-3, errors.size, chance)
    assert np.median(bars) < 3 * np.sqrt(np.mean(np.abs(errors) ** 2))


PAULI = {"X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
HEISENBERG = sum(np.kron(p, p) for p in PAULI.values()).real / 4


def apply_dense(v, matrix, sites, dims):
    sites, count = list(sites), len(sites)
    gate = np.reshape(matrix, [dims[site] for site in sites] * 2)
    acted = np.tensordot(gate, np.reshape(v, dims), (range(count, 2 * count), sites))
    return np.moveaxis(acted, range(count), sites).ravel()


def run_dense(v, gates, dims):
    for matrix, sites in gates:
        v = apply_dense(v, matrix, sites, dims)
    return v


def pauli_expectations(v, strings):
    dims = [2] * round(np.log2(v.size))
    acted = [run_dense(v, [(PAULI[f[0]], [int(f[1:])]) for f in text.split()], dims) for text in strings]
    return (np.array(acted) @ v.conj()).real / np.vdot(v, v).real


def chain_hamiltonian(terms):
    n = len(terms) + 1
    return sum(np.kron(np.kron(np.eye(2**i), h), np.eye(2 ** (n - i - 2))) for i, h in enumerate(terms))


def random_brickwork(n, layers, seed=0):
    rng = np.random.default_rng(seed)
    sites = [(i, i + 1) for layer in range(layers) for i in range(layer % 2, n - 1, 2)]
    return [(stats.unitary_group.rvs(4, random_state=rng), pair) for pair in sites]


def basis_state(bits):
    return np.eye(1, 2 ** len(bits), int(bits, 2))[0]
