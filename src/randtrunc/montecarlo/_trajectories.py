"""Error bars for trajectories that the caller simulates."""

import copy
import dataclasses
import itertools
import math
import pickle
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import double_array, observable_norms, whole_number
from .._base.files import PathLike
from .._base.scales import log_mean_exp
from .._base.types import Array, Floats, Seed
from .._ensembles.cutter import CutLog
from ._blocks import Block, Statistics
from ._experiment import Experiment
from ._result import Result, announce
from ._runner import RunOptions, execute
from ._statistics import summarise
from ._store import BlockStore

_DOUBLE_ROUNDING = 1e-12
_SINGLE_ROUNDING = 1e-5
_BELOW_ALL_ROUNDING = 1e-60


class _StateAndGrowth(NamedTuple):
    state: Any
    norm_growth: float = 1.0


class Trajectory(_StateAndGrowth):
    """A state with the account of its cuts, which lets the error bar allow for exchanges never drawn.

    Write ``Trajectory(state, engine.cut_log)``. It unpacks as the pair (state, norm_growth).

    Parameters
    ----------
    state : object
        What `measure` takes.
    norm_growth : float or CutLog
        The log, or where there is none the factor by which the cuts raised the squared norm.
    cut_log : CutLog, optional
        The log, by name.
    """

    cut_log: CutLog | None = None

    def __new__(cls, state: Any, norm_growth: float | CutLog = 1.0, cut_log: CutLog | None = None) -> Self:
        log = norm_growth if isinstance(norm_growth, CutLog) else cut_log
        if not isinstance(log, CutLog | None):
            raise TypeError(f"cut_log must be a CutLog, such as engine.cut_log, not {type(log).__name__}")
        trajectory = tuple.__new__(cls, (state, norm_growth if log is None else log.norm_growth))
        trajectory.cut_log = None if log is None else dataclasses.replace(log)
        return trajectory


@dataclasses.dataclass(frozen=True)
class _Simulation:
    trajectory: Callable[[np.random.Generator], Any]
    measure: Callable[[Any, Any], ArrayLike]
    overlap: Callable[[Any, Any], complex] | None
    labels: int | None
    observable_norms: Floats | None

    def __call__(self, streams: list[np.random.Generator]) -> Block:
        runs = self._run(streams)
        states = [run.state for run in runs]
        pairs = list(itertools.combinations(states, 2)) or [(states[0], states[0])]
        values = _measured(self.measure, pairs, "measure(bra, ket)")
        count = values.shape[1]
        if len(states) > 1:
            _require_linear(self.measure, *pairs[0], values[0])
        if self.labels not in (None, count):
            raise ValueError(f"measure returned {count} values for {self.labels} labels; give one each")
        if self.observable_norms is not None and self.observable_norms.size not in (1, count):
            raise ValueError(f"measure returned {count} values; give one observable_norm, or one for each")
        norms = np.ones(1) if self.overlap is None else _measured(self.overlap, pairs, "overlap(bra, ket)")
        log_growth = log_mean_exp(np.array([_log_growth(run) for run in runs]))
        logged = [run.cut_log._exchanges for run in runs if run.cut_log is not None]
        histograms = [histogram for histogram in logged if histogram is not None]
        return Block(
            values=values.mean(axis=0, keepdims=True),
            norms=norms.real.mean(axis=0).reshape(1),
            log_scale=np.zeros(1),
            error=np.zeros(1),
            log_growth=np.array([log_growth]),
            exchanges=np.array([np.sum(histograms, axis=0) if histograms else []], np.float32),
            non_hermitian=self._is_non_hermitian(values, pairs, log_growth),
        )

    def _run(self, streams: list[np.random.Generator]) -> list[Trajectory]:
        """A block's states are measured together, so a later trajectory must not overwrite an earlier."""
        if len(streams) == 1:
            return [_as_trajectory(self.trajectory(streams[0]))]
        runs, at_first = [], []
        for rng in streams:
            runs.append(_as_trajectory(self.trajectory(rng)))
            at_first.append(_digest(runs[-1].state))
        for i, run in enumerate(runs[:-1]):
            now = _digest(run.state)
            # A cache that states share may change them too, but does not turn one into another.
            became_another = now != at_first[i] and now in at_first[i + 1 :]
            if became_another or (now is None and run.state is runs[i + 1].state):
                raise ValueError(
                    "trajectory returned the same object again and changed it, so bra and ket would be one "
                    "state; start each trajectory from a copy, or return a copy"
                )
        return runs

    def _is_non_hermitian(self, values: Array, pairs: list[tuple[Any, Any]], log_growth: float) -> bool:
        """Between different states a Hermitian M has imaginary parts too, but they reverse with the pair."""
        if not values.imag.any():
            return False
        telling = np.unique(np.abs(values.imag).argmax(axis=0))
        if len(pairs) == 1 and pairs[0][0] is pairs[0][1]:
            reverse = values
        else:
            reverse = _measured(self.measure, [pairs[i][::-1] for i in telling], "measure(bra, ket)")
        skew, size = np.abs(values[telling].imag + reverse.imag).max(axis=0), np.abs(values).max(axis=0)
        # Rounding is relative to the observable's norm, which a value that cancels to zero does not show.
        norm = (
            np.where(size < _BELOW_ALL_ROUNDING, 0, 1)
            if self.observable_norms is None
            else self.observable_norms
        )
        is_single = np.abs(values).max() < 1e38 and np.array_equal(values, values.astype(np.complex64))
        tolerance = _SINGLE_ROUNDING if is_single else _DOUBLE_ROUNDING
        return bool(np.any(skew > tolerance * np.maximum(size, norm * math.exp(min(log_growth, 20)))))


def _require_linear(measure: Callable[[Any, Any], ArrayLike], bra: Any, ket: Any, values: Array) -> None:
    """A TeNPy MPS keeps its norm beside its tensors, and several of TeNPy's measurements overlook it."""
    norm = getattr(ket, "__dict__", {}).get("norm")
    if not isinstance(norm, float) or math.isclose(norm, 1, abs_tol=1e-6):
        return
    doubled = copy.copy(ket)
    doubled.norm = 2 * norm
    again = _measured(measure, [(bra, doubled)], "measure(bra, ket)")[0]
    blind = np.flatnonzero(
        (np.abs(again - 2 * values) > np.abs(values) / 2) & (np.abs(values) > 1e-9 * norm**2)
    )
    if blind.size:
        raise ValueError(
            f"measure's values {blind[:8].tolist()} leave out ket.norm, which biases them; use "
            "randtrunc.integrations.tenpy.matrix_elements, or multiply them by bra.norm * ket.norm"
        )


def _loses_an_imaginary_part(mean: Array, blocks: Array, experiment: Experiment) -> bool:
    """Values in units such as joules are all below rounding, but unlike rounding they have a mean."""
    if np.iscomplexobj(mean) or not np.iscomplexobj(blocks["values"]):
        return False
    both = summarise(blocks, dataclasses.replace(experiment.statistics, dtype=complex))
    size = np.abs(both.mean.imag)
    # The same rounding in every sample has a mean too.
    may_be_rounding = (both.scatter <= 1e-6 * size) & (size > 1e-19)
    return bool(np.any((size > 6 * both.scatter) & (size > 1e-3 * np.abs(mean)) & ~may_be_rounding))


def _as_trajectory(returned: Any) -> Trajectory:
    run = returned if isinstance(returned, Trajectory) else Trajectory(returned)
    own = getattr(run.state, "cut_log", None)
    if run.cut_log is None and isinstance(own, CutLog) and own._exchanges is not None:
        return Trajectory(run.state, own)
    return run


def _log_growth(run: Trajectory) -> float:
    if run.cut_log is not None:
        return run.cut_log.log_norm_growth
    growth = float(double_array(run.norm_growth, "norm_growth"))
    if growth <= 0:
        raise ValueError(f"norm_growth must be positive, got {growth}")
    return math.log(growth)


def _digest(state: Any) -> int | None:
    try:
        return zlib.crc32(pickle.dumps(state, protocol=5))
    except Exception:  # pickling fails in many ways
        return None


def _measured(function: Callable[[Any, Any], ArrayLike], pairs: list[tuple[Any, Any]], name: str) -> Array:
    """One row for each pair."""
    values = [double_array(function(bra, ket), name) for bra, ket in pairs]
    if values[0].ndim > 1 or values[0].size == 0:
        raise ValueError(f"{name} must return a number or a non-empty 1-D array; flatten it")
    return np.reshape(values, (len(pairs), -1))


def run(
    trajectory: Callable[[np.random.Generator], Any],
    measure: Callable[[Any, Any], ArrayLike],
    *,
    paired: bool = True,
    overlap: Callable[[Any, Any], complex] | None = None,
    labels: Sequence[str] | None = None,
    observable_norm: ArrayLike | None = None,
    dtype: type | None = None,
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
        ``trajectory(rng)`` returns a new state of any type, best as a `Trajectory` with the log of its cuts.
        It must take all its randomness from `rng`.
    measure : callable
        ``measure(bra, ket)`` returns <bra|M|ket> for one or more M.
    paired : bool
        True for "unbiased" trajectories, whose norms must be left as they are: bra and ket are different
        trajectories, in all pairs within a block. False for normalised ones: both are the same.
    overlap : callable, optional
        ``overlap(bra, ket)`` returns <bra|ket>. If given, the estimate is divided by its mean, with a
        jackknife error. Needed when the exact state does not have unit norm.
    labels : sequence of str, optional
        A name for each measured value.
    observable_norm : float or sequence of float, optional
        A bound on the norm of each M, which sets how much an exchange that was never drawn could matter.
        By default 1, as for Pauli strings, or the mean's magnitude if that is larger.
    dtype : {None, float, complex}
        By default the mean is complex if some M proves not to be Hermitian, and real otherwise. `float`
        keeps the real part alone; `complex` also keeps imaginary parts as small as rounding.
    samples : int, optional
        How many trajectories, rounded up to whole blocks and to at least two. Default 256. With
        `target_error` it is the upper limit, by default 2^20.
    target_error : float, optional
        Stop once every standard error is at most this and none is in doubt, after at least 32 blocks.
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

    Raises
    ------
    ValueError
        If `trajectory` overwrites a state that it has returned, `measure` is not finite or leaves out a TeNPy
        state's norm, or the checkpoint is of another problem.

    Examples
    --------
    >>> import numpy as np, randtrunc as rt
    >>> ensemble = rt.truncate([0.8, 0.4, 0.4, 0.2], 2, method="unbiased")
    >>> M = np.ones((4, 4))  # <v|M|v> = 3.24
    >>> result = rt.montecarlo.run(lambda rng: ensemble.sample(rng=rng), lambda a, b: a @ M @ b, rng=0)
    >>> result.mean.round(6).tolist()
    [3.24]
    """
    options = RunOptions(samples, target_error, workers, executor, progress)
    if not callable(trajectory) or not callable(measure):
        raise TypeError("trajectory and measure must be functions: trajectory(rng) and measure(bra, ket)")
    if checkpoint is not None and not problem:
        raise ValueError("a checkpoint needs problem='...', text that tells this run from any other")
    if dtype not in (None, float, complex):
        raise ValueError(f"dtype must be None, float or complex, got {dtype!r}")
    norms = observable_norms(observable_norm)
    size = whole_number(block_size, "block_size", 2) if paired else 1
    experiment = Experiment(
        _Simulation(trajectory, measure, overlap, None if labels is None else len(labels), norms),
        Statistics(
            block_size=size,
            ratio=overlap is not None,
            limits=None if norms is None else np.array([-norms, norms]),
            dtype=dtype,
        ),
        runs_foreign_code=True,
    )
    fingerprint = f"trajectories, blocks of {size}, overlap {overlap is not None}: {problem}"
    store = BlockStore(lambda version: fingerprint, rng, checkpoint)
    outcome = execute(experiment, options, store)
    if dtype is None and _loses_an_imaginary_part(
        outcome.summary.mean, store.first(outcome.blocks), experiment
    ):
        doubt = "an imaginary part is significant, but so small that it was taken for rounding; give dtype"
        outcome = outcome._replace(doubts=(*outcome.doubts, doubt))
    announce(outcome.doubts)
    return outcome.result(
        (0, slice(None)),
        bias_bound=None,
        method="paired" if paired else "unpaired",
        labels=tuple(map(str, range(outcome.summary.mean.size) if labels is None else labels)),
    )
