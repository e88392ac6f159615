"""Plots of one state and its truncations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .._base.names import DesignName, Method
from .._base.types import Floats, Indices
from .._paper import truncate
from .._paper.magnitudes import magnitudes_of, state_vector
from .._paper.optima import error_bound

# One colour for each method, in every figure.

COLOURS = {
    "top": "black",
    "trace": "#0072b2",
    "robustness": "#e69f00",
    "unbiased": "#009e73",
    "signed": "#d55e00",
}


_MOST_POINTS = 2000
_LARGEST_MATRIX = 2048
_REGION_COLOURS = {"kept": "#0072b2", "sampled": "#e69f00", "dropped": "#999999"}


def axes_for(given: Sequence[Any] | None, count: int, width: float = 5.0) -> tuple[Any, ...]:
    """Return the caller's `count` axes, or as many in a new figure."""
    if given is None:
        import matplotlib.pyplot as plt  # picks a backend, so only when a new figure is needed

        given = list(
            plt.subplots(1, count, figsize=(width * count, 3.6), layout="constrained", squeeze=False)[1][0]
        )
    if len(given) != count:
        raise ValueError(f"this plot needs {count} axes, got {len(given)}")
    return tuple(given)


def _spaced(last: int, count: int) -> Indices:
    """Return up to about `count` whole numbers from 1 to `last`, dense near both ends."""
    near_start = np.geomspace(1, last, count // 3)
    points = np.concatenate([near_start, np.linspace(1, last, count // 3), last + 1 - near_start])
    return np.arange(1, last + 1) if last <= count else np.unique(points.round().astype(np.intp))


def _unit_descending(v: ArrayLike) -> Floats:
    error_bound(v, 1, "top")  # for its checks
    magnitudes = np.sort(magnitudes_of(state_vector(v)))[::-1]
    magnitudes = magnitudes[magnitudes > 0] / magnitudes[0]
    return np.asarray(magnitudes / np.linalg.norm(magnitudes))


def regions(
    v: ArrayLike, k: int, *, method: Method = "trace", axes: Sequence[Any] | None = None
) -> tuple[Any, ...]:
    """The sorted nonzero magnitudes with the witness, and their inclusion probabilities, on two axes.

    The kept, sampled and dropped entries are shaded. This is the paper's Figure 3.

    Parameters
    ----------
    v : array_like, shape (d,)
        Real or complex amplitudes, of any scale.
    k : int
        The number of entries to keep.
    method : str
        As in `randtrunc.truncate`.
    axes : two Matplotlib axes, optional
        By default new ones.

    Returns
    -------
    tuple
        The two axes.

    Raises
    ------
    ValueError
        If `v` is zero, not finite or not a vector, or `k` is below 1.
    """
    magnitudes = _unit_descending(v)
    ensemble = truncate(magnitudes, k, method=method)
    q = ensemble.inclusion
    ranks = _spaced(magnitudes.size, _MOST_POINTS)
    left, right = axes_for(axes, 2)
    left.plot(ranks, magnitudes[ranks - 1], color="black", label="state")
    left.plot(ranks, ensemble.witness[ranks - 1], color="#d55e00", linestyle="--", label="witness")
    falls_steeply = np.median(magnitudes) < 0.02 * magnitudes[0]
    left.set(ylabel="magnitude", yscale="log" if falls_steeply else "linear")
    right.plot(ranks, q[ranks - 1], color="black", drawstyle="steps-mid")
    right.set(ylabel="inclusion probability", ylim=(-0.03, 1.03))

    edges = np.cumsum([0, *map(len, ensemble.regions)])
    for (name, colour), start, stop in zip(_REGION_COLOURS.items(), edges, edges[1:], strict=False):
        for ax, label in ((left, None), (right, f"{stop - start} {name}")):
            ax.axvspan(start + 0.5, stop + 0.5, color=colour, alpha=0.2, linewidth=0, label=label)
    for ax in (left, right):
        ax.set(
            xlabel="entry, by size", xscale="log" if q.size > 30 * k else "linear", xlim=(0.5, q.size + 0.5)
        )
        ax.legend(loc="upper right")
    return left, right


def density_matrices(
    v: ArrayLike,
    k: int,
    *,
    method: Method = "trace",
    design: DesignName = "pivotal",
    axes: Sequence[Any] | None = None,
) -> tuple[Any, ...]:
    """Magnitudes of the density matrices of the state, plain truncation and `method`, on three axes.

    They share one square-root colour scale. This is the paper's Figure 1. At most 2,048 entries.

    Parameters
    ----------
    v : array_like, shape (d,)
        Real or complex amplitudes, of any scale.
    k : int
        The number of entries to keep.
    method, design
        As in `randtrunc.truncate`.
    axes : three Matplotlib axes, optional
        By default new ones.

    Returns
    -------
    tuple
        The three axes.

    Raises
    ------
    ValueError
        If `v` is no state, or has more than 2,048 entries.
    """
    d = state_vector(v).size
    if d > _LARGEST_MATRIX:
        raise ValueError(
            f"{d} entries are too many to show as a matrix (limit {_LARGEST_MATRIX}); use regions()"
        )
    titles = ["state", f"top, k = {k}", f"{method}, k = {k}"]
    ensembles = [truncate(v, d), truncate(v, k, method="top"), truncate(v, k, method=method, design=design)]
    images = [np.abs(ensemble.density_matrix()) for ensemble in ensembles]
    scale = PowerNorm(0.5, 0, max(image.max() for image in images))
    panels = axes_for(axes, 3, width=2.9)
    for ax, image, title, ensemble in zip(panels, images, titles, ensembles, strict=True):
        shown = ax.imshow(image, cmap="Blues", norm=scale)
        ax.set(title=title, xticks=[], yticks=[])
        if title != "state":
            relation = "=" if ensemble.method in ("top", "trace") else "\N{LESS-THAN OR EQUAL TO}"
            ax.set_xlabel(f"trace distance {relation} {ensemble.trace_distance_bound:.3g}")
    bar = panels[-1].inset_axes((1.04, 0, 0.05, 1))
    panels[-1].figure.colorbar(shown, cax=bar, label="magnitude of the entry")
    return panels


def error_curves(v: ArrayLike, ks: Sequence[int] | None = None, *, ax: Any = None) -> Any:
    """`trace_distance_bound` against k, for every method.

    Parameters
    ----------
    v : array_like, shape (d,)
        Real or complex amplitudes, of any scale.
    ks : sequence of int, optional
        By default up to the number of nonzeros.
    ax : Matplotlib axes, optional
        By default new ones.

    Returns
    -------
    Matplotlib axes
        Those that were drawn on.

    Raises
    ------
    ValueError
        If `v` is zero, not finite or not a vector, or `k` is below 1.
    """
    magnitudes = _unit_descending(v)
    if ks is None:
        points = 150 if magnitudes.size < 10**5 else 30  # each is a solve
        ks = _spaced(max(1, magnitudes.size - 1), points).tolist()
    (ax,) = axes_for(None if ax is None else [ax], 1)
    curves: list[tuple[Method, str, str]] = [
        ("top", "top", "-"),
        ("robustness", "robustness, unbiased (bound)", "--"),
        ("trace", "trace (optimal)", "-"),
    ]
    for method, label, style in curves:
        errors = [error_bound(magnitudes, k, method) for k in ks]
        ax.plot(ks, errors, style, color=COLOURS[method], label=label, marker="." if len(ks) < 20 else None)
    if max(errors) > 0:
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="k", ylabel="trace distance")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.legend()
    return ax
