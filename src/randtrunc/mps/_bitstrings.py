"""Bitstrings from a circuit."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._base.checks import whole_number
from .._base.exchanges import HISTOGRAM_SIZE, level_of_rare_exchanges
from .._base.linalg import one_blas_thread
from .._base.memory import require_memory
from .._base.progress import progress_bar
from .._base.types import Array, Floats
from .._circuits.cones import DIAGONAL, GENERAL, light_cone
from .._circuits.programs import Program, simplified
from .._paper.cutter import histogram_of
from ._chains import work
from ._chains.chain import Chain
from ._chains.dense import sample_one_site
from ._chains.evolution import Settings
from ._choice import budget_for, choose_and_run
from ._forecast import Task
from ._pilots import Prefix
from ._plans import Plan, Planner, route_name
from ._shot_tree import Branch, Stage, Tree, collapsed

# Bitstrings, as a task for the choice of a route.

# Shots have no error bar. This loss is a fidelity of 0.999, and a total variation of about 0.03 at most.
_MOST_LOSS = 1e-3


class Sampling(Task["Shots"]):
    """The request to read `sites` in each of the shots. None stands for a bit that is always 0."""

    def __init__(
        self,
        stages: list[Stage],
        sites: Sequence[int | None],
        shots: int,
        trajectories: int,
        rng: np.random.Generator,
        progress: bool,
    ) -> None:
        self.stages = stages
        self.sites = sites
        self.shots = shots
        self.trajectories = trajectories
        self.rng = rng
        self.progress = progress
        self.samples = min(shots, trajectories)
        self.has_one_path = len(stages) == 1
        self._first_state_of_rng = rng.bit_generator.state

    def finish(self, prefix: Prefix) -> "Shots":
        """Draw all the shots, so that the bond is judged by every branch that they take.

        Each bond starts from the same random numbers. New ones would favour the outcomes that a small bond
        can serve, since only the others are drawn again.
        """
        self.rng.bit_generator.state = self._first_state_of_rng
        return Shots(prefix, self)

    def most_branches(self) -> Floats:
        """Return the branches in each stage, if every outcome occurs that the shots leave room for."""
        new_bits = [len(stage.then.bits) if stage.then else 0 for stage in self.stages[:-1]]
        bits = np.array([0, *itertools.accumulate(new_bits)])
        return np.asarray(2.0 ** np.minimum(bits, math.log2(self.shots)))

    def work_of_reading(self, plan: Plan, shapes: Floats, is_complex: bool) -> float:
        """Return the work of drawing all shots from one final state."""
        return _work_of_drawing(plan, shapes, is_complex, self.shots)

    def judge(self, runs: Sequence["Shots"], earlier: Callable[[], Sequence["Shots"]]) -> str | None:
        """Return why the shots are no answer, if their cuts have lost more than a little weight."""
        if (loss := runs[0].loss) <= _MOST_LOSS:
            return None
        return (
            f"the cuts have lost {-math.expm1(-loss):.2g} of the weight, and shots may lose only {_MOST_LOSS}"
        )

    def samples_to_beat(self, sampled: Sequence[Prefix], plain: Sequence["Shots"]) -> float:
        """Return the number of trajectories, if a trial shot has a smaller bound than the plain ones."""
        tree = Tree(sampled[0], self.stages, 1, np.random.default_rng(0))
        (leaf,) = tree.leaves(np.zeros(1, np.intp))
        return self.samples if leaf.log.error_bound < min(_MOST_LOSS**0.5, plain[0].error_bound) else math.inf


class Shots:
    """All the shots of a request, drawn under one truncation.

    `bits` has a row for each shot. `error_bound` and the `histogram` of exchanges are means over the shots.
    """

    def __init__(self, prefix: Prefix, task: Sampling) -> None:
        self.plan = prefix.plan
        self.settings = prefix.settings
        self.bits = np.zeros((task.shots, len(task.sites)), np.uint8)
        self.histogram = np.zeros(HISTOGRAM_SIZE)
        self.error_bound = 0.0
        self.is_truncated = False

        budget = prefix.budget
        if task.has_one_path:
            prefix.advance(len(prefix.steps))
        self.loss = prefix.loss
        spent_before = budget.spent
        tree = Tree(prefix, task.stages, task.trajectories, task.rng)
        leaves = tree.leaves(task.rng.permutation(task.shots))
        for leaf in progress_bar(leaves, "branches", task.progress):
            share = leaf.rows.size / task.shots
            self.bits[leaf.rows] = _read(leaf, task.sites, prefix, task.rng)
            self.error_bound += leaf.log.error_bound * share
            self.loss += leaf.loss * share
            self.histogram += histogram_of(leaf.log) * share
            self.is_truncated |= leaf.log.cuts > 0 and leaf.chain.widest == self.settings.max_bond
            # How many branches there are shows only as they come.
            budget.expect(0.0)

        self.work = prefix.chain.work + budget.spent - spent_before
        self.exact_work = prefix.exact_work
        self.trajectories = max(1, tree.trajectories)
        self.route = route_name(self.plan, is_random=tree.trajectories > 0, is_cut=self.error_bound > 0)

    @property
    def total_variation_bound(self) -> float:
        """A bound on the distance between the distribution of each shot and the exact one."""
        # Gates that are only nearly unitary change no norm by more than e^stretch.
        return min(1.0, self.error_bound * math.exp(4 * (self.plan.stretch or 0)))


def _read(leaf: Branch, sites: Sequence[int | None], prefix: Prefix, rng: np.random.Generator) -> Array:
    """Return the bits of a leaf's shots: its outcomes so far, and the sites measured in its final state."""
    places = prefix.plan.places[-1]
    ones = set(np.flatnonzero(leaf.outcomes).tolist())
    bits = np.tile(np.array([site in ones for site in sites], np.uint8), (leaf.rows.size, 1))
    prefix.budget.spend(work.OF_A_BRANCH)
    on_the_chain = {
        column: places[site] for column, site in enumerate(sites) if site is not None and site in places
    }
    if on_the_chain:
        levels = _drawn_levels(leaf, prefix, rng) if leaf.levels is None else leaf.levels
        bits[:, list(on_the_chain)] = levels[:, list(on_the_chain.values())]
    return bits


def _drawn_levels(leaf: Branch, prefix: Prefix, rng: np.random.Generator) -> Array:
    plan = prefix.plan
    prefix.budget.spend(_work_of_drawing(plan, leaf.chain.shapes, leaf.chain.is_complex, leaf.rows.size))
    if plan.dense_dims:
        return sample_one_site(leaf.chain, len(plan.dense_dims), leaf.rows.size, rng)
    return leaf.chain.sample(leaf.rows.size, rng)


def _work_of_drawing(plan: Plan, shapes: Floats, is_complex: bool, shots: int) -> float:
    entries = shapes.prod(axis=1)
    if plan.dense_dims:
        return work.of_sampling_a_state_vector(float(entries[0]), shots)
    bonds = shapes[:, 0]
    # The centre goes to the first site, from the middle on average.
    of_moves = work.of_a_move(entries, bonds, is_complex) / 2
    return float((of_moves + work.of_sampling_a_site(entries, bonds, shots)).sum())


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
