"""Zero-noise extrapolation, against closed forms, Aer's density matrices and IBM's fake devices."""

import types
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_service import Estimator, JobFailureError, Service, fails
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction, Parameter
from qiskit.circuit.library import XXPlusYYGate, get_standard_gate_name_mapping
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    PubResult,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, Statevector, random_unitary
from qiskit.transpiler import CouplingMap, Target, generate_preset_pass_manager

import randtrunc as rt
from randtrunc.montecarlo import Result
from randtrunc.prepare import Mitigation
from randtrunc.prepare._devices import jobs
from randtrunc.prepare._mitigation.extrapolation import folded
from randtrunc.prepare._qiskit.circuits import Circuits

STATE = {"0101": 0.9, "1010": -0.35, "0110": 0.2, "1001": 0.15}
BATCH = rt.prepare.batch(STATE, 2, "paired", rng=0)
THEN = QuantumCircuit(4)
for first in (0, 2):
    THEN.append(XXPlusYYGate(0.7, np.pi / 2), [first, first + 1])
GATES = get_standard_gate_name_mapping()


def two_qubit_gates(circuit):
    return sum(len(step.qubits) > 1 and step.name != "barrier" for step in circuit.data)


@pytest.mark.parametrize("factor", [3, 5])
@pytest.mark.parametrize("one_qubit", [["rz", "sx", "x"], ["u"], ["rx", "rz"]], ids=str)
@pytest.mark.parametrize("name", ["cx", "cz", "ecr", "rzz", "rxx", "rzx", "iswap", "cp", "xx_plus_yy"])
def test_any_two_qubit_gate_is_folded_in_the_device_s_instructions(name, one_qubit, factor):
    target = Target(num_qubits=2)
    for each in (name, *one_qubit):
        target.add_instruction(GATES[each])
    circuit = QuantumCircuit(2)
    circuit.append(GATES[name].base_class(*[0.4] * len(GATES[name].params)), [1, 0])
    (result,) = folded(Circuits([circuit], np.zeros(1, int)), factor, target).circuits
    assert Operator(result).equiv(circuit)
    assert set(result.count_ops()) <= {name, "barrier", *one_qubit}
    assert result.count_ops()[name] == factor
    if name == "rzz":  # IBM's devices take only angles from 0 to pi / 2
        assert {step.params[0] for step in result.data if step.name == name} == {0.4}
    again = generate_preset_pass_manager(3, basis_gates=["u", "cz"], seed_transpiler=0).run([circuit, result])
    assert two_qubit_gates(again[1]) == factor * two_qubit_gates(again[0])


def test_a_matrix_a_parameter_and_what_cannot_be_folded():
    circuit = QuantumCircuit(3, 1)
    circuit.unitary(random_unitary(4, seed=0), [0, 2])
    circuit.unitary(random_unitary(8, seed=1), [0, 2, 1])
    circuit.rzz(Parameter("angle"), 0, 1)
    (result,) = folded(Circuits([circuit], np.zeros(1, int)), 3, None).circuits
    assert two_qubit_gates(result) == 9
    assert Operator(result.assign_parameters([0.3])).equiv(circuit.assign_parameters([0.3]))
    for operation, message in (
        (Instruction("mystery", 2, 0, []), "'mystery' is no gate"),
        (Gate("opaque", 2, []), "cannot undo its gate 'opaque'"),
        (Gate("move", 2, []), "cannot undo its gate 'move'"),
    ):
        odd = QuantumCircuit(2)
        odd.append(operation, [0, 1])
        with pytest.raises(ValueError, match=message):
            folded(Circuits([odd], np.zeros(1, int)), 3, None)
    target, only = Target(num_qubits=2), QuantumCircuit(2)
    target.add_instruction(GATES["cs"])
    only.cs(0, 1)
    with pytest.raises(ValueError, match="cannot undo its gate 'cs'"):
        folded(Circuits([only], np.zeros(1, int)), 3, target)


class Decaying(StatevectorEstimator):
    """Every value decays by the same law with the noise factor, and has Gaussian shot noise."""

    def __init__(self, law, seed=None):
        self.law, self.rng, self.known = law, np.random.default_rng(seed), {}
        self.noise = seed is not None

    def run(self, pubs):
        results = PrimitiveResult([self.result_of(*pub) for pub in pubs])
        return types.SimpleNamespace(result=lambda: results)

    def result_of(self, circuit, operators, _, precision):
        if id(circuit) not in self.known:
            folds = circuit.count_ops().get("barrier", 0) // 3
            self.known[id(circuit)] = (
                Statevector(circuit),
                two_qubit_gates(circuit) / (two_qubit_gates(circuit) - 2 * folds),
            )
        state, factor = self.known[id(circuit)]
        values = self.law(factor) * np.array([state.expectation_value(each).real for each in operators])
        values += (
            self.noise * precision * np.sqrt(1 - np.minimum(1, values**2)) * self.rng.normal(size=values.size)
        )
        return PubResult(
            DataBin(evs=values, stds=0 * values, shape=values.shape), {"shots": round(precision**-2)}
        )


LAWS = {"linear": lambda factor: 1 - 0.08 * factor, "exponential": lambda factor: np.exp(-0.15 * factor)}
OBSERVABLES = ["Z0", "2 Z0 Z2 + X0 X1 + 7"]
EXACT = rt.prepare.expectation(STATE, OBSERVABLES, THEN)


@pytest.mark.filterwarnings("ignore::randtrunc.montecarlo.ErrorBarWarning")
@pytest.mark.parametrize("name", LAWS)
def test_each_fit_undoes_its_law_and_the_result_shows_how(name, tmp_path):
    result = BATCH.run(
        Decaying(LAWS[name]),
        OBSERVABLES,
        THEN,
        mitigation=Mitigation(None, (1, 3, 5), name),
        total_shots=10**6,
    )
    assert result.mean == pytest.approx(EXACT, abs=1e-12)
    result.save(tmp_path / "result")
    for each in (result, Result.load(tmp_path / "result")):
        factors, means, errors, curve, names = each.extrapolation
        assert (factors.tolist(), names.tolist(), errors.shape) == ([1, 3, 5], [name] * 2, (3, 2))
        for found, at in ((means, factors), (curve, np.linspace(0, 5, len(curve)))):
            assert found == pytest.approx(np.outer(LAWS[name](at), EXACT - [0, 7]) + [0, 7])  # noqa: RUF005
        assert str(each) == str(result)


def test_the_price_has_every_factor_and_the_cap_holds():
    service, request = Service(), {"total_shots": 10**4, "mitigation": Mitigation(noise_factors=[5, 1, 3])}
    price = BATCH.cost(Estimator(service), OBSERVABLES, THEN, **request)
    result = BATCH.run(Estimator(service), OBSERVABLES, THEN, **request)
    assert 9000 < price.executions == result.shots == service.paid() <= 10**4
    assert (
        BATCH.sample(StatevectorSampler(), 9000, mitigation=Mitigation(extrapolator="linear")).shots <= 9000
    )


@pytest.mark.parametrize("kind", ["sparse", "low-rank"])
def test_the_amplified_noise_of_a_simulator_s_precision_is_in_the_bar(kind):
    batch = rt.prepare.batch(STATE, 4, kind=kind)
    result = batch.run(
        StatevectorEstimator(seed=0), "Z0", THEN, total_shots=2 * 2**14, mitigation=Mitigation(None, (1, 3))
    )
    assert result.extrapolation.stderr == pytest.approx((2**15 * np.array([0.75, 0.25])) ** -0.5)
    assert result.stderr == pytest.approx(2 * 2**-7.5)


def test_a_sampler_s_line_and_its_bar():
    result = rt.prepare.batch(STATE, 4).sample(
        StatevectorSampler(seed=0), 10**4, mitigation=Mitigation(None, (1, 3))
    )
    _, means, errors, _, _ = result.extrapolation
    assert result.mean == pytest.approx([1.5, -0.5] @ means)
    assert result.stderr == pytest.approx(np.hypot(1.5 * errors[0], 0.5 * errors[1]))
    assert not np.array_equal(*means)


def test_an_interrupted_extrapolation_resumes(monkeypatch, tmp_path):
    monkeypatch.setattr(jobs, "MOST_EXECUTIONS", 5000)

    def run(service, name="linear", **options):
        return BATCH.run(
            Estimator(service, 1),
            "Z0",
            THEN,
            total_shots=20_000,
            mitigation=Mitigation(extrapolator=name),
            **options,
        )

    whole, service = run(Service()), Service({1: fails})
    with pytest.raises(JobFailureError):
        run(service, checkpoint=tmp_path / "jobs")
    assert str(run(service, checkpoint=tmp_path / "jobs")) == str(whole)
    refitted = run(service, "exponential", checkpoint=tmp_path / "jobs")
    assert (str(refitted), service.paid()) == (str(run(Service(), "exponential")), whole.shots)
    with pytest.raises(ValueError, match="noise_factors"):
        run(service, None, checkpoint=tmp_path / "jobs")


@pytest.mark.long
@pytest.mark.parametrize("name", LAWS)
@pytest.mark.usefixtures("no_checkpoint")
def test_an_estimator_s_bars_cover_and_are_narrow(name):
    errors, bars = [], []
    for seed in range(100):
        with warnings.catch_warnings(action="ignore"):
            result = BATCH.run(
                Decaying(LAWS[name], seed),
                OBSERVABLES,
                THEN,
                total_shots=4 * 10**4,
                mitigation=Mitigation(extrapolator=name),
            )
        errors.append(result.mean - EXACT)
        bars.append(result.stderr)
    coverage = np.mean(np.abs(errors) < 2 * np.array(bars))
    width = np.sqrt(np.mean(np.square(bars), axis=0) / np.mean(np.square(errors), axis=0))
    print(f"\n{name}: covers {coverage:.3f}, width {width.round(2)}")
    assert coverage >= 0.9
    assert width.max() < 1.5


@pytest.mark.long
@pytest.mark.parametrize("post_select", [None, [[0, 1], [2, 3]]])
def test_real_shots_on_aer_agree_with_its_density_matrices(post_select):
    """A depolarising channel commutes with its gate, so three gates have the channel's third power."""
    aer = pytest.importorskip("qiskit_aer")
    from qiskit_aer.primitives import SamplerV2

    def simulator(factor):
        model = aer.noise.NoiseModel()
        model.add_all_qubit_quantum_error(aer.noise.depolarizing_error(1 - 0.98**factor, 2), "cz")
        return aer.AerSimulator(method="density_matrix", noise_model=model)

    sent = []
    manager = generate_preset_pass_manager(1, basis_gates=["u", "cz"], seed_transpiler=0)

    class Recording(SamplerV2):
        def run(self, pubs):
            sent.extend(pub[0] for pub in pubs)
            return super().run(pubs)

    batch, labels = rt.prepare.batch(STATE, 2, "paired", circuits=16), ["IIIZ", "IZIZ"]
    options = {
        "total_shots": 2 * 10**6,
        "pass_manager": manager,
        "mitigation": Mitigation(post_select, (1, 3)),
    }
    results = [batch.run(Recording.from_backend(simulator(1), seed=0), labels, THEN, **options)]
    if post_select is None:
        estimator = BackendEstimatorV2(backend=simulator(1), options={"seed_simulator": 0})
        results.append(batch.run(estimator, labels, THEN, **options))

    unfolded = {circuit.name: circuit for circuit in sent[::-1] if circuit.name}
    is_kept = [post_select is None or (index & 3 in (1, 2) and index >> 2 in (1, 2)) for index in range(16)]
    signs = np.array([SparsePauliOp(label).to_matrix().diagonal().real for label in labels])
    expected = np.zeros((2, 2))
    for weight, member in zip(batch.weights, batch.circuits, strict=True):
        circuit = unfolded[member.name].remove_final_measurements(False)
        circuit.save_probabilities()
        for row, factor in enumerate((1, 3)):
            chances = simulator(factor).run(circuit).result().data()["probabilities"] * is_kept
            expected[row] += weight * signs @ chances / chances.sum()
    for result in results:
        assert np.all(np.abs(result.extrapolation.mean - expected) < 4 * result.extrapolation.stderr)
        assert np.all(np.abs(result.mean - [1.5, -0.5] @ expected) < 4 * result.stderr)
    assert np.abs(expected[0] - expected[1]).max() > 8 * results[0].extrapolation.stderr.max()


@pytest.mark.long
@pytest.mark.parametrize("name", ["FakeManilaV2", "FakeFractionalBackend"])
def test_the_runtime_s_sampler_on_a_fake_device(name, tmp_path):
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    device = getattr(pytest.importorskip("qiskit_ibm_runtime.fake_provider"), name)()
    sampler = runtime.SamplerV2(device, {"simulator": {"seed_simulator": 1}})
    request = {
        "total_shots": 400_000,  # so that the error bar is well under the gain that is tested
        "pass_manager": generate_preset_pass_manager(1, device, seed_transpiler=0),
    }
    batch, observables = rt.prepare.batch(STATE, 2, "paired", circuits=16), ["Z0", "Z0 Z2"]
    exact = rt.prepare.expectation(STATE, observables, THEN)
    plain = batch.run(sampler, observables, THEN, **request)
    request["mitigation"] = Mitigation([[0, 1], [2, 3]], (1, 3))
    result = batch.run(sampler, observables, THEN, checkpoint=tmp_path / "jobs", **request)
    assert result.shots == batch.cost(sampler, observables, THEN, **request).executions <= 400_000
    assert np.abs(result.mean - exact).max() < np.abs(plain.mean - exact).max() / 2
    assert 0.5 < result.kept_share < 1


@pytest.mark.long
def test_the_runtime_s_own_extrapolation_is_refused_and_its_twirls_keep_the_folds():
    runtime, aer = pytest.importorskip("qiskit_ibm_runtime"), pytest.importorskip("qiskit_aer")
    from qiskit_ibm_runtime.executor_estimator.prepare import prepare

    class Recording(runtime.EstimatorV2):
        def run(self, pubs):
            items = prepare(pubs[:4], self.options, None)[0].items
            raise InterruptedError([two_qubit_gates(item.circuit) for item in items[:4]])

    line = CouplingMap.from_line(4)
    manager = generate_preset_pass_manager(
        1, basis_gates=["rz", "sx", "cz"], coupling_map=line, seed_transpiler=0
    )
    request = {"total_shots": 10**5, "pass_manager": manager, "mitigation": Mitigation(noise_factors=(1, 3))}
    for options in ({"resilience_level": 2}, {"resilience": {"zne_mitigation": True}}):
        with pytest.raises(ValueError, match="folded twice"):
            BATCH.cost(runtime.EstimatorV2(aer.AerSimulator(), options), "Z0", THEN, **request)
    twirled = Recording(aer.AerSimulator(), {"resilience_level": 2, "resilience": {"zne_mitigation": False}})
    with pytest.raises(InterruptedError) as caught:
        BATCH.run(twirled, "Z0", THEN, **request)
    *once, thrice = caught.value.args[0]  # the factor 1 has three quarters of the shots
    assert thrice > 0
    assert once == [thrice / 3] * 3


@pytest.mark.long
def test_a_gate_in_a_branch_is_folded():
    aer = pytest.importorskip("qiskit_aer")
    model = aer.noise.NoiseModel()
    model.add_all_qubit_quantum_error(aer.noise.depolarizing_error(0.1, 2), "cx")
    then = QuantumCircuit(2, 1)
    then.measure(0, 0)
    with then.if_test((then.clbits[0], 1)):
        then.cx(0, 1)
    sampler = BackendSamplerV2(backend=aer.AerSimulator(noise_model=model), options={"seed_simulator": 0})
    result = rt.prepare.batch({"01": 1}, 1).run(
        sampler, "Z1", then, total_shots=40_000, mitigation=Mitigation(None, (1, 3))
    )
    assert np.all(np.abs(result.extrapolation.mean + [0.9, 0.9**3]) < 4 * result.extrapolation.stderr)  # noqa: RUF005


def depolarised(circuit):
    """The probabilities after a circuit whose every two-qubit gate keeps 90% of the state."""
    pure = Statevector(circuit.remove_final_measurements(False))
    kept = 0.9 ** two_qubit_gates(circuit)
    return kept * pure.probabilities() + (1 - kept) / pure.dim


class DepolarisedSampler(StatevectorSampler):
    """It gives each outcome its expected count, to the nearest shot."""

    def run(self, pubs):
        results = []
        for circuit, _, shots in pubs:
            counts = np.diff(np.round(np.cumsum(depolarised(circuit)) * shots), prepend=0).astype(int)
            bits = BitArray(np.repeat(np.arange(8, dtype=np.uint8), counts)[:, None], 3)
            results.append(PubResult(DataBin(meas=bits)))
        return types.SimpleNamespace(result=lambda: results)


class DepolarisedEstimator(StatevectorEstimator):
    def run(self, pubs):
        results = []
        for circuit, operators, _, precision in pubs:
            values = np.array([each.to_matrix().diagonal().real @ depolarised(circuit) for each in operators])
            results.append(PubResult(DataBin(evs=values, stds=0 * values), {"shots": round(precision**-2)}))
        return types.SimpleNamespace(result=lambda: PrimitiveResult(results))


@settings(max_examples=20)
@given(
    st.dictionaries(
        st.text("IZ01", min_size=3, max_size=3), st.sampled_from([-2, -1, 0.5, 3]), min_size=1, max_size=4
    )
)
def test_one_operator_gives_one_result_however_it_is_spelled_and_on_either_primitive(terms):
    batch, then = rt.prepare.batch({"001": 0.8, "011": 0.6}, 2), QuantumCircuit(3)
    then.cx(0, 2)
    written = SparseObservable.from_list(list(terms.items()))
    strings = SparsePauliOp.from_sparse_observable(written).simplify()
    diagonal = strings.to_matrix().diagonal().real
    projectors = SparseObservable.from_list([(f"{index:03b}", value) for index, value in enumerate(diagonal)])
    request = {"total_shots": 40_000, "mitigation": Mitigation(extrapolator="exponential")}
    sampled = batch.run(DepolarisedSampler(), [written, strings, projectors], then, **request)
    estimated = batch.run(DepolarisedEstimator(), [written, strings, projectors], then, **request)
    for result in (sampled, estimated):
        assert result.mean == pytest.approx([result.mean[0]] * 3, abs=1e-9)
        assert result.stderr == pytest.approx([result.stderr[0]] * 3, rel=1e-6, abs=1e-9)
        # The fit is exact for this noise, and a line would be off by 1.4% of the signal.
        assert result.mean[0] == pytest.approx(rt.prepare.expectation(batch, written, then), abs=2e-3)


def test_the_exponential_fit_of_each_probability_is_that_of_its_projector():
    batch, then = rt.prepare.batch({"001": 0.8, "011": 0.6}, 2), QuantumCircuit(3)
    then.cx(0, 2)
    request = {"total_shots": 40_000, "mitigation": Mitigation(extrapolator="exponential")}
    result = batch.sample(DepolarisedSampler(), then=then, **request)
    assert result.mean == pytest.approx([0, 0, 0, 0, 0, 0.64, 0, 0.36], abs=3e-4)
    assert result.mean == pytest.approx(
        batch.run(DepolarisedSampler(), list(result.labels), then, **request).mean
    )
