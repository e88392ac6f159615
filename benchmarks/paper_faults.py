"""Follow the paper's recipes as printed where randtrunc departs from them, and measure what goes wrong."""

import itertools

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import logit

import randtrunc as rt
from randtrunc.sampling import MaxEntropy


def stopped_sampler():
    """The exact law of the stopped Glauber chain, from its transition matrix."""
    p, size = np.array([0.9, 0.6, 0.3, 0.15, 0.05]), 2
    x = np.array(list(itertools.product([0, 1], repeat=5)))
    chance, done = np.where(x, p, 1 - p), x.sum(axis=1) == size
    step = sum(np.all(np.delete(x[:, None] == x, i, 2), axis=2) * chance[:, i] for i in range(5)) / 5
    alive, law = chance.prod(axis=1), np.zeros(32)
    for _ in range(5):
        law += alive * done
        alive = (alive * ~done) @ step
    law, design = law[done] / law.sum(), MaxEntropy.from_log_weights(logit(p), size)
    exact = np.exp([design.log_probability(np.flatnonzero(row)) for row in x[done]])
    distance, third = np.abs(law - exact).sum() / 2, law @ x[done, 2]
    return f"total variation {distance:.3f}; q_3 = {third:.3f}, not {design.inclusion[2]:.3f}"


@np.errstate(all="ignore")
def newton_identities():
    size, errors, impossible = 20, [], 0
    for log_weights in np.random.default_rng(0).normal(0, 2, (200, 40)):
        w, Z, q = np.exp(log_weights), [1.0], np.zeros(40)
        for n in range(1, size + 1):
            Z.append(sum((-1) ** (j + 1) * np.sum(w**j) * Z[n - j] for j in range(1, n + 1)) / n)
            q = w * (1 - q) * Z[n - 1] / Z[n]
        errors.append(abs(Z[-1] / np.exp(MaxEntropy.from_log_weights(log_weights, size).log_partition()) - 1))
        impossible += not (q.min() >= 0 and q.max() <= 1)
    wrong = np.sum(np.array(errors) > 0.01)
    return f"of 200 cases, Z is off by over 1% in {wrong}, q leaves [0, 1] in {impossible}"


def pair_formulas():
    log_weights = np.array([0.3, 0.3 + 1e-14, -1, 0.5, 1])
    design, w = MaxEntropy.from_log_weights(log_weights, 2), np.exp(log_weights)
    q, Q = design.inclusion, design.pair_inclusion()
    quotient = (q[0] * w[1] - q[1] * w[0]) / (w[1] - w[0])
    return (
        f"row sum / q = {Q[0].sum() / q[0]:.3f} at n = 5, l = 2; near tie: {quotient:.4f}, not {Q[0, 1]:.4f}"
    )


def newton_sign():
    target = np.array([0.2, 0.4, 0.6, 0.8])

    def error_after(steps, sign):
        mu = -logit(target)
        for _ in range(steps + 1):
            design = MaxEntropy.from_log_weights(-mu, 2)
            q = design.inclusion
            mu = mu + sign * np.linalg.pinv(design.pair_inclusion() - np.outer(q, q), 1e-10) @ (target - q)
        return np.abs(target - q).max()

    start, printed, reverse = error_after(0, 1), error_after(3, 1), error_after(3, -1)
    return f"error {start:.2g}; after 3 steps, {printed:.2g} as printed and {reverse:.1g} reversed"


def variance_lemma():
    eps = 1e-4
    ensemble = rt.truncate(np.sqrt([1 - 2 * eps, eps, eps]), 2)
    M = np.array([[0, 1, -1], [1, 0, 0], [-1, 0, 0]]) / np.sqrt(2)
    w, T = ensemble.sample(rng=0), ensemble.trace_distance_bound
    # The two equally likely draws give opposite values.
    variance, printed = (w @ M @ w) ** 2, T * (1 + T**0.5) ** 2
    return f"variance {variance:.3e}; printed bound {printed:.3e}; ours {ensemble.variance_bound(M):.3e}"


def sigma_formula():
    v, k = rt.states.power_law(12, 1), 4
    ensemble = rt.truncate(v, k)
    m, kept = ensemble.witness, ensemble.inclusion == 1
    theta = m[k] / (m @ v)
    return (
        f"trace {(np.sum(m[kept] ** 2) + theta**2 * (k - kept.sum())) / rt.top_k_norm(m, k) ** 2:.3f}, not 1"
    )


def cubic():
    """Algorithm 1's equation <v, m> = 1 for the three-entry example, with the right r and l handed to it."""
    v, lam = np.sqrt([1 - 2e-18, 1e-18, 1e-18]), Polynomial([0, 1])
    equation = v[0] ** 2 * (1 + 2 * lam) + (v[1] + v[2]) ** 2 * (1 + lam) - (1 + lam) * (1 + 2 * lam)
    return f"largest root {equation.roots().real.max():.2g}, where T_k = {rt.min_trace_distance(v, 2):.2g}"


def report():
    print()
    for check in (
        stopped_sampler,
        newton_identities,
        pair_formulas,
        newton_sign,
        variance_lemma,
        sigma_formula,
        cubic,
    ):
        print(f"{check.__name__}: {check()}")


if __name__ == "__main__":
    report()
