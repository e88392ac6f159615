"""Expectation values with error bars, at a fixed bond dimension."""

import dataclasses
import functools
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._base.checks import one_of, whole_number
from .._base.files import PathLike
from .._base.linalg import one_blas_thread
from .._base.names import DESIGNS, METHODS, DesignName, Method
from .._base.types import Seed
from .._circuits.planning import Planner, Strategy
from ..montecarlo._engine import BlockStore, Experiment, Result, RunOptions, announce, execute
from . import _old_checkpoints as old
from ._circuit import Circuit, as_program
from ._evolution import Truncation
from ._fingerprint import fingerprint
from ._observables import Observable, Operator, measured_sites, parse_observables
from ._pilot import Course, choose_course, course_of
from ._runs import Run, Settings, measurement_of
from ._start import Start, start_of
from ._state import MPS, as_state, chain_of

_MOST_BRANCHES = 1024
_LAYOUT_DOUBT = (
    "the circuit was transpiled and its layout moves qubits, but site numbers mean the physical ones; pass "
    "a SparsePauliOp after apply_layout(circuit.layout), or the circuit as it was"
)


def estimate(
    state: MPS,
    observables: Observable | Sequence[Observable],
    *,
    circuit: Circuit | Any = None,
    max_bond: int,
    method: Method = "unbiased",
    design: DesignName = "pivotal",
    cutoff: float = 0.0,
    samples: int | None = None,
    target_error: float | None = None,
    block_size: int = 8,
    branches: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Result:
    """Estimate observables of the normalised state after `circuit`, with no bond above `max_bond`.

    Parameters
    ----------
    state : MPS or qiskit.quantum_info.Statevector
        The initial state, of any norm. If its bonds are too large, it is compressed first.
    observables : observable or list of them
        Each is a Pauli string or sum ("Z4 Z5", "0.5 X0 X1 - Z2"), a dict from Pauli strings to weights,
        or a pair (matrix, sites), or a Qiskit operator, whose qubit i is site i.
        If one is not Hermitian, the means are complex.
    circuit : Circuit or qiskit.QuantumCircuit, optional
        With snapshots, the results gain a first axis for their times.
    max_bond : int
        The largest bond dimension that is kept.
    method : {"unbiased", "trace", "robustness", "top"}
        "unbiased" measures between independent trajectories and has only a statistical error. The others
        are biased, by at most `bias_bound`. "top" is plain truncation, and runs once.
    design : {"pivotal", "systematic", "maxent"}
        How each cut draws its subset.
    cutoff : float
        Before each draw, the smallest Schmidt values are dropped outright while their squares sum to at
        most this share of the total. That is a bias, and is counted in `bias_bound`.
    branches : int
        A power of two. Each trajectory forks into up to this many copies where the cuts get noisy, so
        the quiet early part is run once. A sample then costs more and has less variance. It pays in
        quenches, and holds 1 + log2(branches) times as many states.
    samples, target_error, block_size, rng, workers, executor, checkpoint, progress
        As in `randtrunc.montecarlo.run`.

    Returns
    -------
    randtrunc.montecarlo.Result

    Raises
    ------
    ValueError
        If an observable or an option is bad, the circuit has other sites than the state, or the checkpoint is
        of another problem.

    Warns
    -----
    randtrunc.montecarlo.ErrorBarWarning
        If there are under 16 blocks, an error bar is wider than its observable's range, gates that are not
        unitary magnify rounding, or the target was missed.

    Notes
    -----
    With gates that are not unitary, the estimate is a ratio with a jackknife error. No bound on its bias
    is proven once anything is cut, and `bias_bound` is then None. With nothing cut it allows for rounding,
    as magnified in a probe run.

    Examples
    --------
    >>> import randtrunc as rt
    >>> state = rt.mps.MPS.from_dense([0.8, 0, 0, 0.6])
    >>> result = rt.mps.estimate(state, ["X0 X1"], max_bond=1, samples=2048, rng=0)
    >>> result.mean.round(1).tolist()  # exactly 0.96; plain truncation gives 0
    [1.0]
    """
    options = RunOptions(samples, target_error, workers, executor, progress)
    one_of(method, "method", METHODS)
    one_of(design, "design", DESIGNS)
    truncation = Truncation(whole_number(max_bond, "max_bond"), cutoff)
    block_size = whole_number(block_size, "block_size", 2)
    most_forks = whole_number(branches, "branches").bit_length() - 1
    if branches != 2**most_forks or branches > _MOST_BRANCHES:
        raise ValueError(f"branches must be a power of two, at most {_MOST_BRANCHES}; got {branches}")
    settings = Settings(truncation, method, design, block_size, most_forks)
    state = as_state(state)
    initial = dataclasses.replace(chain_of(state), log_norm=0.0)
    start = start_of(as_program(circuit, state.dims), initial)
    operators, single = parse_observables(observables, state.dims)
    known_by = functools.partial(fingerprint, str(settings), initial, start.program, operators)
    store = BlockStore(known_by, rng, checkpoint)

    with one_blas_thread():
        if store.count:
            course = _resumed_course(start, operators, settings, store.notes)
        else:
            planner = _planner(start, operators)
            course = choose_course(planner, start.chain, truncation, method, many_runs=True)
            store.notes = {"strategy": course.strategy}
        run = Run(course, measurement_of(operators, course, state.dims), settings)
        outcome = execute(Experiment(run.simulation, run.statistics()), options, store)
        bias = run.bias(outcome.summary)
    doubts = outcome.doubts + bias.doubts
    if start.program.has_layout and not all(operator.is_qiskits for operator in operators):
        doubts += (_LAYOUT_DOUBT,)
    announce(doubts)
    times = np.array([snapshot.time for snapshot in start.program.snapshots])
    axes = (slice(None) if times.size else 0, 0 if single else slice(None))
    return outcome._replace(doubts=doubts).result(
        axes,
        bias_bound=None if bias.bound is None else bias.bound[axes],
        method=method,
        labels=tuple(operator.label for operator in operators),
        times=times if times.size else None,
    )


def _planner(start: Start, operators: list[Operator]) -> Planner:
    return Planner(start.scope(is_whole=False).narrowed(measured_sites(operators)))


def _resumed_course(
    start: Start, operators: list[Operator], settings: Settings, notes: dict[str, Any]
) -> Course:
    version = old.first_version(notes)
    start = start._replace(program=old.program_in_version(start.program, version))
    planner = _planner(start, operators)
    if version == 1:
        plan = old.version_1_plan(start.program)
    elif version == 2:
        plan = planner.plan(old.version_2_strategy(notes))
    else:
        routing, order = notes["strategy"]
        plan = planner.plan(Strategy(routing, tuple(order)))
    return course_of(plan, planner, start.chain, settings.truncation)
