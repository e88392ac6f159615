import functools

import numpy as np
import pytest
import tenpy
from helpers import assert_schmidt_values, method_for, record_cuts
from oracles import apply_dense, assert_mean, complex_normal
from tenpy.algorithms.exact_diag import get_full_wavefunction
from tenpy.linalg import np_conserved as npc
from tenpy.linalg import truncation

import randtrunc as rt
from randtrunc._base.names import METHODS
from randtrunc.integrations.tenpy import (
    RandomizedTEBDEngine,
    RandomizedTwoSiteDMRGEngine,
    RandomizedTwoSiteTDVPEngine,
    _centre,
    compress,
    from_tenpy,
    svd_theta,
    to_tenpy,
)
from randtrunc.mps import CutLog

pytestmark = pytest.mark.long


@functools.cache
def built(n, **options):
    model = tenpy.SpinChain({"L": n, "conserve": "Sz"} | options)
    return tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]], allow_incommensurate=True), model


def neel(n=6, **options):
    psi, model = built(n, **options)
    return psi.copy(), model


def dense(psi):
    """With 0 for up, which TeNPy's SpinSite has last."""
    v = get_full_wavefunction(psi) * psi.norm
    return v[::-1] if isinstance(psi.sites[0], tenpy.SpinSite) else v


def evolved(chi, n=6, engine=RandomizedTEBDEngine, runs=1, options=None, **choices):
    options = {"dt": 0.25, "N_steps": 6, "trunc_params": {"chi_max": chi}} | (options or {})
    result = engine(*neel(n), options, **method_for(engine) | choices)
    for _ in range(runs):
        result.run()
    return result


def assert_sound(psi, charge=0):
    psi.test_sanity()
    assert np.abs(psi.norm_test()).max() < 1e-10
    assert psi.get_total_charge(True).tolist() == [charge]


def blocked(values):
    """A diagonal matrix whose entries alternate between two charges."""
    leg = npc.LegCharge.from_qflat(npc.ChargeInfo([1]), np.arange(len(values))[:, None] % 2)
    return npc.Array.from_ndarray(np.diag(values), [leg, leg.conj()], cutoff=0.0)


def rebuilt(U, S, VH, _, norm):
    return npc.tensordot(U.scale_axis(S, 1), VH, 1).to_ndarray() * norm


VALUES = np.array([0.1, 0.5, 0.3, 0.02, 0.7, 0.3001])


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"chi_max": 2},
        {"svd_min": 0.2},
        {"trunc_cut": 0.2},
        {"svd_min": 0.05, "chi_min": 2},
        {"chi_max": 3, "degeneracy_tol": 0.01},
    ],
)
def test_top_is_tenpys_own_svd(params):
    ours, theirs = (
        svd_theta(blocked(VALUES), dict(params), method="top"),
        truncation.svd_theta(blocked(VALUES), dict(params)),
    )
    assert rebuilt(*ours) == pytest.approx(rebuilt(*theirs))
    assert ours[3].eps == pytest.approx(theirs[3].eps, abs=1e-15)


def test_one_draw_spans_the_charge_blocks():
    rng, log, theta, tie = np.random.default_rng(0), CutLog(), blocked(VALUES), blocked([1.0, 1])
    draws = [
        rebuilt(*svd_theta(theta, {"chi_max": 3}, method="unbiased", rng=rng, log=log)) for _ in range(2000)
    ]
    assert_mean(draws, np.diag(VALUES))
    assert (log.cuts, log.log_norm_growth) == (2000, pytest.approx(2000 * np.log1p(rt.robustness(VALUES, 3))))
    ties = [rebuilt(*svd_theta(tie, {"chi_max": 1}, rng=rng))[0, 0] > 0 for _ in range(2000)]
    assert abs(np.mean(ties) - 0.5) < 4 * 0.5 / np.sqrt(2000)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["svd_min", "trunc_cut"])
def test_rank_never_rises_with_the_cutoff_and_never_reaches_zero(method, name):
    cutoffs = np.logspace(-3, 1, 30)
    ranks = [len(svd_theta(blocked(VALUES), {"chi_max": 4, name: c}, method=method)[1]) for c in cutoffs]
    assert ranks == sorted(ranks, reverse=True)
    assert (ranks[0], ranks[-1]) == (4, 1)


def test_zeros_and_scales(monkeypatch):
    keep_all = {"svd_min": None, "trunc_cut": None, "chi_max": None}
    assert len(svd_theta(npc.Array.from_ndarray_trivial(np.diag([2.0, 1, 0])), keep_all)[1]) == 2
    plain, tiny = (
        rebuilt(*svd_theta(blocked(VALUES) * scale, {"chi_max": 3}, rng=1)) for scale in (1, 1e-170)
    )
    assert tiny / 1e-170 == pytest.approx(plain)
    U, S, VH = npc.svd(blocked([1, 0.5, 0.1]))
    monkeypatch.setattr(npc, "svd", lambda *args, **kwargs: (U, np.where(S < 0.2, -1e-17, S), VH))
    assert svd_theta(blocked([1, 0.5, 0.1]), {"chi_max": 1})[1] == [1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n", "chi", "order"), [(6, 3, 2), (7, 3, 4), (6, 1, 1)])
def test_tebd_cuts_true_schmidt_values(method, n, chi, order, monkeypatch):
    cuts, update = record_cuts(monkeypatch), _centre.MixedCanonical.update

    def contract(centred):
        v = np.ones((1, 1))
        for tensor in centred._tensors:
            v = np.tensordot(v, tensor.transpose(["vL", "p", "vR"]).to_ndarray(), 1)
        return v.ravel()

    def checked(centred, site, gate, *rest):
        matrix = gate.transpose(["p0", "p1", "p0*", "p1*"]).to_ndarray()
        before = apply_dense(contract(centred), matrix, (site, site + 1), [2] * n)
        error = update(centred, site, gate, *rest)
        assert_schmidt_values(before, site, cuts[-1][0])
        assert_schmidt_values(contract(centred), site, cuts[-1][1])
        assert error.eps == pytest.approx(1 - abs(np.vdot(before, contract(centred))) ** 2, abs=1e-12)
        return error

    monkeypatch.setattr(_centre.MixedCanonical, "update", checked)
    engine = evolved(chi, n, runs=2, options={"order": order, "N_steps": 3}, method=method, rng=0)
    assert_sound(engine.psi, charge=n % 2)
    assert max(engine.psi.chi) == chi
    assert engine.psi.norm**2 == pytest.approx(engine.cut_log.norm_growth)
    assert engine.trunc_err.eps == pytest.approx(sum(error.eps for error in engine.trunc_err_bonds))
    assert engine.cut_log.cuts == sum(np.sum(values > 1e-14) > chi for values, _, _ in cuts) > 5


@pytest.mark.parametrize("method", METHODS)
def test_tebd_with_room_matches_tenpy(method):
    ours, theirs = evolved(8, runs=2, method=method), evolved(8, engine=tenpy.TEBDEngine, runs=2)
    assert dense(ours.psi) == pytest.approx(dense(theirs.psi), abs=1e-10)
    assert ours.evolved_time == theirs.evolved_time


@pytest.mark.parametrize("order", [1, 2])
def test_imaginary_time_matches_tenpy(order):
    engines = [
        engine(*neel(), {"trunc_params": {"chi_max": 8}}, **method_for(engine))
        for engine in (RandomizedTEBDEngine, tenpy.TEBDEngine)
    ]
    for engine in engines:
        engine.calc_U(order, 0.1, type_evo="imag")
        engine.update_imag(5) if order == 2 else engine.evolve(5, 0.1)
        engine.psi.canonical_form()
    assert get_full_wavefunction(engines[0].psi) == pytest.approx(
        get_full_wavefunction(engines[1].psi), abs=1e-10
    )


def test_unbiased_tebd_averages_to_the_exact_state_and_gives_error_bars():
    options, states = {"dt": 0.6, "N_steps": 2}, []
    exact = evolved(4, 4, tenpy.TEBDEngine, 2, options).psi

    def trajectory(rng):
        engine = evolved(2, 4, runs=2, options=options, method="unbiased", rng=rng)
        states.append(dense(engine.psi))
        return rt.montecarlo.Trajectory(engine.psi, norm_growth=engine.cut_log.norm_growth)

    result = rt.montecarlo.run(
        trajectory,
        lambda a, b: tenpy.MPSEnvironment(a, b).expectation_value("Sz"),
        samples=400,
        block_size=4,
        rng=0,
    )
    assert_mean(states, dense(exact))
    assert np.all(np.abs(result.mean - exact.expectation_value("Sz")) < 4 * result.stderr)
    assert result.norm_growth > 1.2


def test_compress():
    start = evolved(8).psi
    ours, theirs = start.copy(), start.copy()
    compress(ours, {"chi_max": 3}, method="top")
    theirs.compress_svd({"chi_max": 3})
    assert dense(ours) == pytest.approx(dense(theirs), abs=1e-10)
    rng, draws = np.random.default_rng(0), []
    for _ in range(400):
        psi = start.copy()
        log = compress(psi, {"chi_max": 2}, method="unbiased", rng=rng)
        assert_sound(psi)
        assert (psi.norm**2, max(psi.chi)) == (pytest.approx(log.norm_growth), 2)
        draws.append(dense(psi))
    assert_mean(np.array(draws) @ dense(start).conj(), 1)
    assert np.linalg.norm(np.mean(draws, axis=0) - dense(start)) < 2 * np.sqrt(
        np.var(draws, axis=0).sum() / 400
    )


@pytest.mark.parametrize(("chi", "method"), [(8, "trace"), (8, "robustness"), (3, "top")])
def test_tdvp_matches_tenpy(chi, method):
    options = {"N_steps": 3}
    ours = evolved(chi, 6, RandomizedTwoSiteTDVPEngine, 2, options, method=method)
    theirs = evolved(chi, 6, tenpy.TwoSiteTDVPEngine, 2, options)
    assert dense(ours.psi) == pytest.approx(dense(theirs.psi), abs=1e-8)
    assert_sound(ours.psi)


@pytest.mark.parametrize("engine", [RandomizedTwoSiteTDVPEngine, RandomizedTwoSiteDMRGEngine])
@pytest.mark.parametrize("chi", [1, 3])
def test_sweeps_cut_true_schmidt_values(engine, chi, monkeypatch):
    options = (
        {"dt": 0.3, "N_steps": 4} if "TDVP" in engine.__name__ else {"max_sweeps": 3, "max_trunc_err": 1}
    )
    running = engine(*neel(), options | {"trunc_params": {"chi_max": chi}}, rng=0, **method_for(engine))
    cuts, split, update_env = (
        record_cuts(monkeypatch),
        running._split,
        tenpy.algorithms.mps_common.Sweep.update_env,
    )

    def around(middle):
        psi, site = running.psi, running.i0
        v = np.ones((1, 1))
        for part in [
            *(psi.get_B(i, None) for i in range(site)),
            middle,
            *(psi.get_B(i, None) for i in range(site + 2, 6)),
        ]:
            v = np.tensordot(v, part.to_ndarray(), 1)
        return v.ravel()

    def checked_split(theta):
        before = around(theta.split_legs())
        result = split(theta)
        assert_schmidt_values(before, running.i0, cuts[-1][0])
        return result

    def checked_update(self, **data):
        assert_schmidt_values(around(self.psi.get_theta(self.i0, 2)), self.i0, cuts[-1][1])
        update_env(self, **data)

    monkeypatch.setattr(running, "_split", checked_split)
    monkeypatch.setattr(tenpy.algorithms.mps_common.Sweep, "update_env", checked_update)
    running.run()
    assert_sound(running.psi)
    assert running.cut_log.cuts > 5
    assert max(running.psi.chi) == chi


@pytest.mark.parametrize(("chi", "method"), [(16, "trace"), (6, "top")])
def test_dmrg_matches_tenpy(chi, method):
    def energy(engine, **choices):
        return engine(
            *neel(8),
            {"trunc_params": {"chi_max": chi}, "max_trunc_err": 1.0},
            **method_for(engine) | choices,
        ).run()[0]

    assert energy(RandomizedTwoSiteDMRGEngine, method=method) == pytest.approx(
        energy(tenpy.TwoSiteDMRGEngine), abs=1e-10
    )


def test_conversions():
    psi = evolved(8).psi
    psi.norm = 2.5
    state = from_tenpy(psi)
    assert state.to_dense() == pytest.approx(dense(psi))
    again = to_tenpy(rt.mps.MPS.from_dense(state.to_dense()), psi.sites)
    assert_sound(again)
    assert psi.overlap(again) == pytest.approx(2.5**2)

    spins = [tenpy.SpinHalfSite("Sz")] * 3
    product = to_tenpy(rt.mps.MPS.product("001"), spins)
    assert product.expectation_value("Sigmaz") == pytest.approx([1, 1, -1])
    assert product.overlap(
        tenpy.MPS.from_product_state(spins, ["up", "up", "down"], unit_cell_width=3)
    ) == pytest.approx(1)
    v = complex_normal(np.random.default_rng(0), 8)
    assert dense(to_tenpy(rt.mps.MPS.from_dense(v), [tenpy.SpinHalfSite(None)] * 3)) == pytest.approx(v)
    with pytest.raises(ValueError, match="no definite charge"):
        to_tenpy(rt.mps.MPS.from_dense(v), spins)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: svd_theta(blocked([0.0, 0]), {}), "zero"),
        (lambda: svd_theta(npc.Array.from_ndarray_trivial(np.zeros((2, 2))), {}), "zero"),
        (lambda: svd_theta(blocked(VALUES), {"degeneracy_tol": 1e-6}), "degeneracy_tol"),
        (lambda: RandomizedTEBDEngine(*neel(2, bc_MPS="infinite"), {}, method="trace"), "infinite"),
        (lambda: compress(neel(2, bc_MPS="infinite")[0], {}), "infinite"),
        (lambda: RandomizedTwoSiteDMRGEngine(*neel(), {"mixer": True}, method="trace"), "mixers"),
        (lambda: RandomizedTwoSiteDMRGEngine(*neel(), {}, method="unbiased"), "not linear"),
        (lambda: RandomizedTwoSiteTDVPEngine(*neel(), {}, method="unbiased"), "not linear"),
        (
            lambda: RandomizedTwoSiteTDVPEngine(
                *neel(), {"Krylov_params": {"expansion_dim": 2}}, method="trace"
            ),
            "Krylov",
        ),
    ],
)
def test_limits_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
