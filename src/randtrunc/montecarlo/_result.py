"""The result of a run: reading it, printing it, storing it."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from .._base.archive import read_archive, write_archive
from .._base.files import PathLike
from .._base.logarithms import exp_or_inf
from .._base.text import printable
from .._base.types import Floats, Indices

FORMAT_VERSION = 1
_ARRAYS = ("mean", "stderr", "bias_bound", "times")


class History(NamedTuple):
    """The estimate after the first ``samples[i]`` trajectories is ``mean[i]``, with ``stderr[i]``."""

    samples: Indices
    mean: Floats
    stderr: Floats


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Estimates with their statistical errors and, where one is proven, a bound on their bias.

    The exact value lies within about ``bias_bound + 2 * stderr`` of `mean`.
    """

    mean: Floats
    """One entry for each observable, with a first axis for `times` if there are any."""
    stderr: Floats
    """The standard error of `mean`. It does not include the bias."""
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
    """The truncation method; "paired" or "unpaired" for a run of your own trajectories."""
    labels: tuple[str, ...]
    """The name of each observable."""
    history: History
    """(samples, mean, stderr) at up to 12 points along the run, on a new first axis."""
    times: Floats | None = None
    """The times of the snapshots."""
    warnings: tuple[str, ...] = ()
    """The text of every `ErrorBarWarning` that the run gave."""

    @property
    def norm_growth(self) -> float:
        """The mean over trajectories of the product of 1 + R_k over their cuts. Variance grows with it."""
        return exp_or_inf(self.log_norm_growth)

    def save(self, path: PathLike) -> None:
        """Write a versioned .npz file, atomically and without pickle."""
        fields = dataclasses.asdict(self)
        arrays = {name: array for name in _ARRAYS if (array := fields.pop(name)) is not None}
        arrays |= {f"history_{name}": array for name, array in fields.pop("history")._asdict().items()}
        write_archive(path, "result", FORMAT_VERSION, fields, **arrays)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file written by `save`."""
        fields, arrays = read_archive(path, "result", FORMAT_VERSION)
        fields |= {name: tuple(fields[name]) for name in ("labels", "warnings")}
        fields["history"] = History(*(arrays[f"history_{name}"] for name in History._fields))
        fields |= {name: arrays[name][()] if name in arrays else None for name in _ARRAYS}
        return cls(**fields)

    def __repr__(self) -> str:
        size = np.size(self.mean)
        bounds = (
            ["not proven"] * size
            if self.bias_bound is None
            else [f"{b:.2g}" for b in np.ravel(self.bias_bound)]
        )
        columns = [
            ["observable", *map(printable, self.labels * (size // len(self.labels)))],
            ["mean", *(f"{mean: .8g}" for mean in np.ravel(self.mean))],
            ["stderr", *(f"{error:.2g}" for error in np.ravel(self.stderr))],
            ["bias bound", *bounds],
        ]
        if self.times is not None:
            columns.insert(0, ["time", *(f"{time:g}" for time in np.repeat(self.times, len(self.labels)))])
        padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
        lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]

        run = "one deterministic run" if self.blocks == 1 else f"{self.samples} samples, seed {self.seed}"
        lines.append(f"method {printable(self.method)}, {run}, norm growth {self.norm_growth:.4g}")
        if self.bias_bound is None:
            lines.append("No bound on the bias is proven here: stderr may not be the whole error.")
        elif np.any(self.bias_bound):
            lines.append("This estimate is biased: stderr is not the whole error. Add the bias bound.")
        return "\n".join(lines + [f"Warning: {printable(text)}." for text in self.warnings])
