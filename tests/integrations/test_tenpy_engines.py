"""TeNPy's options, workflows and inherited methods, with real cuts."""

import copy

import matplotlib.pyplot as plt
import numpy as np
import pytest
import tenpy
from helpers import method_for, names_called, public_methods
from oracles import HEISENBERG, assert_mean
from tenpy.algorithms.algorithm import TimeDependentHAlgorithm
from tenpy.linalg import np_conserved as npc
from tenpy.linalg import truncation
from tenpy.networks.terms import TermList

import randtrunc as rt
from randtrunc.integrations.tenpy import (
    RandomizedTEBDEngine,
    RandomizedTimeDependentTEBD,
    RandomizedTimeDependentTwoSiteTDVP,
    RandomizedTwoSiteDMRGEngine,
    RandomizedTwoSiteTDVPEngine,
    from_tenpy,
    matrix_elements,
    svd_theta,
    to_tenpy,
)

pytestmark = pytest.mark.long

MODEL = tenpy.SpinChain({"L": 6, "conserve": "Sz"})


def neel(model=MODEL):
    return tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])


def options(chi=3, **more):
    return {"dt": 0.5, "N_steps": 2, "trunc_params": {"chi_max": chi}} | more


def trajectory(rng):
    engine = RandomizedTEBDEngine(neel(), MODEL, options(), method="unbiased", rng=rng)
    return rt.montecarlo.Trajectory(engine.run(), engine.cut_log)


def test_matrix_elements_include_both_norms():
    bra, ket = (trajectory(seed).state for seed in (0, 3))
    bra.norm *= 1.5
    terms = TermList([[("Sp", 1), ("Sm", 4)], [("Sz", 2)]], [2j, 4])
    halved = tenpy.SpinChain({"L": 6, "conserve": "Sz", "explicit_plus_hc": True})
    ours = matrix_elements(bra, ket, MODEL, halved.H_MPO, terms, [("Sz", 0), ("Sz", 5)], "Sz")

    def dense(observables):
        return from_tenpy(bra).matrix_elements(from_tenpy(ket), observables)

    energy = dense([(HEISENBERG, [i, i + 1]) for i in range(5)]).sum()
    hop = dense((np.kron([[0, 1], [0, 0]], [[0, 0], [1, 0]]), [1, 4]))
    spins = dense([f"0.5 Z{i}" for i in range(6)])
    assert ours == pytest.approx([energy, energy, 2j * hop + 4 * spins[2], dense("0.25 Z0 Z5"), *spins])


def test_a_measurement_that_forgets_the_norms_is_caught():
    def forgetful(bra, ket):
        return [
            *matrix_elements(bra, ket, MODEL),
            tenpy.MPOEnvironment(bra, MODEL.H_MPO, ket).full_contraction(2),
        ]

    with pytest.raises(ValueError, match=r"values \[1\] leave out ket.norm"):
        rt.montecarlo.run(trajectory, forgetful, block_size=2, rng=0)


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        tenpy.XXZChain({"L": 6}),
        tenpy.XXZChain({"L": 6, "conserve": None}),
        tenpy.TFIChain({"L": 6, "conserve": None}),
    ],
)
def test_zero_is_up_also_in_groups(model):
    psi = tenpy.MPS.from_product_state(
        model.lat.mps_sites(), ["up"] * 3 + ["down", "up", "down"], unit_cell_width=6
    )
    for group in (1, 3, 2):
        if group > 1:
            psi.group_sites(group)
        assert np.abs(from_tenpy(psi).to_dense()).argmax() == 0b000101
        assert from_tenpy(to_tenpy(from_tenpy(psi), psi.sites)).overlap(from_tenpy(psi)) == pytest.approx(1)


@pytest.mark.parametrize("lattice", [{"lattice": "Ladder", "L": 2}, {"lattice": "Square", "Lx": 2, "Ly": 2}])
def test_a_lattice_gives_its_unit_cell(lattice):
    model = tenpy.SpinModel(lattice | {"bc_y": "open"})
    psi = to_tenpy(rt.mps.MPS.product("0000"), model.lat)
    assert psi.unit_cell_width == model.lat.mps_unit_cell_width == 2
    assert model.H_MPO.expectation_value(psi) == pytest.approx(1)


class Ramp(tenpy.SpinChain):
    def init_terms(self, parameters):
        parameters["Jz"] = 1 + 0.3 * parameters.get("time", 0.0)
        super().init_terms(parameters)


class BuiltAsTeNPyDoes(TimeDependentHAlgorithm, RandomizedTEBDEngine):
    pass


def ramped(engine, chi, **choices):
    model = Ramp({"L": 4, "conserve": None, "time": 0.0})
    result = engine(neel(model), model, options(chi, dt=1.0), **method_for(engine) | choices)
    return from_tenpy(result.run()), result


@pytest.mark.parametrize("engine", [RandomizedTimeDependentTEBD, BuiltAsTeNPyDoes])
def test_a_time_dependent_trajectory_keeps_its_norm(engine):
    exact = ramped(tenpy.algorithms.tebd.TimeDependentTEBD, 100)[0]
    runs = [ramped(engine, 2, method="unbiased", rng=seed) for seed in range(25)]
    assert all(state.norm() ** 2 == pytest.approx(run.cut_log.norm_growth) for state, run in runs)
    assert_mean([exact.overlap(state).real for state, _ in runs], 1, sigmas=4)


def test_time_dependent_tdvp():
    exact = ramped(tenpy.algorithms.tdvp.TimeDependentTwoSiteTDVP, 100)[0]
    assert ramped(RandomizedTimeDependentTwoSiteTDVP, 100)[0].overlap(exact) == pytest.approx(1)
    assert ramped(RandomizedTimeDependentTwoSiteTDVP, 2, method="trace")[1].cut_log.cuts


def simulation(seed, final_time=2.0, **more):
    return {
        "model_class": "SpinChain",
        "model_params": {"L": 6, "conserve": "Sz"},
        "initial_state_params": {"method": "lat_product_state", "product_state": [["up"], ["down"]]},
        "algorithm_class": "RandomizedTEBDEngine",
        "algorithm_params": options(method="unbiased", design="systematic"),
        "final_time": final_time,
        "random_seed": seed,
        "log_params": {"to_stdout": None, "to_file": None, "skip_setup": True},
    } | more


def test_a_simulation_takes_the_method_and_the_seed_from_its_options():
    first, again, other = (
        from_tenpy(tenpy.run_simulation("RealTimeEvolution", **simulation(seed))["psi"]) for seed in (1, 1, 2)
    )
    assert first.norm() > 1.05
    assert np.array_equal(first.to_dense(), again.to_dense())
    assert not np.allclose(first.to_dense(), other.to_dense())


@pytest.mark.parametrize("through", ["switch", "hdf5", "pickle"])
def test_switching_and_resuming_go_on_as_one_run(through, tmp_path):
    whole, first = (RandomizedTEBDEngine(neel(), MODEL, options(rng=5), method="unbiased") for _ in range(2))
    whole.run(), whole.run(), first.run()
    if through == "switch":
        second = RandomizedTEBDEngine.switch_engine(first)
    else:
        path = str(tmp_path / {"hdf5": "a.h5", "pickle": "a.pkl"}[through])
        tenpy.tools.hdf5_io.save(first.get_resume_data(), path)
        second = RandomizedTEBDEngine(
            first.psi, MODEL, options(rng=5), resume_data=tenpy.tools.hdf5_io.load(path)
        )
    assert from_tenpy(second.resume_run()).to_dense() == pytest.approx(from_tenpy(whole.psi).to_dense())
    assert second.cut_log.norm_growth == pytest.approx(whole.cut_log.norm_growth)
    assert second.cut_log._exchanges == pytest.approx(whole.cut_log._exchanges)
    with pytest.raises(ValueError, match="not linear"):
        RandomizedTwoSiteTDVPEngine.switch_engine(second)


@pytest.mark.parametrize(
    ("method", "chi", "within"), [("trace", 30, 1e-9), ("top", 3, 1e-4), ("trace", 3, 0.05)]
)
def test_run_gs_ends(method, chi, within):
    model, energies = tenpy.TFIChain({"L": 6, "conserve": None}), []
    for engine, choices in [(tenpy.TEBDEngine, {}), (RandomizedTEBDEngine, {"method": method, "rng": 0})]:
        psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"]])
        engine(
            psi,
            model,
            {"delta_tau_list": [0.1], "trunc_params": {"chi_max": chi}},
            **method_for(engine) | choices,
        ).run_GS()
        energies.append(model.H_MPO.expectation_value(psi))
    assert energies[1] == pytest.approx(energies[0], abs=within)


@pytest.mark.parametrize(
    ("given", "sweeps"),
    [({}, 21), ({"min_sweeps": 24}, 25), ({"max_sweeps": 3}, 4), ({"chi_list": {0: 2, 22: 8}}, None)],
)
def test_dmrg_follows_the_callers_sweeps_and_leaves_no_options_behind(given, sweeps):
    given = {"trunc_params": {"chi_max": 3}, "max_trunc_err": 1} | given
    before = set(given)
    engine = RandomizedTwoSiteDMRGEngine(neel(), MODEL, given, rng=0, method="trace")
    energy, psi = engine.run()
    assert engine.sweeps == sweeps if sweeps else max(psi.chi) == 8
    assert energy == pytest.approx(MODEL.H_MPO.expectation_value(psi))
    assert "max_sweeps" not in set(given) - before


@pytest.mark.filterwarnings("ignore:.*constraint")
@pytest.mark.parametrize("chi_min", [2, 3, 5, 6, 9])
@pytest.mark.parametrize(
    "limits", [{"svd_min": 0.3}, {"trunc_cut": 0.2, "chi_max": 4}, {"svd_min": 0.3, "trunc_cut": 0.02}, {}]
)
def test_chi_min_is_read_as_in_tenpy(chi_min, limits):
    theta = npc.Array.from_ndarray_trivial(np.diag([0.8, 0.5, 0.2, 0.1, 1e-3, 1e-17, 1e-18]))
    expected = truncation.svd_theta(theta, limits | {"chi_min": chi_min})[1]
    assert svd_theta(theta, limits | {"chi_min": chi_min}, method="top")[1] == pytest.approx(expected)
    assert len(svd_theta(theta, limits | {"chi_min": chi_min}, method="trace")[1]) == len(expected)


@pytest.mark.parametrize(
    "engine", [RandomizedTEBDEngine, RandomizedTwoSiteTDVPEngine, RandomizedTwoSiteDMRGEngine]
)
def test_an_engine_needs_a_method(engine):
    with pytest.raises(ValueError, match="need a method"):
        engine(neel(), MODEL, options())


def test_dmrg_keeps_tenpy_s_guard_on_the_truncation_error():
    engine = RandomizedTwoSiteDMRGEngine(
        neel(), MODEL, {"trunc_params": {"chi_max": 2}}, method="trace", rng=0
    )
    with pytest.raises(tenpy.tools.misc.TenpyInconsistencyError, match="max_trunc_err"):
        engine.run()


@pytest.mark.parametrize(
    ("ours", "stock", "given"),
    [
        *((RandomizedTEBDEngine, tenpy.TEBDEngine, {"order": order}) for order in (1, 4, "4_opt")),
        (
            RandomizedTEBDEngine,
            tenpy.TEBDEngine,
            {"start_time": 2.0, "preserve_norm": False, "max_delta_t": 2},
        ),
        (RandomizedTwoSiteTDVPEngine, tenpy.TwoSiteTDVPEngine, {"preserve_norm": False}),
        (
            RandomizedTwoSiteTDVPEngine,
            tenpy.TwoSiteTDVPEngine,
            {"chi_list": {1: 5}, "lanczos_params": {"N_max": 9}},
        ),
        *(
            (
                RandomizedTwoSiteDMRGEngine,
                tenpy.TwoSiteDMRGEngine,
                {"max_trunc_err": 1, "max_sweeps": 4} | more,
            )
            for more in (
                {"combine": True},
                {"diag_method": "lanczos", "N_sweeps_check": 2},
                {"diag_method": "ED_block"},
            )
        ),
    ],
    ids=lambda case: getattr(case, "__name__", str(case)),
)
@pytest.mark.filterwarnings("ignore:unused option")
def test_inherited_options_act_as_in_tenpy(ours, stock, given):
    engines = [
        engine(neel(), MODEL, copy.deepcopy(options(6, **given)), **method_for(engine) | choices)
        for engine, choices in [(stock, {}), (ours, {"method": "top"}), (ours, {"method": "trace", "rng": 0})]
    ]
    for engine in engines:
        engine.run()
    expected, top, trace = (from_tenpy(engine.psi) for engine in engines)
    assert abs(top.overlap(expected)) == pytest.approx(expected.norm() ** 2, abs=1e-4)
    assert abs(trace.normalized().overlap(expected.normalized())) > 0.9
    assert engines[2].cut_log.cuts
    assert len({getattr(engine, "evolved_time", 0) for engine in engines}) == 1


def test_tdvp_can_combine_its_legs():
    plain, combined = (
        from_tenpy(RandomizedTwoSiteTDVPEngine(neel(), MODEL, options(6, combine=c), method="top").run())
        for c in (False, True)
    )
    assert abs(plain.overlap(combined)) == pytest.approx(1)


def in_passing(engine):
    """What every engine has; each call must leave the run able to go on."""
    assert engine.estimate_RAM() > 0
    assert type(engine).switch_engine(engine).cut_log == engine.cut_log


@pytest.mark.filterwarnings("ignore:unused option", "ignore::FutureWarning")
def test_every_inherited_method_runs_with_cuts_or_is_refused():
    tebd = RandomizedTEBDEngine(neel(), MODEL, options(delta_tau_list=[0.1]), method="trace", rng=0)
    tdvp = RandomizedTwoSiteTDVPEngine(neel(), MODEL, options(), method="trace", rng=0)
    ground = RandomizedTwoSiteDMRGEngine(
        neel(), MODEL, {"trunc_params": {"chi_max": 8}}, method="trace"
    ).run()[1]
    settings = {"trunc_params": {"chi_max": 7}, "max_sweeps": 3, "max_trunc_err": 1}
    dmrg = RandomizedTwoSiteDMRGEngine(neel(), MODEL, settings, rng=0, orthogonal_to=[ground], method="trace")
    with names_called() as called:
        tebd.resume_run()
        assert sum(error.eps for error in tebd.trunc_err_bonds) == pytest.approx(tebd.trunc_err.eps)
        tebd.run_GS()
        tdvp.resume_run()
        assert tdvp.lanczos_options is tdvp.lanczos_params
        dmrg.resume_run()
        assert abs(dmrg.psi.overlap(ground)) < 0.05
        dmrg.plot_update_stats(plt.gca()), dmrg.plot_sweep_stats(plt.gca()), plt.close()
        dmrg.environment_sweeps(1)
        for engine in (tebd, tdvp, dmrg):
            in_passing(engine)
            assert (engine.cut_log.cuts > 0, max(engine.psi.chi) <= 7) == (True, True)
            assert from_tenpy(engine.psi).norm() == pytest.approx(engine.psi.norm)
    refused = {"mixer_deactivate", "update_segment_boundaries"}  # only mixers and segments lead to them
    for engine in (tebd, tdvp, dmrg):
        assert public_methods(type(engine)) - called <= refused
    segment = tenpy.MPS.from_desired_bond_dimension([tenpy.SpinHalfSite(None)] * 6, 2, unit_cell_width=6)
    with pytest.raises(ValueError, match="segment"):
        RandomizedTwoSiteDMRGEngine(segment.extract_segment(1, 4), MODEL, {}, method="trace")
    dmrg.options["mixer"] = True
    with pytest.raises(ValueError, match="mixers"):
        dmrg.run()


@pytest.mark.parametrize("hook", ["evolve_step", "update_bond"])
def test_a_subclass_sees_and_changes_psi_between_steps(hook):
    model = tenpy.SpinChain({"L": 6, "conserve": None})

    def history(base, **options):
        seen, psi = [], tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])

        def kicked(self, *arguments):
            error = getattr(base, hook)(self, *arguments)
            seen.append(self.psi.expectation_value("Sz"))
            self.psi.apply_local_op(2, 2 * self.psi.sites[2].Sx, unitary=True)
            return error

        engine = type("Kicked", (base,), {hook: kicked})
        engine(psi, model, {"dt": 0.4, "N_steps": 3, "order": 1}, **method_for(engine) | options).run()
        return np.array([*seen, psi.expectation_value("Sz")])

    stock = history(tenpy.algorithms.tebd.TEBDEngine)
    assert history(rt.integrations.tenpy.RandomizedTEBDEngine, method="top") == pytest.approx(stock, abs=1e-9)
