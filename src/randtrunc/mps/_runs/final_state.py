"""One trajectory through a program, for the state that it ends in."""

import itertools
import math
import weakref
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..._circuits.programs.program import Program
from ..._circuits.routing.router import Planner
from ..._ensembles.cutter import Cutter
from .._chains.amplification import Amplification, rounding_doubts
from .._chains.chain import Chain
from .._chains.evolution import Truncation, evolve
from .._plans.start import start_of
from .pilot import Course, choose_course


class _Known(NamedTuple):
    state: Chain
    settings: Hashable
    course: Course


# Callers run many trajectories from one state, and planning can cost as much as one of them.
_LAST_COURSES: weakref.WeakKeyDictionary[Program, _Known] = weakref.WeakKeyDictionary()


def run_once(
    program: Program, state: Chain, truncation: Truncation, cutter: Cutter
) -> tuple[Chain, tuple[str, ...]]:
    """The final state, and doubts about it. The cuts go into the cutter's log."""
    course = _course(program, state, truncation, cutter)
    log = cutter.log
    earlier_cuts = log.cuts
    chain, stages, in_the_pilot = course.resumed()
    if in_the_pilot.cuts:
        log.cuts += in_the_pilot.cuts
        log.error_bound += in_the_pilot.error_bound
        log.discarded += in_the_pilot.discarded * math.sqrt(log.norm_growth)
    evolve(chain, itertools.chain(*stages), truncation.chooser(cutter))
    # With cuts the state is known to be approximate, and a probe would triple each trajectory's cost.
    if log.cuts > earlier_cuts or course.stretch is not None:
        return chain, ()
    probe = Amplification(course.start, [list(itertools.chain(*course.stages))], truncation)
    return chain, rounding_doubts(probe.rounding_error(np.array([chain.log_norm]), is_cut=False))


def _course(program: Program, state: Chain, truncation: Truncation, cutter: Cutter) -> Course:
    settings = (truncation, cutter.method)
    known = _LAST_COURSES.get(program)
    if known is not None and known.state is state and known.settings == settings:
        return known.course
    start = start_of(program, state)
    planner = Planner(start.scope(is_whole=True))
    course = choose_course(planner, start.chain, truncation, cutter.method, many_runs=False)
    _LAST_COURSES[program] = _Known(state, settings, course)
    return course
