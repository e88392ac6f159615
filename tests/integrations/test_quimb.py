import numpy as np
import pytest
import quimb as qu
import quimb.tensor as qtn
from helpers import assert_canonical, assert_schmidt_values, method_for, record_cuts
from oracles import (
    HEISENBERG,
    apply_dense,
    assert_mean,
    chain_hamiltonian,
    complex_normal,
    random_brickwork,
    run_dense,
)

import randtrunc as rt
from randtrunc._base.names import METHODS
from randtrunc.integrations.quimb import (
    RandomizedCircuitMPS,
    RandomizedDMRG2,
    RandomizedTEBD,
    _split,
    from_quimb,
    split_options,
    to_quimb,
)
from randtrunc.mps import CutLog

pytestmark = pytest.mark.long

MATRIX = complex_normal(np.random.default_rng(0), 7, 6) * 0.6 ** np.arange(6)
MODES = ["abs", "rel", "sum2", "rsum2", "sum1", "rsum1"]
GATES = [
    ("H", 0),
    ("RY", 0.4, 3),
    ("RX", 1.1, 5),
    ("CNOT", 0, 4),
    ("RY", 0.8, 1),
    ("RY", 1.9, 2),
    ("RZZ", 0.7, 5, 1),
]
GATES += [
    ("CCX", 3, 0, 2),
    ("SWAP", 1, 4),
    ("RY", 0.6, 4),
    ("CSWAP", 2, 5, 0),
    ("RXX", 0.9, 2, 3),
    ("CZ", 4, 1),
]


def split(matrix, **options):
    return qtn.Tensor(matrix, "ab").split("a", get="arrays", **{"absorb": None} | options)


def dense(psi):
    return np.asarray(psi.to_dense()).ravel()


def arrays_of(psi):
    psi = psi.copy()
    psi.permute_arrays("lpr")
    return [psi[0].data[None], *(psi[i].data for i in range(1, psi.L - 1)), psi[psi.L - 1].data[..., None]]


def tebd(n=6, engine=RandomizedTEBD, **options):
    return engine(
        qtn.MPS_neel_state(n), qtn.ham_1d_heis(n), dt=0.25, progbar=False, **method_for(engine) | options
    )


def circuit(engine=RandomizedCircuitMPS, **options):
    result = engine(6, **method_for(engine) | options)
    result.apply_gates(GATES)
    result.apply_gate("RY", 0.5, 1, controls=(5, 3))
    return result


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("absorb", [None, "left", "right", "both", "lorthog", "rfactor"])
@pytest.mark.parametrize("renorm", [None, True, 1, 2])
def test_top_is_quimbs_own_split(mode, absorb, renorm):
    for max_bond, cutoff in [(5, 0.3), (2, 0.01), (None, 0.0)]:
        options, infos = {"cutoff": cutoff, "cutoff_mode": mode, "absorb": absorb, "renorm": renorm}, ({}, {})
        ours = split(MATRIX, info=infos[0], **split_options(max_bond, method="top", **options))
        theirs = split(MATRIX, info=infos[1], method="svd", max_bond=max_bond, **options)
        for mine, reference in zip(ours, theirs, strict=True):
            assert mine is None if reference is None else np.abs(mine) == pytest.approx(np.abs(reference))
        if not renorm:
            assert infos[0]["error"] == pytest.approx(infos[1]["error"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mode", MODES)
def test_rank_never_rises_with_the_cutoff_and_never_reaches_zero(method, mode):
    options = split_options(4, method=method, rng=0, cutoff_mode=mode)
    ranks = [len(split(MATRIX, cutoff=cutoff, **options)[1]) for cutoff in [0, *np.logspace(-4, 4, 30)]]
    assert ranks == sorted(ranks, reverse=True)
    assert (ranks[0], ranks[-1]) == (4, 1)


def test_one_seed_is_one_stream_and_ties_are_fair():
    def choices():
        options = split_options(1, rng=5, method="trace")
        return [abs(split(np.eye(2), **options)[0][0, 0]) for _ in range(2000)]

    first = choices()
    assert first == choices()
    assert_mean(first, 0.5, sigmas=4)
    assert 0 < np.mean(first) < 1


def test_zeros_scales_and_dtypes(monkeypatch):
    assert len(split(np.diag([2.0, 1, 0, 0]), **split_options(3, cutoff=0.0, method="trace"))[1]) == 2
    plain, tiny = (split(MATRIX * scale, **split_options(3, rng=1, method="trace")) for scale in (1, 1e-170))
    assert tiny[1] / 1e-170 == pytest.approx(plain[1])
    assert np.abs(tiny[0]) == pytest.approx(np.abs(plain[0]))
    assert [part.dtype for part in split(MATRIX.astype("complex64"), **split_options(3, method="trace"))] == [
        "c8",
        "f4",
        "c8",
    ]
    monkeypatch.setattr(_split, "svd", lambda x: (np.eye(3), np.array([1, 0.5, -1e-17]), np.eye(3)))
    assert split(np.eye(3), **split_options(1, method="trace"))[1] == pytest.approx([1.25**0.5])


def test_compress_and_swapped_gates_average_to_the_exact_state():
    psi, (gate, _) = qtn.MPS_rand_state(5, 4, seed=0), random_brickwork(2, 1)[0]
    rng, draws = np.random.default_rng(0), []
    for _ in range(500):
        log, draw = CutLog(), psi.astype(complex)
        options = split_options(3, method="unbiased", rng=rng, log=log, cutoff=0.0)
        draw.compress(**options)
        draws.append(dense(draw.gate_with_auto_swap(gate, (3, 0), **options)))
        assert np.linalg.norm(draws[-1]) ** 2 == pytest.approx(log.norm_growth)
    assert_mean(draws, apply_dense(dense(psi), gate, (3, 0), [2] * 5))
    assert log.norm_growth > 1.01


@pytest.mark.parametrize("n", [5, 6])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("imag", [False, True])
def test_tebd_cuts_true_schmidt_values(n, order, imag, monkeypatch):
    cuts, gate_split = record_cuts(monkeypatch), qtn.MatrixProductState.gate_split

    def checked(psi, gate, where, **options):
        before = apply_dense(dense(psi), gate, where, [2] * n)
        gate_split(psi, gate, where, inplace=True, **options)
        assert_schmidt_values(before, where[0], cuts[-1][0])
        assert_schmidt_values(dense(psi), where[0], cuts[-1][1])

    monkeypatch.setattr(qtn.MatrixProductState, "gate_split_", checked)
    engine = tebd(n, max_bond=3, rng=0, imag=imag, split_opts={"cutoff": 0.0})
    for _ in range(2):
        engine.step(order=order)
    engine.update_to(1.1, order=order)
    assert_canonical(arrays_of(engine.pt), n - 1)
    assert engine.pt.norm() == pytest.approx(1)
    assert engine.cut_log.cuts == sum(np.sum(values > 1e-14 * values[0]) > 3 for values, _, _ in cuts) > 5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("imag", [False, True])
def test_tebd_with_room_matches_quimb(method, imag):
    states = []
    for options in ({"method": method}, {"engine": qtn.TEBD}):
        engine = tebd(split_opts={"max_bond": 8, "cutoff": 0.0}, imag=imag, **options)
        engine.update_to(1.1)
        states.append(dense(engine.pt) / np.linalg.norm(dense(engine.pt)))
    assert states[0] == pytest.approx(states[1], abs=1e-10)


@pytest.mark.parametrize("imag", [False, True])
def test_unbiased_tebd_averages_to_the_exact_state(imag):
    def final(max_bond, rng=None):
        engine = tebd(4, max_bond=max_bond, method="unbiased", rng=rng, imag=imag, split_opts={"cutoff": 0.0})
        engine.update_to(1.5, dt=0.75, order=2)
        return dense(engine.pt)

    rng = np.random.default_rng(0)
    assert_mean([final(2, rng) for _ in range(400)], final(4))
    growth = np.linalg.norm(final(4))
    assert growth > 2 if imag else growth == pytest.approx(1)


@pytest.mark.parametrize("contract", ["auto-mps", "nonlocal"])
def test_circuits_match_quimb(contract):
    for max_bond, method in [(8, "trace"), (2, "top")]:
        options = {"max_bond": max_bond, "gate_contract": contract}
        ours = circuit(method=method, **options)
        assert dense(ours) == pytest.approx(dense(circuit(qtn.CircuitMPS, **options)), abs=1e-10)
        assert ours.num_gates == len(GATES) + 1


def test_unbiased_circuits_give_error_bars():
    def trajectory(rng):
        run = circuit(max_bond=2, method="unbiased", rng=rng, cutoff=0.0)
        assert run.psi.max_bond() == 2
        assert run.psi.norm() ** 2 == pytest.approx(run.cut_log.norm_growth)
        return rt.montecarlo.Trajectory(from_quimb(run.psi), norm_growth=run.cut_log.norm_growth)

    observables = ["Z2", "Z0 Z1", "X3"]
    exact = from_quimb(circuit(qtn.CircuitMPS).psi).expectation(observables)
    result = rt.montecarlo.run(trajectory, lambda a, b: a.matrix_elements(b, observables), samples=200, rng=0)
    assert np.all(np.abs(result.mean - exact) < 4 * result.stderr + 1e-10)
    assert result.norm_growth > 1.1


def test_three_qubit_gates_cut_true_schmidt_values(monkeypatch):
    psi, gate = qtn.MPS_rand_state(6, 3, seed=1, dtype=complex), qu.rand_uni(8, seed=0)
    run = RandomizedCircuitMPS(psi0=psi, max_bond=3, rng=0, method="trace")
    cuts = record_cuts(monkeypatch)
    run.apply_gate_raw(gate, (4, 1, 2))
    assert_schmidt_values(apply_dense(dense(psi), gate, (4, 1, 2), [2] * 6), 3, cuts[0][0])
    assert_schmidt_values(dense(run), 1, cuts[-1][1])
    assert_canonical(arrays_of(run.psi), 1)


def test_split_options_in_a_stock_circuit_and_copies():
    gates, log = random_brickwork(6, 5), CutLog()
    runs = [
        qtn.CircuitMPS(6, gate_opts=split_options(3, rng=2, log=log, method="trace")),
        RandomizedCircuitMPS(6, max_bond=3, rng=2, method="trace"),
    ]
    for run in runs:
        for gate, sites in gates:
            run.apply_gate_raw(gate, sites)
    assert dense(runs[0]) == pytest.approx(dense(runs[1]))
    assert abs(np.vdot(dense(runs[0]), run_dense(np.eye(1, 64)[0], gates, [2] * 6))) > 0.7
    runs[1].copy().apply_gate_raw(gates[0][0], (2, 3))
    assert runs[1].cut_log == log != CutLog()


def test_dmrg():
    ham, exact = qtn.MPO_ham_heis(8), np.linalg.eigvalsh(chain_hamiltonian([HEISENBERG] * 7))[0]

    def energy(bond, engine=RandomizedDMRG2, **options):
        dmrg = engine(ham, bond_dims=bond, cutoffs=1e-14, **method_for(engine) | options)
        dmrg.solve(tol=1e-9, max_sweeps=6)
        return dmrg.energy

    start = qtn.MPS_rand_state(8, 4, seed=0)
    assert energy(16, rng=0) == pytest.approx(exact, abs=1e-6)
    assert energy(4, method="top", p0=start) == pytest.approx(energy(4, qtn.DMRG2, p0=start), abs=1e-8)
    assert exact < energy(3, rng=1) == energy(3, rng=1) != energy(3, rng=2)


@pytest.mark.parametrize("scale", [1, 1e-170])
@pytest.mark.parametrize("dims", [(3,), (2, 3), (2, 3, 4, 2)])
def test_conversions(dims, scale):
    v = complex_normal(np.random.default_rng(0), np.prod(dims))
    psi = to_quimb(rt.mps.MPS.from_dense(v * scale, dims))
    assert dense(psi) / scale == pytest.approx(v)
    assert from_quimb(psi).to_dense() / scale == pytest.approx(v)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: split(np.zeros((2, 2)), **split_options(1, method="trace")), "zero"),
        (lambda: split(np.full((2, 2), np.nan), **split_options(1, method="trace")), "NaN"),
        (lambda: split(MATRIX, **split_options(2, method="unbiased", renorm=True)), "renorm"),
        (
            lambda: qtn.decomp.array_split(np.ones((2, 2, 2)), **split_options(1, method="trace")),
            "block-sparse, batched",
        ),
        (lambda: split_options(0, method="trace"), "max_bond"),
        (lambda: tebd(max_bond=2, split_opts={"max_bond": 3}), "once"),
        (lambda: tebd(split_opts={"method": "svd"}), "remove 'method'"),
        (
            lambda: RandomizedTEBD(
                qtn.MPS_rand_state(4, 2, cyclic=True), qtn.ham_1d_heis(4, cyclic=True), method="trace"
            ),
            "cyclic",
        ),
        (lambda: from_quimb(qtn.MPS_rand_state(4, 2, cyclic=True)), "cyclic"),
        (lambda: RandomizedDMRG2(qtn.MPO_ham_heis(4), method="unbiased"), "not linear"),
    ],
)
def test_limits_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_function_named_like_a_compressor_is_not_taken_for_one():
    def tensor_network_1d_compress_mine(psi):
        psi.compress(**rt.integrations.quimb.split_options(3, method="trace", rng=0))

    psi = qtn.MPS_rand_state(8, 8, seed=0)
    tensor_network_1d_compress_mine(psi)
    assert psi.max_bond() == 3
