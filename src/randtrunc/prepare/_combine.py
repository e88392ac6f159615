"""From one value for each circuit to an estimate with its error bar."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._base.types import Array, Floats
from ..montecarlo._engine import History, Result, history_counts, standard_error
from ._mixture import FEWEST_TRUSTED_CIRCUITS, Mixture


def combined(
    mixture: Mixture,
    values: Array,
    stds: Floats | None,
    norms: Floats | None,
    labels: Sequence[str],
    single: bool,
    further_bias: Floats | float = 0.0,
    further_doubts: Sequence[str] = (),
) -> Result:
    """`values` and `stds` have a row for each circuit; `norms` are half the observables' spreads."""
    doubts = (*_doubts(mixture, stds, norms), *further_doubts)
    if norms is None:
        norms = np.maximum(1, np.hypot(np.ptp(values.real, axis=0), np.ptp(values.imag, axis=0)) / 2)
    noise = np.zeros(values.shape) if stds is None else stds
    sizes = mixture.sizes
    points, samples = [], []
    for count in history_counts(min(sizes)).tolist():
        taken = [size * count // min(sizes) for size in sizes]
        samples.append(sum(taken))
        points.append(_estimate(mixture, taken, values, noise, norms))
    column = 0 if single else slice(None)
    means, errors = (np.array(each)[:, column] for each in zip(*points, strict=True))
    bias = (2 * norms * mixture.trace_distance_bound + further_bias)[column]
    return Result(
        mean=means[-1],
        stderr=errors[-1],
        bias_bound=bias,
        log_norm_growth=float(np.log1p(mixture.robustness)),
        samples=len(values),
        blocks=len(values),
        seed=mixture.seed,
        method=mixture.method,
        labels=tuple(labels),
        history=History(np.array(samples), means, errors),
        warnings=doubts,
    )


def _estimate(
    mixture: Mixture, taken: list[int], values: Array, stds: Floats, norms: Floats
) -> tuple[Array, Floats]:
    """From the first circuits of each part. Each value has its shot noise, so their scatter shows both."""
    mean, scatter, floor = np.zeros_like(values[0]), np.zeros(norms.size), 0.0
    for (weight, part), n in zip(mixture.parts, taken, strict=True):
        rows = values[part][:n]
        mean = mean + weight * rows.mean(axis=0)
        seen = np.hypot(standard_error(rows.real), standard_error(rows.imag))
        scatter = np.hypot(scatter, weight * np.maximum(seen, np.hypot.reduce(stds[part][:n], axis=0) / n))
        # Draws that n circuits did not meet have a probability of about 1 / n, and a known largest effect.
        jump = 1.0 if weight < 0 else min(1.0, mixture.level) * min(1.0, n * mixture.exchanges)
        floor = float(np.hypot(floor, 2 * weight * jump / n))
    return mean, np.maximum(scatter, floor * norms)


def _doubts(mixture: Mixture, stds: Floats | None, norms: Floats | None) -> Iterator[str]:
    sizes = mixture.sizes
    if sizes == [1]:
        if stds is None:
            yield "one circuit has no scatter, so stderr leaves out its shot noise; give its std, or 0"
    elif min(sizes) < FEWEST_TRUSTED_CIRCUITS:
        yield (
            f"only {min(sizes)} circuits in one part, so the standard error is itself uncertain; use at "
            f"least {FEWEST_TRUSTED_CIRCUITS * len(sizes)} circuits"
        )
    if norms is None and mixture.trace_distance_bound:
        yield "the bias bound takes each observable for a Pauli string, of norm 1; give the observable's norm"
