"""A run's price is known beforehand, and its limit is kept."""

import re
import types

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_service import Estimator, Sampler, Service
from oracles import assert_mean
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    BaseEstimatorV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli_list
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import RemoveFinalMeasurements
from scipy import sparse

import randtrunc as rt
from randtrunc.prepare._devices.adapter import Adapter
from randtrunc.prepare._devices.reduce import one_shot_variances

pytestmark = pytest.mark.filterwarnings("ignore::randtrunc.montecarlo.ErrorBarWarning")
V = np.array([0.8, 0.4, -0.3, 0.2, 0.2, 0.1, 0.1, 0.1])
V = V / np.linalg.norm(V)


def hamiltonian(seed, qubits=3, terms=24):
    """Its coefficients span two orders of magnitude, as a molecule's do."""
    rng = np.random.default_rng(seed)
    paulis = random_pauli_list(qubits, terms, seed=seed, phase=False)
    return SparsePauliOp(paulis, rng.choice([-1, 1], terms) * 10 ** rng.uniform(-2, 0, terms)).simplify()


class CountingBackend(BasicSimulator):
    executions = jobs = 0

    def run(self, circuits, **options):
        self.jobs += 1
        self.executions += len(circuits) * options["shots"]
        # A fresh one, since Qiskit 2.0's fails on a job of one shot that follows a longer job.
        return BasicSimulator().run(circuits, **options)


def scrambling_pass_manager(seed, qubits=4):
    line = CouplingMap.from_line(qubits)
    return generate_preset_pass_manager(1, basis_gates=["u", "cx"], coupling_map=line, seed_transpiler=seed)


@pytest.mark.parametrize("grouping", [True, False])
@pytest.mark.parametrize("shots", [{}, {"total_shots": 4000}])
@pytest.mark.parametrize(("k", "method"), [(8, "top"), (4, "signed")])
def test_the_price_is_what_a_backend_then_executes(k, method, shots, grouping):
    backend, batch = CountingBackend(), rt.prepare.batch(V, k, method, circuits=12, rng=0)
    estimator = BackendEstimatorV2(
        backend=backend, options={"abelian_grouping": grouping, "default_precision": 0.2}
    )
    options = {"pass_manager": scrambling_pass_manager(0), **shots}
    observables = [hamiltonian(1, terms=8), "ZZZ"]
    cost = batch.cost(estimator, observables, **options)
    assert backend.jobs == 0
    assert batch.run(estimator, observables, **options).shots == cost.executions == backend.executions
    assert (cost.jobs, cost.seconds) == (
        backend.jobs,
        pytest.approx(2 * cost.jobs + 3.5e-4 * cost.executions),
    )
    assert backend.executions <= shots.get("total_shots", np.inf)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    total=st.floats(2, 7),
    k=st.integers(1, 8),
    circuits=st.sampled_from([8, 32, 64]),
    method=st.sampled_from(["signed", "paired"]),
)
def test_a_total_is_never_exceeded_and_mostly_used_or_else_is_refused_with_one_that_fits(
    seed, total, k, circuits, method
):
    total, H = int(10**total), hamiltonian(seed)
    batch, estimator = rt.prepare.batch(V, k, method, circuits, seed), Estimator(Service())
    try:
        assert 0.9 * total <= batch.cost(estimator, H, total_shots=total).executions <= total
        return
    except ValueError as error:
        message = str(error)
    needed = int(re.search(r"give total_shots=(\d+)", message)[1])
    assert total < batch.cost(estimator, H, total_shots=needed).executions <= needed
    if fewer := re.search(r"circuits=(\d+)", message):
        smaller = rt.prepare.batch(V, k, method, int(fewer[1]), seed)
        assert smaller.cost(estimator, H, total_shots=total).executions <= total


def test_shots_follow_the_circuits_weights_and_the_bases_norms():
    class Recording(Estimator):
        def run(self, pubs):
            for circuit, (operator,), _, precision in pubs:
                key = (circuit.name, operator.paulis[0].to_label())
                shots[key] = shots.get(key, 0) + precision**-2
            return super().run(pubs)

    shots, batch = {}, rt.prepare.batch([0.9, 0.3, 0.2, 0], 2, circuits=3)
    batch.run(Recording(Service()), "9 ZZ + 1 XX", total_shots=10**6)
    sizes = np.outer(np.abs(batch.weights), [9, 1])
    found = [[shots[f"circuit_{i:04}", label] for label in ("ZZ", "XX")] for i in range(3)]
    assert np.all(np.abs(np.log2(found / (10**6 * sizes / sizes.sum()))) < 0.6)


@pytest.mark.long
@pytest.mark.parametrize("lists", [True, False])
@pytest.mark.usefixtures("no_checkpoint")
def test_light_pairs_that_are_left_to_chance_add_no_bias(lists, request):
    if not lists:
        request.getfixturevalue("no_lists")
    H = SparsePauliOp(["ZZI", "XXI", "IXX", "YIY"], [1, 0.03, -0.01, 0.003])
    means = []
    for seed in range(60):
        service, batch = Service(), rt.prepare.batch(V, 2, circuits=64, rng=seed)
        whole = batch.run(StatevectorEstimator(), H).mean
        result = batch.run(Estimator(service), H, total_shots=400)
        means.append(result.mean - whole)
    assert np.std(means) > 1e-4  # the mock has no shot noise, so this is from the pairs that did not run
    assert_mean(np.array(means), 0)


@pytest.mark.usefixtures("no_checkpoint")
def test_the_chance_that_a_light_tier_had_is_in_the_error_bar():
    """The mock has no shot noise and the list is whole, so all of the error is from the cells left out."""
    H = SparsePauliOp(["ZZI", "XXI", "IXX", "IIX"], [1, 0.03, -0.02, 0.03])
    results = [
        rt.prepare.batch(V, 2, circuits=64, rng=seed).run(Estimator(Service()), H, total_shots=200)
        for seed in range(30)
    ]
    error = np.sqrt(
        np.mean([(result.mean - Statevector(V).expectation_value(H).real) ** 2 for result in results])
    )
    assert error > 1e-4
    assert rt.prepare.batch(V, 2, circuits=64)._weighting.chances.min() == 1
    assert 0.5 < np.sqrt(np.mean([result.scatter**2 for result in results])) / error < 2


@pytest.mark.filterwarnings("ignore:Aer not found")
def test_a_device_needs_total_shots_and_so_does_a_fake_one():
    service, batch, fake = Service(), rt.prepare.batch(V, 2, circuits=32, rng=0), GenericBackendV2(3)
    for primitive in (
        Estimator(service),
        Sampler(service),
        BackendEstimatorV2(backend=fake),
        BackendSamplerV2(backend=fake),
    ):
        for call in (batch.cost, batch.run):
            with pytest.raises(ValueError, match="a device needs total_shots"):
                call(primitive, "ZZZ")
    with pytest.raises(ValueError, match="a device needs total_shots"):
        batch.sample(Sampler(service))
    assert service.all_jobs == []
    assert batch.run(StatevectorSampler(default_shots=100), "ZZZ").shots > 0.98 * 32 * 100


def test_what_cannot_be_counted_is_not_sent():
    class Unknown(BaseEstimatorV2):
        run = pytest.fail

    batch, estimator = rt.prepare.batch(V, 8), Estimator(Service())
    assert batch.cost(StatevectorEstimator(), "ZZZ", total_shots=100)[:3] == (1, 0, 0)
    estimator.options.resilience = types.SimpleNamespace(pec_mitigation=True)
    for primitive, message in ((estimator, "error cancellation"), (Unknown(), "Unknown executes.*sampler")):
        for call in (batch.cost, batch.run):
            with pytest.raises(ValueError, match=message):
                call(primitive, "ZZZ", total_shots=100)
    assert estimator.backend.service.all_jobs == []


@pytest.mark.parametrize(
    ("count", "each", "shots", "expected"),
    [
        ("auto", "auto", 100, (2, 64)),
        ("auto", "auto", 4000, (32, 125)),
        (8, "auto", 100, (8, 13)),
        ("auto", 30, 100, (4, 30)),
        (5, 7, 100, (5, 7)),
    ],
)
def test_twirling_rounds_the_shots_up_as_the_runtime_does(count, each, shots, expected):
    twirling = types.SimpleNamespace(
        enable_gates=True, num_randomizations=count, shots_per_randomization=each
    )
    estimator = Estimator(Service())
    estimator.finalize_options = lambda: types.SimpleNamespace(twirling=twirling)
    assert Adapter(estimator).twirls(shots) == expected


def test_a_batch_of_independent_groups_runs_no_circuit_twice(no_lists):
    service, batch = Service(), rt.prepare.batch(V, 2, circuits=64, rng=0)
    batch.run(Estimator(service), "ZZZ", total_shots=64_000)
    assert sum(len(job.results) for job in service.all_jobs) <= len(batch)


def test_a_sampler_s_price():
    service, batch = Service(), rt.prepare.batch(V, 2, circuits=32, rng=0)
    cost = batch.cost(Sampler(service), total_shots=1e4)
    assert batch.sample(Sampler(service), 1e4).shots == cost.executions == service.paid()
    assert cost.jobs == len(service.all_jobs)


def test_nested_observables_are_an_array():
    table = [["ZZI", "XXI", "IIZ"], ["IXI", "IIX", "ZIZ"]]
    expected = StatevectorEstimator().run([(rt.prepare.circuit(V), table)]).result()[0].data.evs
    result = rt.prepare.batch(V, 2, circuits=64).run(StatevectorEstimator(), table)
    assert np.stack([result.mean, rt.prepare.expectation(V, table)]) == pytest.approx(
        np.stack([expected] * 2)
    )
    assert (result.stderr.shape, result.history.mean.shape[1:]) == ((2, 3), (2, 3))
    assert str(result).splitlines()[4].split()[:2] == ["IXI", f"{expected[1, 0]:.8g}"]


def with_an_empty_register():
    circuit = QuantumCircuit(3)
    circuit.add_register(ClassicalRegister(0, "c"))
    return circuit


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda b, e, s: b.run(e, "ZZZ", shots=100), TypeError, "shots"),
        (lambda b, e, s: b.run(e, "ZZZ", total_shots=100.5), TypeError, "integer"),
        (lambda b, e, s: b.run(e, "ZZZ", total_shots=np.inf), TypeError, "integer"),
        (lambda b, e, s: b.run(e, "ZZZ", total_shots=20), ValueError, "too few.*circuits=8"),
        (lambda b, e, s: b.run(e, [["ZZZ", "XXX"], ["ZZZ"]], total_shots=100), ValueError, "same length"),
        (lambda b, e, s: b.cost(e, total_shots=100), ValueError, "needs observables"),
        (lambda b, e, s: b.cost(s), ValueError, "needs total_shots"),
        (lambda b, e, s: b.sample(s, 100, with_an_empty_register()), ValueError, "no bits"),
        (
            lambda b, e, s: b.sample(s, 100, None, PassManager([RemoveFinalMeasurements()])),
            ValueError,
            "no bits",
        ),
    ],
)
def test_a_bad_request_sends_nothing(call, error, message):
    service = Service()
    with pytest.raises(error, match=message):
        call(rt.prepare.batch(V, 2, circuits=32, rng=0), Estimator(service), Sampler(service))
    assert service.all_jobs == []


def test_a_sampler_of_raw_signals_is_refused():
    backend = CountingBackend()
    sampler = BackendSamplerV2(backend=backend, options={"run_options": {"meas_level": 1}})
    with pytest.raises(ValueError, match="no bits"):
        rt.prepare.batch(V, 8).sample(sampler, 100)
    assert backend.jobs == 0


@pytest.mark.filterwarnings("ignore:Aer not found")
def test_circuits_that_the_backend_does_not_know_are_transpiled():
    class Strict(GenericBackendV2):
        def run(self, circuits, **options):
            assert {name for each in circuits for name in each.count_ops()} <= {
                "barrier",
                *self.operation_names,
            }
            return super().run(circuits, **options)

    estimator = BackendEstimatorV2(backend=Strict(3, noise_info=False), options={"seed_simulator": 0})
    result = rt.prepare.batch(V, 8).run(estimator, "ZZZ", total_shots=4000)
    assert abs(result.mean - rt.prepare.expectation(V, "ZZZ")) < 4 * result.stderr


def test_one_shot_for_each_circuit():
    """Each probability is 1/8, and a member's lone shot shows no scatter of its own."""
    batch = rt.prepare.batch(np.ones(8), 2, circuits=28, rng=0)
    with pytest.warns(UserWarning, match="one shot"):
        results = [batch.sample(StatevectorSampler(seed=seed), 28) for seed in range(40)]
    scores = np.concatenate([(result.mean - 1 / 8) / result.stderr for result in results])
    assert np.mean(np.abs(scores) < 2) >= 0.9


def test_lone_shots_give_their_sample_variance():
    shots = np.eye(3)[[0, 0, 0, 1, 1, 2, 0]]
    for values in (shots, 2 * shots - 1):
        variances = one_shot_variances(*map(sparse.csr_array, (values, values**2)), np.ones(7), np.arange(7))
        assert variances.toarray().mean(axis=0) == pytest.approx(values.var(axis=0, ddof=1))


def test_the_exact_value_with_a_total_on_a_simulator():
    H = hamiltonian(0)
    result = rt.prepare.batch(V, 2, circuits=64).run(StatevectorEstimator(seed=0), H, total_shots=10**8)
    assert abs(result.mean - Statevector(V).expectation_value(H).real) < 3 * result.stderr < 1e-2


def test_one_pauli_string_has_at_least_the_variance_that_its_mean_gives():
    result = rt.prepare.batch([0.6, 0.8], 2).run(Estimator(Service()), "X", total_shots=1024)
    assert result.scatter == pytest.approx(np.sqrt((1 - 0.96**2) / 1023))
