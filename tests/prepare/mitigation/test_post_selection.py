"""Diagonal observables on a sampler, and post-selection, under errors that it can all detect."""

import types
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mock_service import Estimator, JobFailureError, Sampler, Service, fails
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.library import (
    CPhaseGate,
    CXGate,
    HGate,
    PauliEvolutionGate,
    RXXGate,
    RYYGate,
    SwapGate,
    XGate,
    XXPlusYYGate,
)
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, SamplerPubResult, StatevectorSampler
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, Statevector

import randtrunc as rt
from randtrunc.montecarlo import ErrorBarWarning
from randtrunc.prepare import Mitigation
from randtrunc.prepare._devices import jobs
from randtrunc.prepare._mitigation.post_selection import conserves_by_its_gates

CI = np.array([[0.9, 0.1, -0.15], [0.1, -0.3, 0.05], [-0.15, 0.05, -0.2]])
STATE = rt.states.from_ci(CI / np.linalg.norm(CI), 3, (1, 1))
SPINS = Mitigation(post_select=[range(3), range(3, 6)])
OBSERVABLES = ["Z0", "Z1 Z4", "2 Z0 Z3 - Z2 + 5", SparseObservable("IIII01")]
THEN = QuantumCircuit(6)
for first in (0, 1, 3, 4):
    THEN.append(XXPlusYYGate(0.5 + first / 4, np.pi / 2), [first, first + 1])
EXACT = rt.prepare.expectation(STATE, OBSERVABLES, THEN)
PAIRED = rt.prepare.batch(STATE, 4, "paired", rng=0)
PROBABILITIES = {}  # by the gates, since the same few circuits recur


class Flipping(BaseSamplerV2):
    """One bit of a shot is flipped with a chance that depends on the circuit, so no such shot survives."""

    def __init__(self, seed, rate=lambda circuit: min(0.8, 0.1 + 0.05 * circuit.count_ops().get("cx", 0))):
        self.rng, self.rate, self.shots = np.random.default_rng(seed), rate, []

    def run(self, pubs):
        results = [self.result_of(circuit, shots) for circuit, _, shots in pubs]
        return types.SimpleNamespace(result=lambda: results)

    def result_of(self, circuit, shots):
        key = str(
            [
                (gate.name, gate.params, [circuit.find_bit(q).index for q in gate.qubits])
                for gate in circuit.data
            ]
        )
        if key not in PROBABILITIES:
            PROBABILITIES[key] = Statevector(circuit.remove_final_measurements(False)).probabilities()
        bits = self.rng.choice(64, shots, p=PROBABILITIES[key])[:, None] >> np.arange(6) & 1
        bits[np.arange(shots), self.rng.integers(6, size=shots)] ^= self.rng.random(shots) < self.rate(
            circuit
        )
        self.shots.append(shots)
        return SamplerPubResult(DataBin(meas=BitArray.from_bool_array(bits.astype(bool), "little")))


def test_a_sampler_s_observables_are_those_of_its_bitstrings():
    table = [OBSERVABLES[:2], OBSERVABLES[2:]]
    result = PAIRED.run(StatevectorSampler(seed=0), table, THEN, total_shots=20_000)
    sampled = PAIRED.sample(StatevectorSampler(seed=0), then=THEN, total_shots=20_000)
    by_bitstring = [rt.prepare.expectation({label: 1}, table) for label in sampled.labels]
    assert result.mean == pytest.approx(np.tensordot(sampled.mean, by_bitstring, 1))
    assert np.all(np.abs(result.mean.ravel() - EXACT) < 4 * result.stderr.ravel())
    assert (result.labels[:3], result.kept_share, result.extrapolation) == (
        tuple(OBSERVABLES[:3]),
        None,
        None,
    )
    assert str(PAIRED.sample(StatevectorSampler(seed=0), 20_000, THEN)) == str(sampled)


def test_a_wide_projector_and_a_measurement_on_the_way():
    batch, then = rt.prepare.batch({"0" * 40: 0.6, "1" * 40: 0.8}, 1, "paired"), QuantumCircuit(40, 1)
    then.measure(0, 0)
    then.x(range(40))
    result = batch.run(
        rt.integrations.qiskit.Sampler(rng=0), SparseObservable("0" * 40), then, total_shots=4000
    )
    assert abs(result.mean - 0.64) < 4 * result.stderr < 0.1


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_the_error_bar_of_one_circuit_is_that_of_its_shots(scale):
    result = rt.prepare.batch([0.6, 0.8], 2).run(StatevectorSampler(seed=0), {"Z": scale}, total_shots=999)
    assert result.stderr / scale == pytest.approx(np.sqrt((1 - (result.mean / scale) ** 2) / 998))


@pytest.mark.parametrize(("k", "method"), [(4, "paired"), (2, "signed"), (9, "top")])
def test_post_selection_removes_the_errors_that_it_can_see(k, method):
    batch, sampler = rt.prepare.batch(STATE, k, method, rng=0), Flipping(0)
    result = batch.run(sampler, OBSERVABLES, THEN, total_shots=10**6, mitigation=SPINS)
    assert np.all(np.abs(result.mean - EXACT) < 4 * result.stderr)
    assert result.stderr[0] < 0.006
    shots = np.array(sampler.shots)
    assert (
        shots.sum()
        == result.shots
        == batch.cost(sampler, OBSERVABLES, THEN, total_shots=10**6, mitigation=SPINS).executions
    )
    assert 0.99e6 < result.shots <= 1e6
    plain = batch.run(Flipping(0), OBSERVABLES, THEN, total_shots=10**6)
    assert np.max(np.abs(plain.mean - EXACT) / plain.stderr) > 10


def test_sampled_probabilities_and_the_share_that_is_kept():
    result = PAIRED.sample(Flipping(0, lambda _: 0.3), 10**5, THEN, mitigation=SPINS)
    exact = Statevector(STATE.to_dense()).evolve(THEN).probabilities_dict()
    assert (len(result.labels), result.mean.sum()) == (9, pytest.approx(1))
    assert np.all(np.abs(result.mean - [exact[label] for label in result.labels]) < 4 * result.stderr)
    assert result.kept_share == pytest.approx(0.7, abs=0.006)
    assert "kept 70% of the shots" in str(result)


def test_the_groups_follow_the_caller_s_own_measurements():
    then = THEN.copy()
    then.add_register(ClassicalRegister(2, "a"), ClassicalRegister(2, "b"))
    then.measure([5, 2, 0, 1], [1, 0, 3, 2])
    result = PAIRED.sample(StatevectorSampler(seed=0), 4000, then, mitigation=Mitigation([range(3)]))
    assert result.kept_share == 1
    with pytest.raises(ValueError, match="names qubit 3"):
        PAIRED.sample(StatevectorSampler(), 4000, then, mitigation=SPINS)


def test_the_lightest_circuit_gets_enough_shots():
    sampler, batch = Flipping(0), rt.prepare.batch(STATE, 2, circuits=64, rng=0)
    with pytest.raises(ValueError, match="give total_shots=2048"):
        batch.run(sampler, "Z0", THEN, total_shots=2047, mitigation=SPINS)
    batch.run(sampler, "Z0", THEN, total_shots=2500, mitigation=SPINS)
    assert (min(sampler.shots) >= 32, batch.shots(2500).min() < 32, sum(sampler.shots) <= 2500) == (True,) * 3


@pytest.mark.parametrize("lost", [[1], [-1], [-1, 4]], ids=["a single circuit", "half a pair", "two"])
def test_a_circuit_whose_shots_are_all_dropped_does_not_count_as_0(lost):
    """The observable is 1 in every shot that survives."""
    batch = rt.prepare.batch(STATE, 4, "paired", circuits=25, rng=0)
    names = [batch.circuits[member].name for member in lost]
    sampler = Flipping(0, lambda circuit: float(circuit.name in names))
    with pytest.warns(ErrorBarWarning, match="every shot of some circuits"):
        result = batch.run(sampler, "Z0 + Z1 + Z2", total_shots=10**4, mitigation=SPINS)
    assert result.mean == pytest.approx(1)
    assert result.stderr >= 3 * np.linalg.norm(batch.weights[lost]) * (1 - 1e-12)


def test_few_and_no_survivors():
    with pytest.warns(ErrorBarWarning, match=r"keeps only 5\.\d%|keeps only 4\.\d%"):
        PAIRED.run(Flipping(0, lambda _: 0.95), "Z0", THEN, total_shots=10**5, mitigation=SPINS)
    with pytest.raises(ValueError, match="dropped every shot") as caught:
        PAIRED.run(Flipping(0, lambda _: 1), "Z0", THEN, total_shots=10**4, mitigation=SPINS)
    assert caught.value.checkpoint


def leaking(angle):
    circuit = THEN.copy()
    circuit.append(XXPlusYYGate(angle), [2, 3])
    return circuit


MIXED = rt.prepare.batch({"000001": 0.9, "000011": 0.1}, 1, "top")
# A solver's rounding hides the exact zeros by which the cuts would keep the numbers.
ROUNDED = rt.states.from_ci(np.eye(3) + 0.3, 3, (1, 1), "interleaved").to_dense()
ROUNDED += 1e-15 * np.random.default_rng(0).normal(size=64)
CHAIN = rt.prepare.batch(rt.mps.MPS.from_dense(ROUNDED, endian="little"), 2, circuits=32, rng=0)


@pytest.mark.parametrize(
    ("batch", "primitive", "observable", "then", "mitigation", "message"),
    [
        (PAIRED, Estimator, "Z0", None, SPINS, "give a sampler"),
        (PAIRED, Sampler, "Z0", None, Mitigation([[0, 2, 4]]), r"no definite number.*\[0, 2, 4\]"),
        (PAIRED, Sampler, "Z0", None, Mitigation([range(7)]), "names qubit 6"),
        (MIXED, Sampler, "Z0", None, SPINS, "the state has no definite number"),
        (CHAIN, Sampler, "Z0", None, Mitigation([[0, 2, 4]]), "a circuit of the batch has no definite"),
        (PAIRED, Sampler, "Z0", leaking(1), SPINS, "then changes the number"),
    ],
)
def test_an_unsound_request_sends_nothing(batch, primitive, observable, then, mitigation, message):
    service = Service()
    for call in (batch.cost, batch.run):
        with pytest.raises(ValueError, match=message):
            call(primitive(service), observable, then, total_shots=10**4, mitigation=mitigation)
    assert service.all_jobs == []


def test_a_slight_leak_and_one_that_cannot_be_checked_are_refused(monkeypatch):
    with pytest.raises(ValueError, match="then changes the number"):
        PAIRED.cost(StatevectorSampler(), "Z0", leaking(0.01), total_shots=10**4, mitigation=SPINS)
    with warnings.catch_warnings(action="error"):
        PAIRED.cost(
            StatevectorSampler(), "Z0", leaking(1), total_shots=10**4, mitigation=Mitigation([range(6)])
        )
    monkeypatch.setattr("randtrunc.prepare._mitigation.post_selection._SECONDS_OF_A_PROBE", 0.2)
    wide, then = rt.prepare.batch({"01" * 20: 1}, 1), random_circuit(40, 12, max_operands=2, seed=0)
    with pytest.raises(ValueError, match="too large to check"):
        wide.cost(StatevectorSampler(), "Z0", then, total_shots=100, mitigation=Mitigation([range(4, 12)]))


def test_a_batch_that_has_not_kept_its_state_is_judged_by_its_circuits(monkeypatch):
    monkeypatch.setattr("randtrunc.prepare._build._MOST_KEPT_AMPLITUDES", 0)
    for batch in (rt.prepare.batch(STATE, 4, "paired", rng=0), rt.prepare.batch(STATE, 8, kind="low-rank")):
        assert batch.run(StatevectorSampler(), "Z0", THEN, total_shots=2000, mitigation=SPINS).kept_share == 1
        with pytest.raises(ValueError, match="then changes"):
            batch.cost(StatevectorSampler(), "Z0", leaking(2), total_shots=2000, mitigation=SPINS)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"post_select": range(6)}, TypeError, "list of groups"),
        ({"post_select": 3}, TypeError, "list of groups"),
        ({"post_select": [[0, 0]]}, ValueError, "twice"),
        ({"post_select": [[]]}, ValueError, "empty"),
        ({"post_select": [[-1]]}, ValueError, "qubit of post_select"),
        ({"post_select": [[0.5]]}, TypeError, "qubit of post_select"),
        *(
            ({"noise_factors": each}, ValueError, "odd factors")
            for each in ((1, 2), (1,), 3, (1, 1), (-1, 1), "13")
        ),
        ({"extrapolator": "parabola"}, ValueError, "extrapolator"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        Mitigation(**options)


def test_an_interrupted_run_resumes_and_may_be_reduced_anew(monkeypatch, tmp_path):
    monkeypatch.setattr(jobs, "MOST_EXECUTIONS", 2000)
    both = Mitigation(SPINS.post_select, (1, 3))

    def run(service, observables=OBSERVABLES, mitigation=both, **options):
        return PAIRED.run(
            Sampler(service), observables, THEN, total_shots=10**4, mitigation=mitigation, **options
        )

    whole, service = run(Service()), Service({2: fails})
    with pytest.raises(JobFailureError):
        run(service, checkpoint=tmp_path / "jobs")
    assert str(run(service, checkpoint=tmp_path / "jobs")) == str(whole)
    other = run(service, SparsePauliOp("IIIIIZ", 2), checkpoint=tmp_path / "jobs")
    assert (other.mean, service.paid()) == (pytest.approx(2 * whole.mean[0]), whole.shots)
    with pytest.raises(ValueError, match=r"noise_factors \(then \(1, 3\), now \(1, 5\)\)"):
        run(service, mitigation=Mitigation(SPINS.post_select, (1, 5)), checkpoint=tmp_path / "jobs")


@pytest.mark.long
@pytest.mark.parametrize("factors", [None, (1, 3)])
@pytest.mark.parametrize(
    ("k", "method", "circuits", "shots"),
    [(4, "paired", None, 4000), (2, "paired", 40, 20_000), (2, "signed", 48, 4000), (9, "top", 1, 1000)],
)
@pytest.mark.usefixtures("no_checkpoint")
def test_the_bars_cover_and_are_narrow(k, method, circuits, shots, factors, monkeypatch):
    monkeypatch.setattr("randtrunc.prepare._mitigation.post_selection._require_conserved", lambda *_: None)
    errors, bars = [], []
    for seed in range(100):
        batch = rt.prepare.batch(STATE, k, method, circuits, seed)
        with warnings.catch_warnings(action="ignore"):
            result = batch.run(
                Flipping(seed),
                OBSERVABLES,
                THEN,
                total_shots=shots,
                mitigation=Mitigation(SPINS.post_select, factors),
            )
        errors.append(result.mean - EXACT)
        bars.append([result.stderr, result.scatter])
    coverage = np.mean(np.abs(errors)[:, None] < 2 * np.array(bars), axis=(0, 2))
    width = np.sqrt(np.mean(np.square(bars), axis=0) / np.mean(np.square(errors), axis=0))
    print(f"\n{method} {circuits} {factors}: covers {coverage.round(3)}, width {width.round(2).tolist()}")
    assert coverage[0] >= 0.9
    # A paired batch with half of its terms rests on the floor, which is several times its error.
    assert width[1 if (method, circuits) == ("paired", 40) else 0].max() < 1.5


def test_conserving_gates_are_accepted_at_any_size_and_also_in_pieces(monkeypatch):
    monkeypatch.setattr("randtrunc.prepare._mitigation.post_selection.exact_means", pytest.fail)
    then = QuantumCircuit(60, 1)
    for layer in range(20):
        for qubit in range(layer % 2, 59, 2):
            then.append(CPhaseGate(0.3) if qubit == 29 else XXPlusYYGate(0.6, 0.2), [qubit, qubit + 1])
    pieces = then.copy_empty_like()
    for step in then.data:
        pieces.compose(step.operation.definition, step.qubits, inplace=True)
    batch, spins = rt.prepare.batch({"01" * 30: 1}, 1), Mitigation([range(30), range(30, 60)])
    for circuit in (then, pieces):
        assert batch.cost(StatevectorSampler(), "Z0", circuit, total_shots=100, mitigation=spins).jobs == 1


GATES = [
    XXPlusYYGate(0.4),
    CPhaseGate(0.3),
    RXXGate(0.5),
    RYYGate(0.5),
    RYYGate(-0.5),
    CXGate(),
    SwapGate(),
    HGate(),
    XGate(),
]
GATES.append(PauliEvolutionGate(SparsePauliOp(["XXI", "IXX", "YYI", "IYY"]), 0.4))  # whose Trotter step leaks


@given(st.lists(st.tuples(st.sampled_from(GATES), st.permutations(range(4))), max_size=4), st.booleans())
def test_gates_that_prove_conservation_do_conserve(steps, is_undone):
    circuit = QuantumCircuit(4)
    for gate, qubits in steps:
        circuit.append(gate, qubits[: gate.num_qubits])
    circuit = circuit.compose(circuit.decompose().inverse()) if is_undone else circuit
    number = np.diag([(index & 7).bit_count() for index in range(16)])
    matrix = Operator(circuit.decompose()).data
    conserves = np.allclose(matrix @ number, number @ matrix)
    assert conserves or not conserves_by_its_gates(circuit, [range(3)])
    if len(steps) == 1:
        assert conserves_by_its_gates(circuit, [range(3)]) == conserves
