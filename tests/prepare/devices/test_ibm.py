"""IBM's own client classes, over a service that lives in memory."""

import itertools
import json
import re
import types
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.transpiler import generate_preset_pass_manager

import randtrunc as rt
from randtrunc.prepare._devices import jobs
from randtrunc.prepare._devices import service as service_module

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error::UserWarning")]
aer = pytest.importorskip("qiskit_aer")
runtime = pytest.importorskip("qiskit_ibm_runtime")
fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
ApiError = pytest.importorskip("qiskit_ibm_runtime.api.exceptions").RequestsApiError

BATCH = rt.prepare.batch([0.7, 0.4, 0.3, 0.3, 0.25, 0.2, 0.15, 0.1], 2, "paired", circuits=8, rng=0)


class Instance:
    """The REST client of one instance. `faults` has what the next calls of each kind raise or return."""

    def __init__(self, name):
        self._instance, self.programs, self.tags, self.uploads = name, {}, {}, []
        self.faults = {"run": [], "get": [], "results": []}

    def fault(self, kind):
        fault = self.faults[kind].pop(0) if self.faults[kind] else None
        if isinstance(fault, int):
            raise ApiError("trouble", fault)
        return fault

    def program_run(self, backend_name, params, job_tags, **_):
        from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

        self.uploads.append(len(json.dumps(params)))
        self.fault("run")
        converter, name = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"], f"job-{len(self.programs)}"
        self.programs[name] = converter.decoder(converter.model.model_validate_json(json.dumps(params)))[0]
        self.tags[name] = job_tags
        return self.record(name)

    def record(self, name):
        return {
            "id": name,
            "backend": "fake",
            "program": {"id": "executor"},
            "state": {"status": "Completed"},
        }

    def job_get(self, job_id, **_):
        self.fault("get")
        if job_id not in self.programs:
            raise ApiError("no such job", 404)
        return self.record(job_id)

    def jobs_get(self, job_tags, **_):
        self.fault("get")
        found = [self.record(name) for name, tags in self.tags.items() if set(job_tags) <= set(tags)]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
        from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions

        if (body := self.fault("results")) is not None:
            return body
        return run_quantum_program(
            aer.AerSimulator(), self.programs[job_id], SimulatorOptions(angle_decimals=12)
        )

    def backend_status(self, name):
        return {
            "backend_name": name,
            "backend_version": "1",
            "operational": True,
            "pending_jobs": 0,
            "status_msg": "active",
        }

    def cloud_usage(self):
        return {}

    def executed(self):
        return sum(each.shots * sum(item.size() for item in each.items) for each in self.programs.values())


def device_on(instance, fake):
    from qiskit_ibm_runtime.utils.backend_decoder import configuration_from_server_data

    def stored(name):
        return json.loads(Path(fake.dirname, name).read_text())

    instance.backend_properties = lambda *_, **__: stored(fake.props_filename)
    service = object.__new__(runtime.QiskitRuntimeService)
    vars(service).update(
        _channel="ibm_quantum_platform", _active_api_client=instance, _api_clients={"A": instance}
    )
    backend = runtime.IBMBackend(
        configuration_from_server_data(stored(fake.conf_filename), "A"), service, instance, "A"
    )
    service._backend_instance_groups = []
    service.backend = lambda *_, **__: backend
    return backend


@pytest.fixture
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr(
        service_module, "time", types.SimpleNamespace(monotonic=lambda: 0, sleep=waited.append)
    )
    monkeypatch.setattr(service_module, "wait_for_a_turn", lambda _: None)
    return waited


@pytest.fixture
def ibm(waits):
    instance = Instance("A")
    return runtime.Sampler(device_on(instance, fakes.FakeManilaV2())), instance


def test_an_instance_that_does_not_answer_has_not_lost_the_job(ibm):
    sampler, instance = ibm
    service = sampler.backend().service
    for _ in range(2):
        instance.faults["get"] = [503] * 99
        with pytest.raises(Exception, match="trouble"):
            BATCH.sample(sampler, 8000)
        service._active_api_client = service._api_clients["B"] = Instance("B")
    instance.faults["get"] = [503]
    assert BATCH.sample(sampler, 8000).shots == instance.executed() <= 8000


def test_a_finished_job_with_no_result_can_be_run_again(ibm):
    sampler, instance = ibm
    instance.faults["results"] = [""]
    with pytest.raises(ValueError, match="holds no results"):
        BATCH.sample(sampler, 8000)
    with pytest.raises(ValueError, match="to finish it") as caught:
        BATCH.sample(sampler, 8000)
    total = int(re.search(r"give total_shots=(\d+)", str(caught.value))[1])
    assert BATCH.sample(sampler, total).shots == instance.executed() == total > 8000


def test_too_many_requests_are_waited_out(ibm, waits):
    sampler, instance = ibm
    instance.faults |= {"run": [None, 429, 429], "results": [429]}
    assert BATCH.sample(sampler, 8000).shots == instance.executed() <= 8000
    assert sorted(waits) == [15, 15, 30]


def test_what_the_server_twirls_or_mitigates_is_refused(ibm):
    server_side, (sampler, instance) = pytest.importorskip("qiskit_ibm_runtime.server_side"), ibm
    twirling = server_side.Sampler(sampler.backend(), {"twirling": {"enable_measure": True}})
    for primitive in (twirling, server_side.Estimator(sampler.backend())):
        with pytest.raises(ValueError, match="on the server"):
            BATCH.run(primitive, "Z0", total_shots=8000)
    assert instance.uploads == []


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *(("Estimator", {"resilience_level": level}) for level in range(3)),
        ("Sampler", {"twirling": {"enable_gates": True}}),
    ],
    ids=str,
)
def test_a_job_s_upload_keeps_its_limit_after_twirling_and_folding(kind, options, waits, monkeypatch):
    limit = 8_000_000 if options.get("resilience_level") == 2 else 1_000_000
    monkeypatch.setattr(jobs, "MOST_BYTES", limit)
    instance, then = Instance("A"), QuantumCircuit(8)
    instance.faults["run"] = [500]
    for qubit in [*range(7)] * 2:
        then.cx(qubit, qubit + 1)
        then.ry(0.3, qubit)
    primitive = getattr(runtime, kind)(device_on(instance, fakes.FakeFez()), options)
    batch = rt.prepare.batch(np.ones(256), 4, "trace", circuits=64, rng=0)
    with pytest.raises(Exception, match="trouble"):
        batch.run(primitive, ["Z0 Z1 + Z2", "Z7"], then, total_shots=200_000)
    assert limit / 5 < instance.uploads[0] <= limit


@pytest.fixture
def misreading(monkeypatch):
    """A backend with readout errors. It is seeded from outside, as the runtime's seed parts the pubs."""
    seeds, default_rng, run = itertools.count(10**9, 10**6), np.random.default_rng, aer.AerSimulator.run
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed=None: default_rng(next(seeds) if seed is None else seed)
    )
    monkeypatch.setattr(
        aer.AerSimulator,
        "run",
        lambda *given, **options: run(*given, **options | {"seed_simulator": next(seeds)}),
    )
    model = aer.noise.NoiseModel()
    for qubit, rate in enumerate([0.03, 0.01]):
        model.add_readout_error(aer.noise.ReadoutError([[1 - rate, rate], [rate, 1 - rate]]), [qubit])
    return aer.AerSimulator(noise_model=model)


@pytest.mark.parametrize(("level", "twirls"), [(1, "auto"), (1, 4), (2, 2)])
def test_the_noise_of_the_readout_calibration_is_in_the_bar(level, twirls, misreading, monkeypatch):
    """A short calibration is most of the error. In the last observable, one qubit's part of it cancels."""
    monkeypatch.setattr("randtrunc.prepare._devices.plan._MOST_REPEATS", 20)
    batch, observables = rt.prepare.batch({"00": 0.99, "11": 0.141}, 2), ["Z0 Z1", "Z0 + 2 Z1", "Z0 Z1 - Z1"]
    manager = generate_preset_pass_manager(
        1, basis_gates=["cz", "rz", "sx", "x"], initial_layout=[1, 0], coupling_map=[[0, 1], [1, 0]]
    )
    resilience = {"measure_noise_learning": {"num_randomizations": twirls}, "zne": {"extrapolator": "linear"}}
    estimator = runtime.EstimatorV2(misreading, {"resilience_level": level, "resilience": resilience})
    results = [
        batch.run(estimator, observables, total_shots=4000 * level**2, pass_manager=manager)
        for _ in range(40)
    ]
    errors = np.array([result.mean for result in results]) - rt.prepare.expectation(batch, observables)
    width = np.sqrt(np.mean([result.stderr**2 for result in results], axis=0) / np.mean(errors**2, axis=0))
    print(f"\nlevel {level}, {twirls} twirls: width {width.round(2)}")
    # 40 runs give the error to 11%, and three times that is allowed.
    assert np.all((width > 0.67) & (width < 1.5))


@pytest.mark.parametrize(("state", "least", "most"), [([1, 0, 0, 0], 0.45, 0.52), ([1, 1, 1, 1], 0.01, 0.04)])
def test_the_calibration_gets_the_share_with_the_least_error(state, least, most):
    """A value of 1 is as noisy in a calibration as in its own shots. A value of 0 needs no calibration."""

    class Recording(runtime.EstimatorV2):
        def run(self, pubs):
            from qiskit_ibm_runtime.executor_estimator.prepare import prepare

            raise InterruptedError(*(item.size() for item in prepare(pubs, self.options, None)[0].items))

    with pytest.raises(InterruptedError) as caught:
        rt.prepare.batch(state, 4).run(Recording(fakes.FakeManilaV2()), "Z0 Z1", total_shots=100_000)
    assert least < caught.value.args[-1] / sum(caught.value.args) < most
