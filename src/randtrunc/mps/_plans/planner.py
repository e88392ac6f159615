"""From a program, a state and observables to plans: one for all terms, or one for each group of them."""

import collections
import math
from collections.abc import Iterator, Sequence
from typing import Any, cast

from ..._base.types import Array
from ..._circuits.cones.groups import Cones
from ..._circuits.cones.reach import light_cone
from ..._circuits.programs.gates import Gate, merged
from ..._circuits.programs.program import Program
from ..._circuits.routing.router import Router, Strategy
from ..._circuits.routing.steps import Step
from .._chains.chain import Chain
from .._chains.dense import Embedded, as_one_site
from .._chains.observables import Operator, Term, measured_sites, partial_sum
from .plan import Plan

_MOST_GATES_TIMES_TERMS = 2 * 10**9  # each pair takes a bit in the search for cones


class Planner:
    """`program` is simplified. With no operators it is taken as it is, and otherwise narrowed to their cones.

    `split` is True if the terms must run in groups, False if they must not, and None if they may.
    """

    def __init__(
        self, program: Program, state: Chain, operators: Sequence[Operator] = (), split: bool | None = False
    ) -> None:
        self._state = state
        self._operators = operators
        self._split = split
        self._cones = self._cones_of_the_terms(program)
        if self._cones is not None:
            program = self._cones.joint()
        elif operators:
            terms = (term for operator in operators for term in operator.terms)
            program = light_cone(program, measured_sites(terms))
        self._joint = program
        self._router = Router(program)
        self._parts: dict[tuple[int, ...], tuple[Program, Chain, dict[int, Operator]]] = {}

    def may_split(self) -> bool:
        return self._cones is not None and (self._split or self._cones.are_small())

    def groups(self) -> Sequence[list[int] | None]:
        """The terms of each cone, if the planner `may_split`."""
        assert self._cones is not None
        groups = self._cones.groups(whatever_they_cost=bool(self._split))
        return groups if groups is not None and len(groups) > 1 else [None]

    def direct(self) -> Plan | None:
        """For all terms together, if one is cheap to find and has hardly more steps than gates."""
        strategy = self._router.direct()
        return None if strategy is None else self._laid_out(None, self._router, strategy)

    def plans(self, group: list[int] | None = None, like: Plan | None = None) -> Iterator[Plan]:
        """Those worth trying for a group, or for all terms. First comes one `like` that, or the likeliest."""
        router = self._router_of(group)
        habit = None if like is None else (like.strategy[0], like.source_of_order)
        for strategy in router.strategies(habit):
            yield self._laid_out(group, router, strategy)

    def again(self, group: list[int] | None, strategy: Strategy) -> Plan:
        if strategy[0] == "dense":
            return self.dense(group)
        return self._laid_out(group, self._router_of(group), strategy)

    def dense_size(self, group: list[int] | None = None) -> tuple[float, int]:
        """The entries of its state vector, and the gates on several sites. Infinite if it can have none."""
        program, _, _ = self._part(group)
        # Other gates need the probe for magnified rounding, which knows only chains of small sites.
        is_possible = program.stretch is not None and len(program.sites) < 64
        entries = math.prod(float(program.dims[site]) for site in program.sites) if is_possible else math.inf
        return entries, sum(len(gate.sites) > 1 for gate in program.gates)

    def dense(self, group: list[int] | None = None) -> Plan:
        """With all the sites as one."""
        program, state, operators = self._part(group)
        sites = tuple(program.sites)
        rank = {site: place for place, site in enumerate(sites)}
        dims = tuple(program.dims[site] for site in sites)

        def step(gate: Gate) -> Step:
            embedded = Embedded(gate.matrix, [rank[site] for site in gate.sites], dims)
            return Step(1, 0, cast(Array, embedded), bool(gate.unitary), gate.log_scale)

        return Plan(
            initial=as_one_site([state.tensors[site] for site in sites], state.log_norm),
            stages=[list(map(step, merged(gates, program.dims, absorb=True))) for gates in program.stages],
            places=[{site: rank[at] for site, at in each.items() if at in rank} for each in program.holders],
            operators=operators,
            stretch=program.stretch,
            has_stacks=False,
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
        if self._split is False or not program.has_light_cones:
            return None
        by_signature = _by_signature(self._operators)
        self._alike = list(by_signature.values())
        is_too_dear = len(by_signature) * len(program.gates) > _MOST_GATES_TIMES_TERMS
        if len(by_signature) < 2 or (is_too_dear and not self._split):
            return None
        return Cones(program, [dict(signature) for signature in by_signature])


def _by_signature(operators: Sequence[Operator]) -> dict[Any, list[tuple[int, list[Term]]]]:
    """Terms that do the same on the same sites have one cone. Each comes with its operator's number."""
    found = collections.defaultdict(list)
    for column, operator in enumerate(operators):
        # A matrix is one term, though it may be held as two.
        separate = [[term] for term in operator.terms]
        for terms in separate if operator.matrix is None else [operator.terms]:
            signature = tuple(sorted(measured_sites(terms).items()))
            found[signature].append((column, terms))
    return found
