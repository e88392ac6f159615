"""A weighted set of circuits that stands for one state."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import double_array, observable_norms, read_only, shot_count
from .._base.extras import is_qiskit
from .._base.files import PathLike
from .._base.types import Array, Floats, Indices
from ..montecarlo._result import Result, emit_warnings
from ..typing import ObservablesLike, ThenLike
from ._contents import Contents, load_contents, save_contents
from ._gates.gate_lists import Template
from ._mitigation.records import Mitigation, RunCost, checked_mitigation
from ._sparse.sparse_state import Dropped
from ._weights.copies import with_shot_noise
from ._weights.measured import Measured
from ._weights.weighting import combined, overhead_of

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
    from qiskit.transpiler import PassManager

    from ._devices.workloads import EstimatorWorkload, SamplerWorkload


class Batch:
    """Circuits whose weighted average stands for a state. Made by `batch`, or read by `load`.

    Measure an observable after each circuit. The weighted sum of those values estimates it in the state.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._members = contents.members
        self._weighting = contents.whole_weighting

    def __len__(self) -> int:
        return self._weighting.weights.size

    @functools.cached_property
    def circuits(self) -> list["QuantumCircuit"]:
        """Qiskit circuits of `u` and `cx` gates, with no measurements; those of positive weight first.

        In a "paired" batch with m negative circuits, each of those forms a pair with the circuit m before it.
        They are yours to change: `run` and `save` do not use these objects.
        """
        from ._qiskit.circuits import bound_circuits

        return bound_circuits(self._members)

    @property
    def kind(self) -> str:
        """Whether `k` counts amplitudes, for "sparse", or is the largest bond, for "low-rank"."""
        return "low-rank" if isinstance(self._members, Template) else "sparse"

    @functools.cached_property
    def template(self) -> "QuantumCircuit | None":
        """One parametrised Qiskit circuit that serves every member. None for the sparse kind."""
        if not isinstance(self._members, Template):
            return None
        from ._qiskit.circuits import parametrised_circuit

        template = parametrised_circuit(self._members.wires, self.qubits)
        template.global_phase = self._members.phase
        return template

    @property
    def parameter_values(self) -> Floats | None:
        """A read-only row for each member, in the order of ``template.parameters``; or None."""
        if not isinstance(self._members, Template):
            return None
        return read_only(self._members.rows)

    @property
    def qubits(self) -> int:
        """The width of every circuit."""
        return self._members.qubits

    @property
    def seed(self) -> int:
        """Pass it as `rng` to draw the same batch."""
        return self._weighting.seed

    @functools.cached_property
    def weights(self) -> Floats:
        """The weight of each circuit, read-only. They sum to 1; "signed" and "paired" have negative ones."""
        return read_only(self._weighting.weights)

    @property
    def k(self) -> int:
        """The most amplitudes in a circuit, or its largest bond; but negative weights need at least two."""
        return self._weighting.k

    @property
    def method(self) -> str:
        """The name of the method."""
        return self._weighting.method

    @property
    def overhead(self) -> float:
        """The factor in shots that the signs cost; 1 unless the method is "signed" or "paired".

        For a sparse "signed" batch it is (1 + 2 R_k)^2, to within 2%. For the low-rank kind it is estimated
        from many draws, and errs on the high side.
        """
        return overhead_of(self._weighting.robustness)

    @property
    def trace_distance_bound(self) -> float:
        """A bound on the trace distance from the average over all draws to the state; 0 with no bias."""
        return self._weighting.trace_distance_bound

    @property
    def dropped(self) -> Dropped:
        """What `tolerance` removed: how many `amplitudes` or Schmidt values, and the `trace_distance`."""
        return self._contents.dropped

    def shots(self, total: int) -> Indices:
        """Share out shots for the least variance: in proportion to the weights' sizes, and at least one each.

        Parameters
        ----------
        total : int
            The shots of all circuits together.

        Returns
        -------
        ndarray of int
            One for each circuit. They sum to `total`.

        Raises
        ------
        ValueError
            If there are fewer shots than circuits, or more than 2^50.
        """
        return self._weighting.shared_shots(shot_count(total, "shots"))

    def combine(
        self,
        values: ArrayLike,
        *,
        stds: ArrayLike | None = None,
        observable_norm: ArrayLike | None = None,
        observable_std: ArrayLike | None = None,
        shots: int | None = None,
        labels: Sequence[str] | None = None,
    ) -> Result:
        """Turn measured values into an estimate with an error bar.

        The error bar covers the shot noise, the choice of circuits, and draws too rare to have occurred.
        It knows nothing of a device's own errors.

        Parameters
        ----------
        values : array_like, shape (circuits,) or (circuits, observables)
            What was measured after each circuit, in their order.
        stds : array_like, optional
            The shot noise of each value, which is 0 for exact values. Without it, the noise is read from the
            scatter between circuits that ran separately, or else is bounded from `shots`. If identical
            circuits ran once for all, give each of them that run's value and std. An observable whose
            stds are all NaN has none.
        observable_norm : float or sequence of float, optional
            A bound on each observable's norm, less any constant. Without it a biased batch has no
            `bias_bound`, and the error bar takes values between -1 and 1 for those of a Pauli string.
        observable_std : float or sequence of float, optional
            A bound on each observable's standard deviation in the state; by default its norm. It is near 0
            for the energy of an eigenstate, whose error bar is otherwise far too wide.
        shots : int, optional
            The total behind each observable's values. It adds an allowance for outcomes too rare to occur.
        labels : sequence of str, optional
            A name for each observable.

        Returns
        -------
        randtrunc.montecarlo.Result
            With a number, or one entry for each observable.

        Raises
        ------
        ValueError
            If a value is missing, extra or not finite. Also if nothing tells the shot noise, or the error bar
            needs a norm that is not known.
        """
        given = double_array(values, "values")
        if given.ndim > 2:
            raise ValueError(
                f"values has {given.ndim} axes, but may have one for the circuits and one for the "
                "observables; give values.reshape(len(batch), -1), and reshape stds alike"
            )
        if given.ndim == 0 or len(given) != len(self) or given.size == 0:
            raise ValueError(
                f"values has shape {given.shape}, but there are {len(self)} circuits; give one value or one "
                "row for each, in their order"
            )
        table = given.reshape(len(self), -1)
        count = table.shape[1]
        if labels is not None and len(labels) != count:
            raise ValueError(f"there are {count} observables; give one label for each")
        noise, is_stated = (None, np.array(False)) if stds is None else _checked_stds(stds, given)
        unit = 1.0 if noise is None else np.where(noise.any(axis=0), noise.max(axis=0), 1)
        if observable_std is None:
            deviations = None
        else:
            deviations = double_array(observable_std, "`observable_std`").ravel()
        if deviations is not None and (np.iscomplexobj(deviations) or deviations.min() < 0):
            raise ValueError("`observable_std` must be real and not negative")
        measured = Measured(
            values=table,
            labels=list(map(str, range(count) if labels is None else labels)),
            shape=() if given.ndim == 1 else None,
            variances=None if noise is None else (noise / unit) ** 2,
            noise_unit=unit,
            norms=_one_for_each(observable_norms(observable_norm), count, "observable_norm"),
            deviations=_one_for_each(deviations, count, "observable_std"),
            shots=None if shots is None else self.shots(shots),
        )
        measured = with_shot_noise(measured, self._weighting, self._members.first_copies(), is_stated)
        result = combined(self._weighting, measured)
        emit_warnings(result.warnings)
        return result

    def cost(
        self,
        primitive: "BaseEstimatorV2 | BaseSamplerV2",
        observables: ObservablesLike | None = None,
        then: ThenLike = None,
        *,
        total_shots: int | None = None,
        pass_manager: "PassManager | None" = None,
        mitigation: Mitigation | None = None,
    ) -> RunCost:
        """Price a call of `run` or `sample`. Nothing is sent.

        Parameters
        ----------
        primitive : qiskit.primitives.BaseEstimatorV2 or BaseSamplerV2
            With the options that the run will have.
        observables
            As in `run`. Leave them out to price `sample`.
        then, total_shots, mitigation
            As in `run` or `sample`.
        pass_manager
            As in `run`. Seed it, since the number of measurement bases depends a little on the layout.

        Returns
        -------
        RunCost
            It has `jobs`, `executions`, the estimated `seconds` of a device, and `notes` on what those leave
            out. The executions are what `Result.shots` will be.

        Raises
        ------
        ValueError
            As in `run` and `sample`.

        Examples
        --------
        >>> import randtrunc as rt
        >>> from qiskit.primitives import StatevectorSampler
        >>> rt.prepare.batch([0.8, 0.6], 2).cost(StatevectorSampler(), total_shots=10_000).executions
        10000
        """
        from ._devices.run import price_workload

        return price_workload(
            self._workload(primitive, observables, then, total_shots, pass_manager, mitigation)
        )

    def run(
        self,
        estimator: "BaseEstimatorV2 | BaseSamplerV2",
        observables: ObservablesLike,
        then: ThenLike = None,
        *,
        total_shots: int | None = None,
        pass_manager: "PassManager | None" = None,
        mitigation: Mitigation | None = None,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> Result:
        """Measure observables after every circuit, and estimate them in the state.

        Circuits go out in a few jobs, each with one precision and within the limits of IBM's service. On an
        estimator, a circuit's shots are divided into repeats, whose scatter gives the shot noise. Use `cost`
        first.

        Parameters
        ----------
        estimator : qiskit.primitives.BaseEstimatorV2 or BaseSamplerV2
            Any sampler, or an estimator of Qiskit, Aer, IBM or randtrunc. A sampler measures in
            as many bases as the observables need, and its counts give the shot noise.
        observables : observable or list of them
            Qiskit's (`SparsePauliOp`, `Pauli`, `SparseObservable`, a label such as "IZZ"), text such as
            "Z0 Z1", or a sum that `randtrunc.io.read_state` has read. Nested lists are an array, as in
            Qiskit. They refer to the circuits' own qubits, before any layout.
        then : qiskit.QuantumCircuit or list of them, optional
            Applied after each circuit. If it is wider, its further qubits start in 0. Measurements at its
            end are passed over. The circuits of a list share the cap, the jobs and the checkpoint equally.
        total_shots : int, optional
            The most to execute in all, counting bases, twirls, calibration, extrapolation and lost jobs. It
            is shared among the circuits and bases by their weights. A device needs it. Without it, a local
            simulator is exact, or spends its own default for each circuit and basis.
        pass_manager : qiskit.transpiler.PassManager, optional
            Transpiles each circuit for a device. Its layout is applied to the observables.
        mitigation : Mitigation, optional
            Post-selection and zero-noise extrapolation. The result's `kept_share` and `extrapolation` then
            show what they did.
        checkpoint : path, optional
            The batch, the state of every job and the results are kept here. A second call with the same
            batch and request fetches the jobs that were under way, and sends only what is missing. By default
            a run on a real device keeps one in your data folder until it ends, and prints where. On a
            sampler, a larger `total_shots` adds shots to those that it holds.
        progress : bool
            Show how many jobs have finished, on a terminal or in a notebook.

        Returns
        -------
        randtrunc.montecarlo.Result
            With a number, or an array in the shape of the observables. A list for `then` adds a first axis.

        Raises
        ------
        TypeError
            If the primitive is not of version 2.
        ValueError
            If an observable is not Hermitian or has the wrong width, `then` has unbound parameters,
            the checkpoint is in use or of another run, or a value is not finite. If `total_shots` is missing
            for a device or is too few, or the primitive's spending cannot be counted. If post-selection is
            asked of an estimator or of numbers that
            the state or `then` does not keep.

        Notes
        -----
        If a job fails or you interrupt, queued jobs are cancelled. The exception's `checkpoint` is then a
        file with all that was finished, also if you named none.
        """
        from ._devices.run import run_workload

        if observables is None:
            raise ValueError('run needs observables; give at least one, such as "Z0 Z1", or use sample')
        workload = self._workload(estimator, observables, then, total_shots, pass_manager, mitigation)
        return run_workload(workload, checkpoint, progress)

    def sample(
        self,
        sampler: "BaseSamplerV2",
        total_shots: int | None = None,
        then: "QuantumCircuit | None" = None,
        pass_manager: "PassManager | None" = None,
        *,
        mitigation: Mitigation | None = None,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> Result:
        """Estimate the probabilities of bitstrings.

        With negative weights an estimate can be *negative*. Clipping it would bring back a bias.

        Parameters
        ----------
        sampler : qiskit.primitives.BaseSamplerV2
            Any sampler, of a simulator or a device.
        total_shots : int, optional
            As in `run`.
        then : qiskit.QuantumCircuit, optional
            Applied after each circuit. If it has classical bits, they are what is counted; otherwise
            every qubit is measured.
        pass_manager : qiskit.transpiler.PassManager, optional
            Transpiles each circuit for a device.
        mitigation, checkpoint
            As in `run`.
        progress : bool
            Show how many jobs have finished, on a terminal or in a notebook.

        Returns
        -------
        randtrunc.montecarlo.Result
            With one entry for each bitstring that occurred. Those are its `labels`, with bit 0 rightmost.
            Its `counts` are the shots themselves.

        Raises
        ------
        TypeError
            If the sampler is not of version 2.
        ValueError
            If there are fewer shots than circuits, `then` has unbound parameters, or the sampler would
            return no bits.
        """
        from ._devices.run import run_workload

        if not is_qiskit(sampler, "BaseSamplerV2"):
            raise TypeError(f"sampler must be a Qiskit SamplerV2, not {type(sampler).__name__}")
        workload = self._workload(sampler, None, then, total_shots, pass_manager, mitigation)
        return run_workload(workload, checkpoint, progress)

    def _workload(
        self,
        primitive: "BaseEstimatorV2 | BaseSamplerV2",
        observables: ObservablesLike | None,
        then: ThenLike,
        total_shots: int | None,
        pass_manager: "PassManager | None",
        mitigation: Mitigation | None,
    ) -> "EstimatorWorkload | SamplerWorkload":
        from ._devices.workloads import EstimatorWorkload, RunRequest, SamplerWorkload

        cap = None if total_shots is None else shot_count(total_shots, "total_shots")
        request = RunRequest(then, cap, pass_manager, checked_mitigation(mitigation))
        kind = SamplerWorkload if is_qiskit(primitive, "BaseSamplerV2") else EstimatorWorkload
        return kind(self._contents, primitive, observables, request)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the circuits and weights to a versioned .npz file, atomically and without pickle.

        Parameters
        ----------
        path : path
            The file. One that holds an equal batch is left as it is.
        overwrite : bool
            Replace whatever is there.

        Raises
        ------
        ValueError
            If another batch, or a file of another kind, has that name.
        """
        save_contents(self._contents, path, overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file written by `save`, or the batch in a checkpoint of `run` or `sample`.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        Batch
            With the same circuits and weights.

        Raises
        ------
        ValueError
            If the file is damaged, of another kind, or of a newer version.
        """
        return cls(load_contents(path))

    def __repr__(self) -> str:
        most_cnots = max(gates.cnots for gates in self._members.gate_lists())
        return (
            f"Batch(method={self.method!r}, k={self.k}, qubits={self.qubits}, circuits={len(self)}, "
            f"most_cnots={most_cnots}, overhead={self.overhead:.3g}, "
            f"trace_distance_bound={self.trace_distance_bound:.3g})"
        )


def contents_in(batch: Batch) -> Contents:
    """Return the weights and the gates that a batch keeps from its users."""
    return batch._contents  # noqa: SLF001


def _checked_stds(stds: ArrayLike, values: Array) -> tuple[Floats, Array]:
    """Return the noise as a table, and whether each observable has any. Where it has none, it is 0."""
    given = np.asarray(stds)
    is_stated = np.True_
    if given.dtype.kind == "f" and given.ndim == 2:
        is_stated = ~np.isnan(given).all(axis=0)
        given = np.where(is_stated, given, 0)
    noise = double_array(given, "stds")
    if noise.shape not in ((), values.shape) or np.iscomplexobj(noise) or noise.min() < 0:
        raise ValueError("stds must be one number, or shaped like values, and not negative")
    return np.broadcast_to(noise, values.shape).reshape(len(values), -1), np.asarray(is_stated)


def _one_for_each(numbers: Floats | None, count: int, name: str) -> Floats | None:
    if numbers is not None and numbers.size not in (1, count):
        raise ValueError(f"there are {count} observables; give one `{name}` for each")
    return None if numbers is None else np.broadcast_to(numbers, count)
