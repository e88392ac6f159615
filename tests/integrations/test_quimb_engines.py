"""quimb's options, routes and inherited methods, with real cuts."""

import collections

import numpy as np
import pytest
import quimb as qu
import quimb.tensor as qtn
import scipy.linalg
from helpers import names_called, public_methods
from oracles import PAULI, assert_mean, basis_state, random_brickwork, run_dense

import randtrunc as rt
from randtrunc.integrations.quimb import (
    RandomizedCircuitMPS,
    RandomizedDMRG2,
    RandomizedTEBD,
    from_quimb,
    split_options,
)

pytestmark = pytest.mark.long


def tebd(**options):
    return RandomizedTEBD(
        qtn.MPS_neel_state(6), qtn.ham_1d_heis(6), dt=0.5, progbar=False, **{"method": "trace"} | options
    )


def dense(state):
    return np.asarray(state.to_dense()).ravel()


def test_options_that_are_assigned_later_keep_our_cuts():
    given, assigned = tebd(max_bond=3, method="unbiased", rng=0), tebd(method="unbiased", rng=0)
    assigned.split_opts = {"max_bond": 3}
    for engine in (given, assigned):
        engine.update_to(2.0, order=2)
    assert assigned.cut_log == given.cut_log
    assert assigned.pt.norm() ** 2 == pytest.approx(assigned.cut_log.norm_growth, rel=1e-6)
    assigned.split_opts["method"] = "svd"
    with pytest.raises(ValueError, match="set for you"):
        assigned.update_to(3.0)

    circuit = RandomizedCircuitMPS(2, method="unbiased", rng=0)
    circuit.gate_opts = {"max_bond": 1}
    circuit.h(0), circuit.cx(0, 1)
    assert circuit.cut_log.norm_growth == pytest.approx(2)


def test_a_weak_controlled_gate_is_not_trimmed():
    gate = scipy.linalg.expm(-1j * (np.kron(PAULI["X"], np.eye(2)) + 5e-6 * np.kron(PAULI["Z"], PAULI["Z"])))
    circuit, turn = RandomizedCircuitMPS(3, cutoff=0.0, method="trace"), scipy.linalg.expm(-0.5j * PAULI["Y"])
    for site in range(3):
        circuit.ry(1.0, site)
    circuit.apply_gate_raw(gate, [0, 2], controls=[1])
    gates = [*((turn, [site]) for site in range(3)), (scipy.linalg.block_diag(np.eye(4), gate), [1, 0, 2])]
    assert dense(circuit) == pytest.approx(run_dense(basis_state("000"), gates, [2] * 3), abs=1e-13)


def test_single_precision_stays():
    circuit = RandomizedCircuitMPS(4, dtype="complex64", max_bond=2, method="trace")
    circuit.h(0), circuit.ccx(0, 1, 3), circuit.apply_gate("X", qubits=[2], controls=[0])
    assert {str(tensor.dtype) for tensor in circuit.psi} == {"complex64"}


@pytest.mark.parametrize("route", sorted(qtn.tn1d.compress._TN1D_COMPRESS_METHODS))
def test_a_compressor_is_unbiased_or_refused(route):
    psi, mpo = qtn.MPS_rand_state(5, 2, seed=1), qtn.MPO_ham_heis(5)
    exact, options = dense(mpo.apply(psi)), split_options(2, method="unbiased", rng=0, cutoff=0.0)

    def overlap():
        return np.vdot(exact, dense(psi.gate_with_mpo(mpo, max_bond=2, method=route, compress_opts=options)))

    if route in ("direct", "zipup"):
        assert_mean([overlap() for _ in range(150)], np.vdot(exact, exact), sigmas=4)
    else:
        with pytest.raises(ValueError, match="use the compressor 'direct'"):
            overlap()


def test_many_cuts_need_a_method():
    state, circuit = rt.mps.MPS.product("00"), rt.mps.Circuit(2)
    for call in (
        lambda: circuit.run(state, 2),
        lambda: split_options(2),
        lambda: RandomizedTEBD(qtn.MPS_neel_state(4), qtn.ham_1d_heis(4), max_bond=2),
        lambda: RandomizedCircuitMPS(4, max_bond=2),
        lambda: RandomizedDMRG2(qtn.MPO_ham_heis(4)),
    ):
        with pytest.raises(ValueError, match=r"'top' for the closest.*'unbiased' for an average"):
            call()
    assert circuit.run(state).norm() == 1


def scrambled(**options):
    circuit = RandomizedCircuitMPS(6, max_bond=4, cutoff=0.0, rng=0, **{"method": "trace"} | options)
    for gate, sites in random_brickwork(6, 6):
        circuit.apply_gate_raw(gate, sites)
    return circuit


def test_what_a_circuit_reports_is_of_its_own_state():
    circuit = scrambled(method="trace")
    v, exact = dense(circuit), run_dense(basis_state("0" * 6), random_brickwork(6, 6), [2] * 6)
    first = np.sum(np.abs(v.reshape(2, -1)) ** 2, axis=1)
    assert circuit.amplitude("000011") == pytest.approx(v[3])
    assert circuit.local_expectation(qu.pauli("Z"), 0) == pytest.approx(first @ [1, -1])
    assert circuit.partial_trace(0).diagonal() == pytest.approx(first)
    assert circuit.compute_marginal([0]) == pytest.approx(first)
    for draws in (circuit.sample(400, seed=0), circuit.sample_chaotic(400, 6, seed=0)):
        assert collections.Counter(bits[0] for bits in draws)["0"] / 400 == pytest.approx(first[0], abs=0.1)
    assert sum(circuit.simulate_counts(50, seed=0).values()) == 50
    assert circuit.xeb({"000011": 1}) == pytest.approx(64 * abs(v[3]) ** 2 - 1)
    assert 1 - circuit.error_estimate() == pytest.approx(abs(np.vdot(exact, v)) ** 2, abs=0.002)
    assert circuit.error_estimate() > 0.01
    for name in ("sample", "sample_chaotic", "simulate_counts", "xeb"):
        with pytest.raises(ValueError, match=f"{name} needs a true state"):
            getattr(scrambled(method="unbiased"), name)(1)


GATES = {
    (0, 1): "h x y z s sdg t tdg sx sxdg iden x_1_2 y_1_2 z_1_2 w_1_2 hz_1_2",
    (1, 1): "rx ry rz u1 phase",
    (2, 1): "u2",
    (3, 1): "u3",
    (0, 2): "cnot cx cy cz swap iswap",
    (1, 2): "crx cry crz cu1 cphase rxx ryy rzz givens",
    (2, 2): "cu2 fsim givens2 xx_plus_yy xx_minus_yy",
    (3, 2): "cu3",
    (5, 2): "fsimg",
    (15, 2): "su4",
    (0, 3): "ccx ccy ccz ccnot toffoli cswap fredkin",
}


@pytest.mark.parametrize("contract", ["auto-mps", "swap+split", "nonlocal"])
def test_every_named_gate_goes_through_our_cuts(contract):
    roomy, cut = (
        RandomizedCircuitMPS(5, max_bond=bond, cutoff=0.0, gate_contract=contract, method="unbiased", rng=0)
        for bond in (4, 3)
    )
    reference, rng = qtn.Circuit(5, gate_contract=True), np.random.default_rng(0)
    for (angles, qubits), names in GATES.items():
        for name in names.split():
            arguments = [*rng.normal(size=angles), *rng.permutation(5)[:qubits].tolist()]
            for circuit in (roomy, cut, reference):
                getattr(circuit, name)(*arguments)
            assert cut.psi.max_bond() <= 3
    assert dense(roomy) == pytest.approx(dense(reference))
    # Any cut that went another way, or was off the centre, would leave the two apart.
    assert 2 * from_quimb(cut.psi).log_norm() == pytest.approx(cut.cut_log.log_norm_growth)
    assert cut.cut_log.cuts > 10


def test_the_constructors_pass_our_options_on(tmp_path):
    texts = {
        "openqasm2": 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nh q[0];\ncx q[0],q[1];\n',
        "openqasm3": 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nh q[0];\ncx q[0],q[1];\n',
        "qsim": "2\n0 h 0\n1 cx 0 1\n",
    }
    options = {"max_bond": 1, "method": "unbiased"}
    circuits = [RandomizedCircuitMPS.from_gates([("H", 0), ("CX", 0, 1)], **options)]
    for kind, text in texts.items():
        (tmp_path / kind).write_text(text)
        circuits.append(getattr(RandomizedCircuitMPS, f"from_{kind}_str")(text, **options))
        circuits.append(getattr(RandomizedCircuitMPS, f"from_{kind}_file")(tmp_path / kind, **options))
    assert [circuit.cut_log.norm_growth for circuit in circuits] == pytest.approx([2] * 7)


def test_what_is_not_covered_is_refused_by_name():
    dmrg = RandomizedDMRG2(qtn.MPO_ham_heis(6), bond_dims=2, method="trace")
    dmrg.opts["bond_compress_method"] = "eig"
    for call, message in [
        (dmrg.solve, "bond_compress_method"),
        (lambda: RandomizedCircuitMPS(2, gate_contract="split", method="trace").cx(0, 1), "contract='split'"),
        (lambda: RandomizedCircuitMPS(2, method="trace").cx(0, 1, method="svd"), "set for you"),
        (lambda: RandomizedCircuitMPS(2, method="trace").rx(0.1, 0, parametrize=True), "parametrize"),
        (lambda: RandomizedCircuitMPS(2, method="trace").uni, "unitary"),
        (lambda: RandomizedCircuitMPS(2, method="trace").schrodinger_contract(), "not defined"),
    ]:
        with pytest.raises((ValueError, NotImplementedError), match=message):
            call()


def test_every_method_of_tebd_and_dmrg_runs_with_cuts():
    engine = RandomizedTEBD(
        qtn.MPS_neel_state(6), qtn.ham_1d_heis(6), tol=0.1, max_bond=3, method="unbiased", rng=0
    )
    dmrg = RandomizedDMRG2(qtn.MPO_ham_heis(6), bond_dims=4, rng=0, method="trace")
    with names_called() as called:
        for state in engine.at_times([1.0, 2.0], order=2, progbar=False):
            assert state.norm() ** 2 == pytest.approx(engine.cut_log.norm_growth, rel=1e-6)
        assert (engine.err > 0, engine.cut_log.norm_growth > 1) == (True, True)
        dmrg.solve(max_sweeps=2, verbosity=0)
        for sweep in (dmrg.sweep_right, dmrg.sweep_left):
            cuts = dmrg.cut_log.cuts
            sweep(max_bond=4)
            assert (dmrg.cut_log.cuts > cuts, dmrg.state.max_bond()) == (True, 4)
        assert -2.4936 < dmrg.energy < -2.3
        dmrg.print_energy_info(), dmrg.print_norm_info()
    assert (public_methods(RandomizedTEBD) | public_methods(RandomizedDMRG2)) <= called


def test_a_lazy_circuit_does_not_ignore_the_options_silently():
    options = split_options(3, method="unbiased")
    for name in ("gate_opts", "compress_opts"):
        with pytest.raises(ValueError, match="CircuitMPSLazy"):
            qtn.CircuitMPSLazy(8, max_bond=3, **{name: options})
    lazy = qtn.CircuitMPSLazy(8)
    lazy.gate_opts = options
    with pytest.raises(ValueError, match="CircuitMPSLazy"):
        lazy.apply_gate("CZ", 0, 1)
    with pytest.raises(ValueError, match="logs nothing"):
        qtn.CircuitMPSLazy(8, max_bond=3, gate_opts=split_options(3, method="top"))


def test_the_fidelity_of_one_random_cut_is_the_draws_own():
    circuit = RandomizedCircuitMPS(2, max_bond=1, method="unbiased", rng=0)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    drawn = from_quimb(circuit.psi).normalized().to_dense()
    exact = np.array([np.cos(0.5), 0, 0, np.sin(0.5)])
    assert circuit.fidelity_estimate() == pytest.approx(abs(exact @ drawn) ** 2)
