"""Bitstrings from a circuit, at a fixed bond dimension."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from .._base.checks import whole_number
from .._base.linalg import one_blas_thread
from .._base.memory import require_memory
from .._base.names import DesignName, Method
from .._base.types import Array
from .._circuits.light_cone import DIAGONAL
from .._circuits.planning import Planner
from .._circuits.program import Program
from .._ensembles.cutter import Cutter
from ._evolution import Truncation, evolve, evolve_until_random
from ._pilot import choose_course
from ._start import start_from_zeros


class Shots(NamedTuple):
    bits: Array  # (shots, bits)
    total_variation_bound: float  # between the distribution of each shot and the exact one
    trajectories: int


def require_true_states(method: Method) -> None:
    if method == "unbiased":
        raise ValueError("method 'unbiased' gives no distribution to draw bitstrings from; use 'trace'")


def total_variation_doubts(bound: float) -> tuple[str, ...]:
    vacuous = "so much was cut that no bound holds on the shots' distribution; raise the bond dimension"
    return (vacuous,) if bound >= 1 else ()


def draw_shots(
    program: Program,
    sites: Sequence[int | None],
    shots: int,
    truncation: Truncation,
    method: Method,
    design: DesignName,
    trajectories: int,
    rng: np.random.Generator,
    progress: bool = False,
) -> Shots:
    """Run from all zeros and read `sites`; None stands for a bit that is always 0."""
    require_true_states(method)
    count = min(whole_number(trajectories, "trajectories"), whole_number(shots, "shots"))
    require_memory(3 * shots * (len(sites) + len(program.dims)), f"{shots} shots", "ask for fewer")
    start = start_from_zeros(program)
    read = {column: site for column, site in enumerate(sites) if site is not None}
    planner = Planner(start.scope(is_whole=False).narrowed(dict.fromkeys(read.values(), DIAGONAL)))
    if planner.scope.stretch is None:
        raise ValueError("a gate is not unitary, so the shots would have no bound; check the gates' matrices")
    bits, errors = np.zeros((shots, len(sites)), np.uint8), []
    with one_blas_thread():
        course = choose_course(planner, start.chain, truncation, method, many_runs=True)
        shared, (steps,), log = course.resumed()
        rest = evolve_until_random(shared, steps, truncation, method, log)
        places = [course.places[0][site] for site in read.values()]
        shares = np.array_split(rng.permutation(shots), count if rest else 1)
        for rows in tqdm(
            shares, unit=" trajectories", disable=None if progress and rest else True, leave=False
        ):
            chain, cutter = shared.copy(), Cutter(method, design, rng, dataclasses.replace(log))
            evolve(chain, rest, truncation.chooser(cutter))
            bits[np.ix_(rows, list(read))] = chain.sample(rows.size, rng)[:, places]
            errors.append(cutter.log.error_bound * rows.size / shots)
    return Shots(bits, min(1.0, sum(errors) * float(np.exp(4 * planner.scope.stretch))), len(shares))
