"""Expectation values with error bars, at a fixed bond dimension."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._base.checks import one_of, whole_number
from .._base.files import PathLike
from .._base.linalg import one_blas_thread
from .._base.names import DESIGNS, METHODS, DesignName, Method
from .._base.types import Array, Floats, Seed
from .._circuits.planning import Strategy
from ..montecarlo._engine import BlockStore, Experiment, Result, RunOptions, Statistics, announce, execute
from ._amplification import Amplification, rounding_doubts
from ._chain import Chain
from ._circuit import Circuit, as_circuit
from ._contraction import Contraction
from ._evolution import Truncation
from ._fingerprint import fingerprint
from ._observables import Observable, Operator, at_places, measured_sites, parse_observables
from ._pilot import Course, choose_course, course_of
from ._simulation import Segment, Simulation
from ._state import MPS, as_state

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
    state = as_state(state)
    circuit = as_circuit(circuit, state)._valid_from(state)
    start = dataclasses.replace(circuit._start(state), log_norm=0.0)
    times = np.array([time for _, time in circuit._snapshots])
    operators, single = parse_observables(observables, state.dims)
    settings = f"mps {method} {design} {int(max_bond)} {float(cutoff)!r} {block_size} {most_forks}"
    store = BlockStore(functools.partial(fingerprint, settings, state, circuit, operators), rng, checkpoint)

    limits = np.array([(operator.lowest, operator.highest) for operator in operators], complex).T
    with one_blas_thread():
        course = _course(circuit, start, operators, truncation, method, store)
        stretch = course.stretch
        unitary = stretch is not None
        probe = None if unitary else Amplification(course.start, course.stages, truncation)
        simulation = _simulation(course, operators, state.dims, truncation, method, design)
        simulation.skip_shared_part()
        random = bool(simulation.segments)
        if random and most_forks:
            simulation.plan_forks(most_forks)
        paired = random and method == "unbiased"
        statistics = Statistics(
            block_size=block_size if paired else 1,
            ratio=stretch != 0 and not (paired and unitary),
            limits=limits,
            unit_norm=paired and unitary and cutoff == 0,
            log_reach=probe.log_reach_of_exchanges() if probe and random else None,
            dtype=float if all(operator.is_hermitian for operator in operators) else complex,
            deterministic=not random,
        )
        outcome = execute(Experiment(simulation, statistics), options, store)
        error = outcome.summary.error
        if probe is None:
            bound: Floats | None = _bias_bound(error, limits, method, stretch or 0.0, paired)
        else:
            rounding = probe.rounding_error(outcome.summary.log_norm, is_cut=bool(error.any()))
            outcome = outcome._replace(doubts=outcome.doubts + rounding_doubts(rounding))
            bound = None if error.any() else np.outer(rounding, np.abs(limits[1] - limits[0]))
    if circuit._has_layout and not all(operator.is_qiskits for operator in operators):
        outcome = outcome._replace(doubts=(*outcome.doubts, _LAYOUT_DOUBT))
    announce(outcome.doubts)
    axes = (slice(None) if times.size else 0, 0 if single else slice(None))
    return outcome.result(
        axes,
        bias_bound=None if bound is None else bound[axes],
        method=method,
        labels=tuple(operator.label for operator in operators),
        times=times if times.size else None,
    )


def _course(
    circuit: Circuit,
    start: Chain,
    operators: list[Operator],
    truncation: Truncation,
    method: Method,
    store: BlockStore,
) -> Course:
    """Another route cuts elsewhere and has another bias, so a checkpoint keeps the one it began with."""
    if store.count and "routing" not in store.notes:
        store.notes = {"routing": "swap back", "order": list(range(len(start.tensors)))}
    if store.notes:
        version = 1 if store.notes["routing"] == "swap back" else store.notes.get("reading", 2)
        circuit = circuit._as_in_version(version)
    planner = circuit._planner(start, measured_sites(operators))
    if store.notes:
        strategy = Strategy(store.notes["routing"], tuple(store.notes["order"]))
        return course_of(planner.plan(strategy), planner, start, truncation)
    course = choose_course(planner, start, truncation, method, many_runs=True)
    store.notes = course.strategy._asdict() | {"reading": 3}
    return course


def _simulation(
    course: Course,
    operators: list[Operator],
    dims: Sequence[int],
    truncation: Truncation,
    method: Method,
    design: DesignName,
) -> Simulation:
    contractions: dict[int, Contraction] = {}
    for places in course.places:
        if id(places) not in contractions:
            moved = [at_places(operator, places, dims) for operator in operators]
            contractions[id(places)] = Contraction(moved, len(course.start.tensors))
    chain, stages, log = course.resumed()
    segments = [Segment(steps, contractions[id(at)]) for steps, at in zip(stages, course.places, strict=True)]
    return Simulation(chain, segments, truncation, method, design, course.stretch is not None, log)


def _bias_bound(error: Floats, limits: Array, method: Method, stretch: float, paired: bool) -> Floats:
    """`error` is the mean sum over the cuts, and the gates change no norm by more than e^`stretch`."""
    lowest, highest = limits
    error = np.minimum(error, 1e100) * math.exp(4 * stretch)
    if method != "unbiased":
        return np.outer(np.minimum(error, 1), np.abs(highest - lowest))
    # The mean trajectory is within `error` of the exact unit vector, and appears as bra and as ket.
    relative = error * (2 + error)
    if paired:
        # The exact squared norm is taken for 1, both in the value and in the control variate.
        relative = relative + 2 * math.expm1(2 * stretch)
    return np.outer(relative, (np.abs(highest - lowest) + np.abs(highest + lowest)) / 2)
