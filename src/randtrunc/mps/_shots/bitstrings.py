"""Bitstrings from a circuit."""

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
from ..._circuits.cones.reach import DIAGONAL, GENERAL
from ..._circuits.programs.program import Program
from ..._circuits.programs.simplify import Scope, scope_of
from ..._circuits.routing.router import Planner
from ..._ensembles.cutter import histogram_of
from .._plans.start import start_from_zeros
from .._runs.budget import FIRST_BOND, sampling_bond, trial_of
from .._runs.pilot import Course, choose_course
from .collapse import Stage, collapsed
from .tree import Branch, Sampling, Tree

_SMALLEST_LUMP = 10


class Shots(NamedTuple):
    bits: Array  # (shots, bits)
    total_variation_bound: float  # between the distribution of each shot and the exact one
    trajectories: int
    max_bond: int
    doubts: tuple[str, ...]


def draw_shots(
    program: Program, sites: Sequence[int | None], shots: int, sampling: Sampling, rng: np.random.Generator
) -> Shots:
    """Run from all zeros and read `sites`; None stands for a bit that is always 0."""
    require_memory(
        3 * whole_number(shots, "shots") * (len(sites) + len(program.dims)), f"{shots} shots", "ask for fewer"
    )
    stages, scope = _stages_and_scope(program, sites)
    start = start_from_zeros(Program(tuple(scope.dims))).chain
    bond = sampling.truncation.max_bond or FIRST_BOND
    with one_blas_thread():
        truncation = sampling.at(bond, sampling.method).truncation
        course = choose_course(Planner(scope), start, truncation, sampling.method, many_runs=True)
        if sampling.truncation.max_bond is None:
            course, sampling = _within_the_budget(course, stages, sampling, shots)
        tree = Tree(course, stages, sampling, rng)
        leaves = progress_bar(tree.leaves(rng.permutation(shots)), "branches", sampling.progress)
        bits = np.zeros((shots, len(sites)), np.uint8)
        error = 0.0
        histogram = np.zeros(HISTOGRAM_SIZE)
        for leaf in leaves:
            bits[leaf.rows] = _read(leaf, sites, course.places[-1], rng)
            error += leaf.log.error_bound * leaf.rows.size / shots
            histogram += histogram_of(leaf.log) * leaf.rows.size / shots
    bound = min(1.0, error * math.exp(4 * (scope.stretch or 0)))
    trajectories = max(1, tree.trajectories)
    level = float(largest_unseen(histogram * trajectories))
    doubts = tuple(_doubts(bound, level**2 * shots / trajectories, shots))
    return Shots(bits, bound, trajectories, sampling.truncation.max_bond or bond, doubts)


def _stages_and_scope(program: Program, sites: Sequence[int | None]) -> tuple[list[Stage], Scope]:
    stages = collapsed(program)
    dims = program.all_dims if stages is None else program.dims
    stages = stages or [Stage(list(program.gates))]
    scope = scope_of([stage.gates for stage in stages], dims, is_product=True, is_whole=False)
    if scope.stretch is None:
        raise ValueError("a gate is not unitary, so the shots would have no bound; check the gates' matrices")
    measured = {site: DIAGONAL for site in sites if site is not None and site < len(dims)}
    measured |= {stage.then.site: GENERAL for stage in stages if stage.then and stage.then.site is not None}
    return stages, scope.narrowed(measured)


def _within_the_budget(
    course: Course, stages: list[Stage], sampling: Sampling, shots: int
) -> tuple[Course, Sampling]:
    """Double the bond until one shot's path is exact, or the next would cost too much."""
    trials = []
    bond = FIRST_BOND
    while True:
        plain = sampling.at(bond, "top")
        (leaf,) = Tree(course, stages, plain, np.random.default_rng(0)).leaves(np.zeros(1, np.intp))
        trials.append(trial_of(bond, [leaf.chain]))
        is_held_back = leaf.chain.widest >= bond and leaf.log.cuts > 0
        if not (is_held_back and trials[-1].can_double):
            break
        bond *= 2
    if is_held_back and sampling.method != "top":
        return course, sampling.at(sampling_bond(trials, min(shots, sampling.trajectories)), sampling.method)
    # With no measurement on the way, that path is the one of every shot.
    return course._replace(end=(leaf.chain, leaf.log)), sampling.at(bond, sampling.method)


def _read(
    leaf: Branch, sites: Sequence[int | None], places: dict[int, int], rng: np.random.Generator
) -> Array:
    bits = np.tile(np.array([site in leaf.outcomes for site in sites], np.uint8), (leaf.rows.size, 1))
    on_the_chain = {
        column: places[site] for column, site in enumerate(sites) if site is not None and site in places
    }
    if on_the_chain:
        bits[:, list(on_the_chain)] = leaf.chain.sample(leaf.rows.size, rng)[:, list(on_the_chain.values())]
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
