"""One strategy's outline in numbers: its base case at time 0, with rolled-back values.

The steps of a tunnel or a duration, and written-out stages of mortality, are copies of a state.
The first stands for them all, and a number on which they differ is marked as changing.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from stpsa.lowering.chance_nodes import ChanceNodeFolder
from stpsa.lowering.vertices import Edge, Vertex
from stpsa.report import formatting
from stpsa.report.diagrams.outline import Link, Shape, Spot, accruals, asides
from stpsa.report.diagrams.text import ASIDE, PLAIN, VALUE, Phrase
from stpsa.runtime.bound_model import BoundModel
from stpsa.runtime.solving import node_values_of
from stpsa.solvers.node_values import with_infinities
from stpsa.spec.expr.expressions import ONE, ZERO, Expr, number, symbol, value_of
from stpsa.spec.expr.scope import CLOCK
from stpsa.spec.nodes import Amounts, NodeKind

CHANGING = "*"
_BACKGROUND = "background"
MAX_VALUED = 500
"""Rollback to every node solves the model once for each state."""


def value_phrases(bound: BoundModel, values: Sequence[float]) -> list[Phrase]:
    pairs = zip(bound.definition.units.outcomes, values, strict=True)
    return [(f"{outcome} {formatting.number(value)}", VALUE) for outcome, value in pairs]


class Numeric:
    def __init__(self, bound: BoundModel, strategy: str) -> None:
        self._bound, self._strategy = bound, strategy
        self._process = bound.compiled.markov_processes[strategy]
        self._inputs = dict.fromkeys(CLOCK, 0.0)
        for names, values in bound.tables:
            self._inputs |= dict(zip(names, values[:, 0], strict=True))
        self._originals = self._process.graph.vertices
        self._copies = self._find_copies()
        self._stays: dict[int, tuple[str, Edge]] = {}
        self._sources = [0]
        self._numbers = {0: 0}
        # The list of sources grows as new targets are met.
        self._vertices = [self._folded(i) for i in self._sources]

    def _first(self, i: int) -> int:
        vertex = self._originals[i]
        return self._process.graph.firsts[vertex.node.name, 0] if vertex.is_state else i

    def _edges(self, i: int) -> list[Edge]:
        """Without the move to the next stage of mortality."""
        vertex = self._originals[i]
        return [e for e in vertex.edges if self._originals[e.target].stage == vertex.stage]

    def _ways_out(self, i: int) -> list[Edge]:
        return [*self._edges(i), *self._originals[i].deaths]

    def _find_copies(self) -> dict[int, set[int]]:
        copies: dict[int, set[int]] = defaultdict(set)
        pending = [(self._first(i), i) for i in self._process.states]
        while pending:
            first, copy = pending.pop()
            if copy != first and copy not in copies[first]:
                copies[first].add(copy)
                pending += [
                    (a.target, b.target)
                    for a, b in zip(self._ways_out(first), self._ways_out(copy), strict=True)
                    if not any(self._originals[edge.target].is_state for edge in (a, b))
                ]
        return copies

    def _settled(self, versions: Sequence[Expr]) -> Expr:
        """The first version's number, plus `t` if it will change. Sums and products keep the t."""
        value = number(value_of(versions[0], self._inputs))
        is_steady = len(set(versions)) == 1 and versions[0].names.isdisjoint(CLOCK)
        return value if is_steady else value + symbol("t")

    def _amounts(self, versions: Sequence[Amounts]) -> Amounts:
        outcomes = (o for o in self._bound.definition.units.outcomes if o in versions[0])
        return {o: self._settled([amounts[o] for amounts in versions]) for o in outcomes}

    def _edge(self, versions: Sequence[Edge]) -> Edge:
        target = self._first(versions[0].target)
        if target not in self._numbers:
            self._numbers[target] = len(self._sources)
            self._sources.append(target)
        weight = self._settled([edge.weight for edge in versions])
        return Edge(self._numbers[target], weight, self._amounts([e.toll for e in versions]))

    def _folded(self, i: int) -> Vertex:
        members = [i, *self._copies[i]]
        versions = [self._originals[k] for k in members]
        vertex, edges = versions[0], list(zip(*map(self._edges, members), strict=True))
        if vertex.node.duration:
            # The last edge of each step leads to the next, and that of the last step leads out.
            steps = sorted(k for k in members if not self._originals[k].stage)
            then = self._edge([self._edges(steps[-1])[-1]])
            mean = _text(len(steps) / self._settled([edge.weight for edge in edges.pop()]))
            self._stays[self._numbers[i]] = f"after a mean of {mean}", replace(then, weight=ONE)
        # Written-out stages carry background mortality as an excess, which is not the state's own.
        is_staged = self._originals[-1].stage > 0
        return replace(
            vertex,
            edges=[self._edge(each) for each in edges],
            deaths=[self._edge(each) for each in zip(*(v.deaths for v in versions), strict=True)],
            accrue=self._amounts([v.accrue for v in versions]),
            toll=self._amounts([v.toll for v in versions]),
            tail=self._amounts([v.tail for v in versions]),
            mortality_ratio=self._settled([v.mortality_ratio for v in versions]),
            excess_mortality=ZERO
            if is_staged and vertex.node.excess_mortality is ZERO
            else self._settled([v.excess_mortality for v in versions]),
            risk_aversion=vertex.risk_aversion
            and self._settled([v.risk_aversion or ZERO for v in versions]),
            checks=[],
        )

    def _spot(self, vertex: Vertex) -> Spot:
        details = accruals(_texts(vertex.accrue)) + asides("toll", _texts(vertex.toll))
        details += asides("tail", _texts(vertex.tail))
        is_staged = self._originals[-1].stage > 0
        for words, expr, usual in (
            ("mortality ratio", vertex.mortality_ratio, ONE),
            ("all mortality" if is_staged else "excess mortality", vertex.excess_mortality, ZERO),
            ("risk aversion", vertex.risk_aversion, None),
        ):
            if expr and expr is not usual:
                details.append((f"{words} {_text(expr)}", ASIDE))
        return Spot(vertex.node.name, Shape.of(vertex.node.kind), self._strategy, details)

    def tree(self) -> Spot:
        """The first node, from which the others hang."""
        bound, spots = self._bound, [self._spot(vertex) for vertex in self._vertices]
        if len(self._process.states) <= MAX_VALUED:
            values = with_infinities(node_values_of(self._process, bound.tables).values())[
                self._sources
            ]
        else:
            values = bound.totals[[list(bound.definition.strategies).index(self._strategy)]]
        for spot, row in zip(spots, values, strict=False):
            if spot.shape is not Shape.TERMINAL:
                spot.details += value_phrases(bound, row)
        met = Counter[str]()
        for i, (spot, vertex) in enumerate(zip(spots, self._vertices, strict=True)):
            met[spot.name] += 1
            if met[spot.name] > 1 and vertex.edges:  # A shared subtree, with numbers of its own.
                spot.name += f" [{met[spot.name]}]"
            spot.links = [self._link(vertex, edge, spots[edge.target]) for edge in vertex.edges]
            for death in vertex.deaths:
                above = [(_BACKGROUND, PLAIN)]
                spot.links.append(
                    Link(spots[death.target], above, is_wavy=bound.definition.has_rates)
                )
            if i in self._stays:
                words, then = self._stays[i]
                tolls = asides("toll", _texts(then.toll))
                spot.links.append(Link(spots[then.target], [(words, PLAIN)], tolls, is_wavy=True))
        return spots[0]

    def _link(self, vertex: Vertex, edge: Edge, target: Spot) -> Link:
        link = Link(target, below=asides("toll", _texts(edge.toll)))
        link.is_wavy = vertex.is_state and self._bound.definition.has_rates
        if vertex.node.kind is not NodeKind.DECISION:
            link.above.append((_text(edge.weight), PLAIN))
        elif vertex.node.name not in self._bound.policies[self._strategy]:
            link.above.append(("chosen", PLAIN))
        elif edge.weight is ONE:
            link.mark_best()
        return link

    def states(self) -> list[Spot]:
        """States and terminal nodes, with the chance and decision nodes between them summed out."""
        vertices, has_rates = self._vertices, self._bound.definition.has_rates
        kept = (NodeKind.STATE, NodeKind.TERMINAL)
        spots = {i: self._spot(v) for i, v in enumerate(vertices) if v.node.kind in kept}
        spreader = ChanceNodeFolder(vertices)
        # A tunnel has its own copies of the ends that follow it.
        ends: dict[tuple[object, ...], Spot] = {}
        shared = {
            i: spot if vertices[i].is_state else ends.setdefault((spot.name, *spot.details), spot)
            for i, spot in spots.items()
        }

        def arrivals(edges: list[Edge]) -> list[tuple[Spot, str]]:
            found = sorted(spreader(edges).arrivals.items())
            return [(shared[i], _text(x)) for i, x in found if i in spots and x is not ZERO]

        first = arrivals([Edge(0, ONE, {})])
        for spot, share in first:
            spot.details.append(("start" if len(first) == 1 else f"start {share}", ASIDE))
        for i, spot in spots.items():
            for target, weight in arrivals(vertices[i].edges):
                spot.links.append(Link(target, [(weight, PLAIN)], is_wavy=has_rates))
            for target, share in arrivals(vertices[i].deaths):
                text = _BACKGROUND if share == "1" else f"{share} of {_BACKGROUND}"
                spot.links.append(Link(target, [(text, PLAIN)], is_wavy=has_rates))
            if i in self._stays:
                words, then = self._stays[i]
                for target, share in arrivals([then]):
                    text = words if share == "1" else f"{share}, {words}"
                    spot.links.append(Link(target, [(text, PLAIN)], is_wavy=True))
        return [spot for spot, _ in first]


def _text(settled: Expr) -> str:
    return formatting.number(float(value_of(settled, {"t": 0.0}))) + CHANGING * bool(settled.names)


def _texts(amounts: Amounts) -> list[tuple[str, str]]:
    return [(outcome, _text(amount)) for outcome, amount in amounts.items()]
