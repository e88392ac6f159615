"""A weighted set of circuits that stands for one state."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.archive import read_archive, write_archive
from .._base.checks import double_array, observable_norms, read_only, whole_number
from .._base.files import PathLike
from .._base.types import Floats, Indices
from ..montecarlo._engine import Result, announce
from ._combine import combined
from ._gates import GateList
from ._mixture import Mixture, overhead_of

FORMAT_VERSION = 1


class Batch:
    """Circuits whose weighted average stands for a state. Made by `batch`, or read by `load`.

    Measure an observable after each circuit. The weighted sum of those values estimates it in the state.
    """

    def __init__(self, mixture: Mixture, qubits: int, gates: Sequence[GateList]) -> None:
        self._mixture, self._qubits, self._gates = mixture, qubits, tuple(gates)

    def __len__(self) -> int:
        return len(self._gates)

    @functools.cached_property
    def circuits(self) -> list[Any]:
        """Qiskit circuits of `u` and `cx` gates, with no measurements; those of positive weight first.

        They are yours to change: `run` and `save` do not use these objects.
        """
        return self._new_circuits()

    def _new_circuits(self) -> list[Any]:
        from ._qiskit import quantum_circuit

        return [
            quantum_circuit(gates, self._qubits, name)
            for gates, name in zip(self._gates, self._names(), strict=True)
        ]

    def _names(self) -> list[str]:
        return [f"circuit_{index:0{max(4, len(str(len(self) - 1)))}}" for index in range(len(self))]

    def _qasm_files(self) -> Iterator[tuple[str, str]]:
        for name, gates in zip(self._names(), self._gates, strict=True):
            yield f"{name}.qasm", gates.qasm(self._qubits)

    def _sizes(self) -> Indices:
        """The CNOTs and the depth of each circuit."""
        return np.array([(gates.cnots, gates.depth) for gates in self._gates])

    @property
    def qubits(self) -> int:
        """The width of every circuit."""
        return self._qubits

    @property
    def seed(self) -> int:
        """Pass it as `rng` to draw the same batch."""
        return self._mixture.seed

    @functools.cached_property
    def weights(self) -> Floats:
        """The weight of each circuit, read-only. They sum to 1; "signed" has negative ones."""
        return read_only(self._mixture.weights)

    @property
    def k(self) -> int:
        """The most amplitudes that one circuit of positive weight prepares."""
        return self._mixture.k

    @property
    def method(self) -> str:
        """The name of the method."""
        return self._mixture.method

    @property
    def overhead(self) -> float:
        """The factor in shots that the signs cost: (1 + 2 R_k)^2 for "signed", otherwise 1."""
        return overhead_of(self._mixture.robustness)

    @property
    def trace_distance_bound(self) -> float:
        """A bound on the trace distance from the average over all draws to the state; 0 for "signed"."""
        return self._mixture.trace_distance_bound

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
        if not len(self) <= whole_number(total, "total") <= 2**50:
            raise ValueError(f"{len(self)} circuits need from {len(self)} to 2^50 shots, not {total}")
        sizes = np.abs(self.weights)
        starved = sizes / sizes.sum() * total < 1
        # Weights are equal within a part, so at most one part is starved, and the other has the rest.
        shares = np.where(starved, 1, sizes / (sizes[~starved].sum() or 1) * (total - starved.sum()))
        counts = np.maximum(1, np.floor(shares)).astype(np.intp)
        counts[np.argsort(counts - shares, kind="stable")[: total - counts.sum()]] += 1
        return counts

    def combine(
        self,
        values: ArrayLike,
        *,
        stds: ArrayLike | None = None,
        observable_norm: ArrayLike | None = None,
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
            The shot noise of each value. Needed only for a batch of one circuit, which has no scatter.
        observable_norm : float or sequence of float, optional
            A bound on each observable's norm, less any constant. It scales the allowance for rare draws and
            the bias bound. By default 1, as for Pauli strings, or half the values' range if that is larger.
        labels : sequence of str, optional
            A name for each observable.

        Returns
        -------
        randtrunc.montecarlo.Result
            With a number, or one entry for each observable.

        Raises
        ------
        ValueError
            If a value is missing, extra or not finite.

        Warns
        -----
        randtrunc.montecarlo.ErrorBarWarning
            If a part has under 16 circuits, one circuit comes with no `stds`, or a bias bound rests on the
            default `observable_norm`.
        """
        given = double_array(values, "values")
        if given.ndim not in (1, 2) or len(given) != len(self) or given.size == 0:
            raise ValueError(
                f"values has shape {given.shape}, but there are {len(self)} circuits; give one value or one "
                "row for each, in their order"
            )
        table = given.reshape(len(self), -1)
        count = table.shape[1]
        noise = None if stds is None else double_array(stds, "stds")
        if noise is not None:
            if noise.shape not in ((), given.shape) or np.iscomplexobj(noise) or noise.min() < 0:
                raise ValueError("stds must be one number, or shaped like values, and not negative")
            noise = np.broadcast_to(noise, given.shape).reshape(table.shape)
        norms = observable_norms(observable_norm)
        if (norms is not None and norms.size not in (1, count)) or (
            labels is not None and len(labels) != count
        ):
            raise ValueError(
                f"there are {count} observables; give one label and one observable_norm for each"
            )
        result = combined(
            self._mixture,
            table,
            noise,
            None if norms is None else np.broadcast_to(norms, count),
            list(map(str, range(count) if labels is None else labels)),
            single=given.ndim == 1,
        )
        announce(result.warnings)
        return result

    def run(
        self,
        estimator: Any,
        observables: Any,
        then: Any = None,
        *,
        shots: int | None = None,
        pass_manager: Any = None,
    ) -> Result:
        """Measure observables after every circuit, in one job, and `combine` the values.

        Parameters
        ----------
        estimator : qiskit.primitives.BaseEstimatorV2
            Any estimator, of a simulator or a device.
        observables : observable or list of them
            Qiskit's (`SparsePauliOp`, `Pauli`, `SparseObservable`, a label such as "IZZ"), or text such as
            "Z0 Z1". They refer to the circuits' own qubits, before any layout.
        then : qiskit.QuantumCircuit, optional
            Applied after each circuit. If it is wider, its further qubits start in 0.
        shots : int, optional
            The total for each observable, shared out by `shots`; a circuit with s of them is asked for the
            precision 1 / sqrt(s). By default each runs at the estimator's own precision.
        pass_manager : qiskit.transpiler.PassManager, optional
            Transpiles each circuit for a device. Its layout is applied to the observables.

        Returns
        -------
        randtrunc.montecarlo.Result
            With a number, or one entry for each observable.

        Raises
        ------
        TypeError
            If the estimator is not of version 2.
        ValueError
            If an observable is not Hermitian or has the wrong width, or `then` has unbound parameters.
        """
        from ._qiskit import measure

        counts = None if shots is None else self.shots(shots)
        found = measure(
            self._new_circuits(), estimator, observables, then, counts, pass_manager, self._mixture.seed
        )
        bias = np.abs(self.weights) @ found.bias
        result = combined(
            self._mixture,
            found.values,
            found.stds,
            found.norms,
            found.labels,
            found.single,
            bias,
            found.doubts,
        )
        announce(result.warnings)
        return result

    def save(self, path: PathLike) -> None:
        """Write the circuits and weights to a versioned .npz file, atomically and without pickle.

        Parameters
        ----------
        path : path
            The file. One that exists is replaced.
        """
        wires, angles = map(np.concatenate, zip(*self._gates, strict=True))
        ends = np.cumsum([len(gates.wires) for gates in self._gates])
        header = {"qubits": self._qubits, "mixture": self._mixture._asdict()}
        write_archive(path, "batch", FORMAT_VERSION, header, wires=wires, angles=angles, ends=ends)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file written by `save`.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        Batch

        Raises
        ------
        ValueError
            If the file is damaged, of another kind, or of a newer version.
        """
        header, arrays, _ = read_archive(path, "batch", FORMAT_VERSION)
        wires, angles = (np.split(arrays[name], arrays["ends"][:-1]) for name in ("wires", "angles"))
        return cls(Mixture(**header["mixture"]), header["qubits"], list(map(GateList, wires, angles)))

    def __repr__(self) -> str:
        return (
            f"Batch(method={self.method!r}, k={self.k}, qubits={self._qubits}, circuits={len(self)}, "
            f"most_cnots={max(gates.cnots for gates in self._gates)}, overhead={self.overhead:.3g}, "
            f"trace_distance_bound={self.trace_distance_bound:.3g})"
        )
