"""A *plan* is a program laid out on a line, with its initial state and its measurements.

It is all that a trajectory needs.
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from .._base.names import RouteName
from .._base.types import Array, Indices
from .._circuits.cones import Cones, light_cone
from .._circuits.gates import Embedding, Gate, merged
from .._circuits.programs import Program
from .._circuits.router import Router, Strategy
from .._circuits.steps import Step, steps_of_member
from ._chains import work
from ._chains.chain import Chain
from ._chains.contraction import Contraction
from ._chains.dense import DenseMeasurement, Measurement, as_one_site
from ._chains.operators import Operator, Term, at_places, limits_of, measured_sites, partial_sum
from ._chains.work import Budget


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """The steps that take an initial state through a program, and what is measured after each stage."""

    start: Chain  # with its sites in the order that the steps expect
    stages: list[list[Step]]
    places: list[dict[int, int]]  # after each stage, the place of each of the caller's sites
    operators: Mapping[int, Operator]  # the part of each observable that is measured here, by its number
    stretch: float | None  # as in `Program`
    has_stacks: bool
    # These two are all that a checkpoint needs to make the plan again.
    strategy: Strategy
    group: list[int] | None  # of terms; None for the one cone of all
    source_of_order: str = "given"
    dense_dims: tuple[int, ...] = ()  # of the factors of the one site, if the strategy is "dense"

    @functools.cached_property
    def initial(self) -> Chain:
        """The state before the first step. A state vector is made only now, when the plan is run."""
        return as_one_site(self.start.tensors, self.start.log_norm) if self.dense_dims else self.start

    @property
    def columns(self) -> Indices:
        """The numbers of the observables that this plan contributes to."""
        return np.array(list(self.operators))

    @functools.cached_property
    def limits(self) -> Array:
        """The `limits_of` its operators."""
        return limits_of(list(self.operators.values()))

    @functools.cached_property
    def measurements(self) -> Sequence[Measurement]:
        """The measurement after each stage. Stages with the same places share one."""
        found: dict[int, Measurement] = {}
        for places in self.places:
            if id(places) not in found:
                found[id(places)] = self._measurement_at(places)
        return [found[id(places)] for places in self.places]

    @property
    def single_stages(self) -> list[list[Step]]:
        """The stages for one chain. Where a step has a stack of matrices, the first stands for all."""
        return [steps_of_member(steps, 0) for steps in self.stages] if self.has_stacks else self.stages

    def _measurement_at(self, places: Mapping[int, int]) -> Measurement:
        if self.dense_dims:
            return DenseMeasurement(list(self.operators.values()), places, self.dense_dims)
        moved = [at_places(operator, places) for operator in self.operators.values()]
        return Contraction(moved, len(self.start.tensors))


def route_name(plan: Plan, is_random: bool, is_cut: bool) -> RouteName:
    """Return what a result calls a run of this plan."""
    if plan.dense_dims:
        return "state vector"
    if is_random:
        return "samples"
    return "plain truncation" if is_cut else "exact MPS"


# Join a program to the state that it starts from.


def joined_to(program: Program, state: Chain) -> tuple[Program, Chain]:
    """Return the program as it is right from this state, and the state with the qubits that it adds."""
    dims = tuple(tensor.shape[1] for tensor in state.tensors)
    if dims != program.own_dims:
        raise ValueError(
            f"the state ({len(dims)} sites) and the circuit ({len(program.own_dims)} sites) must have the "
            "same sites and local dimensions; check n and dims"
        )
    if program.source is None:
        return program, state
    # A prepared state was read as a state, which is right only if its qubits begin in 0.
    if any(state.tensors[site][:, 1].any() for site in program.source.taken_for_zero):
        from .._circuits.qiskit_reader import read_again

        program = read_again(program)
    assert program.source is not None
    chain = state.copy()
    zeros = Chain.zeros(program.dims).tensors
    for site in program.source.zeroed:
        tensor = chain.tensors[site]
        if tensor.size > 2:
            raise ValueError(
                f"the circuit begins by resetting qubit {site}, which the initial state does not hold as "
                "a factor of its own; put an id gate before the reset"
            )
        if tensor[0, 1, 0]:
            chain.tensors[site] = zeros[site]
    chain.tensors += zeros[len(dims) :]
    return program, chain


# From a program, a state and observables to plans: one for all terms, or one for each group of them.

_MOST_GATES_TIMES_TERMS = 2 * 10**9  # each pair takes a bit in the search for cones


# Whether the terms run in groups, each in its own light cone.
Splitting: TypeAlias = Literal["always", "never", "if it pays"]


class Planner:
    """Makes the plans for a simplified program, and counts that work in `budget`.

    With no operators the program is taken as it is, and otherwise it is narrowed to their light cones. A
    group is a list of the terms that share a cone, and None stands for all terms together.
    """

    def __init__(
        self,
        program: Program,
        state: Chain,
        operators: Sequence[Operator] = (),
        splitting: Splitting = "never",
        budget: Budget | None = None,
    ) -> None:
        self.budget = budget or Budget()
        self.must_split = splitting == "always"
        self.has_snapshots = bool(program.times)
        self._state = state
        self._operators = operators
        self._cones = None if splitting == "never" else self._cones_of_the_terms(program)
        if self._cones is not None:
            program = self._cones.joint()
        elif operators:
            terms = (term for operator in operators for term in operator.terms)
            program = light_cone(program, measured_sites(terms))
        self._joint = program
        self._router = Router(program)
        self._parts: dict[tuple[int, ...], tuple[Program, Chain, dict[int, Operator]]] = {}
        self._dense_plans: dict[tuple[int, ...], Plan] = {}

    def may_split(self) -> bool:
        """Say whether the terms have cones of their own that are small enough, or asked for."""
        return self._cones is not None and (self.must_split or self._cones.are_small())

    def groups(self) -> Sequence[list[int] | None]:
        """Return the terms of each cone, the widest cone first; or [None] if the terms stay together."""
        if self._cones is None or not self.may_split():
            return [None]
        groups = self._cones.groups(whatever_they_cost=self.must_split)
        return groups if groups is not None and len(groups) > 1 else [None]

    def gate_count(self, group: list[int] | None) -> int:
        """Return the number of gates in a group's cone."""
        program, _, _ = self._part(group)
        return sum(map(len, program.stages))

    def direct(self) -> Plan | None:
        """Return a plan for all terms, if one is cheap to find and has hardly more steps than gates."""
        strategy = self._router.direct()
        return None if strategy is None else self._laid_out(None, self._router, strategy)

    def plans(self, group: list[int] | None = None, like: Plan | None = None) -> Iterator[Plan]:
        """Yield the plans worth trying for a group.

        The first is `like` the given one, or else the likeliest.
        """
        router = self._router_of(group)
        preferred = None if like is None else (like.strategy[0], like.source_of_order)
        for strategy in router.strategies(preferred):
            yield self._laid_out(group, router, strategy)

    def again(self, group: list[int] | None, strategy: Strategy) -> Plan:
        """Return the plan that a checkpoint knows by its group and its strategy."""
        if strategy[0] == "dense":
            return self.on_a_state_vector(group)
        return self._laid_out(group, self._router_of(group), strategy)

    def state_vector_entries(self, group: list[int] | None) -> float:
        """Return the size of a group's state vector, or infinity if it can have none."""
        program, _, _ = self._part(group)
        return (
            math.prod(float(program.dims[site]) for site in program.sites)
            if len(program.sites) < 64
            else math.inf
        )

    def on_a_state_vector(self, group: list[int] | None) -> Plan:
        """Return the plan in which all sites of a group's cone are one."""
        key = tuple(group or ())
        if key not in self._dense_plans:
            self._dense_plans[key] = self._dense_plan(group)
        return self._dense_plans[key]

    def _dense_plan(self, group: list[int] | None) -> Plan:
        program, state, operators = self._part(group)
        sites = tuple(program.sites)
        rank = {site: place for place, site in enumerate(sites)}
        dims = tuple(program.dims[site] for site in sites)

        def step(gate: Gate) -> Step:
            embedding = Embedding(tuple(rank[site] for site in gate.sites), dims)
            return Step(1, 0, gate.matrix, bool(gate.unitary), gate.log_scale, embedding=embedding)

        # Stages with the same holders share their places, and so their measurement.
        places = {
            id(holder): {site: rank[at] for site, at in holder.items() if at in rank}
            for holder in program.holders
        }
        self.budget.spend(work.OF_A_PLAN + work.OF_LAYING_OUT_A_STEP * self.gate_count(group))
        return Plan(
            start=Chain([state.tensors[site] for site in sites], 0, state.log_norm),
            stages=[list(map(step, merged(gates, program.dims, absorb=True))) for gates in program.stages],
            places=[places[id(holder)] for holder in program.holders],
            operators=operators,
            stretch=program.stretch,
            has_stacks=program.has_stacks,
            strategy=("dense", sites),
            group=group,
            dense_dims=dims,
        )

    def _router_of(self, group: list[int] | None) -> Router:
        return self._router if group is None else Router(self._part(group)[0])

    def _laid_out(self, group: list[int] | None, router: Router, strategy: Strategy) -> Plan:
        program, state, operators = self._part(group)
        _, order = strategy
        if order != tuple(range(len(state.tensors))):
            state = Chain([state.tensors[site] for site in order], 0, state.log_norm)
        stages, places = router.lay_out(strategy)
        source = router.source_of(strategy)
        of_steps = work.OF_LAYING_OUT_A_STEP * (self.gate_count(group) + sum(map(len, stages)))
        self.budget.spend(work.OF_A_PLAN + of_steps + (work.OF_A_SEARCH if source == "annealed" else 0))
        return Plan(
            state, stages, places, operators, program.stretch, program.has_stacks, strategy, group, source
        )

    def _part(self, group: list[int] | None) -> tuple[Program, Chain, dict[int, Operator]]:
        if group is None:
            return self._joint, self._state, dict(enumerate(self._operators))
        if tuple(group) not in self._parts:
            self._parts[tuple(group)] = self._cone_of(group)
        return self._parts[tuple(group)]

    def _cone_of(self, group: list[int]) -> tuple[Program, Chain, dict[int, Operator]]:
        assert self._cones is not None
        cone, sites = self._cones.cone_of(group)
        self.budget.spend(work.OF_A_CALL * len(cone.gates))
        state = self._state
        if cone.is_product:
            state = Chain([state.tensors[site] for site in sites], 0, state.log_norm)
        by_column: dict[int, list[Term]] = {}
        for signature in group:
            for column, terms in self._alike[signature]:
                by_column.setdefault(column, []).extend(terms)
        parts = {column: partial_sum(self._operators[column], terms) for column, terms in by_column.items()}
        return cone, state, parts

    def _cones_of_the_terms(self, program: Program) -> Cones | None:
        if not program.has_light_cones:
            return None
        by_signature = _by_signature(self._operators)
        self._alike = list(by_signature.values())
        is_too_costly = len(by_signature) * len(program.gates) > _MOST_GATES_TIMES_TERMS
        if len(by_signature) < 2 or (is_too_costly and not self.must_split):
            return None
        return Cones(program, [dict(signature) for signature in by_signature])


def _by_signature(operators: Sequence[Operator]) -> dict[Any, list[tuple[int, list[Term]]]]:
    """Return the terms by what they do on which sites, since such terms have one cone.

    Each comes with its operator's number.
    """
    found = collections.defaultdict(list)
    for column, operator in enumerate(operators):
        # A matrix is one term, though it may be held as two.
        separate = [[term] for term in operator.terms]
        for terms in separate if operator.matrix is None else [operator.terms]:
            signature = tuple(sorted(measured_sites(terms).items()))
            found[signature].append((column, terms))
    return found
