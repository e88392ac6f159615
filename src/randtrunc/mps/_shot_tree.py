"""Shots as a tree of states."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Indices
from .._circuits.gates import Gate, checked
from .._circuits.programs import Program
from .._circuits.steps import Step, steps_of_member
from .._paper.cutter import CutLog, Cutter
from ._chains import work
from ._chains.chain import Chain
from ._chains.chain_stack import ChainStack
from ._chains.evolution import evolve, losses_until_random
from ._pilots import Prefix

# A program for drawing bitstrings, in which outcomes collapse the state and take no sites.
#
# A qubit that a measurement was deferred to is written once, and afterwards only controls gates. So it may as
# well be measured at once and kept as a classical bit.


class Instrument(NamedTuple):
    """A measurement or a reset.

    ``operators[before, after]`` acts on the site as the bits go from one pattern to the other.
    """

    site: int | None
    bits: tuple[int, ...]  # the first is the most significant of a pattern
    operators: Array


class Stage(NamedTuple):
    """Some gates, and the instrument that follows them."""

    gates: list[Gate]
    chosen_by: tuple[int, ...] = ()  # bits whose pattern picks from each gate's stack of matrices
    then: Instrument | None = None


def collapsed(program: Program) -> list[Stage] | None:
    """Return the program as stages between instruments, or None if a gate that bits control is not quite
    unitary.

    Bits keep the numbers of their qubits.
    """
    qubits = len(program.own_dims)
    stages = []
    plain: list[Gate] = []
    for gate in checked(program.gates):
        if gate.sites[-1] < qubits:
            plain.append(gate)
            continue
        if not gate.unitary:
            return None
        sites = tuple(site for site in gate.sites if site < qubits)
        bits = gate.sites[len(sites) :]
        size = 2 ** len(sites)
        operators = gate.matrix.reshape(size, 2 ** len(bits), size, -1).transpose(3, 1, 0, 2)
        patterns = np.arange(len(operators))
        if sites and not operators[patterns[:, None] != patterns].any():
            conditional = gate._replace(matrix=operators[patterns, patterns], sites=sites)
            stages += [Stage(plain), Stage([conditional], chosen_by=bits)]
        else:
            site = sites[0] if sites else None
            stages.append(Stage(plain, then=Instrument(site, bits, operators)))
        plain = []
    return [*stages, Stage(plain)]


# Shots share one state until an outcome or a random cut parts them.

_FEW_SHOTS = 64  # of a branch: a loop over its sites then costs more than they do


@dataclasses.dataclass
class Branch:
    """Some of the shots, and the state that they share."""

    rows: Indices
    chain: Chain
    log: CutLog
    stage: int
    steps: Sequence[Step]  # what is left of that stage
    outcomes: Array  # the value of each classical bit
    is_random: bool = False  # whether it has its own trajectory
    levels: Array | None = None  # of every site in each shot, if a stack has drawn them already
    loss: float = 0.0  # the weight that it has cut since the prefix, up to its first random cut

    def part(self, rows: Indices) -> "Branch":
        """Return a branch for some of these shots, with its own copy of the state."""
        return dataclasses.replace(
            self, rows=rows, chain=self.chain.copy(), log=dataclasses.replace(self.log)
        )


class Tree:
    """Follows the branches depth first, so that few states are held at a time."""

    def __init__(
        self, prefix: Prefix, stages: list[Stage], most_trajectories: int, rng: np.random.Generator
    ) -> None:
        self.trajectories = 0
        self._prefix = prefix
        self._stages = stages
        self._most_trajectories = most_trajectories
        self._rng = rng
        bits = [
            bit for stage in stages for bit in (*stage.chosen_by, *(stage.then.bits if stage.then else ()))
        ]
        self._no_outcomes = np.zeros(1 + max(bits, default=0), np.uint8)

    def leaves(self, rows: Indices) -> Iterator[Branch]:
        """Yield the branches that these shots end in."""
        prefix = self._prefix
        waiting = [
            Branch(
                rows, prefix.chain, prefix.log, 0, prefix.stages[0][prefix.taken :], self._no_outcomes
            ).part(rows)
        ]
        if len(self._stages) > 1 and rows.size > 1:
            waiting = self._side_by_side(rows)
        while waiting:
            branch = waiting.pop()
            work_before = branch.chain.work
            is_at_the_end = self._advance(branch)
            prefix.budget.spend(work.OF_A_BRANCH + branch.chain.work - work_before)
            if not is_at_the_end:
                waiting += self._trajectories(branch, rows.size)
            elif branch.stage + 1 == len(self._stages):
                yield branch
            else:
                waiting += map(self._in_the_next_stage, self._outcomes(branch))

    def _side_by_side(self, rows: Indices) -> list[Branch]:
        """Run all branches side by side, and return them at the first stage where that fails, or the end."""
        stack = ChainStack.of(self._prefix.plan.initial, 1)
        counts = np.array([rows.size])
        outcomes = self._no_outcomes[None]
        for index, stage in enumerate(self._stages):
            patterns = _patterns(outcomes, stage.chosen_by)
            steps = self._prefix.plan.stages[index]
            advanced = stack.after(steps_of_member(steps, patterns), self._prefix.settings)
            if advanced is None:
                break
            stack = advanced
            steps = []
            if stage.then is not None:
                stack, counts, outcomes = self._measured(stack, counts, outcomes, index)
        self._prefix.budget.spend(stack.work)
        starts = np.cumsum(counts)[:-1]
        members = zip(np.split(rows, starts), stack.chains(), patterns.tolist(), outcomes, strict=True)
        branches = [
            Branch(share, chain, CutLog(), index, steps_of_member(steps, pattern), own)
            for share, chain, pattern, own in members
        ]
        if advanced is not None and rows.size <= _FEW_SHOTS * counts.size:
            levels = stack.sample(np.repeat(np.arange(counts.size), counts), self._rng)
            for branch, own_levels in zip(branches, np.split(levels, starts), strict=True):
                branch.levels = own_levels
        return branches

    def _measured(
        self, stack: ChainStack, counts: Indices, outcomes: Array, stage: int
    ) -> tuple[ChainStack, Indices, Array]:
        """Share each member's shots among the outcomes of the stage's instrument, as new members."""
        instrument = self._stages[stage].then
        assert instrument is not None
        operators = instrument.operators[_patterns(outcomes, instrument.bits)]
        place = stack.centre
        if instrument.site is None:
            operators = operators * np.eye(2)
        else:
            place = self._prefix.plan.places[stage][instrument.site]
        stack.move_to(place)
        tensors = operators[:, :, None] @ stack.tensors[place][:, None]
        weights = (np.abs(tensors) ** 2).sum(axis=(2, 3, 4))
        shares = self._rng.multinomial(counts, weights / weights.sum(axis=1, keepdims=True))
        parents, patterns = np.nonzero(shares)
        stack = stack.descendants(parents)
        stack.work += 10 * work.OF_A_CALL + work.of_a_one_site_gate(tensors.size)
        norms = np.sqrt(weights[parents, patterns, None, None, None])
        stack.tensors[place] = tensors[parents, patterns] / norms
        after = outcomes[parents]
        after[:, list(instrument.bits)] = patterns[:, None] // _place_values(instrument.bits) % 2
        return stack, shares[parents, patterns], after

    def _advance(self, branch: Branch) -> bool:
        """Take a branch's steps, and say whether it reached the end of its stage.

        If not, a random cut is next.
        """
        settings = self._prefix.settings
        if branch.is_random:
            cutter = Cutter(settings.method, settings.design, self._rng, branch.log)
            evolve(branch.chain, branch.steps, settings.chooser(cutter))
            return True
        losses = list(losses_until_random(branch.chain, branch.steps, settings, branch.log))
        branch.steps = branch.steps[len(losses) :]
        branch.loss += sum(losses)
        return not branch.steps

    def _trajectories(self, branch: Branch, shots: int) -> list[Branch]:
        count = min(branch.rows.size, math.ceil(self._most_trajectories * branch.rows.size / shots))
        self.trajectories += count
        branch.is_random = True
        return [branch.part(rows) for rows in np.array_split(branch.rows, count)[::-1]]

    def _outcomes(self, branch: Branch) -> list[Branch]:
        if self._stages[branch.stage].then is None:
            return [branch]
        alone = ChainStack.of(branch.chain, 1)
        stack, counts, outcomes = self._measured(
            alone, np.array([branch.rows.size]), branch.outcomes[None], branch.stage
        )
        self._prefix.budget.spend(stack.work)
        parts = [branch.part(rows) for rows in np.split(branch.rows, np.cumsum(counts)[:-1])]
        for part, chain, own in zip(parts, stack.chains(), outcomes, strict=True):
            part.chain.tensors = chain.tensors
            part.chain.centre = chain.centre
            part.outcomes = own
        return parts

    def _in_the_next_stage(self, branch: Branch) -> Branch:
        branch.stage += 1
        branch.steps = self._prefix.plan.stages[branch.stage]
        if chosen_by := self._stages[branch.stage].chosen_by:
            branch.steps = steps_of_member(branch.steps, int(_patterns(branch.outcomes, chosen_by)))
        return branch


def _patterns(outcomes: Array, bits: Sequence[int]) -> Indices:
    """Return these bits as one number, for each row of outcomes."""
    return np.asarray(outcomes[..., list(bits)] @ _place_values(bits))


def _place_values(bits: Sequence[int]) -> Indices:
    return 1 << np.arange(len(bits))[::-1]
