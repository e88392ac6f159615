"""The result of a run: reading it, printing it, storing it."""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from .._base.archive import read_archive, require_replaceable, write_archive
from .._base.files import PathLike
from .._base.messages import counted, printable, shortened
from .._base.scales import exp_or_inf
from .._base.types import Array, Floats, Indices

FORMAT_VERSION = 5
_ARRAYS = ("mean", "stderr", "scatter", "bias_bound", "times")
_FIRST_IN_HISTORY = 4
_HISTORY_POINTS = 12
_MOST_ROWS = 60
_ROWS_AT_EACH_END = 10
_LONGEST_LABEL = 48
_LAST_DIGIT = 1e-9  # relative; a smaller bias changes no mean that a table shows


class ErrorBarWarning(UserWarning):
    """The error bar is right, but is too wide to be of use or has missed its target."""


def emit_warnings(texts: Iterable[str]) -> None:
    """Give an ErrorBarWarning for each text, in the name of whoever called the function that calls this."""
    for text in texts:
        warnings.warn(text, ErrorBarWarning, stacklevel=3)


def history_counts(blocks: int) -> Indices:
    """Return the numbers of blocks at which a result's history has a point, spaced geometrically."""
    counts = np.geomspace(min(blocks, _FIRST_IN_HISTORY), blocks, _HISTORY_POINTS)
    return np.unique(counts.round().astype(np.intp))


class History(NamedTuple):
    """The estimate after the first ``samples[i]`` trajectories is ``mean[i]``, with ``stderr[i]``."""

    samples: Indices
    mean: Array
    stderr: Floats


class Extrapolation(NamedTuple):
    """At ``noise_factors[i]`` the estimate is ``mean[i]``, with ``stderr[i]``."""

    noise_factors: Floats
    mean: Array
    stderr: Floats
    curve: Floats  # the fit, at even steps along its first axis from no noise to the largest factor
    extrapolators: Array  # the name of each observable's fit


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Estimates with their statistical errors and, where one is proven, a bound on their bias.

    The exact value lies within about ``bias_bound + 2 * stderr`` of `mean`.
    """

    mean: Array
    """One entry for each observable, with a first axis for `times` or for a list of further circuits. Complex
    only if an
    observable is not Hermitian."""
    stderr: Floats
    """The standard error of `mean`, with no bias in it. But where `estimate` picked its own bond and ended in
    plain truncation, it estimates that truncation's error. For a complex mean it is of both parts together:
    the root of the sum of their squares."""
    bias_bound: Floats | None
    """A bound on the bias of `mean`, or None where no bound is proven."""
    log_norm_growth: float
    """The logarithm of `norm_growth`, which stays finite where that overflows."""
    samples: int
    """The number of trajectories; 1 if nothing was random."""
    blocks: int
    """The number of independent blocks behind `stderr`."""
    seed: int
    """Pass it as `rng` to repeat the run."""
    method: str
    """The method that made the cuts, or the one that was asked for if the bond cut nothing; "paired" or
    "unpaired" for a run of your own trajectories."""
    labels: tuple[str, ...]
    """The name of each observable."""
    history: History
    """(samples, mean, stderr) at up to 12 points along the run, on a new first axis."""
    times: Floats | None = None
    """The times of the snapshots."""
    scatter: Floats | None = None
    """The standard error that the samples show by themselves, with no allowance for rare events. None if an
    early release stored the result."""
    max_bond: int | None = None
    """The largest bond dimension that `estimate` allowed, as it was given or as it picked itself. For a
    state vector it is a bond at which an MPS would be exact too."""
    shots: int | None = None
    """The shots that a batch spent, in all circuits and measurement bases, where the primitive tells."""
    warnings: tuple[str, ...] = ()
    """The text of every `ErrorBarWarning` that the run gave."""
    route: str | None = None
    """How `estimate` found the values: "state vector" or "exact MPS", which cut nothing; "plain truncation";
    or "samples". None for other runs, or if an early release stored the result."""
    kept_share: float | None = None
    """The share of a batch's shots that post-selection kept, or None without it."""
    extrapolation: Extrapolation | None = None
    """(noise_factors, mean, stderr, curve, extrapolators) of a batch that was extrapolated to zero noise: the
    values at each factor on a new first axis, the fit at even steps from 0 to the largest, and its name."""
    counts: dict[str, int] | None = None
    """For `Batch.sample`, the shots of each bitstring in all circuits together, with no weights. They are
    those
    at noise factor 1 that post-selection kept."""
    is_of_a_batch: bool = False
    """Whether its samples are the circuits of a batch."""

    @property
    def norm_growth(self) -> float:
        """The mean over trajectories of the product of 1 + R_k over their cuts. Variance grows with it."""
        return exp_or_inf(self.log_norm_growth)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a versioned .npz file, atomically and without pickle.

        Parameters
        ----------
        path : path
            The file.
        overwrite : bool
            Replace whatever is there. Without it, only another result is replaced.

        Raises
        ------
        ValueError
            If its folder is missing or read-only, or a file of another kind has that name.
        """
        if not overwrite:
            require_replaceable(path, "result")
        fields = dataclasses.asdict(self)
        arrays = {name: array for name in _ARRAYS if (array := fields.pop(name)) is not None}
        for record in ("history", "extrapolation"):
            if (members := fields.pop(record)) is not None:
                arrays |= {f"{record}_{name}": array for name, array in members._asdict().items()}
        write_archive(path, "result", FORMAT_VERSION, fields, **arrays)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file written by `save`.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        Result
            With the fields that its format version has; the others are None.

        Raises
        ------
        ValueError
            If the file is damaged, of another kind, or of a newer version.
        """
        stored = read_archive(path, "result", FORMAT_VERSION)
        fields, arrays, version = stored
        if version < FORMAT_VERSION:
            from .._migrations.samples import migrate_result

            fields = migrate_result(stored)
        fields |= {name: tuple(fields[name]) for name in ("labels", "warnings")}
        fields["history"] = History(*(arrays[f"history_{name}"] for name in History._fields))
        if "extrapolation_mean" in arrays:
            fields["extrapolation"] = Extrapolation(
                *(arrays[f"extrapolation_{name}"] for name in Extrapolation._fields)
            )
        fields |= {name: arrays[name][()] if name in arrays else None for name in _ARRAYS}
        return cls(**fields)

    def __repr__(self) -> str:
        return table_of(self, abbreviate=True)


def exact_route_text(route: str | None, bond: int | None) -> str | None:
    """Return how a report describes a route that cut nothing, or None for any other."""
    texts = {
        "state vector": "exact, on a state vector",
        "exact MPS": f"exact, as bond {bond} had nothing to cut",
    }
    return texts.get(route or "")


def _how_it_ran(result: Result) -> str:
    is_a_batch = result.is_of_a_batch
    is_random = result.blocks > 1
    parts = [f"method {printable(result.method)}"]
    if is_a_batch or is_random:
        parts.append(counted(result.samples, "circuit" if is_a_batch else "sample"))
    parts += [f"seed {result.seed}"] if is_random else []
    parts += [f"bond {result.max_bond}"] if result.max_bond else []
    parts += [f"{result.shots:,} shots"] if result.shots else []
    if result.log_norm_growth and is_a_batch:
        parts.append(f"signed weights that cost {(2 * result.norm_growth - 1) ** 2:.3g} times the shots")
    elif result.log_norm_growth:
        parts.append(f"norm growth {result.norm_growth:.4g}")
    elif not (is_a_batch or is_random):
        parts.append("no random cuts")
    return ", ".join(parts)


def table_of(result: Result, abbreviate: bool) -> str:
    """Return a result as a table with its warnings. With `abbreviate`, a long one shows only its ends."""
    size = np.size(result.mean)
    count = len(result.labels)
    abbreviated = abbreviate and size > _MOST_ROWS
    shown = np.r_[:_ROWS_AT_EACH_END, size - _ROWS_AT_EACH_END : size] if abbreviated else np.arange(size)

    def cells(array: Array, style: str) -> list[str]:
        return [format(number, style) for number in np.ravel(array)[shown].tolist()]

    labels = [printable(shortened(result.labels[i % count], _LONGEST_LABEL)) for i in shown]
    bounds = ["not proven"] * shown.size if result.bias_bound is None else cells(result.bias_bound, ".2g")
    is_estimated = result.route == "plain truncation" and bool(np.any(result.stderr))
    is_a_floor = np.zeros(size, bool)
    if result.scatter is not None and not is_estimated:
        is_a_floor = np.ravel(result.stderr > np.maximum(result.scatter, _LAST_DIGIT * np.abs(result.mean)))
    errors = [
        text + "*" * mark
        for text, mark in zip(cells(result.stderr, ".2g"), is_a_floor[shown].tolist(), strict=True)
    ]
    columns = [
        ["observable", *labels],
        ["mean", *cells(result.mean, " .8g")],
        ["stderr", *errors],
        ["bias bound", *bounds],
    ]
    if result.times is not None:
        columns.insert(0, ["time", *cells(np.repeat(result.times, count), "g")])
    elif size > count:
        columns.insert(0, ["then", *map(str, shown // count)])
    widths = [max(map(len, column)) for column in columns]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True)]
    if abbreviated:
        lines.insert(1 + _ROWS_AT_EACH_END, f"... {size - shown.size} more rows; read .mean and .stderr")

    lines.append(exact_route_text(result.route, result.max_bond) or _how_it_ran(result))
    if result.kept_share is not None:
        lines.append(f"Post-selection kept {result.kept_share:.0%} of the shots.")
    if result.extrapolation is not None:
        factors = ", ".join(f"{factor:g}" for factor in result.extrapolation.noise_factors)
        lines.append(f"Extrapolated from the noise factors {factors}. The fit's own bias is not in stderr.")
    if is_a_floor.any():
        lines.append("* A floor for events too rare to have occurred sets this stderr.")
    if is_estimated:
        lines.append(
            "stderr estimates the error of plain truncation, from smaller bonds and the weight lost."
        )
    elif result.bias_bound is None:
        lines.append("No bound on the bias is proven here: stderr may not be the whole error.")
    elif np.any(result.bias_bound > np.maximum(result.stderr / 10, _LAST_DIGIT * np.abs(result.mean).max())):
        lines.append("This estimate is biased: stderr is not the whole error. Add the bias bound.")
    return "\n".join(lines + [f"Warning: {printable(text)}." for text in result.warnings])
