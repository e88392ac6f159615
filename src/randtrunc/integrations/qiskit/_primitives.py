"""Qiskit's Estimator and Sampler, version 2, on a matrix product state."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._base.checks import one_of, seed_from, whole_number
from ..._base.extras import needs_extra
from ..._base.names import DESIGNS, METHODS, DesignName, Method
from ..._base.types import Seed
from ...montecarlo._engine import RunOptions, announce
from ...mps import MPS, estimate
from ...mps._circuit import Circuit, to_qiskit
from ...mps._evolution import Truncation
from ...mps._shots import draw_shots, require_true_states, total_variation_doubts

with needs_extra("qiskit"):
    from qiskit import primitives
    from qiskit.primitives.containers.estimator_pub import EstimatorPub
    from qiskit.primitives.containers.sampler_pub import SamplerPub
    from qiskit.quantum_info import SparseObservable

    from ..._circuits.from_qiskit import program_from


def _in_qiskits_terms(pub: Any) -> Any:
    """The pub with a `QuantumCircuit` in the place of what `read_qasm` returns."""
    if isinstance(pub, Circuit):
        return to_qiskit(pub)
    if isinstance(pub, tuple | list) and pub and isinstance(pub[0], Circuit):
        return (to_qiskit(pub[0]), *pub[1:])
    return pub


class _Primitive:
    def __init__(self, max_bond: int, method: Method, design: DesignName, cutoff: float, rng: Seed) -> None:
        one_of(method, "method", METHODS)
        one_of(design, "design", DESIGNS)
        self._truncation = Truncation(whole_number(max_bond, "max_bond"), cutoff)
        self._method, self._design, self._rng = method, design, np.random.default_rng(rng)

    def _submit(self, run_pub: Any, pubs: list[Any]) -> Any:
        # Seeds are taken here, so that jobs which overlap in time are repeatable.
        streams = [np.random.default_rng(seed_from(self._rng)) for _ in pubs]
        job = primitives.PrimitiveJob(
            lambda: primitives.PrimitiveResult(list(map(run_pub, pubs, streams)), metadata={"version": 2})
        )
        job._submit()
        return job


class Estimator(_Primitive, primitives.BaseEstimatorV2):
    """A Qiskit estimator that runs `randtrunc.mps.estimate`, so that `stds` is a true error bar.

    Each result's metadata has `bias_bound`, shaped like `evs`; `norm_growth` and `samples`, shaped like the
    parameter values; and `warnings`. The exact value lies within about ``bias_bound + 2 * stds``.

    Parameters
    ----------
    max_bond : int
        The largest bond dimension.
    method : {"unbiased", "trace", "robustness", "top"}
        How to cut.
    rng : None, int or Generator
        Repeats a whole sequence of jobs. Every circuit has a stream of its own.
    default_precision : float
        The target error where neither a pub nor `run` gives one. With 0, `samples` are taken.
    design, cutoff, samples, block_size, branches, workers, executor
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
        max_bond: int = 64,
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
    ) -> None:
        super().__init__(max_bond, method, design, cutoff, rng)
        RunOptions(samples, default_precision or None, workers, executor, progress=False)
        self._default_precision = default_precision
        self._options: dict[str, Any] = {
            "max_bond": max_bond,
            "method": method,
            "design": design,
            "cutoff": cutoff,
            "samples": samples,
            "block_size": block_size,
            "branches": branches,
            "workers": workers,
            "executor": executor,
            "progress": False,
        }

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
        """
        precision = self._default_precision if precision is None else precision
        return self._submit(
            self._run_pub, [EstimatorPub.coerce(_in_qiskits_terms(pub), precision) for pub in pubs]
        )

    def _run_pub(self, pub: Any, rng: np.random.Generator) -> Any:
        bindings, zeros = pub.parameter_values, MPS.product("0" * pub.circuit.num_qubits)
        observables = [
            SparseObservable.from_list(list(terms.items()), num_qubits=len(zeros))
            for terms in np.asarray(pub.observables).flat
        ]
        which_binding, which_observable = (
            np.broadcast_to(np.arange(each.size).reshape(each.shape), pub.shape).ravel()
            for each in (bindings, pub.observables)
        )
        evs, stds, bounds = np.zeros((3, which_binding.size))
        growth, samples, doubts = np.ones(bindings.shape), np.zeros(bindings.shape, int), list[str]()
        for number, index in enumerate(np.ndindex(bindings.shape) if evs.size else ()):
            entries = np.flatnonzero(which_binding == number)
            result = estimate(
                zeros,
                [observables[i] for i in which_observable[entries]],
                circuit=bindings.bind(pub.circuit, index),
                target_error=pub.precision or None,
                rng=rng,
                **self._options,
            )
            evs[entries], stds[entries] = result.mean, result.stderr
            bounds[entries] = np.inf if result.bias_bound is None else result.bias_bound
            growth[index], samples[index] = result.norm_growth, result.samples
            doubts += result.warnings
        if pub.precision and np.any(bounds > pub.precision):
            doubts.append(
                f"the bias may reach {bounds.max():.2g}, above the precision, and stds leaves it out; raise "
                "max_bond, or use method 'unbiased'"
            )
            announce(doubts[-1:])
        metadata = {
            "target_precision": pub.precision,
            "circuit_metadata": pub.circuit.metadata,
            "bias_bound": bounds.reshape(pub.shape),
            "norm_growth": growth,
            "samples": samples,
            "warnings": tuple(dict.fromkeys(doubts)),
        }
        data = primitives.DataBin(evs=evs.reshape(pub.shape), stds=stds.reshape(pub.shape), shape=pub.shape)
        return primitives.PubResult(data, metadata)


class Sampler(_Primitive, primitives.BaseSamplerV2):
    """A Qiskit sampler that shares its shots among randomly truncated trajectories.

    Each result's metadata has `total_variation_bound` and `trajectories`, shaped like the parameter values,
    and `warnings`. The bound is on the distance between any one shot's distribution and the exact one.

    Parameters
    ----------
    max_bond : int
        The largest bond dimension.
    method : {"trace", "robustness", "top"}
        How to cut.
    trajectories : int
        The most to run for a circuit. One is enough for "top", and where nothing is cut.
    rng : None, int or Generator
        Repeats a whole sequence of jobs. Every circuit has a stream of its own.
    default_shots : int
        Where neither a pub nor `run` gives a number.
    design, cutoff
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
        max_bond: int = 64,
        method: Method = "trace",
        trajectories: int = 256,
        rng: Seed = None,
        *,
        default_shots: int = 1024,
        design: DesignName = "pivotal",
        cutoff: float = 0.0,
    ) -> None:
        super().__init__(max_bond, method, design, cutoff, rng)
        require_true_states(method)
        self._trajectories = whole_number(trajectories, "trajectories")
        self._default_shots = whole_number(default_shots, "default_shots")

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
        """
        shots = self._default_shots if shots is None else shots
        coerced = [SamplerPub.coerce(_in_qiskits_terms(pub), shots) for pub in pubs]
        if not all(pub.circuit.cregs for pub in coerced):
            announce(["a circuit has no classical register, so its result is empty; add measurements"])
        return self._submit(self._run_pub, coerced)

    def _run_pub(self, pub: Any, rng: np.random.Generator) -> Any:
        bits = np.zeros((*pub.shape, pub.shots, pub.circuit.num_clbits), np.uint8)
        bounds, trajectories = np.zeros(pub.shape), np.zeros(pub.shape, int)
        for index in np.ndindex(pub.shape):
            program = program_from(pub.parameter_values.bind(pub.circuit, index))
            sites = [program.records.get(bit) for bit in range(pub.circuit.num_clbits)]
            bits[index], bounds[index], trajectories[index] = draw_shots(
                program,
                sites,
                pub.shots,
                self._truncation,
                self._method,
                self._design,
                self._trajectories,
                rng,
            )
        registers = {}
        for register in pub.circuit.cregs:
            columns = [pub.circuit.find_bit(clbit).index for clbit in register]
            packed = np.packbits(bits[..., columns], axis=-1, bitorder="little")[..., ::-1]
            registers[register.name] = primitives.BitArray(packed.copy(), register.size)
        doubts = total_variation_doubts(float(bounds.max(initial=0)))
        announce(doubts)
        metadata = {
            "shots": pub.shots,
            "circuit_metadata": pub.circuit.metadata,
            "total_variation_bound": bounds,
            "trajectories": trajectories,
            "warnings": doubts,
        }
        return primitives.SamplerPubResult(primitives.DataBin(**registers, shape=pub.shape), metadata)
