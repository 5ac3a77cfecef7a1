"""A strategy reduced to its states: how people move between them, and what is counted.

This is all that an engine sees. Strategies with equal dynamics are solved once, together.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stpsa import limits
from stpsa.errors import model_error
from stpsa.lowering.chance_nodes import ChanceNodeFolder, FoldedBranches
from stpsa.lowering.graph import Graph
from stpsa.lowering.time_and_mortality import TimeAndMortality
from stpsa.lowering.validity import Check, EvalContext
from stpsa.lowering.vertices import Edge
from stpsa.numerics.backend import Backend
from stpsa.numerics.generator import SparseGenerator
from stpsa.numerics.graphs import reachable
from stpsa.spec.definition import NodeKind
from stpsa.spec.expr.discontinuities import has_curved_jump
from stpsa.spec.expr.expressions import ONE, ZERO, Expr, substitution, total
from stpsa.spec.expr.operations import Array


@dataclass(frozen=True)
class Dynamics:
    timing: TimeAndMortality
    start: tuple[Expr, ...]
    edges: tuple[tuple[int, int], ...]
    """Moves from one state to another."""
    weights: tuple[Expr, ...]
    exits: tuple[Expr, ...]
    """For each state, the weight of all moves to terminal nodes."""
    stays: tuple[Expr, ...]
    """For each state, the weight of the moves that end where they began."""
    mortality_ratios: tuple[Expr, ...]
    excess_mortality: tuple[Expr, ...]
    attrition: tuple[Expr, ...]
    """For each state, a rate of loss that is no death: a discount, or a risk aversion."""
    dead: tuple[int, ...]
    """The states that hold the dead."""
    may_grow: bool = False
    """Whether a discount may be negative, as in risk seeking, so that totals can diverge."""

    def counted_by(self, count: str) -> Dynamics:
        """The same moves under another counting rule, if there are cycles to count."""
        if self.timing.cycles is None:
            return self
        cycles = replace(self.timing.cycles, count=count)
        return replace(self, timing=replace(self.timing, cycles=cycles))

    @property
    def for_events(self) -> Dynamics:
        """Each event counts as one, whatever weights the outcomes are given."""
        return self.counted_by("end")

    def alive(self, x: Array) -> Array:
        """The share who are alive, of an occupancy [state, draw]."""
        living = np.delete(np.arange(len(self.start)), np.array(self.dead, dtype=int))
        return x[living].sum(axis=0)

    def leading_to(self, states: Iterable[int]) -> np.ndarray:
        """As [state, 1], whether any of these states can be reached."""
        sources: list[list[int]] = [[] for _ in self.start]
        for source, target in self.edges:
            sources[target].append(source)
        return np.isin(np.arange(len(sources)), list(reachable(states, sources)))[:, None]

    @cached_property
    def generator(self) -> SparseGenerator:
        return SparseGenerator(len(self.start), self.edges)


@dataclass(frozen=True)
class RewardSpec:
    """One quantity to total. Amounts are by state."""

    discount_rate: Expr = ZERO
    """The continuous rate of discount."""
    upfront: Expr = ZERO
    accrue: Mapping[int, Expr] = field(default_factory=dict)
    tolls: Mapping[int, Expr] = field(default_factory=dict)
    """The expected tolls of leaving: per time unit with rates, and per cycle with `next`."""
    deaths: Mapping[int, Expr] = field(default_factory=dict)
    """The expected tolls of one background death."""
    tail: Mapping[int, Expr] = field(default_factory=dict)
    stepped: frozenset[int] = frozenset()
    """The states whose accrual depends on state_time, and so is no smooth curve."""
    aversions: tuple[Expr, ...] | None = None
    """For an expected utility, each state's risk aversion beyond that in `discount_rate`."""

    @property
    def earners(self) -> set[int]:
        """The states that add to the total before the horizon."""
        return {*self.accrue, *self.tolls, *self.deaths}

    def flows(self, death_rates: Sequence[Expr]) -> dict[int, Expr]:
        """Accruals and all tolls together, where each is per time unit."""
        return {
            i: self.accrue.get(i, ZERO)
            + self.tolls.get(i, ZERO)
            + self.deaths.get(i, ZERO) * death_rates[i]
            for i in sorted(self.earners)
        }


class SparseRewards:
    """Amounts by column and state, most of them absent, laid out to be weighed by occupancy."""

    def __init__(self, amounts: Sequence[Mapping[int, Expr]]) -> None:
        self.exprs = [expr for reward in amounts for expr in reward.values()]
        self.states = np.array([i for reward in amounts for i in reward], dtype=int)
        self.columns = np.repeat(np.arange(len(amounts)), [len(reward) for reward in amounts])
        self._count = len(amounts)

    def weigh(self, b: Backend, values: Array, occupancy: Array) -> Array:
        return b.sum_groups(values * occupancy[self.states], self.columns, self._count)


def discounts(context: EvalContext, rewards: Sequence[RewardSpec]) -> Callable[[Array], Array]:
    """A function from a time to each column's discount factor, as [column, draw]."""
    discount_rates = list(dict.fromkeys(reward.discount_rate for reward in rewards))
    values, rows = (
        context.values(discount_rates),
        np.array([discount_rates.index(c.discount_rate) for c in rewards], int),
    )
    return lambda time: context.backend.xp.exp(-values * time)[rows]


def tails(
    context: EvalContext, rewards: Sequence[RewardSpec], occupancy: Array, horizon: Array
) -> Array:
    sparse = SparseRewards([reward.tail for reward in rewards])
    benefit_weights = sparse.weigh(context.backend, context.values(sparse.exprs), occupancy)
    return benefit_weights * discounts(context, rewards)(horizon)


def at_time_zero() -> Callable[[Expr], Expr]:
    return substitution({"t": ZERO, "cycle": ZERO})


class MarkovRewardProcess:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        vertices = graph.vertices
        self.states = [i for i, vertex in enumerate(vertices) if vertex.is_state]
        """Each state's vertex."""
        if len(self.states) > limits.STATES:
            cause = f"Strategy '{graph.strategy}' has over {limits.STATES:,} states."
            raise model_error(graph.definition.place("nodes"), cause, "Make the model smaller.")
        self.folder = ChanceNodeFolder(vertices)
        self.opening = _at_start(self.folder([Edge(0, ONE, {})]))
        self.departures = [self.folder(vertices[i].edges) for i in self.states]
        self.deaths = [self.folder(vertices[i].deaths) for i in self.states]
        """What follows one background death in each state."""
        self.dynamics = self._dynamics()
        own = (check for i in self.states for check in vertices[i].checks)
        spreads = (self.opening, *self.departures, *self.deaths)
        passed = (check for spread in spreads for check in spread.checks)
        self.checks = distinct([*graph.checks, *own, *passed])
        if graph.timing.cycles is None:
            _refuse_curved_jumps(self.checks)

    def _dynamics(self) -> Dynamics:
        number = {vertex: i for i, vertex in enumerate(self.states)}
        ends = {i for i, v in enumerate(self.graph.vertices) if v.node.kind is NodeKind.TERMINAL}
        moves = {
            (i, number[vertex]): weight
            for i, spread in enumerate(self.departures)
            for vertex, weight in spread.arrivals.items()
            if number.get(vertex, i) != i and weight is not ZERO
        }
        states = [self.graph.vertices[i] for i in self.states]
        pairs = zip(self.states, self.departures, strict=True)
        return Dynamics(
            self.graph.timing,
            start=tuple(self.opening.arrivals.get(vertex, ZERO) for vertex in self.states),
            edges=tuple(moves),
            weights=tuple(moves.values()),
            exits=tuple(
                total(weight for vertex, weight in spread.arrivals.items() if vertex in ends)
                for spread in self.departures
            ),
            stays=tuple(spread.arrivals.get(vertex, ZERO) for vertex, spread in pairs),
            mortality_ratios=tuple(state.mortality_ratio for state in states),
            excess_mortality=tuple(state.excess_mortality for state in states),
            dead=tuple(i for i, state in enumerate(states) if state.node.is_death),
            attrition=tuple(state.attrition for state in states),
        )

    @cached_property
    def outcomes(self) -> list[RewardSpec]:
        states = [self.graph.vertices[i] for i in self.states]
        return [
            RewardSpec(
                discount_rate + self.graph.aversions.get(outcome, ZERO),
                self.opening.tolls.get(outcome, ZERO),
                accrue=_by_state(state.accrue.get(outcome, ZERO) for state in states),
                tolls=_by_state(spread.tolls.get(outcome, ZERO) for spread in self.departures),
                deaths=_by_state(spread.tolls.get(outcome, ZERO) for spread in self.deaths),
                tail=_by_state(state.tail.get(outcome, ZERO) for state in states),
                stepped=frozenset(i for i, state in enumerate(states) if outcome in state.stepped),
                aversions=self._aversions(outcome),
            )
            for outcome, discount_rate in self.graph.discount_rates.items()
        ]

    def _aversions(self, outcome: str) -> tuple[Expr, ...] | None:
        if (usual := self.graph.aversions.get(outcome)) is None:
            return None
        own = (self.graph.vertices[i].risk_aversion for i in self.states)
        return tuple(ZERO if aversion is None else aversion - usual for aversion in own)

    @cached_property
    def overflow(self) -> list[RewardSpec]:
        """The discounted time spent beyond tunnels that were cut short. It must be negligible."""
        cut = {i: ONE for i, v in enumerate(self.states) if self.graph.vertices[v].is_cut_short}
        discount_rates = dict.fromkeys(self.graph.discount_rates.values()) if cut else {}
        return [RewardSpec(discount_rate, accrue=cut) for discount_rate in discount_rates]

    def time_spent(self) -> dict[str, RewardSpec]:
        """For each state node, a column that totals the time spent there."""
        members: dict[str, dict[int, Expr]] = {}
        for i, vertex in enumerate(self.states):
            for name in self.graph.vertices[vertex].node.counts_as:
                members.setdefault(name, {})[i] = ONE
        return {name: RewardSpec(accrue=accrue) for name, accrue in members.items()}

    def arrivals(self, *kinds: NodeKind) -> dict[str, RewardSpec]:
        """For each node of these kinds, a column that counts arrivals there."""

        def counted(spreads: Sequence[FoldedBranches]) -> dict[str, dict[int, Expr]]:
            counts: dict[str, dict[int, Expr]] = {}
            for i, spread in enumerate(spreads):
                for vertex, flow in spread.arrivals.items():
                    node = self.graph.vertices[vertex].node
                    for name in node.counts_as if node.kind in kinds else ():
                        by_state = counts.setdefault(name, {})
                        by_state[i] = by_state.get(i, ZERO) + flow
            return counts

        opening, moves, deaths = map(counted, ([self.opening], self.departures, self.deaths))
        return {
            name: RewardSpec(
                upfront=opening.get(name, {}).get(0, ZERO),
                tolls=moves.get(name, {}),
                deaths=deaths.get(name, {}),
            )
            for name in opening | moves | deaths
        }


def _refuse_curved_jumps(checks: Iterable[Check]) -> None:
    for check in checks:
        if "t" in check.expr.names and has_curved_jump(check.expr):
            raise model_error(
                check.place,
                f"In continuous time, {check.subject} may jump only at times that can be found, "
                "but a comparison, table, floor or % in it has an argument that curves with time.",
                "Compare t or age itself, as in t < sqrt(x) for t**2 < x.",
            )


def _by_state(amounts: Iterable[Expr]) -> dict[int, Expr]:
    return {i: amount for i, amount in enumerate(amounts) if amount is not ZERO}


def _at_start(spread: FoldedBranches) -> FoldedBranches:
    now = at_time_zero()
    return FoldedBranches(
        {vertex: now(flow) for vertex, flow in spread.arrivals.items()},
        {outcome: now(amount) for outcome, amount in spread.tolls.items()},
        [replace(check, expr=now(check.expr)) for check in spread.checks],
    )


def distinct(checks: Iterable[Check]) -> list[Check]:
    """The checks that can fail, each once."""
    found: dict[object, Check] = {}
    for check in checks:
        if not check.always_passes:
            found.setdefault((check.expr, check.bounds), check)
    return list(found.values())
