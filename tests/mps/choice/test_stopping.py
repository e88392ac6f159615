"""The budget counts wide gates and observables, and work stops when its caller no longer wants it."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from scipy.linalg import expm

import randtrunc as rt
from randtrunc._circuits import qiskit_gates
from randtrunc.integrations.qiskit import Estimator, Sampler
from randtrunc.mps import _choice
from randtrunc.mps._chains.chain import Chain
from randtrunc.mps._chains.contraction import Contraction
from randtrunc.mps._chains.operators import parse_observable

pytestmark = pytest.mark.filterwarnings("ignore::randtrunc.montecarlo.ErrorBarWarning")


def zeros(n):
    return rt.mps.MPS.product("0" * n)


def scrambling(n, gates):
    rng = np.random.default_rng(0)
    circuit = QuantumCircuit(n)
    for _ in range(gates):
        circuit.unitary(random_unitary(4, seed=rng), rng.permutation(n)[:2].tolist())
    return circuit


def ising(n):
    terms = [("XX", [i, i + 1], 1) for i in range(n - 1)] + [("Z", [i], 0.7) for i in range(n)]
    return SparsePauliOp.from_sparse_list(terms, n)


def test_a_repeated_gate_is_built_once_and_a_different_one_anew(monkeypatch):
    built = []
    build = qiskit_gates.evolution_matrix
    monkeypatch.setattr(qiskit_gates, "evolution_matrix", lambda gate: built.append(gate) or build(gate))
    circuit, expected = QuantumCircuit(5), Statevector.from_label("0" * 5)
    for time_step, qubits in [
        (0.1, [0, 1, 2, 3]),
        (0.1, [4, 2, 1, 0]),
        (0.3, [1, 2, 3, 4]),
        (0.1, [0, 1, 2, 3]),
    ]:
        circuit.append(PauliEvolutionGate(ising(4), time_step), qubits)
        expected = expected.evolve(expm(-1j * time_step * ising(4).to_matrix()), qubits)
    mean = rt.mps.estimate(zeros(5), "Z1 Z4", circuit=circuit).mean
    assert mean == pytest.approx(expected.expectation_value(SparsePauliOp("ZIIZI")).real, abs=1e-12)
    assert len(built) == 2


def test_building_wide_gates_counts_in_the_budget():
    circuit = QuantumCircuit(8)
    for step in range(4):
        circuit.append(PauliEvolutionGate(ising(8), 0.1 * (step + 1)), range(8))
    with pytest.warns(UserWarning, match="past the budget"):
        rt.mps.estimate(zeros(8), "Z3", circuit=circuit, budget=0.03)


def test_a_wide_observable_counts_for_its_bonds():
    matrix = np.random.default_rng(0).normal(size=(256, 256))
    sites = list(range(2, 40, 5))
    shapes = np.tile([64, 2, 64], (40, 1))
    wide, narrow = (
        Contraction([parse_observable(each, [2] * 40)], 40).work(shapes, is_complex=True)
        for each in ((matrix + matrix.T, sites), " ".join(f"Z{site}" for site in sites))
    )
    # The bonds of its MPO are 4, 16, 64, 256, 64, 16 and 4, which are 60 on average.
    assert wide > 20 * narrow


def test_an_exact_route_that_is_cheaper_is_taken_even_past_the_budget():
    circuit = QuantumCircuit(10)
    for layer in range(300):
        circuit.rx(0.05, range(10))
        circuit.rzz(0.1, range(layer % 2, 9, 2), range(1 + layer % 2, 10, 2))
    with pytest.warns(UserWarning, match="no cheaper route"):
        result = rt.mps.estimate(zeros(10), "Z3", circuit=circuit, budget=0.1)
    assert result.route == "state vector"


def test_only_the_default_budget_is_passed_for_an_exact_route_that_is_a_little_over_it(monkeypatch):
    monkeypatch.setattr(_choice, "USUAL_FIRST_BOND", 8)
    problem = {"state": zeros(19), "observables": "Z3", "circuit": scrambling(19, 100)}
    with pytest.raises(ValueError, match="no signal") as caught:
        rt.mps.estimate(**problem, budget=0.2)
    too_little = float(str(caught.value).split("budget=")[1].split("`")[0]) / 1.5
    with pytest.raises(ValueError, match="would give the exact answer"):
        rt.mps.estimate(**problem, budget=too_little)
    monkeypatch.setattr(_choice, "DEFAULT_SECONDS", too_little)
    with pytest.warns(UserWarning, match="no meaning"):
        assert rt.mps.estimate(**problem).route == "state vector"


@pytest.mark.parametrize("kind", ["samples", "one plain run", "shots"])
def test_a_job_that_is_cancelled_stops_working(kind, monkeypatch):
    has_begun, is_cancelled = threading.Event(), threading.Event()
    steps = []
    apply_two = Chain.apply_two

    def step_by_step(*arguments):
        steps.append(threading.current_thread())
        has_begun.set()
        is_cancelled.wait(60)
        apply_two(*arguments)

    monkeypatch.setattr(Chain, "apply_two", step_by_step)
    circuit = scrambling(12, 60)
    if kind == "shots":
        job = Sampler(2).run([circuit.measure_all(inplace=False)])
    else:
        job = Estimator(2, "unbiased" if kind == "samples" else "top").run([(circuit, "Z" * 12)])
    assert has_begun.wait(60)
    assert job.cancel()
    is_cancelled.set()
    steps[0].join(60)
    assert (len(steps), job.cancelled(), job.done(), job.in_final_state()) == (1, True, False, True)
    with pytest.raises(CancelledError):
        job.result()


def test_a_finished_job_cannot_be_cancelled_and_has_the_scatter():
    job = Estimator(1, rng=0).run([(scrambling(2, 1), ["ZZ", "XI"])])
    (result,) = job.result()
    assert not job.cancel()
    assert job.done()
    assert np.all((result.metadata["scatter"] > 0) & (result.metadata["scatter"] <= result.data.stds))


@pytest.mark.parametrize("form", [lambda terms: SparsePauliOp.from_list(terms.items()), dict])
def test_the_estimator_keeps_terms_that_qiskit_drops(form):
    observables = [[form({"IZ": 2e-8, "ZI": 5e-9})], ["ZZ"]]
    (result,) = Estimator().run([(QuantumCircuit(2), observables)]).result()
    assert result.data.evs.ravel() == pytest.approx([2.5e-8, 1], rel=1e-12, abs=0)


CALLER = """
import os, time, randtrunc as rt
def trajectory(rng):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(120)
rt.montecarlo.run(trajectory, min, workers=2)
"""


def is_alive(pid):
    try:
        with open(f"/proc/{pid}/stat") as status:
            return status.read().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.long
@pytest.mark.skipif(not os.path.exists("/proc/self"), reason="it reads the processes' states from /proc")
def test_workers_end_when_their_caller_is_killed():
    with subprocess.Popen(
        [sys.executable, "-c", CALLER], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as caller:
        worker = int(caller.stdout.readline())
        assert is_alive(worker)
        caller.kill()
    deadline = time.monotonic() + 20
    while is_alive(worker) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not is_alive(worker)
