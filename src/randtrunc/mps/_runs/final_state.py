"""One trajectory through a program, for the state that it ends in."""

import math
import weakref

import numpy as np

from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import simplified
from ..._ensembles.cutter import Cutter
from .._chains.amplification import Amplification, rounding_doubts
from .._chains.chain import Chain
from .._chains.evolution import evolve
from .._chains.settings import Settings
from .._plans.planner import Planner
from .._plans.start import joined_to
from .pilot import best_run
from .run import Run

# Callers run many trajectories from one state, and planning can cost as much as one of them.
_LAST_RUNS: weakref.WeakKeyDictionary[Program, tuple[Chain, Run]] = weakref.WeakKeyDictionary()


def final_state(
    program: Program, state: Chain, settings: Settings, cutter: Cutter
) -> tuple[Chain, tuple[str, ...]]:
    """With doubts about it. The cuts go into the cutter's log."""
    run = _planned(program, state, settings)
    log = cutter.log
    earlier_cuts = log.cuts
    if run.log.cuts:
        log.cuts += run.log.cuts
        log.error_bound += run.log.error_bound
        log.discarded += run.log.discarded * math.sqrt(log.norm_growth)
    chain = run.chain.copy()
    evolve(chain, run.steps[run.taken :], settings.chooser(cutter))
    # With cuts the state is known to be approximate, and a probe would triple each trajectory's cost.
    if log.cuts > earlier_cuts or run.plan.stretch is not None:
        return chain, ()
    probe = Amplification(run.plan.initial, [run.steps], settings)
    return chain, rounding_doubts(probe.rounding_error(np.array([chain.log_norm]), is_cut=False))


def _planned(program: Program, state: Chain, settings: Settings) -> Run:
    if program in _LAST_RUNS:
        last_state, run = _LAST_RUNS[program]
        if last_state is state and run.settings == settings:
            return run
    joined, initial = joined_to(program, state)
    whole = simplified(joined, is_product=initial.bond == 1, is_whole=True)
    run = best_run(Planner(whole, initial).plans(), settings, many_runs=False)
    _LAST_RUNS[program] = (state, run)
    return run
