"""Plots of Monte Carlo results."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.messages import printable, shortened
from ..montecarlo import Result
from ._truncations import axes_for

_LONGEST_LABEL = 40
_MOST_IN_LEGEND = 12


def estimate(result: Result, *, exact: ArrayLike | None = None, ax: Any = None) -> Any:
    """Each observable with bars of two standard errors, against time if there are snapshots, else samples.

    A bias bound is drawn as a band, and a complex value as its two parts.

    Parameters
    ----------
    result : randtrunc.montecarlo.Result
        What to draw.
    exact : array_like, optional
        Shaped like ``result.mean``, and drawn dashed.
    ax : Matplotlib axes, optional
        By default new ones.

    Returns
    -------
    Matplotlib axes
        Those that were drawn on.

    Raises
    ------
    ValueError
        If `exact` has another shape.
    """
    labels = list(result.labels)
    is_complex = np.iscomplexobj(result.mean)
    count = len(labels)
    x: Any
    if result.times is None:
        x, means, errors = result.history
    else:
        x = result.times
        means = result.mean
        errors = result.stderr

    def columns(values: ArrayLike, second_part: Any = np.real) -> Any:
        table = np.broadcast_to(np.reshape(values, (-1, count)), (len(x), count)).T
        return np.vstack([table.real, second_part(table)]) if is_complex else table.real

    _require_the_shape(exact, result)
    (ax,) = axes_for(None if ax is None else [ax], 1, width=6)
    bounds = columns(np.zeros(count) if result.bias_bound is None else result.bias_bound)
    handles = []
    for i, (mean, error, bound) in enumerate(
        zip(columns(means, np.imag), columns(errors), bounds, strict=True)
    ):
        handles.append(ax.errorbar(x, mean, 2 * error, marker="o", markersize=3, capsize=2))
        colour = handles[-1].lines[0].get_color()
        if bound.any():
            # A single deterministic point has no width of its own.
            span = x if len(x) > 1 else x[0] * np.array([0.9, 1.1])
            ax.fill_between(span, mean - bound, mean + bound, color=colour, alpha=0.15, linewidth=0)
        if exact is not None:
            ax.plot(x, columns(exact, np.imag)[i], color=colour, linestyle="--", linewidth=1, marker="_")
    parts = ("Re ", "Im ") if is_complex else ("",)
    _add_legend(ax, handles, [part + shortened(label, _LONGEST_LABEL) for part in parts for label in labels])

    bias = ""
    if result.bias_bound is None:
        bias = "; bias not bounded"
    elif bounds.any():
        bias = "; band: bias bound"
    ax.set(ylabel="estimate", title=f"{_literal(result.method)}; bars: 2 standard errors{bias}")
    if result.times is None:
        ax.set(xlabel="samples", xscale="log")
    else:
        ax.set(xlabel="time")
    return ax


def extrapolation(result: Result, *, exact: ArrayLike | None = None, ax: Any = None) -> Any:
    """Each observable against the noise factor, with its fit and with bars of two standard errors.

    Parameters
    ----------
    result : randtrunc.montecarlo.Result
        Of a batch that ran with noise factors. Its mean is the open marker at the factor 0.
    exact : array_like, optional
        Shaped like ``result.mean``, and drawn dashed.
    ax : Matplotlib axes, optional
        By default new ones.

    Returns
    -------
    Matplotlib axes
        Those that were drawn on.

    Raises
    ------
    ValueError
        If the result was not extrapolated, or `exact` has another shape.
    """
    if result.extrapolation is None:
        raise ValueError(
            "the result was not extrapolated; run the batch with Mitigation(noise_factors=(1, 3))"
        )
    _require_the_shape(exact, result)
    factors, means, errors, curves, _ = result.extrapolation
    (ax,) = axes_for(None if ax is None else [ax], 1, width=6)
    steps = np.linspace(0, factors.max(), len(curves))
    handles = []
    for place in np.ndindex(np.shape(result.mean)):
        own = (slice(None), *place)
        handles.append(ax.errorbar(factors, means[own], 2 * errors[own], fmt="o", markersize=4, capsize=2))
        style = {"color": handles[-1].lines[0].get_color(), "linewidth": 1}
        ax.plot(steps, curves[own], **style)
        at_zero = np.asarray(result.mean)[place], 2 * np.asarray(result.stderr)[place]
        ax.errorbar(0, *at_zero, fmt="o", markerfacecolor="white", capsize=2, **style)
        if exact is not None:
            ax.axhline(np.asarray(exact)[place], linestyle="--", **style)
    labels = [shortened(label, _LONGEST_LABEL) for label in result.labels]
    _add_legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1))
    kept = "" if result.kept_share is None else f"; {result.kept_share:.0%} of the shots kept"
    ax.set(
        xlabel="noise factor", ylabel="estimate", xticks=[0, *factors], title=f"bars: 2 standard errors{kept}"
    )
    return ax


def _require_the_shape(exact: ArrayLike | None, result: Result) -> None:
    if exact is not None and np.shape(exact) != np.shape(result.mean):
        raise ValueError(
            f"exact has shape {np.shape(exact)}; it must match the mean's, {np.shape(result.mean)}"
        )


def _add_legend(ax: Any, handles: list[Any], labels: list[str], **place: Any) -> None:
    if len(handles) <= _MOST_IN_LEGEND:
        # Older Matplotlib hides a label that starts with an underscore; a space before it is harmless.
        ax.legend(handles, [" " + _literal(label) for label in labels], **place)


def _literal(text: str) -> str:
    """Return a user's text, kept from being read as mathematics."""
    return printable(text).replace("$", r"\$")
