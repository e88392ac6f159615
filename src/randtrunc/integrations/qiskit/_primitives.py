"""Qiskit's Estimator and Sampler, version 2, on a matrix product state."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._base.checks import seed_from, whole_number
from ..._base.extras import SimulatorPrimitive, needs_extra
from ..._base.linalg import one_blas_thread
from ..._base.messages import warn_the_caller
from ..._base.names import DesignName, Method
from ..._base.progress import progress_bar
from ..._base.types import Floats, Indices, Seed
from ..._circuits.programs import Program
from ..._paulis.observables import listed
from ...montecarlo._result import Result, emit_warnings
from ...montecarlo._runner import RunOptions
from ...mps._bitstrings import draw_shots, require_a_distribution
from ...mps._chains.evolution import Settings, checked_settings
from ...mps._circuit import Circuit, to_qiskit
from ...mps._parameter_sets import estimate_each

with needs_extra("qiskit"):
    from qiskit import primitives
    from qiskit.primitives.containers.estimator_pub import EstimatorPub
    from qiskit.primitives.containers.sampler_pub import SamplerPub
    from qiskit.quantum_info import SparseObservable, SparsePauliOp

    from ..._circuits.qiskit_reader import program_from, stacked_program
    from ._job import CancellableJob

_DROPPED_BY_QISKIT = 1e-8
_SETS_AT_A_TIME = 128  # parameter sets that run side by side; more would share no further overhead


def _with_a_qiskit_circuit(pub: Any) -> Any:
    """Return the pub with a `QuantumCircuit` in the place of what `read_qasm` returns."""
    if isinstance(pub, Circuit):
        return to_qiskit(pub)
    if isinstance(pub, tuple | list) and pub and isinstance(pub[0], Circuit):
        return (to_qiskit(pub[0]), *pub[1:])
    return pub


def _observables_of(pub: Any, given: Any) -> list[Any]:
    """Return a pub's observables in one list. `given` is what the caller wrote for that pub.

    Qiskit drops coefficients of up to 1e-8 as it makes a pub, so an operator that has any is taken as given.
    """
    qubits = pub.circuit.num_qubits
    kept = np.asarray(pub.observables).ravel()
    observables = [SparseObservable.from_list(list(terms.items()), num_qubits=qubits) for terms in kept]
    written = [] if isinstance(given, EstimatorPub) else listed(given[1])[0]
    for position, own in enumerate(written if len(written) == len(observables) else []):
        if not _has_tiny_terms(own):
            continue
        if isinstance(own, Mapping):
            terms = (SparseObservable(word) * weight for word, weight in own.items())
            own = sum(terms, SparseObservable.zero(qubits))
        observables[position] = SparseObservable(own)
        observables[position].coeffs[:] = observables[position].coeffs[:].real
    return observables


def _has_tiny_terms(observable: Any) -> bool:
    if isinstance(observable, Mapping):
        return any(abs(weight) <= _DROPPED_BY_QISKIT for weight in observable.values())
    is_a_sum = isinstance(observable, SparsePauliOp | SparseObservable)
    return is_a_sum and bool((abs(observable.coeffs[:]) <= _DROPPED_BY_QISKIT).any())


def _programs(circuit: Any, values: Floats) -> Iterator[tuple[Program, int]]:
    """Yield programs for the rows of `values` in turn, each with the number of rows that it stands for."""
    for start in range(0, len(values), _SETS_AT_A_TIME):
        rows = values[start : start + _SETS_AT_A_TIME]
        together = stacked_program(circuit, rows) if len(rows) > 1 else None
        if together is not None:
            yield together, len(rows)
            continue
        for row in rows:
            bound = circuit.assign_parameters(row) if row.size else circuit
            yield program_from(bound), 1


class _Primitive(SimulatorPrimitive):
    _settings: Settings

    def __init__(self, rng: Seed) -> None:
        self._rng = np.random.default_rng(rng)

    def _identify(self, name: str, **options: object) -> None:
        """Note the options that a checkpoint knows this primitive by, and those that its repr shows."""
        settings = self._settings
        options |= {} if settings.budget is None else {"budget": settings.budget}
        listed = ", ".join(f"{option}={value}" for option, value in options.items())
        self._stored_identity = f"{name}({settings.stored_identity}, {listed})"
        self._shown = {
            "max_bond": settings.max_bond,
            "method": settings.method,
            "design": settings.design,
            "cutoff": settings.cutoff,
            **options,
        }

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._shown.items())})"
        )

    def _submit(self, run_pub: Any, pubs: list[Any]) -> Any:
        # Seeds are taken here, so that jobs which overlap in time are repeatable.
        streams = [np.random.default_rng(seed_from(self._rng)) for _ in pubs]
        return CancellableJob(
            lambda: primitives.PrimitiveResult(list(map(run_pub, pubs, streams)), metadata={"version": 2})
        )


class Estimator(_Primitive, primitives.BaseEstimatorV2):
    """A Qiskit estimator that runs `randtrunc.mps.estimate`.

    The exact value lies within about ``bias_bound + 2 * stds``. With no `max_bond` the result is often plain
    truncation. `stds` then estimates its error, and the job fails if that leaves no signal or misses the
    precision.

    Each result's metadata has `bias_bound` and `scatter`, shaped like `evs`; `route`, `method`,
    `norm_growth`, `samples` and `max_bond`, shaped like the parameter values; and `warnings`. They are as in
    a `montecarlo.Result`.

    Parameters
    ----------
    max_bond : int, optional
        The largest bond dimension. By default it picks itself, as in `randtrunc.mps.estimate`.
    method : {"unbiased", "trace", "robustness", "top"}
        How to cut.
    rng : None, int or Generator
        Repeats a whole sequence of jobs. Every circuit has a stream of its own.
    default_precision : float
        The target error where neither a pub nor `run` gives one. With 0, `samples` are taken.
    budget : float, optional
        About how many seconds to spend on each circuit and parameter set, with no `max_bond`. The default is
        60.
    design, cutoff, cones, samples, block_size, branches, workers, executor, progress
        As in `randtrunc.mps.estimate`.

    Raises
    ------
    ValueError
        If an option is out of range.

    Examples
    --------
    >>> import qiskit, randtrunc as rt
    >>> circuit = qiskit.QuantumCircuit(60)
    >>> _ = circuit.h(0), circuit.cx(0, range(1, 60))
    >>> job = rt.integrations.qiskit.Estimator().run([(circuit, ["X" * 60, "I" * 59 + "Z"])])
    >>> abs(job.result()[0].data.evs).round(12).tolist()
    [1.0, 0.0]
    """

    def __init__(
        self,
        max_bond: int | None = None,
        method: Method = "unbiased",
        rng: Seed = None,
        *,
        default_precision: float = 0.0,
        design: DesignName = "pivotal",
        cutoff: float = 0.0,
        samples: int | None = None,
        block_size: int = 8,
        branches: int = 1,
        workers: int | None = None,
        executor: Any = None,
        cones: bool | None = None,
        progress: bool = True,
        budget: float | None = None,
    ) -> None:
        super().__init__(rng)
        self._settings = checked_settings(max_bond, method, design, cutoff, block_size, branches, budget)
        self._options = RunOptions(samples, default_precision or None, workers, executor, progress)
        self._default_precision = default_precision
        self._cones = cones
        self._identify("Estimator", samples=self._options.samples, cones=self._cones)

    @property
    def default_precision(self) -> float:
        """The target error where neither a pub nor `run` gives one."""
        return self._default_precision

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        """Start estimating.

        Parameters
        ----------
        pubs : iterable
            Tuples (circuit, observables, parameter values, precision), as Qiskit broadcasts them.
        precision : float, optional
            The standard error to reach, for pubs that give none.

        Returns
        -------
        qiskit.primitives.PrimitiveJob
            Its `cancel` stops the work, even once that has begun.
        """
        precision = self._default_precision if precision is None else precision
        given = list(map(_with_a_qiskit_circuit, pubs))
        coerced = [EstimatorPub.coerce(pub, precision) for pub in given]
        observables = map(_observables_of, coerced, given)
        return self._submit(self._run_pub, list(zip(coerced, observables, strict=True)))

    def _results(
        self, pub: Any, observables: list[Any], rng: np.random.Generator
    ) -> Iterator[tuple[int, Indices, Result]]:
        """Yield, for each parameter set, its flat index, those of its entries in the pub, and their
        estimates.
        """
        bindings = pub.parameter_values
        binding_at, observable_at = (
            np.broadcast_to(np.arange(each.size).reshape(each.shape), pub.shape).ravel()
            for each in (bindings, pub.observables)
        )
        if not binding_at.size:
            return
        entries = np.argsort(binding_at, kind="stable").reshape(bindings.size, -1)
        # Parameter sets that measure the same observables share their plans.
        sweeps: dict[tuple[int, ...], list[int]] = {}
        for number, own in enumerate(entries):
            sweeps.setdefault(tuple(observable_at[own].tolist()), []).append(number)
        values = bindings.as_array(pub.circuit.parameters).reshape(bindings.size, pub.circuit.num_parameters)
        options = dataclasses.replace(self._options, target_error=pub.precision or None)
        for measured, numbers in sweeps.items():
            wanted = [observables[i] for i in measured]
            results = itertools.chain.from_iterable(
                estimate_each(program, members, wanted, self._settings, self._cones, options, rng)
                for program, members in _programs(pub.circuit, values[numbers])
            )
            for number, result in zip(
                progress_bar(numbers, "parameter sets", options.progress), results, strict=True
            ):
                yield number, entries[number], result

    def _run_pub(self, task: tuple[Any, list[Any]], rng: np.random.Generator) -> Any:
        pub, observables = task
        evs, stds, scatter, bounds = np.zeros((4, pub.size))
        growth = np.ones(pub.parameter_values.shape)
        samples = np.zeros(growth.shape, int)
        bonds = np.zeros(growth.shape, int)
        methods = np.full(growth.shape, self._settings.method, object)
        routes = np.full(growth.shape, "", object)
        warnings: list[str] = []
        with one_blas_thread():
            for number, entries, result in self._results(pub, observables, rng):
                evs[entries] = result.mean
                stds[entries] = result.stderr
                scatter[entries] = result.scatter
                bounds[entries] = np.inf if result.bias_bound is None else result.bias_bound
                growth.flat[number] = result.norm_growth
                samples.flat[number] = result.samples
                bonds.flat[number] = result.max_bond
                methods.flat[number] = result.method
                routes.flat[number] = result.route
                warnings += result.warnings
        emit_warnings(dict.fromkeys(warnings))
        metadata = {
            "target_precision": pub.precision,
            "circuit_metadata": pub.circuit.metadata,
            "bias_bound": bounds.reshape(pub.shape),
            "scatter": scatter.reshape(pub.shape),
            "route": routes.astype(str),
            "method": methods.astype(str),
            "norm_growth": growth,
            "samples": samples,
            "max_bond": bonds,
            "warnings": tuple(dict.fromkeys(warnings)),
        }
        data = primitives.DataBin(evs=evs.reshape(pub.shape), stds=stds.reshape(pub.shape), shape=pub.shape)
        return primitives.PubResult(data, metadata)


class Sampler(_Primitive, primitives.BaseSamplerV2):
    """A Qiskit sampler that shares its shots among randomly truncated trajectories.

    Each result's metadata has `total_variation_bound`, `route`, `trajectories` and `max_bond`, shaped like
    the parameter values, and `warnings`. The bound is on the distance between any one shot's distribution and
    the exact one.

    Parameters
    ----------
    max_bond : int, optional
        The largest bond dimension. By default it picks itself, as in `randtrunc.mps.estimate`. The job then
        fails if the cuts lose more than 0.001 of the weight.
    method : {"trace", "robustness", "top"}
        How to cut.
    trajectories : int
        The most to run for a circuit. One is enough for "top", and where nothing is cut.
    rng : None, int or Generator
        Repeats a whole sequence of jobs. Every circuit has a stream of its own.
    default_shots : int
        Where neither a pub nor `run` gives a number.
    budget : float, optional
        About how many seconds to spend on each circuit and parameter set, with no `max_bond`. The default is
        60.
    design, cutoff, progress
        As in `randtrunc.mps.estimate`.

    Raises
    ------
    ValueError
        If the method is "unbiased", or an option is out of range.

    Examples
    --------
    >>> import qiskit, randtrunc as rt
    >>> circuit = qiskit.QuantumCircuit(3)
    >>> _ = circuit.x(0), circuit.measure_all()
    >>> rt.integrations.qiskit.Sampler().run([circuit], shots=10).result()[0].data.meas.get_counts()
    {'001': 10}
    """

    def __init__(
        self,
        max_bond: int | None = None,
        method: Method = "trace",
        trajectories: int = 256,
        rng: Seed = None,
        *,
        default_shots: int = 1024,
        design: DesignName = "pivotal",
        cutoff: float = 0.0,
        progress: bool = True,
        budget: float | None = None,
    ) -> None:
        super().__init__(rng)
        self._settings = checked_settings(max_bond, method, design, cutoff, budget=budget)
        require_a_distribution(self._settings)
        self._trajectories = whole_number(trajectories, "trajectories")
        self._progress = progress
        self._default_shots = whole_number(default_shots, "default_shots")
        self._identify("Sampler", trajectories=self._trajectories)

    @property
    def default_shots(self) -> int:
        """The shots where neither a pub nor `run` gives a number."""
        return self._default_shots

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> Any:
        """Start sampling.

        Parameters
        ----------
        pubs : iterable
            Circuits, or tuples (circuit, parameter values, shots).
        shots : int, optional
            For pubs that give none.

        Returns
        -------
        qiskit.primitives.PrimitiveJob
            Its `cancel` stops the work, even once that has begun.
        """
        shots = self._default_shots if shots is None else shots
        coerced = [SamplerPub.coerce(_with_a_qiskit_circuit(pub), shots) for pub in pubs]
        if not all(pub.circuit.cregs for pub in coerced):
            warn_the_caller("a circuit has no classical register, so its result is empty; add measurements")
        return self._submit(self._run_pub, coerced)

    def _run_pub(self, pub: Any, rng: np.random.Generator) -> Any:
        bits = np.zeros((*pub.shape, pub.shots, pub.circuit.num_clbits), np.uint8)
        bounds = np.zeros(pub.shape)
        trajectories = np.zeros(pub.shape, int)
        bonds = np.zeros(pub.shape, int)
        routes = np.full(pub.shape, "", object)
        warnings: dict[str, None] = {}
        for index in np.ndindex(pub.shape):
            program = program_from(pub.parameter_values.bind(pub.circuit, index))
            sites = program.recorded_sites
            drawn, own_warnings = draw_shots(
                program, sites, pub.shots, self._settings, self._trajectories, rng, self._progress
            )
            bits[index] = drawn.bits
            bounds[index] = drawn.total_variation_bound
            trajectories[index] = drawn.trajectories
            bonds[index] = drawn.settings.bond_limit
            routes[index] = drawn.route
            warnings |= dict.fromkeys(own_warnings)
        registers = {}
        for register in pub.circuit.cregs:
            columns = [pub.circuit.find_bit(clbit).index for clbit in register]
            packed = np.packbits(bits[..., columns], axis=-1, bitorder="little")[..., ::-1]
            registers[register.name] = primitives.BitArray(packed.copy(), register.size)
        emit_warnings(warnings)
        metadata = {
            "shots": pub.shots,
            "circuit_metadata": pub.circuit.metadata,
            "total_variation_bound": bounds,
            "route": routes.astype(str),
            "trajectories": trajectories,
            "max_bond": bonds,
            "warnings": tuple(warnings),
        }
        return primitives.SamplerPubResult(primitives.DataBin(**registers, shape=pub.shape), metadata)
