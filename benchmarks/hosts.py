"""What the random choice adds to a sweep at bond 64 in quimb and TeNPy, beside their stock engines."""

import timing  # isort: skip

import quimb.tensor as qtn
import tenpy
from problems import quench

from randtrunc.integrations import quimb as with_quimb
from randtrunc.integrations import tenpy as with_tenpy

SITES, BOND = 20, 64
start, circuit = quench(SITES, 5, dt=0.25)
STATE = circuit.run(start, BOND, method="top")
MODEL = tenpy.SpinChain({"L": SITES, "conserve": "Sz"})
PSI = tenpy.MPS.from_lat_product_state(MODEL.lat, [["up"], ["down"]])


def tenpy_options(steps=1):
    return {"dt": 0.25, "N_steps": steps, "trunc_params": {"chi_max": BOND}}


def quimb_tebd(engine, **choices):
    options = {"dt": 0.25, "progbar": False, "split_opts": {"max_bond": BOND, "cutoff": 0.0}}
    return engine(with_quimb.to_quimb(STATE), qtn.ham_1d_heis(SITES), **options, **choices).step


def quimb_dmrg(engine, **choices):
    dmrg = engine(qtn.MPO_ham_heis(SITES), p0=qtn.MPS_rand_state(SITES, BOND, seed=0), **choices)
    return lambda: dmrg.sweep("R", max_bond=BOND, cutoff=0.0)


def tenpy_evolution(engine, **choices):
    return engine(PSI.copy(), MODEL, tenpy_options(), **choices).run


def tenpy_dmrg(engine, **choices):
    return engine(PSI.copy(), MODEL, {"trunc_params": {"chi_max": BOND}}, **choices).sweep


def row(name, build, stock, ours):
    runs = build(stock), build(ours, method="top"), build(ours, method="trace", rng=0)
    plain, top, trace = timing.race(*runs, repeat=9)
    print(f"| {name} |", *(f"{t * 1e3:.0f} ms |" for t in (plain, top, trace)), f"{trace / top - 1:+.1%} |")


if __name__ == "__main__":
    tenpy.TEBDEngine(PSI, MODEL, tenpy_options(20)).run()
    assert max(PSI.chi) == max(STATE.bond_dimensions) == BOND
    print("| engine | stock | top | trace | added |")
    row("quimb TEBD", quimb_tebd, qtn.TEBD, with_quimb.RandomizedTEBD)
    row("quimb DMRG2", quimb_dmrg, qtn.DMRG2, with_quimb.RandomizedDMRG2)
    row("TeNPy TEBD", tenpy_evolution, tenpy.TEBDEngine, with_tenpy.RandomizedTEBDEngine)
    row("TeNPy TDVP", tenpy_evolution, tenpy.TwoSiteTDVPEngine, with_tenpy.RandomizedTwoSiteTDVPEngine)
    row("TeNPy DMRG", tenpy_dmrg, tenpy.TwoSiteDMRGEngine, with_tenpy.RandomizedTwoSiteDMRGEngine)
