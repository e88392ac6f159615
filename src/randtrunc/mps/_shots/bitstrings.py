"""Bitstrings from a circuit."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import whole_number
from ..._base.exchanges import HISTOGRAM_SIZE, largest_unseen
from ..._base.linalg import one_blas_thread
from ..._base.memory import require_memory
from ..._base.messages import with_remedy
from ..._base.progress import progress_bar
from ..._base.types import Array
from ..._circuits.cones.reach import DIAGONAL, GENERAL, light_cone
from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import simplified
from ..._ensembles.cutter import histogram_of
from .._chains.chain import Chain
from .._chains.dense import sample_one_site
from .._chains.settings import Settings
from .._plans.plan import Plan
from .._plans.planner import Planner
from .._runs.budget import (
    SMALL_BOUND,
    Cost,
    dense_work,
    double_the_bond,
    for_planning,
    is_affordable,
    uncut_run,
)
from .._runs.pilot import best_run
from .._runs.run import Run
from .collapse import Stage, collapsed
from .tree import Branch, Tree

_SMALLEST_LUMP = 10


class Shots(NamedTuple):
    bits: Array  # (shots, bits)
    total_variation_bound: float  # between the distribution of each shot and the exact one
    trajectories: int
    max_bond: int
    doubts: tuple[str, ...]


def require_a_distribution(settings: Settings) -> None:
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
) -> Shots:
    """Run from all zeros and read `sites`; None stands for a bit that is always 0."""
    bytes_in_a_shot = 3 * (len(sites) + len(program.own_dims))
    require_memory(whole_number(shots, "shots") * bytes_in_a_shot, f"{shots} shots", "ask for fewer")
    stages, cone = _stages_and_cone(program, sites)
    first = dataclasses.replace(for_planning(settings), method=settings.method)
    with one_blas_thread():
        planner = Planner(cone, Chain.zeros(cone.dims))
        plain_doubts: tuple[str, ...] = ()
        if settings.max_bond is None and len(stages) == 1 and is_affordable(dense_work(planner)):
            run = uncut_run(planner, None, first)
        elif settings.max_bond is None:
            planned = best_run(planner.plans(), first, many_runs=True)
            run, plain_doubts = _within_the_budget(planned, stages, min(shots, trajectories))
        else:
            run = best_run(planner.plans(), first, many_runs=True)
        tree = Tree(run, stages, trajectories, rng)
        leaves = progress_bar(tree.leaves(rng.permutation(shots)), "branches", progress)
        bits = np.zeros((shots, len(sites)), np.uint8)
        error = 0.0
        histogram = np.zeros(HISTOGRAM_SIZE)
        for leaf in leaves:
            bits[leaf.rows] = _read(leaf, sites, run.plan, rng)
            error += leaf.log.error_bound * leaf.rows.size / shots
            histogram += histogram_of(leaf.log) * leaf.rows.size / shots
    bound = min(1.0, error * math.exp(4 * (cone.stretch or 0)))
    taken = max(1, tree.trajectories)
    level = float(largest_unseen(histogram * taken))
    doubts = (*plain_doubts, *_doubts(bound, level**2 * shots / taken, shots))
    return Shots(bits, bound, taken, run.settings.bond_limit, doubts)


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


def _within_the_budget(first: Run, stages: list[Stage], samples: int) -> tuple[Run, tuple[str, ...]]:
    """Double the bond until one shot's path is exact, or the next would cost too much. With doubts."""
    settings = first.settings
    plain = first
    bound = 0.0

    def path_of(run: Run) -> Branch:
        (leaf,) = Tree(run, stages, 1, np.random.default_rng(0)).leaves(np.zeros(1, np.intp))
        return leaf

    def held_back_at(bond: int) -> list[Cost]:
        nonlocal plain, bound
        plain = first.under(settings.at(bond, "top"))
        if len(stages) == 1:
            plain.advance(len(plain.steps))  # that path is then the one of every shot
        leaf = path_of(plain)
        is_held_back = leaf.chain.widest >= bond and leaf.log.cuts > 0
        bound = leaf.log.error_bound * is_held_back
        return [Cost.of(leaf.chain, plain.exact_work)] if is_held_back else []

    bond, sampling_bond = double_the_bond(held_back_at, samples)
    if sampling_bond is not None and settings.method != "top":
        sampled = first.under(settings.at(sampling_bond, settings.method))
        sampled.advance(len(sampled.stages[0]) * (len(stages) == 1))
        if path_of(sampled).log.error_bound < min(1.0, bound):
            return sampled, ()
    if bound <= SMALL_BOUND:
        return plain if len(stages) == 1 else first.under(settings.at(bond, settings.method)), ()
    doubt = with_remedy(
        f"the budget ended at bond {bond}, so these shots are from plain truncation",
        python="name a larger bond with method 'top', or name a bond to draw random trajectories",
        command="give a larger --max-bond with --method top, or --max-bond alone to draw random trajectories",
    )
    return plain, (doubt,)


def _read(leaf: Branch, sites: Sequence[int | None], plan: Plan, rng: np.random.Generator) -> Array:
    places = plan.places[-1]
    ones = set(np.flatnonzero(leaf.outcomes).tolist())
    bits = np.tile(np.array([site in ones for site in sites], np.uint8), (leaf.rows.size, 1))
    on_the_chain = {
        column: places[site] for column, site in enumerate(sites) if site is not None and site in places
    }
    if on_the_chain:
        if leaf.levels is not None:
            levels = leaf.levels
        elif plan.dense_dims:
            levels = sample_one_site(leaf.chain, len(plan.dense_dims), leaf.rows.size, rng)
        else:
            levels = leaf.chain.sample(leaf.rows.size, rng)
        bits[:, list(on_the_chain)] = levels[:, list(on_the_chain.values())]
    return bits


def _doubts(bound: float, lump: float, shots: int) -> Iterator[str]:
    """`lump` is how many shots go with an exchange that about one trajectory makes."""
    if bound >= 1:
        yield "so much was cut that no bound holds on the shots' distribution; raise the bond dimension"
    if lump > max(_SMALLEST_LUMP, math.sqrt(shots) / 10):
        yield (
            f"the shots so outnumber the trajectories that rare bitstrings come in lumps of about "
            f"{lump:.0f}, or not at all; raise the trajectories or the bond dimension"
        )
