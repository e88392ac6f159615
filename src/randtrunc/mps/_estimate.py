"""Expectation values with error bars, at a fixed bond dimension."""

import dataclasses
import hashlib
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._base.checks import one_of, whole_number
from .._base.files import PathLike
from .._base.linalg import one_blas_thread
from .._base.names import DESIGNS, METHODS, DesignName, Method
from .._base.types import Array, Floats, Seed
from ..montecarlo import Result
from ..montecarlo._blocks import Job
from ..montecarlo._checkpoint import Progress
from ..montecarlo._runner import Plan, execute
from ._circuit import Circuit
from ._contraction import Contraction
from ._evolution import Truncation
from ._observables import Observable, Operator, parse_observables
from ._quantum_circuit import is_quantum_circuit, to_circuit
from ._simulation import Leg, Simulation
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
        or a pair (Hermitian matrix, sites).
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
        If there are under 16 blocks, `norm_growth` exceeds the samples, the cuts made under 25 random
        exchanges in all, or the target was missed.

    Notes
    -----
    With gates that are not unitary, the estimate is a ratio with a jackknife error. No bound on its bias
    is proven once anything is cut, and `bias_bound` is then None.

    Examples
    --------
    >>> import randtrunc as rt
    >>> state = rt.mps.MPS.from_dense([0.8, 0, 0, 0.6])
    >>> result = rt.mps.estimate(state, ["X0 X1"], max_bond=1, samples=2048, rng=0)
    >>> result.mean.round(1).tolist()  # exactly 0.96; plain truncation gives 0
    [1.0]
    """
    plan = Plan(samples, target_error, workers, executor, progress)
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
    fingerprint = "" if checkpoint is None else _fingerprint(settings, state, circuit, operators)
    done = Progress(fingerprint, rng, checkpoint)

    unitary = all(step.unitary for steps in stages for step in steps)
    chain = dataclasses.replace(state._chain.copy(), log_norm=0.0)
    simulation = Simulation(
        chain, list(map(Leg, stages)), Contraction(operators, len(state)), truncation, method, design, unitary
    )
    with one_blas_thread():
        simulation.skip_shared_part()
        random = bool(simulation.legs)
        if random and most_forks:
            simulation.plan_forks(most_forks)
    # Only then is the mean overlap of two trajectories known to be exactly 1.
    known_norm = random and unitary and method == "unbiased" and cutoff == 0
    limits = np.array([(operator.lowest, operator.highest) for operator in operators]).T
    job = Job(
        simulation,
        block_size=block_size if random and method == "unbiased" else 1,
        estimator="mean" if unitary else "ratio",
        limits=limits if known_norm else None,
        times=max(1, times.size),
        deterministic=not random,
    )
    outcome = execute(job, plan, done)

    bound = _bias_bound(outcome.summary.error, limits, method, unitary)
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


def _bias_bound(error: Floats, limits: Floats, method: Method, unitary: bool) -> Floats | None:
    if not unitary and error.any():
        return None
    lowest, highest = limits
    if method == "unbiased":
        # The mean trajectory is within `error` of the exact unit vector, and appears as bra and as ket.
        error = np.minimum(error, 1e100)
        return np.outer(error * (2 + error), np.maximum(-lowest, highest))
    return np.outer(np.minimum(error, 1), highest - lowest)


def _fingerprint(settings: str, state: MPS, circuit: Circuit, operators: list[Operator]) -> str:
    digest = hashlib.sha256(f"{settings} {circuit._snapshots}".encode())

    def add(label: object, array: Array) -> None:
        # Rounded, so that the last digits of another machine's LAPACK do not make it another problem.
        scale = float(np.abs(array).max()) or 1.0
        rounded = np.round(array.astype(complex) / scale, 11) + 0j
        digest.update(f"{label} {array.shape} {scale:.10e}".encode() + rounded.astype("<c16").tobytes())

    for tensor in state._chain.tensors:
        add("tensor", tensor)
    for matrix, sites in circuit._gates:
        add(sites, matrix)
    for index, operator in enumerate(operators):
        for weight, factors in operator.terms:
            digest.update(f"term {index} {weight:.11e}".encode())
            for site, matrix in factors:
                add(site, matrix)
    return digest.hexdigest()
