"""Regenerate the paper's numerical results through the public interface."""

import timing  # isort: skip

import warnings

import matplotlib.pyplot as plt
import numpy as np
import paper_faults
import power_law_limit
from problems import WATER, local_observables
from reporting import in_parallel, rms, save, table
from scipy.special import zeta

import randtrunc as rt
from randtrunc.plot._truncations import COLOURS

GAMMAS = (0.1, 0.2, 0.4, 0.8)
METHODS = ("top", "trace", "robustness", "unbiased")
STATES, BONDS, MORE_BONDS = 12, (4, 8, 16), (2, 4, 6, 8, 12, 16, 20, 24, 28)
OBSERVABLES = local_observables(10)
Z5_Z6 = OBSERVABLES.index("Z4 Z5")  # the paper counts qubits from 1
D = 3 * 10**7


def figures_1_and_3():
    v = np.sort(np.abs(np.random.default_rng(0).normal(size=35)))[::-1]
    save(rt.plot.density_matrices(v, 15, design="maxent")[0].figure, "density_matrices")
    ramp = np.arange(199, -1, -1) ** 2
    save(rt.plot.regions(ramp, 100)[0].figure, "regions")
    q = rt.truncate(ramp, 100).inclusion
    print(f"Figure 3: r = {99 - np.sum(q == 1)}, l = {np.count_nonzero(q) + 1}")
    ax = rt.plot.error_curves(np.loadtxt(WATER), range(1, 121))
    ax.set_title("Water molecule: error with k of its 133 amplitudes")
    ax.figure.set_size_inches(6, 3)
    save(ax.figure, "water")


def slope(first, second):
    return np.log(first[1] / second[1]) / np.log(first[0] / second[0])


def exponent(gamma):
    """The slope of log T_k against log eps: measured, and for an endless vector at k = 1e60.

    The third number is how far the equations behind the second are from the measurement at its own size.
    """
    v = rt.states.power_law(D, gamma)
    ks = (int(0.999 * D), int(0.9999 * D)) if gamma < 0.5 else (1000, 4000)
    measured = [
        (rt.truncate(v, k, method="top").trace_distance_bound ** 2, rt.min_trace_distance(v, k)) for k in ks
    ]
    if gamma < 0.5:
        return slope(*measured), np.nan, 0.0
    mismatch = abs(power_law_limit.errors(gamma, ks[1], D)[1] / measured[1][1] - 1)
    return slope(*measured), slope(*(power_law_limit.errors(gamma, k) for k in (1e60, 4e60))), mismatch


def figure_4():
    gammas = [0.1, 0.2, 0.3, 0.4, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.1, 1.25, 1.5]
    measured, limit, mismatch = np.transpose(
        in_parallel(exponent, [(gamma,) for gamma in gammas], "Figure 4")
    )
    figure, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
    band = np.linspace(0.5, 1, 100)
    ax.fill_between(band, 1 / (3 - 2 * band), band, color="#0072b2", alpha=0.3, label="proven band")
    ax.hlines([1, 1], [0, 1], [0.5, 1.6], color="#0072b2", label="proven value")
    ax.plot(gammas, measured, "o", color="black", markersize=4, label=r"measured, $d = 3 \times 10^7$")
    ax.plot(gammas, limit, "x", color="#d55e00", label=r"endless vector, $k = 10^{60}$")
    ax.set(xlabel=r"power-law exponent $\gamma$", ylabel=r"$\alpha$ in $T_k \sim \epsilon^\alpha$")
    ax.legend(loc="lower right")
    save(figure, "exponents")
    rows = [
        [str(gamma), f"{a:.3f}", f"{b:.3f}" if gamma > 0.5 else ""]
        for gamma, a, b in zip(gammas, measured, limit, strict=True)
    ]
    table(
        f"Figure 4 (the equations match the solver to {mismatch.max():.0e})",
        ["gamma", "measured", "limit"],
        rows,
    )


def approximations(gamma):
    """Exact values over those of the paper's table."""
    v, k = rt.states.power_law(D, gamma), int(0.9 * D) if gamma < 0.5 else 1000
    eps = rt.truncate(v, k, method="top").trace_distance_bound ** 2
    kept = int(np.sum(rt.truncate(v, k, method="robustness").inclusion == 1))  # k - r - 1
    rising = D ** (1 - gamma) - kept ** (1 - gamma)
    if gamma < 0.5:
        power = 1 - 2 * gamma
        printed = (
            D**power / power,
            1 - (k / D) ** power,
            D * (1 - eps) ** (1 / power),
            rising / D ** (0.5 - gamma),
        )
    else:
        Z, power = zeta(2 * gamma), 2 * gamma - 1
        printed = Z, k**-power / Z, (Z / eps) ** (1 / power), rising / (np.sqrt(Z) * (1 - gamma))
    return [
        str(gamma),
        *(f"{a / b:.3f}" for a, b in zip((v[0] ** -2, eps, k, v[kept:].sum()), printed, strict=True)),
    ]


def compressed(gamma, seed, bonds):
    """By method and bond: the error and standard error of Z5 Z6, and the RMS error of all observables."""
    warnings.simplefilter("ignore", rt.montecarlo.ErrorBarWarning)  # the paper's 100 samples are few
    state = rt.states.random_power_law_mps(10, gamma, rng=seed)
    exact = state.expectation(OBSERVABLES)

    def errors(method, bond):
        options = {"max_bond": bond, "method": method, "samples": 100, "block_size": 5, "progress": False}
        result = rt.mps.estimate(state, OBSERVABLES, rng=seed, **options)
        return (result.mean - exact)[Z5_Z6], result.stderr[Z5_Z6], rms(result.mean - exact)

    return np.array([[errors(method, bond) for bond in bonds] for method in METHODS])


def figure_5():
    single = in_parallel(compressed, [(gamma, 0, MORE_BONDS) for gamma in GAMMAS], "Figure 5")
    cases = [(gamma, seed, BONDS) for gamma in GAMMAS for seed in range(STATES)]
    many = np.array(in_parallel(compressed, cases, "medians")).reshape(4, STATES, 4, len(BONDS), 3)
    medians = np.median(np.abs(many), axis=1)

    figure, axes = plt.subplots(2, 4, figsize=(13, 6), layout="constrained", sharey="row")
    for column, gamma in enumerate(GAMMAS):
        above, below = axes[:, column]
        for row, method in enumerate(METHODS):
            colour = COLOURS[method]
            error, stderr, _ = single[column][row].T
            above.errorbar(
                np.add(MORE_BONDS, 0.15 * row), error, 2 * stderr, color=colour, marker=".", label=method
            )
            below.loglog(BONDS, medians[column, row, :, 2], color=colour, marker="o")
        above.axhline(0, color="grey", linewidth=0.5)
        above.set(title=rf"$\gamma$ = {gamma}", ylim=(-0.2, 0.2))
        below.set_xticks(BONDS, map(str, BONDS))
        below.set_xticks([], minor=True)
        below.set_xlabel("bond dimension")
    axes[0, 0].set_ylabel(r"one state: error of $\langle Z_5 Z_6 \rangle$")
    axes[1, 0].set_ylabel(f"median of {STATES} states: RMS error")
    axes[0, 3].legend()
    save(figure, "compression")
    for title, quantity in (("Z5 Z6", 0), ("RMS over all Z and neighbouring ZZ", 2)):
        rows = [
            [str(gamma), *map(float, medians[i, :, BONDS.index(8), quantity])]
            for i, gamma in enumerate(GAMMAS)
        ]
        table(f"Median error at bond 8: {title}", ["gamma", *METHODS], rows)


def everything():
    figures_1_and_3()
    figure_4()
    rows = in_parallel(approximations, [(0.1,), (0.3,), (0.75,), (1.5,)], "table")
    table("Exact value / the table's approximation", ["gamma", "Z", "eps", "k", "s"], rows)
    figure_5()
    paper_faults.report()


if __name__ == "__main__":
    print(f"\nfinished in {timing.seconds(everything):.0f} s")
