"""Expectation values with error bars, at a fixed bond dimension."""

import dataclasses
import functools
import itertools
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
from ..montecarlo._engine import BlockStore, Experiment, Result, RunOptions, Statistics, announce, execute
from ._amplification import Amplification, rounding_doubts
from ._circuit import Circuit
from ._contraction import Contraction
from ._evolution import Truncation
from ._fingerprint import fingerprint
from ._observables import Observable, parse_observables
from ._program import log_stretch
from ._quantum_circuit import is_quantum_circuit, to_circuit
from ._simulation import Segment, Simulation
from ._state import MPS

_MOST_BRANCHES = 1024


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
    state : MPS
        The initial state, of any norm. If its bonds are too large, it is compressed first.
    observables : observable or list of them
        Each is a Pauli string or sum ("Z4 Z5", "0.5 X0 X1 - Z2"), a dict from Pauli strings to weights,
        or a pair (matrix, sites). If one is not Hermitian, the means are complex.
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
    circuit = _as_circuit(circuit, state)
    times = np.array([time for _, time in circuit._snapshots])
    stages = circuit._stages(state, truncation, to_the_end=times.size == 0)
    operators, single = parse_observables(observables, state.dims)
    settings = f"mps {method} {design} {int(max_bond)} {float(cutoff)!r} {block_size} {most_forks}"
    store = BlockStore(functools.partial(fingerprint, settings, state, circuit, operators), rng, checkpoint)

    stretch = log_stretch(itertools.chain(*stages), len(circuit._gates))
    unitary = stretch is not None
    chain = dataclasses.replace(state._chain.copy(), log_norm=0.0)
    probe = None if unitary else Amplification(chain, stages, truncation)
    contraction = Contraction(operators, len(state))
    simulation = Simulation(
        chain, list(map(Segment, stages)), contraction, truncation, method, design, unitary
    )
    limits = np.array([(operator.lowest, operator.highest) for operator in operators], complex).T
    with one_blas_thread():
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
    announce(outcome.doubts)
    axes = (slice(None) if times.size else 0, 0 if single else slice(None))
    return outcome.result(
        axes,
        bias_bound=None if bound is None else bound[axes],
        method=method,
        labels=tuple(operator.label for operator in operators),
        times=times if times.size else None,
    )


def _as_circuit(circuit: Any, state: MPS) -> Circuit:
    if circuit is None:
        # Any circuit will do for a state of the wrong type: it is the circuit that refuses it.
        return Circuit(len(state), dims=state.dims) if isinstance(state, MPS) else Circuit(1)
    if is_quantum_circuit(circuit):
        return to_circuit(circuit)
    if not isinstance(circuit, Circuit):
        raise TypeError(f"circuit must be a Circuit or a Qiskit QuantumCircuit, not {type(circuit).__name__}")
    return circuit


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
