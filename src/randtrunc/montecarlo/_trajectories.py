"""Error bars for trajectories that the caller simulates."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import double_array, whole_number
from .._base.files import PathLike
from .._base.logarithms import log_mean_exp
from .._base.types import Floats, Seed
from ._blocks import Block, Job
from ._checkpoint import Progress
from ._result import Result
from ._runner import Plan, execute


class Trajectory(NamedTuple):
    """Return this instead of a bare state, and the runner reports and checks the norm growth."""

    state: Any
    norm_growth: float = 1.0


@dataclasses.dataclass(frozen=True)
class _Simulation:
    trajectory: Callable[[np.random.Generator], Any]
    measure: Callable[[Any, Any], ArrayLike]
    overlap: Callable[[Any, Any], complex] | None
    labels: int | None

    def __call__(self, streams: list[np.random.Generator]) -> Block:
        runs = [
            run if isinstance(run, Trajectory) else Trajectory(run) for run in map(self.trajectory, streams)
        ]
        growth = double_array([run.norm_growth for run in runs], "norm_growth")
        if growth.min() <= 0:
            raise ValueError(f"norm_growth must be positive, got {growth.min()}")
        states = [run.state for run in runs]
        pairs = list(itertools.combinations(states, 2)) or [(states[0], states[0])]
        values = _mean(self.measure, pairs, "measure(bra, ket)")
        if self.labels not in (None, values.size):
            raise ValueError(f"measure returned {values.size} values for {self.labels} labels; give one each")
        norms = np.ones(1) if self.overlap is None else _mean(self.overlap, pairs, "overlap(bra, ket)")
        zero = np.zeros(1)
        return Block(values[None], norms.reshape(1), zero, zero, zero, log_mean_exp(np.log(growth)))


def _mean(function: Callable[[Any, Any], ArrayLike], pairs: list[tuple[Any, Any]], name: str) -> Floats:
    values = [double_array(function(bra, ket), name).real for bra, ket in pairs]
    if values[0].ndim > 1 or values[0].size == 0:
        raise ValueError(f"{name} must return a number or a non-empty 1-D array; flatten it")
    return np.atleast_1d(np.mean(values, axis=0))


def run(
    trajectory: Callable[[np.random.Generator], Any],
    measure: Callable[[Any, Any], ArrayLike],
    *,
    paired: bool = True,
    overlap: Callable[[Any, Any], complex] | None = None,
    labels: Sequence[str] | None = None,
    samples: int | None = None,
    target_error: float | None = None,
    block_size: int = 8,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    problem: str | None = None,
    progress: bool = True,
) -> Result:
    """Estimate expectation values, with error bars, from your own random trajectories.

    Parameters
    ----------
    trajectory : callable
        ``trajectory(rng)`` returns a state of any type, or a `Trajectory`. It must take all its
        randomness from `rng`.
    measure : callable
        ``measure(bra, ket)`` returns <bra|M|ket> for one or more Hermitian M. The real part is used.
    paired : bool
        True for "unbiased" trajectories, whose norms must be left as they are: bra and ket are different
        trajectories, in all pairs within a block. False for normalised ones: both are the same.
    overlap : callable, optional
        ``overlap(bra, ket)`` returns <bra|ket>. If given, the estimate is divided by its mean, with a
        jackknife error. Needed when the exact state does not have unit norm.
    labels : sequence of str, optional
        A name for each measured value.
    samples : int, optional
        How many trajectories, rounded up to whole blocks and to at least two. Default 256. With
        `target_error` it is the upper limit, by default 2^20.
    target_error : float, optional
        Stop once every standard error is at most this, after no fewer than 32 blocks.
    block_size : int
        Trajectories in a block when `paired`. They are held in memory together.
    rng : None, int or Generator
        One seed gives the same result for any `workers` or `executor`.
    workers : int, optional
        The number of local processes. Each uses one BLAS thread.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the blocks instead. It is left open.
    checkpoint : path, optional
        Finished blocks are saved here about once a second. A later call resumes or extends the run.
    problem : str, optional
        Required with `checkpoint`: text that differs whenever `trajectory` or `measure` would.
    progress : bool
        Show a progress bar if standard error is a terminal.

    Returns
    -------
    Result
        With 1-D `mean` and `stderr`. `bias_bound` is None, as the runner cannot know your trajectory.

    Examples
    --------
    >>> import numpy as np, randtrunc as rt
    >>> ensemble = rt.truncate([0.8, 0.4, 0.4, 0.2], 2, method="unbiased")
    >>> M = np.ones((4, 4))  # <v|M|v> = 3.24
    >>> result = rt.montecarlo.run(lambda rng: ensemble.sample(rng=rng), lambda a, b: a @ M @ b, rng=0)
    >>> result.mean.round(6).tolist()
    [3.24]
    """
    plan = Plan(samples, target_error, workers, executor, progress)
    if not callable(trajectory) or not callable(measure):
        raise TypeError("trajectory and measure must be functions: trajectory(rng) and measure(bra, ket)")
    if checkpoint is not None and not problem:
        raise ValueError("a checkpoint needs problem='...', text that tells this run from any other")
    size = whole_number(block_size, "block_size", 2) if paired else 1
    job = Job(
        _Simulation(trajectory, measure, overlap, None if labels is None else len(labels)),
        block_size=size,
        estimator="mean" if overlap is None else "ratio",
        runs_foreign_code=True,
    )
    fingerprint = f"trajectories, blocks of {size}, overlap {overlap is not None}: {problem}"
    outcome = execute(job, plan, Progress(fingerprint, rng, checkpoint))
    return outcome.result(
        (0, slice(None)),
        bias_bound=None,
        method="paired" if paired else "unpaired",
        labels=tuple(map(str, range(outcome.summary.mean.size) if labels is None else labels)),
    )
