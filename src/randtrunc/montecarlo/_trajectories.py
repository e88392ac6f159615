"""Error bars for trajectories that the caller simulates."""

import dataclasses
import itertools
import math
import numbers
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import double_array, observable_norms, seed_from, whole_number
from .._base.exchanges import HISTOGRAM_SIZE
from .._base.files import PathLike
from .._base.scales import log_mean_exp
from .._base.types import Array, Floats, Seed
from .._paper.cut import DRAWS_ARE_UNBIASED
from .._paper.cutter import CutLog, has_drawn, histogram_of, log_overlap_moment
from ._experiments import Experiment
from ._guards import OverwriteGuard, Pairs, is_non_hermitian, loses_an_imaginary_part, require_norm_counted
from ._result import Result, emit_warnings
from ._runner import Outcome, RunOptions, execute
from ._statistics import Block, Statistics, Summary, streams_of
from ._store import BlockStore, stored_fingerprint

_ROUNDING = 1e-12


class _WrongPairing(ValueError):
    """The trajectories' cuts do not suit `paired`."""


class Trajectory:
    """A state with the account of its cuts, which lets the error bar allow for exchanges never drawn.

    Write ``Trajectory(state, engine.cut_log)``. For a time series, give the list of states and a list with a
    copy of the log as it was at each time.

    Parameters
    ----------
    state : object
        What `measure` takes.
    cut_log : CutLog, sequence of CutLog or float, optional
        The log, or one for each time. It is copied. A number is taken for `norm_growth`.
    norm_growth : float, optional
        Where there is no log, the factor by which the cuts raised the squared norm.
    """

    state: Any
    """What `measure` takes."""
    cut_logs: tuple[CutLog, ...]
    """The logs that were given: none, one, or one for each time."""
    norm_growth: float
    """The factor by which all cuts raised the squared norm."""

    def __init__(
        self, state: Any, cut_log: CutLog | Sequence[CutLog] | float = (), *, norm_growth: float = 1.0
    ) -> None:
        if isinstance(cut_log, numbers.Real):
            norm_growth = float(cut_log)
            cut_log = ()
        logs: Sequence[Any] = cut_log if isinstance(cut_log, list | tuple) else [cut_log]
        for log in logs:
            if not isinstance(log, CutLog):
                raise TypeError(f"cut_log must be a CutLog, such as engine.cut_log, not {type(log).__name__}")
        self.state = state
        self.cut_logs = tuple(map(dataclasses.replace, logs))
        self.norm_growth = logs[-1].norm_growth if logs else norm_growth

    @property
    def cut_log(self) -> CutLog | None:
        """The log, or that of the last time."""
        return self.cut_logs[-1] if self.cut_logs else None


@dataclasses.dataclass
class _UserTrajectories(Experiment):
    trajectory: Callable[[np.random.Generator], Any]
    measure: Callable[[Any, Any], ArrayLike]
    overlap: Callable[[Any, Any], complex] | None
    labels: int | None
    observable_norms: Floats | None
    statistics: Statistics
    runs_user_code = True

    def block(self, seed: int, number: int, *part: int) -> Block:
        """Run the caller's trajectories for one block, and measure between all pairs of them."""
        streams = streams_of(seed, number, self.statistics.block_size, *part)
        unused = streams[0].bit_generator.state
        runs = self._run(streams)
        has_spawned = getattr(streams[0].bit_generator.seed_seq, "n_children_spawned", 0)
        is_random = has_spawned or streams[0].bit_generator.state != unused
        states = [run.state for run in runs]
        pairs = list(itertools.combinations(states, 2)) or [(states[0], states[0])]
        by_time = _measured(self.measure, pairs, "measure(bra, ket)")
        _, times, count = by_time.shape
        values = by_time.reshape(len(pairs), -1)
        if len(states) > 1:
            bra, ket = pairs[0]
            require_norm_counted(lambda other: self._measure([(bra, other)])[0], ket, values[0])
        if self.labels not in (None, count):
            raise ValueError(f"measure returned {count} values for {self.labels} labels; give one each")
        norms = self.observable_norms
        if norms is not None and norms.size not in (1, count):
            raise ValueError(f"measure returned {count} values; give one observable_norm, or one for each")
        log_growth, log_moment, exchanges = _accounts_of_cuts(runs, times)
        flat_norms = None if norms is None else np.resize(norms, times * count)
        return Block(
            values=by_time.mean(axis=0),
            norms=self._overlaps(pairs, times),
            log_scale=np.zeros(times),
            error=np.full(times, float(bool(is_random))),  # no bias bound needs this field
            log_growth=log_growth,
            exchanges=exchanges.astype(np.float32),
            log_overlap_moment=log_moment,
            non_hermitian=is_non_hermitian(self._measure, pairs, values, flat_norms, log_growth.max()),
        )

    def _overlaps(self, pairs: Pairs, times: int) -> Floats:
        if self.overlap is None:
            return np.ones(times)
        overlaps = _measured(self.overlap, pairs, "overlap(bra, ket)").real.mean(axis=0).ravel()
        if overlaps.size != times:
            raise ValueError(f"overlap returned {overlaps.size} values for {times} times; give one for each")
        return np.asarray(overlaps)

    def summarise(self, records: Array, multiple: float = 1) -> Summary:
        """Return the means and their errors. With no log, the floor is one rare sample's effect."""
        summary = super().summarise(records, multiple)
        if summary.rare_level.any():
            return summary
        size = self.statistics.block_size
        samples = multiple * len(records) * size
        norms = (
            np.maximum(1, np.abs(summary.mean)) if self.observable_norms is None else self.observable_norms
        )
        scales = np.abs(summary.mean) if self.observable_norms is None else norms
        log_growth = summary.log_growth[:, None]
        is_random = (summary.error > 0)[:, None] | (log_growth > 0)
        have_agreed = is_random & (summary.scatter <= _ROUNDING * scales)
        # Two trajectories that happen to agree give a value as large as the norm growth.
        pairs = samples * max(1, (size - 1) / 2)
        of_a_pair = np.where(log_growth > math.log(samples), np.exp(np.minimum(log_growth, 700)) / pairs, 0)
        floor = norms * np.maximum(2 * have_agreed / samples, of_a_pair)
        return summary._replace(floor=floor)

    def _run(self, streams: list[np.random.Generator]) -> list[Trajectory]:
        if len(streams) == 1:
            return [self._followed(streams[0])]
        runs = []
        guard = OverwriteGuard()
        for rng in streams:
            runs.append(self._followed(rng))
            guard.watch(runs[-1].state)
        guard.require_intact()
        return runs

    def _followed(self, rng: np.random.Generator) -> Trajectory:
        """Return one of the caller's trajectories, if its cuts suit the pairing."""
        are_unbiased: set[bool] = set()
        token = DRAWS_ARE_UNBIASED.set(are_unbiased)
        try:
            run = _as_trajectory(self.trajectory(rng))
        finally:
            DRAWS_ARE_UNBIASED.reset(token)
        logs = run.cut_logs
        if logs and has_drawn(logs[-1]):
            are_unbiased.add(logs[-1].log_norm_growth > 0)
        if are_unbiased:
            # A cut that loses almost nothing may raise no norm, so one that does decides.
            _require_pairing(self.statistics.block_size > 1, any(are_unbiased))
        return run

    def _measure(self, pairs: Pairs) -> Array:
        return _measured(self.measure, pairs, "measure(bra, ket)").reshape(len(pairs), -1)


def _require_pairing(is_paired: bool, is_unbiased: bool) -> None:
    if is_paired != is_unbiased:
        cuts = (
            "'unbiased', so bra and ket must be two trajectories"
            if is_unbiased
            else "normalised, so bra and ket must be one trajectory"
        )
        raise _WrongPairing(
            f"paired={is_paired} would give a wrong mean, since the cuts are {cuts}; leave out paired, and "
            "give any checkpoint a new name"
        )


def _as_trajectory(returned: Any) -> Trajectory:
    run = returned if isinstance(returned, Trajectory) else Trajectory(returned)
    states = run.state if isinstance(run.state, list | tuple) else [run.state]
    logs = run.cut_logs
    if len(logs) > 1 and len(states) > 1 and states[0] is states[-1] and logs[0] != logs[-1]:
        raise ValueError("the first and the last time have one state object; keep a copy of it at each time")
    own = getattr(run.state, "cut_log", None)
    if run.cut_log is None and isinstance(own, CutLog) and has_drawn(own):
        return Trajectory(run.state, own)
    return run


def _accounts_of_cuts(runs: Sequence[Trajectory], times: int) -> tuple[Floats, Floats, Floats]:
    """Return a block's `log_growth`, `log_overlap_moment` and `exchanges` at each time.

    A trajectory with only one log is taken to have made all its cuts before the first time.
    """
    log_growths, log_moments = np.zeros((2, times, len(runs)))
    exchanges = np.zeros((times, HISTOGRAM_SIZE))
    for column, run in enumerate(runs):
        # Values that are not in rows may be of any time, so the last log serves for them.
        logs = run.cut_logs[-1:] if times == 1 else run.cut_logs
        if len(logs) not in (0, 1, times):
            raise ValueError(f"measure returned {times} rows for {len(logs)} logs; give a log for each time")
        log_growths[:, column] = [log.log_norm_growth for log in logs] or _log_growth(run)
        log_moments[:, column] = list(map(log_overlap_moment, logs)) or math.nan
        exchanges += list(map(histogram_of, logs)) or 0
    has_draws = any(has_drawn(log) for run in runs for log in run.cut_logs)
    with np.errstate(invalid="ignore"):  # a moment that is unknown stays so
        log_growth, log_moment = np.apply_along_axis(log_mean_exp, 2, [log_growths, log_moments])
    return log_growth, log_moment, exchanges if has_draws else np.zeros((times, 0))


def _log_growth(run: Trajectory) -> float:
    growth = float(double_array(run.norm_growth, "norm_growth"))
    if growth <= 0:
        raise ValueError(f"norm_growth must be positive, got {growth}")
    return math.log(growth)


def _measured(function: Callable[[Any, Any], ArrayLike], pairs: Pairs, name: str) -> Array:
    """Return the function's values, with the axes (pair, time, observable)."""
    values = [double_array(function(bra, ket), name) for bra, ket in pairs]
    if values[0].ndim > 2 or values[0].size == 0:
        raise ValueError(f"{name} must return a number, a non-empty 1-D array, or a row for each time")
    return np.array(list(map(np.atleast_2d, values)))


def run(
    trajectory: Callable[[np.random.Generator], Any],
    measure: Callable[[Any, Any], ArrayLike],
    *,
    paired: bool | None = None,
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
        ``measure(bra, ket)`` returns <bra|M|ket> for one or more M. For a time series it returns a row of
        them for each time. Each row has its own floor, if the `Trajectory` has a log for each time.
    paired : bool, optional
        True for "unbiased" trajectories, whose norms must be left as they are: bra and ket are different
        trajectories, in all pairs within a block. False for normalised ones: both are the same. By default
        the trajectory's cuts decide, and it is True if none of them is random.
    overlap : callable, optional
        ``overlap(bra, ket)`` returns <bra|ket>, for each time if there are several. If given, the
        estimate is divided by its mean, with a jackknife error. Needed when the exact state does not
        have unit norm.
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
        Stop once every standard error is at most this, after at least 32 blocks.
        Stop with a warning once the samples show that it is far out of reach.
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
        With 1-D `mean` and `stderr`; for several times they have a row for each, and `times` numbers the
        rows. `bias_bound` is None, as the runner cannot know your trajectory.

    Raises
    ------
    ValueError
        If `trajectory` overwrites a state that it has returned, `measure` is not finite or leaves out a TeNPy
        state's norm, `paired` does not suit the cuts, or the checkpoint is of another problem.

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
    whole_number(block_size, "block_size", 2)
    label_count = None if labels is None else len(labels)
    limits = None if norms is None else np.array([-norms, norms])
    seed = None if rng is None else seed_from(rng)

    def fingerprint(size: int) -> str:
        return f"trajectories, blocks of {size}, overlap {overlap is not None}: {problem}"

    def sample(is_paired: bool) -> Outcome:
        size = int(block_size) if is_paired else 1
        statistics = Statistics(block_size=size, ratio=overlap is not None, limits=limits, dtype=dtype)
        experiment = _UserTrajectories(trajectory, measure, overlap, label_count, norms, statistics)
        store = BlockStore(lambda earlier_version: fingerprint(size), seed, checkpoint)
        outcome = execute(experiment, options, store)
        if outcome.summary.rare_level.any():  # the blocks of a checkpoint have not been checked
            _require_pairing(is_paired, bool(outcome.summary.log_growth.any()))
        if dtype is None and loses_an_imaginary_part(
            outcome.summary.mean, store.first(outcome.blocks), statistics
        ):
            experiment.statistics = dataclasses.replace(statistics, dtype=complex)
            outcome = execute(experiment, options, store)
        return outcome

    is_paired = stored_fingerprint(checkpoint) != fingerprint(1) if paired is None else bool(paired)
    try:
        outcome = sample(is_paired)
    except _WrongPairing:
        if paired is not None or not is_paired:
            raise
        is_paired = False  # which the first trajectory with a random cut has shown
        outcome = sample(is_paired)
    times, count = outcome.summary.mean.shape
    emit_warnings(outcome.warnings)
    return outcome.result(
        (slice(None) if times > 1 else 0, slice(None)),
        bias_bound=None,
        method="paired" if is_paired else "unpaired",
        labels=tuple(map(str, range(count) if labels is None else labels)),
        times=np.arange(float(times)) if times > 1 else None,
    )
