"""One trajectory through a program, for the state that it ends in."""

import math
import weakref

from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import simplified
from ..._ensembles.cutter import Cutter
from .._chains.amplification import magnified_errors, require_tame_rounding
from .._chains.chain import Chain
from .._chains.evolution import evolve
from .._chains.settings import Settings
from .._plans.planner import Planner
from .._plans.start import joined_to
from .pilot import best_prefix
from .prefix import Prefix

_MOST_ROUNDING = 1e-6

# Callers run many trajectories from one state, and planning can cost as much as one of them.
_LAST_PREFIXES: weakref.WeakKeyDictionary[Program, tuple[Chain, Prefix]] = weakref.WeakKeyDictionary()


def final_state(program: Program, state: Chain, settings: Settings, cutter: Cutter) -> Chain:
    """Return the state at the end of one trajectory. Its cuts go into the cutter's log."""
    prefix = _planned(program, state, settings)
    if prefix.plan.stretch is None and settings.max_bond is None and not settings.cutoff:
        # The state is said to be exact, and comes with no bound.
        prefix.advance(len(prefix.steps))
        errors, _ = magnified_errors(prefix.plan.initial, prefix.steps, prefix.trace, [len(prefix.steps)])
        require_tame_rounding(errors, _MOST_ROUNDING)
    log = cutter.log
    if prefix.log.cuts:
        log.cuts += prefix.log.cuts
        log.error_bound += prefix.log.error_bound
        log.discarded += prefix.log.discarded * math.sqrt(log.norm_growth)
    chain = prefix.chain.copy()
    evolve(chain, prefix.steps[prefix.taken :], settings.chooser(cutter))
    return chain


def _planned(program: Program, state: Chain, settings: Settings) -> Prefix:
    if program in _LAST_PREFIXES:
        last_state, prefix = _LAST_PREFIXES[program]
        if last_state is state and prefix.settings == settings:
            return prefix
    joined, initial = joined_to(program, state)
    whole = simplified(joined, is_product=initial.bond == 1, is_whole=True)
    planner = Planner(whole, initial)
    prefix = best_prefix(planner.plans(), settings, planner.budget, many_runs=False)
    _LAST_PREFIXES[program] = (state, prefix)
    return prefix
