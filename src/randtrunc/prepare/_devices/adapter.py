"""What particular providers' primitives execute. Only this module and `service` know any provider.

A primitive is recognised by its class or by what it can do. Any sampler executes the shots that it is asked
for. How an estimator turns a precision into shots is its own affair, so only known ones are sent anything.
"""

import bisect
import contextlib
import functools
import math
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._base.extras import SimulatorPrimitive, needs_extra
from ..._base.types import Floats

with needs_extra("qiskit"):
    from qiskit import QuantumCircuit, primitives
    from qiskit.exceptions import QiskitError
    from qiskit.primitives.containers.observables_array import ObservablesArray
    from qiskit.providers.basic_provider import BasicSimulator
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit.quantum_info import PauliList, SparsePauliOp
    from qiskit.transpiler import PassManager, generate_preset_pass_manager

# The runtime's own defaults: a twirl has at least 64 shots, a circuit at most 32 twirls.
_LEAST_TWIRLED_SHOTS = 64
_MOST_TWIRLS = 32
_DEFAULT_NOISE_FACTORS = (1, 3, 5)
_OLDEST_RUNTIME = (0, 52)  # its top-level primitives were other classes before
_COUNTED_ESTIMATORS = [
    "qiskit.primitives.StatevectorEstimator",
    "qiskit.primitives.BackendEstimatorV2",
    "qiskit_aer.primitives.EstimatorV2",
]
# These have no public way to their backends.
_WITH_A_PRIVATE_BACKEND = (
    "qiskit_aer.primitives.EstimatorV2",
    "qiskit_aer.primitives.SamplerV2",
    "qiskit_braket_provider.BraketSampler",
)
_USUAL_READOUT_ERROR = 0.02
# In seconds, from IBM's guides to usage and to the maximum execution time.
_USUAL_REP_DELAY = 0.00025
_USUAL_DURATION = 0.0001
_LONGEST_JOB = 3 * 3600
# Options that change where or how fast a value is found, or the shots, which a checkpoint compares by itself.
_IRRELEVANT_OPTIONS = (
    "environment",
    "max_execution_time",
    "default_shots",
    "default_precision",
    "shots",
    "executor",
)


class Adapter:
    """Knows a primitive's options, and what it executes for the shots that it is asked for."""

    def __init__(self, primitive: primitives.BaseEstimatorV2 | primitives.BaseSamplerV2) -> None:
        self.primitive = primitive
        self.backend = _backend_of(primitive)
        # The runtime's present primitives mitigate on the client, so their final options tell all they will
        # do.
        self._mitigates_on_client = hasattr(primitive, "finalize_options")
        self._options = (
            primitive.finalize_options() if self._mitigates_on_client else attribute_at(primitive, "options")
        )
        self.is_from_ibm = self._mitigates_on_client or is_a(
            primitive, "qiskit_ibm_runtime.base_primitive.BasePrimitiveV2"
        )
        # These wrap a backend's jobs in one of their own, whose id the backend's service does not know.
        is_a_wrapper = isinstance(primitive, primitives.BackendEstimatorV2 | primitives.BackendSamplerV2)
        self.service = None if is_a_wrapper else attribute_at(self.backend, "service")
        self.takes_shots = isinstance(primitive, primitives.BaseSamplerV2) or not _is_shotless(primitive)
        is_local = _is_shotless(primitive) or runs_as(primitive, primitives.StatevectorSampler)
        self.is_free = is_local or (self.service is None and _is_a_simulator(self.backend))
        # A fake device is free, but is held to a real one's rules, so that a rehearsal shows what that will
        # do.
        self.is_a_device = not self.is_free or (not is_local and _is_a_fake_device(self.backend))
        # The options that give a simulator a fixed seed, if any do. A device has no use for one.
        holders = (
            attribute_at(primitive, path) for path in ("options", "options.simulator", "backend.options")
        )
        seeded = (
            each for each in holders if isinstance(attribute_at(each, "seed_simulator"), int | np.integer)
        )
        self.seed_holder = None if self.service is not None else next(seeded, None)

    @functools.cached_property
    def target(self) -> Any:
        """The backend's instructions, if it tells them. Aer builds them anew each time that it is asked."""
        return attribute_at(self.backend, "target")

    def require_countable(self) -> None:
        """Raise a ValueError unless all that the primitive executes is known beforehand."""
        is_known = self.is_from_ibm or isinstance(
            self.primitive, primitives.BaseSamplerV2 | SimulatorPrimitive
        )
        if not (is_known or any(is_a(self.primitive, path) for path in _COUNTED_ESTIMATORS)):
            raise ValueError(
                f"how many shots {type(self.primitive).__name__} executes is not known, so no cap could "
                "hold; give that provider's sampler, or Qiskit's BackendEstimatorV2 on its backend"
            )
        if self.is_from_ibm:
            _require_a_recent_runtime()
        by_hand = "or send batch.circuits yourself and call batch.combine"
        if attribute_at(self._options, "resilience.pec_mitigation") is True:
            raise ValueError(
                "the shots of error cancellation depend on the noise, so no cap could hold; set the "
                f"estimator's resilience.pec_mitigation to False, {by_hand}"
            )
        if self._mitigates_on_the_server():
            raise ValueError(
                "this primitive twirls or mitigates on the server, where no cap could hold; take the "
                f"Estimator or Sampler from the top of qiskit_ibm_runtime, {by_hand}"
            )

    def _mitigates_on_the_server(self) -> bool:
        if self._mitigates_on_client or not self.is_from_ibm:
            return False
        switches = (
            "resilience.measure_mitigation",
            "resilience.zne_mitigation",
            "twirling.enable_gates",
            "twirling.enable_measure",
        )
        is_switched_on = any(attribute_at(self._options, switch) is True for switch in switches)
        return is_switched_on or getattr(self._options, "resilience_level", 0) != 0

    def require_kept_folds(self) -> None:
        """Raise a ValueError if the provider drops barriers and compiles anew, which would undo a fold."""
        if is_a(self.backend, "qiskit_ionq.ionq_backend.IonQBackend") and self.backend.gateset() != "native":
            remedy = "get the backend with gateset='native'"
        elif is_a(self.backend, "qiskit_braket_provider.BraketAwsBackend") and not self._is_verbatim():
            remedy = "give the sampler verbatim=True"
        else:
            return
        raise ValueError(
            "this provider compiles each circuit again and keeps no barriers, so the folded gates would "
            f"cancel and amplify no noise; {remedy}, or leave out noise_factors"
        )

    def _is_verbatim(self) -> bool:
        run_options = attribute_at(self._options, "run_options") or {}
        return bool(attribute_at(self.primitive, "_verbatim") or run_options.get("verbatim"))

    @property
    def shot_range(self) -> tuple[int, float]:
        """The fewest and the most shots that the provider takes for one circuit."""
        if of_braket := attribute_at(self.backend, "_device.properties.service.shotsRange"):
            return max(1, of_braket[0]), of_braket[1]
        of_ionq = (
            None if attribute_at(self.backend, "_simulator") else attribute_at(self.backend, "_max_shots")
        )
        return 1, attribute_at(self.backend, "MAX_SHOTS") or of_ionq or math.inf

    @property
    def most_executions(self) -> float:
        """The most executions in one job, where the provider tells them."""
        actions = attribute_at(self.backend, "_device.properties.action") or {}
        return min(
            (getattr(each, "maximumTotalShots", math.inf) for each in actions.values()), default=math.inf
        )

    @property
    def most_circuits(self) -> float:
        """The most circuits in one job. A larger one would be split, and lost whole if a part failed."""
        return attribute_at(self.backend, "max_circuits") or math.inf

    @property
    def readout_error(self) -> float:
        """The backend's median readout error, or a usual one if it does not tell."""
        target = self.target or {}
        measurements = target["measure"].values() if "measure" in target else ()
        errors = [each.error for each in measurements if getattr(each, "error", None)]
        return float(np.median(errors)) if errors else _USUAL_READOUT_ERROR

    @property
    def twirls_gates(self) -> bool:
        """Whether each layer of two-qubit gates is twirled, which makes a job's upload far larger."""
        return self._mitigates_on_client and bool(attribute_at(self._options, "twirling.enable_gates"))

    @property
    def noise_factors(self) -> tuple[float, ...]:
        """The factors at which the primitive itself runs each circuit. Only 1, unless it extrapolates."""
        if not (self._mitigates_on_client and attribute_at(self._options, "resilience.zne_mitigation")):
            return (1,)
        factors = self._options.resilience.zne.noise_factors
        return _DEFAULT_NOISE_FACTORS if isinstance(factors, str) else tuple(factors)

    @property
    def extrapolators(self) -> tuple[str, ...]:
        """The names of the fits that the primitive is set to try in turn."""
        names = attribute_at(self._options, "resilience.zne.extrapolator") or ()
        return (names,) if isinstance(names, str) else tuple(names)

    @property
    def most_seconds(self) -> float:
        """The time on the device after which the service cancels a job, and bills it all the same."""
        limit = attribute_at(self._options, "max_execution_time") or attribute_at(
            self._options, "environment.max_execution_time"
        )
        return min(limit, _LONGEST_JOB) if isinstance(limit, int | float) else _LONGEST_JOB

    def seconds_of_executions(self, circuits: Sequence[QuantumCircuit]) -> Floats:
        """Return the time of one execution of each circuit: the wait between shots, and its duration."""
        configuration = attribute_at(self.backend, "configuration")
        settings = (
            attribute_at(self._options, "execution.rep_delay"),
            (attribute_at(self._options, "run_options") or {}).get("rep_delay"),
            attribute_at(configuration() if callable(configuration) else None, "default_rep_delay"),
        )
        wait = next((each for each in settings if isinstance(each, int | float)), _USUAL_REP_DELAY)
        target = self.target
        try:
            durations = np.array([each.estimate_duration(target) for each in circuits])
            if not isinstance(self.primitive, primitives.BaseSamplerV2):
                durations += max(each.duration for each in target["measure"].values())
        except (QiskitError, TypeError, KeyError, AttributeError):  # the backend does not tell
            return np.full(len(circuits), wait + _USUAL_DURATION)
        return np.asarray(wait + durations * np.mean(self.noise_factors))

    def notes_on_the_price(self) -> Iterator[str]:
        """Yield what the executions and the seconds of a price leave out."""
        yield "the time is by IBM's formula, and leaves out the queue"
        mode = attribute_at(self.primitive, "mode")
        if is_a(mode, "qiskit_ibm_runtime.Session") and not is_a(mode, "qiskit_ibm_runtime.Batch"):
            yield (
                "a Session is billed by the clock, also while the device waits for your computer, so it "
                "costs more than this; a Batch does not"
            )

    @property
    def extrapolates(self) -> bool:
        """Whether the primitive extrapolates to zero noise by itself, on this computer or on a server."""
        switch = attribute_at(self._options, "resilience.zne_mitigation")
        return switch is True or (
            switch is not False and attribute_at(self._options, "resilience_level") == 2
        )

    @property
    def repeats_its_seed(self) -> bool:
        """Whether every pub of a job gets the same seed and shot noise, as in the runtime's local mode."""
        return self._mitigates_on_client and self.seed_holder is not None

    @property
    def needs_a_job_for_each_pub(self) -> bool:
        """Whether each pub must be a job of its own, to get its own seed and pay for its own calibration."""
        return self.repeats_its_seed and not isinstance(self.primitive, primitives.BaseSamplerV2)

    @property
    def shares_a_calibration(self) -> bool:
        """Whether each job measures the readout errors once, and corrects several pubs by that."""
        return self._calibration_setting() is not None and not self.needs_a_job_for_each_pub

    @property
    def may_size_the_calibration(self) -> bool:
        """Whether readout errors are mitigated, and the user has left the calibration's size open."""
        return bool(self._calibration_setting() == "auto")

    def default_shots(self) -> int | None:
        """Return the shots of a primitive that is asked for none, or None if it does not tell."""
        shots = attribute_at(self._options, "default_shots") or attribute_at(self.primitive, "default_shots")
        precision = attribute_at(self._options, "default_precision")
        if not self.takes_shots:
            return None
        if isinstance(shots, int) and shots > 0:
            return shots
        return math.ceil(precision**-2) if isinstance(precision, float) and precision > 0 else None

    @property
    def default_precision(self) -> float | None:
        """The precision of an estimator that is given none, if it tells."""
        precision: float | None = attribute_at(self.primitive, "default_precision") or attribute_at(
            self._options, "default_precision"
        )
        return precision

    def twirls(self, shots: int) -> tuple[int, int]:
        """Return how many random variants a circuit with these shots becomes, and the shots of each."""
        twirling = attribute_at(self._options, "twirling") if self._mitigates_on_client else None
        if twirling is None or not (twirling.enable_gates or twirling.enable_measure):
            return 1, shots
        count = twirling.num_randomizations
        each = twirling.shots_per_randomization
        if each == "auto" and count == "auto":
            each = max(_LEAST_TWIRLED_SHOTS, -(-shots // _MOST_TWIRLS))
        elif each == "auto":
            each = -(-shots // count)
        return -(-shots // each) if count == "auto" else count, each

    def executed_shots(self, shots: int) -> int:
        """Return what a request for these shots is rounded up to, in one basis and at one noise factor."""
        return math.prod(self.twirls(shots))

    def largest_request(self, shots: int) -> int:
        """Return the most shots to ask for that are not rounded up to more than `shots`. 0 if even one is."""
        fits = bisect.bisect_right(range(1, shots + 1), shots, key=self.executed_shots)
        return min(fits, self.executed_shots(fits)) if fits else 0

    def calibration_shots(self, shots: int, twirls: int = 0) -> int:
        """Return what one job spends on measuring the readout errors.

        With 0 twirls, the primitive chooses.
        """
        setting = self._calibration_setting()
        if setting is None:
            return 0
        own_twirls, shots_of_each = self.twirls(shots)
        return ((twirls or own_twirls) if setting == "auto" else int(setting)) * shots_of_each

    @property
    def groups_terms(self) -> bool:
        """Whether terms that commute qubit by qubit are measured in one basis."""
        return attribute_at(self._options, "abelian_grouping") is not False

    def count_bases(self, operators: Sequence[SparsePauliOp]) -> int:
        """Return the measurement bases of one pub, whose operators have the circuit's layout.

        The primitives group terms greedily, so the count depends on the order in which they take them.
        """
        labels = list(
            dict.fromkeys(label for terms in ObservablesArray(operators).ravel().tolist() for label in terms)
        )
        if not self.groups_terms or len(labels) == 1:
            return len(labels)
        paulis = PauliList(labels if self._mitigates_on_client else sorted(labels))
        is_used = (paulis.x | paulis.z).any(axis=0)
        narrow = PauliList.from_symplectic(paulis.z[:, is_used], paulis.x[:, is_used])
        return len(narrow.group_commuting(qubit_wise=True))

    def transpiled(self, circuits: list[QuantumCircuit], manager: PassManager | None) -> list[QuantumCircuit]:
        """Return the circuits as the backend needs them. With no pass manager, Qiskit's preset stands in."""
        if manager is None and not all(map(self._supports, circuits)):
            manager = generate_preset_pass_manager(1, self.backend, seed_transpiler=0)
        return circuits if manager is None else list(manager.run(circuits))

    def _supports(self, circuit: QuantumCircuit) -> bool:
        target = self.target
        for step in circuit.data if target is not None else ():
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            if step.name != "barrier" and not target.instruction_supported(step.name, qubits):
                return False
        return True

    def require_bits(self) -> None:
        """Raise a ValueError if a sampler is set to return raw signals in the place of bits."""
        run_options = attribute_at(self._options, "run_options") or {}
        if attribute_at(self._options, "execution.meas_type") in ("kerneled", "avg_kerneled"):
            raise ValueError("the sampler would return no bits; set its execution.meas_type to 'classified'")
        if run_options.get("meas_level", 2) != 2:
            raise ValueError("the sampler would return no bits; leave meas_level out of its run_options")

    def settings(self) -> dict[str, Any]:
        """Return all that can change this primitive's values, by name."""
        bases = (primitives.BaseEstimatorV2, primitives.BaseSamplerV2)
        kinds = [cls for cls in type(self.primitive).__mro__ if issubclass(cls, bases) and cls not in bases]
        found = {
            "primitive": f"{kinds[-1].__module__.partition('.')[0]} {kinds[-1].__name__}",
            "backend": attribute_at(self.backend, "name"),
        }
        if isinstance(self.primitive, SimulatorPrimitive):
            found["options"] = self.primitive._stored_identity  # noqa: SLF001
        if isinstance(seed := attribute_at(self.primitive, "seed"), int | np.integer):
            found["seed"] = seed
        found |= _flattened(self._options, "options")
        if self.backend is not None and not _is_a_simulator(self.backend):
            return {name: value for name, value in found.items() if not name.startswith("options.simulator")}
        # A device's calibration drifts, but a simulator's noise is a choice.
        found |= _flattened(dict(attribute_at(self.backend, "options") or {}), "backend.options")
        target = self.target or {}
        found["backend.errors"] = [
            getattr(each, "error", None) or 0.0 for name in target for each in target[name].values()
        ]
        return found

    def default_settings(self) -> dict[str, Any]:
        """Return the options among the `settings` as they are if nobody sets them."""
        found: dict[str, Any] = {}
        with contextlib.suppress(TypeError):  # options of a class that needs arguments
            found |= _flattened(type(self._options)(), "options")
        if callable(of_the_backend := attribute_at(self.backend, "_default_options")):
            found |= _flattened(dict(of_the_backend() or {}), "backend.options")
        return found

    def _calibration_setting(self) -> Any:
        is_on = self._mitigates_on_client and attribute_at(self._options, "resilience.measure_mitigation")
        return self._options.resilience.measure_noise_learning.num_randomizations if is_on else None


def _require_a_recent_runtime() -> None:
    version = str(getattr(sys.modules.get("qiskit_ibm_runtime"), "__version__", ""))
    if (found := re.match(r"(\d+)\.(\d+)", version)) and tuple(map(int, found.groups())) < _OLDEST_RUNTIME:
        raise ValueError(
            f"qiskit-ibm-runtime {version} is older than 0.52, and what its primitives execute is not known, "
            "so no cap could hold; upgrade it"
        )


def stated_errors(result: Any, metadata: dict[str, Any]) -> Any:
    """Return the standard errors that an estimator gives for one pub."""
    stds = np.asarray(result.data.stds, float)
    # StatevectorEstimator adds noise of the size that was asked for, and reports none.
    is_unreported = not (stds.any() or "bias_bound" in metadata or "shots" in metadata)
    return stds + float(metadata.get("target_precision") or 0) * is_unreported


def values_by_factor(result: Any, rows: int) -> tuple[Floats, Floats]:
    """Return the values of one of IBM's pubs and their errors over all shots, by row, operator and factor."""
    data = result.data
    if hasattr(data, "evs_noise_factors"):
        values, errors = data.evs_noise_factors, data.ensemble_stds_noise_factors
    else:
        values, errors = data.evs, getattr(data, "ensemble_standard_error", data.stds)
    shape = (rows, np.size(data.evs) // rows, -1)
    return np.reshape(values, shape), np.reshape(errors, shape)


def attribute_at(start: Any, path: str) -> Any:
    """Return the attribute at a dotted path, or None if some part is missing."""
    for name in path.split("."):
        start = getattr(start, name, None)
    return start


def _loaded_class(path: str) -> Any:
    """Return the class at a dotted path, or None if its library is not loaded.

    No object can then be of it.
    """
    module, _, name = path.rpartition(".")
    return getattr(sys.modules.get(module), name, None)


def is_a(candidate: Any, path: str) -> bool:
    """Say whether it is an instance of the class at a dotted path. That imports nothing."""
    return isinstance(candidate, _loaded_class(path) or ())


def runs_as(primitive: Any, cls: Any) -> bool:
    """Say whether the primitive runs as that class does.

    A subclass with a `run` of its own may do anything, such as use a device.
    """
    return cls is not None and type(primitive).run is cls.run


def _is_shotless(primitive: Any) -> bool:
    """Say whether the estimator takes no shots.

    It then adds Gaussian noise to an exact value, or simulates with its own error bar.
    """
    exact = (primitives.StatevectorEstimator, _loaded_class("qiskit_aer.primitives.EstimatorV2"))
    return isinstance(primitive, SimulatorPrimitive) or any(runs_as(primitive, cls) for cls in exact)


def _backend_of(primitive: Any) -> Any:
    if any(is_a(primitive, path) for path in _WITH_A_PRIVATE_BACKEND):
        return attribute_at(primitive, "_backend")
    backend = attribute_at(primitive, "backend")
    return backend() if callable(backend) else backend


def _is_a_fake_device(backend: Any) -> bool:
    of_ibm = "qiskit_ibm_runtime.fake_provider.fake_backend.FakeBackendV2"
    return isinstance(backend, GenericBackendV2) or is_a(backend, of_ibm)


def _is_a_simulator(backend: Any) -> bool:
    is_aer = is_a(backend, "qiskit_aer.backends.aerbackend.AerBackend")
    return is_aer or isinstance(backend, BasicSimulator) or _is_a_fake_device(backend)


def _flattened(options: Any, name: str) -> dict[str, Any]:
    """Return nested options by their dotted names."""
    is_a_record = hasattr(options, "__dataclass_fields__") or hasattr(options, "model_dump")
    if not (is_a_record or isinstance(options, dict) or type(options).__name__ == "SimpleNamespace"):
        return {} if options is None and name == "options" else {name: options}
    members = options if isinstance(options, dict) else vars(options)
    found: dict[str, Any] = {}
    for key, value in members.items():
        if key not in _IRRELEVANT_OPTIONS and not str(key).startswith(("_", "max_parallel")):
            found |= _flattened(value, f"{name}.{key}")
    return found
