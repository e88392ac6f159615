"""A checkpoint knows what was sent: a changed call is refused, or gets its own right result."""

import contextlib
import re
import tempfile
import types
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mock_service import Estimator, Service
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, InverseModifier, PowerModifier
from qiskit.circuit.library import PauliEvolutionGate, PermutationGate, RXGate, StatePreparation, UnitaryGate
from qiskit.primitives import BackendSamplerV2, StatevectorEstimator
from qiskit.providers import Options
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import Operator, SparsePauliOp, random_clifford, random_unitary
from qiskit.transpiler import generate_preset_pass_manager

import randtrunc as rt
from randtrunc.prepare._qiskit.fingerprint import differences, fingerprint_of_circuit

BATCH = rt.prepare.batch([0.9, 0.3, 0.2, 0], 2, circuits=3, rng=0)


class Opaque(Gate):
    """Its matrix is neither in its parameters nor in a definition."""

    def __init__(self, seed):
        super().__init__("opaque", 1, [])
        self._seed = seed

    def __array__(self, dtype=None, copy=None):
        return random_unitary(2, seed=self._seed).data


def wrapped(operation, phase=0):
    """A gate that gets a new made-up name each time."""
    circuit = QuantumCircuit(operation.num_qubits, global_phase=phase)
    circuit.append(operation, circuit.qubits)
    return circuit.to_gate() if isinstance(operation, Gate) else circuit.to_instruction()


LEAVES = {
    "rx": lambda n: RXGate(0.3 + n),
    "phase": lambda n: wrapped(RXGate(1), phase=n),
    "unitary": lambda n: UnitaryGate(random_unitary(2, seed=n)),
    "clifford": lambda n: random_clifford(2, seed=n),
    "evolution": lambda n: PauliEvolutionGate(SparsePauliOp("XYZ"[n]), 0.4),
    "permutation": lambda n: PermutationGate(np.roll([0, 1, 2], n)),
    "preparation": lambda n: StatePreparation([np.cos(n), np.sin(n)]),
    "opaque": Opaque,
}
WRAPPERS = {
    "gate": lambda inner, n: wrapped(inner),
    "control": lambda inner, n: AnnotatedOperation(inner, ControlModifier(1, n % 2)),
    "inverse": lambda inner, n: AnnotatedOperation(inner, [InverseModifier()] * n),
    "power": lambda inner, n: AnnotatedOperation(inner, PowerModifier(1 + n)),
}


def nested(leaf, wrappers, numbers):
    operation = LEAVES[leaf](numbers[0])
    for wrapper, number in zip(wrappers, numbers[1:], strict=False):
        operation = WRAPPERS[wrapper](operation, number)
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


@given(
    leaf=st.sampled_from(sorted(LEAVES)),
    wrappers=st.lists(st.sampled_from(sorted(WRAPPERS)), max_size=3),
    numbers=st.lists(st.integers(0, 2), min_size=4, max_size=4),
    changed=st.integers(0, 3),
)
def test_circuits_with_one_fingerprint_do_the_same(leaf, wrappers, numbers, changed):
    others = [(number + (place == changed)) % 3 for place, number in enumerate(numbers)]
    first, again, second = (nested(leaf, wrappers, each) for each in (numbers, numbers, others))
    assert fingerprint_of_circuit(first).matches(fingerprint_of_circuit(again))
    if fingerprint_of_circuit(first).matches(fingerprint_of_circuit(second)):
        assert Operator(first) == Operator(second)


def test_the_branches_and_conditions_of_control_flow_count():
    def branching(angle=0.1, value=1, case=0, rounds=2):
        circuit = QuantumCircuit(2, 1)
        circuit.measure(0, 0)
        with circuit.if_test((0, value)):
            circuit.rx(angle, 1)
        with circuit.switch(0) as when, when(case):
            circuit.x(1)
        with circuit.for_loop(range(rounds)):
            circuit.h(1)
        return fingerprint_of_circuit(circuit)

    assert branching().matches(branching())
    for change in ({"angle": 0.2}, {"value": 0}, {"case": 1}, {"rounds": 3}):
        assert not branching().matches(branching(**change))


class Folding:
    def __init__(self, folds):
        self.folds = folds

    def run(self, circuits):
        """The wrong gate stands for a pass manager that changes what is measured."""
        unrolled = generate_preset_pass_manager(0, basis_gates=["u", "cx"]).run(circuits)
        for circuit in unrolled * self.folds:
            circuit.rx(0.2, 0)
        return unrolled


REQUESTS = st.fixed_dictionaries(
    {
        "angle": st.integers(0, 1),
        "observable": st.sampled_from(["IZ", "2 IZ + 1", "XX"]),
        "precision": st.sampled_from([0, 0.2]),
        "folds": st.integers(0, 1),
        "seed": st.integers(1, 2),
    }
)


def run(angle, observable, precision, folds, seed, **options):
    estimator = StatevectorEstimator(seed=seed, default_precision=precision)
    then = nested("rx", ["gate", "control"], [angle, 0, 1])
    return BATCH.run(estimator, observable, then, pass_manager=Folding(folds), **options)


@settings(max_examples=40)
@given(first=REQUESTS, other=REQUESTS)
def test_a_changed_call_never_gets_the_earlier_result_in_silence(first, other):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "jobs")
        run(**first, checkpoint=path)
        for request in (first, *(first | {name: value} for name, value in other.items())):
            try:
                resumed = run(**request, checkpoint=path)
            except ValueError as error:
                assert re.search("These differ|other gates", str(error))  # noqa: PT017
                assert request != first
                continue
            assert resumed.mean == run(**request).mean


def test_a_clifford_may_follow_the_state(tmp_path):
    then = nested("clifford", [], [0])
    for _ in range(2):
        result = BATCH.run(StatevectorEstimator(), "Z0", then, checkpoint=tmp_path / "jobs")
        assert result.mean == pytest.approx(rt.prepare.expectation(BATCH, "Z0", then))


@pytest.mark.parametrize("is_added_later", [False, True])
@pytest.mark.parametrize(("value", "is_refused"), [(3, False), (4, True)])
def test_an_option_that_one_side_lacks_has_its_default(value, is_refused, is_added_later, tmp_path):
    class Options(types.SimpleNamespace):
        __dataclass_fields__ = ()

        def __init__(self, **options):
            super().__init__(**{"rounds": 3} | options)

    estimators = [Estimator(Service()), Estimator(Service())]
    extended = estimators[is_added_later]
    extended.options = Options(rounds=value, **vars(extended.options))
    first = BATCH.run(estimators[0], "XX", total_shots=900, checkpoint=tmp_path / "jobs")
    if not is_refused:
        assert (
            BATCH.run(estimators[1], "XX", total_shots=900, checkpoint=tmp_path / "jobs").mean == first.mean
        )
        return
    with pytest.raises(ValueError, match=r"options\.rounds \(then.*the default"):
        BATCH.run(estimators[1], "XX", total_shots=900, checkpoint=tmp_path / "jobs")


def test_an_option_that_both_sides_have_counts_though_one_is_at_its_default():
    assert differences({"a": "1"}, {"a": "2"}, at_default={"a"}) == ["a (then 1, now 2)"]


@pytest.mark.parametrize(("rounds", "is_refused"), [(3, False), (4, True)])
def test_an_option_that_a_backend_has_gained_has_its_default(rounds, is_refused, tmp_path):
    class Upgraded(BasicSimulator):
        @classmethod
        def _default_options(cls):
            return Options(**super()._default_options(), rounds=3)

    BATCH.sample(BackendSamplerV2(backend=BasicSimulator()), 900, checkpoint=tmp_path / "jobs")
    with pytest.raises(ValueError, match="rounds") if is_refused else contextlib.nullcontext():
        later = BATCH.sample(
            BackendSamplerV2(backend=Upgraded(rounds=rounds)), 900, checkpoint=tmp_path / "jobs"
        )
        assert later.shots <= 900
