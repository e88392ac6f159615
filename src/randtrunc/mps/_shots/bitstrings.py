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
from ..._base.progress import progress_bar
from ..._base.types import Array
from ..._circuits.cones.reach import DIAGONAL, GENERAL, light_cone
from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import simplified
from ..._ensembles.cutter import histogram_of
from .._chains.chain import Chain
from .._chains.settings import Settings
from .._plans.planner import Planner
from .._runs.budget import double_the_bond, for_planning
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
        run = best_run(Planner(cone, Chain.zeros(cone.dims)).plans(), first, many_runs=True)
        if settings.max_bond is None:
            run = _within_the_budget(run, stages, min(shots, trajectories))
        tree = Tree(run, stages, trajectories, rng)
        leaves = progress_bar(tree.leaves(rng.permutation(shots)), "branches", progress)
        bits = np.zeros((shots, len(sites)), np.uint8)
        error = 0.0
        histogram = np.zeros(HISTOGRAM_SIZE)
        for leaf in leaves:
            bits[leaf.rows] = _read(leaf, sites, run.plan.places[-1], rng)
            error += leaf.log.error_bound * leaf.rows.size / shots
            histogram += histogram_of(leaf.log) * leaf.rows.size / shots
    bound = min(1.0, error * math.exp(4 * (cone.stretch or 0)))
    taken = max(1, tree.trajectories)
    level = float(largest_unseen(histogram * taken))
    doubts = tuple(_doubts(bound, level**2 * shots / taken, shots))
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


def _within_the_budget(first: Run, stages: list[Stage], samples: int) -> Run:
    """Double the bond until one shot's path is exact, or the next would cost too much."""
    settings = first.settings
    plain = first

    def held_back_at(bond: int) -> list[Chain]:
        nonlocal plain
        plain = first.under(settings.at(bond, "top"))
        if len(stages) == 1:
            plain.advance(len(plain.steps))  # that path is then the one of every shot
        (leaf,) = Tree(plain, stages, 1, np.random.default_rng(0)).leaves(np.zeros(1, np.intp))
        return [leaf.chain] if leaf.chain.widest >= bond and leaf.log.cuts > 0 else []

    bond = double_the_bond(held_back_at, samples)
    if bond is not None and settings.method != "top":
        return first.under(settings.at(bond, settings.method))
    return plain if len(stages) == 1 else first.under(settings.at(plain.settings.bond_limit, settings.method))


def _read(
    leaf: Branch, sites: Sequence[int | None], places: dict[int, int], rng: np.random.Generator
) -> Array:
    bits = np.tile(np.array([site in leaf.outcomes for site in sites], np.uint8), (leaf.rows.size, 1))
    on_the_chain = {
        column: places[site] for column, site in enumerate(sites) if site is not None and site in places
    }
    if on_the_chain:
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
