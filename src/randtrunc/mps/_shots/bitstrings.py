"""Bitstrings from a circuit."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.checks import whole_number
from ..._base.exchanges import level_of_rare_exchanges
from ..._base.linalg import one_blas_thread
from ..._base.memory import require_memory
from ..._circuits.cones.reach import DIAGONAL, GENERAL, light_cone
from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import simplified
from .._chains.chain import Chain
from .._chains.settings import Settings
from .._choice.choose import budget_for, choose_and_run
from .._plans.planner import Planner
from .collapse import Stage, collapsed
from .task import Sampling, Shots

_SMALLEST_LUMP = 10  # shots; smaller lumps hide in the shot noise


def require_a_distribution(settings: Settings) -> None:
    """Refuse method "unbiased", whose trajectories are no states to draw shots from."""
    if settings.method == "unbiased":
        raise ValueError("method 'unbiased' gives no distribution to draw bitstrings from; use 'trace'")


def draw_shots(
    program: Program,
    sites: Sequence[int | None],
    shots: int,
    settings: Settings,
    trajectories: int,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Shots, tuple[str, ...]]:
    """Run from all zeros, and return the shots and their warnings. A site of None is a bit that stays 0."""
    bytes_in_a_shot = 3 * (len(sites) + len(program.own_dims))
    require_memory(whole_number(shots, "shots") * bytes_in_a_shot, f"{shots} shots", "ask for fewer")
    stages, cone = _stages_and_cone(program, sites)
    task = Sampling(stages, sites, shots, trajectories, rng, progress)
    budget = budget_for(settings)
    budget.spend_on_reading(program.gates)
    with one_blas_thread():
        planner = Planner(cone, Chain.zeros(cone.dims), budget=budget)
        (drawn,) = choose_and_run(task, planner, settings, progress)
    level = float(level_of_rare_exchanges(drawn.histogram * drawn.trajectories))
    lump = level**2 * shots / drawn.trajectories
    return drawn, tuple(_warnings(lump, shots))


def _stages_and_cone(program: Program, sites: Sequence[int | None]) -> tuple[list[Stage], Program]:
    stages = collapsed(program)
    dims = program.dims if stages is None else program.own_dims
    stages = stages or [Stage(program.gates)]
    staged = Program(dims, [stage.gates for stage in stages])
    simple = simplified(staged, is_product=True, is_whole=False)
    if simple.stretch is None:
        raise ValueError("a gate is not unitary, so the shots would have no bound; check the gates' matrices")
    measured = {site: DIAGONAL for site in sites if site is not None and site < len(dims)}
    measured |= {stage.then.site: GENERAL for stage in stages if stage.then and stage.then.site is not None}
    return stages, light_cone(simple, measured)


def _warnings(lump: float, shots: int) -> Iterator[str]:
    """Yield the warnings about some shots.

    `lump` is how many go with an exchange that about one trajectory makes.
    """
    if lump > max(_SMALLEST_LUMP, math.sqrt(shots) / 10):
        yield (
            f"the shots so outnumber the trajectories that rare bitstrings come in lumps of about "
            f"{lump:.0f}, or not at all; raise the trajectories or the bond dimension"
        )
