"""Circuits and batches for matrix product states."""

import json
from fractions import Fraction

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.linalg
from oracles import assert_covers, complex_normal, pairs_of, pivotal_distribution
from qiskit import generate_preset_pass_manager
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

import randtrunc as rt
from randtrunc.prepare._low_rank import bond_draws, isometries
from randtrunc.prepare._low_rank.isometries import Recorder
from randtrunc.prepare._low_rank.staircase import low_rank_state
from randtrunc.prepare._qiskit.circuits import quantum_circuit
from randtrunc.prepare._weights.measured import Measured
from randtrunc.prepare._weights.request import Request
from randtrunc.prepare._weights.weighting import combined


def random_mps(bonds, rng, real=False):
    shapes = [(left, 2, right) for left, right in zip([1, *bonds], [*bonds, 1], strict=True)]
    return rt.mps.MPS(rng.normal(size=shape) if real else complex_normal(rng, *shape) for shape in shapes)


def ground_state(n, letters, field=0.0):
    terms = [(p * 2, [i, i + 1], -1 if field else 1) for i in range(n - 1) for p in letters]
    H = SparsePauliOp.from_sparse_list(terms + [("Z", [i], -field) for i in range(n)], n)
    return Statevector(np.linalg.eigh(H.to_matrix().real)[1][:, 0])


def assert_prepares(state):
    circuit = rt.prepare.circuit(state)
    found, wanted = Statevector(circuit).reverse_qargs().data, state.normalized().to_dense()
    assert np.linalg.norm(found - np.vdot(wanted, found) * wanted) < 1e-10
    return circuit


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    "bonds",
    [
        [],
        [2],
        [1, 1],
        [2] * 7,
        [3] * 8,
        [4] * 7,
        [2, 4, 5, 7, 6, 3, 2],
        [2, 1, 2, 4, 2, 1, 1],
        [2, 4, 2, 2, 4, 8, 4, 2],
        [32] * 11,
    ],
)
def test_random_states(bonds, real):
    assert_prepares(random_mps(bonds, np.random.default_rng(0), real))


@pytest.mark.parametrize("blur", [0, 1e-13, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2])
def test_degenerate_and_nearly_degenerate_states(blur):
    rng, n = np.random.default_rng(0), 8
    weights = np.array([bin(i).count("1") for i in range(2**n)])
    for v in (
        weights % n == 0,
        weights == 1,
        weights == 4,
        weights == 0,
        np.eye(16).ravel(),
        ground_state(n, "XYZ").data,
    ):
        assert_prepares(rt.mps.MPS.from_dense(v + blur * complex_normal(rng, 2**n)))


@pytest.mark.parametrize("qubits", [2, 3, 4])
def test_nearly_trivial_unitaries(qubits):
    rng, size = np.random.default_rng(0), 2**qubits
    starts = [np.eye(size), np.eye(size)[rng.permutation(size)], scipy.linalg.hadamard(size) / size**0.5]
    gates = []
    for start in starts * 2:
        for scale in [0, *np.logspace(-15, 0, 16 if qubits < 4 else 4)]:
            generator = complex_normal(rng, size, size) * (rng.random((size, size)) < 0.4)
            gates.append(start @ scipy.linalg.expm(scale * (generator - generator.conj().T)))
    recorder = Recorder(len(gates))
    diagonals = isometries.record_unitary(recorder, np.array(gates), range(qubits)[::-1])
    template = recorder.finish(qubits)
    for member, (gate, diagonal) in enumerate(zip(gates, diagonals, strict=True)):
        found = Operator(quantum_circuit(list(template.gate_lists())[member], qubits, "")).data * diagonal
        assert np.abs(found - np.vdot(gate, found) / size * gate).max() < 1e-12


@pytest.mark.parametrize(("bond", "per_site"), [(1, 0), (2, 2), (4, 10), (8, 50)])
def test_a_hundred_qubits(bond, per_site):
    state = random_mps([bond] * 99, np.random.default_rng(0))
    circuit = rt.prepare.circuit(state)
    assert circuit.count_ops().get("cx", 0) <= per_site * 98 + bond - 1
    prepared = rt.integrations.qiskit.to_circuit(circuit).run(
        rt.mps.MPS.product("0" * 100), 2 * bond, method="top"
    )
    assert abs(prepared.overlap(state.normalized())) == pytest.approx(1, abs=1e-11)


def test_states_from_the_hosts():
    import quimb.tensor as qtn
    import tenpy

    psi = qtn.MPS_rand_state(6, 3, dtype=complex, seed=0)
    circuit = rt.prepare.circuit(rt.integrations.quimb.from_quimb(psi))
    assert abs(np.vdot(Statevector(circuit).reverse_qargs().data, psi.to_dense())) == pytest.approx(1)
    model = tenpy.SpinChain({"L": 4, "conserve": "Sz"})
    neel = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    assert (
        Statevector(rt.prepare.circuit(rt.integrations.tenpy.from_tenpy(neel))).probabilities()[0b1010]
        > 0.999
    )
    for foreign in (psi, neel):
        with pytest.raises(TypeError, match="from_quimb or from_tenpy"):
            rt.prepare.circuit(foreign)


class Script:
    """Walks through every outcome of a sweep's random choices, and keeps the probability of each."""

    def __init__(self):
        self.path, self.position, self.probability = [], 0, 1.0

    def choose(self, options):
        if self.position == len(self.path):
            self.path.append([0, len(options)])
        value, probability = options[self.path[self.position][0]]
        self.position += 1
        self.probability *= probability
        return value

    def next_path(self):
        self.position, self.probability = 0, 1.0
        while self.path and self.path[-1][0] + 1 == self.path[-1][1]:
            self.path.pop()
        if self.path:
            self.path[-1][0] += 1
        return bool(self.path)

    def random(self):
        return self

    def __lt__(self, chance):
        return self.choose([(True, chance), (False, 1 - chance)])


class ScriptedEnsemble(rt.Ensemble):
    """Draws by the oracle's pivotal design."""

    def subsets(self):
        q = [Fraction(p) for p in self.inclusion]
        q[int(np.argmin(np.abs(self.inclusion - 0.5)))] += self.k - sum(q)
        return pivotal_distribution(q)

    def sample_sparse(self, rng):
        indices = np.array(rng.choose([(subset, float(p)) for subset, p in self.subsets().items()]))
        return indices, self._cut.values_at(indices)

    def sample_noise_sparse(self, rng):
        q = self.inclusion
        deficits = np.triu(np.outer(q, q) - pairs_of(self.subsets(), q.size), 1)
        pairs = [(pair, p / deficits.sum()) for pair, p in np.ndenumerate(deficits) if p > 1e-14]
        return np.array(rng.choose(pairs)), np.array([1, -1]) / np.sqrt(2)


def dense_members(tensors):
    states = np.ones((len(tensors[0]), 1, 1))
    for tensor in tensors:
        states = (states @ tensor.reshape(*tensor.shape[:2], -1)).reshape(len(tensor), -1, tensor.shape[3])
    return states[:, :, 0]


@pytest.mark.parametrize(("n", "k", "boost"), [(4, 1, 1), (5, 2, 3), (6, 3, 10)])
def test_no_bias_by_enumeration(n, k, boost, monkeypatch):
    v = complex_normal(np.random.default_rng(0), 2**n)
    v /= np.linalg.norm(v)
    state, script, mean = low_rank_state(rt.mps.MPS.from_dense(v), 0)[0], Script(), 0
    monkeypatch.setattr(bond_draws, "Ensemble", ScriptedEnsemble)
    while True:
        sweep = bond_draws.Sweep(1, k, max(2, k), bond_draws.signed_cutting(k, boost, script))
        member = dense_members(sweep.through(state.tensors))[0]
        mean = mean + script.probability * sweep.weights[0] * np.outer(member, member.conj())
        if not script.next_path():
            break
    assert mean == pytest.approx(np.outer(v, v.conj()), abs=1e-11)


HEISENBERG = ground_state(8, "XYZ")
CHAIN = rt.mps.MPS.from_dense(HEISENBERG)
OBSERVABLES = [SparsePauliOp.from_sparse_list([("XX", pair, 1)], 8) for pair in ([0, 7], [3, 4], [1, 5])]
EXACT = np.array([HEISENBERG.expectation_value(M).real for M in OBSERVABLES])


@pytest.mark.parametrize("method", ["signed", "trace", "robustness", "top"])
def test_one_template_runs_through_a_layout(method, tmp_path):
    drawn = rt.prepare.batch(CHAIN, 4, method, circuits=24, rng=0)
    drawn.save(tmp_path / "batch")
    batch = rt.prepare.Batch.load(tmp_path / "batch")
    assert batch.template.assign_parameters(batch.parameter_values[-1]) == drawn.circuits[-1]
    assert (batch.weights.sum(), batch.kind) == (pytest.approx(1), "low-rank")
    manager = generate_preset_pass_manager(1, coupling_map=CouplingMap.from_line(8), basis_gates=["u", "cx"])
    calls, run = [], manager.run
    manager.run = lambda circuits: calls.append(len(circuits)) or run(circuits)
    result = batch.run(StatevectorEstimator(), OBSERVABLES, pass_manager=manager)
    values = [
        [Statevector(circuit).expectation_value(M).real for M in OBSERVABLES] for circuit in drawn.circuits
    ]
    assert (calls, result.mean) == ([1], pytest.approx(batch.weights @ values))
    assert np.all(np.abs(result.mean - EXACT) < result.bias_bound + 3 * result.stderr)


def test_sampling_a_template():
    state = ground_state(4, "X", 1.0)
    batch = rt.prepare.batch(state, 2, circuits=64, rng=0, kind="low-rank")
    result = batch.sample(StatevectorSampler(seed=0), 20_000)
    exact = state.probabilities()[[int(label, 2) for label in result.labels]]
    assert np.all(np.abs(result.mean - exact) < 4 * result.stderr)
    assert result.stderr.max() < 0.02


@pytest.mark.parametrize("method", ["top", "trace", "robustness"])
def test_the_bounds_hold(method):
    state, request = low_rank_state(CHAIN, 0)[0], Request(method, 2000, 0, 4, None, None)
    forecast = bond_draws.forecast_for(state, request)
    members = dense_members(next(bond_draws.draw_low_rank(state, forecast, request)).tensors)
    v = CHAIN.to_dense()
    # A sample's own distance is biased upwards by its noise. So one half finds the best measurement,
    # and the other half measures it.
    first, second = (members, members) if method == "top" else np.array_split(members, 2)
    values, vectors = np.linalg.eigh(np.outer(v, v).real - first.T @ first / len(first))
    best = vectors[:, values > 1e-12]
    gaps = np.sum(np.abs(v @ best) ** 2) - np.sum((second @ best) ** 2, axis=1)
    error = gaps.std() / np.sqrt(gaps.size)
    bound = forecast.trace_distance_bound
    assert error < bound / 20
    assert bound / 4 < gaps.mean() <= bound * (1 + 1e-9) + 3 * error


@pytest.mark.long
@pytest.mark.parametrize(("state", "k"), [(HEISENBERG, 4), (HEISENBERG, 2), (ground_state(10, "X", 1.0), 2)])
def test_error_bars_cover_and_the_overhead_is_not_understated(state, k):
    n, chain = state.num_qubits, low_rank_state(rt.mps.MPS.from_dense(state), 0)[0]
    terms = [("XX", [0, n - 1]), ("XX", [3, 4]), ("ZZ", [1, 5])]
    operators = [SparsePauliOp.from_sparse_list([(*term, 1)], n) for term in terms]
    exact = np.array([state.expectation_value(M).real for M in operators])
    matrices = [SparsePauliOp(M.paulis.to_labels()[0][::-1]).to_matrix(sparse=True).real for M in operators]
    errors, bars, overheads, sizes = [], [], [], []
    for seed in range(30):
        request = Request("signed", 128, seed, k, None, None)
        forecast = bond_draws.forecast_for(chain, request)
        drawn = next(bond_draws.draw_low_rank(chain, forecast, request))
        weighting = bond_draws.low_rank_weighting(drawn.weights, drawn.level, forecast, request)
        members = dense_members(drawn.tensors).real
        values = np.transpose([((members @ M) * members).sum(axis=1) for M in matrices])
        result = combined(weighting, Measured(values, list("abc"), norms=np.ones(3)))
        errors.append(result.mean - exact)
        bars.append(result.stderr)
        overheads.append((1 + 2 * weighting.robustness) ** 2)
        sizes.append(np.abs(drawn.weights).mean())
    assert_covers(errors, bars, degrees_of_freedom=127)  # in the runs that warn too
    assert np.mean(np.array(overheads) > 0.95 * np.mean(sizes) ** 2) >= 0.9


def test_the_bond_from_a_limit():
    batch = rt.prepare.batch(CHAIN, max_overhead=2, circuits=32, rng=0)
    assert (batch.k, batch.overhead <= 2) == (4, True)
    batch = rt.prepare.batch(CHAIN, method="top", max_trace_distance=0.02)
    assert (batch.k, 0 < batch.trace_distance_bound <= 0.02) == (8, True)
    assert len(rt.prepare.batch(CHAIN, max_overhead=1)) == 1


@pytest.mark.long
def test_heavy_tails_are_refused():
    """The mean weight of a long, weakly entangled chain rests on rare cascades."""
    ising = qtn.MPO_ham_heis(50, j=(-4, 0, 0), bz=3)
    chain = qtn.DMRG2(ising, bond_dims=8, p0=qtn.MPS_rand_state(50, 4, seed=0))
    chain.solve(tol=1e-6)
    with pytest.raises(ValueError, match="heavy-tailed"):
        rt.prepare.batch(rt.integrations.quimb.from_quimb(chain.state), 2, circuits=32, rng=0)


def test_a_hopeless_bond_is_refused():
    with pytest.raises(ValueError, match=r"hopeless.*k = 4 costs"):
        rt.prepare.batch(random_mps([4] * 19, np.random.default_rng(0)), 2, rng=0)


def test_the_cheaper_kind(command, tmp_path):
    chain, few = ground_state(8, "X", 1.5).data, {"0" * 12: 3, "101101110110": 2, "011011011101": 1}
    limit = {"method": "top", "max_trace_distance": 0.05, "kind": "cheapest"}
    assert [rt.prepare.batch(state, **limit).kind for state in (chain, few)] == ["low-rank", "sparse"]
    assert rt.prepare.batch(chain, 2, "top").template is None
    v = complex_normal(np.random.default_rng(0), 32)
    for state, kind in [(v, "low-rank"), (v, "cheapest"), (rt.mps.MPS.from_dense(Statevector(v)), "sparse")]:
        assert abs(np.vdot(Statevector(rt.prepare.circuit(state, kind=kind)), v)) == pytest.approx(
            np.linalg.norm(v)
        )
    np.save(tmp_path / "v.npy", chain)
    options = [
        "--kind",
        "cheapest",
        "--max-overhead",
        2,
        "--circuits",
        32,
        "--out",
        tmp_path / "out",
        "--json",
    ]
    facts = json.loads(command("prepare", tmp_path / "v.npy", *options, "--seed", 0)[1])
    assert (facts["kind"], facts["k"], facts["positive"]["most_cnots"]) == ("low-rank", 2, 13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rt.prepare.circuit(rt.mps.MPS.product("00", dims=[2, 3])), "site 1 has dimension 3"),
        (lambda: rt.prepare.circuit(random_mps([65] * 13, np.random.default_rng(0))), "limit of 64"),
        (lambda: rt.prepare.circuit({"0" * 40: 1}, kind="low-rank"), "at most 22"),
        (lambda: rt.prepare.batch(CHAIN, 2, kind="cheapest"), "largest overhead"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
