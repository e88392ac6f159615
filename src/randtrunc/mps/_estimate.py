"""Expectation values with error bars, at a fixed bond dimension."""

import dataclasses
import functools
from concurrent.futures import Executor

from .._base.files import PathLike
from .._base.linalg import one_blas_thread
from .._base.names import DesignName, Method
from .._base.types import Seed
from ..montecarlo._result import Result, emit_warnings
from ..montecarlo._runner import RunOptions
from ..montecarlo._store import BlockStore
from ..typing import CircuitLike, ObservablesLike
from ._chains.evolution import checked_settings
from ._chains.operators import parse_observables
from ._circuit import as_program
from ._expectations import checked_splitting, run_an_estimate
from ._mps import MPS, as_state, chain_of
from ._plans import joined_to
from ._resume import fingerprint, has_only_plain_runs, keep_result, kept_result, notes_of, resume_runs
from ._totals import sample_and_sum


def estimate(
    state: MPS,
    observables: ObservablesLike,
    *,
    circuit: CircuitLike | None = None,
    max_bond: int | None = None,
    method: Method = "unbiased",
    design: DesignName = "pivotal",
    cutoff: float = 0.0,
    cones: bool | None = None,
    samples: int | None = None,
    target_error: float | None = None,
    block_size: int = 8,
    branches: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    budget: float | None = None,
) -> Result:
    """Estimate observables of the normalised state after `circuit`, with no bond above `max_bond`.

    Parameters
    ----------
    state : MPS or qiskit.quantum_info.Statevector
        The initial state, of any norm. If its bonds are too large, it is compressed first.
    observables : observable or list of them
        Each is a Pauli string or sum ("Z4 Z5", "0.5 X0 X1 - Z2", or "IZZ" with site 0 rightmost), a dict
        from Pauli strings to weights, a sum that `randtrunc.io.read_state` has read, a pair (matrix, sites),
        or a Qiskit operator, whose qubit i is site i.
        If one is not Hermitian, the means are complex.
    circuit : Circuit or qiskit.QuantumCircuit, optional
        With snapshots, the results gain a first axis for their times.
    max_bond : int, optional
        The largest bond dimension that is kept. By default you get the best answer within `budget`: exact
        if a state vector fits, and otherwise plain truncation at the largest bond that does, with an estimate
        of its error as `stderr`. `method` takes over only if its samples fit too, and are expected to be
        closer. The result's `route` says which it was.
    budget : float, optional
        About how many seconds to spend when there is no `max_bond`. The default is 60. They are counted from
        the sizes of the arrays and not by a clock, so a slower machine takes longer to give the same result.
    method : {"unbiased", "trace", "robustness", "top"}
        "unbiased" measures between independent trajectories and has only a statistical error. The others
        are biased, by at most `bias_bound`. "top" is plain truncation, and runs once.
    design : {"pivotal", "systematic", "maxent"}
        How each cut draws its subset.
    cutoff : float
        Before each draw, the smallest Schmidt values are dropped outright while their squares sum to at
        most this share of the total. That is a bias, and is counted in `bias_bound`.
    cones : bool, optional
        Whether groups of terms run apart, each in its own light cone. By default they do if their cones are
        small and one run for all is not exact. A cone needs unitary gates.
    branches : int
        A power of two. Each trajectory forks into up to this many copies where the cuts get noisy, so
        the quiet early part is run once. A sample then costs more and has less variance. It pays in
        quenches, and holds 1 + log2(branches) times as many states.
    samples, target_error, block_size, rng, workers, executor, checkpoint, progress
        As in `randtrunc.montecarlo.run`.

    Returns
    -------
    randtrunc.montecarlo.Result
        The means, their error bars and bias bounds, and the route that was taken.

    Raises
    ------
    ValueError
        If an observable or an option is bad, both `max_bond` and `budget` are given, the circuit has other
        sites than the state or a layout that makes a site number ambiguous, or the checkpoint is of another
        problem. If no bond is named, and the budget leaves a value with no signal or misses `target_error`.
        If gates that are not unitary magnify rounding too much, or the noise passes the range of float64.

    Warns
    -----
    randtrunc.montecarlo.ErrorBarWarning
        If a named bond misses the target, or leaves an error bar wider than its observable's range.
    UserWarning
        Before the work starts, if even the cheapest route with any meaning is past the budget.

    Notes
    -----
    With gates that are not unitary, the estimate is a ratio with a jackknife error. No bound on its bias
    is proven once anything is cut, and `bias_bound` is then None. With nothing cut it allows for rounding,
    as magnified in probe runs.

    Examples
    --------
    >>> import randtrunc as rt
    >>> state = rt.mps.MPS.from_dense([0.8, 0, 0, 0.6])
    >>> result = rt.mps.estimate(state, ["X0 X1"], max_bond=1, samples=2048, rng=0)
    >>> result.mean.round(1).tolist()  # exactly 0.96; plain truncation gives 0
    [1.0]
    """
    options = RunOptions(samples, target_error, workers, executor, progress)
    settings = checked_settings(max_bond, method, design, cutoff, block_size, branches, budget)
    splitting = checked_splitting(cones)
    state = as_state(state)
    initial = dataclasses.replace(chain_of(state), log_norm=0.0, work=0.0, widest=1)
    program, chain = joined_to(as_program(circuit, state.dims), initial)
    operators, shape = parse_observables(observables, state.dims)
    is_laid_out = program.source is not None and program.source.has_layout
    if is_laid_out and not all(operator.is_from_qiskit for operator in operators):
        raise ValueError(
            "the circuit's layout moves its qubits, so a site number could mean a qubit before or after "
            "that; pass the circuit as it was, or a SparsePauliOp after apply_layout(circuit.layout)"
        )
    known_by = functools.partial(fingerprint, settings.stored_identity, initial, program, operators)
    store = BlockStore(known_by, rng, checkpoint)

    request = [
        settings.budget,
        target_error and float(target_error),
        cones,
        list(shape),
        [operator.label for operator in operators],
    ]
    if (result := kept_result(store, request, program.times)) is None:
        with one_blas_thread():
            if max_bond is None and has_only_plain_runs(store.notes):
                store.clear()  # it holds no samples, and its bond was picked for another target
            errors = None
            if store.count:
                runs = resume_runs(program, chain, operators, settings, store.notes)
            else:
                runs, errors = run_an_estimate(program, chain, operators, settings, splitting, options)
                store.notes = notes_of(runs)
            result = sample_and_sum(runs, program, operators, settings, options, store, errors, shape)
        if checkpoint is not None and not any(run.is_random for run in runs):
            keep_result(store, request, result)
    emit_warnings(result.warnings)
    return result
